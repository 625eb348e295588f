//! Runs a program's commands in one state, and checks everything that they compute there.
//!
//! The outcomes that it lists are states in which time passes: `settling` follows what is immediate after each firing.

mod clocks;
mod immediates;
mod settling;
mod vanishing;

use std::cell::Cell;
use std::sync::Arc;

use mchain_core::sum::sum;
use mchain_core::{Result, SILENT_SLACK, TYPING_SLACK};

use super::complaints::Complaint;
use super::expression::Expression;
use super::guards::{CommandSet, Guards};
use super::layout::{Increment, Layout, append};
use super::program::{Branch, Command, Program, Target, Timing};
pub(super) use settling::Starts;
use settling::{Settling, Workspace};

/// The most outcomes of one state, however much memory there is. Synchronised commands multiply theirs.
const MOST_OUTCOMES: usize = 1 << 24;

/// Probabilities that sum to within this of 1 were meant to sum to 1, and leave no chance of staying.
const ROUNDED_STEP: f64 = 8.0 * f64::EPSILON;

/// A program with a range for every variable, ready to fire.
pub(super) struct Machine {
    pub program: Arc<Program>,
    pub layout: Layout,
    guards: Guards,
    directions: Vec<(usize, i64)>,
    /// For each branch of each command, the updates as increments, if they all are.
    increments: Vec<Vec<Option<Vec<Increment>>>>,
    settling: Option<Settling>,
    /// The command that has the chance of staying, in a discrete `rules` model.
    stay: Option<usize>,
    /// The timed commands that fire under an action, and those of them that the rewards depend on, if any.
    pub leaders: CommandSet,
    pub rewarded: Option<CommandSet>,
}

/// One way to leave a state, or a part of one.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    pub weight: f64,
    /// The command that it began with.
    pub command: u32,
    pub obstacle: Option<Obstacle>,
    /// Where the counts of the immediate firings on its way begin, in [`Step::immediate_counts`].
    counts: u32,
}

/// An update that was not made.
#[derive(Clone, Copy)]
pub(super) enum Obstacle {
    /// It would pass the cut in this one of the program's open directions.
    Cut(u32),
    /// It is an error, unless a partner's weight of 0 means that it never happens.
    Fault { command: u32, branch: u32, update: u32 },
}

/// The work on one state. It is kept for the next, so that firing allocates nothing.
#[derive(Default)]
pub(super) struct Step {
    /// The variables, and then the formulas.
    pub values: Vec<f64>,
    enabled: CommandSet,
    pub outcomes: Vec<Outcome>,
    /// The most that `outcomes` may hold at any time.
    most_outcomes: usize,
    /// The packed state that each outcome leads to.
    pub targets: Vec<u64>,
    /// A command whose probabilities were rescaled by more than rounding explains, and their sum.
    pub rescaled: Option<(usize, f64)>,
    /// The immediate commands that can fire on the way to the outcomes, with repeats.
    pub immediates_fired: Vec<usize>,
    /// Rows of the mean number of firings of each named immediate action. The first is all 0.
    immediate_counts: Vec<f64>,
    workspace: Option<Box<Workspace>>,
    action_rates: Vec<f64>,
    earned: Vec<f64>,
    /// For each command, the index of the last state that it led to.
    pub last_targets: Vec<usize>,
}

impl Step {
    /// Lends this thread's own.
    pub(super) fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static SPARE: Cell<Option<Box<Step>>> = const { Cell::new(None) });
        let mut step = SPARE.take().unwrap_or_default();
        let result = work(&mut step);
        SPARE.set(Some(step));
        result
    }

    #[inline]
    fn clear_outcomes(&mut self) {
        self.outcomes.clear();
        self.targets.clear();
        self.immediates_fired.clear();
        self.immediate_counts.clear();
    }

    #[inline(always)]
    fn require_room(&self, outcomes: usize, command: usize) -> Result<(), Complaint> {
        if outcomes > self.most_outcomes - self.outcomes.len() {
            return Err(Complaint::Outcomes { command, most: self.most_outcomes });
        }
        Ok(())
    }
}

