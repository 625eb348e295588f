//! Passes over the states in their own order, on all threads.

use mchain_core::sum::{Sum, sum};
use mchain_core::{Generator, memory};
use rayon::prelude::*;

use crate::tuning::STATES_PER_TASK;

/// Folds the terms of each task's states into one of four accumulators in turn, which hides the latency of `add`.
#[inline(always)]
fn fold<A: Copy + Send + Sync>(states: usize, start: A, add: impl Fn(A, usize) -> A + Sync) -> Vec<[A; 4]> {
    let of_task = |first: usize| {
        let (mut folded, end) = ([start; 4], states.min(first + STATES_PER_TASK));
        for four in 0..(end - first) / 4 {
            (0..4).for_each(|turn| folded[turn] = add(folded[turn], first + 4 * four + turn));
        }
        folded[0] = (end - (end - first) % 4..end).fold(folded[0], &add);
        folded
    };
    in_tasks(states, &of_task)
}

/// Runs `work` on the first state of each task. It is not generic in `work`, which keeps the compiled code small.
fn in_tasks<R: Send>(states: usize, work: &(dyn Fn(usize) -> R + Sync)) -> Vec<R> {
    (0..states).into_par_iter().step_by(STATES_PER_TASK).map(work).collect()
}

#[inline(always)]
fn larger(greatest: f64, term: f64) -> f64 {
    let term = if term < f64::INFINITY { term } else { f64::INFINITY };
    if greatest > term { greatest } else { term }
}

/// The greatest of `term(state)`, or infinity if one is not a number.
pub(crate) fn greatest(states: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let parts = fold(states, f64::NEG_INFINITY, |greatest, state| larger(greatest, term(state)));
    parts.into_iter().flatten().fold(f64::NEG_INFINITY, larger)
}

/// About the [`greatest`] of two terms that are not negative, each over the same positive weight, and the first term's sum.
pub(crate) fn greatest_ratios(states: usize, terms: impl Fn(usize) -> ([f64; 2], f64) + Sync) -> [f64; 3] {
    // Most ratios need not be computed, and in a tail they would underflow, which is slow.
    let raise = |greatest: f64, term: f64, weight: f64| {
        if term <= greatest * weight { greatest } else { larger(greatest, term / weight).max(f64::MIN_POSITIVE) }
    };
    let add = |[first, second, sum]: [f64; 3], terms: [f64; 3], weight: f64| {
        [raise(first, terms[0], weight), raise(second, terms[1], weight), sum + terms[2]]
    };
    let parts = fold(states, [0.0; 3], |so_far, state| {
        let ([first, second], weight) = terms(state);
        add(so_far, [first, second, first], weight)
    });
    parts.into_iter().flatten().fold([0.0; 3], |so_far, part| add(so_far, part, 1.0))
}

/// The sums of some `terms(state)`, with no care for rounding.
pub(crate) fn rough_totals<const TERMS: usize>(
    states: usize,
    terms: impl Fn(usize) -> [f64; TERMS] + Sync,
) -> [f64; TERMS] {
    let add = |sums: [f64; TERMS], terms: [f64; TERMS]| std::array::from_fn(|term| sums[term] + terms[term]);
    fold(states, [0.0; TERMS], |sums, state| add(sums, terms(state))).into_iter().flatten().fold([0.0; TERMS], add)
}

/// The sum of `term(state)`, good to two roundings if none is negative, and the same on any number of threads.
pub(crate) fn total(states: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let add = |mut sum: Sum, state| {
        sum.add(term(state));
        sum
    };
    sum(fold(states, Sum::default(), add).into_iter().flatten().map(Sum::value))
}

/// The vector of `entry(state)`.
pub(crate) fn tabulate<T: Send>(states: usize, entry: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
    let mut table = memory::reserved(states);
    table.par_extend((0..states).into_par_iter().with_min_len(STATES_PER_TASK).map(entry));
    table
}

/// About a thousand states, evenly spread.
pub(crate) fn sample(states: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
    let samples = states.min(1021);
    (0..samples).map(move |sample| (2 * sample + 1) * states / (2 * samples))
}

/// The flux |xᵢ|qᵢ out of the states, for exit rates q.
#[derive(Clone, Copy, Default)]
pub(crate) struct Flux {
    pub(crate) total: f64,
    pub(crate) greatest: f64,
    /// A state that has the greatest.
    pub(crate) heaviest: usize,
}

impl Flux {
    pub(crate) fn of(generator: &Generator, x: &[f64]) -> Self {
        let exit_rates = &generator.exit_rates()[..x.len()];
        let add = |own: Self, other: Self| Self {
            total: own.total + other.total,
            ..if other.greatest > own.greatest { other } else { own }
        };
        let of = |state: usize| {
            let flux = x[state].abs() * exit_rates[state];
            Self { total: flux, greatest: flux, heaviest: state }
        };
        fold(x.len(), Self::default(), |so_far, state| add(so_far, of(state)))
            .into_iter()
            .flatten()
            .fold(Self::default(), add)
    }
}

/// `vector` scaled to sum 1 without its entries of the wrong sign, unless nothing is left.
pub(crate) fn distribution(vector: &[f64]) -> Option<Vec<f64>> {
    let sign = total(vector.len(), |state| vector[state]).signum();
    let kept = |state: usize| if vector[state] * sign > 0.0 { vector[state].abs() } else { 0.0 };
    let sum = total(vector.len(), kept);
    sum.is_normal().then(|| tabulate(vector.len(), |state| kept(state) / sum))
}
