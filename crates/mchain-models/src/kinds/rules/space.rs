//! The chain of the states that compiled rules reach.

use std::collections::VecDeque;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Generator, Measure, Result, Rewards, Variables};

use super::compile::Program;
use super::set::{Packed, StateSet};
use crate::engine::gauge::Gauge;
use crate::explore::levels_by;
use crate::measures::means;

/// Finds the states, and then fires the rules again on all threads. That is quicker than keeping the transitions
/// from the search and sorting them, and takes half the memory.
pub(super) fn explore<P: Packed>(program: Program, start: P, budget: Budget) -> Result<Chain> {
    let mut reached = search(&program, start.clone(), budget)?;
    let states = reached.number();
    let generator = Generator::from_rows_within(states.len(), budget, &|state, row| {
        let state = &states[state];
        let push = |next, rate| row.push(reached.place(next), rate);
        let fired = program.with_values(state.as_ref(), |values| program.fire(state, values, push));
        debug_assert!(fired.is_ok(), "the search has checked every state");
    })?;
    let levels = levels_by(&states, |state| program.variables[0].read(state.as_ref()))?;
    let table = Arc::new(StateTable { program, states });
    let chain = Chain::new(generator).with_variables(table.clone()).with_rewards(table);
    chain.with_levels(levels)?.with_initial([(reached.place(start), 1.0)])
}

/// Breadth first, so that a fault is reported in the state nearest the start.
fn search<P: Packed>(program: &Program, start: P, budget: Budget) -> Result<StateSet<P>> {
    let state_bytes = size_of::<P>() + if std::mem::needs_drop::<P>() { size_of_val(start.as_ref()) } else { 0 };
    let (mut reached, mut transitions, mut gauge) = (StateSet::new(), 0, Gauge::new(budget));
    reached.insert(start.clone());
    let mut pending = VecDeque::from([start]);
    while let Some(state) = pending.pop_front() {
        program.with_values(state.as_ref(), |values| {
            program.check_measures(values)?;
            program.fire(&state, values, |next, _| {
                transitions += 1;
                if reached.insert(next.clone()) {
                    pending.push_back(next);
                }
            })
        })?;
        gauge.check(reached.count(), transitions, || reached.bytes(state_bytes))?;
    }
    Ok(reached)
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
        self.program.with_values(self.states[state].as_ref(), |values| {
            for (earned, measure) in earned.iter_mut().zip(&self.program.measures) {
                *earned = measure.evaluate(values);
            }
            for rule in &self.program.rules {
                if let Some(measure) = rule.counted_in.filter(|_| rule.guard.evaluate(values) != 0.0) {
                    earned[measure] += rule.rate.evaluate(values);
                }
            }
        });
    }

    fn measures(&self) -> Vec<Measure> {
        means(&self.program.measure_names)
    }
}
