//! Preconditioners: cheap approximate inverses of A = −Qᵀ.

mod application;
mod dilu;
mod multilevel;
mod splitting;

use std::fmt;

use mchain_core::{Monitor, Process, memory::Budget};
use mchain_split::{Scheme, Splitting};

use crate::operator::vector::{Product, Totals};
use crate::operator::{Lanes, Packed, Real, Slice};
pub(super) use application::{Operands, Sample};
pub(super) use dilu::Dilu;
pub(super) use multilevel::Multilevel;
pub(super) use splitting::Split;

/// Both limits on the coarsest level grow by this factor with each of the first two hierarchies that fail.
const EFFORT_GROWTH: f64 = 16.0;

/// A with a preconditioner M = M₁M₂ around it, as Â = M₁⁻¹ A M₂⁻¹. Vectors are those of [`Preconditioned::matrix`].
pub(crate) trait Preconditioned<T: Real>: Send {
    fn matrix(&self) -> &Packed<T>;

    /// `residual` ← M₁⁻¹ `residual`. Most preconditioners have M₁ = I.
    fn transform(&self, _residual: &mut [Slice<T>]) {}

    /// Learns the scale of each state's residual.
    fn set_weights(&mut self, _weight: &(dyn Fn(usize) -> f64 + Sync)) {}

    /// Gives its work space back to the system until it is next used.
    fn release(&mut self);

    /// `step` ← M₂⁻¹ `vector`
    fn recover(&mut self, vector: &[Slice<T>], step: &mut [Slice<T>]);

    /// Runs `update` on the entries of `written`, given those of `read` and the old `product`. Then sets `product` to
    /// Â times the first of `written`, and sums the `terms`.
    fn apply<const WRITE: usize, const TERMS: usize>(
        &mut self,
        operands: Operands<T, WRITE>,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS>;

    /// A rough multiple of π, given a unit flow into a likely state.
    ///
    /// Corrections keep 1ᵀMx, so a start where that is 0 would end at x = 0. For M⁻¹ of the flow it is 1.
    fn first_guess(&mut self, mut inflow: Vec<Slice<T>>) -> Vec<Slice<T>> {
        let mut guess = self.matrix().zeros();
        self.transform(&mut inflow);
        self.recover(&inflow, &mut guess);
        guess
    }
}

/// Which preconditioner to build.
#[derive(Clone, Debug)]
pub(crate) enum Kind {
    /// With some compensation for the dropped fill, where the chain diffuses.
    Ilu,
    Splitting(Splitting, Scheme),
    /// Aggregation, smoothed by ILU, or on the finest level by a block splitting.
    Multilevel(Option<(Splitting, Scheme)>),
}

/// What a preconditioner is built for.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) chain: &'a Process,
    /// A likely state.
    pub(crate) pin: usize,
    /// Whether the residual will be weighed over many decades.
    pub(crate) is_for_tail: bool,
    /// How many hierarchies have failed on it.
    pub(crate) failed_hierarchies: usize,
    pub(crate) budget: Budget,
    pub(crate) monitor: &'a Monitor,
}

impl Problem<'_> {
    /// How many times dearer than usual the coarsest level may be. Fewer levels are the surest remedy for poor ones.
    fn effort(&self) -> f64 {
        EFFORT_GROWTH.powi(self.failed_hierarchies.min(2) as i32)
    }
}

impl Kind {
    pub(crate) fn is_multilevel(&self) -> bool {
        matches!(self, Self::Multilevel(_))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ilu => f.write_str("ilu"),
            Self::Splitting(splitting, _) => splitting.fmt(f),
            Self::Multilevel(None) => f.write_str("multilevel with ilu"),
            Self::Multilevel(Some((splitting, _))) => write!(f, "multilevel with {splitting}"),
        }
    }
}
