//! The states and transitions that an exploration has found.

use std::hash::{Hash, Hasher};

use foldhash::fast::RandomState;
use indexmap::IndexSet;
use mchain_core::memory::Budget;
use mchain_core::{Error, Generator, Result};

use crate::engine::MemoryGuard;

/// A transition's target and rate, in lists that grow by doubling.
const TRANSITION_BYTES: usize = 2 * (size_of::<u32>() + size_of::<f64>());

/// What lies beside a state: its hash, its place in the table and its start, with room to double, and its place in the order.
const BYTES_BESIDE_STATE: usize = 80;

/// About what an allocator adds to a block.
const BLOCK_OVERHEAD: usize = 16;

/// The most bytes that are taken between two looks at the memory.
const BYTES_PER_LOOK: usize = 1 << 20;

/// Takes the transitions out of one state. See [`Explorer`](crate::Explorer).
pub struct Jumps<S> {
    /// In the order of discovery, which numbers the `targets`.
    pub(super) states: IndexSet<S, RandomState>,
    /// Where the transitions of each state begin, up to the state in hand.
    starts: Vec<usize>,
    targets: Vec<u32>,
    rates: Vec<f64>,
    pub(super) bad_rate: Option<f64>,
    memory_guard: MemoryGuard,
    /// What a state takes in lists and tables.
    state_bytes: usize,
    /// The most that the states and transitions so far will take, until the chain is built.
    bytes: usize,
    /// The count of those bytes at which the memory must be looked at again.
    next_look: usize,
    /// Why no more transitions are taken.
    pub(super) refusal: Option<Error>,
}

impl<S: Hash + Eq> Jumps<S> {
    /// Adds a transition to `next`. Repeats add up; a zero rate or a self-loop has no effect.
    ///
    /// A rate that is negative or not finite makes the exploration fail.
    #[inline]
    pub fn push(&mut self, next: S, rate: f64) {
        if self.refusal.is_some() {
            return;
        }
        if rate > 0.0 && rate.is_finite() {
            let (target, is_new) = self.states.insert_full(next);
            self.targets.push(target as u32);
            self.rates.push(rate);
            self.bytes +=
                TRANSITION_BYTES + if is_new { self.state_bytes + heap_bytes(&self.states[target]) } else { 0 };
            if self.bytes >= self.next_look {
                self.look_at_memory();
            }
        } else if rate != 0.0 {
            self.bad_rate.get_or_insert(rate);
        }
    }

    #[cold]
    fn look_at_memory(&mut self) {
        match self.memory_guard.room(self.states.len(), self.targets.len(), self.bytes) {
            // The other half is for the generator's share of what comes.
            Ok(room) => self.next_look = self.bytes + BYTES_PER_LOOK.min(room / 2),
            Err(refusal) => self.refusal = Some(refusal),
        }
    }

    /// `table_bytes` is what the variables and measures of each state will take.
    pub(super) fn starting_at(start: S, table_bytes: usize, budget: Budget) -> Self {
        // A state is in a list that doubles, and then in another while it is put in order.
        let state_bytes = 3 * size_of::<S>() + BYTES_BESIDE_STATE + table_bytes;
        Self {
            bytes: state_bytes + heap_bytes(&start),
            states: IndexSet::from_iter([start]),
            starts: Vec::new(),
            targets: Vec::new(),
            rates: Vec::new(),
            bad_rate: None,
            memory_guard: MemoryGuard::new(budget),
            state_bytes,
            next_look: 0,
            refusal: None,
        }
    }

    /// Closes the transitions of one state, and gives the next with its number, if any is left.
    pub(super) fn advance(&mut self) -> Option<(usize, &S)> {
        let next = self.starts.len();
        self.starts.push(self.targets.len());
        self.states.get_index(next).map(|state| (next, state))
    }

    /// The generator whose state k is the one found in place `order[k]`, and the index that the start has in it.
    pub(super) fn generator(&self, order: &[u32], budget: Budget) -> Result<(Generator, usize)> {
        let Self { starts, targets, rates, .. } = self;
        let mut places = vec![0; order.len()];
        for (place, &found) in (0_u32..).zip(order) {
            places[found as usize] = place;
        }
        let generator = Generator::from_rows_within(order.len(), budget.less(self.bytes as f64), &|state, row| {
            let found = order[state] as usize;
            for entry in starts[found]..starts[found + 1] {
                row.push(places[targets[entry] as usize] as usize, rates[entry]);
            }
        })?;
        Ok((generator, places[0] as usize))
    }
}

/// About what `state` owns on the heap. Its type does not say, but its hash has to read whatever tells states apart.
fn heap_bytes<S: Hash>(state: &S) -> usize {
    struct ByteCount(usize);

    impl Hasher for ByteCount {
        fn write(&mut self, bytes: &[u8]) {
            self.0 += bytes.len();
        }

        fn finish(&self) -> u64 {
            self.0 as u64
        }
    }

    if !std::mem::needs_drop::<S>() {
        return 0;
    }
    let mut count = ByteCount(BLOCK_OVERHEAD);
    state.hash(&mut count);
    count.0
}
