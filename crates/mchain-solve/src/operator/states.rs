//! Sums and extremes over the states in their own order, on all threads.
//!
//! A closure that owns what it reads (`move`, with slices) stays in registers, and can become vector instructions.

use std::ops::Range;

use mchain_core::Generator;
use mchain_core::parallel::{self, STATES_PER_TASK, tabulate};
use mchain_core::sum::{sum, two_sum};

use super::simd::{LANES, vectorized};

/// Terms are listed so many at a time, and then reduced. Apart, both loops become vector instructions.
const BATCH: usize = 1 << 9;

/// What each of the `reducers` makes of its own one of `terms(state)`, on each batch of the states.
#[inline(always)]
fn by_batches<const TERMS: usize>(
    states: usize,
    terms: impl Fn(usize) -> [f64; TERMS] + Sync + Copy,
    reducers: [Reducer; TERMS],
) -> [Vec<f64>; TERMS] {
    let list = move |first: usize, count: usize, lists: &mut [[f64; BATCH]]| {
        let (lists, terms) = (&mut lists[..TERMS], terms);
        for at in 0..count.min(BATCH) {
            lists.iter_mut().zip(terms(first + at)).for_each(|(list, term)| list[at] = term);
        }
    };
    let reduced = reduce_lists(states, &list, &reducers);
    std::array::from_fn(|term| reduced.iter().skip(term).step_by(TERMS).copied().collect())
}

type Reducer = fn(&[f64]) -> f64;
type Lister<'a> = dyn Fn(usize, usize, &mut [[f64; BATCH]]) + Sync + 'a;

/// The part of [`by_batches`] that is compiled only once.
fn reduce_lists(states: usize, list: &Lister, reducers: &[Reducer]) -> Vec<f64> {
    let of_task = |task: Range<usize>| {
        let (mut lists, mut reduced) = (vec![[0.0; BATCH]; reducers.len()], Vec::new());
        for first in task.step_by(BATCH) {
            let count = BATCH.min(states - first);
            list(first, count, &mut lists);
            reduced.extend(reducers.iter().zip(&lists).map(|(reduce, list)| reduce(&list[..count])));
        }
        reduced
    };
    parallel::map(parallel::ranges(0..states, STATES_PER_TASK), of_task).concat()
}

/// Folds `terms` into one accumulator for each lane.
#[inline(always)]
fn in_lanes<A: Copy>(terms: &[f64], start: A, add: impl Fn(A, f64) -> A) -> [A; LANES] {
    let (chunks, rest) = terms.as_chunks::<LANES>();
    let mut folded = [start; LANES];
    for chunk in chunks {
        (0..LANES).for_each(|lane| folded[lane] = add(folded[lane], chunk[lane]));
    }
    folded.iter_mut().zip(rest).for_each(|(folded, &term)| *folded = add(*folded, term));
    folded
}

pub(crate) fn greatest_of(terms: &[f64]) -> f64 {
    let larger = |greatest: f64, term: f64| {
        let term = if term < f64::INFINITY { term } else { f64::INFINITY };
        if greatest > term { greatest } else { term }
    };
    let lanes = vectorized(
        #[inline(always)]
        |_| in_lanes(terms, f64::NEG_INFINITY, larger),
    );
    lanes.into_iter().fold(f64::NEG_INFINITY, larger)
}

pub(crate) fn rough_sum(terms: &[f64]) -> f64 {
    vectorized(
        #[inline(always)]
        |_| in_lanes(terms, 0.0, |sum, term| sum + term),
    )
    .into_iter()
    .sum()
}

/// Good to one rounding, if no term is negative.
fn careful_sum(terms: &[f64]) -> f64 {
    let add = |(sum, lost): (f64, f64), term: f64| {
        let (sum, remainder) = two_sum(sum, term);
        (sum, lost + remainder)
    };
    sum(vectorized(
        #[inline(always)]
        |_| in_lanes(terms, (0.0, 0.0), add),
    )
    .into_iter()
    .flat_map(<[f64; 2]>::from))
}

