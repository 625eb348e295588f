//! A truncated chain, whose distribution is an initial guess for a chain that keeps to a small part of its states.

use mchain_core::memory::{self, Budget};
use mchain_core::{Chain, Generator, Result};

use crate::decompose::restart::restarted;
use crate::operator::states::total;
use crate::tuning::{MOST_TRUNCATED_FLOW, TRUNCATION};

/// The states nearest to a likely one, with every jump out of them led back to it.
pub(super) struct Truncation {
    states: Vec<u32>,
    pub(super) chain: Chain,
    /// In that chain's numbering.
    pub(super) pin: usize,
}

impl Truncation {
    pub(super) fn around(generator: &Generator, pin: usize, budget: Budget) -> Result<Self> {
        let (mut states, mut is_seen) = (vec![pin as u32], vec![false; generator.states()]);
        is_seen[pin] = true;
        let mut next = 0;
        while next < states.len() && states.len() < generator.states() / crate::tuning::knob("TRUNC", TRUNCATION as f64) as usize {
            let targets = generator.row(states[next] as usize).0.iter();
            states.extend(targets.filter(|&&target| !std::mem::replace(&mut is_seen[target as usize], true)));
            next += 1;
        }
        states.sort_unstable();
        let entrances: Vec<f64> = states.iter().map(|&state| f64::from(state as usize == pin)).collect();
        let chain = Chain::new(restarted(generator, &states, &entrances, budget)?);
        Ok(Self { pin: states.partition_point(|&state| (state as usize) < pin), states, chain })
    }

    /// A solution `x` of this chain as a guess for all of so many `states`, unless much of it flows out.
    pub(super) fn extend(&self, x: &[f64], states: usize) -> Option<Vec<f64>> {
        let flux = |state: usize| x[state].abs() * self.chain.generator().exit_rates()[state];
        let outflow = flux(self.states.len()) / total(x.len(), flux);
        log::debug!("{outflow:.0e} of the flux leaves the nearest {} states", self.states.len());
        (outflow <= MOST_TRUNCATED_FLOW).then(|| {
            let mut guess = memory::zeros(states);
            self.states.iter().zip(x).for_each(|(&state, &entry)| guess[state as usize] = entry);
            guess
        })
    }
}
