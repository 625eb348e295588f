//! The two working precisions.

use std::ops::{Add, AddAssign, Mul, Neg, Sub};

use super::simd::Element;

/// A number that corrections are computed in. Residuals and proofs never are.
pub(crate) trait Real:
    Element
    + PartialOrd
    + Send
    + Sync
    + 'static
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Neg<Output = Self>
    + AddAssign
{
    const EPSILON: f64;

    fn of(value: f64) -> Self;
    fn to_f64(self) -> f64;
    fn abs(self) -> Self;
    /// Enough of its bits for a hash.
    fn leading_bits(self) -> u32;

    #[inline(always)]
    fn flushed(self) -> Self {
        if self.abs() < Self::NEGLIGIBLE { Self::default() } else { self }
    }
}

macro_rules! real {
    ($float:ty) => {
        impl Real for $float {
            const EPSILON: f64 = <$float>::EPSILON as f64;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn to_f64(self) -> f64 {
                self.into()
            }

            #[inline(always)]
            fn abs(self) -> Self {
                self.abs()
            }

            #[inline(always)]
            fn leading_bits(self) -> u32 {
                (self.to_bits() >> (8 * size_of::<Self>() - 32)) as u32
            }
        }
    };
}

real!(f32);
real!(f64);
