//! The coarsest level, which is factored once and solved exactly.

use mchain_core::{Chain, Error, Generator, Result, sum};
use mchain_split::{Blocks, Pin, Scheme, Splitting, Sweeper};

use super::Params;
use crate::iterative::precond::Problem;
use crate::operator::Real;

/// Its vectors are in the states' own order, and a step is the flux out of each state.
pub(crate) struct Coarsest {
    /// A splitting with one block, whose M is all of A but a likely state's row and column.
    factors: Sweeper,
    pin: usize,
    exit_rates: Vec<f64>,
    /// The stationary flux, scaled to sum 1.
    flux: Vec<f64>,
    scratch: Vec<f64>,
}

impl Coarsest {
    /// Factors a level that is small, or whose factors cost little in so many `visits` a cycle.
    pub(super) fn if_cheap(
        generator: &Generator,
        pin: usize,
        visits: f64,
        problem: Problem,
        params: Params,
    ) -> Result<Option<Self>> {
        let affordable = params.bytes_per_transition * problem.chain.generator().transitions() as f64 / visits;
        let budget = match generator.states() {
            states if states <= params.few_states => problem.budget,
            states if states <= params.most_factored_states => {
                problem.budget.less(problem.budget.bytes() as f64 - affordable)
            }
            _ => return Ok(None),
        };
        match Self::new(generator.clone(), Problem { pin, budget, ..problem }) {
            Err(Error::TooLarge(_)) if generator.states() > params.few_states => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    fn new(generator: Generator, Problem { pin, budget, monitor, .. }: Problem) -> Result<Self> {
        let (states, exit_rates) = (generator.states(), generator.exit_rates().to_vec());
        let scheme = Scheme::new(Splitting::Jacobi).blocks(Blocks::Size(states)).pin(Pin::State(pin));
        let mut factors = Sweeper::for_irreducible(&Chain::new(generator), &scheme, budget, monitor)?;
        let mut pi = vec![0.0; states];
        pi[pin] = 1.0;
        factors.sweep(&mut pi);
        let mut flux: Vec<f64> = pi.iter().zip(&exit_rates).map(|(weight, rate)| weight * rate).collect();
        let total = sum::sum(flux.iter().copied());
        // A level of one state has no flux of its own.
        flux.iter_mut().for_each(|flux| *flux = if states == 1 { 1.0 } else { *flux / total });
        Ok(Self { factors, pin, exit_rates, flux, scratch: pi })
    }

    #[cfg(feature = "gpu")]
    pub(crate) fn states(&self) -> usize {
        self.flux.len()
    }

    /// Leaves out the residual's net inflow, which no step can balance. Of all steps, gives the one that makes no flux.
    pub(crate) fn solve<T: Real>(&mut self, residual: &[T], step: &mut [T]) {
        let (x, flux) = (&mut self.scratch, &self.flux);
        let take_away_sum = |x: &mut [f64]| {
            let sum: f64 = x.iter().sum();
            x.iter_mut().zip(flux).for_each(|(x, flux)| *x -= sum * flux);
        };
        x.iter_mut().zip(residual).for_each(|(x, flow)| *x = flow.to_f64());
        take_away_sum(x);
        x[self.pin] = 0.0;
        self.factors.solve_m(x);
        x.iter_mut().zip(&self.exit_rates).for_each(|(x, rate)| *x *= rate);
        take_away_sum(x);
        step.iter_mut().zip(x).for_each(|(step, x)| *step = T::of(*x));
    }
}
