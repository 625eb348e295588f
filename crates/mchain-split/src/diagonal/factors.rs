//! The triangular factors of a run of blocks, and solving with them.

use mchain_core::{Error, Result, text};

use super::block::Block;
use crate::rows::Rows;

/// Each transposed block as B = (P − L)(I − U), with P diagonal and no negative entry in P, L or U.
///
/// Row k of each belongs to step k of the run's elimination. Columns are states counted from the start of their block,
/// so a solve works in place with no permuting. A run of points has pivots alone.
#[derive(Debug)]
pub(super) struct Factors {
    /// The state that each step eliminates, counted from the start of its block.
    pub order: Vec<u32>,
    pub inverse_pivots: Vec<f64>,
    pub lower: Rows,
    pub upper: Rows,
}

impl Factors {
    pub fn new(states: usize, order: Vec<u32>, fill: usize) -> Self {
        let (lower, upper) = (Rows::with_capacity(order.len(), fill), Rows::with_capacity(order.len(), fill));
        Self { order, inverse_pivots: Vec::with_capacity(states), lower, upper }
    }

    #[inline(always)]
    pub fn is_pointwise(&self) -> bool {
        self.order.is_empty()
    }

    pub fn push_block(&mut self, block: &Block, poll: &dyn Fn() -> Result<()>) -> Result<()> {
        #[cfg(feature = "ldl")]
        if let Some(diagonal) = super::ldl::diagonal_if_suited(block) {
            return super::ldl::factor(block, diagonal, self);
        }
        super::lu::factor(block, self, poll)
    }

    pub fn push_pivot(&mut self, pivot: f64, state: usize) -> Result<()> {
        if pivot > 0.0 && pivot.is_normal() {
            self.inverse_pivots.push(pivot.recip());
            return Ok(());
        }
        Err(Error::not_converged(format!(
            "the block of state {state} is singular to working precision: its pivot is {}",
            text::number(pivot)
        ))
        .with_help("the block is almost never left; try --point, another --pin, or --method gth"))
    }

    /// The step at which each state of the next block is eliminated, counted from that block's first.
    pub fn next_steps(&self, size: usize) -> Vec<usize> {
        let mut steps = vec![0; size];
        for (step, &state) in self.order[self.inverse_pivots.len()..][..size].iter().enumerate() {
            steps[state as usize] = step;
        }
        steps
    }

    pub fn shrink_to_fit(&mut self) {
        self.lower.shrink_to_fit();
        self.upper.shrink_to_fit();
    }

    /// Each step of the block that starts at step `first`, with its state.
    #[inline(always)]
    fn steps(&self, first: usize, size: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> + '_ {
        (first..first + size).zip(self.order[first..first + size].iter().map(|&state| state as usize))
    }

    /// Solves in place with a block of A, which is Bᵀ.
    pub fn solve(&self, first: usize, x: &mut [f64]) {
        for (step, state) in self.steps(first, x.len()) {
            self.upper.scatter(step, x[state], x);
        }
        for (step, state) in self.steps(first, x.len()).rev() {
            x[state] *= self.inverse_pivots[step];
            self.lower.scatter(step, x[state], x);
        }
    }

    /// Solves in place with B.
    pub fn solve_transposed(&self, first: usize, x: &mut [f64]) {
        for (step, state) in self.steps(first, x.len()) {
            x[state] = self.lower.gather(step, x, x[state]) * self.inverse_pivots[step];
        }
        for (step, state) in self.steps(first, x.len()).rev() {
            x[state] = self.upper.gather(step, x, x[state]);
        }
    }

    /// Turns one block's factors into those of SBS⁻¹, where S holds the exponentials of `logs`.
    pub fn rescale(&mut self, first: usize, logs: &[f64]) {
        for step in first..first + logs.len() {
            let own = logs[self.order[step] as usize];
            self.lower.rescale(step, |column| own - logs[column]);
            self.upper.rescale(step, |column| own - logs[column]);
        }
    }
}
