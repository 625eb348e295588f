//! The parts of a chain that only mchain's own readers and solvers use.

use std::sync::Arc;

use super::{Chain, Rates};
use crate::passages::Passages;
use crate::unbounded::Unbounded;
use crate::{Derived, MeasureValue, Model, Result, RewardSums, Rewards};

/// What the other mchain crates do with a [`Chain`]. It is a trait so that the facade can leave it out.
pub trait ChainInternals: Sized {
    /// A chain whose generator, of this many `transitions`, is built from `model` only if it is asked for.
    fn deferred(model: Arc<dyn Model>, transitions: usize) -> Result<Self>;

    /// The chain on `states`, which ascend and which no transition leaves.
    fn restricted_to(&self, states: &[u32]) -> Result<Self>;

    /// Sets the passages, whose results follow the measures of the rewards.
    fn with_passages(self, passages: Arc<dyn Passages>) -> Self;

    /// Sets the measures that follow from all the others.
    fn with_derived(self, derived: Option<Arc<dyn Derived>>) -> Self;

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
        self.rewards().iter().flat_map(|rewards| of(rewards.as_ref())).collect()
    }

    /// [`RewardSums::rarest`] over all rewards.
    fn rarest_reward(&self, pi: &[f64], ignored: &[String]) -> f64 {
        let of = |rewards: &dyn Rewards| RewardSums::over(rewards, 0..pi.len(), pi).rarest(rewards, ignored);
        self.rewards().iter().map(|rewards| of(rewards.as_ref())).fold(1.0, f64::min)
    }
}

impl ChainInternals for Chain {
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

    fn unbounded(&self) -> Option<&dyn Unbounded> {
        self.unbounded.as_deref()
    }
}
