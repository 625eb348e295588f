//! The triangular factors of a batch of blocks, and solving with them.

use mchain_core::{Cause, Error, Result, Setting, message, text};

use crate::rows::{Rows, RowsBuilder};

/// Each block of A as (I − L)(P − U), with P diagonal and no negative entry in P, L or U.
///
/// Row k of each belongs to step k of the batch's elimination. Columns are states counted from the start of their block,
/// so a solve works in place with no permuting. A batch of points has pivots alone.
#[derive(Clone, Debug)]
pub(super) struct Factors {
    /// The state that each step eliminates, counted from the start of its block.
    order: Vec<u32>,
    inverse_pivots: Vec<f64>,
    lower: Rows,
    upper: Rows,
}

/// One block's factors as elimination finds them: a column of L and of U for each step, with rows counted in steps.
pub(super) struct Eliminated {
    pub pivots: Vec<f64>,
    pub lower: Rows,
    pub upper: Rows,
}

impl Eliminated {
    pub fn new(size: usize) -> Self {
        Self { pivots: Vec::new(), lower: Rows::with_capacity(size, size), upper: Rows::with_capacity(size, size) }
    }
}

/// Refuses a pivot that cannot be divided by.
pub(super) fn check_pivot(pivot: f64, state: usize) -> Result<f64> {
    if pivot > 0.0 && pivot.is_normal() { Ok(pivot) } else { Err(singular_block(pivot, state)) }
}

pub(super) fn singular_block(pivot: f64, state: usize) -> Error {
    let pivot = text::number(pivot);
    Cause::Unresolved
        .error(format!("the block of state {state} is singular to working precision: a pivot is {pivot}"))
        .with_help(message![
            "the block is almost never left; try ",
            Setting::Blocks.to("points"),
            ", another ",
            Setting::Pin,
            ", or ",
            Setting::Method.to("gth")
        ])
}

impl Factors {
    pub fn of_points(pivots: Vec<f64>) -> Self {
        Self { inverse_pivots: pivots.into_iter().map(f64::recip).collect(), ..Self::with_capacity(0, 0) }
    }

    pub fn with_capacity(states: usize, fill: usize) -> Self {
        let (lower, upper) = (Rows::with_capacity(states, fill), Rows::with_capacity(states, fill));
        Self { order: Vec::with_capacity(states), inverse_pivots: Vec::with_capacity(states), lower, upper }
    }

    /// Appends a block that was eliminated in `order`. Its columns become rows, which a solve reads far faster.
    pub fn push(&mut self, order: &[u32], block: Eliminated) {
        self.order.extend(order);
        self.inverse_pivots.extend(block.pivots.iter().map(|pivot| pivot.recip()));
        for (rows, columns) in [(&mut self.lower, block.lower), (&mut self.upper, block.upper)] {
            let mut lengths = vec![0; order.len()];
            columns.pattern().1.iter().for_each(|&step| lengths[step as usize] += 1);
            let mut builder = RowsBuilder::new(&lengths);
            for (column, &state) in order.iter().enumerate() {
                columns.row(column).for_each(|(step, value)| builder.insert(step, state as usize, value));
            }
            drop(columns);
            rows.append(&builder.finish());
        }
    }

    pub fn shrink_to_fit(&mut self) {
        self.lower.shrink_to_fit();
        self.upper.shrink_to_fit();
    }

    pub fn entry_count(&self) -> usize {
        self.lower.entry_count() + self.upper.entry_count()
    }

    #[inline(always)]
    pub fn is_pointwise(&self) -> bool {
        self.order.is_empty()
    }

    #[inline(always)]
    pub fn solve_point(&self, step: usize, rhs: f64) -> f64 {
        rhs * self.inverse_pivots[step]
    }

    /// Each step of the block that starts at step `first`, with its state.
    #[inline(always)]
    fn steps(&self, first: usize, size: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> + '_ {
        (first..first + size).zip(self.order[first..first + size].iter().map(|&state| state as usize))
    }

    /// Solves in place with the block that starts at step `first`.
    pub fn solve(&self, first: usize, x: &mut [f64]) {
        for (step, state) in self.steps(first, x.len()) {
            x[state] = self.lower.gather(step, x, x[state]);
        }
        for (step, state) in self.steps(first, x.len()).rev() {
            x[state] = self.upper.gather(step, x, x[state]) * self.inverse_pivots[step];
        }
    }

    /// Turns the factors of a block D into those of S⁻¹DS, where S holds the exponentials of `logs`.
    pub fn rescale(&mut self, first: usize, logs: &[f64]) {
        for step in first..first + logs.len() {
            let own = logs[self.order[step] as usize];
            self.lower.rescale(step, |column| logs[column] - own);
            self.upper.rescale(step, |column| logs[column] - own);
        }
    }
}
