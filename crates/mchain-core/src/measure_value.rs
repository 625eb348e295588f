//! The value of a measure, and its error.

use std::collections::BTreeSet;

/// A value below this need only be within this of the truth.
pub const NEGLIGIBLE: f64 = 1e-290;

/// A set of measures, by name.
pub type Names = BTreeSet<String>;

/// A measure under a distribution, and how far the distribution's error can move it.
#[derive(Clone, Debug, PartialEq)]
pub struct MeasureValue {
    /// Its name in reports.
    pub name: String,
    /// The measure itself. It is NaN where it does not exist, which reports write as `null`.
    pub value: f64,
    /// Infinite for a ratio whose denominator could be 0.
    pub error: f64,
    /// The size of the value, or of its terms where they cancel.
    pub magnitude: f64,
    /// What the true value cannot be below, whatever the error.
    pub least: f64,
    /// Whether it is computed from other measures.
    pub is_derived: bool,
    /// Its distance from a constant, where that is known better than the value itself.
    pub offset: Option<Offset>,
}

/// A measure as an exact `anchor` plus a small `value`, as an availability is 1 less the unavailability.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offset {
    /// The constant.
    pub anchor: f64,
    /// The measure less the anchor.
    pub value: f64,
    /// How far `value` may be from the truth.
    pub error: f64,
    /// The size of `value`, or of its terms where they cancel.
    pub magnitude: f64,
    /// What the true offset cannot be above, whatever the error.
    pub most: f64,
}

impl MeasureValue {
    /// A probability, a time, or anything else that cannot be negative.
    pub fn not_negative(name: String, value: f64, error: f64) -> Self {
        Self { least: 0.0, ..Self::signed(name, value, error) }
    }

    /// A number of either sign.
    pub fn signed(name: String, value: f64, error: f64) -> Self {
        Self { name, value, error, magnitude: value.abs(), least: f64::NEG_INFINITY, is_derived: false, offset: None }
    }

    /// The error over what a relative error of `rtol` allows. The measure is resolved if that is at most 1.
    ///
    /// A derived measure is held against its own value, and the mean of a reward against its magnitude.
    pub fn excess(&self, rtol: f64) -> f64 {
        let size = if self.is_derived { self.value.abs() } else { self.magnitude };
        self.error / (rtol * (size - self.error).max(0.0)).max(NEGLIGIBLE)
    }

    /// The relative error of its offset if it has one, and otherwise its own. A negligible error counts as none.
    pub fn relative_error(&self) -> f64 {
        let Offset { error, magnitude, .. } = self.finest();
        if error > NEGLIGIBLE { error / magnitude } else { 0.0 }
    }

    /// Whether its complement is smaller than itself, and so may have more to tell.
    pub fn is_nearer_one_than_zero(&self) -> bool {
        (1.0 - self.value).abs() < 0.5
    }

    /// Itself as an offset from 0.
    pub fn plain(&self) -> Offset {
        Offset { anchor: 0.0, value: self.value, error: self.error, magnitude: self.magnitude, most: f64::INFINITY }
    }

    /// The most accurate form that it is known in.
    pub fn finest(&self) -> Offset {
        self.offset.unwrap_or_else(|| self.plain())
    }
}
