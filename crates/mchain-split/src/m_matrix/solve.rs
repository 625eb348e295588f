//! Solving Ax = b by sweeps, to a proved error.

use mchain_core::memory::Budget;
use mchain_core::{Cause, Error, Monitor, Result, text};

use crate::linalg::largest;
use crate::{MMatrix, Scheme, Sweeper};

const SWEEPS_PER_CHECK: usize = 8;

/// The solution of Ax = b.
#[derive(Clone, Debug)]
pub struct LinearSolution {
    x: Vec<f64>,
    error: f64,
    sweeps: usize,
}

impl LinearSolution {
    /// The solution.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// A bound on the error of every entry.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// The sweeps that it took, leaving out those that proved the bound.
    pub fn sweeps(&self) -> usize {
        self.sweeps
    }
}

/// A vector u with Au > 0. Since A⁻¹ ≥ 0, a residual within c·Au means an error within c·u.
struct Majorant {
    u: Vec<f64>,
    /// A lower bound on Au, once that is at least half of the diagonal.
    image: Option<Vec<f64>>,
}

impl MMatrix {
    /// Solves Ax = b by sweeps from x = 0.
    ///
    /// It stops when the error of every entry is proved, rounding included, to be within `tolerance` times the largest
    /// entry. The proof takes a loose solve of a second system. Divergence, a tolerance that rounding rules out, or
    /// reaching `max_sweeps` gives [`Error::NotConverged`].
    pub fn solve(&self, b: &[f64], scheme: &Scheme, tolerance: f64, max_sweeps: usize) -> Result<LinearSolution> {
        self.check_problem(b, tolerance)?;
        let mut sweeper = Sweeper::new(&self.system(scheme)?, scheme, Budget::new(None), &Monitor::default())?;
        let mut majorant = Majorant { u: vec![0.0; self.size()], image: None };
        let (mut x, mut sweeps) = (vec![0.0; self.size()], 0);
        let mut cause = Cause::IterationLimit;
        let (mut fault, mut help) = ("no error bound was found".into(), "allow more sweeps, or use larger blocks");
        while sweeps < max_sweeps {
            let batch = sweeps.clamp(1, SWEEPS_PER_CHECK).min(max_sweeps - sweeps);
            (0..batch).for_each(|_| sweeper.sweep_towards(|row| b[row], &mut x));
            sweeps += batch;
            majorant.improve(self, &mut sweeper, batch);
            if !x.iter().chain(&majorant.u).all(|entry| entry.is_finite()) {
                cause = Cause::Diverged;
                (fault, help) = ("the iteration overflowed".into(), "every splitting converges for an omega up to 1");
                break;
            }
            let Some(image) = &majorant.image else { continue };
            let (product, rounding) = self.times(&x);
            let bound = |residual: &dyn Fn(usize) -> f64| {
                largest((0..x.len()).map(|row| residual(row) / image[row])) * largest(majorant.u.iter().copied())
            };
            let error = bound(&|row| (b[row] - product[row]).abs() + rounding[row]) * (1.0 + 4.0 * f64::EPSILON);
            let size = largest(x.iter().map(|entry| entry.abs()));
            if error <= tolerance * size && error.is_finite() {
                return Ok(LinearSolution { x, error, sweeps });
            }
            fault = format!("the relative error is only known to be within {:.1e}", error / size);
            let floor = bound(&|row| rounding[row]);
            if floor > tolerance * size && error <= 2.0 * floor {
                cause = Cause::Unresolved;
                help = "rounding allows no better for this matrix; raise the tolerance";
                break;
            }
        }
        let message = format!("after {} sweeps, {fault}", text::count(sweeps));
        Err(cause.error(message).with_help(help).with_last_iterate(x))
    }

    fn check_problem(&self, b: &[f64], tolerance: f64) -> Result<()> {
        if b.len() != self.size() {
            return Err(Error::input(format!("b has {} entries, but the matrix has {} rows", b.len(), self.size()))
                .with_help("give one entry for each row"));
        }
        if let Some(row) = b.iter().position(|entry| !entry.is_finite()) {
            return Err(Error::input(format!("entry {row} of b is {}", b[row])).with_help("make every entry finite"));
        }
        if tolerance.is_nan() || tolerance <= 0.0 {
            return Err(Error::input(format!("the tolerance is {}", text::number(tolerance)))
                .with_help("give a positive one, such as 1e-9"));
        }
        Ok(())
    }

    /// Ax, and a bound on the rounding error of each entry.
    fn times(&self, x: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut product: Vec<_> = self.diagonal.iter().zip(x).map(|(diagonal, x)| diagonal * x).collect();
        let mut rounding: Vec<_> = product.iter().map(|term| f64::EPSILON * term.abs()).collect();
        for (column, x) in x.iter().enumerate() {
            for (row, magnitude) in self.columns.entries(column) {
                product[row] -= magnitude * x;
                rounding[row] += f64::EPSILON * ((magnitude * x).abs() + product[row].abs());
            }
        }
        (product, rounding)
    }
}

impl Majorant {
    /// Sweeps towards Au = diag A, unless u will do already.
    fn improve(&mut self, matrix: &MMatrix, sweeper: &mut Sweeper, sweeps: usize) {
        if self.image.is_some() {
            return;
        }
        (0..sweeps).for_each(|_| sweeper.sweep_towards(|row| matrix.diagonal[row], &mut self.u));
        let (product, rounding) = matrix.times(&self.u);
        let image: Vec<_> = product.iter().zip(rounding).map(|(product, rounding)| product - rounding).collect();
        let will_do = image.iter().zip(&matrix.diagonal).all(|(image, diagonal)| *image >= 0.5 * diagonal);
        self.image = will_do.then_some(image);
    }
}
