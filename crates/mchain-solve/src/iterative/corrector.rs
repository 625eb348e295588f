//! The corrector of one process: BiCGStab with one kind of preconditioner, in the cheapest precision that works.
//!
//! A GPU has only single precision, so the processor goes on from where that cannot.

use mchain_core::memory::{self, Budget};
use mchain_core::{Generator, parallel};

use super::convergence::{Convergence, Patience, Status};
use super::krylov::{self, KrylovSolver, Weights};
use super::precond::{Kind, Problem};
use super::run::{self, Run};
use crate::device::Accelerator;
use crate::driver::{Correction, Corrector, Ending, Entries, Iterate, Request, Scale, Stage, Stop, Tally, Task};
use crate::operator::{MOST_KEPT_STATES, MOST_SUBDOMAIN_STATES};

/// The constants by which the precision is chosen and a run is judged.
#[derive(Clone, Copy, Debug)]
pub(super) struct Params {
    /// Below this many states the vectors fit in the cache, so single precision would gain the processor nothing.
    least_states_for_single: usize,
    /// The widest ratio of weights that leaves single precision room for corrections above and residuals below.
    range_of_single: f64,
    /// A run is poor if its rounding is this share of its first residual.
    most_rounding: f64,
    /// The factor on ILU's allowance of iterations on a GPU with its own memory. By the bytes that they move, those cost
    /// far less there, while the levels that would replace them are still found by the processor.
    ilu_allowance_on_card: f64,
    /// Single precision is given up after so many poor runs in a row, or after one multilevel run that stagnates.
    most_poor_runs: usize,
    /// The multilevel iterations without a gain that count as stagnation. A correction of a slow mode first raises the
    /// residual, by up to the ratio of the time scales, and about so many take that off again.
    multilevel_window: usize,
    /// The digits that the proof and the refinement add to the initial solve, for judging its rate.
    digits_after_initial_solve: f64,
    pub(super) run: run::Params,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            least_states_for_single: 20_000,
            range_of_single: 1e52,
            most_rounding: 1e-2,
            ilu_allowance_on_card: 4.0,
            most_poor_runs: 2,
            multilevel_window: 50,
            digits_after_initial_solve: 4.0,
            run: run::Params::default(),
        }
    }
}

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
        let beyond_short_row = (transitions / states - 16.0).max(0.0);
        let packing = per_open_transition * beyond_short_row * being_packed;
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
    /// Where the solver is, unless that is the processor.
    device: Option<&'a Accelerator>,
    params: Params,
    /// Whether the solver has the current task's weights.
    has_weights: bool,
    convergence: Convergence,
    /// The runs in a row of this task that rounding has cut short.
    poor_runs: usize,
    last_run: Option<Run>,
}

