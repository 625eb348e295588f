//! The accuracy that is asked for, and how far an answer is from it.

use mchain_core::{MeasureValue, NEGLIGIBLE, Names, is_condition};

/// What a solve should reach. Only `l1` is a condition for giving an answer at all.
#[derive(Clone, Copy, Debug)]
pub struct Goal<'a> {
    /// The 1-norm error of the distribution.
    pub l1: f64,
    /// The relative error of each measure.
    pub relative: Option<f64>,
    /// Whether `relative` is for each probability too.
    pub entrywise: bool,
    /// The measures that nobody asked for.
    pub ignored: &'a Names,
}

impl Goal<'_> {
    /// The least of the errors allowed, for a method whose entries are all equally accurate.
    pub(crate) fn strictest(self) -> f64 {
        self.relative.map_or(self.l1, |relative| relative.min(self.l1))
    }

    /// Whether a measure's error counts: it has a value, and was asked for. A sweep judges its conditions itself.
    pub(crate) fn counts(self, measure: &MeasureValue) -> bool {
        !measure.value.is_nan() && !self.ignored.contains(&measure.name) && !is_condition(&measure.name)
    }

    /// A measure's error over what is allowed, if it counts. A derived one need not be resolved: a balance may be 0.
    pub fn excess_of(self, measure: &MeasureValue) -> f64 {
        self.relative
            .filter(|_| self.counts(measure) && !measure.is_derived)
            .map_or(0.0, |relative| measure.excess(relative))
    }

    /// About the least probability that has to be resolved, given that of the `rarest` event that a measure rests on.
    pub(crate) fn least_probability(self, rarest: impl FnOnce() -> f64) -> f64 {
        let least = if self.entrywise { 0.0 } else { rarest() };
        least.max(NEGLIGIBLE / self.relative.unwrap_or(1.0).min(1.0) / 1e4)
    }
}
