//! Constants, formulas, variables and labels: what each name stands for, in the model and in each copy of a module.

use std::collections::{BTreeSet, HashMap};

use indexmap::IndexMap;
use mchain_core::{Cause, Error, Result, Setting, message, text};

use super::parser::parse_expression;
use super::syntax::{Constant, Line, Model, Name, Node, Type};
use super::typing::{self, Meanings, Typed};
use crate::engine::{Expression, Formulas, Item, dependency_order};
use crate::json::Scope;
use crate::wording::{abridged, suggestion};

/// The most operations that copying or composing modules may add to those that are written.
const MOST_COPIED: usize = 4_000_000;

#[derive(Clone, Copy)]
enum Entity {
    Constant(usize),
    Formula(usize),
    Variable(usize),
}

/// How one module sees the names: through its renaming, which reaches into the formulas that it uses.
#[derive(Clone, Default)]
pub(super) struct View {
    pub renaming: HashMap<String, String>,
    formulas: HashMap<usize, Typed>,
}

pub(super) struct Names<'m> {
    model: &'m Model,
    entities: IndexMap<String, Entity>,
    /// The constants, and after them the formulas, in an order in which each follows those that it uses.
    order: Vec<usize>,
    /// Each formula's place in that order.
    ranks: Vec<usize>,
    constants: Vec<f64>,
    /// These are filled in as they are compiled, and until then cannot be used.
    pub variables: Vec<Typed>,
    pub labels: IndexMap<String, Typed>,
    /// What a property file defines, or why it cannot. A label is under its [`quoted`] name.
    pub added: IndexMap<String, Result<Typed>>,
    /// The view of all that is not a copy.
    plain: View,
    pub formulas: Formulas,
    pub copied: CopyCount,
}

/// Counts the work that a short text can ask for by copying or composing modules.
#[derive(Default)]
pub(super) struct CopyCount(usize);

impl CopyCount {
    pub(super) fn add(&mut self, operations: usize) -> Result<()> {
        self.0 += operations;
        if self.0 <= MOST_COPIED {
            return Ok(());
        }
        Err(Cause::SizeLimit
            .error(format!(
                "with its modules copied and composed, the model passes {} operations",
                text::count(MOST_COPIED)
            ))
            .with_help("use fewer modules, or smaller ones"))
    }
}

impl View {
    pub(super) fn renamed<'a>(&'a self, name: &'a str) -> &'a str {
        self.renaming.get(name).map_or(name, String::as_str)
    }
}

pub(super) fn quoted(label: &str) -> String {
    format!("\"{label}\"")
}

/// Refuses the second of two `names` that are alike, each of which is a `thing`.
pub(super) fn check_distinct<'a>(thing: &str, names: impl IntoIterator<Item = &'a Name>) -> Result<()> {
    let mut lines = HashMap::new();
    for Name { text, line } in names {
        if let Some(Line(other)) = lines.insert(text, *line) {
            let other = other.map(|other| format!(", here and on line {other}")).unwrap_or_default();
            return Err(line.refuse(format!("`{text}` is repeated as the name of {thing}{other}"), "rename one"));
        }
    }
    Ok(())
}

/// The value that `text` gives a `constant` from outside the model.
pub(super) fn given_value(constant: &Constant, text: &str) -> Result<f64> {
    let Constant { name, of_type, .. } = constant;
    let number = text.parse().ok().filter(|_| *of_type == Type::Double);
    let computed = || {
        let model = Model::default();
        Names::declare(&model, &[])?.constant(&parse_expression(text)?, None, *of_type, "the value")
    };
    number.or_else(|| computed().ok()).filter(|value: &f64| value.is_finite()).ok_or_else(|| {
        let help = match of_type {
            _ if text.contains(',') && text.contains('=') => {
                message!["give each constant a ", Setting::Field, " of its own"]
            }
            Type::Int => "write a whole number with no point, of at most 2147483647".into(),
            Type::Double => "write a finite number".into(),
            Type::Bool => "write true or false".into(),
        };
        Error::input(format!("`{}` is {of_type}, and cannot be {}", name.text, abridged(text))).with_help(help)
    })
}

