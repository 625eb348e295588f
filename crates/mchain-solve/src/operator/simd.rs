//! Arithmetic on whole slices, in vector instructions that are chosen at run time.
//!
//! They are named here, since the compiler tears a loop over lanes into odd pieces once it is part of a sweep.

use std::ops::{Add, Mul, Sub};

#[cfg(target_arch = "x86_64")]
use pulp::x86::V3;

use super::real::{Real, Slice, lanes};

/// What this processor can do. Within [`vectorized`] it is a constant, so no choice is left for run time.
#[derive(Clone, Copy)]
pub(crate) struct Simd {
    #[cfg(target_arch = "x86_64")]
    avx: Option<V3>,
}

/// Runs `work` with the best vector instructions of this processor. It reaches only what is inlined into `work`.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce(Simd) -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx) = V3::try_new() {
        return avx.vectorize(
            #[inline(always)]
            move || work(Simd { avx: Some(avx) }),
        );
    }
    work(Simd::PLAIN)
}

impl Simd {
    const PLAIN: Self = Self {
        #[cfg(target_arch = "x86_64")]
        avx: None,
    };

    #[inline(always)]
    pub(crate) fn load<T: Real>(self, slice: Slice<T>) -> Lanes<T> {
        Lanes { register: T::to_register(slice), simd: self }
    }

    #[inline(always)]
    pub(crate) fn splat<T: Real>(self, value: T) -> Lanes<T> {
        self.load([value; _])
    }

    /// Asks for the cache line at `address`, which need not be valid.
    #[inline(always)]
    pub(crate) fn prefetch<U>(self, _address: *const U) {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx) = self.avx {
            avx.sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Operation {
    Add,
    Subtract,
    Multiply,
    /// The magnitude of the left side, or the right side if that is greater.
    Greater,
    /// The left side, or 0 if its magnitude is below the right side.
    Flush,
}

/// A slice in registers.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<T: Real> {
    register: T::Register,
    simd: Simd,
}

impl<T: Real> Lanes<T> {
    #[inline(always)]
    pub(crate) fn get(self) -> Slice<T> {
        T::from_register(self.register)
    }

    #[inline(always)]
    pub(crate) fn zeroed(self) -> Self {
        self.simd.splat(T::default())
    }

    /// The greater of `self` and the magnitude of `other`.
    #[inline(always)]
    pub(crate) fn raised_to(self, other: Self) -> Self {
        other.combine(Operation::Greater, self)
    }

    /// `self · factor + term`. Where the processor fuses them, a product that underflows costs no time.
    #[inline(always)]
    pub(crate) fn mul_add(self, factor: Self, term: Self) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx) = self.simd.avx {
            return Self { register: T::fuse(avx, self.register, factor.register, term.register), ..self };
        }
        self * factor + term
    }

    /// `self + factor · other`
    #[inline(always)]
    pub(crate) fn plus(self, factor: T, other: Self) -> Self {
        other.mul_add(self.simd.splat(factor), self)
    }

    /// See [`Real::NEGLIGIBLE`].
    #[inline(always)]
    pub(crate) fn flushed(self) -> Self {
        self.combine(Operation::Flush, self.simd.splat(T::NEGLIGIBLE))
    }

    #[inline(always)]
    fn combine(self, operation: Operation, other: Self) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx) = self.simd.avx {
            return Self { register: T::combine(avx, operation, self.register, other.register), ..self };
        }
        let (left, right) = (self.get(), other.get());
        self.simd.load(lanes(|lane| match (operation, left[lane], right[lane]) {
            (Operation::Add, left, right) => left + right,
            (Operation::Subtract, left, right) => left - right,
            (Operation::Multiply, left, right) => left * right,
            (Operation::Greater, left, right) if left.abs() > right => left.abs(),
            (Operation::Greater, _, right) => right,
            (Operation::Flush, left, right) if left.abs() < right => T::default(),
            (Operation::Flush, left, _) => left,
        }))
    }
}

macro_rules! operator {
    ($operator:ident, $method:ident, $operation:ident) => {
        impl<T: Real> $operator for Lanes<T> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.combine(Operation::$operation, other)
            }
        }

        impl<T: Real> $operator<T> for Lanes<T> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                self.combine(Operation::$operation, self.simd.splat(other))
            }
        }
    };
}

operator!(Add, add, Add);
operator!(Sub, sub, Subtract);
operator!(Mul, mul, Multiply);

