//! Building and solving the cuts of an unbounded model, within a fixed budget of work.

use mchain_core::unbounded::{Axis, Cut, Unbounded};
use mchain_core::{Chain, Error, GeneratorInternals, MeasureValue, Recut, Result, text};

use super::edge::{self, Edge};
use super::{NEGLIGIBLE, carried_over, rtol};
use crate::answer::Answer;
use crate::context::{Context, Hints};
use crate::decompose::classes;

/// The states and transitions of the largest cut of a model that is not known to be stable.
const MOST_WORK: f64 = 3e7;

/// A stable queue's tail has vanished long before this many times its safe top.
const MOST_SAFE_HEIGHTS: f64 = 4096.0;

/// The least factor by which a cut is raised. A smaller step would change too little to show its effect.
pub(crate) const LEAST_GROWTH: f64 = 1.25;

/// The cuts of one model.
pub(crate) struct Cuts<'a> {
    first: &'a Chain,
    pub(super) model: &'a dyn Unbounded,
    pub(super) axes: Vec<Axis>,
    /// The warnings that are about the first cut alone.
    passing: Vec<String>,
    pub(super) context: &'a Context<'a>,
}

/// A cut that has been solved.
pub(crate) struct Trial {
    pub(crate) tops: Vec<i64>,
    pub(crate) chain: Chain,
    pub(crate) answer: Answer,
    pub(super) measures: Vec<MeasureValue>,
    /// One for each axis.
    pub(super) edges: Vec<Edge>,
}

impl Trial {
    /// Whether anything that counts can lie beyond the cut.
    pub(crate) fn has_mass_at_edge(&self) -> bool {
        self.edges.iter().any(|edge| edge.mass >= NEGLIGIBLE)
    }
}

impl<'a> Cuts<'a> {
    pub(crate) fn new(first: &'a Chain, model: &'a dyn Unbounded, context: &'a Context<'a>) -> Result<Self> {
        let axes = model.axes();
        let first_tops: Vec<_> = axes.iter().map(|axis| axis.first_top).collect();
        let passing = match first.warnings() {
            [] => Vec::new(),
            _ => model.cut_at(&first_tops, context.budget)?.chain.warnings().to_vec(),
        };
        Ok(Self { first, model, axes, passing, context })
    }

