//! Measures that are the means of rewards, and the user's own, over the state variables of a kind.

use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::memory::Budget;
use mchain_core::parallel::{self, STATES_PER_TASK, ranges};
use mchain_core::{Chain, Levels, Measure, Model, Result, Rewards, Row, Variables};

use crate::engine::{Expression, describe_state, not_finite};

/// The variables of most models fit on the stack.
const FEW_VARIABLES: usize = 16;

/// Named expressions of a kind's variables, whose means are measures.
pub(crate) struct Measures {
    pub variables: Vec<String>,
    pub expressions: IndexMap<String, Expression>,
}

impl Measures {
    /// Writes each measure's value where the kind's variables are `variables`.
    pub(crate) fn values(&self, variables: &[i64], earned: &mut [f64]) {
        with_room(variables.len(), |values| {
            values.iter_mut().zip(variables).for_each(|(value, &variable)| *value = variable as f64);
            earned
                .iter_mut()
                .zip(self.expressions.values())
                .for_each(|(earned, measure)| *earned = measure.evaluate(values));
        });
    }

    /// Refuses a state in which a measure is not finite.
    pub(crate) fn check(&self, variables: &[i64]) -> Result<()> {
        with_room(self.expressions.len(), |earned: &mut [f64]| {
            self.values(variables, earned);
            let faulty = self.expressions.iter().zip(earned).find(|(_, earned)| !earned.is_finite());
            faulty.map_or(Ok(()), |((name, measure), earned)| {
                let values: Vec<_> = variables.iter().map(|&variable| variable as f64).collect();
                let state = describe_state(self.variables.iter().zip(variables.iter().copied()));
                Err(not_finite(&format!("measures.{name}"), *earned, &state, measure.fault(&values, &[])))
            })
        })
    }

    /// The chain of `model`, with these measures after its own.
    pub(crate) fn chain_of(self: &Arc<Self>, model: Arc<dyn Model>, budget: Budget) -> Result<Chain> {
        // A chain that is too large is refused before all its states are visited.
        let chain = Chain::from_model_within(self.joined_to(model.clone()), budget)?;
        self.check_all(&*model).map(|()| chain)
    }

    /// `model`, with these measures after its own.
    pub(crate) fn rows_of(self: &Arc<Self>, model: Arc<dyn Model>) -> Result<Arc<dyn Model>> {
        self.check_all(&*model).map(|()| self.joined_to(model))
    }

    /// Likewise, unchecked: a measure may not be finite in some state.
    pub(crate) fn joined_to(self: &Arc<Self>, model: Arc<dyn Model>) -> Arc<dyn Model> {
        if self.expressions.is_empty() { model } else { Arc::new(Measured { model, measures: self.clone() }) }
    }

    fn check_all(&self, model: &dyn Model) -> Result<()> {
        let states = if self.expressions.is_empty() { 0 } else { model.states() };
        let fault_in = |state| self.with_variables(model, state, |variables| self.check(variables).err());
        let faults = parallel::map(ranges(0..states, STATES_PER_TASK), |mut states| states.find_map(fault_in));
        faults.into_iter().flatten().next().map_or(Ok(()), Err)
    }

    fn with_variables<T>(&self, model: &dyn Model, state: usize, work: impl FnOnce(&[i64]) -> T) -> T {
        with_room(self.variables.len(), |variables| {
            model.variable_values(state, variables);
            work(variables)
        })
    }
}

/// Lends `length` zeros, from the stack if they are few.
fn with_room<V: Copy + Default, T>(length: usize, work: impl FnOnce(&mut [V]) -> T) -> T {
    match [V::default(); FEW_VARIABLES].get_mut(..length) {
        Some(few) => work(few),
        None => work(&mut vec![V::default(); length]),
    }
}

struct Measured {
    model: Arc<dyn Model>,
    measures: Arc<Measures>,
}

impl Model for Measured {
    fn states(&self) -> usize {
        self.model.states()
    }

    fn transitions(&self, state: usize, row: &mut Row) {
        self.model.transitions(state, row);
    }

    fn levels(&self) -> Result<Levels> {
        self.model.levels()
    }
}

impl Variables for Measured {
    fn variable_names(&self) -> Vec<String> {
        self.model.variable_names()
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        self.model.variable_values(state, values);
    }
}

impl Rewards for Measured {
    fn reward_count(&self) -> usize {
        self.model.reward_count() + self.measures.expressions.len()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        let (own, users) = earned.split_at_mut(self.model.reward_count());
        self.model.reward_values(state, own);
        self.measures.with_variables(&*self.model, state, |variables| self.measures.values(variables, users));
    }

    fn measures(&self) -> Vec<Measure> {
        let users = (self.model.reward_count()..).zip(self.measures.expressions.keys());
        let users = users.map(|(reward, name)| Measure::mean(name, reward));
        self.model.measures().into_iter().chain(users).collect()
    }
}
