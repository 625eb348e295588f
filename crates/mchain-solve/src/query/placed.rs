//! The variables of a restarted chain, which tell elimination where it can be cut in two.
//!
//! Without them the order would be found from distances, and the way back to the start makes every state look near.

use std::sync::Arc;

use mchain_core::{Chain, Generator, Variables};

/// A restarted chain on some `states` of a `whole` one, with the variables of those.
pub(super) fn placed(restarted: Generator, whole: &Chain, states: &[u32]) -> Chain {
    match whole.variables() {
        Some(_) => {
            Chain::new(restarted).with_variables(Arc::new(Placed { whole: whole.clone(), states: states.into() }))
        }
        None => Chain::new(restarted),
    }
}

struct Placed {
    whole: Chain,
    states: Box<[u32]>,
}

impl Variables for Placed {
    fn variable_names(&self) -> Vec<String> {
        self.whole.variable_names()
    }

    /// The outside lies beyond the far corner, so that one side of every cut is free of its long transitions.
    fn variable_values(&self, place: usize, values: &mut [i64]) {
        match self.whole.variables().zip(self.states.get(place)) {
            Some((variables, &state)) => variables.variable_values(state as usize, values),
            None => values.fill(i64::MAX),
        }
    }
}
