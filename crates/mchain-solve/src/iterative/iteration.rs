//! An iterative solve of one chain on threads, and how it passes from one preconditioner to the next.

use mchain_core::{Error, Generator, Process, Result, text, walk};

use super::convergence::Patience;
use super::corrector::{self, Bytes, KrylovCorrector};
use super::equations::WholeChain;
use super::outcome::{beyond_doubles, non_convergence, spares_others};
use super::precond::{self, Kind, Problem};
use super::shape::{self, Shape, Start};
use super::weights::{self, Floor};
use super::{guess, initial};
use crate::answer::Answer;
use crate::context::Context;
use crate::driver::{Driver, Iterate, LEAST_PROOF_ITERATIONS, Scale, Stop, flux_weights};
use crate::operator::states::{self, Flux};
use crate::options::Method;

/// The jumps of the simulation that finds the first pin. Any fairly likely state will do.
const PIN_WALK: usize = 1 << 12;

/// The preconditioners that are tried in turn where none is named. A second multilevel attempt finds a better shape.
pub(crate) const ATTEMPTS: [(Kind, Patience); 4] = [
    (Kind::Ilu, Patience::ILU),
    (Kind::Multilevel, Patience::MULTILEVEL),
    (Kind::Multilevel, Patience::MULTILEVEL),
    (Kind::Ilu, Patience::LAST),
];

/// The parameters of each component. With them `tests.rs` switches special cases off, and holds each to its gain.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Params {
    pub(super) corrector: corrector::Params,
    pub(super) precond: precond::Params,
    pub(super) shape: shape::Params,
    pub(super) weights: weights::Params,
}

/// A solve in progress. It can be handed from one preconditioner to the next.
pub(crate) struct Iteration<'a> {
    chain: &'a Process,
    context: &'a Context<'a>,
    pub(super) params: Params,
    /// Its vector is empty until there is a guess.
    driver: Driver<'a, WholeChain<'a>>,
    /// Whether the vector came from the caller.
    is_warm: bool,
    /// Whether it is still as the caller gave it, so that it may be far off in any way.
    is_untouched: bool,
    /// The flux that the last multilevel attempt was built around, if there was one.
    last_shape: Vec<Scale>,
    /// The share of its flow that a part of the chain passes on, if that was found too little for any iteration.
    pub(crate) barrier: Option<f64>,
    /// The work so far, in iterations with ILU.
    pub(crate) work: f64,
    /// Whether it was concluded short of the goal for want of progress, and not at a limit.
    has_stalled: bool,
}

impl<'a> Iteration<'a> {
    /// About the memory that iterations take beside the chain.
    pub(crate) fn bytes(generator: &Generator, method: Method) -> f64 {
        Bytes::of(generator, method == Method::Multilevel).granted
    }

    pub(crate) fn new(chain: &'a Process, start: Option<&[f64]>, context: &'a Context<'a>) -> Self {
        let x = start.and_then(states::distribution).unwrap_or_default();
        let is_warm = !x.is_empty();
        let goal = context.goal();
        let driver = Driver::new(WholeChain::new(chain, goal), goal, x.into(), context.settings.max_iterations);
        Self {
            chain,
            context,
            params: Params::default(),
            driver,
            is_warm,
            is_untouched: is_warm,
            last_shape: Vec::new(),
            barrier: None,
            work: 0.0,
            has_stalled: false,
        }
    }

    /// Runs `solve` from `start`, and again from no start if that stalls, so that a poor start costs only time.
    pub(crate) fn from_start_or_afresh(
        chain: &'a Process,
        start: Option<&[f64]>,
        context: &'a Context<'a>,
        mut solve: impl FnMut(&mut Self) -> Result<Answer>,
    ) -> Result<Answer> {
        let mut iteration = Self::new(chain, start, context);
        let warm = solve(&mut iteration);
        if !iteration.is_warm || !iteration.has_stalled {
            return warm;
        }
        log::debug!("the given start has not led to the goal, so starting afresh");
        let spent = iteration.driver.tally.iterations;
        iteration = Self::new(chain, None, context);
        iteration.driver.tally.iterations = spent;
        let excess = |answer: &Answer| answer.excess(chain, context.goal());
        match (warm, solve(&mut iteration)) {
            (_, Err(error @ Error::Cancelled(_))) => Err(error),
            (Ok(warm), Ok(cold)) if excess(&warm) < excess(&cold) => Ok(Answer { iterations: cold.iterations, ..warm }),
            (warm, cold) => cold.or(warm),
        }
    }

