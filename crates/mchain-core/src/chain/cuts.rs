//! How the cuts of one unbounded chain relate to each other.

use std::sync::Arc;

use super::{Chain, Rates};
use crate::Generator;

/// What a solver does with the cuts of an unbounded chain.
pub trait Recut {
    /// Gives this cut what the model's `first` cut was told after it was built: its title, start and analyses.
    ///
    /// `passing` lists the warnings that were about the first cut alone.
    fn succeeding(self, first: &Self, passing: &[String]) -> Self;

    /// The same states with other transitions.
    fn with_generator(&self, generator: Generator) -> Self;

    /// Calls `pair` with the index here and in `other`, another cut of the same model, of each state that both have.
    fn for_shared_states(&self, other: &Self, pair: impl FnMut(usize, usize));
}

impl Recut for Chain {
    fn succeeding(mut self, first: &Self, passing: &[String]) -> Self {
        let lasting = first.warnings.iter().filter(|warning| !passing.contains(warning));
        self.warnings.splice(..0, lasting.cloned());
        if let Some(start) = first.initial() {
            let place = |&(state, weight): &(usize, f64)| Some((self.place_of(first, state)?, weight));
            self.initial = start.iter().map(place).collect::<Option<Arc<[_]>>>().or(self.initial);
        }
        self.passages = self.passages.or_else(|| first.passages.clone());
        Self {
            title: first.title.clone(),
            derived: first.derived.clone(),
            complemented: first.complemented.clone(),
            ..self
        }
    }

    fn with_generator(&self, generator: Generator) -> Self {
        assert_eq!(generator.states(), self.states());
        Self { rates: Rates::of(generator), ..self.clone() }
    }

    fn for_shared_states(&self, other: &Self, mut pair: impl FnMut(usize, usize)) {
        let (Some(own), Some(others)) = (self.variables(), other.variables()) else { return };
        let (mut here, mut there) = (self.variable_values(0), other.variable_values(0));
        let (mut state, mut other_state) = (0, 0);
        while state < self.states() && other_state < other.states() {
            own.variable_values(state, &mut here);
            others.variable_values(other_state, &mut there);
            let order = here.cmp(&there);
            if order.is_eq() {
                pair(state, other_state);
            }
            state += usize::from(order.is_le());
            other_state += usize::from(order.is_ge());
        }
    }
}

impl Chain {
    /// The index here of a `state` of `other`.
    fn place_of(&self, other: &Self, state: usize) -> Option<usize> {
        let wanted = other.variable_values(state);
        let (mut low, mut high) = (0, self.states());
        while low < high {
            let middle = low.midpoint(high);
            if self.variable_values(middle) < wanted { low = middle + 1 } else { high = middle }
        }
        (self.variable_values(low) == wanted).then_some(low)
    }
}
