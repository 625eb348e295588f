//! The residual xQ, in twice a double's precision, from the generator as it is stored.

use mchain_core::sum::two_sum;
use mchain_core::{Generator, memory};
use rayon::prelude::*;

use super::certificate::FlowSum;
use crate::operator::vectorized;
use crate::tuning::{STATES_PER_TASK, blocks_of};

/// A vector in one double an entry, or in two where one would leave too large a residual.
#[derive(Clone, Debug, Default)]
pub(crate) struct Iterate {
    pub(crate) high: Vec<f64>,
    /// Empty until it is needed.
    pub(crate) low: Vec<f64>,
}

impl From<Vec<f64>> for Iterate {
    fn from(high: Vec<f64>) -> Self {
        Self { high, low: Vec::new() }
    }
}

impl Iterate {
    /// Keeps twice the digits from now on.
    pub(crate) fn widen(&mut self) {
        if self.low.is_empty() {
            self.low = memory::zeros(self.high.len());
        }
    }

    /// Lets `add` add a correction to a vector, with as little rounding as this one's precision allows.
    pub(crate) fn correct(&mut self, add: impl FnOnce(&mut [f64])) {
        add(if self.low.is_empty() { &mut self.high } else { &mut self.low });
        let entries = self.high.par_iter_mut().zip(&mut self.low).with_min_len(STATES_PER_TASK);
        entries.for_each(|(high, low)| (*high, *low) = two_sum(*high, *low));
    }
}

/// Each state's inflow less its outflow under x = `high` + `low`, where `low` may be empty.
///
/// `source(state)` flows in from outside, so this is the residual b − Ax.
pub(crate) fn balance(
    generator: &Generator,
    high: &[f64],
    low: &[f64],
    source: impl Fn(usize) -> f64 + Sync,
) -> Vec<FlowSum> {
    let entry = |state: usize| (high[state], low.get(state).copied().unwrap_or(0.0));
    let mut sums = memory::reserved(high.len());
    sums.par_extend(
        (0..high.len()).into_par_iter().with_min_len(STATES_PER_TASK).map(|state| FlowSum::from(source(state))),
    );
    let blocks = blocks_of(high.len());
    // Each thread adds the flows within its block, and lists the states from which some leave it.
    let within = |(sums, block): (&mut [FlowSum], &std::ops::Range<usize>)| {
        vectorized(
            #[inline(always)]
            || {
                let mut leaving = Vec::new();
                for state in block.clone() {
                    if high[state] == 0.0 {
                        continue;
                    }
                    let (weight, (targets, rates)) = (entry(state), generator.row(state));
                    sums[state - block.start].subtract_outflow(weight, rates);
                    for (&target, &rate) in targets.iter().zip(rates) {
                        match sums.get_mut((target as usize).wrapping_sub(block.start)) {
                            Some(sum) => sum.add(weight, rate),
                            None if leaving.last() == Some(&(state as u32)) => {}
                            None => leaving.push(state as u32),
                        }
                    }
                }
                leaving
            },
        )
    };
    let leaving: Vec<_> = sums.par_chunks_mut(blocks[0].len()).zip(&blocks).map(within).collect();
    vectorized(
        #[inline(always)]
        || {
            for (states, block) in leaving.iter().zip(&blocks) {
                for &state in states {
                    for (target, rate) in generator.entries(state as usize) {
                        if !block.contains(&target) {
                            sums[target].add(entry(state as usize), rate);
                        }
                    }
                }
            }
        },
    );
    sums
}
