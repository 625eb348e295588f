//! A model's parameters: numbers and lists, which may be expressions of each other.

use indexmap::IndexMap;
use mchain_core::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use super::expression::{Formula, Scope, check_name};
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
        uses.push(used.into_iter().filter_map(|name| parameters.get_index_of(name)).collect());
    }
    let entries: Vec<_> = parameters.iter().collect();
    let order = dependency_order(&uses).map_err(|circular| {
        Error::input(format!("parameters.{} depends on itself", entries[circular].0))
            .with_help("give one parameter in the circle a plain number")
    })?;
    for (name, parameter) in order.into_iter().map(|index| entries[index]) {
        let item = parameter.evaluate(&format!("parameters.{name}"), name, &scope)?;
        scope.define(name, item);
    }
    Ok(scope)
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

    /// `name` is how an expression would write this part of a parameter.
    fn evaluate(&self, path: &str, name: &str, scope: &Scope) -> Result<Item> {
        let items = match self {
            Self::List(items) => items,
            Self::Other(formula) => {
                return match scope.item(&formula.parse(path)?)? {
                    Item::Value(Expression::Constant(value)) if !value.is_finite() => {
                        Err(Error::input(format!("{path} is {value}"))
                            .with_help("a parameter is a finite number; look for a division by 0"))
                    }
                    item => Ok(item),
                };
            }
        };
        let evaluate = |(index, item): (usize, &Self)| {
            item.evaluate(&format!("{path}.{index}"), &format!("{name}[{index}]"), scope)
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
