//! Chains with infinitely many states, as a solver sees them.

use std::fmt;
use std::sync::Arc;

use crate::memory::Budget;
use crate::{Chain, Monitor, Result};

/// A chain in which some variables have no largest value, or that is pruned because it is too large to list.
///
/// The states of every cut are in the lexicographic order of their variables, and a higher cut has those of a lower.
pub trait Unbounded: Send + Sync {
    /// The directions in which variables have no bound, in the order of the variables.
    fn axes(&self) -> Vec<Axis>;

    /// The finite chain in which each of [`Unbounded::axes`] stays at or below its entry of `tops`.
    fn cut_at(&self, tops: &[i64], budget: Budget) -> Result<Cut>;

    /// What lies beyond the cuts. It fails if the chain is unstable.
    fn outlook(&self, resources: &Resources) -> Result<Outlook>;

    /// The least and the most that a state can earn whose variables are within `ranges`, for each measure of the
    /// rewards after [`Unbounded::own_measures`].
    fn reward_bounds(&self, ranges: &[(i64, i64)]) -> Vec<(f64, f64)>;

    /// Whether its cuts are pruned sets. Its one axis is then their number of states.
    fn is_pruned(&self) -> bool {
        false
    }

    /// Whether the model is a tower of levels that has passed a test of stability.
    fn is_stable_queue(&self) -> bool {
        false
    }

    /// How many measures, from the first, are the kind's own: their rewards are linear in the level, far from level 0.
    fn own_measures(&self) -> usize {
        0
    }

    /// The rates of the high levels, if they repeat wherever the chain can go from `start`.
    fn repeating(&self, _start: &[(usize, f64)]) -> Option<&dyn Repeating> {
        None
    }
}

/// A direction in which a variable has no bound. Its *level* is the variable, or minus the variable if it runs down.
#[derive(Clone, Debug)]
pub struct Axis {
    /// The level as an expression: `n`, or `-n`.
    pub name: String,
    /// The variable's place among all.
    pub variable: usize,
    /// 1 upward, and −1 downward.
    pub sign: i64,
    /// The level that its height is counted from. The two axes of one variable meet there.
    pub bottom: i64,
    /// Its top in the first cut.
    pub first_top: i64,
}

impl Axis {
    /// The level of the state with these variables.
    pub fn level(&self, values: &[i64]) -> i64 {
        self.sign * values[self.variable]
    }

    /// The number of levels from the bottom to `top`.
    pub fn height(&self, top: i64) -> f64 {
        top as f64 - self.bottom as f64 + 1.0
    }

    /// The number of combinations of the unbounded variables in the cut at `tops`.
    pub fn volume(axes: &[Self], tops: &[i64]) -> f64 {
        let heights: Vec<_> = axes.iter().zip(tops).map(|(axis, &top)| (axis.variable, axis.height(top))).collect();
        let of_variable = |heights: &[(usize, f64)]| heights.iter().map(|&(_, height)| height).sum::<f64>();
        heights.chunk_by(|left, right| left.0 == right.0).map(of_variable).product()
    }
}

/// How much is known of the states beyond the final cut of an unbounded model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stability {
    /// The chain drifts back towards the cut from every state beyond it.
    Proved,
    /// No proof was found, but none of the far states that were sampled drifts outward.
    Assumed,
}

impl fmt::Display for Stability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Proved { "proved" } else { "assumed" })
    }
}

/// What a solver lends to a model that examines its far states.
pub struct Resources<'a> {
    /// The stationary distribution of an irreducible chain.
    pub stationary: &'a dyn Fn(&Chain) -> Result<Vec<f64>>,
    /// The memory that may be used.
    pub budget: Budget,
    /// The observer and the deadline.
    pub monitor: Monitor,
}

/// What a model's rates say of the states beyond its cuts.
#[derive(Clone, Debug)]
pub struct Outlook {
    /// It holds for any cut at or above `safe_tops`.
    pub stability: Stability,
    /// For each axis, the lowest top beyond which no second mode lies. It is not below the first top.
    pub safe_tops: Vec<i64>,
    /// Why these are above the first cut, as a clause.
    pub reason: Option<String>,
    /// For each axis, how the probabilities fall beyond its safe top, if that is known.
    pub tails: Vec<Option<Tail>>,
}

