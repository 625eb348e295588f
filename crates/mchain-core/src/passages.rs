//! The times until a chain first enters a set of states, as a model asks for them.

use crate::memory::Budget;
use crate::{Generator, Process, Result};

/// The passages of one model.
pub trait Passages: Send + Sync {
    /// What is asked of each.
    fn list(&self) -> &[Passage];

    /// Where the passage at `index` starts and ends in `chain`, which is the model's chain or a cut of it.
    fn endpoints(&self, index: usize, chain: &Process, budget: Budget) -> Result<Endpoints>;

    /// What the passage at `index` may meet in the states whose variables are within `ranges`.
    fn prospect(&self, index: usize, ranges: &[(i64, i64)]) -> Prospect;
}

/// What the expressions of a passage allow in some states that need not be listed.
pub struct Prospect {
    /// Whether one of them may be in the target.
    pub may_arrive: bool,
    /// Whether the passage may fail in one of them.
    pub may_fail: bool,
    /// For each total, the greatest size of what one of them earns.
    pub totals: Vec<f64>,
}

/// What is asked about one time T: that until a passage reaches its target, or fails.
#[derive(Clone, Debug)]
pub struct Passage {
    /// Its name in the model.
    pub name: String,
    /// What messages call it, such as `passages.wait`.
    pub origin: String,
    /// Whether it starts from the long run, and not from the chain's own start.
    pub is_from_long_run: bool,
    /// For this long it can fail but not succeed, and T is counted from then. PRISM's `U>=t` has such a time.
    pub lead_time: f64,
    /// Whether its means are only compared with thresholds, so that one which is infinite need not be null.
    pub is_compared: bool,
    /// Its measures, by their full names, in the order of reports.
    pub measures: Vec<(String, Statistic)>,
}

/// One number about a passage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    /// The mean of T.
    Mean,
    /// The probability that it reaches its target.
    Reached,
    /// The mean of T, given that it does.
    MeanIfReached,
    /// P(T > t).
    Over(f64),
    /// The probability that it reaches its target by a time.
    Within(f64),
    /// The least t with P(T ≤ t) ≥ p.
    Quantile(f64),
    /// The expected integral, until it ends, of this one of [`Endpoints::totals`].
    Total(usize),
}

impl Passage {
    /// The names of all its measures, in the order of reports.
    pub fn measure_names(&self) -> impl Iterator<Item = String> + '_ {
        self.measures.iter().map(|(name, _)| name.clone())
    }
}

/// A passage in terms of the states of one chain.
pub struct Endpoints {
    /// Whether each state is in its target.
    pub until: Vec<bool>,
    /// Whether each state ends it in failure, if it is not in the target.
    pub unless: Option<Vec<bool>>,
    /// The rate at which it is given up in each state.
    pub unless_rates: Option<Vec<f64>>,
    /// What each state earns per unit time, for each total.
    pub totals: Vec<Vec<f64>>,
    /// How it starts. With none, a passage from the chain's own start begins there.
    pub entries: Vec<Entry>,
    /// The transitions meanwhile, unless they are the chain's own.
    pub generator: Option<Generator>,
}

/// A passage starts in state `to` in proportion to `weight` times the probability of `from`, in the long run or at the start.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// The state whose probability counts.
    pub from: usize,
    /// The state in which the passage starts.
    pub to: usize,
    /// The rate or the probability of a firing, or 1 for a condition.
    pub weight: f64,
}
