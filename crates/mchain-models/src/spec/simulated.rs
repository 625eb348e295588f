//! A model as a simulation needs it: its program and its measures, with no state explored.

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Delay, Derived, Error, Measure, Result, Warning};

use super::Spec;
use crate::compiled::{Built, Compiled};
use crate::derived::Derivation;
use crate::engine::{Program, Sampler};

/// A model that can be simulated.
pub struct SimulatedModel {
    program: Arc<Program>,
    /// The names of the measures that are long-run means of rewards.
    pub rewards: Vec<String>,
    /// Those of passages and times.
    pub left_out: Vec<String>,
    /// The measures that follow from both kinds.
    pub derived: Option<Arc<dyn Derived>>,
    /// What a report says of its delays.
    pub delays: Vec<Delay>,
    /// The model's own name.
    pub title: Option<String>,
    /// What was odd about it.
    pub warnings: Vec<Warning>,
}

impl SimulatedModel {
    /// What draws its paths, which earn the `rewards` with these indices.
    pub fn sampler(&self, rewards: &[usize], budget: Budget) -> Result<Sampler> {
        Sampler::new(self.program.clone(), rewards, budget)
    }

    fn of(compiled: Compiled, kind: &str) -> Result<Self> {
        let Built::Program(program) = compiled.built else {
            return Err(Error::input(format!("a `{kind}` model has no guarded transitions to simulate"))
                .with_help("solve it, or write it as `rules`"));
        };
        if compiled.properties.is_some() {
            return Err(Error::input("the properties of a file cannot be simulated")
                .with_help("check them, or simulate the model's own labels and rewards"));
        }
        let rewards = Vec::from_iter(program.rewards.iter().cloned());
        let means = Measure::means(&program.rewards);
        let left_out = compiled.passages.map(|timed| timed.measure_names(&means)).unwrap_or_default();
        let variables = program.variables.iter().map(|variable| variable.name.clone()).collect();
        let measures = [&rewards[..], &left_out].concat();
        let derived = Derivation::compile(&compiled.derived, &[], &compiled.parameters, measures, variables)?;
        let (title, warnings, delays) = (compiled.title, compiled.warnings, program.delays());
        Ok(Self { program, rewards, left_out, derived, delays, title, warnings })
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Spec {
    /// Checks the model, for a simulation.
    pub fn simulated(&self, budget: Budget) -> Result<SimulatedModel> {
        let simulated = self.compile(budget).and_then(|compiled| SimulatedModel::of(compiled, self.kind()));
        simulated.map_err(|error| self.locate(error))
    }
}
