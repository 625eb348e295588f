//! The residual xQ with a bound on its rounding, from the generator as it is stored.

use mchain_core::sum::two_sum;
use mchain_core::{Generator, memory};
use rayon::prelude::*;

use super::certificate::{FlowSum, SUM_SLACK};
use crate::operator::vectorized;
use crate::tuning::{STATES_PER_TASK, blocks_of};

/// A vector in one double an entry, or in two where one would leave too large a residual.
#[derive(Clone, Debug, Default)]
pub(crate) struct Iterate {
    pub(crate) high: Vec<f64>,
    /// Empty until it is needed.
    pub(crate) low: Vec<f64>,
}

impl From<Vec<f64>> for Iterate {
    fn from(high: Vec<f64>) -> Self {
        Self { high, low: Vec::new() }
    }
}

impl Iterate {
    pub(crate) fn is_wide(&self) -> bool {
        !self.low.is_empty()
    }

    /// Keeps twice the digits from now on.
    pub(crate) fn widen(&mut self) {
        if !self.is_wide() {
            self.low = memory::zeros(self.high.len());
        }
    }

    /// Lets `add` add a correction to a vector, with as little rounding as this one's precision allows.
    pub(crate) fn correct(&mut self, add: impl FnOnce(&mut [f64])) {
        add(if self.is_wide() { &mut self.low } else { &mut self.high });
        let entries = self.high.par_iter_mut().zip(&mut self.low).with_min_len(STATES_PER_TASK);
        entries.for_each(|(high, low)| (*high, *low) = two_sum(*high, *low));
    }

    /// The residual b − Ax, in this vector's precision. `source(state)` is b, which flows in from outside.
    pub(crate) fn balance(&self, generator: &Generator, source: impl Fn(usize) -> f64 + Sync) -> Residual {
        self.balance_over(None, generator, source)
    }

    /// [`Iterate::balance`] in the memory of a `spent` residual, if that has the same precision.
    pub(crate) fn balance_over(
        &self,
        spent: Option<Residual>,
        generator: &Generator,
        source: impl Fn(usize) -> f64 + Sync,
    ) -> Residual {
        let (Self { high, low }, states) = (self, self.high.len());
        let (plain, wide) = match spent.filter(|spent| matches!(spent, Residual::Wide(_)) == self.is_wide()) {
            Some(Residual::Plain(sums)) => (sums, Vec::new()),
            Some(Residual::Wide(sums)) => (Vec::new(), sums),
            None => Default::default(),
        };
        match self.is_wide() {
            true => Residual::Wide(balance(generator, high, low, sources(wide, states, source))),
            false => Residual::Plain(balance(generator, high, &[], sources(plain, states, source))),
        }
    }
}

/// Each state's inflow less its outflow.
pub(crate) enum Residual {
    Plain(Vec<PlainSum>),
    Wide(Vec<FlowSum>),
}

impl Residual {
    /// xQ, in twice a double's precision.
    pub(crate) fn of(generator: &Generator, x: &[f64]) -> Self {
        Self::Wide(balance(generator, x, &[], sources(Vec::new(), x.len(), |_| 0.0)))
    }

    pub(crate) fn states(&self) -> usize {
        match self {
            Self::Plain(sums) => sums.len(),
            Self::Wide(sums) => sums.len(),
        }
    }

    #[inline(always)]
    pub(crate) fn value(&self, state: usize) -> f64 {
        match self {
            Self::Plain(sums) => sums[state].value,
            Self::Wide(sums) => sums[state].value(),
        }
    }

    /// A bound on how far [`Residual::value`] is from the exact sum. The last term covers every underflow.
    #[inline(always)]
    pub(crate) fn error(&self, state: usize) -> f64 {
        match self {
            Self::Plain(sums) => SUM_SLACK * f64::EPSILON / 2.0 * sums[state].roundings + f64::MIN_POSITIVE,
            Self::Wide(sums) => sums[state].error(),
        }
    }

    /// A bound on the absolute value of the exact sum, but for one rounding.
    #[inline(always)]
    pub(crate) fn bound(&self, state: usize) -> f64 {
        self.value(state).abs() + self.error(state)
    }
}

/// A sum of flows in one double. A fused multiply-add errs by at most ε/2 of its result, so those results are added up.
#[derive(Clone, Copy)]
pub(crate) struct PlainSum {
    value: f64,
    roundings: f64,
}