    /// Whether the 1-norm error is within the tolerance already.
    pub(crate) fn has_answer(&self) -> bool {
        self.driver.best.is_some()
    }

    /// Runs each preconditioner in turn, until one reaches the goal or a limit.
    pub(crate) fn run_each(&mut self, attempts: impl IntoIterator<Item = (Kind, Patience)>) -> Result<(), Stop> {
        let mut outcome = None;
        for (kind, patience) in attempts {
            match self.run(kind, patience) {
                Err(Stop::Failed(Error::TooLarge(_))) if outcome.is_some() => {}
                Err(stop) if spares_others(&stop) => outcome = Some(stop),
                end => return end,
            }
        }
        Err(outcome.unwrap_or(Stop::Stalled))
    }

    /// A proved solution near `x`, by whatever preconditioner it takes. Its iterations are part of a proof.
    pub(crate) fn reference(chain: &'a Process, x: &[f64], context: &'a Context<'a>) -> Result<Answer> {
        let mut iteration = Self::new(chain, Some(x), context);
        iteration.driver.tally.limit = context.settings.max_iterations.max(LEAST_PROOF_ITERATIONS);
        let outcome = iteration.run_each(ATTEMPTS);
        iteration.conclude(Method::Krylov, outcome)
    }

    /// Goes on towards the goal with one preconditioner, for as long as the `patience` allows.
    pub(crate) fn run(&mut self, kind: Kind, patience: Patience) -> Result<(), Stop> {
        let Self { chain, context, .. } = *self;
        let generator = chain.generator();
        let method = if kind.is_multilevel() { Method::Multilevel } else { Method::Krylov };
        let bytes = Self::bytes(generator, method);
        context.budget.require(bytes, || format!("the method {method} on {} states", text::count(chain.states())))?;
        if !self.driver.x.high.iter().all(|entry| entry.is_finite()) {
            self.driver.restart(Iterate::default());
        }
        let start = Flux::of(generator, &self.driver.x.high).heaviest;
        let pin = walk::visits_after(generator, start, PIN_WALK).most_visited;
        let (budget, monitor) = (context.budget.less(bytes), &context.monitor);
        // Once levels have stalled on a GPU, the processor's stronger sweeps get the remaining attempts.
        let device = context.device.filter(|_| self.last_shape.is_empty());
        if device.is_none() && context.device.is_some() {
            log::debug!("the device has not reached the goal, so the processor goes on");
        }
        let problem = Problem { chain, pin, params: self.params.precond, budget, monitor };
        let mut corrector = KrylovCorrector::new(kind, patience, problem, device, self.params.corrector);
        let outcome = self.advance(&mut corrector);
        self.driver.equations.release();
        self.work += corrector.iterations as f64 * corrector.kind.iteration_cost();
        log::debug!("{} has ended, after the work of {:.0} iterations with ilu in all", corrector.kind, self.work);
        if let Some(best) = self.driver.best.as_mut().filter(|best| best.answer.preconditioner.is_none()) {
            best.answer.method = method;
            best.answer.preconditioner = Some(corrector.kind.to_string());
        }
        if corrector.kind.is_multilevel() {
            self.last_shape = corrector.shape;
        }
        outcome
    }

