//! The `then` of a transition: the variables that it sets, one by one or a whole array at once.

use std::collections::HashSet;

use indexmap::IndexMap;
use mchain_core::{Error, Result, Warning, WarningKind};

use super::loops::Loops;
use super::variables::Places;
use crate::engine::{Element, Expression, Item, Target, Update};
use crate::json::{Formula, Indices, Scope, Syntax};
use crate::wording::{abridged, suggestion};

/// Updates that are parsed, and are compiled once for each combination of their transition's indices.
pub(super) struct Updates<'a>(Vec<Assignment<'a>>);

/// One key of `then`, such as `x[j] for j in k`, and its value.
struct Assignment<'a> {
    target: Syntax<'a>,
    loops: Loops<'a>,
    /// The indices of the variables that the target could be.
    places: &'a Item,
    value: Syntax<'a>,
}

impl<'a> Updates<'a> {
    pub(super) fn parse(
        path: &str,
        then: &'a IndexMap<String, Formula>,
        scope: &Scope,
        places: &'a Places,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let mut assignments = Vec::new();
        for (key, value) in then {
            let path = format!("{path}.{}", abridged(key));
            let (target, counts) = Syntax::parse_with_loops(key, path.clone())?;
            let Some(own_places) = target.head().and_then(|name| places.get(name)) else {
                let help = suggestion(target.head().unwrap_or(key), "variables", places.keys().map(String::as_str));
                return Err(Error::input(format!("{path} is not a variable")).with_help(help));
            };
            if let Formula::Text(text) = value
                && let Some(number) = text.trim().strip_prefix('+').map(str::trim)
                && number.parse().is_ok_and(f64::is_finite)
            {
                warnings.push(WarningKind::SuspectModel.warning(format!(
                    "{path} is \"{text}\", which sets `{key}` to {number}; to add, write \"{key} + {number}\""
                )));
            }
            let value = value.parse(&path)?;
            assignments.push(Assignment { target, loops: Loops::new(path, counts, scope)?, places: own_places, value });
        }
        Ok(Self(assignments))
    }

    pub(super) fn compile(&self, scope: &Scope, indices: &Indices<'a>) -> Result<Vec<Update>> {
        let (mut updates, mut fixed) = (Vec::new(), HashSet::new());
        for Assignment { target, loops, places, value } in &self.0 {
            loops.for_each(scope, indices, &mut |indices| {
                let target = match (scope.compile(target, indices)?, places) {
                    (Expression::Variable(variable), _) if fixed.insert(variable) => Target::Fixed(variable),
                    // Setting it twice is an error only if the transition fires.
                    (Expression::Variable(variable), _) => Target::Found(Expression::Constant(variable as f64)),
                    (Expression::Element(element), Item::List(places)) => {
                        Target::Found(Expression::Element(Box::new(Element { list: places.clone(), ..*element })))
                    }
                    _ => unreachable!("a variable's name gives a variable, or an element of its array"),
                };
                updates.push(Update { target, value: scope.compile(value, indices)? });
                Ok(())
            })?;
        }
        Ok(updates)
    }
}
