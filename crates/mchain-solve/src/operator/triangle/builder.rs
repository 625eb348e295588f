//! Filling a [`Triangle`]. Entries wait in a ring until their slice is complete, so a banded matrix stays in the cache.

use mchain_core::memory;

use super::{Aligned, Gather, Run, SERIAL, Triangle, Widths};
use crate::operator::real::{LANES, Real, Slice, lanes, vectorized};
use crate::tuning::SHARED_COLUMNS;

pub(crate) struct Builder<T, const IS_LOWER: bool> {
    /// The number of columns before each slice.
    starts: Vec<usize>,
    /// The place in the vector and the value of each entry. An absent one has the value 0.
    ring: Vec<Slice<(u32, T)>>,
    mask: usize,
    triangle: Triangle<T, IS_LOWER>,
    /// By hash, where offsets and values were last stored.
    recent: [Vec<u32>; 2],
}

impl<T: Real, const IS_LOWER: bool> Builder<T, IS_LOWER> {
    /// Takes each slice's longest row, and every range of slices that will be open at one time.
    pub(crate) fn new(widths: impl Iterator<Item = u32>, open: impl Iterator<Item = std::ops::Range<usize>>) -> Self {
        let mut starts = vec![0];
        widths.for_each(|width| starts.push(starts[starts.len() - 1] + width as usize));
        let (slices, columns) = (starts.len() - 1, starts[starts.len() - 1]);
        let ring = open.map(|open| starts[open.end] - starts[open.start]).max().unwrap_or(0).next_power_of_two();
        let triangle = Triangle {
            widths: Vec::with_capacity(slices),
            runs: memory::reserved(columns),
            gathers: memory::reserved(columns),
            offsets: memory::reserved(columns),
            values: memory::reserved(columns),
        };
        let recent = [(); 2].map(|()| vec![0; SHARED_COLUMNS.min(columns.next_power_of_two())]);
        Self { starts, ring: memory::zeros(ring.min(columns)), mask: ring * LANES - 1, triangle, recent }
    }

    /// Where the first entry of `row` goes.
    #[inline(always)]
    pub(crate) fn cursor(&self, row: usize) -> usize {
        self.starts[row / LANES] * LANES + row % LANES
    }

    /// Adds an entry to the row of `cursor`.
    #[inline(always)]
    pub(crate) fn push(&mut self, cursor: &mut usize, column: u32, value: T) {
        self.ring.as_flattened_mut()[*cursor & self.mask] = (column, value);
        *cursor += LANES;
    }

    /// Packs the slices before `end`, which will get no more entries.
    pub(crate) fn close(&mut self, end: usize) {
        vectorized(
            #[inline(always)]
            || {
                (self.triangle.widths.len()..end).for_each(
                    #[inline(always)]
                    |slice| self.close_slice(slice),
                )
            },
        );
    }

    pub(crate) fn finish(mut self) -> Triangle<T, IS_LOWER> {
        self.close(self.starts.len() - 1);
        let Triangle { runs, gathers, offsets, values, .. } = &mut self.triangle;
        assert!(values.len() <= u32::MAX as usize, "a block has under 2³² different columns");
        trim(runs);
        trim(gathers);
        trim(offsets);
        trim(values);
        self.triangle
    }

    #[inline(always)]
    fn close_slice(&mut self, slice: usize) {
        let (places, mask) = (self.starts[slice]..self.starts[slice + 1], self.mask / LANES);
        let reads_own_slice = |column: &Slice<(u32, T)>| {
            lanes_where(|lane| (column[lane].0 as usize / LANES == slice) & (column[lane].1 != T::default())) != 0
        };
        let is_serial = places.clone().fold(false, |found, place| found | reads_own_slice(&self.ring[place & mask]));
        let before = (self.triangle.runs.len(), self.triangle.gathers.len());
        for place in places {
            let column = std::mem::take(&mut self.ring[place & mask]);
            self.add_column(lanes(|lane| column[lane].0), lanes(|lane| column[lane].1), is_serial);
        }
        let (runs, gathers) = (self.triangle.runs.len() - before.0, self.triangle.gathers.len() - before.1);
        self.triangle
            .widths
            .push(Widths { runs: runs as u32, gathers: gathers as u32 | if is_serial { SERIAL } else { 0 } });
    }

    /// Stores a column as a run if it can be, and otherwise as a gather.
    #[inline(always)]
    fn add_column(&mut self, places: Slice<u32>, values: Slice<T>, is_serial: bool) {
        let (rows, present) =
            (((self.starts.len() - 1) * LANES) as u32, lanes_where(|lane| values[lane] != T::default()));
        if present == 0 {
            return;
        }
        let firsts = lanes(|lane| places[lane].wrapping_sub(lane as u32));
        let lowest = present.trailing_zeros() as usize % LANES;
        let values_place = share(&mut self.triangle.values, &mut self.recent[1], values, T::leading_bits);
        let is_run = present & lanes_where(|lane| firsts[lane] == firsts[lowest]) == present;
        if is_run && firsts[lowest] <= rows - LANES as u32 && !is_serial {
            return self.triangle.runs.push(Run { first: firsts[lowest], values: values_place });
        }
        assert!(lanes_where(|lane| places[lane] >= rows) == 0, "every entry is within the matrix");
        let first = places[lowest];
        let offsets =
            lanes(|lane| if values[lane] == T::default() { 0 } else { places[lane].wrapping_sub(first) as i32 });
        let offsets = share(&mut self.triangle.offsets, &mut self.recent[0], offsets, |offset| offset as u32);
        self.triangle.gathers.push(Gather { first, offsets, values: values_place });
    }
}

/// One bit for each lane.
#[inline(always)]
fn lanes_where(holds: impl Fn(usize) -> bool) -> u32 {
    lanes(|lane| u32::from(holds(lane)) << lane).into_iter().fold(0, |all, bit| all | bit)
}

/// The place of `slice` in `table`, to which it is added unless it was seen lately.
#[inline(always)]
fn share<U: Copy + PartialEq>(
    table: &mut Vec<Aligned<U>>,
    recent: &mut [u32],
    slice: Slice<U>,
    bits: impl Fn(U) -> u32,
) -> u32 {
    const ODD: Slice<u32> =
        [0x9E37_79B1, 0x85EB_CA6B, 0xC2B2_AE35, 0x27D4_EB2F, 0x1656_67B1, 0xD3A2_646D, 0xFD70_46C5, 0xB55A_4F09];
    let words = lanes(|lane| (bits(slice[lane]) ^ bits(slice[lane]) >> 15).wrapping_mul(ODD[lane]));
    let seen = &mut recent[(words.into_iter().fold(0, u32::wrapping_add) >> 16) as usize & (recent.len() - 1)];
    if table.get(*seen as usize).is_none_or(|known| lanes_where(|lane| known.0[lane] != slice[lane]) != 0) {
        *seen = table.len() as u32;
        table.push(Aligned(slice));
    }
    *seen
}

/// Shrinking can copy the list, so it is done only where it frees much.
fn trim<U>(list: &mut Vec<U>) {
    if 8 * list.len() < list.capacity() {
        list.shrink_to_fit();
    }
}
