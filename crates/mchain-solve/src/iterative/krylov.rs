//! Krylov iterations for the balance equations and the hitting times, whatever the preconditioner.

mod bicgstab;
mod gmres;
mod ilu;
mod splitting;
mod track;

pub(crate) use ilu::Ilu;
pub(crate) use splitting::SplitSystem;
pub(crate) use track::{Fit, Iterate, Track, copy};

/// One side of a generator, preconditioned: what a Krylov method sees.
pub(crate) trait System: Send {
    /// Turns a residual into the right-hand side of the preconditioned system.
    fn prepare(&mut self, residual: &mut [f64]);

    /// Multiplies `vector` by the preconditioned matrix. `vector` comes back unchanged.
    fn apply(&mut self, vector: &mut [f64], product: &mut [f64]);

    /// The step in the unknowns that the last [`System::apply`] stood for, where that is not its `vector`.
    fn last_step(&self) -> Option<&[f64]>;

    /// Whether BiCGStab should try the first residual as its shadow vector.
    fn suits_own_shadow(&self) -> bool {
        false
    }

    /// Turns a sum of steps into a correction of the solution.
    fn finish(&mut self, steps: &mut [f64]);
}

/// A Krylov method, part of the way through one system.
trait Recurrence: Send {
    /// Does one iteration, and returns the 1-norm of the residual. It is not finite after a breakdown.
    fn step(&mut self, system: &mut dyn System) -> f64;

    /// The sum of the steps so far.
    fn steps(&self) -> Vec<f64>;
}
