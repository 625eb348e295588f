//! Solving with M by block substitution: a block at a time, or in two half-steps on all threads.

use mchain_core::{Levels, parallel};

use crate::diagonal::Batch;
use crate::order::Order;
use crate::rows::Rows;

/// The substitution matrix M, unrelaxed: D − E.
#[derive(Clone, Debug)]
pub(super) struct Substitution {
    pub order: Order,
    pub levels: Levels,
    /// D.
    pub batches: Vec<Batch>,
    /// E.
    pub coupling: Rows,
}

/// Relaxation, as the update xᵢ ← old·xᵢ + new·Dᵢ⁻¹(rᵢ + coupling·(Ex)ᵢ) of each block in turn.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Relaxation {
    pub old: f64,
    pub new: f64,
    pub coupling: f64,
}

/// The right-hand side r, an entry at a time: a function of E, a vector and the state.
pub(super) trait Source: Fn(&Rows, &[f64], usize) -> f64 + Sync {}

impl<F: Fn(&Rows, &[f64], usize) -> f64 + Sync> Source for F {}

impl Relaxation {
    const UNRELAXED: Self = Self { old: 0.0, new: 1.0, coupling: 1.0 };

    // Each state waits for the one before it, so multiplying by 1 and adding 0 would be far from free.
    #[inline(always)]
    fn couple<const RELAXED: bool>(self, rhs: f64, coupling: &Rows, state: usize, x: &[f64]) -> f64 {
        if RELAXED { rhs + self.coupling * coupling.gather(state, x, 0.0) } else { coupling.gather(state, x, rhs) }
    }

    #[inline(always)]
    fn blend<const RELAXED: bool>(self, old: f64, new: f64) -> f64 {
        if RELAXED { self.old * old + self.new * new } else { new }
    }
}

impl Substitution {
    /// Updates every block. `source` must read only entries of `x` whose turn has not passed.
    pub fn solve(&mut self, x: &mut [f64], spare: &mut [f64], relaxation: Relaxation, source: impl Source) {
        match self.order {
            Order::Halves { late } => self.in_halves(late, x, spare, relaxation, source),
            _ if relaxation == Relaxation::UNRELAXED => self.in_turn::<false>(x, relaxation, source),
            _ => self.in_turn::<true>(x, relaxation, source),
        }
    }

    /// Updates every block. `source` sees all of `x` as it was.
    pub fn solve_from_old(&mut self, x: &mut [f64], spare: &mut [f64], relaxation: Relaxation, source: impl Source) {
        if let Order::Halves { late } = self.order {
            return self.in_halves(late, x, spare, relaxation, source);
        }
        spare.copy_from_slice(x);
        self.in_turn::<true>(x, relaxation, |coupling, _, state| source(coupling, spare, state));
    }

    fn in_turn<const RELAXED: bool>(&mut self, x: &mut [f64], relaxation: Relaxation, source: impl Source) {
        let Self { order, levels, batches, coupling } = self;
        let rhs = |x: &[f64], state| relaxation.couple::<RELAXED>(source(coupling, x, state), coupling, state, x);
        let store = |x: &mut [f64], state: usize, value| x[state] = relaxation.blend::<RELAXED>(x[state], value);
        match order {
            Order::Listed { sequence, .. } => {
                for &block in sequence.iter() {
                    let batch = batch_of(batches, block as usize);
                    batches[batch].solve(levels, block as usize, x, rhs, store);
                }
            }
            Order::Backward => {
                for batch in batches.iter_mut().rev() {
                    batch.blocks.clone().rev().for_each(|block| batch.solve(levels, block, x, rhs, store));
                }
            }
            _ => {
                for batch in batches {
                    batch.blocks.clone().for_each(|block| batch.solve(levels, block, x, rhs, store));
                }
            }
        }
    }

    /// Each half-step reads one vector and writes the other, so the batches are independent.
    fn in_halves(
        &mut self,
        late: Option<usize>,
        x: &mut [f64],
        half: &mut [f64],
        relaxation: Relaxation,
        source: impl Source,
    ) {
        let Self { levels, batches, coupling, .. } = self;
        let is_late = |block: usize| late == Some(block % 2);
        // `half` gets the new values of the early blocks, and the right-hand sides of the late ones.
        on_all_threads(batches, half, &|batch, half| {
            let first = batch.states.start;
            for block in batch.blocks.clone() {
                if is_late(block) {
                    levels.range(block).for_each(|state| half[state - first] = source(coupling, x, state));
                } else {
                    let store = |half: &mut [f64], state: usize, value| {
                        half[state - first] = relaxation.blend::<true>(x[state], value);
                    };
                    batch.solve(levels, block, half, |_, state| source(coupling, x, state), store);
                }
            }
        });
        on_all_threads(batches, x, &|batch, x| {
            let first = batch.states.start;
            let rhs = |_: &[f64], state: usize| relaxation.couple::<true>(half[state], coupling, state, half);
            let store = |x: &mut [f64], state: usize, value| {
                x[state - first] = relaxation.blend::<true>(x[state - first], value);
            };
            for block in batch.blocks.clone() {
                if is_late(block) {
                    batch.solve(levels, block, x, rhs, store);
                } else {
                    levels.range(block).for_each(|state| x[state - first] = half[state]);
                }
            }
        });
    }
}

fn batch_of(batches: &[Batch], block: usize) -> usize {
    batches.partition_point(|batch| batch.blocks.end <= block)
}

/// Calls `task` on each batch with its own part of `vector`.
fn on_all_threads(batches: &mut [Batch], vector: &mut [f64], task: &(dyn Fn(&mut Batch, &mut [f64]) + Sync)) {
    if let [batch] = batches {
        return task(batch, vector);
    }
    let (left, right) = batches.split_at_mut(batches.len() / 2);
    let (left_part, right_part) = vector.split_at_mut(right[0].states.start - left[0].states.start);
    parallel::join(|| on_all_threads(left, left_part, task), || on_all_threads(right, right_part, task));
}
