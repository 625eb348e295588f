//! Modules and their copies: their variables, and their commands.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use indexmap::IndexMap;
use mchain_core::{Error, Result};

use super::names::{CopyCount, Names, View, check_distinct};
use super::syntax::{self, Body, Declaration, Definition, Domain, Model, Module, Name, Type};
use super::typing::{INT_RANGE, Typed};
use crate::engine::{Branch, Command, Expression, Family, Origin, Program, Start, Target, Timing, Update, Variable};
use crate::wording::suggestion;

/// A module as it is written, or a copy of one.
pub(super) struct Instance<'m> {
    pub name: &'m Name,
    module: &'m Module,
    /// A copy's renaming.
    view: Option<View>,
    /// The index of its first variable.
    first_variable: usize,
}

/// The commands of a part of the model that fire under each action, and under none.
pub(super) type Process = IndexMap<Option<String>, Vec<usize>>;

impl<'m> Instance<'m> {
    pub(super) fn all_of(model: &'m Model) -> Result<Vec<Self>> {
        check_distinct("a module", model.modules.iter().map(|(name, _)| name))?;
        let places: IndexMap<_, _> = model.modules.iter().map(|(name, body)| (name.text.as_str(), body)).collect();
        let (mut instances, mut first_variable, mut copied) =
            (Vec::<Self>::new(), model.globals.len(), CopyCount::default());
        for (name, body) in &model.modules {
            let (module, view) = match body {
                Body::Written(module) => (module, None),
                Body::Copy(base, pairs) => {
                    let (module, earlier) = match places.get_full(base.text.as_str()) {
                        Some((_, _, Body::Written(module))) => (module, None),
                        Some((place, ..)) if place < instances.len() => {
                            (instances[place].module, instances[place].view.as_ref())
                        }
                        Some(_) => {
                            let what = format!(
                                "`{}` copies `{}`, which is a copy and does not come before it",
                                name.text, base.text
                            );
                            return Err(base.line.refuse(what, "move it below its base, or copy the original"));
                        }
                        None => {
                            let help = suggestion(&base.text, "modules", places.keys().copied());
                            return Err(base.line.refuse(format!("there is no module `{}` to copy", base.text), help));
                        }
                    };
                    let view = renamed_view(name, module, earlier.unwrap_or(&View::default()), pairs)?;
                    copied.add(view.renaming.len())?;
                    (module, Some(view))
                }
            };
            instances.push(Self { name, module, view, first_variable });
            first_variable += module.variables.len();
        }
        Ok(instances)
    }

    fn variables(&self) -> Range<usize> {
        self.first_variable..self.first_variable + self.module.variables.len()
    }

    fn renamed<'a>(&'a self, name: &'a Name) -> &'a str {
        self.view.as_ref().map_or(&name.text, |view| view.renamed(&name.text))
    }

    /// Adds its commands to `program`. They fire once the system is composed.
    pub(super) fn add_commands(
        &mut self,
        globals: usize,
        program: &mut Program,
        names: &mut Names<'_>,
    ) -> Result<Process> {
        let mut process = Process::new();
        for written in &self.module.commands {
            let action = written.action.as_ref().map(|action| self.renamed(action).to_owned());
            let label = format!("the command [{}] of `{}`", action.as_deref().unwrap_or_default(), self.name.text);
            let guard = names.compile_as(Type::Bool, &written.guard, self.view.as_mut(), "the guard")?;
            let mut branches = Vec::new();
            for (weight, updates) in &written.branches {
                let subject = if program.is_discrete { "the probability" } else { "the rate" };
                let weight = names.compile_as(Type::Double, weight, self.view.as_mut(), subject)?.code;
                branches.push(Branch { weight, updates: self.updates(written, updates, globals, names)? });
            }
            process.entry(action).or_default().push(program.commands.len());
            let origin = Origin { label, line: written.line.0 };
            program.commands.push(Command::new(origin, guard.code, branches, None, Timing::Timed));
        }
        Ok(process)
    }

    fn updates(
        &mut self,
        command: &syntax::Command,
        written: &[Definition],
        globals: usize,
        names: &mut Names<'_>,
    ) -> Result<Vec<Update>> {
        let (mut updates, mut set) = (Vec::new(), HashSet::new());
        for Definition { name, value } in written {
            let (line, name) = (name.line, self.renamed(name).to_owned());
            let variable = names.variable(&name, line)?;
            if variable < globals && command.action.is_some() {
                let help = "set it in a `[]` command, or move it into a module that takes part in the action";
                return Err(line.refuse(format!("the global `{name}` is set by a command with an action"), help));
            }
            if variable >= globals && !self.variables().contains(&variable) {
                let what = format!("module `{}` sets `{name}`, which belongs to another module", self.name.text);
                return Err(line.refuse(what, "let its own module set it under a shared action, or make it `global`"));
            }
            if !set.insert(variable) {
                return Err(line.refuse(format!("`{name}` is set twice in one update"), "keep one"));
            }
            let wanted = names.variables[variable].of_type;
            let value = names
                .compile(value, self.view.as_mut())?
                .require(wanted, line, || format!("the new value of `{name}`"))?;
            updates.push(Update { target: Target::Fixed(variable), value: value.code });
        }
        Ok(updates)
    }
}

