//! The transitions of a `rules` model, each of which becomes a command for every combination of its indices.

use indexmap::IndexMap;
use mchain_core::{Error, Result, Warning, WarningKind};
use schemars::JsonSchema;
use serde::Deserialize;

use super::variables::Places;
use crate::engine::{Branch, Command, Element, Expression, Item, Origin, Program, Target, Update};
use crate::json::fields::NAME_PATTERN;
use crate::json::{Formula, Indices, Scope, Syntax, check_name};
use crate::wording::{abridged, suggestion};

/// What one command counts for, among the operations that loops may be written out to.
const COMMAND_COST: usize = 8;

/// The most indices of one transition.
const MAX_INDICES: usize = 16;

/// A guarded transition.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Transition")]
pub(super) struct TransitionSpec {
    /// With a name, its firings per unit time are the measure NAME.rate.
    pub name: Option<String>,
    /// Indices and their counts. There is a transition for each combination, with each index from 0 to its count − 1.
    #[serde(default, rename = "for")]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}, "maxProperties" = MAX_INDICES))]
    loops: IndexMap<String, Formula>,
    /// The states in which it can fire. Default: all.
    when: Option<Formula>,
    /// Its rate.
    rate: Formula,
    /// The new values of the variables that it changes, all computed from the old state.
    then: IndexMap<String, Formula>,
}

/// A transition that is parsed, and is compiled once for each combination of its indices.
struct Template<'a> {
    label: String,
    action: usize,
    scope: &'a Scope,
    loops: Vec<(&'a str, Syntax<'a>)>,
    guard: Syntax<'a>,
    rate: Syntax<'a>,
    /// What each update sets, the indices of the variables that it could be, and the new value.
    updates: Vec<(Syntax<'a>, &'a Item, Syntax<'a>)>,
}

impl TransitionSpec {
    pub(super) fn measure_name(&self) -> Option<String> {
        self.name.as_ref().map(|name| format!("{name}.rate"))
    }

    pub(super) fn add_to(
        &self,
        program: &mut Program,
        path: &str,
        action: usize,
        (scope, places): (&Scope, &Places),
        warnings: &mut Vec<Warning>,
    ) -> Result<()> {
        if self.loops.len() > MAX_INDICES {
            return Err(Error::input(format!("{path}.for has {} indices", self.loops.len()))
                .with_help(format!("use at most {MAX_INDICES}")));
        }
        let mut template = Template {
            label: self.name.as_ref().map_or_else(|| path.to_owned(), |name| format!("{path} (`{name}`)")),
            action,
            scope,
            loops: Vec::new(),
            guard: self.when.as_ref().unwrap_or(&Formula::Truth(true)).parse(format_args!("{path}.when"))?,
            rate: self.rate.parse(format_args!("{path}.rate"))?,
            updates: Vec::new(),
        };
        for (index, count) in &self.loops {
            check_name(&format!("{path}.for"), index)?;
            if scope.get(index).is_some() {
                return Err(Error::input(format!(
                    "{path}.for.{index} has the name of a parameter, a variable or a formula"
                ))
                .with_help("rename the index"));
            }
            template.loops.push((index, count.parse(format_args!("{path}.for.{index}"))?));
        }
        for (key, value) in &self.then {
            let path = format!("{path}.then.{}", abridged(key));
            let target = Syntax::parse(key, path.clone())?;
            let Some(place) = target.head().and_then(|name| places.get(name)) else {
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
            template.updates.push((target, place, value.parse(&path)?));
        }
        let first = program.commands.len();
        template.unroll(&mut Vec::new(), &mut program.commands)?;
        program.written.push((Origin::named(template.label), first..program.commands.len()));
        Ok(())
    }
}

impl<'a> Template<'a> {
    /// Adds a command for each way to give values to the indices after these.
    fn unroll(&self, indices: &mut Vec<(&'a str, f64)>, commands: &mut Vec<Command>) -> Result<()> {
        let Some((index, count)) = self.loops.get(indices.len()) else {
            self.scope.unroll(if indices.is_empty() { 0 } else { COMMAND_COST }, &self.label)?;
            return self.command(indices).map(|command| commands.push(command));
        };
        for round in 0..self.scope.count(count, indices)? {
            indices.push((index, round as f64));
            self.unroll(indices, commands)?;
            indices.pop();
        }
        Ok(())
    }

    fn command(&self, indices: &Indices<'_>) -> Result<Command> {
        let mut updates: Vec<Update> = Vec::new();
        for (target, place, value) in &self.updates {
            let is_set = |variable| {
                updates.iter().any(|update| matches!(update.target, Target::Fixed(other) if other == variable))
            };
            let target = match (self.scope.compile(target, indices)?, place) {
                (Expression::Variable(variable), _) if is_set(variable) => {
                    Target::Found(Expression::Constant(variable as f64))
                }
                (Expression::Variable(variable), _) => Target::Fixed(variable),
                (Expression::Element(element), Item::List(places)) => {
                    Target::Found(Expression::Element(Box::new(Element { list: places.clone(), ..*element })))
                }
                _ => unreachable!("a variable's name gives a variable, or an element of its array"),
            };
            updates.push(Update { target, value: self.scope.compile(value, indices)? });
        }
        let values: Vec<_> = indices.iter().map(|(index, value)| format!("{index}={value}")).collect();
        let with_values = if values.is_empty() { String::new() } else { format!(" for {}", values.join(", ")) };
        Ok(Command {
            origin: Origin::named(format_args!("{}{with_values}", self.label)),
            guard: self.scope.compile(&self.guard, indices)?,
            branches: vec![Branch { weight: self.scope.compile(&self.rate, indices)?, updates }],
            action: Some(self.action),
            partners: Vec::new(),
        })
    }
}
