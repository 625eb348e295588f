//! A program in which what is immediate takes some time, so that every step of it is a plain command.
//!
//! Whether a chain drifts away, and how fast its tail falls, depend on where it jumps and not on how long it waits. So
//! each vanishing state becomes a phase. Clocks are started and dropped in such states too, one at a time.

use std::collections::BTreeMap;

use crate::engine::{Binary, Branch, Clocks, Command, Expression, Program, Timing, Unary, Update};

/// A program with no immediate commands and no clocks, whose jumps are those of another.
pub(super) struct Slowed {
    pub program: Program,
    /// Whether the other spends no time in a state.
    pub is_vanishing: Expression,
}

impl Slowed {
    /// Each vanishing state is left at this `rate`.
    pub(super) fn new(program: &Program, rate: f64) -> Self {
        let mut slowed = Self { program: program.clone(), is_vanishing: Expression::FALSE };
        let (mut timed, mut by_priority) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for command in std::mem::take(&mut slowed.program.commands) {
            match command.timing {
                Timing::Immediate { priority } => by_priority.entry(priority).or_default().push(command),
                _ => timed.push(command),
            }
        }
        for rivals in by_priority.into_values().rev() {
            slowed.add_rivals(rivals, rate);
        }
        for clocks in std::mem::take(&mut slowed.program.clocks) {
            let rivals = slowed.starts_and_drops(&clocks);
            slowed.add_rivals(rivals, rate);
        }
        for mut command in timed {
            command.guard = slowed.unless_vanishing(command.guard);
            slowed.program.commands.push(command);
        }
        slowed
    }

    /// Adds immediate commands that compete with each other, where none of those that were added before can fire.
    fn add_rivals(&mut self, rivals: Vec<Command>, rate: f64) {
        let weight_of = |command: &Command| {
            let weights = command.branches.iter().map(|branch| branch.weight.clone());
            command.guard.clone().choose(Expression::sum(weights), Expression::FALSE)
        };
        let total = self.program.formulas.share(Expression::sum(rivals.iter().map(weight_of)));
        // A negative weight is a fault, which has to stay in sight.
        let can_fire = total.clone().then(Binary::NotEqual, Expression::FALSE);
        for mut command in rivals {
            command.guard = self.unless_vanishing(can_fire.clone().then(Binary::And, command.guard));
            for Branch { weight, .. } in &mut command.branches {
                let share = weight.clone().then(Binary::Divide, total.clone());
                *weight = share.then(Binary::Multiply, Expression::Constant(rate));
            }
            self.program.commands.push(Command { timing: Timing::Timed, ..command });
        }
        self.is_vanishing = self.program.formulas.share(self.is_vanishing.clone().then(Binary::Or, can_fire));
    }

    fn unless_vanishing(&self, guard: Expression) -> Expression {
        match self.is_vanishing.constant() {
            Some(0.0) => guard,
            _ => self.is_vanishing.clone().under(Unary::Not).then(Binary::And, guard),
        }
    }

    /// Immediate commands that start one clock where some are missing, and drop one where there are too many.
    fn starts_and_drops(&mut self, Clocks { origin, count, phases, start, .. }: &Clocks) -> Vec<Command> {
        let running = Expression::sum(phases.clone().map(Expression::Variable));
        let missing = self.program.formulas.share(count.clone().then(Binary::Subtract, running));
        let action = Some(self.program.actions.insert_full(None).0);
        let command = |comparison, branches| {
            Command::new(
                origin.clone(),
                missing.clone().then(comparison, Expression::FALSE),
                branches,
                action,
                Timing::Timed,
            )
        };
        let branch = |weight, variable, by| Branch { weight, updates: vec![Update::shift(variable, by)] };
        let starts = phases.clone().zip(start).filter(|&(_, &chance)| chance > 0.0);
        let starts = starts.map(|(variable, &chance)| branch(Expression::Constant(chance), variable, 1.0));
        let drops = phases.clone().map(|variable| branch(Expression::Variable(variable), variable, -1.0));
        vec![command(Binary::Greater, starts.collect()), command(Binary::Less, drops.collect())]
    }
}
