//! Adding a child's block to its parent's front. Its columns come in runs, which vector instructions add.

use super::number::Number;
use super::symbolic::Shape;
use crate::operator::vectorized;

/// Additions above which a block is added on several threads.
const SHARED_ADDITIONS: usize = 1 << 17;
/// The rows that take each run in turn. They stay in the cache, and a run's length is foreseen after the first.
const ROWS_TOGETHER: usize = 8;

/// Consecutive columns of the child that are consecutive in the front too.
#[derive(Clone, Copy)]
struct Run {
    in_child: usize,
    in_front: usize,
    length: usize,
}

/// Where a child's rows and columns are in the front.
#[derive(Default)]
pub(super) struct Scatter {
    rows: Vec<u32>,
    runs: Vec<Run>,
}

/// A row-major part of a front, and the row and the column of the front at which it starts.
struct Part<'a, T> {
    sums: &'a mut [T],
    width: usize,
    start: (usize, usize),
}

impl Scatter {
    /// Takes the ascending places of a child's rows and columns, in a front of so many `pivots`.
    pub(super) fn aim(&mut self, rows: impl Iterator<Item = u32>, columns: impl Iterator<Item = u32>, pivots: usize) {
        self.rows.clear();
        self.rows.extend(rows);
        self.runs.clear();
        for (in_child, in_front) in columns.map(|column| column as usize).enumerate() {
            match self.runs.last_mut() {
                Some(run) if run.in_front + run.length == in_front && in_front != pivots => run.length += 1,
                _ => self.runs.push(Run { in_child, in_front, length: 1 }),
            }
        }
    }

    /// Adds the child's `block` to the pivots' rows, the later rows' rates into the pivots, and their other rates.
    pub(super) fn add<T: Number>(&self, block: &[T], shape: Shape, [panel, inflows, onward]: [&mut [T]; 3]) {
        let Shape { pivots, targets, .. } = shape;
        let (pivot_rows, later_rows) = self.rows.split_at(self.rows.partition_point(|&row| (row as usize) < pivots));
        let (pivot_runs, later_runs) = self.runs.split_at(self.runs.partition_point(|run| run.in_front < pivots));
        let width = self.runs.last().map_or(0, |run| run.in_child + run.length);
        let (upper, lower) = block.split_at(pivot_rows.len() * width);
        Part { sums: panel, width: pivots + targets, start: (0, 0) }.add(pivot_rows, &self.runs, upper, width);
        Part { sums: inflows, width: pivots, start: (pivots, 0) }.add(later_rows, pivot_runs, lower, width);
        Part { sums: onward, width: targets, start: (pivots, pivots) }.add(later_rows, later_runs, lower, width);
    }
}

impl<T: Number> Part<'_, T> {
    /// `block` has one row of this `width` for each of `rows`.
    fn add(self, rows: &[u32], runs: &[Run], block: &[T], width: usize) {
        let Self { sums, width: own_width, start } = self;
        if block.len() >= SHARED_ADDITIONS && rows.len() > 1 {
            let (rows, block) = (rows.split_at(rows.len() / 2), block.split_at(rows.len() / 2 * width));
            let middle = rows.1[0] as usize;
            let sums = sums.split_at_mut((middle - start.0) * own_width);
            rayon::join(
                || Part { sums: sums.0, width: own_width, start }.add(rows.0, runs, block.0, width),
                || Part { sums: sums.1, width: own_width, start: (middle, start.1) }.add(rows.1, runs, block.1, width),
            );
            return;
        }
        vectorized(
            #[inline(always)]
            |_| {
                for (first, rows) in (0..).step_by(ROWS_TOGETHER).zip(rows.chunks(ROWS_TOGETHER)) {
                    for run in runs {
                        for (own, &row) in (first..).zip(rows) {
                            let at = (row as usize - start.0) * own_width + run.in_front - start.1;
                            add_run(&mut sums[at..][..run.length], &block[own * width + run.in_child..][..run.length]);
                        }
                    }
                }
            },
        );
    }
}

/// Most runs are too short for the loop that the compiler would make.
#[inline(always)]
fn add_run<T: Number>(sums: &mut [T], terms: &[T]) {
    let ((fours, rest), (term_fours, term_rest)) = (sums.as_chunks_mut::<4>(), terms.as_chunks::<4>());
    for (sums, &terms) in fours.iter_mut().zip(term_fours) {
        let mut four = *sums;
        (0..4).for_each(|lane| four[lane] += terms[lane]);
        *sums = four;
    }
    rest.iter_mut().zip(term_rest).for_each(|(sum, &term)| *sum += term);
}
