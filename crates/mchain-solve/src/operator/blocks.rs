//! The runs of states that threads take in a sweep.

use std::ops::Range;

use mchain_core::parallel;

/// The fewest states that repay a thread of their own in a sweep. Each block also weakens the factorisation.
const LEAST_BLOCK: usize = 1 << 14;
/// Rows within a block are addressed by 32-bit offsets.
const GREATEST_BLOCK: usize = 1 << 30;

/// Equal runs of states, one for each thread that is worth using. Each starts at a multiple of 8.
pub(crate) fn blocks_of(states: usize) -> Vec<Range<usize>> {
    let count = parallel::threads().min(states / LEAST_BLOCK).max(states.div_ceil(GREATEST_BLOCK));
    let size = states.div_ceil(count).next_multiple_of(8);
    (0..states).step_by(size).map(|first| first..states.min(first + size)).collect()
}
