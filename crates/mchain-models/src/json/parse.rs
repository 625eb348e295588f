//! JSON text to a tree, with comments and trailing commas allowed.
//!
//! `serde_json`'s own tree keeps the last of two equal keys; this one refuses them.

use std::fmt;

use mchain_core::Result;
use mchain_core::memory::Budget;
use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::syntax::{blank_extensions, syntax_error};
use crate::wording::abridged;

/// A text this short cannot strain memory, so the system is not asked.
const SHORT_TEXT: usize = 1 << 20;

pub(crate) fn parse(text: &str) -> Result<Value> {
    if text.len() > SHORT_TEXT {
        // The tree is many times the size of its text: a place for each value, and as much again spare in its list.
        let values = text.bytes().filter(|byte| matches!(byte, b',' | b'[' | b':')).count();
        Budget::new(None).require(2.0 * (values * size_of::<Value>()) as f64, || "reading this much JSON".into())?;
    }
    let strict = blank_extensions(text)?;
    serde_json::from_slice(&strict).map(|Tree(value)| value).map_err(|fault| syntax_error(text, &fault))
}

struct Tree(Value);

impl<'de> Deserialize<'de> for Tree {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TreeVisitor).map(Tree)
    }
}

struct TreeVisitor;

macro_rules! visit_scalars {
    ($($method:ident: $scalar:ty),*) => {$(
        fn $method<E>(self, scalar: $scalar) -> Result<Value, E> {
            Ok(scalar.into())
        }
    )*};
}

impl<'de> Visitor<'de> for TreeVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    visit_scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Tree(item)) = access.next_element()? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut object = Map::new();
        while let Some(key) = access.next_key::<String>()? {
            if object.contains_key(&key) {
                return Err(de::Error::custom(format!("the key `{}` appears twice in one object", abridged(&key))));
            }
            object.insert(key, access.next_value::<Tree>()?.0);
        }
        Ok(Value::Object(object))
    }
}
