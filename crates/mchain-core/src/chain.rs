//! A generator together with what its states mean.

mod cuts;
mod internals;
mod rates;
mod restriction;

use std::fmt;
use std::sync::Arc;

use crate::memory::Budget;
use crate::passages::{Passage, Passages};
use crate::rewards::check_rewards;
use crate::unbounded::Unbounded;
use crate::{Classes, Derived, Error, Generator, Levels, Marginal, Model, Names, Result};
use crate::{RewardTable, Rewards, SILENT_SLACK, VariableTable, Variables, sum, text};
pub use cuts::Recut;
pub use internals::ChainInternals;
use rates::Rates;

/// A Markov chain: its generator, and whatever is known of its names, variables, levels, rewards and start.
///
/// Cloning one is cheap, since the clones share their data.
#[derive(Clone)]
pub struct Chain {
    rates: Arc<Rates>,
    self_loops: Option<Arc<[f64]>>,
    names: Option<Arc<[String]>>,
    variables: Option<Arc<dyn Variables>>,
    levels: Option<Arc<Levels>>,
    rewards: Vec<Arc<dyn Rewards>>,
    passages: Option<Arc<dyn Passages>>,
    derived: Option<Arc<dyn Derived>>,
    complemented: Arc<Names>,
    initial: Option<Arc<[(usize, f64)]>>,
    unbounded: Option<Arc<dyn Unbounded>>,
    title: Option<String>,
    interpretation: Option<String>,
    warnings: Vec<String>,
}

impl Chain {
    /// A chain in continuous time, with nothing known but its generator.
    pub fn new(generator: Generator) -> Self {
        Self::bare(Rates::of(generator))
    }

    /// Builds the rows of `model` on all threads, and keeps it for its variables, levels and rewards.
    ///
    /// It refuses a chain that would not fit in the memory that is free, and a reward that is not finite.
    pub fn from_model(model: impl Model + 'static) -> Result<Self> {
        let model = Arc::new(model);
        let chain = Self::from_model_within(model.clone(), Budget::new(None))?;
        check_rewards(&*model, chain.states(), Vec::new()).map(|()| chain)
    }

    fn described_by(self, model: Arc<dyn Model>) -> Result<Self> {
        self.with_variables(model.clone()).with_rewards(model.clone()).with_levels(model.levels()?)
    }

    fn bare(rates: Arc<Rates>) -> Self {
        Self {
            rates,
            self_loops: None,
            names: None,
            variables: None,
            levels: None,
            rewards: Vec::new(),
            passages: None,
            derived: None,
            complemented: Arc::default(),
            initial: None,
            unbounded: None,
            title: None,
            interpretation: None,
            warnings: Vec::new(),
        }
    }

    /// Makes time discrete, so that the generator is P − I. `self_loops` is the diagonal of P, whose rows must sum to 1.
    pub fn in_discrete_time(self, self_loops: Vec<f64>) -> Result<Self> {
        self.check_length("the diagonal", self_loops.len())?;
        for (state, (&stays, &leaves)) in self_loops.iter().zip(self.generator().exit_rates()).enumerate() {
            if !(stays >= 0.0 && (stays + leaves - 1.0).abs() <= SILENT_SLACK) {
                let [stays, leaves] = [stays, leaves].map(text::number);
                let what = format!("state {state} is left with probability {leaves}, and kept with {stays}");
                return Err(Error::input(what).with_help("in discrete time, give probabilities that sum to 1"));
            }
        }
        Ok(self.with_self_loops(self_loops))
    }

    /// Sets the title of reports and pictures.
    pub fn with_title(self, title: impl Into<String>) -> Self {
        Self { title: Some(title.into()), ..self }
    }

    /// Gives the states variables, which have marginals and label the states in files.
    pub fn with_variables(self, variables: Arc<dyn Variables>) -> Self {
        Self { variables: Some(variables), ..self }
    }

    /// Names the states.
    pub fn with_names(mut self, names: Vec<String>) -> Result<Self> {
        self.check_length("the list of names", names.len())?;
        self.names = Some(names.into());
        Ok(self)
    }

