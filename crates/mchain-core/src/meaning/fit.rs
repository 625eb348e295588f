//! How well the rows or columns of a matrix sum to 0 or to 1.

use rayon::prelude::*;

use super::Reading;
use crate::Matrix;
use crate::matrix::PER_TASK;

/// A sum that is off by no more than this passes in silence.
pub const EXACT: f64 = 1e-9;
/// People type 0.333. The last digits let 0.985 pass however its terms were rounded.
pub const TOLERABLE: f64 = 0.015 + 1e-12;

/// The two kinds of matrix that their sums give away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Generator,
    Stochastic,
}

/// How far some rows, or columns, are from being of one kind.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fit {
    pub worst: usize,
    pub worst_sum: f64,
    worst_gap: f64,
    /// How many are not exact.
    pub inexact: usize,
    /// How many are not even tolerable.
    pub intolerable: usize,
}

impl Fit {
    pub fn is_exact(&self) -> bool {
        self.inexact == 0
    }

    pub fn is_tolerable(&self) -> bool {
        self.intolerable == 0
    }

    /// Counts in a row whose `sum` is off by `off`, where `scale` would be all of it.
    #[inline]
    fn add(&mut self, index: usize, sum: f64, off: f64, scale: f64) {
        if off <= EXACT * scale && off.is_finite() {
            return;
        }
        let gap = if off.is_finite() { off / scale } else { f64::INFINITY };
        let intolerable = usize::from(gap > TOLERABLE);
        *self = self.then(Self { worst: index, worst_sum: sum, worst_gap: gap, inexact: 1, intolerable });
    }

    #[inline]
    fn then(self, later: Self) -> Self {
        let worse = if later.worst_gap > self.worst_gap { later } else { self };
        Self { inexact: self.inexact + later.inexact, intolerable: self.intolerable + later.intolerable, ..worse }
    }
}

/// All that one pass over the rows, or the columns, tells.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Survey {
    pub generator: Fit,
    pub stochastic: Fit,
    /// The first row with a negative entry off the diagonal.
    pub negative_rate: Option<usize>,
    /// The first row with a negative entry on the diagonal.
    pub negative_diagonal: Option<usize>,
    pub has_positive_diagonal: bool,
}

impl Survey {
    pub fn of_rows(matrix: &Matrix, reading: &Reading<'_>) -> Self {
        let part = |task: usize| {
            let mut survey = Self::default();
            for row in task * PER_TASK..matrix.size().min((task + 1) * PER_TASK) {
                let (mut diagonal, mut rest, mut has_negative) = (0.0, 0.0, false);
                for (column, value) in matrix.entries(row) {
                    if column == row {
                        diagonal = value;
                    } else {
                        rest += value;
                        has_negative |= value < 0.0;
                    }
                }
                if has_negative {
                    survey.negative_rate.get_or_insert(row);
                }
                survey.add(row, diagonal, rest, reading);
            }
            survey
        };
        (0..matrix.size().div_ceil(PER_TASK)).into_par_iter().map(part).reduce(Self::default, Self::then)
    }

    pub fn of_columns(matrix: &Matrix) -> Self {
        let mut sums = vec![(0.0, 0.0); matrix.size()];
        for row in 0..matrix.size() {
            for (column, value) in matrix.entries(row) {
                let (diagonal, rest) = &mut sums[column];
                *(if column == row { diagonal } else { rest }) += value;
            }
        }
        let mut survey = Self::default();
        for (column, (diagonal, rest)) in sums.into_iter().enumerate() {
            survey.add(column, diagonal, rest, &Reading::default());
        }
        survey
    }

    pub fn fit(&self, kind: Kind) -> Fit {
        match kind {
            Kind::Generator => self.generator,
            Kind::Stochastic => self.stochastic,
        }
    }

    #[inline]
    fn add(&mut self, index: usize, diagonal: f64, rest: f64, reading: &Reading<'_>) {
        let sum = diagonal + rest;
        self.has_positive_diagonal |= diagonal > 0.0;
        if !(reading.check_diagonal && diagonal == 0.0) {
            // A row that is all diagonal has no exit rate to be measured against.
            let exit_rate = if rest > 0.0 { rest } else { diagonal.abs() };
            self.generator.add(index, sum, sum.abs(), exit_rate);
        }
        if diagonal < 0.0 {
            self.negative_diagonal.get_or_insert(index);
            self.stochastic.add(index, sum, f64::INFINITY, 1.0);
        } else if !(reading.empty_rows_absorb && sum == 0.0) {
            self.stochastic.add(index, sum, (sum - 1.0).abs(), 1.0);
        }
    }

    fn then(self, later: Self) -> Self {
        Self {
            generator: self.generator.then(later.generator),
            stochastic: self.stochastic.then(later.stochastic),
            negative_rate: self.negative_rate.or(later.negative_rate),
            negative_diagonal: self.negative_diagonal.or(later.negative_diagonal),
            has_positive_diagonal: self.has_positive_diagonal || later.has_positive_diagonal,
        }
    }
}