impl<'a> KrylovCorrector<'a> {
    pub(super) fn new(
        kind: Kind,
        patience: Patience,
        problem: Problem<'a>,
        device: Option<&'a Accelerator>,
        params: Params,
    ) -> Self {
        // A splitting's blocks are eliminated, which only the processor does.
        let device = device.filter(|_| !matches!(kind, Kind::Splitting(..)));
        Self {
            kind,
            patience,
            shape: Vec::new(),
            iterations: 0,
            problem,
            solver: None,
            is_single: device.is_some() || problem.chain.states() >= params.least_states_for_single,
            device,
            params,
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

    pub(super) fn has_compensated_pivots(&self) -> bool {
        matches!(self.kind, Kind::Ilu) && self.problem.compensation() > Some(0.0)
    }

    pub(super) fn set_shape(&mut self, flux: Vec<Scale>) {
        self.shape = flux;
        self.solver = None;
    }

    /// A rough multiple of π.
    pub(super) fn first_guess(&mut self) -> Result<Vec<f64>, Stop> {
        let Problem { chain, pin, .. } = self.problem;
        let guess = self.solver()?.first_guess(chain.generator(), pin);
        self.check_device()?;
        Ok(guess)
    }

    fn check_device(&self) -> mchain_core::Result<()> {
        match (self.device, &self.solver) {
            (Some(device), Some(solver)) => device.note(solver.check()),
            _ => Ok(()),
        }
    }

    fn solver(&mut self) -> Result<&mut dyn KrylovSolver, Stop> {
        let solver = match self.solver.take() {
            Some(solver) => solver,
            None => self.build()?,
        };
        Ok(self.solver.insert(solver).as_mut())
    }

    fn build(&mut self) -> Result<Box<dyn KrylovSolver>, Stop> {
        let precision = if self.is_single { "single" } else { "double" };
        let place = self.device.map(|device| format!(", on {}", device.name())).unwrap_or_default();
        log::debug!("building {}, in {precision} precision{place}", self.kind);
        if !self.is_single {
            Bytes::of(self.problem.chain.generator(), self.kind.is_multilevel()).require_double(self.problem.budget)?;
        }
        let release = || (self.problem.chain.states() > MOST_KEPT_STATES).then(memory::release_freed);
        release();
        let (kind, problem, shape) = (&self.kind, self.problem, &self.shape[..]);
        let solver = match self.device {
            #[cfg(feature = "gpu")]
            Some(device) => device.note(super::gpu::solver(device, problem, kind.is_multilevel().then_some(shape)))?,
            _ if self.is_single => krylov::solver::<f32>(kind, problem, shape)?,
            _ => krylov::solver::<f64>(kind, problem, shape)?,
        };
        release();
        self.has_weights = false;
        Ok(solver)
    }

    /// Goes on in double precision if it is not in that already and `is_needed`. Returns whether it changed.
    pub(super) fn double_if(&mut self, is_needed: bool) -> bool {
        let changes = is_needed && self.is_single;
        if changes {
            if let Some(device) = self.device.take() {
                log::debug!("single precision on {} cannot finish, so the processor goes on", device.name());
            }
            self.is_single = false;
            self.solver = None;
        }
        changes
    }

    /// Builds a solver that suits these weights, unless the one at hand does, and gives them to it.
    fn adopt(&mut self, values: &[Scale]) -> Result<(), Stop> {
        let weights = Weights::new(values);
        self.double_if(weights.range() > self.params.range_of_single);
        self.solver()?.set_weights(&weights);
        self.has_weights = true;
        Ok(())
    }
}

impl Corrector for KrylovCorrector<'_> {
    fn begin(&mut self, task: &Task) {
        let generator = self.problem.chain.generator();
        // A tail does not converge under compensated pivots.
        if task.stage == Stage::Tail && self.has_compensated_pivots() {
            self.problem.params.compensation = 0.0;
            self.solver = None;
        }
        if task.stage == Stage::Tail && self.kind.is_multilevel() {
            self.set_shape(task.weights.to_vec());
        }
        let window =
            if self.kind.is_multilevel() { self.params.multilevel_window } else { 40 + generator.states().isqrt() / 2 };
        let digits_ahead = if task.stage == Stage::Initial { self.params.digits_after_initial_solve } else { 0.0 };
        let limit = self.patience.limit.saturating_sub(self.iterations);
        let is_cheap = matches!(self.kind, Kind::Ilu) && self.device.is_some_and(Accelerator::has_own_memory);
        let allowance = self.patience.allowance * if is_cheap { self.params.ilu_allowance_on_card } else { 1.0 };
        self.convergence = Convergence::new(Patience { limit, allowance, ..self.patience }, window, digits_ahead);
        self.has_weights = false;
        self.poor_runs = 0;
    }

    fn load(&mut self, task: &Task, residual: Entries, size: f64) -> Result<(), Stop> {
        self.check_device()?;
        self.double_if(self.poor_runs >= self.params.most_poor_runs);
        if self.solver.is_none() || !self.has_weights {
            self.adopt(task.weights)?;
        }
        self.solver()?.load(residual, size);
        Ok(())
    }

    fn solve(&mut self, task: &Task, request: Request, tally: &mut Tally) -> Result<Correction, Stop> {
        let solver = self.solver.as_deref_mut().ok_or(Stop::Stalled)?;
        let before = tally.iterations;
        let run = Run::of(solver, task, request, &mut self.convergence, tally, self.problem.monitor, self.params.run)?;
        self.check_device()?;
        self.iterations += tally.iterations - before;
        let Run { first, last, .. } = *self.last_run.insert(run);
        self.poor_runs =
            if last.rounding > self.params.most_rounding * first.euclidean { self.poor_runs + 1 } else { 0 };
        if self.kind.is_multilevel() && run.status == Status::Stagnant {
            self.poor_runs = self.params.most_poor_runs;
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
        self.check_device()?;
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
