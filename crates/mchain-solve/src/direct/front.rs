//! One front: gathering its rates, and eliminating its pivots.

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use mchain_core::memory;

use super::dense;
use super::number::Number;
use super::symbolic::{Plan, Shape};

/// Additions above which a child's block is added on several threads.
const SHARED_ADDITIONS: usize = 1 << 17;

/// Blocks shorter than this come quickly from the allocator.
const LEAST_SPARE: usize = 1 << 13;
const MOST_SPARES: usize = 16;

/// What one thread reuses from front to front.
pub(super) struct Workspace<T> {
    /// For each position, its row and its column in the current front.
    places: Vec<(u32, u32)>,
    panel: Vec<T>,
    /// Blocks that parents have used up. Fresh memory would have to be faulted in again.
    spare: Vec<Vec<T>>,
    child_rows: Vec<u32>,
    child_columns: Vec<u32>,
}

impl<T: Number> Workspace<T> {
    pub(super) fn new(plan: &Plan) -> Self {
        Self {
            places: memory::zeros(plan.states.len()),
            panel: Vec::new(),
            spare: Vec::new(),
            child_rows: Vec::new(),
            child_columns: Vec::new(),
        }
    }

    /// Fills `kept` (zeroed) with the reduced pivot block above the rates into it, and returns the rates that
    /// the elimination adds among the later states. `take` gives up what a child returned.
    pub(super) fn eliminate(
        &mut self,
        plan: &Plan,
        shifts: &[i32],
        front: usize,
        kept: &mut [T],
        take: impl Fn(usize) -> Vec<T>,
    ) -> Vec<T> {
        let shape @ Shape { pivots, sources, targets } = plan.shape(front);
        let width = pivots + targets;
        self.place(plan, front);
        let mut passed = self.zeroed_block(shape.passed());
        if self.panel.capacity() < shape.panel() {
            self.panel = memory::reserved(2 * shape.panel());
        }
        self.panel.clear();
        self.panel.resize(shape.panel(), T::default());
        let (block, inflows) = kept.split_at_mut(pivots * pivots);

        plan.entries(front).for_each(|entry| {
            let (row, column) =
                (self.places[entry.source as usize].0 as usize, self.places[entry.target as usize].1 as usize);
            let rate = T::from_rate(entry.rate, shifts[entry.source as usize]);
            match row.checked_sub(pivots) {
                None => self.panel[row * width + column] = rate,
                Some(source) => inflows[source * pivots + column] = rate,
            }
        });
        let mut panel = MatMut::from_row_major_slice_mut(&mut self.panel, pivots, width);
        let mut inflows = MatMut::from_row_major_slice_mut(inflows, sources, pivots);
        let mut onward = MatMut::from_row_major_slice_mut(&mut passed, sources, targets);
        for child in plan.children.of(front).iter().map(|&child| child as usize) {
            let received = take(child);
            self.child_rows.clear();
            self.child_rows.extend(plan.sources.of(child).iter().map(|&source| self.places[source as usize].0));
            self.child_columns.clear();
            self.child_columns.extend(plan.targets.of(child).iter().map(|&target| self.places[target as usize].1));
            let columns =
                self.child_columns.split_at(self.child_columns.partition_point(|&column| (column as usize) < pivots));
            let (pivot_rows, source_rows) =
                self.child_rows.split_at(self.child_rows.partition_point(|&row| (row as usize) < pivots));
            let (to_pivots, to_sources) = received.split_at(pivot_rows.len() * self.child_columns.len());
            scatter(panel.rb_mut().split_at_col_mut(pivots), 0, pivot_rows, columns, to_pivots);
            scatter((inflows.rb_mut(), onward.rb_mut()), pivots, source_rows, columns, to_sources);
            if received.capacity() >= LEAST_SPARE {
                self.spare.push(received);
            }
        }

        if pivots > 0 {
            dense::reduce(panel.rb_mut());
            let exits: MatRef<'_, T> = panel.rb().subcols(pivots, targets);
            dense::multiply_add(onward, inflows.rb(), exits);
            for (kept, row) in block.chunks_exact_mut(pivots).zip(self.panel.chunks_exact(width)) {
                kept.copy_from_slice(&row[..pivots]);
            }
        }
        passed
    }

    /// The smallest spare block that is large enough and not far too large, or else a new one.
    fn zeroed_block(&mut self, length: usize) -> Vec<T> {
        let fitting = self
            .spare
            .iter()
            .map(Vec::capacity)
            .enumerate()
            .filter(|(_, capacity)| (length..3 * length).contains(capacity));
        let mut block = match fitting.min_by_key(|&(_, capacity)| capacity) {
            Some((index, _)) => self.spare.remove(index),
            None => memory::reserved(length + length / 4),
        };
        self.spare.drain(..self.spare.len().saturating_sub(MOST_SPARES));
        block.clear();
        block.resize(length, T::default());
        block
    }

    fn place(&mut self, plan: &Plan, front: usize) {
        let pivots = plan.pivots(front);
        let first = pivots.len() as u32;
        (0..).zip(pivots).for_each(|(place, pivot)| self.places[pivot] = (place, place));
        (first..).zip(plan.sources.of(front)).for_each(|(row, &source)| self.places[source as usize].0 = row);
        (first..).zip(plan.targets.of(front)).for_each(|(column, &target)| self.places[target as usize].1 = column);
    }
}

/// Adds `values`, whose places in the front are `rows` by `columns`, to the front's rows from `first_row` on.
/// Rows and columns both come in two parts: the pivots' columns, and the later ones.
fn scatter<T: Number>(
    sums: (MatMut<'_, T>, MatMut<'_, T>),
    first_row: usize,
    rows: &[u32],
    columns: (&[u32], &[u32]),
    values: &[T],
) {
    let (mut near, mut far) = sums;
    let width = columns.0.len() + columns.1.len();
    if values.len() >= SHARED_ADDITIONS && rows.len() > 1 {
        let (rows, values) = (rows.split_at(rows.len() / 2), values.split_at(rows.len() / 2 * width));
        let middle = rows.1[0] as usize;
        let (near, far) = (near.split_at_row_mut(middle - first_row), far.split_at_row_mut(middle - first_row));
        rayon::join(
            || scatter((near.0, far.0), first_row, rows.0, columns, values.0),
            || scatter((near.1, far.1), middle, rows.1, columns, values.1),
        );
        return;
    }
    let pivots = near.ncols();
    for (&row, values) in rows.iter().zip(values.chunks_exact(width.max(1))) {
        let (near_values, far_values) = values.split_at(columns.0.len());
        let sums = super::number::row_of_mut(near.rb_mut(), row as usize - first_row);
        columns.0.iter().zip(near_values).for_each(|(&column, &value)| sums[column as usize] += value);
        let sums = super::number::row_of_mut(far.rb_mut(), row as usize - first_row);
        columns.1.iter().zip(far_values).for_each(|(&column, &value)| sums[column as usize - pivots] += value);
    }
}
