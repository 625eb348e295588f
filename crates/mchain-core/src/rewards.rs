//! Rewards, and the measures that are their long-run means.

use std::collections::HashSet;
use std::ops::Range;

use crate::parallel::{self, STATES_PER_TASK};
use crate::sum::Sum;
use crate::{Error, MeasureValue, Names, Result};

/// States whose rewards are listed before they are summed, so that each tally stays in registers.
const STATES_PER_BATCH: usize = 32;

/// What underflow may add to the error of a probability that is otherwise accurate relative to its own size.
pub const UNDERFLOW: f64 = 1e-300;

/// A named result: the mean of one reward, or the ratio of two means.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measure {
    /// Its name in reports.
    pub name: String,
    /// The reward whose mean it is.
    pub reward: usize,
    /// The reward whose mean divides it. A ratio over a mean of exactly 0 counts as 0.
    pub per: Option<usize>,
    /// The reward whose mean adds to the error, because it bounds the rounding of `reward` in each state.
    pub(crate) rounding: Option<usize>,
}

impl Measure {
    /// The mean of a reward, which is given by its place in [`Rewards::reward_values`].
    pub fn mean(name: impl Into<String>, reward: usize) -> Self {
        Self { name: name.into(), reward, per: None, rounding: None }
    }

    /// One measure for each reward in turn: its mean.
    pub fn means(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<Self> {
        names.into_iter().enumerate().map(|(reward, name)| Self::mean(name, reward)).collect()
    }

    /// The mean of one reward over that of another.
    pub fn ratio(name: impl Into<String>, reward: usize, per: usize) -> Self {
        Self { per: Some(per), ..Self::mean(name, reward) }
    }
}

/// What each state earns per unit time. Computed on demand, since a large chain has no room for tables.
pub trait Rewards: Send + Sync {
    /// The number of rewards.
    fn reward_count(&self) -> usize;

    /// Writes what `state` earns into `earned`, which has one zeroed place for each reward.
    fn reward_values(&self, state: usize, earned: &mut [f64]);

    /// The measures made from them.
    fn measures(&self) -> Vec<Measure>;
}

/// Refuses a measure with a name that is `taken`, with a reward that does not exist, or with one that is not finite.
pub(crate) fn check_rewards(rewards: &dyn Rewards, states: usize, taken: Vec<String>) -> Result<()> {
    let mut taken: HashSet<_> = taken.into_iter().collect();
    let (count, measures) = (rewards.reward_count(), rewards.measures());
    let uses =
        || measures.iter().flat_map(|each| each.per.into_iter().chain([each.reward]).map(|used| (&each.name, used)));
    for Measure { name, .. } in &measures {
        if !taken.insert(name.clone()) {
            return Err(Error::input(format!("two measures are named `{name}`")).with_help("rename one"));
        }
    }
    if let Some((name, used)) = uses().find(|&(_, used)| used >= count) {
        return Err(Error::input(format!("the measure `{name}` uses reward {used}, but there are {count}"))
            .with_help("rewards are counted from 0"));
    }
    let check = |mut states: Range<usize>| {
        let mut earned = vec![0.0; count];
        states.try_for_each(|state| {
            earned.fill(0.0);
            rewards.reward_values(state, &mut earned);
            let Some((name, used)) = uses().find(|&(_, used)| !earned[used].is_finite()) else { return Ok(()) };
            Err(Error::input(format!("the reward `{name}` is {} in state {state}", earned[used]))
                .with_help("rewards are finite"))
        })
    };
    parallel::map(parallel::ranges(0..states, STATES_PER_TASK), check).into_iter().collect()
}

/// Rewards written out: a name and one value a state, each a measure of its own.
#[derive(Clone, Debug, Default)]
pub struct RewardTable(pub Vec<(String, Vec<f64>)>);

impl Rewards for RewardTable {
    fn reward_count(&self) -> usize {
        self.0.len()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        for (earned, (_, values)) in earned.iter_mut().zip(&self.0) {
            *earned = values[state];
        }
    }

