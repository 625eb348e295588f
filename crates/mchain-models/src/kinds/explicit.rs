//! The kinds `ctmc` and `dtmc`: a chain written out.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Levels, Meaning, Naming, Reading, Result, RewardTable, Triplets, Warning};
use mchain_core::{check_state_count, text};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::json::fields::{Count, Probability, Rate, Rows, check_length, index_names, order};
use crate::kinds::balance;
use crate::wording::suggestion;

/// A chain written out: rates in continuous time for `ctmc`, the probabilities of one step for `dtmc`.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("oneOf" = [{"required": ["matrix"]}, {"required": ["transitions"]}]))]
#[schemars(extend("anyOf" = [{"required": ["states"]}, {"properties": {"transitions": {"minItems": 1}}}]))]
pub(crate) struct ExplicitSpec {
    /// The states. Default: those that the transitions mention, names in order of first appearance.
    #[schemars(extend("minimum" = 1))]
    states: Option<States>,
    /// One row for each source state. A generator has its negative diagonal, or zeros there.
    matrix: Option<Rows>,
    /// Triples of source, target, and rate or probability. Repeats add up.
    #[schemars(length(min = 0))]
    transitions: Option<Vec<(State, State, Rate)>>,
    /// The start, which matters if there are several closed classes.
    initial: Option<Start>,
    /// The number of states in each block of a splitting.
    #[schemars(range(min = 1))]
    block_size: Option<Count>,
    /// Lists of one number a state, whose long-run means are reported.
    #[serde(default)]
    rewards: IndexMap<String, Vec<f64>>,
}

/// A list of names, or a count.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(expecting = "a list of names in double quotes, or a count")]
#[schemars(untagged)]
enum States {
    #[serde(rename = "number")]
    Count(Count),
    #[serde(rename = "list")]
    Names(Vec<String>),
}

/// A state's name, or its index from 0.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(expecting = "a state's name, or its index from 0")]
#[schemars(untagged)]
enum State {
    #[serde(rename = "number")]
    Index(Count),
    #[serde(rename = "text")]
    Name(String),
}

/// A state, or one probability for each state.
#[derive(Debug, Deserialize, JsonSchema)]
#[schemars(untagged)]
enum Start {
    #[serde(rename = "other")]
    State(State),
    #[serde(rename = "list")]
    Spread(Vec<Probability>),
}

/// The states of a chain: how many, and their names if they have any.
struct StateList<'a> {
    count: usize,
    names: IndexSet<&'a str>,
}

impl StateList<'_> {
    fn find(&self, state: &State, path: impl std::fmt::Display) -> Result<usize> {
        match state {
            &State::Index(Count(index)) if index < self.count => Ok(index),
            State::Index(Count(index)) => {
                Err(Error::input(format!("{path} is {index}, but there are {} states", text::count(self.count)))
                    .with_help("states are counted from 0"))
            }
            State::Name(name) => self.names.get_index_of(name.as_str()).ok_or_else(|| {
                Error::input(format!("{path} is `{name}`, but no state has that name")).with_help(suggestion(
                    name,
                    "named states",
                    self.names.iter().copied(),
                ))
            }),
        }
    }
}

impl ExplicitSpec {
    pub(crate) fn chain(&self, meaning: Meaning, budget: Budget, warnings: &mut Vec<Warning>) -> Result<Chain> {
        let state_list = self.state_list()?;
        let names: Vec<String> = state_list.names.iter().map(|&name| name.to_owned()).collect();
        let reading = Reading { never_transpose: true, meaning_is_stated: true, ..Reading::default() };
        let mut chain = match &self.matrix {
            Some(rows) => {
                check_length("matrix", order("matrix", rows)?, state_list.count, "of `states`")?;
                let reading = Reading { naming: Naming::JsonPath("matrix"), check_diagonal: true, ..reading };
                let mut triplets = Triplets::default();
                for (row, entries) in (0..).zip(rows.entries("matrix")?) {
                    entries.into_iter().for_each(|(column, value)| triplets.push(row, column as u32, value));
                }
                triplets.into_matrix(state_list.count, budget)?.into_chain_with(meaning, &reading)?
            }
            None => {
                let naming = if names.is_empty() { Naming::FromZero } else { Naming::States(&names) };
                let matrix = self.triplets(&state_list)?.into_matrix(state_list.count, budget)?;
                let chain = matrix.into_chain_with(meaning, &Reading { naming, ..reading });
                chain.map_err(|error| error.in_context("transitions"))?
            }
        };
        if !names.is_empty() {
            chain = chain.with_names(names)?;
        }
        if let Some(Count(size)) = self.block_size {
            let levels = Levels::uniform(state_list.count, size).map_err(|error| error.in_context("block_size"))?;
            chain = chain.with_levels(levels)?;
        }
        chain = match &self.initial {
            None => chain,
            Some(Start::State(state)) => chain.with_initial([(state_list.find(state, "initial")?, 1.0)])?,
            Some(Start::Spread(chances)) => {
                check_length("initial", chances.len(), state_list.count, "state")?;
                chain.with_initial(balance::distribution("initial", chances, warnings)?.into_iter().enumerate())?
            }
        };
        for (name, values) in &self.rewards {
            check_length(&format!("rewards.{name}"), values.len(), state_list.count, "state")?;
        }
        Ok(chain.with_rewards(Arc::new(RewardTable(self.rewards.clone().into_iter().collect()))))
    }

    fn state_list(&self) -> Result<StateList<'_>> {
        let unnamed = |count| StateList { count, names: IndexSet::new() };
        let state_list = match (&self.states, &self.matrix, &self.transitions) {
            (_, Some(_), Some(_)) | (_, None, None) => {
                return Err(Error::input("the model needs exactly one of `matrix` and `transitions`")
                    .with_help("give the full `matrix`, or `transitions` as a list of [from, to, value]"));
            }
            (Some(States::Count(Count(count))), ..) => unnamed(*count),
            (Some(States::Names(names)), ..) => {
                index_names("states", names.iter().map(String::as_str))?;
                StateList { count: names.len(), names: names.iter().map(String::as_str).collect() }
            }
            (None, Some(rows), None) => unnamed(order("matrix", rows)?),
            (None, None, Some(transitions)) => mentioned_states(transitions)?,
        };
        check_state_count(state_list.count as f64)?;
        Ok(state_list)
    }

    fn triplets(&self, state_list: &StateList<'_>) -> Result<Triplets> {
        let mut triplets = Triplets::default();
        for (index, (source, target, Rate(value))) in self.transitions.iter().flatten().enumerate() {
            let source = state_list.find(source, format_args!("transitions.{index}.0"))?;
            let target = state_list.find(target, format_args!("transitions.{index}.1"))?;
            triplets.push(source as u32, target as u32, *value);
        }
        Ok(triplets)
    }
}

fn mentioned_states(transitions: &[(State, State, Rate)]) -> Result<StateList<'_>> {
    let (mut numbered, mut names) = (0, IndexSet::new());
    for (index, (source, target, _)) in transitions.iter().enumerate() {
        for state in [source, target] {
            match state {
                State::Index(Count(state)) => numbered = numbered.max(state + 1),
                State::Name(name) => _ = names.insert(name.as_str()),
            }
        }
        if numbered > 0 && !names.is_empty() {
            return Err(Error::input(format!("transitions.{index}: states are given both by name and by index"))
                .with_help("use only names or only indices, or list the names in `states`"));
        }
    }
    Ok(StateList { count: numbered.max(names.len()), names })
}
