//! Measures that are computed from other measures.

use crate::MeasureValue;

/// Measures that follow from others, such as a mean wait by Little's law. They come after all the others.
pub trait Derived: Send + Sync {
    /// Their names, in the order of reports.
    fn names(&self) -> Vec<String>;

    /// Every measure that `name` is computed from, directly or not. There are none if it is not derived.
    fn needs(&self, name: &str) -> Vec<String>;

    /// Appends their values to `measures`, and returns a warning for each that is not finite, and so is NaN,
    /// unless it is `ignored`.
    ///
    /// Each error is a bound if those of `measures` are. One that needs a measure that `measures` lacks is left out.
    fn extend(&self, measures: &mut Vec<MeasureValue>, ignored: &[String]) -> Vec<String>;
}
