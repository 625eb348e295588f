//! A sparse matrix with no negative entry, laid out for many products with a vector.
//!
//! Neighbouring states of a model mostly have the same transitions, shifted by one. So the entries of [`LANES`] rows lie on a
//! few diagonals, each of which takes one vector load, and whose weights repeat and are stored once. The solver's packed
//! operator would not do: its product subtracts, and a step must only add if a small probability is to keep its digits.

use foldhash::HashMap;
use mchain_core::parallel;
use mchain_core::sum::sum;

use crate::operator::{LANES, vectorized};

/// Smaller probabilities are dropped, since arithmetic on subnormal numbers can be very slow.
pub(super) const SMALLEST: f64 = 1e-305;
/// The rows of one task. It is fixed, so that no sum depends on the threads.
pub(super) const ROWS_PER_BLOCK: usize = 4096;
/// The most memory that an entry takes, which is on a diagonal of [`FEWEST_IN_RUN`] that shares no weights.
pub(super) const BYTES_PER_ENTRY: f64 = 24.0;
/// A diagonal with fewer entries in its rows is not worth a vector load.
const FEWEST_IN_RUN: usize = 3;
/// A longer row is summed with compensation, so that its length does not enter the rounding of every step.
const LONG_ROW: usize = 64;

/// A square matrix. Its vectors are padded with zeros to a multiple of [`LANES`].
pub(super) struct Stencil {
    pub(super) blocks: Vec<Block>,
    length: usize,
}

/// [`ROWS_PER_BLOCK`] rows, or those that are left.
#[derive(Default)]
pub(super) struct Block {
    /// The number of diagonals in each chunk of [`LANES`] rows.
    widths: Vec<u32>,
    diagonals: Vec<ChunkDiagonal>,
    weights: Vec<Weights>,
    /// The entries that are in no diagonal, and in no long row.
    singles: Vec<Single>,
    long_rows: Vec<Vec<Single>>,
    /// The most entries in a row that is not long.
    longest: usize,
    /// The blocks of a vector that it reads, ascending.
    pub(super) reads: Vec<usize>,
}

/// The sums of a block of a product: of the entries that were kept, and of those that were too small to be.
#[derive(Clone, Copy, Default)]
pub(super) struct Flushed {
    pub(super) kept: f64,
    pub(super) dropped: f64,
}

/// One diagonal of a chunk.
#[derive(Clone, Copy)]
struct ChunkDiagonal {
    first_column: u32,
    weights: u32,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Weights([f64; LANES]);

#[derive(Clone, Copy)]
struct Single {
    /// Counted from the block's first.
    row: u32,
    column: u32,
    weight: f64,
}

/// Adds the columns and weights of a row to a list.
type ListRow<'a> = &'a (dyn Fn(usize, &mut Vec<(usize, f64)>) + Sync);

impl Stencil {
    pub(super) fn new(size: usize, list: ListRow) -> Self {
        let length = size.next_multiple_of(LANES);
        let blocks = parallel::map(parallel::ranges(0..size, ROWS_PER_BLOCK), |rows| Block::new(rows, length, list));
        Self { blocks, length }
    }

    /// A vector that starts with these `entries`.
    pub(super) fn padded(&self, mut entries: Vec<f64>) -> Vec<f64> {
        entries.resize(self.length, 0.0);
        entries
    }

    /// A bound on the relative error of each entry of a product.
    pub(super) fn rounding(&self) -> f64 {
        (self.blocks.iter().map(|block| block.longest).max().unwrap_or(0) + 2) as f64 * f64::EPSILON / 2.0
    }
}

/// What `work` makes of each of the `tasks` of a step. A single one is over before a thread could be woken.
pub(super) fn share<I: Send, R: Send>(tasks: impl Iterator<Item = I>, work: impl Fn(I) -> R + Sync) -> Vec<R> {
    let tasks = Vec::from_iter(tasks);
    if tasks.len() == 1 { tasks.into_iter().map(work).collect() } else { parallel::map(tasks, work) }
}

impl Block {
    fn new(rows: std::ops::Range<usize>, length: usize, list: ListRow) -> Self {
        let (mut block, mut known) = (Self::default(), HashMap::default());
        let (mut listed, mut entries) = (Vec::new(), Vec::new());
        let mut is_read = vec![false; length.div_ceil(ROWS_PER_BLOCK)];
        for chunk in parallel::ranges(rows.clone(), LANES) {
            for row in chunk {
                list(row, &mut listed);
                listed.iter().for_each(|&(column, _)| is_read[column / ROWS_PER_BLOCK] = true);
                let is_long = listed.len() > LONG_ROW;
                block.longest = block.longest.max(if is_long { 0 } else { listed.len() });
                let row = (row - rows.start) as u32;
                let singles = listed.drain(..).map(|(column, weight)| Single { row, column: column as u32, weight });
                if is_long { block.long_rows.push(singles.collect()) } else { entries.extend(singles) }
            }
            block.add_chunk(&mut entries, length, &mut known);
            entries.clear();
        }
        block.reads = (0..is_read.len()).filter(|&other| is_read[other]).collect();
        block
    }

