//! Expressions that come from outside a model's file, and are compiled with its names.

use mchain_core::{Result, StateFunction, StateLanguage};

use super::{Source, Spec};
use crate::engine::{Expression, Formulas, Item};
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

impl StateLanguage for Spec {
    fn compile(&self, text: &str, variables: &[String]) -> Result<StateFunction> {
        let (formulas, expression) = self.state_expression(text, variables)?;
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
        match &self.source {
            Source::Json(document) => {
                let (formulas, scope) = document.state_names(variables)?;
                Ok((formulas, Formula::Text(text.to_owned()).compile("", &scope)?))
            }
            Source::Prism(prism) => prism.state_expression(text),
        }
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