impl<'m> Names<'m> {
    /// Checks that no name is repeated, and that no definition depends on itself. `variables` are in the states' order.
    pub(super) fn declare(model: &'m Model, variables: &[Name]) -> Result<Self> {
        let constants = model.constants.iter().map(|constant| (&constant.name, constant.value.as_ref()));
        let definitions: Vec<_> =
            constants.chain(model.formulas.iter().map(|formula| (&formula.name, Some(&formula.value)))).collect();
        let all = || definitions.iter().map(|&(name, _)| name).chain(variables);
        check_distinct("a constant, formula or variable", all())?;
        let constants = model.constants.len();
        let entities = (0..constants).map(Entity::Constant).chain((0..model.formulas.len()).map(Entity::Formula));
        let entities: IndexMap<_, _> =
            all().map(|name| name.text.clone()).zip(entities.chain((0..).map(Entity::Variable))).collect();

        let uses = definitions.iter().map(|(_, value)| {
            let mut used = Vec::new();
            let mut note =
                |name: &str| used.extend(entities.get_index_of(name).filter(|&index| index < definitions.len()));
            value.iter().for_each(|value| value.visit_names(&mut note));
            used
        });
        let order = dependency_order(&uses.collect::<Vec<_>>()).map_err(|circular| {
            let Name { text, line } = definitions[circular].0;
            line.refuse(
                format!("`{text}` is defined in terms of itself"),
                "break the cycle: define one of them without the others",
            )
        })?;
        let mut ranks = vec![0; order.len()];
        order.iter().enumerate().for_each(|(rank, &definition)| ranks[definition] = rank);
        Ok(Self {
            model,
            entities,
            order,
            ranks: ranks.split_off(constants),
            constants: vec![0.0; constants],
            variables: Vec::new(),
            labels: IndexMap::new(),
            added: IndexMap::new(),
            plain: View::default(),
            formulas: Formulas::after(variables.len()),
            copied: CopyCount::default(),
        })
    }

    /// Computes every constant that is not `given`.
    pub(super) fn evaluate_constants(&mut self, given: &IndexMap<String, f64>) -> Result<()> {
        let constants = &self.model.constants;
        let is_undefined = |constant: &&Constant| constant.value.is_none() && !given.contains_key(&constant.name.text);
        let undefined: Vec<_> = constants.iter().filter(is_undefined).map(|constant| &constant.name).collect();
        if let Some(first) = undefined.first() {
            let names: Vec<_> = undefined.iter().map(|name| format!("`{}`", name.text)).collect();
            let (noun, verb) = if undefined.len() == 1 { ("constant", "is") } else { ("constants", "are") };
            let what = format!("the {noun} {} {verb} undefined", names.join(", "));
            let mut help = message!["add"];
            for name in &undefined {
                help = help + " " + Setting::Field.to(format!("{}=VALUE", name.text));
            }
            return Err(first.line.refuse(what, help));
        }
        for index in self.order.clone() {
            let Some(Constant { name, of_type, value }) = constants.get(index) else { continue };
            self.constants[index] = match (given.get(&name.text), value) {
                (None, Some(value)) => {
                    self.constant(value, None, *of_type, &format!("the value of `{}`", name.text))?
                }
                (given, _) => given.copied().unwrap_or_default(),
            };
        }
        Ok(())
    }

    /// The constants, as `derived` measures see them.
    pub(super) fn constants_as_parameters(&self) -> Scope {
        let mut scope = Scope::default();
        for (constant, &value) in self.model.constants.iter().zip(&self.constants) {
            scope.define(&constant.name.text, Item::Value(Expression::Constant(value)));
        }
        for (name, meaning) in &self.added {
            if let Ok(Typed { code: constant @ Expression::Constant(_), .. }) = meaning {
                scope.define(name, Item::Value(constant.clone()));
            }
        }
        scope
    }

    /// Checks the formulas that nothing has used, without adding them to those that each state evaluates.
    pub(super) fn check_unused_formulas(&mut self) -> Result<()> {
        let (used, mut view, model) = (self.formulas.clone(), self.plain.clone(), self.model);
        model.formulas.iter().try_for_each(|formula| self.compile(&formula.value, Some(&mut view)).map(drop))?;
        self.formulas = used;
        Ok(())
    }

    pub(super) fn knows(&self, name: &str) -> bool {
        self.has_value(name) || self.has_label(name)
    }

    pub(super) fn has_value(&self, name: &str) -> bool {
        self.entities.contains_key(name) || self.added.contains_key(name)
    }

    pub(super) fn has_label(&self, name: &str) -> bool {
        self.labels.contains_key(name) || self.added.contains_key(&quoted(name))
    }

    pub(super) fn label(&self, name: &str, line: Line) -> Result<Typed> {
        Lookup { names: self, view: &self.plain }.label(name, line)
    }

    /// The value of an expression that may be given variables, but must not depend on them.
    pub(super) fn fixed(&mut self, node: &Node, wanted: Type, subject: &str) -> Result<f64> {
        if !self.compile(node, None)?.code.is_closed() {
            return Err(node.line.refuse(format!("{subject} depends on the state"), "write it in terms of constants"));
        }
        self.constant(node, None, wanted, subject)
    }

    pub(super) fn is_formula(&self, name: &str) -> bool {
        matches!(self.entities.get(name), Some(Entity::Formula(_)))
    }

    pub(super) fn variable(&self, name: &str, line: Line) -> Result<usize> {
        if let Some(&Entity::Variable(index)) = self.entities.get(name) {
            return Ok(index);
        }
        let variables = self.entities.iter().filter(|(_, entity)| matches!(entity, Entity::Variable(_)));
        let help = suggestion(name, "variables", variables.map(|(name, _)| name.as_str()));
        Err(line.refuse(format!("`{}` is not a variable, so it cannot be set", abridged(name)), help))
    }

