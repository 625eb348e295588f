//! The iterative driver: it refines a vector until the prover accepts it.
//!
//! 1. *Approach.* Solve Ax = 0 until the error is likely to be within the tolerance.
//! 2. *Prove.* Solve Aw = g loosely, for an envelope g around the flux and the residual, to get a supersolution.
//! 3. *Polish.* If the proved error is too large, refine x with its residual weighed by g.
//! 4. *Resolve the tail.* While a measure is too small for that proof, lower the envelope's floor, and repeat 2 and 3.

mod approach;
mod proof;
mod tail;

use mchain_core::{Error, Generator, Process, Result, text, walk};

use super::outcome::{Stop, non_convergence};
use super::precond::{Kind, Problem};
use super::refinement::{self, Count, Refiner};
use crate::answer::Answer;
use crate::bound::iterate::Iterate;
use crate::bound::supersolution::Supersolution;
use crate::context::Context;
use crate::iterative::Stagnation;
use crate::operator::states;
use crate::options::Method;

/// The jumps of the simulation that finds the first pin. Any fairly likely state will do.
const PIN_WALK: usize = 1 << 12;
/// A chain is first solved near its pin if that walk meets at most so many different states a jump.
const MOST_SPREAD: f64 = 0.01;
/// Smaller chains are solved whole at once.
const LEAST_TRUNCATED_STATES: usize = 100_000;
/// A solve is repeated if the flux that its target was set by turns out this many times too high.
pub(crate) const MOST_OVERWEIGHT: f64 = 1e3;
/// The proof may take this many iterations, however few the solve itself is allowed.
pub(crate) const LEAST_PROOF_ITERATIONS: usize = 2000;

/// Where the vector came from.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// It may be far off in any way.
    Caller,
    /// It is right wherever the flux is large.
    Neighbourhood,
    Iteration,
}

/// A solve in progress. It can be handed from one preconditioner to the next.
pub(crate) struct Iteration<'a> {
    chain: &'a Process,
    context: &'a Context<'a>,
    /// Empty until there is a guess.
    x: Iterate,
    origin: Origin,
    count: Count,
    /// The multilevel attempts so far.
    hierarchies: usize,
    supersolution: Option<Supersolution>,
    /// The decades by which the envelope's floor falls with each jump.
    slope: f64,
    /// The greatest |rᵢ|/gᵢ that the latest proof asked for.
    epsilon: f64,
    /// The best answer so far whose 1-norm error is within the tolerance, and by what factor it misses the rest of the goal.
    best: Option<(Answer, f64)>,
    error: Option<f64>,
    /// Whether it was concluded short of the goal for want of progress, and not at a limit.
    has_stalled: bool,
}

impl<'a> Iteration<'a> {
    /// About the memory that iterations take beside the chain.
    pub(crate) fn bytes(generator: &Generator, method: Method) -> f64 {
        refinement::bytes(generator, method == Method::Multilevel).granted
    }

