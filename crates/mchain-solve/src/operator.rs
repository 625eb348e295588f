//! The generator as the iterations see it: packed for vector sweeps, in single or double precision.

mod packed;
mod packing;
mod pivots;
mod real;
pub(crate) mod restart;
pub(crate) mod states;
mod triangle;
pub(crate) mod vector;

pub(crate) use packed::Packed;
pub(crate) use pivots::{Factoring, compensation};
pub(crate) use real::{LANES, Real, Slice, lanes, vectorized};