    /// The value of an expression that is compiled before the variables are, and so can use none.
    pub(super) fn constant(
        &mut self,
        node: &Node,
        view: Option<&mut View>,
        wanted: Type,
        subject: &str,
    ) -> Result<f64> {
        let code = self.compile_as(wanted, node, view, subject)?.code;
        self.formulas
            .value_of_constant(&code)
            .map_err(|(what, help)| node.line.refuse(format!("{subject}: {what}"), help))
    }

    /// Compiles `node` as a copy with this `view` sees it, or else as it is written.
    pub(super) fn compile(&mut self, node: &Node, view: Option<&mut View>) -> Result<Typed> {
        let Some(view) = view else {
            let mut plain = std::mem::take(&mut self.plain);
            let compiled = self.compile(node, Some(&mut plain));
            self.plain = plain;
            return compiled;
        };
        for formula in self.formulas_needed(node, view) {
            let typed = self.compile_alone(&self.model.formulas[formula].value, view)?;
            view.formulas.insert(formula, Typed { code: self.formulas.share(typed.code), ..typed });
        }
        self.compile_alone(node, view)
    }

    /// [`Names::compile`], where the `subject` must be of the `wanted` type.
    pub(super) fn compile_as(
        &mut self,
        wanted: Type,
        node: &Node,
        view: Option<&mut View>,
        subject: &str,
    ) -> Result<Typed> {
        self.compile(node, view)?.require(wanted, node.line, || subject.to_owned())
    }

    fn compile_alone(&mut self, node: &Node, view: &View) -> Result<Typed> {
        let typed = typing::compile(node, &Lookup { names: self, view })?;
        self.copied.add(if view.renaming.is_empty() { 0 } else { node.size() })?;
        Ok(typed)
    }

    /// The formulas that `node` uses, directly or not, and that `view` lacks. Each follows those that it uses.
    fn formulas_needed(&self, node: &Node, view: &View) -> Vec<usize> {
        let (mut needed, mut pending) = (BTreeSet::new(), vec![node]);
        while let Some(node) = pending.pop() {
            node.visit_names(&mut |name| {
                if let Some(&Entity::Formula(formula)) = self.entities.get(name)
                    && !view.formulas.contains_key(&formula)
                    && needed.insert((self.ranks[formula], formula))
                {
                    pending.push(&self.model.formulas[formula].value);
                }
            });
        }
        needed.into_iter().map(|(_, formula)| formula).collect()
    }
}

struct Lookup<'a> {
    names: &'a Names<'a>,
    view: &'a View,
}

impl Meanings for Lookup<'_> {
    fn value(&self, written: &str, line: Line) -> Result<Typed> {
        let (names, name) = (self.names, self.view.renamed(written));
        let subject = || {
            if name == written {
                format!("`{}`", abridged(name))
            } else {
                format!("`{name}`, a copy's name for `{written}`,")
            }
        };
        match names.entities.get(name) {
            Some(&Entity::Constant(index)) => {
                Ok(Typed::constant(names.constants[index], names.model.constants[index].of_type))
            }
            Some(Entity::Formula(index)) => {
                self.view.formulas.get(index).filter(|_| name == written).cloned().ok_or_else(|| {
                    line.refuse(
                        format!("{} is a formula", subject()),
                        "formulas are expanded before a module is copied; rename to a constant or a variable",
                    )
                })
            }
            Some(&Entity::Variable(index)) => names.variables.get(index).cloned().ok_or_else(|| {
                line.refuse(
                    format!("{} is a variable, but a constant, a bound or an `init` value depends on it", subject()),
                    "use constants there; a `formula` may depend on variables",
                )
            }),
            None if names.added.contains_key(name) => names.added[name].clone(),
            None if names.has_label(name) => {
                Err(line.refuse(format!("{} is a label", subject()), format!("write it in quotes, as \"{name}\"")))
            }
            None => Err(line.refuse(
                format!("{} is not a known name", subject()),
                suggestion(name, "names", names.entities.keys().chain(names.added.keys()).map(String::as_str)),
            )),
        }
    }

    fn label(&self, name: &str, line: Line) -> Result<Typed> {
        if let Some(added) = self.names.added.get(&quoted(name)) {
            return added.clone();
        }
        let labels = &self.names.labels;
        let added = self.names.added.keys().filter_map(|key| key.strip_prefix('"')?.strip_suffix('"'));
        labels.get(name).cloned().ok_or_else(|| match labels.is_empty() {
            true => line.refuse(
                format!("the model itself cannot use the label \"{name}\""),
                "name the condition with `formula`, and use that in both places",
            ),
            false => line.refuse(
                format!("there is no label \"{name}\""),
                suggestion(name, "labels", labels.keys().map(String::as_str).chain(added)),
            ),
        })
    }

    fn function<'a>(&'a self, name: &'a str) -> &'a str {
        self.view.renamed(name)
    }
}
