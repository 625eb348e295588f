//! Adding a child's block to its parent's front. Its columns come in runs, which vector instructions add.

use mchain_core::parallel;

use super::number::Number;
use super::symbolic::{Plan, Shape};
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
    /// Finds those of `child`, given each position's row and column in a front of so many `pivots`.
    pub(super) fn aim(&mut self, plan: &Plan, child: usize, places: &[(u32, u32)], pivots: usize) {
        self.rows.clear();
        self.rows.extend(plan.sources.of(child).iter().map(|&source| places[source as usize].0));
        self.runs.clear();
        let columns = plan.targets.of(child).iter().map(|&target| places[target as usize].1 as usize);
        for (in_child, in_front) in columns.enumerate() {
            match self.runs.last_mut() {
                Some(run) if run.in_front + run.length == in_front && in_front != pivots => run.length += 1,
                _ => self.runs.push(Run { in_child, in_front, length: 1 }),
            }
        }
    }

    /// Adds the child's `block` to the pivots' rows, and to the later rows' rates into the pivots.
    pub(super) fn add_to_panels<T: Number>(&self, block: &[T], shape: Shape, panel: &mut [T], inflows: &mut [T]) {
        let Shape { pivots, targets, .. } = shape;
        let (rows, runs, width) = self.first_later(pivots);
        let (upper, lower) = block.split_at(rows * width);
        Part { sums: panel, width: pivots + targets, start: (0, 0) }.add(&self.rows[..rows], &self.runs, upper, width);
        let inflows = Part { sums: inflows, width: pivots, start: (pivots, 0) };
        inflows.add(&self.rows[rows..], &self.runs[..runs], lower, width);
    }

    /// Adds the rest of it to the rates among the later states.
    pub(super) fn add_onward<T: Number>(&self, block: &[T], shape: Shape, onward: &mut [T]) {
        let Shape { pivots, targets, .. } = shape;
        let (rows, runs, width) = self.first_later(pivots);
        let onward = Part { sums: onward, width: targets, start: (pivots, pivots) };
        onward.add(&self.rows[rows..], &self.runs[runs..], &block[rows * width..], width);
    }

    /// The child's first row and first run that lie past the pivots, and its width.
    fn first_later(&self, pivots: usize) -> (usize, usize, usize) {
        (
            self.rows.partition_point(|&row| (row as usize) < pivots),
            self.runs.partition_point(|run| run.in_front < pivots),
            self.runs.last().map_or(0, |run| run.in_child + run.length),
        )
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
            parallel::join(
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