trait Flows: From<f64> + Send {
    fn add_inflow(&mut self, weight: (f64, f64), rate: f64);
    fn take_outflow(&mut self, weight: (f64, f64), rates: &[f64], exit_rate: f64);
}

impl From<f64> for PlainSum {
    fn from(value: f64) -> Self {
        Self { value, roundings: 0.0 }
    }
}

impl Flows for PlainSum {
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
    #[inline(always)]
    fn add_inflow(&mut self, weight: (f64, f64), rate: f64) {
        self.add(weight, rate);
    }

    #[inline(always)]
    fn take_outflow(&mut self, weight: (f64, f64), rates: &[f64], _: f64) {
        self.subtract_outflow(weight, rates);
    }
}

fn sources<S: Flows>(spent: Vec<S>, states: usize, source: impl Fn(usize) -> f64 + Sync) -> Vec<S> {
    let mut sums = if spent.is_empty() { memory::reserved(states) } else { spent };
    sums.clear();
    sums.par_extend((0..states).into_par_iter().with_min_len(STATES_PER_TASK).map(|state| S::from(source(state))));
    sums
}

/// Adds to `sums` the flows under x = `high` + `low`, where `low` may be empty.
fn balance<S: Flows>(generator: &Generator, high: &[f64], low: &[f64], mut sums: Vec<S>) -> Vec<S> {
    let (blocks, (starts, targets, rates), exit_rates) =
        (blocks_of(high.len()), generator.csr(), generator.exit_rates());
    let row = move |state: usize| {
        let entries = starts[state]..starts[state + 1];
        ((high[state], low.get(state).copied().unwrap_or(0.0)), &targets[entries.clone()], &rates[entries])
    };
    // Each thread adds the flows within its block, and lists the states from which some leave it.
    let within = |(sums, block): (&mut [S], &std::ops::Range<usize>)| {
        vectorized(
            #[inline(always)]
            move |_| {
                let (mut leaving, block) = (Vec::new(), block.clone());
                for state in block.clone().filter(|&state| high[state] != 0.0) {
                    let (weight, targets, rates) = row(state);
                    sums[state - block.start].take_outflow(weight, rates, exit_rates[state]);
                    let leaves = receive(sums, block.start, weight, targets.iter().zip(rates));
                    leaving.extend(leaves.then_some(state as u32));
                }
                leaving
            },
        )
    };
    let leaving: Vec<_> = sums.par_chunks_mut(blocks[0].len()).zip(&blocks).map(within).collect();
    let leaving = &leaving;
    sums.par_chunks_mut(blocks[0].len()).zip(&blocks).enumerate().for_each(|(own, (sums, block))| {
        vectorized(
            #[inline(always)]
            move |_| {
                // Targets ascend, so a later block's rows begin with this block's, and an earlier one's end with them.
                for &state in leaving[..own].iter().flatten() {
                    let (weight, targets, rates) = row(state as usize);
                    let entries = targets.iter().zip(rates).rev();
                    receive(sums, block.start, weight, entries.take_while(|entry| *entry.0 as usize >= block.start));
                }
                for &state in leaving[own + 1..].iter().flatten() {
                    let (weight, targets, rates) = row(state as usize);
                    let entries = targets.iter().zip(rates);
                    receive(sums, block.start, weight, entries.take_while(|entry| (*entry.0 as usize) < block.end));
                }
            },
        );
    });
    sums
}

/// Adds one state's flows to the `sums` of the states from `first` on. Says whether any has another target.
#[inline(always)]
fn receive<'a, S: Flows>(
    sums: &mut [S],
    first: usize,
    weight: (f64, f64),
    entries: impl Iterator<Item = (&'a u32, &'a f64)>,
) -> bool {
    let mut leaves = false;
    for (&target, &rate) in entries {
        match sums.get_mut((target as usize).wrapping_sub(first)) {
            Some(sum) => sum.add_inflow(weight, rate),
            None => leaves = true,
        }
    }
    leaves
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
        let used =
            |state: usize| (plain.value(state) - wide.value(state)).abs() / (plain.error(state) + wide.error(state));
        assert!((0.1..=1.0).contains(&(0..states).map(used).fold(0.0, f64::max)));
    }
}
