//! The order in which ILU eliminates the states: the chain's own, unless its paths zigzag through that.
//!
//! A sweep follows a path up the numbering and then down. Where the path turns up again, fill is dropped and the
//! next sweep must go on. Numbered by their distance from a likely state, the states that drift there never turn.

use std::cell::Cell;
use std::ops::Range;

use mchain_core::{Generator, memory};
use rayon::prelude::*;

use super::distances::distances_to;
use super::simd::{Simd, vectorized};
use super::sort::rank_by;
use super::states::sample;
use crate::tuning::{MOST_TURNS, RENUMBERING_GAIN, blocks_of};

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

/// A generator's rows in a numbering, if there is one.
pub(super) struct Numbered<'a> {
    generator: &'a Generator,
    numbering: Option<&'a Numbering>,
    simd: Simd,
    targets: Vec<u32>,
    rates: Vec<f64>,
}

impl<'a> Numbered<'a> {
    pub(super) fn new(generator: &'a Generator, numbering: Option<&'a Numbering>) -> Self {
        Self { generator, numbering, simd: vectorized(|simd| simd), targets: Vec::new(), rates: Vec::new() }
    }

    #[inline(always)]
    pub(super) fn number_of(&self, state: usize) -> usize {
        self.numbering.map_or(state, |numbering| numbering.numbers[state] as usize)
    }

    #[inline(always)]
    pub(super) fn state_of(&self, number: usize) -> usize {
        self.numbering.map_or(number, |numbering| numbering.states[number] as usize)
    }

    /// The targets of the state with this `number`, the earlier ones first, its rates to them, and its exit rate.
    #[inline(always)]
    pub(super) fn row(&mut self, number: usize) -> (&[u32], &[f64], f64) {
        let state = self.state_of(number);
        let ((targets, rates), exit_rate) = (self.generator.row(state), self.generator.exit_rates()[state]);
        let Some(Numbering { numbers, states }) = self.numbering else { return (targets, rates, exit_rate) };
        // The processor cannot foresee this order. A row's start must arrive before its entries can be asked for.
        let ((starts, all_targets, all_rates), simd) = (self.generator.csr(), self.simd);
        if let Some(&[soon, .., later]) = states.get(number + 8..number + 24) {
            simd.prefetch(&raw const starts[later as usize]);
            simd.prefetch(&raw const self.generator.exit_rates()[later as usize]);
            simd.prefetch(all_targets.as_ptr().wrapping_add(starts[soon as usize]));
            simd.prefetch(all_rates.as_ptr().wrapping_add(starts[soon as usize]));
        }
        if self.targets.len() < targets.len() {
            (self.targets, self.rates) = (targets.to_vec(), rates.to_vec());
        }
        let (mut front, mut back) = (0, targets.len());
        for (&target, &rate) in targets.iter().zip(rates) {
            let (target, last) = (numbers[target as usize], back - 1);
            let is_earlier = (target as usize) < number;
            let at = std::hint::select_unpredictable(is_earlier, front, last);
            (self.targets[at], self.rates[at]) = (target, rate);
            (front, back) = (front + usize::from(is_earlier), last + usize::from(is_earlier));
        }
        (&self.targets[..targets.len()], &self.rates[..targets.len()], exit_rate)
    }
}