impl Machine {
    /// `tops` has the highest level in each of the program's open directions.
    pub(super) fn new(program: Arc<Program>, tops: &[i64]) -> Self {
        let immediates = || program.commands.iter().filter(|command| command.timing.is_immediate());
        let (has_immediates, mut unused_tops) = (immediates().next().is_some(), tops.iter().copied());
        let ranges = program.variables.iter().map(|variable| {
            let max = variable.max.or_else(|| unused_tops.next()).unwrap_or_default();
            let min = variable.min.or_else(|| unused_tops.next().map(|top| -top)).unwrap_or_default();
            // A firing may pass the cut and come back at once. Turning it back could leave the top with no way down.
            let headroom = if has_immediates && variable.max.is_none() { max.saturating_sub(min) } else { 0 };
            (min, max.saturating_add(headroom).max(min))
        });
        let layout = Layout::new(&ranges.collect::<Vec<_>>());
        // In discrete time every choice bears on the others' probabilities.
        let counts_firings = program.reward_items.iter().any(|item| item.action.is_some());
        let counts_immediates =
            immediates().any(|command| command.action.is_some_and(|at| program.actions[at].is_some()));
        let needs_all =
            (counts_firings && (program.is_discrete || counts_immediates)) || program.formulas.deadlock_slot.is_some();
        let mut is_rewarded = vec![needs_all; program.actions.len()];
        program.reward_items.iter().filter_map(|item| item.action).for_each(|action| is_rewarded[action] = true);
        let is_timed = |command: &Command| !command.timing.is_immediate();
        let actions = || program.commands.iter().map(|command| command.action.filter(|_| is_timed(command)));
        let never = Expression::FALSE;
        let guards = program.commands.iter().map(|command| if is_timed(command) { &command.guard } else { &never });
        let increments = |branch: &Branch| branch.updates.iter().map(|update| Increment::of(update, &layout)).collect();
        Self {
            increments: program
                .commands
                .iter()
                .map(|command| command.branches.iter().map(increments).collect())
                .collect(),
            directions: program.open_directions().collect(),
            guards: Guards::new(guards, &layout),
            settling: Settling::new(&program, &layout, tops),
            stay: program.commands.iter().position(|command| command.timing == Timing::Stay),
            leaders: CommandSet::of(actions().map(|action| action.is_some())),
            rewarded: (counts_firings || needs_all)
                .then(|| CommandSet::of(actions().map(|action| action.is_some_and(|action| is_rewarded[action])))),
            layout,
            program,
        }
    }

    /// Unpacks `state` into `step`, which has no outcomes yet.
    #[inline]
    pub(super) fn load(&self, state: &[u64], step: &mut Step) {
        self.program.formulas.load(self.layout.unpack(state), &mut step.values);
        step.clear_outcomes();
    }

    /// Loads `state`, and lists the outcomes of the `leaders` there, self-loops included.
    pub(super) fn fire(&self, state: &[u64], leaders: &CommandSet, step: &mut Step) -> Result<()> {
        self.fire_within(state, leaders, MOST_OUTCOMES, step).map(drop)
    }

    /// [`Machine::fire`] with room for only so many outcomes. Says whether they fitted.
    pub(super) fn fire_within(
        &self,
        state: &[u64],
        leaders: &CommandSet,
        room: usize,
        step: &mut Step,
    ) -> Result<bool> {
        self.load(state, step);
        step.most_outcomes = room.min(MOST_OUTCOMES);
        let mut enabled = std::mem::take(&mut step.enabled);
        let fired = self.fire_loaded(state, leaders, &mut enabled, step);
        step.enabled = enabled;
        match fired {
            Ok(()) => Ok(true),
            Err(Complaint::Outcomes { .. }) if room < MOST_OUTCOMES => Ok(false),
            Err(complaint) => Err(self.error_for(complaint, &step.values)),
        }
    }

    #[inline]
    fn fire_loaded(
        &self,
        state: &[u64],
        leaders: &CommandSet,
        enabled: &mut CommandSet,
        step: &mut Step,
    ) -> Result<(), Complaint> {
        self.guards.select(state, &step.values, enabled).map_err(Complaint::Guard)?;
        let mut choices = 0.0;
        for command in enabled.among(leaders) {
            if self.program.commands[command].partners.is_empty() {
                choices += 1.0;
                self.add_branches(command, state, step)?;
                continue;
            }
            let own = self.choices(command, enabled);
            if own > 0.0 {
                choices += own;
                self.add_outcomes(command, state, enabled, step)?;
            }
        }
        for outcome in &mut step.outcomes {
            if self.program.chooses_uniformly() {
                outcome.weight /= choices;
            }
            if let Some(Obstacle::Fault { command, branch, update }) = outcome.obstacle {
                return Err(Complaint::Update { command, branch, update });
            }
            if outcome.weight == 0.0 || outcome.weight == f64::INFINITY {
                return Err(Complaint::Product(outcome.command as usize));
            }
        }
        match self.stay {
            Some(stay) => self.complete_step(stay, state, step),
            None => self.settle(step),
        }
    }

