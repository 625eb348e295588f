//! The transitions and rewards of a whole box of states at once: what `fire` does for one.

use std::collections::BTreeSet;

use super::boxes::StateBox;
use super::expression::Binary;
use super::program::{Program, Target, Update, Variable};
use super::region::{Affine, Region};

/// Synchronised commands multiply their outcomes. More than these are lumped into one whose target is unknown.
const MOST_JUMPS: usize = 1 << 12;

/// A transition that some states of a box may have.
#[derive(Clone)]
pub(crate) struct Jump {
    /// An index into the program's `actions`.
    pub action: usize,
    /// It includes 0 where the guard may fail.
    pub rate: Affine,
    /// The variables that it sets, and their new values. There are none if one is unknown, or may be out of range.
    pub updates: Option<Vec<(usize, Affine)>>,
}

impl Region {
    /// Every timed transition that a state of the box may have, without what follows it at once.
    ///
    /// In PRISM's discrete time, those of a state share a factor.
    pub(crate) fn jumps(&self, program: &Program) -> Vec<Jump> {
        let commands = program.commands.iter().enumerate().filter(|(_, command)| !command.timing.is_immediate());
        commands.filter_map(|(index, command)| Some(self.jumps_of(program, index, command.action?))).flatten().collect()
    }

    /// Whether `jump` is known to be no fault of the model anywhere in the box.
    pub(crate) fn is_sound(&self, jump: &Jump) -> bool {
        let (low, high) = self.bounds(&jump.rate);
        low >= 0.0 && high.is_finite() && jump.updates.is_some()
    }

    /// The jumps of a command with each choice of its partners.
    pub(crate) fn jumps_of(&self, program: &Program, command: usize, action: usize) -> Vec<Jump> {
        let command = &program.commands[command];
        let guard = self.enclose(&command.guard);
        let mut jumps = Vec::new();
        for branch in &command.branches {
            let rate = self.choose(&guard, || self.enclose(&branch.weight), Affine::exactly(0.0));
            if rate.point() != Some(0.0) {
                let updates = branch.updates.iter().map(|update| self.update(program, update)).collect();
                jumps.push(Jump { action, rate, updates });
            }
        }
        if program.chooses_uniformly()
            && let Some(total) = total_rate(&jumps).point()
        {
            jumps.iter_mut().for_each(|jump| jump.rate = jump.rate.scaled(total.recip()));
        }
        for &group in &command.partners {
            if jumps.is_empty() {
                break;
            }
            let mut others: Vec<_> =
                program.groups[group].iter().flat_map(|&partner| self.jumps_of(program, partner, action)).collect();
            if jumps.len() * others.len() > MOST_JUMPS {
                others = vec![Jump { action, rate: total_rate(&others), updates: None }];
            }
            let together = |own: &Jump, other: &Jump| Jump {
                action,
                rate: self.apply(&own.rate, Binary::Multiply, &other.rate),
                updates: own.updates.as_deref().zip(other.updates.as_deref()).map(|(own, other)| [own, other].concat()),
            };
            jumps = jumps.iter().flat_map(|own| others.iter().map(|other| together(own, other))).collect();
        }
        jumps
    }

    fn update(&self, program: &Program, update: &Update) -> Option<(usize, Affine)> {
        let index = match &update.target {
            Target::Fixed(variable) => *variable,
            Target::Found(index) => self.enclose(index).point().filter(|index| !index.is_nan())? as usize,
        };
        let (variable, value) = (&program.variables[index], self.enclose(&update.value));
        let (low, high) = self.bounds(&value);
        let is_in_range = variable.min.map_or(low.is_finite(), |min| low >= min as f64)
            && variable.max.map_or(high.is_finite(), |max| high <= max as f64);
        (is_in_range && value.point().is_none_or(|value| value.fract() == 0.0)).then_some((index, value))
    }

    /// What each reward earns per unit time.
    pub(crate) fn rewards(&self, program: &Program) -> Vec<Affine> {
        let counts_firings = program.reward_items.iter().any(|item| item.action.is_some());
        let mut action_rates = vec![Affine::exactly(0.0); program.actions.len()];
        if counts_firings {
            let jumps = self.jumps(program);
            for jump in &jumps {
                action_rates[jump.action] = action_rates[jump.action].plus(&jump.rate);
            }
            for action in self.immediate_actions_near(program) {
                action_rates[action] = action_rates[action].plus(&total_rate(&jumps));
            }
        }
        let mut rewards = vec![Affine::exactly(0.0); program.rewards.len()];
        for item in &program.reward_items {
            let mut amount = self.enclose(&item.amount);
            if let Some(action) = item.action {
                amount = self.apply(&action_rates[action], Binary::Multiply, &amount);
            }
            rewards[item.reward] = rewards[item.reward].plus(&amount);
        }
        rewards
    }

    /// The immediate actions that may follow a firing in the box. Each is taken to follow every one.
    fn immediate_actions_near(&self, program: &Program) -> BTreeSet<usize> {
        let immediates = || program.commands.iter().enumerate().filter(|(_, command)| command.timing.is_immediate());
        if immediates().next().is_none() {
            return BTreeSet::new();
        }
        // A vanishing state can have values that no other has.
        let range = |(index, variable): (usize, &Variable)| match variable.min.zip(variable.max) {
            Some(declared) => declared,
            None => {
                let (low, high) = self.bounds(self.variable(index));
                (low as i64 - 1, high as i64 + 1)
            }
        };
        let near =
            Self::new(program, &StateBox::within(&Vec::from_iter(program.variables.iter().enumerate().map(range))));
        let may_fire = immediates().filter(|&(index, _)| !near.jumps_of(program, index, 0).is_empty());
        may_fire.filter_map(|(_, command)| command.action).collect()
    }
}

fn total_rate(jumps: &[Jump]) -> Affine {
    jumps.iter().fold(Affine::exactly(0.0), |total, jump| total.plus(&jump.rate))
}
