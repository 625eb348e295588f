//! Plain sweeps of a splitting, and the power method.

use mchain_core::{Cause, Error, Process, Result, Setting, memory, message, parallel};
use mchain_split::{Splitting, Sweeper};

use super::iteration::Iteration;
use super::outcome::non_convergence;
use crate::answer::{Accuracy, Answer};
use crate::context::Context;
use crate::operator::states::{distribution, total};
use crate::options::Method;

/// Sweeps over which the rate is measured and cycling is looked for.
const WINDOW: usize = 12;
/// A step this small is only rounding.
const ROUNDING_STEP: f64 = 8.0 * f64::EPSILON;
const STEADY_GROWTH: f64 = 1e-3;
/// Windows in a row of wild, unshrinking steps that count as divergence.
const WILD_WINDOWS: usize = 25;
/// The uniformised chain's rate over the greatest exit rate. Being above 1 rules out a period.
const UNIFORMISATION: f64 = 1.05;

pub(crate) fn split(chain: &Process, splitting: Splitting, start: Option<&[f64]>, context: &Context) -> Result<Answer> {
    let (settings, budget) = (context.settings, context.budget.less(24.0 * chain.states() as f64));
    let search = || mchain_split::best_omega(chain, splitting, settings.scheme(splitting), budget, &context.monitor);
    let omega = settings.omega.is_none().then(search).transpose()?;
    let scheme = match omega {
        Some(omega) => settings.scheme(splitting).omega(omega),
        None => settings.scheme(splitting),
    };
    let mut sweeper = Sweeper::for_irreducible(chain, &scheme, budget, &context.monitor)?;
    // A pin that starts at zero would stay there.
    let start = start.filter(|start| sweeper.pin().is_none_or(|pin| start[pin] > 0.0));
    let may_cycle = sweeper.pin().is_none();
    let answer = Sweeps::new(chain, splitting.into(), start, may_cycle, context).run(move |x| sweeper.sweep(x))?;
    Ok(Answer { omega, ..answer })
}

pub(crate) fn power(chain: &Process, start: Option<&[f64]>, context: &Context) -> Result<Answer> {
    let generator = chain.generator();
    context.budget.require(Iteration::bytes(generator, Method::Krylov), || "the method power".into())?;
    let rate = UNIFORMISATION * generator.exit_rates().iter().copied().fold(0.0, f64::max);
    let mut inflows = memory::zeros::<f64>(chain.states());
    Sweeps::new(chain, Method::Power, start, false, context).run(move |x| {
        generator.scatter(&mut inflows, |first, inflows, sources| {
            for state in sources {
                for (target, rate) in generator.entries(state) {
                    if let Some(inflow) = inflows.get_mut(target.wrapping_sub(first)) {
                        *inflow += x[state] * rate;
                    }
                }
            }
        });
        let exit_rates = generator.exit_rates();
        parallel::update(x, |state, x| *x += (inflows[state] - *x * exit_rates[state]) / rate);
        parallel::update(&mut inflows, |_, inflow| *inflow = 0.0);
    })
}

