//! The residual xQ with a bound on its rounding, from the generator as it is stored.

use mchain_core::Generator;
use mchain_core::parallel::{self, retabulate, tabulate};

use super::certificate::FlowSum;
use super::iterate::Iterate;
use super::residual::{PlainSum, Residual};
use crate::operator::blocks_of;
use crate::operator::rows::PREFETCHED_TARGETS;
use crate::operator::rows::{Batch, Jumps, push_apart};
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
    let blocks = blocks_of(high.len());
    let low_of = |state: usize| if S::HAS_LOW { low.get(state).copied().unwrap_or(0.0) } else { 0.0 };
    // Each thread adds the flows within its block, and lists the states from which some leave it.
    let within = |(sums, block): (&mut [S], &std::ops::Range<usize>)| {
        let mut leaving = Vec::new();
        vectorized(
            #[inline(always)]
            |simd| {
                let (sums, first) = (&mut sums[..block.len()], block.start);
                let origin = sums.as_ptr().wrapping_sub(first);
                let rows = high[block.clone()].iter().zip(Batch::of(generator, block.clone()).rows());
                for (own, (&high, Jumps { targets, rates, exit_rate, ahead })) in rows.enumerate() {
                    if high == 0.0 {
                        continue;
                    }
                    let (weight, mut leaves) = ((high, low_of(first + own)), false);
                    simd.prefetch(rates.as_ptr().wrapping_add(8 * PREFETCHED_TARGETS));
                    simd.prefetch(targets.as_ptr().wrapping_add(8 * PREFETCHED_TARGETS));
                    sums[own].take_outflow(weight, rates, exit_rate);
                    for ((&target, &rate), &ahead) in targets.iter().zip(rates).zip(ahead) {
                        simd.prefetch(origin.wrapping_add(ahead as usize));
                        match sums.get_mut((target as usize).wrapping_sub(first)) {
                            Some(sum) => sum.add_inflow(weight, rate),
                            None => leaves = true,
                        }
                    }
                    if leaves {
                        push_apart(&mut leaving, (first + own) as u32);
                    }
                }
            },
        );
        leaving
    };
    let leaving = &parallel::map(sums.chunks_mut(blocks[0].len()).zip(&blocks), within);
    parallel::for_each(sums.chunks_mut(blocks[0].len()).zip(&blocks).enumerate(), |(own, (sums, block))| {
        vectorized(
            #[inline(always)]
            move |_| {
                let row = |state: u32| {
                    let (targets, rates) = generator.row(state as usize);
                    ((high[state as usize], low_of(state as usize)), targets.iter().zip(rates))
                };
                // Targets ascend, so a later block's rows begin with this block's, and an earlier one's end with them.
                for (weight, entries) in leaving[..own].iter().flatten().map(|&state| row(state)) {
                    let entries = entries.rev().take_while(|entry| *entry.0 as usize >= block.start);
                    receive(sums, block.start, weight, entries);
                }
                for (weight, entries) in leaving[own + 1..].iter().flatten().map(|&state| row(state)) {
                    receive(sums, block.start, weight, entries.take_while(|entry| (*entry.0 as usize) < block.end));
                }
            },
        );
    });
    sums
}

/// Adds one state's flows to the `sums` of the states from `first` on.
#[inline(always)]
fn receive<'a, S: Flows>(
    sums: &mut [S],
    first: usize,
    weight: (f64, f64),
    entries: impl Iterator<Item = (&'a u32, &'a f64)>,
) {
    for (&target, &rate) in entries {
        if let Some(sum) = sums.get_mut((target as usize).wrapping_sub(first)) {
            sum.add_inflow(weight, rate);
        }
    }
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
