//! Multilevel aggregation as a preconditioner, for chains that mix slowly or nearly decompose.
//!
//! The levels are built around the shape of the distribution. A cycle restricts the residual to the next level, solves
//! there, prolongs the correction, and relaxes. It costs about six ILU products.

mod coarsest;
mod level;

use mchain_core::parallel::tabulate;
use mchain_core::{Generator, Result, memory, text};

use super::dilu::Dilu;
use super::{Operands, Preconditioned, Problem, Sample};
use crate::bound::scale::Scale;
use crate::iterative::aggregation::{Coarse, Groups, Rates, Visits};
use crate::operator::states::Flux;
use crate::operator::vector::{Product, Totals, add_multiple, sum};
use crate::operator::{Chunk, Factoring, Lanes, Packed, Real};
use coarsest::Coarsest;
use level::{Level, Next, cycle};

pub(crate) struct Multilevel<T> {
    step: Vec<Chunk<T>>,
    /// The finest first.
    levels: Vec<Level<T>>,
    coarsest: Coarsest,
    /// The scale g of each row's residual. Empty until it is known.
    weights: Vec<Chunk<T>>,
    total_weight: f64,
}

impl<T: Real> Multilevel<T> {
    /// `flux` is the shape: about the flux out of each state.
    pub(crate) fn new(problem: Problem, flux: &[Scale]) -> Result<Self> {
        let finest = problem.chain.generator();
        let exit_rates = finest.exit_rates();
        let mut weights = tabulate(flux.len(), |state| (flux[state].get() / exit_rates[state]).max(f64::MIN_POSITIVE));
        let mut pin = Flux::of(finest, &weights).heaviest;
        let mut ilu = Dilu::new(finest, Factoring::plain(pin));
        let (mut levels, mut visits) = (Vec::new(), Visits::new(Rates::of(finest)));
        let mut latest: Option<Generator> = None;
        let mut coarsest = Coarsest::if_cheap(finest, pin, visits.count, problem)?;
        loop {
            let generator = latest.as_ref().unwrap_or(finest);
            problem.monitor.report("aggregating", 0, None)?;
            log_level(levels.len(), generator, ilu.matrix().bytes());
            let (rates, states) = (Rates::of(generator), generator.states());
            // A chain that is cheap to factor is its own coarsest level.
            let coarse = match coarsest {
                Some(_) => Coarse::of(rates, &weights, Groups::new((0..states as u32).collect(), states)),
                None => Coarse::merging(rates, &weights),
            };
            let visits_here = visits.count;
            let doubles = visits.doubles_at(coarse.rates());
            let (groups, next_weights, next_generator) = coarse.into_parts()?;
            pin = groups.of[pin] as usize;
            if coarsest.is_none() {
                coarsest = Coarsest::if_cheap(&next_generator, pin, visits_here, problem)?;
            }
            let next =
                Next { groups: &groups.of, weights: &next_weights, exit_rates: next_generator.exit_rates(), pin };
            if let Some(coarsest) = coarsest {
                log_level(levels.len() + 1, &next_generator, 0);
                let places = Vec::from_iter((0..next_generator.states() as u32).map(|state| (state, 1.0)));
                levels.push(Level::new(ilu, generator, &weights, next, &places, false));
                let step = levels[0].ilu.matrix().zeros();
                return Ok(Self { step, levels, coarsest, weights: Vec::new(), total_weight: 1.0 });
            }
            let next_ilu = Dilu::<T>::new(&next_generator, Factoring::plain(pin));
            levels.push(Level::new(ilu, generator, &weights, next, &next_ilu.matrix().places(), doubles));
            ilu = next_ilu;
            weights = next_weights;
            latest = Some(next_generator);
        }
    }
}

fn log_level(depth: usize, generator: &Generator, bytes: usize) {
    let [states, transitions] = [generator.states(), generator.transitions()].map(text::count);
    log::debug!("level {depth}: {states} states, {transitions} transitions, {} packed", text::bytes(bytes as f64));
}

impl<T: Real> Preconditioned<T> for Multilevel<T> {
    fn matrix(&self) -> &Packed<T> {
        self.levels[0].ilu.matrix()
    }

    fn set_weights(&mut self, weight: &(dyn Fn(usize) -> f64 + Sync)) {
        let mut weights = self.matrix().zeros();
        self.matrix().pack(&mut weights, |state, _| T::of(weight(state)));
        self.total_weight = sum(&weights);
        self.weights = weights;
    }

    fn release(&mut self) {
        self.step = memory::untouched(self.matrix().chunks());
        self.levels[0].ilu.release();
    }

    fn recover(&mut self, vector: &[Chunk<T>], step: &mut [Chunk<T>]) {
        cycle(&mut self.levels, &mut self.coarsest, vector, step, &mut self.step, false);
    }

    /// Where the shape is a little off, Â is as large as the ratio of the chain's time scales.
    fn last_step(&self) -> Option<&[Chunk<T>]> {
        Some(&self.step)
    }

    /// No step can balance a net inflow, and rounding leaves one. So the product gets the vector's own, spread like
    /// the weights, which moves the eigenvalue 0 to 1.
    fn apply<const WRITE: usize, const TERMS: usize>(
        &mut self,
        operands: Operands<T, WRITE>,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS> {
        let Self { step, levels, coarsest, weights, total_weight } = self;
        let multiply = |vector: &[_], step: &mut [_], product: &mut [_]| {
            cycle(levels, coarsest, vector, step, product, true);
            add_multiple(product, T::of(sum(vector) / *total_weight), weights);
        };
        operands.around(update, step, multiply, terms)
    }
}
