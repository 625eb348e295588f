//! Sparse elimination of one block, a row at a time. An M-matrix needs no pivoting.
//!
//! A chain's pivot is the sum of what is left of its row, so nothing is subtracted and a block that is rarely left
//! keeps full accuracy (Grassmann, Taksar and Heyman, Operations Research 33, 1985).

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::take;

use mchain_core::Result;

use super::block::{Block, Diagonal};
use super::factors::Factors;

const STEPS_PER_POLL: usize = 256;

/// The row being eliminated.
struct WorkingRow {
    /// The step at which each state is eliminated.
    steps: Vec<usize>,
    step: usize,
    magnitudes: Vec<f64>,
    /// The steps of the entries left of the diagonal.
    earlier: BinaryHeap<Reverse<usize>>,
    /// The states of the entries right of it.
    later: Vec<usize>,
}

impl WorkingRow {
    #[inline(always)]
    fn add(&mut self, state: usize, magnitude: f64) {
        let before = self.magnitudes[state];
        self.magnitudes[state] = before + magnitude;
        if before == 0.0 && magnitude != 0.0 {
            match self.steps[state] {
                step if step < self.step => self.earlier.push(Reverse(step)),
                step if step > self.step => self.later.push(state),
                _ => {}
            }
        }
    }
}

/// Appends the factors of `block`, in the order that `factors` holds for it.
pub(super) fn factor(block: &Block, factors: &mut Factors, poll: &dyn Fn() -> Result<()>) -> Result<()> {
    let (first, size) = (factors.inverse_pivots.len(), block.size());
    let steps = factors.next_steps(size);
    let mut row =
        WorkingRow { steps, step: 0, magnitudes: vec![0.0; size], earlier: BinaryHeap::new(), later: Vec::new() };
    // The chance that the chain, from each eliminated state, leaves the block before it meets a later state.
    let mut escapes = vec![0.0; size];
    for step in 0..size {
        if (step + 1).is_multiple_of(STEPS_PER_POLL) {
            poll()?;
        }
        let state = factors.order[first + step] as usize;
        row.step = step;
        block.entries.row(state).for_each(|(column, magnitude)| row.add(column, magnitude));
        let mut indirect_leak = 0.0;
        while let Some(Reverse(earlier)) = row.earlier.pop() {
            let via = factors.order[first + earlier] as usize;
            let magnitude = take(&mut row.magnitudes[via]);
            factors.lower.push(via, magnitude);
            factors.upper.row(first + earlier).for_each(|(column, share)| row.add(column, magnitude * share));
            indirect_leak += magnitude * escapes[earlier];
        }
        let returning = take(&mut row.magnitudes[state]);
        let pivot = match &block.diagonal {
            Diagonal::Entries(diagonal) => diagonal[state] - returning,
            Diagonal::Leaks(leaks) => {
                let leak = leaks[state] + indirect_leak;
                let pivot = row.later.iter().fold(leak, |sum, &column| sum + row.magnitudes[column]);
                escapes[step] = leak / pivot;
                pivot
            }
        };
        factors.push_pivot(pivot, block.first_state + state)?;
        for column in row.later.drain(..) {
            factors.upper.push(column, take(&mut row.magnitudes[column]) / pivot);
        }
        factors.lower.end_row();
        factors.upper.end_row();
    }
    Ok(())
}