impl Outlook {
    /// One that knows no tail.
    pub fn new(stability: Stability, safe_tops: Vec<i64>) -> Self {
        Self { stability, reason: None, tails: vec![None; safe_tops.len()], safe_tops }
    }
}

/// The logarithm of each level's probability, roughly and but for a constant. It is linear between some levels.
#[derive(Clone, Debug)]
pub struct Tail(Vec<(f64, f64)>);

impl Tail {
    /// The tail through these levels, which ascend, and logarithms. Nothing lies beyond the last.
    pub fn through(points: Vec<(f64, f64)>) -> Self {
        Self(points)
    }

    /// The last level that has any probability.
    pub fn end(&self) -> f64 {
        self.0.last().map_or(f64::NEG_INFINITY, |&(level, _)| level)
    }

    /// The logarithm at `level`, or at the nearest level that is known.
    pub fn at(&self, level: f64) -> f64 {
        let after = self.0.partition_point(|&(known, _)| known <= level);
        let [(low, first), (high, second)] =
            [after.saturating_sub(1), after.min(self.0.len() - 1)].map(|at| self.0[at]);
        if low == high { first } else { first + (second - first) * ((level - low) / (high - low)) }
    }

    /// The greatest logarithm from `low` to `high`.
    pub fn peak(&self, low: f64, high: f64) -> f64 {
        let within = self.0.iter().filter(|(level, _)| (low..=high).contains(level));
        within.map(|&(_, logarithm)| logarithm).fold(self.at(low).max(self.at(high)), f64::max)
    }

    /// About the lowest level from `from` on beyond which the logarithm stays `fall` below its value there.
    pub fn fallen_by(&self, fall: f64, from: f64) -> f64 {
        let (sought, mut low, mut high) = (self.at(from) - fall, from, self.end().max(from));
        while high - low > 1.0 {
            let middle = low.midpoint(high);
            *(if self.peak(middle, self.end()) <= sought { &mut high } else { &mut low }) = middle;
        }
        high
    }
}

/// A finite part of an unbounded chain.
#[derive(Clone)]
pub struct Cut {
    /// The states within the cut, and the transitions among them.
    pub chain: Chain,
    /// The transitions that would pass the cut, in the order of their states.
    pub turned_back: Vec<TurnedBack>,
    /// Its states, if they were chosen by their flows.
    pub pruned: Option<Arc<dyn Pruned>>,
}

impl Cut {
    /// The rate at which transitions are turned back in each state.
    pub fn turned_back_rates(&self) -> Vec<f64> {
        let mut rates = vec![0.0; self.chain.states()];
        self.turned_back.iter().for_each(|blocked| rates[blocked.state] += blocked.rate);
        rates
    }
}

/// A cut that has the likeliest states of a model. `pi` is its distribution.
pub trait Pruned: Send + Sync {
    /// A cut of up to this many `states`: these, and the others that get the greatest flows.
    fn grown(&self, pi: &[f64], states: usize, budget: Budget, monitor: &Monitor) -> Result<Cut>;

    /// Why the long run may lie outside these states however little flows out, as a clause.
    fn doubt(&self, pi: &[f64], monitor: &Monitor) -> Result<Option<String>>;

    /// For each of `factors`, the range of each variable in these states, stretched by it as far as the model allows.
    fn ranges(&self, factors: &[f64]) -> Vec<Vec<(i64, i64)>>;
}

impl fmt::Debug for dyn Pruned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pruned")
    }
}

/// A transition that would pass a cut.
#[derive(Clone, Copy, Debug)]
pub struct TurnedBack {
    /// The state that it leads from.
    pub state: usize,
    /// The place in [`Unbounded::axes`] of the variable that it would take too high.
    pub axis: usize,
    /// Its rate.
    pub rate: f64,
}

/// Levels that all have the same phases and the same rates, and drift down.
pub trait Repeating {
    /// The lowest of these levels. No lower level jumps further past it than they do.
    fn first_level(&self) -> usize;

    /// The moves out of each phase.
    fn moves(&self) -> &[Vec<Move>];

    /// The cut at level `top`, whose generator is built only if it is asked for.
    fn deferred_cut(&self, top: usize, budget: Budget) -> Result<Chain>;
}

/// A transition out of a phase, in any repeating level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Move {
    /// The phase that it leads to.
    pub to: usize,
    /// The levels that it climbs.
    pub step: i64,
    /// Its rate.
    pub rate: f64,
}
