//! The `passages` of a model file: where each starts and ends, in the terms of its kind.

use std::ops::Range;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use mchain_core::memory::Budget;
use mchain_core::parallel::{self, STATES_PER_TASK, ranges};
use mchain_core::passages::{Endpoints, Entry, Passage, Passages};
use mchain_core::{Chain, Error, Generator, Model, Process, Result, text};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::engine::{Expression, Space};
use crate::json::fields::{Count, NAME_PATTERN};
use crate::json::{Formula, Scope, check_name};
use crate::wording::suggestion;

/// The time until the chain first enters a set of states.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Passage")]
pub(crate) struct PassageSpec {
    /// The set. A start inside it gives the time 0.
    until: SetSpec,
    /// Start from the long-run distribution, given that the state is in this set. Default: the initial state.
    from: Option<SetSpec>,
    /// In `rules`: start from the state just before a firing of the transitions of this name.
    before: Option<String>,
    /// In `rules`: start from the state just after one.
    after: Option<String>,
    /// In `rules`: the names of the transitions that are switched off meanwhile.
    #[serde(default)]
    #[schemars(length(min = 0))]
    without: Vec<String>,
    /// Names and times t. Each gives the probability that the passage takes longer than t.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    over: IndexMap<String, Formula>,
    /// Names and probabilities p between 0 and 1. Each gives the least time within which it ends with probability p.
    #[serde(default)]
    #[schemars(extend("propertyNames" = {"pattern": NAME_PATTERN}))]
    quantiles: IndexMap<String, Formula>,
}

/// A condition on the state variables, or in `ctmc` and `dtmc` a list of states.
#[derive(Debug, Deserialize, JsonSchema)]
#[schemars(untagged, rename = "StateSet")]
enum SetSpec {
    #[serde(rename = "list")]
    States(Vec<StateSpec>),
    #[serde(rename = "other")]
    Condition(Formula),
}

/// A state's name, or its index from 0.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(expecting = "a state's name, or its index from 0")]
#[schemars(untagged, rename = "ListedState")]
enum StateSpec {
    #[serde(rename = "number")]
    Index(Count),
    #[serde(rename = "text")]
    Name(String),
}

/// What the passages of a kind can speak of.
pub(crate) struct Terms<'a> {
    pub parameters: &'a Scope,
    /// The names that a condition can use. A chain that is written out has none.
    pub state: Option<&'a Scope>,
    /// The names that transitions fire under, in `rules`.
    pub actions: Option<&'a IndexSet<Option<String>>>,
}

/// A model's passages, checked as far as they can be without its states.
#[derive(Clone)]
pub(crate) struct Timed {
    list: Arc<[Passage]>,
    routes: Arc<[Route]>,
    /// The states of a program, which say what fires in each.
    space: Option<Arc<Space>>,
}

struct Route {
    until: Set,
    start: Start,
    without: Vec<usize>,
}

enum Start {
    Initial,
    From(Set),
    Before(usize),
    After(usize),
}

