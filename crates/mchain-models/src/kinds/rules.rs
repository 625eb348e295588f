//! The kind `rules`: any chain, from integer variables and guarded transitions.

mod delays;
mod formulas;
mod loops;
mod phases;
mod transitions;
mod updates;
mod variables;

use indexmap::IndexMap;
use mchain_core::{Error, Result, Warning};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Common;
use crate::engine::{Dialect, Expression, Family, Origin, Program, RewardItem, Start, Variable};
use crate::json::{Formula, Scope};
use phases::Phases;
use transitions::{TransitionContext, TransitionSpec};
use variables::{Declared, VariableSpec};

/// A chain given by integer variables and guarded transitions.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RulesSpec {
    /// In discrete time, a transition has a `probability` and no `rate`. Default: continuous.
    time: Option<Time>,
    /// The state variables. The first varies slowest in the order of the states.
    variables: Vec<VariableSpec>,
    /// Named expressions of the state, which may use each other. A name may have arguments, as in `room(i)`.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": formulas::HEAD_PATTERN}))]
    formulas: IndexMap<String, Formula>,
    /// What can happen.
    #[schemars(length(min = 0))]
    transitions: Vec<TransitionSpec>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(extend("enum" = ["continuous", "discrete"]))]
enum Time {
    Continuous,
    Discrete,
}

impl TryFrom<String> for Time {
    type Error = &'static str;

    fn try_from(word: String) -> Result<Self, Self::Error> {
        match word.as_str() {
            "continuous" => Ok(Self::Continuous),
            "discrete" => Ok(Self::Discrete),
            _ => Err("\"continuous\" or \"discrete\""),
        }
    }
}

impl RulesSpec {
    /// The program, and the names that an expression of its state can use.
    pub(crate) fn compile(
        &self,
        common: &Common,
        parameters: &Scope,
        warnings: &mut Vec<Warning>,
    ) -> Result<(Program, Scope)> {
        let is_discrete = self.time == Some(Time::Discrete);
        for (path, transition) in self.transitions() {
            transition.check_keys(&path, is_discrete)?;
        }
        self.check_switches(common)?;
        let mut scope = parameters.clone();
        let Declared { mut variables, mut start, places, mut arrays } =
            variables::declare(&self.variables, &mut scope)?;
        let delays = self.declare_delays(&mut variables, &mut arrays, &scope, warnings)?;
        start.resize(variables.len(), 0);
        let formulas = formulas::define(&self.formulas, variables.len(), &mut scope)?;
        let mut program = Program::new(Dialect::Rules, variables, formulas, Start::State(start));
        program.copies = arrays;

        // Only what is asked of the chain can read the phases, so the model means the same whatever fit is chosen.
        let mut observed = scope.clone();
        delays.iter().for_each(|phases| phases.define(&mut observed));
        scope.bar(
            delays.iter().map(Phases::name),
            "a count of clocks, which only measures and passages can read",
            "to act on a stage of a time, give each stage a transition of its own",
        );
        let rates: Vec<_> = self.transitions.iter().filter_map(TransitionSpec::measure_name).collect();
        for (name, amount) in common.compile_measures(&observed, &rates)? {
            let origin = Origin::named(format_args!("measures.{name}"));
            let reward = program.rewards.insert_full(name).0;
            program.reward_items.push(RewardItem { origin, reward, action: None, amount });
        }
        for scope in [&mut scope, &mut observed] {
            scope.bar(
                common.measures.keys().chain(&rates),
                "a measure, which has no value in a single state",
                "name the expression in `formulas`",
            );
        }

        program.formulas = scope.hoisting(program.formulas.clone(), |scope| {
            let mut context = TransitionContext { scope, places: &places, delays: delays.iter(), warnings };
            for (path, transition) in self.transitions() {
                let action = program.actions.insert_full(transition.name.clone()).0;
                if let Some(name) = transition.measure_name() {
                    if common.measures.contains_key(&name) {
                        return Err(Error::input(format!(
                            "{path} gives the measure `{name}`, which `measures` has too"
                        ))
                        .with_help("rename one"));
                    }
                    // Transitions of one name share a measure.
                    if let (reward, true) = program.rewards.insert_full(name.clone()) {
                        let (origin, amount) = (Origin::named(name), Expression::TRUE);
                        program.reward_items.push(RewardItem { origin, reward, action: Some(action), amount });
                    }
                }
                transition.add_to(&mut program, &path, action, &mut context)?;
            }
            Ok(())
        })?;
        program.bound_phases();
        if is_discrete {
            program.make_time_discrete();
        }
        Ok((program, observed))
    }

    /// Each transition, after its path.
    fn transitions(&self) -> impl Iterator<Item = (String, &TransitionSpec)> {
        self.transitions.iter().enumerate().map(|(index, transition)| (format!("transitions.{index}"), transition))
    }

    /// Refuses a passage that switches off an immediate transition, since time would pass in states that are not listed.
    fn check_switches(&self, common: &Common) -> Result<()> {
        let immediates = self.transitions.iter().filter(|transition| transition.is_immediate());
        for name in immediates.filter_map(|transition| transition.name.as_ref()) {
            if let Some((passage, _)) = common.passages.iter().find(|(_, passage)| passage.without.contains(name)) {
                return Err(Error::input(format!("passages.{passage}.without has `{name}`, which is immediate"))
                    .with_help("switch off the transition that takes time and leads to it"));
            }
        }
        Ok(())
    }

    /// Finds the distribution of every delay, and adds its phases to `variables`.
    fn declare_delays(
        &self,
        variables: &mut Vec<Variable>,
        copies: &mut Vec<Family>,
        scope: &Scope,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<Phases>> {
        let delayed: Vec<_> = self.transitions().filter(|(_, transition)| transition.has_delay()).collect();
        if delayed.is_empty() {
            return Ok(Vec::new());
        }
        // A delay may use a formula that is constant. The others get their true slots once the phases are known.
        let mut scope = scope.clone();
        formulas::define(&self.formulas, variables.len(), &mut scope)?;
        let mut delays = Vec::new();
        for (path, transition) in &delayed {
            let namesakes = delayed.iter().filter(|(_, other)| other.name == transition.name).count();
            let name = transition.name.as_ref().filter(|_| namesakes == 1).unwrap_or(path);
            let own = transition.declare_delays(path, name, &scope, variables, warnings)?;
            copies.push(own.iter().map(|phases| phases.variables.clone().collect()).collect());
            delays.extend(own);
        }
        Ok(delays)
    }
}
