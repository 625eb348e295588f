//! Iterative refinement: true residuals outside, and corrections in the cheapest precision that works inside.

use mchain_core::{Generator, Progress, memory};

use super::convergence::{Convergence, Status};
use super::krylov::{self, Corrector, Norms, Weights};
use super::outcome::Stop;
use super::precond::{Kind, Problem};
use crate::bound::balance::{Iterate, Residual};
use crate::bound::scale::Scale;
use crate::operator::compensation;
use crate::operator::states::{greatest, greatest_ratios, tabulate, total};
use crate::tuning::{
    AIM, LEAST_BEFORE_REPLACEMENT, LEAST_COSINE, LEAST_STATES_FOR_SINGLE, MOST_KEPT_STATES, MOST_REBUILDS,
    MOST_ROUNDING, NEAR_ENOUGH, RANGE_OF_SINGLE, REBUILD_RANGE, REPLACEMENT_GAIN, REPLACEMENT_MARGIN, ROUNDING_MARGIN,
    Stagnation,
};

/// About the memory that iterations take beside the chain.
pub(super) struct Bytes {
    /// From the start. The largest chains are granted single precision only.
    pub(super) granted: f64,
    in_double: f64,
}

pub(super) fn bytes(generator: &Generator, is_multilevel: bool) -> Bytes {
    let (per_transition, per_state) = if is_multilevel { (14.0, 120.0) } else { (10.0, 100.0) };
    let in_double = per_transition * generator.transitions() as f64 + per_state * generator.states() as f64;
    Bytes { granted: in_double * if generator.states() > 10_000_000 { 0.6 } else { 1.0 }, in_double }
}

/// One linear solve.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    /// What it is for, as progress shows it.
    pub(super) stage: &'static str,
    /// The scale g of each state's residual. Empty if all are 1.
    pub(super) weights: &'a [Scale],
    /// `None` to solve Ax = 0. With a pin, g flows into every state and all of it out at the pin.
    pub(super) sink: Option<usize>,
    /// The greatest |rᵢ|/gᵢ that will do for a vector.
    pub(super) target: &'a (dyn Fn(&[f64]) -> f64 + Sync),
    /// The error of the distribution that the target stands for, where there is one.
    pub(super) error: Option<f64>,
    pub(super) stagnation: Stagnation,
    /// The digits that later solves will need, which count when the rate is judged.
    pub(super) digits_ahead: f64,
}

/// The iterations that have been done, and may be.
#[derive(Clone, Copy)]
pub(super) struct Count {
    pub(super) done: usize,
    pub(super) limit: usize,
}

/// How far one linear solve has come.
struct Record<'a> {
    task: &'a Task<'a>,
    weights: Weights<'a>,
    convergence: Convergence,
    count: &'a mut Count,
    /// The digits won by the runs so far.
    gained: f64,
    /// The runs in a row that have not halved the residual.
    failures: usize,
}

/// A preconditioner of one kind, built when it is first needed, and again when it no longer suits.
pub(super) struct Refiner<'a> {
    pub(super) kind: Kind,
    problem: Problem<'a>,
    corrector: Option<Box<dyn Corrector>>,
    /// Whether the corrector has the current task's weights.
    is_weighed: bool,
    is_single: bool,
    /// The ratio of the weights that the grids were built for.
    built_range: f64,
    /// The latest estimate of the distribution's error.
    pub(super) error: Option<f64>,
}

impl<'a> Refiner<'a> {
    pub(super) fn new(kind: Kind, problem: Problem<'a>) -> Self {
        let is_single = problem.chain.states() >= LEAST_STATES_FOR_SINGLE;
        Self { kind, problem, corrector: None, is_weighed: false, is_single, built_range: 1.0, error: None }
    }

    pub(super) fn first_guess(&mut self) -> Result<Vec<f64>, Stop> {
        let Problem { chain, pin, .. } = self.problem;
        Ok(self.corrector(&[])?.first_guess(chain.generator(), pin))
    }

    /// Drops compensated pivots, under which a tail does not converge.
    pub(super) fn turn_to_tail(&mut self) {
        let was_for_tail = std::mem::replace(&mut self.problem.is_for_tail, true);
        if !was_for_tail && matches!(self.kind, Kind::Ilu) && compensation(self.problem.chain.generator()) > 0.0 {
            self.corrector = None;
        }
    }

    fn corrector(&mut self, flux: &[Scale]) -> Result<&mut dyn Corrector, Stop> {
        let corrector = match self.corrector.take() {
            Some(corrector) => corrector,
            None => self.build(flux)?,
        };
        Ok(self.corrector.insert(corrector).as_mut())
    }

