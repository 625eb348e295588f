//! Finds the states that a program reaches, on all threads.
//!
//! The search is breadth first, so that a fault is reported in a state near the start. Tasks fire a batch of states
//! and sort the targets by shard; then each shard takes its own. Nothing depends on the number of threads, unless
//! memory is short: the search lists only as many targets at a time as would fit if all of them were new.
//!
//! Near the start most transitions lead to states that are known already, so a chain that is far too large would take
//! long to fill the memory. A search that may run out therefore *dives*: it expands the newest states first, whose
//! targets are mostly new, and counts the transitions that the others will have.

use std::collections::HashSet;

use mchain_core::{Result, Warning, WarningKind, memory, parallel, text};

use super::fire::{Machine, Outcome, Starts, Step};
use super::guards::CommandSet;
use super::layout::{append, are_equal};
use super::memory_guard::MemoryGuard;
use super::orbits::Orbits;
use super::program::Dialect;
use super::set::{SHARDS, Shard, StateSet, shard_of};

const STATES_PER_TASK: usize = 256;
const TASKS_PER_BATCH: usize = 64;

/// Fewer states than this are not worth waking the threads for.
const SMALLEST_BATCH: usize = 4 * STATES_PER_TASK;

/// A task that has listed this many targets leaves its other states for later, however much memory there is.
const TARGETS_PER_TASK: usize = 1 << 16;

/// The most targets that one thread adds between two looks at the memory.
const TARGETS_PER_LOOK: usize = 1024;

/// The copies of a new target that memory must have room for: two in each of three lists that grow by doubling, and up
/// to five while the set's table doubles. A word more for each covers the table's own words and the generator's.
const COPIES_OF_TARGET: usize = 11;

/// The room for outcomes that a search begins with is at most this many words of targets.
const FIRST_OUTCOME_WORDS: usize = 64;

/// The waiting states that a diving search fires to see how many transitions they have.
const SAMPLED_STATES: usize = 64;

/// A search that has taken more than this hands back what it has freed.
const LARGE_SEARCH_BYTES: usize = 16 << 20;

/// What a search leaves.
pub(super) struct Found {
    pub reached: StateSet,
    /// The most memory that firing any of those states takes, on all threads together.
    pub firing_bytes: usize,
    pub warnings: Vec<Warning>,
}

/// The representatives of the `orbits` that `starts`, which are representatives too, lead to.
pub(super) fn search(machine: &Machine, orbits: &Orbits, starts: &Starts, memory_guard: MemoryGuard) -> Result<Found> {
    let _phase = parallel::phases::enter("exploring");
    let Starts { states: starts, fired, .. } = starts;
    let words = machine.layout.words;
    let mut reached = StateSet::new(words);
    let mut frontier = Vec::new();
    starts.chunks(words).filter(|start| reached.insert(start)).for_each(|start| append(&mut frontier, start));
    let mut search = Search {
        machine,
        orbits,
        memory_guard,
        reached,
        next: Vec::new(),
        tasks: vec![Task::new(machine)],
        transitions: 0,
        awaited_transitions: 0,
        next_look: 0,
        most_outcomes: FIRST_OUTCOME_WORDS.div_ceil(words),
        frontier_words: 0,
    };
    fired.iter().for_each(|&command| search.tasks[0].seen.fired.insert(command));
    let most_states = machine.program.valuations();
    while !frontier.is_empty() {
        search.frontier_words = starts.len() + frontier.capacity();
        let mut rest = frontier.as_slice();
        while !rest.is_empty() {
            let (batch, later) = rest.split_at(rest.len().min(search.batch_words()));
            search.expand(batch)?;
            rest = later;
            if search.memory_guard.may_run_out(search.reached.count(), search.transitions, most_states) {
                search.dive(std::mem::take(&mut rest))?;
            }
        }
        frontier.clear();
        std::mem::swap(&mut frontier, &mut search.next);
    }
    drop(frontier);
    let is_large = search.bytes() > LARGE_SEARCH_BYTES;
    let found = search.finish();
    if is_large {
        memory::release_freed();
    }
    Ok(found)
}

