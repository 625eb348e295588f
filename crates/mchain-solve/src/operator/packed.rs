//! The matrix A = −Qᵀ, scaled and reordered for incomplete factorisation.
//!
//! With D the pivots of the diagonal ILU, A D⁻¹ = Δ − L − U − C. Here Δ is diagonal, L and U are the triangles
//! within each thread's block of states, and C holds the off-block entries. The unknowns are then the flows y = Dx,
//! and no entry depends on the unit of time.

use std::ops::Range;

use rayon::prelude::*;

use super::real::{LANES, Real, Slice, lanes, vectorized};
use super::triangle::Triangle;

/// One thread's block of rows.
pub(crate) struct Part<T> {
    /// Its slices in a whole vector.
    pub(crate) slices: Range<usize>,
    pub(crate) diagonal: Vec<Slice<T>>,
    pub(crate) lower: Triangle<T, true>,
    pub(crate) upper: Triangle<T, false>,
    /// The row within this part, the column in the whole, and the value.
    pub(super) off_block: Vec<(u32, u32, T)>,
    /// The row, within this part, of each of its states.
    pub(super) rows: Vec<u32>,
}

/// A D⁻¹. Its vectors are in its own order, and padded with zeros to whole slices.
pub(crate) struct Packed<T> {
    pub(super) parts: Vec<Part<T>>,
}

impl<T: Real> Part<T> {
    /// `sums += factor · Cy`, for a whole vector `y`.
    #[inline(always)]
    pub(crate) fn add_off_block(&self, factor: T, y: &[Slice<T>], sums: &mut [Slice<T>]) {
        let (y, sums) = (y.as_flattened(), sums.as_flattened_mut());
        for &(row, column, value) in &self.off_block {
            sums[row as usize] += factor * value * y[column as usize];
        }
    }

    /// This part's share of a whole vector.
    #[inline(always)]
    pub(crate) fn of<'v>(&self, vector: &'v [Slice<T>]) -> &'v [Slice<T>] {
        &vector[self.slices.clone()]
    }

    pub(super) fn states(&self) -> Range<usize> {
        self.slices.start * LANES..self.slices.start * LANES + self.rows.len()
    }
}

impl<T: Real> Packed<T> {
    pub(crate) fn slices(&self) -> usize {
        self.parts.last().map_or(0, |part| part.slices.end)
    }

    pub(crate) fn zeros(&self) -> Vec<Slice<T>> {
        mchain_core::memory::zeros(self.slices())
    }

    pub(crate) fn bytes(&self) -> usize {
        let of = |part: &Part<T>| {
            let lists = size_of_val(&part.off_block[..]) + size_of_val(&part.diagonal[..]) + 4 * part.rows.len();
            part.lower.bytes() + part.upper.bytes() + lists
        };
        self.parts.iter().map(of).sum()
    }

    /// Runs `work` on every part at once, with that part's share of each of `written`.
    #[inline(always)]
    pub(crate) fn for_each_part<const COUNT: usize>(
        &self,
        mut written: [&mut [Slice<T>]; COUNT],
        work: impl Fn(&Part<T>, [&mut [Slice<T>]; COUNT]) + Sync,
    ) {
        let run = |(part, shares)| {
            vectorized(
                #[inline(always)]
                || work(part, shares),
            )
        };
        if let [part] = &self.parts[..] {
            return run((part, written));
        }
        let mut shares =
            |part: &Part<T>| written.each_mut().map(|rest| rest.split_off_mut(..part.slices.len()).unwrap_or_default());
        let tasks: Vec<_> = self.parts.iter().map(|part| (part, shares(part))).collect();
        tasks.into_par_iter().for_each(run);
    }

    /// `product` ← A D⁻¹ `y`
    pub(crate) fn multiply(&self, y: &[Slice<T>], product: &mut [Slice<T>]) {
        self.for_each_part(
            [product],
            #[inline(always)]
            |part, [product]| {
                let (own, diagonal) = (part.of(y), &part.diagonal[..]);
                part.upper.multiply(
                    own,
                    #[inline(always)]
                    |at, sums| product[at] = lanes(|lane| diagonal[at][lane] * own[at][lane] - sums[lane]),
                );
                part.lower.multiply(
                    own,
                    #[inline(always)]
                    |at, sums| product[at] = lanes(|lane| product[at][lane] - sums[lane]),
                );
                part.add_off_block(T::of(-1.0), y, product);
            },
        );
    }

    /// Sets each state's entry of `packed` to `value(state, Δ)`, where Δ is its exit rate over its pivot.
    pub(crate) fn pack<U: Send>(&self, packed: &mut [Slice<U>], value: impl Fn(usize, f64) -> U + Sync) {
        let mut rest = packed;
        let tasks: Vec<_> =
            self.parts.iter().map(|part| (part, rest.split_off_mut(..part.slices.len()).unwrap_or_default())).collect();
        tasks.into_par_iter().for_each(|(part, packed)| {
            let (packed, diagonal) = (packed.as_flattened_mut(), part.diagonal.as_flattened());
            for (state, &row) in part.states().zip(&part.rows) {
                packed[row as usize] = value(state, diagonal[row as usize].to_f64());
            }
        });
    }

    /// Calls `store(state, y, Δ, entry)` for each state's entry of `plain`. A step y means the flux yΔ out of the state.
    pub(crate) fn unpack<U: Send>(
        &self,
        y: &[Slice<T>],
        plain: &mut [U],
        store: impl Fn(usize, f64, f64, &mut U) + Sync,
    ) {
        let mut rest = plain;
        let tasks: Vec<_> =
            self.parts.iter().map(|part| (part, rest.split_off_mut(..part.rows.len()).unwrap_or_default())).collect();
        tasks.into_par_iter().for_each(|(part, plain)| {
            let (y, diagonal) = (part.of(y).as_flattened(), part.diagonal.as_flattened());
            for ((state, &row), entry) in part.states().zip(&part.rows).zip(plain) {
                store(state, y[row as usize].to_f64(), diagonal[row as usize].to_f64(), entry);
            }
        });
    }

    /// Each state's place in a packed vector, and its Δ.
    pub(crate) fn places(&self) -> Vec<(u32, f64)> {
        let mut places = mchain_core::memory::reserved(self.slices() * LANES);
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

#[cfg(test)]
mod tests {
    use mchain_core::Generator;

    use super::*;
    use crate::operator::Factoring;

    /// The packed product, turned back into each state's outflow less its inflow, against the rows as they are.
    fn assert_multiplies(generator: &Generator) {
        let (matrix, states) =
            (Packed::<f64>::new(generator, Factoring { pin: 1, compensation: 0.5 }), generator.states());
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
            pool.install(|| [banded, scattered].map(|generator| assert_multiplies(&generator.unwrap())));
        }
    }
}
