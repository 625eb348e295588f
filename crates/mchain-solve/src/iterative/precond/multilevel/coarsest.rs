//! The coarsest level, which is factored once and solved exactly.

use mchain_core::{Chain, Error, Generator, Result, sum};
use mchain_split::{Blocks, Scheme, Splitting, Sweeper};

use crate::iterative::precond::Problem;
use crate::operator::{LANES, Real, Slice};

/// A chain this small is always factored exactly, and one up to the second size if its factors are small.
pub(crate) const COARSEST_STATES: (usize, usize) = (256, 8000);

/// Its vectors are in the states' own order, and a step is the flux out of each state.
pub(super) struct Coarsest {
    /// A splitting with one block, whose M is all of A but a likely state's row and column.
    factors: Sweeper,
    pin: usize,
    exit_rates: Vec<f64>,
    /// The stationary flux, scaled to sum 1.
    flux: Vec<f64>,
    scratch: Vec<f64>,
}

impl Coarsest {
    /// Factors a chain that is small, or whose factors take at most so many `bytes`.
    pub(super) fn within(bytes: f64, generator: &Generator, problem: Problem) -> Result<Option<Self>> {
        let budget = match generator.states() {
            states if states <= COARSEST_STATES.0 => problem.budget,
            states if states as f64 <= problem.effort() * COARSEST_STATES.1 as f64 => {
                problem.budget.less(problem.budget.bytes() as f64 - problem.effort() * bytes)
            }
            _ => return Ok(None),
        };
        match Self::new(generator.clone(), Problem { budget, ..problem }) {
            Err(Error::TooLarge(_)) if generator.states() > COARSEST_STATES.0 => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    fn new(generator: Generator, problem: Problem) -> Result<Self> {
        let (states, exit_rates) = (generator.states(), generator.exit_rates().to_vec());
        let scheme = Scheme::new(Splitting::Jacobi).blocks(Blocks::Size(states));
        let mut factors = Sweeper::for_irreducible(&Chain::new(generator), &scheme, problem.budget, problem.monitor)?;
        let (pin, mut pi) = (factors.pin().unwrap_or(0), vec![0.0; states]);
        pi[pin] = 1.0;
        factors.sweep(&mut pi);
        let mut flux: Vec<f64> = pi.iter().zip(&exit_rates).map(|(weight, rate)| weight * rate).collect();
        let total = sum::sum(flux.iter().copied());
        // A level of one state has no flux of its own.
        flux.iter_mut().for_each(|flux| *flux = if states == 1 { 1.0 } else { *flux / total });
        Ok(Self { factors, pin, exit_rates, flux, scratch: pi })
    }

    pub(super) fn flux<T: Real>(&self) -> Vec<Slice<T>> {
        let mut packed = vec![Slice::default(); self.flux.len().div_ceil(LANES)];
        packed.as_flattened_mut().iter_mut().zip(&self.flux).for_each(|(entry, &flux)| *entry = T::of(flux));
        packed
    }

    /// Leaves out the residual's net inflow, which no step can balance. Of all steps, gives the one that makes no flux.
    pub(super) fn solve<T: Real>(&mut self, residual: &[Slice<T>], step: &mut [Slice<T>]) {
        let (x, flux) = (&mut self.scratch, &self.flux);
        let take_away_sum = |x: &mut [f64]| {
            let sum: f64 = x.iter().sum();
            x.iter_mut().zip(flux).for_each(|(x, flux)| *x -= sum * flux);
        };
        x.iter_mut().zip(residual.as_flattened()).for_each(|(x, flow)| *x = flow.to_f64());
        take_away_sum(x);
        x[self.pin] = 0.0;
        self.factors.solve_m(x);
        x.iter_mut().zip(&self.exit_rates).for_each(|(x, rate)| *x *= rate);
        take_away_sum(x);
        step.as_flattened_mut().iter_mut().zip(x).for_each(|(step, x)| *step = T::of(*x));
    }
}
