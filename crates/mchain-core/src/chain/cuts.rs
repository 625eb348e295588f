//! How the cuts of one unbounded chain relate to each other.

use std::sync::Arc;

use super::Chain;
use crate::process::Rates;
use crate::{Generator, Queries, Warning};

// For the other mchain crates.
#[doc(hidden)]
impl Chain {
    /// Gives this cut what the model's `first` cut was told after it was built: its title, start and queries.
    ///
    /// `passing` lists the warnings that were about the first cut alone.
    pub fn succeeding(mut self, first: &Self, passing: &[Warning]) -> Self {
        let lasting = first.warnings().iter().filter(|warning| !passing.contains(warning));
        self.notes.warnings.splice(..0, lasting.cloned());
        if let Some(start) = first.initial() {
            let place = |&(state, weight): &(usize, f64)| Some((self.place_of(first, state)?, weight));
            self.process.initial = start.iter().map(place).collect::<Option<Arc<[_]>>>().or(self.process.initial);
        }
        self.queries =
            Queries { passages: self.queries.passages.or(first.queries.passages.clone()), ..first.queries.clone() };
        self.notes.title.clone_from(&first.notes.title);
        self.process.complemented = first.complemented.clone();
        self
    }

    /// The same states with other transitions.
    pub fn with_generator(&self, generator: Generator) -> Self {
        assert_eq!(generator.states(), self.states());
        let mut changed = self.clone();
        changed.process.rates = Rates::of(generator);
        changed
    }

    /// Calls `pair` with the index here and in `other`, another cut of the same model, of each state that both have.
    pub fn for_shared_states(&self, other: &Self, mut pair: impl FnMut(usize, usize)) {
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
