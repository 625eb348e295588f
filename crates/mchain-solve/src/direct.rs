//! Sparse multifrontal elimination with no subtraction.
//!
//! Grassmann, Taksar and Heyman, Operations Research 33 (1985).

mod arena;
pub(crate) mod dense;
mod front;
pub(crate) mod number;
mod ordering;
mod outcome;
mod repeats;
mod rounding;
mod scatter;
mod schedule;
mod small;
mod strips;
mod symbolic;
mod underflow;

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::wide::{Wide, normalized};
use mchain_core::{Cause, Generator, Process, Result, Setting, message, parallel, text, walk};

use ordering::Axes;
use schedule::Tree;
pub(crate) use small::{dense_rates, dense_weights, solve_small_class};
use symbolic::Plan;
use underflow::Attempt;

use crate::answer::{Accuracy, Answer};
use crate::context::Context;
use crate::options::{Certify, Method};
use crate::ordering::Ordering;

/// Chains this small are eliminated as one dense block.
pub(crate) const DENSE_STATES: usize = 24;
/// Multiply-adds that take well under a second in wide numbers.
const QUICK_WIDE_WORK: f64 = 1e8;
/// Multiply-adds a state up to which a chain is so thin that wide numbers cost little more than doubles.
const THIN_WORK: f64 = 4000.0;
/// Multiply-adds past which wide numbers would take many minutes.
const MOST_WIDE_WORK: f64 = 2e11;
/// The states that are tried as the last one before doubles are given up.
const MOST_ROOTS: usize = 4;
/// Work for each transition past which a dissection is so poor that minimum degree is worth its time.
const POOR_DISSECTION: f64 = 2e4;
/// Minimum degree orders fewer states than this so quickly that nothing else is tried.
const LANDMARK_STATES: usize = 20_000;

/// An irreducible chain, ordered and analysed, whose elimination can now be priced or run.
pub(crate) struct Elimination<'a> {
    generator: &'a Generator,
    pub(crate) ordering: Arc<Ordering>,
    pub(crate) plan: Plan,
    /// How far each state is from the root, which the estimate of the error needs.
    depths: Arc<[u32]>,
}

/// A state within a double's range of the heaviest, unless the walk that finds it is caught in a metastable set.
fn heavy_state(generator: &Generator, start: usize) -> usize {
    walk::visits_after(generator, start, generator.states() / 4).most_visited
}

impl<'a> Elimination<'a> {
    /// Orders the states, unless `known` is an ordering of the same pattern, and puts a heavy one last.
    pub(crate) fn plan(chain: &'a Process, known: Option<Arc<Ordering>>, context: &Context) -> Result<Self> {
        let (budget, monitor) = (context.budget, &context.monitor);
        monitor.report("ordering", 0, None)?;
        let generator = chain.generator();
        let (states, transitions) = (generator.states(), generator.transitions() as f64);
        budget.require(16.0 * transitions + 100.0 * states as f64, || {
            format!("eliminating {} states", text::count(states))
        })?;
        let variables = chain.variables().filter(|&variables| budget.allows(Axes::bytes_for(states, variables)));
        let by_landmarks = states > LANDMARK_STATES && budget.allows(4.0 * transitions + 120.0 * states as f64);
        let dissected = known.is_none() && states > DENSE_STATES && (variables.is_some() || by_landmarks);
        let order = || match (known, variables) {
            (Some(known), _) => Ok(known),
            _ if states <= DENSE_STATES => Ok(Arc::new(Ordering::whole(states))),
            (_, Some(variables)) => Ok(Arc::new(Axes::of(generator, variables).dissect())),
            _ if by_landmarks => Ok(Arc::new(Axes::from_landmarks(generator).dissect())),
            _ => ordering::minimum_degree(generator, budget).map(Arc::new),
        };
        let rooted = || {
            let root = heavy_state(generator, 0);
            (root, Arc::<[u32]>::from(rounding::depths(generator, root)))
        };
        let (ordering, (root, depths)) = parallel::join(order, rooted);
        let with = |ordering: Arc<Ordering>| Self {
            generator,
            plan: Plan::new(generator, &ordering, root),
            ordering,
            depths: depths.clone(),
        };
        let first = with(ordering?);
        // Variables that describe the moves give small fronts, however costly, and minimum degree does no better.
        let is_poor = first.plan.multiply_adds > POOR_DISSECTION * transitions
            && (variables.is_none() || first.plan.largest_front > states / 50);
        if dissected && is_poor {
            monitor.report("ordering", 0, None)?;
            if let Ok(second) = ordering::minimum_degree(generator, budget).map(Arc::new).map(with)
                && second.plan.multiply_adds < first.plan.multiply_adds
            {
                return Ok(second);
            }
        }
        Ok(first)
    }

    /// The memory that the elimination will take at its peak.
    pub(crate) fn bytes(&self) -> f64 {
        self.plan.bytes(size_of::<f64>())
    }