    /// The same cuts, solved with other settings.
    pub(super) fn within<'b>(&'b self, context: &'b Context<'b>) -> Cuts<'b> {
        Cuts { axes: self.axes.clone(), passing: self.passing.clone(), context, ..*self }
    }

    /// The `tops` with each axis stretched by its factor.
    pub(crate) fn raised(&self, tops: &[i64], factor: impl Fn(usize) -> f64) -> Vec<i64> {
        let raise = |(index, (axis, &top)): (usize, (&Axis, &i64))| {
            axis.bottom.saturating_add((height(axis, top) * factor(index)).ceil() as i64 - 1)
        };
        self.axes.iter().zip(tops).enumerate().map(raise).collect()
    }

    /// The factor for every axis that about doubles the number of states.
    pub(crate) fn doubling(&self) -> f64 {
        2_f64.powf(1.0 / self.axes.len() as f64).max(LEAST_GROWTH)
    }

    /// Builds the cut at `tops`, which are above those of `lower`, unless it would pass the budget of work.
    pub(crate) fn build_above(&self, lower: (&Chain, &[i64]), tops: &[i64]) -> Result<Cut> {
        let growth = |(axis, (&low, &high)): (&Axis, (&i64, &i64))| height(axis, high) / height(axis, low);
        let growth: f64 = self.axes.iter().zip(lower.1.iter().zip(tops)).map(growth).product();
        if !self.model.is_stable_queue() && work(lower.0) * growth > MOST_WORK {
            let most = text::count(MOST_WORK as u64);
            return Err(Error::too_large(format!("it would have over {most} states and transitions")));
        }
        let safe = &self.axes[0];
        if self.model.is_stable_queue() && height(safe, tops[0]) > MOST_SAFE_HEIGHTS * height(safe, safe.safe_top) {
            let message = format!("the results have not settled with the cut at {}", self.describe(lower.1));
            return Err(Error::not_converged(message).with_help(
                "the chain may drift upwards from this start, or a measure have no mean; a top level gives an answer",
            ));
        }
        self.build(tops)
    }

    pub(crate) fn build(&self, tops: &[i64]) -> Result<Cut> {
        self.context.watch.report("raising the cut", 0, None)?;
        let cut = self.model.cut_at(tops, self.context.budget)?;
        Ok(Cut { chain: cut.chain.succeeding(self.first, &self.passing), ..cut })
    }

    /// Solves the `cut` at `tops`, from the distribution of a `lower` one.
    pub(crate) fn solve_after(&self, lower: &Trial, cut: Cut, tops: Vec<i64>) -> Result<Trial> {
        let start = carried_over(&lower.answer.pi, &lower.chain, &cut.chain);
        self.solve(cut, tops, start.as_deref())
    }

    pub(crate) fn solve(&self, cut: Cut, tops: Vec<i64>, start: Option<&[f64]>) -> Result<Trial> {
        let budget = self.context.budget.less(cut.chain.generator().bytes() as f64);
        let context = &Context { tolerance: self.context.tolerance / 8.0, budget, ..self.context.clone() };
        let answer = classes::solve(&edge::with_flows(&cut, &self.axes), &Hints { start, ordering: None }, context)?;
        let heights: Vec<_> = self.axes.iter().zip(&tops).map(|(axis, &top)| height(axis, top)).collect();
        let edges = edge::of(&cut, &heights, &answer.pi, context)?;
        let measures = answer.measures(&cut.chain);
        Ok(Trial { tops, chain: cut.chain, answer, measures, edges })
    }

    /// Whether a measure is the same on two cuts, as far as it is wanted and known.
    pub(crate) fn agree(&self, lower: &MeasureValue, higher: &MeasureValue) -> bool {
        let allowed = rtol(self.context) / 2.0 * higher.magnitude + lower.error + higher.error + NEGLIGIBLE;
        (lower.value - higher.value).abs() <= allowed || (lower.value.is_nan() && higher.value.is_nan())
    }

    pub(super) fn is_wanted(&self, measure: &MeasureValue) -> bool {
        !self.context.ignored.contains(&measure.name)
    }

    /// The cut at `tops` for a person, as in "n = 64".
    pub(crate) fn describe(&self, tops: &[i64]) -> String {
        let each: Vec<_> = self.axes.iter().zip(tops).map(|(axis, top)| format!("{} = {top}", axis.name)).collect();
        each.join(", ")
    }

    /// Says how far the cuts had got when a higher one did not fit. `doubt` is what had not settled at `tops`.
    pub(crate) fn explain(&self, error: Error, tops: &[i64], doubt: &str) -> Error {
        let Error::TooLarge(refusal) = &error else { return error };
        let (cut, refusal) = (self.describe(tops), refusal.message());
        let (verdict, help) = match self.model.is_stable_queue() {
            true => ("", "allow a larger error or more memory, or lower the load"),
            false => ("; the model may be unstable", "lower the load, or give the variable a number as its `max`"),
        };
        Error::not_converged(format!(
            "with the cut at {cut}, {doubt}, and a higher cut is too large: {refusal}{verdict}"
        ))
        .with_help(help)
    }
}

/// The number of values that an axis has in a cut.
pub(super) fn height(axis: &Axis, top: i64) -> f64 {
    top as f64 - axis.bottom as f64 + 1.0
}

/// What a cut costs to build and solve, roughly.
pub(crate) fn work(chain: &Chain) -> f64 {
    (chain.states() + chain.transitions()) as f64
}
