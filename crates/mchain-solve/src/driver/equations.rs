//! What the driver needs to know of a chain, wherever its rows are held.

use mchain_core::parallel::tabulate;

use crate::bound::iterate::Iterate;
use crate::bound::residual::Residual;
use crate::bound::scale::Scale;
use crate::bound::sums::Sums;

/// The balance equations Ax = 0 of the states that this process holds. Every rank calls each method in the same order.
pub trait Equations {
    /// A distribution with its errors, and whatever follows from them.
    type Answer;

    /// How the ranks' numbers are combined.
    fn sums(&self) -> &dyn Sums;

    /// The rate at which each state is left.
    fn exit_rates(&self) -> &[f64];

    /// b − Ax with a bound on its rounding, from the rates as the model gives them. The proof rests on this.
    fn residual(&self, x: &Iterate, source: Option<Source>) -> Residual;

    /// Takes back a residual, whose memory may serve for the next.
    fn recycle(&self, _spent: Residual) {}

    /// The state at which a proof for `x` is pinned, or `None` if these equations hold pins of their own fixed.
    fn pin(&self, x: &[f64]) -> Option<usize>;

    /// About the flux under `x` of the rarest event that `best` still has to resolve. `None` if `x` is no distribution.
    fn rarest_flux(&self, x: &[f64], best: &Self::Answer) -> Option<f64>;

    /// Scales `x` to a distribution, given a bound on the error of each entry. `None` if those prove nothing.
    fn answer(&self, x: &[f64], errors: Vec<f64>) -> Option<Proved<Self::Answer>>;
}

/// The right-hand side of the solve for a supersolution.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    /// The flow into each state.
    pub inflows: &'a [Scale],
    /// The [`Equations::pin`], at which all of it leaves.
    pub sink: Option<usize>,
}

/// An answer with proved errors.
pub struct Proved<Answer> {
    /// The distribution.
    pub answer: Answer,
    /// The bound on its 1-norm error.
    pub l1: f64,
    /// The greatest factor by which it misses any part of the goal.
    pub excess: f64,
}

/// Each state's flux under `x`, plus a `floor` that is the same everywhere.
pub fn flux_weights(exit_rates: &[f64], x: &[f64], floor: f64) -> Vec<Scale> {
    tabulate(x.len(), move |state| Scale::near(x[state].abs() * exit_rates[state] + floor))
}
