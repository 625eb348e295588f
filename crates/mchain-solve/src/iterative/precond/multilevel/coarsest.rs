//! The coarsest grid, which is factored once and solved exactly.

use mchain_core::{Chain, Generator, Result, sum};
use mchain_split::{Blocks, Scheme, Splitting, Sweeper};

use crate::iterative::precond::Setting;
use crate::operator::{LANES, Real, Slice};

/// Its vectors are in the states' own order, and a step is the flux out of each state.
pub(super) struct Coarsest {
    /// A splitting with one block, whose M is all of A but a likely state's row and column.
    factors: Sweeper,
    pin: usize,
    exit_rates: Vec<f64>,
    pi: Vec<f64>,
    scratch: Vec<f64>,
}

impl Coarsest {
    pub(super) fn new(generator: Generator, setting: Setting) -> Result<Self> {
        let (states, exit_rates) = (generator.states(), generator.exit_rates().to_vec());
        let scheme = Scheme::new(Splitting::Jacobi).blocks(Blocks::Size(states));
        let mut factors = Sweeper::for_irreducible(&Chain::new(generator), &scheme, setting.budget, setting.watch)?;
        let (pin, mut pi) = (factors.pin().unwrap_or(0), vec![0.0; states]);
        pi[pin] = 1.0;
        factors.sweep(&mut pi);
        let total = sum::sum(pi.iter().copied());
        pi.iter_mut().for_each(|probability| *probability /= total);
        Ok(Self { factors, pin, exit_rates, scratch: pi.clone(), pi })
    }

    /// The stationary flux, scaled to sum 1.
    pub(super) fn flux<T: Real>(&self) -> Vec<Slice<T>> {
        let fluxes = || self.pi.iter().zip(&self.exit_rates).map(|(probability, rate)| probability * rate);
        let (total, mut packed) = (sum::sum(fluxes()), vec![Slice::default(); self.pi.len().div_ceil(LANES)]);
        packed.as_flattened_mut().iter_mut().zip(fluxes()).for_each(|(entry, flux)| *entry = T::of(flux / total));
        packed
    }

    /// Of all solutions, gives the one that moves probability and makes none.
    pub(super) fn solve<T: Real>(&mut self, residual: &[Slice<T>], step: &mut [Slice<T>]) {
        let x = &mut self.scratch;
        x.iter_mut().zip(residual.as_flattened()).for_each(|(x, flow)| *x = flow.to_f64());
        x[self.pin] = 0.0;
        self.factors.solve_m(x);
        let made: f64 = x.iter().sum();
        for (state, step) in step.as_flattened_mut()[..x.len()].iter_mut().enumerate() {
            *step = T::of((x[state] - made * self.pi[state]) * self.exit_rates[state]);
        }
    }
}