struct Search<'a> {
    machine: &'a Machine,
    orbits: &'a Orbits,
    memory_guard: MemoryGuard,
    reached: StateSet,
    /// The states to expand once the frontier is done.
    next: Vec<u64>,
    tasks: Vec<Task>,
    transitions: usize,
    /// A low estimate of the transitions of the states in `next`, once the search dives.
    awaited_transitions: usize,
    /// The count of transitions at which the memory must be looked at again.
    next_look: usize,
    /// The outcomes of one state that memory has been set aside for. It doubles when a state has more.
    most_outcomes: usize,
    /// The words that the starts and the frontier take.
    frontier_words: usize,
}

impl Search<'_> {
    fn batch_words(&self) -> usize {
        TASKS_PER_BATCH * STATES_PER_TASK * self.machine.layout.words
    }

    /// Ends the search, of whose frontier a `rest` is left, with the newest states first.
    fn dive(&mut self, rest: &[u64]) -> Result<()> {
        self.next.splice(..0, rest.iter().copied());
        while !self.next.is_empty() {
            let batch = self.next.split_off(self.next.len().saturating_sub(self.batch_words()));
            self.awaited_transitions = self.estimate_awaited()?;
            self.expand(&batch)?;
        }
        Ok(())
    }

    fn estimate_awaited(&self) -> Result<usize> {
        let Self { machine, orbits, most_outcomes, .. } = *self;
        let waiting = self.next.chunks(machine.layout.words);
        let count = waiting.len();
        // These states are examined again in their turn, so what is seen in them now is dropped.
        let (mut seen, mut lengths) = (Observations::new(machine), Vec::new());
        for state in waiting.step_by(count.div_ceil(SAMPLED_STATES).max(1)) {
            let mut length = 0;
            Step::with(|step| seen.examine(machine, orbits, state, most_outcomes, step, |_| length += 1))?;
            lengths.push(length);
        }
        // One hub in the sample could raise the mean at will.
        lengths.sort_unstable();
        let median = lengths.get(lengths.len() / 2).copied().unwrap_or(0);
        Ok(count * lengths.iter().map(|&length| length.min(median)).sum::<usize>() / lengths.len().max(1))
    }

    /// Adds the new targets of `batch` to the set and to `next`.
    fn expand(&mut self, batch: &[u64]) -> Result<()> {
        let words = self.machine.layout.words;
        if batch.len() >= SMALLEST_BATCH * words {
            // A task may pass its quota by the outcomes of one state.
            let share = self.spare_targets()? / batch.len().div_ceil(STATES_PER_TASK * words);
            if share >= 2 * self.most_outcomes {
                return self.expand_in_tasks(batch, TARGETS_PER_TASK.min(share - self.most_outcomes));
            }
        }
        Step::with(|step| batch.chunks(words).try_for_each(|state| self.expand_state(state, step)))
    }

    fn expand_state(&mut self, state: &[u64], step: &mut Step) -> Result<()> {
        loop {
            if self.transitions >= self.next_look {
                self.next_look = self.transitions + self.spare_targets()?.min(TARGETS_PER_LOOK);
            }
            let Self { machine, orbits, reached, next, tasks, transitions, most_outcomes, .. } = self;
            let add = |target: &[u64]| {
                *transitions += 1;
                if reached.insert(target) {
                    append(next, target);
                }
            };
            if tasks[0].seen.examine(machine, orbits, state, *most_outcomes, step, add)? {
                return Ok(());
            }
            (self.most_outcomes, self.next_look) = (2 * self.most_outcomes, 0);
        }
    }

    /// Each task lists about a `quota` of targets, and leaves its other states for later.
    fn expand_in_tasks(&mut self, batch: &[u64], quota: usize) -> Result<()> {
        let Self { machine, orbits, most_outcomes, .. } = *self;
        let words = machine.layout.words;
        let parts = batch.chunks(STATES_PER_TASK * words);
        let needed = parts.len();
        self.tasks.resize_with(needed.max(self.tasks.len()), || Task::new(machine));
        let tasks = &mut self.tasks[..needed];
        let run =
            |(task, states)| Step::with(|step| Task::run(task, machine, orbits, states, quota, most_outcomes, step));
        let progress = parallel::map(tasks.iter_mut().zip(parts), run).into_iter().collect::<Result<Vec<_>>>()?;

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
        let new = parallel::map(self.reached.shards.iter_mut().enumerate(), add);
        for done in &progress {
            self.transitions += done.transitions;
            self.next.extend_from_slice(done.postponed);
        }
        new.iter().for_each(|states| self.next.extend_from_slice(states));
        if progress.iter().any(|done| done.lacked_room) {
            self.most_outcomes *= 2;
        }
        self.next_look = 0;
        Ok(())
    }

    /// The new targets that there is room for beyond those of one state. It refuses a search that has no room for those.
    fn spare_targets(&mut self) -> Result<usize> {
        let target_bytes = COPIES_OF_TARGET * size_of::<u64>() * (self.machine.layout.words + 1);
        let needs = self.bytes() + self.most_outcomes * target_bytes;
        Ok(self.memory_guard.room(self.reached.count(), self.transitions + self.awaited_transitions, needs)?
            / target_bytes)
    }

    /// The memory that is taken, and that the set's table and the lists of states take when they next double.
    fn bytes(&self) -> usize {
        let listed = self.tasks.iter().flat_map(|task| &task.targets).map(Vec::capacity).sum::<usize>();
        let words = self.frontier_words + self.next.capacity() + listed;
        2 * self.reached.bytes() + size_of::<u64>() * words + self.firing_bytes()
    }

    fn firing_bytes(&self) -> usize {
        // Each thread keeps a step and a row, whose lists grow by doubling.
        let outcome = size_of::<Outcome>() + size_of::<u64>() * self.machine.layout.words + size_of::<(usize, f64)>();
        parallel::threads() * 2 * self.most_outcomes * outcome
    }

    fn finish(self) -> Found {
        Found {
            firing_bytes: self.firing_bytes(),
            warnings: warnings(self.machine, &self.tasks),
            reached: self.reached,
        }
    }
}

