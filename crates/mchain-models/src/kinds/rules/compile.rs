//! Checks the names and ranges of a `rules` model, and compiles its expressions.

use std::collections::HashMap;

use indexmap::{IndexMap, IndexSet};
use mchain_core::{Error, Result};
use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};

use super::layout::{Slot, pack};
use super::{Formula, RulesSpec, TransitionSpec, VariableSpec};
use crate::engine::expression::{self, Expression, Scope, is_name};
use crate::json::fields::index_names;
use crate::json::{abridged, suggestion};

/// The largest magnitude of a variable. Arithmetic on doubles is exact well beyond it.
const MAX_VALUE: f64 = 1e15;

pub(super) struct Program {
    pub variables: Vec<Slot>,
    pub start: Vec<u64>,
    pub rules: Vec<Rule>,
    pub measures: Vec<Expression>,
    /// The names of `measures`, then those of the firing rates.
    pub measure_names: IndexSet<String>,
}

pub(super) struct Rule {
    /// How messages name it.
    pub label: String,
    pub guard: Expression,
    pub rate: Expression,
    /// Each variable that changes, by index, and its new value.
    pub updates: Vec<(usize, Expression)>,
    /// The measure that counts its firings.
    pub counted_in: Option<usize>,
}

impl Formula {
    fn compile(&self, path: impl std::fmt::Display, scope: &Scope<'_>) -> Result<Expression> {
        match self {
            Self::Number(number) => Ok(Expression::Constant(*number)),
            Self::Truth(truth) => Ok(Expression::Constant(f64::from(*truth))),
            Self::Text(text) => expression::compile(text, scope).map_err(|error| error.in_context(path)),
        }
    }
}

impl Program {
    pub(super) fn new(spec: &RulesSpec) -> Result<Self> {
        let mut scope = parameters(&spec.parameters)?;
        let names = || spec.variables.iter().map(|variable| variable.name.as_str());
        let positions = index_names("variables", names())?;
        let (variables, start) = variables(&spec.variables, &scope)?;
        scope.extend(names().zip((0..).map(Expression::Variable)));

        let measure = |(name, formula): (_, &Formula)| formula.compile(format_args!("measures.{name}"), &scope);
        let measures = spec.measures.iter().map(measure).collect::<Result<_>>()?;
        let measure_names = spec.measures.keys().cloned().collect();
        let mut program = Self { variables, start, rules: Vec::new(), measures, measure_names };
        for transition in &spec.transitions {
            program.add_rule(transition, &scope, &positions)?;
        }
        Ok(program)
    }

    fn add_rule(&mut self, spec: &TransitionSpec, scope: &Scope<'_>, positions: &HashMap<&str, usize>) -> Result<()> {
        let path = format!("transitions.{}", self.rules.len());
        // Transitions of one name share a measure.
        let counted_in = spec.name.as_ref().map(|name| self.measure_names.insert_full(format!("{name}.rate")).0);
        if let Some(taken) = counted_in.filter(|&measure| measure < self.measures.len()) {
            let name = &self.measure_names[taken];
            return Err(Error::input(format!("{path} gives the measure `{name}`, which `measures` has too"))
                .with_help("rename one"));
        }
        let update = |(name, formula): (&String, &Formula)| {
            let Some(&variable) = positions.get(name.as_str()) else {
                let known = self.variables.iter().map(|slot| slot.name.as_str());
                return Err(Error::input(format!("{path}.then.{} is not a variable", abridged(name)))
                    .with_help(suggestion(name, "variables", known)));
            };
            Ok((variable, formula.compile(format_args!("{path}.then.{name}"), scope)?))
        };
        let rule = Rule {
            guard: spec.when.as_ref().unwrap_or(&Formula::Truth(true)).compile(format_args!("{path}.when"), scope)?,
            rate: spec.rate.compile(format_args!("{path}.rate"), scope)?,
            updates: spec.then.iter().map(update).collect::<Result<_>>()?,
            label: spec.name.as_ref().map_or_else(|| path.clone(), |name| format!("{path} (`{name}`)")),
            counted_in,
        };
        self.rules.push(rule);
        Ok(())
    }
}

