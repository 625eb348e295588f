//! One reward's long-run mean from the runs, and the tests that it must pass to be believed.
//!
//! The estimate is all that the runs earned after their warm-up, over all their time. The runs are independent, so
//! their spread gives Student's interval, however long the model remembers. What that cannot see is a bias which they
//! share, or a mean which differs between them. So the rest of each run is cut into batches, and:
//!
//! - the early batches must not differ from the late ones, nor the end of the warm-up from what follows it;
//! - the runs must not differ from each other by more than the batches within one run explain.

use std::ops::Range;

use mchain_models::Block;
use statrs::distribution::{ContinuousCDF, FisherSnedecor, StudentsT};

use super::runs::{FEWEST_BLOCKS, RUNS};

pub(super) const CONFIDENCE: f64 = 0.99;
/// The batches of one run.
const BATCHES: usize = 4;
/// The lengths of a batch that are tried, in blocks out of [`FEWEST_BLOCKS`]. They leave 1/8, 1/4 and 1/2 for warm-up.
const BATCH_LENGTHS: [usize; 3] = [7, 6, 4];
/// Every run must see a reward change this often, since the mean of a few rare events is far from normal.
const FEWEST_CHANGES: u64 = 10;

/// A long-run mean, and the half-width of its interval.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub value: f64,
    pub error: f64,
}

/// Why the runs give no interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Doubt {
    Unseen,
    Drifting,
    Disagreeing,
}

/// The critical values.
pub(super) struct Tests {
    /// A half-width in standard errors.
    interval: f64,
    /// The most standard errors by which two stretches may differ.
    drift: f64,
    /// The most by which the variance between runs may pass that within them.
    disagreement: f64,
}

/// What one run earned in some blocks.
#[derive(Clone, Copy)]
struct Total {
    earned: f64,
    time: f64,
}

impl Tests {
    /// Those for this many `rewards`, which a sound simulation fails together about as seldom as it would fail one.
    pub(super) fn of(rewards: usize) -> Self {
        let (between, within) = ((RUNS - 1) as f64, (RUNS * (BATCHES - 1)) as f64);
        let student = StudentsT::new(0.0, 1.0, between).expect("there are several runs");
        let fisher = FisherSnedecor::new(between, within).expect("there are several batches");
        let (miss, alarm) = (1.0 - CONFIDENCE, (1.0 - CONFIDENCE) / rewards.max(1) as f64);
        Self {
            interval: student.inverse_cdf(1.0 - miss / 2.0),
            drift: student.inverse_cdf(1.0 - alarm / 2.0),
            disagreement: fisher.inverse_cdf(1.0 - alarm),
        }
    }

    /// The narrowest estimate among the warm-ups that pass, or else the doubt that is left after the longest.
    pub(super) fn estimate(&self, runs: &[Vec<Block>], reward: usize) -> Result<Estimate, Doubt> {
        let [first, others @ ..] =
            BATCH_LENGTHS.map(|share| self.after_warm_up(runs, reward, runs[0].len() * share / FEWEST_BLOCKS));
        others.into_iter().fold(first, |best, other| match (best, other) {
            (Ok(best), Ok(other)) if other.error < best.error => Ok(other),
            (Ok(best), _) => Ok(best),
            (Err(_), other) => other,
        })
    }

