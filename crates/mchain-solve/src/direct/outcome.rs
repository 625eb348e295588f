//! What eliminating a front leaves: its part of the factor, and its contribution to its parent.

use std::sync::Arc;

use super::strips::Strip;

/// Where a front's numbers start in the factor: the reduced pivot block, and then these strips of rates into it.
#[derive(Clone, Default)]
pub(super) struct FactorBlock {
    pub(super) start: usize,
    /// A leaf has none.
    pub(super) strips: Arc<[Strip]>,
}

/// The rates that a front's elimination adds among the later states.
#[derive(Clone)]
pub(super) struct Contribution<T> {
    pub(super) rates: Arc<Vec<T>>,
    /// The front that computed them, if others may share them.
    pub(super) original: Option<u32>,
}
