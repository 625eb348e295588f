//! Subtraction-free elimination of one dense block of states, by halving.
//!
//! Reducing a block turns each of its rows into the probabilities of the state by which the chain first
//! leaves the block. All the work is then matrix products of non-negative operands.

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

use mchain_core::parallel;

use super::number::{Number, row_of_mut};

/// Multiply-adds above which a product is cut in two, for the threads. Each further halving takes four times as many.
const SHARED_PRODUCT: usize = 1 << 20;
/// The least height or width that a shared product is cut to.
const LEAST_SHARE: usize = 96;

/// Reduces `rows`, whose leading square holds the rates among the block's states and whose other columns
/// hold the rates out of it. The square is left as [`inflow_to_weights`] needs it.
pub(crate) fn reduce<T: Number>(mut rows: MatMut<'_, T>) {
    let size = rows.nrows();
    if size == 1 {
        let row = row_of_mut(rows, 0);
        row[0] = T::normalize(&mut row[1..]);
        return;
    }
    let half = size / 2;
    reduce(rows.rb_mut().subrows_mut(0, half));
    let (_, first_exits, into_first, mut second) = rows.split_at_mut(half, half);
    multiply_add(second.rb_mut(), into_first.rb(), first_exits.rb());
    reduce(second.rb_mut());
    let (into_second, beyond) = first_exits.split_at_col_mut(size - half);
    multiply_add(beyond, into_second.rb(), second.rb().split_at_col(size - half).1);
}

/// Turns each row of `flows`, the inflow to a reduced block from outside, into the weights of its states.
pub(crate) fn inflow_to_weights<T: Number>(block: MatRef<'_, T>, mut flows: MatMut<'_, T>) {
    if block.nrows() == 1 {
        return (0..flows.nrows()).for_each(|row| flows[(row, 0)] = flows[(row, 0)].times(block[(0, 0)]));
    }
    let half = block.nrows() / 2;
    let (first, first_to_second, second_to_first, second) = block.split_at(half, half);
    let (mut first_flows, mut second_flows) = flows.split_at_col_mut(half);
    T::multiply_add(second_flows.rb_mut(), first_flows.rb(), first_to_second);
    inflow_to_weights(second, second_flows.rb_mut());
    T::multiply_add(first_flows.rb_mut(), second_flows.rb(), second_to_first);
    inflow_to_weights(first, first_flows);
}

/// [`Number::multiply_add`], cut into pieces for the threads if it is large.
#[inline]
pub(crate) fn multiply_add<T: Number>(sum: MatMut<'_, T>, left: MatRef<'_, T>, right: MatRef<'_, T>) {
    match sum.nrows() * sum.ncols() * left.ncols() {
        0 => {}
        1..SHARED_PRODUCT => T::multiply_add(sum, left, right),
        work => share(T::multiply_add, sum, left, right, pieces(work)),
    }
}

/// The same for [`Number::multiply`].
pub(super) fn multiply<T: Number>(product: MatMut<'_, T>, left: MatRef<'_, T>, right: MatRef<'_, T>) {
    let work = product.nrows() * product.ncols() * left.ncols();
    share(T::multiply, product, left, right, pieces(work));
}

/// How many pieces a product of so much `work` is cut into. Rounding depends on that, so the threads have no say in it.
fn pieces(work: usize) -> usize {
    if work < SHARED_PRODUCT { 1 } else { 2 << ((work / SHARED_PRODUCT).ilog2() / 2) }
}

type Kernel<T> = fn(MatMut<'_, T>, MatRef<'_, T>, MatRef<'_, T>);

fn share<T: Number>(kernel: Kernel<T>, sum: MatMut<'_, T>, left: MatRef<'_, T>, right: MatRef<'_, T>, pieces: usize) {
    let (height, width, half) = (sum.nrows(), sum.ncols(), pieces.div_ceil(2));
    if pieces == 1 || height.max(width) < 2 * LEAST_SHARE {
        kernel(sum, left, right);
    } else if height >= width {
        let cut = (height / 2).next_multiple_of(4);
        let ((upper, lower), (upper_left, lower_left)) = (sum.split_at_row_mut(cut), left.split_at_row(cut));
        parallel::join(
            || share(kernel, upper, upper_left, right, half),
            || share(kernel, lower, lower_left, right, half),
        );
    } else {
        let cut = (width / 2 + 24) / 48 * 48;
        let ((near, far), (near_right, far_right)) = (sum.split_at_col_mut(cut), right.split_at_col(cut));
        parallel::join(|| share(kernel, near, left, near_right, half), || share(kernel, far, left, far_right, half));
    }
}
