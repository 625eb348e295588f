//! The distribution of a passage through few states over very many steps, by squaring its transition matrix.
//!
//! The matrix has two more states, for having arrived and for having missed the target for good, so its rows sum to 1. Rounding
//! would make them leak, and each squaring double the leak. Scaling each row back to 1 prevents that, and leaves only
//! small relative changes in the entries, to which a Markov chain is not sensitive.

use faer::{MatMut, MatRef};
use mchain_core::sum::sum;
use mchain_core::wide::power_of_two;
use mchain_core::{Result, UNDERFLOW};

use super::transient::Transient;
use super::uniformization::{Step, poisson};
use super::{Estimate, Split};
use crate::context::Context;
use crate::direct::dense::multiply_add;
use crate::direct::number::UNIT_EXPONENT;

/// What a probability of 1 is stored as, for [`multiply_add`].
const ONE: f64 = power_of_two(UNIT_EXPONENT);
/// The Poisson probability that the first matrix leaves out, and about the products that it then takes.
const DROPPED: f64 = 1e-22;
const FIRST_PRODUCTS: f64 = 22.0;

pub(super) struct Squaring<'a> {
    step: &'a Step,
    size: usize,
    start: Vec<f64>,
    one_step: Vec<f64>,
    /// The transition matrices over a mean of 1, 2, 4… steps, row-major.
    powers: Vec<Vec<f64>>,
    /// Whether rows are left as they are, which keeps the error provable but lets it grow with the time.
    is_proved: bool,
}

impl<'a> Squaring<'a> {
    /// The matrix products that a mean of `count` steps takes.
    pub(super) fn products(count: f64) -> f64 {
        count.log2().max(0.0) + FIRST_PRODUCTS
    }

    pub(super) fn new(step: &'a Step, transient: &Transient, is_proved: bool) -> Self {
        let (count, size) = (step.endings.len(), step.endings.len() + 2);
        let mut one_step = identity(size);
        for (place, row) in one_step.chunks_mut(size).take(count).enumerate() {
            step.moves_from(place).iter().for_each(|&(to, chance)| row[to as usize] = ONE * chance);
            row[count..].copy_from_slice(&step.endings[place].map(|chance| ONE * chance));
        }
        let shares = transient.entrances.iter().chain([&transient.in_target, &transient.in_never]);
        let start = shares.map(|share| ONE * share).collect();
        Self { step, size, start, one_step, powers: Vec::new(), is_proved }
    }

    pub(super) fn at(&mut self, time: f64, context: &Context) -> Result<Split> {
        let count = self.step.count_in(time);
        let bits = count.log2().max(0.0) as usize + 1;
        while self.powers.len() < bits {
            let done = self.powers.len() as f64 / bits as f64;
            context.monitor.report("following a passage", 0, Some(done))?;
            let mut power = match self.powers.last() {
                Some(last) => self.product(last, last),
                None if self.step.rate.is_some() => self.after_few_steps(identity(self.size), 1.0),
                None => self.one_step.clone(),
            };
            for row in power.chunks_mut(self.size).filter(|_| !self.is_proved) {
                let factor = ONE / sum(row.iter().copied());
                row.iter_mut().for_each(|chance| *chance *= factor);
            }
            self.powers.push(power);
        }
        let (mut state, mut left) = (self.start.clone(), count);
        for (bit, power) in self.powers[..bits].iter().enumerate().rev() {
            if left >= power_of_two(bit as i32) {
                (state, left) = (self.product(&state, power), left - power_of_two(bit as i32));
            }
        }
        let mut state = self.after_few_steps(state, left);
        let in_target = state.swap_remove(self.size - 2);
        let estimate = |value: f64| {
            let per_product = (self.size as f64 * f64::EPSILON + self.step.rounding) * Self::products(count);
            let growth = if self.is_proved { count + 2.0 } else { 1.0 - value.max(UNDERFLOW).ln().min(0.0) };
            Estimate { value, error: UNDERFLOW }.blurred((per_product * growth).exp_m1())
        };
        Ok(Split { later: estimate(sum(state) / ONE), by_then: estimate(in_target / ONE) })
    }

    /// Each of the `rows` after a Poisson number of steps whose `mean` is at most 1.
    fn after_few_steps(&self, mut rows: Vec<f64>, mean: f64) -> Vec<f64> {
        let mut mixed = vec![0.0; rows.len()];
        for weight in poisson(mean, DROPPED).1 {
            mixed.iter_mut().zip(&rows).for_each(|(sum, chance)| *sum += weight * chance);
            rows = self.product(&rows, &self.one_step);
        }
        mixed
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
