//! Plain sweeps of a splitting, and the power method.

use mchain_core::{Chain, Error, Progress, Result, memory};
use mchain_split::{Compare, Convergence, Scheme, Splitting, Sweeper};

use crate::answer::{Accuracy, Answer, Context};
use crate::iterative::iteration::{Iteration, shortfall};
use crate::operator::triangles::{Side, Triangles};
use crate::{Method, operator::vector};

/// Sweeps over which the rate is measured and cycling is looked for.
const WINDOW: usize = 12;
/// A step this small is only rounding.
const ROUNDING_STEP: f64 = 8.0 * f64::EPSILON;
const STEADY_GROWTH: f64 = 1e-3;
/// Windows in a row of wild, unshrinking steps that count as divergence.
const WILD_WINDOWS: usize = 25;
/// The uniformised chain's rate over the greatest exit rate. Being above 1 rules out a period.
const UNIFORMISATION: f64 = 1.05;

pub(crate) fn split(chain: &Chain, splitting: Splitting, start: Option<&[f64]>, context: &Context) -> Result<Answer> {
    let (solver, budget) = (context.solver, context.budget.less(24.0 * chain.states() as f64));
    let mut omega = None;
    if solver.omega.is_none() {
        let search = Compare::new()
            .splittings([splitting])
            .best_omega()
            .relax(solver.relax)
            .blocks(solver.blocks)
            .pin(solver.pin);
        omega = search.watch(context.watch.clone()).budget(budget).chain(chain)?.rows().first().map(Convergence::omega);
    }
    let scheme = omega.into_iter().fold(solver.scheme(splitting), Scheme::omega);
    let mut sweeper = Sweeper::for_irreducible(chain, &scheme, budget, &context.watch)?;
    // A pin that starts at zero would stay there.
    let start = start.filter(|start| sweeper.pin().is_none_or(|pin| start[pin] > 0.0));
    let may_cycle = sweeper.pin().is_none();
    let answer = Sweeps::new(chain, splitting.into(), start, may_cycle, context).run(move |x| sweeper.sweep(x))?;
    Ok(Answer { omega, ..answer })
}

pub(crate) fn power(chain: &Chain, start: Option<&[f64]>, context: &Context) -> Result<Answer> {
    let generator = chain.generator();
    context.budget.require(Iteration::bytes(generator, Method::Krylov), || "--method power".into())?;
    let triangles = Triangles::new(generator, rayon::current_num_threads());
    let rate = UNIFORMISATION * generator.exit_rates().iter().copied().fold(0.0, f64::max);
    let (mut scratch, mut outflow) = (memory::zeros(chain.states()), memory::zeros(chain.states()));
    Sweeps::new(chain, Method::Power, start, false, context).run(move |x| {
        triangles.multiply(Side::Balance, generator.exit_rates(), &mut scratch, x, &mut outflow);
        vector::add(x, -1.0 / rate, &outflow);
    })
}

struct Sweeps<'a> {
    chain: &'a Chain,
    method: Method,
    context: &'a Context<'a>,
    x: Vec<f64>,
    may_cycle: bool,
    /// The share of each sweep's change that is taken.
    damping: f64,
    iterations: usize,
    /// The 1-norm of each step of the last two windows, oldest first.
    steps: std::collections::VecDeque<f64>,
    window_start: Vec<f64>,
    wild_windows: usize,
    /// The factor by which the last sweep changed the vector's size.
    growth: f64,
}

impl<'a> Sweeps<'a> {
    fn new(chain: &'a Chain, method: Method, start: Option<&[f64]>, may_cycle: bool, context: &'a Context<'a>) -> Self {
        let x =
            start.and_then(vector::distribution).unwrap_or_else(|| vec![1.0 / chain.states() as f64; chain.states()]);
        let (steps, window_start) = (Default::default(), x.clone());
        Self {
            chain,
            method,
            context,
            x,
            may_cycle,
            damping: 1.0,
            iterations: 0,
            steps,
            window_start,
            wild_windows: 0,
            growth: 1.0,
        }
    }

    fn run(mut self, sweep: impl FnMut(&mut [f64])) -> Result<Answer> {
        let outcome = self.converge(sweep);
        vector::make_distribution(&mut self.x);
        match outcome {
            Ok(bound) => Ok(Answer::new(self.x, self.method, self.iterations, Accuracy::bound(bound))),
            Err(error) if vector::total(&self.x).is_normal() => Err(error.with_last_iterate(self.x)),
            Err(error) => Err(error),
        }
    }

