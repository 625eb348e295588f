//! ILU(0) in its diagonal form: M = (I − L)(I − U), for A = Δ − L − U − C as [`Packed`] holds it.
//!
//! It suits chains that mix quickly. Eisenstat's trick applies it, and A with it, in one pass over the transitions.
//!
//! Eisenstat, SIAM Journal on Scientific and Statistical Computing 2 (1981).

use mchain_core::Generator;

use super::Preconditioned;
use crate::operator::{Factoring, Packed, Real, Slice, lanes};

pub(super) struct Dilu<T> {
    matrix: Packed<T>,
    scratch: Vec<Slice<T>>,
}

impl<T: Real> Dilu<T> {
    pub(super) fn new(generator: &Generator, factoring: Factoring) -> Self {
        let matrix = Packed::new(generator, factoring);
        Self { scratch: matrix.zeros(), matrix }
    }

    /// z ← M⁻¹(b + Nz) with N = M − A = I − Δ + LU + C. `product` gets Az if that is `wanted`, and is spoiled if not.
    pub(super) fn relax(&mut self, b: &[Slice<T>], z: &mut [Slice<T>], product: &mut [Slice<T>], wanted: bool) {
        let Self { matrix, scratch } = self;
        // With u = Uz, (I − L)⁻¹(c + Lu) = (I − L)⁻¹(c + u) − u, so L is read once.
        matrix.for_each_part(
            [scratch, product],
            #[inline(always)]
            |part, [y, sums]| {
                let (own, b, diagonal) = (part.of(z), part.of(b), &part.diagonal[..]);
                part.upper.multiply(
                    own,
                    #[inline(always)]
                    |at, u| {
                        let (b, diagonal, z) = (b[at], diagonal[at], own[at]);
                        (y[at], sums[at]) =
                            (u, lanes(|lane| b[lane] + (T::of(1.0) - diagonal[lane]) * z[lane] + u[lane]));
                    },
                );
                part.add_off_block(T::of(1.0), z, sums);
                part.lower.solve(
                    sums,
                    |_, known| known,
                    #[inline(always)]
                    |at, solved| {
                        let u = y[at];
                        y[at] = lanes(|lane| solved[lane] - u[lane]);
                    },
                );
            },
        );
        // (I − U)z = y, so (Δ − U)z = (Δ − I)z + y.
        matrix.for_each_part(
            [z, product],
            #[inline(always)]
            |part, [z, product]| {
                let (y, diagonal) = (part.of(scratch), &part.diagonal[..]);
                part.upper.solve(
                    z,
                    #[inline(always)]
                    |at, _| y[at],
                    |_, _| {},
                );
                if wanted {
                    part.lower.multiply(
                        z,
                        #[inline(always)]
                        |at, sums| {
                            let (diagonal, z, y) = (diagonal[at], z[at], y[at]);
                            product[at] = lanes(|lane| (diagonal[lane] - T::of(1.0)) * z[lane] + y[lane] - sums[lane]);
                        },
                    );
                }
            },
        );
        if wanted {
            matrix.for_each_part([product], |part, [product]| part.add_off_block(T::of(-1.0), z, product));
        }
    }
}

impl<T: Real> Preconditioned<T> for Dilu<T> {
    fn matrix(&self) -> &Packed<T> {
        &self.matrix
    }

    fn transform(&self, residual: &mut [Slice<T>]) {
        self.matrix.for_each_part(
            [residual],
            #[inline(always)]
            |part, [residual]| part.lower.solve(residual, |_, known| known, |_, _| {}),
        );
    }

    /// A = (I − L) + (I − U) + (Δ − 2I) − C. So with t = (I − U)⁻¹v, the product is t + (I − L)⁻¹(v + (Δ − 2I − C)t).
    fn apply(&mut self, vector: &[Slice<T>], step: &mut [Slice<T>], product: &mut [Slice<T>]) {
        let Self { matrix, scratch } = self;
        matrix.for_each_part(
            [step, scratch],
            #[inline(always)]
            |part, [step, sums]| {
                let (vector, diagonal) = (part.of(vector), &part.diagonal[..]);
                part.upper.solve(
                    step,
                    #[inline(always)]
                    |at, _| vector[at],
                    #[inline(always)]
                    |at, t| {
                        let (v, diagonal) = (vector[at], diagonal[at]);
                        sums[at] = lanes(|lane| v[lane] + (diagonal[lane] - T::of(2.0)) * t[lane]);
                    },
                );
            },
        );
        matrix.for_each_part(
            [scratch, product],
            #[inline(always)]
            |part, [sums, product]| {
                let own = part.of(step);
                part.add_off_block(T::of(-1.0), step, sums);
                part.lower.solve(
                    sums,
                    |_, known| known,
                    #[inline(always)]
                    |at, solved| {
                        let t = own[at];
                        product[at] = lanes(|lane| t[lane] + solved[lane]);
                    },
                );
            },
        );
    }
}
