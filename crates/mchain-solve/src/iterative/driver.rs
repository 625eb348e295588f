//! The iterative driver: it refines a vector until the prover accepts it.
//!
//! 1. *Approach.* Solve Ax = 0 until the error is likely to be within the tolerance.
//! 2. *Prove.* Solve Aw = g loosely, for an envelope g around the flux, to get a supersolution.
//! 3. *Polish.* Refine x, with its residual weighed by g, until the proved error is small enough.
//! 4. *Resolve the tail.* While a measure is too small for that proof, lower the envelope's floor, and repeat 2 and 3.

use mchain_core::wide::{exponent_of, shifted};
use mchain_core::{Chain, Error, Generator, Result, memory, text, walk};

use super::convergence::Patience;
use super::envelope;
use super::precond::{Kind, Setting};
use super::refinement::{Count, Refiner, Stop, Task};
use super::truncation::Truncation;
use crate::Method;
use crate::answer::{Answer, Context};
use crate::bound::accuracy::Accuracy;
use crate::bound::balance::Iterate;
use crate::bound::supersolution::{Proved, Supersolution};
use crate::operator::states::{self, greatest, total};
use crate::tuning::{LEAST_TRUNCATED_STATES, PIN_WALK, knob};

/// The proof may take this many iterations, however few the solve itself is allowed.
const LEAST_PROOF_ITERATIONS: usize = 2000;

