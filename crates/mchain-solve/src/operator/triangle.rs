//! A strictly triangular matrix in sliced ELLPACK (SELL) form, and its two kernels.
//!
//! Rows come in chunks of [`LANES`], and chunks in tiles. A chunk is a list of columns, each with one entry for every
//! row, so a kernel only gathers and needs no branch for short rows.
//!
//! Kreutzer, Hager, Wellein, Fehske and Bishop, SIAM Journal on Scientific Computing 36 (2014).

mod builder;

use super::real::Real;
use super::simd::{Chunk, LANES, Lanes, Simd, lanes};
pub(super) use builder::{Builder, OpenTile};

/// How far ahead of a sweep its columns are fetched. The processor's own guess ends with each page.
const PREFETCHED_COLUMNS: usize = 96;
/// The same for the chunks of its vectors.
const PREFETCHED_CHUNKS: isize = 96;

/// A column that reads consecutive entries of the vector, in one load. Models repeat themselves, so runs share values.
#[derive(Clone, Copy)]
struct Contiguous {
    first: u32,
    values: u32,
}

/// Any other column. An absent entry has the value 0.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
struct Gather<T> {
    places: Chunk<u32>,
    values: Chunk<T>,
}

/// How many columns of each kind a chunk has.
#[derive(Clone, Copy, Default)]
struct Widths {
    runs: u32,
    /// With [`SERIAL`].
    gathers: u32,
}

/// Marks a chunk in which one row reads another, so that they must be solved one by one. It has no runs.
const SERIAL: u32 = 1 << 31;

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Aligned<T>(Chunk<T>);

/// Some consecutive chunks. Their columns are in the order in which they are solved.
#[derive(Clone, Default)]
struct Tile<T> {
    first_chunk: usize,
    widths: Vec<Widths>,
    runs: Vec<Contiguous>,
    gathers: Vec<Gather<T>>,
}

/// The L part of a block of the matrix, or else its U part, with the signs turned so that no entry is negative.
pub(crate) struct Triangle<T, const IS_LOWER: bool> {
    chunks: usize,
    tiles: Vec<Tile<T>>,
    values: Vec<Aligned<T>>,
}

/// One tile's rows of a [`Triangle`]. Its kernels count chunks from the tile's first.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a, T, const IS_LOWER: bool> {
    /// Copies, since the compiler would read a tile again after every store.
    first_chunk: usize,
    widths: &'a [Widths],
    columns: Columns<'a, T>,
    /// Of the whole triangle.
    chunks: usize,
}

impl<T: Real, const IS_LOWER: bool> Triangle<T, IS_LOWER> {
    /// The tiles in the order in which they are solved.
    #[inline(always)]
    pub(crate) fn tiles(&self) -> impl Iterator<Item = Rows<'_, T, IS_LOWER>> {
        let count = self.tiles.len();
        (0..count).map(move |turn| {
            let Tile { first_chunk, widths, runs, gathers } = &self.tiles[in_turn::<IS_LOWER>(turn, count)];
            let columns = Columns { runs, gathers, values: &self.values };
            Rows { first_chunk: *first_chunk, widths, columns, chunks: self.chunks }
        })
    }

    pub(super) fn bytes(&self) -> usize {
        let of = |tile: &Tile<T>| {
            size_of_val(&tile.widths[..]) + size_of_val(&tile.runs[..]) + size_of_val(&tile.gathers[..])
        };
        self.tiles.iter().map(of).sum::<usize>() + size_of_val(&self.values[..])
    }
}

#[inline(always)]
fn in_turn<const ASCENDS: bool>(turn: usize, count: usize) -> usize {
    if ASCENDS { turn } else { count - 1 - turn }
}

