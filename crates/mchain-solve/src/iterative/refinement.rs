//! Iterative refinement: true residuals outside, and corrections in the cheapest precision that works inside.

mod run;

use mchain_core::Generator;
use mchain_core::memory::{self, Budget};
use mchain_core::parallel::{self, tabulate};

use super::convergence::{Convergence, Status};
use super::krylov::{self, Corrector, Weights};
use super::outcome::Stop;
use super::precond::{Kind, Problem};
use crate::bound::iterate::Iterate;
use crate::bound::residual::{Residual, Size};
use crate::bound::scale::Scale;
use crate::iterative::Stagnation;
use crate::operator::MOST_KEPT_STATES;
use crate::operator::STATES_PER_TILE;
use crate::operator::compensation;
use crate::operator::states::{greatest, total};
use run::{Record, Run};

/// Single precision is given up when rounding is this share of the first residual, in two runs in a row.
const MOST_ROUNDING: f64 = 1e-2;
/// Below this many states the vectors fit in the cache, so single precision would gain nothing.
const LEAST_STATES_FOR_SINGLE: usize = 20_000;
/// The widest ratio of weights that leaves single precision room for corrections above and residuals below.
const RANGE_OF_SINGLE: f64 = 1e52;
/// The grids are rebuilt when the range of the weights has grown by this factor.
const REBUILD_RANGE: f64 = 1e8;
/// How often the grids are rebuilt around a better guess before the method gives up.
const MOST_REBUILDS: usize = 4;

/// The transitions of a state up to which its vectors take more memory than packing its row does.
const SHORT_ROW: f64 = 16.0;

/// About the memory that iterations take beside the chain.
pub(super) struct Bytes {
    /// From the start. The largest chains are granted single precision only.
    pub(super) granted: f64,
    in_double: f64,
}

impl Bytes {
    /// Takes the `budget` that is left beside what was granted.
    fn require_double(&self, budget: Budget) -> mchain_core::Result<()> {
        budget.require(self.in_double - self.granted, || "going on in double precision".into())
    }
}

pub(super) fn bytes(generator: &Generator, is_multilevel: bool) -> Bytes {
    let (per_transition, per_state) = if is_multilevel { (14.0, 120.0) } else { (10.0, 100.0) };
    let (states, transitions) = (generator.states() as f64, generator.transitions() as f64);
    // The tiles that are being packed are held twice. The bytes for each state cover that only if rows are short.
    let in_open_tiles = states.min((2 * STATES_PER_TILE * parallel::threads()) as f64);
    let per_open_transition = if is_multilevel { 34.0 } else { 14.0 };
    let packing = per_open_transition * (transitions / states - SHORT_ROW).max(0.0) * in_open_tiles;
    let in_double = per_transition * transitions + per_state * states + packing;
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
    /// The greatest |rᵢ|/gᵢ that will do.
    pub(super) target: &'a (dyn Fn(Standing) -> f64 + Sync),
    /// The error of the distribution that the target stands for, where there is one.
    pub(super) error: Option<f64>,
    pub(super) stagnation: Stagnation,
    /// The digits that later solves will need, which count when the rate is judged.
    pub(super) digits_ahead: f64,
}

/// Where a solve stands.
pub(super) struct Standing<'a> {
    pub(super) vector: &'a [f64],
    /// Its residual's greatest entry, over that residual's 1-norm.
    pub(super) peak: f64,
    /// The iterations that each digit has taken. NaN at first.
    pub(super) pace: f64,
}

/// The iterations that have been done, and may be.
#[derive(Clone, Copy)]
pub(super) struct Count {
    pub(super) done: usize,
    pub(super) limit: usize,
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
    spent: Option<Residual>,
    /// The latest estimate of the distribution's error.
    pub(super) error: Option<f64>,
}

impl<'a> Refiner<'a> {
    pub(super) fn new(kind: Kind, problem: Problem<'a>) -> Self {
        let is_single = problem.chain.states() >= LEAST_STATES_FOR_SINGLE;
        Self {
            kind,
            problem,
            corrector: None,
            is_weighed: false,
            is_single,
            built_range: 1.0,
            spent: None,
            error: None,
        }
    }

    pub(super) fn first_guess(&mut self) -> Result<Vec<f64>, Stop> {
        let Problem { chain, pin, .. } = self.problem;
        Ok(self.corrector(&[])?.first_guess(chain.generator(), pin))
    }

