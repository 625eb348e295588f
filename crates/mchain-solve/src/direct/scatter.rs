//! Adding a child's block to its parent's front. Its columns come in segments, which vector instructions add.

use mchain_core::parallel;

use super::number::Number;
use super::symbolic::{Plan, Shape};
use crate::operator::vectorized;

/// Additions above which a block is added on several threads.
const SHARED_ADDITIONS: usize = 1 << 17;
/// Each segment is added to so many rows before the next is, which lets the processor predict the loop's length.
const ROWS_TOGETHER: usize = 8;

/// Consecutive columns of the child that are consecutive in the front too.
#[derive(Clone, Copy)]
struct Segment {
    in_child: usize,
    in_front: usize,
    length: usize,
}

/// Where a child's rows and columns are in the front.
#[derive(Default)]
pub(super) struct Scatter {
    rows: Vec<u32>,
    segments: Vec<Segment>,
}

/// A row-major part of a front, and the row and the column of the front at which it starts.
struct Window<'a, T> {
    sums: &'a mut [T],
    width: usize,
    start: (usize, usize),
}

impl Scatter {
    /// Finds the rows and columns of `child`, given each position's row and column in a front of so many `pivots`.
    pub(super) fn locate(&mut self, plan: &Plan, child: usize, places: &[(u32, u32)], pivots: usize) {
        self.rows.clear();
        self.rows.extend(plan.sources.of(child).iter().map(|&source| places[source as usize].0));
        self.segments.clear();
        let columns = plan.targets.of(child).iter().map(|&target| places[target as usize].1 as usize);
        for (in_child, in_front) in columns.enumerate() {
            match self.segments.last_mut() {
                Some(segment) if segment.in_front + segment.length == in_front && in_front != pivots => {
                    segment.length += 1
                }
                _ => self.segments.push(Segment { in_child, in_front, length: 1 }),
            }
        }
    }

    /// Adds the child's `block` to the pivots' rows, and to the later rows' rates into the pivots.
    pub(super) fn add_to_panels<T: Number>(&self, block: &[T], shape: Shape, panel: &mut [T], inflows: &mut [T]) {
        let Shape { pivots, targets, .. } = shape;
        let (rows, segments, width) = self.first_later(pivots);
        let (upper, lower) = block.split_at(rows * width);
        Window { sums: panel, width: pivots + targets, start: (0, 0) }.add(
            &self.rows[..rows],
            &self.segments,
            upper,
            width,
        );
        let inflows = Window { sums: inflows, width: pivots, start: (pivots, 0) };
        inflows.add(&self.rows[rows..], &self.segments[..segments], lower, width);
    }

    /// Adds the rest of it to the rates among the later states.
    pub(super) fn add_onward<T: Number>(&self, block: &[T], shape: Shape, onward: &mut [T]) {
        let Shape { pivots, targets, .. } = shape;
        let (rows, segments, width) = self.first_later(pivots);
        let onward = Window { sums: onward, width: targets, start: (pivots, pivots) };
        onward.add(&self.rows[rows..], &self.segments[segments..], &block[rows * width..], width);
    }

    /// The child's first row and first segment that lie past the pivots, and its width.
    fn first_later(&self, pivots: usize) -> (usize, usize, usize) {
        (
            self.rows.partition_point(|&row| (row as usize) < pivots),
            self.segments.partition_point(|segment| segment.in_front < pivots),
            self.segments.last().map_or(0, |segment| segment.in_child + segment.length),
        )
    }
}

impl<T: Number> Window<'_, T> {
    /// `block` has one row of this `width` for each of `rows`.
    fn add(self, rows: &[u32], segments: &[Segment], block: &[T], width: usize) {
        let Self { sums, width: own_width, start } = self;
        if block.len() >= SHARED_ADDITIONS && rows.len() > 1 {
            let (rows, block) = (rows.split_at(rows.len() / 2), block.split_at(rows.len() / 2 * width));
            let middle = rows.1[0] as usize;
            let sums = sums.split_at_mut((middle - start.0) * own_width);
            parallel::join(
                || Window { sums: sums.0, width: own_width, start }.add(rows.0, segments, block.0, width),
                || {
                    Window { sums: sums.1, width: own_width, start: (middle, start.1) }
                        .add(rows.1, segments, block.1, width)
                },
            );
            return;
        }
        vectorized(
            #[inline(always)]
            |_| {
                for (first, rows) in (0..).step_by(ROWS_TOGETHER).zip(rows.chunks(ROWS_TOGETHER)) {
                    for segment in segments {
                        for (own, &row) in (first..).zip(rows) {
                            let at = (row as usize - start.0) * own_width + segment.in_front - start.1;
                            add_segment(
                                &mut sums[at..][..segment.length],
                                &block[own * width + segment.in_child..][..segment.length],
                            );
                        }
                    }
                }
            },
        );
    }
}

/// Most segments are too short for the loop that the compiler would make.
#[inline(always)]
fn add_segment<T: Number>(sums: &mut [T], terms: &[T]) {
    let ((fours, rest), (term_fours, term_rest)) = (sums.as_chunks_mut::<4>(), terms.as_chunks::<4>());
    for (sums, &terms) in fours.iter_mut().zip(term_fours) {
        let mut four = *sums;
        (0..4).for_each(|lane| four[lane] += terms[lane]);
        *sums = four;
    }
    rest.iter_mut().zip(term_rest).for_each(|(sum, &term)| *sum += term);
}
