//! Stops a search for states before it outgrows memory.

use mchain_core::memory::Budget;
use mchain_core::{Generator, Result, check_state_count, text};

/// States found between two looks at the memory that the system has left.
const STATES_PER_POLL: usize = 1 << 18;

pub(crate) struct MemoryGuard {
    budget: Budget,
    counts_generator: bool,
    next_poll: usize,
}

impl MemoryGuard {
    pub(crate) fn new(budget: Budget) -> Self {
        Self { budget, counts_generator: true, next_poll: STATES_PER_POLL }
    }

    /// For a search whose rows will be shared out among other machines.
    pub(crate) fn of_states_alone(budget: Budget) -> Self {
        Self { counts_generator: false, ..Self::new(budget) }
    }

    /// The bytes that are left beside those that a search `needs` and a generator of what it has found so far.
    ///
    /// It refuses a search for which those do not fit.
    pub(crate) fn room(&mut self, states: usize, transitions: usize, needs: usize) -> Result<usize> {
        check_state_count(states as f64)?;
        let generator =
            if self.counts_generator { Generator::bytes_for(states as f64, transitions as f64) } else { 0.0 };
        let so_far = || match states {
            1 => "following the transitions of the first state".to_owned(),
            _ => format!("the state space, with {} states found so far,", text::count(states)),
        };
        self.budget.require(generator + needs as f64, so_far)?;
        if states >= self.next_poll {
            // What a state owns on the heap is only estimated, but it shows in what is left.
            self.next_poll = states + STATES_PER_POLL;
            Budget::new(None).require(generator, so_far)?;
        }
        Ok(self.budget.less(generator + needs as f64).bytes().try_into().unwrap_or(usize::MAX))
    }
}