/// How a slice of some precision is held in registers.
pub(crate) trait Registers: Sized {
    type Register: Copy;

    fn to_register(slice: Slice<Self>) -> Self::Register;
    fn from_register(register: Self::Register) -> Slice<Self>;
    #[cfg(target_arch = "x86_64")]
    fn combine(avx: V3, operation: Operation, left: Self::Register, right: Self::Register) -> Self::Register;
    #[cfg(target_arch = "x86_64")]
    fn fuse(avx: V3, left: Self::Register, right: Self::Register, term: Self::Register) -> Self::Register;
}

macro_rules! registers {
    ($float:ty, [$register:ident; $count:expr], $fuse:ident,
     $add:ident $sub:ident $mul:ident $max:ident $cmp:ident $and_not:ident) => {
        impl Registers for $float {
            #[cfg(target_arch = "x86_64")]
            type Register = [std::arch::x86_64::$register; $count];
            #[cfg(not(target_arch = "x86_64"))]
            type Register = Slice<Self>;

            #[inline(always)]
            fn to_register(slice: Slice<Self>) -> Self::Register {
                pulp::cast(slice)
            }

            #[inline(always)]
            fn from_register(register: Self::Register) -> Slice<Self> {
                pulp::cast(register)
            }

            #[cfg(target_arch = "x86_64")]
            #[inline(always)]
            fn combine(
                avx: V3,
                operation: Operation,
                mut left: Self::Register,
                right: Self::Register,
            ) -> Self::Register {
                let (avx, signs) = (avx.avx, Self::to_register([-0.0; _])[0]);
                for at in 0..$count {
                    let (a, b) = (left[at], right[at]);
                    left[at] = match operation {
                        Operation::Add => avx.$add(a, b),
                        Operation::Subtract => avx.$sub(a, b),
                        Operation::Multiply => avx.$mul(a, b),
                        Operation::Greater => avx.$max(avx.$and_not(signs, a), b),
                        Operation::Flush => {
                            avx.$and_not(avx.$cmp::<{ std::arch::x86_64::_CMP_LT_OQ }>(avx.$and_not(signs, a), b), a)
                        }
                    };
                }
                left
            }

            #[cfg(target_arch = "x86_64")]
            #[inline(always)]
            fn fuse(avx: V3, left: Self::Register, right: Self::Register, mut term: Self::Register) -> Self::Register {
                for at in 0..$count {
                    term[at] = avx.fma.$fuse(left[at], right[at], term[at]);
                }
                term
            }
        }
    };
}

registers!(f32, [__m256; 1], _mm256_fmadd_ps,
    _mm256_add_ps _mm256_sub_ps _mm256_mul_ps _mm256_max_ps _mm256_cmp_ps _mm256_andnot_ps);
registers!(f64, [__m256d; 2], _mm256_fmadd_pd,
    _mm256_add_pd _mm256_sub_pd _mm256_mul_pd _mm256_max_pd _mm256_cmp_pd _mm256_andnot_pd);

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_computes<T: Real>(simd: Simd) {
        let a = simd.load([1.0, -2.0, 0.5, 1e-300, -1e-300, 8.0, -8.0, 0.0].map(T::of));
        let b = simd.load([3.0, -1.0, 0.25, 0.0, 0.0, -4.0, 2.0, -1.0].map(T::of));
        let numbers = |lanes: Lanes<T>| lanes.flushed().get().map(T::to_f64);
        assert_eq!(numbers((a + b) * T::of(2.0) - a * b), [5.0, -8.0, 1.375, 0.0, 0.0, 40.0, 4.0, -2.0]);
        assert_eq!(numbers(b.raised_to(a)), [3.0, 2.0, 0.5, 0.0, 0.0, 8.0, 8.0, 0.0]);
        assert_eq!(numbers(a.mul_add(b, a).plus(T::of(2.0), b)), [10.0, -2.0, 1.125, 0.0, 0.0, -32.0, -20.0, -2.0]);
        assert!(numbers(a * T::of(f64::NAN)).iter().all(|lane| lane.is_nan()));
    }

    #[test]
    fn both_precisions_compute_alike_with_and_without_vector_instructions() {
        for simd in [Simd::PLAIN, vectorized(|simd| simd)] {
            assert_computes::<f32>(simd);
            assert_computes::<f64>(simd);
        }
    }
}
