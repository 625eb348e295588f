//! The `passages` and `times` of a model file, as they are written.

use indexmap::{IndexMap, IndexSet};
use mchain_core::passages::{Passage, Statistic};
use mchain_core::{Error, Result, text};
use schemars::JsonSchema;
use serde::Deserialize;

use super::route::{Quantity, Route, Source, Start, StateSpec};
use crate::engine::Expression;
use crate::json::fields::NAME_PATTERN;
use crate::json::{Formula, Scope, check_name};
use crate::wording::suggestion;

/// The time until the chain first enters a set of states.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Passage")]
pub(crate) struct PassageSpec {
    /// The set. A start inside it gives the time 0.
    until: SetSpec,
    /// A second set, which ends the passage in failure. A state in both counts as reached.
    unless: Option<SetSpec>,
    /// The rate at which the passage is given up, as an expression of the state. Time must be continuous.
    unless_rate: Option<Formula>,
    /// Start from the long-run distribution, given that the state is in this set. Default: the initial state.
    from: Option<SetSpec>,
    /// In `rules`: start from the state just before a firing of the transitions of this name.
    before: Option<String>,
    /// In `rules`: start from the state just after one.
    after: Option<String>,
    /// In `rules`: the names of the transitions that are switched off meanwhile.
    #[serde(default)]
    #[schemars(length(min = 0))]
    pub without: Vec<String>,
    /// Names and times t. Each gives the probability of reaching the set by t.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    within: IndexMap<String, Formula>,
    /// Names and times t. Each gives the probability that the passage takes longer than t.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    over: IndexMap<String, Formula>,
    /// Names and probabilities p between 0 and 1. Each gives the least time within which it ends with probability p.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    quantiles: IndexMap<String, Formula>,
    /// Names and expressions of the state. Each gives the expected integral of its expression until the passage ends.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    totals: IndexMap<String, SetSpec>,
}

/// An expression of the state variables. In `ctmc` and `dtmc` it is a list of states, or the name of a reward.
#[derive(Debug, Deserialize, JsonSchema)]
#[schemars(untagged, rename = "StateSet")]
enum SetSpec {
    #[serde(rename = "list")]
    States(Vec<StateSpec>),
    #[serde(rename = "other")]
    Condition(Formula),
}

/// What the passages of a kind can speak of.
pub(crate) struct Terms<'a> {
    pub parameters: &'a Scope,
    /// The names that an expression of the state can use. A chain that is written out has none.
    pub state: Option<&'a dyn StateNames>,
    /// Only a program has them.
    pub actions: Option<&'a Actions>,
}

/// The names that transitions fire under.
pub(crate) type Actions = IndexSet<Option<String>>;

/// A language in which expressions of the state are written.
pub(crate) trait StateNames {
    /// Compiles the `formula` at a `path`, which is a condition or else a number.
    fn expression(&self, formula: &Formula, path: &str, is_condition: bool) -> Result<Expression>;
}

impl StateNames for Scope {
    fn expression(&self, formula: &Formula, path: &str, _: bool) -> Result<Expression> {
        formula.compile(path, self)
    }
}

/// The names and times under a `path`.
pub(super) fn times(
    path: &str,
    formulas: &IndexMap<String, Formula>,
    parameters: &Scope,
) -> Result<Vec<(String, f64)>> {
    numbers(path, formulas, parameters, |time| time >= 0.0 && time.is_finite(), "a time is finite and not negative")
}

/// The names and numbers under a `path`, each of which must `fit`.
fn numbers(
    path: &str,
    formulas: &IndexMap<String, Formula>,
    parameters: &Scope,
    fits: fn(f64) -> bool,
    help: &str,
) -> Result<Vec<(String, f64)>> {
    let number = |(name, formula): (&String, &Formula)| {
        check_name(path, name)?;
        let path = format!("{path}.{name}");
        match parameters.value(&formula.parse(&path)?, &[])? {
            value if fits(value) => Ok((name.clone(), value)),
            value => Err(Error::input(format!("{path} is {}", text::number(value))).with_help(help)),
        }
    };
    formulas.iter().map(number).collect()
}

impl PassageSpec {
    pub(super) fn compile(&self, name: &str, terms: &Terms) -> Result<(Passage, Route)> {
        check_name("passages", name)?;
        let origin = format!("passages.{name}");
        let route = self.route(&origin, terms)?;
        let own = self.statistics(&origin, terms.parameters)?;
        let mut names = IndexSet::new();
        if let Some((key, _)) = own.iter().find(|(key, _)| !names.insert(key)) {
            return Err(Error::input(format!("{origin} would give the measure `{name}.{key}` twice")).with_help(
                "the names in `within`, `over`, `quantiles` and `totals` differ from each other, from `mean`, and with \
                 `unless` from `reached` and `mean_if_reached`",
            ));
        }
        let measures = own.iter().map(|(key, statistic)| (format!("{name}.{key}"), *statistic)).collect();
        let is_from_long_run = !matches!(route.start, Start::Initial);
        Ok((
            Passage { name: name.to_owned(), origin, is_from_long_run, lead_time: 0.0, is_compared: false, measures },
            route,
        ))
    }

