//! Runs compiled rules: the reachable states, their variables and their rewards.

use std::hash::Hash;
use std::marker::PhantomData;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Measure, Result, Rewards, Variables};
use rayon::prelude::*;
use smallvec::SmallVec;

use super::compile::{Program, Rule};
use super::layout::Slot;
use crate::explore::{Jumps, Space, describe_state, levels_by, search};

/// A state's variables, packed into words.
pub(super) trait Packed: AsRef<[u64]> + AsMut<[u64]> + Clone + Hash + Ord + Send + Sync + 'static {}

impl Packed for [u64; 1] {}
impl Packed for Box<[u64]> {}

pub(super) fn explore<P: Packed>(program: Program, start: P, budget: Budget) -> Result<Chain> {
    let mut runner = Runner { values: vec![0.0; program.variables.len()], program: &program, packed: PhantomData };
    let mut reached = search(&mut runner, start, budget)?;
    let mut sorted: Vec<(P, u32)> = std::mem::take(&mut reached.states).into_iter().zip(0..).collect();
    sorted.par_sort_unstable_by(|left, right| left.0.cmp(&right.0));
    let (states, order): (Vec<P>, Vec<u32>) = sorted.into_iter().unzip();
    let (generator, start) = reached.generator(&order, budget)?;
    let levels = levels_by(&states, |state| program.variables[0].read(state.as_ref()))?;
    let table = Arc::new(StateTable { program, states });
    Chain::new(generator)
        .with_variables(table.clone())
        .with_rewards(table)
        .with_levels(levels)?
        .with_initial([(start, 1.0)])
}

/// Fires the rules in each state, and checks everything that they compute there.
struct Runner<'a, P> {
    program: &'a Program,
    /// The variables of the state in hand.
    values: Vec<f64>,
    packed: PhantomData<P>,
}

impl<P: Packed> Space for Runner<'_, P> {
    type State = P;

    fn jumps(&mut self, state: &P, jumps: &mut Jumps<P>) -> Result<()> {
        let program = self.program;
        for (value, slot) in self.values.iter_mut().zip(&program.variables) {
            *value = slot.read(state.as_ref()) as f64;
        }
        for rule in &program.rules {
            let enabled = rule.guard.evaluate(&self.values);
            if enabled == 0.0 {
                continue;
            }
            if enabled.is_nan() {
                return Err(self.not_finite(format!("the `when` of {}", rule.label), enabled, state));
            }
            let rate = rule.rate.evaluate(&self.values);
            if rate == 0.0 {
                continue;
            }
            if !(rate > 0.0 && rate.is_finite()) {
                return Err(self.bad_rate(rule, rate, state));
            }
            let mut next = state.clone();
            for (variable, update) in &rule.updates {
                let (slot, value) = (&program.variables[*variable], update.evaluate(&self.values));
                if !slot.write(next.as_mut(), value) {
                    return Err(self.bad_update(rule, slot, value, state));
                }
            }
            jumps.push(next, rate);
        }
        for (measure, expression) in program.measures.iter().enumerate() {
            let value = expression.evaluate(&self.values);
            if !value.is_finite() {
                return Err(self.not_finite(format!("measures.{}", program.measure_names[measure]), value, state));
            }
        }
        Ok(())
    }

    fn describe(&self, state: &P, _: usize) -> String {
        self.name(state)
    }

    fn bytes_per_state(&self) -> usize {
        const ALLOCATOR_OVERHEAD: usize = 16;
        let boxed = if std::mem::needs_drop::<P>() { 8 * self.program.start.len() + ALLOCATOR_OVERHEAD } else { 0 };
        size_of::<P>() + boxed
    }
}

impl<P: Packed> Runner<'_, P> {
    fn name(&self, state: &P) -> String {
        describe_state(self.program.variables.iter().map(|slot| (&slot.name, slot.read(state.as_ref()))))
    }

    #[cold]
    fn not_finite(&self, what: String, value: f64, state: &P) -> Error {
        Error::input(format!("{what} is {value} in {}", self.name(state)))
            .with_help("guard a division or a logarithm, as in if(q > 0, 1 / q, 0)")
    }

    #[cold]
    fn bad_rate(&self, rule: &Rule, rate: f64, state: &P) -> Error {
        Error::input(format!("{} has rate {rate:?} in {}", rule.label, self.name(state)))
            .with_help("rates are finite and not negative; mend its `rate`, or rule this state out in its `when`")
    }

    #[cold]
    fn bad_update(&self, rule: &Rule, Slot { name, min, max, .. }: &Slot, value: f64, state: &P) -> Error {
        let help = if value.fract() == 0.0 {
            format!("`{name}` runs from {min} to {max}; widen that range, or rule this state out in the `when`")
        } else {
            "variables are whole numbers; `/` is real division, and `floor` and `ceil` round".to_owned()
        };
        Error::input(format!("{} sets `{name}` to {value} in {}", rule.label, self.name(state))).with_help(help)
    }
}

/// The states in order. Rewards are computed when asked for, since tables of them would outweigh the states.
struct StateTable<P> {
    program: Program,
    states: Vec<P>,
}

impl<P: Packed> Variables for StateTable<P> {
    fn variable_names(&self) -> Vec<String> {
        self.program.variables.iter().map(|slot| slot.name.clone()).collect()
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        for (value, slot) in values.iter_mut().zip(&self.program.variables) {
            *value = slot.read(self.states[state].as_ref());
        }
    }
}

impl<P: Packed> Rewards for StateTable<P> {
    fn reward_count(&self) -> usize {
        self.program.measure_names.len()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        let Program { variables, measures, rules, .. } = &self.program;
        let state = self.states[state].as_ref();
        let values: SmallVec<[f64; 16]> = variables.iter().map(|slot| slot.read(state) as f64).collect();
        for (earned, measure) in earned.iter_mut().zip(measures) {
            *earned = measure.evaluate(&values);
        }
        for rule in rules {
            if let Some(measure) = rule.counted_in.filter(|_| rule.guard.evaluate(&values) != 0.0) {
                earned[measure] += rule.rate.evaluate(&values);
            }
        }
    }

    fn measures(&self) -> Vec<Measure> {
        crate::measures::means(self.program.measure_names.iter().cloned())
    }
}
