//! Building a [`Packed`] matrix: each block of states is ordered, factored and transposed on a thread of its own.

use std::ops::Range;

use mchain_core::{Generator, memory, parallel};

use super::blocks::blocks_of;
use super::numbering::Numbered;
use super::off_block::OffBlock;
use super::packed::{Packed, Subdomain};
use super::pivots::{Factoring, Fill, Inflows};
use super::real::Real;
use super::rows::{Batch, Jumps, push_apart};
use super::simd::{Chunk, LANES, vectorized};
use super::triangle::{Builder, OpenTile};
use super::wavefronts::STATES_PER_TILE;
use super::wavefronts::{CHUNKS_PER_TILE, Row, RowOrder};

impl<T: Real> Packed<T> {
    /// Packs an irreducible chain.
    pub(crate) fn new(generator: &Generator, factoring: Factoring) -> Self {
        let blocks = blocks_of(generator.states());
        let pack = |number| pack_block(generator, &blocks, number, factoring);
        let (mut parts, targets): (Vec<Subdomain<T>>, Vec<_>) =
            parallel::map(0..blocks.len(), pack).into_iter().unzip();
        for lists in targets {
            parts.iter_mut().zip(lists).for_each(|(part, list)| part.entering.push(list));
        }
        parallel::for_each(&mut parts, |part| {
            let (first, numbered) = (part.states().start, Numbered::new(generator, factoring.numbering));
            for entry in part.entering.iter_mut().flatten() {
                *entry = part.rows[numbered.state_of(*entry as usize) - first];
                part.entered[*entry as usize / STATES_PER_TILE] = true;
            }
        });
        Self { parts }
    }
}

/// The part for one of the blocks, and the targets of its transitions into each other block.
fn pack_block<T: Real>(
    generator: &Generator,
    blocks: &[Range<usize>],
    number: usize,
    factoring: Factoring,
) -> (Subdomain<T>, Vec<Vec<u32>>) {
    let (block, mut generator) = (blocks[number].clone(), Numbered::new(generator, factoring.numbering));
    let (first, chunks) = (block.start, block.len().div_ceil(LANES));
    let RowOrder { rows, columns, predecessors } = RowOrder::of(&mut generator, block.clone());
    let columns_of =
        |side: usize, tile: usize| &columns[side][tile * CHUNKS_PER_TILE..chunks.min((tile + 1) * CHUNKS_PER_TILE)];
    let (mut lower, mut upper) = (Builder::new(&columns[0]), Builder::new(&columns[1]));
    let mut filling = Filling {
        first,
        pin: generator.number_of(factoring.pin),
        compensation: factoring.compensation,
        rows,
        lower_columns: &columns[0],
        open: predecessors.iter().map(|_| Default::default()).collect(),
        inflows: Inflows::new(),
        diagonal: memory::zeros(chunks),
        leaving: Vec::new(),
    };
    // The transitions into each other block, as a column and a value, and their targets.
    let (mut leaving, mut targets) = (vec![Vec::new(); blocks.len()], vec![Vec::new(); blocks.len()]);
    let each_side = || (0..predecessors.len()).flat_map(|tile| [(tile, 0), (tile, 1)]);
    for predecessor in 0..predecessors.len() {
        for (tile, side) in each_side().filter(|&(tile, side)| predecessors[tile][side].0 == predecessor) {
            filling.open[tile][side] = OpenTile::new(columns_of(side, tile));
        }
        let states = first + predecessor * STATES_PER_TILE..block.end.min(first + (predecessor + 1) * STATES_PER_TILE);
        generator.in_batches::<true>(states, |state, batch| {
            filling.add_columns(state, batch);
            for (target, place, value) in filling.leaving.drain(..) {
                let block = (target / blocks[0].len() as u32) as usize;
                leaving[block].push((place, value));
                targets[block].push(target);
            }
        });
        for (tile, side) in each_side().filter(|&(tile, side)| predecessors[tile][side].1 == predecessor) {
            let (first_chunk, full) = (tile * CHUNKS_PER_TILE, std::mem::take(&mut filling.open[tile][side]));
            match side {
                0 => lower.close(first_chunk, columns_of(side, tile), full),
                _ => upper.close(first_chunk, columns_of(side, tile), full),
            }
        }
    }
    let Filling { rows, diagonal, .. } = filling;
    let (leaving, targets) =
        leaving.into_iter().zip(targets).map(|(listed, targets)| OffBlock::new(&listed, &targets)).unzip();
    let (lower, upper) = (lower.finish(), upper.finish());
    let rows = block.map(|state| rows[generator.number_of(state) - first].place).collect();
    let slices = first / LANES..first / LANES + chunks;
    let entered = vec![false; predecessors.len()];
    (Subdomain { number, slices, diagonal, lower, upper, leaving, entering: Vec::new(), entered, rows }, targets)
}

