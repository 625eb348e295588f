//! The kinds of model, and what they have in common.

use std::sync::Arc;

use mchain_core::{Error, Model, Result};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::json::{Fault, abridged, decode_object, suggestion};
use crate::overflow::OverflowSpec;
use crate::retrial::RetrialSpec;

/// The version of the model format.
const FORMAT: f64 = 1.0;

const KINDS: [&str; 2] = ["retrial", "overflow"];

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
    Retrial(Box<RetrialSpec>),
    Overflow(OverflowSpec),
}

/// How far a definition can be taken without knowing how much memory there is.
pub(crate) enum Built {
    Rows(Arc<dyn Model>),
}

impl Definition {
    /// Reads the keys that are not common to all kinds.
    pub(crate) fn of(document: &Value) -> Result<Self, Fault> {
        let own = document.as_object().into_iter().flatten().filter(|(key, _)| !COMMON_KEYS.contains(&key.as_str()));
        match kind_of(document) {
            "retrial" => decode_object(own).map(Self::Retrial),
            _ => decode_object(own).map(Self::Overflow),
        }
    }

    pub(crate) fn build(&self, warnings: &mut Vec<String>) -> Result<Built> {
        match self {
            Self::Retrial(spec) => spec.build(warnings),
            Self::Overflow(spec) => Ok(Built::Rows(Arc::new(spec.model(warnings)?))),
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