    fn measures(&self) -> Vec<Measure> {
        Measure::means(self.0.iter().map(|(name, _)| name))
    }
}

/// Each reward's weighted sums and extremes over some states. Parts combine by sum, minimum and maximum.
#[derive(Clone, Debug)]
pub struct RewardSums {
    /// Probability times reward, summed.
    pub sums: Vec<f64>,
    /// Probability times the reward's absolute value, summed.
    pub magnitudes: Vec<f64>,
    /// The probability's error times the reward's absolute value, summed. Infinite where those errors are not known.
    pub errors: Vec<f64>,
    /// The least that any state earns.
    pub least: Vec<f64>,
    /// The most that any state earns.
    pub greatest: Vec<f64>,
}

/// One reward's part of [`RewardSums`].
#[derive(Clone, Copy)]
struct Tally {
    sum: Sum,
    magnitude: f64,
    error: f64,
    least: f64,
    greatest: f64,
}

impl Default for Tally {
    fn default() -> Self {
        Self { sum: Sum::default(), magnitude: 0.0, error: 0.0, least: f64::INFINITY, greatest: f64::NEG_INFINITY }
    }
}

impl Tally {
    #[inline(always)]
    fn add(&mut self, sum: f64, magnitude: f64, error: f64, (least, greatest): (f64, f64)) {
        self.sum.add(sum);
        (self.magnitude, self.error) = (self.magnitude + magnitude, self.error + error);
        self.least = if least < self.least { least } else { self.least };
        self.greatest = if greatest > self.greatest { greatest } else { self.greatest };
    }
}

impl RewardSums {
    /// Sums over `states`, whose probabilities are `pi`.
    pub fn over(rewards: &dyn Rewards, states: Range<usize>, pi: &[f64]) -> Self {
        Self::within(rewards, states, pi, &[])
    }

    /// [`RewardSums::over`], where each probability's error is known too, unless `entry_errors` is empty.
    pub fn within(rewards: &dyn Rewards, states: Range<usize>, pi: &[f64], entry_errors: &[f64]) -> Self {
        let _phase = parallel::phases::enter("summing measures");
        let count = rewards.reward_count();
        let of_task = |(task, pi): (usize, &[f64])| {
            let (mut earned, mut tallies) = (vec![0.0; STATES_PER_BATCH * count], vec![Tally::default(); count]);
            for (first, pi) in (task * STATES_PER_TASK..).step_by(STATES_PER_BATCH).zip(pi.chunks(STATES_PER_BATCH)) {
                earned.fill(0.0);
                for (place, earned) in (first..first + pi.len()).zip(earned.chunks_exact_mut(count)) {
                    rewards.reward_values(states.start + place, earned);
                }
                let errors = entry_errors.get(first..first + pi.len()).unwrap_or(&[0.0; STATES_PER_BATCH]);
                for (reward, tally) in tallies.iter_mut().enumerate() {
                    let mut own = *tally;
                    for (at, (&probability, &error)) in pi.iter().zip(errors).enumerate() {
                        let earned = earned[at * count + reward];
                        own.add(
                            probability * earned,
                            probability * earned.abs(),
                            error * earned.abs(),
                            (earned, earned),
                        );
                    }
                    *tally = own;
                }
            }
            tallies
        };
        let mut tallies = vec![Tally::default(); count];
        let pi = if count == 0 { &[] } else { pi };
        for part in parallel::map(pi.chunks(STATES_PER_TASK).enumerate(), of_task) {
            for (tally, part) in tallies.iter_mut().zip(part) {
                tally.add(part.sum.value(), part.magnitude, part.error, (part.least, part.greatest));
            }
        }
        let column = |of: &dyn Fn(&Tally) -> f64| tallies.iter().map(of).collect();
        Self {
            sums: column(&|tally| tally.sum.value()),
            magnitudes: column(&|tally| tally.magnitude),
            errors: column(&|tally| if entry_errors.len() < pi.len() { f64::INFINITY } else { tally.error }),
            least: column(&|tally| tally.least),
            greatest: column(&|tally| tally.greatest),
        }
    }

    /// The most that any state earns or loses.
    fn peak(&self, reward: usize) -> f64 {
        self.least[reward].abs().max(self.greatest[reward].abs())
    }

