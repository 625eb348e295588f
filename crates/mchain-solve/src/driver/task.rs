//! One linear solve: what is asked of it, what it has used, and why it may stop short.

use mchain_core::Error;

use super::equations::Source;
use crate::bound::scale::Scale;

/// What a linear solve is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Ax = 0, from a first guess.
    Initial,
    /// Aw = g, for the residual weights g.
    Supersolution,
    /// Ax = 0, with the weights of the last supersolution.
    Refinement,
    /// Ax = 0, with weights that reach further into the tail than the last did.
    Tail,
}

impl Stage {
    /// As progress and the log show it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Initial | Self::Refinement => "iterating",
            Self::Supersolution => "proving",
            Self::Tail => "resolving the tail",
        }
    }
}

/// One linear solve.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    /// What it is for.
    pub stage: Stage,
    /// The scale g of each state's residual. Empty if all are 1.
    pub weights: &'a [Scale],
    /// The right-hand side, unless it is that of the balance equations.
    pub source: Option<Source<'a>>,
    /// The greatest |rᵢ|/gᵢ that will do.
    pub target: &'a dyn Fn(Standing) -> f64,
    /// The factor by which the target may be missed. With one, the solve may end on the corrector's word.
    pub slack: Option<f64>,
    /// The error of the distribution that the target stands for, where there is one.
    pub error: Option<f64>,
}

impl<'a> Task<'a> {
    /// Ax = 0, to a target that must be met.
    pub fn new(stage: Stage, weights: &'a [Scale], target: &'a dyn Fn(Standing) -> f64) -> Self {
        Self { stage, weights, source: None, target, slack: None, error: None }
    }
}

/// Where a solve stands, for a target that depends on it.
pub struct Standing<'a> {
    /// The vector so far.
    pub vector: &'a [f64],
    /// Its residual's greatest entry, over that residual's 1-norm.
    pub peak: f64,
}

/// What the linear solves of one vector have used and reached.
#[derive(Clone, Copy, Debug)]
pub struct Tally {
    /// The iterations so far.
    pub iterations: usize,
    /// The most iterations that are allowed.
    pub limit: usize,
    /// The latest estimate of the distribution's 1-norm error.
    pub error: Option<f64>,
}

impl Tally {
    /// Before the first iteration.
    pub fn new(limit: usize) -> Self {
        Self { iterations: 0, limit, error: None }
    }

    /// The iterations that are still allowed.
    pub fn left(self) -> usize {
        self.limit.saturating_sub(self.iterations)
    }
}

/// Why a solve ended short of its target. It is the same on every rank.
#[derive(Debug)]
pub enum Stop {
    /// Another corrector may do better.
    Stalled,
    /// The limit on the iterations was reached.
    OutOfIterations,
    /// Time or memory ran out, or the solve was cancelled.
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}
