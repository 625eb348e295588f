//! A set of packed states that knows each one's place in lexicographic order.
//!
//! States that differ only in their lowest six bits share one entry, with a bit for each. A queue's states come in
//! long runs, so the table stays in the cache, where one with an entry for each state would miss it at every jump.
//! The entries are spread over shards, so that threads can add to the set without locks.
//!
//! The table is our own because a state's length is known only at run time: a library's would box each key.

use mchain_core::{memory, parallel};
use rayon::slice::ParallelSliceMut;

use super::guards::ones;
use super::layout::{append, are_equal};

const LOW_BITS: u64 = u64::BITS as u64 - 1;

pub(super) const SHARDS: usize = 64;

/// The words of a shard up to which all of them together stay in a core's own cache.
const CACHED_WORDS: usize = 1 << 9;

/// The runs whose states one task lists.
const RUNS_PER_TASK: usize = 1 << 10;

/// An entry is its members (none if it is free), the place of its first member, and then its key.
const MEMBERS: usize = 0;
const FIRST: usize = 1;
const KEY: usize = 2;

pub(super) struct StateSet {
    pub shards: Vec<Shard>,
    words: usize,
}

/// A table with linear probing, whose capacity is a power of two.
pub(super) struct Shard {
    entries: Vec<u64>,
    capacity: usize,
    runs: usize,
    count: usize,
}

/// The hash of a state's run. Its lowest bits choose the shard, and the next ones the entry.
#[inline(always)]
fn hash(state: &[u64]) -> usize {
    const MULTIPLIER: u128 = 0x9e37_79b9_7f4a_7c15;
    let mix = |hash: u64, word: u64| {
        let product = u128::from(hash ^ word) * MULTIPLIER;
        (product >> 64) as u64 ^ product as u64
    };
    let (last, others) = (state[state.len() - 1], &state[..state.len() - 1]);
    mix(0, mix(others.iter().copied().fold(0, mix), last | LOW_BITS)) as usize
}

#[inline(always)]
pub(super) fn shard_of(state: &[u64]) -> usize {
    hash(state) % SHARDS
}

/// A state's bit among the members of its run.
#[inline(always)]
fn bit_of(state: &[u64]) -> u64 {
    1 << (state[state.len() - 1] & LOW_BITS)
}

impl Shard {
    fn new(capacity: usize, words: usize) -> Self {
        Self { entries: memory::zeros(capacity * (KEY + words)), capacity, runs: 0, count: 0 }
    }

    /// Where the entry of a state's run starts, or else the free one that it would take.
    #[inline(always)]
    fn locate(&self, state: &[u64]) -> usize {
        let (last, mut slot) = (state.len() - 1, hash(state) / SHARDS);
        loop {
            let start = (slot & (self.capacity - 1)) * (KEY + state.len());
            let entry = &self.entries[start..][..KEY + state.len()];
            let is_same = entry[KEY + last] == state[last] & !LOW_BITS && are_equal(&entry[KEY..], &state[..last]);
            if is_same || entry[MEMBERS] == 0 {
                return start;
            }
            slot += 1;
        }
    }

    /// Adds the `states` of this shard, which have this many `words`, and appends those that are new to `new`.
    #[inline(always)]
    pub(super) fn insert_all(&mut self, states: &[u64], words: usize, new: &mut Vec<u64>) {
        if self.entries.len() > CACHED_WORDS {
            // These loads wait for nothing, so their cache misses overlap, which those of the insertions would not.
            let home = |state| ((hash(state) / SHARDS) & (self.capacity - 1)) * (KEY + words);
            std::hint::black_box(states.chunks_exact(words).fold(0, |any, state| any | self.entries[home(state)]));
        }
        states.chunks_exact(words).filter(|state| self.insert(state)).for_each(|state| append(new, state));
    }

    /// Adds a state of this shard, and says whether it is new.
    #[inline(always)]
    fn insert(&mut self, state: &[u64]) -> bool {
        let start = self.locate(state);
        let members = self.entries[start + MEMBERS];
        if members & bit_of(state) != 0 {
            return false;
        }
        self.entries[start + MEMBERS] = members | bit_of(state);
        self.count += 1;
        if members == 0 {
            self.start_run(start, state);
        }
        true
    }

