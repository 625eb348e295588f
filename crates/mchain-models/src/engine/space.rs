//! The states that a program reaches, and the row of any of them.

mod excursions;
mod growth;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::parallel::{self, STATES_PER_TASK};
use mchain_core::{Chain, Levels, Lumping, Measure, Model, Result, Rewards, Row, Variables, Warning};

use super::expression::Expression;
use super::fire::{Machine, Obstacle, Starts, Step};
use super::layout::are_equal;
use super::memory_guard::MemoryGuard;
use super::orbits::Orbits;
use super::program::{Program, Timing};
use super::search::{Found, search};
use super::set::StateSet;
use super::starts::initial_states;

/// The states after a command's last target that are searched before the whole set is.
const NEAR_STATES: usize = 16;

/// The reachable states in lexicographic order. If the program has interchangeable parts, one stands for each orbit.
///
/// Rows and rewards are computed when asked for. That is quicker than keeping the transitions from the search and
/// sorting them, and takes half the memory.
pub(crate) struct Space {
    machine: Arc<Machine>,
    orbits: Arc<Orbits>,
    reached: StateSet,
    states: Vec<u64>,
    /// In a pruned set, where each state's transitions to states outside lead instead: to the one that it was first
    /// reached from. Dropping them could leave it with no way out.
    returns: Vec<u32>,
    /// The memory of the states, and of firing the commands on all threads.
    bytes: usize,
    /// The initial states, each with a weight that its probability is in proportion to.
    pub initial: Vec<(usize, f64)>,
    pub warnings: Vec<Warning>,
}

/// One way in which a state is left, or stays as it is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Firing {
    /// The action that switches it off. For a move of a clock, that is the one that the clock's ending has.
    pub switch: usize,
    pub rate: f64,
    /// The state that it leads to, or else the open direction whose cut keeps it from firing. Pruning is direction 0.
    pub target: Result<usize, usize>,
}

impl Space {
    /// Explores `program`, unless its chain would not fit. `cuts` has a top for each of its open directions.
    pub(crate) fn explore(program: Arc<Program>, cuts: &[i64], budget: Budget) -> Result<Arc<Self>> {
        Self::find_states(Machine::new(program, cuts), budget, MemoryGuard::new(budget))
    }

    /// Explores a bounded `program` whose rows will be built elsewhere, so that only its states have to fit.
    pub(crate) fn explore_for_rows(program: Arc<Program>, budget: Budget) -> Result<Arc<Self>> {
        Self::find_states(Machine::new(program, &[]), budget, MemoryGuard::of_states_alone(budget))
    }

    fn find_states(machine: Machine, budget: Budget, memory_guard: MemoryGuard) -> Result<Arc<Self>> {
        let orbits = Orbits::new(&machine);
        let starts = starts(&machine, &orbits, budget)?;
        let Found { mut reached, firing_bytes, warnings } = search(&machine, &orbits, &starts, memory_guard)?;
        let bytes = reached.bytes() + firing_bytes;
        let states = reached.number();
        let places = starts.states.chunks(machine.layout.words).filter_map(|start| reached.place(start));
        let initial = places.zip(starts.weights).collect();
        Ok(Arc::new(Self {
            machine: machine.into(),
            orbits: orbits.into(),
            reached,
            states,
            returns: Vec::new(),
            bytes,
            initial,
            warnings,
        }))
    }

    /// The chain, with its start and its warnings.
    pub(crate) fn chain(self: &Arc<Self>, budget: Budget) -> Result<Chain> {
        let mut chain = Chain::from_model_within(self.clone(), budget.less(self.bytes as f64))?
            .with_delays(self.program().delays());
        if self.program().is_discrete {
            chain = chain.with_self_loops(parallel::tabulate(self.states(), |state| self.self_loop(state)));
        }
        // Several initial states may share an orbit.
        let mut start = BTreeMap::new();
        self.initial.iter().for_each(|&(state, weight)| *start.entry(state).or_insert(0.0) += weight);
        chain.with_warnings(self.warnings.iter().cloned()).with_initial(start)
    }

