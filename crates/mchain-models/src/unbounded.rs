//! Chains with no top level: whether they are stable, and how fast their tails fall.
//!
//! A queue's high levels are a [`Walk`], which is tested as a whole. A program's are examined by `drift`.

mod band;
mod drift;
mod program;
mod pruned;
mod tower;
mod walk;

pub(crate) use mchain_core::unbounded::Move;
pub(crate) use program::OpenProgram;
pub(crate) use pruned::PrunedProgram;
pub(crate) use tower::{Repeats, Tower};
pub(crate) use walk::{Drift, Walk};

/// The fewest levels in a first cut, beyond those that its model asks for.
pub(crate) const SPARE_LEVELS: usize = 16;

/// How many tail lengths a first cut reaches past the last level that does not drift down.
pub(crate) const TAILS_IN_FIRST_CUT: f64 = 3.0;
