//! The balance equations with a state of each closed class held fixed, as residuals and as a matrix.
//!
//! Residuals come from the slab's rates and never from PETSc's matrix, which is rounded. So no solver and no option can
//! make the proof accept a wrong vector.

use mchain::Rewards;
use mchain_core::{NEGLIGIBLE, Names, complement_name};
use mchain_models::RowModel;
use mchain_solve::certificate::FlowSum;
use mchain_solve::driver::{Equations, Iterate, Proved, Residual, Scale, Source, Sums};

use crate::classes::Classes;
use crate::distribution::{Distribution, Start, complemented};
use crate::goal::{Goal, Solution};
use crate::petsc::Matrix;

/// The flux of each pin where rates are near 1. It leaves room below for a probability of 1e-290 and its error.
const PIN_FLUX: f64 = 1e100;

/// x(σI − Q) = b on the free states, a nonsingular M-matrix.
///
/// What enters a class from outside is left out of its equations. So on each class x is a multiple of its own
/// stationary distribution, and on the transient states it is a multiple of the mean time spent in each.
#[derive(Clone)]
pub struct PinnedEquations<'a> {
    pub classes: &'a Classes<'a>,
    pub model: &'a RowModel,
    pub goal: Goal,
    /// Whether each owned state is an unknown.
    pub free: Vec<bool>,
    /// The flux of a pin, and that of the start.
    pub flux: f64,
    start: Start,
    /// σ
    leak: f64,
}

impl<'a> PinnedEquations<'a> {
    /// Holds the `pins` fixed, one for each class here. The model's start counts only if there are several classes.
    pub fn new(classes: &'a Classes<'a>, pins: &[usize], model: &'a RowModel, goal: Goal) -> Self {
        let (owned, has_several) = (&classes.slab.owned, classes.count > 1);
        let is_free = |(offset, state)| classes.of(offset).map_or(has_several, |class| pins[class] != state);
        let flux = PIN_FLUX * classes.slab.fastest_rate().sqrt();
        let total: f64 = model.initial.iter().map(|(_, weight)| weight).sum();
        let starts = model.initial.iter().filter(|(state, _)| has_several && owned.contains(state));
        let start =
            Start { fluxes: starts.map(|(state, weight)| (state - owned.start, flux * (weight / total))).collect() };
        Self { classes, model, goal, free: owned.clone().enumerate().map(is_free).collect(), flux, start, leak: 0.0 }
    }

    /// The closed classes with no pin, and with every state left at the further rate `leak`.
    pub fn leaky(classes: &'a Classes<'a>, leak: f64, model: &'a RowModel, goal: Goal) -> Self {
        let free = (0..classes.slab.owned.len()).map(|offset| classes.of(offset).is_some()).collect();
        Self { classes, model, goal, free, flux: 0.0, start: Start::default(), leak }
    }

    /// The vector that has its pins, and nothing else.
    pub fn pins_alone(&self) -> Iterate {
        let weight = |(offset, &rate): (usize, &f64)| match self.classes.of(offset) {
            Some(_) if !self.free[offset] && rate > 0.0 => self.flux / rate,
            Some(_) if !self.free[offset] => 1.0,
            _ => 0.0,
        };
        Vec::from_iter(self.exit_rates().iter().enumerate().map(weight)).into()
    }

    /// The rate at which the owned state at `offset` is left.
    pub fn diagonal(&self, offset: usize) -> f64 {
        self.classes.slab.exit_rates()[offset] + self.leak
    }

    fn couples(&self, place: usize, target: usize) -> bool {
        self.classes.is_transient[place] == self.classes.is_transient[target]
    }

    /// The flux under `x` on all ranks, or that of a pin if nothing moves. Collective.
    pub fn total_flux(&self, x: &[f64]) -> f64 {
        let own = x.iter().zip(self.exit_rates()).map(|(x, rate)| x.abs() * rate).sum();
        self.classes.slab.world.sum(own).max(self.flux)
    }

