//! One run of the Krylov method, from one true residual to the next.

use mchain_core::Monitor;

use super::convergence::{Convergence, Status};
use super::krylov::{KrylovSolver, Norms, ROUNDING_MARGIN};
use crate::driver::{Request, Stop, Tally, Task};

/// When a run ends, and how it steps.
#[derive(Clone, Copy, Debug)]
pub(super) struct Params {
    /// The least cosine that BiCGStab's ω is computed from. Sleijpen and van der Vorst's 0.7 takes a twentieth more iterations.
    pub(super) least_cosine: f64,
    /// A run aims at this share of its target, since its own residual is not quite the true one.
    pub(super) aim: f64,
    /// A residual is replaced this far above the level of its rounding. Any later, the search direction is spoiled.
    pub(super) replacement_margin: f64,
    /// It must first have fallen to this share, or an ill-conditioned chain would have it replaced again and again.
    pub(super) replacement_gain: f64,
    /// A replacement costs four iterations, and a restart loses less than that after fewer than these.
    pub(super) least_before_replacement: usize,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            least_cosine: 0.4,
            aim: 0.6,
            replacement_margin: 500.0,
            replacement_gain: 0.01,
            least_before_replacement: 10,
        }
    }
}

/// How a run began and ended.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) first: Norms,
    pub(super) last: Norms,
    pub(super) status: Status,
    /// Whether it stopped only to have its residual replaced, so that the next run keeps its search direction.
    pub(super) is_paused: bool,
}

impl Run {
    /// Iterates until the loaded residual has fallen to its target or to rounding, or until it falls too slowly.
    pub(super) fn of(
        solver: &mut dyn KrylovSolver,
        task: &Task,
        Request { excess, noise, failures }: Request,
        convergence: &mut Convergence,
        tally: &mut Tally,
        monitor: &Monitor,
        params: Params,
    ) -> Result<Self, Stop> {
        // The limit on ω carries most runs over a plateau, and makes a few diverge.
        let first = solver.start(if failures.is_multiple_of(2) { params.least_cosine } else { 0.0 });
        convergence.restart();
        let goal = (params.aim / excess).max(0.2 * noise).min(0.3) * first.greatest.min(1.0);
        let digits = convergence.digits;
        let digits_needed = digits + excess.log10();
        let earliest_replacement = tally.iterations + params.least_before_replacement;
        let mut last = first;
        let mut status = Status::Converging;
        let mut is_done = is_near_rounding(last);
        while status == Status::Converging && !is_done && tally.left() > 0 {
            if tally.iterations >= earliest_replacement && is_due_for_replacement(first, last, goal, params) {
                break;
            }
            let left = excess * last.greatest;
            let fraction = (1.0 - left.log10() / digits_needed).clamp(0.0, 1.0);
            let error = task.error.map(|error| error * left);
            monitor.report_error(task.stage.name(), tally.iterations, Some(fraction), error, task.error)?;
            tally.iterations += 1;
            let norms = solver.iterate();
            last = norms.unwrap_or(last);
            status = convergence.record(digits + (first.euclidean / last.euclidean).log10(), digits_needed);
            log::trace!("iteration {}: {last:?}", tally.iterations);
            is_done = last.greatest <= goal || is_near_rounding(last);
            if norms.is_none() && status == Status::Converging {
                status = Status::Stagnant;
            }
        }
        let run = Self { first, last, status, is_paused: status == Status::Converging && !is_done };
        if run.has_gained() {
            convergence.digits += (first.euclidean / last.euclidean).log10().min(16.0);
        }
        Ok(run)
    }

    /// A run that broke down in its first iteration counts too, since half a step has then often solved the system.
    pub(super) fn has_gained(self) -> bool {
        self.last.euclidean <= self.first.euclidean
    }
}

fn is_near_rounding(norms: Norms) -> bool {
    norms.euclidean <= ROUNDING_MARGIN * norms.rounding
}

/// A residual that is replaced by the true one while it is still far above its rounding does not disturb the recurrence.
///
/// Van der Vorst and Ye, SIAM Journal on Scientific Computing 22 (2000).
fn is_due_for_replacement(first: Norms, last: Norms, goal: f64, params: Params) -> bool {
    let is_out_of_reach = last.euclidean * goal / last.greatest < ROUNDING_MARGIN * last.rounding;
    let due = (params.replacement_margin * last.rounding).min(params.replacement_gain * first.euclidean);
    is_out_of_reach && last.euclidean <= due
}
