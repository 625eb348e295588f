//! A model that has been checked, whatever it was written in, and how it becomes a chain.

use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::memory::Budget;
use mchain_core::{Chain, Delay, Derived, Error, Model, Result, Setting, Symmetry, Warning, WarningKind, message};

use crate::derived::{Derivation, PropertyMeasures};
use crate::engine::symmetry::Asked;
use crate::engine::{Expression, Formulas, Program, Space};
use crate::json::{Formula, Scope};
use crate::lumping;
use crate::measures::Measures;
use crate::passages::{self, Timed};
use crate::unbounded::OpenProgram;

/// Why an unbounded model has no formula for its rows.
const UNBOUNDED: &str = "it is unbounded, so its size is found only by solving it";

pub(crate) struct Compiled {
    pub built: Built,
    /// What `derived` can use beside the measures.
    pub parameters: Scope,
    pub passages: Option<Timed>,
    pub properties: Option<PropertyMeasures>,
    pub derived: IndexMap<String, Formula>,
    pub title: Option<String>,
    pub warnings: Vec<Warning>,
}

/// Where a model's transitions come from.
pub(crate) enum Built {
    /// Any row can be computed by itself. The user's measures come after the model's own.
    Rows(Arc<dyn Model>, Arc<Measures>),
    /// Likewise, once the states have been found.
    Program(Arc<Program>),
    /// The chain comes only as a whole, for the `reason` given.
    Whole { reason: &'static str, build: WholeBuilder },
}

/// Builds a chain, and adds to the warnings.
type WholeBuilder = Box<dyn FnOnce(&mut Vec<Warning>) -> Result<Chain>>;

/// A model as a formula for its rows, with no transition stored.
pub struct RowModel {
    /// The rows, variables and rewards.
    pub rows: Arc<dyn Model>,
    /// The measures that follow from those of the rewards.
    pub derived: Option<Arc<dyn Derived>>,
    /// The states that it starts in, each as likely as its weight. There are none if the model names no start.
    pub initial: Vec<(usize, f64)>,
    /// The times that are not exponential.
    pub delays: Vec<Delay>,
    /// The model's own name.
    pub title: Option<String>,
    /// What was odd about it.
    pub warnings: Vec<Warning>,
}

impl Built {
    pub(crate) fn unbounded(first_cut: impl FnOnce() -> Result<Chain> + 'static) -> Self {
        Self::Whole { reason: UNBOUNDED, build: Box::new(|_| first_cut()) }
    }
}

impl Compiled {
    /// The chain, and the program that it was explored from, if it has one.
    ///
    /// Lumping leaves the `marginals` as they are. Each is an expression, and the formulas that it reads.
    pub(crate) fn into_chain(
        self,
        symmetry: Symmetry,
        marginals: &[(Formulas, Expression)],
        budget: Budget,
    ) -> Result<(Chain, Option<Arc<Program>>)> {
        let Self { built, parameters, passages, properties, derived, title, mut warnings } = self;
        let (chain, space) = match built {
            Built::Rows(model, measures) => (measures.chain_of(model, budget)?, None),
            Built::Program(program) => {
                let asked = asked(passages.as_ref(), marginals);
                let (mut chain, space) = lumping::explore(program, &asked, symmetry, budget)?;
                if space.program().open_directions().next().is_some() {
                    chain = OpenProgram::around(chain, space.program().clone(), passages.clone());
                }
                (chain, Some(space))
            }
            Built::Whole { build, .. } => (build(&mut warnings)?, None),
        };
        let program = space.as_ref().map(|space| space.program().clone());
        let chain = passages::attach(passages.as_ref(), chain, space)?;
        let measures = chain.measure_names();
        Ok((completed(chain, measures, Rest { parameters, properties, derived, title, warnings })?, program))
    }

