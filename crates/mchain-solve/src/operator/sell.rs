//! One subdomain's rows of a matrix in sliced ELLPACK (SELL) form, and the two kernels on them.
//!
//! Rows come in chunks of [`LANES`]. A chunk is a list of columns, each with one entry for every row, so a kernel only
//! gathers and needs no branch for short rows.
//!
//! Kreutzer, Hager, Wellein, Fehske and Bishop, SIAM Journal on Scientific Computing 36 (2014).
// A check of each index would cost more than the load does, so only debug builds have them.
#![allow(unsafe_code)]

mod builder;

use std::marker::PhantomData;

use super::real::Real;
use super::simd::{Chunk, LANES, Lanes, Simd, lanes};
pub(super) use builder::Builder;

/// How far ahead of a sweep its columns are fetched. The processor's own guess ends with each page.
const PREFETCHED_COLUMNS: usize = 96;
/// The same for the chunks of its vectors.
const PREFETCHED_CHUNKS: isize = 96;

/// A column that reads consecutive entries of the vector, in one load. Models repeat themselves, so values are shared.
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
    contiguous: u32,
    /// With [`SERIAL`].
    gathers: u32,
}

/// Marks a chunk in which one row reads another, so that they must be solved one by one. It has only gathers.
const SERIAL: u32 = 1 << 31;

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Aligned<T>(Chunk<T>);

/// The rows, with the signs turned so that no entry is negative. Kernels take them from the first if they `ASCEND`.
///
/// Even its absent entries read only subdomains that it has an entry in.
pub(crate) struct Sell<T, const ASCEND: bool> {
    /// Where its rows start in a whole vector, and how many chunks that has.
    first_chunk: usize,
    whole_chunks: usize,
    widths: Vec<Widths>,
    /// Columns are stored in the order in which the kernels take them.
    contiguous: Vec<Contiguous>,
    gathers: Vec<Gather<T>>,
    values: Vec<Aligned<T>>,
}

/// A borrowed [`Sell`]. It holds copies, which the compiler need not read again after every store.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a, T, const ASCEND: bool> {
    first_chunk: usize,
    whole_chunks: usize,
    widths: &'a [Widths],
    contiguous: &'a [Contiguous],
    gathers: &'a [Gather<T>],
    values: &'a [Aligned<T>],
}

impl<T: Real, const ASCEND: bool> Sell<T, ASCEND> {
    #[inline(always)]
    pub(crate) fn rows(&self) -> Rows<'_, T, ASCEND> {
        let Self { first_chunk, whole_chunks, widths, contiguous, gathers, values } = self;
        Rows { first_chunk: *first_chunk, whole_chunks: *whole_chunks, widths, contiguous, gathers, values }
    }

    pub(super) fn bytes(&self) -> usize {
        let columns = size_of_val(&self.contiguous[..]) + size_of_val(&self.gathers[..]);
        size_of_val(&self.widths[..]) + columns + size_of_val(&self.values[..])
    }
}

/// The index that is taken at a `step`, out of `count`.
#[inline(always)]
fn at_step<const ASCEND: bool>(step: usize, count: usize) -> usize {
    if ASCEND { step } else { count - 1 - step }
}

impl<T: Real, const ASCEND: bool> Rows<'_, T, ASCEND> {
    #[inline(always)]
    pub(crate) fn first_chunk(self) -> usize {
        self.first_chunk
    }

    /// These rows' share of a `whole` vector. The kernels count chunks from its first, and need no check of an index.
    #[inline(always)]
    pub(crate) fn of<U>(self, whole: &[U]) -> &[U] {
        &whole[self.first_chunk..][..self.widths.len()]
    }

    /// The same `share`, with a length that the compiler knows to be these rows'.
    #[inline(always)]
    pub(crate) fn fit<U>(self, share: &mut [U]) -> &mut [U] {
        &mut share[..self.widths.len()]
    }

    /// Asks for the chunk of each share that the sweep will come to a while after chunk `at`.
    #[inline(always)]
    pub(crate) fn prefetch(self, simd: Simd, shares: &[*const Chunk<T>], at: usize) {
        let ahead = if ASCEND { PREFETCHED_CHUNKS } else { -PREFETCHED_CHUNKS };
        for share in shares {
            simd.prefetch(share.wrapping_add(at).wrapping_offset(ahead));
        }
    }

    /// Calls `product(c, y)` with each chunk c of y = Tx, for these rows T and a whole vector x.
    #[inline(always)]
    pub(crate) fn multiply(mut self, simd: Simd, x: &[Chunk<T>], mut product: impl FnMut(usize, Lanes<T>)) {
        assert_eq!(x.len(), self.whole_chunks);
        let (x, widths) = (x.as_flattened().as_ptr(), self.widths);
        for step in 0..widths.len() {
            let at = at_step::<ASCEND>(step, widths.len());
            // SAFETY: x is borrowed whole, and each chunk's columns are taken once, in order.
            let sums = unsafe {
                let sums = self.add_contiguous(simd, widths[at].contiguous, x, simd.splat(T::default()));
                self.add_gathers(simd, widths[at].gathers & !SERIAL, x, sums)
            };
            product(at, sums);
        }
    }

    /// Adds to `sums` the products of x with the next `count` contiguous columns.
    ///
    /// # Safety
    /// There must be so many left. `x` must be a whole vector, and nobody may be writing what these rows read of it.
    #[inline(always)]
    unsafe fn add_contiguous(&mut self, simd: Simd, mut count: u32, x: *const T, mut sums: Lanes<T>) -> Lanes<T> {
        debug_assert!(count as usize <= self.contiguous.len());
        while count > 0 {
            // SAFETY: the builder stores only values that are in its table, and only columns within the vector.
            let (values, entries) = unsafe {
                let Contiguous { first, values } = *self.contiguous.get_unchecked(0);
                debug_assert!(
                    (values as usize) < self.values.len() && first as usize <= (self.whole_chunks - 1) * LANES
                );
                self.contiguous = self.contiguous.get_unchecked(1..);
                (self.values.get_unchecked(values as usize), x.add(first as usize).cast::<Chunk<T>>().read())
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

    /// The same for gathers, under the same conditions.
    #[inline(always)]
    unsafe fn add_gathers(&mut self, simd: Simd, count: u32, x: *const T, mut sums: Lanes<T>) -> Lanes<T> {
        // SAFETY: there are so many left.
        for gather in unsafe { self.next_gathers(count) } {
            simd.prefetch(std::ptr::from_ref(gather).wrapping_add(PREFETCHED_COLUMNS));
            // SAFETY: the builder has checked that each place is within the vector.
            let entries = lanes(|lane| unsafe { *x.add(gather.places[lane] as usize) });
            sums = simd.load(gather.values).mul_add(simd.load(entries), sums);
        }
        sums
    }
}

impl<'a, T, const ASCEND: bool> Rows<'a, T, ASCEND> {
    /// # Safety
    /// There must be `count` gathers left.
    #[inline(always)]
    unsafe fn next_gathers(&mut self, count: u32) -> &'a [Gather<T>] {
        let is_within =
            |gather: &Gather<T>| gather.places.iter().all(|&place| place as usize / LANES < self.whole_chunks);
        debug_assert!(self.gathers[..count as usize].iter().all(is_within));
        // SAFETY: the caller has promised it.
        let (next, rest) = unsafe { self.gathers.split_at_unchecked(count as usize) };
        self.gathers = rest;
        next
    }
}

/// A whole vector that several subdomains solve for at once. Each writes its own share, and reads finished ones.
pub(super) struct Unknowns<'a, T> {
    chunks: *mut [Chunk<T>],
    borrow: PhantomData<&'a mut [Chunk<T>]>,
}

