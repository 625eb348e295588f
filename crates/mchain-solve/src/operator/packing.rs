//! Building a [`Packed`] matrix: the order of the rows, and the transposition.
//!
//! Rows are ordered by wavefronts: states of one wavefront do not read each other, so vector instructions can solve
//! them together. Every transition keeps its direction, so the factorisation is the same as in the chain's own order.

use std::ops::Range;

use mchain_core::{Generator, memory};
use rayon::prelude::*;

use super::packed::{Packed, Part};
use super::pivots::{Factoring, inverse_pivots};
use super::real::{LANES, Real, Slice};
use super::triangle::Builder;
use crate::tuning::{STATES_PER_TILE, blocks_of};

/// What is known of one state while its block is scanned.
#[derive(Clone, Copy, Default)]
struct Pattern {
    wavefront: u32,
    /// The transitions into it from earlier and from later states of its block.
    inflows: [u32; 2],
}

impl<T: Real> Packed<T> {
    /// Packs an irreducible chain.
    pub(crate) fn new(generator: &Generator, factoring: Factoring) -> Self {
        let blocks = blocks_of(generator.states());
        let (mut parts, leaving): (Vec<_>, Vec<_>) =
            blocks.into_par_iter().map(|block| pack_block(generator, block, factoring)).unzip();
        parts.par_iter_mut().for_each(|part: &mut Part<T>| {
            let states = part.states();
            let entering = leaving.iter().flatten().filter(|entry| states.contains(&(entry.0 as usize)));
            let in_rows =
                |&(target, column, value): &(u32, u32, T)| (part.rows[target as usize - states.start], column, value);
            part.off_block = entering.map(in_rows).collect();
        });
        Self { parts }
    }
}

/// The part for one block of states, and the target, column and value of each transition that leaves the block.
fn pack_block<T: Real>(
    generator: &Generator,
    block: Range<usize>,
    factoring: Factoring,
) -> (Part<T>, Vec<(u32, u32, T)>) {
    let (first, slices) = (block.start, block.len().div_ceil(LANES));
    let inverse_pivots = inverse_pivots(generator, block.clone(), factoring);
    let (patterns, reaches) = scan(generator, block.clone());
    let rows = order_by_wavefronts(&patterns);
    let mut widths = vec![[0; 2]; slices];
    for (pattern, &row) in patterns.iter().zip(&rows) {
        let widths = &mut widths[row as usize / LANES];
        *widths = [0, 1].map(|side| widths[side].max(pattern.inflows[side]));
    }
    drop(patterns);
    let slice_of = |tile: usize| slices.min(tile * STATES_PER_TILE / LANES);
    let tiles = || reaches.iter().enumerate();
    let open_later = tiles().map(|(tile, reach)| slice_of(tile)..slice_of(reach.end));
    let open_earlier = tiles().map(|(tile, reach)| slice_of(reach.start)..slice_of(tile + 1));
    let mut lower = Builder::new(widths.iter().map(|widths| widths[0]), open_later);
    let mut upper = Builder::new(widths.iter().map(|widths| widths[1]), open_earlier);
    let mut cursors = memory::reserved(rows.len());
    cursors.extend(rows.iter().map(|&row| [lower.cursor(row as usize), upper.cursor(row as usize)]));

    let (mut diagonal, mut leaving) = (memory::zeros::<Slice<T>>(slices), Vec::new());
    for (tile, reach) in tiles() {
        lower.close(slice_of(tile));
        upper.close(slice_of(reach.start));
        for own in tile * STATES_PER_TILE..rows.len().min((tile + 1) * STATES_PER_TILE) {
            let (state, column, inverse_pivot) = (first + own, rows[own], inverse_pivots[own]);
            diagonal.as_flattened_mut()[column as usize] = T::of(generator.exit_rates()[state] * inverse_pivot);
            for (target, rate) in generator.entries(state) {
                let value = T::of(rate * inverse_pivot);
                match cursors.get_mut(target.wrapping_sub(first)) {
                    Some([cursor, _]) if target > state => lower.push(cursor, column, value),
                    Some([_, cursor]) => upper.push(cursor, column, value),
                    None => leaving.push((target as u32, first as u32 + column, value)),
                }
            }
        }
    }
    let (lower, upper) = (lower.finish(), upper.finish());
    let slices = first / LANES..first / LANES + slices;
    (Part { slices, diagonal, lower, upper, off_block: Vec::new(), rows }, leaving)
}

/// Each state's pattern, and for each tile a range of tiles: from the first that it or a later one leads to, up to
/// the last that it or an earlier one leads to.
fn scan(generator: &Generator, block: Range<usize>) -> (Vec<Pattern>, Vec<Range<usize>>) {
    let (mut patterns, mut reaches) = (memory::filled(Pattern::default(), block.len()), Vec::new());
    let mut highest = 0;
    for first in (0..block.len()).step_by(STATES_PER_TILE) {
        let (tile, mut lowest) = (first..block.len().min(first + STATES_PER_TILE), first);
        highest = highest.max(first);
        for own in tile.clone() {
            let mut wavefront = patterns[own].wavefront;
            // The earlier targets come first, so this state's wavefront is final by the time that it is passed on.
            for other in
                generator.row(block.start + own).0.iter().map(|&target| (target as usize).wrapping_sub(block.start))
            {
                let Some(pattern) = patterns.get_mut(other) else { continue };
                if other < own {
                    (pattern.inflows[1], lowest) = (pattern.inflows[1] + 1, lowest.min(other));
                    wavefront = wavefront.max(if other >= tile.start { pattern.wavefront + 1 } else { 0 });
                } else {
                    (pattern.inflows[0], highest) = (pattern.inflows[0] + 1, highest.max(other));
                    pattern.wavefront = pattern.wavefront.max(if other < tile.end { wavefront + 1 } else { 0 });
                }
            }
            patterns[own].wavefront = wavefront;
        }
        reaches.push(lowest / STATES_PER_TILE..highest / STATES_PER_TILE + 1);
    }
    (1..reaches.len())
        .rev()
        .for_each(|tile| reaches[tile - 1].start = reaches[tile - 1].start.min(reaches[tile].start));
    (patterns, reaches)
}

/// Each state's row: tile by tile, so that neighbours stay near in memory, and within a tile by wavefront.
fn order_by_wavefronts(patterns: &[Pattern]) -> Vec<u32> {
    let mut rows = memory::reserved(patterns.len());
    for tile in patterns.chunks(STATES_PER_TILE) {
        let mut next = vec![0; tile.len()];
        tile.iter().for_each(|pattern| next[pattern.wavefront as usize] += 1);
        next.iter_mut().fold(rows.len() as u32, |start, count| start + std::mem::replace(count, start));
        rows.extend(tile.iter().map(|pattern| {
            next[pattern.wavefront as usize] += 1;
            next[pattern.wavefront as usize] - 1
        }));
    }
    rows
}