    /// What the rounding of the states' own rewards adds to the error of a `measure`, before any division.
    pub fn rounding(&self, measure: &Measure) -> f64 {
        measure.rounding.map_or(0.0, |rounding| self.sums[rounding])
    }

    /// The measures, given the sums over all states of a distribution whose 1-norm error is at most `l1`.
    ///
    /// `relative` is the error of each probability relative to its own size, where that is known. Each measure gets the
    /// least of the errors that follow from these, and it is a bound if they are.
    pub fn measures(&self, rewards: &dyn Rewards, l1: f64, relative: Option<f64>) -> Vec<MeasureValue> {
        // Covers the rounding of the sums of errors and of magnitudes.
        const SLACK: f64 = 1.0 + 1e-5;
        let mean = |reward: usize, rounding: f64| {
            let (magnitude, peak) = (self.magnitudes[reward], self.peak(reward));
            if magnitude == 0.0 && self.errors[reward] == 0.0 {
                // Only transient states earn it.
                return (0.0, 0.0, 0.0);
            }
            // Both vectors sum to 1 but for rounding, so the 1-norm error acts only through the reward's spread.
            let by_spread = l1 * (self.greatest[reward] / 2.0 - self.least[reward] / 2.0) + 8.0 * f64::EPSILON * peak;
            let in_proportion = relative.map_or(f64::INFINITY, |relative| relative * magnitude);
            let by_entry = in_proportion.min(self.errors[reward]) + 4.0 * f64::EPSILON * magnitude + UNDERFLOW * peak;
            (self.sums[reward], SLACK * (by_entry.min(by_spread) + rounding), magnitude)
        };
        let evaluate = |measure: Measure| {
            let rounding = self.rounding(&measure);
            let Measure { name, reward, per, .. } = measure;
            let (value, error, magnitude) = match (mean(reward, rounding), per.map(|per| mean(per, 0.0))) {
                (plain, None) => plain,
                (_, Some((0.0, 0.0, _))) => (0.0, 0.0, 0.0),
                (_, Some((0.0, ..))) => (0.0, f64::INFINITY, 0.0),
                ((top, top_error, magnitude), Some((bottom, bottom_error, _))) => {
                    let ratio = top / bottom;
                    let error = (top_error + ratio.abs() * bottom_error) / (bottom.abs() - bottom_error).max(0.0);
                    (ratio, SLACK * error + f64::EPSILON * ratio.abs(), magnitude / bottom.abs())
                }
            };
            let is_signed = per.into_iter().chain([reward]).any(|reward| self.least[reward] < 0.0);
            let least = if is_signed { f64::NEG_INFINITY } else { 0.0 };
            let error = if error.is_nan() { f64::INFINITY } else { error };
            MeasureValue { magnitude, least, ..MeasureValue::signed(name, value, error) }
        };
        rewards.measures().into_iter().map(evaluate).collect()
    }

    /// About the probability of the rarest event that a measure rests on, leaving out those `ignored`.
    pub fn rarest(&self, rewards: &dyn Rewards, ignored: &Names) -> f64 {
        let earned = used_rewards(rewards, ignored).into_iter().filter(|&reward| self.peak(reward).is_normal());
        earned.map(|reward| self.magnitudes[reward] / self.peak(reward)).fold(1.0, f64::min)
    }
}

/// The rewards of the measures that are not `ignored`.
pub(crate) fn used_rewards(rewards: &dyn Rewards, ignored: &Names) -> Vec<usize> {
    let wanted = rewards.measures().into_iter().filter(|measure| !ignored.contains(&measure.name));
    wanted.flat_map(|measure| measure.per.into_iter().chain([measure.reward])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_of_a_mean_is_half_the_spread_times_the_one_norm() {
        let table = RewardTable(vec![("cost".into(), vec![10.0, 14.0])]);
        let measures = RewardSums::over(&table, 0..2, &[0.75, 0.25]).measures(&table, 0.1, None);
        assert_eq!(measures[0].value, 11.0);
        assert!((0.2..0.2 * (1.0 + 2e-5)).contains(&measures[0].error));
    }
}
