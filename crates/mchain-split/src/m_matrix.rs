//! Nonsingular M-matrices.

mod check;
mod solve;

use mchain_core::{Error, Generator, Matrix, Result, Setting, message, text};

use crate::system::System;
use crate::{Scheme, spectrum};
pub use solve::LinearSolution;

/// A matrix that is known to be a nonsingular M-matrix: no positive entry off its diagonal, and A⁻¹ ≥ 0.
///
/// Every splitting of one converges for ω up to 1. It has no levels, so its blocks are points unless a scheme says
/// otherwise.
///
/// ```
/// use mchain_core::Matrix;
/// use mchain_split::{MMatrix, Scheme, Splitting};
///
/// let a = MMatrix::new(&Matrix::from_dense(&[[2.0, -1.0], [-1.0, 2.0]])?)?;
/// let scheme = Scheme::new(Splitting::GaussSeidel);
/// assert!((a.rho(&scheme)? - 0.25).abs() < 1e-12);
/// let solution = a.solve(&[0.0, 3.0], &scheme, 1e-10, 1000)?;
/// assert!((solution.x()[1] - 2.0).abs() <= solution.error());
/// # Ok::<(), mchain_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct MMatrix {
    /// Row j lists the magnitudes off the diagonal in column j.
    columns: Generator,
    diagonal: Vec<f64>,
}

impl MMatrix {
    /// Checks `matrix`: in linear time if it is diagonally dominant by rows or by columns, and else by eliminating it.
    pub fn new(matrix: &Matrix) -> Result<Self> {
        let size = matrix.size();
        let (mut diagonal, mut by_column) = (vec![0.0; size], Vec::new());
        for (row, on_diagonal) in diagonal.iter_mut().enumerate() {
            for (column, value) in matrix.entries(row) {
                if column == row {
                    *on_diagonal = value;
                } else if value > 0.0 {
                    return Err(wrong_sign(row, column, value, "no entry off its diagonal is positive"));
                } else {
                    by_column.push((column, row, -value));
                }
            }
            if *on_diagonal <= 0.0 {
                return Err(wrong_sign(row, row, *on_diagonal, "every entry on its diagonal is positive"));
            }
        }
        let checked = Self { columns: Generator::from_transitions(size, by_column)?, diagonal };
        check::is_nonsingular(&checked)?;
        Ok(checked)
    }

    /// The number of rows, which is that of columns.
    pub fn size(&self) -> usize {
        self.diagonal.len()
    }

    /// The spectral radius ρ of M⁻¹N, as [`Compare`](crate::Compare) finds it. One that does not settle is an error.
    pub fn rho(&self, scheme: &Scheme) -> Result<f64> {
        spectrum::settled_factor(self.system(scheme)?, scheme)
    }

    pub(crate) fn system(&self, scheme: &Scheme) -> Result<System<'_>> {
        let levels = scheme.partition(self.size(), None)?;
        Ok(System { columns: &self.columns, diagonal: Some(&self.diagonal), levels, pin: None, components: Vec::new() })
    }
}

fn wrong_sign(row: usize, column: usize, value: f64, rule: &str) -> Error {
    let value = text::number(value);
    Error::input(format!("this is not an M-matrix: row {row}, column {column} (counted from 0) is {value}")).with_help(
        message![
            format!("in a nonsingular M-matrix, {rule}; for a chain, use "),
            Setting::Meaning.to("rates"),
            " or ",
            Setting::Meaning.to("probabilities")
        ],
    )
}
