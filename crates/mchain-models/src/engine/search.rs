//! Finds the states that a program reaches, on all threads.
//!
//! The search is breadth first, so that a fault is reported in a state near the start. Tasks fire a batch of states
//! and sort the targets by shard; then each shard takes its own. Nothing depends on the number of threads.

use mchain_core::{Result, parallel, text};

use super::fire::{Machine, Step};
use super::guards::CommandSet;
use super::layout::{append, are_equal};
use super::memory_guard::MemoryGuard;
use super::program::Dialect;
use super::set::{SHARDS, Shard, StateSet, shard_of};

const STATES_PER_TASK: usize = 256;
const TASKS_PER_BATCH: usize = 64;

/// Fewer states than this are not worth waking the threads for.
const SMALLEST_BATCH: usize = 4 * STATES_PER_TASK;

/// A task that has listed this many targets leaves its other states for later, so that a batch's memory is bounded.
const TARGETS_PER_TASK: usize = 1 << 16;

/// What was seen in some states, beside their targets.
struct Findings {
    fired: CommandSet,
    deadlocks: usize,
    first_deadlock: Option<Vec<u64>>,
}

struct Task {
    step: Step,
    earned: Vec<f64>,
    findings: Findings,
    /// The targets for each shard.
    targets: Vec<Vec<u64>>,
    /// The states that it left for later.
    postponed: Vec<u64>,
}

/// The states that `starts` lead to, and warnings of what was seen in them.
pub(super) fn search(
    machine: &Machine,
    starts: &[u64],
    mut memory_guard: MemoryGuard,
) -> Result<(StateSet, Vec<String>)> {
    let words = machine.layout.words;
    let (mut reached, mut tasks) = (StateSet::new(words), vec![Task::new(machine)]);
    starts.chunks(words).for_each(|start| _ = reached.insert(start));
    let (mut frontier, mut next, mut count, mut transitions) = (starts.to_vec(), Vec::new(), reached.count(), 0);
    while !frontier.is_empty() {
        for batch in frontier.chunks(TASKS_PER_BATCH * STATES_PER_TASK * words) {
            if batch.len() >= SMALLEST_BATCH * words {
                transitions += expand_batch(machine, batch, &mut tasks, &mut reached, &mut next)?;
                count = reached.count();
                memory_guard.check(count, transitions, || reached.bytes())?;
                continue;
            }
            for state in batch.chunks(words) {
                tasks[0].expand(machine, state, |_, target| {
                    transitions += 1;
                    if reached.insert(target) {
                        count += 1;
                        append(&mut next, target);
                    }
                })?;
                memory_guard.check(count, transitions, || reached.bytes())?;
            }
        }
        frontier.clear();
        std::mem::swap(&mut frontier, &mut next);
    }
    Ok((reached, warnings(machine, &tasks)))
}

/// Adds the new targets of `batch` to `reached` and to `next`, and returns the number of transitions.
fn expand_batch(
    machine: &Machine,
    batch: &[u64],
    tasks: &mut Vec<Task>,
    reached: &mut StateSet,
    next: &mut Vec<u64>,
) -> Result<usize> {
    let words = machine.layout.words;
    let parts = batch.chunks(STATES_PER_TASK * words);
    let needed = parts.len();
    tasks.resize_with(needed.max(tasks.len()), || Task::new(machine));
    let tasks = &mut tasks[..needed];
    let outcomes = parallel::map(tasks.iter_mut().zip(parts), |(task, states)| task.run(machine, states));
    let transitions = outcomes.into_iter().sum::<Result<usize>>()?;

    let add = |(index, shard): (usize, &mut Shard)| {
        let mut new = Vec::new();
        for task in tasks.iter() {
            // Written apart, the usual lengths compile to much less.
            match words {
                1 => shard.insert_all(&task.targets[index], 1, &mut new),
                2 => shard.insert_all(&task.targets[index], 2, &mut new),
                _ => shard.insert_all(&task.targets[index], words, &mut new),
            }
        }
        new
    };
    let new = parallel::map(reached.shards.iter_mut().enumerate(), add);
    tasks.iter().map(|task| &task.postponed).chain(&new).for_each(|states| next.extend_from_slice(states));
    Ok(transitions)
}

