//! Iterative refinement of one linear system: true residuals outside, and rough corrections inside.

use mchain_core::memory;

use super::corrector::{Corrector, Ending, Request};
use super::equations::{Equations, Source};
use super::task::{Stage, Standing, Stop, Tally, Task};
use crate::bound::iterate::Iterate;
use crate::bound::residual::{Residual, Size};

/// The share of its weights by which Aw may miss them. A looser w is found sooner, and loosens the bound a little.
const SUPERSOLUTION_SLACK: f64 = 0.7;
/// A proof may take this many iterations, however few the solve itself is allowed.
pub(crate) const LEAST_PROOF_ITERATIONS: usize = 2000;
/// More corrections in a row than this that do not halve the residual call for a remedy.
const MOST_FAILURES: usize = 2;
/// A true residual this many times the one that was promised shows rounding in the corrector, and calls for one at once.
const BROKEN_PROMISE: f64 = 30.0;
/// One double an entry is too few if the residual's rounding is this share of the target,
const ROUNDING_SHARE_OF_TARGET: f64 = 0.4;
/// from when the residual is within this factor of that rounding.
const NEAR_ROUNDING: f64 = 1e3;

/// What a true residual calls for.
#[derive(Debug, PartialEq)]
enum Step {
    Finish,
    /// Keep the vector in two doubles an entry, and take its residual again.
    Widen,
    Correct,
    /// Apply a remedy for stagnation, and then correct.
    Strengthen,
}

/// What the corrections of one task have done.
struct History {
    /// The least excess since the last remedy.
    least_excess: f64,
    /// The size of residual that the last correction should have left.
    promised: f64,
    failures: usize,
}

impl History {
    fn new() -> Self {
        Self { least_excess: f64::INFINITY, promised: f64::INFINITY, failures: 0 }
    }

    fn step(&mut self, size: Size, target: f64, slack: f64, is_wide: bool) -> Step {
        let excess = size.greatest / target;
        if excess <= slack {
            return Step::Finish;
        }
        if !is_wide && needs_two_doubles(size.greatest, size.rounding, target) {
            return Step::Widen;
        }
        self.failures = if excess < 0.5 * self.least_excess { 0 } else { self.failures + 1 };
        let is_promise_broken = self.failures > 0 && size.greatest > BROKEN_PROMISE * self.promised;
        if !excess.is_finite() || self.failures > MOST_FAILURES || is_promise_broken {
            self.failures = 0;
            self.least_excess = excess;
            return Step::Strengthen;
        }
        self.least_excess = self.least_excess.min(excess);
        Step::Correct
    }
}

fn needs_two_doubles(size: f64, rounding: f64, target: f64) -> bool {
    rounding > ROUNDING_SHARE_OF_TARGET * target && size < NEAR_ROUNDING * rounding
}

