//! Building a [`Packed`] matrix: the pivots, the order of the rows, and the transposition.
//!
//! The pivots are those of ILU(0) in its diagonal form: dᵢ = qᵢ − Σ_{j<i} qᵢⱼ qⱼᵢ / dⱼ, for exit rates qᵢ. Rows are
//! ordered by wavefronts: states of one wavefront do not read each other, so vector instructions can solve them
//! together, and every transition keeps its direction, so the factorisation is the same as in the chain's own order.

use std::ops::Range;

use mchain_core::{Generator, memory};
use rayon::prelude::*;

use super::packed::{Packed, Part};
use super::real::{LANES, Real, Slice};
use super::triangle::Triangle;
use crate::tuning::{LEAST_PIVOT, STATES_PER_TILE, blocks_of};

/// What is known of one state while its block is scanned.
#[derive(Clone, Copy, Default)]
struct Pattern {
    wavefront: u32,
    /// The transitions into it from earlier and from later states of its block.
    inflows: [u32; 2],
}

impl<T: Real> Packed<T> {
    /// Packs an irreducible chain. No fill passes through `pin`, which keeps the last pivot away from 0.
    pub(crate) fn new(generator: &Generator, pin: usize) -> Self {
        let blocks = blocks_of(generator.states());
        let (mut parts, leaving): (Vec<_>, Vec<_>) =
            blocks.into_par_iter().map(|block| pack_block(generator, block, pin)).unzip();
        let block_states = parts[0].rows.len();
        for (target, column, value) in leaving.into_iter().flatten() {
            let part: &mut Part<T> = &mut parts[target as usize / block_states];
            part.off_block.push((part.rows[target as usize % block_states], column, value));
        }
        Self { parts }
    }
}

/// The part for one block of states, and the target, column and value of each transition that leaves the block.
fn pack_block<T: Real>(generator: &Generator, block: Range<usize>, pin: usize) -> (Part<T>, Vec<(u32, u32, T)>) {
    let (first, slices) = (block.start, block.len().div_ceil(LANES));
    let (patterns, inverse_pivots) = scan(generator, block.clone(), pin);
    let rows = order_by_wavefronts(&patterns);
    let mut widths = vec![[0; 2]; slices];
    for (pattern, &row) in patterns.iter().zip(&rows) {
        let widths = &mut widths[row as usize / LANES];
        *widths = [0, 1].map(|side| widths[side].max(pattern.inflows[side]));
    }
    let mut lower = Triangle::with_widths(slices, |slice| widths[slice][0] as usize);
    let mut upper = Triangle::with_widths(slices, |slice| widths[slice][1] as usize);

    // The counts are used again, as each row's next free place.
    let mut filled = patterns;
    filled.iter_mut().zip(&rows).for_each(|(pattern, &row)| *pattern = Pattern { wavefront: row, inflows: [0; 2] });
    let (mut diagonal, mut leaving) = (memory::zeros::<Slice<T>>(slices), Vec::new());
    for (own, state) in block.enumerate() {
        let (column, inverse_pivot) = (rows[own] as usize, inverse_pivots[own].abs());
        diagonal.as_flattened_mut()[column] = T::of(generator.exit_rates()[state] * inverse_pivot);
        for (target, rate) in generator.entries(state) {
            let (value, side) = (T::of(rate * inverse_pivot), usize::from(target < state));
            let Some(Pattern { wavefront: row, inflows }) = filled.get_mut(target.wrapping_sub(first)) else {
                leaving.push((target as u32, (first + column) as u32, value));
                continue;
            };
            match side {
                0 => lower.set(*row as usize, inflows[0] as usize, column, value),
                _ => upper.set(*row as usize, inflows[1] as usize, column, value),
            }
            inflows[side] += 1;
        }
    }
    drop((filled, inverse_pivots));
    lower.share_columns();
    upper.share_columns();
    if slices > 20000 {
        log::debug!("slices {slices} L {:?} U {:?} off {}", lower.stats(), upper.stats(), leaving.len());
    }
    let slices = first / LANES..first / LANES + slices;
    (Part { slices, diagonal, lower, upper, off_block: Vec::new(), rows }, leaving)
}

/// Each state's pattern and inverse pivot. The inverse is negated where no fill passes through the state.
fn scan(generator: &Generator, block: Range<usize>, pin: usize) -> (Vec<Pattern>, Vec<f64>) {
    let mut patterns = memory::filled(Pattern::default(), block.len());
    let mut inverse_pivots = memory::reserved::<f64>(block.len());
    for (own, state) in block.clone().enumerate() {
        let (targets, rates) = generator.row(state);
        let tile = own / STATES_PER_TILE * STATES_PER_TILE;
        let (mut wavefront, mut returning) = (patterns[own].wavefront, 0.0);
        let mut earlier = 0;
        while let Some(&target) = targets.get(earlier).filter(|&&target| (target as usize) < state) {
            if let Some(other) = (target as usize).checked_sub(block.start) {
                patterns[other].inflows[1] += 1;
                wavefront = wavefront.max(if other >= tile { patterns[other].wavefront + 1 } else { 0 });
                returning +=
                    rates[earlier] * (rate_between(generator, target as usize, state) * inverse_pivots[other].max(0.0));
            }
            earlier += 1;
        }
        patterns[own].wavefront = wavefront;
        for other in targets[earlier..].iter().map(|&target| target as usize - block.start) {
            let Some(pattern) = patterns.get_mut(other) else { break };
            pattern.inflows[0] += 1;
            pattern.wavefront = pattern.wavefront.max(if other < tile + STATES_PER_TILE { wavefront + 1 } else { 0 });
        }
        let exit_rate = generator.exit_rates()[state];
        let pivot = if state == pin { -exit_rate } else { (exit_rate - returning).max(LEAST_PIVOT * exit_rate) };
        inverse_pivots.push(1.0 / pivot);
    }
    (patterns, inverse_pivots)
}

#[inline(always)]
fn rate_between(generator: &Generator, source: usize, target: usize) -> f64 {
    let (targets, rates) = generator.row(source);
    let place = match targets.len() {
        0..32 => targets.iter().rposition(|&other| other as usize <= target),
        _ => targets.partition_point(|&other| other as usize <= target).checked_sub(1),
    };
    place.filter(|&place| targets[place] as usize == target).map_or(0.0, |place| rates[place])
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
