//! The corrector on the processor's threads: BiCGStab with one kind of preconditioner, in the cheapest precision that works.

use mchain_core::memory::{self, Budget};
use mchain_core::{Generator, parallel};

use super::convergence::{Convergence, Patience, Status};
use super::krylov::{self, KrylovSolver, Weights};
use super::precond::{Kind, Problem};
use super::run::Run;
use crate::driver::{Correction, Corrector, Ending, Entries, Iterate, Request, Scale, Stage, Stop, Tally, Task};
use crate::operator::{MOST_KEPT_STATES, MOST_SUBDOMAIN_STATES, compensation};

/// Below this many states the vectors fit in the cache, so single precision would gain nothing.
const LEAST_STATES_FOR_SINGLE: usize = 20_000;
/// The widest ratio of weights that leaves single precision room for corrections above and residuals below.
const RANGE_OF_SINGLE: f64 = 1e52;
/// A run is poor if its rounding is this share of its first residual.
const MOST_ROUNDING: f64 = 1e-2;
/// Single precision is given up after so many poor runs in a row, or after one multilevel run that stagnates.
const MOST_POOR_RUNS: usize = 2;
/// The multilevel iterations without a gain that count as stagnation. A correction of a slow mode first raises the
/// residual, by up to the ratio of the time scales, and about so many take that off again.
const MULTILEVEL_WINDOW: usize = 50;
/// The digits that the proof and the refinement add to the initial solve, for judging its rate.
const DIGITS_AFTER_INITIAL_SOLVE: f64 = 4.0;
/// The transitions of a state up to which its vectors take more memory than packing its row does.
const SHORT_ROW: f64 = 16.0;

/// About the memory that iterations take beside the chain.
pub(super) struct Bytes {
    /// From the start. The largest chains are granted single precision only.
    pub(super) granted: f64,
    in_double: f64,
}

impl Bytes {
    pub(super) fn of(generator: &Generator, is_multilevel: bool) -> Self {
        let (per_transition, per_state) = if is_multilevel { (14.0, 120.0) } else { (10.0, 100.0) };
        let (states, transitions) = (generator.states() as f64, generator.transitions() as f64);
        // The subdomains that are being packed are held twice. The bytes for each state cover that only if rows are short.
        let being_packed = states.min((2 * MOST_SUBDOMAIN_STATES * parallel::threads()) as f64);
        let per_open_transition = if is_multilevel { 34.0 } else { 14.0 };
        let packing = per_open_transition * (transitions / states - SHORT_ROW).max(0.0) * being_packed;
        let in_double = per_transition * transitions + per_state * states + packing;
        Self { granted: in_double * if generator.states() > 10_000_000 { 0.6 } else { 1.0 }, in_double }
    }

    /// Takes the `budget` that is left beside what was granted.
    fn require_double(&self, budget: Budget) -> mchain_core::Result<()> {
        budget.require(self.in_double - self.granted, || "going on in double precision".into())
    }
}

/// Its preconditioner is built when it is first needed, and again when it no longer suits.
pub(super) struct KrylovCorrector<'a> {
    pub(super) kind: Kind,
    patience: Patience,
    /// About the flux out of each state, for a multilevel preconditioner.
    pub(super) shape: Vec<Scale>,
    /// All that it has done, those of proofs too.
    pub(super) iterations: usize,
    problem: Problem<'a>,
    solver: Option<Box<dyn KrylovSolver>>,
    is_single: bool,
    /// Whether the solver has the current task's weights.
    has_weights: bool,
    convergence: Convergence,
    /// The runs in a row of this task that rounding has cut short.
    poor_runs: usize,
    last_run: Option<Run>,
}

impl<'a> KrylovCorrector<'a> {
    pub(super) fn new(kind: Kind, patience: Patience, problem: Problem<'a>) -> Self {
        Self {
            kind,
            patience,
            shape: Vec::new(),
            iterations: 0,
            problem,
            solver: None,
            is_single: problem.chain.states() >= LEAST_STATES_FOR_SINGLE,
            has_weights: false,
            convergence: Convergence::new(patience, 0, 0.0),
            poor_runs: 0,
            last_run: None,
        }
    }

    /// After the initial solve the residual can stand still while flow drains from afar, so its early rate says little.
    pub(super) fn lengthen_trial(&mut self, initial_iterations: usize) {
        self.patience.trial = self.patience.trial.saturating_mul(3).max(initial_iterations);
    }

    pub(super) fn set_shape(&mut self, flux: Vec<Scale>) {
        self.shape = flux;
        self.solver = None;
    }

    /// A rough multiple of π.
    pub(super) fn first_guess(&mut self) -> Result<Vec<f64>, Stop> {
        let Problem { chain, pin, .. } = self.problem;
        Ok(self.solver()?.first_guess(chain.generator(), pin))
    }

