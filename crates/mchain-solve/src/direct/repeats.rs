//! Fronts that repeat are eliminated once.
//!
//! Where rates do not change with the state, as above the servers of a queue, regions of one shape have equal fronts.
//! A front is known by all that goes into it, compared exactly, so the answer is the same to the last bit.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use foldhash::{HashMap, HashSet};

use super::outcome::{Contribution, FactorBlock};
use super::symbolic::{Plan, Shape};

/// What an outcome takes besides its key and its block.
const OUTCOME_BYTES: usize = 256;
/// Large fronts seldom repeat, so one is kept only if so many of its size would fit.
const LEAST_OUTCOMES: usize = 16;

/// The fronts that one thread expects to meet again: leaves that it has met twice, and fronts whose children all repeat.
pub(super) struct Repeats<T> {
    /// The description of the current front. It is empty if that cannot be a repeat.
    key: Vec<u32>,
    /// The hashes of the leaves' keys. In a chain whose leaves all differ, nothing is worth keeping.
    met: HashSet<u64>,
    outcomes: HashMap<Box<[u32]>, (FactorBlock, Contribution<T>)>,
    bytes: usize,
    most_bytes: usize,
}

impl<T: Clone> Repeats<T> {
    pub(super) fn within(most_bytes: usize) -> Self {
        Self { key: Vec::new(), met: HashSet::default(), outcomes: HashMap::default(), bytes: 0, most_bytes }
    }

    /// The outcome of an earlier front like this one, given each position's row and column and the children's blocks.
    pub(super) fn find(
        &mut self,
        plan: &Plan,
        shifts: &[i32],
        front: usize,
        places: &[(u32, u32)],
        received: &[Contribution<T>],
    ) -> Option<(FactorBlock, Contribution<T>)> {
        let (key, Shape { pivots, sources, targets }) = (&mut self.key, plan.shape(front));
        key.clear();
        if received.iter().any(|passed| passed.original.is_none()) {
            return None;
        }
        key.extend([pivots, sources, targets, received.len()].map(|count| count as u32));
        for (&child, passed) in plan.children.of(front).iter().zip(received) {
            key.extend(passed.original);
            key.extend(plan.sources.of(child as usize).iter().map(|&source| places[source as usize].0));
            key.extend(plan.targets.of(child as usize).iter().map(|&target| places[target as usize].1));
        }
        plan.entries(front).for_each(|entry| {
            let (source, bits) = (entry.source as usize, entry.rate.to_bits());
            let (row, column) = (places[source].0, places[entry.target as usize].1);
            key.extend([row, column, shifts[source] as u32, bits as u32, (bits >> 32) as u32]);
        });
        self.outcomes.get(key.as_slice()).cloned()
    }

    /// Keeps the outcome of the `front` that was not found, if it is likely to repeat. All is dropped when room runs out.
    pub(super) fn offer(&mut self, plan: &Plan, front: usize, kept: &FactorBlock, passed: &mut Contribution<T>) {
        let bytes = OUTCOME_BYTES + size_of_val(self.key.as_slice()) + passed.rates.capacity() * size_of::<T>();
        if self.key.is_empty() || bytes > self.most_bytes / LEAST_OUTCOMES {
            return;
        }
        if plan.is_leaf(front) && self.met.insert(FixedState::default().hash_one(&self.key)) {
            return;
        }
        if self.bytes + bytes > self.most_bytes {
            self.outcomes.clear();
            self.bytes = 0;
        }
        self.bytes += bytes;
        passed.original = Some(front as u32);
        self.outcomes.insert(self.key.as_slice().into(), (kept.clone(), passed.clone()));
    }
}
