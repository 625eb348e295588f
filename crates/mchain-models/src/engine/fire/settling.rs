//! What takes no time after a firing: first the immediate transitions, and then the starting and dropping of clocks.

use mchain_core::{Cause, Error, Result, text};

use super::clocks::{ClockKeeper, SplitOutcomes};
use super::immediates::{CascadeWork, Immediates};
use super::{MOST_OUTCOMES, Machine, Obstacle, Outcome, Step};
use crate::engine::complaints::Complaint;
use crate::engine::layout::Layout;
use crate::engine::program::{Program, Timing};

/// The immediate commands and the clocks of a program.
pub(super) struct Settling {
    immediates: Option<Immediates>,
    /// The unbounded variables, each with the top of its cut. Their slots go higher if there are immediates.
    tops: Vec<(usize, i64)>,
    keepers: Vec<ClockKeeper>,
    /// For each command, the keepers that have to look at its outcomes.
    disturbed: Vec<Vec<usize>>,
}

/// The working space of [`Settling`].
#[derive(Default)]
pub(super) struct Workspace {
    immediates: CascadeWork,
    split: SplitOutcomes,
}

/// The states that a chain starts in.
pub(in crate::engine) struct Starts {
    /// They are packed, one after another.
    pub states: Vec<u64>,
    /// Each is as likely as its weight.
    pub weights: Vec<f64>,
    /// The immediate commands that can fire before them.
    pub fired: Vec<usize>,
}

impl Settling {
    /// Nothing, if every firing of `program` is complete by itself.
    pub(super) fn new(program: &Program, layout: &Layout, tops: &[i64]) -> Option<Self> {
        let immediates = Immediates::new(program, layout);
        if immediates.is_none() && program.clocks.is_empty() {
            return None;
        }
        let keepers: Vec<_> = (0..program.clocks.len()).map(|index| ClockKeeper::new(program, index, layout)).collect();
        let by_immediates = |keeper: &ClockKeeper| {
            let mut immediates = program.commands.iter().filter(|command| command.timing.is_immediate());
            immediates.any(|command| keeper.is_disturbed_by(command, program))
        };
        let by_immediates: Vec<_> = keepers.iter().map(by_immediates).collect();
        let disturbed = program.commands.iter().map(|command| {
            let is_disturbed = |&index: &usize| {
                (by_immediates[index] && command.timing == Timing::Timed)
                    || keepers[index].is_disturbed_by(command, program)
            };
            (0..keepers.len()).filter(is_disturbed).collect()
        });
        let tops = program.open_directions().map(|(variable, _)| variable).zip(tops.iter().copied()).collect();
        Some(Self { immediates, tops, disturbed: disturbed.collect(), keepers })
    }

    /// The actions whose immediate firings are counted.
    pub(super) fn counted_actions(&self) -> impl Iterator<Item = usize> {
        self.immediates.iter().flat_map(|immediates| immediates.counted.iter().copied())
    }

    /// Settles the outcomes of `step`. At the start they are no command's, and anything may have to be done.
    fn settle(
        &self,
        machine: &Machine,
        is_start: bool,
        work: &mut Workspace,
        step: &mut Step,
    ) -> Result<(), Complaint> {
        let (program, layout) = (&*machine.program, &machine.layout);
        if let Some(immediates) = &self.immediates {
            step.immediate_counts.resize(immediates.counted.len(), 0.0);
            for place in 0..step.outcomes.len() {
                let Outcome { command, obstacle, .. } = step.outcomes[place];
                if is_start || (obstacle.is_none() && program.commands[command as usize].timing == Timing::Timed) {
                    immediates.follow(machine, place, &mut work.immediates, step)?;
                }
            }
            for (outcome, target) in step.outcomes.iter_mut().zip(step.targets.chunks(layout.words)) {
                let passed = self.tops.iter().position(|&(variable, top)| layout.slots[variable].read(target) > top);
                outcome.obstacle = outcome.obstacle.or(passed.map(|direction| Obstacle::Cut(direction as u32)));
            }
        }
        let all = Vec::from_iter(if is_start { 0..self.keepers.len() } else { 0..0 });
        for place in 0..step.outcomes.len() {
            let Outcome { command, obstacle, .. } = step.outcomes[place];
            let disturbed = if is_start { &all } else { &self.disturbed[command as usize] };
            if obstacle.is_none() && !disturbed.is_empty() {
                work.split.begin_with(place);
                for &keeper in disturbed {
                    self.keepers[keeper].adjust(program, layout, &mut work.split, step)?;
                }
            }
        }
        drop_underflowed(step, layout.words);
        Ok(())
    }
}

