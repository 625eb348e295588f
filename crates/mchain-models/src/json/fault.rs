//! A part of a model that does not fit its type.

use std::fmt;

use mchain_core::Error;
use serde::de;

use super::fields::DESCRIPTION;
use crate::wording::{abridged, suggestion};

/// Keys that people bring from other languages, and ours.
const SYNONYMS: [(&[&str], &str); 14] = [
    (&["update", "updates", "effect", "effects", "do", "next", "set", "assign", "to"], "then"),
    (&["guard", "if", "condition", "enabled"], "when"),
    (&["init", "start", "default"], "initial"),
    (&["constants", "params", "const"], "parameters"),
    (&["rewards", "labels", "metrics", "outputs"], "measures"),
    (&["measures"], "rewards"),
    (&["rules", "commands", "events"], "transitions"),
    (&["state", "vars"], "variables"),
    (&["length", "count", "dim"], "size"),
    (&["foreach", "forall", "each", "loop"], "for"),
    (&["servers", "copies"], "clocks"),
    (&["duration", "distribution", "time"], "delay"),
    (&["stages", "phases", "k"], "erlang"),
    (&["comment", "note", "doc"], DESCRIPTION),
];

/// What does not fit the types, and where.
#[derive(Debug)]
pub(crate) struct Fault {
    /// The innermost step comes first.
    pub(super) path: Vec<String>,
    pub(super) value: Option<String>,
    /// The number that the value came to, if it is an expression.
    pub(super) computed: Option<f64>,
    pub(super) problem: Problem,
}

#[derive(Debug)]
pub(super) enum Problem {
    UnknownKey(&'static [&'static str]),
    Missing,
    Expected(String),
    Expression(Error),
}

impl Fault {
    pub(crate) fn path(&self) -> String {
        self.path.iter().rev().map(|step| abridged(step)).collect::<Vec<_>>().join(".")
    }

    pub(super) fn new(path: Option<&str>, problem: Problem) -> Self {
        Self { path: path.map(String::from).into_iter().collect(), value: None, computed: None, problem }
    }

    /// Whether a change elsewhere could correct it, by adding a key or setting a parameter.
    pub(crate) fn may_be_corrected(&self) -> bool {
        matches!(self.problem, Problem::Missing) || self.computed.is_some()
    }

    pub(crate) fn is_unknown_key(&self) -> bool {
        matches!(self.problem, Problem::UnknownKey(_))
    }

    /// The error, given the keys that the outermost object may have beside those of its type.
    pub(crate) fn into_error(self, outer_keys: &[&str]) -> Error {
        let path = self.path();
        match self.problem {
            Problem::UnknownKey(keys) => {
                let keys = [keys, if self.path.len() == 1 { outer_keys } else { &[DESCRIPTION] }].concat();
                let key = self.path[0].as_str();
                let help = match SYNONYMS.iter().find(|(others, ours)| others.contains(&key) && keys.contains(ours)) {
                    Some((_, ours)) => format!("did you mean `{ours}`?"),
                    None => suggestion(key, "keys here", keys),
                };
                Error::input(format!("{path} is not a known key")).with_help(help)
            }
            Problem::Missing => Error::input(format!("{path} is missing")).with_help("add it; it has no default"),
            Problem::Expected(expected) => {
                let computed = self.computed.map(|number| format!(", which is {number:?}")).unwrap_or_default();
                Error::input(format!("{path} cannot be {}{computed}", self.value.unwrap_or_default()))
                    .with_help(format!("write {expected}"))
            }
            Problem::Expression(error) => error.in_context(path),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {:?}", self.path(), self.problem)
    }
}

impl std::error::Error for Fault {}

impl de::Error for Fault {
    /// The field types word their faults as what they expect.
    fn custom<T: fmt::Display>(expected: T) -> Self {
        Self::new(None, Problem::Expected(expected.to_string()))
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self::new(Some(key), Problem::UnknownKey(known))
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(Some(key), Problem::Missing)
    }
}
