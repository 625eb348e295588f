//! The matrix A = −Qᵀ, scaled and reordered for incomplete factorisation.
//!
//! With D the pivots of the diagonal ILU, A D⁻¹ = Δ − L − U − C. Here Δ is diagonal, L and U are the triangles
//! within each thread's block of states, and C holds the off-block entries. The unknowns are then the flows y = Dx,
//! and no entry depends on the unit of time.

use std::ops::Range;

use mchain_core::parallel;

use super::off_block::OffBlock;
use super::real::Real;
use super::simd::{Chunk, LANES, Simd, vectorized};
use super::triangle::Triangle;
use super::wavefronts::CHUNKS_PER_TILE;

/// One thread's block of rows.
pub(crate) struct Subdomain<T> {
    /// Its chunks in a whole vector.
    pub(crate) slices: Range<usize>,
    pub(crate) diagonal: Vec<Chunk<T>>,
    pub(crate) lower: Triangle<T, true>,
    pub(crate) upper: Triangle<T, false>,
    /// Its columns of C, for each part that they lead to.
    pub(super) leaving: Vec<OffBlock<T>>,
    /// Its rows of C, for each part that they come from.
    pub(super) entering: Vec<Vec<u32>>,
    /// Whether each tile has such a row.
    pub(super) entered: Vec<bool>,
    pub(super) number: usize,
    /// The row, within this part, of each of its states.
    pub(super) rows: Vec<u32>,
}

/// What one part adds to Cy in each other.
pub(crate) struct Outflows<T>(Vec<Vec<T>>);

/// A D⁻¹. Its vectors are in its own order, and padded with zeros to whole chunks.
pub(crate) struct Packed<T> {
    pub(super) parts: Vec<Subdomain<T>>,
}

impl<T: Real> Subdomain<T> {
    /// Takes this part's share of y.
    pub(crate) fn outflows(&self, y: &[Chunk<T>]) -> Outflows<T> {
        Outflows(self.leaving.iter().map(|entries| entries.flows(y.as_flattened())).collect())
    }

    /// `sums += factor · Cy`, given what all parts send.
    pub(crate) fn add_inflows(&self, factor: T, sent: &[Outflows<T>], sums: &mut [Chunk<T>]) {
        let sums = sums.as_flattened_mut();
        for (rows, Outflows(flows)) in self.entering.iter().zip(sent) {
            rows.iter().zip(&flows[self.number]).for_each(|(&row, &flow)| sums[row as usize] += factor * flow);
        }
    }

    /// Whether C has entries in the tile of a chunk.
    #[inline(always)]
    pub(crate) fn is_entered(&self, chunk: usize) -> bool {
        self.entered[chunk / CHUNKS_PER_TILE]
    }

    /// `sums` ← Cy, in the tiles that C has entries in.
    pub(crate) fn set_inflows(&self, sent: &[Outflows<T>], sums: &mut [Chunk<T>]) {
        let tiles = sums.chunks_mut(CHUNKS_PER_TILE).zip(&self.entered);
        tiles.filter(|tile| *tile.1).for_each(|(sums, _)| sums.fill(Chunk::default()));
        self.add_inflows(T::of(1.0), sent, sums);
    }

    /// x ← (I − U)⁻¹b
    #[inline(always)]
    pub(crate) fn solve_upper(&self, simd: Simd, b: &[Chunk<T>], x: &mut [Chunk<T>]) {
        for rows in self.upper.tiles() {
            let b = rows.of(b);
            rows.solve(
                simd,
                x,
                #[inline(always)]
                |at, _| simd.load(b[at]),
                |_, _, _| {},
            );
        }
    }

    /// This part's share of a whole vector.
    #[inline(always)]
    pub(crate) fn of<'v>(&self, vector: &'v [Chunk<T>]) -> &'v [Chunk<T>] {
        &vector[self.slices.clone()]
    }

    pub(super) fn states(&self) -> Range<usize> {
        self.slices.start * LANES..self.slices.start * LANES + self.rows.len()
    }
}

impl<T: Real> Packed<T> {
    pub(crate) fn chunks(&self) -> usize {
        self.parts.last().map_or(0, |part| part.slices.end)
    }

    pub(crate) fn slices(&self) -> usize {
        self.chunks()
    }

    pub(crate) fn zeros(&self) -> Vec<Chunk<T>> {
        mchain_core::memory::zeros(self.chunks())
    }

