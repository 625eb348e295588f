//! The iterative methods on one process. Each stops on a proved error, never on a small residual.
//!
//! An [`Iteration`] gives the driver the `equations` of a chain and a `corrector`. That does each `run` of the `krylov`
//! method, with a preconditioner from `precond`, for as long as its `convergence` allows. The multilevel method first
//! finds the `shape` of the distribution, by `aggregation`.

mod aggregation;
mod convergence;
mod corrector;
mod equations;
#[cfg(feature = "gpu")]
mod gpu;
mod guess;
mod initial;
mod iteration;
mod krylov;
mod outcome;
mod precond;
pub(crate) mod relaxation;
mod run;
mod shape;
#[cfg(test)]
mod tests;
mod weights;

pub(crate) use convergence::Patience;
pub(crate) use iteration::{ATTEMPTS, Iteration};
pub(crate) use outcome::spares_others;
pub(crate) use precond::Kind;