/// Where the vector came from.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// It may be far off in any way.
    Caller,
    /// It is right wherever the flux is large.
    Truncation,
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
    /// The most memory that iterations take beside the chain, in double precision and if no rates repeat.
    pub(crate) fn bytes(generator: &Generator, method: Method) -> f64 {
        let (per_transition, per_state) = if method == Method::Multilevel { (14.0, 120.0) } else { (10.0, 100.0) };
        let in_single = if generator.states() > 10_000_000 { 0.6 } else { 1.0 };
        in_single * (per_transition * generator.transitions() as f64 + per_state * generator.states() as f64)
    }

    pub(crate) fn new(chain: &'a Chain, start: Option<&[f64]>, context: &'a Context<'a>) -> Self {
        let x = Iterate::from(start.and_then(states::distribution).unwrap_or_default());
        let count = Count { done: 0, limit: context.solver.max_iterations };
        Self {
            chain,
            context,
            origin: if x.high.is_empty() { Origin::Iteration } else { Origin::Caller },
            x,
            count,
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
    pub(crate) fn run_each(&mut self, attempts: impl IntoIterator<Item = (Kind, Patience)>) -> Result<(), Stop> {
        let mut outcome = None;
        for (kind, patience) in attempts {
            match self.run(kind, patience) {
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
        let attempts =
            [(Kind::Ilu, Patience::ILU), (Kind::Multilevel(None), Patience::MULTILEVEL), (Kind::Ilu, Patience::LAST)];
        let outcome = iteration.run_each(attempts);
        iteration.conclude(Method::Krylov, outcome)
    }

    /// Goes on towards the goal with one preconditioner, for as long as `patience` allows.
    pub(crate) fn run(&mut self, kind: Kind, patience: Patience) -> Result<(), Stop> {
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
        let setting = Setting { chain: self.chain, pin: visits.most_visited, is_for_tail: false, budget, watch };
        log::debug!("spread {}", visits.spread);
        let is_concentrated = visits.spread <= knob("SPREAD", 0.15) && generator.states() >= LEAST_TRUNCATED_STATES;
        if self.x.high.is_empty() && is_concentrated && matches!(kind, Kind::Ilu) {
            self.start_from_truncation(setting)?;
        }
        let mut refiner = Refiner::new(kind, setting);
        let outcome = self.advance(&mut refiner, patience);
        self.error = refiner.error.or(self.error);
        outcome
    }

    /// Starts from the distribution on the states near the pin, if the chain hardly leaves them.
    fn start_from_truncation(&mut self, setting: Setting) -> Result<(), Stop> {
        let truncation = Truncation::around(self.chain.generator(), setting.pin, setting.budget)?;
        let mut own = Iteration { count: self.count, ..Iteration::new(&truncation.chain, None, self.context) };
        let mut refiner = Refiner::new(Kind::Ilu, Setting { chain: &truncation.chain, pin: truncation.pin, ..setting });
        match own.approach(&mut refiner, Patience::ILU) {
            Err(Stop::Failed(error)) => return Err(Stop::Failed(error)),
            _ => self.count = own.count,
        }
        if let Some(guess) = truncation.extend(&own.x.high, self.chain.states()) {
            (self.x, self.origin) = (guess.into(), Origin::Truncation);
        }
        Ok(())
    }

    fn advance(&mut self, refiner: &mut Refiner, patience: Patience) -> Result<(), Stop> {
        if self.best.is_none() && self.supersolution.is_none() {
            self.approach(refiner, patience)?;
        }
        // From here on the residual can stand still while flow drains from afar, so its early rate says little.
        let patience = Patience { trial: patience.trial.saturating_mul(3).max(self.count.done), ..patience };
        if self.best.is_none() {
            if self.supersolution.is_none() {
                let taper = !refiner.kind.is_multilevel() || knob("MLTAPER", 0.0) > 0.0;
                let (generator, pin) =
                    (self.chain.generator(), states::of_greatest_flux(self.chain.generator(), &self.x.high));
                let envelope;
                (envelope, self.slope) = envelope::for_one_norm(generator, &self.x.high, pin, taper);
                self.find_supersolution(refiner, envelope, patience)?;
            }
            self.polish(refiner, patience)?;
        }
        let mut spare = 1.0;
        while self.best.as_ref().is_some_and(|&(_, excess)| excess > 1.0) {
            if spare < 1e-20 {
                return Err(Stop::TooSlow);
            }
            self.supersolution = None;
            refiner.turn_to_tail();
            let floor = self.resolve_tail(refiner, spare, patience)?;
            self.find_supersolution(
                refiner,
                envelope::for_tail(self.chain.generator(), &self.x.high, floor, knob("TAILSLOPE", 1.0) * self.slope),
                patience,
            )?;
            self.polish(refiner, patience)?;
            spare *= 1e-8;
        }
        Ok(())
    }

    fn approach(&mut self, refiner: &mut Refiner, patience: Patience) -> Result<(), Stop> {
        let (generator, tolerance) = (self.chain.generator(), self.context.goal().l1.min(1e-4));
        let origin = std::mem::replace(&mut self.origin, Origin::Iteration);
        if self.x.high.is_empty() {
            self.x = refiner.first_guess()?.into();
        } else if origin == Origin::Caller {
            self.steady(refiner)?;
        }
        self.rescale();
        if origin == Origin::Truncation && knob("SKIP", 1.0) > 0.0 {
            return Ok(());
        }
        // The proof multiplies the relative residual by about the jumps between two visits to the pin.
        let target = |x: &[f64]| {
            let flux = |state: usize| x[state].abs() * generator.exit_rates()[state];
            let most = greatest(x.len(), flux);
            most * (knob("KAPPA", 0.01) * tolerance * most / total(x.len(), flux)).max(knob("LEAST", 1e-14))
        };
        let task = Task {
            stage: "iterating",
            weights: &[],
            sink: None,
            target: &target,
            error: Some(tolerance),
            patience,
            digits_ahead: 4.0,
        };
        refiner.approximate(&mut self.x, &task, &mut self.count)?;
        self.rescale();
        Ok(())
    }

    /// Mixes into a caller's start as much of the first guess as it is out of balance, since any other may lead to x = 0.
    fn steady(&mut self, refiner: &mut Refiner) -> Result<(), Stop> {
        let generator = self.chain.generator();
        let (residual, x) = (self.x.balance(generator, |_| 0.0), &mut self.x.high);
        let imbalance = total(x.len(), |state| residual.value(state).abs())
            / total(x.len(), |state| x[state] * generator.exit_rates()[state]);
        if imbalance > 1e-3
            && let Some(guess) = states::distribution(&refiner.first_guess()?)
        {
            x.iter_mut().zip(guess).for_each(|(x, guess)| *x += imbalance.min(1.0) * guess);
        }
        Ok(())
    }

    /// Makes x positive, and so large that neither it nor its flux underflows in any tail that matters.
    fn rescale(&mut self) {
        let (Iterate { high, low }, exit_rates) = (&mut self.x, self.chain.generator().exit_rates());
        let (sum, flux) =
            (total(high.len(), |state| high[state]), total(high.len(), |state| high[state] * exit_rates[state]));
        let shift = 330 - (exponent_of(sum) + exponent_of(flux)) / 2;
        if sum < 0.0 || shift.abs() > 30 {
            high.iter_mut().chain(low).for_each(|entry| *entry = shifted(sum.signum() * *entry, shift));
        }
    }

    fn find_supersolution(
        &mut self,
        refiner: &mut Refiner,
        envelope: Vec<f64>,
        patience: Patience,
    ) -> Result<(), Stop> {
        let pin = states::of_greatest_flux(self.chain.generator(), &self.x.high);
        let task = Task {
            stage: "proving",
            weights: &envelope,
            sink: Some(pin),
            target: &|_| knob("SLACK", 0.7),
            error: None,
            patience,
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
    fn polish(&mut self, refiner: &mut Refiner, patience: Patience) -> Result<(), Stop> {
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
                patience,
                digits_ahead: 0.0,
            };
            let (residual, size) = refiner.refine(&mut self.x, &task, &mut self.count)?;
            let Proved { pi, entry_errors, l1 } = supersolution.prove(&self.x.high, residual).ok_or(Stop::TooSlow)?;
            refiner.error = Some(l1);
            let method = if refiner.kind.is_multilevel() { Method::Multilevel } else { Method::Krylov };
            let preconditioner = Some(refiner.kind.to_string());
            let answer = Answer { entry_errors, preconditioner, ..Answer::new(pi, method, 0, Accuracy::bound(l1)) };
            let excess = answer.excess(self.chain, goal);
            log::debug!("proved a 1-norm error of {l1:.1e}, and the worst error is {excess:.1e} times what is asked");
            if l1 <= goal.l1 && self.best.as_ref().is_none_or(|&(_, least)| excess <= least) {
                self.best = Some((answer, excess));
            }
            if excess <= 1.0 || (l1 <= goal.l1 && excess > knob("POLISH", 1e4)) {
                return Ok(());
            }
            if excess > 0.8 * last_excess || size == 0.0 {
                return Err(Stop::TooSlow);
            }
            (target, last_excess) = (size / (1.5 * excess.min(1e4)), excess);
        }
    }

    /// Brings the tail into view, a few decades at a time, and returns the floor that the goal calls for.
    ///
    /// Each round weighs the residual by the flux down to a lower floor. `spare` lowers the last one further.
    fn resolve_tail(&mut self, refiner: &mut Refiner, spare: f64, patience: Patience) -> Result<f64, Stop> {
        let (generator, goal) = (self.chain.generator(), self.context.goal());
        let (states, exit_rates) = (generator.states(), generator.exit_rates());
        let least_rate = -greatest(states, |state| -exit_rates[state]);
        let epsilon = self.epsilon * knob("STAGE", 1.0);
        let mut floor = total(states, |state| self.x.high[state].abs() * exit_rates[state]) / states as f64;
        loop {
            let x = &self.x.high;
            // The floor's flow, over all states, must add less to any measure than its error may be.
            let pi = states::distribution(x).ok_or(Stop::TooSlow)?;
            let least = goal.least_probability(self.chain, &pi) * total(states, |state| x[state].abs());
            let slack = goal.relative.unwrap_or(1.0) / goal.strictest() * knob("WANT", 100.0);
            let least_flux = -greatest(states, |state| -x[state] * exit_rates[state]);
            let wanted = (spare * (least * least_rate / states as f64 * slack).max(least_flux)).max(1e30 * f64::MIN_POSITIVE);
            drop(pi);
            if floor <= 10.0 * wanted {
                return Ok(floor.min(wanted));
            }
            floor = wanted.max(floor * knob("STEP", 1e-5));
            let weights = envelope::even(generator, x, floor);
            let task = Task {
                stage: "resolving the tail",
                weights: &weights,
                sink: None,
                target: &|_| epsilon,
                error: None,
                patience,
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

/// Says why an iteration ended without an answer, how far it got, and what to try.
pub(crate) fn non_convergence(method: Method, iterations: usize, error: Option<f64>, context: &Context) -> Error {
    let other = if method == Method::Multilevel { "--method gth" } else { "--method multilevel or gth" };
    let (how, help) = match error {
        _ if iterations >= context.solver.max_iterations => {
            ("reached the limit of", format!("raise --max-iterations, or try {other}"))
        }
        Some(_) => ("stalled after", format!("try {other}, or raise --tol")),
        None => ("stopped after", format!("the chain is stiff or nearly decomposable; try {other}")),
    };
    let reached = match error.filter(|error| *error < 2.0) {
        Some(error) => format!("an error near {error:.1e}"),
        None => "no useful bound on its error".into(),
    };
    let (iterations, tolerance) = (text::count(iterations), context.solver.tolerance);
    Error::not_converged(format!(
        "{method} {how} {iterations} iterations with {reached}; the tolerance is {tolerance:.1e}"
    ))
    .with_help(help)
}
