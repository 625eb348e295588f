//! The order of a block's rows, and the room that each needs.
//!
//! Rows are ordered by wavefronts: states of one wavefront do not read each other, so vector instructions can solve
//! them together. Every transition keeps its direction, so the factorisation is the same as in the chain's own order.

use std::ops::Range;

use mchain_core::memory;

use super::numbering::Numbered;
use super::rows::{Batch, Jumps};
use super::simd::{LANES, Simd, vectorized};
use super::sort::rank_by;

/// States that are ordered by wavefronts together. Their vectors fit in the second-level cache.
pub(crate) const STATES_PER_TILE: usize = 1 << 15;
/// A tile's rows are sorted by length if padding would take more than this. Sorting breaks up the runs of a lattice.
const MOST_PADDING: f64 = 1.15;
/// They are sorted in windows of so many states, which keeps what they read in the cache.
const SORTED_ROWS: usize = 1 << 11;

pub(super) const CHUNKS_PER_TILE: usize = STATES_PER_TILE / LANES;

/// The transitions into one state. In a pair, those from earlier states (L) come first, and those from later ones (U) second.
#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    /// Where it is in a packed vector. Until that is known, its wavefront.
    pub(super) place: u32,
    /// Where its next entry goes within its tile. Until that is known, how many it has.
    pub(super) cursors: [u32; 2],
    /// Left for the factorisation, which reads it together with the rest.
    pub(super) onward: f32,
}

pub(super) struct RowOrder {
    /// One for each state.
    pub(super) rows: Vec<Row>,
    /// Each chunk's columns within its tile, which are as many as its longest row has entries.
    pub(super) columns: [Vec<Range<u32>>; 2],
    /// For each tile, the first and the last tile that may lead to it.
    pub(super) predecessors: Vec<[(usize, usize); 2]>,
}

impl RowOrder {
    pub(super) fn of(generator: &mut Numbered, block: Range<usize>) -> Self {
        let (mut rows, predecessors) = scan(generator, block);
        let mut columns = [Vec::new(), Vec::new()];
        for (tile, rows) in rows.chunks_mut(STATES_PER_TILE).enumerate() {
            let order = order(rows);
            let widths = Vec::from_iter(order.chunks(LANES).map(|states| longest(rows, states)));
            // U is solved from its last chunk, so its columns are stored in that order.
            let upper: u64 = widths.iter().map(|widths| u64::from(widths[1])).sum();
            let lower: u64 = widths.iter().map(|widths| u64::from(widths[0])).sum();
            assert!(lower.max(upper) < 1 << 29, "a tile has under 2³² entries");
            let (mut lower, mut upper) = (0..0, upper as u32..0);
            for ((chunk, states), widths) in (tile * CHUNKS_PER_TILE..).zip(order.chunks(LANES)).zip(widths) {
                (lower, upper) = (lower.end..lower.end + widths[0], upper.start - widths[1]..upper.start);
                for (place, &state) in (chunk as u32 * LANES as u32..).zip(states) {
                    let cursors = [lower.start, upper.start].map(|column| column * LANES as u32 + place % LANES as u32);
                    rows[usize::from(state)] = Row { place, cursors, onward: 0.0 };
                }
                columns[0].push(lower.clone());
                columns[1].push(upper.clone());
            }
        }
        Self { rows, columns, predecessors }
    }
}

/// Each state's wavefront and its count of transitions, and each tile's predecessors. No wavefront spans two tiles.
fn scan(generator: &mut Numbered, block: Range<usize>) -> (Vec<Row>, Vec<[(usize, usize); 2]>) {
    let (mut rows, tiles) = (memory::filled(Row::default(), block.len()), block.len().div_ceil(STATES_PER_TILE));
    let (mut predecessors, mut is_fed) = (Vec::from_iter((0..tiles).map(|tile| [(tile, tile); 2])), vec![false; tiles]);
    let mut least = 0;
    for (tile, first) in block.clone().step_by(STATES_PER_TILE).enumerate() {
        let states = first..block.end.min(first + STATES_PER_TILE);
        generator.in_batches::<false>(states.clone(), |first, batch| {
            vectorized(
                #[inline(always)]
                |simd| scan_batch(simd, batch, first, block.start, least, &mut rows, &mut is_fed),
            );
        });
        least += states.len() as u32;
        for fed in (0..tiles).filter(|&fed| std::mem::take(&mut is_fed[fed])) {
            let [from_earlier, from_later] = &mut predecessors[fed];
            (from_earlier.0, from_later.1) = (from_earlier.0.min(tile), from_later.1.max(tile));
        }
    }
    (rows, predecessors)
}

