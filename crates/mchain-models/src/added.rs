//! Queries that are set from outside, on an input that is not a JSON model.

use indexmap::IndexMap;
use mchain_core::{Chain, Error, Result};
use serde::Deserialize;
use serde_json::Value;

use crate::derived::Derivation;
use crate::json::{self, Fault, Formula, Scope, decode_object};
use crate::passages::{self, PassageSpec, Terms, Timed};

/// The keys that can be set so.
const KEYS: [&str; 3] = ["passages", "times", "derived"];

/// The `passages`, `times` and `derived` of a PRISM model or a matrix, as a JSON model would have them.
#[derive(Clone, Debug, Default)]
pub struct AddedQueries(Value);

#[derive(Deserialize)]
struct Fields {
    #[serde(default)]
    passages: IndexMap<String, PassageSpec>,
    #[serde(default)]
    times: IndexMap<String, Formula>,
    #[serde(default)]
    derived: IndexMap<String, Formula>,
}

impl AddedQueries {
    /// Whether `path` is that of a query.
    pub fn has_path(path: &str) -> bool {
        KEYS.contains(&path.split('.').next().unwrap_or_default())
    }

    /// Puts `value` at such a `path`, unless the field cannot hold it.
    pub fn set(&mut self, path: &str, value: &str) -> Result<()> {
        // An expression may start with a quoted label.
        let value = json::setting_value(path, value)
            .or_else(|error| if value.starts_with('"') { Ok(value.into()) } else { Err(error) })?;
        let mut edited = self.clone();
        json::assign(&mut edited.0, path, value)?;
        match edited.fields() {
            Err(fault) if !fault.may_be_corrected() => return Err(fault.into_error(&[])),
            _ => *self = edited,
        }
        Ok(())
    }

    /// Gives the queries to the `chain` of a matrix.
    pub fn attach(&self, chain: Chain) -> Result<Chain> {
        let parameters = &Scope::default();
        let timed = self.timed(&Terms { parameters, state: None, actions: None })?;
        let mut chain = passages::attach(timed.as_ref(), chain, None)?;
        let derived =
            Derivation::compile(&self.derived()?, &[], parameters, chain.measure_names(), chain.variable_names())?;
        chain.queries_mut().derived = derived;
        Ok(chain)
    }

    pub(crate) fn timed(&self, terms: &Terms) -> Result<Option<Timed>> {
        let Fields { passages, times, .. } = self.checked()?;
        Timed::compile(&passages, &times, terms)
    }

    pub(crate) fn derived(&self) -> Result<IndexMap<String, Formula>> {
        self.checked().map(|fields| fields.derived)
    }

    fn checked(&self) -> Result<Fields, Error> {
        self.fields().map_err(|fault| fault.into_error(&[]))
    }

    fn fields(&self) -> Result<Fields, Fault> {
        decode_object(self.0.as_object().into_iter().flatten(), None)
    }
}
