//! Sparse elimination of one block, a column at a time. An M-matrix needs no pivoting.
//!
//! A chain's pivot is the sum of what is left of its state's rates, so nothing is subtracted and a block that is rarely
//! left keeps full accuracy (Grassmann, Taksar and Heyman, Operations Research 33, 1985).

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::take;

use mchain_core::Result;

use super::block::{Block, Diagonal, steps_of};
use super::factors::{Eliminated, check_pivot};

const STEPS_PER_POLL: usize = 256;

/// The column being eliminated, with its rows counted in steps.
#[derive(Default)]
struct Column {
    step: usize,
    magnitudes: Vec<f64>,
    above: BinaryHeap<Reverse<usize>>,
    below: Vec<usize>,
}

impl Column {
    #[inline(always)]
    fn add(&mut self, row: usize, magnitude: f64) {
        let before = self.magnitudes[row];
        self.magnitudes[row] = before + magnitude;
        if before == 0.0 && magnitude != 0.0 {
            if row < self.step {
                self.above.push(Reverse(row));
            } else if row > self.step {
                self.below.push(row);
            }
        }
    }
}

pub(super) fn eliminate(block: &Block, order: &[u32], poll: &dyn Fn() -> Result<()>) -> Result<Eliminated> {
    let (steps, mut factors) = (steps_of(order), Eliminated::new(order.len()));
    let mut column = Column { magnitudes: vec![0.0; order.len()], ..Column::default() };
    // The chance that the chain, from each eliminated state, leaves the block before it meets a later state.
    let mut escapes = vec![0.0; order.len()];
    for (step, state) in order.iter().map(|&state| state as usize).enumerate() {
        if (step + 1).is_multiple_of(STEPS_PER_POLL) {
            poll()?;
        }
        column.step = step;
        block.entries.row(state).for_each(|(row, magnitude)| column.add(steps[row], magnitude));
        let mut indirect_leak = 0.0;
        while let Some(Reverse(earlier)) = column.above.pop() {
            let magnitude = take(&mut column.magnitudes[earlier]);
            factors.upper.push(earlier, magnitude);
            factors.lower.row(earlier).for_each(|(row, share)| column.add(row, magnitude * share));
            indirect_leak += magnitude * escapes[earlier];
        }
        let returning = take(&mut column.magnitudes[step]);
        let pivot = match &block.diagonal {
            Diagonal::Entries(diagonal) => diagonal[state] - returning,
            Diagonal::Leaks(leaks) => {
                let leak = leaks[state] + indirect_leak;
                let pivot = column.below.iter().fold(leak, |sum, &row| sum + column.magnitudes[row]);
                escapes[step] = leak / pivot;
                pivot
            }
        };
        factors.pivots.push(check_pivot(pivot, block.first_state + state)?);
        for row in column.below.drain(..) {
            factors.lower.push(row, take(&mut column.magnitudes[row]) / pivot);
        }
        factors.lower.end_row();
        factors.upper.end_row();
    }
    Ok(factors)
}
