//! The long run of a model, on the states that are listed for it.

use std::sync::Arc;

use mchain_core::unbounded::{Pruned, Stability};
use mchain_core::{Chain, MeasureValue};

use crate::answer::Answer;

/// The long run of a model. That of an unbounded one is listed up to its final cut.
pub(crate) struct Listing {
    pub(crate) chain: Chain,
    pub(crate) answer: Answer,
    /// All but the derived ones, with what lies beyond a cut counted in their errors.
    pub(crate) measures: Vec<MeasureValue>,
    pub(crate) truncation: Option<Truncation>,
}

impl Listing {
    /// The listing of a finite chain.
    pub(crate) fn whole(chain: Chain, answer: Answer) -> Self {
        Self { measures: answer.own_measures(&chain), chain, answer, truncation: None }
    }
}

/// Where a listing ends.
#[derive(Clone, Debug)]
pub(crate) struct Truncation {
    /// Each unbounded variable, and its top.
    pub(crate) tops: Vec<(String, i64)>,
    /// The same for a queue, whose one unbounded variable is its level.
    pub(crate) top_level: Option<usize>,
    pub(crate) stability: Stability,
    /// The states, if they are the likeliest. The one top is then their number.
    pub(crate) pruned: Option<Arc<dyn Pruned>>,
    /// That of the equations which were solved, if they were not those of the final cut.
    pub(crate) residual: Option<f64>,
}
