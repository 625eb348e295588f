//! A JSON tree to typed fields.
//!
//! `serde_json`'s own deserializer takes a list for an object, field by field in an order that the writer cannot
//! see, and reports faults as bare text. This one is strict, and keeps a fault's path, value and expected keys.

use std::fmt;

use mchain_core::Error;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};
use serde_json::Value;

use super::{abridged, suggestion};

/// Decodes an object given as its entries.
pub(crate) fn decode_object<'a, T: DeserializeOwned>(
    entries: impl Iterator<Item = (&'a String, &'a Value)>,
) -> Result<T, Fault> {
    T::deserialize(MapAccessDeserializer::new(Members { entries, current: None }))
}

/// What does not fit the types, and where.
#[derive(Debug)]
pub(crate) struct Fault {
    /// The innermost step comes first.
    path: Vec<String>,
    value: Option<String>,
    problem: Problem,
}

#[derive(Debug)]
enum Problem {
    UnknownKey(&'static [&'static str]),
    Missing,
    Expected(String),
}

impl Fault {
    pub(crate) fn path(&self) -> String {
        self.path.iter().rev().map(|step| abridged(step)).collect::<Vec<_>>().join(".")
    }

    pub(crate) fn is_missing_key(&self) -> bool {
        matches!(self.problem, Problem::Missing)
    }

    /// The error, given the keys that the outermost object may have beside those of its type.
    pub(crate) fn into_error(self, outer_keys: &[&'static str]) -> Error {
        let path = self.path();
        match &self.problem {
            Problem::UnknownKey(keys) => {
                let keys = keys.iter().chain(if self.path.len() == 1 { outer_keys } else { &[] });
                let help = suggestion(&self.path[0], "keys here", keys.copied());
                Error::input(format!("{path} is not a known key")).with_help(help)
            }
            Problem::Missing => Error::input(format!("{path} is missing")).with_help("add it; it has no default"),
            Problem::Expected(expected) => Error::input(format!("{path} cannot be {}", self.value.unwrap_or_default()))
                .with_help(format!("write {expected}")),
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
        Self { path: Vec::new(), value: None, problem: Problem::Expected(expected.to_string()) }
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self { path: vec![key.to_owned()], value: None, problem: Problem::UnknownKey(known) }
    }

    fn missing_field(key: &'static str) -> Self {
        Self { path: vec![key.to_owned()], value: None, problem: Problem::Missing }
    }
}

/// Decodes the `value` that lies one `step` below its parent.
fn decode_child<'a, S: DeserializeSeed<'a>>(seed: S, step: impl ToString, value: &'a Value) -> Result<S::Value, Fault> {
    seed.deserialize(Node(value)).map_err(|mut fault| {
        fault.path.push(step.to_string());
        fault.value.get_or_insert_with(|| abridged(&value.to_string()));
        fault
    })
}

struct Node<'a>(&'a Value);

impl<'a> Node<'a> {
    fn visit_if<V: Visitor<'a>>(self, fits: bool, expected: impl fmt::Display, visitor: V) -> Result<V::Value, Fault> {
        if fits { self.deserialize_any(visitor) } else { Err(de::Error::custom(expected)) }
    }
}

macro_rules! deserialize_only {
    ($($method:ident: $fits:ident, $expected:literal;)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
            let fits = self.0.$fits();
            self.visit_if(fits, $expected, visitor)
        }
    )*};
}

impl<'a> Deserializer<'a> for Node<'a> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.0 {
            Value::Null => visitor.visit_unit(),
            Value::Bool(truth) => visitor.visit_bool(*truth),
            Value::Number(number) => visitor.visit_f64(number.as_f64().unwrap_or(f64::NAN)),
            Value::String(text) => visitor.visit_borrowed_str(text),
            Value::Array(items) => visitor.visit_seq(Items(items.iter().enumerate())),
            Value::Object(object) => visitor.visit_map(Members { entries: object.iter(), current: None }),
        }
    }

    deserialize_only! {
        deserialize_f64: is_number, "a number, without quotes";
        deserialize_string: is_string, "a string, in double quotes";
        deserialize_seq: is_array, "a list, in square brackets";
        deserialize_map: is_object, "an object, in braces";
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, length: usize, visitor: V) -> Result<V::Value, Fault> {
        let fits = self.0.as_array().is_some_and(|items| items.len() == length);
        self.visit_if(fits, format_args!("a list of {length} items"), visitor)
    }

    fn deserialize_struct<V: Visitor<'a>>(self, _: &str, keys: &[&str], visitor: V) -> Result<V::Value, Fault> {
        let fits = self.0.is_object();
        self.visit_if(fits, format_args!("an object, with keys among {}", keys.join(", ")), visitor)
    }

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 char str bytes byte_buf
        unit unit_struct newtype_struct tuple_struct enum identifier ignored_any
    }
}

struct Items<'a>(std::iter::Enumerate<std::slice::Iter<'a, Value>>);

impl<'a> de::SeqAccess<'a> for Items<'a> {
    type Error = Fault;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        self.0.next().map(|(index, item)| decode_child(seed, index, item)).transpose()
    }
}

struct Members<'a, I> {
    entries: I,
    current: Option<(&'a String, &'a Value)>,
}

impl<'a, I: Iterator<Item = (&'a String, &'a Value)>> de::MapAccess<'a> for Members<'a, I> {
    type Error = Fault;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        self.current = self.entries.next();
        self.current.map(|(key, _)| seed.deserialize(key.as_str().into_deserializer())).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value, Fault> {
        let (key, value) = self.current.take().ok_or_else(|| de::Error::custom("a key before each value"))?;
        decode_child(seed, key, value)
    }
}
