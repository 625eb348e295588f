//! Filling a [`Triangle`]. Only the tiles that can still get entries are open, so a banded matrix stays in the cache.

use std::ops::Range;

use mchain_core::memory;

use super::{Aligned, Contiguous, Gather, SERIAL, Tile, Triangle, Widths, in_turn};
use crate::operator::real::Real;
use crate::operator::simd::{Chunk, LANES, lanes, vectorized};

/// How many columns are remembered, to be shared. So few stay in the cache.
const SHARED_COLUMNS: usize = 1 << 13;
/// The room that their table starts with. A larger one is moved without a copy.
const MOST_RESERVED_COLUMNS: usize = 1 << 20;

/// A tile that is being filled. All its columns are gathers.
#[derive(Default)]
pub(crate) struct OpenTile<T>(Vec<Gather<T>>);

impl<T: Real> OpenTile<T> {
    /// Takes each chunk's columns.
    pub(crate) fn new(chunks: &[Range<u32>]) -> Self {
        Self(vec![Gather::default(); columns_in(chunks)])
    }

    /// Makes the entry at a `cursor` read the vector at `place`, and moves on to the next entry of that row.
    ///
    /// A cursor counts the tile's entries, column by column.
    #[inline(always)]
    pub(crate) fn push(&mut self, cursor: &mut u32, place: u32, value: T) {
        let (gather, lane) = (&mut self.0[*cursor as usize / LANES], *cursor as usize % LANES);
        *cursor += LANES as u32;
        (gather.places[lane], gather.values[lane]) = (place, value);
    }

    /// What has been pushed onto a row, from its `first_column` up to its `cursor`.
    #[inline(always)]
    pub(crate) fn entries(&self, first_column: u32, cursor: u32) -> impl Iterator<Item = (u32, T)> {
        let (gathers, lane) = (&self.0[first_column as usize..cursor as usize / LANES], cursor as usize % LANES);
        gathers.iter().map(move |gather| (gather.places[lane], gather.values[lane]))
    }
}

pub(crate) struct Builder<T, const IS_LOWER: bool> {
    triangle: Triangle<T, IS_LOWER>,
    /// By hash, where a run's values were last stored, and their whole hash, which spares most looks at the table.
    recent: Vec<(u32, u32)>,
}

impl<T: Real, const IS_LOWER: bool> Builder<T, IS_LOWER> {
    /// Takes each chunk's columns.
    pub(crate) fn new(chunks: &[Range<u32>]) -> Self {
        // Room that is not used takes no memory, and a table that grew would be copied again and again.
        let (values, chunks) = (memory::reserved(columns_in(chunks).min(MOST_RESERVED_COLUMNS)), chunks.len());
        let recent = vec![(0, 0); SHARED_COLUMNS.min(chunks.next_power_of_two())];
        Self { triangle: Triangle { chunks, tiles: Vec::new(), values }, recent }
    }

    /// Adds a tile that will get no more entries.
    pub(crate) fn close(&mut self, first_chunk: usize, chunks: &[Range<u32>], OpenTile(mut gathers): OpenTile<T>) {
        let mut tile = Tile { first_chunk, widths: vec![Widths::default(); chunks.len()], ..Tile::default() };
        let (mut kept, rows) = (0, (self.triangle.chunks * LANES) as u32);
        vectorized(
            #[inline(always)]
            |_| {
                for at in (0..chunks.len()).map(|turn| in_turn::<IS_LOWER>(turn, chunks.len())) {
                    let (chunk, columns) = (first_chunk + at, &chunks[at]);
                    let (columns, before) = (columns.start as usize..columns.end as usize, (tile.runs.len(), kept));
                    let is_serial = gathers[columns.clone()].iter().any(|own| own.reads(chunk));
                    for column in columns {
                        let gather = gathers[column];
                        assert!(!any_lane(|lane| gather.places[lane] >= rows), "entries are within the matrix");
                        match gather.as_run().filter(|&first| first <= rows - LANES as u32 && !is_serial) {
                            Some(first) => tile.runs.push(Contiguous { first, values: self.share(gather.values) }),
                            None => (gathers[kept], kept) = (gather, kept + 1),
                        }
                    }
                    let (runs, own_gathers) = ((tile.runs.len() - before.0) as u32, (kept - before.1) as u32);
                    tile.widths[at] = Widths { runs, gathers: own_gathers | if is_serial { SERIAL } else { 0 } };
                }
            },
        );
        let is_shrunk = 4 * kept < 3 * gathers.len();
        gathers.truncate(kept);
        // A copy leaves the whole buffer to the next tile.
        tile.gathers = if is_shrunk { gathers.clone() } else { gathers };
        tile.runs.shrink_to_fit();
        self.triangle.tiles.push(tile);
    }

    pub(crate) fn finish(mut self) -> Triangle<T, IS_LOWER> {
        assert!(self.triangle.values.len() <= u32::MAX as usize, "a block has under 2³² different columns");
        self.triangle.tiles.sort_by_key(|tile| tile.first_chunk);
        self.triangle.values.shrink_to_fit();
        self.triangle
    }

    /// The place of `values` in the table, to which they are added unless they were seen lately.
    #[inline(always)]
    fn share(&mut self, values: Chunk<T>) -> u32 {
        const ODD: Chunk<u32> =
            [0x9E37_79B1, 0x85EB_CA6B, 0xC2B2_AE35, 0x27D4_EB2F, 0x1656_67B1, 0xD3A2_646D, 0xFD70_46C5, 0xB55A_4F09];
        let (table, bits) = (&mut self.triangle.values, lanes(|lane| values[lane].leading_bits()));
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
    fn reads(&self, chunk: usize) -> bool {
        any_lane(|lane| self.has(lane) & (self.places[lane] / LANES as u32 == chunk as u32))
    }

    /// The place that the first lane reads, if the lanes read consecutive ones.
    #[inline(always)]
    fn as_run(&self) -> Option<u32> {
        let firsts = lanes(|lane| self.places[lane].wrapping_sub(lane as u32));
        let first = (0..LANES).find(|&lane| self.has(lane)).map_or(0, |lane| firsts[lane]);
        (!any_lane(|lane| self.has(lane) & (firsts[lane] != first))).then_some(first)
    }
}

fn columns_in(chunks: &[Range<u32>]) -> usize {
    chunks.iter().map(ExactSizeIterator::len).sum()
}

/// It looks at every lane, so that it needs no branch.
#[inline(always)]
fn any_lane(holds: impl Fn(usize) -> bool) -> bool {
    lanes(holds).into_iter().fold(false, |any, holds| any | holds)
}