    pub(crate) fn new(chain: &'a Process, start: Option<&[f64]>, context: &'a Context<'a>) -> Self {
        let x = Iterate::from(start.and_then(states::distribution).unwrap_or_default());
        let count = Count { done: 0, limit: context.settings.max_iterations };
        Self {
            chain,
            context,
            origin: if x.high.is_empty() { Origin::Iteration } else { Origin::Caller },
            x,
            count,
            hierarchies: 0,
            supersolution: None,
            slope: 0.0,
            epsilon: 0.0,
            best: None,
            error: None,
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
        let is_warm = iteration.origin == Origin::Caller;
        let warm = solve(&mut iteration);
        if !is_warm || !iteration.has_stalled || context.monitor.is_out_of_time() {
            return warm;
        }
        log::debug!("the given start has not led to the goal, so starting afresh");
        iteration = Self { count: iteration.count, ..Self::new(chain, None, context) };
        let excess = |answer: &Answer| answer.excess(chain, context.goal());
        match (warm, solve(&mut iteration)) {
            (_, Err(error @ Error::Cancelled(_))) => Err(error),
            (Ok(warm), Ok(cold)) if excess(&warm) < excess(&cold) => Ok(Answer { iterations: cold.iterations, ..warm }),
            (warm, cold) => cold.or(warm),
        }
    }

    /// Whether the 1-norm error is within the tolerance already.
    pub(crate) fn has_answer(&self) -> bool {
        self.best.is_some()
    }

    /// Runs each preconditioner in turn, until one reaches the goal or a limit.
    pub(crate) fn run_each(&mut self, attempts: impl IntoIterator<Item = (Kind, Stagnation)>) -> Result<(), Stop> {
        let mut outcome = None;
        for (kind, stagnation) in attempts {
            match self.run(kind, stagnation) {
                Err(Stop::Failed(Error::TooLarge(_))) if outcome.is_some() => {}
                Err(stop) if stop.spares_others(&self.context.monitor) => outcome = Some(stop),
                end => return end,
            }
        }
        Err(outcome.unwrap_or(Stop::TooSlow))
    }

    /// A proved solution near `x`, by whatever preconditioner it takes. Its iterations are part of a proof.
    pub(crate) fn reference(chain: &'a Process, x: &[f64], context: &'a Context<'a>) -> Result<Answer> {
        let mut iteration = Self::new(chain, Some(x), context);
        iteration.count.limit = iteration.count.limit.max(LEAST_PROOF_ITERATIONS);
        let attempts = [
            (Kind::Ilu, Stagnation::ILU),
            (Kind::Multilevel(None), Stagnation::MULTILEVEL),
            (Kind::Ilu, Stagnation::LAST),
        ];
        let outcome = iteration.run_each(attempts);
        iteration.conclude(Method::Krylov, outcome)
    }

    /// Goes on towards the goal with one preconditioner, for as long as `stagnation` allows.
    pub(crate) fn run(&mut self, kind: Kind, stagnation: Stagnation) -> Result<(), Stop> {
        let (generator, method) =
            (self.chain.generator(), if kind.is_multilevel() { Method::Multilevel } else { Method::Krylov });
        let bytes = Self::bytes(generator, method);
        self.context
            .budget
            .require(bytes, || format!("the method {method} on {} states", text::count(generator.states())))?;
        if !self.x.high.iter().all(|entry| entry.is_finite()) {
            (self.x, self.supersolution) = (Iterate::default(), None);
        }
        let visits = walk::visits_after(generator, states::Flux::of(generator, &self.x.high).heaviest, PIN_WALK);
        let (budget, monitor) = (self.context.budget.less(bytes), &self.context.monitor);
        let problem = Problem {
            chain: self.chain,
            pin: visits.most_visited,
            is_for_tail: false,
            failed_hierarchies: self.hierarchies,
            budget,
            monitor,
        };
        self.hierarchies += usize::from(kind.is_multilevel());
        let is_concentrated = visits.spread <= MOST_SPREAD && generator.states() >= LEAST_TRUNCATED_STATES;
        if self.x.high.is_empty() && is_concentrated && matches!(kind, Kind::Ilu) {
            self.start_near_pin(problem)?;
        }
        let mut refiner = Refiner::new(kind, problem);
        let outcome = self.advance(&mut refiner, stagnation);
        self.error = refiner.error.or(self.error);
        outcome
    }

    fn advance(&mut self, refiner: &mut Refiner, stagnation: Stagnation) -> Result<(), Stop> {
        let is_new = self.best.is_none() && self.supersolution.is_none();
        let residual = if is_new { Some(self.approach(refiner, stagnation)?) } else { None };
        // From here on the residual can stand still while flow drains from afar, so its early rate says little.
        let stagnation = Stagnation { trial: stagnation.trial.saturating_mul(3).max(self.count.done), ..stagnation };
        match residual {
            Some(residual) => self.prove(refiner, residual, stagnation)?,
            None if self.best.is_none() => self.polish(refiner, None, stagnation)?,
            None => {}
        }
        self.resolve_tail(refiner, stagnation)
    }

    /// The best answer, or an error that says how far the iteration got and carries its last iterate.
    pub(crate) fn conclude(&mut self, method: Method, outcome: Result<(), Stop>) -> Result<Answer> {
        self.has_stalled = outcome.as_ref().is_err_and(|stop| stop.spares_others(&self.context.monitor));
        let error = match (outcome, self.best.take()) {
            (Err(Stop::Failed(error @ Error::Cancelled(_))), _) | (Err(Stop::Failed(error)), None) => error,
            (_, Some((answer, _))) => return Ok(Answer { iterations: self.count.done, ..answer }),
            (_, None) => non_convergence(method, self.count.done, self.error, self.context),
        };
        Err(states::distribution(&self.x.high).into_iter().fold(error, Error::with_last_iterate))
    }
}