/// The value of each parameter, computed after those that it uses.
fn parameters(formulas: &IndexMap<String, Formula>) -> Result<Scope<'_>> {
    let names: Vec<_> = formulas.keys().map(String::as_str).collect();
    let unknowns: Scope<'_> = names.iter().copied().zip((0..).map(Expression::Variable)).collect();
    let mut uses = DiGraph::<Expression, ()>::default();
    for (name, formula) in formulas {
        check_name("parameters", name)?;
        uses.add_node(formula.compile(format_args!("parameters.{name}"), &unknowns)?);
    }
    for user in uses.node_indices() {
        for used in uses[user].variables() {
            uses.add_edge(NodeIndex::new(used), user, ());
        }
    }
    let order = toposort(&uses, None).map_err(|cycle| {
        Error::input(format!("parameters.{} depends on itself", names[cycle.node_id().index()]))
            .with_help("give one parameter in the circle a plain number")
    })?;
    let mut values = vec![0.0; names.len()];
    for parameter in order {
        let value = uses[parameter].evaluate(&values);
        if !value.is_finite() {
            return Err(Error::input(format!("parameters.{} is {value}", names[parameter.index()]))
                .with_help("a parameter is a finite number; look for a division by 0"));
        }
        values[parameter.index()] = value;
    }
    Ok(names.into_iter().zip(values.into_iter().map(Expression::Constant)).collect())
}

/// The variables' places in a state, and the start state.
fn variables(specs: &[VariableSpec], parameters: &Scope<'_>) -> Result<(Vec<Slot>, Vec<u64>)> {
    if specs.is_empty() {
        return Err(Error::input("variables is empty").with_help("list at least one variable"));
    }
    let (mut slots, mut initials) = (Vec::new(), Vec::new());
    for (index, spec) in specs.iter().enumerate() {
        let (path, name) = (format!("variables.{index}"), &spec.name);
        check_name(&path, name)?;
        if parameters.contains_key(name.as_str()) {
            return Err(Error::input(format!("{path} is named `{name}`, as a parameter is")).with_help("rename one"));
        }
        let whole = |key: &str, formula: &Formula| {
            let value = formula.compile(format_args!("{path}.{key}"), parameters)?.evaluate(&[]);
            if value.fract() == 0.0 && value.abs() <= MAX_VALUE {
                return Ok(value as i64);
            }
            Err(Error::input(format!("{path}.{key} is {value:?}"))
                .with_help(format!("make it a whole number within ±{MAX_VALUE:e}; `floor` and `ceil` round")))
        };
        let min = spec.min.as_ref().map_or(Ok(0), |formula| whole("min", formula))?;
        let max = whole("max", &spec.max)?;
        let initial = spec.initial.as_ref().map_or(Ok(min), |formula| whole("initial", formula))?;
        if max < min {
            return Err(Error::input(format!("{path}.max is {max}, below the `min` of {min}")).with_help("raise it"));
        }
        slots.push(Slot::new(name.clone(), min, max));
        initials.push(initial);
    }
    let mut start = vec![0; pack(&mut slots)];
    for (index, (slot @ Slot { name, min, max, .. }, initial)) in slots.iter().zip(initials).enumerate() {
        if !slot.write(&mut start, initial as f64) {
            return Err(Error::input(format!("variables.{index}.initial is {initial}"))
                .with_help(format!("`{name}` runs from {min} to {max}, so start it in that range")));
        }
    }
    Ok((slots, start))
}

fn check_name(path: &str, name: &str) -> Result<()> {
    if is_name(name) {
        return Ok(());
    }
    Err(Error::input(format!("{path}: an expression cannot use the name `{}`", abridged(name)))
        .with_help("a name has letters, digits and `_`, does not start with a digit, and is not `true` or `false`"))
}
