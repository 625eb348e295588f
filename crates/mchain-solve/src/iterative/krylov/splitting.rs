//! A splitting's M as the preconditioner.

use mchain_core::{Generator, memory};
use mchain_split::Sweeper;

use super::System;
use crate::operator::triangles::{Side, Triangles};

/// One side of the generator without its pinned state, preconditioned on the right.
pub(crate) struct SplitSystem<'a> {
    sweeper: &'a mut Sweeper,
    triangles: &'a Triangles,
    exit_rates: &'a [f64],
    side: Side,
    pin: usize,
    step: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> SplitSystem<'a> {
    /// `sweeper` must be pinned at `pin`.
    pub(crate) fn new(
        generator: &'a Generator,
        triangles: &'a Triangles,
        sweeper: &'a mut Sweeper,
        side: Side,
        pin: usize,
    ) -> Self {
        let zeros = || memory::zeros(generator.states());
        Self { sweeper, triangles, exit_rates: generator.exit_rates(), side, pin, step: zeros(), scratch: zeros() }
    }
}

impl System for SplitSystem<'_> {
    fn prepare(&mut self, residual: &mut [f64]) {
        residual[self.pin] = 0.0;
    }

    fn apply(&mut self, vector: &mut [f64], product: &mut [f64]) {
        let Self { sweeper, triangles, exit_rates, side, pin, step, scratch } = self;
        step.copy_from_slice(vector);
        match side {
            Side::Balance => sweeper.solve_m(step),
            Side::Hitting => sweeper.solve_m_transposed(step),
        }
        triangles.multiply(*side, exit_rates, scratch, step, product);
        product[*pin] = 0.0;
    }

    fn last_step(&self) -> Option<&[f64]> {
        Some(&self.step)
    }

    fn finish(&mut self, _: &mut [f64]) {}
}
