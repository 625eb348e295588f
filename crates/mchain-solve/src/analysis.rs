//! The time until a chain first enters a set of states: its mean, its tail and its quantiles.

mod distribution;
mod mean;
mod passages;
mod placed;
pub(crate) mod plan;
mod squaring;
pub(crate) mod times;
mod transient;
mod unbounded;
mod uniformization;

use std::ops::{Add, Mul};

/// A number that is not negative, and how far it may be from the truth.
#[derive(Clone, Copy, Debug, Default)]
struct Estimate {
    value: f64,
    error: f64,
}

impl Estimate {
    fn within(value: f64, relative: f64) -> Self {
        Self { value, error: if value == 0.0 { 0.0 } else { value * relative } }
    }

    /// With a further `relative` error.
    fn blurred(self, relative: f64) -> Self {
        Self { error: self.error + Self::within(self.value + self.error, relative).error, ..self }
    }

    fn over(self, divisor: Self) -> Self {
        let value = self.value / divisor.value;
        let error = (self.error + value * divisor.error) / (divisor.value - divisor.error).max(0.0);
        Self { value, error: if error.is_nan() { f64::INFINITY } else { error } }.blurred(f64::EPSILON)
    }
}

impl Add for Estimate {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, error: self.error + other.error }.blurred(f64::EPSILON)
    }
}

impl Mul<f64> for Estimate {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { value: self.value * factor, error: self.error * factor }.blurred(f64::EPSILON)
    }
}

/// P(T > t) and P(T ≤ t). Each is a sum of its own, since one minus the other would lose a small one.
#[derive(Clone, Copy, Debug)]
struct Split {
    later: Estimate,
    by_then: Estimate,
}
