//! The matrix A = −Qᵀ, scaled and reordered for incomplete factorisation.
//!
//! With D the pivots of the diagonal ILU, A D⁻¹ = Δ − L − U − C. Here Δ is diagonal, and L and U are the triangles in
//! the order of elimination: the subdomains stage by stage, and the states of each in turn. C has the entries between
//! subdomains of one stage, and is empty if the chain is banded. The unknowns are the flows y = Dx, so no entry depends
//! on the unit of time.

use mchain_core::memory;
use mchain_core::parallel::{self, Dependencies};

use super::real::Real;
use super::sell::{Sell, Substitution, Unknowns};
use super::simd::{Chunk, LANES, Simd, vectorized};
use super::subdomains::Subdomains;

/// One subdomain's rows.
pub(crate) struct Subdomain<T> {
    pub(crate) lower: Sell<T, true>,
    pub(crate) upper: Sell<T, false>,
    /// Of C, unless it has no entry in them.
    pub(crate) dropped: Option<Sell<T, true>>,
}

/// A D⁻¹. Its vectors are in its own order, and padded with zeros to whole chunks.
pub(crate) struct Packed<T> {
    pub(super) subdomains: Subdomains,
    pub(super) rows: Vec<Subdomain<T>>,
    /// Δ
    pub(crate) diagonal: Vec<Chunk<T>>,
    /// Each subdomain waits for every other that its rows of L have an entry in.
    pub(super) forward: Dependencies,
    /// The same for U.
    pub(super) backward: Dependencies,
    /// Each state's place in a packed vector.
    pub(super) places: Vec<u32>,
    /// States are reordered only within consecutive spans of this length.
    pub(super) span: usize,
}

impl<T: Real> Subdomain<T> {
    /// `sums += factor · Cy`, for this subdomain's share of the sums and a whole vector y.
    #[inline(always)]
    pub(crate) fn add_dropped(&self, simd: Simd, factor: T, y: &[Chunk<T>], sums: &mut [Chunk<T>]) {
        if let Some(dropped) = &self.dropped {
            dropped.rows().multiply(
                simd,
                y,
                #[inline(always)]
                |at, inflows| sums[at] = simd.load(sums[at]).plus(factor, inflows).get(),
            );
        }
    }
}

impl<T: Real> Packed<T> {
    pub(crate) fn chunks(&self) -> usize {
        self.diagonal.len()
    }

    pub(crate) fn zeros(&self) -> Vec<Chunk<T>> {
        memory::zeros(self.chunks())
    }

    pub(crate) fn bytes(&self) -> usize {
        let of = |rows: &Subdomain<T>| {
            rows.lower.bytes() + rows.upper.bytes() + rows.dropped.as_ref().map_or(0, Sell::bytes)
        };
        self.rows.iter().map(of).sum::<usize>() + size_of_val(&self.diagonal[..]) + size_of_val(&self.places[..])
    }

    /// Whether C has any entry.
    pub(crate) fn has_dropped(&self) -> bool {
        self.rows.iter().any(|rows| rows.dropped.is_some())
    }

    /// Each subdomain's rows, with its share of some whole vectors.
    fn shares<'v, const COUNT: usize>(
        &self,
        mut vectors: [&'v mut [Chunk<T>]; COUNT],
    ) -> impl Iterator<Item = (&Subdomain<T>, [&'v mut [Chunk<T>]; COUNT])> {
        let length = self.subdomains.size / LANES;
        let next =
            move |rest: &mut &'v mut [Chunk<T>]| rest.split_off_mut(..length.min(rest.len())).unwrap_or_default();
        self.rows.iter().map(move |rows| (rows, vectors.each_mut().map(next)))
    }

    /// Runs `work` on all subdomains at once, each with its share of the vectors that are `written`.
    #[inline(always)]
    pub(crate) fn for_each_subdomain<const COUNT: usize>(
        &self,
        written: [&mut [Chunk<T>]; COUNT],
        work: impl Fn(Simd, &Subdomain<T>, [&mut [Chunk<T>]; COUNT]) + Sync,
    ) {
        parallel::for_each(self.shares(written), |(subdomain, shares)| {
            vectorized(
                #[inline(always)]
                |simd| work(simd, subdomain, shares),
            );
        });
    }

    /// x ← (I − L)⁻¹b. `work` takes each subdomain's step, and also gets its share of the vectors that are `written`.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(crate) fn sweep_forward<const COUNT: usize, R: Send>(
        &self,
        x: &mut [Chunk<T>],
        written: [&mut [Chunk<T>]; COUNT],
        work: impl Fn(Simd, &Subdomain<T>, Substitution<T, true>, [&mut [Chunk<T>]; COUNT]) -> R + Sync,
    ) -> Vec<R> {
        let x = Unknowns::new(x);
        parallel::map_in_order(&self.forward, self.shares(written), |(subdomain, shares)| {
            vectorized(
                #[inline(always)]
                |simd| {
                    // SAFETY: each subdomain has one task, which starts after those of the subdomains that it reads.
                    let step = unsafe { x.substitution(subdomain.lower.rows()) };
                    work(simd, subdomain, step, shares)
                },
            )
        })
    }

