//! A coarse pattern of the transitions, which lets threads add up flows with neither a transpose nor a lock.
//!
//! Each thread takes a block of targets, and reads in ascending order the rows that may lead into it. Every target then
//! gets its terms in the order of their sources, so the sums are the same however many blocks there are.

use std::ops::Range;

use crate::parallel::{self, STATES_PER_TASK};

/// The rows that share one word of the pattern.
pub(super) const ROWS_PER_WORD: usize = 32;
/// The states are cut into so many equal bins, one for each bit of a word.
const BINS: usize = u64::BITS as usize;

/// Consecutive states, and the rows that hold all flows into them and out of them.
#[derive(Clone, Debug)]
pub(super) struct ScatterBlock {
    pub(super) states: Range<usize>,
    /// Ascending. Some may lead only elsewhere.
    pub(super) rows: Vec<Range<usize>>,
}

/// The bins of a chain's states.
#[derive(Clone, Copy)]
pub(super) struct Bins {
    states: usize,
    /// The bins for each state, in fixed point with 32 binary places.
    scale: u64,
}

impl Bins {
    pub(super) fn of(states: usize) -> Self {
        Self { states, scale: ((BINS as u64) << 32) / states as u64 }
    }

    /// The word that has only the bit of this `state`'s bin.
    #[inline(always)]
    pub(super) fn bit(self, state: u32) -> u64 {
        1_u64.wrapping_shl((u64::from(state).wrapping_mul(self.scale) >> 32) as u32)
    }

    fn first_state(self, bin: usize) -> usize {
        self.states.min(((bin as u64) << 32).div_ceil(self.scale) as usize)
    }

    /// A block for each thread that is worth using. Each word of `reach` has the bins of its rows and of their targets.
    pub(super) fn blocks(self, reach: &[u64]) -> Vec<ScatterBlock> {
        self.cut_into(parallel::cores().min(self.states / STATES_PER_TASK).clamp(1, BINS), reach)
    }

    fn cut_into(self, count: usize, reach: &[u64]) -> Vec<ScatterBlock> {
        parallel::map(0..count, |block| {
            let bins = block * BINS / count..(block + 1) * BINS / count;
            let mask = bins.clone().fold(0, |mask, bin| mask | 1 << bin);
            let mut rows: Vec<Range<usize>> = Vec::new();
            for (group, word) in parallel::ranges(0..self.states, ROWS_PER_WORD).zip(reach) {
                match rows.last_mut() {
                    _ if word & mask == 0 => {}
                    Some(last) if last.end == group.start => last.end = group.end,
                    _ => rows.push(group),
                }
            }
            ScatterBlock { states: self.first_state(bins.start)..self.first_state(bins.end), rows }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Generator;

    #[test]
    fn the_blocks_cover_the_states_and_miss_no_transition() {
        for (states, count) in [(1, 1), (70, 64), (9001, 3), (9001, 16)] {
            let generator = Generator::from_rows(states, |state, row| row.push((state + 700) % states, 1.0)).unwrap();
            let blocks = Bins::of(states).cut_into(count, &generator.reach);
            assert!(blocks.iter().flat_map(|block| block.states.clone()).eq(0..states));
            for block in blocks {
                let is_read = |state: usize| block.rows.iter().any(|rows| rows.contains(&state));
                assert!(
                    block.states.clone().all(|state| is_read(state) && is_read((state + 700 * (states - 1)) % states))
                );
                assert!(block.rows.iter().map(Range::len).sum::<usize>() <= 2 * block.states.len() + 4 * ROWS_PER_WORD);
            }
        }
    }
}
