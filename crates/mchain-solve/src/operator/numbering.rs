//! The order in which ILU eliminates the states: the chain's own, unless its paths zigzag through that.
//!
//! A sweep follows a path up the numbering and then down. Where the path turns up again, fill is dropped and the
//! next sweep must go on. Numbered by their distance from a likely state, the states that drift there never turn.

mod numbered;

use std::cell::Cell;

use mchain_core::{Generator, memory, parallel};

use super::distances::distances_in_blocks;
use super::sort::rank_by;
use super::states::sample;
use super::subdomains::Subdomains;
pub(super) use numbered::Numbered;

/// The share of the direction changes that may be left, if a new numbering is to repay its scattered reads.
const RENUMBERING_GAIN: f64 = 0.8;

/// New numbers for the states, which keep each within its run of subdomains.
pub(crate) struct Numbering {
    numbers: Vec<u32>,
    /// The state that has each number.
    states: Vec<u32>,
}

impl Numbering {
    /// By distance from `pin`, if the chain's own has over the `most_changes` of direction a jump, and that saves enough.
    pub(crate) fn downwind(generator: &Generator, pin: usize, most_changes: f64) -> Option<Self> {
        let own_changes = direction_changes(generator, |state| state);
        if own_changes <= most_changes {
            return None;
        }
        let size = Subdomains::of(generator.states()).run_length();
        let distances = distances_in_blocks(generator, size, pin);
        let new_changes =
            direction_changes(generator, |state| ((state / size).abs_diff(pin / size), distances[state], state));
        log::debug!(
            "{own_changes:.2} of the jumps turn, and {new_changes:.2} would if the states were in order of distance"
        );
        (new_changes <= RENUMBERING_GAIN * own_changes).then(|| Self::by(distances))
    }

    #[inline(always)]
    pub(super) fn number_of(&self, state: usize) -> usize {
        self.numbers[state] as usize
    }

    #[inline(always)]
    pub(super) fn state_of(&self, number: usize) -> usize {
        self.states[number] as usize
    }

    /// Sorts each run by these keys.
    pub(super) fn by(mut keys: Vec<u32>) -> Self {
        let size = Subdomains::of(keys.len()).run_length();
        let mut states = memory::zeros(keys.len());
        let sort = |(run, (keys, states)): (usize, (&mut [u32], &mut [u32]))| {
            // Each key gives way to its state's number.
            let (count, keys) =
                (keys.iter().max().map_or(0, |most| most + 1), Cell::from_mut(keys).as_slice_of_cells());
            let place = |own: usize, rank: usize| {
                states[rank] = (run * size + own) as u32;
                keys[own].set((run * size + rank) as u32);
            };
            rank_by(0..keys.len(), count, |own| keys[own].get(), place);
        };
        parallel::for_each(keys.chunks_mut(size).zip(states.chunks_mut(size)).enumerate(), sort);
        Self { numbers: keys, states }
    }
}

/// The chance that a state jumps down the order of some `key`, and then up again to a third state.
fn direction_changes<K: Ord>(generator: &Generator, key: impl Fn(usize) -> K) -> f64 {
    let jumps = |state: usize| {
        generator.entries(state).take(32).map(move |(target, rate)| (target, rate / generator.exit_rates()[state]))
    };
    let (mut changes, states) = (0.0, sample(generator.states()));
    for state in states.clone() {
        for (low, down) in jumps(state).filter(|&(low, _)| key(low) < key(state)) {
            let up = jumps(low).filter(|&(high, _)| high != state && key(high) > key(low));
            changes += down * up.map(|(_, up)| up).sum::<f64>();
        }
    }
    changes / states.len() as f64
}
