//! Preconditioners: cheap approximate inverses of A = −Qᵀ.

mod dilu;
mod multilevel;
mod splitting;

use std::fmt;

use mchain_core::{Chain, Result, Watch, memory::Budget};
use mchain_split::{Scheme, Splitting};

use crate::operator::{Factoring, Packed, Real, Slice, compensation};
use crate::tuning::EFFORT_GROWTH;
use dilu::Dilu;
use multilevel::Multilevel;
use splitting::Split;

/// A with a preconditioner M = M₁M₂ around it, as M₁⁻¹ A M₂⁻¹. Vectors are those of [`Preconditioned::matrix`].
pub(crate) trait Preconditioned<T: Real>: Send {
    fn matrix(&self) -> &Packed<T>;

    /// `residual` ← M₁⁻¹ `residual`. Most preconditioners have M₁ = I.
    fn transform(&self, _residual: &mut [Slice<T>]) {}

    /// Learns the scale of each state's residual.
    fn weigh(&mut self, _weight: &(dyn Fn(usize) -> f64 + Sync)) {}

    /// `step` ← M₂⁻¹ `vector`, and `product` ← M₁⁻¹ A `step`.
    fn apply(&mut self, vector: &[Slice<T>], step: &mut [Slice<T>], product: &mut [Slice<T>]);

    /// A rough multiple of π, given a unit flow into a likely state.
    ///
    /// Corrections keep 1ᵀMx, so a start where that is 0 would end at x = 0. For M⁻¹ of the flow it is 1.
    fn first_guess(&mut self, mut inflow: Vec<Slice<T>>) -> Vec<Slice<T>> {
        let [mut guess, mut product] = [(); 2].map(|()| self.matrix().zeros());
        self.transform(&mut inflow);
        self.apply(&inflow, &mut guess, &mut product);
        guess
    }
}

/// Which preconditioner to build.
#[derive(Clone, Debug)]
pub(crate) enum Kind {
    /// With some compensation for the dropped fill, where the chain diffuses.
    Ilu,
    Splitting(Splitting, Scheme),
    /// Aggregation, smoothed by ILU, or on the finest grid by a block splitting.
    Multilevel(Option<(Splitting, Scheme)>),
}

/// What a preconditioner is built for.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) chain: &'a Chain,
    /// A likely state.
    pub(crate) pin: usize,
    /// Whether the residual will be weighed over many decades.
    pub(crate) is_for_tail: bool,
    /// How many hierarchies have failed on it.
    pub(crate) failed_hierarchies: usize,
    pub(crate) budget: Budget,
    pub(crate) watch: &'a Watch,
}

impl Problem<'_> {
    /// How many times dearer than usual the coarsest grid may be. Fewer grids are the surest remedy for poor ones.
    fn effort(&self) -> f64 {
        EFFORT_GROWTH.powi(self.failed_hierarchies.min(2) as i32)
    }
}

impl Kind {
    /// `flux` is a positive guess at the flux out of each state. Only aggregation uses it.
    pub(crate) fn build<T: Real>(&self, problem: Problem, flux: Option<&[f64]>) -> Result<Box<dyn Preconditioned<T>>> {
        Ok(match self {
            Self::Ilu => {
                let Problem { chain, pin, .. } = problem;
                let compensation = if problem.is_for_tail { 0.0 } else { compensation(chain.generator()) };
                Box::new(Dilu::new(chain.generator(), Factoring { pin, compensation }))
            }
            Self::Splitting(_, scheme) => Box::new(Split::new(problem, scheme)?),
            Self::Multilevel(smoother) => {
                Box::new(Multilevel::new(problem, smoother.as_ref().map(|(_, scheme)| scheme), flux)?)
            }
        })
    }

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