    /// Eliminates in doubles, and again in wide numbers where doubles lack the range or the digits.
    ///
    /// With `prove`, wide numbers are used wherever they are quick, since their error has a bound in advance.
    pub(crate) fn solve(&self, context: &Context, prove: bool) -> Result<Answer> {
        let wide_fits = context.budget.allows(self.plan.bytes(size_of::<Wide>()));
        let wide_is_quick = wide_fits && self.plan.multiply_adds <= QUICK_WIDE_WORK;
        log::debug!(
            "eliminating by {}: {:.1e} multiply-adds, in {}",
            self.plan.ordering,
            self.plan.multiply_adds,
            text::bytes(self.bytes())
        );
        if prove && wide_is_quick {
            return self.solve_in_wide(context);
        }
        let Some(pi) = self.in_doubles(context, !wide_is_quick)? else { return self.solve_in_wide(context) };
        let estimate = rounding::estimate(&self.plan, &self.depths, &pi);
        let is_thin = self.plan.multiply_adds <= THIN_WORK * pi.len() as f64;
        if (estimate > 1e-12 && is_thin && wide_fits) || (estimate > context.goal().strictest() && wide_is_quick) {
            return self.solve_in_wide(context);
        }
        Ok(self.answer(pi, Accuracy::entrywise(estimate, false)))
    }

    /// Eliminates in wide numbers. The error is their bound where that is wanted and good enough, and else an estimate.
    pub(crate) fn solve_in_wide(&self, context: &Context) -> Result<Answer> {
        log::debug!("eliminating in wide numbers");
        let pi = normalized(&self.wide_weights(context)?);
        let bound = rounding::wide_bound(&self.plan) + f64::EPSILON;
        let proved = context.settings.certify == Certify::Always && bound <= context.goal().strictest();
        Ok(self.answer(pi, Accuracy::entrywise(if proved { bound } else { f64::EPSILON }, proved)))
    }

    /// Weights in proportion to the distribution, in which even those near that of `light` are accurate.
    pub(crate) fn weights_down_to(&self, light: usize, context: &Context) -> Result<(Vec<Wide>, Accuracy)> {
        let is_quick = self.plan.multiply_adds <= QUICK_WIDE_WORK.max(THIN_WORK * self.generator.states() as f64);
        if !is_quick
            && context.settings.certify != Certify::Always
            && let Some(pi) = self.in_doubles(context, true)?.filter(|pi| pi[light] > 1e-100)
            && let estimate = rounding::estimate(&self.plan, &self.depths, &pi)
            && estimate <= context.goal().strictest()
        {
            return Ok((
                pi.iter().map(|&probability| probability.into()).collect(),
                Accuracy::entrywise(estimate, false),
            ));
        }
        let bound = rounding::wide_bound(&self.plan);
        let proved = bound <= context.goal().strictest();
        Ok((self.wide_weights(context)?, Accuracy::entrywise(if proved { bound } else { f64::EPSILON }, proved)))
    }

    fn answer(&self, pi: Vec<f64>, accuracy: Accuracy) -> Answer {
        Answer { ordering: Some(self.ordering.clone()), ..Answer::new(pi, Method::Gth, 0, accuracy) }
    }

    /// The distribution, or `None` if the range of doubles ran out.
    fn in_doubles(&self, context: &Context, retry: bool) -> Result<Option<Vec<f64>>> {
        self.require(context.budget, self.bytes())?;
        let mut attempt = underflow::eliminate_in_doubles(self.generator, &self.plan, &context.monitor)?;
        let mut roots = vec![self.plan.root()];
        while let Attempt::OutOfRange { heavier } = attempt
            && retry
            && roots.len() < MOST_ROOTS
        {
            let root = heavy_state(self.generator, heavier);
            if roots.contains(&root) {
                break;
            }
            roots.push(root);
            let plan = Plan::new(self.generator, &self.ordering, root);
            attempt = underflow::eliminate_in_doubles(self.generator, &plan, &context.monitor)?;
        }
        Ok(match attempt {
            Attempt::Solved(pi) => Some(pi),
            Attempt::OutOfRange { .. } => None,
        })
    }

    /// Weights in proportion to the distribution, however far they spread.
    fn wide_weights(&self, context: &Context) -> Result<Vec<Wide>> {
        let reason = "the probabilities span more than a double's range, with likely states on both sides of a barrier";
        if self.plan.multiply_adds > MOST_WIDE_WORK {
            return Err(Cause::Unresolved
                .error(format!("{reason}, and the chain is too large to eliminate in wider numbers"))
                .with_help("solve each group of likely states as a chain of its own, or make the model smaller"));
        }
        self.require(context.budget, self.plan.bytes(size_of::<Wide>())).map_err(|error| error.in_context(reason))?;
        let tree = Tree::new(&self.plan);
        let shifts = vec![0; self.plan.states.len()];
        let factor = tree.eliminate(&shifts, &context.monitor)?;
        let mut weights = vec![Wide::default(); self.plan.states.len()];
        for (&state, [weight, _]) in
            self.plan.states.iter().zip(tree.weights(&factor, Wide::from(1.0), Wide::default()))
        {
            weights[state as usize] = weight;
        }
        Ok(weights)
    }

    fn require(&self, budget: Budget, bytes: f64) -> Result<()> {
        let what = || format!("eliminating {} states", text::count(self.generator.states()));
        budget.require(bytes, what).map_err(|error| {
            error.with_help(message![
                "use ",
                Setting::Method.to("krylov"),
                " or ",
                Setting::Method.to("multilevel"),
                ", or allow more memory"
            ])
        })
    }
}
