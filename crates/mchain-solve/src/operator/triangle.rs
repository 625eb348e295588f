//! A strictly triangular matrix in sliced ELLPACK form, and its two kernels.
//!
//! Rows come in slices of [`LANES`]. A slice is a list of columns, each with one entry for every row, so a kernel
//! only gathers and needs no branch for short rows. Models repeat their rates, so equal columns are stored once.

use super::real::{LANES, Real, Slice, lanes};

/// One entry for each row of a slice. Offsets count from the slice's first row, and an absent entry is all zeros.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C, align(64))]
struct Column<T> {
    offsets: Slice<i32>,
    values: Slice<T>,
}

/// Marks the id of a column whose entries are consecutive, so that they need no gathering.
const CONSECUTIVE: u32 = 1 << 31;

/// The L part of a block of the matrix, or else its U part, with the signs turned so that no entry is negative.
///
/// Slices are stored in the order in which they are solved: upwards for L, and downwards for U.
pub(crate) struct Triangle<T, const IS_LOWER: bool> {
    /// Where each slice's list starts in `ids`.
    starts: Vec<usize>,
    ids: Vec<u32>,
    columns: Vec<Column<T>>,
    /// Whether a row of the slice reads another, so that they must be solved one by one.
    is_serial: Vec<bool>,
}

impl<T: Real, const IS_LOWER: bool> Triangle<T, IS_LOWER> {
    /// An empty matrix of so many slices, with room for `width(s)` entries in each row of slice s.
    pub(super) fn with_widths(slices: usize, width: impl Fn(usize) -> usize) -> Self {
        let mut triangle =
            Self { starts: vec![0; slices + 1], ids: Vec::new(), columns: Vec::new(), is_serial: vec![false; slices] };
        for turn in 0..slices {
            triangle.starts[turn + 1] = triangle.starts[turn] + width(triangle.turn_of(turn));
        }
        assert!(triangle.starts[slices] < CONSECUTIVE as usize, "a block has under 2³⁴ transitions");
        triangle.columns = mchain_core::memory::filled(Column::default(), triangle.starts[slices]);
        triangle
    }

    /// When a slice is solved. It is its own inverse.
    #[inline(always)]
    fn turn_of(&self, slice: usize) -> usize {
        if IS_LOWER { slice } else { self.is_serial.len() - 1 - slice }
    }

    /// Sets the entry number `rank` of `row`.
    #[inline(always)]
    pub(super) fn set(&mut self, row: usize, rank: usize, column: usize, value: T) {
        let (slice, lane) = (row / LANES, row % LANES);
        let turn = self.turn_of(slice);
        let place = self.starts[turn] + rank;
        assert!(column / LANES < self.is_serial.len() && place < self.starts[turn + 1]);
        let entries = &mut self.columns[place];
        (entries.offsets[lane], entries.values[lane]) = (column as i32 - (slice * LANES) as i32, value);
        if column / LANES == slice {
            self.is_serial[turn] = true;
        }
    }

    /// Ends the filling, and drops each column that equals one seen lately.
    pub(super) fn share_columns(&mut self) {
        // So few are remembered that those which are shared stay in the cache.
        const TABLE_BITS: u32 = 12;
        let (mut recent, mut kept) = (vec![0_u32; 1 << TABLE_BITS], 0);
        let (fast, share) = (crate::tuning::knob("FAST", 1.0) > 0.0, crate::tuning::knob("SHARE", 1.0) > 0.0);
        self.ids.reserve_exact(self.columns.len());
        for index in 0..self.columns.len() {
            let column = self.columns[index];
            let word = |lane: usize| {
                (column.values[lane].bits() ^ (column.offsets[lane] as u64) << 32).rotate_left(7 * lane as u32)
            };
            let hash = (0..LANES).map(word).fold(0, u64::wrapping_add).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            let seen = &mut recent[(hash >> (64 - TABLE_BITS)) as usize];
            if kept == 0 || !share || self.columns[*seen as usize] != column {
                (self.columns[kept as usize], *seen) = (column, kept);
                kept += 1;
            }
            let is_consecutive = column.offsets == lanes(|lane| column.offsets[0].wrapping_add(lane as i32));
            self.ids.push(*seen | if is_consecutive && fast { CONSECUTIVE } else { 0 });
        }
        self.columns.truncate(kept as usize);
        // Shrinking copies an over-aligned array, so it is done only where it frees much.
        if 2 * self.columns.len() < self.ids.len() {
            self.columns.shrink_to_fit();
        }
    }

