//! From JSON text to the types of a model, with errors that give the dotted path.

mod decode;
mod edit;
mod expression;
mod fault;
pub(crate) mod fields;
mod parameters;
mod parse;
mod syntax;

pub(crate) use decode::decode_object;
pub(crate) use edit::{assign, locate, setting_value};
pub(crate) use expression::{Formula, Function, Indices, Scope, Syntax, check_name};
pub(crate) use fault::Fault;
pub(crate) use parameters::{Parameter, Parameters, evaluate_parameters};
pub(crate) use parse::parse;
