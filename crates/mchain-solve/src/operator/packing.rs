//! Building a [`Packed`] matrix: each block of states is ordered, factored and transposed on a thread of its own.

use std::ops::Range;

use mchain_core::{Generator, memory};
use rayon::prelude::*;

use super::crossing::Crossing;
use super::numbering::Numbered;
use super::packed::{Packed, Part};
use super::pivots::{Factoring, Fill, Inflows};
use super::real::{LANES, Real, Slice};
use super::triangle::{Builder, OpenTile};
use super::wavefronts::{Layout, Row, SLICES_PER_TILE};
use crate::tuning::{STATES_PER_TILE, blocks_of};

impl<T: Real> Packed<T> {
    /// Packs an irreducible chain.
    pub(crate) fn new(generator: &Generator, factoring: Factoring) -> Self {
        let blocks = blocks_of(generator.states());
        let pack = |number| pack_block(generator, &blocks, number, factoring);
        let (mut parts, targets): (Vec<Part<T>>, Vec<_>) = (0..blocks.len()).into_par_iter().map(pack).unzip();
        for lists in targets {
            parts.iter_mut().zip(lists).for_each(|(part, list)| part.entering.push(list));
        }
        parts.par_iter_mut().for_each(|part| {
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
) -> (Part<T>, Vec<Vec<u32>>) {
    let (block, mut generator) = (blocks[number].clone(), Numbered::new(generator, factoring.numbering));
    let (first, slices) = (block.start, block.len().div_ceil(LANES));
    let Layout { rows, columns, feeders } = Layout::of(&mut generator, block.clone());
    let columns_of =
        |side: usize, tile: usize| &columns[side][tile * SLICES_PER_TILE..slices.min((tile + 1) * SLICES_PER_TILE)];
    let (mut lower, mut upper) = (Builder::new(slices), Builder::new(slices));
    let mut filling = Filling {
        first,
        block_size: blocks[0].len() as u32,
        rows,
        lower_columns: &columns[0],
        open: feeders.iter().map(|_| Default::default()).collect(),
        inflows: Inflows::new(),
        diagonal: memory::zeros(slices),
        leaving: vec![Vec::new(); blocks.len()],
        targets: vec![Vec::new(); blocks.len()],
    };
    let each_side = || (0..feeders.len()).flat_map(|tile| [(tile, 0), (tile, 1)]);
    for feeder in 0..feeders.len() {
        for (tile, side) in each_side().filter(|&(tile, side)| feeders[tile][side].0 == feeder) {
            filling.open[tile][side] = OpenTile::new(columns_of(side, tile));
        }
        let states = feeder * STATES_PER_TILE..filling.rows.len().min((feeder + 1) * STATES_PER_TILE);
        filling.add_columns(&mut generator, states, factoring);
        for (tile, side) in each_side().filter(|&(tile, side)| feeders[tile][side].1 == feeder) {
            let (first_slice, full) = (tile * SLICES_PER_TILE, std::mem::take(&mut filling.open[tile][side]));
            match side {
                0 => lower.close(first_slice, columns_of(side, tile), full),
                _ => upper.close(first_slice, columns_of(side, tile), full),
            }
        }
    }
    let Filling { rows, diagonal, leaving, targets, .. } = filling;
    let (leaving, targets) =
        leaving.into_iter().zip(targets).map(|(listed, targets)| Crossing::new(&listed, &targets)).unzip();
    let (lower, upper) = (lower.finish(), upper.finish());
    let rows = block.map(|state| rows[generator.number_of(state) - first].place).collect();
    let slices = first / LANES..first / LANES + slices;
    let entered = vec![false; feeders.len()];
    (Part { number, slices, diagonal, lower, upper, leaving, entering: Vec::new(), entered, rows }, targets)
}

/// A block that is being packed. Its states are counted from `first`.
struct Filling<'a, T> {
    first: usize,
    block_size: u32,
    /// A row's columns move on as they are filled.
    rows: Vec<Row>,
    lower_columns: &'a [Range<u32>],
    open: Vec<[OpenTile<T>; 2]>,
    inflows: Inflows,
    diagonal: Vec<Slice<T>>,
    /// The transitions into each other block, as a column and a value, and their targets.
    leaving: Vec<Vec<(u32, T)>>,
    targets: Vec<Vec<u32>>,
}

impl<T: Real> Filling<'_, T> {
    /// Finds the pivots of the next `states`, and puts each of their transitions into its target's row.
    #[inline(never)]
    fn add_columns(&mut self, generator: &mut Numbered, states: Range<usize>, factoring: Factoring) {
        let (pin, compensation) = (generator.number_of(factoring.pin), factoring.compensation);
        let (first, rows, open) = (self.first, &mut self.rows[..], &mut self.open[..]);
        for own in states {
            let (state, Row { place, columns: [filled, _], .. }, mut fill) = (first + own, rows[own], Fill::default());
            let (targets, rates, exit_rate) = generator.row(state);
            // All earlier states are done, so this row of L is complete.
            if state != pin && targets.first().is_some_and(|&target| (target as usize) < state) {
                let columns = self.lower_columns[place as usize / LANES].start..filled;
                for (column, value) in open[own / STATES_PER_TILE][0].entries(columns, place as usize % LANES) {
                    self.inflows.set(place, column, value.to_f64());
                }
                for (&target, &rate) in targets.iter().zip(rates).take_while(|entry| (*entry.0 as usize) < state) {
                    if let Some(row) =
                        rows.get((target as usize).wrapping_sub(first)).filter(|_| target as usize != pin)
                    {
                        fill.add(rate, self.inflows.get(place, row.place), row.onward.into());
                    }
                }
            }
            let (inverse_pivot, mut onward) = (fill.inverse_pivot(exit_rate, compensation), 0.0);
            for (&target, &rate) in targets.iter().zip(rates) {
                let (other, is_earlier) = ((target as usize).wrapping_sub(first), (target as usize) < state);
                let (side, value) = (usize::from(is_earlier), T::of(rate * inverse_pivot));
                onward += f64::from_bits(rate.to_bits() & u64::from(is_earlier).wrapping_sub(1));
                if let Some(row) = rows.get_mut(other) {
                    open[other / STATES_PER_TILE][side].set(
                        row.columns[side],
                        row.place as usize % LANES,
                        place,
                        value,
                    );
                    row.columns[side] += 1;
                } else {
                    let block = (target / self.block_size) as usize;
                    self.leaving[block].push((place, value));
                    self.targets[block].push(target);
                }
            }
            rows[own].onward = (onward * inverse_pivot) as f32;
            self.diagonal.as_flattened_mut()[place as usize] = T::of(exit_rate * inverse_pivot);
        }
    }
}