/// The view of a `copy`, whose base sees the written `module` through an `earlier` one.
fn renamed_view(copy: &Name, module: &Module, earlier: &View, pairs: &[(Name, Name)]) -> Result<View> {
    let mut own = HashMap::new();
    if let Some((old, _)) = pairs.iter().find(|(old, new)| own.insert(old.text.clone(), new.text.clone()).is_some()) {
        return Err(old.line.refuse(format!("`{}` is renamed twice in `{}`", old.text, copy.text), "keep one"));
    }
    let mut variables = module.variables.iter().map(|variable| earlier.renamed(&variable.name.text));
    if let Some(kept) = variables.find(|variable| !own.contains_key(*variable)) {
        let what = format!("the copy `{}` does not rename the variable `{kept}`", copy.text);
        return Err(copy.line.refuse(what, format!("add {kept}=NEW_NAME to its list")));
    }
    let mut view = View::default();
    view.renaming.clone_from(&own);
    view.renaming.extend(
        earlier.renaming.iter().map(|(old, between)| (old.clone(), own.get(between).unwrap_or(between).clone())),
    );
    Ok(view)
}

/// The names of all variables, in the order of the states.
pub(super) fn variable_names(model: &Model, instances: &[Instance<'_>]) -> Vec<Name> {
    let local = instances.iter().flat_map(|instance| {
        instance.module.variables.iter().map(move |Declaration { name, .. }| Name {
            text: instance.renamed(name).to_owned(),
            line: if instance.view.is_some() { instance.name.line } else { name.line },
        })
    });
    model.globals.iter().map(|global| global.name.clone()).chain(local).collect()
}

/// The variables of each written module and of its copies.
pub(super) fn families(instances: &[Instance<'_>]) -> Vec<Family> {
    let mut families = IndexMap::<_, Family>::new();
    for instance in instances {
        families.entry(std::ptr::from_ref(instance.module)).or_default().push(instance.variables().collect());
    }
    families.into_values().collect()
}

/// Gives every variable its range, and finds the start. From here on, expressions can use the variables.
pub(super) fn variables(
    model: &Model,
    instances: &mut [Instance<'_>],
    names: &mut Names<'_>,
) -> Result<(Vec<Variable>, Start)> {
    for (_, body) in &model.modules {
        if let Body::Copy(_, pairs) = body
            && let Some((old, _)) = pairs.iter().find(|(old, _)| names.is_formula(&old.text))
        {
            let help = "formulas are expanded before a module is copied, so rename what is in it";
            return Err(old.line.refuse(format!("the formula `{}` cannot be renamed", old.text), help));
        }
    }
    let mut declared = Vec::new();
    for global in &model.globals {
        declared.push(declare(global, global.name.text.clone(), None, model, names)?);
    }
    for instance in instances {
        for local in &instance.module.variables {
            let name = instance.renamed(&local.name).to_owned();
            declared.push(declare(local, name, instance.view.as_mut(), model, names)?);
        }
    }
    if declared.is_empty() {
        return Err(Error::input("the model has no variable").with_help("declare one in a module, as in x : [0..5];"));
    }
    for (index, (variable, of_type, _)) in declared.iter().enumerate() {
        let size = variable.min.unwrap_or_default().abs().max(variable.max.unwrap_or_default().abs()) as f64;
        names.variables.push(Typed { code: Expression::Variable(index), of_type: *of_type, size });
    }
    let start = match &model.start {
        None => Start::State(declared.iter().map(|&(_, _, initial)| initial).collect()),
        Some(condition) => {
            let origin = Origin { label: "`init … endinit`".to_owned(), line: condition.line.0 };
            Start::Where(names.compile_as(Type::Bool, condition, None, &origin.label)?.code, origin)
        }
    };
    Ok((declared.into_iter().map(|(variable, ..)| variable).collect(), start))
}

/// A variable, its type, and the value that it starts at.
fn declare(
    declaration: &Declaration,
    name: String,
    mut view: Option<&mut View>,
    model: &Model,
    names: &mut Names<'_>,
) -> Result<(Variable, Type, i64)> {
    let line = declaration.name.line;
    let mut value = |node, of_type, role: &str| {
        names.constant(node, view.as_deref_mut(), of_type, &format!("the {role} of `{name}`")).map(|value| value as i64)
    };
    let (of_type, min, max, default) = match &declaration.domain {
        Domain::Bool => (Type::Bool, 0, 1, 0),
        Domain::Int if model.start.is_some() => {
            return Err(line.refuse(
                format!("`{name}` is an `int`, which has no range for `init … endinit` to search"),
                "give it a range",
            ));
        }
        Domain::Int => (Type::Int, INT_RANGE.0, INT_RANGE.1, 0),
        Domain::Range(low, high) => {
            let low = value(low, Type::Int, "lower bound")?;
            (Type::Int, low, value(high, Type::Int, "upper bound")?, low)
        }
    };
    if min > max {
        return Err(line
            .refuse(format!("the range of `{name}` is [{min}..{max}], which is empty"), "put the lower bound first"));
    }
    if declaration.initial.is_some() && model.start.is_some() {
        return Err(line.refuse(
            format!("`{name}` has its own `init`, but the model has `init … endinit`"),
            "move its value into that condition",
        ));
    }
    let initial =
        declaration.initial.as_ref().map_or(Ok(default), |initial| value(initial, of_type, "`init` value"))?;
    if !(min..=max).contains(&initial) {
        return Err(line.refuse(
            format!("`{name}` starts at {initial}, outside its range [{min}..{max}]"),
            "widen the range, or start within it",
        ));
    }
    Ok((Variable { name, min: Some(min), max: Some(max) }, of_type, initial))
}