/// What each of the `reducers` makes of its own one of `terms(state)`, over all states.
#[inline(always)]
pub(crate) fn reduce<const TERMS: usize>(
    states: usize,
    terms: impl Fn(usize) -> [f64; TERMS] + Sync + Copy,
    reducers: [Reducer; TERMS],
) -> [f64; TERMS] {
    let parts = by_batches(states, terms, reducers);
    std::array::from_fn(|term| reducers[term](&parts[term]))
}

/// The greatest of `term(state)`, or infinity if one is not a number.
pub(crate) fn greatest(states: usize, term: impl Fn(usize) -> f64 + Sync + Copy) -> f64 {
    reduce(states, move |state| [term(state)], [greatest_of])[0]
}

/// The sums of some `terms(state)`, with no care for rounding.
pub(crate) fn rough_totals<const TERMS: usize>(
    states: usize,
    terms: impl Fn(usize) -> [f64; TERMS] + Sync + Copy,
) -> [f64; TERMS] {
    reduce(states, terms, [rough_sum; TERMS])
}

/// The sum of `term(state)`, good to two roundings if none is negative, and the same on any number of threads.
pub(crate) fn total(states: usize, term: impl Fn(usize) -> f64 + Sync + Copy) -> f64 {
    reduce(states, move |state| [term(state)], [careful_sum])[0]
}

/// About a thousand states, evenly spread.
pub(crate) fn sample(states: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
    let samples = states.min(1021);
    (0..samples).map(move |sample| (2 * sample + 1) * states / (2 * samples))
}

/// The flux |xᵢ|qᵢ out of the states, for exit rates q.
#[derive(Clone, Copy)]
pub(crate) struct Flux {
    pub(crate) total: f64,
    pub(crate) greatest: f64,
    /// A state that has the greatest.
    pub(crate) heaviest: usize,
}

impl Flux {
    pub(crate) fn of(generator: &Generator, x: &[f64]) -> Self {
        let exit_rates = &generator.exit_rates()[..x.len()];
        let flux = move |state: usize| x[state].abs() * exit_rates[state];
        let [totals, peaks] = by_batches(x.len(), move |state| [flux(state); 2], [rough_sum, greatest_of]);
        let greatest = greatest_of(&peaks).max(0.0);
        let first = BATCH * peaks.iter().position(|&peak| peak == greatest).unwrap_or(0);
        let heaviest = (first..x.len()).find(|&state| flux(state) == greatest).unwrap_or(0);
        Self { total: rough_sum(&totals), greatest, heaviest }
    }
}

/// `vector` scaled to sum 1 without its entries of the wrong sign, unless nothing is left.
pub(crate) fn distribution(vector: &[f64]) -> Option<Vec<f64>> {
    let sign = total(vector.len(), |state| vector[state]).signum();
    let kept = |state: usize| if vector[state] * sign > 0.0 { vector[state].abs() } else { 0.0 };
    let sum = total(vector.len(), kept);
    sum.is_normal().then(|| tabulate(vector.len(), |state| kept(state) / sum))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_state_counts_once_around_the_edges_of_lanes_batches_and_tasks() {
        for states in [1, LANES + 1, BATCH, BATCH + 1, STATES_PER_TASK - 1, 2 * STATES_PER_TASK + 3] {
            let (term, count) = (|state: usize| state as f64 + 1.0, states as f64);
            let sum = count * (count + 1.0) / 2.0;
            assert_eq!([total(states, term), rough_totals(states, |state| [term(state)])[0]], [sum; 2]);
            assert_eq!([greatest(states, term), greatest(states, |state| -term(state))], [count, -1.0]);
        }
    }

    #[test]
    fn neither_small_terms_nor_undefined_ones_are_lost() {
        let tiny = 2_f64.powi(-60);
        assert!(
            (total(1 << 16, |state| if state == 0 { 1.0 } else { tiny }) - 1.0 - 65_535.0 * tiny).abs() <= f64::EPSILON
        );
        assert_eq!(greatest(2000, |state| if state == 777 { f64::NAN } else { 1.0 }), f64::INFINITY);
    }
}
