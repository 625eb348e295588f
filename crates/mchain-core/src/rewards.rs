//! Rewards, and the measures that are their long-run means.

use std::ops::Range;

use rayon::prelude::*;

use crate::sum::Sum;

/// States summed by one task. It is fixed so that a sum does not depend on the thread count.
const STATES_PER_TASK: usize = 8192;

/// A named result: the mean of one reward, or the ratio of two means.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Measure {
    /// Its name in reports.
    pub name: String,
    /// The reward whose mean it is.
    pub reward: usize,
    /// The reward whose mean divides it. A ratio over a mean of exactly 0 counts as 0.
    pub per: Option<usize>,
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
        self.0.iter().enumerate().map(|(reward, (name, _))| Measure { name: name.clone(), reward, per: None }).collect()
    }
}

/// A measure under a distribution, and how far the distribution's error can move it.
#[derive(Clone, Debug, PartialEq)]
pub struct MeasureValue {
    /// Its name in reports.
    pub name: String,
    /// The measure itself. It is NaN where it does not exist, which reports write as `null`.
    pub value: f64,
    /// Infinite for a ratio whose denominator could be 0.
    pub error: f64,
    /// What a relative error is measured against: the size of the value, or of its terms where they cancel.
    pub magnitude: f64,
}

/// Each reward's weighted sum and extremes over some states. Parts combine by sum, minimum and maximum.
#[derive(Clone, Debug)]
pub struct RewardSums {
    /// Probability times reward, summed.
    pub sums: Vec<f64>,
    /// The least that any state earns.
    pub least: Vec<f64>,
    /// The most that any state earns.
    pub greatest: Vec<f64>,
}

impl RewardSums {
    /// Sums over `states`, whose probabilities are `pi`.
    pub fn over(rewards: &dyn Rewards, states: Range<usize>, pi: &[f64]) -> Self {
        let count = rewards.reward_count();
        let parts: Vec<Self> = (pi.par_chunks(STATES_PER_TASK).enumerate())
            .map(|(task, pi)| {
                let mut earned = vec![0.0; count];
                Self::accumulate(count, |add| {
                    for (state, &probability) in (states.start + task * STATES_PER_TASK..).zip(pi) {
                        earned.fill(0.0);
                        rewards.reward_values(state, &mut earned);
                        add(probability, &earned, &earned, &earned);
                    }
                })
            })
            .collect();
        Self::accumulate(count, |add| parts.iter().for_each(|part| add(1.0, &part.sums, &part.least, &part.greatest)))
    }

    fn accumulate(count: usize, terms: impl FnOnce(&mut dyn FnMut(f64, &[f64], &[f64], &[f64]))) -> Self {
        let mut sums = vec![Sum::default(); count];
        let (mut least, mut greatest) = (vec![f64::INFINITY; count], vec![f64::NEG_INFINITY; count]);
        terms(&mut |weight, values, lows, highs| {
            for reward in 0..count {
                sums[reward].add(weight * values[reward]);
                least[reward] = least[reward].min(lows[reward]);
                greatest[reward] = greatest[reward].max(highs[reward]);
            }
        });
        Self { sums: sums.into_iter().map(Sum::value).collect(), least, greatest }
    }

    /// The measures, given the sums over all states of a distribution whose 1-norm error is at most `l1`.
    ///
    /// `relative` is the error of each probability relative to its own size, where that is known.
    pub fn measures(&self, rewards: &dyn Rewards, l1: f64, relative: Option<f64>) -> Vec<MeasureValue> {
        // Both vectors sum to 1 but for rounding, so the error acts only through the reward's spread.
        let mean = |reward: usize| {
            let (least, greatest) = (self.least[reward], self.greatest[reward]);
            let rounding = 8.0 * f64::EPSILON * least.abs().max(greatest.abs());
            let error = l1 * (greatest / 2.0 - least / 2.0) + rounding;
            let in_proportion = |relative| (relative + 4.0 * f64::EPSILON) * self.sums[reward] + 1e-300 * greatest;
            (self.sums[reward], relative.filter(|_| least >= 0.0).map(in_proportion).unwrap_or(error).min(error))
        };
        let evaluate = |Measure { name, reward, per }| {
            let (value, error) = match (mean(reward), per.map(mean)) {
                (plain, None) => plain,
                (_, Some((0.0, 0.0))) => (0.0, 0.0),
                (_, Some((0.0, _))) => (0.0, f64::INFINITY),
                ((top, top_error), Some((bottom, bottom_error))) => {
                    let ratio = top / bottom;
                    (ratio, (top_error + ratio.abs() * bottom_error) / (bottom.abs() - bottom_error).max(0.0))
                }
            };
            MeasureValue {
                name,
                value,
                magnitude: value.abs(),
                error: if error.is_nan() { f64::INFINITY } else { error },
            }
        };
        rewards.measures().into_iter().map(evaluate).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_of_a_mean_is_half_the_spread_times_the_one_norm() {
        let table = RewardTable(vec![("cost".into(), vec![10.0, 14.0])]);
        let measures = RewardSums::over(&table, 0..2, &[0.75, 0.25]).measures(&table, 0.1, None);
        assert_eq!(measures[0].value, 11.0);
        assert!((0.2..0.2 + 1e-12).contains(&measures[0].error));
    }
}