    fn build(&mut self, flux: &[Scale]) -> Result<Box<dyn Corrector>, Stop> {
        log::debug!("building {}, in {} precision", self.kind, if self.is_single { "single" } else { "double" });
        if !self.is_single {
            let Bytes { granted, in_double } = bytes(self.problem.chain.generator(), self.kind.is_multilevel());
            self.problem.budget.require(in_double - granted, || "going on in double precision".into())?;
        }
        let release = || (self.problem.chain.states() > MOST_KEPT_STATES).then(memory::release_freed);
        let flux = Some(flux).filter(|flux| !flux.is_empty());
        release();
        let corrector = match self.is_single {
            true => krylov::corrector::<f32>(&self.kind, self.problem, flux)?,
            false => krylov::corrector::<f64>(&self.kind, self.problem, flux)?,
        };
        release();
        self.is_weighed = false;
        Ok(corrector)
    }

    /// Corrects `vector` until it meets the target. Returns its residual, and that residual's greatest weighted entry.
    pub(super) fn refine(
        &mut self,
        vector: &mut Iterate,
        task: &Task,
        count: &mut Count,
    ) -> Result<(Residual, f64), Stop> {
        self.converge(vector, task, count, false)?.ok_or(Stop::TooSlow)
    }

    /// [`Refiner::refine`] without the last residual, for a vector that will be refined again.
    pub(super) fn approximate(&mut self, vector: &mut Iterate, task: &Task, count: &mut Count) -> Result<(), Stop> {
        self.converge(vector, task, count, true).map(drop)
    }

    fn converge(
        &mut self,
        vector: &mut Iterate,
        task: &Task,
        count: &mut Count,
        is_trusting: bool,
    ) -> Result<Option<(Residual, f64)>, Stop> {
        let generator = self.problem.chain.generator();
        let (states, values) = (generator.states(), task.weights);
        let drained = task.sink.map_or(0.0, |_| total(states, |state| values[state].get()));
        let source =
            |state: usize| task.sink.map_or(0.0, |pin| values[state].get() - if state == pin { drained } else { 0.0 });
        let window = if self.kind.is_multilevel() { 15 } else { 40 + states.isqrt() / 2 };
        let convergence = Convergence::new(task.stagnation, window);
        let mut record = Record { task, weights: Weights::new(values), convergence, count, gained: 0.0, failures: 0 };
        let (mut least_excess, mut promised) = (f64::INFINITY, f64::INFINITY);
        let mut poor_runs = 0;
        self.is_weighed = false;
        loop {
            let (residual, target) = (vector.balance(generator, source), (task.target)(&vector.high));
            let [size, rounding] = greatest_ratios(states, |state| {
                ([residual.bound(state), residual.error(state)], record.weights.of(state))
            });
            let (excess, iterations) = (size / target, record.convergence.iterations());
            log::debug!("{}: {iterations} iterations, residual {excess:.1e} times its target", task.stage);
            if excess <= 1.0 {
                return Ok(Some((residual, size)));
            }
            self.error = task.error.map(|error| error * excess).or(self.error);
            // One double is too few once the residual nears its own rounding, if the target is no higher.
            let needs_widening = |size: f64| rounding > 0.4 * target && size < 1e3 * rounding;
            if !vector.is_wide() && needs_widening(size) {
                vector.widen();
                continue;
            }
            if record.count.done >= record.count.limit {
                return Err(Stop::OutOfIterations);
            }
            if self.is_single && poor_runs >= 2 {
                (self.is_single, self.corrector) = (false, None);
            }
            record.failures = if excess < 0.5 * least_excess { 0 } else { record.failures + 1 };
            // Rounding shows as a true residual far above the one that the recurrence promised.
            if !excess.is_finite() || record.failures > 2 || (record.failures > 0 && size > 30.0 * promised) {
                self.strengthen(vector, task)?;
                (record.failures, least_excess) = (0, f64::INFINITY);
            }
            least_excess = least_excess.min(excess);

            let Run { first, last, status, goes_on } =
                self.run(residual, size, excess, 0.2 * rounding / size, &mut record)?;
            promised = size * last.greatest;
            if needs_widening(promised) {
                vector.widen();
            }
            let corrector = self.corrector(values)?;
            // A breakdown in the first iteration often means that half a step solved the system.
            if last.euclidean <= first.euclidean {
                vector.correct(|x| corrector.add_correction(generator, x));
                record.gained += (first.euclidean / last.euclidean).log10().min(16.0);
            }
            corrector.end(goes_on);
            if status == Status::Slow {
                let iterations = record.convergence.iterations();
                log::debug!("{}: too slow after {iterations} iterations", task.stage);
                return Err(Stop::TooSlow);
            }
            // Near enough is good enough: another run would cost more than the later solve loses.
            if is_trusting && !goes_on && promised <= NEAR_ENOUGH * target && last.rounding <= last.euclidean {
                log::debug!(
                    "{}: {} iterations, residual about {:.1e} times its target",
                    task.stage,
                    record.convergence.iterations(),
                    promised / target
                );
                return Ok(None);
            }
            poor_runs = if last.rounding > MOST_ROUNDING * first.euclidean { poor_runs + 1 } else { 0 };
        }
    }

