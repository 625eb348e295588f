//! A model as variables, guarded commands and rewards.

use std::fmt;
use std::ops::Range;

use indexmap::IndexSet;
use mchain_core::Delay;
use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};

use super::expression::Expression;
use super::interval::Interval;

/// A formula of one variable and at most this size is written out where it is used, so a guard can tabulate it.
const SMALL_FORMULA: usize = 12;

/// The most clocks of a delay whose count has no bound that its expression shows. Three such counts fit in a word.
const MOST_CLOCKS: i64 = (1 << 21) - 1;

/// Its expressions read the variables, and after them the formulas.
#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub dialect: Dialect,
    /// Whether the weights of timed commands are probabilities. Otherwise they are rates.
    pub is_discrete: bool,
    /// The first varies slowest in the order of the states.
    pub variables: Vec<Variable>,
    pub formulas: Formulas,
    pub start: Start,
    pub commands: Vec<Command>,
    /// One for each delay. The commands move and end the clocks, and the engine starts and drops them.
    pub clocks: Vec<Clocks>,
    /// Sets of commands, of which a command can need one as a partner.
    pub groups: Vec<Vec<usize>>,
    /// The names that commands fire under, and the lack of one.
    pub actions: IndexSet<Option<String>>,
    /// The names of the rewards, each of which is a measure.
    pub rewards: IndexSet<String>,
    pub reward_items: Vec<RewardItem>,
    /// Runs of commands that were written as one, and that get a warning if none of them ever fires.
    pub written: Vec<(Origin, Range<usize>)>,
    /// The parts that were written as copies of each other, such as the elements of an array. They may differ.
    pub copies: Vec<Family>,
    /// The parts whose order is ignored. There are none until they have been looked for.
    pub interchangeable: Interchangeable,
}

/// The variables of one copy of something, in the same order in each copy.
pub(crate) type Part = Vec<usize>;

/// Parts that are copies of each other.
pub(crate) type Family = Vec<Part>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Interchangeable {
    /// The parts of each can be put in any order. No variable is in two.
    pub groups: Vec<Family>,
    /// For each command that can fire, a hash that it shares with those that it becomes when parts change places.
    pub command_shapes: Vec<Option<u64>>,
}

/// The language that a program was written in, whose words its messages use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Dialect {
    Rules,
    Prism,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub name: String,
    /// Only a variable that has no `max` can lack it.
    pub min: Option<i64>,
    /// With none, the variable is unbounded, and exploring needs a cut for it.
    pub max: Option<i64>,
}

/// Expressions that are evaluated once in each state, in order.
#[derive(Clone, Debug)]
pub(crate) struct Formulas {
    first_slot: usize,
    pub(super) expressions: Vec<Expression>,
    /// The value that is 1 in a state with no transition. Only reward items can read it.
    pub(super) deadlock_slot: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) enum Start {
    /// The value of each variable.
    State(Vec<i64>),
    /// Every valuation in range that satisfies a condition.
    Where(Expression, Origin),
}

#[derive(Clone, Debug)]
pub(crate) struct Command {
    pub origin: Origin,
    pub guard: Expression,
    pub branches: Vec<Branch>,
    /// The action that it fires under. With none, it fires only as a partner.
    pub action: Option<usize>,
    /// Groups, from each of which one enabled command fires with it. Their weights multiply.
    pub partners: Vec<usize>,
    pub timing: Timing,
}

/// How a command takes its turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Timing {
    /// Its weights are rates, or in discrete time probabilities.
    Timed,
    /// Likewise, but it only moves a clock to another phase. The clock's ending fires under this `action`.
    Progress { action: usize },
    /// It fires at once, unless one of a higher `priority` can. Its weights only count against those of its rivals.
    Immediate { priority: i64 },
    /// It changes nothing, and has whatever probability the others leave.
    Stay,
}

/// The clocks of one delay, as counts of how many are in each phase.
#[derive(Clone, Debug)]
pub(crate) struct Clocks {
    pub origin: Origin,
    /// How many there are in any state in which time passes. It reads no phase.
    pub count: Expression,
    /// Where they stand still. The guards of their commands say so too.
    pub paused: Expression,
    /// The variables that count them.
    pub phases: Range<usize>,
    /// The probability that a clock starts in each phase.
    pub start: Vec<f64>,
    pub delay: Delay,
}

#[derive(Clone, Debug)]
pub(crate) struct Branch {
    pub weight: Expression,
    pub updates: Vec<Update>,
}

#[derive(Clone, Debug)]
pub(crate) struct Update {
    pub target: Target,
    pub value: Expression,
}

#[derive(Clone, Debug)]
pub(crate) enum Target {
    /// A variable that no other fixed target of the branch is.
    Fixed(usize),
    /// The index of a variable, which has to be checked at each firing.
    Found(Expression),
}

