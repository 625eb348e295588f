//! Initial guesses: from a truncated chain, or from the caller.

use mchain_core::memory::{self, Budget};
use mchain_core::parallel::update;
use mchain_core::walk::Visits;
use mchain_core::wide::{exponent_of, shifted};
use mchain_core::{Chain, Generator, Result};

use super::corrector::KrylovCorrector;
use crate::bound::iterate::Iterate;
use crate::driver::Stop;
use crate::operator::restart::restarted;
use crate::operator::states::{distribution, rough_totals, total};

/// A chain is first solved near its pin if a walk meets at most so many different states a jump.
const MOST_SPREAD: f64 = 0.01;
/// Smaller chains are solved whole at once.
const LEAST_TRUNCATED_STATES: usize = 100_000;
/// A truncated chain has this many times fewer states, so that little is lost if it is of no use.
const TRUNCATION: usize = 16;
/// The share of the flux that may leave a truncated chain. More takes longer to correct than a fresh start does.
const MOST_TRUNCATED_FLOW: f64 = 1e-12;
/// A caller's start is trusted as it is if its residual is at most this share of its flux.
const BALANCED_START: f64 = 1e-3;

/// Mixes into a caller's start as much of the first guess as it is out of balance, since any other may lead to x = 0.
pub(super) fn mix_in_first_guess(
    generator: &Generator,
    start: &mut Iterate,
    corrector: &mut KrylovCorrector,
) -> Result<(), Stop> {
    let (residual, x) = (start.balance(generator, |_| 0.0), &mut start.high);
    let imbalance = total(x.len(), |state| residual.entries().value(state).abs())
        / total(x.len(), |state| x[state] * generator.exit_rates()[state]);
    drop(residual);
    if imbalance > BALANCED_START
        && let Some(guess) = distribution(&corrector.first_guess()?)
    {
        x.iter_mut().zip(guess).for_each(|(x, guess)| *x += imbalance.min(1.0) * guess);
    }
    Ok(())
}

/// Makes x positive, and so large that neither it nor its flux underflows in any tail that matters. Says whether it changed.
pub(super) fn rescale(generator: &Generator, Iterate { high, low }: &mut Iterate) -> bool {
    let exit_rates = generator.exit_rates();
    let x = &high[..];
    let [sum, flux] = rough_totals(x.len(), move |state| [x[state], x[state] * exit_rates[state]]);
    let shift = 330 - (exponent_of(sum) + exponent_of(flux)) / 2;
    let changes = sum < 0.0 || shift.abs() > 30;
    for part in [high, low].into_iter().filter(|_| changes) {
        update(part, move |_, entry| *entry = shifted(sum.signum() * *entry, shift));
    }
    changes
}

/// The states nearest to a likely one, with every jump out of them led back to it. A strong drift rarely leaves them.
pub(super) struct Neighbourhood {
    states: Vec<u32>,
    pub(super) chain: Chain,
    /// In that chain's numbering.
    pub(super) pin: usize,
}

impl Neighbourhood {
    pub(super) fn may_pay(generator: &Generator, visits: Visits) -> bool {
        visits.spread <= MOST_SPREAD && generator.states() >= LEAST_TRUNCATED_STATES
    }

    pub(super) fn around(generator: &Generator, pin: usize, budget: Budget) -> Result<Self> {
        let (mut states, mut is_seen) = (vec![pin as u32], vec![false; generator.states()]);
        is_seen[pin] = true;
        let mut next = 0;
        while next < states.len() && states.len() < generator.states() / TRUNCATION {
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