/// A block that is being packed. Its states are counted from `first`.
struct Filling<'a, T> {
    first: usize,
    pin: usize,
    compensation: Option<f64>,
    rows: Vec<Row>,
    lower_columns: &'a [Range<u32>],
    open: Vec<[OpenTile<T>; 2]>,
    inflows: Box<Inflows>,
    diagonal: Vec<Chunk<T>>,
    /// The latest transitions into other blocks: a target, a column and a value.
    leaving: Vec<(u32, u32, T)>,
}

impl<T: Real> Filling<'_, T> {
    /// Finds the pivots of a `batch` of states from `start` on, and puts each transition into its target's row.
    fn add_columns(&mut self, start: usize, batch: Batch) {
        let Self { first, pin, compensation, lower_columns, .. } = *self;
        let (rows, open, diagonal) = (&mut self.rows[..], &mut self.open[..], self.diagonal.as_flattened_mut());
        let (inflows, leaving) = (&mut *self.inflows, &mut self.leaving);
        vectorized(
            #[inline(always)]
            move |simd| {
                let origin = rows.as_ptr().wrapping_sub(first);
                for (state, Jumps { targets, rates, exit_rate, ahead }) in (start..).zip(batch.rows()) {
                    let (own, mut fill, mut onward) = (state - first, Fill::default(), 0.0);
                    let Row { place, cursors: [filled, _], .. } = rows[own];
                    let earlier = targets.iter().take_while(|&&target| (target as usize) < state).count();
                    if compensation.is_some() && earlier > 0 && state != pin {
                        // All earlier states are done, so this row of L is complete.
                        let first_column = lower_columns[place as usize / LANES].start;
                        for (column, value) in open[own / STATES_PER_TILE][0].entries(first_column, filled) {
                            inflows.set(place, column, value.to_f64());
                        }
                        for (&target, &rate) in targets[..earlier].iter().zip(rates) {
                            let target = target as usize;
                            if let Some(row) = rows.get(target.wrapping_sub(first)).filter(|_| target != pin) {
                                fill.add(rate, inflows.get(place, row.place), row.onward.into());
                            }
                        }
                    }
                    let inverse_pivot =
                        compensation.map_or(1.0 / exit_rate, |share| fill.inverse_pivot(exit_rate, share));
                    diagonal[place as usize] = T::of(exit_rate * inverse_pivot);
                    let mut put = |side: usize, entry: usize| {
                        simd.prefetch(origin.wrapping_add(ahead[entry] as usize));
                        let (target, rate) = (targets[entry], rates[entry]);
                        let (other, value) = ((target as usize).wrapping_sub(first), T::of(rate * inverse_pivot));
                        match rows.get_mut(other) {
                            Some(row) => open[other / STATES_PER_TILE][side].push(&mut row.cursors[side], place, value),
                            None => push_apart(leaving, (target, place, value)),
                        }
                    };
                    (0..earlier).for_each(|entry| put(1, entry));
                    (earlier..targets.len()).for_each(|entry| {
                        put(0, entry);
                        onward += rates[entry];
                    });
                    rows[own].onward = (onward * inverse_pivot) as f32;
                }
            },
        );
    }
}
