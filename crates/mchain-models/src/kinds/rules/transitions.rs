//! The transitions of a `rules` model, each of which becomes commands for every combination of its indices.

use indexmap::IndexMap;
use mchain_core::{Error, Result, Warning, text};
use schemars::JsonSchema;
use serde::Deserialize;

use super::delays::{DelayContext, DelaySpec};
use super::loops::{Loops, MAX_INDICES, ROUND_COST};
use super::phases::{Ending, Phases};
use super::updates::Updates;
use super::variables::Places;
use crate::engine::{Branch, Command, Expression, Origin, Program, Timing, Variable};
use crate::json::fields::{Integer, MAX_WHOLE, NAME_PATTERN};
use crate::json::{Formula, Indices, Scope, Syntax};

/// A guarded transition. It has exactly one of `rate`, `delay`, `weight` and `probability`.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Transition", extend("oneOf" = [
    {"required": ["rate"]}, {"required": ["delay"]}, {"required": ["weight"]}, {"required": ["probability"]}]))]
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
    rate: Option<Formula>,
    /// The time for which a clock runs before it fires the transition.
    delay: Option<DelaySpec>,
    /// With a `delay`: how many clocks run side by side where `when` holds. Default: 1.
    clocks: Option<Formula>,
    /// With a `delay`: the states in which the clocks keep their progress and do not advance.
    paused: Option<Formula>,
    /// Makes it immediate: it fires at once, and competes with others in proportion to this.
    weight: Option<Formula>,
    /// With a `weight`: only the immediate transitions of the highest priority compete. Default: 0.
    #[schemars(extend("multipleOf" = 1, "minimum" = -MAX_WHOLE, "maximum" = MAX_WHOLE))]
    priority: Option<Formula>,
    /// In discrete time: the probability that it fires in a step.
    probability: Option<Formula>,
    /// The new values of the variables that it changes, all computed from the old state.
    then: IndexMap<String, Formula>,
}

/// What the transitions of a model are compiled with.
pub(super) struct TransitionContext<'a> {
    pub scope: &'a Scope,
    pub places: &'a Places,
    /// The delays of the transitions that have not been added yet, in order.
    pub delays: std::slice::Iter<'a, Phases>,
    pub warnings: &'a mut Vec<Warning>,
}

/// What decides how soon a transition fires.
enum Trigger<'a> {
    /// A rate, or a probability.
    Timed(Syntax<'a>),
    Immediate {
        weight: Syntax<'a>,
        priority: Syntax<'a>,
    },
    Delayed {
        clocks: Syntax<'a>,
        paused: Syntax<'a>,
    },
}

impl TransitionSpec {
    pub(super) fn measure_name(&self) -> Option<String> {
        self.name.as_ref().map(|name| format!("{name}.rate"))
    }

    pub(super) fn has_delay(&self) -> bool {
        self.delay.is_some()
    }

    pub(super) fn is_immediate(&self) -> bool {
        self.weight.is_some()
    }

    /// Refuses keys that do not go together, or with the model's kind of time.
    pub(super) fn check_keys(&self, path: &str, is_discrete: bool) -> Result<()> {
        let triggers = [
            ("rate", self.rate.is_some()),
            ("delay", self.delay.is_some()),
            ("weight", self.weight.is_some()),
            ("probability", self.probability.is_some()),
        ];
        let given: Vec<_> = triggers.into_iter().filter(|&(_, is_given)| is_given).map(|(key, _)| key).collect();
        let (fault, help) = match given[..] {
            [] if is_discrete => (".probability is missing".into(), "add it, or a `weight` if it takes no time"),
            [] => (".rate is missing".into(), "add it, or a `delay`, or a `weight` if it takes no time"),
            [first, second, ..] => (format!(" has both `{first}` and `{second}`"), "keep one of them"),
            [key @ ("rate" | "delay")] if is_discrete => {
                (format!(" has a `{key}`, but time is discrete"), "give it a `probability` for each step")
            }
            ["probability"] if !is_discrete => (
                " has a `probability`, but time is continuous".into(),
                "give the model \"time\": \"discrete\"; or write a `rate`, or a `weight` for a choice that takes no time",
            ),
            [trigger] => {
                let companions = [
                    ("clocks", &self.clocks, "delay"),
                    ("paused", &self.paused, "delay"),
                    ("priority", &self.priority, "weight"),
                ];
                match companions.into_iter().find(|(_, value, needed)| value.is_some() && trigger != *needed) {
                    Some((key, _, needed)) => {
                        (format!(" has `{key}`, but no `{needed}`"), "add the one, or leave out the other")
                    }
                    None => return Ok(()),
                }
            }
        };
        Err(Error::input(format!("{path}{fault}")).with_help(help))
    }

