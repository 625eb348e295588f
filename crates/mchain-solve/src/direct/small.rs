//! Small chains as one dense block in wide numbers, with none of the set-up that a large one repays.

use faer::MatMut;
use faer::prelude::{Reborrow, ReborrowMut};
use mchain_core::Generator;
use mchain_core::wide::{Wide, normalized};

use super::{dense, number, rounding};
use crate::answer::{Accuracy, Answer};
use crate::options::Method;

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
///
/// Each rate may be a sum of up to 2³² terms.
pub(crate) fn dense_weights(size: usize, rates: &mut [Wide]) -> (Vec<Wide>, Accuracy) {
    let mut weights = vec![Wide::from(1.0); size];
    if size > 1 {
        let (mut others, last) = MatMut::from_row_major_slice_mut(rates, size, size).split_at_row_mut(size - 1);
        dense::reduce(others.rb_mut());
        weights[..size - 1].copy_from_slice(&number::row_of(last.rb(), 0)[..size - 1]);
        let flows = MatMut::from_row_major_slice_mut(&mut weights[..size - 1], 1, size - 1);
        dense::inflow_to_weights(others.rb().subcols(0, size - 1), flows);
    }
    (weights, Accuracy::entrywise(rounding::dense_bound(size, 1 << 32), true))
}

/// The distribution of a small closed class.
pub(crate) fn solve_small_class(generator: &Generator, class: &[u32]) -> Answer {
    let (weights, accuracy) = dense_weights(class.len(), &mut dense_rates(generator, class, class.len()));
    Answer::new(normalized(&weights), Method::Gth, 0, accuracy.and(Accuracy::entrywise(f64::EPSILON, true)))
}