    /// Groups the states into levels, which the splittings take as their blocks.
    pub fn with_levels(mut self, levels: Levels) -> Result<Self> {
        self.check_length("the partition into levels", levels.states())?;
        self.levels = Some(Arc::new(levels));
        Ok(self)
    }

    /// Adds a measure: the long-run mean of `values`, which holds one number a state.
    pub fn with_reward(self, name: impl Into<String>, values: Vec<f64>) -> Result<Self> {
        let name = name.into();
        self.check_length(&format!("the reward `{name}`"), values.len())?;
        let table = RewardTable(vec![(name, values)]);
        check_rewards(&table, self.states(), self.measure_names())?;
        Ok(self.with_rewards(Arc::new(table)))
    }

    /// Sets the start, as `(state, weight)` pairs. It matters only where there are several closed classes.
    pub fn with_initial(mut self, start: impl IntoIterator<Item = (usize, f64)>) -> Result<Self> {
        let mut start: Vec<_> = start.into_iter().filter(|&(_, weight)| weight != 0.0).collect();
        let states = self.states();
        if let Some((state, weight)) =
            start.iter().find(|(state, weight)| *state >= states || !(0.0..f64::INFINITY).contains(weight))
        {
            return Err(Error::input(format!("the start gives state {state} a weight of {weight}"))
                .with_help(format!("states run from 0 to {}, and weights are finite and not negative", states - 1)));
        }
        let total = sum::sum(start.iter().map(|&(_, weight)| weight));
        if total == 0.0 || !total.is_finite() {
            return Err(
                Error::input(format!("the weights of the start sum to {total}")).with_help("make them sum to 1")
            );
        }
        start.iter_mut().for_each(|(_, weight)| *weight /= total);
        self.initial = Some(start.into());
        Ok(self)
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

    /// Whether the model has no top level, so that this chain is only a first cut of it.
    pub fn is_unbounded(&self) -> bool {
        self.unbounded.is_some()
    }

    /// The model's own name, if it has one.
    pub fn title(&self) -> Option<&str> {
        self.title.as_deref()
    }

    /// How a matrix or a table was read, in a line: "3 × 3 counts, rows are the states left, totals dropped".
    pub fn interpretation(&self) -> Option<&str> {
        self.interpretation.as_deref()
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

    /// The distribution of a state variable under `pi`, which has one probability for each state.
    pub fn marginal(&self, name: &str, pi: &[f64]) -> Result<Marginal> {
        self.check_length("the distribution", pi.len())?;
        let (variable, none) = (self.find_variable(name)?, VariableTable::default());
        Ok(Marginal::of(self.variables().unwrap_or(&none), variable, pi))
    }

    /// The names of the measures, in the order of a solution's.
    pub fn measure_names(&self) -> Vec<String> {
        let own = self.rewards.iter().flat_map(|rewards| rewards.measures()).map(|measure| measure.name);
        let timed = self.passages.iter().flat_map(|passages| passages.list()).flat_map(Passage::measure_names);
        own.chain(timed).chain(self.derived.iter().flat_map(|derived| derived.names())).collect()
    }

    /// The levels, if the model has any.
    pub fn levels(&self) -> Option<&Levels> {
        self.levels.as_deref()
    }

    /// The start, as `(state, probability)` pairs, if one is known.
    pub fn initial(&self) -> Option<&[(usize, f64)]> {
        self.initial.as_deref()
    }

    /// What was odd about the input. A solution repeats these.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Finds the communicating classes, in linear time.
    pub fn classes(&self) -> Classes {
        Classes::of(self)
    }

    fn check_length(&self, what: &str, length: usize) -> Result<()> {
        if length == self.states() {
            return Ok(());
        }
        Err(Error::input(format!("{what} covers {length} states, but the chain has {}", self.states()))
            .with_help("give one entry for each state"))
    }
}

impl From<Generator> for Chain {
    fn from(generator: Generator) -> Self {
        Self::new(generator)
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Chain").field("states", &self.states()))
            .field("transitions", &self.transitions())
            .field("variables", &self.variable_names())
            .finish_non_exhaustive()
    }
}
