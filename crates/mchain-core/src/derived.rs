//! Measures that are computed from other measures.

use crate::{MeasureValue, Names, Warning};

// A sweep adds these derived measures. No model would choose their names.
/// A sweep's condition to stop.
pub const CONDITION: &str = "(until)";
/// What must hold at a sweep's best point.
pub const CONSTRAINT: &str = "(constraint)";
/// What is least or greatest at that point.
pub const OBJECTIVE: &str = "(objective)";

/// Whether a measure is one of those that a sweep adds.
pub fn is_of_sweep(name: &str) -> bool {
    is_condition(name) || name == OBJECTIVE
}

/// Whether a measure is 1 or 0, and has an error only if the errors of its inputs leave it undecided.
pub fn is_condition(name: &str) -> bool {
    name == CONDITION || name == CONSTRAINT
}

/// Measures that follow from others, such as a mean wait by Little's law. They come after all the others.
pub trait Derived: Send + Sync {
    /// Their names, in the order of reports.
    fn names(&self) -> Vec<String>;

    /// Every measure that any of `names` is computed from, directly or not.
    fn needs(&self, names: &Names) -> Names;

    /// The measures that enter a subtraction or a logarithm, directly or not, so that their complements may be of use.
    fn subtracted(&self) -> Names;

    /// Appends their values to `measures`, and returns a warning for each that is not finite, and so is NaN,
    /// unless it is `ignored`.
    ///
    /// Each error is a bound if those of `measures` are. One that needs a measure that `measures` lacks is left out.
    fn extend(&self, measures: &mut Vec<MeasureValue>, ignored: &Names) -> Vec<Warning>;
}
