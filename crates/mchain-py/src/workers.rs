//! The threads that do the work while the calling thread waits without the interpreter lock.
//!
//! Rayon's global pool is never used, since a forked child would wait for threads that it does not have.

use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;
use std::{mem, process};

use mchain::{Progress, Result};
use mchain_core::parallel;
use pyo3::prelude::*;

use crate::error::raised;

/// How often the waiting thread lets Python handle signals.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(20);

/// The pool of the last call, since starting threads takes longer than solving a small chain.
/// It is locked only under the interpreter lock, so no fork finds it held.
static SPARE: Mutex<Option<Workers>> = Mutex::new(None);

/// A pool that one call has to itself.
pub struct Workers {
    pool: rayon::ThreadPool,
    threads: Option<usize>,
    process: u32,
}

/// Tells work that its caller has gone.
#[derive(Clone, Default)]
pub struct Interruption(Arc<AtomicBool>);

impl Interruption {
    pub fn observer(&self) -> impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + use<> {
        let is_interrupted = self.0.clone();
        move |_| if is_interrupted.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Workers {
    /// The spare pool if it fits, and otherwise a new one. `None` asks for all cores.
    pub fn new(py: Python<'_>, threads: Option<usize>) -> PyResult<Self> {
        let process = process::id();
        match swap_spare(py, None) {
            // Even dropping the parent's pool could wait on a lock that one of its threads held.
            Some(spare) if spare.process != process => mem::forget(spare),
            Some(spare) if spare.threads == threads || Some(spare.pool.current_num_threads()) == threads => {
                return Ok(spare);
            }
            _ => {}
        }
        let pool = parallel::pool(threads.unwrap_or(0)).map_err(raised)?;
        Ok(Self { pool, threads, process })
    }

    /// Runs work that reads the caller's arrays. It cannot be left behind, so it must be brief.
    pub fn run_borrowing<T: Send>(&self, py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
        py.detach(|| self.pool.install(work)).map_err(raised)
    }

    /// The same, and leaves the pool for the next call.
    pub fn run_once<T: Send>(self, py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
        let outcome = self.run_borrowing(py, work);
        swap_spare(py, Some(self));
        outcome
    }

    /// Runs `work` to its end, or until a signal handler raises.
    ///
    /// Then this returns at once, and leaves the work and its pool to end when the work next reports progress.
    pub fn run<T: Send + 'static>(
        self,
        py: Python<'_>,
        work: impl FnOnce(Interruption) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (interruption, (sender, mut receiver)) = (Interruption::default(), mpsc::channel());
        let is_interrupted = interruption.0.clone();
        // A panic that reached the pool would abort the interpreter.
        self.pool.spawn(move || drop(sender.send(panic::catch_unwind(AssertUnwindSafe(|| work(interruption))))));
        loop {
            let receiver = &mut receiver;
            if let Ok(outcome) = py.detach(move || receiver.recv_timeout(SIGNAL_INTERVAL)) {
                swap_spare(py, Some(self));
                return outcome.unwrap_or_else(|payload| panic::resume_unwind(payload)).map_err(raised);
            }
            py.check_signals().inspect_err(|_| is_interrupted.store(true, Ordering::Relaxed))?;
        }
    }
}

fn swap_spare(_attached: Python<'_>, workers: Option<Workers>) -> Option<Workers> {
    mem::replace(&mut SPARE.lock().unwrap_or_else(PoisonError::into_inner), workers)
}
