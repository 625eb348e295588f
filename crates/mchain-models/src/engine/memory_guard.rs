//! Stops a search for states before it outgrows memory.

use mchain_core::memory::Budget;
use mchain_core::{Cause, Generator, MAX_STATES, Result, text};

/// States found between two looks at the memory that the system has left.
const STATES_PER_POLL: usize = 1 << 18;

/// The share of its memory that a search takes before it asks whether the whole could fit.
const UNCHECKED_SHARE: f64 = 1.0 / 128.0;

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
        if states > MAX_STATES {
            let error = format!("the chain passes the limit of {} states: {}", text::count(MAX_STATES), so_far(states));
            return Err(Cause::SizeLimit.error(error).with_help("make the model smaller"));
        }
        let generator =
            if self.counts_generator { Generator::bytes_for(states as f64, transitions as f64) } else { 0.0 };
        require(self.budget, generator + needs as f64, states)?;
        if states >= self.next_poll {
            // What a state owns on the heap is only estimated, but it shows in what is left.
            self.next_poll = states + STATES_PER_POLL;
            require(Budget::new(None), generator, states)?;
        }
        Ok(self.budget.less(generator + needs as f64).bytes().try_into().unwrap_or(usize::MAX))
    }

    /// Whether a search that has come this far is large, and would not fit if it went on to `most_states`.
    pub(crate) fn may_run_out(&self, states: usize, transitions: usize, most_states: f64) -> bool {
        let generator = Generator::bytes_for(states as f64, transitions as f64);
        self.counts_generator
            && !self.budget.allows(generator / UNCHECKED_SHARE)
            && !self.budget.allows(generator / states as f64 * most_states)
    }
}

fn require(budget: Budget, needed: f64, states: usize) -> Result<()> {
    budget.require(needed, || "following the transitions of the first state".to_owned()).map_err(|refusal| {
        // What the search needs when it stops is always about what it has, and says nothing of the whole.
        match refusal.diagnostic().parts() {
            (_, Some(help)) if states > 1 => {
                let room = text::bytes(budget.bytes() as f64);
                let error = format!("the chain does not fit in {room} of memory: {}", so_far(states));
                Cause::Memory.error(error).with_help(help.clone())
            }
            _ => refusal,
        }
    })
}

fn so_far(states: usize) -> String {
    format!("the {} states found so far are only a lower bound, and there may be vastly more", text::count(states))
}
