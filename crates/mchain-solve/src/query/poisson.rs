//! The distribution of the number of steps that a uniformized chain takes in some time.

use mchain_core::sum::{Sum, sum};

use super::stencil::SMALLEST;

/// The probabilities of some consecutive counts.
pub(super) struct Counts {
    pub(super) first: usize,
    pub(super) weights: Vec<f64>,
    /// A bound on the probability of the counts after the last.
    pub(super) dropped: f64,
}

impl Counts {
    /// The count of a chain in discrete time.
    pub(super) fn exactly(count: usize) -> Self {
        Self { first: count, weights: vec![1.0], dropped: 0.0 }
    }

    /// Poisson probabilities from the count `earliest`, or from where they no longer underflow, until they are `negligible`.
    pub(super) fn poisson(mean: f64, earliest: usize, negligible: f64) -> Self {
        let mode = mean as usize;
        let mut weights = vec![1.0];
        while weights.len() + earliest <= mode && weights[weights.len() - 1] > SMALLEST {
            weights.push(weights[weights.len() - 1] * (mode + 1 - weights.len()) as f64 / mean);
        }
        weights.reverse();
        let first = mode + 1 - weights.len();
        let dropped = loop {
            let count = (first + weights.len()) as f64;
            let next = weights[weights.len() - 1] * mean / count;
            if next < negligible {
                break next * (count + 1.0) / (count + 1.0 - mean);
            }
            weights.push(next);
        };
        let total = sum(weights.iter().copied());
        weights.iter_mut().for_each(|weight| *weight /= total);
        Self { first, weights, dropped: dropped / total }
    }

    pub(super) fn last(&self) -> usize {
        self.first + self.weights.len() - 1
    }

    /// The probability of more than each count.
    pub(super) fn beyond(&self) -> Vec<f64> {
        let (mut beyond, mut later) = (vec![0.0; self.weights.len()], Sum::default());
        for (beyond, &weight) in beyond.iter_mut().zip(&self.weights).rev() {
            *beyond = later.value();
            later.add(weight);
        }
        beyond
    }
}

/// A count that a Poisson variable of this `mean` is below with at most a `negligible` probability, by Chernoff's bound.
pub(super) fn earliest(mean: f64, negligible: f64) -> f64 {
    (mean - mean.sqrt() * (-2.0 * negligible.ln()).sqrt()).floor().max(0.0)
}
