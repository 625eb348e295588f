//! A vector that any tool computed, put in the order of a chain's states.

mod tabular;

use std::borrow::Cow;
use std::collections::HashSet;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Result, text};
use serde_json::Value;

use crate::npy;
use crate::source::{Source, excerpt};
use crate::table::names;
use crate::write::defused;

/// Reads one finite number for each state of `chain`.
///
/// The input is a `.npy` vector; JSON with a list `pi`, or an object from names to numbers; or a table of one
/// row or of one row a state. Values that are labelled by name, index or state variables are put in the
/// chain's order, and labels that do not fit the chain are an error.
pub fn read_vector(source: Source, chain: &Chain, budget: Budget) -> Result<Vec<f64>> {
    chain.require_whole("no vector can cover it")?;
    let name = source.name().to_owned();
    let read = || {
        let values = if source.is_npy() {
            npy::read_vector(&source.into_bytes(budget)?)?
        } else if source.is_json() {
            from_json(&source.into_text(budget)?, chain, budget)?
        } else {
            tabular::read(&source.into_text(budget)?, chain, budget)?
        };
        check_length(values.len(), chain)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(state) => Err(Error::input(format!("the value of state {state} is {}", values[state]))
                .with_help("every probability is a finite number")),
            None => Ok(values),
        }
    };
    read().map_err(|error| error.in_file(name))
}

fn check_length(length: usize, chain: &Chain) -> Result<()> {
    if length == chain.states() {
        return Ok(());
    }
    let length = if length == 0 { "is empty".into() } else { format!("has {} values", text::count(length)) };
    Err(Error::input(format!("the vector {length}, but the chain has {} states", text::count(chain.states())))
        .with_help("give one value for each state"))
}

fn from_json(json: &str, chain: &Chain, budget: Budget) -> Result<Vec<f64>> {
    let items = memchr::memchr_iter(b',', json.as_bytes()).count();
    budget.require((json.len() + 2 * items * size_of::<Value>()) as f64, || "the vector".into())?;
    let unexpected = |what: String| Error::input(what).with_help("write the vector as `{\"pi\": [0.25, 0.75]}`");
    let document: Value =
        serde_json::from_str(json).map_err(|fault| unexpected(format!("this is not valid JSON: {fault}")))?;
    let (values, labels): (Vec<_>, Option<Vec<_>>) = match document.get("pi").unwrap_or(&document) {
        Value::Array(list) => {
            let label = |name: &Value| name.as_str().map_or_else(|| name.to_string(), Into::into).into();
            (list.iter().collect(), document["names"].as_array().map(|names| names.iter().map(label).collect()))
        }
        Value::Object(named) if named.values().all(Value::is_number) => {
            (named.values().collect(), Some(named.keys().map(Cow::from).collect()))
        }
        _ => return Err(unexpected("there is no list `pi`".into())),
    };
    let number = |(place, value): (usize, &Value)| {
        let fault = || format!("entry {place} is `{}`, not a number", excerpt(&value.to_string()));
        value.as_f64().ok_or_else(|| unexpected(fault()))
    };
    let values = values.into_iter().enumerate().map(number).collect::<Result<Vec<_>>>()?;
    check_length(values.len(), chain)?;
    match labels {
        Some(labels) => Ok(pick(&values, &places_by_label(&labels, chain)?)),
        None => Ok(values),
    }
}

fn pick(values: &[f64], places: &[usize]) -> Vec<f64> {
    places.iter().map(|&place| values[place]).collect()
}

/// For each state, the place of its name among `labels`, or else of its index from 0 or from 1.
fn places_by_label(labels: &[Cow<'_, str>], chain: &Chain) -> Result<Vec<usize>> {
    check_length(labels.len(), chain)?;
    let known = chain.names().unwrap_or_default();
    let as_written = || known.iter().map(|name| defused(name).trim().to_owned()).collect::<Vec<_>>();
    let by_index = |first: usize| {
        let mut places = vec![None; labels.len()];
        for (place, label) in labels.iter().enumerate() {
            let index = label.parse().or_else(|_| names::loose_key(label).parse::<usize>()).ok()?;
            *places.get_mut(index.checked_sub(first)?)? = Some(place);
        }
        places.into_iter().collect()
    };
    let by_name =
        || if labels == known { Some((0..known.len()).collect()) } else { names::places(&as_written(), labels) };
    let places = by_name().or_else(|| names::places(known, labels));
    if let Some(places) = places.or_else(|| by_index(0)).or_else(|| by_index(1)) {
        return Ok(places);
    }
    if let Some(place) = names::first_repeat(labels) {
        let error = Error::input(format!("`{}` labels two values", excerpt(&labels[place])));
        return Err(error.with_help("give each state one value"));
    }
    let known: HashSet<_> = known.iter().map(String::as_str).collect();
    let is_state = |label: &str| known.contains(label) || label.parse().is_ok_and(|index: usize| index < labels.len());
    let stranger = labels.iter().find(|label| !is_state(label)).unwrap_or(&labels[0]);
    Err(Error::input(format!("a value is labelled `{}`, which is no state of the chain", excerpt(stranger)))
        .with_help("label the values by the states' names or indices, or list them in order without labels"))
}
