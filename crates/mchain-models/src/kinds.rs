//! The kinds of JSON model, and what they have in common.

mod balance;
mod blocks;
mod document;
mod explicit;
mod overflow;
mod retrial;
mod rules;
mod schema;

use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::memory::Budget;
use mchain_core::{Error, Meaning, Result, Rewards, Variables, Warning};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use strum::VariantNames;

use crate::compiled::Built;
use crate::engine::Expression;
use crate::json::fields::NAME_PATTERN;
use crate::json::{Fault, Formula, Parameters, Scope, decode_object};
use crate::measures::Measures;
use crate::passages::{Actions, PassageSpec, StateNames, Terms, Timed};
use blocks::BlocksSpec;
pub(crate) use document::Document;
use explicit::ExplicitSpec;
use overflow::OverflowSpec;
use retrial::RetrialSpec;
use rules::RulesSpec;
pub use schema::schema;

/// The keys of [`Common`].
const COMMON_KEYS: [&str; 5] = ["parameters", "measures", "times", "passages", "derived"];

/// What a model of any kind may define.
#[derive(Debug, Deserialize, JsonSchema)]
pub(crate) struct Common {
    /// Named numbers and lists, which may use each other. Any number of the model may be an expression of them.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    parameters: Parameters,
    /// Expressions of the state variables, whose long-run means are reported.
    #[serde(default)]
    measures: IndexMap<String, Formula>,
    /// Named times, counted from the start. Each plain mean gains its expected value then, and its integral up to then.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    times: IndexMap<String, Formula>,
    /// Times until the chain first enters a set of states, whose means, tails and quantiles are reported as measures.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    passages: IndexMap<String, PassageSpec>,
    /// Expressions of the measures, the parameters and each other, which are reported as measures.
    #[serde(default)]
    derived: IndexMap<String, Formula>,
}

impl Common {
    /// Compiles `measures` in a `scope` of the state, beside the measures that the model has of its `own`.
    fn compile_measures(&self, scope: &Scope, own: &[String]) -> Result<IndexMap<String, Expression>> {
        let mut scope = scope.clone();
        let others = self.measures.keys().chain(own).chain(self.derived.keys());
        scope.bar(
            others,
            "a measure, which has no value in a single state",
            "an expression of measures goes in `derived`",
        );
        let compile = |(name, formula): (&String, &Formula)| {
            Ok((name.clone(), formula.compile(format_args!("measures.{name}"), &scope)?))
        };
        self.measures.iter().map(compile).collect()
    }

    /// Compiles `measures` for a kind with these `variables`, and these measures of its `own`.
    fn measures_over(&self, parameters: &Scope, variables: Vec<String>, own: &[String]) -> Result<Arc<Measures>> {
        if let Some(taken) = own.iter().find(|name| self.measures.contains_key(*name)) {
            return Err(Error::input(format!(
                "measures.{taken} has the name of a measure that this kind gives anyway"
            ))
            .with_help("rename it"));
        }
        let expressions = self.compile_measures(&state_scope(parameters, &variables), own)?;
        Ok(Arc::new(Measures { variables, expressions }))
    }
}

/// The names that an expression of the state can use, in a kind with these `variables`.
pub(crate) fn state_scope(parameters: &Scope, variables: &[String]) -> Scope {
    let mut scope = parameters.clone();
    for (index, name) in variables.iter().enumerate() {
        scope.define_or_clash(name, Expression::Variable(index), "both a state variable and a parameter");
    }
    scope
}

/// A Markov chain for mchain to solve.
#[derive(Debug, JsonSchema, VariantNames)]
#[strum(serialize_all = "lowercase")]
#[schemars(tag = "kind", rename_all = "lowercase", title = "mchain model")]
enum Kind {
    /// A continuous-time chain, written out as rates.
    Ctmc(ExplicitSpec),
    /// A discrete-time chain, written out as probabilities.
    Dtmc(ExplicitSpec),
    Retrial(Box<RetrialSpec>),
    Overflow(OverflowSpec),
    Blocks(BlocksSpec),
    Rules(RulesSpec),
}

impl Kind {
    /// Reads the `entries` that belong to a `kind`, which is the name of a variant.
    fn decode<'a>(
        kind: &str,
        entries: impl Iterator<Item = (&'a String, &'a Value)>,
        parameters: &'a Scope,
    ) -> Result<Self, Fault> {
        let parameters = Some(parameters);
        match kind {
            "ctmc" => decode_object(entries, parameters).map(Self::Ctmc),
            "dtmc" => decode_object(entries, parameters).map(Self::Dtmc),
            "retrial" => decode_object(entries, parameters).map(Self::Retrial),
            "overflow" => decode_object(entries, parameters).map(Self::Overflow),
            "blocks" => decode_object(entries, parameters).map(Self::Blocks),
            "rules" => decode_object(entries, parameters).map(Self::Rules),
            _ => unreachable!("the kind `{kind}` has no arm"),
        }
    }

    /// Where the model's transitions come from, and its passages and times.
    fn build(
        self,
        common: &Common,
        parameters: &Scope,
        budget: Budget,
        warnings: &mut Vec<Warning>,
    ) -> Result<(Built, Option<Timed>)> {
        let timed = |state: Option<&Scope>, actions: Option<&Actions>| {
            let state = state.map(|scope| scope as &dyn StateNames);
            Timed::compile(&common.passages, &common.times, &Terms { parameters, state, actions })
        };
        let written_out = |spec: ExplicitSpec, meaning| {
            let reason = "its transitions are written out, with no formula for a row";
            let build = Box::new(move |warnings: &mut Vec<Warning>| spec.chain(meaning, budget, warnings));
            Ok((Built::Whole { reason, build }, timed(None, None)?))
        };
        let analyses = |(variables, own): OwnNames| -> Result<_> {
            let passages = timed(Some(&state_scope(parameters, &variables)), None)?;
            Ok((common.measures_over(parameters, variables, &own)?, passages))
        };
        match self {
            Self::Ctmc(spec) => written_out(spec, Meaning::Rates),
            Self::Dtmc(spec) => written_out(spec, Meaning::Probabilities),
            Self::Retrial(spec) => {
                let (measures, passages) = analyses(retrial::names())?;
                Ok((spec.build(measures, budget, warnings)?, passages))
            }
            Self::Blocks(spec) => {
                let (measures, passages) = analyses(blocks::names())?;
                Ok((spec.build(measures, budget, warnings)?, passages))
            }
            Self::Overflow(spec) => {
                let network = spec.model(warnings)?;
                let own = network.measures().into_iter().map(|measure| measure.name).collect();
                let (measures, passages) = analyses((network.variable_names(), own))?;
                Ok((Built::Rows(Arc::new(network), measures), passages))
            }
            Self::Rules(spec) => {
                let (program, scope) = spec.compile(common, parameters, warnings)?;
                let passages = timed(Some(&scope), Some(&program.actions))?;
                Ok((Built::Program(Arc::new(program)), passages))
            }
        }
    }
}

/// A kind's state variables, and its own measures.
type OwnNames = (Vec<String>, Vec<String>);
