//! A UMB archive's `index.json`: what kind of model it holds, and how long each array is.

use std::collections::HashMap;

use indexmap::IndexMap;
use mchain_core::{Error, Result, check_state_count};
use serde::Deserialize;

use super::numbers::Real;
use crate::explicit::model::{not_a_chain, unsupported_values};
use crate::source::excerpt;

pub(super) const INDEX: &str = "index.json";
pub(super) const CHOICE_OFFSETS: &str = "state-to-choices.bin";
pub(super) const BRANCH_OFFSETS: &str = "choice-to-branches.bin";
pub(super) const TARGETS: &str = "branch-to-target.bin";
pub(super) const PROBABILITIES: &str = "branch-to-probability.bin";
pub(super) const EXIT_RATES: &str = "state-to-exit-rate.bin";
pub(super) const INITIAL: &str = "state-is-initial.bin";
pub(super) const VALUATIONS: &str = "valuations/states/valuations.bin";

const LATEST_VERSION: u64 = 1;
/// A rational of more bits than this is taken for damage.
const LONGEST_NUMBER: u64 = 1 << 20;

#[derive(Deserialize)]
pub(super) struct Index {
    #[serde(rename = "transition-system")]
    pub system: System,
    #[serde(rename = "file-data", default)]
    origin: serde_json::Value,
    annotations: Option<Annotations>,
    valuations: Option<Valuations>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct System {
    time: String,
    #[serde(rename = "#players", default)]
    players: u64,
    #[serde(rename = "#observations", default)]
    observations: u64,
    #[serde(rename = "#states")]
    pub states: u64,
    #[serde(rename = "#choices")]
    pub choices: u64,
    #[serde(rename = "#branches")]
    pub branches: u64,
    branch_probability_type: Option<Type>,
    exit_rate_type: Option<Type>,
}

#[derive(Deserialize)]
pub(super) struct Type {
    #[serde(rename = "type")]
    pub name: String,
    size: Option<u64>,
}

#[derive(Deserialize)]
struct Annotations {
    aps: Option<IndexMap<String, Annotation>>,
    rewards: Option<IndexMap<String, Annotation>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Annotation {
    alias: Option<String>,
    #[serde(default)]
    applies_to: Vec<String>,
    #[serde(rename = "type")]
    kind: Option<Type>,
}

/// What a reward is earned in, or on.
#[derive(Clone, Copy)]
pub(super) enum Scope {
    States,
    Choices,
    Branches,
}

#[derive(Deserialize)]
struct Valuations {
    states: Option<StateValuations>,
}

#[derive(Deserialize)]
struct StateValuations {
    #[serde(default)]
    classes: Vec<Class>,
}

#[derive(Deserialize)]
pub(super) struct Class {
    pub variables: Vec<Field>,
}

/// A variable, or padding.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Field {
    pub padding: Option<u64>,
    pub name: Option<String>,
    #[serde(rename = "type")]
    pub kind: Option<Type>,
    pub offset: Option<i64>,
    pub is_optional: Option<bool>,
}

impl Index {
    /// Reads the index of a Markov chain, and refuses that of any other model.
    pub fn parse(json: &[u8]) -> Result<Self> {
        let invalid =
            |fault: serde_json::Error| Error::input(format!("{INDEX}: {fault}")).with_help("export the model again");
        let document: serde_json::Value = serde_json::from_slice(json).map_err(invalid)?;
        // A later version may have other fields, so it is told first.
        let version = &document["format-version"];
        if version.as_u64().is_none_or(|version| version > LATEST_VERSION) {
            let version = excerpt(&version.to_string());
            let message = format!("the UMB format-version is {version}, and only up to {LATEST_VERSION} is read");
            return Err(Error::input(message).with_help("export the model as PRISM's or Storm's explicit files"));
        }
        let index: Self = serde_json::from_slice(json).map_err(invalid)?;
        match &index.system {
            System { observations: 1.., .. } => Err(not_a_chain("a model with observations (a POMDP)")),
            System { time, .. } if time == "urgent-stochastic" => {
                Err(not_a_chain("a Markov automaton, with urgent-stochastic time"))
            }
            System { players: 1, .. } => Err(not_a_chain("an MDP, with one player")),
            System { players: players @ 2.., .. } => Err(not_a_chain(&format!("a game of {players} players"))),
            System { time, .. } if time != "discrete" && time != "stochastic" => {
                Err(not_a_chain(&format!("a model whose time is `{}`", excerpt(time))))
            }
            System { states, choices, .. } if choices > states => {
                Err(not_a_chain("an MDP, with more choices than states"))
            }
            System { states, .. } => check_state_count(*states as f64).map(|_| index),
        }
    }

    pub fn is_by_prism(&self) -> bool {
        self.origin["tool"].as_str().is_some_and(|tool| tool.to_lowercase().contains("prism"))
    }

    pub fn is_continuous(&self) -> bool {
        self.system.time == "stochastic"
    }

