//! The parts of a chain that only mchain's own readers and solvers use.

use std::sync::Arc;

use super::{Chain, Rates};
use crate::memory::Budget;
use crate::passages::Passages;
use crate::unbounded::Unbounded;
use crate::{Complemented, Derived, Error, Generator, GeneratorInternals, MeasureValue, Model, Names};
use crate::{Result, RewardSums, Rewards, text};

/// What the other mchain crates do with a [`Chain`]. It is a trait so that the facade can leave it out.
pub trait ChainInternals: Sized {
    /// [`Chain::from_model`], for a model that is known to be sound, within a `budget`.
    fn from_model_within(model: Arc<dyn Model>, budget: Budget) -> Result<Self>;

    /// [`Chain::in_discrete_time`], for rows that are known to sum to 1.
    fn with_self_loops(self, self_loops: Vec<f64>) -> Self;

    /// Adds a warning, which every solution repeats.
    fn with_warning(self, warning: impl Into<String>) -> Self;

    /// Adds measures whose rewards are computed when they are needed.
    fn with_rewards(self, rewards: Arc<dyn Rewards>) -> Self;

    /// The place of a state variable in [`Chain::variable_names`].
    fn find_variable(&self, name: &str) -> Result<usize>;

    /// A chain whose generator, of this many `transitions`, is built from `model` only if it is asked for.
    fn deferred(model: Arc<dyn Model>, transitions: usize) -> Result<Self>;

    /// The chain on `states`, which ascend and which no transition leaves.
    fn restricted_to(&self, states: &[u32]) -> Result<Self>;

    /// Sets the passages, whose results follow the measures of the rewards.
    fn with_passages(self, passages: Arc<dyn Passages>) -> Self;

    /// Sets the measures that follow from all the others.
    fn with_derived(self, derived: Option<Arc<dyn Derived>>) -> Self;

    /// Sets the measures whose complements are found too.
    fn with_complemented(self, names: Names) -> Self;

    /// Marks this chain as the first cut of `model`.
    fn with_unbounded(self, model: Arc<dyn Unbounded>) -> Self;

    /// Sets [`Chain::interpretation`].
    fn with_interpretation(self, interpretation: String) -> Self;

    /// The rewards, in the order of their measures.
    fn rewards(&self) -> &[Arc<dyn Rewards>];

    /// The passages, if there are any.
    fn passages(&self) -> Option<&dyn Passages>;

    /// The derived measures, if there are any.
    fn derived(&self) -> Option<&Arc<dyn Derived>>;

    /// The measures whose complements are found too. Each comes after the measures of the same rewards.
    fn complemented(&self) -> &Names;

    /// The model that this is the first cut of, if there is one.
    fn unbounded(&self) -> Option<&dyn Unbounded>;

    /// Every measure of the rewards under `pi`, whose errors are as in [`RewardSums::measures`].
    fn measures(&self, pi: &[f64], l1: f64, relative: Option<f64>) -> Vec<MeasureValue> {
        self.measures_within(pi, l1, relative, &[])
    }

    /// [`ChainInternals::measures`], with the error of each probability too.
    fn measures_within(&self, pi: &[f64], l1: f64, relative: Option<f64>, entry_errors: &[f64]) -> Vec<MeasureValue> {
        let of = |rewards: &dyn Rewards| {
            RewardSums::within(rewards, 0..pi.len(), pi, entry_errors).measures(rewards, l1, relative)
        };
        self.rewards()
            .iter()
            .flat_map(|rewards| of(&Complemented::new(rewards.as_ref(), self.complemented())))
            .collect()
    }

    /// [`RewardSums::rarest`] over all rewards.
    fn rarest_reward(&self, pi: &[f64], ignored: &Names) -> f64 {
        let of = |rewards: &dyn Rewards| RewardSums::over(rewards, 0..pi.len(), pi).rarest(rewards, ignored);
        self.rewards()
            .iter()
            .map(|rewards| of(&Complemented::new(rewards.as_ref(), self.complemented())))
            .fold(1.0, f64::min)
    }
}

impl ChainInternals for Chain {
    fn from_model_within(model: Arc<dyn Model>, budget: Budget) -> Result<Self> {
        let generator =
            Generator::from_rows_within(model.states(), budget, &|state, row| model.transitions(state, row))?;
        Self::new(generator).described_by(model)
    }

    fn with_self_loops(self, self_loops: Vec<f64>) -> Self {
        Self { self_loops: Some(self_loops.into()), ..self }
    }

    fn with_warning(mut self, warning: impl Into<String>) -> Self {
        self.warnings.push(crate::worded(&warning.into()));
        self
    }

    fn with_rewards(mut self, rewards: Arc<dyn Rewards>) -> Self {
        self.rewards.push(rewards);
        self
    }

    fn find_variable(&self, name: &str) -> Result<usize> {
        let names = self.variable_names();
        if names.is_empty() {
            return Err(Error::input(format!("there is no state variable `{name}`"))
                .with_help("this input has no state variables"));
        }
        text::by_name(name, "state variable", &names.iter().collect::<Vec<_>>(), "")?;
        Ok(names.iter().take_while(|known| *known != name).count())
    }

    fn deferred(model: Arc<dyn Model>, transitions: usize) -> Result<Self> {
        Self::bare(Rates::deferred(model.clone(), transitions)).described_by(model)
    }

    fn restricted_to(&self, states: &[u32]) -> Result<Self> {
        self.restriction(states)
    }

    fn with_passages(self, passages: Arc<dyn Passages>) -> Self {
        Self { passages: Some(passages), ..self }
    }

    fn with_derived(self, derived: Option<Arc<dyn Derived>>) -> Self {
        Self { derived, ..self }
    }

    fn with_complemented(self, names: Names) -> Self {
        Self { complemented: Arc::new(names), ..self }
    }

    fn with_unbounded(self, model: Arc<dyn Unbounded>) -> Self {
        Self { unbounded: Some(model), ..self }
    }

    fn with_interpretation(self, interpretation: String) -> Self {
        Self { interpretation: Some(interpretation), ..self }
    }

    fn rewards(&self) -> &[Arc<dyn Rewards>] {
        &self.rewards
    }

    fn passages(&self) -> Option<&dyn Passages> {
        self.passages.as_deref()
    }

    fn derived(&self) -> Option<&Arc<dyn Derived>> {
        self.derived.as_ref()
    }

    fn complemented(&self) -> &Names {
        &self.complemented
    }

    fn unbounded(&self) -> Option<&dyn Unbounded> {
        self.unbounded.as_deref()
    }
}
