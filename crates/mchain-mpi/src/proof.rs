//! The error bound of [`mchain::internal::certificate`], summed over the ranks.
//!
//! It reads the slab's rates and never PETSc's matrix, whose diagonal is rounded. So no solver and no option can make
//! it accept a wrong vector. It works within the closed class, outside which x and π are both exactly 0.

use mchain::internal::certificate::{FlowSum, SUM_SLACK, bound_from, descent};

use crate::refine::Iterate;
use crate::slab::Slab;

/// −Qv on the owned states, and a number that none of its exact entries on the `free` states of any rank is below.
pub fn descents(slab: &Slab, free: &[bool], v: &[f64]) -> (Vec<f64>, f64) {
    let mut known = vec![0.0; slab.generator.states()];
    known[slab.places()].copy_from_slice(v);
    slab.fetch(v).for_each(|(ghost, value)| known[ghost] = value);
    let mut least = f64::INFINITY;
    let descent_at = |(place, &is_free): (usize, &bool)| {
        let row = slab.generator.entries(place).map(|(target, rate)| (rate, known[target]));
        let (value, rounding) = descent(known[place], row);
        if is_free {
            least = least.min(Some(value - rounding).filter(|low| low.is_finite()).unwrap_or(f64::NEG_INFINITY));
        }
        value
    };
    let descents = slab.places().zip(free).map(descent_at).collect();
    (descents, slab.world.least(least))
}

/// xQ on the owned states, and a bound on the sum over all ranks of its entries' errors beyond one rounding each.
pub fn balance(slab: &Slab, x: impl Iterator<Item = (f64, f64)>) -> (Vec<f64>, f64) {
    let mut sums = vec![FlowSum::default(); slab.generator.states()];
    let mut sizes = 0.0;
    for (place, (high, low)) in slab.places().zip(x).filter(|&(_, (high, _))| high != 0.0) {
        let mut size = 0.0;
        for (target, rate) in slab.generator.entries(place) {
            size += sums[target].add((high, low), rate) + sums[place].add((-high, -low), rate);
        }
        sizes += size;
    }
    // A ghost's inflow travels as two doubles: its rounded value, then what the rounding left behind.
    let highs = slab.deliver(|ghost| {
        let high = sums[ghost].value();
        sizes += sums[ghost].add((-high, 0.0), 1.0);
        high
    });
    let lows = slab.deliver(|ghost| sums[ghost].value());
    for ((place, high), (_, low)) in highs.into_iter().zip(lows) {
        sizes += sums[place].add((high, low), 1.0) + low.abs();
    }
    let rounding = f64::EPSILON * sizes + slab.generator.transitions() as f64 * f64::MIN_POSITIVE;
    (sums[slab.places()].iter().map(|sum| sum.value()).collect(), slab.world.sum(rounding))
}

/// Proved upper bounds on the mean times from the owned states to the pin.
pub struct HittingTimes {
    times: Vec<f64>,
    longest: f64,
}

impl HittingTimes {
    /// The bounds that `v` proves, if −Qv is positive on the `free` states: those of the closed class but the pin.
    pub fn prove(slab: &Slab, free: &[bool], mut v: Vec<f64>) -> Option<Self> {
        v.iter_mut().zip(free).filter(|(_, is_free)| !**is_free).for_each(|(entry, _)| *entry = 0.0);
        // With no free state the least descent is infinite, and every time is rightly 0.
        let least = Some(descents(slab, free, &v).1).filter(|&least| least >= f64::MIN_POSITIVE)?;
        v.iter_mut().for_each(|entry| *entry *= SUM_SLACK / least);
        Some(Self { longest: slab.world.greatest(v.iter().copied().fold(0.0, f64::max)), times: v })
    }

    pub fn longest(&self) -> f64 {
        self.longest
    }

    /// xQ, and a bound on the 1-norm error of the distribution that `x` rounds to.
    pub fn bound(&self, slab: &Slab, x: &Iterate) -> (Vec<f64>, f64) {
        let world = slab.world;
        let (residual, rounding) = balance(slab, x.entries());
        let weighted = world.sum(residual.iter().zip(&self.times).map(|(entry, time)| entry.abs() * time).sum());
        let size = world.sum(x.high.iter().map(|entry| entry.abs()).sum());
        (residual, bound_from(weighted + rounding * self.longest, world.sum(x.high.iter().sum()), size))
    }
}
