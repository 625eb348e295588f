//! The certified driver: it corrects a vector until the prover accepts it. Threads and MPI ranks both use it.
//!
//! It is given the [`Equations`], which supply true residuals and their sums, and a [`Corrector`], which it does not trust.
//!
//! 1. *Initial solve.* Solve Ax = 0 until the error is likely to be within the tolerance.
//! 2. *Supersolution.* Solve Aw = g loosely, for residual weights g that follow the flux and have a floor.
//! 3. *Refinement.* If the proved error is too large, correct x with its residual divided by g.
//! 4. *Tail.* While a measure is too small for that proof, lower the floor, and repeat 2 and 3.

mod corrector;
mod equations;
mod linear;
mod proof;
mod task;

pub use corrector::{Correction, Corrector, Ending, Request};
pub use equations::{Equations, Proved, Source, flux_weights};
pub(crate) use linear::LEAST_PROOF_ITERATIONS;
pub use linear::solve_for_supersolution;
pub use proof::Driver;
pub(crate) use proof::{LEAST_FLOOR, MOST_OVERWEIGHT};
pub use task::{Stage, Standing, Stop, Tally, Task};

pub use crate::bound::goal::Goal;
pub use crate::bound::iterate::Iterate;
pub use crate::bound::residual::{Entries, Residual};
pub use crate::bound::scale::Scale;
pub use crate::bound::sums::Sums;
