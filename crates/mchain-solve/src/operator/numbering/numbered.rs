//! Reading a generator's rows in the order of a [`Numbering`].

use std::ops::Range;

use mchain_core::Generator;

use super::Numbering;
use crate::operator::rows::Batch;
use crate::operator::simd::vectorized;

/// Renumbered rows are copied so many at a time, which stay in the cache.
const STATES_PER_BATCH: usize = 1 << 9;

/// A generator's rows in a numbering, if there is one. In each, the earlier targets come first.
pub(crate) struct Numbered<'a> {
    generator: &'a Generator,
    numbering: Option<&'a Numbering>,
    /// The latest batch, if it had to be copied.
    starts: Vec<usize>,
    targets: Vec<u32>,
    rates: Vec<f64>,
    exit_rates: Vec<f64>,
}

impl<'a> Numbered<'a> {
    pub(crate) fn new(generator: &'a Generator, numbering: Option<&'a Numbering>) -> Self {
        Self { generator, numbering, starts: vec![0], targets: Vec::new(), rates: Vec::new(), exit_rates: Vec::new() }
    }

    /// Calls `work` with each batch of these `numbers`, and the first number of that.
    #[inline(always)]
    pub(crate) fn in_batches(&mut self, numbers: Range<usize>, mut work: impl FnMut(usize, Batch)) {
        for first in numbers.clone().step_by(STATES_PER_BATCH) {
            work(first, self.batch(first..numbers.end.min(first + STATES_PER_BATCH)));
        }
    }

    #[inline(never)]
    fn batch(&mut self, batch: Range<usize>) -> Batch<'_> {
        let ((starts, targets, rates), exit_rates) = (self.generator.csr(), self.generator.exit_rates());
        let Some(Numbering { numbers, states }) = self.numbering else {
            return Batch::of(self.generator, batch);
        };
        let (states, numbers, mut end) = (&states[batch.clone()], &numbers[..], 0);
        self.starts.truncate(1);
        self.starts.extend(states.iter().map(|&state| {
            end += starts[state as usize + 1] - starts[state as usize];
            end
        }));
        self.exit_rates.clear();
        self.exit_rates.extend(states.iter().map(|&state| exit_rates[state as usize]));
        self.targets.resize(end.max(self.targets.len()), 0);
        self.rates.resize(self.targets.len(), 0.0);
        let (new_targets, new_rates, rates) =
            (&mut self.targets[..end], &mut self.rates[..end], &rates[..targets.len()]);
        vectorized(
            #[inline(always)]
            |simd| {
                let mut end = 0;
                for (at, &state) in states.iter().enumerate() {
                    // The processor cannot foresee this order.
                    if let Some(&soon) = states.get(at + 16) {
                        simd.prefetch(targets.as_ptr().wrapping_add(starts[soon as usize]));
                        simd.prefetch(rates.as_ptr().wrapping_add(starts[soon as usize]));
                    }
                    let (entries, number) =
                        (starts[state as usize]..starts[state as usize + 1], (batch.start + at) as u32);
                    let mut front = end;
                    end += entries.len();
                    let mut back = end;
                    for (&target, &rate) in targets[entries.clone()].iter().zip(&rates[entries]) {
                        let (target, last) = (numbers[target as usize], back - 1);
                        let place = std::hint::select_unpredictable(target < number, front, last);
                        new_targets[place] = target;
                        new_rates[place] = rate;
                        (front, back) = (front + usize::from(target < number), last + usize::from(target < number));
                    }
                }
            },
        );
        Batch { starts: &self.starts, targets: &self.targets, rates: &self.rates, exit_rates: &self.exit_rates }
    }
}
