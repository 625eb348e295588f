//! Very many steps of a chain with few states, by squaring its transition matrix.
//!
//! The rows sum to 1. Rounding would make them leak, and each squaring double the leak. Scaling each row back to 1 prevents
//! that, and leaves only small relative changes in the entries, to which a Markov chain is not sensitive.

use faer::{MatMut, MatRef};
use mchain_core::sum::sum;
use mchain_core::wide::power_of_two;
use mchain_core::{Result, UNDERFLOW};

use super::poisson::Counts;
use super::step::{ROUNDING, Step};
use crate::context::Context;
use crate::direct::dense::multiply_add;
use crate::direct::number::UNIT_EXPONENT;
use crate::options::Certify;

/// What a probability of 1 is stored as, for [`multiply_add`].
const ONE: f64 = power_of_two(UNIT_EXPONENT);
/// The Poisson probability that the first matrix leaves out.
const DROPPED: f64 = 1e-22;

pub(super) struct Squaring {
    size: usize,
    is_discrete: bool,
    one_step: Vec<f64>,
    /// The transition matrices over a mean of 1, 2, 4… steps, row-major.
    powers: Vec<Vec<f64>>,
    /// Whether rows are left as they are, which keeps the error provable but lets it grow with the time.
    pub(super) is_proved: bool,
}

/// A distribution at the end of some time, and its average over that time.
pub(super) struct Stretch {
    pub(super) end: Vec<f64>,
    pub(super) average: Vec<f64>,
}

impl Squaring {
    /// For a chain of this `size`, in which one `step` has these `moves`: a source, a target and a probability.
    pub(super) fn new(
        step: &Step,
        size: usize,
        moves: impl Iterator<Item = (usize, usize, f64)>,
        context: &Context,
    ) -> Self {
        let mut one_step = vec![0.0; size * size];
        moves.for_each(|(source, target, chance)| one_step[source * size + target] += ONE * chance);
        let is_proved = context.settings.certify == Certify::Always;
        Self { size, is_discrete: step.is_discrete(), one_step, powers: Vec::new(), is_proved }
    }

    /// A mean of `count` steps from a `start`, where `count` is at least 1.
    pub(super) fn follow(
        &mut self,
        start: &[f64],
        count: f64,
        stage: &'static str,
        context: &Context,
    ) -> Result<Stretch> {
        let bits = count.log2() as usize + 1;
        while self.powers.len() < bits {
            context.monitor.report(stage, 0, Some(self.powers.len() as f64 / bits as f64))?;
            let power = self.next_power();
            self.powers.push(power);
        }
        let start: Vec<_> = start.iter().map(|share| ONE * share).collect();
        // `spent` is the time in each state so far, over `count`. `average` is the same over the first 2^bit steps.
        let (mut end, mut spent) = self.few_steps(start.clone(), count.fract());
        spent.iter_mut().for_each(|time| *time /= count);
        let mut average = if self.is_discrete { start } else { self.few_steps(start, 1.0).1 };
        for (bit, power) in self.powers[..bits].iter().enumerate() {
            let length = power_of_two(bit.min(1023) as i32);
            if (count / length).floor() % 2.0 == 1.0 {
                // The powers commute, so this stretch can be put before those that were taken.
                (end, spent) = (self.product(&end, power), self.product(&spent, power));
                spent.iter_mut().zip(&average).for_each(|(time, share)| *time += share * (length / count));
            }
            let later = self.product(&average, power);
            average.iter_mut().zip(later).for_each(|(share, later)| *share = share.midpoint(later));
        }
        let unscaled = |vector: Vec<f64>| vector.into_iter().map(|entry| entry / ONE).collect();
        Ok(Stretch { end: unscaled(end), average: unscaled(spent) })
    }

    /// The relative error of a `probability` after a mean of `count` steps.
    pub(super) fn rounding(&self, count: f64, probability: f64) -> f64 {
        let per_power = (self.size as f64 * f64::EPSILON + ROUNDING) * Step::products(count);
        let growth = if self.is_proved { count + 2.0 } else { 1.0 - probability.max(UNDERFLOW).ln().min(0.0) };
        (per_power * growth).exp_m1()
    }

    fn next_power(&self) -> Vec<f64> {
        let mut power = match self.powers.last() {
            Some(last) => self.product(last, last),
            None if self.is_discrete => self.one_step.clone(),
            None => self.few_steps(identity(self.size), 1.0).0,
        };
        for row in power.chunks_mut(self.size).filter(|_| !self.is_proved) {
            let factor = ONE / sum(row.iter().copied());
            row.iter_mut().for_each(|chance| *chance *= factor);
        }
        power
    }

    /// Each of the `rows` after a Poisson number of steps whose `mean` is at most 1, and its integral up to then.
    fn few_steps(&self, mut rows: Vec<f64>, mean: f64) -> (Vec<f64>, Vec<f64>) {
        let (mut end, mut spent) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
        let counts = Counts::poisson(mean, 0, DROPPED);
        for (exactly, beyond) in counts.weights.iter().zip(counts.beyond()) {
            end.iter_mut().zip(&rows).for_each(|(sum, chance)| *sum += exactly * chance);
            spent.iter_mut().zip(&rows).for_each(|(sum, chance)| *sum += beyond * chance);
            rows = self.product(&rows, &self.one_step);
        }
        (end, spent)
    }

    fn product(&self, rows: &[f64], matrix: &[f64]) -> Vec<f64> {
        let (size, count, mut product) = (self.size, rows.len() / self.size, vec![0.0; rows.len()]);
        multiply_add(
            MatMut::from_row_major_slice_mut(&mut product, count, size),
            MatRef::from_row_major_slice(rows, count, size),
            MatRef::from_row_major_slice(matrix, size, size),
        );
        product
    }
}

fn identity(size: usize) -> Vec<f64> {
    (0..size * size).map(|entry| if entry % (size + 1) == 0 { ONE } else { 0.0 }).collect()
}
