//! The iterative methods. Each stops on a proved error, never on a small residual.

mod convergence;
mod driver;
mod envelope;
mod krylov;
mod precond;
mod refinement;
pub(crate) mod relaxation;
mod truncation;

pub(crate) use convergence::Patience;
pub(crate) use driver::Iteration;
pub(crate) use precond::Kind;
pub(crate) use refinement::Stop;
