//! The iterative driver: it refines a vector until the prover accepts it.
//!
//! 1. *Approach.* Solve Ax = 0 until the error is likely to be within the tolerance.
//! 2. *Prove.* Solve Aw = g loosely, for an envelope g around the flux, to get a supersolution.
//! 3. *Polish.* Refine x, with its residual weighed by g, until the proved error is small enough.
//! 4. *Resolve the tail.* While a measure is too small for that proof, lower the envelope's floor, and repeat 2 and 3.

use mchain_core::{Chain, Error, Generator, Result, memory, text, walk};

use super::envelope;
use super::guess::{self, Neighbourhood};
use super::outcome::{Stop, non_convergence};
use super::precond::{Kind, Problem};
use super::refinement::{self, Count, Refiner, Task};
use crate::answer::Answer;
use crate::bound::accuracy::Accuracy;
use crate::bound::balance::Iterate;
use crate::bound::scale::Scale;
use crate::bound::supersolution::{Proved, Supersolution};
use crate::context::Context;
use crate::operator::states::{self, greatest, total};
use crate::options::Method;
use crate::tuning::{
    APPROACH_MARGIN, DIGITS_AFTER_APPROACH, LEAST_APPROACH, LEAST_PROOF_ITERATIONS, LEAST_TRUNCATED_STATES,
    MOST_KEPT_STATES, MOST_POLISH, MOST_SPREAD, NOISE, PIN_WALK, SUPERSOLUTION_SLACK, Stagnation, TAIL_ALLOWANCE,
    TAIL_STEP,
};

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
    chain: &'a Chain,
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
}

impl<'a> Iteration<'a> {
    /// About the memory that iterations take beside the chain.
    pub(crate) fn bytes(generator: &Generator, method: Method) -> f64 {
        refinement::bytes(generator, method == Method::Multilevel).granted
    }

