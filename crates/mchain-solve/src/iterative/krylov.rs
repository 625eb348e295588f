//! The Krylov solve for a correction, in a working precision that its callers need not know.

mod bicgstab;

use mchain_core::{Generator, Result, memory};

use super::precond::{Dilu, Kind, Multilevel, Preconditioned, Problem, Split};
use crate::bound::residual::Entries;
use crate::bound::scale::Scale;
use crate::operator::MOST_KEPT_STATES;
use crate::operator::states::greatest;
use crate::operator::vector::repeating;
use crate::operator::{Chunk, Factoring, LANES, Numbering, Packed, Real, compensation};
use bicgstab::Bicgstab;
pub(super) use bicgstab::{Norms, ROUNDING_MARGIN};

/// The positive scale of each state's residual.
pub(super) struct Weights<'a> {
    /// Empty if all are 1.
    pub(super) values: &'a [Scale],
    least: f64,
    greatest: f64,
}

impl<'a> Weights<'a> {
    pub(super) fn new(values: &'a [Scale]) -> Self {
        let extreme = |sign: f64| {
            if values.is_empty() { 1.0 } else { sign * greatest(values.len(), move |at| sign * values[at].get()) }
        };
        Self { values, least: extreme(-1.0), greatest: extreme(1.0) }
    }

    #[inline(always)]
    pub(super) fn of(&self, state: usize) -> f64 {
        self.values.get(state).map_or(1.0, |value| value.get())
    }

    /// The greatest over the least.
    pub(super) fn range(&self) -> f64 {
        self.greatest / self.least
    }
}

/// Solves A d = r for a correction d, roughly.
pub(super) trait KrylovSolver: Send {
    /// A rough multiple of π: M⁻¹ of a unit flow into a likely state.
    ///
    /// Corrections keep 1ᵀMx, so a start where that is 0 would end at x = 0. For this one it is 1.
    fn first_guess(&mut self, generator: &Generator, pin: usize) -> Vec<f64>;

    /// Sets the weights of the runs that follow.
    fn set_weights(&mut self, weights: &Weights);

    /// Takes the `residual` of the next run, whose greatest weighted entry is `size`.
    fn load(&mut self, residual: Entries, size: f64);

    fn start(&mut self, least_cosine: f64) -> Norms;

    /// One iteration. `None` if the method broke down.
    fn iterate(&mut self) -> Option<Norms>;

    /// Adds the run's correction to `x`.
    fn add_correction(&mut self, generator: &Generator, x: &mut [f64]);

    /// Ends the run. If it `goes_on`, the next one keeps its search direction.
    fn end(&mut self, goes_on: bool);
}

/// BiCGStab with a preconditioner of this `kind`. Aggregation takes the `shape`: about the flux out of each state.
pub(super) fn solver<T: Real>(kind: &Kind, problem: Problem, shape: &[Scale]) -> Result<Box<dyn KrylovSolver>> {
    Ok(match kind {
        Kind::Ilu => {
            let (generator, pin) = (problem.chain.generator(), problem.pin);
            let compensation = compensation(generator).map(|share| if problem.is_for_tail { 0.0 } else { share });
            let numbering = Numbering::downwind(generator, pin);
            Krylov::boxed(Dilu::<T>::new(generator, Factoring::preconditioner(numbering.as_ref(), pin, compensation)))
        }
        Kind::Splitting(_, scheme) => Krylov::boxed(Split::<T>::new(problem, scheme)?),
        Kind::Multilevel => Krylov::boxed(Multilevel::<T>::new(problem, shape)?),
    })
}

struct Krylov<T, S> {
    system: S,
    recurrence: Option<Bicgstab<T>>,
    /// Whether the next run keeps the search direction of the last.
    goes_on: bool,
    /// Whether the vectors may hold numbers that are not finite.
    is_broken: bool,
    /// They are centred on 1, as is the greatest weighted residual, so that the exponents have most room.
    inverse_weights: Vec<Chunk<T>>,
    middle_weight: f64,
    /// What a packed residual must be multiplied by to give the true one.
    unit: f64,
    random: u64,
}

