//! Preconditioners: cheap approximate inverses of A = −Qᵀ.

mod application;
mod dilu;
pub(super) mod multilevel;
mod splitting;

use std::fmt;

use mchain_core::{Monitor, Process, memory::Budget};
use mchain_split::{Scheme, Splitting};

use crate::operator::vector::{Product, Totals};
use crate::operator::{Chunk, Factoring, Lanes, Numbering, Packed, Real, compensation};
pub(super) use application::{Operands, Sample};
pub(super) use dilu::Dilu;
pub(super) use multilevel::Multilevel;
pub(super) use splitting::Split;

/// A with a preconditioner M = M₁M₂ around it, as Â = M₁⁻¹ A M₂⁻¹. Vectors are those of [`Preconditioned::matrix`].
pub(crate) trait Preconditioned<T: Real>: Send {
    fn matrix(&self) -> &Packed<T>;

    /// `residual` ← M₁⁻¹ `residual`. Most preconditioners have M₁ = I.
    fn transform(&self, _residual: &mut [Chunk<T>]) {}

    /// Learns the scale of each state's residual.
    fn set_weights(&mut self, _weight: &(dyn Fn(usize) -> f64 + Sync)) {}

    /// Gives its work space back to the system until it is next used.
    fn release(&mut self);

    /// `step` ← M₂⁻¹ `vector`
    fn recover(&mut self, vector: &[Chunk<T>], step: &mut [Chunk<T>]);

    /// M₂⁻¹ of the vector that was last applied, if the solution must be summed from these.
    fn last_step(&self) -> Option<&[Chunk<T>]> {
        None
    }

    /// Runs `update` on the entries of `written`, given those of `read` and the old `product`. Then sets `product` to
    /// Â times the first of `written`, and sums the `terms`.
    fn apply<const WRITE: usize, const TERMS: usize>(
        &mut self,
        operands: Operands<T, WRITE>,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS>;
}

/// Which preconditioner to build.
#[derive(Clone, Debug)]
pub(crate) enum Kind {
    /// With some compensation for the dropped fill, where the chain diffuses.
    Ilu,
    Splitting(Splitting, Scheme),
    /// Aggregation, smoothed by ILU.
    Multilevel,
}

/// How the preconditioners are built.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Params {
    /// The share of ILU's dropped fill that is compensated where every jump can be undone. It halves the iterations there.
    pub(crate) compensation: f64,
    /// The direction changes for each jump, up to which ILU keeps the chain's numbering. A random walk has about a fifth.
    pub(crate) most_direction_changes: f64,
    pub(crate) multilevel: multilevel::Params,
}

impl Default for Params {
    fn default() -> Self {
        Self { compensation: 0.95, most_direction_changes: 0.3, multilevel: multilevel::Params::default() }
    }
}

/// What a preconditioner is built for.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) chain: &'a Process,
    /// A likely state.
    pub(crate) pin: usize,
    pub(crate) params: Params,
    pub(crate) budget: Budget,
    pub(crate) monitor: &'a Monitor,
}

impl Problem<'_> {
    /// What `build` makes of the factoring for ILU as the whole preconditioner.
    pub(super) fn factor<R>(self, build: impl FnOnce(Factoring) -> R) -> R {
        let numbering = Numbering::downwind(self.chain.generator(), self.pin, self.params.most_direction_changes);
        build(Factoring::preconditioner(numbering.as_ref(), self.pin, self.compensation()))
    }

    /// See [`Factoring::compensation`].
    pub(super) fn compensation(self) -> Option<f64> {
        compensation(self.chain.generator(), self.params.compensation)
    }
}

impl Kind {
    /// Of one iteration, over one with ILU.
    pub(crate) fn iteration_cost(&self) -> f64 {
        if self.is_multilevel() { 8.0 } else { 1.0 }
    }

    pub(crate) fn is_multilevel(&self) -> bool {
        matches!(self, Self::Multilevel)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ilu => f.write_str("ilu"),
            Self::Splitting(splitting, _) => splitting.fmt(f),
            Self::Multilevel => f.write_str("multilevel with ilu"),
        }
    }
}