    fn advance(&mut self, corrector: &mut KrylovCorrector) -> Result<(), Stop> {
        if corrector.kind.is_multilevel() {
            let is_settled = self.solve_from_shape(corrector)?;
            // A settled shape has the whole tail at once, where each round on it would need new levels.
            if !is_settled && self.driver.lacks_tail() {
                self.solve_from_shape(corrector)?;
            }
        } else if self.driver.has_proof() {
            corrector.lengthen_trial(self.driver.tally.iterations);
            return self.driver.resume(corrector);
        } else {
            self.complete_start(|| corrector.first_guess())?;
            self.solve_and_prove(
                corrector,
                &[],
                Floor::Tapered { is_compensated: corrector.has_compensated_pivots() },
            )?;
        }
        self.driver.resolve_tail(corrector)
    }

    /// The initial solve with these residual `weights`, and the proof of the 1-norm.
    fn solve_and_prove(
        &mut self,
        corrector: &mut KrylovCorrector,
        weights: &[Scale],
        floor: Floor,
    ) -> Result<(), Stop> {
        let residual = initial::solve(&mut self.driver, corrector, weights, self.context.tolerance)?;
        corrector.lengthen_trial(self.driver.tally.iterations);
        let (generator, x) = (self.chain.generator(), &self.driver.x.high);
        let weights = weights::for_first_proof(generator, x, residual.entries(), floor, self.params.weights);
        self.driver.prove(corrector, weights, residual)
    }

    /// Takes the `first_guess` if there is no vector yet, and mixes it into one that is the caller's.
    fn complete_start(&mut self, first_guess: impl FnOnce() -> Result<Vec<f64>, Stop>) -> Result<(), Stop> {
        if self.driver.x.high.is_empty() {
            self.driver.x = first_guess()?.into();
        } else if std::mem::take(&mut self.is_untouched) {
            guess::mix_in_first_guess(self.chain.generator(), &mut self.driver.x, first_guess)?;
        }
        Ok(())
    }

    /// Finds a shape, and proves the 1-norm with levels that are built around it. Returns whether the shape was settled.
    fn solve_from_shape(&mut self, corrector: &mut KrylovCorrector) -> Result<bool, Stop> {
        let exit_rates = self.chain.generator().exit_rates();
        let last = Vec::from_iter(self.last_shape.iter().zip(exit_rates).map(|(flux, rate)| flux.get() / rate));
        let start = match self.driver.has_proof() {
            _ if !last.is_empty() => Start::Stalled(&last),
            lacks_tail if lacks_tail || self.is_warm => Start::Warm { x: &self.driver.x.high, lacks_tail },
            _ => Start::Cold,
        };
        let shape = Shape::find(&self.driver.equations, start, self.context, self.params.shape)?;
        drop(last);
        self.work += shape.cycles as f64 * Kind::Multilevel.iteration_cost();
        self.barrier = shape.barrier();
        corrector.double_if(shape.is_stiff());
        corrector.set_shape(flux_weights(exit_rates, &shape.x, shape.floor));
        if shape.is_settled {
            self.driver.restart(shape.x.into());
            self.is_untouched = false;
            let weights = corrector.shape.clone();
            self.solve_and_prove(corrector, &weights, Floor::At(shape.floor))?;
        } else {
            self.complete_start(move || Ok(shape.x))?;
            self.solve_and_prove(corrector, &[], Floor::Mean)?;
        }
        Ok(shape.is_settled)
    }

    /// The best answer, or an error that says how far the iteration got and carries its last iterate.
    pub(crate) fn conclude(&mut self, method: Method, outcome: Result<(), Stop>) -> Result<Answer> {
        self.has_stalled = outcome.as_ref().is_err_and(spares_others);
        let tally = self.driver.tally;
        let error = match (outcome, self.driver.best.take()) {
            (Err(Stop::Failed(error @ Error::Cancelled(_))), _) | (Err(Stop::Failed(error)), None) => error,
            (_, Some(best)) => return Ok(Answer { iterations: tally.iterations, ..best.answer }),
            (Err(Stop::Stalled), None) if let Some(share) = self.barrier => beyond_doubles(share),
            (_, None) => non_convergence(method, tally.iterations, tally.error, self.context),
        };
        match states::distribution(&self.driver.x.high) {
            Some(last) => Err(error.with_last_iterate(last)),
            None => Err(error),
        }
    }
}
