//! An iterative solve of one chain on threads: its start, its initial solve, and how it passes between preconditioners.

use mchain_core::{Error, Generator, Process, Result, text, walk};

use super::convergence::Patience;
use super::corrector::{Bytes, KrylovCorrector};
use super::equations::WholeChain;
use super::guess::{self, Neighbourhood};
use super::outcome::{non_convergence, spares_others};
use super::precond::{Kind, Problem};
use super::weights;
use crate::answer::Answer;
use crate::context::Context;
use crate::driver::{
    Driver, Equations, Iterate, LEAST_PROOF_ITERATIONS, MOST_OVERWEIGHT, Residual, Stage, Standing, Stop, Task,
};
use crate::operator::states::{self, Flux};
use crate::options::Method;

/// The jumps of the simulation that finds the first pin. Any fairly likely state will do.
const PIN_WALK: usize = 1 << 12;
/// The initial solve may miss its target by this factor, which its margin allows for.
const INITIAL_SLACK: f64 = 3.0;
/// The loosest tolerance that it aims at. A rougher vector would give the residual weights a poor shape.
const LOOSEST_INITIAL_TOLERANCE: f64 = 1e-4;
/// The least residual that it aims at, over the greatest flux. Plain doubles can still reach it.
const LEAST_INITIAL_RESIDUAL: f64 = 1e-14;
/// A proof multiplies the residual by about the jumps that it takes to reach the pin. These are the jumps that it is
/// taken to need apart from the pin's return times. It is on the high side, since a refinement costs more than a margin.
const MIXING_JUMPS: f64 = 5000.0;
/// The pin's return times that are added to those.
const RETURN_TIMES: f64 = 40.0;
/// A chain that gains a digit in fewer iterations than this mixes quickly, so its proof needs less margin.
const QUICK_ITERATIONS_PER_DIGIT: f64 = 4.0;
/// The margin shrinks no further under this many.
const QUICKEST_ITERATIONS_PER_DIGIT: f64 = 0.8;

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
    /// Its vector is empty until there is a guess.
    driver: Driver<'a, WholeChain<'a>>,
    origin: Origin,
    /// The multilevel attempts so far.
    hierarchies: usize,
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
        let origin = if x.is_empty() { Origin::Iteration } else { Origin::Caller };
        let goal = context.goal();
        let driver = Driver::new(WholeChain::new(chain, goal), goal, x.into(), context.settings.max_iterations);
        Self { chain, context, driver, origin, hierarchies: 0, has_stalled: false }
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
        if !is_warm || !iteration.has_stalled {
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
        let attempts =
            [(Kind::Ilu, Patience::ILU), (Kind::Multilevel(None), Patience::MULTILEVEL), (Kind::Ilu, Patience::LAST)];
        let outcome = iteration.run_each(attempts);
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
        let visits = walk::visits_after(generator, Flux::of(generator, &self.driver.x.high).heaviest, PIN_WALK);
        let problem = Problem {
            chain,
            pin: visits.most_visited,
            is_for_tail: false,
            failed_hierarchies: self.hierarchies,
            budget: context.budget.less(bytes),
            monitor: &context.monitor,
        };
        self.hierarchies += usize::from(kind.is_multilevel());
        if self.driver.x.high.is_empty() && matches!(kind, Kind::Ilu) && Neighbourhood::may_pay(generator, visits) {
            self.start_near_pin(problem)?;
        }
        let mut corrector = KrylovCorrector::new(kind, patience, problem);
        let outcome = self.advance(&mut corrector);
        self.driver.equations.release();
        if let Some(best) = self.driver.best.as_mut().filter(|best| best.answer.preconditioner.is_none()) {
            best.answer.method = method;
            best.answer.preconditioner = Some(corrector.kind.to_string());
        }
        outcome
    }

    fn advance(&mut self, corrector: &mut KrylovCorrector) -> Result<(), Stop> {
        let residual = if self.driver.has_proof() { None } else { Some(self.initial_solve(corrector)?) };
        // From here on the residual can stand still while flow drains from afar, so its early rate says little.
        corrector.patience.trial = corrector.patience.trial.saturating_mul(3).max(self.driver.tally.iterations);
        let Some(residual) = residual else { return self.driver.resume(corrector) };
        // A hierarchy would have to be rebuilt for a wider range of weights, and drains an even floor quickly.
        let is_tapered = !corrector.kind.is_multilevel();
        let (weights, slope) =
            weights::for_one_norm(self.chain.generator(), &self.driver.x.high, residual.entries(), is_tapered);
        self.driver.equations.slope = slope;
        self.driver.prove(corrector, weights, residual)
    }

    /// Starts from the distribution on the states near the pin, if the chain hardly leaves them.
    fn start_near_pin(&mut self, problem: Problem) -> Result<(), Stop> {
        let near = Neighbourhood::around(self.chain.generator(), problem.pin, problem.budget)?;
        let mut truncated = Iteration::new(&near.chain, None, self.context);
        truncated.driver.tally = self.driver.tally;
        let problem = Problem { chain: &near.chain, pin: near.pin, ..problem };
        if let Err(Stop::Failed(error)) =
            truncated.initial_solve(&mut KrylovCorrector::new(Kind::Ilu, Patience::ILU, problem))
        {
            return Err(Stop::Failed(error));
        }
        self.driver.tally.iterations = truncated.driver.tally.iterations;
        if let Some(guess) = near.extend(&truncated.driver.x.high, self.chain.states()) {
            self.driver.restart(guess.into());
            self.origin = Origin::Neighbourhood;
        }
        Ok(())
    }

    /// From a first guess to a vector that is likely to be within the tolerance. Returns its residual.
    fn initial_solve(&mut self, corrector: &mut KrylovCorrector) -> Result<Residual, Stop> {
        let (generator, driver) = (self.chain.generator(), &mut self.driver);
        let origin = std::mem::replace(&mut self.origin, Origin::Iteration);
        if driver.x.high.is_empty() {
            driver.x = corrector.first_guess()?.into();
        } else if origin == Origin::Caller {
            guess::mix_in_first_guess(generator, &mut driver.x, corrector)?;
        }
        guess::rescale(generator, &mut driver.x);
        if origin == Origin::Neighbourhood {
            return Ok(driver.equations.residual(&driver.x, None));
        }
        let tolerance = self.context.goal().l1.min(LOOSEST_INITIAL_TOLERANCE);
        let is_ilu = matches!(corrector.kind, Kind::Ilu);
        let target = |standing: Standing| initial_target(generator, standing, is_ilu, tolerance);
        let task =
            Task { slack: Some(INITIAL_SLACK), error: Some(tolerance), ..Task::new(Stage::Initial, &[], &target) };
        loop {
            let flux = Flux::of(generator, &driver.x.high).total;
            let residual = driver.converge(corrector, &task)?;
            // A start with far too much flux sets a target under which the true flux is still noise.
            let was_overweight = flux > MOST_OVERWEIGHT * Flux::of(generator, &driver.x.high).total;
            let was_rescaled = guess::rescale(generator, &mut driver.x);
            match residual {
                _ if was_overweight => {}
                Some(residual) if !was_rescaled => return Ok(residual),
                _ => return Ok(driver.equations.residual(&driver.x, None)),
            }
        }
    }

    /// The best answer, or an error that says how far the iteration got and carries its last iterate.
    pub(crate) fn conclude(&mut self, method: Method, outcome: Result<(), Stop>) -> Result<Answer> {
        self.has_stalled = outcome.as_ref().is_err_and(spares_others);
        let tally = self.driver.tally;
        let error = match (outcome, self.driver.best.take()) {
            (Err(Stop::Failed(error @ Error::Cancelled(_))), _) | (Err(Stop::Failed(error)), None) => error,
            (_, Some(best)) => return Ok(Answer { iterations: tally.iterations, ..best.answer }),
            (_, None) => non_convergence(method, tally.iterations, tally.error, self.context),
        };
        match states::distribution(&self.driver.x.high) {
            Some(last) => Err(error.with_last_iterate(last)),
            None => Err(error),
        }
    }
}

/// The greatest residual at which the error is likely to be within the `tolerance`.
///
/// ILU's iterations grow like the square root of the jumps that it takes to mix, so where it is quick those are few.
fn initial_target(generator: &Generator, standing: Standing, is_ilu: bool, tolerance: f64) -> f64 {
    let Standing { vector, peak, iterations_per_digit } = standing;
    let flux = Flux::of(generator, vector);
    let share = if is_ilu && iterations_per_digit < QUICK_ITERATIONS_PER_DIGIT {
        (iterations_per_digit.max(QUICKEST_ITERATIONS_PER_DIGIT) / QUICK_ITERATIONS_PER_DIGIT).powi(2)
    } else {
        1.0
    };
    let jumps = share * MIXING_JUMPS + RETURN_TIMES * flux.total / flux.greatest;
    (peak * flux.total * tolerance / jumps).max(LEAST_INITIAL_RESIDUAL * flux.greatest)
}
