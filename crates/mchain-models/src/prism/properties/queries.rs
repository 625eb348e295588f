//! One query of a property file, as a reward, a passage or a time.

use mchain_core::passages::{Passage, Statistic};
use mchain_core::{Result, TimedReward, text};

use crate::engine::{Binary, Expression, Origin, Program, Unary};
use crate::passages::{Quantity, Route, Source, Start, Timed};
use crate::prism::names::Names;
use crate::prism::rewards::{Structure, add_mean};
use crate::prism::syntax::{Asked, Bound, Form, Line, Node, Path, Query, RewardQuery, Temporal, Type};
use crate::prism::typing::Typed;
use crate::wording::suggestion;

/// What queries are compiled against, and into.
pub(super) struct Queries<'a, 'm> {
    pub structures: &'a [Structure],
    pub names: &'a mut Names<'m>,
    pub program: &'a mut Program,
    pub timed: &'a mut Timed,
    /// The measures that are only the inputs of others.
    pub hidden: mchain_core::Names,
}

impl Queries<'_, '_> {
    /// Adds the `measure` that a query of some `property` rests on.
    pub(super) fn add(&mut self, query: &Query, measure: &str, property: &str, line: Line) -> Result<()> {
        let passage = |lead_time: f64, statistic: Statistic| Passage {
            name: measure.to_owned(),
            origin: format!("the path of `{property}`"),
            is_from_long_run: false,
            lead_time,
            is_compared: query.threshold.is_some(),
            measures: vec![(measure.to_owned(), statistic)],
        };
        match &query.asked {
            Asked::LongRun(condition) => {
                let (origin, holds) = (Origin::named(format_args!("`{property}`")), self.condition(condition)?);
                add_mean(self.program, measure.to_owned(), origin, holds);
            }
            Asked::Path(path) => {
                let (from, to) = (self.time_from(path.window.from.as_ref())?, self.time_to(path.window.to.as_ref())?);
                let mut route = self.route(path)?;
                let statistic = match to {
                    _ if path.operator == Temporal::Next => Statistic::Within(0.0),
                    None => Statistic::Reached,
                    Some(to) if to >= from => Statistic::Within(to - from),
                    // No time is below 0.
                    Some(to) if to < 0.0 => {
                        route = Route::to(quantity(Expression::Constant(0.0)));
                        Statistic::Reached
                    }
                    Some(_) => {
                        return Err(
                            line.refuse("this interval of time ends before it starts", "put the earlier time first")
                        );
                    }
                };
                self.timed.add_passage(passage(from, statistic), route);
            }
            Asked::Reward(structure, RewardQuery::LongRun) => {
                self.structure(structure.as_ref(), line)?.add_to(self.program, measure)
            }
            Asked::Reward(structure, RewardQuery::Until(target)) => {
                let structure = self.structure(structure.as_ref(), line)?;
                let reward = self.hidden_reward(structure, measure);
                let totals = vec![Quantity { key: "the reward".to_owned(), source: Source::Reward(reward) }];
                let route = Route { totals, ..Route::to(quantity(self.condition(target)?)) };
                self.timed.add_passage(passage(0.0, Statistic::Total(0)), route);
            }
            Asked::Reward(structure, asked @ (RewardQuery::At(time) | RewardQuery::Total(time))) => {
                let (mut structure, is_total) =
                    (self.structure(structure.as_ref(), line)?, matches!(asked, RewardQuery::Total(_)));
                // A transition takes no time, so it earns nothing at an instant.
                structure.items.retain(|item| is_total || item.action.is_none());
                let (reward, time) = (self.hidden_reward(structure, measure), self.time(time)?);
                self.timed.rewards.push(TimedReward { name: measure.to_owned(), reward, time, is_total });
            }
            Asked::Unsupported(construct) => {
                return Err(line.refuse(format!("{construct} is not supported"), "leave it out"));
            }
        }
        Ok(())
    }

