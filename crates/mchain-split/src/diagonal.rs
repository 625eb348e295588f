//! The block diagonal D, factored once in batches of blocks that threads can take one at a time.

mod block;
mod factors;
#[cfg(feature = "ldl")]
mod ldl;
mod lu;

use std::ops::Range;

use mchain_core::memory::Budget;
use mchain_core::{Error, Levels, Monitor, Result, Setting, message, parallel, text};

use crate::linalg::largest;
use crate::rows::Rows;
use crate::system::System;
use block::Block;
use factors::{Eliminated, Factors, check_pivot};

/// A batch ends with the block that brings it to this many states: enough work to be worth a thread's while.
const STATES_PER_BATCH: usize = 4096;

/// Consecutive diagonal blocks, with their factors.
#[derive(Clone, Debug)]
pub(crate) struct Batch {
    pub blocks: Range<usize>,
    pub states: Range<usize>,
    factors: Factors,
    /// Room for the largest block.
    scratch: Vec<f64>,
}

/// The elimination order of each block of a batch, and the most entries that it can put in one triangular factor.
struct Plan {
    blocks: Range<usize>,
    states: Range<usize>,
    order: Vec<u32>,
    fill: f64,
}

/// Factors every diagonal block, unless the factors and `other_bytes` together would not fit in `budget`.
pub(crate) fn factor(system: &System, other_bytes: f64, budget: Budget, monitor: &Monitor) -> Result<Vec<Batch>> {
    if system.is_singular() && system.levels.count() == 1 {
        return Err(Error::input("with one block and no pin, M is the whole singular matrix").with_help(message![
            "use ",
            Setting::Pin.to("heaviest"),
            ", ",
            Setting::Blocks.to("points"),
            " or a smaller ",
            Setting::Blocks
        ]));
    }
    let plans = in_order(cut_into_batches(&system.levels), |blocks| Plan::new(system, blocks))?;
    // A block is held twice while its thread copies it into its batch.
    let in_passing = largest(plans.iter().map(Plan::bytes)) * parallel::threads().min(plans.len()) as f64;
    budget.require(other_bytes.max(in_passing) + plans.iter().map(Plan::bytes).sum::<f64>(), || {
        format!("splitting {} states into {} blocks", text::count(system.states()), text::count(system.levels.count()))
    })?;
    in_order(plans, |plan| plan.factor(system, monitor))
}

/// Maps on all threads, and fails with the earliest error so that it does not depend on their timing.
fn in_order<T: Send, U: Send>(items: Vec<T>, map: impl Fn(T) -> Result<U> + Sync) -> Result<Vec<U>> {
    parallel::map(items, map).into_iter().collect()
}

fn cut_into_batches(levels: &Levels) -> Vec<Range<usize>> {
    let (mut batches, mut first) = (Vec::new(), 0);
    for (block, states) in levels.ranges().enumerate() {
        if states.end - levels.range(first).start >= STATES_PER_BATCH || states.end == levels.states() {
            batches.push(first..block + 1);
            first = block + 1;
        }
    }
    batches
}

impl Plan {
    fn new(system: &System, blocks: Range<usize>) -> Result<Self> {
        let states = system.levels.range(blocks.start).start..system.levels.range(blocks.end - 1).end;
        let mut plan = Self { blocks, states, order: Vec::new(), fill: 0.0 };
        if plan.is_pointwise() {
            return Ok(plan);
        }
        // Neighbouring levels mostly share a pattern, and so an order.
        let mut known: Option<(Block, Vec<u32>, f64)> = None;
        for index in plan.blocks.clone() {
            let block = Block::new(system, index);
            let (order, fill) = match known.take() {
                Some((previous, order, fill)) if previous.entries.pattern() == block.entries.pattern() => (order, fill),
                _ => block.elimination_order()?,
            };
            plan.order.extend(&order);
            plan.fill += fill;
            known = Some((block, order, fill));
        }
        plan.order.shrink_to_fit();
        Ok(plan)
    }

    fn is_pointwise(&self) -> bool {
        self.blocks.len() == self.states.len()
    }

    fn bytes(&self) -> f64 {
        let per_state = if self.is_pointwise() { 8.0 } else { 20.0 + 2.0 * Rows::BYTES_PER_ROW };
        per_state * self.states.len() as f64 + 2.0 * Rows::BYTES_PER_ENTRY * self.fill
    }

    fn factor(self, system: &System, monitor: &Monitor) -> Result<Batch> {
        let poll = || monitor.report("factoring blocks", 0, None);
        poll()?;
        let factors = if self.is_pointwise() {
            let pivots = self.states.clone().map(|state| check_pivot(system.diagonal_entry(state), state));
            Factors::of_points(pivots.collect::<Result<_>>()?)
        } else {
            let mut factors = Factors::with_capacity(self.states.len(), self.fill as usize);
            for block in self.blocks.clone().map(|index| Block::new(system, index)) {
                let order = &self.order[block.first_state - self.states.start..][..block.size()];
                factors.push(order, eliminate(&block, order, &poll)?);
            }
            factors.shrink_to_fit();
            factors
        };
        let widest = self.blocks.clone().map(|block| system.levels.range(block).len()).max().unwrap_or(0);
        Ok(Batch { blocks: self.blocks, states: self.states, factors, scratch: vec![0.0; widest] })
    }
}

fn eliminate(block: &Block, order: &[u32], poll: &dyn Fn() -> Result<()>) -> Result<Eliminated> {
    #[cfg(feature = "ldl")]
    if let Some(diagonal) = ldl::diagonal_if_suited(block) {
        return ldl::eliminate(block, diagonal, order);
    }
    lu::eliminate(block, order, poll)
}

impl Batch {
    /// Solves one block for the right-hand side `rhs(out, state)`, then calls `store(out, state, value)` on each result.
    #[inline(always)]
    pub fn solve(
        &mut self,
        levels: &Levels,
        block: usize,
        out: &mut [f64],
        rhs: impl Fn(&[f64], usize) -> f64,
        store: impl Fn(&mut [f64], usize, f64),
    ) {
        if self.factors.is_pointwise() {
            let place = block - self.blocks.start;
            let state = self.states.start + place;
            return store(out, state, self.factors.solve_point(place, rhs(out, state)));
        }
        let states = levels.range(block);
        let values = &mut self.scratch[..states.len()];
        values.iter_mut().zip(states.clone()).for_each(|(value, state)| *value = rhs(out, state));
        self.factors.solve(states.start - self.states.start, values);
        values.iter().zip(states).for_each(|(&value, state)| store(out, state, value));
    }

    /// Turns these into the factors of S⁻¹DS, where S holds the exponentials of `logs`.
    pub fn rescale(&mut self, levels: &Levels, logs: &[f64]) {
        if !self.factors.is_pointwise() {
            for states in self.blocks.clone().map(|block| levels.range(block)) {
                self.factors.rescale(states.start - self.states.start, &logs[states]);
            }
        }
    }

    pub fn entry_count(&self) -> usize {
        self.factors.entry_count()
    }
}
