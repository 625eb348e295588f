//! Building the levels around a guess at the distribution.

use mchain_core::parallel::tabulate;
use mchain_core::{Generator, Result, memory, text};
use mchain_split::Scheme;

use super::aggregate::{self, Merged, Partition};
use super::coarsest::Coarsest;
use super::{CoarseVectors, Level, Multilevel};
use crate::bound::scale::Scale;
use crate::iterative::precond::dilu::Dilu;
use crate::iterative::precond::splitting::BlockSolver;
use crate::iterative::precond::{Preconditioned, Problem};
use crate::operator::states::greatest;
use crate::operator::{Factoring, LANES, Real, Slice};

/// The bytes of those factors that a cycle may read, for each transition of the finest level.
const COARSEST_BYTES: f64 = 8.0;
/// The sweeps that give weights their local shape. Boundary layers need them; a known flux needs only the second count.
const WEIGHT_SWEEPS: (usize, usize) = (18, 2);

impl<T: Real> Multilevel<T> {
    /// `flux` guesses at the flux out of each state. Only its ratios between neighbours matter.
    pub(crate) fn new(problem: Problem, smoother: Option<&Scheme>, flux: Option<&[Scale]>) -> Result<Self> {
        let finest = problem.chain.generator();
        let mut blocks = smoother.map(|scheme| BlockSolver::new(problem, scheme)).transpose()?;
        let mut ilu = Dilu::new(finest, Factoring::plain(problem.pin));
        let mut weights =
            tabulate(finest.states(), |state| flux.map_or(1.0, |flux| flux[state].get() / finest.exit_rates()[state]));
        let (mut levels, mut pin, mut coarse) = (Vec::new(), problem.pin, None::<Generator>);
        loop {
            let generator = coarse.as_ref().unwrap_or(finest);
            problem.monitor.report("aggregating", 0, None)?;
            log_level(levels.len(), generator, ilu.matrix().bytes());
            let sweeps = if levels.is_empty() && flux.is_some() { WEIGHT_SWEEPS.1 } else { WEIGHT_SWEEPS.0 };
            smooth(generator, &mut ilu, &mut weights, sweeps);
            // The next level is visited twice as often as this one, and solving on it must stay a small part of a cycle.
            let affordable = COARSEST_BYTES * finest.transitions() as f64 / 2_f64.powi(levels.len() as i32);
            let whole = if levels.is_empty() { Coarsest::within(affordable, finest, problem)? } else { None };
            let merged =
                if whole.is_some() { Merged::singly(finest, &weights) } else { aggregate::merge(generator, &weights)? };
            pin = merged.aggregates[pin] as usize;
            let coarsest =
                if whole.is_some() { whole } else { Coarsest::within(affordable, &merged.generator, problem)? };
            if let Some(coarsest) = coarsest {
                log_level(levels.len() + 1, &merged.generator, 0);
                let places = Vec::from_iter((0..merged.generator.states() as u32).map(|state| (state, 1.0)));
                levels.push(Level::new(ilu, blocks, generator, &weights, &merged, &places));
                return Ok(Self { step: levels[0].ilu.matrix().zeros(), levels, coarsest, weights: (Vec::new(), 1.0) });
            }
            let next = Dilu::<T>::new(&merged.generator, Factoring::plain(pin));
            levels.push(Level::new(ilu, blocks.take(), generator, &weights, &merged, &next.matrix().places()));
            (ilu, weights, coarse) = (next, merged.weights, Some(merged.generator));
        }
    }
}

impl<T: Real> Level<T> {
    /// `places` has each aggregate's place in the next level's vectors, and the flux that a step of 1 there means.
    fn new(
        ilu: Dilu<T>,
        blocks: Option<BlockSolver>,
        generator: &Generator,
        weights: &[f64],
        merged: &Merged,
        places: &[(u32, f64)],
    ) -> Self {
        let disaggregation_of = |state: usize, diagonal: f64| {
            let aggregate = merged.aggregates[state] as usize;
            let share = weights[state] / merged.weights[aggregate];
            let rates = generator.exit_rates()[state] / merged.generator.exit_rates()[aggregate];
            if rates.is_finite() { T::of(share * rates * places[aggregate].1 / diagonal) } else { T::of(share) }
        };
        let (mut rows, mut disaggregation) = (memory::zeros(ilu.matrix().slices()), ilu.matrix().zeros());
        ilu.matrix().pack(&mut rows, |state, _| places[merged.aggregates[state] as usize].0);
        ilu.matrix().pack(&mut disaggregation, disaggregation_of);
        let [residual, step, second_step, product] =
            [(); 4].map(|()| memory::zeros::<Slice<T>>(places.len().div_ceil(LANES)));
        let (aggregates, coarse) = (
            Partition::new(rows.into_flattened(), places.len()),
            CoarseVectors { residual, step, second_step, product },
        );
        Self { ilu, blocks, aggregates, disaggregation, coarse }
    }
}

fn log_level(depth: usize, generator: &Generator, bytes: usize) {
    let [states, transitions] = [generator.states(), generator.transitions()].map(text::count);
    log::debug!("level {depth}: {states} states, {transitions} transitions, {} packed", text::bytes(bytes as f64));
}

/// Relaxes the balance equations a little, so that the weights get their local shape. They stay positive.
fn smooth<T: Real>(generator: &Generator, ilu: &mut Dilu<T>, weights: &mut [f64], sweeps: usize) {
    let flux = |state: usize| weights[state] * generator.exit_rates()[state];
    let unit = (greatest(weights.len(), flux).sqrt()) * (-greatest(weights.len(), |state| -flux(state))).sqrt();
    let [none, mut flows, mut scratch] = [(); 3].map(|()| ilu.matrix().zeros());
    ilu.matrix().pack(&mut flows, |state, diagonal| T::of(flux(state) / unit / diagonal));
    for _ in 0..sweeps {
        ilu.relax(&none, &mut flows, &mut scratch, false);
    }
    ilu.matrix().unpack(&flows, weights, |state, flow, diagonal, weight| {
        // What falls further than this is lost in rounding, or lies in a tail that is best merged evenly.
        let smoothed = flow * diagonal * unit / generator.exit_rates()[state];
        *weight = if smoothed.is_finite() { smoothed.max(1e-6 * *weight) } else { *weight };
    });
}
