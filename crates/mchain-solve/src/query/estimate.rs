//! Numbers and vectors that are not negative, with their errors.

use std::ops::{Add, Mul};

use mchain_core::parallel;

/// A number that is not negative, and how far it may be from the truth.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Estimate {
    pub(super) value: f64,
    pub(super) error: f64,
}

impl Estimate {
    pub(super) fn within(value: f64, relative: f64) -> Self {
        Self { value, error: if value == 0.0 { 0.0 } else { value * relative } }
    }

    /// With a further `relative` error.
    pub(super) fn blurred(self, relative: f64) -> Self {
        self.widened(Self::within(self.value + self.error, relative).error)
    }

    /// With a further `absolute` error.
    pub(super) fn widened(self, absolute: f64) -> Self {
        Self { error: self.error + absolute, ..self }
    }

    pub(super) fn over(self, divisor: Self) -> Self {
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

impl Mul for Estimate {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        (self * other.value).widened((self.value + self.error) * other.error)
    }
}

/// A probability, or an expected time, for each state.
///
/// The true ones differ by a factor within 1 ± `relative` in each state, and then by a vector of 1-norm `absolute`.
#[derive(Clone, Debug)]
pub(super) struct Masses {
    pub(super) values: Vec<f64>,
    pub(super) relative: f64,
    pub(super) absolute: f64,
}

impl Masses {
    pub(super) fn zeros(states: usize) -> Self {
        Self { values: vec![0.0; states], relative: 0.0, absolute: 0.0 }
    }

    /// Adds `factor` times `other`.
    pub(super) fn add(&mut self, factor: f64, other: &Self) {
        let terms = &other.values[..];
        parallel::update(&mut self.values, move |state, sum| *sum += factor * terms[state]);
        self.relative = self.relative.max(other.relative) + 2.0 * f64::EPSILON;
        self.absolute += factor * other.absolute;
    }
}

/// The relative error of a number that has had both.
pub(super) fn compounded(first: f64, second: f64) -> f64 {
    first + second + first * second
}
