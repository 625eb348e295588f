//! Where the time of a run goes, which shows what more threads would speed up.
//!
//! Nothing is timed until a binary calls [`start`]. At any moment one phase has the clock, so the times add up to the
//! run's. Where threads work on different chains at once, the split between the phases is rough.

use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

static CLOCK: OnceLock<Mutex<Clock>> = OnceLock::new();

struct Clock {
    phase: &'static str,
    since: Instant,
    totals: Vec<(&'static str, Duration)>,
}

impl Clock {
    /// Charges the time so far to the current phase, and returns that.
    fn switch(&mut self, next: &'static str) -> &'static str {
        let now = Instant::now();
        match self.totals.iter_mut().find(|(phase, _)| *phase == self.phase) {
            Some((_, total)) => *total += now - self.since,
            None => self.totals.push((self.phase, now - self.since)),
        }
        self.since = now;
        std::mem::replace(&mut self.phase, next)
    }
}

fn with_clock<R>(work: impl FnOnce(&mut Clock) -> R) -> Option<R> {
    CLOCK.get().map(|clock| work(&mut clock.lock().unwrap_or_else(PoisonError::into_inner)))
}

/// Starts the clock, in this `phase`.
pub fn start(phase: &'static str) {
    CLOCK.get_or_init(|| Mutex::new(Clock { phase, since: Instant::now(), totals: Vec::new() }));
}

/// Gives the clock to `phase`, until another takes it.
pub fn switch(phase: &'static str) {
    with_clock(|clock| clock.switch(phase));
}

/// Gives the clock to `phase`, and back again when the result is dropped.
pub fn enter(phase: &'static str) -> Interlude {
    Interlude { outer: with_clock(|clock| clock.switch(phase)) }
}

/// See [`enter`].
#[must_use]
pub struct Interlude {
    outer: Option<&'static str>,
}

impl Drop for Interlude {
    fn drop(&mut self) {
        if let Some(outer) = self.outer {
            switch(outer);
        }
    }
}

/// The time of each phase so far, in the order in which they first came.
pub fn totals() -> Vec<(&'static str, Duration)> {
    let read = |clock: &mut Clock| {
        clock.switch(clock.phase);
        clock.totals.clone()
    };
    with_clock(read).unwrap_or_default()
}
