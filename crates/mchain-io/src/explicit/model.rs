//! What the explicit formats have in common: a matrix with variables and measures, of a declared type.

use std::collections::HashMap;
use std::sync::Arc;

use mchain_core::{Chain, Error, Matrix, Meaning, Reading, Result, VariableTable};

use super::measures::Measures;
use crate::source::excerpt;

/// All that the files of one model hold.
pub(crate) struct ExplicitModel {
    pub matrix: Matrix,
    /// What the files say that the numbers are.
    pub(super) stated: Meaning,
    pub(super) variables: Option<VariableTable>,
    pub(super) measures: Measures,
    /// The weight of each action, for the jumps that several actions make.
    pub(super) shared_jumps: HashMap<(u32, u32), Vec<f64>>,
}

impl ExplicitModel {
    pub(super) fn new(matrix: Matrix, stated: Meaning, measures: Measures) -> Self {
        Self { matrix, stated, variables: None, measures, shared_jumps: HashMap::new() }
    }

    pub fn into_chain(self, meaning: Meaning) -> Result<Chain> {
        let meaning = match (meaning, self.stated) {
            (Meaning::Detect, Meaning::Detect) if self.matrix.is_stochastic() => Meaning::Probabilities,
            (Meaning::Detect, Meaning::Detect) => Meaning::Rates,
            (Meaning::Detect, stated) => stated,
            (chosen, _) => chosen,
        };
        let mut measures = self.measures;
        measures.settle_jumps(&self.matrix, meaning != Meaning::Rates);
        let reading = Reading { never_transpose: true, empty_rows_absorb: true, ..Reading::default() };
        let mut chain = self.matrix.into_chain_with(meaning, &reading)?;
        if let Some(variables) = self.variables {
            chain = chain.with_variables(Arc::new(variables));
        }
        measures.attach_to(chain)
    }
}

/// What the numbers are in a model of the named type.
pub(super) fn meaning_of_type(name: &str) -> Result<Meaning> {
    match name.to_ascii_uppercase().as_str() {
        "CTMC" => Ok(Meaning::Rates),
        "DTMC" => Ok(Meaning::Probabilities),
        "MDP" => Err(not_a_chain("an MDP")),
        "POMDP" => Err(not_a_chain("a partially observable MDP (POMDP)")),
        "MA" | "MARKOV AUTOMATON" | "MARKOVAUTOMATON" => Err(not_a_chain("a Markov automaton (MA)")),
        "IDTMC" | "IMDP" | "ICTMC" => Err(unsupported_values(&format!("an interval model ({name})"))),
        _ => Err(not_a_chain(&format!("a model of type `{}`", excerpt(name)))),
    }
}

pub(super) fn not_a_chain(what: &str) -> Error {
    Error::input(format!("this is {what}: not a Markov chain"))
        .with_help("only a DTMC or a CTMC can be solved; fix a strategy, and export the chain that it induces")
}

pub(super) fn unsupported_values(what: &str) -> Error {
    Error::input(format!("this is {what}")).with_help("export it with one number for each transition")
}