    fn start_run(&mut self, start: usize, state: &[u64]) {
        let words = state.len();
        self.entries[start + KEY..][..words].copy_from_slice(state);
        self.entries[start + KEY + words - 1] &= !LOW_BITS;
        self.runs += 1;
        if 8 * self.runs > 5 * self.capacity {
            let mut larger = Self { runs: self.runs, count: self.count, ..Self::new(2 * self.capacity, words) };
            for entry in self.entries.chunks(KEY + words).filter(|entry| entry[MEMBERS] != 0) {
                let start = larger.locate(&entry[KEY..]);
                larger.entries[start..][..entry.len()].copy_from_slice(entry);
            }
            *self = larger;
        }
    }
}

impl StateSet {
    /// An empty set of states that have this many `words`.
    pub(super) fn new(words: usize) -> Self {
        Self { shards: (0..SHARDS).map(|_| Shard::new(2, words)).collect(), words }
    }

    pub(super) fn count(&self) -> usize {
        self.shards.iter().map(|shard| shard.count).sum()
    }

    /// The memory of the set and of the list of its states.
    pub(super) fn bytes(&self) -> usize {
        8 * self.shards.iter().map(|shard| shard.entries.len() + shard.count * self.words).sum::<usize>()
    }

    /// Adds a state, and says whether it is new.
    #[inline]
    pub(super) fn insert(&mut self, state: &[u64]) -> bool {
        self.shards[shard_of(state)].insert(state)
    }

    /// Numbers the states, and lists them in that order.
    pub(super) fn number(&mut self) -> Vec<u64> {
        let (words, count) = (self.words, self.count());
        let mut runs = Vec::with_capacity(self.shards.iter().map(|shard| shard.runs).sum());
        let entries = self.shards.iter_mut().flat_map(|shard| shard.entries.chunks_mut(KEY + words));
        // The first two words are copied out, since they decide most comparisons.
        let leading = |entry: &[u64]| (entry[KEY], entry.get(KEY + 1).copied().unwrap_or_default());
        runs.extend(entries.filter(|entry| entry[MEMBERS] != 0).map(|entry| (leading(entry), entry)));
        runs.par_sort_unstable_by(|left, right| left.0.cmp(&right.0).then_with(|| left.1[KEY..].cmp(&right.1[KEY..])));
        let members = |(_, entry): &(_, &mut [u64])| entry[MEMBERS].count_ones() as usize;
        let counts = parallel::map(runs.chunks(RUNS_PER_TASK), |runs| runs.iter().map(members).sum::<usize>());
        let mut states = memory::zeros(count * words);
        let (mut tasks, mut rest, mut first) = (Vec::new(), &mut states[..], 0);
        for (runs, count) in runs.chunks_mut(RUNS_PER_TASK).zip(counts) {
            tasks.push((runs, first, rest.split_off_mut(..count * words).unwrap_or_default()));
            first += count;
        }
        parallel::for_each(tasks, |(runs, mut place, states)| {
            let mut states = states.chunks_exact_mut(words);
            for (_, entry) in runs {
                entry[FIRST] = place as u64;
                for (bit, state) in ones(entry[MEMBERS]).zip(&mut states) {
                    state.copy_from_slice(&entry[KEY..]);
                    state[words - 1] |= bit as u64;
                    place += 1;
                }
            }
        });
        states
    }

    /// The place of a state, once the set is numbered.
    #[inline(always)]
    pub(super) fn place(&self, state: &[u64]) -> Option<usize> {
        let (shard, bit) = (&self.shards[shard_of(state)], bit_of(state));
        let entry = &shard.entries[shard.locate(state)..];
        let before = (entry[MEMBERS] & (bit - 1)).count_ones() as usize;
        (entry[MEMBERS] & bit != 0).then_some(entry[FIRST] as usize + before)
    }
}
