//! An iterative solve: the balance equations and the hitting times side by side, until the bound is met.

use mchain_core::{Chain, Error, Generator, Progress, Result, memory, text, walk};
use mchain_split::{Pin, Shape, Splitting, Sweeper};

use crate::answer::{Accuracy, Answer, Context};
use crate::certificate::{self, HittingTimes};
use crate::drift::Drift;
use crate::hitting::{Hitting, Search};
use crate::krylov::{Fit, Ilu, Iterate, SplitSystem, System, Track, copy};
use crate::multilevel::{Cycle, Hierarchy};
use crate::triangles::{Side, Triangles};
use crate::{Method, Preconditioner, nucleus, vector};

/// The digits by which the residual usually has to fall, for projecting how long a solve will take.
const BALANCE_DIGITS: f64 = 12.0;
/// The jumps that the walk to the pin takes at least.
const PIN_WALK: usize = 1 << 12;
/// The bound over the residual's 1-norm is usually about this share of the longest hitting time.
const TYPICAL_WEIGHT: f64 = 0.25;
/// How often the levels are rebuilt around a better guess before the method gives up.
const REBUILDS: usize = 5;
/// The proof may take this many iterations, however few the solve itself is allowed.
const LEAST_PROOF_ITERATIONS: usize = 2000;

/// When to leave a preconditioner for a better one.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    /// The iterations before the pace is judged.
    pub(crate) trial: usize,
    /// The most iterations that may still seem to be needed.
    pub(crate) remaining: f64,
}

impl Patience {
    pub(crate) const ENDLESS: Self = Self { trial: usize::MAX, remaining: f64::INFINITY };
    /// An ILU iteration that is this slow costs more than setting up levels.
    pub(crate) const ILU: Self = Self { trial: 40, remaining: 120.0 };
    /// Levels that converge this slowly are worth rebuilding.
    const MULTILEVEL: Self = Self { trial: 12, remaining: 100.0 };
    pub(crate) const SLOW: Self = Self { trial: 30, remaining: 1000.0 };

    pub(crate) fn is_exhausted_by(self, track: &Track, digits: f64) -> bool {
        let (gained, pace) = track.pace();
        track.iterations >= self.trial
            && (digits - gained).max(1.0) > pace * self.remaining.max(track.iterations as f64 / 2.0)
    }
}

/// What carries over from one preconditioner to the next.
pub(crate) struct Iteration<'a> {
    chain: &'a Chain,
    context: &'a Context<'a>,
    /// A state of large flow, since the bound grows with the times to reach it.
    pin: usize,
    times: Option<HittingTimes>,
    /// Whether the walk kept to so few states that the chain may drift towards them.
    may_drift: bool,
    /// The best vector so far, if there is one.
    x: Option<Vec<f64>>,
    /// The error that ends the iteration, or `None` while only the times are wanted.
    goal: Option<f64>,
    iterations: usize,
    most_iterations: usize,
    error: Option<f64>,
}

/// The proved bound, or `None` if the preconditioner stalled or was too slow.
pub(crate) type Reached = Result<Option<f64>>;

impl<'a> Iteration<'a> {
    /// The memory that ILU-preconditioned or multilevel iterations take beside the chain.
    pub(crate) fn bytes(generator: &Generator, method: Method) -> f64 {
        let (per_transition, per_state) = if method == Method::Multilevel { (17.0, 184.0) } else { (12.0, 152.0) };
        per_transition * generator.transitions() as f64 + per_state * generator.states() as f64
    }

    pub(crate) fn new(chain: &'a Chain, start: Option<&[f64]>, context: &'a Context<'a>) -> Result<Self> {
        let x = start.and_then(vector::distribution);
        let (goal, most_iterations) = (Some(context.tolerance), context.solver.max_iterations);
        let mut iteration = Self {
            chain,
            context,
            pin: 0,
            times: None,
            may_drift: false,
            x,
            goal,
            iterations: 0,
            most_iterations,
            error: None,
        };
        iteration.require(Method::Krylov)?;
        let haunts = walk::haunts_after(chain.generator(), iteration.busiest().unwrap_or(0), PIN_WALK);
        (iteration.pin, iteration.may_drift) = (haunts.busiest, haunts.extent < PIN_WALK.min(chain.states()) / 20);
        crate::trace!("pin {}", iteration.pin);
        Ok(iteration)
    }