    /// The estimate from the last batches of each run, which have this `length` in blocks.
    fn after_warm_up(&self, runs: &[Vec<Block>], reward: usize, length: usize) -> Result<Estimate, Doubt> {
        let end = runs[0].len();
        let (start, middle) = (end - BATCHES * length, end - BATCHES / 2 * length);
        let totals =
            |blocks: Range<usize>| Vec::from_iter(runs.iter().map(|run| Total::of(&run[blocks.clone()], reward)));
        let kept = totals(start..end);
        let time = mean(kept.iter().map(|run| run.time));
        let value = mean(kept.iter().map(|run| run.earned)) / time;
        // Each run's share of the estimate's error, scaled so that these are about the errors of the runs' own means.
        let deviations = |totals: &[Total]| {
            let time = mean(totals.iter().map(|run| run.time));
            Vec::from_iter(totals.iter().map(|run| (run.earned - value * run.time) / time))
        };
        let between = variance(&deviations(&kept));
        let mut within = 0.0;
        for first in (start..end).step_by(length) {
            for (batch, run) in totals(first..first + length).iter().zip(&kept) {
                within += ((batch.earned - run.earned / run.time * batch.time) / time).powi(2);
            }
        }
        within *= BATCHES as f64 / (RUNS * (BATCHES - 1)) as f64;

        // What happens in under this share of the jumps may not have been seen at all.
        let events: u64 = runs.iter().flat_map(|run| &run[start..]).map(|block| block.events).sum();
        let resolution = value.abs() * -(1.0 - CONFIDENCE).ln() / events as f64;
        let differ = |one: Range<usize>, other: Range<usize>| {
            let (one, other) = (deviations(&totals(one)), deviations(&totals(other)));
            let gaps: Vec<_> = one.iter().zip(other).map(|(one, other)| one - other).collect();
            mean(gaps.iter().copied()).abs() > self.drift * (variance(&gaps) / RUNS as f64).sqrt() + resolution
        };
        let changes = |run: &Vec<Block>| run[start..].iter().map(|block| block.changes[reward]).sum::<u64>();
        let disagree = between > self.disagreement * within + resolution.powi(2);
        if disagree && runs.iter().all(|run| changes(run) == 0) {
            Err(Doubt::Disagreeing)
        } else if runs.iter().any(|run| changes(run) < FEWEST_CHANGES) || !(value.is_finite() && between.is_finite()) {
            Err(Doubt::Unseen)
        } else if differ(start..middle, middle..end) || differ(start / 2..start, start..end) {
            Err(Doubt::Drifting)
        } else if disagree {
            Err(Doubt::Disagreeing)
        } else {
            // Stopping as soon as an interval is narrow favours a variance that is low by chance. Two are seldom both low.
            Ok(Estimate { value, error: self.interval * (between.max(within) / RUNS as f64).sqrt() + resolution })
        }
    }
}

impl Total {
    fn of(blocks: &[Block], reward: usize) -> Self {
        Self {
            earned: blocks.iter().map(|block| block.earned[reward]).sum(),
            time: blocks.iter().map(|block| block.time).sum(),
        }
    }
}

fn mean(numbers: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = numbers.len() as f64;
    numbers.sum::<f64>() / count
}

fn variance(numbers: &[f64]) -> f64 {
    let centre = mean(numbers.iter().copied());
    numbers.iter().map(|number| (number - centre).powi(2)).sum::<f64>() / (numbers.len() - 1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs in which each block takes a unit of time, and earns `level` and a fixed pattern of noise.
    fn estimate(level: impl Fn(usize, usize) -> f64) -> Result<Estimate, Doubt> {
        let block = |run: usize, place: usize| {
            let noise = (((run * 64 + place) as f64).powi(2) * 0.754_877_666).fract() - 0.5;
            Block { events: 1000, time: 1.0, earned: vec![level(run, place) + noise], changes: vec![100] }
        };
        let runs: Vec<Vec<_>> = (0..RUNS).map(|run| (0..64).map(|place| block(run, place)).collect()).collect();
        Tests::of(1).estimate(&runs, 0)
    }

    #[test]
    fn the_critical_values_are_those_of_the_tables() {
        assert!((Tests::of(1).interval - 2.744).abs() < 1e-3);
    }

    #[test]
    fn a_transient_is_left_out_and_a_trend_or_two_levels_are_doubted() {
        let Estimate { value, error } = estimate(|_, place| if place < 12 { 50.0 } else { 5.0 }).unwrap();
        assert!((value - 5.0).abs() <= error && error < 0.04);
        assert_eq!(estimate(|_, place| 5.0 + 0.01 * place as f64).unwrap_err(), Doubt::Drifting);
        assert_eq!(estimate(|run, _| if run == 7 { 6.0 } else { 5.0 }).unwrap_err(), Doubt::Disagreeing);
    }
}
