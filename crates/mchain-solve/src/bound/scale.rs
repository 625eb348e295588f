//! A positive number in two bytes, for residual weights. Any weights will do for a proof, so they need few digits.

/// The exponent of a double and its first five bits.
#[derive(Clone, Copy, Debug)]
pub struct Scale(u16);

const DROPPED: u32 = 47;

impl Scale {
    /// Within 2% of a positive, normal `value`.
    #[inline(always)]
    pub fn near(value: f64) -> Self {
        Self(((value.abs().to_bits() + (1 << (DROPPED - 1))) >> DROPPED).clamp(1, u16::MAX.into()) as u16)
    }

    /// The number that it stands for.
    #[inline(always)]
    pub fn get(self) -> f64 {
        f64::from_bits(u64::from(self.0) << DROPPED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scale_is_near_its_value_and_never_zero() {
        for value in [f64::MIN_POSITIVE, 3e-300, 0.999, 1.0, 1.0156, 7e300] {
            assert!((Scale::near(value).get() / value - 1.0).abs() < 0.02, "{value}");
        }
        assert!(Scale::near(0.0).get() > 0.0 && Scale::near(f64::NAN).get().is_nan());
    }
}
