//! The values and the commands' weights in the current state of a path, kept up to date as variables change.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use mchain_core::TYPING_SLACK;

use super::dependencies::{Dependencies, Factors, Source};
use super::sum_tree::SumTree;

pub(super) struct Weights<'a> {
    dependencies: &'a Dependencies,
    /// Whether the enabled commands are equally likely, and their branches are probabilities.
    chooses_uniformly: bool,
    /// If there are any, they stand in for the weights of the branches that are not 0.
    tilts: Vec<f64>,
    /// The value in each slot.
    pub values: Vec<f64>,
    /// The weight of each leader. It is NaN where the model is at fault.
    pub tree: SumTree,
    /// The computed slots that are out of date, the first on top. One may be there twice.
    stale_slots: BinaryHeap<Reverse<u32>>,
    stale_leaders: Marks,
    /// The rewards whose earnings may have changed. Their keeper clears this.
    pub stale_earnings: Marks,
}

/// A set of small numbers, which is listed and cleared in the time of its members.
pub(super) struct Marks {
    members: Vec<u32>,
    is_member: Vec<bool>,
}

impl Marks {
    fn among(count: usize) -> Self {
        Self { members: Vec::new(), is_member: vec![false; count] }
    }

    #[inline]
    fn insert(&mut self, member: u32) {
        if !std::mem::replace(&mut self.is_member[member as usize], true) {
            self.members.push(member);
        }
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<usize> {
        let member = self.members.pop()? as usize;
        self.is_member[member] = false;
        Some(member)
    }
}

impl<'a> Weights<'a> {
    /// The weights where the variables have these values.
    pub(super) fn new(dependencies: &'a Dependencies, chooses_uniformly: bool, mut variables: Vec<f64>) -> Self {
        variables.resize(dependencies.slots, 0.0);
        let mut weights = Self {
            dependencies,
            chooses_uniformly,
            tilts: Vec::new(),
            values: variables,
            tree: SumTree::new(dependencies.leaders.len()),
            stale_slots: BinaryHeap::new(),
            stale_leaders: Marks::among(dependencies.leaders.len()),
            stale_earnings: Marks::among(dependencies.earnings.len()),
        };
        weights.tilt(Vec::new());
        weights
    }

    /// Puts `tilts` in place of the model's weights, or with none restores those.
    pub(super) fn tilt(&mut self, tilts: Vec<f64>) {
        let Dependencies { computed, leaders, earnings, .. } = self.dependencies;
        self.tilts = tilts;
        self.stale_slots.extend((0..computed.len() as u32).map(Reverse));
        (0..leaders.len() as u32).for_each(|leader| self.stale_leaders.insert(leader));
        (0..earnings.len() as u32).for_each(|reward| self.stale_earnings.insert(reward));
        self.refresh();
    }

    pub(super) fn is_tilted(&self) -> bool {
        !self.tilts.is_empty()
    }

    /// Changes the value of a slot. What reads it is out of date until the next [`Weights::refresh`].
    #[inline]
    pub(super) fn set(&mut self, slot: usize, value: f64) {
        if std::mem::replace(&mut self.values[slot], value).to_bits() == value.to_bits() {
            return;
        }
        let readers = &self.dependencies.readers[slot];
        readers.computed.iter().for_each(|&reader| self.stale_slots.push(Reverse(reader)));
        readers.leaders.iter().for_each(|&reader| self.stale_leaders.insert(reader));
        readers.earnings.iter().for_each(|&reader| self.stale_earnings.insert(reader));
    }

    #[inline]
    pub(super) fn refresh(&mut self) {
        let (dependencies, mut last) = (self.dependencies, None);
        while let Some(Reverse(place)) = self.stale_slots.pop() {
            if last.replace(place) != Some(place) {
                let (slot, source) = &dependencies.computed[place as usize];
                let value = match source {
                    Source::Formula(formula) => formula.evaluate(&self.values),
                    Source::Partner(command) => self.of_command(&dependencies.factors[*command]),
                };
                self.set(*slot, value);
            }
        }
        while let Some(leader) = self.stale_leaders.pop() {
            let weight = self.of_command(&dependencies.factors[dependencies.leaders[leader]]);
            self.tree.set(leader, weight);
        }
    }

    /// The weight of one branch of an enabled command.
    #[inline]
    pub(super) fn of_branch(&self, factors: &Factors, branch: usize) -> f64 {
        let weight = factors.branches[branch].evaluate(&self.values);
        match self.tilts.get(factors.first_branch + branch) {
            Some(&tilt) if weight > 0.0 => tilt,
            _ if weight >= 0.0 => weight,
            _ => f64::NAN,
        }
    }

    /// The total weight of the outcomes that the machine would give a command.
    #[inline]
    fn of_command(&self, factors: &Factors) -> f64 {
        let holds = factors.guard.evaluate(&self.values);
        if holds == 0.0 || holds.is_nan() {
            return holds;
        }
        let mut partners = 1.0;
        for &group in &factors.groups {
            if self.values[group] == 0.0 {
                return 0.0;
            }
            partners *= self.values[group];
        }
        let own: f64 = (0..factors.branches.len()).map(|branch| self.of_branch(factors, branch)).sum();
        if self.chooses_uniformly && !self.is_tilted() {
            return if (own - 1.0).abs() <= TYPING_SLACK { partners } else { f64::NAN };
        }
        own * partners
    }
}
