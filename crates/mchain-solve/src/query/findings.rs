//! What a query gives.

use mchain_core::{Chain, MeasureValue, Warning};

use super::estimate::Estimate;
use super::start::Start;

/// The results of one passage, or of all the times.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) measures: Vec<MeasureValue>,
    /// The probability that the passage never ends.
    pub(super) never: Estimate,
    pub(super) warnings: Vec<Warning>,
    pub(super) is_proved: bool,
    pub(super) sketch: Option<Sketch>,
}

/// What a query's curves can be drawn from, once every result is in.
pub(crate) struct Sketch {
    /// The chain, or the cut on which the query settled.
    pub(super) chain: Chain,
    pub(super) subject: Subject,
}

pub(super) enum Subject {
    /// The passage at this index.
    Passage(usize, Start),
    Times,
}
