//! Small chains as one dense block in wide numbers, with none of the set-up that a large one repays.

use faer::MatMut;
use faer::prelude::{Reborrow, ReborrowMut};
use mchain_core::Generator;
use mchain_core::wide::{Wide, normalized};

use super::{dense, number};
use crate::Method;
use crate::answer::{Accuracy, Answer};

/// The `size` by `size` table of the rates among `states`, which ascend. Rates to others go in the last column.
pub(crate) fn dense_rates(generator: &Generator, states: &[u32], size: usize) -> Vec<Wide> {
    let mut rates = vec![Wide::default(); size * size];
    for (row, &state) in rates.chunks_exact_mut(size).zip(states) {
        for (target, rate) in generator.entries(state as usize) {
            row[states.binary_search(&(target as u32)).unwrap_or(size - 1)] += Wide::from(rate);
        }
    }
    rates
}

/// The weights of the irreducible chain whose table is `rates`, which is used up, and their relative error.
pub(crate) fn dense_weights(size: usize, rates: &mut [Wide]) -> (Vec<Wide>, Accuracy) {
    let mut weights = vec![Wide::from(1.0); size];
    if size > 1 {
        let (mut others, last) = MatMut::from_row_major_slice_mut(rates, size, size).split_at_row_mut(size - 1);
        dense::reduce(others.rb_mut());
        weights[..size - 1].copy_from_slice(&number::row_of(last.rb(), 0)[..size - 1]);
        let flows = MatMut::from_row_major_slice_mut(&mut weights[..size - 1], 1, size - 1);
        dense::inflow_to_weights(others.rb().subcols(0, size - 1), flows);
    }
    (weights, Accuracy::entrywise(Wide::ROUNDING * dense::error_growth(size, size), true))
}

/// The distribution of a small closed class.
pub(crate) fn solve_small_class(generator: &Generator, class: &[u32]) -> Answer {
    let (weights, accuracy) = dense_weights(class.len(), &mut dense_rates(generator, class, class.len()));
    Answer::new(normalized(&weights), Method::Gth, 0, accuracy.and(Accuracy::entrywise(f64::EPSILON, true)))
}

/// The mean time spent in each state before the busiest is reached, from each state, row by row; and the distribution.
pub(crate) fn dense_sojourn_times(generator: &Generator) -> (Vec<f64>, Vec<f64>) {
    let size = generator.states();
    let distribution = solve_small_class(generator, &(0..size as u32).collect::<Vec<_>>()).pi;
    let pin = crate::operator::vector::busiest(generator, &distribution);
    if size == 1 {
        return (vec![0.0], distribution);
    }
    let others: Vec<u32> = (0..size as u32).filter(|&state| state as usize != pin).collect();
    let mut rates = dense_rates(generator, &others, size);
    let mut block = MatMut::from_row_major_slice_mut(&mut rates[..(size - 1) * size], size - 1, size);
    dense::reduce(block.rb_mut());
    // A unit inflow into each state in turn.
    let mut flows = vec![Wide::default(); size * (size - 1)];
    let place = |state: usize| state - usize::from(state > pin);
    others.iter().for_each(|&state| flows[state as usize * (size - 1) + place(state as usize)] = Wide::from(1.0));
    dense::inflow_to_weights(
        block.rb().subcols(0, size - 1),
        MatMut::from_row_major_slice_mut(&mut flows, size, size - 1),
    );

    let time = |from: usize, state: usize| flows[from * (size - 1) + place(state)];
    let pairs = (0..size).flat_map(|from| (0..size).map(move |state| (from, state)));
    let times = pairs.map(|(from, state)| if from == pin || state == pin { 0.0 } else { time(from, state).to_f64() });
    (times.collect(), distribution)
}
