//! Consecutive rows of a generator, for loops that scatter to their targets.

use std::ops::Range;

use mchain_core::Generator;

/// How many transitions ahead of a scatter its targets are fetched.
pub(crate) const PREFETCHED_TARGETS: usize = 48;

/// Rows in compressed form. The lists of targets and rates may go on beyond them.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub(super) starts: &'a [usize],
    pub(super) targets: &'a [u32],
    pub(super) rates: &'a [f64],
    pub(super) exit_rates: &'a [f64],
}

/// The transitions out of one state.
#[derive(Clone, Copy)]
pub(crate) struct Jumps<'a> {
    pub(crate) targets: &'a [u32],
    pub(crate) rates: &'a [f64],
    pub(crate) exit_rate: f64,
    /// As many targets of a later state, to prefetch for. The processor cannot see past the end of a row.
    pub(crate) ahead: &'a [u32],
}

impl<'a> Batch<'a> {
    pub(crate) fn of(generator: &'a Generator, states: Range<usize>) -> Self {
        let (starts, targets, rates) = generator.csr();
        Self { starts: &starts[states.start..=states.end], targets, rates, exit_rates: &generator.exit_rates()[states] }
    }

    #[inline(always)]
    pub(crate) fn rows(self) -> impl Iterator<Item = Jumps<'a>> {
        let Self { starts, targets, rates, exit_rates } = self;
        let (rates, later) = (&rates[..targets.len()], targets.get(PREFETCHED_TARGETS..).unwrap_or_default());
        starts.iter().zip(&starts[1..]).zip(exit_rates).map(move |((&start, &end), &exit_rate)| {
            let (targets, rates) = (&targets[start..end], &rates[start..end]);
            Jumps { targets, rates, exit_rate, ahead: later.get(start..end).unwrap_or(targets) }
        })
    }
}
