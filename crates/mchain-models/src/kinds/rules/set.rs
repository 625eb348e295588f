//! A set of packed states that knows each one's place in lexicographic order.
//!
//! States that differ only in their lowest six bits share one entry, with a bit for each. A queue's states come in
//! long runs, so the table stays in the cache, where one with an entry for each state would miss it at every jump.

use std::hash::Hash;

use foldhash::HashMap;
use rayon::slice::ParallelSliceMut;

const LOW_BITS: u64 = u64::BITS as u64 - 1;

/// A state's variables, packed into words.
pub(super) trait Packed: AsRef<[u64]> + AsMut<[u64]> + Clone + Hash + Ord + Send + Sync + 'static {
    fn last_word(&mut self) -> &mut u64 {
        let words = self.as_mut();
        &mut words[words.len() - 1]
    }
}

impl Packed for [u64; 1] {}
impl Packed for Box<[u64]> {}

#[derive(Default)]
struct Run {
    members: u64,
    /// The place of its first member, once the set is numbered.
    first: usize,
}

pub(super) struct StateSet<P> {
    runs: HashMap<P, Run>,
    count: usize,
}

/// The key of a state's run, and its bit there.
#[inline]
fn split<P: Packed>(mut state: P) -> (P, u64) {
    let word = state.last_word();
    let bit = 1 << (*word & LOW_BITS);
    *word &= !LOW_BITS;
    (state, bit)
}

impl<P: Packed> StateSet<P> {
    pub(super) fn new() -> Self {
        Self { runs: HashMap::default(), count: 0 }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// The memory of the set and of the list of its states, each of which takes `state_bytes`.
    pub(super) fn bytes(&self, state_bytes: usize) -> usize {
        self.runs.capacity() * (state_bytes + size_of::<Run>()) + self.count * state_bytes
    }

    /// Adds a state, and says whether it is new.
    #[inline]
    pub(super) fn insert(&mut self, state: P) -> bool {
        let (key, bit) = split(state);
        let run = self.runs.entry(key).or_default();
        let is_new = run.members & bit == 0;
        run.members |= bit;
        self.count += usize::from(is_new);
        is_new
    }

    /// Numbers the states, and lists them in that order.
    pub(super) fn number(&mut self) -> Vec<P> {
        let mut runs: Vec<_> = self.runs.iter_mut().collect();
        runs.par_sort_unstable_by(|left, right| left.0.cmp(right.0));
        let mut states = mchain_core::memory::reserved(self.count);
        for (key, run) in runs {
            run.first = states.len();
            let mut left = run.members;
            while left != 0 {
                let mut state = key.clone();
                *state.last_word() |= u64::from(left.trailing_zeros());
                states.push(state);
                left &= left - 1;
            }
        }
        states
    }

    /// The place of a member, once the set is numbered.
    #[inline]
    pub(super) fn place(&self, state: P) -> usize {
        let (key, bit) = split(state);
        let run = &self.runs[&key];
        run.first + (run.members & (bit - 1)).count_ones() as usize
    }
}
