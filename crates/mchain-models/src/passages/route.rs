//! Where a passage starts and ends, and how that becomes a set of states in a chain.

use std::ops::Range;

use mchain_core::memory::Budget;
use mchain_core::parallel::{self, STATES_PER_TASK, ranges};
use mchain_core::passages::{Endpoints, Entry, Prospect};
use mchain_core::{Error, Generator, Model, Process, Result, text};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::engine::symmetry::Subject;
use crate::engine::{Expression, Region, Space};
use crate::json::fields::Count;
use crate::wording::abridged;

#[derive(Clone)]
pub(crate) struct Route {
    pub until: Quantity,
    pub unless: Option<Quantity>,
    pub unless_rate: Option<Quantity>,
    pub totals: Vec<Quantity>,
    pub start: Start,
    /// The actions that are switched off.
    pub without: Vec<usize>,
}

#[derive(Clone)]
pub(crate) enum Start {
    Initial,
    /// After the first firing from the initial state.
    Next,
    From(Quantity),
    Before(usize),
    After(usize),
}

/// A number in each state. As a set, it holds the states in which it is not 0.
#[derive(Clone)]
pub(crate) struct Quantity {
    /// What it was written under.
    pub key: String,
    pub source: Source,
}

#[derive(Clone)]
pub(crate) enum Source {
    /// 1 in these states.
    Listed(Vec<StateSpec>),
    Expression(Expression),
    /// The reward whose mean has this name.
    Reward(String),
}

/// A state's name, or its index from 0.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(expecting = "a state's name, or its index from 0")]
#[schemars(untagged, rename = "ListedState")]
pub(crate) enum StateSpec {
    #[serde(rename = "number")]
    Index(Count),
    #[serde(rename = "text")]
    Name(String),
}

impl Route {
    /// From the initial state `until` a set, with nothing else asked.
    pub(crate) fn to(until: Quantity) -> Self {
        Self { until, unless: None, unless_rate: None, totals: Vec::new(), start: Start::Initial, without: Vec::new() }
    }

    pub(super) fn quantities(&self) -> impl Iterator<Item = &Quantity> {
        let from = if let Start::From(set) = &self.start { Some(set) } else { None };
        from.into_iter().chain([&self.until]).chain(&self.unless).chain(&self.unless_rate).chain(&self.totals)
    }

    /// The expressions and the actions that it reads.
    pub(super) fn subjects(&self) -> Vec<Subject<'_>> {
        let Self { until, unless, unless_rate, totals, start, without } = self;
        let mut subjects: Vec<_> = without.iter().copied().map(Subject::Action).collect();
        let mut sets = vec![until];
        sets.extend(unless);
        match start {
            Start::Initial | Start::Next => {}
            Start::From(set) => sets.push(set),
            &(Start::Before(action) | Start::After(action)) => subjects.push(Subject::Action(action)),
        }
        subjects.extend(sets.into_iter().filter_map(Quantity::expression).map(Subject::Exact));
        subjects.extend(unless_rate.iter().chain(totals).filter_map(Quantity::expression).map(Subject::Amount));
        subjects
    }

    /// Reports a slip in a name before any solve.
    pub(super) fn check(&self, chain: &Process) -> Result<()> {
        if self.unless_rate.is_some() && chain.is_discrete() {
            return Err(Error::input("unless_rate is a rate, but time is discrete")
                .with_help("add a state for having given up, and name it in `unless`"));
        }
        self.quantities().try_for_each(|quantity| match &quantity.source {
            Source::Listed(_) => quantity.values(chain, None).map(drop),
            Source::Reward(name) => quantity.find_reward(name, chain).map(drop),
            Source::Expression(_) => Ok(()),
        })
    }

    /// A program's `chain` comes with its `space`.
    pub(super) fn endpoints(&self, chain: &Process, space: Option<&Space>, budget: Budget) -> Result<Endpoints> {
        let is_rate = |rate: f64| rate >= 0.0 && rate.is_finite();
        let rates = |rate: &Quantity| rate.checked(chain, space, is_rate, "a rate is finite and not negative");
        let total = |total: &Quantity| total.checked(chain, space, f64::is_finite, "what a state earns is finite");
        let remaining = space.filter(|_| !self.without.is_empty()).map(|space| self.remaining(space, budget));
        Ok(Endpoints {
            until: self.until.members(chain, space)?,
            unless: self.unless.as_ref().map(|unless| unless.members(chain, space)).transpose()?,
            unless_rates: self.unless_rate.as_ref().map(rates).transpose()?,
            totals: self.totals.iter().map(total).collect::<Result<_>>()?,
            entries: self.entries(chain, space)?,
            generator: remaining.transpose()?,
        })
    }

    pub(super) fn prospect(&self, region: &Region) -> Prospect {
        let peak = |quantity: &Quantity| {
            let bounds = quantity.expression().map(|expression| region.bounds(&region.enclose(expression)));
            bounds.map_or(1.0, |(low, high)| low.abs().max(high.abs()))
        };
        Prospect {
            may_arrive: peak(&self.until) != 0.0,
            may_fail: self.unless.iter().chain(&self.unless_rate).any(|quantity| peak(quantity) != 0.0),
            // Intervals lose all hold on a quotient whose divisor may be 0.
            totals: self.totals.iter().map(peak).map(|peak| if peak.is_finite() { peak } else { 0.0 }).collect(),
        }
    }

    fn entries(&self, chain: &Process, space: Option<&Space>) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        match (&self.start, space) {
            (Start::From(set), _) => {
                let members = set.members(chain, space)?.into_iter().enumerate().filter(|&(_, is_member)| is_member);
                entries.extend(members.map(|(state, _)| Entry { from: state, to: state, weight: 1.0 }));
            }
            (&(Start::Before(action) | Start::After(action)), Some(space)) => (0..space.states()).for_each(|from| {
                space.firings_of(action, from, |target, weight| {
                    let to = if matches!(self.start, Start::Before(_)) { from } else { target };
                    entries.push(Entry { from, to, weight });
                });
            }),
            (Start::Next, Some(space)) => {
                for &(from, _) in chain.initial().unwrap_or_default() {
                    entries.extend(next_states(space, from));
                }
            }
            _ => {}
        }
        Ok(entries)
    }

    /// The transitions that are not switched off.
    fn remaining(&self, space: &Space, budget: Budget) -> Result<Generator> {
        Generator::from_rows_within(space.states(), budget, &|state, row| {
            space.firings(state, |firing| match firing.target {
                Ok(target) if !self.without.contains(&firing.switch) => row.push(target, firing.rate),
                _ => {}
            });
        })
    }
}

