//! ILU(0) in its diagonal form: M = (I − L)(I − U), for A = Δ − L − U − C as [`Packed`] holds it.
//!
//! It suits chains that mix quickly. Eisenstat's trick applies it, and A with it, in one pass over the transitions.
//!
//! Eisenstat, SIAM Journal on Scientific and Statistical Computing 2 (1981).

use std::cell::Cell;

use mchain_core::{Generator, memory};

use super::{Operands, Preconditioned, Sample};
use crate::operator::vector::{Accumulator, Product, Totals, step_at, stretch};
use crate::operator::{Chunk, Factoring, Lanes, Packed, Real, Simd, Subdomain};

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
        let Self { matrix, scratch } = self;
        // With u = Uz, (I − L)⁻¹(c + Lu) = (I − L)⁻¹(c + u) − u, so L is read once.
        let sent = matrix.for_each_part(
            [scratch, product],
            #[inline(always)]
            |simd, part, [y, sums]| {
                let z = part.of(z);
                for rows in part.upper.tiles() {
                    let (own, b, diagonal) = (rows.of(z), rows.of(part.of(b)), rows.of(&part.diagonal));
                    let (y, sums) = (rows.of_mut(y), rows.of_mut(sums));
                    rows.multiply(
                        simd,
                        z,
                        #[inline(always)]
                        |at, u| {
                            let excess = (simd.load(diagonal[at]) - T::of(1.0)) * simd.load(own[at]);
                            (y[at], sums[at]) = (u.get(), (simd.load(b[at]) - excess + u).get());
                        },
                    );
                }
                part.outflows(z)
            },
        );
        let sent = matrix.for_each_part(
            [scratch, z, product],
            #[inline(always)]
            |simd, part, [y, z, sums]| {
                part.add_inflows(T::of(1.0), &sent, sums);
                for rows in part.lower.tiles() {
                    let y = rows.of_mut(y);
                    rows.solve(
                        simd,
                        sums,
                        |_, known| known,
                        #[inline(always)]
                        |at, _, solved| y[at] = (solved - simd.load(y[at])).get(),
                    );
                }
                // (I − U)z = y, so (Δ − U)z = (Δ − I)z + y.
                part.solve_upper(simd, y, z);
                for rows in part.lower.tiles().filter(|_| wanted) {
                    let (own, y, diagonal, product) =
                        (rows.of(z), rows.of(y), rows.of(&part.diagonal), rows.of_mut(sums));
                    rows.multiply(
                        simd,
                        z,
                        #[inline(always)]
                        |at, sums| {
                            let excess = (simd.load(diagonal[at]) - T::of(1.0)) * simd.load(own[at]);
                            product[at] = (excess + simd.load(y[at]) - sums).get();
                        },
                    );
                }
                wanted.then(|| part.outflows(z))
            },
        );
        if let Some(sent) = sent.into_iter().collect::<Option<Vec<_>>>() {
            matrix.subtract_inflows(&sent, product);
        }
    }
}

impl<T: Real> Preconditioned<T> for Dilu<T> {
    fn matrix(&self) -> &Packed<T> {
        &self.matrix
    }

    fn transform(&self, residual: &mut [Chunk<T>]) {
        self.matrix.for_each_part(
            [residual],
            #[inline(always)]
            |simd, part, [residual]| {
                for rows in part.lower.tiles() {
                    rows.solve(simd, residual, |_, known| known, |_, _, _| {});
                }
            },
        );
    }

    fn release(&mut self) {
        self.scratch = memory::untouched(self.matrix.chunks());
    }

    fn recover(&mut self, vector: &[Chunk<T>], step: &mut [Chunk<T>]) {
        self.matrix.for_each_part(
            [step],
            #[inline(always)]
            |simd, part, [step]| part.solve_upper(simd, part.of(vector), step),
        );
    }