    pub(crate) fn new(chain: &'a Chain, start: Option<&[f64]>, context: &'a Context<'a>) -> Self {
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
                Err(stop) if stop.spares_others(&self.context.watch) => outcome = Some(stop),
                end => return end,
            }
        }
        Err(outcome.unwrap_or(Stop::TooSlow))
    }

    /// A proved solution near `x`, by whatever preconditioner it takes. Its iterations are part of a proof.
    pub(crate) fn reference(chain: &'a Chain, x: &[f64], context: &'a Context<'a>) -> Result<Answer> {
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
            .require(bytes, || format!("--method {method} on {} states", text::count(generator.states())))?;
        if !self.x.high.iter().all(|entry| entry.is_finite()) {
            (self.x, self.supersolution) = (Iterate::default(), None);
        }
        let visits = walk::visits_after(generator, states::of_greatest_flux(generator, &self.x.high), PIN_WALK);
        let (budget, watch) = (self.context.budget.less(bytes), &self.context.watch);
        let problem = Problem {
            chain: self.chain,
            pin: visits.most_visited,
            is_for_tail: false,
            failed_hierarchies: self.hierarchies,
            budget,
            watch,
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

    /// Starts from the distribution on the states near the pin, if the chain hardly leaves them.
    fn start_near_pin(&mut self, problem: Problem) -> Result<(), Stop> {
        let near = Neighbourhood::around(self.chain.generator(), problem.pin, problem.budget)?;
        let mut own = Iteration { count: self.count, ..Iteration::new(&near.chain, None, self.context) };
        let mut refiner = Refiner::new(Kind::Ilu, Problem { chain: &near.chain, pin: near.pin, ..problem });
        match own.approach(&mut refiner, Stagnation::ILU) {
            Err(Stop::Failed(error)) => return Err(Stop::Failed(error)),
            _ => self.count = own.count,
        }
        if let Some(guess) = near.extend(&own.x.high, self.chain.states()) {
            (self.x, self.origin) = (guess.into(), Origin::Neighbourhood);
        }
        Ok(())
    }

    fn advance(&mut self, refiner: &mut Refiner, stagnation: Stagnation) -> Result<(), Stop> {
        if self.best.is_none() && self.supersolution.is_none() {
            self.approach(refiner, stagnation)?;
        }
        // From here on the residual can stand still while flow drains from afar, so its early rate says little.
        let stagnation = Stagnation { trial: stagnation.trial.saturating_mul(3).max(self.count.done), ..stagnation };
        if self.best.is_none() {
            if self.supersolution.is_none() {
                let (generator, x) = (self.chain.generator(), &self.x.high);
                let (pin, noise) =
                    (states::of_greatest_flux(generator, x), NOISE * approach_target(generator, self.context)(x));
                let envelope;
                // Grids would have to be rebuilt for a wider range of weights, and drain an even floor quickly.
                (envelope, self.slope) = match refiner.kind.is_multilevel() {
                    true => (envelope::around_mean(generator, x), 0.0),
                    false => envelope::for_one_norm(generator, x, pin, noise),
                };
                self.find_supersolution(refiner, envelope, stagnation)?;
            }
            self.polish(refiner, stagnation)?;
        }
        let mut spare = 1.0;
        while self.best.as_ref().is_some_and(|&(_, excess)| excess > 1.0) {
            if spare < 1e-20 {
                return Err(Stop::TooSlow);
            }
            self.supersolution = None;
            refiner.turn_to_tail();
            let floor = self.resolve_tail(refiner, spare, stagnation)?;
            self.find_supersolution(
                refiner,
                envelope::for_tail(self.chain.generator(), &self.x.high, floor, self.slope),
                stagnation,
            )?;
            self.polish(refiner, stagnation)?;
            spare *= 1e-8;
        }
        Ok(())
    }

    fn approach(&mut self, refiner: &mut Refiner, stagnation: Stagnation) -> Result<(), Stop> {
        let (generator, tolerance) = (self.chain.generator(), approach_tolerance(self.context));
        let origin = std::mem::replace(&mut self.origin, Origin::Iteration);
        if self.x.high.is_empty() {
            self.x = refiner.first_guess()?.into();
        } else if origin == Origin::Caller {
            guess::steady(generator, &mut self.x, refiner)?;
        }
        guess::rescale(generator, &mut self.x);
        if origin == Origin::Neighbourhood {
            return Ok(());
        }
        let aim = approach_target(generator, self.context);
        let task = Task {
            stage: "iterating",
            weights: &[],
            sink: None,
            target: &aim,
            error: Some(tolerance),
            stagnation,
            digits_ahead: DIGITS_AFTER_APPROACH,
        };
        refiner.approximate(&mut self.x, &task, &mut self.count)?;
        guess::rescale(generator, &mut self.x);
        Ok(())
    }

    fn find_supersolution(
        &mut self,
        refiner: &mut Refiner,
        envelope: Vec<Scale>,
        stagnation: Stagnation,
    ) -> Result<(), Stop> {
        let pin = states::of_greatest_flux(self.chain.generator(), &self.x.high);
        let task = Task {
            stage: "proving",
            weights: &envelope,
            sink: Some(pin),
            target: &|_| SUPERSOLUTION_SLACK,
            error: None,
            stagnation,
            digits_ahead: 0.0,
        };
        let mut w = Iterate::from(memory::zeros(envelope.len()));
        let mut count = Count { done: 0, limit: self.count.limit.max(LEAST_PROOF_ITERATIONS) };
        let (residual, _) = match refiner.refine(&mut w, &task, &mut count) {
            Err(Stop::OutOfIterations) => Err(Stop::TooSlow),
            outcome => outcome,
        }?;
        self.supersolution = Some(Supersolution::check(pin, w.high, &residual, envelope).ok_or(Stop::TooSlow)?);
        Ok(())
    }

    /// Refines until the goal is met, or until the 1-norm is and the rest is too far off for this envelope.
    fn polish(&mut self, refiner: &mut Refiner, stagnation: Stagnation) -> Result<(), Stop> {
        let (goal, supersolution) = (self.context.goal(), self.supersolution.as_ref().ok_or(Stop::TooSlow)?);
        let amplification = supersolution.amplification(&self.x.high);
        let mut target = 0.9 * goal.strictest().min(0.1) / amplification;
        let mut last_excess = f64::INFINITY;
        self.epsilon = target;
        loop {
            let error = Some(target * amplification / 0.9);
            let task = Task {
                stage: "iterating",
                weights: &supersolution.envelope,
                sink: None,
                target: &|_| target,
                error,
                stagnation,
                digits_ahead: 0.0,
            };
            let (residual, size, stop) = match refiner.refine(&mut self.x, &task, &mut self.count) {
                Ok((residual, size)) => (residual, size, None),
                // The vector may be within the tolerance all the same.
                Err(stop) if self.best.is_none() && !matches!(stop, Stop::Failed(Error::Cancelled(_))) => {
                    (self.x.balance(self.chain.generator(), |_| 0.0), 0.0, Some(stop))
                }
                Err(stop) => return Err(stop),
            };
            let Some(Proved { pi, entry_errors, l1 }) = supersolution.prove(&self.x.high, residual) else {
                return Err(stop.unwrap_or(Stop::TooSlow));
            };
            refiner.error = Some(l1);
            let method = if refiner.kind.is_multilevel() { Method::Multilevel } else { Method::Krylov };
            let preconditioner = Some(refiner.kind.to_string());
            let answer = Answer { entry_errors, preconditioner, ..Answer::new(pi, method, 0, Accuracy::bound(l1)) };
            let excess = answer.excess(self.chain, goal);
            log::debug!("proved a 1-norm error of {l1:.1e}, and the worst error is {excess:.1e} times what is asked");
            let end = match stop {
                _ if excess <= 1.0 => Some(Ok(())),
                Some(stop) => Some(Err(stop)),
                None if l1 <= goal.l1 && excess > MOST_POLISH => Some(Ok(())),
                None => (excess > 0.8 * last_excess || size == 0.0).then_some(Err(Stop::TooSlow)),
            };
            // A large chain has no room for an answer that is about to be bettered.
            let is_kept = end.is_some() || self.chain.states() <= MOST_KEPT_STATES;
            if is_kept && l1 <= goal.l1 && self.best.as_ref().is_none_or(|&(_, least)| excess <= least) {
                self.best = Some((answer, excess));
            }
            if let Some(end) = end {
                return end;
            }
            (target, last_excess) = (size / (1.5 * excess.min(MOST_POLISH)), excess);
        }
    }

    /// Brings the tail into view, a few decades at a time, and returns the floor that the goal calls for.
    ///
    /// Each round weighs the residual by the flux down to a lower floor. `spare` lowers the last one further.
    fn resolve_tail(&mut self, refiner: &mut Refiner, spare: f64, stagnation: Stagnation) -> Result<f64, Stop> {
        let (generator, goal) = (self.chain.generator(), self.context.goal());
        let (states, exit_rates) = (generator.states(), generator.exit_rates());
        let least_rate = -greatest(states, |state| -exit_rates[state]);
        let epsilon = self.epsilon;
        let mut floor = total(states, |state| self.x.high[state].abs() * exit_rates[state]) / states as f64;
        loop {
            let x = &self.x.high;
            // The floor's flow, over all states, must add less to any measure than its error may be.
            let pi = states::distribution(x).ok_or(Stop::TooSlow)?;
            let least = goal.least_probability(self.chain, &pi) * total(states, |state| x[state].abs());
            let slack = goal.relative.unwrap_or(1.0) / goal.strictest() * TAIL_ALLOWANCE;
            let least_flux = -greatest(states, |state| -x[state] * exit_rates[state]);
            let wanted =
                (spare * (least * least_rate / states as f64 * slack).max(least_flux)).max(1e30 * f64::MIN_POSITIVE);
            drop(pi);
            if floor <= 10.0 * wanted {
                return Ok(floor.min(wanted));
            }
            floor = wanted.max(floor * TAIL_STEP);
            let weights = envelope::even(generator, x, floor);
            let task = Task {
                stage: "resolving the tail",
                weights: &weights,
                sink: None,
                target: &|_| epsilon,
                error: None,
                stagnation,
                digits_ahead: 0.0,
            };
            refiner.approximate(&mut self.x, &task, &mut self.count)?;
        }
    }

    /// The best answer, or an error that says how far the iteration got and carries its last iterate.
    pub(crate) fn conclude(self, method: Method, outcome: Result<(), Stop>) -> Result<Answer> {
        let error = match (outcome, self.best) {
            (Err(Stop::Failed(error @ Error::Cancelled(_))), _) | (Err(Stop::Failed(error)), None) => error,
            (_, Some((answer, _))) => return Ok(Answer { iterations: self.count.done, ..answer }),
            (_, None) => non_convergence(method, self.count.done, self.error, self.context),
        };
        Err(states::distribution(&self.x.high).into_iter().fold(error, Error::with_last_iterate))
    }
}

/// A looser vector would give the envelope a poor shape.
fn approach_tolerance(context: &Context) -> f64 {
    context.goal().l1.min(1e-4)
}

/// The greatest residual at which a vector is likely to be within the tolerance.
///
/// The proof multiplies the relative residual by about the jumps between two visits to the pin.
fn approach_target(generator: &Generator, context: &Context) -> impl Fn(&[f64]) -> f64 + Sync {
    let tolerance = approach_tolerance(context);
    move |x| {
        let (most, all) = states::greatest_and_sum(x.len(), |state| x[state].abs() * generator.exit_rates()[state]);
        most * (APPROACH_MARGIN * tolerance * most / all).max(LEAST_APPROACH)
    }
}
