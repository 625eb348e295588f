//! Making a first guess safe to start from.

use mchain_core::Generator;
use mchain_core::parallel::update;
use mchain_core::wide::{exponent_of, shifted};

use crate::driver::{Iterate, Stop};
use crate::operator::states::{distribution, rough_totals, total};

/// A caller's start is trusted as it is if its residual is at most this share of its flux.
const BALANCED_START: f64 = 1e-3;

/// Mixes into a caller's start as much of the first guess as it is out of balance, since any other may lead to x = 0.
pub(super) fn mix_in_first_guess(
    generator: &Generator,
    start: &mut Iterate,
    first_guess: impl FnOnce() -> Result<Vec<f64>, Stop>,
) -> Result<(), Stop> {
    let (residual, x) = (start.balance(generator, |_| 0.0), &mut start.high);
    let imbalance = total(x.len(), |state| residual.entries().value(state).abs())
        / total(x.len(), |state| x[state] * generator.exit_rates()[state]);
    drop(residual);
    if imbalance > BALANCED_START
        && let Some(guess) = distribution(&first_guess()?)
    {
        update(x, |state, x| *x += imbalance.min(1.0) * guess[state]);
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
