//! The two working precisions.

use std::ops::{Add, AddAssign, Mul, Neg, Sub};

use super::simd::Registers;

/// The entries that one vector instruction works on.
pub(crate) const LANES: usize = 8;

/// Consecutive entries of a vector, one for each lane.
pub(crate) type Slice<T> = [T; LANES];

#[inline(always)]
pub(crate) fn lanes<T: Copy + Default>(mut entry: impl FnMut(usize) -> T) -> Slice<T> {
    let mut slice = Slice::default();
    for (lane, slot) in slice.iter_mut().enumerate() {
        *slot = entry(lane);
    }
    slice
}

/// A number that corrections are computed in. Residuals and proofs never are.
pub(crate) trait Real:
    Registers
    + Copy
    + Default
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
    /// Smaller magnitudes count as 0, which keeps a far tail out of the slow arithmetic of subnormal numbers.
    const NEGLIGIBLE: Self;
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
    ($float:ty, $negligible:expr) => {
        impl Real for $float {
            const NEGLIGIBLE: Self = $negligible;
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

real!(f32, 1e-35);
real!(f64, 1e-280);
