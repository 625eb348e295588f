//! The order in which ILU eliminates the states: the chain's own, unless its paths zigzag through that.
//!
//! A sweep follows a path up the numbering and then down. Where the path turns up again, fill is dropped and the
//! next sweep must go on. Numbered by their distance from a likely state, the states that drift there never turn.

use std::cell::Cell;
use std::ops::Range;

use mchain_core::{Generator, memory};
use rayon::prelude::*;

use super::distances::distances_to;
use super::rows::Batch;
use super::simd::vectorized;
use super::sort::rank_by;
use super::states::sample;
use crate::tuning::{MOST_TURNS, RENUMBERING_GAIN, STATES_PER_BATCH, blocks_of};

/// New numbers for the states, which keep each within its block.
pub(crate) struct Numbering {
    numbers: Vec<u32>,
    /// The state that has each number.
    states: Vec<u32>,
}

impl Numbering {
    /// By distance from `pin`, if that saves enough turns.
    pub(crate) fn downwind(generator: &Generator, pin: usize) -> Option<Self> {
        let own_turns = turns(generator, |state| state);
        if own_turns <= MOST_TURNS {
            return None;
        }
        let distances = distances_to(generator, |state| state == pin);
        let new_turns = turns(generator, |state| (distances[state], state));
        log::debug!(
            "{own_turns:.2} of the jumps turn, and {new_turns:.2} would if the states were in order of distance"
        );
        (new_turns <= RENUMBERING_GAIN * own_turns).then(|| Self::by(distances))
    }

    /// Sorts each block by these keys.
    pub(super) fn by(mut keys: Vec<u32>) -> Self {
        let (blocks, mut states) = (blocks_of(keys.len()), memory::zeros(keys.len()));
        let sort = |((keys, states), block): ((&mut [u32], &mut [u32]), &Range<usize>)| {
            // Each key gives way to its state's number.
            let (count, keys) =
                (keys.iter().max().map_or(0, |most| most + 1), Cell::from_mut(keys).as_slice_of_cells());
            let place = |own: usize, rank: usize| {
                states[rank] = (block.start + own) as u32;
                keys[own].set((block.start + rank) as u32);
            };
            rank_by(0..keys.len(), count, |own| keys[own].get(), place);
        };
        let size = blocks[0].len();
        keys.par_chunks_mut(size).zip(states.par_chunks_mut(size)).zip(&blocks).for_each(sort);
        Self { numbers: keys, states }
    }
}

/// The chance that a state jumps down the order of some `key`, and then up again to a third state.
fn turns<K: Ord>(generator: &Generator, key: impl Fn(usize) -> K) -> f64 {
    let jumps = |state: usize| {
        generator.entries(state).take(32).map(move |(target, rate)| (target, rate / generator.exit_rates()[state]))
    };
    let (mut turns, states) = (0.0, sample(generator.states()));
    for state in states.clone() {
        for (low, down) in jumps(state).filter(|&(low, _)| key(low) < key(state)) {
            let up = jumps(low).filter(|&(high, _)| high != state && key(high) > key(low));
            turns += down * up.map(|(_, up)| up).sum::<f64>();
        }
    }
    turns / states.len() as f64
}

/// A generator's rows in a numbering, if there is one. In each, the earlier targets come first.
pub(super) struct Numbered<'a> {
    generator: &'a Generator,
    numbering: Option<&'a Numbering>,
    /// The latest batch, if it had to be copied.
    starts: Vec<usize>,
    targets: Vec<u32>,
    rates: Vec<f64>,
    exit_rates: Vec<f64>,
}

impl<'a> Numbered<'a> {
    pub(super) fn new(generator: &'a Generator, numbering: Option<&'a Numbering>) -> Self {
        Self { generator, numbering, starts: vec![0], targets: Vec::new(), rates: Vec::new(), exit_rates: Vec::new() }
    }

    #[inline(always)]
    pub(super) fn number_of(&self, state: usize) -> usize {
        self.numbering.map_or(state, |numbering| numbering.numbers[state] as usize)
    }

    #[inline(always)]
    pub(super) fn state_of(&self, number: usize) -> usize {
        self.numbering.map_or(number, |numbering| numbering.states[number] as usize)
    }

    /// Calls `work` with each batch of these `numbers`, and the first number of that. Rates are right only `WITH_RATES`.
    #[inline(always)]
    pub(super) fn in_batches<const WITH_RATES: bool>(
        &mut self,
        numbers: Range<usize>,
        mut work: impl FnMut(usize, Batch),
    ) {
        for first in numbers.clone().step_by(STATES_PER_BATCH) {
            work(first, self.batch::<WITH_RATES>(first..numbers.end.min(first + STATES_PER_BATCH)));
        }
    }

    #[inline(never)]
    fn batch<const WITH_RATES: bool>(&mut self, batch: Range<usize>) -> Batch<'_> {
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
        self.exit_rates.extend(states.iter().map(|&state| if WITH_RATES { exit_rates[state as usize] } else { 0.0 }));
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
                        if WITH_RATES {
                            simd.prefetch(rates.as_ptr().wrapping_add(starts[soon as usize]));
                        }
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
                        if WITH_RATES {
                            new_rates[place] = rate;
                        }
                        (front, back) = (front + usize::from(target < number), last + usize::from(target < number));
                    }
                }
            },
        );
        Batch { starts: &self.starts, targets: &self.targets, rates: &self.rates, exit_rates: &self.exit_rates }
    }
}