    /// Settles the outcomes of a step in discrete time, and gives the command `stay` the probability that they leave.
    fn complete_step(&self, stay: usize, state: &[u64], step: &mut Step) -> Result<(), Complaint> {
        let total = sum(step.outcomes.iter().map(|outcome| outcome.weight));
        if total > 1.0 + SILENT_SLACK {
            return Err(Complaint::Excess(step.outcomes[0].command as usize, total));
        }
        if total < 1.0 - ROUNDED_STEP {
            step.require_room(1, stay)?;
            step.outcomes.push(Outcome { weight: 1.0 - total, command: stay as u32, obstacle: None, counts: 0 });
            append(&mut step.targets, state);
        } else if total > 1.0 + ROUNDED_STEP {
            step.outcomes.iter_mut().for_each(|outcome| outcome.weight /= total);
        }
        self.settle(step)?;
        // A step that a cut turns back is spent where it began.
        let blocked = step.outcomes.iter().zip(step.targets.chunks_mut(state.len()));
        blocked.filter(|(outcome, _)| outcome.obstacle.is_some()).for_each(|(_, target)| target.copy_from_slice(state));
        Ok(())
    }

    /// The number of ways to find partners for an enabled command.
    #[inline]
    fn choices(&self, command: usize, enabled: &CommandSet) -> f64 {
        let mut choices = 1.0;
        for &group in &self.program.commands[command].partners {
            let partners = self.program.groups[group].iter().filter(|&&partner| enabled.contains(partner));
            match partners.map(|&partner| self.choices(partner, enabled)).sum() {
                0.0 => return 0.0,
                ways => choices *= ways,
            }
        }
        choices
    }

    /// Adds the outcomes of an enabled command by itself.
    #[inline(always)]
    fn add_branches(&self, command: usize, state: &[u64], step: &mut Step) -> Result<(), Complaint> {
        let (branches, first) = (&self.program.commands[command].branches, step.outcomes.len());
        step.require_room(branches.len(), command)?;
        for (place, (branch, increments)) in branches.iter().zip(&self.increments[command]).enumerate() {
            let weight = branch.weight.evaluate(&step.values);
            if weight == 0.0 {
                continue;
            }
            if !(weight > 0.0 && weight < f64::INFINITY) {
                return Err(Complaint::Weight { command, branch: place });
            }
            let start = step.targets.len();
            append(&mut step.targets, state);
            let next = &mut step.targets[start..];
            let outcome =
                step.outcomes.push_mut(Outcome { weight, command: command as u32, obstacle: None, counts: 0 });
            if !increments.as_ref().is_some_and(|all| all.iter().all(|increment| increment.apply(state, next))) {
                outcome.obstacle = self.update((command, place), state, &step.values, next);
            }
        }
        if self.program.chooses_uniformly() { rescale(command, first, step) } else { Ok(()) }
    }

    /// Adds the outcomes of an enabled command, together with each choice of partners.
    fn add_outcomes(
        &self,
        index: usize,
        state: &[u64],
        enabled: &CommandSet,
        step: &mut Step,
    ) -> Result<(), Complaint> {
        let first = step.outcomes.len();
        self.add_branches(index, state, step)?;
        for &group in &self.program.commands[index].partners {
            let middle = step.outcomes.len();
            for &partner in &self.program.groups[group] {
                if enabled.contains(partner) && self.choices(partner, enabled) > 0.0 {
                    self.add_outcomes(partner, state, enabled, step)?;
                }
            }
            let joint = (middle - first).saturating_mul(step.outcomes.len() - middle);
            step.require_room(joint, index)?;
            combine(first, middle, state, step);
        }
        Ok(())
    }

    /// Makes `next` what a branch's updates make of `state`. `place` is the command and the branch.
    fn update(&self, place: (usize, usize), state: &[u64], values: &[f64], next: &mut [u64]) -> Option<Obstacle> {
        next.copy_from_slice(state);
        self.write_updates(place, values, next)
    }

    /// Likewise in place: `next` is the state whose variables and formulas are `values`.
    #[inline]
    pub(super) fn write_updates(&self, place: (usize, usize), values: &[f64], next: &mut [u64]) -> Option<Obstacle> {
        let (branch, mut obstacle) = (&self.program.commands[place.0].branches[place.1], None);
        for (index, update) in branch.updates.iter().enumerate() {
            let fault = || Obstacle::Fault { command: place.0 as u32, branch: place.1 as u32, update: index as u32 };
            let variable = match &update.target {
                &Target::Fixed(variable) => variable,
                Target::Found(_) => match branch.target(index, values).filter(|_| !branch.repeats(index, values)) {
                    Some(variable) => variable,
                    None => return Some(fault()),
                },
            };
            let (slot, value) = (&self.layout.slots[variable], update.value.evaluate(values));
            if !slot.write(next, value) {
                let (declared, is_above) = (&self.program.variables[variable], value > slot.max as f64);
                if value.fract() != 0.0 || if is_above { declared.max } else { declared.min }.is_some() {
                    return Some(fault());
                }
                let direction = (variable, if is_above { 1 } else { -1 });
                obstacle =
                    Some(Obstacle::Cut(self.directions.iter().take_while(|&&open| open != direction).count() as u32));
            }
        }
        obstacle
    }

