//! A program with each delay made exponential, which stands in for one whose clocks are too many to follow.
//!
//! Often that loses nothing. Let a clock of mean m have the mean time r left, and let its ending change a Lyapunov
//! function V by a constant s. If V also counts s(1 − r/m) for each clock, then starting one adds nothing on average, and
//! one that runs changes V at the rate s/m in every phase, as an exponential one does. Only dropping a clock is not covered.

use mchain_core::{Monitor, Result};

use super::FARTHEST;
use super::probe::named_period;
use crate::engine::{
    Binary, Clocks, Command, Effort, Expression, Program, Region, StateBox, Timing, Unary, Update, Verdict,
};

/// The regions that the search for a dropped clock may evaluate.
const EFFORT: usize = 20_000;

pub(super) struct StandIn {
    pub program: Program,
    /// The delays that had several phases, each with the command that ends it now.
    simplified: Vec<(usize, Clocks)>,
}

impl StandIn {
    pub(super) fn new(original: &Program) -> Self {
        let (mut program, mut simplified) = (original.clone(), Vec::new());
        let all_clocks = std::mem::take(&mut program.clocks);
        let is_of =
            |update: &Update, clocks: &Clocks| update.fixed_target().is_some_and(|at| clocks.phases.contains(&at));
        let moves = |command: &Command, clocks: &Clocks| {
            command.branches.iter().flat_map(|branch| &branch.updates).any(|update| is_of(update, clocks))
        };
        program.commands.retain(|command| !all_clocks.iter().any(|clocks| moves(command, clocks)));
        program.written.clear();
        program.reward_items.clear();
        for clocks in all_clocks {
            program.variables[clocks.phases.clone()].iter_mut().for_each(|variable| variable.max = Some(0));
            let is_ending = |command: &&Command| command.timing == Timing::Timed && moves(command, &clocks);
            let mut ending = original.commands.iter().find(is_ending).expect("every delay can end").clone();
            let is_counted = clocks.count.clone().then(Binary::Greater, Expression::FALSE);
            ending.guard = is_counted.then(Binary::And, clocks.paused.clone().under(Unary::Not));
            for branch in &mut ending.branches {
                branch.weight = clocks.count.clone().then(Binary::Divide, Expression::Constant(clocks.delay.mean));
                branch.updates.retain(|update| !is_of(update, &clocks));
            }
            if clocks.phases.len() > 1 {
                simplified.push((program.commands.len(), clocks));
            }
            program.commands.push(ending);
        }
        Self { program, simplified }
    }

    /// Whether what is proved of its drift holds for the original, by the argument above.
    pub(super) fn is_faithful(&self, monitor: &Monitor) -> Result<bool> {
        let program = &self.program;
        if self.simplified.is_empty() {
            return Ok(true);
        }
        let is_step = |update: &Update| match update.value {
            Expression::Shifted(read, _) => {
                update.fixed_target() == Some(read) && program.variables[read].max.is_none()
            }
            _ => false,
        };
        let endings = self.simplified.iter().flat_map(|&(command, _)| &program.commands[command].branches);
        if !endings.flat_map(|branch| &branch.updates).all(is_step)
            || program.commands.iter().any(|command| command.timing.is_immediate())
            || named_period(program) > 1
        {
            return Ok(false);
        }
        let ranges = program.variables.iter().map(|each| (each.min.unwrap_or(-FARTHEST), each.max.unwrap_or(FARTHEST)));
        let (states, effort) = (StateBox::within(&Vec::from_iter(ranges)), Effort::new(EFFORT, monitor));
        Ok(matches!(states.search(program, &effort, |region| self.most_dropped(region))?, Verdict::Holds))
    }

    /// The most clocks of one delay that a transition from `region` can drop.
    fn most_dropped(&self, region: &Region) -> f64 {
        let mut most = 0.0_f64;
        for command in 0..self.program.commands.len() {
            for jump in region.jumps_of(&self.program, command, 0) {
                let Some(updates) = jump.updates else { return f64::INFINITY };
                let after = region.after(&self.program, updates);
                for (ending, Clocks { count, .. }) in &self.simplified {
                    let fall = region.enclose(count).minus(&after.enclose(count));
                    most = most.max(region.bounds(&fall).1 - f64::from(*ending == command));
                }
            }
        }
        most
    }
}