/// A set of states, and the key that it was written under.
enum Set {
    Listed(&'static str, Vec<StateSpec>),
    Where(&'static str, Expression),
}

/// Gives `chain` the `passages`, if there are any. A program's chain comes with its `space`.
pub(crate) fn attach(passages: Option<&Timed>, mut chain: Chain, space: Option<Arc<Space>>) -> Result<Chain> {
    let Some(passages) = passages else { return Ok(chain) };
    passages.check(&chain)?;
    chain.queries_mut().passages = Some(Arc::new(Timed { space, ..passages.clone() }));
    Ok(chain)
}

impl Timed {
    /// Nothing, if there are no `specs`.
    pub(crate) fn compile(specs: &IndexMap<String, PassageSpec>, terms: &Terms) -> Result<Option<Self>> {
        let (mut list, mut routes) = (Vec::new(), Vec::new());
        for (name, spec) in specs {
            check_name("passages", name)?;
            let path = format!("passages.{name}");
            let route = spec.route(&path, terms)?;
            list.push(spec.passage(name, !matches!(route.start, Start::Initial), terms.parameters)?);
            routes.push(route);
        }
        Ok((!list.is_empty()).then(|| Self { list: list.into(), routes: routes.into(), space: None }))
    }

    pub(crate) fn measure_names(&self) -> impl Iterator<Item = String> {
        self.list.iter().flat_map(Passage::measure_names)
    }

    /// Checks what can be checked at once, now that the states are known.
    fn check(&self, chain: &Chain) -> Result<()> {
        let taken: IndexSet<_> = chain.measure_names().into_iter().collect();
        if let Some(name) = self.measure_names().find(|name| taken.contains(name)) {
            return Err(Error::input(format!("a passage gives the measure `{name}`, which the model has already"))
                .with_help("rename one"));
        }
        // A list of states is short, so a slip in it is reported before any solve.
        for (passage, route) in self.list.iter().zip(self.routes.iter()) {
            let from = if let Start::From(set) = &route.start { Some(set) } else { None };
            for set in from.into_iter().chain([&route.until]).filter(|set| matches!(set, Set::Listed(..))) {
                self.members(set, chain)
                    .map_err(|error| error.in_context(format_args!("passages.{}", passage.name)))?;
            }
        }
        Ok(())
    }

    fn members(&self, set: &Set, chain: &Process) -> Result<Vec<bool>> {
        match set {
            Set::Listed(key, states) => {
                let mut members = vec![false; chain.states()];
                for (index, state) in states.iter().enumerate() {
                    members[state.find(chain).map_err(|error| error.in_context(format_args!("{key}.{index}")))?] = true;
                }
                Ok(members)
            }
            Set::Where(key, condition) => {
                let count = chain.variable_names().len();
                let value = |(whole, real): &mut (Vec<i64>, Vec<f64>), state| match (&self.space, chain.variables()) {
                    (None, Some(variables)) => {
                        variables.variable_values(state, whole);
                        real.iter_mut().zip(whole).for_each(|(real, whole)| *real = *whole as f64);
                        condition.evaluate(real)
                    }
                    (space, _) => space.as_ref().map_or(f64::NAN, |space| space.evaluate(condition, state)),
                };
                let of_task = |states: Range<usize>| {
                    let mut variables = (vec![0; count], vec![0.0; count]);
                    Vec::from_iter(states.map(|state| value(&mut variables, state)))
                };
                let values = parallel::map(ranges(0..chain.states(), STATES_PER_TASK), of_task).concat();
                if let Some(state) = values.iter().position(|value| value.is_nan()) {
                    return Err(Error::input(format!(
                        "{key} is not a number in state {}",
                        chain.describe_state(state)
                    ))
                    .with_help("look for 0/0, or an index that is out of range"));
                }
                Ok(values.into_iter().map(|value| value != 0.0).collect())
            }
        }
    }
}

impl Passages for Timed {
    fn list(&self) -> &[Passage] {
        &self.list
    }

    fn endpoints(&self, index: usize, chain: &Process, budget: Budget) -> Result<Endpoints> {
        let Route { until, start, without } = &self.routes[index];
        let mut entries = Vec::new();
        match (start, &self.space) {
            (Start::From(set), _) => {
                let members = self.members(set, chain)?.into_iter().enumerate().filter(|&(_, is_member)| is_member);
                entries.extend(members.map(|(state, _)| Entry { from: state, to: state, weight: 1.0 }));
            }
            (&(Start::Before(action) | Start::After(action)), Some(space)) => (0..space.states()).for_each(|from| {
                space.firings(from, |firing| {
                    if let (true, Ok(target)) = (firing.action == action, firing.target) {
                        let to = if matches!(start, Start::Before(_)) { from } else { target };
                        entries.push(Entry { from, to, weight: firing.rate });
                    }
                });
            }),
            _ => {}
        }
        let remaining = |space: &Arc<Space>| {
            Generator::from_rows_within(space.states(), budget, &|state, row| {
                space.firings(state, |firing| match firing.target {
                    Ok(target) if !without.contains(&firing.action) => row.push(target, firing.rate),
                    _ => {}
                });
            })
        };
        let generator = self.space.as_ref().filter(|_| !without.is_empty()).map(remaining).transpose()?;
        Ok(Endpoints { until: self.members(until, chain)?, entries, generator })
    }
}

impl PassageSpec {
    fn route(&self, path: &str, terms: &Terms) -> Result<Route> {
        let action = |key: &str, name: &String| {
            let Some(actions) = terms.actions else {
                return Err(Error::input(format!("{path}.{key} names a transition, which only `rules` has"))
                    .with_help("start from a set of states with `from`, or write the model as `rules`"));
            };
            actions.get_index_of(&Some(name.clone())).ok_or_else(|| {
                Error::input(format!("{path}.{key} is `{name}`, but no transition has that name"))
                    .with_help(suggestion(name, "named transitions", actions.iter().flatten().map(String::as_str)))
            })
        };
        let start = match (&self.from, &self.before, &self.after) {
            (None, None, None) => Start::Initial,
            (Some(set), None, None) => Start::From(set.compile(path, "from", terms)?),
            (None, Some(name), None) => Start::Before(action("before", name)?),
            (None, None, Some(name)) => Start::After(action("after", name)?),
            _ => {
                return Err(Error::input(format!("{path} has more than one of `from`, `before` and `after`"))
                    .with_help("keep one of them"));
            }
        };
        let without = self.without.iter().enumerate().map(|(index, name)| action(&format!("without.{index}"), name));
        Ok(Route { until: self.until.compile(path, "until", terms)?, start, without: without.collect::<Result<_>>()? })
    }

    fn passage(&self, name: &str, is_from_long_run: bool, parameters: &Scope) -> Result<Passage> {
        let repeated = self.quantiles.keys().find(|&key| self.over.contains_key(key));
        let reserved = self.over.keys().chain(self.quantiles.keys()).find(|&key| key == "mean");
        if let Some(key) = repeated.or(reserved) {
            return Err(Error::input(format!("passages.{name} would give the measure `{name}.{key}` twice"))
                .with_help("the names in `over` and `quantiles` differ from each other and from `mean`"));
        }
        let numbers = |key: &str, formulas: &IndexMap<String, Formula>, fits: fn(f64) -> bool, help: &str| {
            let number = |(own, formula): (&String, &Formula)| {
                check_name(&format!("passages.{name}.{key}"), own)?;
                let path = format!("passages.{name}.{key}.{own}");
                match parameters.value(&formula.parse(&path)?, &[])? {
                    value if fits(value) => Ok((format!("{name}.{own}"), value)),
                    value => Err(Error::input(format!("{path} is {}", text::number(value))).with_help(help)),
                }
            };
            formulas.iter().map(number).collect::<Result<Vec<_>>>()
        };
        let over = numbers("over", &self.over, |t| t >= 0.0 && t.is_finite(), "a time is finite and not negative")?;
        let help = "give a probability above 0 and below 1, such as 0.95";
        let quantiles = numbers("quantiles", &self.quantiles, |p| p > 0.0 && p < 1.0, help)?;
        Ok(Passage { name: name.to_owned(), is_from_long_run, over, quantiles })
    }
}

impl SetSpec {
    fn compile(&self, path: &str, key: &'static str, terms: &Terms) -> Result<Set> {
        let refuse = |fault: &str, help: &str| Err(Error::input(format!("{path}.{key} {fault}")).with_help(help));
        match (self, terms.state) {
            (Self::Condition(formula), Some(scope)) => {
                Ok(Set::Where(key, formula.compile(format_args!("{path}.{key}"), scope)?))
            }
            (Self::States(states), None) if states.is_empty() => refuse("is empty", "list at least one state"),
            (Self::States(states), None) => Ok(Set::Listed(key, states.clone())),
            (Self::States(_), Some(_)) => {
                refuse("is a list", "write a condition on the state variables, such as \"n == 0\"")
            }
            (Self::Condition(_), None) => refuse("is not a list", "list the states by name or index, as in [\"down\"]"),
        }
    }
}

impl StateSpec {
    fn find(&self, chain: &Process) -> Result<usize> {
        match self {
            Self::Name(name) => chain.find_state(name),
            &Self::Index(Count(index)) if index < chain.states() => Ok(index),
            Self::Index(Count(index)) => Err(Error::input(format!("there is no state {index}"))
                .with_help(format!("states run from 0 to {}", chain.states() - 1))),
        }
    }
}