    pub(crate) fn bytes(&self) -> usize {
        let of = |part: &Subdomain<T>| {
            let off_block: usize =
                part.leaving.iter().map(OffBlock::bytes).chain(part.entering.iter().map(|rows| 4 * rows.len())).sum();
            let lists = off_block + size_of_val(&part.diagonal[..]) + 4 * part.rows.len();
            part.lower.bytes() + part.upper.bytes() + lists
        };
        self.parts.iter().map(of).sum()
    }

    /// Each part's share of some whole vectors.
    pub(crate) fn shares<'v, U, const COUNT: usize>(
        &self,
        mut vectors: [&'v mut [U]; COUNT],
    ) -> impl Iterator<Item = [&'v mut [U]; COUNT]> {
        let share =
            |rest: &mut &'v mut [U], part: &Subdomain<T>| rest.split_off_mut(..part.slices.len()).unwrap_or_default();
        self.parts.iter().map(move |part| vectors.each_mut().map(|rest| share(rest, part)))
    }

    /// Runs `work` on every part at once, with that part's share of each of `written`.
    #[inline(always)]
    pub(crate) fn for_each_part<const COUNT: usize, R: Send>(
        &self,
        written: [&mut [Chunk<T>]; COUNT],
        work: impl Fn(Simd, &Subdomain<T>, [&mut [Chunk<T>]; COUNT]) -> R + Sync,
    ) -> Vec<R> {
        self.on_each_part(self.shares(written), work)
    }

    /// Runs `work` on every part at once, each with one of `inputs`.
    #[inline(always)]
    pub(crate) fn on_each_part<I: Send, R: Send>(
        &self,
        inputs: impl Iterator<Item = I>,
        work: impl Fn(Simd, &Subdomain<T>, I) -> R + Sync,
    ) -> Vec<R> {
        let run = |(part, input)| {
            vectorized(
                #[inline(always)]
                |simd| work(simd, part, input),
            )
        };
        parallel::map(self.parts.iter().zip(inputs), run)
    }

    /// `product` ← A D⁻¹ `y`
    pub(crate) fn multiply(&self, y: &[Chunk<T>], product: &mut [Chunk<T>]) {
        let sent = self.for_each_part(
            [product],
            #[inline(always)]
            |simd, part, [product]| {
                let y = part.of(y);
                for rows in part.upper.tiles() {
                    let (own, diagonal, product) = (rows.of(y), rows.of(&part.diagonal), rows.of_mut(product));
                    rows.multiply(
                        simd,
                        y,
                        #[inline(always)]
                        |at, sums| product[at] = (simd.load(diagonal[at]) * simd.load(own[at]) - sums).get(),
                    );
                }
                for rows in part.lower.tiles() {
                    let product = rows.of_mut(product);
                    rows.multiply(
                        simd,
                        y,
                        #[inline(always)]
                        |at, sums| product[at] = (simd.load(product[at]) - sums).get(),
                    );
                }
                part.outflows(y)
            },
        );
        self.subtract_inflows(&sent, product);
    }

    /// `sums −= Cy`
    pub(crate) fn subtract_inflows(&self, sent: &[Outflows<T>], sums: &mut [Chunk<T>]) {
        self.for_each_part([sums], |_, part, [sums]| part.add_inflows(T::of(-1.0), sent, sums));
    }

    /// Sets each state's entry of `packed` to `value(state, Δ)`, where Δ is its exit rate over its pivot.
    pub(crate) fn pack<U: Send>(&self, packed: &mut [Chunk<U>], value: impl Fn(usize, f64) -> U + Sync + Copy) {
        self.on_each_part(
            self.shares([packed]),
            #[inline(always)]
            |simd, part, [packed]| {
                let (packed, first, value) = (packed.as_flattened_mut(), part.states().start, value);
                let diagonal = &part.diagonal.as_flattened()[..packed.len()];
                for (own, &row) in part.rows.iter().enumerate() {
                    prefetch_next_tile(simd, packed, own);
                    packed[row as usize] = value(first + own, diagonal[row as usize].to_f64());
                }
            },
        );
    }

