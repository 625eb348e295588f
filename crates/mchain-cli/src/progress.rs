//! The progress bar, the log, Ctrl-C, and the time limit's last resort.

use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::{LazyLock, mpsc};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use mchain::{Cause, Progress};
use mchain_core::parallel::phases;
use mchain_front::output;

const STEPS: u64 = 1000;
/// Work that ends sooner shows no bar.
const SHOWN_AFTER: Duration = Duration::from_millis(300);
/// How long past the time limit a step that cannot be interrupted may run.
const GRACE: Duration = Duration::from_millis(700);

static BAR: LazyLock<ProgressBar> = LazyLock::new(|| {
    let style = ProgressStyle::with_template("{prefix:>12} [{bar:30}] {elapsed:>3} {wide_msg}");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
    ProgressBar::with_draw_target(Some(STEPS), ProgressDrawTarget::stderr()).with_style(style)
});

/// An observer that draws a bar, if standard error is a terminal.
pub fn observer() -> impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static {
    let (start, is_terminal) = (Instant::now(), std::io::stderr().is_terminal());
    move |progress| {
        if is_terminal && log::max_level() == log::LevelFilter::Off && start.elapsed() > SHOWN_AFTER {
            let iterations = (progress.iterations > 0).then(|| format!("{} done", progress.iterations));
            let error = progress.error.map(|error| match progress.target {
                Some(target) => format!("error near {error:.0e}, target {target:.0e}"),
                None => format!("error near {error:.0e}"),
            });
            BAR.set_prefix(progress.stage);
            BAR.set_position((progress.fraction.unwrap_or(0.0) * STEPS as f64) as u64);
            BAR.set_message(iterations.into_iter().chain(error).collect::<Vec<_>>().join(", "));
        }
        ControlFlow::Continue(())
    }
}

/// Writes the libraries' log to standard error, each line with the seconds since the start.
struct Log(LazyLock<Instant>);

impl log::Log for Log {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("mchain")
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            // A log that cannot be written is no reason to stop.
            let _ = writeln!(std::io::stderr(), "{:8.3} s  {}", self.0.elapsed().as_secs_f64(), record.args());
        }
    }

    fn flush(&self) {}
}

/// Turns the log on, in place of the bar, for each `--verbose`.
pub fn log_decisions(verbosity: u8) {
    static LOG: Log = Log(LazyLock::new(Instant::now));
    if verbosity > 0 && log::set_logger(&LOG).is_ok() {
        LazyLock::force(&LOG.0);
        phases::start("reading");
        log::set_max_level(if verbosity == 1 { log::LevelFilter::Debug } else { log::LevelFilter::Trace });
    }
}

/// Ends the log with the time of each phase.
pub fn log_phases() {
    let totals = phases::totals();
    let whole: f64 = totals.iter().map(|(_, time)| time.as_secs_f64()).sum();
    for (phase, time) in totals {
        let seconds = time.as_secs_f64();
        log::debug!("phase {phase:<20} {seconds:8.3} s {:3.0}%", 100.0 * seconds / whole);
    }
}

/// Runs `work`, then clears the bar. If `work` overruns `limit` without noticing, the process ends with exit 3.
pub fn supervise<T>(limit: Option<Duration>, json: bool, work: impl FnOnce() -> T) -> T {
    let (finished, waiting) = mpsc::channel::<()>();
    if let Some(limit) = limit {
        std::thread::spawn(move || {
            if waiting.recv_timeout(limit + GRACE) == Err(mpsc::RecvTimeoutError::Timeout) {
                let message = format!("the time limit of {} s ran out before there was a result", limit.as_secs_f64());
                clean_up();
                std::process::exit(output::finish(Err(Cause::TimeLimit.error(message)), json).into());
            }
        });
    }
    let outcome = work();
    drop(finished);
    phases::switch("reporting");
    clear_bar();
    outcome
}

/// Leaves no bar on the screen and no half-written file, when a run is ended at once.
pub fn clean_up() {
    clear_bar();
    mchain_io::discard_unfinished_files();
}

fn clear_bar() {
    if std::io::stderr().is_terminal() {
        BAR.finish_and_clear();
    }
}
