//! Filling a [`Sell`]: entries are first put into gathers, and those that read consecutive places are then compressed.

use super::{Aligned, Contiguous, Gather, SERIAL, Sell, Widths, at_step};
use crate::operator::real::Real;
use crate::operator::simd::{Chunk, LANES, lanes, vectorized};
use crate::operator::subdomains::Subdomains;

/// How many columns' values are remembered, to be shared. So few stay in the cache.
const SHARED_COLUMNS: usize = 1 << 12;

/// Rows that are being filled.
pub(crate) struct Builder<T> {
    /// Each chunk's first column, and the end of the last.
    starts: Vec<u32>,
    gathers: Vec<Gather<T>>,
}

impl<T: Real> Builder<T> {
    /// Takes the number of entries in the longest row of each chunk.
    pub(crate) fn new(widths: impl Iterator<Item = u32>) -> Self {
        let (mut starts, mut columns) = (vec![0], 0);
        for width in widths {
            columns += width as usize;
            starts.push(columns as u32);
        }
        assert!(columns < 1 << 29, "a subdomain has under 2³² entries");
        Self { starts, gathers: vec![Gather::default(); columns] }
    }

    /// The cursor of the first entry of a `row`. A cursor counts the entries, column by column.
    #[inline(always)]
    pub(crate) fn cursor(&self, row: usize) -> u32 {
        self.starts[row / LANES] * LANES as u32 + (row % LANES) as u32
    }

    /// Makes the entry at a `cursor` read the vector at `place`, and moves on to the next entry of that row.
    #[inline(always)]
    pub(crate) fn push(&mut self, cursor: &mut u32, place: u32, value: T) {
        let (gather, lane) = (&mut self.gathers[*cursor as usize / LANES], *cursor as usize % LANES);
        *cursor += LANES as u32;
        (gather.places[lane], gather.values[lane]) = (place, value);
    }

    /// These as the rows of one of the `subdomains`.
    pub(crate) fn finish<const ASCEND: bool>(self, subdomains: Subdomains, subdomain: usize) -> Sell<T, ASCEND> {
        let (first_chunk, chunks) = (subdomains.range(subdomain).start / LANES, self.starts.len() - 1);
        let whole_chunks = subdomains.states.div_ceil(LANES);
        assert!(first_chunk + chunks <= whole_chunks, "the rows are within the vector");
        let last_place = (whole_chunks * LANES - 1) as u32;
        // Absent entries are read too, and another thread may be writing the next subdomain.
        let is_in_one_subdomain = |&first: &u32| {
            first <= last_place - (LANES as u32 - 1)
                && subdomains.containing(first) == subdomains.containing(first + (LANES as u32 - 1))
        };
        let (mut widths, mut table) = (vec![Widths::default(); chunks], Table::new(chunks));
        let (mut contiguous, mut gathers) =
            (Vec::with_capacity(self.gathers.len()), Vec::with_capacity(self.gathers.len()));
        vectorized(
            #[inline(always)]
            |_| {
                for at in (0..chunks).map(|step| at_step::<ASCEND>(step, chunks)) {
                    let (columns, widths) =
                        (&self.gathers[self.starts[at] as usize..self.starts[at + 1] as usize], &mut widths[at]);
                    let is_serial = columns.iter().any(|column| column.reads(first_chunk + at));
                    for column in columns {
                        assert!(!any_lane(|lane| column.places[lane] > last_place), "entries are within the vector");
                        // All of a column's values may have underflowed.
                        let Some(present) = column.first_present() else { continue };
                        match column.consecutive_from(present).filter(|first| !is_serial && is_in_one_subdomain(first))
                        {
                            Some(first) => {
                                contiguous.push(Contiguous { first, values: table.share(column.values) });
                                widths.contiguous += 1;
                            }
                            None => {
                                gathers.push(column.padded_like(present));
                                widths.gathers += 1;
                            }
                        }
                    }
                    if is_serial {
                        widths.gathers |= SERIAL;
                    }
                }
            },
        );
        drop(self);
        contiguous.shrink_to_fit();
        gathers.shrink_to_fit();
        table.values.shrink_to_fit();
        Sell { first_chunk, whole_chunks, widths, contiguous, gathers, values: table.values }
    }
}

/// The values of the contiguous columns.
struct Table<T> {
    values: Vec<Aligned<T>>,
    /// By hash, where some values were last stored, and their whole hash, which spares most comparisons.
    recent: Vec<(u32, u32)>,
}

impl<T: Real> Table<T> {
    fn new(chunks: usize) -> Self {
        Self { values: Vec::new(), recent: vec![(0, 0); SHARED_COLUMNS.min(chunks.next_power_of_two())] }
    }

    /// The place of `values` in the table, to which they are added unless they were seen lately.
    #[inline(always)]
    fn share(&mut self, values: Chunk<T>) -> u32 {
        const ODD: Chunk<u32> =
            [0x9E37_79B1, 0x85EB_CA6B, 0xC2B2_AE35, 0x27D4_EB2F, 0x1656_67B1, 0xD3A2_646D, 0xFD70_46C5, 0xB55A_4F09];
        let (table, bits) = (&mut self.values, lanes(|lane| values[lane].leading_bits()));
        let words = lanes(|lane| (bits[lane] ^ bits[lane] >> 15).wrapping_mul(ODD[lane]));
        let (hash, mask) = (words.into_iter().fold(0, u32::wrapping_add), self.recent.len() - 1);
        let (place, known_hash) = &mut self.recent[(hash >> 16) as usize & mask];
        let differs = |known: &Aligned<T>| any_lane(|lane| known.0[lane] != values[lane]);
        if *known_hash != hash || table.get(*place as usize).is_none_or(differs) {
            (*place, *known_hash) = (table.len() as u32, hash);
            table.push(Aligned(values));
        }
        *place
    }
}

impl<T: Real> Gather<T> {
    #[inline(always)]
    fn has(&self, lane: usize) -> bool {
        self.values[lane] != T::default()
    }

    #[inline(always)]
    fn first_present(&self) -> Option<usize> {
        (0..LANES).find(|&lane| self.has(lane))
    }

    #[inline(always)]
    fn reads(&self, chunk: usize) -> bool {
        any_lane(|lane| self.has(lane) & (self.places[lane] / LANES as u32 == chunk as u32))
    }

    /// The place that the first lane reads, if the lanes read consecutive ones. Takes a lane that is `present`.
    #[inline(always)]
    fn consecutive_from(&self, present: usize) -> Option<u32> {
        let first = self.places[present].wrapping_sub(present as u32);
        let firsts = lanes(|lane| self.places[lane].wrapping_sub(lane as u32));
        (!any_lane(|lane| self.has(lane) & (firsts[lane] != first))).then_some(first)
    }

    /// This column, in which the absent entries read what a `present` one does.
    #[inline(always)]
    fn padded_like(&self, present: usize) -> Self {
        let filler = self.places[present];
        Self {
            places: lanes(|lane| std::hint::select_unpredictable(self.has(lane), self.places[lane], filler)),
            ..*self
        }
    }
}

/// It looks at every lane, so that it needs no branch.
#[inline(always)]
fn any_lane(holds: impl Fn(usize) -> bool) -> bool {
    lanes(holds).into_iter().fold(false, |any, holds| any | holds)
}