/// Leaves out the outcomes whose weights are too small for a double, as that a thousand clocks all start alike.
fn drop_underflowed(Step { outcomes, targets, .. }: &mut Step, words: usize) {
    for place in (0..outcomes.len()).rev() {
        if outcomes[place].weight < f64::MIN_POSITIVE {
            outcomes.swap_remove(place);
            targets.copy_within(outcomes.len() * words.., place * words);
            targets.truncate(outcomes.len() * words);
        }
    }
}

impl Machine {
    /// Replaces the outcomes of `step` by those in which time passes again, and every delay has its clocks.
    #[inline]
    pub(in crate::engine) fn settle(&self, step: &mut Step) -> Result<(), Complaint> {
        if self.settling.is_some() { self.settle_from(false, step) } else { Ok(()) }
    }

    /// Whether any firing can be followed by something that takes no time.
    #[inline]
    pub(in crate::engine) fn settles(&self) -> bool {
        self.settling.is_some()
    }

    /// Makes the outcomes of `step` those of one firing of `command`, whose own updates have led to `target`.
    pub(in crate::engine) fn settle_firing(
        &self,
        command: usize,
        target: &[u64],
        step: &mut Step,
    ) -> Result<(), Complaint> {
        step.clear_outcomes();
        step.most_outcomes = MOST_OUTCOMES;
        step.outcomes.push(Outcome { weight: 1.0, command: command as u32, obstacle: None, counts: 0 });
        step.targets.extend_from_slice(target);
        self.settle(step)
    }

    fn settle_from(&self, is_start: bool, step: &mut Step) -> Result<(), Complaint> {
        let Some(settling) = &self.settling else { return Ok(()) };
        let mut work = step.workspace.take().unwrap_or_default();
        let settled = settling.settle(self, is_start, &mut work, step);
        step.workspace = Some(work);
        settled
    }

    /// Where the chain is before any time passes, if it is put in one of these packed `states` with equal chances.
    pub(in crate::engine) fn settle_starts(&self, states: Vec<u64>) -> Result<Starts> {
        let count = states.len() / self.layout.words;
        if self.settling.is_none() {
            return Ok(Starts { states, weights: vec![1.0; count], fired: Vec::new() });
        }
        let mut step = Step { most_outcomes: MOST_OUTCOMES, ..Step::default() };
        self.load(&states, &mut step);
        step.outcomes = vec![Outcome { weight: 1.0, command: 0, obstacle: None, counts: 0 }; count];
        step.targets = states;
        self.settle_from(true, &mut step).map_err(|complaint| match complaint {
            Complaint::Outcomes { most, .. } => Cause::SizeLimit
                .error(format!("the start is spread over more than {} states", text::count(most)))
                .with_help("start with fewer clocks running"),
            other => self.error_for(other, &step.values),
        })?;
        if step.outcomes.iter().any(|outcome| outcome.obstacle.is_some()) {
            return Err(Error::input(
                "the immediate transitions at the start take an unbounded variable far above its `initial` value",
            )
            .with_help("start it near the value that they lead to"));
        }
        let weights = step.outcomes.iter().map(|outcome| outcome.weight).collect();
        Ok(Starts { states: step.targets, weights, fired: step.immediates_fired })
    }

    /// The named immediate actions, each with its mean number of firings on the way to an `outcome` of `step`.
    #[inline]
    pub(in crate::engine) fn immediate_firings<'a>(
        &'a self,
        step: &'a Step,
        outcome: &Outcome,
    ) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        let counts = step.immediate_counts[outcome.counts as usize..].iter().copied();
        self.settling.iter().flat_map(Settling::counted_actions).zip(counts)
    }
}
