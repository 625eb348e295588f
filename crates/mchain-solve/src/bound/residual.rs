//! A residual with a bound on its rounding, and its size.

use super::certificate::{FlowSum, SUM_SLACK};
use super::scale::Scale;
use super::sums::Sums;
use crate::operator::states::{greatest_of, reduce, rough_sum};

/// Each state's inflow less its outflow.
pub enum Residual {
    /// Summed in one double.
    Plain(Vec<PlainSum>),
    /// Summed in two.
    Wide(Vec<FlowSum>),
}

/// A borrowed [`Residual`], which a pass over the states can own.
#[derive(Clone, Copy)]
pub enum Entries<'a> {
    /// Summed in one double.
    Plain(&'a [PlainSum]),
    /// Summed in two.
    Wide(&'a [FlowSum]),
}

/// A sum of flows in one double. A fused multiply-add errs by at most ε/2 of its result, so those results are added up.
#[derive(Clone, Copy)]
pub struct PlainSum {
    pub(super) value: f64,
    pub(super) roundings: f64,
}

/// How large a residual is, beside some weights g.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    /// A bound on the greatest |rᵢ|/gᵢ, but for a few roundings.
    pub(crate) greatest: f64,
    /// The same for the error of rᵢ.
    pub(crate) rounding: f64,
    /// About Σ|rᵢ|.
    pub(crate) norm: f64,
}

impl Residual {
    /// Borrows it.
    pub fn entries(&self) -> Entries<'_> {
        match self {
            Self::Plain(sums) => Entries::Plain(sums),
            Self::Wide(sums) => Entries::Wide(sums),
        }
    }
}

impl Entries<'_> {
    pub(crate) fn states(self) -> usize {
        match self {
            Self::Plain(sums) => sums.len(),
            Self::Wide(sums) => sums.len(),
        }
    }

    /// Empty `weights` are all 1.
    pub(crate) fn size(self, weights: &[Scale], sums: &dyn Sums) -> Size {
        let [greatest, rounding, norm] = match weights {
            [] => self.own_size(|_| 1.0),
            _ => self.own_size(move |state| weights[state].get()),
        };
        Size { greatest: sums.greatest(greatest), rounding: sums.greatest(rounding), norm: sums.sum(norm) }
    }

    fn own_size(self, weight: impl Fn(usize) -> f64 + Sync + Copy) -> [f64; 3] {
        let terms = move |state| {
            let (bound, error, weight) = (self.bound(state), self.error(state), weight(state));
            // In a tail the ratios would underflow, which is slow.
            let least = if weight > 1e-57 { weight } else { 1e-57 } * 1e-250;
            [(bound + least) / weight, (error + least) / weight, bound]
        };
        reduce(self.states(), terms, [greatest_of, greatest_of, rough_sum])
    }

    /// One state's residual, as it was computed.
    #[inline(always)]
    pub fn value(self, state: usize) -> f64 {
        match self {
            Self::Plain(sums) => sums[state].value,
            Self::Wide(sums) => sums[state].value(),
        }
    }

    /// A bound on how far [`Entries::value`] is from the exact sum. The last term covers every underflow.
    #[inline(always)]
    pub(crate) fn error(self, state: usize) -> f64 {
        match self {
            Self::Plain(sums) => SUM_SLACK * f64::EPSILON / 2.0 * sums[state].roundings + f64::MIN_POSITIVE,
            Self::Wide(sums) => sums[state].error(),
        }
    }

    /// A bound on the absolute value of the exact sum, but for one rounding.
    #[inline(always)]
    pub(crate) fn bound(self, state: usize) -> f64 {
        self.value(state).abs() + self.error(state)
    }
}
