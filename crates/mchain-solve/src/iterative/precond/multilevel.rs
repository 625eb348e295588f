//! Multilevel aggregation as a preconditioner, for chains that mix slowly or nearly decompose.
//!
//! The levels are built around the shape of the distribution. A cycle restricts the residual to the next level, solves
//! there, prolongs the correction, and relaxes. It costs about six ILU products. A [`Backend`] holds the levels'
//! matrices and vectors, and has the kernels on them.

mod coarsest;
mod level;
mod processor;

use mchain_core::parallel::tabulate;
use mchain_core::{Generator, Result, text};

use super::Problem;
use crate::bound::scale::Scale;
use crate::iterative::aggregation::{Coarse, Groups, Pairing, Rates, Visits};
use crate::operator::states::Flux;
pub(crate) use coarsest::Coarsest;
pub(crate) use level::Merging;
use level::{Level, Next, cycle};
pub(crate) use processor::Multilevel;

/// The constants of the levels and their cycle.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Params {
    /// A correction that is constant on groups falls short of a smooth error. Above 1.6, cycles on a drift diverge.
    pub(crate) over_correction: f64,
    /// A level this small is always factored.
    pub(crate) few_states: usize,
    /// A larger one than this never is.
    pub(crate) most_factored_states: usize,
    /// In between, a cycle may read so many bytes of its factors for each transition of the finest level.
    pub(crate) bytes_per_transition: f64,
    pub(crate) pairing: Pairing,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            over_correction: 1.35,
            few_states: 256,
            most_factored_states: 8000,
            bytes_per_transition: 8.0,
            pairing: Pairing::default(),
        }
    }
}

/// Where the levels are, and the kernels of a cycle.
pub(crate) trait Backend {
    type Vector: ?Sized;
    /// A level's matrix, factored for relaxation.
    type Smoother;
    /// What takes vectors from a level to the next, and back.
    type Transfer;
    /// The inverse of the coarsest level.
    type Inverse;

    fn zeros(&mut self, rows: usize) -> Result<Box<Self::Vector>>;

    fn smoother(&mut self, generator: &Generator, pin: usize) -> Result<Self::Smoother>;

    /// Each state's row, and the flux out of it that a step of 1 means.
    fn places(smoother: &Self::Smoother) -> Vec<(u32, f64)>;

    fn transfer(&mut self, smoother: &Self::Smoother, merging: Merging) -> Result<Self::Transfer>;

    fn inverse(&mut self, coarsest: Coarsest) -> Result<Self::Inverse>;

    /// Flows add up over a group. The heaviest state's group gets what balances the others instead: hardly any flow
    /// may leave it, and the rounding of its own sum would then swamp the tail.
    fn restrict(&mut self, transfer: &Self::Transfer, fine: &Self::Vector, coarse: &mut Self::Vector);

    fn prolong(&mut self, transfer: &Self::Transfer, coarse: &Self::Vector, fine: &mut Self::Vector);

    /// z ← M⁻¹(b + Nz) with N = M − A. `product` gets Az if that is `wanted`, and is spoiled if not.
    fn relax(&mut self, smoother: &mut Self::Smoother, system: System<Self::Vector>, wanted: bool);

    /// See [`Coarsest::solve`].
    fn solve(&mut self, inverse: &mut Self::Inverse, residual: &Self::Vector, step: &mut Self::Vector);

    /// y ← y − x
    fn subtract(&mut self, y: &mut Self::Vector, x: &Self::Vector);

    /// y ← `factor` · (y + x)
    fn add_and_scale(&mut self, y: &mut Self::Vector, x: &Self::Vector, factor: f64);
}

/// The vectors of Az = b on one level.
pub(crate) struct System<'a, V: ?Sized> {
    pub(crate) b: &'a V,
    pub(crate) z: &'a mut V,
    pub(crate) product: &'a mut V,
}

pub(crate) struct Hierarchy<B: Backend> {
    /// The finest first.
    levels: Vec<Level<B>>,
    coarsest: B::Inverse,
}

impl<B: Backend> Hierarchy<B> {
    /// `flux` is the shape: about the flux out of each state.
    pub(crate) fn new(backend: &mut B, problem: Problem, flux: &[Scale], params: Params) -> Result<Self> {
        let finest = problem.chain.generator();
        let exit_rates = finest.exit_rates();
        let mut weights = tabulate(flux.len(), |state| (flux[state].get() / exit_rates[state]).max(f64::MIN_POSITIVE));
        let mut pin = Flux::of(finest, &weights).heaviest;
        let mut built = None;
        let (mut levels, mut visits) = (Vec::new(), Visits::new(Rates::of(finest)));
        let mut latest: Option<Generator> = None;
        let mut coarsest = Coarsest::if_cheap(finest, pin, visits.count, problem, params)?;
        loop {
            let generator = latest.as_ref().unwrap_or(finest);
            problem.monitor.report("aggregating", 0, None)?;
            log_level(levels.len(), generator);
            let (rates, states) = (Rates::of(generator), generator.states());
            // A chain that is cheap to factor is its own coarsest level.
            let coarse = match coarsest {
                Some(_) => Coarse::of(rates, &weights, Groups::new((0..states as u32).collect(), states)),
                None => Coarse::merging(rates, &weights, params.pairing),
            };
            let visits_here = visits.count;
            let doubles = visits.doubles_at(coarse.rates());
            let (groups, next_weights, next_generator) = coarse.into_parts()?;
            // The finest smoother has waited until now, since merging its states takes the most memory.
            let smoother = built.map_or_else(|| backend.smoother(finest, pin), Ok)?;
            pin = groups.of[pin] as usize;
            if coarsest.is_none() {
                coarsest = Coarsest::if_cheap(&next_generator, pin, visits_here, problem, params)?;
            }
            let next =
                Next { groups: &groups.of, weights: &next_weights, exit_rates: next_generator.exit_rates(), pin };
            let (exit_rates, own_weights) = (generator.exit_rates(), &weights[..]);
            if let Some(coarsest) = coarsest {
                log_level(levels.len() + 1, &next_generator);
                let places = &Vec::from_iter((0..next_generator.states() as u32).map(|state| (state, 1.0)));
                levels.push(Level::new(backend, smoother, Merging { exit_rates, own_weights, next, places }, None)?);
                return Ok(Self { levels, coarsest: backend.inverse(coarsest)? });
            }
            let next_smoother = backend.smoother(&next_generator, pin)?;
            let merging = Merging { exit_rates, own_weights, next, places: &B::places(&next_smoother) };
            levels.push(Level::new(backend, smoother, merging, doubles.then_some(params.over_correction))?);
            built = Some(next_smoother);
            weights = next_weights;
            latest = Some(next_generator);
        }
    }

    pub(crate) fn finest(&self) -> &B::Smoother {
        &self.levels[0].smoother
    }

    /// Sets z to a rough solution of the `system`. See [`Backend::relax`] for the rest.
    pub(crate) fn cycle(&mut self, backend: &mut B, system: System<B::Vector>, wanted: bool) {
        cycle(backend, &mut self.levels, &mut self.coarsest, system, wanted);
    }
}

fn log_level(depth: usize, generator: &Generator) {
    let [states, transitions] = [generator.states(), generator.transitions()].map(text::count);
    log::debug!("level {depth}: {states} states, {transitions} transitions");
}