struct Task {
    seen: Observations,
    /// The targets for each shard.
    targets: Vec<Vec<u64>>,
}

/// How far a task came with its states.
struct TaskProgress<'a> {
    transitions: usize,
    postponed: &'a [u64],
    /// Whether it stopped at a state with more outcomes than it had room for.
    lacked_room: bool,
}

impl Task {
    fn new(machine: &Machine) -> Self {
        Self { seen: Observations::new(machine), targets: vec![Vec::new(); SHARDS] }
    }

    /// Lists the targets of `states`, until it has a `quota` of them.
    fn run<'a>(
        &mut self,
        machine: &Machine,
        orbits: &Orbits,
        states: &'a [u64],
        quota: usize,
        most_outcomes: usize,
        step: &mut Step,
    ) -> Result<TaskProgress<'a>> {
        self.targets.iter_mut().for_each(Vec::clear);
        let mut done = TaskProgress { transitions: 0, postponed: states, lacked_room: false };
        while done.transitions < quota
            && let Some((state, rest)) = done.postponed.split_at_checked(machine.layout.words)
        {
            let list = |target: &[u64]| {
                done.transitions += 1;
                append(&mut self.targets[shard_of(target)], target);
            };
            if !self.seen.examine(machine, orbits, state, most_outcomes, step, list)? {
                return Ok(TaskProgress { lacked_room: true, ..done });
            }
            done.postponed = rest;
        }
        Ok(done)
    }
}

/// What was seen in some states, beside their targets.
struct Observations {
    fired: CommandSet,
    deadlocks: usize,
    first_deadlock: Option<Vec<u64>>,
    /// As in [`Step::rescaled`].
    rescaled: Option<(usize, f64)>,
}

