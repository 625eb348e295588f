//! Arithmetic on whole chunks, in `pulp`'s portable vectors: AVX2 on x86, and NEON on ARM.
//!
//! Plain loops over the lanes will not do: inside a sweep, the compiler splits them into narrow and scalar pieces.

use std::ops::{Add, Mul, Sub};

use pulp::{Scalar, cast};

/// The entries that the kernels work on together.
pub(crate) const LANES: usize = 8;

/// Consecutive entries of a vector, one for each lane.
pub(crate) type Chunk<T> = [T; LANES];

#[inline(always)]
pub(crate) fn lanes<T: Copy + Default>(mut entry: impl FnMut(usize) -> T) -> Chunk<T> {
    let mut chunk = Chunk::default();
    for (lane, slot) in chunk.iter_mut().enumerate() {
        *slot = entry(lane);
    }
    chunk
}

std::cfg_select! {
    target_arch = "x86_64" => {
        use pulp::x86::V3 as Vectors;
    }
    target_arch = "aarch64" => {
        use pulp::aarch64::Neon as Vectors;
    }
    _ => {
        use pulp::Scalar as Vectors;
    }
}

/// The vector instructions, if this processor has them. Within [`vectorized`] it is a constant, so it costs no branch.
#[derive(Clone, Copy)]
pub(crate) struct Simd(Option<Vectors>);

/// Runs `work` with this processor's vector instructions. They reach only the code that is inlined into `work`.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce(Simd) -> R) -> R {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    if let Some(vectors) = Vectors::try_new() {
        return vectors.vectorize(
            #[inline(always)]
            move || work(Simd(Some(vectors))),
        );
    }
    work(Simd(None))
}

impl Simd {
    #[inline(always)]
    pub(crate) fn load<T: Element>(self, chunk: Chunk<T>) -> Lanes<T> {
        Lanes { chunk, simd: self }
    }

    #[inline(always)]
    pub(crate) fn splat<T: Element>(self, value: T) -> Lanes<T> {
        self.load([value; _])
    }

    /// Asks for the cache line at `address`, which need not be valid. Stable Rust can ask only on x86.
    #[inline(always)]
    pub(crate) fn prefetch<U>(self, _address: *const U) {
        #[cfg(target_arch = "x86_64")]
        if let Some(vectors) = self.0 {
            vectors.sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
        }
    }
}

/// A chunk in registers.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<T> {
    chunk: Chunk<T>,
    simd: Simd,
}

impl<T: Element> Lanes<T> {
    #[inline(always)]
    pub(crate) fn get(self) -> Chunk<T> {
        self.chunk
    }

    #[inline(always)]
    pub(crate) fn zeroed(self) -> Self {
        self.simd.splat(T::default())
    }

    /// The greater of `self` and the magnitude of `other`.
    #[inline(always)]
    pub(crate) fn raised_to(self, other: Self) -> Self {
        other.compute(Operation::MaxMagnitude, self, self)
    }

    /// `self · factor + term`. Where the processor fuses them, a product that underflows costs no time.
    #[inline(always)]
    pub(crate) fn mul_add(self, factor: Self, term: Self) -> Self {
        self.compute(Operation::MulAdd, factor, term)
    }

    /// `self + factor · other`
    #[inline(always)]
    pub(crate) fn plus(self, factor: T, other: Self) -> Self {
        other.mul_add(self.simd.splat(factor), self)
    }

    /// See [`Element::NEGLIGIBLE`].
    #[inline(always)]
    pub(crate) fn flushed(self) -> Self {
        self.compute(Operation::Flush, self.simd.splat(T::NEGLIGIBLE), self.zeroed())
    }

    #[inline(always)]
    fn compute(self, operation: Operation, b: Self, c: Self) -> Self {
        self.simd.load(match self.simd.0 {
            Some(vectors) => T::compute(vectors, operation, self.chunk, b.chunk, c.chunk),
            None => T::compute(Scalar::new(), operation, self.chunk, b.chunk, c.chunk),
        })
    }
}

macro_rules! operator {
    ($operator:ident, $method:ident) => {
        impl<T: Element> $operator for Lanes<T> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.compute(Operation::$operator, other, other)
            }
        }

        impl<T: Element> $operator<T> for Lanes<T> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                self.$method(self.simd.splat(other))
            }
        }
    };
}

operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);

/// What is computed in each lane from three operands a, b and c. Most use only the first two.
#[derive(Clone, Copy)]
pub(crate) enum Operation {
    Add,
    Sub,
    Mul,
    MulAdd,
    /// max(|a|, b)
    MaxMagnitude,
    /// c if |a| < b, and a otherwise.
    Flush,
}

/// A number that vectors hold. `pulp` names each instruction once for each precision.
pub(crate) trait Element: Copy + Default {
    /// Smaller magnitudes count as 0, which keeps a far tail out of the slow arithmetic of subnormal numbers.
    const NEGLIGIBLE: Self;

    fn compute<S: pulp::Simd>(
        simd: S,
        operation: Operation,
        a: Chunk<Self>,
        b: Chunk<Self>,
        c: Chunk<Self>,
    ) -> Chunk<Self>;
}

macro_rules! element {
    ($float:ty, $negligible:expr, $view:ident $view_mut:ident,
     $add:ident $sub:ident $mul:ident $mul_add:ident $max:ident $less:ident,
     $bits:ty, $splat_bits:ident $and:ident $select:ident) => {
        impl Element for $float {
            const NEGLIGIBLE: Self = $negligible;

            #[inline(always)]
            fn compute<S: pulp::Simd>(
                simd: S,
                operation: Operation,
                a: Chunk<Self>,
                b: Chunk<Self>,
                c: Chunk<Self>,
            ) -> Chunk<Self> {
                let (a, b, c) = (S::$view(&a).0, S::$view(&b).0, S::$view(&c).0);
                let mut result = [0.0; LANES];
                let registers = S::$view_mut(&mut result).0;
                for at in 0..registers.len() {
                    let (a, b, c) = (a[at], b[at], c[at]);
                    // `pulp`'s own `abs` and `select` on floats are not always inlined, and are then ten times slower.
                    let magnitude = cast(simd.$and(cast(a), simd.$splat_bits(<$bits>::MAX >> 1)));
                    registers[at] = match operation {
                        Operation::Add => simd.$add(a, b),
                        Operation::Sub => simd.$sub(a, b),
                        Operation::Mul => simd.$mul(a, b),
                        Operation::MulAdd => simd.$mul_add(a, b, c),
                        Operation::MaxMagnitude => simd.$max(magnitude, b),
                        Operation::Flush => cast(simd.$select(simd.$less(magnitude, b), cast(c), cast(a))),
                    };
                }
                result
            }
        }
    };
}

element!(f32, 1e-35, as_simd_f32s as_mut_simd_f32s,
    add_f32s sub_f32s mul_f32s mul_add_e_f32s max_f32s less_than_f32s,
    u32, splat_u32s and_u32s select_u32s_m32s);
element!(f64, 1e-280, as_simd_f64s as_mut_simd_f64s,
    add_f64s sub_f64s mul_f64s mul_add_e_f64s max_f64s less_than_f64s,
    u64, splat_u64s and_u64s select_u64s_m64s);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::Real;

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
        for simd in [Simd(None), vectorized(|simd| simd)] {
            assert_computes::<f32>(simd);
            assert_computes::<f64>(simd);
        }
    }
}