    /// Whether a walk keeps to a few states, so that however long the chain is, little of it matters.
    pub(crate) fn is_concentrated(&self) -> bool {
        self.may_drift
    }

    fn require(&self, method: Method) -> Result<()> {
        let what = || format!("--method {method} on {} states", text::count(self.chain.states()));
        self.context.budget.require(Self::bytes(self.chain.generator(), method), what)
    }

    fn busiest(&self) -> Option<usize> {
        self.x.as_ref().map(|x| vector::busiest(self.chain.generator(), x))
    }

    /// Moves the pin if the iterate shows that the walk chose a rare state, whose times are too long to prove.
    fn reconsider_pin(&mut self) {
        let (Some(x), Some(busiest), None) = (&self.x, self.busiest(), &self.times) else { return };
        let flow = |state: usize| x[state] * self.chain.generator().exit_rates()[state];
        if flow(busiest) > 1e3 * flow(self.pin) {
            self.pin = walk::haunts(self.chain.generator(), busiest).busiest;
        }
    }

    /// The Krylov method with the user's preconditioner, for as long as it makes progress.
    pub(crate) fn krylov(&mut self) -> Reached {
        let solver = self.context.solver;
        let splitting = match solver.preconditioner {
            Preconditioner::Splitting(splitting) => return self.with_any_proof(|this| this.split(splitting)),
            Preconditioner::Auto if self.chain.levels().is_some() => {
                Shape::of_chain(self.chain, solver.blocks)?.best_splitting()
            }
            _ => None,
        };
        if let Some(splitting) = splitting {
            if let Some(bound) = self.ilu(Patience { trial: 100, remaining: 1000.0 })? {
                return Ok(Some(bound));
            }
            match self.split(splitting) {
                Ok(None) | Err(Error::TooLarge(_)) => {}
                outcome => return outcome,
            }
        }
        self.with_any_proof(|this| this.ilu(Patience::ENDLESS))
    }

    /// Runs `stage`, and again with the times from elsewhere if it could not find them itself.
    fn with_any_proof(&mut self, stage: impl Fn(&mut Self) -> Reached) -> Reached {
        match stage(self)? {
            None if self.times.is_none() && self.find_times()? => stage(self),
            reached => Ok(reached),
        }
    }

    pub(crate) fn ilu(&mut self, patience: Patience) -> Reached {
        self.reconsider_pin();
        let generator = self.chain.generator();
        let (pin, may_drift) = (self.pin, std::mem::take(&mut self.may_drift));
        // Each side gets half of the threads, unless the proof by drift is going to leave the balance side alone.
        let threads = rayon::current_num_threads() / if may_drift { 1 } else { 2 };
        let allowed = self.most_iterations.saturating_sub(self.iterations);
        let wants_start = self.x.is_none() && self.goal.is_some();
        let near_pin = || {
            let jumps = may_drift.then(|| Drift::jumps_from(generator, pin)).flatten();
            (
                jumps.as_ref().filter(|_| wants_start).and_then(|jumps| nucleus::solve(generator, pin, jumps, allowed)),
                jumps,
            )
        };
        let factors = || rayon::join(|| Triangles::new(generator, threads), || Ilu::factor(generator, pin));
        let ((start, jumps), (triangles, pivots)) = rayon::join(near_pin, factors);
        crate::trace!("ilu");
        let (mut balance, hitting) = Ilu::pair(generator, &triangles, pin, pivots);
        if wants_start {
            let (start, iterations) = start.unwrap_or_else(|| (balance.first_guess(), 0));
            (self.x, self.iterations) = (Some(start), self.iterations + iterations);
        }
        self.run(Some(Box::new(balance)), Some(Hitting::pinned(Box::new(hitting), jumps.as_deref())), patience)
    }

    fn split(&mut self, splitting: Splitting) -> Reached {
        self.reconsider_pin();
        let (generator, context, pin) = (self.chain.generator(), self.context, self.pin);
        let scheme = context.solver.scheme(splitting).pin(Pin::State(pin));
        let budget = context.budget.less(Self::bytes(generator, Method::Krylov));
        let mut sweeper = Sweeper::for_irreducible(self.chain, &scheme, budget, &context.watch)?;
        let triangles = Triangles::new(generator, rayon::current_num_threads());
        // One set of block factors serves both sides, so they take turns.
        let hitting = SplitSystem::new(generator, &triangles, &mut sweeper, Side::Hitting, pin);
        self.run(None, Some(Hitting::pinned(Box::new(hitting), None)), Patience::ENDLESS)?;
        let balance = SplitSystem::new(generator, &triangles, &mut sweeper, Side::Balance, pin);
        self.run(Some(Box::new(balance)), None, Patience::ENDLESS)
    }