    fn solver(&mut self) -> Result<&mut dyn KrylovSolver, Stop> {
        let solver = match self.solver.take() {
            Some(solver) => solver,
            None => self.build()?,
        };
        Ok(self.solver.insert(solver).as_mut())
    }

    fn build(&mut self) -> Result<Box<dyn KrylovSolver>, Stop> {
        log::debug!("building {}, in {} precision", self.kind, if self.is_single { "single" } else { "double" });
        if !self.is_single {
            Bytes::of(self.problem.chain.generator(), self.kind.is_multilevel()).require_double(self.problem.budget)?;
        }
        let release = || (self.problem.chain.states() > MOST_KEPT_STATES).then(memory::release_freed);
        release();
        let solver = match self.is_single {
            true => krylov::solver::<f32>(&self.kind, self.problem, &self.shape)?,
            false => krylov::solver::<f64>(&self.kind, self.problem, &self.shape)?,
        };
        release();
        self.has_weights = false;
        Ok(solver)
    }

    /// Goes on in double precision if it is not in that already and `is_needed`. Returns whether it changed.
    pub(super) fn double_if(&mut self, is_needed: bool) -> bool {
        let changes = is_needed && self.is_single;
        if changes {
            self.is_single = false;
            self.solver = None;
        }
        changes
    }

    /// Builds a solver that suits these weights, unless the one at hand does, and gives them to it.
    fn adopt(&mut self, values: &[Scale]) -> Result<(), Stop> {
        let weights = Weights::new(values);
        self.double_if(weights.range() > RANGE_OF_SINGLE);
        self.solver()?.set_weights(&weights);
        self.has_weights = true;
        Ok(())
    }
}

impl Corrector for KrylovCorrector<'_> {
    fn begin(&mut self, task: &Task) {
        let generator = self.problem.chain.generator();
        // A tail does not converge under compensated pivots.
        if task.stage == Stage::Tail && !self.problem.is_for_tail {
            self.problem.is_for_tail = true;
            if matches!(self.kind, Kind::Ilu) && compensation(generator) > Some(0.0) {
                self.solver = None;
            }
        }
        if task.stage == Stage::Tail && self.kind.is_multilevel() {
            self.set_shape(task.weights.to_vec());
        }
        let window = if self.kind.is_multilevel() { MULTILEVEL_WINDOW } else { 40 + generator.states().isqrt() / 2 };
        let digits_ahead = if task.stage == Stage::Initial { DIGITS_AFTER_INITIAL_SOLVE } else { 0.0 };
        let limit = self.patience.limit.saturating_sub(self.iterations);
        self.convergence = Convergence::new(Patience { limit, ..self.patience }, window, digits_ahead);
        self.has_weights = false;
        self.poor_runs = 0;
    }

    fn load(&mut self, task: &Task, residual: Entries, size: f64) -> Result<(), Stop> {
        self.double_if(self.poor_runs >= MOST_POOR_RUNS);
        if self.solver.is_none() || !self.has_weights {
            self.adopt(task.weights)?;
        }
        self.solver()?.load(residual, size);
        Ok(())
    }

    fn solve(&mut self, task: &Task, request: Request, tally: &mut Tally) -> Result<Correction, Stop> {
        let solver = self.solver.as_deref_mut().ok_or(Stop::Stalled)?;
        let before = tally.iterations;
        let run = Run::of(solver, task, request, &mut self.convergence, tally, self.problem.monitor)?;
        self.iterations += tally.iterations - before;
        let Run { first, last, .. } = *self.last_run.insert(run);
        self.poor_runs = if last.rounding > MOST_ROUNDING * first.euclidean { self.poor_runs + 1 } else { 0 };
        if self.kind.is_multilevel() && run.status == Status::Stagnant {
            self.poor_runs = MOST_POOR_RUNS;
        }
        let ending = match run.status {
            Status::Slow => Ending::TooSlow,
            _ if run.is_paused || last.rounding > last.euclidean => Ending::Uncertain,
            _ => Ending::Complete,
        };
        Ok(Correction { remainder: last.greatest, ending })
    }

    fn add_to(&mut self, _: &Task, x: &mut Iterate) {
        let (Some(solver), Some(run)) = (&mut self.solver, self.last_run.take()) else { return };
        if run.has_gained() {
            x.correct(|x| solver.add_correction(self.problem.chain.generator(), x));
        }
        solver.end(run.is_paused);
    }

    fn strengthen(&mut self, _: &Task, x: &Iterate) -> Result<bool, Stop> {
        if !x.high.iter().all(|entry| entry.is_finite()) {
            return Err(Stop::Stalled);
        }
        Ok(self.double_if(true))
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
