//! Complements: 1 − m as the mean of a reward of its own, which keeps its digits where m is close to 1.
//!
//! While a chain is solved, a complement is one more measure, so every method resolves it as it does any other.
//! Afterwards it becomes the [`Offset`] of the measure that it belongs to.

use std::collections::HashMap;

use crate::{Measure, MeasureValue, Names, Offset, Rewards};

/// The minus sign is not the keyboard's, so that no model's own measure starts like this.
const PREFIX: &str = "1 − ";

/// What a state's reward is taken to have lost to rounding, relative to itself, unless it is whole.
const REWARD_ROUNDING: f64 = 2.0 * f64::EPSILON;

/// The name of the measure that is the complement of `measure`.
pub fn complement_name(measure: &str) -> String {
    format!("{PREFIX}{measure}")
}

/// Some rewards, whose measures are followed by the complements of some of them.
pub struct Complemented<'a> {
    rewards: &'a dyn Rewards,
    /// Each adds two rewards: its complement, and the rounding that this has inherited.
    originals: Vec<Measure>,
}

impl<'a> Complemented<'a> {
    /// `rewards`, with the complement of each of its measures that is among `names`.
    pub fn new(rewards: &'a dyn Rewards, names: &Names) -> Self {
        let mut originals = if names.is_empty() { Vec::new() } else { rewards.measures() };
        originals.retain(|measure| names.contains(&measure.name));
        Self { rewards, originals }
    }
}

impl Rewards for Complemented<'_> {
    fn reward_count(&self) -> usize {
        self.rewards.reward_count() + 2 * self.originals.len()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        let (own, added) = earned.split_at_mut(earned.len() - 2 * self.originals.len());
        self.rewards.reward_values(state, own);
        for (measure, added) in self.originals.iter().zip(added.as_chunks_mut().0) {
            let (part, whole) = (own[measure.reward], measure.per.map_or(1.0, |per| own[per]));
            let is_exact = part == whole || part.fract() == 0.0;
            *added = [whole - part, if is_exact { 0.0 } else { REWARD_ROUNDING * part.abs() }];
        }
    }

    fn measures(&self) -> Vec<Measure> {
        let mut measures = self.rewards.measures();
        for (original, reward) in self.originals.iter().zip((self.rewards.reward_count()..).step_by(2)) {
            let name = complement_name(&original.name);
            measures.push(Measure { name, reward, per: original.per, rounding: Some(reward + 1) });
        }
        measures
    }
}

/// Takes the complements out of `measures`, and keeps each as its measure's offset from 1 if that is the more accurate.
pub fn absorb_complements(measures: &mut Vec<MeasureValue>) {
    let mut offsets = HashMap::new();
    measures.retain(|&MeasureValue { ref name, value, error, magnitude, least, .. }| {
        let Some(original) = name.strip_prefix(PREFIX) else { return true };
        offsets.insert(original.to_owned(), Offset { anchor: 1.0, value: -value, error, magnitude, most: -least });
        false
    });
    for measure in measures.iter_mut().filter(|measure| measure.is_nearer_one_than_zero()) {
        measure.offset = offsets.remove(&measure.name).filter(|offset| offset.error <= measure.error);
    }
}