    /// `known` has the place of each set of weights that is stored already.
    fn add_chunk(&mut self, entries: &mut [Single], length: usize, known: &mut HashMap<[u64; LANES], u32>) {
        let lane = |entry: &Single| entry.row as usize % LANES;
        let first_column = |entry: &Single| i64::from(entry.column) - lane(entry) as i64;
        entries.sort_unstable_by_key(|entry| first_column(entry) * LANES as i64 + lane(entry) as i64);
        let earlier = self.diagonals.len();
        for diagonal in entries.chunk_by(|left, right| first_column(left) == first_column(right)) {
            let first_column = first_column(&diagonal[0]);
            if diagonal.len() < FEWEST_IN_RUN || !(0..=(length - LANES) as i64).contains(&first_column) {
                self.singles.extend_from_slice(diagonal);
                continue;
            }
            let mut weights = [0.0; LANES];
            diagonal.iter().for_each(|entry| weights[lane(entry)] = entry.weight);
            let weights = *known.entry(weights.map(f64::to_bits)).or_insert_with(|| {
                self.weights.push(Weights(weights));
                self.weights.len() as u32 - 1
            });
            self.diagonals.push(ChunkDiagonal { first_column: first_column as u32, weights });
        }
        self.widths.push((self.diagonals.len() - earlier) as u32);
    }

    /// Writes these rows of the product with a whole `vector`, with 0 for each entry below a `floor`.
    pub(super) fn multiply(&self, vector: &[f64], product: &mut [f64], floor: f64) -> Flushed {
        vectorized(
            #[inline(always)]
            |simd| {
                let (mut diagonals, weights) = (&self.diagonals[..], &self.weights[..]);
                for (&width, product) in self.widths.iter().zip(product.as_chunks_mut::<LANES>().0) {
                    let own;
                    (own, diagonals) = diagonals.split_at(width as usize);
                    let mut sums = simd.splat(0.0);
                    for diagonal in own {
                        let first = diagonal.first_column as usize;
                        let entries = vector[first..first + LANES].as_chunks::<LANES>().0[0];
                        sums = simd.load(weights[diagonal.weights as usize].0).mul_add(simd.load(entries), sums);
                    }
                    *product = sums.get();
                }
                let term = |entry: &Single| entry.weight * vector[entry.column as usize];
                for entry in &self.singles {
                    product[entry.row as usize] += term(entry);
                }
                for row in &self.long_rows {
                    product[row[0].row as usize] = sum(row.iter().map(term));
                }
                let (mut kept, mut dropped) = (simd.splat(0.0), simd.splat(0.0));
                for chunk in product.as_chunks_mut::<LANES>().0 {
                    let whole = simd.load(*chunk);
                    for entry in chunk.iter_mut() {
                        *entry = if *entry < floor { 0.0 } else { *entry };
                    }
                    let large = simd.load(*chunk);
                    (kept, dropped) = (kept + large, dropped + (whole - large));
                }
                Flushed { kept: kept.get().iter().sum(), dropped: dropped.get().iter().sum() }
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_are_right_at_the_edges_of_chunks_and_blocks() {
        for size in [1, 7, 8, 9, 100, ROWS_PER_BLOCK, 2 * ROWS_PER_BLOCK + 3] {
            // Three diagonals, a scattered entry, and one row that is full. All sums are exact.
            let list = |row: usize, listed: &mut Vec<(usize, f64)>| {
                let mut columns = vec![row, (row + 1) % size, (row + size - 5 % size) % size, row * row % size];
                columns.extend((0..size).filter(|_| row == size / 2));
                columns.sort_unstable();
                columns.dedup();
                listed.extend(columns.into_iter().map(|column| (column, (1 + (row + 2 * column) % 5) as f64)));
            };
            let stencil = Stencil::new(size, &list);
            let vector = stencil.padded((0..size).map(|column| (column % 13) as f64).collect());
            let mut product = vec![f64::NAN; vector.len()];
            for (block, product) in stencil.blocks.iter().zip(product.chunks_mut(ROWS_PER_BLOCK)) {
                block.multiply(&vector, product, SMALLEST);
            }
            let expected = (0..size).map(|row| {
                let mut listed = Vec::new();
                list(row, &mut listed);
                listed.iter().map(|&(column, weight)| weight * vector[column]).sum()
            });
            assert_eq!(product, stencil.padded(expected.collect()), "{size} rows");
        }
    }
}