    /// Adds to `earned` what each reward gives per unit time in the state of `step`, which has the rewarded outcomes.
    pub(super) fn earn(&self, step: &mut Step, earned: &mut [f64]) -> Result<()> {
        let program = &*self.program;
        if let Some(slot) = program.formulas.deadlock_slot {
            step.values[slot] = f64::from(step.outcomes.is_empty());
        }
        step.action_rates.clear();
        for (index, item) in program.reward_items.iter().enumerate() {
            if item.action.is_some() && step.action_rates.is_empty() {
                self.find_action_rates(step);
            }
            let rate = item.action.map_or(1.0, |action| step.action_rates[action]);
            if rate > 0.0 {
                let total = &mut earned[item.reward];
                *total += rate * item.amount.evaluate(&step.values);
                if !total.is_finite() {
                    return Err(self.error_for(Complaint::RewardItem(index, *total), &step.values));
                }
            }
        }
        Ok(())
    }

    /// Finds how often each action fires per unit time, at once or on the way to an outcome.
    #[inline]
    fn find_action_rates(&self, step: &mut Step) {
        let mut rates = std::mem::take(&mut step.action_rates);
        rates.resize(self.program.actions.len(), 0.0);
        for outcome in step.outcomes.iter().filter(|outcome| outcome.obstacle.is_none()) {
            rates[self.action_of(outcome)] += outcome.weight;
            if outcome.counts > 0 {
                self.immediate_firings(step, outcome)
                    .for_each(|(action, count)| rates[action] += outcome.weight * count);
            }
        }
        step.action_rates = rates;
    }

    /// Refuses a reward that is not finite in the state of `step`.
    pub(super) fn check_earnings(&self, step: &mut Step) -> Result<()> {
        let mut earned = std::mem::take(&mut step.earned);
        earned.clear();
        earned.resize(self.program.rewards.len(), 0.0);
        let checked = self.earn(step, &mut earned);
        step.earned = earned;
        checked
    }

    #[inline]
    pub(super) fn action_of(&self, outcome: &Outcome) -> usize {
        self.program.commands[outcome.command as usize].action.unwrap_or_default()
    }

    #[cold]
    fn error_for(&self, complaint: Complaint, values: &[f64]) -> mchain_core::Error {
        complaint.into_error(&self.program, values)
    }
}

/// Makes the probabilities of a command's outcomes, which are those from `first` on, sum to 1.
fn rescale(command: usize, first: usize, step: &mut Step) -> Result<(), Complaint> {
    let outcomes = &mut step.outcomes[first..];
    let sum = outcomes.iter().fold(0.0, |sum, outcome| sum + outcome.weight);
    if (sum - 1.0).abs() > TYPING_SLACK {
        return Err(Complaint::Sum(command, sum));
    }
    if (sum - 1.0).abs() > SILENT_SLACK {
        step.rescaled.get_or_insert((command, sum));
    }
    outcomes.iter_mut().for_each(|outcome| outcome.weight /= sum);
    Ok(())
}

/// Replaces the outcomes from `first` on by each pair of one before `middle` and one after, made together.
#[inline]
fn combine(first: usize, middle: usize, state: &[u64], Step { outcomes, targets, .. }: &mut Step) {
    let (end, words) = (outcomes.len(), state.len());
    // With one partner, each pair can take its first's place.
    let is_in_place = end == middle + 1;
    for own in first..middle {
        for other in middle..end {
            let (left, right) = (outcomes[own], outcomes[other]);
            let joint =
                Outcome { weight: left.weight * right.weight, obstacle: left.obstacle.or(right.obstacle), ..left };
            if is_in_place {
                outcomes[own] = joint
            } else {
                outcomes.push(joint)
            }
            for (word, unchanged) in state.iter().enumerate() {
                // Partners set different variables, so at most one of them has changed any bit.
                let bits = targets[own * words + word] ^ targets[other * words + word] ^ unchanged;
                if is_in_place { targets[own * words + word] = bits } else { targets.push(bits) }
            }
        }
    }
    if is_in_place {
        outcomes.truncate(middle);
        targets.truncate(middle * words);
    } else {
        outcomes.drain(first..end);
        targets.drain(first * words..end * words);
    }
}