impl Task {
    fn new(machine: &Machine) -> Self {
        let fired = CommandSet::of(machine.program.commands.iter().map(|_| false));
        Self {
            step: Step::default(),
            earned: vec![0.0; machine.program.rewards.len()],
            findings: Findings { fired, deadlocks: 0, first_deadlock: None },
            targets: vec![Vec::new(); SHARDS],
            postponed: Vec::new(),
        }
    }

    /// Lists the targets of `states`, and counts them.
    fn run(&mut self, machine: &Machine, states: &[u64]) -> Result<usize> {
        self.targets.iter_mut().for_each(Vec::clear);
        self.postponed.clear();
        let mut transitions = 0;
        for state in states.chunks(machine.layout.words) {
            if transitions >= TARGETS_PER_TASK {
                append(&mut self.postponed, state);
                continue;
            }
            self.expand(machine, state, |targets, target| {
                transitions += 1;
                append(&mut targets[shard_of(target)], target);
            })?;
        }
        Ok(transitions)
    }

    /// Checks `state`, and reports each other state that it leads to.
    #[inline]
    fn expand(
        &mut self,
        machine: &Machine,
        state: &[u64],
        mut report: impl FnMut(&mut [Vec<u64>], &[u64]),
    ) -> Result<()> {
        let Self { step, earned, findings, targets, .. } = self;
        machine.fire(state, &machine.leaders, step)?;
        earned.fill(0.0);
        machine.earn(step, earned)?;
        if step.outcomes.is_empty() {
            findings.deadlocks += 1;
            findings.first_deadlock.get_or_insert_with(|| state.to_vec());
        }
        for (outcome, target) in step.outcomes.iter().zip(step.targets.chunks(state.len())) {
            findings.fired.insert(outcome.command as usize);
            if outcome.obstacle.is_none() && !are_equal(target, state) {
                report(targets, target);
            }
        }
        Ok(())
    }
}

fn warnings(machine: &Machine, tasks: &[Task]) -> Vec<String> {
    let (program, findings) = (&machine.program, || tasks.iter().map(|task| &task.findings));
    let has_fired = |command| findings().any(|findings| findings.fired.contains(command));
    let idle = program.written.iter().filter(|(_, commands)| !commands.clone().any(has_fired));
    let mut warnings: Vec<_> = idle
        .map(|(origin, _)| {
            format!("{} never fires: in every state that is reached, its `when` fails or its rate is 0", origin.label)
        })
        .collect();
    if let Some((command, sum)) = tasks.iter().find_map(|task| task.step.rescaled) {
        let origin = &program.commands[command].origin;
        let line = origin.line.map(|line| format!("line {line}: ")).unwrap_or_default();
        let sum = text::number(sum);
        warnings.push(format!(
            "{line}the probabilities of {} sum to {sum}, not 1; every such sum was rescaled",
            origin.label
        ));
    }
    let deadlock = findings().filter_map(|findings| findings.first_deadlock.as_ref()).min();
    if let Some(deadlock) = deadlock.filter(|_| program.dialect == Dialect::Prism) {
        let values: Vec<_> = machine.layout.slots.iter().map(|slot| slot.read(deadlock) as f64).collect();
        let state = program.describe(&values);
        warnings.push(match findings().map(|findings| findings.deadlocks).sum() {
            1_usize => format!("1 state is a deadlock, with no transition, and is taken to be absorbing: {state}"),
            count => format!(
                "{} states are deadlocks, with no transition, and are taken to be absorbing; one is {state}",
                text::count(count)
            ),
        });
    }
    warnings
}
