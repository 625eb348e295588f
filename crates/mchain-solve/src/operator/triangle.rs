//! A strictly triangular matrix in sliced ELLPACK form, and its two kernels.
//!
//! Rows come in slices of [`LANES`], and slices in tiles. A slice is a list of columns, each with one entry for every
//! row, so a kernel only gathers and needs no branch for short rows.
//!
//! Kreutzer, Hager, Wellein, Fehske and Bishop, SIAM Journal on Scientific Computing 36 (2014).

mod builder;

use super::real::{LANES, Real, Slice, lanes};
use super::simd::{Lanes, Simd};
use crate::tuning::{PREFETCHED_COLUMNS, PREFETCHED_SLICES};
pub(super) use builder::{Builder, OpenTile};

/// A column that reads consecutive entries of the vector, in one load. Models repeat themselves, so runs share values.
#[derive(Clone, Copy)]
struct Run {
    first: u32,
    values: u32,
}

/// Any other column. An absent entry has the value 0.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
struct Gather<T> {
    places: Slice<u32>,
    values: Slice<T>,
}

/// How many columns of each kind a slice has.
#[derive(Clone, Copy, Default)]
struct Widths {
    runs: u32,
    /// With [`SERIAL`].
    gathers: u32,
}

/// Marks a slice in which one row reads another, so that they must be solved one by one. It has no runs.
const SERIAL: u32 = 1 << 31;

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Aligned<T>(Slice<T>);

/// Some consecutive slices. Their columns are in the order in which they are solved.
#[derive(Clone, Default)]
struct Tile<T> {
    first_slice: usize,
    widths: Vec<Widths>,
    runs: Vec<Run>,
    gathers: Vec<Gather<T>>,
}

/// The L part of a block of the matrix, or else its U part, with the signs turned so that no entry is negative.
pub(crate) struct Triangle<T, const IS_LOWER: bool> {
    slices: usize,
    tiles: Vec<Tile<T>>,
    values: Vec<Aligned<T>>,
}

/// One tile's rows of a [`Triangle`]. Its kernels count slices from the tile's first.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a, T, const IS_LOWER: bool> {
    triangle: &'a Triangle<T, IS_LOWER>,
    tile: &'a Tile<T>,
}

impl<T: Real, const IS_LOWER: bool> Triangle<T, IS_LOWER> {
    /// The tiles in the order in which they are solved.
    #[inline(always)]
    pub(crate) fn tiles(&self) -> impl Iterator<Item = Rows<'_, T, IS_LOWER>> {
        let count = self.tiles.len();
        (0..count).map(move |turn| Rows { triangle: self, tile: &self.tiles[in_turn::<IS_LOWER>(turn, count)] })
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
    pub(crate) fn first_slice(self) -> usize {
        self.tile.first_slice
    }

    /// Its share of a block's vector. The kernels need no check of an index into that.
    #[inline(always)]
    pub(crate) fn of<U>(self, vector: &[U]) -> &[U] {
        &vector[self.tile.first_slice..][..self.tile.widths.len()]
    }

    #[inline(always)]
    pub(crate) fn of_mut<U>(self, vector: &mut [U]) -> &mut [U] {
        &mut vector[self.tile.first_slice..][..self.tile.widths.len()]
    }

    /// Asks for the slice of each share that the sweep will come to a while after slice `at`.
    #[inline(always)]
    pub(crate) fn prefetch(self, simd: Simd, shares: &[*const Slice<T>], at: usize) {
        let ahead = if IS_LOWER { PREFETCHED_SLICES } else { -PREFETCHED_SLICES };
        for share in shares {
            simd.prefetch(share.wrapping_add(at).wrapping_offset(ahead));
        }
    }

