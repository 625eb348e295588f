//! A generator together with what its states mean. It is all that a method sees of a model.

mod rare_events;
mod rates;
mod restriction;

use std::sync::Arc;

use crate::{Complemented, Error, Generator, Levels, MeasureValue, Names, Result};
use crate::{RewardSums, Rewards, Variables, text};
pub use rare_events::RareEvents;
pub(crate) use rates::Rates;

/// A sum that is off by no more than this passes in silence.
pub const SILENT_SLACK: f64 = 1e-9;

/// People type 0.333. The last digits let 0.985 pass however its terms were rounded.
pub const TYPING_SLACK: f64 = 0.015 + 1e-12;

/// A Markov process: a generator, and whatever is known of its names, variables, levels, rewards and start.
///
/// A [`Chain`](crate::Chain) has all of these methods too.
#[derive(Clone)]
pub struct Process {
    pub(crate) rates: Arc<Rates>,
    pub(crate) self_loops: Option<Arc<[f64]>>,
    pub(crate) names: Option<Arc<[String]>>,
    pub(crate) variables: Option<Arc<dyn Variables>>,
    pub(crate) levels: Option<Arc<Levels>>,
    pub(crate) rewards: Vec<Arc<dyn Rewards>>,
    pub(crate) complemented: Arc<Names>,
    pub(crate) initial: Option<Arc<[(usize, f64)]>>,
}

impl Process {
    pub(crate) fn new(rates: Arc<Rates>) -> Self {
        let (rewards, complemented) = Default::default();
        Self {
            rates,
            self_loops: None,
            names: None,
            variables: None,
            levels: None,
            rewards,
            complemented,
            initial: None,
        }
    }

    /// The generator. For a model with unbounded levels it is that of the first cut.
    ///
    /// # Panics
    /// The final cut of a model with repeating levels is built by the first call, which panics if it does not fit in
    /// memory.
    pub fn generator(&self) -> &Generator {
        &self.rates.generator
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.rates.states
    }

    /// The number of off-diagonal entries of the generator that are above zero.
    pub fn transitions(&self) -> usize {
        self.rates.transitions
    }

    /// Whether time runs in steps, so that the generator is P − I.
    pub fn is_discrete(&self) -> bool {
        self.self_loops.is_some()
    }

    /// The diagonal of P, in discrete time.
    pub fn self_loops(&self) -> Option<&[f64]> {
        self.self_loops.as_deref()
    }

    /// The states' names, if the input gave any.
    pub fn names(&self) -> Option<&[String]> {
        self.names.as_deref()
    }

    /// The index of a state given by name, or else by its index from 0.
    pub fn find_state(&self, name: &str) -> Result<usize> {
        let names = self.names().unwrap_or_default();
        let by_index = || name.trim().parse().ok().filter(|&index| index < self.states());
        names.iter().position(|known| known == name).or_else(by_index).ok_or_else(|| {
            let help = match text::nearest(name, names.iter().map(String::as_str)) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("give a state's name, or its index from 0 to {}", self.states() - 1),
            };
            Error::input(format!("there is no state `{name}`")).with_help(help)
        })
    }

    /// A state as a person would know it: by name, by its variables, or by index.
    pub fn describe_state(&self, state: usize) -> String {
        if let Some(name) = self.names().and_then(|names| names.get(state)) {
            return name.clone();
        }
        let variables = self.variables().filter(|_| state < self.states());
        variables.map_or_else(|| state.to_string(), |variables| variables.describe_state(state))
    }

    /// The names of the state variables. A bare matrix has none.
    pub fn variable_names(&self) -> Vec<String> {
        self.variables.as_ref().map(|variables| variables.variable_names()).unwrap_or_default()
    }

    /// The variables of one state, or nothing if there is no such state.
    pub fn variable_values(&self, state: usize) -> Vec<i64> {
        let Some(variables) = self.variables.as_ref().filter(|_| state < self.states()) else { return Vec::new() };
        let mut values = vec![0; variables.variable_names().len()];
        variables.variable_values(state, &mut values);
        values
    }

    /// The state variables, for reading those of many states.
    pub fn variables(&self) -> Option<&dyn Variables> {
        self.variables.as_deref()
    }

    /// The levels, if the model has any.
    pub fn levels(&self) -> Option<&Levels> {
        self.levels.as_deref()
    }

    /// The start, as `(state, probability)` pairs, if one is known.
    pub fn initial(&self) -> Option<&[(usize, f64)]> {
        self.initial.as_deref()
    }

    pub(crate) fn check_length(&self, what: &str, length: usize) -> Result<()> {
        if length == self.states() {
            return Ok(());
        }
        Err(Error::input(format!("{what} covers {length} states, but the chain has {}", self.states()))
            .with_help("give one entry for each state"))
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Process {
    /// The memory that it takes, which counts against a limit.
    pub fn held_bytes(&self) -> u64 {
        self.generator().bytes() + self.variables().map_or(0, |variables| variables.held_bytes() as u64)
    }

    /// The place of a state variable in [`Process::variable_names`].
    pub fn find_variable(&self, name: &str) -> Result<usize> {
        let names = self.variable_names();
        if names.is_empty() {
            return Err(Error::input(format!("there is no state variable `{name}`"))
                .with_help("this input has no state variables"));
        }
        text::by_name(name, "state variable", &names.iter().collect::<Vec<_>>(), "")?;
        Ok(names.iter().take_while(|known| *known != name).count())
    }

    /// The rewards, in the order of their measures.
    pub fn rewards(&self) -> &[Arc<dyn Rewards>] {
        &self.rewards
    }

    /// The measures whose complements are found too. Each comes after the measures of the same rewards.
    pub fn complemented(&self) -> &Names {
        &self.complemented
    }

    fn complemented_rewards(&self) -> impl Iterator<Item = Complemented<'_>> {
        self.rewards.iter().map(|rewards| Complemented::new(rewards.as_ref(), &self.complemented))
    }

    /// Every measure of the rewards under `pi`, whose errors are as in [`RewardSums::measures`].
    ///
    /// `entry_errors` has the error of each probability, or is empty.
    pub fn measures(&self, pi: &[f64], l1: f64, relative: Option<f64>, entry_errors: &[f64]) -> Vec<MeasureValue> {
        let of = |rewards| RewardSums::within(&rewards, 0..pi.len(), pi, entry_errors).measures(&rewards, l1, relative);
        self.complemented_rewards().flat_map(of).collect()
    }
}