/// Where the next firing leads, and with what probability. A self-loop counts, and a deadlock stays where it is.
fn next_states(space: &Space, from: usize) -> Vec<Entry> {
    let mut entries = Vec::new();
    space.firings(from, |firing| entries.push(Entry { from, to: firing.target.unwrap_or(from), weight: firing.rate }));
    let total: f64 = entries.iter().map(|entry| entry.weight).sum();
    if total == 0.0 {
        return vec![Entry { from, to: from, weight: 1.0 }];
    }
    entries.iter_mut().for_each(|entry| entry.weight /= total);
    entries
}

impl Quantity {
    fn expression(&self) -> Option<&Expression> {
        if let Source::Expression(expression) = &self.source { Some(expression) } else { None }
    }

    fn members(&self, chain: &Process, space: Option<&Space>) -> Result<Vec<bool>> {
        let values = self.checked(chain, space, |value| !value.is_nan(), "")?;
        Ok(values.into_iter().map(|value| value != 0.0).collect())
    }

    /// Its values, each of which must `fit`.
    fn checked(&self, chain: &Process, space: Option<&Space>, fits: fn(f64) -> bool, help: &str) -> Result<Vec<f64>> {
        let values = self.values(chain, space)?;
        let Some(state) = values.iter().position(|&value| !fits(value)) else { return Ok(values) };
        let (value, help) = match values[state] {
            value if value.is_nan() => ("not a number".to_owned(), "look for 0/0, or an index that is out of range"),
            value => (text::number(value), help),
        };
        Err(Error::input(format!("{} is {value} in state {}", self.key, chain.describe_state(state))).with_help(help))
    }

    fn values(&self, chain: &Process, space: Option<&Space>) -> Result<Vec<f64>> {
        let in_tasks = |of_task: &(dyn Fn(Range<usize>) -> Vec<f64> + Sync)| {
            parallel::map(ranges(0..chain.states(), STATES_PER_TASK), of_task).concat()
        };
        Ok(match (&self.source, space) {
            (Source::Listed(states), _) => {
                let mut values = vec![0.0; chain.states()];
                for (index, state) in states.iter().enumerate() {
                    values[state.find(chain).map_err(|error| error.in_context(format!("{}.{index}", self.key)))?] = 1.0;
                }
                values
            }
            (Source::Expression(expression), Some(space)) => {
                in_tasks(&|states| states.map(|state| space.evaluate(expression, state)).collect())
            }
            (Source::Expression(expression), None) => in_tasks(&|states| {
                let count = chain.variable_names().len();
                let (mut whole, mut real) = (vec![0; count], vec![0.0; count]);
                let value = |state| {
                    chain.variables().inspect(|variables| variables.variable_values(state, &mut whole));
                    real.iter_mut().zip(&whole).for_each(|(real, whole)| *real = *whole as f64);
                    expression.evaluate(&real)
                };
                states.map(value).collect()
            }),
            (Source::Reward(name), _) => {
                let (set, reward) = self.find_reward(name, chain)?;
                let rewards = &chain.rewards()[set];
                in_tasks(&|states| {
                    let mut earned = vec![0.0; rewards.reward_count()];
                    let value = |state| {
                        earned.fill(0.0);
                        rewards.reward_values(state, &mut earned);
                        earned[reward]
                    };
                    states.map(value).collect()
                })
            }
        })
    }

    /// The place of a reward's set among the chain's, and its own place in that.
    fn find_reward(&self, name: &str, chain: &Process) -> Result<(usize, usize)> {
        let found = chain.rewards().iter().enumerate().find_map(|(set, rewards)| {
            let mean = rewards.measures().into_iter().find(|mean| mean.name == name && mean.per.is_none())?;
            Some((set, mean.reward))
        });
        found.ok_or_else(|| {
            Error::input(format!("{} is not a list, and `{}` is no reward or label", self.key, abridged(name)))
                .with_help("list the states by name or index, as in [\"down\"]")
        })
    }
}

impl StateSpec {
    fn find(&self, chain: &Process) -> Result<usize> {
        match self {
            Self::Name(name) => chain.find_state(name),
            &Self::Index(Count(index)) if index < chain.states() => Ok(index),
            Self::Index(Count(index)) => Err(Error::input(format!("there is no state {index}"))
                .with_help(format!("states run from 0 to {}", chain.states() - 1))),
        }
    }
}
