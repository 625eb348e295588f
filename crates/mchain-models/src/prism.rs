//! Models in the PRISM language: text is parsed to a [`syntax::Model`], which is checked and compiled for the engine.

mod ints;
mod lexer;
mod modules;
mod names;
mod parser;
mod properties;
mod rewards;
mod syntax;
mod system;
mod typing;

use std::cell::RefCell;
use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::memory::Budget;
use mchain_core::{Error, Result};

use crate::added::AddedQueries;
use crate::compiled::{Built, Compiled};
use crate::engine::{Dialect, Expression, Formulas, Program};
use crate::json::{Formula, Scope};
use crate::passages::{StateNames, Terms};
use crate::wording::{abridged, suggestion};
use modules::Instance;
use names::Names;
use rewards::FileMeasures;
use syntax::{Line, Model, Node, PropertyFile, Type};
use typing::Typed;

/// The built-in label that takes work to find. A text that does not have the word cannot use it.
const DEADLOCK: &str = "deadlock";

/// A model, and what has been set in it.
#[derive(Clone, Debug)]
pub(crate) struct Prism {
    pub text: Arc<str>,
    /// Each path and value, as it was given.
    pub settings: Vec<(String, String)>,
    model: Arc<Model>,
    properties: Option<Arc<Properties>>,
    constants: IndexMap<String, f64>,
    measures: IndexMap<String, Arc<Node>>,
    queries: AddedQueries,
}

/// A property file, and what errors call it.
#[derive(Debug)]
struct Properties {
    file: PropertyFile,
    name: String,
    reads_deadlock: bool,
}

