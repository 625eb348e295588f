//! Each state variable's mean, and the probability of its largest value, which shows a capacity that is too low.

use mchain::Solution;
use mchain::internal::MeasureValue;
use rayon::prelude::*;

/// States that one task sums. It is fixed, so that no sum depends on the number of threads.
const STATES_PER_TASK: usize = 8192;
/// What plain sums of this many terms may lose to rounding, and more than a summary's reader needs.
const ROUNDING: f64 = 1e-10;

/// One variable's line in the summary.
#[derive(Debug)]
pub struct VariableSummary {
    /// The mean, under the variable's name.
    pub mean: MeasureValue,
    /// The largest value that it has in any state.
    pub largest: i64,
    /// The probability of that value.
    pub at_largest: MeasureValue,
}

/// One variable's sums over some states.
#[derive(Clone, Copy)]
struct Tally {
    /// The mean, the mean of the absolute value, and their error.
    moments: [f64; 3],
    least: i64,
    largest: i64,
    /// The probability of `largest`, and its error.
    at_largest: [f64; 2],
}

impl Tally {
    const EMPTY: Self = Self { moments: [0.0; 3], least: i64::MAX, largest: i64::MIN, at_largest: [0.0; 2] };

    fn add(&mut self, other: Self) {
        self.moments.iter_mut().zip(other.moments).for_each(|(sum, term)| *sum += term);
        self.least = self.least.min(other.least);
        if other.largest > self.largest {
            (self.largest, self.at_largest) = (other.largest, other.at_largest);
        } else if other.largest == self.largest {
            self.at_largest.iter_mut().zip(other.at_largest).for_each(|(sum, term)| *sum += term);
        }
    }
}

pub fn summarize(solution: &Solution) -> Vec<VariableSummary> {
    let Some(variables) = solution.chain().variables() else { return Vec::new() };
    let names = variables.variable_names();
    let of_task = |(task, pi): (usize, &[f64])| {
        let (mut values, mut tallies) = (vec![0; names.len()], vec![Tally::EMPTY; names.len()]);
        for (state, &probability) in (task * STATES_PER_TASK..).zip(pi) {
            variables.variable_values(state, &mut values);
            let error = solution.entry_error(state);
            for (tally, &value) in tallies.iter_mut().zip(&values) {
                let size = (value as f64).abs();
                let moments = [probability * value as f64, probability * size, error * size];
                tally.add(Tally { moments, least: value, largest: value, at_largest: [probability, error] });
            }
        }
        tallies
    };
    let mut tallies = vec![Tally::EMPTY; names.len()];
    for part in solution.pi().par_chunks(STATES_PER_TASK).enumerate().map(of_task).collect::<Vec<_>>() {
        tallies.iter_mut().zip(part).for_each(|(tally, part)| tally.add(part));
    }
    let summary = |(name, tally): (String, Tally)| {
        let Tally { moments: [value, magnitude, by_entry], least, largest, at_largest: [probability, doubt] } = tally;
        let by_spread = solution.error() * (largest as f64 - least as f64);
        // The entries' errors say nothing of the states beyond a cut.
        let error = if solution.cuts().is_empty() { by_entry.min(by_spread) } else { by_spread } + ROUNDING * magnitude;
        let doubt = doubt.min(solution.error()) + ROUNDING * probability;
        let at_largest = MeasureValue::not_negative(String::new(), probability, doubt);
        VariableSummary {
            mean: MeasureValue { name, value, error, magnitude, least: least as f64 },
            largest,
            at_largest,
        }
    };
    names.into_iter().zip(tallies).map(summary).collect()
}
