//! The states and transitions that an exploration has found.

use std::hash::Hash;

use foldhash::fast::RandomState;
use indexmap::IndexSet;
use mchain_core::memory::Budget;
use mchain_core::{Generator, GeneratorInternals, Result};

/// Takes the transitions out of one state. See [`Explorer`](crate::Explorer).
pub struct Jumps<S> {
    /// In the order of discovery, which numbers the `targets`.
    pub(super) states: IndexSet<S, RandomState>,
    /// Where the transitions of each state begin, up to the state in hand.
    starts: Vec<usize>,
    targets: Vec<u32>,
    rates: Vec<f64>,
    pub(super) bad_rate: Option<f64>,
}

impl<S: Hash + Eq> Jumps<S> {
    /// Adds a transition to `next`. Repeats add up; a zero rate or a self-loop has no effect.
    ///
    /// A rate that is negative or not finite makes the exploration fail.
    #[inline]
    pub fn push(&mut self, next: S, rate: f64) {
        if rate > 0.0 && rate.is_finite() {
            self.targets.push(self.states.insert_full(next).0 as u32);
            self.rates.push(rate);
        } else if rate != 0.0 {
            self.bad_rate.get_or_insert(rate);
        }
    }

    pub(super) fn starting_at(start: S) -> Self {
        let states = IndexSet::from_iter([start]);
        Self { states, starts: Vec::new(), targets: Vec::new(), rates: Vec::new(), bad_rate: None }
    }

    /// Closes the transitions of one state, and gives the next with its number, if any is left.
    pub(super) fn advance(&mut self) -> Option<(usize, &S)> {
        let next = self.starts.len();
        self.starts.push(self.targets.len());
        self.states.get_index(next).map(|state| (next, state))
    }

    pub(super) fn transitions(&self) -> usize {
        self.targets.len()
    }

    pub(super) fn bytes(&self) -> usize {
        // Beside each state lie its hash, its place in the table and its start.
        self.states.len() * (size_of::<S>() + 32) + 12 * self.transitions()
    }

    /// The generator whose state k is the one found in place `order[k]`, and the index that the start has in it.
    pub(super) fn generator(&self, order: &[u32], budget: Budget) -> Result<(Generator, usize)> {
        let Self { starts, targets, rates, .. } = self;
        let mut places = vec![0; order.len()];
        for (place, &found) in (0_u32..).zip(order) {
            places[found as usize] = place;
        }
        let generator = Generator::from_rows_within(order.len(), budget, &|state, row| {
            let found = order[state] as usize;
            for entry in starts[found]..starts[found + 1] {
                row.push(places[targets[entry] as usize] as usize, rates[entry]);
            }
        })?;
        Ok((generator, places[0] as usize))
    }
}
