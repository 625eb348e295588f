//! A model's parameters: numbers and lists, which may be expressions of each other.

use indexmap::IndexMap;
use mchain_core::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use super::expression::{Formula, Indices, Scope, Syntax, check_name};
use crate::engine::{Expression, Item, dependency_order};

/// The most indices that a number in a list may need. Lists of other lists could otherwise nest without end.
const MAX_RANK: usize = 16;

pub(crate) type Parameters = IndexMap<String, Parameter>;

/// A number or an expression, or a list of them or of lists.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(untagged)]
pub(crate) enum Parameter {
    List(Vec<Parameter>),
    Other(Formula),
}

/// The value of each parameter, computed after those that it uses.
pub(crate) fn evaluate_parameters(parameters: &Parameters) -> Result<Scope> {
    let (mut scope, mut uses) = (Scope::default(), Vec::new());
    for (name, parameter) in parameters {
        check_name("parameters", name)?;
        // Each is replaced before it is used. Meanwhile a misspelling of it gets a hint.
        scope.define(name, Item::Value(Expression::Constant(0.0)));
        let mut used = Vec::new();
        parameter.add_names(&format!("parameters.{name}"), &mut used)?;
        if matches!(parameter, Parameter::List(_)) {
            // Its entries may use each other, and are put in order among themselves.
            used.retain(|used| used != name);
        }
        uses.push(used.into_iter().filter_map(|name| parameters.get_index_of(name)).collect());
    }
    let entries: Vec<_> = parameters.iter().collect();
    let order = dependency_order(&uses).map_err(|circular| {
        Error::input(format!("parameters.{} depends on itself", entries[circular].0))
            .with_help("give one parameter in the circle a plain number")
    })?;
    for (name, parameter) in order.into_iter().map(|index| entries[index]) {
        let mut dependent = Dependent { list: name, entries: Vec::new() };
        let item = parameter.assemble(&format!("parameters.{name}"), name, &mut |syntax| {
            if !syntax.names().contains(&dependent.list) {
                return finite_item(&syntax, &scope, &[]);
            }
            dependent.entries.push(syntax);
            Ok(Item::Value(Expression::Computed(dependent.entries.len() - 1)))
        })?;
        scope.define(name, item.clone());
        if !dependent.entries.is_empty() {
            let values = dependent.values(&scope)?;
            scope.define(name, filled(&item, &values));
        }
    }
    Ok(scope)
}

/// The entries of a list that use the list itself. Until they have values, the k-th stands in it as `Computed(k)`.
struct Dependent<'a> {
    list: &'a str,
    entries: Vec<Syntax<'a>>,
}

impl Dependent<'_> {
    fn values(&self, scope: &Scope) -> Result<Vec<f64>> {
        let expressions: Vec<_> = self.entries.iter().map(|entry| scope.compile(entry, &[])).collect::<Result<_>>()?;
        let mut uses = vec![Vec::new(); expressions.len()];
        for (expression, used) in expressions.iter().zip(&mut uses) {
            expression.walk(&mut |part| {
                if let Expression::Computed(entry) = part {
                    used.push(*entry);
                }
            });
        }
        let order = dependency_order(&uses).map_err(|circular| {
            Error::input(format!("{} depends on itself", self.entries[circular].path()))
                .with_help("write it in terms of the other entries, and give one in the circle a plain number")
        })?;
        let mut values = vec![f64::NAN; expressions.len()];
        for entry in order {
            let path = self.entries[entry].path();
            if let Some((what, help)) = expressions[entry].fault(&values, &[]) {
                return Err(Error::input(what).in_context(path).with_help(help));
            }
            values[entry] = finite(expressions[entry].evaluate(&values), path)?;
        }
        Ok(values)
    }
}

/// `item`, with the `values` of its dependent entries.
fn filled(item: &Item, values: &[f64]) -> Item {
    match item {
        Item::Value(entry) => Item::Value(Expression::Constant(entry.evaluate(values))),
        Item::List(list) => Item::list(list.name.clone(), list.items.iter().map(|item| filled(item, values)).collect()),
    }
}

fn finite_item(syntax: &Syntax<'_>, scope: &Scope, indices: &Indices<'_>) -> Result<Item> {
    let item = scope.item(syntax, indices)?;
    item.number().map(|value| finite(value, syntax.path())).transpose()?;
    Ok(item)
}

fn finite(value: f64, path: &str) -> Result<f64> {
    if value.is_finite() {
        return Ok(value);
    }
    Err(Error::input(format!("{path} is {value}")).with_help("it must be a finite number; look for a division by 0"))
}

impl Parameter {
    fn add_names<'a>(&'a self, path: &str, names: &mut Vec<&'a str>) -> Result<()> {
        match self {
            Self::Other(formula) => formula.parse(path).map(|syntax| names.extend(syntax.names())),
            Self::List(items) => {
                items.iter().enumerate().try_for_each(|(index, item)| item.add_names(&format!("{path}.{index}"), names))
            }
        }
    }

    /// Its value where it is written like a parameter, at `path`, but is none.
    pub(crate) fn evaluate(&self, path: &str, scope: &Scope, indices: &Indices<'_>) -> Result<Item> {
        self.assemble(path, path, &mut |syntax| finite_item(&syntax, scope, indices))
    }

    /// Its value, given that of each `leaf`. `name` is how an expression would write this part of a parameter.
    fn assemble<'a>(
        &'a self,
        path: &str,
        name: &str,
        leaf: &mut dyn FnMut(Syntax<'a>) -> Result<Item>,
    ) -> Result<Item> {
        let items = match self {
            Self::List(items) => items,
            Self::Other(formula) => return leaf(formula.parse(path)?),
        };
        let evaluate = |(index, item): (usize, &'a Self)| {
            item.assemble(&format!("{path}.{index}"), &format!("{name}[{index}]"), leaf)
        };
        let items: Vec<_> = items.iter().enumerate().map(evaluate).collect::<Result<_>>()?;
        let Some(rank) = items.first().map(Item::rank) else {
            return Err(Error::input(format!("{path} is empty")).with_help("list at least one number"));
        };
        if rank >= MAX_RANK {
            return Err(Error::input(format!("{path} has lists more than {MAX_RANK} deep")).with_help("flatten it"));
        }
        match items.iter().position(|item| item.rank() != rank) {
            Some(odd) => Err(Error::input(format!("{path}.0 and {path}.{odd} are not nested alike"))
                .with_help("a list holds only numbers, or only lists of one depth")),
            None => Ok(Item::list(name.to_owned(), items)),
        }
    }
}