    pub fn probability_type(&self) -> Result<Real> {
        self.system.branch_probability_type.as_ref().ok_or_else(|| not_a_chain("a model with no probabilities"))?.real()
    }

    pub fn exit_rate_type(&self) -> Result<Option<Real>> {
        let missing = || not_a_chain("a model in continuous time with no exit rates");
        self.is_continuous().then(|| self.system.exit_rate_type.as_ref().ok_or_else(missing)?.real()).transpose()
    }

    /// The name and the member of each label.
    pub fn labels(&self) -> impl Iterator<Item = (&str, String)> {
        let labels = self.annotations.iter().flat_map(|annotations| &annotations.aps).flatten();
        labels.map(|(id, label)| (label.name(id), format!("annotations/aps/{id}/states/values.bin")))
    }

    pub fn rewards(&self) -> impl Iterator<Item = (&String, &Annotation)> {
        self.annotations.iter().flat_map(|annotations| &annotations.rewards).flatten()
    }

    pub fn classes(&self) -> &[Class] {
        self.valuations.as_ref().and_then(|valuations| valuations.states.as_ref()).map_or(&[], |states| &states.classes)
    }

    /// The bytes that each member must have, for all that are read. Floats hold any count that a header may claim.
    pub fn sizes(&self) -> Result<HashMap<String, f64>> {
        let [states, choices, branches] =
            [self.system.states, self.system.choices, self.system.branches].map(|count| count as f64);
        let bit_set = 8.0 * (states / 64.0).ceil();
        let mut sizes = HashMap::from([
            (CHOICE_OFFSETS.into(), 8.0 * (states + 1.0)),
            (BRANCH_OFFSETS.into(), 8.0 * (choices + 1.0)),
            (TARGETS.into(), 8.0 * branches),
            (PROBABILITIES.into(), self.probability_type()?.bytes() as f64 * branches),
            (INITIAL.into(), bit_set),
        ]);
        sizes.extend(self.exit_rate_type()?.map(|kind| (EXIT_RATES.into(), kind.bytes() as f64 * states)));
        sizes.extend(self.labels().map(|(_, member)| (member, bit_set)));
        for (id, reward) in self.rewards() {
            let bytes = reward.number_type()?.bytes() as f64;
            let size = |scope: Scope| bytes * [states, choices, branches][scope as usize];
            sizes.extend(reward.reward_members(id).map(|(scope, member)| (member, size(scope))));
        }
        if let [class] = self.classes() {
            sizes.insert(VALUATIONS.into(), class.bytes() as f64 * states);
        }
        Ok(sizes)
    }
}

impl Type {
    pub fn bits(&self) -> u64 {
        self.size.unwrap_or(match self.name.as_str() {
            "bool" => 1,
            "rational" | "double-interval" => 128,
            "rational-interval" => 256,
            _ => 64,
        })
    }

    fn real(&self) -> Result<Real> {
        match (self.name.as_str(), self.bits()) {
            ("double", 64) => Ok(Real::Double),
            ("rational", bits @ 1..=LONGEST_NUMBER) if bits.is_multiple_of(128) => {
                Ok(Real::Rational(bits as usize / 8))
            }
            (name, _) if name.contains("interval") => Err(unsupported_values("an interval model")),
            (name, bits) => {
                Err(unsupported_values(&format!("a model whose numbers are `{}` of {bits} bits", excerpt(name))))
            }
        }
    }
}

impl Annotation {
    pub fn name<'a>(&'a self, id: &'a str) -> &'a str {
        self.alias.as_deref().filter(|alias| !alias.is_empty()).unwrap_or(id)
    }

    /// PRISM gives a reward that has no name its number as an ID.
    pub fn reward_name<'a>(&'a self, id: &'a str) -> &'a str {
        self.name(if id.bytes().all(|byte| byte.is_ascii_digit()) { "reward" } else { id })
    }

    pub fn number_type(&self) -> Result<Real> {
        self.kind.as_ref().map_or(Ok(Real::Double), Type::real)
    }

    pub fn reward_members(&self, id: &str) -> impl Iterator<Item = (Scope, String)> {
        let scopes =
            [(Scope::States, "states"), (Scope::Choices, "choices"), (Scope::Branches, "branches")].into_iter();
        let scopes = scopes.filter(|(_, name)| self.applies_to.iter().any(|scope| scope == name));
        scopes.map(move |(scope, name)| (scope, format!("annotations/rewards/{id}/{name}/values.bin")))
    }
}

impl Class {
    /// What the variables of one state take.
    pub fn bytes(&self) -> u64 {
        self.variables.iter().map(Field::bits).fold(0, u64::saturating_add).div_ceil(8)
    }
}

impl Field {
    pub fn bits(&self) -> u64 {
        let value = self.padding.or(self.kind.as_ref().map(Type::bits)).unwrap_or(0);
        value.saturating_add(u64::from(self.is_optional == Some(true)))
    }
}
