//! Watching a long computation, and stopping it.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::parallel::phases;
use crate::{Cause, Error, Result};

/// How far a computation has got, as an observer sees it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, in a word or two for a person.
    pub stage: &'static str,
    /// The iterations so far, or 0 where there are none.
    pub iterations: usize,
    /// The share of this stage that is done, from 0 to 1, where that is known.
    pub fraction: Option<f64>,
    /// The latest estimate of the 1-norm error, where there is one.
    pub error: Option<f64>,
    /// The 1-norm error that this stage aims at, where there is one.
    pub target: Option<f64>,
}

type Observer = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

/// The observer and the deadline of one computation.
#[derive(Clone, Default)]
pub struct Monitor {
    observer: Option<Arc<Observer>>,
    deadline: Option<(Instant, Duration)>,
}

impl Monitor {
    /// Sets the observer.
    pub fn observed_by(mut self, observer: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        self.observer = Some(Arc::new(observer));
        self
    }

    /// Starts the clock, unless it is running already.
    pub fn limited_to(mut self, limit: Option<Duration>) -> Self {
        self.deadline = self.deadline.or(limit.map(|limit| (Instant::now(), limit)));
        self
    }

    /// Whether the deadline has passed.
    pub fn is_out_of_time(&self) -> bool {
        self.deadline.is_some_and(|(start, limit)| start.elapsed() > limit)
    }

    /// Tells the observer, and fails if it cancels or time is up. Any thread may call this.
    pub fn report(&self, stage: &'static str, iterations: usize, fraction: Option<f64>) -> Result<()> {
        self.report_error(stage, iterations, fraction, None, None)
    }

    /// [`Monitor::report`], with the latest `error` and the `target` that it must reach.
    pub fn report_error(
        &self,
        stage: &'static str,
        iterations: usize,
        fraction: Option<f64>,
        error: Option<f64>,
        target: Option<f64>,
    ) -> Result<()> {
        phases::switch(stage);
        let progress = Progress { stage, iterations, fraction, error, target };
        if self.observer.as_ref().is_some_and(|observer| observer(&progress).is_break()) {
            return Err(Error::cancelled());
        }
        let Some((_, limit)) = self.deadline.filter(|_| self.is_out_of_time()) else { return Ok(()) };
        let reached = match progress {
            Progress { error: Some(error), iterations, .. } => {
                format!(", after {iterations} iterations, at an error near {error:.1e}")
            }
            Progress { fraction: Some(fraction), .. } => format!(", {:.0}% done", 100.0 * fraction),
            _ => String::new(),
        };
        let message = format!("the time limit of {} s ran out while {}{reached}", limit.as_secs_f64(), progress.stage);
        Err(Cause::TimeLimit.error(message))
    }
}

impl std::fmt::Debug for Monitor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Monitor").field("observed", &self.observer.is_some()).field("deadline", &self.deadline).finish()
    }
}
