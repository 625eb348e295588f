//! The kind `rules`: any chain, from integer variables and guarded transitions.

mod transitions;
mod variables;

use indexmap::IndexMap;
use mchain_core::{Error, Result, Warning};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Common;
use crate::engine::{Dialect, Expression, Formulas, Item, Origin, Program, RewardItem, Start, dependency_order};
use crate::json::fields::NAME_PATTERN;
use crate::json::{Formula, Scope, check_name};
use transitions::TransitionSpec;
use variables::{Declared, VariableSpec};

/// A continuous-time chain given by integer variables and guarded transitions.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RulesSpec {
    /// The state variables. The first varies slowest in the order of the states.
    variables: Vec<VariableSpec>,
    /// Named expressions of the state, which may use each other.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    formulas: IndexMap<String, Formula>,
    /// What can happen.
    #[schemars(length(min = 0))]
    transitions: Vec<TransitionSpec>,
}

impl RulesSpec {
    /// The program, and the names that an expression of its state can use.
    pub(crate) fn compile(
        &self,
        common: &Common,
        parameters: &Scope,
        warnings: &mut Vec<Warning>,
    ) -> Result<(Program, Scope)> {
        let mut scope = parameters.clone();
        let Declared { variables, start, places, arrays } = variables::declare(&self.variables, &mut scope)?;
        let formulas = self.define_formulas(variables.len(), &mut scope)?;
        let mut program = Program::new(Dialect::Rules, variables, formulas, Start::State(start));
        program.copies = arrays;

        let rates: Vec<_> = self.transitions.iter().filter_map(TransitionSpec::measure_name).collect();
        for (name, amount) in common.compile_measures(&scope, &rates)? {
            let origin = Origin::named(format_args!("measures.{name}"));
            program.reward_items.push(RewardItem {
                origin,
                reward: program.rewards.insert_full(name).0,
                action: None,
                amount,
            });
        }
        scope.bar(
            common.measures.keys().chain(&rates),
            "a measure, which has no value in a single state",
            "name the expression in `formulas`",
        );
        for (index, transition) in self.transitions.iter().enumerate() {
            let path = format!("transitions.{index}");
            let action = program.actions.insert_full(transition.name.clone()).0;
            if let Some(name) = transition.measure_name() {
                if common.measures.contains_key(&name) {
                    return Err(Error::input(format!("{path} gives the measure `{name}`, which `measures` has too"))
                        .with_help("rename one"));
                }
                // Transitions of one name share a measure.
                if let (reward, true) = program.rewards.insert_full(name.clone()) {
                    let origin = Origin::named(name);
                    program.reward_items.push(RewardItem {
                        origin,
                        reward,
                        action: Some(action),
                        amount: Expression::TRUE,
                    });
                }
            }
            transition.add_to(&mut program, &path, action, (&scope, &places), warnings)?;
        }
        Ok((program, scope))
    }

    fn define_formulas(&self, variables: usize, scope: &mut Scope) -> Result<Formulas> {
        let (mut parsed, mut uses) = (Vec::new(), Vec::new());
        for (name, formula) in &self.formulas {
            check_name("formulas", name)?;
            if scope.get(name).is_some() {
                return Err(Error::input(format!("formulas.{name} has the name of a parameter or a variable"))
                    .with_help("rename one"));
            }
            // Each is replaced before it is used. Meanwhile a misspelling of it gets a hint.
            scope.define(name, Item::Value(Expression::TRUE));
            let syntax = formula.parse(format_args!("formulas.{name}"))?;
            uses.push(syntax.names().into_iter().filter_map(|name| self.formulas.get_index_of(name)).collect());
            parsed.push((name, syntax));
        }
        let order = dependency_order(&uses).map_err(|circular| {
            Error::input(format!("formulas.{} depends on itself", parsed[circular].0))
                .with_help("break the cycle: write one of them in terms of the variables")
        })?;
        let mut formulas = Formulas::after(variables);
        for (name, syntax) in order.into_iter().map(|index| &parsed[index]) {
            let shared = formulas.share(scope.compile(syntax, &[])?);
            scope.define(name, Item::Value(shared));
        }
        Ok(formulas)
    }
}