// SAFETY: the vector is reached only through `Unknowns::substitution`, whose callers keep the threads apart.
unsafe impl<T: Real> Sync for Unknowns<'_, T> {}

impl<'a, T: Real> Unknowns<'a, T> {
    pub(super) fn new(chunks: &'a mut [Chunk<T>]) -> Self {
        Self { chunks, borrow: PhantomData }
    }

    /// # Safety
    /// While the result lives, nobody else may use the share of these `rows`, or write a share that they have an entry in.
    #[inline(always)]
    pub(super) unsafe fn substitution<'s, const ASCEND: bool>(
        &'s self,
        rows: Rows<'s, T, ASCEND>,
    ) -> Substitution<'s, T, ASCEND> {
        assert_eq!(self.chunks.len(), rows.whole_chunks);
        Substitution { rows, x: self.chunks.cast() }
    }
}

/// One subdomain's step of x ← (I − T)⁻¹b, for a triangle T, once the subdomains that it reads have taken theirs.
pub(crate) struct Substitution<'a, T, const ASCEND: bool> {
    rows: Rows<'a, T, ASCEND>,
    x: *mut Chunk<T>,
}

impl<'a, T: Real, const ASCEND: bool> Substitution<'a, T, ASCEND> {
    #[inline(always)]
    pub(crate) fn rows(&self) -> Rows<'a, T, ASCEND> {
        self.rows
    }

    /// `known(c, old)` gives chunk c of b from what x held there, and `solved(c, old, new)` sees the result.
    #[inline(always)]
    pub(crate) fn solve(
        self,
        simd: Simd,
        mut known: impl FnMut(usize, Lanes<T>) -> Lanes<T>,
        mut solved: impl FnMut(usize, Lanes<T>, Lanes<T>),
    ) {
        let (mut rows, widths) = (self.rows, self.rows.widths);
        let (x, share) = (self.x.cast::<T>(), self.x.wrapping_add(rows.first_chunk));
        for step in 0..widths.len() {
            let at = at_step::<ASCEND>(step, widths.len());
            let Widths { contiguous, gathers } = widths[at];
            rows.prefetch(simd, &[share.cast_const()], at);
            // SAFETY: the share is within the vector and is this subdomain's alone, and the others that it reads are
            // finished, as `Unknowns::substitution` was promised. Each chunk's columns are taken once, in order.
            let (old, new) = unsafe {
                let own = share.add(at);
                let old = simd.load(*own);
                let mut new = rows.add_contiguous(simd, contiguous, x, known(at, old));
                if (1..SERIAL).contains(&gathers) {
                    new = rows.add_gathers(simd, gathers, x, new);
                } else if gathers != 0 {
                    std::hint::cold_path();
                    *own = new.get();
                    solve_row_by_row::<T, ASCEND>(rows.next_gathers(gathers & !SERIAL), own.cast(), x);
                    new = simd.load(*own);
                }
                *own = new.flushed().get();
                (old, new.flushed())
            };
            solved(at, old, new);
        }
    }
}

/// Solves the `chunk` of x that has these `gathers`. It is inlined, since a call would spill the sweep's registers.
///
/// # Safety
/// Nobody else may use the chunk, or write the places of x that the gathers read.
#[inline(always)]
unsafe fn solve_row_by_row<T: Real, const ASCEND: bool>(gathers: &[Gather<T>], chunk: *mut T, x: *const T) {
    for lane in (0..LANES).map(|step| at_step::<ASCEND>(step, LANES)) {
        // SAFETY: the caller has promised it, and the builder has checked that each place is within the vector.
        unsafe {
            let mut sum = *chunk.add(lane);
            for gather in gathers {
                sum += gather.values[lane] * *x.add(gather.places[lane] as usize);
            }
            *chunk.add(lane) = sum.flushed();
        }
    }
}
