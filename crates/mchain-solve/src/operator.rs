//! The packed rates, their sweeps, and passes over vectors.

pub(crate) mod distance;
pub(crate) mod triangles;
pub(crate) mod vector;
