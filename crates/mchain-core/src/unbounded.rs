//! Chains with infinitely many states, as a solver sees them.

use crate::memory::Budget;
use crate::{Chain, Result};

/// A chain in which some variables have no largest value.
///
/// The states of every cut are in the lexicographic order of their variables, and a higher cut has those of a lower.
pub trait Unbounded: Send + Sync {
    /// The variables that have no largest value.
    fn axes(&self) -> Vec<Axis>;

    /// The finite chain in which each of [`Unbounded::axes`] stays at or below its entry of `tops`.
    fn cut_at(&self, tops: &[i64], budget: Budget) -> Result<Cut>;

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

/// A variable with no largest value.
#[derive(Clone, Debug)]
pub struct Axis {
    /// Its name.
    pub name: String,
    /// Its least value.
    pub bottom: i64,
    /// Its top in the first cut.
    pub first_top: i64,
    /// The lowest top in which no slow tail can hide, as far as the rates show. It is not below `first_top`.
    pub safe_top: i64,
}

/// A finite part of an unbounded chain.
pub struct Cut {
    /// The states within the cut, and the transitions among them.
    pub chain: Chain,
    /// The transitions that would pass the cut, in the order of their states.
    pub turned_back: Vec<TurnedBack>,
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
#[derive(Clone, Copy, Debug)]
pub struct Move {
    /// The phase that it leads to.
    pub to: usize,
    /// The levels that it climbs.
    pub step: i64,
    /// Its rate.
    pub rate: f64,
}
