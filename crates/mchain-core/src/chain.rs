//! What a model gives: a process, what is asked of it, and notes for the report.

mod cuts;
mod marginals;
pub mod unbounded;

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use crate::memory::Budget;
use crate::process::{Process, Rates};
use crate::rewards::check_rewards;
use crate::{Delay, Error, Generator, Levels, Lumping, Model, Names, Queries, Result, Warning};
use crate::{RewardTable, Rewards, SILENT_SLACK, Variables, sum, text};
use crate::{Setting, message};
pub use marginals::{Joint, Marginal};
use unbounded::Unbounded;

/// A Markov chain: a [`Process`], whose methods it has too, and what its model asks of it.
///
/// Cloning one is cheap, since the clones share their data.
#[derive(Clone)]
pub struct Chain {
    process: Process,
    /// The model that the process is the first cut of.
    unbounded: Option<Arc<dyn Unbounded>>,
    queries: Queries,
    notes: Notes,
}

/// What a report says of the input.
#[derive(Clone, Default)]
struct Notes {
    title: Option<String>,
    interpretation: Option<String>,
    lumping: Option<Arc<Lumping>>,
    delays: Vec<Delay>,
    warnings: Vec<Warning>,
}

impl Chain {
    /// A chain in continuous time, with nothing known but its generator.
    pub fn new(generator: Generator) -> Self {
        Process::new(Rates::of(generator)).into()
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
    pub fn with_title(mut self, title: impl Into<String>) -> Self {
        self.notes.title = Some(title.into());
        self
    }

    /// Gives the states variables, which have marginals and label the states in files.
    pub fn with_variables(mut self, variables: Arc<dyn Variables>) -> Self {
        self.process.variables = Some(variables);
        self
    }

    /// Names the states.
    pub fn with_names(mut self, names: Vec<String>) -> Result<Self> {
        self.check_length("the list of names", names.len())?;
        self.process.names = Some(names.into());
        Ok(self)
    }

    /// Groups the states into levels, which the splittings take as their blocks.
    pub fn with_levels(mut self, levels: Levels) -> Result<Self> {
        self.check_length("the partition into levels", levels.states())?;
        self.process.levels = Some(Arc::new(levels));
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

    /// Sets the start, as `(state, weight)` pairs. Times are counted from it, and it picks among several closed classes.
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
        self.process.initial = Some(start.into());
        Ok(self)
    }

    /// Whether the model has no top level, so that this chain is only a first cut of it.
    pub fn is_unbounded(&self) -> bool {
        self.unbounded.is_some() && !self.is_pruned()
    }

    /// Whether this chain is only a first set of the model's likeliest states.
    pub fn is_pruned(&self) -> bool {
        self.unbounded.as_ref().is_some_and(|model| model.is_pruned())
    }

    /// The model's own name, if it has one.
    pub fn title(&self) -> Option<&str> {
        self.notes.title.as_deref()
    }

    /// How a matrix or a table was read, in a line: "3 × 3 counts, rows are the states left, totals dropped".
    pub fn interpretation(&self) -> Option<&str> {
        self.notes.interpretation.as_deref()
    }

    /// The interchangeable parts, if each state stands for all those that differ from it only in their order.
    ///
    /// A probability is then that of all those states together. Measures and marginals are those of the full chain.
    pub fn lumping(&self) -> Option<&Lumping> {
        self.symmetry_found().filter(|lumping| lumping.is_applied)
    }

    /// The model's times that are not exponential.
    pub fn delays(&self) -> &[Delay] {
        &self.notes.delays
    }

    /// The names of the measures, in the order of a solution's.
    pub fn measure_names(&self) -> Vec<String> {
        let mut names = self.all_measure_names();
        if let Some(properties) = &self.queries.properties {
            properties.arrange(&mut names, |name| name);
        }
        names
    }

    /// What was odd about the input. A solution repeats these.
    pub fn warnings(&self) -> &[Warning] {
        &self.notes.warnings
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Chain {
    /// [`Chain::from_model`], for a model that is known to be sound, within a `budget`.
    pub fn from_model_within(model: Arc<dyn Model>, budget: Budget) -> Result<Self> {
        let generator =
            Generator::from_rows_within(model.states(), budget, &|state, row| model.transitions(state, row))?;
        Self::new(generator).described_by(model)
    }

    /// A chain whose generator, of this many `transitions`, is built from `model` only if it is asked for.
    pub fn deferred(model: Arc<dyn Model>, transitions: usize) -> Result<Self> {
        Self::from(Process::new(Rates::deferred(model.clone(), transitions))).described_by(model)
    }

    /// The chain on `states`, which ascend and which no transition leaves. It has no queries.
    pub fn restricted_to(&self, states: &[u32]) -> Result<Self> {
        self.restriction(states).map(Self::from)
    }

    /// [`Chain::in_discrete_time`], for rows that are known to sum to 1.
    pub fn with_self_loops(mut self, self_loops: Vec<f64>) -> Self {
        self.process.self_loops = Some(self_loops.into());
        self
    }

    /// Adds measures whose rewards are computed when they are needed.
    pub fn with_rewards(mut self, rewards: Arc<dyn Rewards>) -> Self {
        self.process.rewards.push(rewards);
        self
    }

    /// Sets [`Process::complemented`].
    pub fn with_complemented(mut self, names: Names) -> Self {
        self.process.complemented = Arc::new(names);
        self
    }

    /// Marks this chain as the first cut of `model`.
    pub fn with_unbounded(self, model: Arc<dyn Unbounded>) -> Self {
        Self { unbounded: Some(model), ..self }
    }

    /// Adds warnings, which every solution repeats.
    pub fn with_warnings(mut self, warnings: impl IntoIterator<Item = Warning>) -> Self {
        self.notes.warnings.extend(warnings);
        self
    }

    /// Sets [`Chain::delays`].
    pub fn with_delays(mut self, delays: Vec<Delay>) -> Self {
        self.notes.delays = delays;
        self
    }

    /// Sets [`Chain::interpretation`].
    pub fn with_interpretation(mut self, interpretation: String) -> Self {
        self.notes.interpretation = Some(interpretation);
        self
    }

    /// Sets [`Chain::symmetry_found`], unless `lumping` has nothing to say.
    pub fn with_lumping(mut self, lumping: Lumping) -> Self {
        let is_empty = lumping.groups.is_empty() && lumping.differences.is_empty();
        self.notes.lumping = (!is_empty).then(|| Arc::new(lumping));
        self
    }

    /// What the search for symmetry found, whether or not the chain is lumped.
    pub fn symmetry_found(&self) -> Option<&Lumping> {
        self.notes.lumping.as_deref()
    }

    /// The number of states before any were lumped.
    pub fn full_states(&self) -> f64 {
        self.lumping().map_or(self.states() as f64, Lumping::full_states)
    }

    /// Refuses a chain that is only a part of its model. `consequence` is what then cannot be done.
    pub fn require_whole(&self, consequence: &str) -> Result<()> {
        if self.is_pruned() {
            return Err(Error::input(format!("the model is pruned, so {consequence}"))
                .with_help(message!["leave out ", Setting::Prune]));
        }
        if self.is_unbounded() {
            return Err(Error::input(format!("the model has no top level, so {consequence}"))
                .with_help(message!["give it a number in place of \"unbounded\", for example with ", Setting::Field]));
        }
        Ok(())
    }

    /// The model that this is the first cut of, if there is one.
    pub fn unbounded(&self) -> Option<&dyn Unbounded> {
        self.unbounded.as_deref()
    }

    /// [`Chain::measure_names`], with those that a property file computes its own from.
    pub fn all_measure_names(&self) -> Vec<String> {
        let own = self.rewards.iter().flat_map(|rewards| rewards.measures()).map(|measure| measure.name);
        own.chain(self.queries.measure_names()).collect()
    }

    /// What is asked beside the long run.
    pub fn queries(&self) -> &Queries {
        &self.queries
    }

    /// The same, for a model to add to.
    pub fn queries_mut(&mut self) -> &mut Queries {
        &mut self.queries
    }
}

impl Deref for Chain {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl From<Process> for Chain {
    fn from(process: Process) -> Self {
        Self { process, unbounded: None, queries: Queries::default(), notes: Notes::default() }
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
