//! The steps of a distribution forwards in time, and the weighted sums of where it has been.
//!
//! Most of a large chain is often out of reach, or all but impossible, at any one time. Probabilities below a floor are
//! dropped and counted, and a block of states that can then receive nothing is not visited.

use super::stencil::{ROWS_PER_BLOCK, Stencil, share};
use crate::operator::vectorized;

pub(super) struct Sums<'a> {
    stencil: &'a Stencil,
    floor: f64,
    /// The distribution after the steps so far, and whether each of its blocks has any probability.
    pub(super) current: Vec<f64>,
    is_occupied: Vec<bool>,
    /// The same for the distribution before it, whose memory the next one takes.
    next: Vec<f64>,
    was_occupied: Vec<bool>,
    /// The probability that has fallen below the floor.
    pub(super) dropped: f64,
    pub(super) end: Vec<f64>,
    pub(super) spent: Vec<f64>,
}

impl<'a> Sums<'a> {
    pub(super) fn new(stencil: &'a Stencil, start: &[f64], floor: f64) -> Self {
        let zeros = || stencil.padded(Vec::new());
        Self {
            stencil,
            floor,
            current: stencil.padded(start.to_vec()),
            is_occupied: start.chunks(ROWS_PER_BLOCK).map(|block| block.iter().any(|&share| share > 0.0)).collect(),
            next: zeros(),
            was_occupied: vec![false; stencil.blocks.len()],
            dropped: 0.0,
            end: zeros(),
            spent: zeros(),
        }
    }

    /// Adds the distribution to `end` and to `spent` with these weights, and takes a step.
    pub(super) fn step(&mut self, at_end: f64, as_spent: f64) {
        let (current, blocks, floor) = (&self.current[..], &self.stencil.blocks, self.floor);
        let [next, end, spent] =
            [&mut self.next, &mut self.end, &mut self.spent].map(|all| all.chunks_mut(ROWS_PER_BLOCK));
        // Every block reads itself, and one that was occupied has stale entries to overwrite.
        let is_due =
            |block: usize| self.was_occupied[block] || blocks[block].reads.iter().any(|&read| self.is_occupied[read]);
        let tasks = next.zip(end.zip(spent)).enumerate().filter(|(block, _)| is_due(*block));
        let results = share(tasks, |(block, (next, (end, spent)))| {
            let flushed = blocks[block].multiply(current, next, floor);
            add_multiple(end, at_end, &current[block * ROWS_PER_BLOCK..]);
            add_multiple(spent, as_spent, &current[block * ROWS_PER_BLOCK..]);
            (block, flushed)
        });
        for (block, flushed) in results {
            self.was_occupied[block] = flushed.kept > 0.0;
            self.dropped += flushed.dropped;
        }
        std::mem::swap(&mut self.current, &mut self.next);
        std::mem::swap(&mut self.is_occupied, &mut self.was_occupied);
    }
}

fn add_multiple(sums: &mut [f64], factor: f64, terms: &[f64]) {
    if factor > 0.0 {
        vectorized(
            #[inline(always)]
            |_| {
                for (sum, term) in sums.iter_mut().zip(terms) {
                    *sum += factor * term;
                }
            },
        );
    }
}
