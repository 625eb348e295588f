//! The iterative methods. Each stops on a proved error, never on a small residual.

mod convergence;
mod driver;
mod envelope;
mod guess;
mod krylov;
mod outcome;
mod precond;
mod refinement;
pub(crate) mod relaxation;
#[cfg(test)]
mod tests;

pub(crate) use convergence::Stagnation;
pub(crate) use driver::Iteration;
pub(crate) use outcome::Stop;
pub(crate) use precond::Kind;
