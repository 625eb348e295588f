//! Models in the PRISM language: text is parsed to a [`syntax::Model`], which is checked and compiled for the engine.

mod ints;
mod lexer;
mod modules;
mod names;
mod parser;
mod rewards;
mod syntax;
mod system;
mod typing;

use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::memory::Budget;
use mchain_core::{Error, Result, Warning};

use crate::compiled::{Built, Compiled};
use crate::engine::{Dialect, Expression, Formulas, Program};
use crate::json::{Formula, Scope};
use crate::wording::{abridged, suggestion};
use modules::Instance;
use names::Names;
use syntax::{Model, Node};

/// A model, and what has been set in it.
#[derive(Clone, Debug)]
pub(crate) struct Prism {
    pub text: Arc<str>,
    /// Each path and value, as it was given.
    pub settings: Vec<(String, String)>,
    model: Arc<Model>,
    constants: IndexMap<String, f64>,
    measures: IndexMap<String, Arc<Node>>,
    derived: IndexMap<String, Formula>,
}

impl Prism {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        Ok(Self {
            model: Arc::new(parser::parse_model(text)?),
            text: text.into(),
            settings: Vec::new(),
            constants: IndexMap::new(),
            measures: IndexMap::new(),
            derived: IndexMap::new(),
        })
    }

    /// Gives a constant its value, or adds a measure.
    pub(crate) fn set(&mut self, path: &str, value: &str) -> Result<()> {
        match path.split_once('.') {
            Some(("measures", name)) if !name.is_empty() => {
                let expression = parser::parse_expression(value).map_err(|error| error.in_context(path))?;
                self.measures.insert(name.to_owned(), Arc::new(expression));
            }
            Some(("derived", name)) if !name.is_empty() => {
                let formula = Formula::Text(value.to_owned());
                formula.parse(path)?;
                self.derived.insert(name.to_owned(), formula);
            }
            _ => {
                let (name, constants) = (Self::constant_at(path), &self.model.constants);
                let constant = constants.iter().find(|constant| constant.name.text == name).ok_or_else(|| {
                    let known = constants.iter().map(|constant| constant.name.text.as_str());
                    Error::input(format!("the model has no constant `{}`", abridged(name))).with_help(suggestion(
                        name,
                        "constants",
                        known,
                    ))
                })?;
                self.constants.insert(name.to_owned(), names::given_value(constant, value)?);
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
        Ok(names.constants_as_parameters())
    }

    /// An expression of the state, and the formulas that it may read.
    pub(crate) fn state_expression(&self, text: &str) -> Result<(Formulas, Expression)> {
        let node = parser::parse_expression(text)?;
        if node.uses_label("deadlock") {
            return Err(Error::input("\"deadlock\" depends on the transitions, and not on the variables alone")
                .with_help("make it a measure instead"));
        }
        let (_, mut names, _) = self.program()?;
        let expression = names.compile(&node, None)?.code;
        Ok((names.formulas, expression))
    }

    /// The program, whose formulas are still with the names, since what is compiled next can add to them.
    fn program(&self) -> Result<(Program, Names<'_>, Vec<Warning>)> {
        let model = &*self.model;
        let mut instances = Instance::all_of(model)?;
        let mut names = Names::declare(model, &modules::variable_names(model, &instances))?;
        names.evaluate_constants(&self.constants)?;
        let (variables, start) = modules::variables(model, &mut instances, &mut names)?;
        let mut program = Program::new(Dialect::Prism, variables, names.formulas.clone(), start);
        program.is_discrete = model.is_discrete;

        let processes =
            instances.iter_mut().map(|instance| instance.add_commands(model.globals.len(), &mut program, &mut names));
        let processes = processes.collect::<Result<_>>()?;
        let actions = system::compose(model, &instances, processes, &mut program)?;
        let warnings = rewards::add_all(model, &self.measures, &actions, &mut program, &mut names)?;
        Ok((program, names, warnings))
    }

    pub(crate) fn compile(&self, budget: Budget) -> Result<Compiled> {
        let (mut program, names, warnings) = self.program()?;
        let parameters = names.constants_as_parameters();
        program.formulas = names.formulas;
        Ok(Compiled {
            built: Built::Program(Arc::new(ints::opened(program, budget)?)),
            parameters,
            passages: None,
            derived: self.derived.clone(),
            title: None,
            warnings,
        })
    }
}
