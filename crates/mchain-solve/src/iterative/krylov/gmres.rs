//! Truncated GMRES in its conjugate-residual form, which allows a preconditioner that varies.
//!
//! It cannot break down, and its residual never grows in the 2-norm. Eisenstat, Elman and Schultz, SIAM Journal on
//! Numerical Analysis 20 (1983).

use mchain_core::memory;

use super::{Recurrence, System};
use crate::operator::vector::{self, pass};

pub(super) struct Gmres {
    steps: Vec<f64>,
    residual: Vec<f64>,
    /// Recent steps, oldest first, and their products, which are orthogonal.
    kept: Vec<Kept>,
    depth: usize,
}

struct Kept {
    step: Vec<f64>,
    product: Vec<f64>,
    square: f64,
}

impl Gmres {
    /// Keeps `depth` steps, at two vectors each, and forgets the oldest to make room for the next.
    pub(super) fn new(residual: Vec<f64>, depth: usize) -> Self {
        Self { steps: memory::zeros(residual.len()), residual, kept: Vec::new(), depth }
    }
}

impl Recurrence for Gmres {
    fn step(&mut self, system: &mut dyn System) -> f64 {
        let zeros = || memory::zeros(self.residual.len());
        let Kept { mut step, mut product, .. } = if self.kept.len() < self.depth {
            Kept { step: zeros(), product: zeros(), square: 0.0 }
        } else {
            self.kept.remove(0)
        };
        system.apply(&mut self.residual, &mut product);
        step.copy_from_slice(system.last_step().unwrap_or(&self.residual));
        for earlier in &self.kept {
            let overlap = vector::dot(&product, &earlier.product) / earlier.square;
            pass(
                [&mut step, &mut product],
                [&earlier.step, &earlier.product],
                |_, [step, product], [earlier_step, earlier_product]| {
                    *step -= overlap * earlier_step;
                    *product -= overlap * earlier_product;
                    []
                },
            );
        }
        let [cross, square] =
            pass([], [&self.residual, &product], |_, [], [residual, product]| [residual * product, product * product]);
        let length = cross / square;
        if !length.is_finite() {
            return f64::NAN;
        }
        let [norm] =
            pass([&mut self.steps, &mut self.residual], [&step, &product], |_, [steps, residual], [step, product]| {
                *steps += length * step;
                *residual -= length * product;
                [residual.abs()]
            });
        self.kept.push(Kept { step, product, square });
        norm
    }

    fn steps(&self) -> Vec<f64> {
        super::track::copy(&self.steps)
    }
}
