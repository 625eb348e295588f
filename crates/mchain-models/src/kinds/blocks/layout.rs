//! The size of each level and the blocks that lead from it, held by runs of levels that are alike.

use std::ops::{Range, RangeInclusive};

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, check_state_count, text};

use super::Block;

/// Consecutive levels with the same size and the same blocks.
pub(super) struct LevelRange {
    pub levels: Range<usize>,
    pub phases: usize,
    pub blocks: Vec<usize>,
    first_state: usize,
}

pub(super) struct LevelPlan {
    pub runs: Vec<LevelRange>,
    pub states: usize,
}

/// What the rows or the columns of a block say about the size of some levels.
struct Claim {
    block: usize,
    is_source: bool,
    levels: RangeInclusive<usize>,
    phases: usize,
}

impl LevelPlan {
    pub(super) fn new(blocks: &[Block], top: usize, budget: Budget) -> Result<Self> {
        check_state_count(top as f64 + 1.0)?;
        let claims = claims(blocks, top);
        let ends = claims.iter().flat_map(|claim| [*claim.levels.start(), claim.levels.end() + 1]);
        let mut bounds: Vec<_> = ends.chain([0, top + 1]).collect();
        bounds.sort_unstable();
        bounds.dedup();
        let run_from = |level: usize| bounds.partition_point(|&bound| bound < level);
        let runs_of = |claim: &Claim| run_from(*claim.levels.start())..run_from(claim.levels.end() + 1);
        let listed: f64 = claims.iter().map(|claim| runs_of(claim).len() as f64).sum();
        budget.require(8.0 * listed, || format!("a model of {} overlapping blocks", text::count(blocks.len())))?;

        let mut found: Vec<(Option<&Claim>, Vec<usize>)> = vec![(None, Vec::new()); bounds.len() - 1];
        for claim in &claims {
            for run in runs_of(claim) {
                let (sized_by, blocks) = &mut found[run];
                let first = sized_by.get_or_insert(claim);
                if first.phases != claim.phases {
                    return Err(disagreement(bounds[run], top, first, claim));
                }
                blocks.extend(claim.is_source.then_some(claim.block));
            }
        }

        let (mut runs, mut states) = (Vec::new(), 0.0);
        for (bounds, (sized_by, blocks)) in bounds.windows(2).zip(found) {
            let levels = bounds[0]..bounds[1];
            let phases = sized_by.map(|claim| claim.phases).ok_or_else(|| {
                Error::input(format!("no block leads from or to level {}, so its size is not known", levels.start))
                    .with_help("extend a block's `from` over it, or lower `levels`")
            })?;
            let first_state = states as usize;
            states += levels.len() as f64 * phases as f64;
            runs.push(LevelRange { levels, phases, blocks, first_state });
        }
        Ok(Self { runs, states: check_state_count(states)? })
    }

    /// The run, level and phase of a state.
    pub(super) fn locate(&self, state: usize) -> (&LevelRange, usize, usize) {
        let run = &self.runs[self.runs.partition_point(|run| run.first_state <= state) - 1];
        let offset = state - run.first_state;
        (run, run.levels.start + offset / run.phases, offset % run.phases)
    }

    pub(super) fn states_of(&self, level: usize) -> Range<usize> {
        let run = &self.runs[self.runs.partition_point(|run| run.levels.end <= level)];
        let first = run.first_state + (level - run.levels.start) * run.phases;
        first..first + run.phases
    }
}

fn claims(blocks: &[Block], top: usize) -> Vec<Claim> {
    let in_use = blocks.iter().enumerate().filter(|(_, block)| block.first <= top);
    let both = |(index, block): (usize, &Block)| {
        let last = block.last.unwrap_or(top).min(top);
        let targets = block.target(block.first).min(top)..=block.target(last).min(top);
        [
            Claim { block: index, is_source: true, levels: block.first..=last, phases: block.rates.len() },
            Claim { block: index, is_source: false, levels: targets, phases: block.columns },
        ]
    };
    in_use.flat_map(both).collect()
}

fn disagreement(level: usize, top: usize, first: &Claim, second: &Claim) -> Error {
    let [first, second] = [first, second].map(|claim| {
        let side = if claim.is_source { "rows" } else { "columns" };
        format!("{} by the {side} of blocks.{}.rates", claim.phases, claim.block)
    });
    let at_top = if level == top { "; a step past the top level lands on it" } else { "" };
    Error::input(format!("the size of level {level} is {first}, but {second}")).with_help(format!(
        "a block has a row for each phase of its source and a column for each of its target{at_top}"
    ))
}
