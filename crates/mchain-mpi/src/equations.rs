//! The balance equations with a state of each closed class held fixed, as residuals and as a matrix.
//!
//! Residuals come from the slab's rates and never from PETSc's matrix, which is rounded. So no solver and no option can
//! make the proof accept a wrong vector.

use mchain_core::sum::two_sum;
use mchain_solve::certificate::FlowSum;

use crate::classes::Classes;
use crate::petsc::Matrix;
use crate::slab::Slab;

/// The flux of each pin where rates are near 1. It leaves room below for a probability of 1e-290 and its error.
const PIN_FLUX: f64 = 1e100;

/// A vector over the owned states, carried in two doubles so that its residual can fall below one double's rounding.
pub struct Iterate {
    pub high: Vec<f64>,
    low: Vec<f64>,
}

impl Iterate {
    pub fn new(high: Vec<f64>) -> Self {
        Self { low: vec![0.0; high.len()], high }
    }

    pub fn plus(&self, step: impl Iterator<Item = f64>) -> Self {
        let add = |((&high, low), step)| {
            let (sum, remainder) = two_sum(high, step);
            two_sum(sum, low + remainder)
        };
        let (high, low) = self.high.iter().zip(&self.low).zip(step).map(add).unzip();
        Self { high, low }
    }
}

/// x(σI − Q) = b on the free states, a nonsingular M-matrix.
///
/// What enters a class from outside is left out of its equations. So on each class x is a multiple of its own
/// stationary distribution, and on the transient states it is a multiple of the mean time spent in each.
pub struct Equations<'a> {
    pub classes: &'a Classes<'a>,
    /// Whether each owned state is an unknown.
    pub free: Vec<bool>,
    /// The flux of a pin, and that of the start.
    pub flux: f64,
    /// The owned states that the chain starts in, by offset, and the flux into each.
    pub start: (Vec<usize>, f64),
    /// σ
    leak: f64,
}

impl<'a> Equations<'a> {
    /// Holds the `pins` fixed, one for each class here. The `initial` states count only if there are several classes.
    pub fn pinned(classes: &'a Classes<'a>, pins: &[usize], initial: &[usize]) -> Self {
        let (owned, has_several) = (&classes.slab.owned, classes.count > 1);
        let is_free = |(offset, state)| classes.of(offset).map_or(has_several, |class| pins[class] != state);
        let flux = PIN_FLUX * classes.slab.fastest_rate().sqrt();
        let starts = initial.iter().filter(|state| has_several && owned.contains(state));
        let start = (starts.map(|state| state - owned.start).collect(), flux / initial.len().max(1) as f64);
        Self { classes, free: owned.clone().enumerate().map(is_free).collect(), flux, start, leak: 0.0 }
    }

    /// The closed classes with no pin, and with every state left at the further rate `leak`.
    pub fn leaky(classes: &'a Classes<'a>, leak: f64) -> Self {
        let free = (0..classes.slab.owned.len()).map(|offset| classes.of(offset).is_some()).collect();
        Self { classes, free, flux: 0.0, start: (Vec::new(), 0.0), leak }
    }

    /// The vector that has its pins, and nothing else.
    pub fn pins_alone(&self) -> Iterate {
        let weight = |(offset, &rate): (usize, &f64)| match self.classes.of(offset) {
            Some(_) if !self.free[offset] && rate > 0.0 => self.flux / rate,
            Some(_) if !self.free[offset] => 1.0,
            _ => 0.0,
        };
        Iterate::new(self.classes.slab.exit_rates().iter().enumerate().map(weight).collect())
    }

    /// The rate at which the owned state at `offset` is left.
    pub fn diagonal(&self, offset: usize) -> f64 {
        self.classes.slab.exit_rates()[offset] + self.leak
    }

    fn couples(&self, place: usize, target: usize) -> bool {
        self.classes.is_transient[place] == self.classes.is_transient[target]
    }

    /// b − x(σI − Q) on the owned states, where b is `source` or else the start among transient states. Collective.
    pub fn residual(&self, x: &Iterate, source: Option<&[f64]>) -> Vec<FlowSum> {
        let entry = |offset: usize| (x.high[offset], x.low[offset]);
        let mut sums = balance(self.classes.slab, entry, |place, target| self.couples(place, target));
        match source {
            Some(source) => sums.iter_mut().zip(source).for_each(|(sum, &flow)| sum.add((flow, 0.0), 1.0)),
            None => {
                let transient = self.start.0.iter().filter(|&&offset| self.classes.of(offset).is_none());
                transient.for_each(|&offset| sums[offset].add((self.start.1, 0.0), 1.0));
            }
        }
        if self.leak > 0.0 {
            sums.iter_mut().enumerate().for_each(|(offset, sum)| sum.add(entry(offset), -self.leak));
        }
        sums
    }

    /// The matrix whose unknowns are fluxes and whose equations are residuals, both over the `envelope`. Collective.
    ///
    /// Its diagonal is 1, in any unit of time. A state that is not free has a row and a column of the identity.
    pub fn matrix(&self, envelope: &[f64]) -> Matrix {
        let slab = self.classes.slab;
        let own = envelope.iter().zip(&self.free).map(|(&bound, &is_free)| if is_free { bound } else { 0.0 });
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

/// xQ on the owned states, where `x` is given by offset, with the inflows between places that `counts`. Collective.
pub fn balance(slab: &Slab, x: impl Fn(usize) -> (f64, f64), counts: impl Fn(usize, usize) -> bool) -> Vec<FlowSum> {
    let mut sums = vec![FlowSum::default(); slab.generator.states()];
    for (place, weight) in slab.places().zip((0..).map(x)).filter(|&(_, (high, _))| high != 0.0) {
        sums[place].subtract_outflow(weight, slab.generator.row(place).1);
        for (target, rate) in slab.generator.entries(place).filter(|&(target, _)| counts(place, target)) {
            sums[target].add(weight, rate);
        }
    }
    let arrivals = [0, 1, 2].map(|part| slab.deliver(|ghost| sums[ghost].parts()[part]));
    for (index, &(place, _)) in arrivals[0].iter().enumerate() {
        sums[place].merge(arrivals.each_ref().map(|part| part[index].1));
    }
    sums.truncate(slab.places().end);
    sums.drain(..slab.places().start);
    sums
}
