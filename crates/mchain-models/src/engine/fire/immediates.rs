//! Follows a firing through the immediate transitions after it, to the states in which time passes again.

use std::cmp::Reverse;

use indexmap::IndexSet;

use super::vanishing::{Cascade, Trapped};
use super::{MOST_OUTCOMES, Machine, Obstacle, Outcome, Step};
use crate::engine::complaints::Complaint;
use crate::engine::guards::Guards;
use crate::engine::layout::{Layout, append};
use crate::engine::program::{Program, Timing};

/// The most states that one firing may lead through.
const MOST_VANISHING: usize = 1 << 20;

/// A program's immediate commands.
pub(super) struct Immediates {
    /// The highest priority comes first.
    commands: Vec<Immediate>,
    guards: Guards,
    /// Their actions that have names, whose firings are counted.
    pub counted: IndexSet<usize>,
}

struct Immediate {
    command: usize,
    priority: i64,
}

/// The work on the vanishing states after one state.
#[derive(Default)]
pub(super) struct CascadeWork {
    /// The immediate outcomes of one of them.
    step: Step,
    cascade: Cascade,
}

impl Immediates {
    /// Nothing, if `program` has none.
    pub(super) fn new(program: &Program, layout: &Layout) -> Option<Self> {
        let mut commands = Vec::new();
        for (command, details) in program.commands.iter().enumerate() {
            if let Timing::Immediate { priority } = details.timing {
                commands.push(Immediate { command, priority });
            }
        }
        commands.sort_by_key(|immediate| Reverse(immediate.priority));
        let details = || commands.iter().map(|immediate| &program.commands[immediate.command]);
        let counted =
            details().filter_map(|command| command.action).filter(|&action| program.actions[action].is_some());
        let (counted, guards) = (counted.collect(), Guards::new(details().map(|command| &command.guard), layout));
        (!commands.is_empty()).then_some(Self { commands, guards, counted })
    }

    /// Replaces the outcome at `place`, if its target is vanishing, by one for each state in which it can come to rest.
    pub(super) fn follow(
        &self,
        machine: &Machine,
        place: usize,
        work: &mut CascadeWork,
        step: &mut Step,
    ) -> Result<(), Complaint> {
        let (whole, words) = (step.outcomes[place], machine.layout.words);
        let target = &step.targets[place * words..][..words];
        match self.trace(machine, target, whole.command as usize, step.most_outcomes - step.outcomes.len(), work) {
            Ok(true) => {}
            Ok(false) => return Ok(()),
            Err(complaint) => {
                std::mem::swap(&mut step.values, &mut work.step.values);
                return Err(complaint);
            }
        }
        step.immediates_fired.extend(work.cascade.firings.iter().map(|firing| firing.command));
        // It stays as it is, with no weight, unless an end takes its place.
        step.outcomes[place].weight = 0.0;
        for (number, end) in work.cascade.ends().filter(|end| end.flow[0] > 0.0).enumerate() {
            let (chance, counts) = (end.flow[0], step.immediate_counts.len() as u32);
            step.immediate_counts.extend(end.flow[1..].iter().map(|firings| firings / chance));
            let outcome = Outcome { weight: whole.weight * chance, obstacle: end.obstacle, counts, ..whole };
            if number == 0 {
                step.outcomes[place] = outcome;
                step.targets[place * words..][..words].copy_from_slice(end.state);
            } else {
                step.outcomes.push(outcome);
                append(&mut step.targets, end.state);
            }
        }
        Ok(())
    }

    /// Fills the cascade from `state`, which `cause` has led to, and says whether it is vanishing.
    fn trace(
        &self,
        machine: &Machine,
        state: &[u64],
        cause: usize,
        room: usize,
        CascadeWork { step, cascade }: &mut CascadeWork,
    ) -> Result<bool, Complaint> {
        self.fire(machine, state, step)?;
        if step.outcomes.is_empty() {
            return Ok(false);
        }
        cascade.begin(state, self.counted.len());
        let mut node = 0;
        while node < cascade.nodes() {
            if node > 0 && !cascade.is_beyond_cut(node) {
                self.fire(machine, cascade.state(node), step)?;
            }
            if !step.outcomes.is_empty() {
                self.leave(machine, node, step, cascade)?;
                step.outcomes.clear();
            }
            if cascade.nodes() > MOST_VANISHING {
                return Err(Complaint::Cascade { command: cascade.commands_from(0)[0], most: MOST_VANISHING });
            }
            if cascade.moves() > room {
                return Err(Complaint::Outcomes { command: cause, most: MOST_OUTCOMES });
            }
            node += 1;
        }
        Ok(true)
    }

    /// Lists the outcomes of the commands of the highest priority that can fire in `state`. Lower ones are not looked at.
    fn fire(&self, machine: &Machine, state: &[u64], step: &mut Step) -> Result<(), Complaint> {
        step.outcomes.clear();
        step.most_outcomes = MOST_OUTCOMES;
        let mut last_priority = None;
        for place in self.guards.candidates(state) {
            let Immediate { command, priority } = self.commands[place];
            match last_priority.replace(priority) {
                None => machine.load(state, step),
                Some(last) if priority < last && !step.outcomes.is_empty() => break,
                Some(_) => {}
            }
            if self.guards.meets_rest(place, &step.values).ok_or(Complaint::Guard(command))? {
                machine.add_branches(command, state, step)?;
            }
        }
        Ok(())
    }

    /// Leaves `node` by the outcomes of `step`, in proportion to their weights.
    fn leave(&self, machine: &Machine, node: usize, step: &Step, cascade: &mut Cascade) -> Result<(), Complaint> {
        // Weights are scaled by the greatest, so that their sum cannot overflow.
        let greatest = step.outcomes.iter().map(|outcome| outcome.weight).fold(0.0, f64::max);
        let total: f64 = step.outcomes.iter().map(|outcome| outcome.weight / greatest).sum();
        let first = cascade.moves();
        for (outcome, target) in step.outcomes.iter().zip(step.targets.chunks(machine.layout.words)) {
            if let Some(Obstacle::Fault { command, branch, update }) = outcome.obstacle {
                return Err(Complaint::Update { command, branch, update });
            }
            let (next, counted) =
                (cascade.node_of(target, outcome.obstacle), self.counted.get_index_of(&machine.action_of(outcome)));
            cascade.add_move((node, next), outcome.weight / greatest / total, outcome.command as usize, counted);
        }
        cascade.leave(node, first).map_err(|Trapped| Complaint::Trap(cascade.commands_from(node)))
    }
}
