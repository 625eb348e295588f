//! Independent runs of a model, and what each has earned in blocks of about equal length.

use mchain_core::memory::Budget;
use mchain_core::{Result, parallel, text};
use mchain_models::{Block, SamplePath, Sampler};

/// The number of runs. It is fixed, so that no result depends on the threads.
pub(super) const RUNS: usize = 32;
/// A run has at least this many blocks. At twice as many, neighbours are joined.
pub(super) const FEWEST_BLOCKS: usize = 32;
/// The blocks that are added between two looks at the estimates.
const BLOCKS_PER_ROUND: usize = 8;
/// The jumps in one of the first blocks, unless the model has more commands than this.
const FIRST_JUMPS: u64 = 256;
/// The jumps that the shortest wandering takes beyond one for each command, and how many times that is doubled.
const SHORTEST_WANDERING: u64 = 8;
const DOUBLINGS: usize = 8;

pub(super) struct Runs<'a> {
    sampler: &'a Sampler,
    seed: u64,
    paths: Vec<SamplePath<'a>>,
    /// The blocks of each run. All have equally many.
    pub blocks: Vec<Vec<Block>>,
    /// The mean number of jumps in a block.
    jumps: u64,
}

impl<'a> Runs<'a> {
    /// Runs that have not begun, and that will earn this many `rewards`.
    pub(super) fn new(sampler: &'a Sampler, seed: u64, rewards: usize, budget: Budget) -> Result<Self> {
        let block = size_of::<Block>() + rewards * size_of::<(f64, u64)>();
        let bytes = RUNS * (sampler.bytes_per_path() + 2 * FEWEST_BLOCKS * block);
        budget.require(bytes as f64, || format!("simulating {} measures", text::count(rewards)))?;
        let jumps = FIRST_JUMPS.max(sampler.commands() as u64);
        Ok(Self { sampler, seed, paths: Vec::new(), blocks: vec![Vec::new(); RUNS], jumps })
    }

    pub(super) fn events(&self) -> u64 {
        self.blocks.iter().flatten().map(|block| block.events).sum()
    }

    /// Lengthens every run by an eighth to a quarter. The `watcher` is called often, and stops them by failing.
    pub(super) fn extend(&mut self, watcher: &(dyn Fn() -> Result<()> + Sync)) -> Result<()> {
        if self.paths.is_empty() {
            self.paths = parallel::map(0..RUNS, |run| self.begin(run, watcher)).into_iter().collect::<Result<_>>()?;
        }
        if self.blocks[0].len() == 2 * FEWEST_BLOCKS {
            self.blocks.iter_mut().for_each(|blocks| *blocks = blocks.chunks(2).map(joined).collect());
            self.jumps *= 2;
        }
        let (count, jumps) = (if self.blocks[0].is_empty() { FEWEST_BLOCKS } else { BLOCKS_PER_ROUND }, self.jumps);
        let outcomes = parallel::map(self.paths.iter_mut().zip(&mut self.blocks), |(path, blocks)| {
            (0..count).try_for_each(|_| path.advance(jumps, watcher).map(|block| blocks.push(block)))
        });
        outcomes.into_iter().collect()
    }

    /// Every second run first wanders off, so that a mode or a closed class which is seldom entered shows as disagreement.
    fn begin(&self, run: usize, watcher: &dyn Fn() -> Result<()>) -> Result<SamplePath<'a>> {
        let mut path = self.sampler.path(self.seed, run);
        if run % 2 == 1 {
            path.wander(self.sampler.commands() as u64 + (SHORTEST_WANDERING << (run / 2 % DOUBLINGS)), watcher)?;
        }
        Ok(path)
    }
}

fn joined(pair: &[Block]) -> Block {
    let mut both = pair[0].clone();
    both.absorb(&pair[1]);
    both
}