    /// These rows of x ← (I − T)⁻¹b. `known(s, old)` gives slice s of b from what x held there, and
    /// `solved(s, old, new)` sees the result.
    #[inline(always)]
    pub(crate) fn solve(
        self,
        simd: Simd,
        x: &mut [Slice<T>],
        mut known: impl FnMut(usize, Lanes<T>) -> Lanes<T>,
        mut solved: impl FnMut(usize, Lanes<T>, Lanes<T>),
    ) {
        let (mut columns, first, widths) = (self.columns(x), self.tile.first_slice, &self.tile.widths[..]);
        for turn in 0..widths.len() {
            let at = in_turn::<IS_LOWER>(turn, widths.len());
            let (old, own) = (simd.load(self.of(x)[at]), columns.next(widths[at]));
            self.prefetch(simd, &[self.of(x).as_ptr()], at);
            let (sums, is_serial) = (known(at, old), widths[at].gathers & SERIAL != 0);
            let new = if is_serial {
                std::hint::cold_path();
                x[first + at] = sums.get();
                solve_row_by_row::<T, IS_LOWER>(own.gathers, first + at, x);
                simd.load(x[first + at])
            } else {
                own.add_products(simd, x, sums).flushed()
            };
            self.of_mut(x)[at] = new.get();
            solved(at, old, new);
        }
    }

    /// Calls `product(s, y)` with each slice s of these rows of y = Tx.
    #[inline(always)]
    pub(crate) fn multiply(self, simd: Simd, x: &[Slice<T>], mut product: impl FnMut(usize, Lanes<T>)) {
        let (mut columns, widths) = (self.columns(x), &self.tile.widths[..]);
        for turn in 0..widths.len() {
            let at = in_turn::<IS_LOWER>(turn, widths.len());
            product(at, columns.next(widths[at]).add_products(simd, x, simd.splat(T::default())));
        }
    }

    /// Checks the length of `x`, on which the kernels' safety rests.
    #[inline(always)]
    fn columns(&self, x: &[Slice<T>]) -> Columns<'_, T> {
        assert_eq!(x.len(), self.triangle.slices);
        Columns { runs: &self.tile.runs, gathers: &self.tile.gathers, values: &self.triangle.values }
    }
}

/// The columns of some slices, in the order in which those are solved.
#[derive(Clone, Copy)]
struct Columns<'a, T> {
    runs: &'a [Run],
    gathers: &'a [Gather<T>],
    values: &'a [Aligned<T>],
}

// Unchecked, since the checks cost more than the loads do.
#[allow(unsafe_code)]
impl<T: Real> Columns<'_, T> {
    /// Splits off the next slice's columns.
    #[inline(always)]
    fn next(&mut self, widths: Widths) -> Self {
        let mut taken = *self;
        // SAFETY: a tile's widths count its own columns, and each kernel takes each width once.
        unsafe {
            (taken.runs, self.runs) = self.runs.split_at_unchecked(widths.runs as usize);
            (taken.gathers, self.gathers) = self.gathers.split_at_unchecked((widths.gathers & !SERIAL) as usize);
        }
        taken
    }

    /// Adds one slice of Tx to `sums`.
    #[inline(always)]
    fn add_products(self, simd: Simd, x: &[Slice<T>], mut sums: Lanes<T>) -> Lanes<T> {
        let x = x.as_flattened().as_ptr();
        for run in self.runs {
            // SAFETY: the builder stores only places that it has filled in its table, and only runs that lie within
            // the matrix. `columns` has checked that `x` has an entry for each row.
            let (values, entries) = unsafe {
                (self.values.get_unchecked(run.values as usize).0, x.add(run.first as usize).cast::<Slice<T>>().read())
            };
            sums = simd.load(values) * simd.load(entries) + sums;
        }
        for gather in self.gathers {
            simd.prefetch(std::ptr::from_ref(gather).wrapping_add(PREFETCHED_COLUMNS));
            // SAFETY: as above; the builder checks that each place is a row of the matrix.
            let entries = lanes(|lane| unsafe { *x.add(gather.places[lane] as usize) });
            sums = simd.load(gather.values) * simd.load(entries) + sums;
        }
        sums
    }
}

/// It is inlined, since a call would push the sweep's sums out of their registers.
#[inline(always)]
fn solve_row_by_row<T: Real, const IS_LOWER: bool>(gathers: &[Gather<T>], slice: usize, x: &mut [Slice<T>]) {
    let x = x.as_flattened_mut();
    for lane in (0..LANES).map(|turn| in_turn::<IS_LOWER>(turn, LANES)) {
        let mut sum = x[slice * LANES + lane];
        for gather in gathers {
            sum += gather.values[lane] * x[gather.places[lane] as usize];
        }
        x[slice * LANES + lane] = sum.flushed();
    }
}
