//! The residual xQ with a bound on its rounding, from the generator as it is stored.

use std::hint::select_unpredictable;

use mchain_core::Generator;
use mchain_core::parallel::{phases, retabulate, tabulate};

use super::certificate::FlowSum;
use super::iterate::Iterate;
use super::residual::{PlainSum, Residual};
use crate::operator::rows::PREFETCHED_TARGETS;
use crate::operator::rows::{Batch, Jumps};
use crate::operator::vectorized;

impl Iterate {
    /// The residual b − Ax, in this vector's precision. `source(state)` is b, which flows in from outside.
    pub(crate) fn balance(&self, generator: &Generator, source: impl Fn(usize) -> f64 + Sync + Copy) -> Residual {
        self.balance_over(None, generator, source)
    }

    /// [`Iterate::balance`] in the memory of a `spent` residual, if that is plain and so is this vector.
    pub(crate) fn balance_over(
        &self,
        spent: Option<Residual>,
        generator: &Generator,
        source: impl Fn(usize) -> f64 + Sync + Copy,
    ) -> Residual {
        let (Self { high, low }, states) = (self, self.high.len());
        let spent = if let Some(Residual::Plain(sums)) = spent { sums } else { Vec::new() };
        if self.is_wide() {
            drop(spent);
            return Residual::Wide(balance(generator, high, low, tabulate(states, move |state| source(state).into())));
        }
        Residual::Plain(balance(generator, high, &[], retabulate(spent, states, move |state| source(state).into())))
    }
}

impl Residual {
    /// xQ, in twice a double's precision.
    pub(crate) fn of(generator: &Generator, x: &[f64]) -> Self {
        Self::Wide(balance(generator, x, &[], tabulate(x.len(), |_| FlowSum::default())))
    }
}

trait Flows: From<f64> + Send {
    const HAS_LOW: bool;

    fn add_inflow(&mut self, weight: (f64, f64), rate: f64);
    fn take_outflow(&mut self, weight: (f64, f64), rates: &[f64], exit_rate: f64);
}

impl From<f64> for PlainSum {
    fn from(value: f64) -> Self {
        Self { value, roundings: 0.0 }
    }
}

impl Flows for PlainSum {
    const HAS_LOW: bool = false;

    #[inline(always)]
    fn add_inflow(&mut self, (weight, _): (f64, f64), rate: f64) {
        self.value = weight.mul_add(rate, self.value);
        self.roundings += self.value.abs();
    }

    /// The stored exit rate was rounded once for each rate but the first.
    #[inline(always)]
    fn take_outflow(&mut self, (weight, _): (f64, f64), rates: &[f64], exit_rate: f64) {
        self.add_inflow((-weight, 0.0), exit_rate);
        self.roundings += rates.len().saturating_sub(1) as f64 * (weight * exit_rate).abs();
    }
}

impl Flows for FlowSum {
    const HAS_LOW: bool = true;

    #[inline(always)]
    fn add_inflow(&mut self, weight: (f64, f64), rate: f64) {
        self.add(weight, rate);
    }

    #[inline(always)]
    fn take_outflow(&mut self, weight: (f64, f64), rates: &[f64], _: f64) {
        self.subtract_outflow(weight, rates);
    }
}

/// Adds to `sums` the flows under x = `high` + `low`, where `low` may be empty.
fn balance<S: Flows>(generator: &Generator, high: &[f64], low: &[f64], mut sums: Vec<S>) -> Vec<S> {
    let _phase = phases::enter("residuals");
    let low_of = |state: usize| if S::HAS_LOW { low.get(state).copied().unwrap_or(0.0) } else { 0.0 };
    generator.scatter(&mut sums, |first, sums, sources| {
        vectorized(
            #[inline(always)]
            |simd| {
                let origin = sums.as_ptr().wrapping_sub(first);
                let rows = high[sources.clone()].iter().zip(Batch::of(generator, sources.clone()).rows());
                for (state, (&high, Jumps { targets, rates, exit_rate, ahead })) in sources.zip(rows) {
                    if high == 0.0 {
                        continue;
                    }
                    let weight = (high, low_of(state));
                    simd.prefetch(rates.as_ptr().wrapping_add(8 * PREFETCHED_TARGETS));
                    simd.prefetch(targets.as_ptr().wrapping_add(8 * PREFETCHED_TARGETS));
                    if let Some(sum) = sums.get_mut(state.wrapping_sub(first)) {
                        sum.take_outflow(weight, rates, exit_rate);
                    }
                    for ((&target, &rate), &ahead) in targets.iter().zip(rates).zip(ahead) {
                        // Fetching another thread's sum would take it out of that core's cache.
                        let is_own = (ahead as usize).wrapping_sub(first) < sums.len();
                        simd.prefetch(origin.wrapping_add(select_unpredictable(is_own, ahead as usize, first)));
                        if let Some(sum) = sums.get_mut((target as usize).wrapping_sub(first)) {
                            sum.add_inflow(weight, rate);
                        }
                    }
                }
            },
        );
    });
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_residual_is_within_its_bound_of_the_wide_one() {
        let states = 40_000;
        let generator = Generator::from_rows(states, |state, row| {
            (1..6).for_each(|k| row.push((state * k + k * k) % states, 1.0 / (k + state % 7) as f64));
        });
        let (generator, x) = (generator.unwrap(), Vec::from_iter((0..states).map(|state| (state as f64).sin())));
        let (wide, plain) = (Residual::of(&generator, &x), Iterate::from(x).balance(&generator, |_| 0.0));
        let (wide, plain) = (wide.entries(), plain.entries());
        let used =
            |state: usize| (plain.value(state) - wide.value(state)).abs() / (plain.error(state) + wide.error(state));
        assert!((0.1..=1.0).contains(&(0..states).map(used).fold(0.0, f64::max)));
    }
}
