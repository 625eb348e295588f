//! An iterative solve, and each preconditioner that it can run with.

mod lockstep;
mod patience;
mod shortfall;

use mchain_core::{Chain, Error, Generator, Result, memory, text, walk};
use mchain_split::{Pin, Shape, Splitting, Sweeper};

pub(crate) use patience::Patience;
pub(crate) use shortfall::shortfall;

use crate::answer::{Accuracy, Answer, Context};
use crate::bound::certificate::{self, HittingTimes};
use crate::iterative::drift::Drift;
use crate::iterative::hitting::Hitting;
use crate::iterative::krylov::{Ilu, SplitSystem};
use crate::iterative::multilevel::{Cycle, Hierarchy};
use crate::iterative::nucleus::Nucleus;
use crate::operator::triangles::{Side, Triangles};
use crate::{Method, Preconditioner, operator::vector};

/// The jumps that the walk to the pin takes at least.
const PIN_WALK: usize = 1 << 12;
/// How often the levels are rebuilt around a better guess before the method gives up.
const REBUILDS: usize = 5;
/// The proof may take this many iterations, however few the solve itself is allowed.
const LEAST_PROOF_ITERATIONS: usize = 2000;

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
        Ok(iteration)
    }

    /// Whether a walk keeps to a few states, so that however long the chain is, little of it matters.
    pub(crate) fn is_concentrated(&self) -> bool {
        self.may_drift
    }

    pub(crate) fn is_out_of_iterations(&self) -> bool {
        self.iterations >= self.most_iterations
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
            if let Some(bound) = self.ilu(Patience::BEFORE_BLOCKS)? {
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
        // The two sides run at the same time, so each gets half of the threads.
        let threads = rayon::current_num_threads() / 2;
        let factors = || rayon::join(|| Triangles::new(generator, threads), || Ilu::factor(generator, pin));
        let (jumps, (triangles, pivots)) =
            rayon::join(|| may_drift.then(|| Drift::jumps_from(generator, pin)).flatten(), factors);
        let (mut balance, hitting) = Ilu::pair(generator, &triangles, pin, pivots);
        let mut hitting = Some(Hitting::pinned(Box::new(hitting), jumps.as_deref()));
        let Some(goal) = self.goal else { return self.run(None, hitting, patience) };

        if let Some(start) = &mut self.x {
            balance.steady(start);
        } else if let Some(jumps) = &jumps {
            let allowed = self.most_iterations.saturating_sub(self.iterations);
            let prove = || self.run(None, hitting.take(), patience);
            let (proved, nucleus) = rayon::join(prove, || Nucleus::solve(generator, pin, jumps, allowed));
            proved?;
            let Some(times) = &self.times else { return Ok(None) };
            if let Some(nucleus) = nucleus.filter(|nucleus| nucleus.leak * times.longest() <= goal / 4.0) {
                let (_, bound) = times.bound(generator, &nucleus.distribution, &[]);
                (self.x, self.iterations) = (Some(nucleus.distribution), self.iterations + nucleus.iterations);
                if bound <= goal {
                    return Ok(Some(bound));
                }
            }
        }
        self.x.get_or_insert_with(|| balance.first_guess());
        self.run(Some(Box::new(balance)), hitting, patience)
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
            let (balance, hitting) = {
                let guess = hierarchy.guess();
                if self.times.is_none() {
                    self.pin = vector::busiest(generator, &guess);
                }
                let cycle = |side| Box::new(Cycle::new(&hierarchy, &guess, side));
                let sides = (cycle(Side::Balance), Hitting::unpinned(cycle(Side::Hitting), guess[self.pin]));
                self.x.get_or_insert(guess);
                sides
            };
            memory::release_freed();
            let patience = if rebuild == REBUILDS { patience } else { Patience::MULTILEVEL };
            let reached = self.run(Some(balance), Some(hitting), patience)?;
            if reached.is_some() || self.is_out_of_iterations() {
                return Ok(reached);
            }
            guess = hierarchy.guess();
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

    /// The answer, or an error that says how far the iteration got and carries its last iterate.
    pub(crate) fn conclude(mut self, method: Method, reached: Reached) -> Result<Answer> {
        let (error, x) = match (reached, self.x.take()) {
            (Ok(Some(bound)), Some(pi)) => return Ok(Answer::new(pi, method, self.iterations, Accuracy::bound(bound))),
            (Err(error), x) => (error, x),
            (_, x) => (shortfall(method, self.iterations, self.error, self.context), x),
        };
        Err(x.into_iter().fold(error, Error::with_last_iterate))
    }
}
