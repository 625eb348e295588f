//! A JSON tree to typed fields.
//!
//! `serde_json`'s own deserializer takes a list for an object, field by field in an order that the writer cannot
//! see, and reports faults as bare text. This one is strict, and keeps a fault's path, value and expected keys.
//!
//! Two things follow from the model format. A string where a number is expected is an expression of the parameters.
//! And an enum's variant is chosen by the value's shape, which is its name: `number`, `truth`, `text`, `list`,
//! `object`, `unbounded`, or else `other`. Serde's untagged enums would lose both the parameters and the path.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};
use serde_json::Value;

use super::expression::{Scope, Syntax};
use super::fault::{Fault, Problem};
use super::fields::{DESCRIPTION, UNBOUNDED};
use crate::wording::abridged;

/// Decodes an object given as its entries. With no `parameters`, a number cannot be an expression.
pub(crate) fn decode_object<'a, T: DeserializeOwned>(
    entries: impl Iterator<Item = (&'a String, &'a Value)>,
    parameters: Option<&'a Scope>,
) -> Result<T, Fault> {
    T::deserialize(MapAccessDeserializer::new(Members { entries, current: None, parameters }))
}

/// Decodes the `value` that lies one `step` below its parent.
fn decode_child<'de, S: DeserializeSeed<'de>>(
    seed: S,
    step: impl ToString,
    value: &Value,
    parameters: Option<&Scope>,
) -> Result<S::Value, Fault> {
    let computed = Cell::new(None);
    seed.deserialize(Node { value, parameters, computed: &computed }).map_err(|mut fault| {
        fault.path.push(step.to_string());
        fault.value.get_or_insert_with(|| abridged(&value.to_string()));
        Fault { computed: fault.computed.or(computed.get()), ..fault }
    })
}

#[derive(Clone, Copy)]
struct Node<'a> {
    value: &'a Value,
    parameters: Option<&'a Scope>,
    computed: &'a Cell<Option<f64>>,
}

impl Node<'_> {
    fn visit_if<'de, V: Visitor<'de>>(
        self,
        fits: bool,
        expected: impl fmt::Display,
        visitor: V,
    ) -> Result<V::Value, Fault> {
        if fits { self.deserialize_any(visitor) } else { Err(de::Error::custom(expected)) }
    }

    /// The variants that this value could be, the best first.
    fn shapes(self) -> &'static [&'static str] {
        let is_parameter = |name| self.parameters.is_some_and(|parameters| parameters.get(name).is_some());
        match self.value {
            Value::Bool(_) => &["truth", "other"],
            Value::Number(_) => &["number", "other"],
            Value::String(word) if word == UNBOUNDED && !is_parameter(word) => &[UNBOUNDED, "text", "other", "number"],
            Value::String(_) => &["text", "other", "number"],
            Value::Array(_) => &["list", "other"],
            Value::Object(_) => &["object", "other"],
            Value::Null => &["other"],
        }
    }
}

macro_rules! deserialize_only {
    ($($method:ident: $fits:ident, $expected:literal;)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
            self.visit_if(self.value.$fits(), $expected, visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Node<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let parameters = self.parameters;
        match self.value {
            Value::Null => visitor.visit_unit(),
            Value::Bool(truth) => visitor.visit_bool(*truth),
            Value::Number(number) => visitor.visit_f64(number.as_f64().unwrap_or(f64::NAN)),
            Value::String(text) => visitor.visit_str(text),
            Value::Array(items) => visitor.visit_seq(Items { items: items.iter().enumerate(), parameters }),
            Value::Object(object) => visitor.visit_map(Members { entries: object.iter(), current: None, parameters }),
        }
    }

    deserialize_only! {
        deserialize_string: is_string, "a string, in double quotes";
        deserialize_seq: is_array, "a list, in square brackets";
        deserialize_map: is_object, "an object, in braces";
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let (Value::String(text), Some(parameters)) = (self.value, self.parameters) else {
            let or_else =
                if self.parameters.is_some() { "or an expression in double quotes" } else { "without quotes" };
            return self.visit_if(self.value.is_number(), format_args!("a number, {or_else}"), visitor);
        };
        let number = Syntax::parse(text, String::new()).and_then(|syntax| parameters.value(&syntax, &[]));
        let number = number.map_err(|error| Fault::new(None, Problem::Expression(error)))?;
        self.computed.set(Some(number));
        if number.is_finite() { visitor.visit_f64(number) } else { Err(de::Error::custom("a finite number")) }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        if self.value.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Fault> {
        let fits = self.value.as_array().is_some_and(|items| items.len() == length);
        self.visit_if(fits, format_args!("a list of {length} items"), visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, keys: &[&str], visitor: V) -> Result<V::Value, Fault> {
        let Value::Object(object) = self.value else {
            return Err(de::Error::custom(format_args!("an object, with keys among {}", keys.join(", "))));
        };
        if let Some(description) = object.get(DESCRIPTION) {
            decode_child(PhantomData::<Option<String>>, DESCRIPTION, description, None)?;
        }
        let entries = object.iter().filter(|(key, _)| *key != DESCRIPTION);
        visitor.visit_map(Members { entries, current: None, parameters: self.parameters })
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, variants: &[&str], visitor: V) -> Result<V::Value, Fault> {
        let Some(shape) = self.shapes().iter().find(|shape| variants.contains(shape)) else {
            return Err(de::Error::custom(&visitor as &dyn de::Expected));
        };
        visitor.visit_enum(Variant(shape, self)).map_err(|mut fault| {
            if let (Problem::Expression(error), true) = (&mut fault.problem, variants.contains(&UNBOUNDED)) {
                *error = error.clone().with_help_first(format!("write a number, an expression, or \"{UNBOUNDED}\""));
            }
            fault
        })
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 char str bytes byte_buf
        unit unit_struct newtype_struct tuple_struct identifier ignored_any
    }
}

/// A value as the content of the variant of this name.
struct Variant<'a>(&'static str, Node<'a>);

impl<'de, 'a> de::EnumAccess<'de> for Variant<'a> {
    type Error = Fault;
    type Variant = Node<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Node<'a>), Fault> {
        seed.deserialize(self.0.into_deserializer()).map(|variant| (variant, self.1))
    }
}

impl<'de> de::VariantAccess<'de> for Node<'_> {
    type Error = Fault;

    fn unit_variant(self) -> Result<(), Fault> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Fault> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Fault> {
        self.deserialize_tuple(length, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, keys: &'static [&'static str], visitor: V) -> Result<V::Value, Fault> {
        self.deserialize_struct("", keys, visitor)
    }
}

struct Items<'a> {
    items: std::iter::Enumerate<std::slice::Iter<'a, Value>>,
    parameters: Option<&'a Scope>,
}

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Fault;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        self.items.next().map(|(index, item)| decode_child(seed, index, item, self.parameters)).transpose()
    }
}

struct Members<'a, I> {
    entries: I,
    current: Option<(&'a String, &'a Value)>,
    parameters: Option<&'a Scope>,
}

impl<'de, 'a, I: Iterator<Item = (&'a String, &'a Value)>> de::MapAccess<'de> for Members<'a, I> {
    type Error = Fault;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        self.current = self.entries.next();
        self.current.map(|(key, _)| seed.deserialize(key.as_str().into_deserializer())).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Fault> {
        let (key, value) = self.current.take().ok_or_else(|| de::Error::custom("a key before each value"))?;
        decode_child(seed, key, value, self.parameters)
    }
}
