//! One run of the Krylov method, from one true residual to the next.

use mchain_core::Monitor;

use super::{Count, Task};
use crate::iterative::convergence::{Convergence, Status};
use crate::iterative::krylov::ROUNDING_MARGIN;
use crate::iterative::krylov::{Corrector, Norms};
use crate::iterative::outcome::Stop;

/// The least cosine that BiCGStab's ω is computed from. Sleijpen and van der Vorst's 0.7 takes a twentieth more iterations.
const LEAST_COSINE: f64 = 0.4;
/// A run aims at this share of its target, since its own residual is not quite the true one.
const AIM: f64 = 0.6;
/// A residual is replaced this far above the level of its rounding. Any later, the search direction is spoiled.
const REPLACEMENT_MARGIN: f64 = 500.0;
/// It must first have fallen to this share, or an ill-conditioned chain would have it replaced at every step.
const REPLACEMENT_GAIN: f64 = 0.01;
/// A replacement costs four iterations, and a restart loses less than that after fewer than these.
const LEAST_BEFORE_REPLACEMENT: usize = 10;

/// How far one linear solve has come.
pub(super) struct Record<'a> {
    pub(super) task: &'a Task<'a>,
    pub(super) convergence: Convergence,
    pub(super) count: &'a mut Count,
    /// The digits won by the runs so far.
    pub(super) gained: f64,
    /// The runs in a row that have not halved the residual.
    pub(super) failures: usize,
}

/// How a run began and ended.
pub(super) struct Run {
    pub(super) first: Norms,
    pub(super) last: Norms,
    pub(super) status: Status,
    /// Whether it stopped only to have its residual replaced.
    pub(super) goes_on: bool,
}

impl Record<'_> {
    /// Iterates until the loaded residual has fallen by its `excess` over the target, to the share `noise` that is its
    /// own rounding or to the run's rounding, or until it falls too slowly.
    pub(super) fn run(
        &mut self,
        corrector: &mut dyn Corrector,
        excess: f64,
        noise: f64,
        monitor: &Monitor,
    ) -> Result<Run, Stop> {
        let Self { task, convergence, count, gained, failures } = self;
        // The limit on ω carries most runs over a plateau, and makes a few diverge.
        let least_cosine = if failures.is_multiple_of(2) { LEAST_COSINE } else { 0.0 };
        let first = corrector.start(least_cosine);
        convergence.restart();
        let (goal, needed) = ((AIM / excess).max(noise).min(0.3) * first.greatest.min(1.0), *gained + excess.log10());
        let earliest = count.done + LEAST_BEFORE_REPLACEMENT;
        let (mut last, mut status) = (first, Status::Converging);
        let mut is_done = last.euclidean <= ROUNDING_MARGIN * last.rounding;
        while status == Status::Converging && !is_done && count.done < count.limit {
            if count.done >= earliest && is_due_for_replacement(first, last, goal) {
                break;
            }
            let left = excess * last.greatest;
            let (fraction, error) =
                ((1.0 - left.log10() / needed).clamp(0.0, 1.0), task.error.map(|error| error * left));
            monitor.report_error(task.stage, count.done, Some(fraction), error, task.error)?;
            count.done += 1;
            let norms = corrector.iterate();
            last = norms.unwrap_or(last);
            status =
                convergence.record(*gained + (first.euclidean / last.euclidean).log10(), needed + task.digits_ahead);
            log::trace!("iteration {}: {last:?}", count.done);
            is_done = last.greatest <= goal || last.euclidean <= ROUNDING_MARGIN * last.rounding;
            if norms.is_none() && status == Status::Converging {
                status = Status::Stagnant;
            }
        }
        Ok(Run { first, last, status, goes_on: status == Status::Converging && !is_done })
    }
}

/// A residual that is replaced by the true one while it is still far above its rounding does not disturb the recurrence.
///
/// Van der Vorst and Ye, SIAM Journal on Scientific Computing 22 (2000).
fn is_due_for_replacement(first: Norms, last: Norms, goal: f64) -> bool {
    let is_out_of_reach = last.euclidean * goal / last.greatest < ROUNDING_MARGIN * last.rounding;
    is_out_of_reach && last.euclidean <= (REPLACEMENT_MARGIN * last.rounding).min(REPLACEMENT_GAIN * first.euclidean)
}