    /// Calls `store(state, y, Δ, entry)` for each state's entry of `plain`. A step y means the flux yΔ out of the state.
    pub(crate) fn unpack<U: Send>(
        &self,
        y: &[Chunk<T>],
        plain: &mut [U],
        store: impl Fn(usize, f64, f64, &mut U) + Sync + Copy,
    ) {
        let mut rest = plain;
        let shares = self.parts.iter().map(|part| rest.split_off_mut(..part.rows.len()).unwrap_or_default());
        self.on_each_part(
            shares,
            #[inline(always)]
            |simd, part, plain| {
                let (y, first, store) = (part.of(y).as_flattened(), part.states().start, store);
                let diagonal = &part.diagonal.as_flattened()[..y.len()];
                for (own, (&row, entry)) in part.rows.iter().zip(plain).enumerate() {
                    prefetch_next_tile(simd, y, own);
                    prefetch_next_tile(simd, diagonal, own);
                    store(first + own, y[row as usize].to_f64(), diagonal[row as usize].to_f64(), entry);
                }
            },
        );
    }

    /// Each state's place in a packed vector, and its Δ.
    pub(crate) fn places(&self) -> Vec<(u32, f64)> {
        let mut places = mchain_core::memory::reserved(self.chunks() * LANES);
        for part in &self.parts {
            let place =
                |&row: &u32| (part.states().start as u32 + row, part.diagonal.as_flattened()[row as usize].to_f64());
            places.extend(part.rows.iter().map(place));
        }
        places
    }

    /// A state's place in a packed vector.
    #[inline]
    pub(crate) fn place_of(&self, state: usize) -> usize {
        let part = &self.parts[state / self.parts[0].rows.len()];
        part.states().start + part.rows[state - part.states().start] as usize
    }
}

/// Within a tile the rows are in an order that the processor cannot foresee.
#[inline(always)]
fn prefetch_next_tile<U>(simd: Simd, vector: &[U], place: usize) {
    simd.prefetch(vector.as_ptr().wrapping_add(place + CHUNKS_PER_TILE * LANES));
}

#[cfg(test)]
mod tests {
    use mchain_core::Generator;

    use super::*;
    use crate::operator::{Factoring, Numbering};

    /// The packed product, turned back into each state's outflow less its inflow, against the rows as they are.
    fn assert_multiplies(generator: &Generator, numbering: Option<&Numbering>) {
        let (matrix, states) = (
            Packed::<f64>::new(generator, Factoring { numbering, pin: 1, compensation: Some(0.5) }),
            generator.states(),
        );
        let x = |state: usize| 1.0 + (state % 13) as f64;
        let (mut y, mut product, mut found) = (matrix.zeros(), matrix.zeros(), vec![0.0; states]);
        matrix.pack(&mut y, |state, diagonal| x(state) * generator.exit_rates()[state] / diagonal);
        matrix.multiply(&y, &mut product);
        matrix.unpack(&product, &mut found, |_, flow, _, entry| *entry = flow);
        let mut sizes = vec![0.0; states];
        for (state, (target, rate)) in
            (0..states).flat_map(|state| generator.entries(state).map(move |entry| (state, entry)))
        {
            (found[state], found[target]) = (found[state] - x(state) * rate, found[target] + x(state) * rate);
            (sizes[state], sizes[target]) = (sizes[state] + x(state) * rate, sizes[target] + x(state) * rate);
        }
        assert!(found.iter().zip(sizes).all(|(left, size)| left.abs() <= 1e-11 * size), "{states} states");
    }

    #[test]
    fn products_are_right_at_the_edges_of_slices_tiles_and_blocks() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
        for (states, stride) in [(2, 1), (7, 2), (8, 3), (9, 4), (1000, 31), (32_769, 181), (210_001, 40_000)] {
            let banded = Generator::from_rows(states, |state, row| {
                row.push((state + 1).min(states - 1), 1.0);
                row.push(state.saturating_sub(1), 2.0 + (state % 3) as f64);
                row.push(state.saturating_sub(stride), 0.25);
                row.push((state + stride).min(states - 1), f64::from(state % 5 != 0));
            });
            let scattered = Generator::from_rows(states, |state, row| {
                [(state + 1) % states, state * stride % states, states / 2]
                    .into_iter()
                    .for_each(|target| row.push(target, 0.5));
            });
            for generator in [banded.unwrap(), scattered.unwrap()] {
                let shuffled = pool.install(|| Numbering::by((0..states as u32).map(|state| state * 7 % 11).collect()));
                pool.install(|| [None, Some(&shuffled)].map(|numbering| assert_multiplies(&generator, numbering)));
            }
        }
    }
}
