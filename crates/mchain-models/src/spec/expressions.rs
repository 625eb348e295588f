//! Expressions that come from outside a model's file, and are compiled with its names.

use std::sync::Arc;

use mchain_core::{Error, Result, Setting, StateFunction, StateLanguage, message};

use super::{Source, Spec};
use crate::compiled::{Built, Compiled};
use crate::engine::symmetry::{self, Asked};
use crate::engine::{Expression, Formulas, Item, Program};
use crate::json::{Formula, Scope};
use crate::kinds::state_scope;

/// The expressions of JSON models, for a chain that has variables and no model.
pub struct PlainLanguage;

impl StateLanguage for PlainLanguage {
    fn compile(&self, text: &str, variables: &[String]) -> Result<StateFunction> {
        let expression = Formula::Text(text.to_owned()).compile("", &state_scope(&Scope::default(), variables))?;
        Ok(function_of(Formulas::after(variables.len()), expression))
    }
}

/// The expressions of a model, for the chain that was built from it.
pub(super) struct ModelLanguage {
    pub spec: Spec,
    /// The program that was explored, which knows the parts that were lumped.
    pub program: Option<Arc<Program>>,
}

impl StateLanguage for ModelLanguage {
    fn compile(&self, text: &str, variables: &[String]) -> Result<StateFunction> {
        let (formulas, expression) = self.spec.state_expression(text, variables)?;
        if let Some(program) = &self.program
            && !symmetry::is_symmetric(program, &Asked::marginal(&formulas, &expression))
        {
            let help = message![
                "make it a measure too, which keeps them apart, or solve with ",
                Setting::Symmetry.to("never")
            ];
            return Err(
                Error::input(format!("`{text}` tells apart some parts whose order this chain ignores")).with_help(help)
            );
        }
        Ok(function_of(formulas, expression))
    }
}

fn function_of(formulas: Formulas, expression: Expression) -> StateFunction {
    Box::new(move |variables, values| {
        formulas.load(variables.iter().map(|&variable| variable as f64), values);
        expression.evaluate(values)
    })
}

impl Spec {
    /// An expression of the model's `variables`, and the formulas that it may read.
    pub(crate) fn state_expression(&self, text: &str, variables: &[String]) -> Result<(Formulas, Expression)> {
        // The name of a variable need not be an expression.
        if let Some(variable) = variables.iter().position(|name| name == text) {
            return Ok((Formulas::after(variables.len()), Expression::Variable(variable)));
        }
        match &self.source {
            Source::Json(document) => {
                let (formulas, scope) = document.state_names(variables)?;
                Ok((formulas, Formula::Text(text.to_owned()).compile("", &scope)?))
            }
            Source::Prism(prism) => prism.state_expression(text),
        }
    }

    /// The marginals that will be asked for, if the model is of a kind that can be lumped.
    pub(super) fn compile_marginals(&self, compiled: &Compiled) -> Result<Vec<(Formulas, Expression)>> {
        let Built::Program(program) = &compiled.built else { return Ok(Vec::new()) };
        let variables: Vec<_> = program.variables.iter().map(|variable| variable.name.clone()).collect();
        self.marginals.iter().map(|text| self.state_expression(text, &variables)).collect()
    }

    /// Adds the fields of [`Spec::with_field`] to the `parameters`.
    pub(super) fn define_fields(&self, parameters: &mut Scope) {
        for (path, value) in &self.fields {
            if parameters.get(path).is_none() {
                parameters.define(path, Item::Value(Expression::Constant(*value)));
            }
        }
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Spec {
    /// Adds a derived measure, whatever the model's language.
    pub fn with_derived(mut self, name: &'static str, text: String) -> Self {
        self.derived.insert(name, text);
        self
    }

    /// Lets derived measures and [`Spec::evaluate`] use the path of a field as a name for its `value`.
    pub fn with_field(mut self, path: &str, value: f64) -> Self {
        self.fields.push((path.to_owned(), value));
        self
    }

    /// The value of an expression of the parameters, or `None` if they have no values themselves.
    pub fn evaluate(&self, text: &str) -> Result<Option<f64>> {
        let parameters = match &self.source {
            Source::Json(document) => document.parameters(),
            Source::Prism(prism) => prism.parameters(),
        };
        let Ok(mut parameters) = parameters else { return Ok(None) };
        self.define_fields(&mut parameters);
        parameters.value(&Formula::Text(text.to_owned()).parse("")?, &[]).map(Some)
    }
}

/// The value of an expression of some named `numbers`.
pub fn evaluate(text: &str, numbers: &[(&str, f64)]) -> Result<f64> {
    Scope::default().value(&Formula::Text(text.to_owned()).parse("")?, numbers)
}
