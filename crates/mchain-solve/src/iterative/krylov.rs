//! The Krylov solve for a correction, in a working precision that its callers need not know.

mod bicgstab;

use mchain_core::{Generator, memory};

use super::precond::Preconditioned;
use crate::bound::certificate::FlowSum;
use crate::operator::{Real, Slice};
use bicgstab::Bicgstab;
pub(super) use bicgstab::Norms;

/// The positive scale of each state's residual.
pub(super) struct Weights<'a> {
    /// Empty if all are 1.
    pub(super) values: &'a [f64],
    pub(super) least: f64,
    pub(super) greatest: f64,
}

impl Weights<'_> {
    #[inline(always)]
    pub(super) fn of(&self, state: usize) -> f64 {
        self.values.get(state).copied().unwrap_or(1.0)
    }
}

/// Solves A d = r for a correction d, roughly.
pub(super) trait Corrector: Send {
    /// A rough multiple of π, from a likely state.
    fn first_guess(&mut self, generator: &Generator, pin: usize) -> Vec<f64>;

    /// Starts on `residual`, whose greatest weighted entry is `size`.
    fn start(&mut self, residual: Vec<FlowSum>, weights: &Weights, size: f64) -> Norms;

    /// One iteration. `None` if the method broke down.
    fn iterate(&mut self) -> Option<Norms>;

    /// Adds the correction so far to `x`.
    fn add_correction(&self, generator: &Generator, x: &mut [f64]);

    /// Ends the run, and frees its vectors.
    fn end(&mut self);
}

pub(super) struct Krylov<T> {
    system: Box<dyn Preconditioned<T>>,
    run: Option<Bicgstab<T>>,
    /// What a packed residual must be multiplied by to give the true one.
    unit: f64,
    runs: u32,
}

impl<T: Real> Krylov<T> {
    pub(super) fn new(system: Box<dyn Preconditioned<T>>) -> Self {
        Self { system, run: None, unit: 1.0, runs: 0 }
    }

    fn add_step(&self, step: &[Slice<T>], unit: f64, generator: &Generator, x: &mut [f64]) {
        let exit_rates = generator.exit_rates();
        self.system
            .matrix()
            .unpack(step, x, |state, flow, diagonal, x| *x += flow * diagonal * unit / exit_rates[state]);
    }
}

impl<T: Real> Corrector for Krylov<T> {
    fn first_guess(&mut self, generator: &Generator, pin: usize) -> Vec<f64> {
        let (mut inflow, mut x) = (self.system.matrix().zeros(), memory::zeros(generator.states()));
        self.system.matrix().pack(&mut inflow, |state, _| T::of(f64::from(state == pin)));
        let guess = self.system.first_guess(inflow);
        self.add_step(&guess, 1.0, generator, &mut x);
        x
    }

    fn start(&mut self, residual: Vec<FlowSum>, weights: &Weights, size: f64) -> Norms {
        // The weights are centred on 1, and the greatest weighted residual is 1, so that the exponents have most room.
        let middle = weights.least.sqrt() * weights.greatest.sqrt();
        let (matrix, unit) = (self.system.matrix(), middle * size);
        let mut packed = matrix.zeros();
        matrix.pack(&mut packed, |state, _| T::of(residual[state].value() / unit).flushed());
        drop(residual);
        self.system.transform(&mut packed);
        self.unit = unit;
        let mut inverse_weights = matrix.zeros();
        matrix.pack(&mut inverse_weights, |state, _| T::of(middle / weights.of(state)));
        self.runs += 1;
        let (run, norms) = Bicgstab::new(packed, inverse_weights, self.runs);
        self.run = Some(run);
        norms
    }

    fn iterate(&mut self) -> Option<Norms> {
        self.run.as_mut()?.iterate(self.system.as_mut())
    }

    fn add_correction(&self, generator: &Generator, x: &mut [f64]) {
        if let Some(run) = &self.run {
            self.add_step(run.solution(), self.unit, generator, x);
        }
    }

    fn end(&mut self) {
        self.run = None;
    }
}
