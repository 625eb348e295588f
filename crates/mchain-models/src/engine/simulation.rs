//! Random paths of a program, with no list of states.
//!
//! A [`SamplePath`] keeps the weight of every command in a tree of sums, draws one command from it, and lets the
//! machine make that command's updates. Then only what reads a changed variable is evaluated again. The `dependencies`
//! say what that is, and split long sums so that one term can change without the others being added again.

mod dependencies;
mod ledger;
mod path;
mod regrouping;
mod sum_tree;
mod weights;

use std::sync::Arc;

use mchain_core::Result;
use mchain_core::memory::Budget;

use super::fire::Machine;
use super::program::Program;
use super::starts::initial_states;
use dependencies::Dependencies;
pub use ledger::Block;
pub use path::SamplePath;

/// The top of an unbounded variable. It is above any start, and doubles still hold twice it exactly.
const HIGHEST_VALUE: i64 = 1 << 51;

/// A program that is ready to be simulated.
pub struct Sampler {
    machine: Machine,
    dependencies: Dependencies,
    /// The packed states that a path can start in, and their weights.
    starts: Vec<u64>,
    start_weights: Vec<f64>,
}

impl Sampler {
    /// Its paths earn the `rewards` with these indices, in this order.
    pub(crate) fn new(program: Arc<Program>, rewards: &[usize], budget: Budget) -> Result<Self> {
        let tops = vec![HIGHEST_VALUE; program.open_directions().count()];
        let machine = Machine::new(program, &tops);
        let starts = machine.settle_starts(initial_states(&machine.program, &machine.layout, budget)?)?;
        let dependencies = Dependencies::new(&machine.program, rewards);
        Ok(Self { machine, dependencies, starts: starts.states, start_weights: starts.weights })
    }

    /// A path from the model's start. Each `stream` of a `seed` has random numbers of its own.
    pub fn path(&self, seed: u64, stream: usize) -> SamplePath<'_> {
        SamplePath::new(&self.machine, &self.dependencies, (&self.starts, &self.start_weights), seed, stream)
    }

    /// The number of commands that can be drawn.
    pub fn commands(&self) -> usize {
        self.dependencies.leaders.len()
    }

    /// About the memory of one path.
    pub fn bytes_per_path(&self) -> usize {
        size_of::<f64>() * (2 * self.dependencies.slots + 6 * self.commands())
    }
}
