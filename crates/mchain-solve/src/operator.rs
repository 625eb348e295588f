//! The generator as the iterations see it: packed for vector sweeps, in single or double precision.

mod blocks;
pub(crate) mod distances;
mod numbering;
mod off_block;
mod packed;
mod packing;
mod pivots;
mod real;
pub(crate) mod restart;
pub(crate) mod rows;
mod simd;
mod sort;
pub(crate) mod states;
mod triangle;
pub(crate) mod vector;
mod wavefronts;

pub(crate) use blocks::blocks_of;
pub(crate) use numbering::Numbering;
pub(crate) use packed::{Packed, Subdomain};
pub(crate) use pivots::{Factoring, compensation};
pub(crate) use real::Real;
pub(crate) use simd::{Chunk, LANES, Lanes, Simd, lanes, vectorized};
pub(crate) use wavefronts::STATES_PER_TILE;

/// Above this many states memory matters more than the time to fault it in again, so work space is not kept.
pub(crate) const MOST_KEPT_STATES: usize = 1 << 21;
pub(crate) type Slice<T> = Chunk<T>;
