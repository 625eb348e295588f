//! The coarsest grid, which is factored once and solved exactly.

use mchain_core::{Chain, Error, Generator, Result, sum};
use mchain_split::{Blocks, Scheme, Splitting, Sweeper};

use crate::iterative::precond::Setting;
use crate::operator::{LANES, Real, Slice};
use crate::tuning::{COARSEST_STATES, knob};

/// Its vectors are in the states' own order, and a step is the flux out of each state.
pub(super) struct Coarsest {
    /// A splitting with one block, whose M is all of A but a likely state's row and column.
    factors: Sweeper,
    pin: usize,
    exit_rates: Vec<f64>,
    /// The stationary flux, scaled to sum 1.
    flux: Vec<f64>,
    /// The scale of each state's residual, scaled to sum 1.
    weights: Vec<f64>,
    /// A step's product with this is the multiple of `flux` that is nearest to it, in those weights.
    projection: Vec<f64>,
    scratch: Vec<f64>,
}

impl Coarsest {
    /// Factors a chain that is small, or whose factors take at most so many `bytes`.
    pub(super) fn within(bytes: f64, generator: &Generator, setting: Setting) -> Result<Option<Self>> {
        let budget = match generator.states() {
            ..=COARSEST_STATES => setting.budget,
            states if states as f64 <= knob("COARSE", 8000.0) => setting.budget.less(setting.budget.bytes() as f64 - bytes),
            _ => return Ok(None),
        };
        match Self::new(generator.clone(), Setting { budget, ..setting }) {
            Err(Error::TooLarge(_)) if generator.states() > COARSEST_STATES => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    fn new(generator: Generator, setting: Setting) -> Result<Self> {
        let (states, exit_rates) = (generator.states(), generator.exit_rates().to_vec());
        let scheme = Scheme::new(Splitting::Jacobi).blocks(Blocks::Size(states));
        let mut factors = Sweeper::for_irreducible(&Chain::new(generator), &scheme, setting.budget, setting.watch)?;
        let (pin, mut pi) = (factors.pin().unwrap_or(0), vec![0.0; states]);
        pi[pin] = 1.0;
        factors.sweep(&mut pi);
        let flux = scaled_to_sum_one(pi.iter().zip(&exit_rates).map(|(weight, rate)| weight * rate).collect());
        Ok(Self { factors, pin, exit_rates, weights: flux.clone(), projection: vec![1.0; states], flux, scratch: pi })
    }

    pub(super) fn weigh<T: Real>(&mut self, weights: &[Slice<T>]) {
        let weights = weights.as_flattened()[..self.flux.len()].iter();
        self.weights = scaled_to_sum_one(weights.map(|weight| weight.to_f64()).collect());
        let power = knob("GAUGE", 2.0) as i32;
        let ratios = || self.flux.iter().zip(&self.weights).map(|(flux, weight)| flux / weight.max(f64::MIN_POSITIVE));
        let most = ratios().fold(0.0, f64::max);
        let projection = ratios().zip(&self.weights).map(|(ratio, weight)| ratio / most / weight.max(f64::MIN_POSITIVE).powi(power - 1));
        self.projection = projection.collect();
        if power == 0 { self.projection.fill(1.0) }
        if knob("DUMP", 0.0) > 0.0 { self.weights = self.flux.clone() }
        let product = sum::sum(self.projection.iter().zip(&self.flux).map(|(left, right)| left * right));
        self.projection.iter_mut().for_each(|entry| *entry /= product);
    }

    pub(super) fn flux<T: Real>(&self) -> Vec<Slice<T>> {
        let mut packed = vec![Slice::default(); self.flux.len().div_ceil(LANES)];
        packed.as_flattened_mut().iter_mut().zip(&self.flux).for_each(|(entry, &flux)| *entry = T::of(flux));
        packed
    }

    /// Of all solutions, gives the least in the weights. This grid's π is only a guess, so a multiple of it does harm.
    pub(super) fn solve<T: Real>(&mut self, residual: &[Slice<T>], step: &mut [Slice<T>]) {
        let x = &mut self.scratch;
        x.iter_mut().zip(residual.as_flattened()).for_each(|(x, flow)| *x = flow.to_f64());
        // Rounding leaves a net inflow that no step can balance. Spread like the weights, it does least harm.
        let surplus: f64 = x.iter().sum();
        x.iter_mut().zip(&self.weights).for_each(|(x, weight)| *x -= surplus * weight);
        x[self.pin] = 0.0;
        self.factors.solve_m(x);
        x.iter_mut().zip(&self.exit_rates).for_each(|(x, rate)| *x *= rate);
        let multiple: f64 = x.iter().zip(&self.projection).map(|(x, projection)| x * projection).sum();
        for ((step, x), flux) in step.as_flattened_mut().iter_mut().zip(&*x).zip(&self.flux) {
            *step = T::of(x - multiple * flux);
        }
    }
}

fn scaled_to_sum_one(mut shares: Vec<f64>) -> Vec<f64> {
    let total = sum::sum(shares.iter().copied());
    shares.iter_mut().for_each(|share| *share /= total);
    shares
}
