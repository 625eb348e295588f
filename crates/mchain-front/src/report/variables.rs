//! Each state variable's mean, and the probability of its largest value, which shows a capacity that is too low.

use mchain::{Solution, Variables};
use mchain_core::MeasureValue;
use mchain_core::parallel::{self, STATES_PER_TASK};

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
pub struct Tally {
    /// The mean, the mean of the absolute value, and their error.
    moments: [f64; 3],
    least: i64,
    largest: i64,
    /// The probability of `largest`, and its error.
    at_largest: [f64; 2],
}

impl Tally {
    const EMPTY: Self = Self { moments: [0.0; 3], least: i64::MAX, largest: i64::MIN, at_largest: [0.0; 2] };

    /// The tally as plain numbers, to be sent to another rank.
    pub fn parts(self) -> [f64; 7] {
        let Self { moments: [mean, magnitude, error], least, largest, at_largest: [probability, doubt] } = self;
        [mean, magnitude, error, least as f64, largest as f64, probability, doubt]
    }

    /// The tally of all the states that these [`Tally::parts`] cover.
    pub fn merged(parts: &[[f64; 7]]) -> Self {
        let mut all = Self::EMPTY;
        for &[mean, magnitude, error, least, largest, probability, doubt] in parts {
            let (least, largest) = (least as i64, largest as i64);
            all.add(Self { moments: [mean, magnitude, error], least, largest, at_largest: [probability, doubt] });
        }
        all
    }

    /// The tally of a variable that is any one of several with equal chances.
    fn mean_of(tallies: impl ExactSizeIterator<Item = Self>) -> Self {
        let (count, mut all) = (tallies.len() as f64, Self::EMPTY);
        tallies.for_each(|tally| all.add(tally));
        all.moments.iter_mut().chain(&mut all.at_largest).for_each(|sum| *sum /= count);
        all
    }

    fn add(&mut self, other: Self) {
        self.moments.iter_mut().zip(other.moments).for_each(|(sum, term)| *sum += term);
        self.least = self.least.min(other.least);
        if other.largest > self.largest {
            (self.largest, self.at_largest) = (other.largest, other.at_largest);
        } else if other.largest == self.largest {
            self.at_largest.iter_mut().zip(other.at_largest).for_each(|(sum, term)| *sum += term);
        }
    }

    /// Each variable's tally over the states from `first` on, whose probabilities are `pi`, each with its `error`.
    pub fn of_each(
        variables: &dyn Variables,
        first: usize,
        pi: &[f64],
        error: impl Fn(usize) -> f64 + Sync,
    ) -> Vec<Self> {
        let count = variables.variable_names().len();
        let of_task = |(task, pi): (usize, &[f64])| {
            let (mut values, mut tallies) = (vec![0; count], vec![Self::EMPTY; count]);
            for (place, &probability) in (task * STATES_PER_TASK..).zip(pi) {
                variables.variable_values(first + place, &mut values);
                let error = error(place);
                for (tally, &value) in tallies.iter_mut().zip(&values) {
                    let size = (value as f64).abs();
                    let moments = [probability * value as f64, probability * size, error * size];
                    tally.add(Self { moments, least: value, largest: value, at_largest: [probability, error] });
                }
            }
            tallies
        };
        let mut tallies = vec![Self::EMPTY; count];
        for part in parallel::map(pi.chunks(STATES_PER_TASK).enumerate(), of_task) {
            tallies.iter_mut().zip(part).for_each(|(tally, part)| tally.add(part));
        }
        tallies
    }

    /// The line of the variable `name`, from its tally over a whole distribution whose 1-norm error is `l1`.
    pub fn summary(self, name: String, l1: f64, is_cut: bool) -> VariableSummary {
        let Self { moments: [value, magnitude, by_entry], least, largest, at_largest: [probability, doubt] } = self;
        let by_spread = l1 * (largest as f64 - least as f64);
        // The entries' errors say nothing of the states beyond a cut.
        let error = if is_cut { by_spread } else { by_entry.min(by_spread) } + ROUNDING * magnitude;
        let at_largest = MeasureValue::not_negative(String::new(), probability, doubt.min(l1) + ROUNDING * probability);
        let mean = MeasureValue { magnitude, least: least as f64, ..MeasureValue::signed(name, value, error) };
        VariableSummary { mean, largest, at_largest }
    }
}

pub fn summarize(solution: &Solution) -> Vec<VariableSummary> {
    let Some(variables) = solution.chain().variables() else { return Vec::new() };
    let tallies = Tally::of_each(variables, 0, solution.pi(), |state| solution.entry_error(state));
    let (names, mut lines) = (variables.variable_names(), Vec::new());
    for (variable, name) in names.iter().enumerate() {
        // Variables that change places have one distribution, and share a line.
        let peers = variables.peers(variable);
        if peers[0] != variable {
            continue;
        }
        let name = if peers.len() == 1 { name.clone() } else { format!("{name} and {} like it", peers.len() - 1) };
        let tally = Tally::mean_of(peers.iter().map(|&peer| tallies[peer]));
        lines.push(tally.summary(name, solution.error(), solution.stability().is_some()));
    }
    lines
}