    /// The multilevel method. `patience` applies once the levels have had their chances to adapt.
    pub(crate) fn multilevel(&mut self, patience: Patience) -> Reached {
        self.require(Method::Multilevel)?;
        let (generator, watch) = (self.chain.generator(), &self.context.watch);
        let mut guess = memory::filled(1.0, generator.states());
        for rebuild in 0..=REBUILDS {
            let hierarchy = Hierarchy::new(generator, guess, rayon::current_num_threads(), watch)?;

            guess = hierarchy.guess();
            memory::release_freed();
            if self.times.is_none() {
                self.pin = vector::busiest(generator, &guess);
            }
            self.x.get_or_insert_with(|| copy(&guess));
            crate::trace!("hierarchy");
            let cycle = |side| Box::new(Cycle::new(&hierarchy, &guess, side));
            let patience = if rebuild == REBUILDS { patience } else { Patience::MULTILEVEL };
            let hitting = Hitting::unpinned(cycle(Side::Hitting), guess[self.pin]);
            let reached = self.run(Some(cycle(Side::Balance)), Some(hitting), patience)?;
            if reached.is_some() || self.iterations >= self.most_iterations {
                return Ok(reached);
            }
        }
        Ok(None)
    }

    /// Proves the hitting times by whichever preconditioner can, and says whether one could.
    fn find_times(&mut self) -> Result<bool> {
        let (goal, x) = (self.goal.take(), self.x.clone());
        if self.times.is_none() && self.ilu(Patience::ILU)?.is_none() && self.require(Method::Multilevel).is_ok() {
            self.multilevel(Patience::ENDLESS)?;
        }
        (self.goal, self.x) = (goal, x);
        Ok(self.times.is_some())
    }

    /// The bound that the residual of the distribution `x` gives. It is infinite if the times cannot be proved.
    pub(crate) fn residual_bound(&mut self, x: &[f64]) -> Result<f64> {
        if self.times.is_none() {
            self.find_times()?;
        }
        Ok(self.times.as_ref().map_or(f64::INFINITY, |times| times.bound(self.chain.generator(), x, &[]).1))
    }

    /// Like [`Self::residual_bound`], but where that is above the tolerance, the distance to a finer solution.
    pub(crate) fn bound_for(&mut self, x: &[f64]) -> Result<f64> {
        let bound = self.residual_bound(x)?;
        if bound <= self.context.tolerance || self.times.is_none() {
            return Ok(bound);
        }
        (self.x, self.goal) = (Some(x.to_vec()), Some(self.context.tolerance / 2.0));
        self.most_iterations = self.iterations + LEAST_PROOF_ITERATIONS;
        let finer = match self.ilu(Patience::ILU)? {
            None => self.multilevel(Patience::MULTILEVEL)?,
            reached => reached,
        };
        let through =
            finer.zip(self.x.as_ref()).map(|(finer, y)| finer + certificate::SUM_SLACK * vector::distance(x, y));
        Ok(through.map_or(bound, |through| through.min(bound)))
    }

    /// Advances the sides that are still open in lockstep, so that no decision depends on the threads' timing.
    fn run(&mut self, balance: Option<Box<dyn System + '_>>, hitting: Option<Hitting>, patience: Patience) -> Reached {
        let (generator, pin) = (self.chain.generator(), self.pin);
        let (balance, hitting) = (balance.filter(|_| self.goal.is_some()), hitting.filter(|_| self.times.is_none()));
        let start = balance.as_ref().map(|_| self.x.take());
        let (mut balance, mut hitting) = rayon::join(
            || balance.zip(start).map(|(system, start)| balance_track(generator, system, start, pin)),
            || hitting.map(|hitting| hitting.search(generator, pin)),
        );
        crate::trace!("tracks");
        let outcome = self.advance(&mut balance, &mut hitting, patience);
        drop(hitting);
        let Some(balance) = balance else { return outcome.map(|()| self.times.as_ref().map(|_| 0.0)) };
        let bound = balance.reached().zip(self.goal).map(|(excess, goal)| (excess * goal).next_up().min(goal));
        self.iterations += balance.iterations;
        let mut x = balance.into_vector();
        vector::make_distribution(&mut x);
        self.x = Some(x).filter(|x| vector::total(x).is_normal());
        outcome.map(|()| bound.filter(|_| self.x.is_some()))
    }