    /// The matrix whose unknowns are fluxes and whose equations are residuals, both over the `weights`. Collective.
    ///
    /// Its diagonal is 1, in any unit of time. A state that is not free has a row and a column of the identity.
    pub fn matrix(&self, weights: &[Scale]) -> Matrix {
        let slab = self.classes.slab;
        let own = weights.iter().zip(&self.free).map(|(weight, &is_free)| if is_free { weight.get() } else { 0.0 });
        let mut scales = vec![0.0; slab.generator.states()];
        scales[slab.places()].iter_mut().zip(own).for_each(|(scale, own)| *scale = own);
        slab.fetch(&scales[slab.places()]).for_each(|(ghost, scale)| scales[ghost] = scale);
        let scales = &scales;
        let transpose = Matrix::from_rows(slab.owned.clone(), |state| {
            let offset = state - slab.owned.start;
            let (place, diagonal) = (slab.places().start + offset, self.diagonal(offset));
            let kept = (slab.generator.entries(place))
                .filter(move |&(target, _)| self.free[offset] && scales[target] > 0.0 && self.couples(place, target));
            kept.map(move |(target, rate)| (slab.state_at(target), -rate / diagonal * (scales[place] / scales[target])))
                .chain([(state, 1.0)])
        });
        transpose.transposed()
    }
}

impl Equations for PinnedEquations<'_> {
    type Answer = Solution;

    fn sums(&self) -> &dyn Sums {
        self.classes.slab.world
    }

    fn exit_rates(&self) -> &[f64] {
        self.classes.slab.exit_rates()
    }

    /// b − x(σI − Q) on the free states, where b is the `source` or else the start among transient states.
    fn residual(&self, x: &Iterate, source: Option<Source>) -> Residual {
        let entry = |offset: usize| (x.high[offset], x.low.get(offset).copied().unwrap_or(0.0));
        let mut sums = self.classes.slab.net_inflows(entry, |place, target| self.couples(place, target));
        if source.is_none() {
            for &(offset, flux) in self.start.fluxes.iter().filter(|&&(offset, _)| self.classes.of(offset).is_none()) {
                sums[offset].add((flux, 0.0), 1.0);
            }
        }
        for (offset, sum) in sums.iter_mut().enumerate() {
            if let Some(source) = source {
                sum.add((source.inflows[offset].get(), 0.0), 1.0);
            }
            if self.leak > 0.0 {
                sum.add(entry(offset), -self.leak);
            }
            if !self.free[offset] {
                *sum = FlowSum::default();
            }
        }
        Residual::Wide(sums)
    }

    /// Every pin is exact and has w = 0, so one certificate serves all classes.
    fn pin(&self, _: &[f64]) -> Option<usize> {
        None
    }

    fn rarest_flux(&self, x: &[f64], best: &Solution) -> Option<f64> {
        if self.goal.entrywise {
            return Some(NEGLIGIBLE * self.total_flux(x));
        }
        let rewards = complemented(self.model);
        let mut ignored: Names = rewards.measures().into_iter().map(|measure| measure.name).collect();
        for measure in best.measures.iter().filter(|measure| self.goal.excess_of(measure) > 1.0) {
            ignored.remove(&measure.name);
        }
        for input in self.goal.inputs(best, self.model) {
            ignored.remove(&input.name);
            ignored.remove(&complement_name(&input.name));
        }
        let sums = Distribution::of(self.classes, &self.start, x, |_| 0.0)?.reward_sums(self.classes.slab, &rewards);
        Some(sums.rarest(&rewards, &ignored).max(NEGLIGIBLE) * self.total_flux(x))
    }

    fn answer(&self, x: &[f64], errors: Vec<f64>) -> Option<Proved<Solution>> {
        let slab = self.classes.slab;
        let distribution = Distribution::of(self.classes, &self.start, x, |offset| errors[offset])?;
        let (measures, warnings) = distribution.measures(slab, self.model);
        let worst_entry = distribution.worst_entry(slab);
        let l1 = distribution.l1;
        let answer = Solution { distribution, measures, worst_entry, warnings, method: String::new(), iterations: 0 };
        Some(Proved { excess: self.goal.excess(&answer, self.model).max(l1 / self.goal.l1), answer, l1 })
    }
}
