//! The kind `blocks`: quasi-birth-death chains, and those of M/G/1 and GI/M/1 type.

mod layout;
mod model;
mod unbounded;

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, Warning, WarningKind, check_state_count};
use schemars::JsonSchema;
use serde::Deserialize;

use super::OwnNames;
use crate::compiled::Built;
use crate::json::fields::{Count, Diagonal, Extent, Integer, Rows, SparseRows, shape, sparse_rates};
use crate::measures::Measures;
use model::BlockChain;

/// A continuous-time chain of levels, given by the blocks of rates between them.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct BlocksSpec {
    /// The number of levels. They are counted from 0.
    #[schemars(extend("minimum" = 1))]
    levels: Extent,
    /// The blocks, which add up.
    blocks: Vec<BlockSpec>,
}

/// The rates from some levels to those `step` away.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Block")]
struct BlockSpec {
    /// The levels that it leads from.
    from: Sources,
    /// How many levels up it leads. A step past the top level lands on it.
    step: Integer,
    /// One row for each phase of the source, one column for each of the target. With step 0 the diagonal is ignored.
    rates: Rows,
}

/// A level, or an inclusive range [first, last], where a last of null is the top.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(expecting = "a level, or a range [first, last], with null for the top")]
#[schemars(untagged)]
enum Sources {
    #[serde(rename = "number")]
    One(Count),
    #[serde(rename = "list")]
    Range(Count, Option<Count>),
}

/// A block that has been checked by itself.
struct Block {
    first: usize,
    last: Option<usize>,
    step: i64,
    rates: SparseRows,
    columns: usize,
}

impl Block {
    fn new(index: usize, spec: &BlockSpec) -> Result<Self> {
        let (first, last) = match spec.from {
            Sources::One(Count(level)) => (level, Some(level)),
            Sources::Range(Count(first), last) => (first, last.map(|last| last.0)),
        };
        if let Some(last) = last.filter(|&last| last < first) {
            return Err(Error::input(format!("blocks.{index}.from runs from {first} down to {last}"))
                .with_help("put the lower level first"));
        }
        let Integer(step) = spec.step;
        if first as i64 + step < 0 {
            return Err(Error::input(format!(
                "blocks.{index}.step is {step}, which leads from level {first} below level 0"
            ))
            .with_help(format!(
                "start blocks.{index}.from at level {}, and give lower levels their own blocks",
                -step
            )));
        }
        let path = format!("blocks.{index}.rates");
        let (_, columns) = shape(&path, &spec.rates)?;
        let rates = sparse_rates(&path, &spec.rates, if step == 0 { Diagonal::Ignored } else { Diagonal::Rates })?;
        Ok(Self { first, last, step, rates, columns })
    }

    /// Where it leads from `level`, if there is no top in the way.
    fn target(&self, level: usize) -> usize {
        level.saturating_add_signed(self.step as isize)
    }

    /// The highest level that its limits mention, as a source or as a target.
    fn highest_mentioned(&self) -> usize {
        let level = self.last.unwrap_or(self.first);
        level.max(self.target(level))
    }
}

pub(super) fn names() -> OwnNames {
    (model::VARIABLES.map(String::from).into(), model::MEASURES.map(String::from).into())
}

impl BlocksSpec {
    pub(crate) fn build(&self, measures: Arc<Measures>, budget: Budget, warnings: &mut Vec<Warning>) -> Result<Built> {
        let blocks = self.blocks.iter().enumerate().map(|(index, spec)| Block::new(index, spec));
        let blocks: Arc<[Block]> = blocks.collect::<Result<_>>()?;
        let Some(highest) = blocks.iter().map(Block::highest_mentioned).max() else {
            return Err(Error::input("blocks is empty").with_help("list at least one block"));
        };
        let top = match self.levels {
            Extent::Finite(Count(0)) => return Err(Error::input("levels cannot be 0").with_help("write 1 or more")),
            Extent::Finite(Count(levels)) => levels - 1,
            Extent::Unbounded(_) if blocks.iter().all(|block| block.last.is_some()) => {
                warnings.push(WarningKind::SuspectModel.warning(format!(
                    "levels is \"unbounded\", but no block goes past level {highest}, so it is the top"
                )));
                highest
            }
            Extent::Unbounded(_) => {
                check_state_count(highest as f64 + 1.0)?;
                return Ok(Built::unbounded(move || unbounded::first_cut(blocks, highest + 1, measures, budget)));
            }
        };
        Ok(Built::Rows(Arc::new(BlockChain::new(blocks, top, None, budget)?), measures))
    }
}
