//! Non-negative numbers with twice a double's digits and an exponent that does not run out.

use crate::sum::two_sum;

/// 2^`exponent`, for an exponent from −1022 to 1023.
pub const fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// `value · 2^exponent`, for any exponent.
#[inline]
pub fn shifted(mut value: f64, exponent: i32) -> f64 {
    let mut exponent = exponent.clamp(-3000, 3000);
    while exponent.abs() > 1000 {
        value *= power_of_two(1000 * exponent.signum());
        exponent -= 1000 * exponent.signum();
    }
    value * power_of_two(exponent)
}

/// The exponent of the power of two at or below `value`, or −1023 for a subnormal or zero.
#[inline]
pub fn exponent_of(value: f64) -> i32 {
    (value.to_bits() >> 52 & 0x7ff) as i32 - 1023
}

/// One step of the exponent is this many bits, so that it seldom has to change.
const STEP: i32 = 256;
const UP: f64 = power_of_two(STEP);
const DOWN: f64 = power_of_two(-STEP);
const CEILING: f64 = power_of_two(STEP / 2);
const FLOOR: f64 = power_of_two(-STEP / 2);

/// `(high + low) · 2^(256 · steps)`, with `high` either 0 or within 2^±128.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wide {
    high: f64,
    low: f64,
    steps: i64,
}

impl Wide {
    /// A bound on the relative error of one operation: 64u², where u = 2⁻⁵³ is a double's.
    ///
    /// The high parts' sum or product is split exactly. What is left is a few terms of relative size u, all of one
    /// scale since nothing is negative, and rounding or dropping them costs under 4u² in a sum, 8u² in a product and
    /// 12u² in a reciprocal. An addend that is left out is below 2⁻²⁵⁶ of the other.
    pub const ROUNDING: f64 = power_of_two(-100);

    #[inline(always)]
    fn new(high: f64, low: f64, steps: i64) -> Self {
        let sum = high + low;
        let (high, low) = (sum, low - (sum - high));
        if high >= CEILING {
            Self { high: high * DOWN, low: low * DOWN, steps: steps + 1 }
        } else if high < FLOOR {
            Self { high: high * UP, low: low * UP, steps: steps - 1 }
        } else {
            Self { high, low, steps }
        }
    }

    /// Whether this is exactly 0.
    #[inline(always)]
    pub fn is_zero(self) -> bool {
        self.high == 0.0
    }

    /// One over this number, which must not be zero.
    pub fn reciprocal(self) -> Self {
        let guess = 1.0 / self.high;
        let shortfall = (-self.high).mul_add(guess, 1.0) - self.low * guess;
        Self::new(guess, guess * shortfall, -self.steps)
    }

    /// The nearest double, or 0 or infinity beyond their range.
    pub fn to_f64(self) -> f64 {
        shifted(self.high, self.steps.clamp(-8, 8) as i32 * STEP)
    }
}

impl From<f64> for Wide {
    fn from(value: f64) -> Self {
        let mut wide = Self { high: value, low: 0.0, steps: 0 };
        while value > 0.0 && value.is_finite() && !(FLOOR..CEILING).contains(&wide.high) {
            wide = Self::new(wide.high, 0.0, wide.steps);
        }
        wide
    }
}

impl std::ops::Mul for Wide {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let high = self.high * other.high;
        let low = self.high.mul_add(other.high, -high) + (self.high * other.low + self.low * other.high);
        Self::new(high, low, self.steps + other.steps)
    }
}

impl std::ops::AddAssign for Wide {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        let other_leads = self.is_zero() || (!other.is_zero() && other.steps > self.steps);
        let (large, small) = if other_leads { (other, *self) } else { (*self, other) };
        let scale = match large.steps - small.steps {
            0 => 1.0,
            1 => DOWN,
            _ => 0.0,
        };
        let (high, remainder) = two_sum(large.high, small.high * scale);
        *self = Self::new(high, remainder + (large.low + small.low * scale), large.steps);
    }
}

impl std::iter::Sum for Wide {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        let mut total = Self::default();
        terms.filter(|term| !term.is_zero()).for_each(|term| total += term);
        total
    }
}

/// The weights as doubles that sum to 1.
pub fn normalized(weights: &[Wide]) -> Vec<f64> {
    let factor = weights.iter().copied().sum::<Wide>().reciprocal();
    weights.iter().map(|&weight| (weight * factor).to_f64()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_power_far_out_of_range_comes_back_exactly() {
        let third = Wide::from(3.0).reciprocal();
        let tiny = (0..100_000).fold(Wide::from(1.0), |power, _| power * third);
        assert_eq!(tiny.to_f64(), 0.0);
        assert_eq!((0..100_000).fold(tiny, |power, _| power * Wide::from(3.0)).to_f64(), 1.0);
    }

    #[test]
    fn sums_keep_what_a_double_would_drop() {
        let terms = std::iter::once(1.0).chain(std::iter::repeat_n(power_of_two(-60), 1 << 10));
        assert_eq!(terms.map(Wide::from).sum::<Wide>().to_f64(), 1.0 + power_of_two(-50));
        for value in [5e-324, 1e-40, 3e38, f64::MAX / 2.0] {
            assert_eq!([value, 0.0, value].into_iter().map(Wide::from).sum::<Wide>().to_f64(), 2.0 * value);
        }
    }
}
