//! Multiplicative aggregation, which finds each probability to within a small factor, however small it is.
//!
//! A cycle weighs the next level's rates by the current vector, solves that level in the same way, scales each group by
//! what it found, and sweeps. Nothing is subtracted, so a slow time scale or a far tail is seen as clearly as the rest.
//! The last digits come slowly, and are left to the Krylov method.
//!
//! Horton and Leutenegger, ACM SIGMETRICS (1994); De Sterck and others, SIAM Journal on Scientific Computing 30 (2008).

use mchain_core::parallel::{self, retabulate, tabulate};
use mchain_core::wide::{Wide, normalized};
use mchain_core::{Generator, Monitor, Result};

use super::quotient::{Coarse, Pairing, Visits};
use super::rates::Rates;
use super::sweep::Sweep;
use crate::direct::{DENSE_STATES, dense_weights};
use crate::operator::states::{Flux, greatest, rough_totals};

/// The cycles after which the Krylov method is left to do what it can.
const MOST_CYCLES: usize = 90;

/// What the cycles took and saw.
pub(crate) struct Settled {
    pub(crate) cycles: usize,
    /// The least share of its flux that leaves a group of states, away from the heaviest state.
    ///
    /// The chain takes at least the inverse of that in jumps to get from there to the heaviest.
    pub(crate) least_exchange: f64,
}

/// A level that has a next one.
struct Level {
    sweep: Sweep,
    coarse: Coarse,
    /// The next level's vector.
    solution: Vec<f64>,
    /// Whether the next level gets two cycles.
    doubles: bool,
}

/// Cycles `x`, which is not negative, until no entry changes by more than the `factor`.
///
/// No flux is left under `floor(total flux)`. The sum of `x` stays about the same.
pub(crate) fn settle(
    generator: &Generator,
    x: &mut [f64],
    floor: impl Fn(f64) -> f64,
    factor: f64,
    pairing: Pairing,
    monitor: &Monitor,
) -> Result<Settled> {
    let (finest, states) = (Rates::of(generator), x.len());
    let (mut levels, mut old) = (Vec::new(), Vec::new());
    let mut cycles = 0;
    while cycles < MOST_CYCLES {
        monitor.report("aggregating", cycles, None)?;
        let floor = floor(Flux::of(generator, x).total);
        if cycles == 0 {
            parallel::update(x, move |state, x| *x = x.max(least_weight(finest, state, floor)));
            build(finest, x, floor, pairing, &mut Visits::new(finest), &mut levels);
        }
        old = retabulate(old, states, |state| x[state]);
        cycle(finest, x, floor, &mut levels);

        let (old, new) = (&old[..], &x[..]);
        let [old_sum, new_sum] = rough_totals(states, move |state| [old[state], new[state]]);
        let scale = old_sum / new_sum;
        // What lies near the floor is held up by it, and need not settle.
        let change = greatest(states, move |state| {
            let ratio = scale * new[state] / old[state];
            if new[state] * finest.exit_rates[state] > 1e3 * floor { ratio.max(1.0 / ratio) } else { 1.0 }
        });
        parallel::update(x, move |_, x| *x *= scale);
        cycles += 1;
        log::debug!("aggregating: cycle {cycles} changes an entry by a factor of {change:.1e}");
        if change <= factor || !scale.is_normal() {
            break;
        }
    }
    let flux = retabulate(old, states, |state| x[state] * finest.exit_rates[state]);
    let least_exchange = least_exchange(finest, x, &flux, Flux::of(generator, x).heaviest, pairing, &mut levels);
    log::debug!("aggregating: the most closed group of states passes on {least_exchange:.0e} of its flow");
    Ok(Settled { cycles, least_exchange })
}

#[inline(always)]
fn least_weight(level: Rates, state: usize, floor: f64) -> f64 {
    (floor / level.exit_rates[state]).max(f64::MIN_POSITIVE)
}

/// Adds the levels from `fine` on. Each is swept first, which gives the weights within a group their local shape.
fn build(fine: Rates, x: &mut [f64], floor: f64, pairing: Pairing, visits: &mut Visits, levels: &mut Vec<Level>) {
    if x.len() <= DENSE_STATES {
        return;
    }
    let mut sweep = Sweep::new(fine);
    sweep.run(fine, x, floor);
    let coarse = Coarse::merging(fine, x, pairing);
    let doubles = visits.doubles_at(coarse.rates()) && coarse.weights.len() > DENSE_STATES;
    let mut solution = coarse.weights.clone();
    build(coarse.rates(), &mut solution, floor, pairing, visits, levels);
    levels.push(Level { sweep, coarse, solution, doubles });
}

