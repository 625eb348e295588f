//! The kinds of model, and what they have in common.

mod balance;
mod blocks;
mod explicit;
mod overflow;
mod retrial;
mod rules;
mod unbounded;

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Meaning, Model, Result};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::json::{Fault, abridged, decode_object, suggestion};
use blocks::BlocksSpec;
use explicit::ExplicitSpec;
use overflow::OverflowSpec;
use retrial::RetrialSpec;
use rules::RulesSpec;

/// The version of the model format.
const FORMAT: f64 = 1.0;

const KINDS: [&str; 6] = ["ctmc", "dtmc", "retrial", "overflow", "blocks", "rules"];

/// The keys that a model of any kind may have.
pub(crate) const COMMON_KEYS: [&str; 5] = ["kind", "format", "$schema", "name", "description"];

#[derive(Debug, Deserialize, JsonSchema)]
pub(crate) struct Header {
    /// The version of the model format.
    #[schemars(extend("const" = 1))]
    format: Option<f64>,
    /// Where an editor finds this schema.
    #[serde(rename = "$schema")]
    _schema: Option<String>,
    /// A title for reports and plots.
    pub name: Option<String>,
    /// What the model stands for.
    #[serde(rename = "description")]
    _description: Option<String>,
}

impl Header {
    /// Checks the common keys of `document`, its `kind` among them.
    pub(crate) fn of(document: &Value) -> Result<Self> {
        let example = "a model is one object, as in {\"kind\": \"dtmc\", \"matrix\": [[0.7, 0.3], [0.2, 0.8]]}";
        let object =
            document.as_object().ok_or_else(|| Error::input("the JSON is not an object").with_help(example))?;
        let common = object.iter().filter(|(key, _)| COMMON_KEYS.contains(&key.as_str()) && *key != "kind");
        let header: Self = decode_object(common).map_err(|fault| fault.into_error(&[]))?;
        if let Some(format) = header.format.filter(|&format| format != FORMAT) {
            return Err(Error::input(format!("format is {format}, but this version of mchain reads format {FORMAT}"))
                .with_help(format!("upgrade mchain, or write the model in format {FORMAT}")));
        }
        let fault = match object.get("kind") {
            Some(_) if KINDS.contains(&kind_of(document)) => return Ok(header),
            Some(kind) => format!("kind cannot be {}", abridged(&kind.to_string())),
            None => "kind is missing".to_owned(),
        };
        Err(Error::input(fault).with_help(suggestion(kind_of(document), "kinds", KINDS)))
    }
}

pub(crate) fn kind_of(document: &Value) -> &str {
    document["kind"].as_str().unwrap_or_default()
}

/// A Markov chain for mchain to solve.
#[derive(Debug, JsonSchema)]
#[schemars(tag = "kind", rename_all = "lowercase", title = "mchain model")]
pub(crate) enum Definition {
    /// A continuous-time chain, written out as rates.
    Ctmc(ExplicitSpec),
    /// A discrete-time chain, written out as probabilities.
    Dtmc(ExplicitSpec),
    Retrial(Box<RetrialSpec>),
    Overflow(OverflowSpec),
    Blocks(BlocksSpec),
    Rules(RulesSpec),
}

/// A model that is ready to become a chain.
pub(crate) enum Built<'a> {
    /// Any row can be computed by itself.
    Rows(Arc<dyn Model>),
    /// The chain comes only as a whole, for the `reason` given.
    Whole { reason: &'static str, build: WholeBuilder<'a> },
}

/// Builds a chain, and adds to the warnings.
type WholeBuilder<'a> = Box<dyn FnOnce(&mut Vec<String>) -> Result<Chain> + 'a>;

impl<'a> Built<'a> {
    pub(crate) fn unbounded(first_cut: impl FnOnce() -> Result<Chain> + 'a) -> Self {
        Self::Whole {
            reason: "it is unbounded, so its size is found only by solving it",
            build: Box::new(|_| first_cut()),
        }
    }
}

impl Definition {
    /// Reads the keys that are not common to all kinds, from a document whose [`Header`] is good.
    pub(crate) fn of(document: &Value) -> Result<Self, Fault> {
        let own = document.as_object().into_iter().flatten().filter(|(key, _)| !COMMON_KEYS.contains(&key.as_str()));
        match kind_of(document) {
            "ctmc" => decode_object(own).map(Self::Ctmc),
            "dtmc" => decode_object(own).map(Self::Dtmc),
            "retrial" => decode_object(own).map(Self::Retrial),
            "overflow" => decode_object(own).map(Self::Overflow),
            "blocks" => decode_object(own).map(Self::Blocks),
            _ => decode_object(own).map(Self::Rules),
        }
    }

    pub(crate) fn build<'a>(&'a self, budget: Budget, warnings: &mut Vec<String>) -> Result<Built<'a>> {
        let written_out = |spec: &'a ExplicitSpec, meaning| Built::Whole {
            reason: "its transitions are written out, with no formula for a row",
            build: Box::new(move |warnings| spec.chain(meaning, budget, warnings)),
        };
        match self {
            Self::Ctmc(spec) => Ok(written_out(spec, Meaning::Rates)),
            Self::Dtmc(spec) => Ok(written_out(spec, Meaning::Probabilities)),
            Self::Retrial(spec) => spec.build(budget, warnings),
            Self::Overflow(spec) => Ok(Built::Rows(Arc::new(spec.model(warnings)?))),
            Self::Blocks(spec) => spec.build(budget, warnings),
            Self::Rules(spec) => Ok(Built::Whole {
                reason: "its states get their numbers only once all are found",
                build: Box::new(move |_| spec.chain(budget)),
            }),
        }
    }
}

/// The JSON Schema of model files.
///
/// It describes their shape. What it cannot say, such as that a generator's rows sum to 0, is checked by
/// [`Spec::build`](crate::Spec::build).
pub fn schema() -> String {
    let mut schema = schemars::schema_for!(Definition).to_value();
    let header = schemars::schema_for!(Header).to_value();
    for kind in schema["oneOf"].as_array_mut().into_iter().flatten() {
        for (key, property) in header["properties"].as_object().into_iter().flatten() {
            kind["properties"][key] = property.clone();
        }
    }
    format!("{schema:#}")
}
