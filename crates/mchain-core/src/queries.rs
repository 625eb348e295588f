//! What a model asks of its process, beside the long-run means of the rewards.

use std::sync::Arc;

use crate::passages::{Passage, Passages};
use crate::{Derived, StateLanguage};

/// The queries of one model. Each gives measures, which follow those of the rewards in this order.
#[derive(Clone, Default)]
pub struct Queries {
    /// Times until the process enters a set of states.
    pub passages: Option<Arc<dyn Passages>>,
    /// Expressions of all the other measures.
    pub derived: Option<Arc<dyn Derived>>,
    /// What compiles the expression of a marginal. It gives no measure.
    pub language: Option<Arc<dyn StateLanguage>>,
}

impl Queries {
    /// The names of their measures.
    pub fn measure_names(&self) -> impl Iterator<Item = String> {
        let timed = self.passages.iter().flat_map(|passages| passages.list()).flat_map(Passage::measure_names);
        timed.chain(self.derived.iter().flat_map(|derived| derived.names()))
    }
}