    /// The same for x ← (I − U)⁻¹b.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(crate) fn sweep_backward<const COUNT: usize>(
        &self,
        x: &mut [Chunk<T>],
        written: [&mut [Chunk<T>]; COUNT],
        work: impl Fn(Simd, Substitution<T, false>, [&mut [Chunk<T>]; COUNT]) + Sync,
    ) {
        let x = Unknowns::new(x);
        parallel::map_in_order(&self.backward, self.shares(written), |(subdomain, shares)| {
            vectorized(
                #[inline(always)]
                |simd| {
                    // SAFETY: each subdomain has one task, which starts after those of the subdomains that it reads.
                    let step = unsafe { x.substitution(subdomain.upper.rows()) };
                    work(simd, step, shares);
                },
            );
        });
    }

    /// x ← (I − U)⁻¹b
    pub(crate) fn solve_upper(&self, b: &[Chunk<T>], x: &mut [Chunk<T>]) {
        self.sweep_backward(
            x,
            [],
            #[inline(always)]
            |simd, step, []| {
                let b = step.rows().of(b);
                step.solve(
                    simd,
                    #[inline(always)]
                    |at, _| simd.load(b[at]),
                    |_, _, _| {},
                );
            },
        );
    }

    /// `product` ← A D⁻¹ `y`
    pub(crate) fn multiply(&self, y: &[Chunk<T>], product: &mut [Chunk<T>]) {
        self.for_each_subdomain(
            [product],
            #[inline(always)]
            |simd, subdomain, [product]| {
                let upper = subdomain.upper.rows();
                let (own, diagonal, product) = (upper.of(y), upper.of(&self.diagonal), upper.fit(product));
                upper.multiply(
                    simd,
                    y,
                    #[inline(always)]
                    |at, sums| product[at] = (simd.load(diagonal[at]) * simd.load(own[at]) - sums).get(),
                );
                subdomain.lower.rows().multiply(
                    simd,
                    y,
                    #[inline(always)]
                    |at, sums| product[at] = (simd.load(product[at]) - sums).get(),
                );
                subdomain.add_dropped(simd, T::of(-1.0), y, product);
            },
        );
    }

    /// Sets each state's entry of `packed` to `value(state, Δ)`, where Δ is its exit rate over its pivot.
    pub(crate) fn pack<U: Send>(&self, packed: &mut [Chunk<U>], value: impl Fn(usize, f64) -> U + Sync + Copy) {
        let spans = packed.as_flattened_mut().chunks_mut(self.span).zip(self.places.chunks(self.span));
        parallel::for_each(spans.enumerate(), |(span, (packed, places))| {
            vectorized(
                #[inline(always)]
                |simd| {
                    let (first, value) = (span * self.span, value);
                    let diagonal = &self.diagonal.as_flattened()[first..][..packed.len()];
                    prefetch_all(simd, packed);
                    for (state, &place) in (first..).zip(places) {
                        let place = place as usize - first;
                        packed[place] = value(state, diagonal[place].to_f64());
                    }
                },
            );
        });
    }

    /// Calls `store(state, y, Δ, entry)` for each state's entry of `plain`. A step y means the flux yΔ out of the state.
    pub(crate) fn unpack<U: Send>(
        &self,
        y: &[Chunk<T>],
        plain: &mut [U],
        store: impl Fn(usize, f64, f64, &mut U) + Sync + Copy,
    ) {
        parallel::for_each(plain.chunks_mut(self.subdomains.size).zip(self.subdomains.ranges()), |(plain, states)| {
            vectorized(
                #[inline(always)]
                |simd| {
                    let (y, store) = (y.as_flattened(), store);
                    let diagonal = &self.diagonal.as_flattened()[..y.len()];
                    prefetch_all(simd, &y[states.clone()]);
                    prefetch_all(simd, &diagonal[states.clone()]);
                    for ((state, &place), entry) in states.clone().zip(&self.places[states]).zip(plain) {
                        store(state, y[place as usize].to_f64(), diagonal[place as usize].to_f64(), entry);
                    }
                },
            );
        });
    }

    /// Each state's place in a packed vector, and its Δ.
    pub(crate) fn places(&self) -> Vec<(u32, f64)> {
        let (places, diagonal) = (&self.places[..], self.diagonal.as_flattened());
        parallel::tabulate(places.len(), move |state| (places[state], diagonal[places[state] as usize].to_f64()))
    }

    /// A state's place in a packed vector.
    #[inline]
    pub(crate) fn place_of(&self, state: usize) -> usize {
        self.places[state] as usize
    }
}

/// A subdomain's rows are in an order that the processor cannot predict, so its entries are fetched beforehand.
#[inline(always)]
fn prefetch_all<U>(simd: Simd, entries: &[U]) {
    const CACHE_LINE: usize = 64;
    for offset in (0..size_of_val(entries)).step_by(CACHE_LINE) {
        simd.prefetch(entries.as_ptr().wrapping_byte_add(offset));
    }
}
