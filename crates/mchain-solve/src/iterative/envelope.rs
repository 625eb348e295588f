//! The envelope g, which the residual must stay under for the proof: each state's flux, raised to a floor.
//!
//! On a chain that drifts back from far away, an even floor takes as many iterations to drain as the way is long. So
//! the floor falls where the flux does, though more slowly: as its square root where that is known, and beyond as the
//! exponential of a distance. Both are Lyapunov functions, so the floor is nearly a supersolution itself.

use mchain_core::Generator;

use crate::bound::scale::Scale;
use crate::operator::distances::distances_to;
use crate::operator::states::{greatest, greatest_and_sum, sample, tabulate, total};
use crate::tuning::{CONCENTRATED, MOST_FLOOR_DECADES, TAPER};

/// Flux plus a `floor` that is the same everywhere.
pub(super) fn even(generator: &Generator, x: &[f64], floor: f64) -> Vec<Scale> {
    let exit_rates = generator.exit_rates();
    tabulate(x.len(), |state| Scale::near(x[state].abs() * exit_rates[state] + floor))
}

/// Flux plus its mean.
pub(super) fn around_mean(generator: &Generator, x: &[f64]) -> Vec<Scale> {
    let exit_rates = generator.exit_rates();
    even(generator, x, total(x.len(), |state| x[state].abs() * exit_rates[state]) / x.len() as f64)
}

/// Flux plus as much again in proportion to its square root, down to where it is only `noise`. Also returns the
/// decades by which that floor falls with each jump beyond.
pub(super) fn for_one_norm(generator: &Generator, x: &[f64], pin: usize, noise: f64) -> (Vec<Scale>, f64) {
    let exit_rates = generator.exit_rates();
    let flux = |state: usize| x[state].abs() * exit_rates[state];
    let all = total(x.len(), flux);
    let noticeable = sample(x.len()).filter(|&state| flux(state) > 1e-9 * all).count();
    let (mut slope, mut fall, mut distances) = (0.0, vec![1.0], Vec::new());
    if (noticeable as f64) < CONCENTRATED * sample(x.len()).len() as f64 {
        let (from_pin, beyond) = rayon::join(
            || distances_to(generator, |state| state == pin),
            || distances_to(generator, |state| state == pin || flux(state) > noise),
        );
        let mut shells = vec![0.0; farthest(&from_pin) + 1];
        let known = (0..).zip(from_pin).filter(|&(state, _)| flux(state) > noise);
        known.for_each(|(state, distance)| shells[distance as usize] += flux(state));
        let reach = shells.iter().rposition(|&flux| flux > 1e-7 * all).unwrap_or(0) + 1;
        log::debug!("the flux reaches {reach} of {} jumps from the pin", shells.len());
        slope = TAPER * 7.0 / reach as f64;
        (fall, distances) = (falls(slope, farthest(&beyond) + 1), beyond);
    }
    let floor =
        |state: usize| flux(state).max(noise).sqrt() * fall[distances.get(state).map_or(0, |&jumps| jumps as usize)];
    let scale = all / greatest_and_sum(x.len(), floor).1;
    (tabulate(x.len(), |state| Scale::near(flux(state) + scale * floor(state))), slope)
}

/// Flux plus a `floor`, which falls by `slope` decades with each jump from where the flux is above it.
pub(super) fn for_tail(generator: &Generator, x: &[f64], floor: f64, slope: f64) -> Vec<Scale> {
    let exit_rates = generator.exit_rates();
    let flux = |state: usize| x[state].abs() * exit_rates[state];
    if slope == 0.0 || !(0..x.len()).any(|state| flux(state) >= floor) {
        return even(generator, x, floor);
    }
    let distances = distances_to(generator, |state| flux(state) >= floor);
    let falls = falls(slope, farthest(&distances) + 1);
    tabulate(x.len(), |state| {
        Scale::near(flux(state) + (floor * falls[distances[state] as usize]).max(1e10 * f64::MIN_POSITIVE))
    })
}

fn farthest(distances: &[u32]) -> usize {
    greatest(distances.len(), |state| distances[state].into()) as usize
}

/// What is left of a floor at each distance. It falls less steeply where single precision would lack the range.
fn falls(slope: f64, count: usize) -> Vec<f64> {
    let slope = slope.min(MOST_FLOOR_DECADES / count as f64);
    (0..count).map(|distance| 10_f64.powf(-slope * distance as f64)).collect()
}
