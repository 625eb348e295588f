//! A strictly triangular matrix in sliced ELLPACK form, and its two kernels.
//!
//! Rows come in slices of [`LANES`]. A slice is a list of columns, each with one entry for every row, so a kernel
//! only gathers and needs no branch for short rows. Models repeat themselves, so equal columns are stored once.

mod builder;

use super::real::{LANES, Real, Slice, lanes};
pub(super) use builder::Builder;

/// A column that reads consecutive entries of the vector, in one load.
#[derive(Clone, Copy)]
struct Run {
    first: u32,
    values: u32,
}

/// A column that reads the entries at some offsets from `first`.
#[derive(Clone, Copy)]
struct Gather {
    first: u32,
    offsets: u32,
    values: u32,
}

/// How many columns of each kind a slice has.
#[derive(Clone, Copy)]
struct Widths {
    runs: u32,
    /// With [`SERIAL`].
    gathers: u32,
}

/// Marks a slice in which one row reads another, so that they must be solved one by one. It has no runs.
const SERIAL: u32 = 1 << 31;

#[derive(Clone, Copy, PartialEq)]
#[repr(align(32))]
struct Aligned<T>(Slice<T>);

/// The L part of a block of the matrix, or else its U part, with the signs turned so that no entry is negative.
pub(crate) struct Triangle<T, const IS_LOWER: bool> {
    widths: Vec<Widths>,
    runs: Vec<Run>,
    gathers: Vec<Gather>,
    offsets: Vec<Aligned<i32>>,
    values: Vec<Aligned<T>>,
}

/// The columns of one slice.
#[derive(Clone, Copy)]
struct Columns<'a, T> {
    runs: &'a [Run],
    gathers: &'a [Gather],
    offsets: &'a [Aligned<i32>],
    values: &'a [Aligned<T>],
}

impl<T: Real, const IS_LOWER: bool> Triangle<T, IS_LOWER> {
    /// x ← (I − T)⁻¹b. `known(s, old)` gives slice s of b from what x held there, and `solved(s, new)` sees each result.
    #[inline(always)]
    pub(crate) fn solve(
        &self,
        x: &mut [Slice<T>],
        known: impl Fn(usize, Slice<T>) -> Slice<T>,
        mut solved: impl FnMut(usize, Slice<T>),
    ) {
        let (widths, mut rest) = (self.widths_for(x), self.columns());
        for turn in 0..x.len() {
            let slice = if IS_LOWER { turn } else { x.len() - 1 - turn };
            let (columns, sums) = (rest.take::<IS_LOWER>(widths[slice]), known(slice, x[slice]));
            let sums = if widths[slice].gathers & SERIAL == 0 {
                let sums = columns.add_products(x, sums);
                lanes(|lane| sums[lane].flushed())
            } else {
                x[slice] = sums;
                solve_row_by_row::<T, IS_LOWER>(columns.gathers, columns.offsets, columns.values, slice, x);
                x[slice]
            };
            x[slice] = sums;
            solved(slice, sums);
        }
    }

    /// Calls `product(s, y)` with each slice s of y = Tx.
    #[inline(always)]
    pub(crate) fn multiply(&self, x: &[Slice<T>], mut product: impl FnMut(usize, Slice<T>)) {
        let mut rest = self.columns();
        for (slice, &widths) in self.widths_for(x).iter().enumerate() {
            product(slice, rest.take::<true>(widths).add_products(x, Slice::default()));
        }
    }

    /// Checks the length of `x`, on which the kernels' safety rests.
    #[inline(always)]
    fn widths_for(&self, x: &[Slice<T>]) -> &[Widths] {
        assert_eq!(x.len(), self.widths.len());
        &self.widths
    }

    #[inline(always)]
    fn columns(&self) -> Columns<'_, T> {
        Columns { runs: &self.runs, gathers: &self.gathers, offsets: &self.offsets, values: &self.values }
    }

    pub(super) fn bytes(&self) -> usize {
        let lists = size_of_val(&self.widths[..]) + size_of_val(&self.runs[..]) + size_of_val(&self.gathers[..]);
        lists + size_of_val(&self.offsets[..]) + size_of_val(&self.values[..])
    }
}

impl<T: Real> Columns<'_, T> {
    /// Splits off the first slice's columns, or else the last's.
    #[inline(always)]
    fn take<const FIRST: bool>(&mut self, widths: Widths) -> Self {
        let (runs, gathers) = (widths.runs as usize, (widths.gathers & !SERIAL) as usize);
        let mut taken = *self;
        if FIRST {
            (taken.runs, self.runs) = self.runs.split_at(runs);
            (taken.gathers, self.gathers) = self.gathers.split_at(gathers);
        } else {
            (self.runs, taken.runs) = self.runs.split_at(self.runs.len() - runs);
            (self.gathers, taken.gathers) = self.gathers.split_at(self.gathers.len() - gathers);
        }
        taken
    }

    /// Adds one slice of Tx to `sums`.
    // Unchecked, since the checks cost more than the loads do.
    #[allow(unsafe_code)]
    #[inline(always)]
    fn add_products(self, x: &[Slice<T>], mut sums: Slice<T>) -> Slice<T> {
        let x = x.as_flattened().as_ptr();
        for run in self.runs {
            // SAFETY: the builder stores only places that it has filled in its tables, and only runs that lie within
            // the matrix. `widths_for` has checked that `x` has an entry for each row.
            let (values, entries) = unsafe {
                (self.values.get_unchecked(run.values as usize).0, x.add(run.first as usize).cast::<Slice<T>>().read())
            };
            sums = lanes(|lane| sums[lane] + values[lane] * entries[lane]);
        }
        for gather in self.gathers {
            // SAFETY: as above; the builder checks that `first`, and each offset from it, is a row of the matrix.
            let (values, entries) = unsafe {
                let (first, offsets) =
                    (x.add(gather.first as usize), self.offsets.get_unchecked(gather.offsets as usize));
                (
                    self.values.get_unchecked(gather.values as usize).0,
                    lanes(|lane| *first.offset(offsets.0[lane] as isize)),
                )
            };
            sums = lanes(|lane| sums[lane] + values[lane] * entries[lane]);
        }
        sums
    }
}

#[inline(never)]
fn solve_row_by_row<T: Real, const IS_LOWER: bool>(
    gathers: &[Gather],
    offsets: &[Aligned<i32>],
    values: &[Aligned<T>],
    slice: usize,
    x: &mut [Slice<T>],
) {
    let x = x.as_flattened_mut();
    for lane in (0..LANES).map(|turn| if IS_LOWER { turn } else { LANES - 1 - turn }) {
        let mut sum = x[slice * LANES + lane];
        for gather in gathers {
            let column = gather.first.wrapping_add_signed(offsets[gather.offsets as usize].0[lane]);
            sum += values[gather.values as usize].0[lane] * x[column as usize];
        }
        x[slice * LANES + lane] = sum.flushed();
    }
}