impl Observations {
    fn new(machine: &Machine) -> Self {
        let fired = CommandSet::of(machine.program.commands.iter().map(|_| false));
        Self { fired, deadlocks: 0, first_deadlock: None, rescaled: None }
    }

    /// Checks `state`, and reports each other state that it leads to. If it has too many outcomes, it only returns false.
    #[inline]
    fn examine(
        &mut self,
        machine: &Machine,
        orbits: &Orbits,
        state: &[u64],
        most_outcomes: usize,
        step: &mut Step,
        mut report: impl FnMut(&[u64]),
    ) -> Result<bool> {
        step.rescaled = None;
        if !orbits.fire(machine, state, most_outcomes, step)? {
            return Ok(false);
        }
        machine.check_earnings(step)?;
        self.rescaled = self.rescaled.or(step.rescaled);
        step.immediates_fired.iter().for_each(|&command| self.fired.insert(command));
        if step.outcomes.is_empty() {
            self.deadlocks += 1;
            self.first_deadlock.get_or_insert_with(|| state.to_vec());
        }
        // Many outcomes lead to one orbit, and make only one transition.
        let mut target_orbits: Vec<&[u64]> = Vec::new();
        for (outcome, target) in step.outcomes.iter().zip(step.targets.chunks(state.len())) {
            self.fired.insert(outcome.command as usize);
            if outcome.obstacle.is_some() || are_equal(target, state) {
                continue;
            }
            if !orbits.lump() {
                report(target);
            } else if !target_orbits.last().is_some_and(|last| are_equal(last, target)) {
                target_orbits.push(target);
            }
        }
        if orbits.lump() {
            target_orbits.sort_unstable();
            target_orbits.dedup();
            target_orbits.into_iter().for_each(report);
        }
        Ok(true)
    }
}

fn warnings(machine: &Machine, tasks: &[Task]) -> Vec<Warning> {
    let (program, all_seen) = (&machine.program, || tasks.iter().map(|task| &task.seen));
    let has_fired = |command| all_seen().any(|seen| seen.fired.contains(command));
    // A command that fires in no representative may fire in their other states, if one of its shape fires.
    let shape_of = |command: usize| program.interchangeable.command_shapes.get(command).copied().flatten();
    let fired_shapes: HashSet<_> =
        (0..program.commands.len()).filter(|&command| has_fired(command)).filter_map(shape_of).collect();
    let has_fired =
        |command| has_fired(command) || shape_of(command).is_some_and(|shape| fired_shapes.contains(&shape));
    let idle = program.written.iter().filter(|(_, commands)| !commands.clone().any(has_fired));
    let mut warnings: Vec<_> = idle
        .map(|(origin, _)| {
            WarningKind::SuspectModel.warning(format!(
                "{} never fires: in every state that is reached, its `when` fails or its rate is 0",
                origin.label
            ))
        })
        .collect();
    if let Some((command, sum)) = all_seen().find_map(|seen| seen.rescaled) {
        let origin = &program.commands[command].origin;
        let line = origin.line.map(|line| format!("line {line}: ")).unwrap_or_default();
        let sum = text::number(sum);
        warnings.push(WarningKind::Rescaled.warning(format!(
            "{line}the probabilities of {} sum to {sum}, not 1; every such sum was rescaled",
            origin.label
        )));
    }
    let deadlock = all_seen().filter_map(|seen| seen.first_deadlock.as_ref()).min();
    if let Some(deadlock) = deadlock.filter(|_| program.dialect == Dialect::Prism) {
        let values: Vec<_> = machine.layout.unpack(deadlock).collect();
        let state = program.describe(&values);
        let text = match all_seen().map(|seen| seen.deadlocks).sum() {
            1_usize => format!("1 state is a deadlock, with no transition, and is taken to be absorbing: {state}"),
            count => format!(
                "{} states are deadlocks, with no transition, and are taken to be absorbing; one is {state}",
                text::count(count)
            ),
        };
        warnings.push(WarningKind::Deadlock.warning(text));
    }
    warnings
}
