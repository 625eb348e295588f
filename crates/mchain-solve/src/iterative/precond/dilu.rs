//! ILU(0) in its diagonal form: M = (I − L)(I − U), for A = Δ − L − U − C as [`Packed`] holds it.
//!
//! It suits chains that mix quickly. Eisenstat's trick applies it, and A with it, in one pass over the transitions.
//!
//! Eisenstat, SIAM Journal on Scientific and Statistical Computing 2 (1981).

use std::cell::Cell;

use mchain_core::{Generator, memory};

use super::{Operands, Preconditioned, Sample};
use crate::operator::vector::{Accumulator, Product, Totals, step_at, stretch};
use crate::operator::{Chunk, Factoring, Lanes, Packed, Real, Simd, Substitution};

pub(crate) struct Dilu<T> {
    matrix: Packed<T>,
    scratch: Vec<Chunk<T>>,
}

impl<T: Real> Dilu<T> {
    pub(crate) fn new(generator: &Generator, factoring: Factoring) -> Self {
        let matrix = Packed::new(generator, factoring);
        Self { scratch: matrix.zeros(), matrix }
    }

    /// z ← M⁻¹(b + Nz) with N = M − A = I − Δ + LU + C. `product` gets Az if that is `wanted`, and is spoiled if not.
    pub(super) fn relax(&mut self, b: &[Chunk<T>], z: &mut [Chunk<T>], product: &mut [Chunk<T>], wanted: bool) {
        let (matrix, y) = (&self.matrix, &mut self.scratch);
        // With u = Uz, (I − L)⁻¹(c + Lu) = (I − L)⁻¹(c + u) − u, so L is read once.
        matrix.for_each_subdomain(
            [y, product],
            #[inline(always)]
            |simd, subdomain, [y, sums]| {
                let upper = subdomain.upper.rows();
                let (own, b, diagonal) = (upper.of(z), upper.of(b), upper.of(&matrix.diagonal));
                let (y, sums) = (upper.fit(y), upper.fit(sums));
                upper.multiply(
                    simd,
                    z,
                    #[inline(always)]
                    |at, u| {
                        let excess = (simd.load(diagonal[at]) - T::of(1.0)) * simd.load(own[at]);
                        (y[at], sums[at]) = (u.get(), (simd.load(b[at]) - excess + u).get());
                    },
                );
                subdomain.add_dropped(simd, T::of(1.0), z, sums);
            },
        );
        matrix.sweep_forward(
            product,
            [y],
            #[inline(always)]
            |simd, _, step, [y]| {
                let y = step.rows().fit(y);
                step.solve(
                    simd,
                    |_, known| known,
                    #[inline(always)]
                    |at, _, solved| y[at] = (solved - simd.load(y[at])).get(),
                );
            },
        );
        matrix.solve_upper(y, z);
        if !wanted {
            return;
        }
        // (I − U)z = y, so (Δ − U)z = (Δ − I)z + y.
        matrix.for_each_subdomain(
            [product],
            #[inline(always)]
            |simd, subdomain, [product]| {
                let lower = subdomain.lower.rows();
                let (own, y, diagonal, product) =
                    (lower.of(z), lower.of(y), lower.of(&matrix.diagonal), lower.fit(product));
                lower.multiply(
                    simd,
                    z,
                    #[inline(always)]
                    |at, sums| {
                        let excess = (simd.load(diagonal[at]) - T::of(1.0)) * simd.load(own[at]);
                        product[at] = (excess + simd.load(y[at]) - sums).get();
                    },
                );
                subdomain.add_dropped(simd, T::of(-1.0), z, product);
            },
        );
    }
}

impl<T: Real> Preconditioned<T> for Dilu<T> {
    fn matrix(&self) -> &Packed<T> {
        &self.matrix
    }

    fn transform(&self, residual: &mut [Chunk<T>]) {
        self.matrix.sweep_forward(
            residual,
            [],
            #[inline(always)]
            |simd, _, step, []| step.solve(simd, |_, known| known, |_, _, _| {}),
        );
    }

    fn release(&mut self) {
        self.scratch = memory::untouched(self.matrix.chunks());
    }

    fn recover(&mut self, vector: &[Chunk<T>], step: &mut [Chunk<T>]) {
        self.matrix.solve_upper(vector, step);
    }

