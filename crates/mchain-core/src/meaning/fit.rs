//! How well the rows or columns of a matrix sum to 0 or to 1.

use super::reading::Reading;
use crate::Matrix;
use crate::parallel::{self, STATES_PER_TASK, ranges};
use crate::{SILENT_SLACK, TYPING_SLACK};

/// Sums whose gaps differ by less than this fit equally well: the rest is the rounding of doubles.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// What rounding, even to single precision, may leave of a number that should be 0, as a share of its row.
const NEGLIGIBLE: f64 = 1e-6;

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
    /// Whether some gap, however small, is more than a negligible share of the chance of leaving that state.
    has_material_gap: bool,
}

impl Fit {
    pub fn is_exact(&self) -> bool {
        self.inexact == 0
    }

    pub fn is_tolerable(&self) -> bool {
        self.intolerable == 0
    }

    /// Whether no other reading could do better. Where states are seldom left, an exact sum is not enough for that.
    pub fn is_conclusive(&self) -> bool {
        self.is_exact() && !self.has_material_gap
    }

    pub fn is_closer_than(&self, other: &Self) -> bool {
        self.worst_gap + ROUNDING < other.worst_gap
    }

    /// Counts in a row whose `sum` is off by `off`, where `scale` would be all of it and `leaving` leaves the state.
    #[inline]
    fn add(&mut self, index: usize, sum: f64, off: f64, scale: f64, leaving: f64) {
        if off <= ROUNDING * scale && off.is_finite() {
            return;
        }
        let gap = if off.is_finite() { off / scale } else { f64::INFINITY };
        *self = self.then(Self {
            worst: index,
            worst_sum: sum,
            worst_gap: gap,
            inexact: usize::from(gap > SILENT_SLACK),
            intolerable: usize::from(gap > TYPING_SLACK),
            has_material_gap: off > NEGLIGIBLE * leaving,
        });
    }

    #[inline]
    fn then(self, later: Self) -> Self {
        Self {
            inexact: self.inexact + later.inexact,
            intolerable: self.intolerable + later.intolerable,
            has_material_gap: self.has_material_gap || later.has_material_gap,
            ..if later.worst_gap > self.worst_gap { later } else { self }
        }
    }
}

/// The least and the greatest of some sums.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    least: f64,
    greatest: f64,
}

impl Default for Spread {
    fn default() -> Self {
        Self { least: f64::INFINITY, greatest: f64::NEG_INFINITY }
    }
}

impl Spread {
    /// What all of `count` lines sum to, if that is no accident: 100 give or take rounding, or any total exactly.
    pub fn common_total(self, count: usize) -> Option<f64> {
        let round = 10_f64.powf(self.greatest.log10().round());
        if (round - self.least).max(self.greatest - round) <= TYPING_SLACK * round && round > 0.0 {
            return Some(round);
        }
        (count > 2 && self.least > 0.0 && self.width() <= SILENT_SLACK).then_some(self.greatest)
    }

    pub fn width(self) -> f64 {
        1.0 - self.least / self.greatest
    }

    #[inline]
    fn then(self, later: Self) -> Self {
        Self { least: self.least.min(later.least), greatest: self.greatest.max(later.greatest) }
    }
}

/// All that one pass over the rows, or the columns, tells.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Survey {
    pub generator: Fit,
    pub stochastic: Fit,
    /// The first row with a negative entry off the diagonal.
    pub negative_rate: Option<usize>,
    /// The first row with a diagonal entry that is negative by more than rounding.
    pub negative_diagonal: Option<usize>,
    pub has_positive_diagonal: bool,
    pub sums: Spread,
}

impl Survey {
    pub fn of_rows(matrix: &Matrix, reading: &Reading<'_>) -> Self {
        let part = |rows| {
            let mut survey = Self::default();
            for row in rows {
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
        parallel::map(ranges(0..matrix.size(), STATES_PER_TASK), part).into_iter().fold(Self::default(), Self::then)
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
        self.sums = self.sums.then(Spread { least: sum, greatest: sum });
        if !(reading.check_diagonal && diagonal == 0.0) {
            // A row that is all diagonal has no exit rate to be measured against.
            let exit_rate = if rest > 0.0 { rest } else { diagonal.abs() };
            self.generator.add(index, sum, sum.abs(), exit_rate, exit_rate);
        }
        if diagonal < -NEGLIGIBLE * rest.clamp(0.0, 1.0) {
            self.negative_diagonal.get_or_insert(index);
            self.stochastic.add(index, sum, f64::INFINITY, 1.0, rest);
        } else if !(reading.empty_rows_absorb && sum == 0.0) {
            self.stochastic.add(index, sum, (sum - 1.0).abs(), 1.0, rest);
        }
    }

    fn then(self, later: Self) -> Self {
        Self {
            generator: self.generator.then(later.generator),
            stochastic: self.stochastic.then(later.stochastic),
            negative_rate: self.negative_rate.or(later.negative_rate),
            negative_diagonal: self.negative_diagonal.or(later.negative_diagonal),
            has_positive_diagonal: self.has_positive_diagonal || later.has_positive_diagonal,
            sums: self.sums.then(later.sums),
        }
    }
}