/// One term of a reward.
#[derive(Clone, Debug)]
pub(crate) struct RewardItem {
    pub origin: Origin,
    pub reward: usize,
    /// The action at each of whose firings it is earned. With none, it is earned per unit time.
    pub action: Option<usize>,
    pub amount: Expression,
}

/// How messages name a part of a model.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub label: String,
    pub line: Option<u64>,
}

impl Program {
    /// A program in continuous time that does nothing yet.
    pub(crate) fn new(dialect: Dialect, variables: Vec<Variable>, formulas: Formulas, start: Start) -> Self {
        Self {
            dialect,
            is_discrete: false,
            variables,
            formulas,
            start,
            commands: Vec::new(),
            clocks: Vec::new(),
            groups: Vec::new(),
            actions: IndexSet::new(),
            rewards: IndexSet::new(),
            reward_items: Vec::new(),
            written: Vec::new(),
            copies: Vec::new(),
            interchangeable: Interchangeable::default(),
        }
    }

    /// The number of ways to give each variable a value in its range. The chain has at most so many states.
    pub(crate) fn valuations(&self) -> f64 {
        let values = |Variable { min, max, .. }: &Variable| match min.zip(*max) {
            Some((min, max)) => max.abs_diff(min) as f64 + 1.0,
            None => f64::INFINITY,
        };
        self.variables.iter().map(values).product()
    }

    /// Takes the timed commands of `rules` for the events of a step, which exclude each other.
    pub(crate) fn make_time_discrete(&mut self) {
        self.is_discrete = true;
        let action = Some(self.actions.insert_full(None).0);
        self.commands.push(Command::new(Origin::named("staying"), Expression::FALSE, Vec::new(), action, Timing::Stay));
    }

    /// Whether a step picks one enabled command with equal chances, and then one of its branches, as PRISM's does.
    pub(crate) fn chooses_uniformly(&self) -> bool {
        self.is_discrete && self.dialect == Dialect::Prism
    }

    /// Gives the phases of each delay a `max` that its count cannot pass.
    pub(crate) fn bound_phases(&mut self) {
        let range = |Variable { min, max, .. }: &Variable| {
            let low = min.map_or(f64::MIN, |min| min as f64);
            Interval::new(low, (low, max.map_or(f64::INFINITY, |max| max as f64)), 1.0)
        };
        let mut ranges: Vec<_> = self.variables.iter().map(range).collect();
        self.formulas.expressions.iter().for_each(|formula| ranges.push(formula.enclose(&ranges)));
        for Clocks { count, phases, .. } in &self.clocks {
            let high = count.enclose(&ranges).high;
            let max = if high <= f64::from(u32::MAX) { high.max(0.0) as i64 } else { MOST_CLOCKS };
            self.variables[phases.clone()].iter_mut().for_each(|variable| variable.max = Some(max));
        }
    }

    /// What a report says of the delays.
    pub(crate) fn delays(&self) -> Vec<Delay> {
        self.clocks.iter().map(|clocks| clocks.delay.clone()).collect()
    }

    /// Each unbounded variable with the sign of each direction in which it is, upward first. A cut has a top for each.
    pub(crate) fn open_directions(&self) -> impl Iterator<Item = (usize, i64)> {
        self.variables.iter().enumerate().flat_map(|(index, Variable { min, max, .. })| {
            [(max, 1), (min, -1)].into_iter().filter(|(bound, _)| bound.is_none()).map(move |(_, sign)| (index, sign))
        })
    }

    /// A variable's initial value, or its least if it has several.
    pub(crate) fn start_of(&self, variable: usize) -> i64 {
        match &self.start {
            Start::State(values) => values[variable],
            Start::Where(..) => self.variables[variable].min.unwrap_or_default(),
        }
    }

    /// The value from which the height of an unbounded variable is counted.
    pub(crate) fn origin_of(&self, variable: usize) -> i64 {
        self.variables[variable].min.unwrap_or_else(|| self.start_of(variable))
    }

    /// The expressions that the transitions can depend on.
    pub(crate) fn dynamics(&self) -> impl Iterator<Item = &Expression> {
        let branches = self.commands.iter().flat_map(|command| &command.branches);
        let updates = branches.clone().flat_map(|branch| &branch.updates).map(|update| &update.value);
        let guards = self.commands.iter().map(|command| &command.guard);
        guards.chain(branches.map(|branch| &branch.weight)).chain(updates).chain(&self.formulas.expressions)
    }
}

