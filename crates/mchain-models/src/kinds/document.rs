//! A JSON model as a tree, whose fields can be changed before it is compiled.

use std::fmt;

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, Setting, message};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};
use strum::VariantNames;

use super::{COMMON_KEYS, Common, Kind, retrial, state_scope};
use crate::compiled::Compiled;
use crate::engine::Formulas;
use crate::json::{self, Fault, Formula, Scope, decode_object, evaluate_parameters};
use crate::wording::{abridged, suggestion};

/// The version of the model format.
const FORMAT: f64 = 1.0;

const HEADER_KEYS: [&str; 5] = ["kind", "format", "$schema", "name", "description"];

/// An object whose [`Header`] is good.
#[derive(Clone, Debug)]
pub(crate) struct Document(Value);

/// What says which model a file holds.
#[derive(Debug, Deserialize, JsonSchema)]
pub(super) struct Header {
    /// The version of the model format.
    #[schemars(extend("enum" = [1, null]))]
    format: Option<f64>,
    /// Where an editor finds this schema.
    #[serde(rename = "$schema")]
    _schema: Option<String>,
    /// A title for reports and plots.
    name: Option<String>,
    /// What the model stands for.
    #[serde(rename = "description")]
    _description: Option<String>,
}

impl Document {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let document = Self(json::parse(text)?);
        document.header().map(|_| document)
    }

    pub(crate) fn kind(&self) -> &str {
        self.0["kind"].as_str().unwrap_or_default()
    }

    pub(crate) fn compile(&self, budget: Budget) -> Result<Compiled> {
        let common = self.common().map_err(|fault| self.explain(fault))?;
        let parameters = evaluate_parameters(&common.parameters)?;
        let (kind, mut warnings) = (self.own(&parameters).map_err(|fault| self.explain(fault))?, Vec::new());
        let (built, passages) = kind.build(&common, &parameters, budget, &mut warnings)?;
        Ok(Compiled {
            built,
            parameters,
            passages,
            properties: None,
            derived: common.derived,
            title: self.header()?.name,
            warnings,
        })
    }

    pub(crate) fn parameters(&self) -> Result<Scope> {
        evaluate_parameters(&self.common().map_err(|fault| self.explain(fault))?.parameters)
    }

    /// The formulas of the state, and the names that an expression of it can use, given the chain's `variables`.
    pub(crate) fn state_names(&self, variables: &[String]) -> Result<(Formulas, Scope)> {
        let (common, parameters) = (self.common().map_err(|fault| self.explain(fault))?, self.parameters()?);
        match self.own(&parameters).map_err(|fault| self.explain(fault))? {
            Kind::Rules(spec) => {
                spec.compile(&common, &parameters, &mut Vec::new()).map(|(program, scope)| (program.formulas, scope))
            }
            _ => Ok((Formulas::after(variables.len()), state_scope(&parameters, variables))),
        }
    }

    /// `path` with the indices of each entry, if it leads to a list, and otherwise as it is.
    pub(crate) fn entries_at(&self, path: &str) -> Vec<String> {
        fn entries(path: String, value: &Value) -> Vec<String> {
            let Value::Array(items) = value else { return vec![path] };
            items.iter().enumerate().flat_map(|(index, item)| entries(format!("{path}[{index}]"), item)).collect()
        }
        match json::locate(&mut self.0.clone(), &self.full_path(path)) {
            Ok((list, _)) if *list != Value::Array(Vec::new()) => entries(path.to_owned(), list),
            _ => vec![path.to_owned()],
        }
    }

    /// A copy with `value` at `path`, unless the field cannot hold it.
    pub(crate) fn edited(&self, path: &str, value: &str) -> Result<Self> {
        let value = json::setting_value(path, value)?;
        let mut document = self.clone();
        let path = json::assign(&mut document.0, &self.full_path(path), value)? + ".";
        document.header()?;
        // A fault elsewhere, a key still missing, or a parameter's value may be corrected by the next change.
        let checked = document.common().and_then(|common| match evaluate_parameters(&common.parameters) {
            Ok(parameters) => document.own(&parameters).map(drop),
            Err(_) => Ok(()),
        });
        match checked {
            Err(fault) if !fault.may_be_corrected() => {
                let place = fault.path() + ".";
                let related = path.starts_with(&place) || place.starts_with(&path);
                if related { Err(document.explain_edit(fault)) } else { Ok(document) }
            }
            _ => Ok(document),
        }
    }

    /// The number at `path`, or the value of the expression there.
    pub(crate) fn number(&self, path: &str) -> Result<f64> {
        let (mut document, path) = (self.0.clone(), self.full_path(path));
        let (place, path) = json::locate(&mut document, &path)?;
        let default = retrial::DEFAULTS.iter().find(|(key, _)| self.kind() == "retrial" && *key == path);
        let parameters = self.parameters()?;
        let value = match &*place {
            Value::Null => default.map(|&(_, value)| value),
            Value::String(text) => {
                Formula::Text(text.clone()).parse(&path).and_then(|syntax| parameters.value(&syntax, &[])).ok()
            }
            other => other.as_f64(),
        };
        value.ok_or_else(|| match place {
            Value::Null => self.edited(&path, "0").err().unwrap_or_else(|| {
                Error::input(format!("the model gives no value for {path}"))
                    .with_help(message!["write one, or give it with ", Setting::Field])
            }),
            _ => Error::input(format!("{path} is {}, which is not one number", abridged(&place.to_string())))
                .with_help("name a parameter, or a field that holds a number; sweep one that takes only some values"),
        })
    }

    /// `path`, with `parameters.` before it if it starts with a parameter's name that is no key of this kind.
    pub(crate) fn full_path(&self, path: &str) -> String {
        let name = path.split(['.', '[']).next().unwrap_or_default();
        let is_key = || {
            let probe = Map::from_iter([(name.to_owned(), Value::Null)]);
            // The key `times` holds names, so on its own or with an index the word means a parameter.
            let is_outer = self.outer_keys().contains(&name) && (name != "times" || path.starts_with("times."));
            is_outer
                || !Kind::decode(self.kind(), probe.iter(), &Scope::default())
                    .is_err_and(|fault| fault.is_unknown_key())
        };
        let dotted = path.replace('[', ".").replace(']', "");
        match self.0["parameters"].get(name) {
            // The key `time` changes what every transition means, so nobody sets it alone.
            Some(_) if name == "time" || !is_key() => format!("parameters.{dotted}"),
            // These hold names of the user's choice, which may have brackets of their own.
            _ if matches!(name, "measures" | "derived" | "rewards" | "formulas") || path.contains(".then.") => {
                path.to_owned()
            }
            _ => dotted,
        }
    }

    fn header(&self) -> Result<Header> {
        if !self.0.is_object() {
            let example = "a model is one object, as in {\"kind\": \"dtmc\", \"matrix\": [[0.7, 0.3], [0.2, 0.8]]}";
            return Err(Error::input("the JSON is not an object").with_help(example));
        }
        let entries = self.entries(|key| HEADER_KEYS.contains(&key) && key != "kind");
        let header: Header = decode_object(entries, None).map_err(|fault| fault.into_error(&[]))?;
        if let Some(format) = header.format.filter(|&format| format != FORMAT) {
            return Err(Error::input(format!("format is {format}, but this version of mchain reads format {FORMAT}"))
                .with_help(format!("upgrade mchain, or write the model in format {FORMAT}")));
        }
        let fault = match self.0.get("kind") {
            Some(_) if Kind::VARIANTS.contains(&self.kind()) => return Ok(header),
            Some(kind) => format!("kind cannot be {}", abridged(&kind.to_string())),
            None => "kind is missing".to_owned(),
        };
        Err(Error::input(fault).with_help(suggestion(self.kind(), "kinds", Kind::VARIANTS.iter().copied())))
    }

    fn common(&self) -> Result<Common, Fault> {
        let outer = self.outer_keys();
        decode_object(self.entries(|key| outer.contains(&key) && !HEADER_KEYS.contains(&key)), None)
    }

    fn own(&self, parameters: &Scope) -> Result<Kind, Fault> {
        let outer = self.outer_keys();
        Kind::decode(self.kind(), self.entries(|key| !outer.contains(&key)), parameters)
    }

    fn entries(&self, wanted: impl Fn(&str) -> bool) -> impl Iterator<Item = (&String, &Value)> {
        self.0.as_object().into_iter().flatten().filter(move |(key, _)| wanted(key))
    }

    /// The keys that this model may have beside those of its kind. A chain that is written out has no variables to measure.
    fn outer_keys(&self) -> Vec<&'static str> {
        let is_written_out = matches!(self.kind(), "ctmc" | "dtmc");
        COMMON_KEYS.into_iter().filter(|&key| !(is_written_out && key == "measures")).chain(HEADER_KEYS).collect()
    }

    fn explain(&self, fault: Fault) -> Error {
        fault.into_error(&self.outer_keys())
    }

    /// In a path that was set, an unknown key may have been meant for a parameter.
    fn explain_edit(&self, fault: Fault) -> Error {
        let parameters = self.0["parameters"].as_object().into_iter().flat_map(Map::keys);
        fault.into_error(&parameters.map(String::as_str).chain(self.outer_keys()).collect::<Vec<_>>())
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
