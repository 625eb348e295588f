//! Building and solving the cuts of an unbounded model, within a fixed budget of work.

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::unbounded::{Axis, Cut, Outlook, Pruned, Resources, Stability, Tail, Unbounded};
use mchain_core::{Cause, Chain, Error, MeasureValue, Result, Warning, text};

use super::beyond::{Frontier, Surroundings, surroundings};
use super::edge::{self, Edge};
use super::{NEGLIGIBLE, carried_over, rtol};
use crate::answer::Answer;
use crate::context::{Context, Hints, Settings};
use crate::decompose::classes;

/// The states and transitions of the largest cut, unless the model's rates show that it needs more.
pub(super) const MOST_WORK: f64 = 3e7;

/// The cut that the rates call for reaches to where the tail has fallen by this power of e.
const EXPECTED_FALL: f64 = 45.0;

/// The work of the largest cut over that of the one that the rates call for, and the bytes for each unit of work.
const SPARE_WORK: f64 = 8.0;
const BYTES_PER_WORK: f64 = 100.0;

/// A stable queue's tail has vanished long before this many times its safe top.
const MOST_SAFE_HEIGHTS: f64 = 4096.0;

/// The least factor by which a cut is raised. A smaller step would change too little to show its effect.
pub(crate) const LEAST_GROWTH: f64 = 1.25;

/// The most levels by which the range of a variable is stretched.
const FARTHEST: f64 = 1e15;

/// The cuts of one model.
pub(crate) struct Cuts<'a> {
    first: &'a Chain,
    pub(super) model: &'a dyn Unbounded,
    pub(super) axes: Vec<Axis>,
    pub(crate) outlook: Outlook,
    /// The warnings that are about the first cut alone.
    passing: Vec<Warning>,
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
    /// Whether nothing is turned back, so that this is the whole chain.
    pub(super) is_whole: bool,
    pub(super) pruned: Option<Arc<dyn Pruned>>,
}

impl Trial {
    /// The rate at which an edge's effect has decayed since a `lower` cut. It is NaN if they have the same top there.
    pub(super) fn decay_since(&self, lower: &Self, axis: usize) -> f64 {
        (lower.edges[axis].effect / self.edges[axis].effect).ln() / (self.tops[axis] - lower.tops[axis]) as f64
    }

    /// The rate at which the probabilities along an `axis` decay on average, from its bottom to its edge here.
    pub(super) fn mean_decay(&self, index: usize, axis: &Axis) -> f64 {
        -self.edges[index].mass.ln() / axis.height(self.tops[index])
    }

    /// The rate at which they decay at the edge itself. Past a mode far from the bottom, that is well above the mean.
    pub(super) fn last_decay(&self, index: usize, axis: &Axis) -> f64 {
        let Some(variables) = self.chain.variables() else { return f64::NAN };
        let (mut values, mut masses) = (self.chain.variable_values(0), [0.0; 2]);
        for (state, probability) in self.answer.pi.iter().enumerate() {
            variables.variable_values(state, &mut values);
            if let depth @ (0 | 1) = self.edges[index].lowest.saturating_sub(axis.level(&values)) {
                masses[depth as usize] += probability;
            }
        }
        (masses[1] / masses[0]).ln()
    }

