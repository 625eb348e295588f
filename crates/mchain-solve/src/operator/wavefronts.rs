//! The order of a block's rows, and the room that each needs.
//!
//! Rows are ordered by wavefronts: states of one wavefront do not read each other, so vector instructions can solve
//! them together. Every transition keeps its direction, so the factorisation is the same as in the chain's own order.

use std::ops::Range;

use mchain_core::memory;

use super::numbering::Numbered;
use super::real::LANES;
use super::sort::rank_by;
use crate::tuning::{MOST_PADDING, SORTED_ROWS, STATES_PER_TILE};

pub(super) const SLICES_PER_TILE: usize = STATES_PER_TILE / LANES;

/// The transitions into one state. In a pair, those from earlier states (L) come first, and those from later ones (U) second.
#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    /// Where it is in a packed vector. Until that is known, its wavefront.
    pub(super) place: u32,
    /// The first of its columns within its tile. Until that is known, how many it needs.
    pub(super) columns: [u32; 2],
    /// Left for the factorisation, which reads it together with the rest.
    pub(super) onward: f32,
}

pub(super) struct Layout {
    /// One for each state.
    pub(super) rows: Vec<Row>,
    /// Each slice's columns within its tile, which are as many as its longest row has entries.
    pub(super) columns: [Vec<Range<u32>>; 2],
    /// For each tile, the first and the last tile that may lead to it.
    pub(super) feeders: Vec<[(usize, usize); 2]>,
}

impl Layout {
    pub(super) fn of(generator: &mut Numbered, block: Range<usize>) -> Self {
        let (mut rows, feeders) = scan(generator, block);
        let mut columns = [Vec::new(), Vec::new()];
        for (tile, rows) in rows.chunks_mut(STATES_PER_TILE).enumerate() {
            let order = order(rows);
            let widths = Vec::from_iter(order.chunks(LANES).map(|states| longest(rows, states)));
            // U is solved from its last slice, so its columns are stored in that order.
            let upper: u64 = widths.iter().map(|widths| u64::from(widths[1])).sum();
            let lower: u64 = widths.iter().map(|widths| u64::from(widths[0])).sum();
            assert!(lower.max(upper) <= u32::MAX.into(), "a tile has under 2³² columns");
            let (mut lower, mut upper) = (0..0, upper as u32..0);
            for ((slice, states), widths) in (tile * SLICES_PER_TILE..).zip(order.chunks(LANES)).zip(widths) {
                (lower, upper) = (lower.end..lower.end + widths[0], upper.start - widths[1]..upper.start);
                for (place, &state) in (slice as u32 * LANES as u32..).zip(states) {
                    rows[usize::from(state)] = Row { place, columns: [lower.start, upper.start], onward: 0.0 };
                }
                columns[0].push(lower.clone());
                columns[1].push(upper.clone());
            }
        }
        Self { rows, columns, feeders }
    }
}

/// Each state's wavefront within its tile and its count of transitions, and each tile's feeders.
fn scan(generator: &mut Numbered, block: Range<usize>) -> (Vec<Row>, Vec<[(usize, usize); 2]>) {
    let (mut rows, tiles) = (memory::filled(Row::default(), block.len()), block.len().div_ceil(STATES_PER_TILE));
    let (mut feeders, mut is_fed) = (Vec::from_iter((0..tiles).map(|tile| [(tile, tile); 2])), vec![false; tiles]);
    for tile in 0..tiles {
        for own in tile * STATES_PER_TILE..block.len().min((tile + 1) * STATES_PER_TILE) {
            let mut wavefront = rows[own].place;
            // The earlier targets come first, so this state's wavefront is final by the time that it is passed on.
            for &target in generator.row(block.start + own).0 {
                let other = (target as usize).wrapping_sub(block.start);
                let Some(row) = rows.get_mut(other) else { continue };
                // Masks, since no branch here could be predicted.
                let (is_earlier, is_near) = (other < own, other / STATES_PER_TILE == tile);
                let mask = |holds: bool| u32::from(holds).wrapping_neg();
                row.columns[usize::from(is_earlier)] += 1;
                wavefront = wavefront.max((row.place + 1) & mask(is_near & is_earlier));
                row.place = row.place.max((wavefront + 1) & mask(is_near & !is_earlier));
                is_fed[other / STATES_PER_TILE] = true;
            }
            rows[own].place = wavefront;
        }
        for fed in (0..tiles).filter(|&fed| std::mem::take(&mut is_fed[fed])) {
            let [from_earlier, from_later] = &mut feeders[fed];
            (from_earlier.0, from_later.1) = (from_earlier.0.min(tile), from_later.1.max(tile));
        }
    }
    (rows, feeders)
}

/// A tile's states by wavefront, and within one by the lengths of their rows if that saves much padding.
fn order(rows: &[Row]) -> Vec<u16> {
    const _: () = assert!(STATES_PER_TILE <= 1 << 16);
    const LENGTHS: u32 = 32;
    let all = Vec::from_iter((0..rows.len()).map(|state| state as u16));
    let wavefronts = rows.iter().map(|row| row.place).max().unwrap_or(0) + 1;
    let by_wavefront = |states: &[u16]| sorted(rows, states, wavefronts, |row| row.place);
    let plain = by_wavefront(&all);
    let both = |[lower, upper]: [u32; 2]| f64::from(lower) + f64::from(upper);
    let (mut room, mut used) = (0.0, 0.0);
    for states in plain.chunks(LANES).step_by(7) {
        room += states.len() as f64 * both(longest(rows, states));
        used += states.iter().map(|&state| both(rows[usize::from(state)].columns)).sum::<f64>();
    }
    if room <= MOST_PADDING * used {
        return plain;
    }
    // The second length rises and falls in turn, so that it never jumps.
    let lengths = |row: &Row| {
        let [lower, upper] = row.columns.map(|length| length.min(LENGTHS - 1));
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
    let lengths = states.iter().map(|&state| rows[usize::from(state)].columns);
    lengths.fold([0; 2], |longest, lengths| [longest[0].max(lengths[0]), longest[1].max(lengths[1])])
}
