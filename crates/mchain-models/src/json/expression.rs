//! The expressions of JSON models: text is parsed once to a [`Syntax`], which a [`Scope`] compiles for the engine.

mod advice;
mod lexer;
mod parser;
mod scope;
#[cfg(test)]
mod tests;

use std::fmt::Display;

use mchain_core::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::engine::Expression;
use crate::wording::abridged;
pub(crate) use parser::Syntax;
pub(crate) use scope::{Function, Indices, Scope};

/// A number, or an expression such as "mu * min(q, 2)".
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase", expecting = "a number, or an expression in double quotes")]
#[schemars(untagged)]
pub(crate) enum Formula {
    Number(f64),
    Truth(bool),
    Text(String),
}

impl Formula {
    /// Its errors, now and when it is compiled, start with `path`.
    pub(crate) fn parse(&self, path: impl Display) -> Result<Syntax<'_>> {
        match self {
            Self::Number(number) => Ok(Syntax::number(*number, path.to_string())),
            Self::Truth(truth) => Ok(Syntax::number(f64::from(*truth), path.to_string())),
            Self::Text(text) => Syntax::parse(text, path.to_string()),
        }
    }

    pub(crate) fn compile(&self, path: impl Display, scope: &Scope) -> Result<Expression> {
        scope.compile(&self.parse(path)?, &[])
    }
}

/// Refuses a name that an expression could not use as it is.
pub(crate) fn check_name(path: &str, name: &str) -> Result<()> {
    if lexer::is_name(name) {
        return Ok(());
    }
    Err(Error::input(format!("{path}: an expression cannot use the name `{}`", abridged(name)))
        .with_help("a name has letters, digits and `_`, does not start with a digit, and is not `true` or `false`"))
}
