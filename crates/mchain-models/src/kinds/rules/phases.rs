//! A delay as part of a program: variables that count its clocks in each phase, and commands that move them.

use std::ops::Range;

use super::delays::Distribution;
use crate::engine::{
    Binary, Branch, Clocks, Command, Expression, Item, Origin, Program, Timing, Unary, Update, Variable,
};
use crate::json::Scope;

/// One delay, and its variables.
pub(super) struct Phases {
    distribution: Distribution,
    pub variables: Range<usize>,
}

/// What a transition says of its delay's clocks, for one combination of its indices.
pub(super) struct Ending {
    pub origin: Origin,
    pub action: usize,
    pub count: Expression,
    pub paused: Expression,
    pub updates: Vec<Update>,
}

impl Phases {
    /// Adds a variable for each phase. Their `max` is found once the program is complete.
    pub(super) fn declare(distribution: Distribution, variables: &mut Vec<Variable>) -> Self {
        let (first, name) = (variables.len(), &distribution.summary.name);
        let variable = |phase| Variable { name: format!("{name}.phase[{phase}]"), min: Some(0), max: Some(0) };
        variables.extend((0..distribution.phases.phases()).map(variable));
        Self { distribution, variables: first..variables.len() }
    }

    /// The name of the list of its variables.
    pub(super) fn name(&self) -> String {
        format!("{}.phase", self.distribution.summary.name)
    }

    /// Lets the expressions of `scope` read its variables.
    pub(super) fn define(&self, scope: &mut Scope) {
        let items: Vec<_> = self.variables.clone().map(Expression::Variable).map(Item::Value).collect();
        // A name with an index inside it needs backquotes, which may as well go round the whole.
        if self.name().contains('[') {
            for (phase, item) in items.iter().enumerate() {
                scope.define(&format!("{}[{phase}]", self.name()), item.clone());
            }
        }
        scope.define(&self.name(), Item::list(self.name(), items));
    }

    /// Adds its clocks, and a command for each way out of each phase.
    pub(super) fn add_to(&self, program: &mut Program, ending: Ending) {
        let Ending { origin, action, count, paused, updates } = ending;
        let (Distribution { phases, summary }, first) = (&self.distribution, self.variables.start);
        let (unnamed, is_running) = (program.actions.insert_full(None).0, paused.clone().under(Unary::Not));
        for (variable, (moves, &exit)) in (first..).zip(phases.moves.iter().zip(&phases.exits)) {
            let command = |rate: f64, mut updates: Vec<Update>, action, timing| {
                updates.push(Update::shift(variable, -1.0));
                let is_occupied = Expression::Variable(variable).then(Binary::Greater, Expression::Constant(0.0));
                let weight = Expression::Variable(variable).then(Binary::Multiply, Expression::Constant(rate));
                Command::new(
                    origin.clone(),
                    is_occupied.then(Binary::And, is_running.clone()),
                    vec![Branch { weight, updates }],
                    Some(action),
                    timing,
                )
            };
            for &(next, rate) in moves {
                let arrival = vec![Update::shift(first + next, 1.0)];
                program.commands.push(command(rate, arrival, unnamed, Timing::Progress { action }));
            }
            if exit > 0.0 {
                program.commands.push(command(exit, updates.clone(), action, Timing::Timed));
            }
        }
        program.clocks.push(Clocks {
            origin,
            count,
            paused,
            phases: self.variables.clone(),
            start: phases.start.clone(),
            delay: summary.clone(),
        });
    }
}