/// Corrects `x` until it meets the task's target. Returns its residual, which a task with slack may end without.
pub(super) fn converge(
    equations: &impl Equations,
    corrector: &mut dyn Corrector,
    task: &Task,
    x: &mut Iterate,
    tally: &mut Tally,
) -> Result<Option<Residual>, Stop> {
    let (stage, start) = (task.stage.name(), tally.iterations);
    let mut history = History::new();
    corrector.begin(task);
    loop {
        let residual = equations.residual(x, task.source);
        let size = residual.entries().size(task.weights, equations.sums());
        let iterations = tally.iterations - start;
        let target = (task.target)(Standing { vector: &x.high, peak: size.greatest / size.norm });
        let excess = size.greatest / target;
        log::debug!("{stage}: {iterations} iterations, residual {excess:.1e} times its target");

        // A rank with no states cannot tell by itself.
        let is_wide = equations.sums().greatest(x.is_wide().into()) > 0.0;
        let step = history.step(size, target, task.slack.unwrap_or(1.0), is_wide);
        if step != Step::Finish
            && let Some(error) = task.error
        {
            tally.error = Some(error * excess);
        }
        match step {
            Step::Finish => return Ok(Some(residual)),
            Step::Widen => {
                x.widen();
                continue;
            }
            _ if tally.left() == 0 => return Err(Stop::OutOfIterations),
            Step::Strengthen => strengthen(corrector, task, x)?,
            Step::Correct => {}
        }

        corrector.load(task, residual.entries(), size.greatest)?;
        equations.recycle(residual);
        let noise = size.rounding / size.greatest;
        let request = Request { excess, noise, failures: history.failures };
        let correction = corrector.solve(task, request, tally)?;
        history.promised = size.greatest * correction.remainder;
        if needs_two_doubles(history.promised, size.rounding, target) {
            x.widen();
        }
        corrector.add_to(task, x);

        let iterations = tally.iterations - start;
        match correction.ending {
            Ending::TooSlow => {
                log::debug!("{stage}: too slow after {iterations} iterations");
                return Err(Stop::Stalled);
            }
            Ending::Complete if task.slack.is_some_and(|slack| history.promised <= slack * target) => {
                let excess = history.promised / target;
                log::debug!("{stage}: {iterations} iterations, residual about {excess:.1e} times its target");
                return Ok(None);
            }
            Ending::Complete | Ending::Uncertain => {}
        }
    }
}

/// The corrector's own remedies come first, and more digits in the vector last.
fn strengthen(corrector: &mut dyn Corrector, task: &Task, x: &mut Iterate) -> Result<(), Stop> {
    if corrector.strengthen(task, x)? {
        return Ok(());
    }
    if x.is_wide() {
        log::debug!("{}: the corrections have stagnated", task.stage.name());
        return Err(Stop::Stalled);
    }
    x.widen();
    Ok(())
}

/// A vector w for which Aw is near the `source`, and the residual that shows how near.
///
/// Its iterations count apart from the solution's, under a `limit` of their own.
pub fn solve_for_supersolution(
    equations: &impl Equations,
    corrector: &mut dyn Corrector,
    source: Source,
    limit: usize,
) -> Result<(Vec<f64>, Residual), Stop> {
    let task =
        Task { source: Some(source), ..Task::new(Stage::Supersolution, source.inflows, &|_| SUPERSOLUTION_SLACK) };
    let mut w = Iterate::from(memory::zeros(source.inflows.len()));
    match converge(equations, corrector, &task, &mut w, &mut Tally::new(limit.max(LEAST_PROOF_ITERATIONS))) {
        Ok(Some(residual)) => Ok((w.high, residual)),
        Ok(None) | Err(Stop::OutOfIterations) => Err(Stop::Stalled),
        Err(stop) => Err(stop),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The steps after residuals of these sizes, whose rounding is 1e-10.
    fn steps<const COUNT: usize>(target: f64, sizes: [f64; COUNT]) -> [Step; COUNT] {
        let mut history = History::new();
        sizes.map(|greatest| history.step(Size { greatest, rounding: 1e-10, norm: 1.0 }, target, 1.0, false))
    }

    #[test]
    fn three_corrections_that_gain_little_call_for_a_remedy() {
        use Step::{Correct, Finish, Strengthen};
        assert_eq!(steps(1e-6, [1.0, 0.9, 0.8, 0.7, 1e-7]), [Correct, Correct, Correct, Strengthen, Finish]);
        assert_eq!(steps(1e-6, [1.0, 0.9, 0.8, 0.1, f64::INFINITY]), [Correct, Correct, Correct, Correct, Strengthen]);
    }

    #[test]
    fn a_vector_is_widened_only_where_its_rounding_is_in_the_way() {
        assert_eq!(steps(1e-12, [1e-3, 1e-8]), [Step::Correct, Step::Widen]);
        assert_eq!(steps(1e-9, [1e-3, 1e-8]), [Step::Correct, Step::Correct]);
    }
}
