//! The two kinds of number that elimination runs on, and their one dense kernel.

use std::array::from_fn;

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};

use mchain_core::wide::{Wide, power_of_two, shifted};

use crate::operator::vectorized;

/// A non-negative number. Rates and probabilities are stored multiplied by a unit, which products divide out.
pub(crate) trait Number: Copy + Default + Send + Sync + std::ops::AddAssign {
    /// A rate of a row that is scaled by 2^`shift`.
    fn from_rate(rate: f64, shift: i32) -> Self;

    /// Turns a row of rates into probabilities, and returns the factor that did it.
    fn normalize(row: &mut [Self]) -> Self;

    fn times(self, factor: Self) -> Self;

    /// The product of two numbers that both carry the unit.
    fn product(self, other: Self) -> Self;

    fn is_zero(self) -> bool;

    /// `sum += left · right / unit`, on row-major operands.
    fn multiply_add(sum: MatMut<'_, Self>, left: MatRef<'_, Self>, right: MatRef<'_, Self>);

    /// `product = left · right / unit`, whatever it held.
    fn multiply(product: MatMut<'_, Self>, left: MatRef<'_, Self>, right: MatRef<'_, Self>) {
        Self::multiply_add(zeroed(product), left, right);
    }
}

/// Doubles hold 1 as 2^500. A product of two still fits, and underflow sets in at 1e-458 instead of 1e-308.
pub(crate) const UNIT_EXPONENT: i32 = 500;
pub(super) const UNIT: f64 = power_of_two(UNIT_EXPONENT);
const PER_UNIT: f64 = power_of_two(-UNIT_EXPONENT);
/// A deep product is made in panels of this many columns. Left whole, it falls out of the cache and is up to a fifth slower.
const PANEL: usize = 96;

#[inline(always)]
pub(super) fn row_of<T>(matrix: MatRef<'_, T>, row: usize) -> &[T] {
    matrix.row(row).try_as_row_major().expect("fronts are row-major").as_slice()
}

#[inline(always)]
pub(super) fn row_of_mut<T>(matrix: MatMut<'_, T>, row: usize) -> &mut [T] {
    matrix.row_mut(row).try_as_row_major_mut().expect("fronts are row-major").as_slice_mut()
}

fn zeroed<T: Number>(mut matrix: MatMut<'_, T>) -> MatMut<'_, T> {
    (0..matrix.nrows()).for_each(|row| row_of_mut(matrix.rb_mut(), row).fill(T::default()));
    matrix
}

impl Number for f64 {
    #[inline]
    fn from_rate(rate: f64, shift: i32) -> Self {
        shifted(rate, shift)
    }

    #[inline]
    fn normalize(row: &mut [f64]) -> f64 {
        let (blocks, rest) = row.as_chunks::<4>();
        let lanes = blocks.iter().fold([0.0; 4], |lanes, block| from_fn(|lane| lanes[lane] + block[lane]));
        let factor = UNIT / ((lanes[0] + lanes[1]) + (lanes[2] + lanes[3]) + rest.iter().sum::<f64>());
        row.iter_mut().for_each(|rate| *rate *= factor);
        factor
    }

    #[inline]
    fn times(self, factor: f64) -> f64 {
        self * factor
    }

    #[inline]
    fn product(self, other: f64) -> f64 {
        self * other * PER_UNIT
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        self == 0.0
    }

    #[inline]
    fn multiply_add(sum: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
        if is_thick(left, right) {
            return blocked_multiply(sum, Accum::Add, left, right);
        }
        // For so few products, choosing vector instructions would take longer than the arithmetic.
        if sum.nrows() * sum.ncols() * left.ncols() <= 18 {
            return few_multiply_add(sum, left, right);
        }
        vectorized(
            #[inline(always)]
            |_| thin_multiply_add(sum, left, right),
        );
    }

    fn multiply(product: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
        match is_thick(left, right) {
            true => blocked_multiply(product, Accum::Replace, left, right),
            false => Self::multiply_add(zeroed(product), left, right),
        }
    }
}

/// faer's paths for thin operands apply the scale to an operand first, which would lose the extra range.
#[inline(always)]
fn is_thick(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> bool {
    left.nrows().min(left.ncols()).min(right.ncols()) > 4
}

#[inline(never)]
fn blocked_multiply(mut sum: MatMut<'_, f64>, accum: Accum, left: MatRef<'_, f64>, mut right: MatRef<'_, f64>) {
    while left.ncols() > PANEL && sum.ncols() > PANEL + PANEL / 2 {
        let (near, near_right);
        ((near, sum), (near_right, right)) = (sum.split_at_col_mut(PANEL), right.split_at_col(PANEL));
        blocked_multiply(near, accum, left, near_right);
    }
    faer::linalg::matmul::matmul(sum.transpose_mut(), accum, right.transpose(), left.transpose(), PER_UNIT, Par::Seq);
}

#[inline(always)]
fn few_multiply_add(mut sum: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    for row in 0..sum.nrows() {
        for column in 0..sum.ncols() {
            let products = (0..left.ncols()).map(|inner| left[(row, inner)] * right[(inner, column)]);
            sum[(row, column)] += products.sum::<f64>() * PER_UNIT;
        }
    }
}

#[inline(always)]
fn thin_multiply_add(mut sum: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    for first in (0..left.ncols()).step_by(4) {
        match left.ncols() - first {
            1 => add_rows::<1>(sum.rb_mut(), left, right, first),
            2 => add_rows::<2>(sum.rb_mut(), left, right, first),
            3 => add_rows::<3>(sum.rb_mut(), left, right, first),
            _ => add_rows::<4>(sum.rb_mut(), left, right, first),
        }
    }
}

/// Adds to each row of `sum` its combination of `COUNT` rows of `right`, from `first` on.
#[inline(always)]
fn add_rows<const COUNT: usize>(mut sum: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>, first: usize) {
    let width = sum.ncols();
    let rows: [&[f64]; COUNT] = from_fn(|offset| &row_of(right, first + offset)[..width]);
    for row in 0..sum.nrows() {
        let weights: [f64; COUNT] = from_fn(|offset| left[(row, first + offset)]);
        if weights == [0.0; COUNT] {
            continue;
        }
        let product = |terms: [f64; COUNT]| {
            (1..COUNT).fold(weights[0] * terms[0], |total, k| total + weights[k] * terms[k]) * PER_UNIT
        };
        // Most rows are too short for the loop that the compiler would make.
        let (fours, rest) = row_of_mut(sum.rb_mut(), row)[..width].as_chunks_mut::<4>();
        for (at, sums) in fours.iter_mut().enumerate() {
            let terms: [[f64; 4]; COUNT] = from_fn(|k| rows[k].as_chunks().0[at]);
            *sums = from_fn(|lane| sums[lane] + product(from_fn(|k| terms[k][lane])));
        }
        (width / 4 * 4..).zip(rest).for_each(|(column, sum)| *sum += product(from_fn(|k| rows[k][column])));
    }
}

impl Number for Wide {
    fn from_rate(rate: f64, _: i32) -> Self {
        Self::from(rate)
    }

    fn normalize(row: &mut [Self]) -> Self {
        let factor = row.iter().copied().sum::<Self>().reciprocal();
        row.iter_mut().filter(|rate| !rate.is_zero()).for_each(|rate| *rate = *rate * factor);
        factor
    }

    fn times(self, factor: Self) -> Self {
        self * factor
    }

    fn product(self, other: Self) -> Self {
        self * other
    }

    fn is_zero(self) -> bool {
        Wide::is_zero(self)
    }

    fn multiply_add(mut sum: MatMut<'_, Self>, left: MatRef<'_, Self>, right: MatRef<'_, Self>) {
        vectorized(
            #[inline(always)]
            |_| {
                for row in 0..sum.nrows() {
                    let sums = row_of_mut(sum.rb_mut(), row);
                    for (inner, &weight) in row_of(left, row).iter().enumerate().filter(|(_, weight)| !weight.is_zero())
                    {
                        for (sum, &term) in sums.iter_mut().zip(row_of(right.rb(), inner)) {
                            if !term.is_zero() {
                                *sum += weight * term;
                            }
                        }
                    }
                }
            },
        );
    }
}
