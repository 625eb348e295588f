//! The iterative methods.

pub(crate) mod drift;
pub(crate) mod hitting;
pub(crate) mod iteration;
pub(crate) mod krylov;
pub(crate) mod multilevel;
pub(crate) mod nucleus;
pub(crate) mod relaxation;