impl Interchangeable {
    /// The representative of the orbit of the state with these `values`.
    pub(crate) fn sorted(&self, mut values: Vec<i64>) -> Vec<i64> {
        for group in &self.groups {
            let of_part = |part: &Part| Vec::from_iter(part.iter().map(|&variable| values[variable]));
            let mut parts: Vec<_> = group.iter().map(of_part).collect();
            parts.sort_unstable();
            group.iter().flatten().zip(parts.concat()).for_each(|(&variable, value)| values[variable] = value);
        }
        values
    }
}

impl Variable {
    pub(crate) fn describe_range(&self) -> String {
        match (self.min, self.max) {
            (Some(min), Some(max)) => format!("`{}` runs from {min} to {max}", self.name),
            (Some(min), None) => format!("`{}` runs from {min} up", self.name),
            (None, _) => format!("`{}` is any whole number", self.name),
        }
    }
}

impl Command {
    /// One that has no partners.
    pub(crate) fn new(
        origin: Origin,
        guard: Expression,
        branches: Vec<Branch>,
        action: Option<usize>,
        timing: Timing,
    ) -> Self {
        Self { origin, guard, branches, action, partners: Vec::new(), timing }
    }
}

impl Timing {
    pub(crate) fn is_immediate(self) -> bool {
        matches!(self, Self::Immediate { .. })
    }
}

impl Update {
    /// One that adds `amount` to a variable.
    pub(crate) fn shift(variable: usize, amount: f64) -> Self {
        Self { target: Target::Fixed(variable), value: Expression::Shifted(variable, amount) }
    }

    /// The variable that it sets, if that is the same in every state.
    pub(crate) fn fixed_target(&self) -> Option<usize> {
        if let Target::Fixed(variable) = self.target { Some(variable) } else { None }
    }
}

impl Branch {
    /// The variable that an update sets, unless its index is out of range.
    pub(super) fn target(&self, update: usize, values: &[f64]) -> Option<usize> {
        match &self.updates[update].target {
            Target::Fixed(variable) => Some(*variable),
            Target::Found(index) => {
                Some(index.evaluate(values)).filter(|index| !index.is_nan()).map(|index| index as usize)
            }
        }
    }

    /// Whether another update sets the same variable.
    pub(super) fn repeats(&self, update: usize, values: &[f64]) -> bool {
        let variable = self.target(update, values);
        (0..self.updates.len()).any(|other| other != update && self.target(other, values) == variable)
    }
}

impl Formulas {
    pub(crate) fn after(variables: usize) -> Self {
        Self { first_slot: variables, expressions: Vec::new(), deadlock_slot: None }
    }

    /// What stands for `formula` wherever it is used. It may use the formulas before it.
    pub(crate) fn share(&mut self, formula: Expression) -> Expression {
        match formula.size() {
            1 => formula,
            size if size <= SMALL_FORMULA && formula.sole_variable().is_some() => formula,
            _ => Expression::Computed(self.push(formula)),
        }
    }

    /// Whether the state has no transition.
    pub(crate) fn deadlock(&mut self) -> Expression {
        let slot = self.deadlock_slot.unwrap_or_else(|| self.push(Expression::Constant(0.0)));
        Expression::Computed(*self.deadlock_slot.insert(slot))
    }

    /// The value of an expression that reads no variable, or else its fault and some help.
    pub(crate) fn value_of_constant(&self, expression: &Expression) -> Result<f64, (String, String)> {
        let mut values = Vec::new();
        if expression.constant().is_none() {
            self.load(std::iter::repeat_n(0.0, self.first_slot), &mut values);
        }
        expression.fault(&values, &self.expressions).map_or_else(|| Ok(expression.evaluate(&values)), Err)
    }

    fn push(&mut self, formula: Expression) -> usize {
        self.expressions.push(formula);
        self.first_slot + self.expressions.len() - 1
    }

    /// Makes `values` the given variables, and then the formulas.
    #[inline]
    pub(crate) fn load(&self, variables: impl Iterator<Item = f64>, values: &mut Vec<f64>) {
        values.clear();
        values.extend(variables);
        for formula in &self.expressions {
            values.push(formula.evaluate(values));
        }
    }
}

impl Origin {
    pub(crate) fn named(label: impl fmt::Display) -> Self {
        Self { label: label.to_string(), line: None }
    }
}

/// An order of definitions in which each follows those that it `uses`, or else one that depends on itself.
pub(crate) fn dependency_order(uses: &[Vec<usize>]) -> Result<Vec<usize>, usize> {
    let mut graph = DiGraph::<(), ()>::default();
    let nodes: Vec<_> = uses.iter().map(|_| graph.add_node(())).collect();
    for (&user, used) in nodes.iter().zip(uses) {
        graph.extend_with_edges(used.iter().map(|&used| (nodes[used], user)));
    }
    let order = toposort(&graph, None).map_err(|cycle| cycle.node_id().index())?;
    Ok(order.into_iter().map(NodeIndex::index).collect())
}
