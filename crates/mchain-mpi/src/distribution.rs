//! From a solution of the pinned equations to the distribution and its measures, with bounds on their errors.

use mchain::{Rewards, Warning};
use mchain_core::{Complemented, MeasureValue, Names, RewardSums, absorb_complements, sum};
use mchain_models::RowModel;
use mchain_solve::certificate::{FINAL_ROUNDING, Normalization, SUM_SLACK, relative_error};

use crate::classes::Classes;
use crate::slab::Slab;

/// Where the chain starts, if it has several closed classes.
#[derive(Clone, Default)]
pub struct Start {
    /// The owned states that it starts in, by offset, and the flux into each.
    pub fluxes: Vec<(usize, f64)>,
}

/// The owned states' part of the distribution. All but the lists is the same on every rank.
pub struct Distribution {
    pub pi: Vec<f64>,
    pub entry_errors: Vec<f64>,
    /// The 1-norm error of the whole.
    pub l1: f64,
}

impl Distribution {
    /// From `x` and the `error` of each of its entries. It is `None` if they are too large to bound it. Collective.
    pub fn of(classes: &Classes, start: &Start, x: &[f64], error: impl Fn(usize) -> f64) -> Option<Self> {
        let world = classes.slab.world;
        let sums = classes.sums(|offset| x[offset].max(0.0)).into_iter().zip(classes.sums(&error));
        let within: Option<Vec<_>> = sums.map(|(sum, error)| Normalization::new(sum, error)).collect();
        let is_bounded = world.first(within.is_none()).is_none();
        let within = within.filter(|_| is_bounded)?;
        let weights = if classes.count > 1 { absorption(classes, start, x, &error)? } else { Vec::new() };

        let entry = |offset: usize| {
            let Some(class) = classes.of(offset) else { return (0.0, 0.0) };
            let (probability, error) = within[class].probability(x[offset], error(offset));
            let Some(&(weight, weight_error)) = weights.get(class) else { return (probability, error) };
            let error = weight * (error + f64::EPSILON * probability) + weight_error * (probability + error);
            (weight * probability, SUM_SLACK * error + f64::MIN_POSITIVE)
        };
        let (pi, entry_errors): (Vec<_>, Vec<_>) = (0..x.len()).map(entry).unzip();
        Some(Self { l1: SUM_SLACK * world.sum(entry_errors.iter().sum()), pi, entry_errors })
    }

    /// Each reward's sums over all ranks. Collective.
    pub fn reward_sums(&self, slab: &Slab, rewards: &dyn Rewards) -> RewardSums {
        let world = slab.world;
        let mut sums = RewardSums::within(rewards, slab.owned.clone(), &self.pi, &self.entry_errors);
        let totals = sums.sums.iter_mut().chain(&mut sums.magnitudes).chain(&mut sums.errors);
        totals.for_each(|total| *total = world.sum(*total));
        sums.least.iter_mut().for_each(|least| *least = world.least(*least));
        sums.greatest.iter_mut().for_each(|greatest| *greatest = world.greatest(*greatest));
        sums
    }

    /// The measures, and the warnings of those that are derived. Collective.
    pub fn measures(&self, slab: &Slab, model: &RowModel) -> (Vec<MeasureValue>, Vec<Warning>) {
        let rewards = complemented(model);
        let mut measures = self.reward_sums(slab, &rewards).measures(&rewards, self.l1, None);
        absorb_complements(&mut measures);
        let warnings = model.derived.as_ref().map(|derived| derived.extend(&mut measures, &Names::new()));
        (measures, warnings.unwrap_or_default())
    }

    /// The greatest error of a probability over its true value, and its state. Collective.
    pub fn worst_entry(&self, slab: &Slab) -> (f64, usize) {
        let errors = || self.pi.iter().zip(&self.entry_errors).map(|(&value, &error)| relative_error(value, error));
        let state = slab.world.best(slab.owned.clone().zip(errors()));
        (slab.world.greatest(errors().fold(0.0, f64::max)), state.unwrap_or_default())
    }
}

/// The model's rewards, with the complement of every measure that a derived one needs.
pub fn complemented(model: &RowModel) -> Complemented<'_> {
    let needed = model.derived.as_ref().map(|derived| derived.needs(&derived.names().into_iter().collect()));
    Complemented::new(&*model.rows, &needed.unwrap_or_default())
}

/// For each class here, the probability of ending in it and its error: its share of all that enters the classes.
fn absorption(classes: &Classes, start: &Start, x: &[f64], error: &impl Fn(usize) -> f64) -> Option<Vec<(f64, f64)>> {
    let slab = classes.slab;
    let leaving_transient_states = |weight: &dyn Fn(usize) -> f64| {
        slab.net_inflows(|offset| (if classes.of(offset).is_none() { weight(offset) } else { 0.0 }, 0.0), |_, _| true)
    };
    let mut inflows = leaving_transient_states(&|offset| x[offset].max(0.0));
    start.fluxes.iter().for_each(|&(offset, flux)| inflows[offset].add((flux, 0.0), 1.0));
    let errors = leaving_transient_states(&error);

    let inflow = |offset: usize| inflows[offset].value();
    let inflow_error = |offset: usize| {
        let rounding = inflows[offset].error() + errors[offset].error() + FINAL_ROUNDING * inflow(offset);
        SUM_SLACK * (errors[offset].value() + rounding)
    };
    let total = |term: &dyn Fn(usize) -> f64| {
        slab.world.sum(sum::sum(classes.states(false).map(|state| term(state - slab.owned.start))))
    };
    let shares = Normalization::new(total(&inflow), total(&inflow_error))?;
    let sums = classes.sums(inflow).into_iter().zip(classes.sums(inflow_error));
    Some(sums.map(|(inflow, error)| shares.probability(inflow, error)).collect())
}