struct Sweeps<'a> {
    chain: &'a Process,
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
    fn new(
        chain: &'a Process,
        method: Method,
        start: Option<&[f64]>,
        may_cycle: bool,
        context: &'a Context<'a>,
    ) -> Self {
        let x = start.and_then(distribution).unwrap_or_else(|| vec![1.0 / chain.states() as f64; chain.states()]);
        Self {
            chain,
            method,
            context,
            window_start: x.clone(),
            x,
            may_cycle,
            damping: 1.0,
            iterations: 0,
            steps: Default::default(),
            wild_windows: 0,
            growth: 1.0,
        }
    }

    fn run(mut self, sweep: impl FnMut(&mut [f64])) -> Result<Answer> {
        let mut best = None;
        match (self.converge(sweep, &mut best), best) {
            (Err(error @ Error::Cancelled(_)), _) | (Err(error), None) => match distribution(&self.x) {
                Some(last) => Err(error.with_last_iterate(last)),
                None => Err(error),
            },
            (_, best) => best.ok_or_else(|| self.diverged()),
        }
    }

    /// Sweeps until the estimate suggests a proof, and on until the goal is proved or comes no nearer.
    ///
    /// `best` gets each answer whose 1-norm error is within the tolerance.
    fn converge(&mut self, mut sweep: impl FnMut(&mut [f64]), best: &mut Option<Answer>) -> Result<()> {
        let Self { context, chain, method, .. } = *self;
        let (mut previous, finer) = (self.x.clone(), context.share(0.1));
        let mut reference = None;
        let (mut next_proof, mut last_excess, mut error) = (0, f64::INFINITY, None);
        loop {
            let (estimate, is_settled) = (self.estimate(), self.is_settled());
            let is_promising = reference.is_some()
                || is_settled
                || estimate.is_some_and(|estimate| estimate <= context.tolerance / 2.0);
            error = if reference.is_some() { error } else { estimate };
            if is_promising && self.iterations >= next_proof {
                // Rescaling hides a dominant eigenvalue above 1: the direction settles while the size does not.
                if self.growth > 1.0 + STEADY_GROWTH.max(10.0 * context.tolerance) {
                    return Err(self.diverged());
                }
                let pi = distribution(&self.x).ok_or_else(|| self.diverged())?;
                let reference = match &mut reference {
                    Some(reference) => reference,
                    None => {
                        reference.insert(Iteration::reference(chain, &pi, &finer).map_err(|fault| match fault {
                            fault if fault.is_numerical() => non_convergence(method, self.iterations, None, context),
                            fault => fault,
                        })?)
                    }
                };
                let mut answer = Answer::new(pi, method, self.iterations, Accuracy::bound(f64::INFINITY));
                answer.prove_by(reference);
                let (l1, excess) = (answer.accuracy.l1, answer.excess(chain, context.goal()));
                if l1 <= context.tolerance {
                    *best = Some(answer);
                }
                if excess <= 1.0 {
                    return Ok(());
                }
                if is_settled && excess >= 0.999 * last_excess {
                    return Err(non_convergence(method, self.iterations, Some(l1), context));
                }
                (next_proof, last_excess, error) = (self.iterations + 1 + self.iterations / 32, excess, Some(l1));
            }
            if self.iterations >= context.settings.max_iterations {
                return Err(non_convergence(method, self.iterations, error, context));
            }
            let fraction = error.map(|error| (error.ln() / context.tolerance.ln()).clamp(0.0, 1.0));
            context.monitor.report_error("iterating", self.iterations, fraction, error, Some(context.tolerance))?;
            sweep(&mut self.x);
            self.accept(&mut previous)?;
        }
    }

    /// Rescales and damps what a sweep made of `previous`, and records the step.
    fn accept(&mut self, previous: &mut [f64]) -> Result<()> {
        let size = total(self.x.len(), |state| self.x[state].abs());
        if !size.is_normal() {
            return Err(self.diverged());
        }
        self.growth = size;
        let (mut step, mut negative) = (0.0, 0.0);
        for (x, previous) in self.x.iter_mut().zip(previous) {
            *x = self.damping * (*x / size) + (1.0 - self.damping) * *previous;
            step += (*x - std::mem::replace(previous, *x)).abs();
            negative += (-*x).max(0.0);
        }
        self.iterations += 1;
        self.steps.push_back(step);
        if self.steps.len() > 2 * WINDOW {
            self.steps.pop_front();
        }
        if !self.iterations.is_multiple_of(WINDOW) {
            return Ok(());
        }
        let (earlier, latest) = self.window_sums();
        let moved = total(self.x.len(), |state| (self.x[state] - self.window_start[state]).abs());
        let is_cycling = latest > 0.7 * earlier && moved < 0.5 * latest;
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
        Cause::Diverged.error(format!("{} diverged after {} iterations", self.method, self.iterations)).with_help(
            message![
                "lower ",
                Setting::Omega,
                " (",
                Setting::Omega.to("best"),
                " finds a good one), or try ",
                Setting::Pin.to("heaviest"),
                " or ",
                Setting::Method.to("auto")
            ],
        )
    }
}