    /// Iterates until the residual has fallen by `excess`, or to its own `noise` or the run's rounding, or falls too slowly.
    fn run(
        &mut self,
        residual: Residual,
        size: f64,
        excess: f64,
        noise: f64,
        record: &mut Record,
    ) -> Result<Run, Stop> {
        let Record { task, weights, convergence, count, gained, failures } = record;
        self.suit(weights);
        self.corrector(weights.values)?;
        let (watch, was_weighed) = (self.problem.watch, std::mem::replace(&mut self.is_weighed, true));
        let corrector = self.corrector(weights.values)?;
        if !was_weighed {
            corrector.weigh(weights);
        }
        let (reduction, needed) = ((AIM / excess).max(noise).min(0.3), *gained + excess.log10());
        // The limit on ω carries most runs over a plateau, and makes a few diverge.
        let least_cosine = if failures.is_multiple_of(2) { LEAST_COSINE } else { 0.0 };
        let first = corrector.start(residual, size, least_cosine);
        convergence.restart();
        let (mut last, mut status) = (first, Status::Converging);
        let is_done = |last: Norms| {
            last.greatest <= reduction * first.greatest.min(1.0) || last.euclidean <= ROUNDING_MARGIN * last.rounding
        };
        // Van der Vorst and Ye, SIAM Journal on Scientific Computing 22 (2000): a residual that is replaced by the true
        // one while it is still far above its rounding does not disturb the recurrence.
        let (earliest, goal) = (count.done + LEAST_BEFORE_REPLACEMENT, reduction * first.greatest.min(1.0));
        let is_due = |last: Norms, done: usize| {
            let is_out_of_reach = last.euclidean * goal / last.greatest < ROUNDING_MARGIN * last.rounding;
            let level = (REPLACEMENT_MARGIN * last.rounding).min(REPLACEMENT_GAIN * first.euclidean);
            done >= earliest && is_out_of_reach && last.euclidean <= level
        };
        while status == Status::Converging && !is_done(last) && !is_due(last, count.done) && count.done < count.limit {
            let left = excess * last.greatest;
            let (fraction, error) =
                ((1.0 - left.log10() / needed).clamp(0.0, 1.0), task.error.map(|error| error * left));
            watch.report(Progress::new(task.stage, count.done, Some(fraction), error).towards(task.error))?;
            count.done += 1;
            let norms = corrector.iterate();
            last = norms.unwrap_or(last);
            status =
                convergence.record(*gained + (first.euclidean / last.euclidean).log10(), needed + task.digits_ahead);
            log::trace!("iteration {}: {last:?}", count.done);
            if norms.is_none() && status == Status::Converging {
                status = Status::Stagnant;
            }
        }
        Ok(Run { first, last, status, goes_on: status == Status::Converging && !is_done(last) })
    }

    /// Drops a preconditioner whose precision lacks the range of the weights, or whose grids do not follow them.
    fn suit(&mut self, weights: &Weights) {
        if self.is_single && weights.range() > RANGE_OF_SINGLE {
            (self.is_single, self.corrector) = (false, None);
        }
        if self.kind.is_multilevel() && weights.range() > REBUILD_RANGE * self.built_range {
            self.corrector = None;
        }
        if self.corrector.is_none() {
            self.built_range = weights.range();
        }
    }

    /// The next remedy for stagnation: more digits in the corrections, then better grids, then more digits in the vector.
    fn strengthen(&mut self, vector: &mut Iterate, task: &Task) -> Result<(), Stop> {
        if !vector.high.iter().all(|entry| entry.is_finite()) {
            return Err(Stop::TooSlow);
        }
        if self.is_single {
            (self.is_single, self.corrector) = (false, None);
        } else if self.kind.is_multilevel() && self.problem.failed_hierarchies < MOST_REBUILDS {
            (self.problem.failed_hierarchies, self.corrector) = (self.problem.failed_hierarchies + 1, None);
            // A supersolution is no guess at the flux, but its envelope is.
            if task.sink.is_none() {
                let flux = |state: usize| vector.high[state].abs() * self.problem.chain.generator().exit_rates()[state];
                let floor = 1e-30 * greatest(vector.high.len(), flux);
                self.corrector(&tabulate(vector.high.len(), |state| Scale::near(flux(state) + floor)))?;
            }
        } else if !vector.is_wide() {
            vector.widen();
        } else {
            log::debug!("{}: {} has stagnated", task.stage, self.kind);
            return Err(Stop::TooSlow);
        }
        Ok(())
    }
}

/// How one run of the Krylov method began and ended.
struct Run {
    first: Norms,
    last: Norms,
    status: Status,
    /// Whether it stopped only to have its residual replaced.
    goes_on: bool,
}
