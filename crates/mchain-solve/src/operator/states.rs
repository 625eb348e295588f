//! Passes over the states in their own order, on all threads.

use mchain_core::{Generator, memory};
use rayon::prelude::*;

use crate::tuning::STATES_PER_TASK;

/// The greatest of `term(state)`, or infinity if one is not a number.
pub(crate) fn greatest(states: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let larger = |greatest: f64, term: f64| {
        if term <= greatest {
            greatest
        } else if term > greatest {
            term
        } else {
            f64::INFINITY
        }
    };
    let of_task =
        |first: usize| (first..states.min(first + STATES_PER_TASK)).map(&term).fold(f64::NEG_INFINITY, larger);
    (0..states).into_par_iter().step_by(STATES_PER_TASK).map(of_task).reduce(|| f64::NEG_INFINITY, larger)
}

/// The sum of `term(state)`, good to two roundings if none is negative, and the same on any number of threads.
pub(crate) fn total(states: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let of_task = |first: usize| mchain_core::sum::sum((first..states.min(first + STATES_PER_TASK)).map(&term));
    mchain_core::sum::sum((0..states).into_par_iter().step_by(STATES_PER_TASK).map(of_task).collect::<Vec<_>>())
}

/// The vector of `entry(state)`.
pub(crate) fn tabulate(states: usize, entry: impl Fn(usize) -> f64 + Sync + Send) -> Vec<f64> {
    let mut table = memory::reserved(states);
    table.par_extend((0..states).into_par_iter().with_min_len(STATES_PER_TASK).map(entry));
    table
}

/// The state with the greatest flux out of it under `x`.
pub(crate) fn of_greatest_flux(generator: &Generator, x: &[f64]) -> usize {
    let flux = |state: usize| x[state] * generator.exit_rates()[state];
    let most = greatest(x.len(), flux);
    (0..x.len()).position(|state| flux(state) == most).unwrap_or(0)
}

/// `vector` scaled to sum 1 without its entries of the wrong sign, unless nothing is left.
pub(crate) fn distribution(vector: &[f64]) -> Option<Vec<f64>> {
    let sign = total(vector.len(), |state| vector[state]).signum();
    let kept = |state: usize| if vector[state] * sign > 0.0 { vector[state].abs() } else { 0.0 };
    let sum = total(vector.len(), kept);
    sum.is_normal().then(|| tabulate(vector.len(), |state| kept(state) / sum))
}