    /// The first of the sets that a solver grows along the greatest flows. The arguments are those of `into_chain`.
    pub(crate) fn into_pruned(
        self,
        symmetry: Symmetry,
        marginals: &[(Formulas, Expression)],
        budget: Budget,
    ) -> Result<(Chain, Option<Arc<Program>>)> {
        let Self { built, parameters, passages, properties, derived, title, warnings } = self;
        let Built::Program(program) = built else {
            let reason =
                message![Setting::Prune, " finds states by their transitions, so it is for `rules` and PRISM models"];
            return Err(Error::input(reason).with_help("solve this one whole, or write it as `rules`"));
        };
        let asked = asked(passages.as_ref(), marginals);
        let (chain, program) = lumping::prune(&program, &asked, passages.clone(), symmetry, budget)?;
        let measures = chain.measure_names();
        Ok((completed(chain, measures, Rest { parameters, properties, derived, title, warnings })?, Some(program)))
    }

    pub(crate) fn into_rows(self, budget: Budget) -> Result<RowModel> {
        let Self { built, parameters, passages, properties, derived, title, mut warnings } = self;
        if properties.is_some() {
            return Err(no_rows("it has a property file"));
        }
        let delays = if let Built::Program(program) = &built { program.delays() } else { Vec::new() };
        let (rows, initial) = match built {
            Built::Rows(model, measures) => (measures.rows_of(model)?, Vec::new()),
            Built::Program(program) if program.open_directions().next().is_some() => return Err(no_rows(UNBOUNDED)),
            Built::Program(program) => {
                let space = Space::explore_for_rows(program.clone(), budget)?;
                warnings.extend_from_slice(&space.warnings);
                (space.clone() as Arc<dyn Model>, space.initial.clone())
            }
            Built::Whole { reason, .. } => return Err(no_rows(reason)),
        };
        let means = rows.measures();
        let timed = passages.as_ref().map(|timed| timed.measure_names(&means)).unwrap_or_default();
        let measures = means.into_iter().map(|mean| mean.name).chain(timed).collect();
        warnings.extend(passages.map(|_| {
            WarningKind::LeftOut.warning("passages and times need the whole chain in one process, and are left out")
        }));
        let derived = Derivation::compile(&derived, &[], &parameters, measures, rows.variable_names())?;
        Ok(RowModel { rows, derived, initial, delays, title, warnings })
    }
}

/// What lumping has to leave as it is, beside the rewards.
fn asked<'a>(passages: Option<&'a Timed>, marginals: &'a [(Formulas, Expression)]) -> Vec<Asked<'a>> {
    let marginals = marginals.iter().map(|(formulas, expression)| Asked::marginal(formulas, expression));
    passages.into_iter().flat_map(Timed::asked).chain(marginals).collect()
}

/// The parts of a [`Compiled`] model that do not depend on how its chain is built.
struct Rest {
    parameters: Scope,
    properties: Option<PropertyMeasures>,
    derived: IndexMap<String, Formula>,
    title: Option<String>,
    warnings: Vec<Warning>,
}

/// `chain` with the `rest` of its model. Derived measures may use these `measures`.
fn completed(chain: Chain, measures: Vec<String>, rest: Rest) -> Result<Chain> {
    let Rest { parameters, properties, derived, title, warnings } = rest;
    let computations = properties.as_ref().map_or(&[][..], |properties| &properties.computations);
    let derived = Derivation::compile(&derived, computations, &parameters, measures, chain.variable_names())?;
    let mut chain = chain.with_warnings(warnings);
    chain.queries_mut().derived = derived;
    chain.queries_mut().properties = properties.map(|properties| properties.report);
    if let Some(title) = title {
        chain = chain.with_title(title);
    }
    Ok(chain)
}

fn no_rows(reason: &str) -> Error {
    Error::input(format!("this model cannot be built a row at a time: {reason}"))
        .with_help("solve it in one process, or use a finite `rules`, `retrial`, `overflow`, `blocks` or PRISM model")
}