    /// A = (I − L) + (I − U) + (Δ − 2I) − C. So with t = (I − U)⁻¹v, the product is t + (I − L)⁻¹(v + (Δ − 2I − C)t).
    fn apply<const WRITE: usize, const TERMS: usize>(
        &mut self,
        operands: Operands<T, WRITE>,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS> {
        let (Self { matrix, scratch }, Operands { mut written, read, product, inverse_weights, shadow }) =
            (self, operands);
        let shares = matrix.shares(written.each_mut().map(|vector| &mut **vector)).zip(matrix.shares([scratch]));
        let sent = matrix.on_each_part(
            shares,
            #[inline(always)]
            |simd, part, (written, [t])| {
                backward_sweep(simd, part, written, [part.of(read), part.of(product)], t, update);
                part.outflows(t)
            },
        );
        let totals = matrix.for_each_part(
            [scratch, product],
            #[inline(always)]
            |simd, part, [t, product]| {
                part.set_inflows(&sent, product);
                forward_sweep(simd, part, part.of(written[0]), [t, product], [inverse_weights, shadow], terms)
            },
        );
        Totals::of_all(&totals)
    }
}

/// t ← (I − U)⁻¹v, where v is the first of `written` after its `update`.
#[inline(always)]
fn backward_sweep<T: Real, const WRITE: usize>(
    simd: Simd,
    part: &Subdomain<T>,
    mut written: [&mut [Chunk<T>]; WRITE],
    read: [&[Chunk<T>]; 2],
    t: &mut [Chunk<T>],
    update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Copy,
) {
    for rows in part.upper.tiles() {
        let (mut written, read) =
            (written.each_mut().map(|vector| rows.of_mut(vector)), [rows.of(read[0]), rows.of(read[1])]);
        let streams = (written.each_ref().map(|share| share.as_ptr()), read.map(<[_]>::as_ptr));
        rows.solve(
            simd,
            t,
            #[inline(always)]
            |at, _| {
                rows.prefetch(simd, &streams.0, at);
                rows.prefetch(simd, &streams.1, at);
                step_at(simd, &mut written, read, at, update).1[0]
            },
            |_, _, _| {},
        );
    }
}

/// `product` ← t + (I − L)⁻¹(v + (Δ − 2I − C)t), given Ct in it. This spoils t.
#[inline(always)]
fn forward_sweep<T: Real, const TERMS: usize>(
    simd: Simd,
    part: &Subdomain<T>,
    v: &[Chunk<T>],
    [t, product]: [&mut [Chunk<T>]; 2],
    inverse_weights_and_shadow: [&[Chunk<T>]; 2],
    terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Copy,
) -> Totals<TERMS> {
    let mut totals = Vec::new();
    for rows in part.lower.tiles() {
        let (v, diagonal, product) = (rows.of(v), rows.of(&part.diagonal), rows.of_mut(product));
        let (first, is_entered) = (part.slices.start + rows.first_chunk(), part.is_entered(rows.first_chunk()));
        let [inverse, shadow] = inverse_weights_and_shadow;
        let (inverse, shadow) = (stretch(inverse, first, v.len()), stretch(shadow, first, v.len()));
        let streams = [v, diagonal, product, inverse].map(<[_]>::as_ptr);
        let (product, mut sums) = (Cell::from_mut(product).as_slice_of_cells(), Accumulator::new(simd));
        rows.solve(
            simd,
            t,
            #[inline(always)]
            |at, t| {
                rows.prefetch(simd, &streams, at);
                let known = (simd.load(diagonal[at]) - T::of(2.0)).mul_add(t, simd.load(v[at]));
                if is_entered { known - simd.load(product[at].get()) } else { known }
            },
            #[inline(always)]
            |at, t, solved| {
                let chunks = [simd.load(v[at]), t, t + solved, simd.load(inverse[at]), simd.load(shadow[at])];
                product[at].set(chunks[2].get());
                sums.add(terms(Sample::new(chunks)));
            },
        );
        totals.push(sums.totals());
    }
    Totals::of_all(&totals)
}
