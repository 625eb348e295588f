//! The states, transitions and rewards of a chain of blocks.

use std::iter::repeat_n;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Levels, Measure, Model, Result, Rewards, Row, Variables};

use super::Block;
use super::layout::LevelPlan;

pub(super) struct BlockChain {
    blocks: Arc<[Block]>,
    pub layout: LevelPlan,
    top: usize,
    /// If the top only cuts off an unbounded chain: a step past it falls back by a multiple of this many levels.
    cut_period: Option<usize>,
}

impl BlockChain {
    pub(super) fn new(blocks: Arc<[Block]>, top: usize, cut_period: Option<usize>, budget: Budget) -> Result<Self> {
        Ok(Self { layout: LevelPlan::new(&blocks, top, budget)?, blocks, top, cut_period })
    }

    /// Reports each level that `state` leads to, as if there were no top, with the rates to its phases.
    pub(super) fn moves(&self, state: usize, mut report: impl FnMut(usize, &[(usize, f64)])) {
        let (run, level, phase) = self.layout.locate(state);
        for block in run.blocks.iter().map(|&block| &self.blocks[block]) {
            report(block.target(level), &block.rates[phase]);
        }
    }
}

impl Model for BlockChain {
    fn states(&self) -> usize {
        self.layout.states
    }

    fn transitions(&self, state: usize, row: &mut Row) {
        self.moves(state, |level, rates| {
            let overshoot = level.saturating_sub(self.top).next_multiple_of(self.cut_period.unwrap_or(1));
            let first = self.layout.states_of(level - overshoot).start;
            rates.iter().for_each(|&(phase, rate)| row.push(first + phase, rate));
        });
    }

    fn levels(&self) -> Result<Levels> {
        Levels::from_sizes(self.layout.runs.iter().flat_map(|run| repeat_n(run.phases, run.levels.len())))
    }
}

pub(super) const VARIABLES: [&str; 2] = ["level", "phase"];

impl Variables for BlockChain {
    fn variable_names(&self) -> Vec<String> {
        VARIABLES.map(String::from).into()
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        let (_, level, phase) = self.layout.locate(state);
        values.copy_from_slice(&[level as i64, phase as i64]);
    }
}

pub(super) const MEASURES: [&str; 3] = ["mean_level", "empty_probability", "top_probability"];

impl Rewards for BlockChain {
    fn reward_count(&self) -> usize {
        MEASURES.len()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        let (_, level, _) = self.layout.locate(state);
        let at_true_top = level == self.top && self.cut_period.is_none();
        earned.copy_from_slice(&[level as f64, f64::from(level == 0), f64::from(at_true_top)]);
    }

    fn measures(&self) -> Vec<Measure> {
        Measure::means(MEASURES)
    }
}
