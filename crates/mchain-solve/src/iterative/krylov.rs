//! The Krylov solve for a correction, in a working precision and on a device that its callers need not know.

mod bicgstab;
mod processor;

use mchain_core::{Generator, Result};

use super::precond::{Dilu, Kind, Multilevel, Problem, Split};
use crate::bound::residual::Entries;
use crate::bound::scale::Scale;
use crate::operator::Real;
use crate::operator::states::greatest;
pub(super) use bicgstab::{Bicgstab, Kernels, Norms, Products, ROUNDING_MARGIN, Random, Update};
use processor::Processor;

/// The positive scale of each state's residual.
pub(crate) struct Weights<'a> {
    /// Empty if all are 1.
    pub(super) values: &'a [Scale],
    least: f64,
    greatest: f64,
}

impl<'a> Weights<'a> {
    pub(super) fn new(values: &'a [Scale]) -> Self {
        let extreme = |sign: f64| {
            if values.is_empty() { 1.0 } else { sign * greatest(values.len(), move |at| sign * values[at].get()) }
        };
        Self { values, least: extreme(-1.0), greatest: extreme(1.0) }
    }

    #[inline(always)]
    pub(super) fn of(&self, state: usize) -> f64 {
        self.values.get(state).map_or(1.0, |value| value.get())
    }

    /// The greatest over the least.
    pub(super) fn range(&self) -> f64 {
        self.greatest / self.least
    }

    /// Kernels divide the weights by this. That centres them on 1, so that the exponents have most room.
    pub(super) fn middle(&self) -> f64 {
        self.least.sqrt() * self.greatest.sqrt()
    }
}

/// Solves A d = r for a correction d, roughly.
pub(super) trait KrylovSolver: Send {
    /// A rough multiple of π: M⁻¹ of a unit flow into a likely state.
    ///
    /// Corrections keep 1ᵀMx, so a start where that is 0 would end at x = 0. For this one it is 1.
    fn first_guess(&mut self, generator: &Generator, pin: usize) -> Vec<f64>;

    /// Sets the weights of the runs that follow.
    fn set_weights(&mut self, weights: &Weights);

    /// Takes the `residual` of the next run, whose greatest weighted entry is `size`.
    fn load(&mut self, residual: Entries, size: f64);

    fn start(&mut self, least_cosine: f64) -> Norms;

    /// One iteration. `None` if the method broke down.
    fn iterate(&mut self) -> Option<Norms>;

    /// Adds the run's correction to `x`.
    fn add_correction(&mut self, generator: &Generator, x: &mut [f64]);

    /// Ends the run. If it `goes_on`, the next one keeps its search direction.
    fn end(&mut self, goes_on: bool);

    /// Fails if its device has. Until this is asked, that looks like a breakdown.
    fn check(&self) -> Result<()>;
}

/// BiCGStab on the processor, with a preconditioner of this `kind`. Aggregation takes the `shape`: about the flux out of
/// each state.
pub(super) fn solver<T: Real>(kind: &Kind, problem: Problem, shape: &[Scale]) -> Result<Box<dyn KrylovSolver>> {
    Ok(match kind {
        Kind::Ilu => {
            let ilu = problem.factor(|factoring| Dilu::<T>::new(problem.chain.generator(), factoring));
            Bicgstab::boxed(Processor::new(ilu))
        }
        Kind::Splitting(_, scheme) => Bicgstab::boxed(Processor::new(Split::<T>::new(problem, scheme)?)),
        Kind::Multilevel => Bicgstab::boxed(Processor::new(Multilevel::<T>::new(problem, shape)?)),
    })
}
