//! Stops a search for states before it outgrows memory.

use mchain_core::memory::Budget;
use mchain_core::{Generator, GeneratorInternals, Result, check_state_count, text};

/// Transitions found between two looks at the memory taken.
const TRANSITIONS_PER_CHECK: usize = 1024;

/// States found between two looks at the memory that the system has left.
const STATES_PER_POLL: usize = 1 << 18;

pub(crate) struct MemoryGuard {
    budget: Budget,
    counts_generator: bool,
    next_check: usize,
    next_poll: usize,
}

impl MemoryGuard {
    pub(crate) fn new(budget: Budget) -> Self {
        Self { budget, counts_generator: true, next_check: 0, next_poll: STATES_PER_POLL }
    }

    /// For a search whose rows will be shared out among other machines.
    pub(crate) fn of_states_alone(budget: Budget) -> Self {
        Self { counts_generator: false, ..Self::new(budget) }
    }

    /// Refuses a search whose `states` and `transitions` so far would not fit as a generator, beside what it holds.
    #[inline]
    pub(crate) fn check(
        &mut self,
        states: usize,
        transitions: usize,
        held_bytes: impl FnOnce() -> usize,
    ) -> Result<()> {
        if transitions < self.next_check {
            return Ok(());
        }
        self.next_check = transitions + TRANSITIONS_PER_CHECK;
        check_state_count(states as f64)?;
        let generator =
            if self.counts_generator { Generator::bytes_for(states as f64, transitions as f64) } else { 0.0 };
        let so_far = || format!("the state space, with {} states found so far,", text::count(states));
        // A list or a table that is full doubles.
        self.budget.require(generator + 2.0 * held_bytes() as f64, so_far)?;
        if states >= self.next_poll {
            // What a state owns on the heap may not be counted, but it shows in what is left.
            self.next_poll = states + STATES_PER_POLL;
            Budget::new(None).require(generator, so_far)?;
        }
        Ok(())
    }
}