impl Prism {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        Ok(Self {
            model: Arc::new(parser::parse_model(text)?),
            text: text.into(),
            settings: Vec::new(),
            properties: None,
            constants: IndexMap::new(),
            measures: IndexMap::new(),
            queries: AddedQueries::default(),
        })
    }

    /// Asks the properties in `text`, which errors call `name`, in place of the model's own measures.
    pub(crate) fn ask(&mut self, text: &str, name: &str) -> Result<()> {
        let file = parser::parse_properties(text).map_err(|error| error.in_file(name))?;
        self.properties =
            Some(Arc::new(Properties { file, name: name.to_owned(), reads_deadlock: text.contains(DEADLOCK) }));
        Ok(())
    }

    /// Gives a constant its value, or adds a measure or a query.
    pub(crate) fn set(&mut self, path: &str, value: &str) -> Result<()> {
        let (name, of_properties) =
            (Self::constant_at(path), self.properties.iter().map(|each| &each.file.definitions));
        let constants = [&*self.model].into_iter().chain(of_properties).flat_map(|file| &file.constants);
        match (constants.clone().find(|constant| constant.name.text == name), path.split_once('.')) {
            (Some(constant), _) => _ = self.constants.insert(name.to_owned(), names::given_value(constant, value)?),
            (_, Some(("measures", name))) if !name.is_empty() => {
                let expression = parser::parse_expression(value).map_err(|error| error.in_context(path))?;
                self.measures.insert(name.to_owned(), Arc::new(expression));
            }
            _ if AddedQueries::has_path(path) => self.queries.set(path, value)?,
            _ => {
                let known = constants.map(|constant| constant.name.text.as_str());
                return Err(Error::input(format!("the model has no constant `{}`", abridged(name)))
                    .with_help(suggestion(name, "constants", known)));
            }
        }
        self.settings.push((path.to_owned(), value.to_owned()));
        Ok(())
    }

    /// The constant that a path names. It may be written as a JSON model's parameter is.
    pub(crate) fn constant_at(path: &str) -> &str {
        path.strip_prefix("parameters.").unwrap_or(path)
    }

    /// The constants, as an expression in JSON's language sees them.
    pub(crate) fn parameters(&self) -> Result<Scope> {
        let mut names = Names::declare(&self.model, &[])?;
        names.evaluate_constants(&self.constants)?;
        self.define_for_properties(&mut names)?;
        Ok(names.constants_as_parameters())
    }

    /// Adds what the property file defines, if there is one.
    fn define_for_properties(&self, names: &mut Names<'_>) -> Result<()> {
        let Some(Properties { file, name, .. }) = self.properties.as_deref() else { return Ok(()) };
        properties::define(&file.definitions, &self.constants, names).map_err(|error| error.in_file(name))
    }

    /// An expression of the state, and the formulas that it may read.
    pub(crate) fn state_expression(&self, text: &str) -> Result<(Formulas, Expression)> {
        let node = parser::parse_expression(text)?;
        if node.labels().contains(&DEADLOCK) {
            return Err(Error::input("\"deadlock\" depends on the transitions, and not on the variables alone")
                .with_help("make it a measure instead"));
        }
        let (_, mut names, _) = self.program()?;
        let expression = names.compile(&node, None)?.code;
        Ok((names.formulas, expression))
    }

    /// The program, whose formulas are still with the names, since what is compiled next can add to them.
    fn program(&self) -> Result<(Program, Names<'_>, FileMeasures)> {
        let model = &*self.model;
        let mut instances = Instance::all_of(model)?;
        let mut names = Names::declare(model, &modules::variable_names(model, &instances))?;
        names.evaluate_constants(&self.constants)?;
        let (variables, start) = modules::variables(model, &mut instances, &mut names)?;
        let mut program = Program::new(Dialect::Prism, variables, names.formulas.clone(), start);
        program.is_discrete = model.is_discrete;
        program.copies = modules::families(&instances);

        let processes =
            instances.iter_mut().map(|instance| instance.add_commands(model.globals.len(), &mut program, &mut names));
        let processes = processes.collect::<Result<_>>()?;
        let actions = system::compose(model, &instances, processes, &mut program)?;
        let reads_deadlock = self.settings.iter().any(|(_, value)| value.contains(DEADLOCK))
            || self.properties.as_ref().is_some_and(|properties| properties.reads_deadlock);
        let own = rewards::compile(model, &actions, &program, reads_deadlock, &mut names)?;
        if self.properties.is_none() {
            own.labels.iter().chain(&own.rewards).for_each(|each| each.add_to(&mut program, &each.name));
        }
        self.define_for_properties(&mut names)?;
        rewards::add_measures(&self.measures, &mut program, &mut names)?;
        Ok((program, names, own))
    }

    pub(crate) fn compile(&self, budget: Budget) -> Result<Compiled> {
        let (mut program, names, own) = self.program()?;
        let parameters = names.constants_as_parameters();
        let state = RefCell::new(names);
        let mut passages = self.queries.timed(&Terms {
            parameters: &parameters,
            state: Some(&state),
            actions: Some(&program.actions),
        })?;
        let mut names = state.into_inner();
        let properties = self.properties.as_deref().map(|Properties { file, name, .. }| {
            properties::compile(file, &own.rewards, &mut names, &mut program, passages.get_or_insert_default())
                .map_err(|error| error.in_file(name))
        });
        let properties = properties.transpose()?;
        program.formulas = names.formulas;
        Ok(Compiled {
            built: Built::Program(Arc::new(ints::opened(program, budget)?)),
            parameters,
            passages,
            properties,
            derived: self.queries.derived()?,
            title: None,
            warnings: own.warnings,
        })
    }
}

impl StateNames for RefCell<Names<'_>> {
    fn expression(&self, formula: &Formula, path: &str, is_condition: bool) -> Result<Expression> {
        let mut names = self.borrow_mut();
        let typed = match formula {
            Formula::Number(number) => Ok(Typed::constant(*number, Type::Double)),
            Formula::Truth(truth) => Ok(Typed::constant(f64::from(*truth), Type::Bool)),
            // A label that is set on its own has lost its quotes to JSON.
            Formula::Text(text) if names.has_label(text) && !names.has_value(text) => names.label(text, Line(None)),
            Formula::Text(text) => parser::parse_expression(text).and_then(|node| names.compile(&node, None)),
        };
        let checked = typed.and_then(|typed| {
            if is_condition { typed.require(Type::Bool, Line(None), || "it".into()) } else { Ok(typed) }
        });
        checked.map(|typed| typed.code).map_err(|error| error.in_context(path))
    }
}