    fn route(&self, path: &str, terms: &Terms) -> Result<Route> {
        let action = |key: &str, name: &String| {
            let Some(actions) = terms.actions else {
                return Err(Error::input(format!(
                    "{path}.{key} names a transition, which only `rules` and PRISM models have"
                ))
                .with_help("start from a set of states with `from`, or write the model as `rules`"));
            };
            actions.get_index_of(&Some(name.clone())).ok_or_else(|| {
                Error::input(format!("{path}.{key} is `{name}`, but no transition has that name"))
                    .with_help(suggestion(name, "named transitions", actions.iter().flatten().map(String::as_str)))
            })
        };
        let set = |key: &str, set: &SetSpec| set.compile(path, key.to_owned(), true, terms);
        let start = match (&self.from, &self.before, &self.after) {
            (None, None, None) => Start::Initial,
            (Some(from), None, None) => Start::From(set("from", from)?),
            (None, Some(name), None) => Start::Before(action("before", name)?),
            (None, None, Some(name)) => Start::After(action("after", name)?),
            _ => {
                return Err(Error::input(format!("{path} has more than one of `from`, `before` and `after`"))
                    .with_help("keep one of them"));
            }
        };
        let without = self.without.iter().enumerate().map(|(index, name)| action(&format!("without.{index}"), name));
        let rate = |rate: &Formula| SetSpec::Condition(rate.clone()).compile(path, "unless_rate".into(), false, terms);
        let total = |(name, total): (&String, &SetSpec)| {
            check_name(&format!("{path}.totals"), name)?;
            total.compile(path, format!("totals.{name}"), false, terms)
        };
        Ok(Route {
            until: set("until", &self.until)?,
            unless: self.unless.as_ref().map(|unless| set("unless", unless)).transpose()?,
            unless_rate: self.unless_rate.as_ref().map(rate).transpose()?,
            totals: self.totals.iter().map(total).collect::<Result<_>>()?,
            start,
            without: without.collect::<Result<_>>()?,
        })
    }

    /// What is asked, by the last parts of the names.
    fn statistics(&self, path: &str, parameters: &Scope) -> Result<Vec<(String, Statistic)>> {
        let mut statistics = vec![("mean".to_owned(), Statistic::Mean)];
        if self.unless.is_some() || self.unless_rate.is_some() {
            statistics.push(("reached".to_owned(), Statistic::Reached));
            statistics.push(("mean_if_reached".to_owned(), Statistic::MeanIfReached));
        }
        let within = times(&format!("{path}.within"), &self.within, parameters)?;
        let over = times(&format!("{path}.over"), &self.over, parameters)?;
        let help = "give a probability above 0 and below 1, such as 0.95";
        let quantiles =
            numbers(&format!("{path}.quantiles"), &self.quantiles, parameters, |p| p > 0.0 && p < 1.0, help)?;
        statistics.extend(within.into_iter().map(|(name, time)| (name, Statistic::Within(time))));
        statistics.extend(over.into_iter().map(|(name, time)| (name, Statistic::Over(time))));
        statistics.extend(quantiles.into_iter().map(|(name, p)| (name, Statistic::Quantile(p))));
        statistics.extend(self.totals.keys().enumerate().map(|(index, name)| (name.clone(), Statistic::Total(index))));
        Ok(statistics)
    }
}

impl SetSpec {
    /// As the quantity under a `key` of the passage at `path`, which is a condition or else a number.
    fn compile(&self, path: &str, key: String, is_condition: bool, terms: &Terms) -> Result<Quantity> {
        let path = format!("{path}.{key}");
        let refuse = |fault: &str, help: &str| Err(Error::input(format!("{path} {fault}")).with_help(help));
        let source = match (self, terms.state) {
            (Self::Condition(formula), Some(names)) => {
                Source::Expression(names.expression(formula, &path, is_condition)?)
            }
            (Self::States(_), Some(_)) => {
                return refuse("is a list", "write a condition on the state variables, such as \"n == 0\"");
            }
            (Self::States(states), None) if states.is_empty() => return refuse("is empty", "list at least one state"),
            (Self::States(states), None) => Source::Listed(states.clone()),
            (Self::Condition(formula), None) => match (formula.compile(&path, terms.parameters), formula) {
                (Ok(constant), _) if !is_condition => Source::Expression(constant),
                (_, Formula::Text(name)) => Source::Reward(name.trim_matches('"').to_owned()),
                _ => return refuse("is not a list", "list the states by name or index, as in [\"down\"]"),
            },
        };
        Ok(Quantity { key, source })
    }
}