    /// The value of a query, given the `measure` that it rests on.
    pub(super) fn value_of(&mut self, query: &Query, measure: Expression) -> Result<Typed> {
        let value = if query.is_complement() { Expression::TRUE.then(Binary::Subtract, measure) } else { measure };
        let Some((symbol, bound)) = &query.threshold else {
            return Ok(Typed { code: value, of_type: Type::Double, size: 0.0 });
        };
        let threshold = self.names.fixed(bound, Type::Double, "the threshold")?;
        if !matches!(query.asked, Asked::Reward(..)) && !(0.0..=1.0).contains(&threshold) {
            return Err(bound
                .line
                .refuse(format!("the threshold is {}", text::number(threshold)), "a probability is from 0 to 1"));
        }
        let operator = match *symbol {
            "<" => Binary::Less,
            "<=" => Binary::LessOrEqual,
            ">" => Binary::Greater,
            _ => Binary::GreaterOrEqual,
        };
        Ok(Typed::bool(value.then(operator, Expression::Constant(threshold))))
    }

    /// The passage whose success is the path formula, or else is its negation.
    fn route(&mut self, path: &Path) -> Result<Route> {
        let not = |condition: Expression| condition.under(Unary::Not);
        let left = path.left.as_ref().map(|left| self.condition(left)).transpose()?;
        let right = self.condition(&path.right)?;
        let (until, unless) = match (path.operator, left) {
            (Temporal::Next, _) => (right, Some(Expression::TRUE)),
            (Temporal::Eventually | Temporal::Until, left) => (right, left.map(not)),
            (Temporal::WeakUntil, Some(left)) => {
                let unless = not(left.clone()).then(Binary::Or, right.clone());
                (not(left).then(Binary::And, not(right)), Some(unless))
            }
            (_, left) => (not(right), left),
        };
        let start = if path.operator == Temporal::Next { Start::Next } else { Start::Initial };
        Ok(Route { unless: unless.map(quantity), start, ..Route::to(quantity(until)) })
    }

    fn condition(&mut self, node: &Node) -> Result<Expression> {
        Ok(self.names.compile_as(Type::Bool, node, None, "the condition of a query")?.code)
    }

    fn time(&mut self, node: &Node) -> Result<f64> {
        let time = self.names.fixed(node, Type::Double, "the time")?;
        let help = match time {
            _ if !(time >= 0.0 && time.is_finite()) => "a time is finite and not negative",
            _ if self.program.is_discrete && time.fract() != 0.0 => "in a dtmc a time is a whole number of steps",
            _ => return Ok(time),
        };
        Err(node.line.refuse(format!("the time is {}", text::number(time)), help))
    }

    /// The first time of a window. In continuous time a single instant has probability 0, so a strict bound is the same.
    fn time_from(&mut self, bound: Option<&Bound>) -> Result<f64> {
        let Some(Bound { time, is_strict }) = bound else { return Ok(0.0) };
        Ok(self.time(time)? + f64::from(*is_strict && self.program.is_discrete))
    }

    /// Its last time, which is negative if the window is empty.
    fn time_to(&mut self, bound: Option<&Bound>) -> Result<Option<f64>> {
        let Some(Bound { time, is_strict }) = bound else { return Ok(None) };
        let time = self.time(time)?;
        Ok(Some(time - f64::from(*is_strict && (self.program.is_discrete || time == 0.0))))
    }

    /// The reward structure that is `named` in braces, or else the first.
    fn structure(&mut self, named: Option<&Node>, line: Line) -> Result<Structure> {
        let structures = self.structures;
        let number = match named {
            Some(Node { form: Form::Label(name), .. }) => {
                let found = structures.iter().find(|structure| structure.name == *name).cloned();
                let known = structures.iter().map(|structure| structure.name.as_str());
                return found.ok_or_else(|| {
                    line.refuse(format!("there is no reward \"{name}\""), suggestion(name, "rewards", known))
                });
            }
            Some(node) => self.names.fixed(node, Type::Int, "the number of a reward")?,
            None => 1.0,
        };
        let found = structures.get((number as usize).wrapping_sub(1)).cloned();
        let what = || format!("there is no reward number {number}, since the model has {}", structures.len());
        found.ok_or_else(|| line.refuse(what(), "count them from 1, or give a name, as in R{\"cost\"}"))
    }

    /// Adds a `structure` for the sake of one `measure`, and returns the name of its mean.
    fn hidden_reward(&mut self, structure: Structure, measure: &str) -> String {
        let name = format!("{measure} (reward)");
        structure.add_to(self.program, &name);
        self.hidden.insert(name.clone());
        name
    }
}

fn quantity(condition: Expression) -> Quantity {
    Quantity { key: "a condition".to_owned(), source: Source::Expression(condition) }
}