/// The `levels` have the finest last.
fn cycle(fine: Rates, x: &mut [f64], floor: f64, levels: &mut [Level]) {
    let Some((Level { sweep, coarse, solution, doubles }, coarser)) = levels.split_last_mut() else {
        return eliminate(fine, x, floor);
    };
    coarse.update_rates(fine, x);
    let (groups, weights) = (&coarse.groups.of[..], &coarse.weights[..]);
    parallel::update(solution, move |group, entry| *entry = weights[group]);
    for _ in 0..=usize::from(*doubles) {
        cycle(coarse.rates(), solution, floor, coarser);
    }
    let solution = &solution[..];
    parallel::update(x, move |state, x| {
        let group = groups[state] as usize;
        *x = (*x / weights[group] * solution[group]).max(least_weight(fine, state, floor));
    });
    sweep.run(fine, x, floor);
}

/// Solves the coarsest level exactly, and keeps the sum of `x`.
fn eliminate(level: Rates, x: &mut [f64], floor: f64) {
    let size = x.len();
    if size == 1 {
        return;
    }
    let mut rates = vec![Wide::default(); size * size];
    for state in 0..size {
        level.entries(state).for_each(|(target, rate)| rates[state * size + target] = rate.into());
    }
    let sum: f64 = x.iter().sum();
    for (state, probability) in normalized(&dense_weights(size, &mut rates).0).into_iter().enumerate() {
        x[state] = (sum * probability).max(least_weight(level, state, floor));
    }
}

/// Looks at the groups of the `levels` that there are, and then of further ones, down to the last two states.
fn least_exchange(
    fine: Rates,
    weights: &[f64],
    flux: &[f64],
    pin: usize,
    pairing: Pairing,
    levels: &mut Vec<Level>,
) -> f64 {
    let coarse = match levels.pop() {
        Some(Level { mut coarse, .. }) => {
            coarse.update_rates(fine, weights);
            coarse
        }
        None if fine.states() > 2 => Coarse::merging(fine, weights, pairing),
        None => return 1.0,
    };
    let (rates, pin) = (coarse.rates(), coarse.groups.of[pin] as usize);
    let flux = tabulate(rates.states(), |group| coarse.groups.sum(group, flux));
    // A group whose flux is beyond a double's range tells nothing.
    let exchange = |group: usize| (coarse.weights[group] * rates.exit_rates[group] / flux[group]).min(1.0);
    let least = -greatest(flux.len(), |group| if group == pin { -1.0 } else { -exchange(group) });
    least.min(least_exchange(rates, &coarse.weights, &flux, pin, pairing, levels))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Three queues of 16 states at a load of 1/4, of which the first is served at this rate and the others at 1.
    fn queues(slow: f64) -> (Generator, Vec<f64>) {
        let list = |state: usize, row: &mut mchain_core::Row| {
            for (stride, rate) in [(256, slow), (16, 1.0), (1, 1.0)] {
                row.push(if state / stride % 16 < 15 { state + stride } else { state }, rate / 4.0);
                row.push(state - stride * (state / stride % 16).min(1), rate);
            }
        };
        let weights = (0..4096).map(|state| 0.25_f64.powi(state / 256 + state / 16 % 16 + state % 16));
        (Generator::from_rows(4096, list).unwrap(), weights.collect())
    }

    #[test]
    fn every_entry_gets_its_size_across_a_coupling_that_no_subtraction_could_see() {
        let ((generator, pi), mut x) = (queues(1e-40), vec![1.0; 4096]);
        let settled =
            settle(&generator, &mut x, |flux| 1e-60 * flux, 1.5, Pairing::default(), &Monitor::default()).unwrap();
        assert!(x.iter().zip(pi).all(|(entry, pi)| (0.1..10.0).contains(&(entry / x[0] / pi))));
        assert!(settled.cycles < 20 && (1e-42..2e-40).contains(&settled.least_exchange));
    }
}