impl<T: Real, S: Preconditioned<T> + 'static> Krylov<T, S> {
    fn boxed(system: S) -> Box<dyn KrylovSolver> {
        Box::new(Self {
            system,
            recurrence: None,
            goes_on: false,
            is_broken: false,
            inverse_weights: Vec::new(),
            middle_weight: 1.0,
            unit: 1.0,
            random: 1,
        })
    }
}

fn add_step<T: Real>(matrix: &Packed<T>, step: &[Chunk<T>], unit: f64, generator: &Generator, x: &mut [f64]) {
    let exit_rates = generator.exit_rates();
    matrix.unpack(step, x, move |state, flow, diagonal, x| *x += flow * diagonal * unit / exit_rates[state]);
}

impl<T: Real, S: Preconditioned<T>> KrylovSolver for Krylov<T, S> {
    fn first_guess(&mut self, generator: &Generator, pin: usize) -> Vec<f64> {
        let (mut inflow, mut x) = (self.system.matrix().zeros(), memory::zeros(generator.states()));
        inflow.as_flattened_mut()[self.system.matrix().place_of(pin)] = T::of(1.0);
        let mut guess = self.system.matrix().zeros();
        self.system.transform(&mut inflow);
        self.system.recover(&inflow, &mut guess);
        add_step(self.system.matrix(), &guess, 1.0, generator, &mut x);
        x
    }

    fn set_weights(&mut self, weights: &Weights) {
        let (matrix, middle) = (self.system.matrix(), weights.least.sqrt() * weights.greatest.sqrt());
        self.middle_weight = middle;
        self.goes_on = false;
        if weights.values.is_empty() {
            self.inverse_weights = repeating(matrix.chunks(), || T::of(1.0));
        } else {
            if self.inverse_weights.len() != matrix.chunks() {
                self.inverse_weights = matrix.zeros();
            }
            let values = weights.values;
            matrix.pack(&mut self.inverse_weights, move |state, _| T::of(middle / values[state].get()));
        }
        self.system.set_weights(&|state| weights.of(state) / middle);
    }

    fn load(&mut self, residual: Entries, size: f64) {
        let (matrix, unit) = (self.system.matrix(), (self.middle_weight * size).max(f64::MIN_POSITIVE));
        let run = self.recurrence.get_or_insert_with(|| Bicgstab::new(matrix.chunks()));
        run.residual_mut()[matrix.chunks() - 1] = Chunk::default();
        let inverse_unit = unit.recip();
        matrix.pack(run.residual_mut(), move |state, _| T::of(residual.value(state) * inverse_unit).flushed());
        self.system.transform(run.residual_mut());
        self.unit = unit;
    }

    fn start(&mut self, least_cosine: f64) -> Norms {
        let run = self.recurrence.get_or_insert_with(|| Bicgstab::new(self.system.matrix().chunks()));
        run.start(&self.inverse_weights, least_cosine, (!self.goes_on).then_some(&mut self.random))
    }

    fn iterate(&mut self) -> Option<Norms> {
        let norms = self.recurrence.as_mut()?.iterate(&mut self.system, &self.inverse_weights);
        self.is_broken = norms.is_none();
        norms
    }

    fn add_correction(&mut self, generator: &Generator, x: &mut [f64]) {
        if let Some(recurrence) = &mut self.recurrence {
            let step = recurrence.finish(&mut self.system);
            add_step(self.system.matrix(), step, self.unit, generator, x);
        }
    }

    fn end(&mut self, goes_on: bool) {
        // A large chain's vectors are freed, to make room for its residual.
        let is_large = self.system.matrix().chunks() * LANES > MOST_KEPT_STATES;
        if is_large || self.is_broken {
            self.recurrence = None;
        }
        if is_large {
            self.system.release();
            memory::release_freed();
        }
        self.goes_on = goes_on && self.recurrence.is_some();
    }
}