    /// x ← (I − T)⁻¹b. `known(s, old)` gives slice s of b from what x held there, and `solved(s, new)` sees each result.
    #[inline(always)]
    pub(crate) fn solve(
        &self,
        x: &mut [Slice<T>],
        known: impl Fn(usize, Slice<T>) -> Slice<T>,
        mut solved: impl FnMut(usize, Slice<T>),
    ) {
        assert_eq!(x.len(), self.is_serial.len());
        let columns = &self.columns[..];
        for (turn, (ends, &is_serial)) in self.starts.windows(2).zip(&self.is_serial).enumerate() {
            let (slice, ids) = (if IS_LOWER { turn } else { x.len() - 1 - turn }, &self.ids[ends[0]..ends[1]]);
            let mut sums = known(slice, x[slice]);
            if is_serial {
                x[slice] = sums;
                self.solve_row_by_row(slice, ids, x);
                sums = x[slice];
            } else {
                let gathered = Self::gather(columns, ids, slice, x, sums);
                sums = lanes(|lane| gathered[lane].flushed());
                x[slice] = sums;
            }
            solved(slice, sums);
        }
    }

    /// Calls `product(s, y)` with each slice s of y = Tx.
    #[inline(always)]
    pub(crate) fn multiply(&self, x: &[Slice<T>], mut product: impl FnMut(usize, Slice<T>)) {
        assert_eq!(x.len(), self.is_serial.len());
        let columns = &self.columns[..];
        for (turn, ends) in self.starts.windows(2).enumerate() {
            let slice = if IS_LOWER { turn } else { x.len() - 1 - turn };
            product(slice, Self::gather(columns, &self.ids[ends[0]..ends[1]], slice, x, Slice::default()));
        }
    }

    /// Adds one slice of Tx to `sums`. `ids` are that slice's, and the callers have checked the length of `x`.
    // Unchecked, since the checks cost more than the loads do.
    #[allow(unsafe_code)]
    #[inline(always)]
    fn gather(columns: &[Column<T>], ids: &[u32], slice: usize, x: &[Slice<T>], mut sums: Slice<T>) -> Slice<T> {
        let origin = x.as_flattened().as_ptr().wrapping_add(slice * LANES);
        for &id in ids {
            let Column { offsets, values } = &columns[(id & !CONSECUTIVE) as usize];
            // SAFETY: each offset is 0 or was stored by `set`, which checks that it leads from this slice to a row
            // of the matrix, and `x` has an entry for every row. Consecutive offsets name the entries of one array.
            let entries = unsafe {
                if id & CONSECUTIVE == 0 {
                    lanes(
                        #[inline(always)]
                        |lane| *origin.offset(offsets[lane] as isize),
                    )
                } else {
                    origin.offset(offsets[0] as isize).cast::<Slice<T>>().read()
                }
            };
            sums = lanes(|lane| sums[lane] + values[lane] * entries[lane]);
        }
        sums
    }

    #[inline(never)]
    fn solve_row_by_row(&self, slice: usize, ids: &[u32], x: &mut [Slice<T>]) {
        let (x, first) = (x.as_flattened_mut(), slice * LANES);
        for lane in (0..LANES).map(|turn| if IS_LOWER { turn } else { LANES - 1 - turn }) {
            let mut sum = x[first + lane];
            for &id in ids {
                let Column { offsets, values } = &self.columns[(id & !CONSECUTIVE) as usize];
                sum += values[lane] * x[first.wrapping_add_signed(offsets[lane] as isize)];
            }
            x[first + lane] = sum.flushed();
        }
    }

    pub(super) fn stats(&self) -> [usize; 4] {
        [
            self.ids.len(),
            self.columns.len(),
            self.ids.iter().filter(|&&id| id & CONSECUTIVE != 0).count(),
            self.is_serial.iter().filter(|&&s| s).count(),
        ]
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.columns[..]) + 4 * self.ids.len() + 9 * self.starts.len()
    }
}