    /// An estimate of the 1-norm error that all its edges cause.
    pub(crate) fn effect(&self) -> f64 {
        self.edges.iter().map(|edge| edge.effect).sum()
    }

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
        let of_phases = Context::new(Settings::default(), context.ignored, context.budget, context.monitor.clone());
        let stationary = |phases: &Chain| Ok(classes::solve(phases, &Hints::default(), &of_phases)?.pi);
        let resources = Resources { stationary: &stationary, budget: context.budget, monitor: context.monitor.clone() };
        Ok(Self { first, model, axes, outlook: model.outlook(&resources)?, passing, context })
    }

    /// The same cuts, solved with other settings.
    pub(super) fn within<'b>(&'b self, context: &'b Context<'b>) -> Cuts<'b> {
        Cuts { axes: self.axes.clone(), outlook: self.outlook.clone(), passing: self.passing.clone(), context, ..*self }
    }

    /// The `tops` with each axis stretched by its factor.
    pub(crate) fn raised(&self, tops: &[i64], factor: impl Fn(usize) -> f64) -> Vec<i64> {
        let raise = |(index, (axis, &top)): (usize, (&Axis, &i64))| {
            axis.bottom.saturating_add((axis.height(top) * factor(index)).ceil() as i64 - 1)
        };
        self.axes.iter().zip(tops).enumerate().map(raise).collect()
    }

    /// The number of unbounded variables.
    pub(super) fn dimensions(&self) -> f64 {
        self.axes.iter().filter(|axis| axis.sign > 0).count() as f64
    }

    /// The least factor by which a cut is raised to check it. Equally likely states can fill half of a pruned set.
    pub(crate) fn least_growth(&self) -> f64 {
        if self.model.is_pruned() { 2.0 } else { LEAST_GROWTH }
    }

    /// The factor for every axis that about doubles the number of states.
    pub(crate) fn doubling(&self) -> f64 {
        2_f64.powf(self.dimensions().recip()).max(LEAST_GROWTH)
    }

    /// The work of the cut at `tops`, going by a `lower` one and its tops.
    fn work_at(&self, lower: (&Chain, &[i64]), tops: &[i64]) -> f64 {
        work(lower.0) * Axis::volume(&self.axes, tops) / Axis::volume(&self.axes, lower.1)
    }

    /// The work past which the cuts are given up. Without a limit, a tail that no cut can reach would fill the memory.
    fn most_work(&self, lower: (&Chain, &[i64])) -> f64 {
        if self.model.is_pruned() {
            return self.context.budget.bytes() as f64 / BYTES_PER_WORK;
        }
        let Outlook { safe_tops, tails, .. } = &self.outlook;
        let expected = safe_tops.iter().zip(tails).map(|(&top, tail)| match tail {
            Some(tail) => tail.fallen_by(EXPECTED_FALL, top as f64) as i64,
            None => top,
        });
        let needed = [self.work_at(lower, &Vec::from_iter(expected)), self.work_at(lower, safe_tops)];
        let fitting = needed.into_iter().find(|&work| self.context.budget.allows(BYTES_PER_WORK * work));
        MOST_WORK.max(SPARE_WORK * fitting.unwrap_or(0.0))
    }

    /// Whether the cut at `tops`, which are above those of `lower`, is within the budget of work.
    pub(crate) fn is_within_reach(&self, lower: (&Chain, &[i64]), tops: &[i64]) -> bool {
        self.work_at(lower, tops) <= self.most_work(lower)
    }

    /// Builds the lowest cut that the model's rates allow, or one at `tops` that are higher.
    pub(super) fn build_first(&self, tops: &[i64]) -> Result<Cut> {
        let first_tops: Vec<_> = self.axes.iter().map(|axis| axis.first_top).collect();
        let Some(reason) = &self.outlook.reason else { return self.build(tops) };
        let needed = BYTES_PER_WORK * self.work_at((self.first, &first_tops), tops);
        let cut = self.context.budget.require(needed, || "it".into()).and_then(|()| self.build(tops));
        cut.map_err(|error| match &error {
            Error::TooLarge(refusal) => Cause::Unsettled
                .error(format!("{reason}, and a cut beyond that is too large: {}", refusal.message()))
                .with_help("allow more memory, or give the variable a number as its `max` to leave those states out"),
            _ => error,
        })
    }

    /// Builds a cut above a `lower` one, unless it would pass the budget of work. `tops` has those of both.
    ///
    /// A `pruned` set grows along the flows that its distribution `pi` gives, or with none along those from the start.
    pub(crate) fn build_above(
        &self,
        lower: &Chain,
        pruned: Option<&dyn Pruned>,
        pi: &[f64],
        [lower_tops, tops]: [&[i64]; 2],
    ) -> Result<Cut> {
        self.require_reach((lower, lower_tops), tops)?;
        self.build_around(pruned, pi, tops, self.context.budget.less(lower.held_bytes() as f64))
    }

    /// Builds the cut at `tops`. That of a pruned model holds the set that is given, and grows from it within `budget`.
    pub(crate) fn build_around(
        &self,
        set: Option<&dyn Pruned>,
        pi: &[f64],
        tops: &[i64],
        budget: Budget,
    ) -> Result<Cut> {
        let Some(set) = set else { return self.build(tops) };
        Ok(self.adopted(set.grown(pi, tops[0] as usize, budget, &self.context.monitor)?, tops))
    }

    /// Builds and solves the cut at `tops`, with a `lower` one as its guide.
    pub(super) fn raise(&self, lower: &Trial, tops: Vec<i64>) -> Result<Trial> {
        let cut = self.build_above(&lower.chain, lower.pruned.as_deref(), &lower.answer.pi, [&lower.tops, &tops])?;
        let start = carried_over(&lower.answer.pi, &lower.chain, &cut.chain);
        self.solve(cut, tops, start.as_deref())
    }

    fn require_reach(&self, lower: (&Chain, &[i64]), tops: &[i64]) -> Result<()> {
        if !self.model.is_stable_queue() && !self.is_within_reach(lower, tops) {
            let most = text::count(self.most_work(lower) as u64);
            return Err(Cause::SizeLimit.error(format!("it would have over {most} states and transitions")));
        }
        let [height, safe_height] = [tops[0], self.outlook.safe_tops[0]].map(|top| self.axes[0].height(top));
        if self.model.is_stable_queue() && height > MOST_SAFE_HEIGHTS * safe_height {
            let message = format!("the results have not settled with the cut at {}", self.describe(lower.1));
            return Err(Cause::Unsettled.error(message).with_help(
                "the chain may drift upwards from this start, or a measure have no mean; a top level gives an answer",
            ));
        }
        Ok(())
    }

    pub(crate) fn build(&self, tops: &[i64]) -> Result<Cut> {
        self.context.monitor.report("raising the cut", 0, None)?;
        Ok(self.adopted(self.model.cut_at(tops, self.context.budget)?, tops))
    }

    /// `cut`, with what the first cut was told after it was built.
    fn adopted(&self, cut: Cut, tops: &[i64]) -> Cut {
        log::debug!("cut at {}: {} states", self.describe(tops), text::count(cut.chain.states()));
        Cut { chain: cut.chain.succeeding(self.first, &self.passing), ..cut }
    }

    pub(crate) fn solve(&self, cut: Cut, tops: Vec<i64>, start: Option<&[f64]>) -> Result<Trial> {
        let budget = self.context.budget.less(cut.chain.held_bytes() as f64);
        let context = &Context { tolerance: self.context.tolerance / 8.0, budget, ..self.context.clone() };
        let answer = classes::solve(&edge::with_flows(&cut, &self.axes), &Hints { start, ordering: None }, context)?;
        let edges = edge::of(&cut, &self.axes, &tops, &answer.pi, context)?;
        let measures = answer.measures(&cut.chain);
        let is_whole = cut.turned_back.is_empty();
        let mut trial = Trial { tops, chain: cut.chain, answer, measures, edges, is_whole, pruned: cut.pruned };
        for (axis, tail) in self.outlook.tails.iter().enumerate() {
            if let Some(tail) = tail {
                // The listing lacks this mass, and is scaled up by as much.
                let lacking = 2.0 * self.frontier(&trial, axis, tail.clone()).mass();
                trial.edges[axis].effect = trial.edges[axis].effect.max(lacking.min(f64::MAX));
            }
        }
        Ok(trial)
    }

    /// The states of `trial` at the levels from which transitions along an axis are turned back.
    pub(super) fn frontier(&self, trial: &Trial, index: usize, tail: Tail) -> Frontier<'_> {
        let (axis, lowest) = (&self.axes[index], trial.edges[index].lowest);
        let mut values = trial.chain.variable_values(0);
        let mut states = Vec::new();
        if let Some(variables) = trial.chain.variables().filter(|_| lowest <= trial.tops[index]) {
            for (state, &probability) in
                trial.answer.pi.iter().enumerate().filter(|(_, probability)| **probability > 0.0)
            {
                variables.variable_values(state, &mut values);
                if axis.level(&values) >= lowest {
                    states.push((values.clone(), probability));
                }
            }
        }
        Frontier { axis, top: trial.tops[index], states, tail, others: Vec::new() }
    }

    /// See [`edge::crossing_time`].
    pub(crate) fn crossing_time(&self, cut: &Cut, tops: &[i64]) -> f64 {
        edge::crossing_time(cut, &self.axes, tops)
    }

    /// For each of `factors`, the range of each variable in some `states` of `cut`, stretched outward by it.
    ///
    /// A pruned set has no direction, so it is stretched as a whole.
    pub(crate) fn stretched(
        &self,
        cut: &Cut,
        tops: &[i64],
        states: &mut dyn Iterator<Item = usize>,
        factors: &[f64],
    ) -> Vec<Vec<(i64, i64)>> {
        if let Some(set) = &cut.pruned {
            return set.ranges(factors);
        }
        let hull = cut.chain.variables().map(|variables| variables.ranges(states)).unwrap_or_default();
        let stretched = |&factor: &f64| {
            let mut ranges = hull.clone();
            for (axis, &top) in self.axes.iter().zip(tops) {
                let (range, rise) = (&mut ranges[axis.variable], (axis.height(top) * (factor - 1.0)).min(FARTHEST));
                *(if axis.sign > 0 { &mut range.1 } else { &mut range.0 }) += axis.sign * rise.ceil() as i64;
            }
            ranges
        };
        factors.iter().map(stretched).collect()
    }

    /// Where the paths may lead that `cut` turns back, if they have this probability.
    pub(crate) fn shells(&self, cut: &Cut, tops: &[i64], mass: f64) -> Vec<Surroundings> {
        let stretched = |factors: &[f64]| self.stretched(cut, tops, &mut (0..cut.chain.states()), factors);
        surroundings(mass, self.least_growth(), stretched)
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
        if self.model.is_pruned() {
            let message = format!(
                "with the {} likeliest states, {doubt}, and a larger set does not fit: {refusal}",
                text::count(tops[0])
            );
            return Cause::Unsettled.error(message).with_help(
                "pruning suits a chain with one mode and few states that matter; allow more memory, or use `simulate`",
            );
        }
        let (verdict, help) = match self.outlook.stability {
            Stability::Proved => ("", "allow a larger error or more memory, or lower the load"),
            _ if self.outlook.tails.iter().any(Option::is_some) => {
                ("; its tail is heavy", "allow a larger error, or give the variable a number as its `max`")
            }
            _ => ("; the model may be unstable", "lower the load, or give the variable a number as its `max`"),
        };
        Cause::Unsettled
            .error(format!("with the cut at {cut}, {doubt}, and a higher cut is too large: {refusal}{verdict}"))
            .with_help(help)
    }
}

/// What a cut costs to build and solve, roughly.
pub(crate) fn work(chain: &Chain) -> f64 {
    (chain.states() + chain.transitions()) as f64
}
