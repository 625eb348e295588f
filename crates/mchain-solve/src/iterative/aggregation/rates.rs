//! The rows of any level, and how they are shared among tasks.

use std::ops::Range;

use mchain_core::{Generator, parallel};

/// The tasks that a large level is cut into, whatever the threads. More would cut more couplings.
const BLOCKS: usize = 32;
/// The fewest states that repay a task.
const LEAST_BLOCK: usize = 1 << 10;

/// An irreducible chain's rows in compressed form, with their targets ascending.
#[derive(Clone, Copy)]
pub(crate) struct Rates<'a> {
    pub(super) starts: &'a [usize],
    pub(super) targets: &'a [u32],
    pub(super) rates: &'a [f64],
    pub(super) exit_rates: &'a [f64],
}

impl<'a> Rates<'a> {
    pub(crate) fn of(generator: &'a Generator) -> Self {
        let (starts, targets, rates) = generator.csr();
        Self { starts, targets, rates, exit_rates: generator.exit_rates() }
    }

    pub(super) fn states(self) -> usize {
        self.exit_rates.len()
    }

    #[inline(always)]
    pub(super) fn row(self, state: usize) -> (&'a [u32], &'a [f64]) {
        let entries = self.starts[state]..self.starts[state + 1];
        (&self.targets[entries.clone()], &self.rates[entries])
    }

    #[inline(always)]
    pub(super) fn entries(self, state: usize) -> impl DoubleEndedIterator<Item = (usize, f64)> + use<'a> {
        let (targets, rates) = self.row(state);
        targets.iter().zip(rates).map(|(&target, &rate)| (target as usize, rate))
    }

    pub(super) fn sweep_cost(self) -> f64 {
        sweep_cost(self.states(), self.targets.len() as f64)
    }
}

/// In transitions.
pub(super) fn sweep_cost(states: usize, transitions: f64) -> f64 {
    transitions + 4.0 * states as f64
}

/// The states that one task takes.
pub(super) fn block_size(states: usize) -> usize {
    states.div_ceil(BLOCKS).max(LEAST_BLOCK)
}

pub(super) fn blocks(states: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
    parallel::ranges(0..states, block_size(states))
}

/// Cuts `whole` into consecutive pieces of these `lengths`.
pub(super) fn pieces<T>(mut whole: &mut [T], lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| whole.split_off_mut(..length).unwrap_or_default())
}