    /// [`Space::chain`], with the note of its `lumping` brought up to date.
    pub(crate) fn noted_chain(self: &Arc<Self>, lumping: &Lumping, budget: Budget) -> Result<Chain> {
        let full_states = if self.orbits.lump() { self.full_states() } else { self.states() as f64 };
        Ok(self.chain(budget)?.with_lumping(Lumping { full_states, ..lumping.clone() }))
    }

    pub(crate) fn program(&self) -> &Arc<Program> {
        &self.machine.program
    }

    /// The number of states in all its orbits together.
    pub(crate) fn full_states(&self) -> f64 {
        let of_task = |states: Range<usize>| states.map(|state| self.orbits.size(self.packed(state))).sum::<f64>();
        parallel::map(parallel::ranges(0..self.states(), STATES_PER_TASK), of_task).into_iter().sum()
    }

    /// The value in `state` of an expression of the program's variables and formulas.
    pub(crate) fn evaluate(&self, expression: &Expression, state: usize) -> f64 {
        if let Some(slot) = self.program().formulas.deadlock_slot {
            return self.with_outcomes(state, |step| {
                step.values[slot] = f64::from(step.outcomes.is_empty());
                expression.evaluate(&step.values)
            });
        }
        Step::with(|step| {
            self.machine.load(self.packed(state), step);
            expression.evaluate(&step.values)
        })
    }

    /// Reports every firing in `state`, self-loops included.
    #[inline]
    pub(crate) fn firings(&self, state: usize, mut report: impl FnMut(Firing)) {
        self.with_outcomes(state, |step| {
            step.last_targets.resize(self.program().commands.len(), 0);
            for (outcome, target) in step.outcomes.iter().zip(step.targets.chunks(self.machine.layout.words)) {
                let last = &mut step.last_targets[outcome.command as usize];
                let target = match outcome.obstacle {
                    Some(Obstacle::Cut(direction)) => Err(direction as usize),
                    _ => self.place_after(*last, target).inspect(|&place| *last = place).ok_or(0),
                };
                let switch = match self.program().commands[outcome.command as usize].timing {
                    Timing::Progress { action } => action,
                    _ => self.machine.action_of(outcome),
                };
                report(Firing { switch, rate: outcome.weight, target });
            }
        });
    }

    /// Reports how often `action` fires as `state` is left, with each state in which time then passes again.
    pub(crate) fn firings_of(&self, action: usize, state: usize, mut report: impl FnMut(usize, f64)) {
        self.with_outcomes(state, |step| {
            for (outcome, target) in step.outcomes.iter().zip(step.targets.chunks(self.machine.layout.words)) {
                let at_once = self.machine.immediate_firings(step, outcome).find(|&(other, _)| other == action);
                let count =
                    f64::from(self.machine.action_of(outcome) == action) + at_once.map_or(0.0, |(_, count)| count);
                if count > 0.0
                    && outcome.obstacle.is_none()
                    && let Some(place) = self.reached.place(target)
                {
                    report(place, outcome.weight * count);
                }
            }
        });
    }

    /// The index, if it has one, of a state that may well follow the state `last` closely.
    ///
    /// Rows are built in order, and a command's targets mostly rise with them. Looking there first spares a cache miss.
    #[inline(always)]
    fn place_after(&self, last: usize, state: &[u64]) -> Option<usize> {
        // Written apart, the usual lengths compile to much less.
        match *state {
            [word] => self.place_near(last + 1, [word]),
            [high, low] => self.place_near(last + 1, [high, low]),
            _ => self.reached.place(state),
        }
    }

