//! Building the grids around a guess at the distribution.

use mchain_core::{Generator, Progress, Result, memory, text};
use mchain_split::Scheme;

use super::coarsest::Coarsest;
use super::{CoarseVectors, Grid, Multilevel, aggregate};
use crate::iterative::precond::dilu::Dilu;
use crate::iterative::precond::splitting::BlockSolver;
use crate::iterative::precond::{Preconditioned, Setting};
use crate::operator::states::{greatest, tabulate};
use crate::operator::{LANES, Real, Slice};
use crate::tuning::{COARSEST_STATES, knob};

/// A state's row in a packed vector, and what its entry there must be multiplied by to give its share of the time.
type Places = Vec<(u32, f64)>;

impl<T: Real> Multilevel<T> {
    /// `flux` guesses at the flux out of each state. Only its ratios between neighbours matter.
    pub(crate) fn new(setting: Setting, smoother: Option<&Scheme>, flux: Option<&[f64]>) -> Result<Self> {
        let finest = setting.chain.generator();
        let mut blocks = smoother.map(|scheme| BlockSolver::new(setting, scheme)).transpose()?;
        let mut ilu = Dilu::new(finest, setting.pin);
        let mut weights =
            tabulate(finest.states(), |state| flux.map_or(1.0, |flux| flux[state] / finest.exit_rates()[state]));
        let (mut grids, mut pin, mut coarse) = (Vec::new(), setting.pin, None::<Generator>);
        loop {
            let generator = coarse.as_ref().unwrap_or(finest);
            setting.watch.report(Progress::new("aggregating", 0, None, None))?;
            log_grid(grids.len(), generator, ilu.matrix().bytes());
            smooth(generator, &mut ilu, &mut weights);
            let merged = aggregate::merge(generator, &weights)?;
            pin = merged.aggregates[pin] as usize;

            let next = (merged.generator.states() > COARSEST_STATES).then(|| Dilu::<T>::new(&merged.generator, pin));
            let places: Places = match &next {
                Some(next) => next.matrix().places(),
                None => (0..merged.generator.states() as u32).map(|state| (state, 1.0)).collect(),
            };
            // A coarse entry y means the flux yΔ, which stands for so many times the aggregate's weights.
            let disaggregation_of = |state: usize, diagonal: f64| {
                let aggregate = merged.aggregates[state] as usize;
                let share = weights[state] / merged.weights[aggregate];
                let rates = generator.exit_rates()[state] / merged.generator.exit_rates()[aggregate];
                if rates.is_finite() { T::of(share * rates * places[aggregate].1 / diagonal) } else { T::of(share) }
            };
            let (mut aggregates, mut disaggregation) = (memory::zeros(ilu.matrix().slices()), ilu.matrix().zeros());
            ilu.matrix().pack(&mut aggregates, |state, _| places[merged.aggregates[state] as usize].0);
            ilu.matrix().pack(&mut disaggregation, disaggregation_of);
            let [residual, step, second_step, product] =
                [(); 4].map(|()| memory::zeros::<Slice<T>>(places.len().div_ceil(LANES)));
            let vectors = CoarseVectors { residual, step, second_step, product };
            grids.push(Grid { ilu, blocks: blocks.take(), aggregates, disaggregation, coarse: vectors });

            let Some(next) = next else {
                log_grid(grids.len(), &merged.generator, 0);
                let coarsest = Coarsest::new(merged.generator, setting)?;
                return Ok(Self { grids, coarsest, over_correction: T::of(knob("OVER", 1.55)) });
            };
            (ilu, weights, coarse) = (next, merged.weights, Some(merged.generator));
        }
    }
}

fn log_grid(depth: usize, generator: &Generator, bytes: usize) {
    let [states, transitions] = [generator.states(), generator.transitions()].map(text::count);
    log::debug!("grid {depth}: {states} states, {transitions} transitions, {} packed", text::bytes(bytes as f64));
}

/// Relaxes the balance equations a little, so that the weights get their local shape. They stay positive.
fn smooth<T: Real>(generator: &Generator, ilu: &mut Dilu<T>, weights: &mut [f64]) {
    let flux = |state: usize| weights[state] * generator.exit_rates()[state];
    let unit = (greatest(weights.len(), flux).sqrt()) * (-greatest(weights.len(), |state| -flux(state))).sqrt();
    let [none, mut flows, mut scratch] = [(); 3].map(|()| ilu.matrix().zeros());
    ilu.matrix().pack(&mut flows, |state, diagonal| T::of(flux(state) / unit / diagonal));
    for _ in 0..knob("SMOOTH", 2.0) as usize {
        ilu.relax(&none, &mut flows, &mut scratch, false);
    }
    ilu.matrix().unpack(&flows, weights, |state, flow, diagonal, weight| {
        // What falls further than this is lost in rounding, or lies in a tail that is best merged evenly.
        let smoothed = flow * diagonal * unit / generator.exit_rates()[state];
        *weight = if smoothed.is_finite() { smoothed.max(1e-6 * *weight) } else { *weight };
    });
}
