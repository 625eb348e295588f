//! The Krylov solve for a correction, in a working precision that its callers need not know.

mod bicgstab;

use mchain_core::{Generator, memory};

use super::precond::Preconditioned;
use crate::bound::balance::Residual;
use crate::operator::states::greatest;
use crate::operator::vector::repeating;
use crate::operator::{LANES, Real, Slice};
use crate::tuning::MOST_KEPT_STATES;
use bicgstab::Bicgstab;
pub(super) use bicgstab::Norms;

/// The positive scale of each state's residual.
pub(super) struct Weights<'a> {
    /// Empty if all are 1.
    pub(super) values: &'a [f64],
    least: f64,
    greatest: f64,
}

impl<'a> Weights<'a> {
    pub(super) fn new(values: &'a [f64]) -> Self {
        let extreme =
            |sign: f64| if values.is_empty() { 1.0 } else { sign * greatest(values.len(), |at| sign * values[at]) };
        Self { values, least: extreme(-1.0), greatest: extreme(1.0) }
    }

    #[inline(always)]
    pub(super) fn of(&self, state: usize) -> f64 {
        self.values.get(state).copied().unwrap_or(1.0)
    }

    /// The greatest over the least.
    pub(super) fn range(&self) -> f64 {
        self.greatest / self.least
    }
}

/// Solves A d = r for a correction d, roughly.
pub(super) trait Corrector: Send {
    /// A rough multiple of π, from a likely state.
    fn first_guess(&mut self, generator: &Generator, pin: usize) -> Vec<f64>;

    /// Sets the weights of the runs that follow.
    fn weigh(&mut self, weights: &Weights);

    /// Starts a run on `residual`, whose greatest weighted entry is `size`.
    fn start(&mut self, residual: Residual, size: f64, least_cosine: f64) -> Norms;

    /// One iteration. `None` if the method broke down.
    fn iterate(&mut self) -> Option<Norms>;

    /// Adds the correction so far to `x`.
    fn add_correction(&self, generator: &Generator, x: &mut [f64]);

    /// Ends the run. A large chain's vectors are freed, to make room for its residual.
    fn end(&mut self);
}

pub(super) struct Krylov<T> {
    system: Box<dyn Preconditioned<T>>,
    run: Option<Bicgstab<T>>,
    /// They are centred on 1, as is the greatest weighted residual, so that the exponents have most room.
    inverse_weights: Vec<Slice<T>>,
    middle_weight: f64,
    /// What a packed residual must be multiplied by to give the true one.
    unit: f64,
    random: u64,
}

impl<T: Real> Krylov<T> {
    pub(super) fn new(system: Box<dyn Preconditioned<T>>) -> Self {
        Self { system, run: None, inverse_weights: Vec::new(), middle_weight: 1.0, unit: 1.0, random: 1 }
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
        inflow.as_flattened_mut()[self.system.matrix().place_of(pin)] = T::of(1.0);
        let guess = self.system.first_guess(inflow);
        self.add_step(&guess, 1.0, generator, &mut x);
        x
    }

    fn weigh(&mut self, weights: &Weights) {
        let (matrix, middle) = (self.system.matrix(), weights.least.sqrt() * weights.greatest.sqrt());
        self.middle_weight = middle;
        if weights.values.is_empty() {
            self.inverse_weights = repeating(matrix.slices(), || T::of(1.0));
        } else {
            if self.inverse_weights.len() < matrix.slices() {
                self.inverse_weights = matrix.zeros();
            }
            matrix.pack(&mut self.inverse_weights, |state, _| T::of(middle / weights.values[state]));
        }
        self.system.weigh(&|state| weights.of(state) / middle);
    }

    fn start(&mut self, residual: Residual, size: f64, least_cosine: f64) -> Norms {
        let (matrix, unit) = (self.system.matrix(), self.middle_weight * size);
        let run = self.run.get_or_insert_with(|| Bicgstab::new(matrix.slices()));
        run.residual_mut()[matrix.slices() - 1] = Slice::default();
        matrix.pack(run.residual_mut(), |state, _| T::of(residual.value(state) / unit).flushed());
        drop(residual);
        self.system.transform(run.residual_mut());
        self.unit = unit;
        run.start(&self.inverse_weights, least_cosine, &mut self.random)
    }

    fn iterate(&mut self) -> Option<Norms> {
        self.run.as_mut()?.iterate(self.system.as_mut(), &self.inverse_weights)
    }

    fn add_correction(&self, generator: &Generator, x: &mut [f64]) {
        if let Some(run) = &self.run {
            self.add_step(run.solution(), self.unit, generator, x);
        }
    }

    fn end(&mut self) {
        if self.system.matrix().slices() * LANES > MOST_KEPT_STATES {
            self.run = None;
            memory::release_freed();
        }
    }
}
