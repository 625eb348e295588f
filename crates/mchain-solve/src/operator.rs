//! The generator as the iterations see it: packed for vector sweeps, in single or double precision.

#[cfg(feature = "gpu")]
pub(crate) mod coloured;
pub(crate) mod distances;
mod numbering;
mod packed;
mod packing;
mod pivots;
mod real;
pub(crate) mod restart;
pub(crate) mod rows;
mod sell;
mod simd;
mod sort;
pub(crate) mod states;
mod subdomains;
pub(crate) mod vector;
mod wavefronts;

pub(crate) use numbering::Numbering;
pub(crate) use packed::Packed;
pub(crate) use pivots::{Factoring, compensation};
pub(crate) use real::Real;
pub(crate) use sell::Substitution;
pub(crate) use simd::{Chunk, LANES, Lanes, Simd, vectorized};
pub(crate) use subdomains::MOST_SUBDOMAIN_STATES;

/// Above this many states memory matters more than the time to fault it in again, so work space is not kept.
pub(crate) const MOST_KEPT_STATES: usize = 1 << 21;
