//! The iterative methods on one process. Each stops on a proved error, never on a small residual.
//!
//! An [`Iteration`] gives the driver the `equations` of a chain and a `corrector`. That does each `run` of the `krylov`
//! method, with a preconditioner from `precond`, for as long as its `convergence` allows.

mod convergence;
mod corrector;
mod equations;
mod guess;
mod iteration;
mod krylov;
mod outcome;
mod precond;
pub(crate) mod relaxation;
mod run;
#[cfg(test)]
mod tests;
mod weights;

pub(crate) use convergence::Patience;
pub(crate) use iteration::Iteration;
pub(crate) use outcome::spares_others;
pub(crate) use precond::Kind;