impl<T: Real, const IS_LOWER: bool> Rows<'_, T, IS_LOWER> {
    #[inline(always)]
    pub(crate) fn first_chunk(self) -> usize {
        self.first_chunk
    }

    /// Its share of a block's vector. The kernels need no check of an index into that.
    #[inline(always)]
    pub(crate) fn of<U>(self, vector: &[U]) -> &[U] {
        &vector[self.first_chunk..][..self.widths.len()]
    }

    #[inline(always)]
    pub(crate) fn of_mut<U>(self, vector: &mut [U]) -> &mut [U] {
        &mut vector[self.first_chunk..][..self.widths.len()]
    }

    /// Asks for the chunk of each share that the sweep will come to a while after chunk `at`.
    #[inline(always)]
    pub(crate) fn prefetch(self, simd: Simd, shares: &[*const Chunk<T>], at: usize) {
        let ahead = if IS_LOWER { PREFETCHED_CHUNKS } else { -PREFETCHED_CHUNKS };
        for share in shares {
            simd.prefetch(share.wrapping_add(at).wrapping_offset(ahead));
        }
    }

    /// These rows of x ← (I − T)⁻¹b. `known(s, old)` gives chunk s of b from what x held there, and
    /// `solved(s, old, new)` sees the result.
    #[inline(always)]
    pub(crate) fn solve(
        self,
        simd: Simd,
        x: &mut [Chunk<T>],
        mut known: impl FnMut(usize, Lanes<T>) -> Lanes<T>,
        mut solved: impl FnMut(usize, Lanes<T>, Lanes<T>),
    ) {
        let (mut columns, Self { first_chunk, widths, .. }) = (self.columns(x), self);
        for turn in 0..widths.len() {
            let at = in_turn::<IS_LOWER>(turn, widths.len());
            let old = simd.load(self.of(x)[at]);
            self.prefetch(simd, &[self.of(x).as_ptr()], at);
            let Widths { runs, gathers } = widths[at];
            let mut new = columns.add_runs(simd, runs, x, known(at, old));
            if (1..SERIAL).contains(&gathers) {
                new = columns.add_gathers(simd, gathers, x, new);
            } else if gathers != 0 {
                std::hint::cold_path();
                x[first_chunk + at] = new.get();
                let own = columns.gathers.split_off(..(gathers & !SERIAL) as usize).unwrap_or_default();
                solve_row_by_row::<T, IS_LOWER>(own, first_chunk + at, x);
                new = simd.load(x[first_chunk + at]);
            }
            self.of_mut(x)[at] = new.flushed().get();
            solved(at, old, new.flushed());
        }
    }

    /// Calls `product(s, y)` with each chunk s of these rows of y = Tx.
    #[inline(always)]
    pub(crate) fn multiply(self, simd: Simd, x: &[Chunk<T>], mut product: impl FnMut(usize, Lanes<T>)) {
        let (mut columns, widths) = (self.columns(x), self.widths);
        for turn in 0..widths.len() {
            let at = in_turn::<IS_LOWER>(turn, widths.len());
            let sums = columns.add_runs(simd, widths[at].runs, x, simd.splat(T::default()));
            product(at, columns.add_gathers(simd, widths[at].gathers & !SERIAL, x, sums));
        }
    }

    /// Checks the length of `x`, on which the kernels' safety rests.
    #[inline(always)]
    fn columns(&self, x: &[Chunk<T>]) -> Columns<'_, T> {
        assert_eq!(x.len(), self.chunks);
        self.columns
    }
}

/// The columns of some chunks, in the order in which those are solved.
#[derive(Clone, Copy)]
struct Columns<'a, T> {
    runs: &'a [Contiguous],
    gathers: &'a [Gather<T>],
    values: &'a [Aligned<T>],
}

// Checked only in debug builds, since the checks cost more than the loads do.
#[allow(unsafe_code)]
impl<T: Real> Columns<'_, T> {
    /// Adds to `sums` the products of x with the next `count` runs.
    #[inline(always)]
    fn add_runs(&mut self, simd: Simd, mut count: u32, x: &[Chunk<T>], mut sums: Lanes<T>) -> Lanes<T> {
        debug_assert!(
            self.runs[..count as usize].iter().all(|run| {
                (run.values as usize) < self.values.len() && run.first as usize + LANES <= x.len() * LANES
            })
        );
        let x = x.as_flattened().as_ptr();
        while count > 0 {
            // SAFETY: a tile's widths count its own columns, and each kernel takes each width once. The builder stores
            // only places that it has filled in its table, and only runs that lie within the matrix. `columns` has
            // checked that `x` has an entry for each row.
            let (values, entries) = unsafe {
                let run;
                (run, self.runs) = (*self.runs.get_unchecked(0), self.runs.get_unchecked(1..));
                (self.values.get_unchecked(run.values as usize), x.add(run.first as usize).cast::<Chunk<T>>().read())
            };
            // Values that are not shared follow each other in the table.
            simd.prefetch(std::ptr::from_ref(values).wrapping_add(PREFETCHED_COLUMNS));
            sums = simd.load(values.0).mul_add(simd.load(entries), sums);
            count -= 1;
            // This keeps the compiler from unrolling so short a loop.
            std::hint::black_box(());
        }
        sums
    }

    /// The same for gathers.
    #[inline(always)]
    fn add_gathers(&mut self, simd: Simd, count: u32, x: &[Chunk<T>], mut sums: Lanes<T>) -> Lanes<T> {
        debug_assert!(
            self.gathers[..count as usize]
                .iter()
                .all(|gather| { gather.places.iter().all(|&place| (place as usize) < x.len() * LANES) })
        );
        let (x, own) = (x.as_flattened().as_ptr(), self.gathers);
        // SAFETY: as for runs.
        let own = unsafe {
            self.gathers = own.get_unchecked(count as usize..);
            own.get_unchecked(..count as usize)
        };
        for gather in own {
            simd.prefetch(std::ptr::from_ref(gather).wrapping_add(PREFETCHED_COLUMNS));
            // SAFETY: the builder checks that each place is a row of the matrix.
            let entries = lanes(|lane| unsafe { *x.add(gather.places[lane] as usize) });
            sums = simd.load(gather.values).mul_add(simd.load(entries), sums);
        }
        sums
    }
}

/// It is inlined, since a call would push the sweep's sums out of their registers.
#[inline(always)]
fn solve_row_by_row<T: Real, const IS_LOWER: bool>(gathers: &[Gather<T>], chunk: usize, x: &mut [Chunk<T>]) {
    let x = x.as_flattened_mut();
    for lane in (0..LANES).map(|turn| in_turn::<IS_LOWER>(turn, LANES)) {
        let mut sum = x[chunk * LANES + lane];
        for gather in gathers {
            sum += gather.values[lane] * x[gather.places[lane] as usize];
        }
        x[chunk * LANES + lane] = sum.flushed();
    }
}