    fn advance(&mut self, balance: &mut Option<Track>, hitting: &mut Option<Search>, patience: Patience) -> Result<()> {
        let (generator, goal) = (self.chain.generator(), self.goal.unwrap_or(1.0));
        let (allowed, proof_allowed) =
            (self.most_iterations.saturating_sub(self.iterations), self.most_iterations.max(LEAST_PROOF_ITERATIONS));
        // A residual this small is rounding, so iterating on before the proof is in would be wasted.
        let floor = balance
            .as_ref()
            .map_or(0.0, |track| f64::EPSILON * 8.0 * vector::dot(track.base(), generator.exit_rates()));
        while let Some(search) = hitting {
            let ahead = balance
                .as_mut()
                .filter(|track| !track.is_spent() && track.iterations < allowed && track.residual() > floor);
            self.times = rayon::join(|| ahead.map(Track::iterate), || search.advance()).1;
            if self.times.is_some() {
                *hitting = None;
                memory::release_freed();
            } else if search.is_hopeless(patience, proof_allowed) {
                return Ok(());
            }
            if balance
                .as_ref()
                .is_some_and(|track| !track.is_spent() && patience.is_exhausted_by(track, BALANCE_DIGITS))
            {
                return Ok(());
            }
            self.report(balance.as_ref())?;
        }

        let (Some(track), Some(times)) = (balance, &self.times) else { return Ok(()) };
        crate::trace!("times, longest {:.2e}", times.longest());
        let fit = |x: &Iterate| {
            let (residual, bound) = times.bound(generator, &x.high, &x.low);
            Fit { residual, excess: bound / goal }
        };
        let total = track.total().abs();
        track.look_at(goal * total / (TYPICAL_WEIGHT * times.longest()));
        loop {
            let is_last = track.iterations >= allowed;
            if is_last {
                track.look_at(f64::INFINITY);
            }
            track.advance(fit);
            self.error = track.expected_excess().map(|excess| excess * goal).or(self.error);
            if is_last || !track.is_running() || patience.is_exhausted_by(track, BALANCE_DIGITS) {
                return Ok(());
            }
            self.report(Some(track))?;
        }
    }

    fn report(&self, balance: Option<&Track>) -> Result<()> {
        self.context.watch.report(match balance {
            Some(track) => {
                let fraction = (track.pace().0 / BALANCE_DIGITS).clamp(0.0, 1.0);
                Progress::new("iterating", self.iterations + track.iterations, Some(fraction), self.error)
            }
            None => Progress::new("certifying", self.iterations, None, None),
        })
    }

    /// The answer, or an error that says how far the iteration got and carries its last iterate.
    pub(crate) fn conclude(self, method: Method, reached: Reached) -> Result<Answer> {
        let Self { iterations, context, .. } = self;
        let error = match (reached, self.x) {
            (Ok(Some(bound)), Some(pi)) => return Ok(Answer::new(pi, method, iterations, Accuracy::bound(bound))),
            (Err(error), x) => return Err(x.into_iter().fold(error, Error::with_last_iterate)),
            (_, x) => |error| x.into_iter().fold(error, Error::with_last_iterate),
        };
        let bound = self.error.filter(|_| self.times.is_some());
        Err(error(shortfall(method, iterations, bound, context)))
    }
}

/// Says why an iteration ended without an answer, how far it got, and what to try.
pub(crate) fn shortfall(method: Method, iterations: usize, error: Option<f64>, context: &Context) -> Error {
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

fn balance_track<'s>(
    generator: &Generator,
    system: Box<dyn System + 's>,
    start: Option<Vec<f64>>,
    pin: usize,
) -> Track<'s> {
    let start = start.unwrap_or_else(|| {
        let mut start = memory::zeros(generator.states());
        start[pin] = 1.0;
        start
    });
    let (residual, _) = certificate::balance(generator, &start, &[]);
    Track::new(system, start, residual, 0.0)
}