    /// Its delay for each combination of its indices, with the phases added to `variables`. They go by this `name`.
    pub(super) fn declare_delays(
        &self,
        path: &str,
        name: &str,
        scope: &Scope,
        variables: &mut Vec<Variable>,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<Phases>> {
        let (Some(delay), mut declared) = (&self.delay, Vec::new()) else { return Ok(Vec::new()) };
        let delay_path = format!("{path}.delay");
        self.loops(path, scope)?.for_each(scope, &[], &mut |indices| {
            let subscripts: String = indices.iter().map(|(_, value)| format!("[{value}]")).collect();
            let context = DelayContext { path: &delay_path, name: &format!("{name}{subscripts}"), scope, indices };
            let distribution = delay.distribution(&context, warnings)?;
            scope.unroll(ROUND_COST * distribution.phases.rates().count(), &delay_path)?;
            declared.push(Phases::declare(distribution, variables));
            Ok(())
        })?;
        Ok(declared)
    }

    pub(super) fn add_to(
        &self,
        program: &mut Program,
        path: &str,
        action: usize,
        context: &mut TransitionContext,
    ) -> Result<()> {
        let label = self.name.as_ref().map_or_else(|| path.to_owned(), |name| format!("{path} (`{name}`)"));
        let scope = context.scope;
        let guard = self.when.as_ref().unwrap_or(&Formula::Truth(true)).parse(format_args!("{path}.when"))?;
        let (trigger, loops) = (self.trigger(path)?, self.loops(path, scope)?);
        let updates = Updates::parse(&format!("{path}.then"), &self.then, scope, context.places, context.warnings)?;
        let first = program.commands.len();
        loops.for_each(scope, &[], &mut |indices| {
            let values: Vec<_> = indices.iter().map(|(index, value)| format!("{index}={value}")).collect();
            let with_values = if values.is_empty() { String::new() } else { format!(" for {}", values.join(", ")) };
            let origin = Origin::named(format_args!("{label}{with_values}"));
            let (updates, guard) = (updates.compile(scope, indices)?, scope.compile(&guard, indices)?);
            let (weight, timing) = match &trigger {
                Trigger::Timed(weight) => (weight, Timing::Timed),
                Trigger::Immediate { weight, priority } => (weight, immediate(priority, scope, indices)?),
                Trigger::Delayed { clocks, paused } => {
                    let count = guard.choose(scope.compile(clocks, indices)?, Expression::FALSE);
                    let ending = Ending { origin, action, count, paused: scope.compile(paused, indices)?, updates };
                    context.delays.next().expect("each round has declared its delay").add_to(program, ending);
                    return Ok(());
                }
            };
            let branches = vec![Branch { weight: scope.compile(weight, indices)?, updates }];
            program.commands.push(Command::new(origin, guard, branches, Some(action), timing));
            Ok(())
        })?;
        program.written.push((Origin::named(label), first..program.commands.len()));
        Ok(())
    }

    fn loops(&self, path: &str, scope: &Scope) -> Result<Loops<'_>> {
        let mut counts = Vec::new();
        for (index, count) in &self.loops {
            counts.push((index.as_str(), count.parse(format_args!("{path}.for.{index}"))?));
        }
        Loops::new(format!("{path}.for"), counts, scope)
    }

    /// For keys that have been checked.
    fn trigger<'a>(&'a self, path: &str) -> Result<Trigger<'a>> {
        let parse = |key: &str, formula: &'a Formula| formula.parse(format_args!("{path}.{key}"));
        Ok(match (&self.rate, &self.probability, &self.weight) {
            (Some(rate), ..) => Trigger::Timed(parse("rate", rate)?),
            (_, Some(probability), _) => Trigger::Timed(parse("probability", probability)?),
            (.., Some(weight)) => Trigger::Immediate {
                weight: parse("weight", weight)?,
                priority: parse("priority", self.priority.as_ref().unwrap_or(&Formula::Number(0.0)))?,
            },
            _ => Trigger::Delayed {
                clocks: parse("clocks", self.clocks.as_ref().unwrap_or(&Formula::Number(1.0)))?,
                paused: parse("paused", self.paused.as_ref().unwrap_or(&Formula::Truth(false)))?,
            },
        })
    }
}

fn immediate(priority: &Syntax<'_>, scope: &Scope, indices: &Indices<'_>) -> Result<Timing> {
    let value = scope.value(priority, indices)?;
    let Integer(priority) = Integer::try_from(value).map_err(|expected| {
        Error::input(format!("{} is {}", priority.path(), text::number(value))).with_help(format!("write {expected}"))
    })?;
    Ok(Timing::Immediate { priority })
}
