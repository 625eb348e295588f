//! Changing one field of a JSON tree, named by a dotted path.

use mchain_core::{Error, Result, text};
use serde_json::{Map, Value};

use crate::wording::{abridged, suggestion};

/// No model nests deeper, and an endless path would build a tree too deep to drop.
const MAX_STEPS: usize = 8;

/// The value that `text` stands for at a `path`: JSON, or else a bare string.
pub(crate) fn setting_value(path: &str, text: &str) -> Result<Value> {
    match super::parse::parse(text) {
        Err(error) if text.starts_with(['[', '{', '"']) => {
            Err(Error::input(format!("the value for {path} is not JSON: {}", error.diagnostic().message()))
                .with_help("correct it, and quote it so that the shell leaves it whole"))
        }
        parsed => Ok(parsed.unwrap_or_else(|_| text.into())),
    }
}

/// Puts `value` at `path`, and returns the path with list items given by index.
pub(crate) fn assign(root: &mut Value, path: &str, value: Value) -> Result<String> {
    let (place, path) = locate(root, path)?;
    *place = value;
    Ok(path)
}

/// The field at `path`, and that path with list items given by index.
///
/// Keys that are not there are added, for the model's types to judge. The types cannot judge the names in
/// `parameters` and `rewards`, so those are judged here.
pub(crate) fn locate<'a>(root: &'a mut Value, path: &str) -> Result<(&'a mut Value, String)> {
    let steps: Vec<_> = match path.split_once('.') {
        // A measure's name may have dots of its own.
        Some((group @ ("measures" | "derived"), name)) => vec![group, name],
        _ => path.split('.').collect(),
    };
    if steps.len() > MAX_STEPS || steps.contains(&"") {
        return Err(Error::input(format!("`{}` is not the path of a field", abridged(path)))
            .with_help("join keys and indices with dots, as in orbit.capacity or queues.0.servers"));
    }
    let mut walked = Vec::new();
    let mut place = root;
    for step in steps {
        let parent = walked.join(".");
        if place.is_null() {
            *place = Value::Object(Map::new());
        }
        place = match place {
            Value::Object(object) => {
                check_name(object, &parent, step)?;
                walked.push(step.to_owned());
                object.entry(step).or_insert(Value::Null)
            }
            Value::Array(items) => {
                let index = find_item(items, &parent, step)?;
                walked.push(index.to_string());
                &mut items[index]
            }
            scalar => {
                return Err(Error::input(format!(
                    "{parent} is {}, which has no `{step}`",
                    abridged(&scalar.to_string())
                ))
                .with_help(format!("set {parent} itself")));
            }
        };
    }
    Ok((place, walked.join(".")))
}

fn check_name(object: &Map<String, Value>, parent: &str, name: &str) -> Result<()> {
    let names = || object.keys().map(String::as_str);
    let mistyped = match parent {
        _ if object.contains_key(name) => false,
        // No expression can be using a parameter that is not there, so setting it would change nothing.
        "parameters" => true,
        "rewards" => text::nearest(name, names()).is_some(),
        _ => false,
    };
    if !mistyped {
        return Ok(());
    }
    Err(Error::input(format!("the model has no {parent}.{name}")).with_help(suggestion(name, parent, names())))
}

/// The index of a list's item, given by index or by its `name`.
fn find_item(items: &[Value], parent: &str, step: &str) -> Result<usize> {
    let names = || items.iter().map(|item| item.get("name").and_then(Value::as_str));
    let by_index = step.parse().ok().filter(|&index| index < items.len());
    by_index.or_else(|| names().position(|name| name == Some(step))).ok_or_else(|| {
        let help = match text::nearest(step, names().flatten()) {
            Some(near) if step.parse::<usize>().is_err() => format!("did you mean `{near}`?"),
            _ => format!("{parent} is a list of {}, counted from 0", items.len()),
        };
        Error::input(format!("the model has no {parent}.{step}")).with_help(help)
    })
}