/// Takes the states from `first` on, whose wavefronts are at least `least`. The `rows` are those from `offset` on.
#[inline(always)]
fn scan_batch(
    simd: Simd,
    batch: Batch,
    first: usize,
    offset: usize,
    least: u32,
    rows: &mut [Row],
    is_fed: &mut [bool],
) {
    let origin = rows.as_ptr().wrapping_sub(offset);
    for (state, Jumps { targets, ahead, .. }) in (first..).zip(batch.rows()) {
        let (mut wavefront, mut earlier) = (rows[state - offset].place.max(least), 0);
        let mut other_of = |entry: usize| {
            simd.prefetch(origin.wrapping_add(ahead[entry] as usize));
            let other = (targets[entry] as usize).wrapping_sub(offset);
            is_fed.get_mut(other / STATES_PER_TILE).into_iter().for_each(|is_fed| *is_fed = true);
            other
        };
        while earlier < targets.len() && (targets[earlier] as usize) < state {
            if let Some(row) = rows.get_mut(other_of(earlier)) {
                (wavefront, row.cursors[1]) = (wavefront.max(row.place + 1), row.cursors[1] + 1);
            }
            earlier += 1;
        }
        rows[state - offset].place = wavefront;
        for entry in earlier..targets.len() {
            if let Some(row) = rows.get_mut(other_of(entry)) {
                (row.place, row.cursors[0]) = (row.place.max(wavefront + 1), row.cursors[0] + 1);
            }
        }
    }
}

/// A tile's states by wavefront, and within one by the lengths of their rows if that saves much padding.
fn order(rows: &[Row]) -> Vec<u16> {
    const _: () = assert!(STATES_PER_TILE <= 1 << 16);
    const LENGTHS: u32 = 32;
    let all = Vec::from_iter((0..rows.len()).map(|state| state as u16));
    let (first, last) = (rows[0].place, rows.iter().map(|row| row.place).max().unwrap_or(0));
    let by_wavefront = |states: &[u16]| sorted(rows, states, last - first + 1, |row| row.place - first);
    let plain = by_wavefront(&all);
    let both = |[lower, upper]: [u32; 2]| f64::from(lower) + f64::from(upper);
    let (mut room, mut used) = (0.0, 0.0);
    for states in plain.chunks(LANES).step_by(7) {
        room += states.len() as f64 * both(longest(rows, states));
        used += states.iter().map(|&state| both(rows[usize::from(state)].cursors)).sum::<f64>();
    }
    if room <= MOST_PADDING * used {
        return plain;
    }
    // The second length rises and falls in turn, so that it never jumps.
    let lengths = |row: &Row| {
        let [lower, upper] = row.cursors.map(|length| length.min(LENGTHS - 1));
        lower * LENGTHS + if lower % 2 == 0 { upper } else { LENGTHS - 1 - upper }
    };
    let windows = all.chunks(SORTED_ROWS).map(|states| sorted(rows, states, LENGTHS * LENGTHS, lengths));
    by_wavefront(&windows.collect::<Vec<_>>().concat())
}

fn sorted(rows: &[Row], states: &[u16], keys: u32, key: impl Fn(&Row) -> u32) -> Vec<u16> {
    let mut order = vec![0; states.len()];
    rank_by(states.iter().copied(), keys, |state| key(&rows[usize::from(state)]), |state, rank| order[rank] = state);
    order
}

fn longest(rows: &[Row], states: &[u16]) -> [u32; 2] {
    let lengths = states.iter().map(|&state| rows[usize::from(state)].cursors);
    lengths.fold([0; 2], |longest, lengths| [longest[0].max(lengths[0]), longest[1].max(lengths[1])])
}
