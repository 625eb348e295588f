//! Unbounded models: the cut grows until its effect is within the tolerance.
//!
//! The model gives a length over which its tail falls by a factor of e. The mass in the last such length of a cut
//! then exceeds the mass that was cut off, and says how many more lengths are needed. So two solves usually do,
//! however close to 1 the load is.

use mchain_core::{Chain, Error, Progress, Result, Unbounded, sum, text};

use crate::answer::{Accuracy, Answer, Context, Hints};
use crate::{Solution, decompose::classes};

/// The 1-norm error over the mass at the edge. It is at most 1.2 for a geometric tail; the rest is for other shapes.
const ERROR_PER_EDGE_MASS: f64 = 4.0;

/// Tail lengths beyond those that the estimate calls for. Missing narrowly costs a whole solve more.
const SPARE_LENGTHS: f64 = 3.0;

/// A tail that has not fallen after this many cuts, each twice as high as the last, is taken never to fall.
const MOST_CUTS: usize = 12;

pub(crate) fn solve(first: &Chain, context: &Context) -> Result<Solution> {
    let model = first.unbounded().ok_or_else(|| Error::input("the model has a top level"))?;
    let share = context.tolerance / 2.0;
    let mut chain = first.clone();
    let mut answer = classes::solve(first, &Hints::default(), &Context { tolerance: share, ..context.clone() })?;
    let mut edge = Edge::of(&chain, &answer, model, None, context)?;
    for cuts in 1.. {
        if edge.effect_on_mean() <= share {
            break;
        }
        if cuts == MOST_CUTS {
            return Err(edge.shortfall("its mass does not fall off with the level").with_help(
                "the chain may drift upwards from this start; choose another, or give the model a top level",
            ));
        }
        context.watch.report(Progress::new("raising the cut", 0, None, Some(edge.effect())))?;
        let top = edge.top_for(share).max(if cuts > 1 { 2 * edge.top } else { 0 });
        drop((chain, answer));
        (chain, answer) = solve_cut(first, model, top, share, context).map_err(|error| edge.explain(error))?;
        edge = Edge::of(&chain, &answer, model, Some(&edge), context)?;
    }
    answer.accuracy = answer.accuracy.and(Accuracy { l1: edge.effect(), proved: false, relative: None });
    Ok(Solution::new(chain, answer, Some(edge.top)))
}

/// Builds and solves a higher cut. A state keeps its index in every cut, so the start carries over.
fn solve_cut(
    first: &Chain,
    model: &dyn Unbounded,
    top: usize,
    tolerance: f64,
    context: &Context,
) -> Result<(Chain, Answer)> {
    let mut chain = model.cut_at(top, context.budget)?.with_title(first.title().map(String::from));
    chain = chain.with_derived(first.derived().cloned());
    chain = first.warnings().iter().fold(chain, Chain::with_warning);
    if let Some(start) = first.initial() {
        chain = chain.with_initial(start.iter().copied())?;
    }
    let budget = context.budget.less(chain.generator().bytes() as f64);
    let answer = classes::solve(&chain, &Hints::default(), &Context { tolerance, budget, ..context.clone() })?;
    Ok((chain, answer))
}

/// The highest levels of a solved cut.
struct Edge {
    top: usize,
    tail_length: f64,
    /// The most that the last tail length can hold.
    mass: f64,
    mean_level: f64,
}

impl Edge {
    fn of(
        chain: &Chain,
        answer: &Answer,
        model: &dyn Unbounded,
        lower: Option<&Self>,
        context: &Context,
    ) -> Result<Self> {
        let levels = chain.levels().ok_or_else(|| Error::input("an unbounded model needs levels"))?;
        let top = levels.count() - 1;
        let tail_length = model.tail_length(top, context.budget)?;
        let mass_of = |level: usize| sum::sum(answer.pi[levels.range(level)].iter().copied());
        let found = sum::sum((top.saturating_sub(tail_length as usize)..=top).map(mass_of));
        // Unless each entry is accurate by itself, all of the error may lie at the edge.
        let noise = if answer.accuracy.relative.is_some() { 0.0 } else { answer.accuracy.l1 };
        let mass = match lower {
            Some(lower) if found <= noise => (found + noise).min(lower.mass_at(top)),
            _ => found + noise,
        };
        let mean_level = sum::sum((1..=top).map(|level| level as f64 * mass_of(level)));
        Ok(Self { top, tail_length, mass, mean_level })
    }

    /// What the edge of a higher cut would hold.
    fn mass_at(&self, top: usize) -> f64 {
        self.mass * (-((top - self.top) as f64) / self.tail_length).exp()
    }

    /// The estimated 1-norm distance from the distribution with no cut.
    fn effect(&self) -> f64 {
        ERROR_PER_EDGE_MASS * self.mass
    }

    /// The estimated relative error of the mean level. It is never below [`Edge::effect`].
    fn effect_on_mean(&self) -> f64 {
        // A chain that stays at level 0 has a mean of exactly 0, wherever it is cut.
        let leverage = if self.mean_level > 0.0 { (self.top as f64 + self.tail_length) / self.mean_level } else { 1.0 };
        (self.effect() * leverage.min(f64::MAX)).min(f64::MAX)
    }

    fn top_for(&self, tolerance: f64) -> usize {
        let lengths = self.effect_on_mean().ln() - tolerance.ln() + SPARE_LENGTHS;
        (self.top as f64 + lengths * self.tail_length).ceil() as usize
    }

    fn shortfall(&self, obstacle: &str) -> Error {
        let (top, effect) = (text::count(self.top), self.effect().min(2.0));
        Error::not_converged(format!(
            "cutting the model at level {top} leaves an error near {effect:.1e}, and {obstacle}"
        ))
    }

    /// Says how far the cuts had got when a higher one did not fit.
    fn explain(&self, error: Error) -> Error {
        let Error::TooLarge(refusal) = &error else { return error };
        self.shortfall(&format!("a higher cut is too large: {}", refusal.message()))
            .with_help("raise --tol or --max-memory, or lower the load")
    }
}