    /// A = (I − L) + (I − U) + (Δ − 2I) − C. So with t = (I − U)⁻¹v, the product is t + (I − L)⁻¹(v + (Δ − 2I − C)t).
    fn apply<const WRITE: usize, const TERMS: usize>(
        &mut self,
        operands: Operands<T, WRITE>,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS> {
        let (matrix, t) = (&self.matrix, &mut self.scratch);
        let Operands { mut written, read, product, inverse_weights, shadow } = operands;
        matrix.sweep_backward(
            t,
            written.each_mut().map(|vector| &mut **vector),
            #[inline(always)]
            |simd, step, written| backward_step(simd, step, written, [read, product], update),
        );
        multiply_dropped(matrix, t, product);
        let read = [&*written[0], &matrix.diagonal, inverse_weights, shadow];
        let totals = matrix.sweep_forward(
            t,
            [product],
            #[inline(always)]
            |simd, subdomain, step, [product]| {
                forward_step(simd, step, read, product, subdomain.dropped.is_some(), terms)
            },
        );
        Totals::of_all(&totals)
    }
}

/// One subdomain's part of t ← (I − U)⁻¹v, where v is the first of `written` after its `update`.
#[inline(always)]
fn backward_step<T: Real, const WRITE: usize>(
    simd: Simd,
    step: Substitution<T, false>,
    written: [&mut [Chunk<T>]; WRITE],
    read: [&[Chunk<T>]; 2],
    update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Copy,
) {
    let rows = step.rows();
    let (mut written, read) = (written.map(|share| rows.fit(share)), [rows.of(read[0]), rows.of(read[1])]);
    let streams = (written.each_ref().map(|share| share.as_ptr()), read.map(<[_]>::as_ptr));
    step.solve(
        simd,
        #[inline(always)]
        |at, _| {
            rows.prefetch(simd, &streams.0, at);
            rows.prefetch(simd, &streams.1, at);
            step_at(simd, &mut written, read, at, update).1[0]
        },
        |_, _, _| {},
    );
}

/// `product` ← Ct, in the subdomains where C has entries. The forward sweep overwrites t, so this must come before it.
fn multiply_dropped<T: Real>(matrix: &Packed<T>, t: &[Chunk<T>], product: &mut [Chunk<T>]) {
    if matrix.has_dropped() {
        matrix.for_each_subdomain(
            [product],
            #[inline(always)]
            |simd, subdomain, [product]| {
                if let Some(dropped) = &subdomain.dropped {
                    dropped.rows().multiply(
                        simd,
                        t,
                        #[inline(always)]
                        |at, inflows| product[at] = inflows.get(),
                    );
                }
            },
        );
    }
}

/// One subdomain's part of `product` ← t + (I − L)⁻¹(v + (Δ − 2I − C)t), given Ct in it if the subdomain `has_dropped`.
#[inline(always)]
fn forward_step<T: Real, const TERMS: usize>(
    simd: Simd,
    step: Substitution<T, true>,
    [v, diagonal, inverse_weights, shadow]: [&[Chunk<T>]; 4],
    product: &mut [Chunk<T>],
    has_dropped: bool,
    terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Copy,
) -> Totals<TERMS> {
    let rows = step.rows();
    let (v, diagonal, product) = (rows.of(v), rows.of(diagonal), rows.fit(product));
    let inverse = stretch(inverse_weights, rows.first_chunk(), v.len());
    let shadow = stretch(shadow, rows.first_chunk(), v.len());
    let streams = [v, diagonal, product, inverse].map(<[_]>::as_ptr);
    let (product, mut sums) = (Cell::from_mut(product).as_slice_of_cells(), Accumulator::new(simd));
    step.solve(
        simd,
        #[inline(always)]
        |at, t| {
            rows.prefetch(simd, &streams, at);
            let known = (simd.load(diagonal[at]) - T::of(2.0)).mul_add(t, simd.load(v[at]));
            if has_dropped { known - simd.load(product[at].get()) } else { known }
        },
        #[inline(always)]
        |at, t, solved| {
            let chunks = [simd.load(v[at]), t, t + solved, simd.load(inverse[at]), simd.load(shadow[at])];
            product[at].set(chunks[2].get());
            sums.add(terms(Sample::new(chunks)));
        },
    );
    sums.totals()
}