    /// Sweeps until the estimate suggests a proof, and on until the proof succeeds.
    fn converge(&mut self, mut sweep: impl FnMut(&mut [f64])) -> Result<f64> {
        let Self { context, chain, .. } = *self;
        let mut previous = self.x.clone();
        let mut prover: Option<Iteration> = None;
        let (mut worth_proving, mut bound_per_estimate) = (context.tolerance / 2.0, 1.0);
        loop {
            let estimate = self.estimate();
            let error = estimate.map(|estimate| estimate * bound_per_estimate);
            let is_settled = self.is_settled();
            if is_settled || estimate.is_some_and(|estimate| estimate <= worth_proving) {
                // Rescaling hides a dominant eigenvalue above 1: the direction settles while the size does not.
                if self.growth > 1.0 + STEADY_GROWTH.max(10.0 * context.tolerance) {
                    return Err(self.diverged());
                }
                let mut pi = self.x.clone();
                vector::make_distribution(&mut pi);
                let prover = match &mut prover {
                    Some(prover) => prover,
                    None => prover.insert(Iteration::new(chain, Some(&pi), context)?),
                };
                let bound = if is_settled { prover.bound_for(&pi)? } else { prover.residual_bound(&pi)? };
                // Scaling the answer to sum 1 once more rounds it again.
                let bound = bound + crate::bound::certificate::FINAL_ROUNDING;
                if bound <= context.tolerance {
                    self.x = pi;
                    return Ok(bound);
                }
                let Some(estimate) = estimate.filter(|_| !is_settled && bound.is_finite()) else {
                    return Err(shortfall(self.method, self.iterations, bound.is_finite().then_some(bound), context));
                };
                bound_per_estimate = bound / estimate;
                worth_proving = estimate * (0.7 * context.tolerance / bound).min(0.5);
            }
            if self.iterations >= context.solver.max_iterations {
                return Err(shortfall(self.method, self.iterations, error, context));
            }
            let fraction = error.map(|error| (error.ln() / context.tolerance.ln()).clamp(0.0, 1.0));
            context.watch.report(Progress::new("iterating", self.iterations, fraction, error))?;
            sweep(&mut self.x);
            self.accept(&mut previous)?;
        }
    }

    /// Rescales and damps what a sweep made of `previous`, and records the step.
    fn accept(&mut self, previous: &mut [f64]) -> Result<()> {
        let [size] = vector::pass([], [&self.x], |_, [], [x]| [x.abs()]);
        if !size.is_normal() {
            return Err(self.diverged());
        }
        self.growth = size;
        let damping = self.damping;
        let [step, negative] = vector::pass([&mut self.x, previous], [], |_, [x, previous], []| {
            *x = damping * (*x / size) + (1.0 - damping) * *previous;
            [(*x - std::mem::replace(previous, *x)).abs(), (-*x).max(0.0)]
        });
        self.iterations += 1;
        self.steps.push_back(step);
        if self.steps.len() > 2 * WINDOW {
            self.steps.pop_front();
        }
        if !self.iterations.is_multiple_of(WINDOW) {
            return Ok(());
        }
        let (earlier, latest) = self.window_sums();
        let is_cycling = latest > 0.7 * earlier && vector::distance(&self.x, &self.window_start) < 0.5 * latest;
        if self.may_cycle && is_cycling && self.iterations > WINDOW {
            self.damping = 0.5;
        }
        self.window_start.copy_from_slice(&self.x);
        self.wild_windows = if negative > 0.05 { self.wild_windows + 1 } else { 0 };
        let is_stuck = latest <= ROUNDING_STEP * WINDOW as f64 && negative > 1e-6;
        if is_stuck || self.wild_windows > WILD_WINDOWS + self.chain.states().isqrt() / WINDOW {
            Err(self.diverged())
        } else {
            Ok(())
        }
    }

    /// The steps of the earlier half of the record, and of the later half, added up.
    fn window_sums(&self) -> (f64, f64) {
        let half = self.steps.len() / 2;
        (self.steps.iter().rev().skip(half).take(half).sum(), self.steps.iter().rev().take(half).sum())
    }

    /// The rest of the geometric series that the steps follow, if they are shrinking.
    fn estimate(&self) -> Option<f64> {
        let (earlier, latest) = self.window_sums();
        let rate = (latest / earlier).powf(1.0 / (self.steps.len() / 2) as f64);
        let step = self.steps.back().filter(|_| self.steps.len() >= 4 && rate < 1.0)?;
        Some(step * rate / (1.0 - rate))
    }

    /// Whether further sweeps can change nothing but the rounding.
    fn is_settled(&self) -> bool {
        let (earlier, latest) = self.window_sums();
        let is_noise =
            self.steps.len() == 2 * WINDOW && latest >= earlier && latest <= 100.0 * ROUNDING_STEP * WINDOW as f64;
        is_noise || self.steps.back().is_some_and(|&step| step <= f64::EPSILON / 8.0)
    }

    fn diverged(&self) -> Error {
        Error::not_converged(format!("{} diverged after {} iterations", self.method, self.iterations)).with_help(
            "lower --omega (`mchain compare --omega best` finds a good one), or try --pin heaviest or --method auto",
        )
    }
}
