//! The variables of a `rules` model, alone or in arrays.

use std::collections::HashMap;

use mchain_core::{Error, Result, text};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::engine::{Expression, Family, Item, Variable};
use crate::json::fields::{Count, NAME_PATTERN, UNBOUNDED, check_length, index_names};
use crate::json::{Formula, Scope, check_name};

/// The largest magnitude of a variable. Arithmetic on doubles is exact well beyond it.
const MAX_VALUE: f64 = 1e15;

/// The most variables in an array.
const MAX_SIZE: usize = 10_000;

/// An integer state variable, or an array of them.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Variable", extend("anyOf" = [{"required": ["size"]}, {"additionalProperties": {"not": {"type": "array"}}}]))]
pub(super) struct VariableSpec {
    /// Its name in expressions.
    #[schemars(pattern(NAME_PATTERN))]
    name: String,
    /// Makes it an array: `NAME[0]`, `NAME[1]` and so on.
    #[schemars(range(min = 1, max = MAX_SIZE))]
    size: Option<Count>,
    /// Its least value. Default: 0.
    min: Option<Bound>,
    /// Its greatest value, or "unbounded".
    max: Bound,
    /// Its value in the start state. Default: `min`.
    initial: Option<Bound>,
}

/// A whole number, or for an array perhaps a list with one for each element.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(untagged)]
enum Bound {
    List(Vec<Formula>),
    Other(Formula),
}

pub(super) struct Declared {
    pub variables: Vec<Variable>,
    pub start: Vec<i64>,
    /// Like the names in a scope, but with each variable's index in place of its value.
    pub places: Places,
    pub arrays: Vec<Family>,
}

pub(super) type Places = HashMap<String, Item>;

/// Checks the variables, and adds them to a `scope` of the parameters.
pub(super) fn declare(specs: &[VariableSpec], scope: &mut Scope) -> Result<Declared> {
    if specs.is_empty() {
        return Err(Error::input("variables is empty").with_help("list at least one variable"));
    }
    index_names("variables", specs.iter().map(|spec| spec.name.as_str()))?;
    let mut parameters = scope.clone();
    let names = specs.iter().map(|spec| &spec.name);
    parameters.bar(
        names,
        "a variable, and a range or a start cannot depend on one",
        "use a parameter, and limit it further in `when`",
    );
    let mut declared = Declared { variables: Vec::new(), start: Vec::new(), places: Places::new(), arrays: Vec::new() };
    for (index, spec) in specs.iter().enumerate() {
        let (path, name, first) = (format!("variables.{index}"), &spec.name, declared.variables.len());
        check_name(&path, name)?;
        if parameters.get(name).is_some() {
            return Err(Error::input(format!("{path} is named `{name}`, as a parameter is")).with_help("rename one"));
        }
        spec.add_to(&mut declared, &path, &parameters)?;
        if let Some(Count(size)) = spec.size {
            declared.arrays.push((first..first + size).map(|variable| vec![variable]).collect());
        }
        let item = |element: fn(usize) -> Expression| match spec.size {
            None => Item::Value(element(first)),
            Some(Count(size)) => {
                Item::list(name.clone(), (first..first + size).map(element).map(Item::Value).collect())
            }
        };
        scope.define(name, item(Expression::Variable));
        declared.places.insert(name.clone(), item(|index| Expression::Constant(index as f64)));
    }
    Ok(declared)
}

impl VariableSpec {
    fn add_to(&self, declared: &mut Declared, path: &str, parameters: &Scope) -> Result<()> {
        let size = self.size.map_or(1, |size| size.0);
        if !(1..=MAX_SIZE).contains(&size) {
            return Err(Error::input(format!("{path}.size is {size}"))
                .with_help(format!("write 1 to {}", text::count(MAX_SIZE))));
        }
        parameters.unroll(size, path)?;
        let read = |key: &str, bound: Option<&Bound>| match bound {
            Some(bound) => self.values(bound, &format!("{path}.{key}"), key == "max", parameters),
            None => Ok(vec![None; size]),
        };
        let (mins, maxes) = (read("min", self.min.as_ref())?, read("max", Some(&self.max))?);
        for (element, initial) in read("initial", self.initial.as_ref())?.into_iter().enumerate() {
            let name = if self.size.is_some() { format!("{}[{element}]", self.name) } else { self.name.clone() };
            let (min, max) = (mins[element].unwrap_or(0), maxes[element]);
            if let Some(max) = max.filter(|&max| max < min) {
                return Err(Error::input(format!("{path}.max is {max}, below the `min` of {min} for `{name}`"))
                    .with_help("raise it"));
            }
            let (initial, variable) = (initial.unwrap_or(min), Variable { name, min: Some(min), max });
            if initial < min || max.is_some_and(|max| initial > max) {
                return Err(Error::input(format!("{path}.initial is {initial}"))
                    .with_help(format!("{}, so start it in that range", variable.describe_range())));
            }
            declared.variables.push(variable);
            declared.start.push(initial);
        }
        Ok(())
    }

    /// A whole number for each element, or none for one that is unbounded.
    fn values(
        &self,
        bound: &Bound,
        path: &str,
        may_be_unbounded: bool,
        parameters: &Scope,
    ) -> Result<Vec<Option<i64>>> {
        let item_of = |formula: &Formula, path: &str| match formula {
            Formula::Text(word) if may_be_unbounded && word == UNBOUNDED && parameters.get(word).is_none() => Ok(None),
            _ => parameters.item(&formula.parse(path)?, &[]).map(Some),
        };
        let whole = |item: Option<Item>, path: &str| match item {
            None => Ok(None),
            Some(Item::Value(Expression::Constant(value))) if value.fract() == 0.0 && value.abs() <= MAX_VALUE => {
                Ok(Some(value as i64))
            }
            Some(Item::Value(value)) => Err(Error::input(format!("{path} is {:?}", value.evaluate(&[])))
                .with_help(format!("make it a whole number within ±{MAX_VALUE:e}; `floor` and `ceil` round"))),
            Some(Item::List(_)) => Err(Error::input(format!("{path} is a list")).with_help("write one number")),
        };
        let items: Vec<_> = match bound {
            Bound::List(formulas) => {
                let items =
                    formulas.iter().enumerate().map(|(index, formula)| item_of(formula, &format!("{path}.{index}")));
                items.collect::<Result<_>>()?
            }
            Bound::Other(formula) => match item_of(formula, path)? {
                Some(Item::List(list)) => list.items.iter().cloned().map(Some).collect(),
                single => return Ok(vec![whole(single, path)?; self.size.map_or(1, |size| size.0)]),
            },
        };
        let Some(Count(size)) = self.size else {
            return Err(Error::input(format!("{path} is a list, but `{}` is a single variable", self.name))
                .with_help("write one number, or give the variable a `size`"));
        };
        check_length(path, items.len(), size, &format!("element of `{}`", self.name))?;
        items.into_iter().enumerate().map(|(index, item)| whole(item, &format!("{path}.{index}"))).collect()
    }
}