    /// Drops compensated pivots, under which a tail does not converge.
    pub(super) fn turn_to_tail(&mut self) {
        let was_for_tail = std::mem::replace(&mut self.problem.is_for_tail, true);
        if !was_for_tail && matches!(self.kind, Kind::Ilu) && compensation(self.problem.chain.generator()) > Some(0.0) {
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
            bytes(self.problem.chain.generator(), self.kind.is_multilevel()).require_double(self.problem.budget)?;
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

    /// Corrects `vector` until it meets the target. Returns its residual.
    pub(super) fn refine(&mut self, vector: &mut Iterate, task: &Task, count: &mut Count) -> Result<Residual, Stop> {
        self.converge(vector, task, count, None)?.ok_or(Stop::TooSlow)
    }

    /// [`Refiner::refine`] that may miss the target by a factor of `slack`. It may end without a last residual.
    pub(super) fn approximate(
        &mut self,
        vector: &mut Iterate,
        task: &Task,
        count: &mut Count,
        slack: f64,
    ) -> Result<Option<Residual>, Stop> {
        self.converge(vector, task, count, Some(slack))
    }

    /// The residual of `vector`, in the memory of the last one.
    pub(super) fn balance(&mut self, vector: &Iterate, source: impl Fn(usize) -> f64 + Sync + Copy) -> Residual {
        vector.balance_over(self.spent.take(), self.problem.chain.generator(), source)
    }

    /// Keeps a residual's memory for the next, unless the chain is large.
    pub(super) fn recycle(&mut self, residual: Residual) {
        self.spent = (residual.entries().states() <= MOST_KEPT_STATES).then_some(residual);
    }

    fn converge(
        &mut self,
        vector: &mut Iterate,
        task: &Task,
        count: &mut Count,
        slack: Option<f64>,
    ) -> Result<Option<Residual>, Stop> {
        let generator = self.problem.chain.generator();
        let (states, values) = (generator.states(), task.weights);
        let drained = task.sink.map_or(0.0, |_| total(states, move |state| values[state].get()));
        let window = if self.kind.is_multilevel() { 15 } else { 40 + states.isqrt() / 2 };
        let convergence = Convergence::new(task.stagnation, window);
        let weights = Weights::new(values);
        let mut record = Record { task, convergence, count, gained: 0.0, failures: 0 };
        let (mut least_excess, mut promised) = (f64::INFINITY, f64::INFINITY);
        let mut poor_runs = 0;
        self.is_weighed = false;
        loop {
            let residual = match task.sink {
                Some(pin) => {
                    self.balance(vector, move |state| values[state].get() - if state == pin { drained } else { 0.0 })
                }
                None => self.balance(vector, |_| 0.0),
            };
            let Size { greatest: size, rounding, norm } = match values {
                [] => residual.entries().size(|_| 1.0),
                _ => residual.entries().size(move |state| values[state].get()),
            };
            let iterations = record.convergence.iterations();
            let pace = iterations as f64 / record.gained;
            let target = (task.target)(Standing { vector: &vector.high, peak: size / norm, pace });
            let excess = size / target;
            log::debug!("{}: {iterations} iterations, residual {excess:.1e} times its target", task.stage);
            if excess <= slack.unwrap_or(1.0) {
                return Ok(Some(residual));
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

            self.weighed(&weights)?.load(residual.entries(), size);
            self.recycle(residual);
            let (noise, monitor) = (0.2 * rounding / size, self.problem.monitor);
            let Run { first, last, status, goes_on } = record.run(self.corrector(values)?, excess, noise, monitor)?;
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
            if slack.is_some_and(|slack| promised <= slack * target) && !goes_on && last.rounding <= last.euclidean {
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

    /// A corrector that suits the `weights`, and has them.
    fn weighed(&mut self, weights: &Weights) -> Result<&mut dyn Corrector, Stop> {
        self.suit(weights);
        self.corrector(weights.values)?;
        let was_weighed = std::mem::replace(&mut self.is_weighed, true);
        let corrector = self.corrector(weights.values)?;
        if !was_weighed {
            corrector.weigh(weights);
        }
        Ok(corrector)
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

#[cfg(test)]
mod tests {
    use mchain_core::Error;

    use super::*;

    #[test]
    fn double_precision_is_refused_where_only_single_was_granted() {
        let (bytes, budget) = (Bytes { granted: 6e9, in_double: 1e10 }, |bytes| Budget::new(Some(bytes)));
        assert!(matches!(bytes.require_double(budget(1 << 20)), Err(Error::TooLarge(_))));
        assert!(Bytes { granted: 1e10, ..bytes }.require_double(budget(0)).is_ok());
    }
}
