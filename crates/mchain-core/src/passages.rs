//! The times until a chain first enters a set of states, as a model asks for them.

use crate::memory::Budget;
use crate::{Generator, Process, Result};

/// The passages of one model.
pub trait Passages: Send + Sync {
    /// What is asked of each.
    fn list(&self) -> &[Passage];

    /// Where the passage at `index` starts and ends in `chain`, which is the model's chain or a cut of it.
    fn endpoints(&self, index: usize, chain: &Process, budget: Budget) -> Result<Endpoints>;
}

/// What is asked about one time T. Each name is that of a measure, in full.
#[derive(Clone, Debug)]
pub struct Passage {
    /// Its name in the model.
    pub name: String,
    /// Whether it starts from the long run, and not from the chain's own start.
    pub is_from_long_run: bool,
    /// Names and times t, for P(T > t).
    pub over: Vec<(String, f64)>,
    /// Names and probabilities p, for the least t with P(T ≤ t) ≥ p.
    pub quantiles: Vec<(String, f64)>,
}

impl Passage {
    /// The name of the measure that is its mean.
    pub fn mean_name(&self) -> String {
        format!("{}.mean", self.name)
    }

    /// The names of all its measures, in the order of reports.
    pub fn measure_names(&self) -> impl Iterator<Item = String> + '_ {
        std::iter::once(self.mean_name()).chain(self.over.iter().chain(&self.quantiles).map(|(name, _)| name.clone()))
    }
}

/// A passage in terms of the states of one chain.
pub struct Endpoints {
    /// Whether each state ends it.
    pub until: Vec<bool>,
    /// How it starts from the long run, if it does.
    pub entries: Vec<Entry>,
    /// The transitions meanwhile, unless they are the chain's own.
    pub generator: Option<Generator>,
}

/// A passage starts in state `to` in proportion to `weight` times the long-run probability of `from`.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// The state whose probability counts.
    pub from: usize,
    /// The state in which the passage starts.
    pub to: usize,
    /// The rate of a firing, or 1 for a condition.
    pub weight: f64,
}