    #[inline(always)]
    fn place_near<const WORDS: usize>(&self, first: usize, state: [u64; WORDS]) -> Option<usize> {
        let as_number = |state: &[u64; WORDS]| state.iter().fold(0, |high, &low| high << 64 | u128::from(low));
        let near = self.states.as_chunks().0.get(first..).and_then(<[_]>::first_chunk::<NEAR_STATES>);
        let sought = as_number(&state);
        match near {
            Some(near) if as_number(&near[0]) == sought => Some(first),
            Some(near) if as_number(&near[0]) < sought && sought <= as_number(&near[NEAR_STATES - 1]) => {
                let before = near.iter().filter(|other| as_number(other) < sought).count();
                (as_number(&near[before]) == sought).then_some(first + before)
            }
            _ => self.reached.place(&state),
        }
    }

    /// The probability that a step leaves `state` as it is. A deadlock is absorbing.
    fn self_loop(&self, state: usize) -> f64 {
        let packed = self.packed(state);
        self.with_outcomes(state, |step| {
            let outcomes = step.outcomes.iter().zip(step.targets.chunks(packed.len()));
            let loops = outcomes.filter(|(_, target)| are_equal(target, packed));
            loops.fold(f64::from(step.outcomes.is_empty()), |sum, (outcome, _)| sum + outcome.weight)
        })
    }

    #[inline]
    fn with_outcomes<T>(&self, state: usize, work: impl FnOnce(&mut Step) -> T) -> T {
        Step::with(|step| {
            let fired = self.orbits.fire(&self.machine, self.packed(state), usize::MAX, step);
            debug_assert!(fired.is_ok(), "the search has checked every state");
            work(step)
        })
    }

    #[inline]
    fn packed(&self, state: usize) -> &[u64] {
        let words = self.machine.layout.words;
        &self.states[state * words..][..words]
    }
}

/// The states in which time first passes, each as its orbit's representative.
fn starts(machine: &Machine, orbits: &Orbits, budget: Budget) -> Result<Starts> {
    let mut starts = machine.settle_starts(initial_states(&machine.program, &machine.layout, budget)?)?;
    starts.states.chunks_mut(machine.layout.words).for_each(|start| orbits.sort(start));
    Ok(starts)
}

impl Model for Space {
    fn states(&self) -> usize {
        self.states.len() / self.machine.layout.words
    }

    fn transitions(&self, state: usize, row: &mut Row) {
        self.firings(state, |firing| {
            if let Some(target) = firing.target.ok().or_else(|| self.returns.get(state).map(|&back| back as usize)) {
                row.push(target, firing.rate);
            }
        });
    }

    /// One for each value of the first variable.
    fn levels(&self) -> Result<Levels> {
        let level = |state| self.machine.layout.slots[0].read(self.packed(state));
        let mut sizes = vec![1];
        for state in 1..self.states() {
            match sizes.last_mut() {
                Some(size) if level(state) == level(state - 1) => *size += 1,
                _ => sizes.push(1),
            }
        }
        Levels::from_sizes(sizes)
    }
}

impl Variables for Space {
    fn variable_names(&self) -> Vec<String> {
        self.program().variables.iter().map(|variable| variable.name.clone()).collect()
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        for (value, slot) in values.iter_mut().zip(&self.machine.layout.slots) {
            *value = slot.read(self.packed(state));
        }
    }

    fn peers(&self, variable: usize) -> Vec<usize> {
        let in_group = |group: &Vec<Vec<usize>>| {
            let place = group.iter().find_map(|part| part.iter().position(|&own| own == variable))?;
            Some(group.iter().map(|part| part[place]).collect())
        };
        self.program().interchangeable.groups.iter().find_map(in_group).unwrap_or_else(|| vec![variable])
    }

    fn held_bytes(&self) -> usize {
        self.bytes
    }
}

impl Rewards for Space {
    fn reward_count(&self) -> usize {
        self.program().rewards.len()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        let checked = Step::with(|step| {
            match &self.machine.rewarded {
                Some(leaders) => self.machine.fire(self.packed(state), leaders, step)?,
                None => self.machine.load(self.packed(state), step),
            }
            self.machine.earn(step, earned)
        });
        debug_assert!(checked.is_ok(), "the search has checked every state");
    }

    fn measures(&self) -> Vec<Measure> {
        Measure::means(&self.program().rewards)
    }
}
