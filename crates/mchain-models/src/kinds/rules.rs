//! The kind `rules`: any chain, from integer variables and guarded transitions.

mod compile;
mod fire;
mod layout;
mod set;
mod space;

use indexmap::IndexMap;
use mchain_core::memory::Budget;
use mchain_core::{Chain, Result};
use schemars::JsonSchema;
use serde::Deserialize;

/// A continuous-time chain given by integer variables and guarded transitions.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RulesSpec {
    /// Named constants. One may be an expression in the others.
    #[serde(default)]
    parameters: IndexMap<String, Formula>,
    /// The state variables. The first varies slowest in the order of the states.
    #[schemars(length(min = 1))]
    variables: Vec<VariableSpec>,
    /// What can happen.
    transitions: Vec<TransitionSpec>,
    /// Expressions whose long-run means are reported.
    #[serde(default)]
    measures: IndexMap<String, Formula>,
}

/// An integer state variable.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Variable")]
struct VariableSpec {
    /// Its name in expressions.
    name: String,
    /// Its least value. Default: 0.
    min: Option<Formula>,
    /// Its greatest value.
    max: Formula,
    /// Its value in the start state. Default: `min`.
    initial: Option<Formula>,
}

/// A guarded transition.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Transition")]
struct TransitionSpec {
    /// With a name, its firings per unit time are the measure NAME.rate.
    name: Option<String>,
    /// The states in which it can fire. Default: all.
    when: Option<Formula>,
    /// Its rate.
    rate: Formula,
    /// The new values of the variables that it changes, all computed from the old state.
    then: IndexMap<String, Formula>,
}

/// A number, or an expression such as "mu * min(q, 2)".
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "a number, or an expression in double quotes")]
enum Formula {
    Number(f64),
    Truth(bool),
    Text(String),
}

impl RulesSpec {
    pub(crate) fn chain(&self, budget: Budget) -> Result<Chain> {
        let program = compile::Program::new(self)?;
        let start = program.start.clone();
        // A state of one word needs no allocation, and is the usual case.
        match <[u64; 1]>::try_from(start) {
            Ok(start) => space::explore(program, start, budget),
            Err(start) => space::explore(program, start.into_boxed_slice(), budget),
        }
    }
}
