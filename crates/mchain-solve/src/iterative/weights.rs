//! The residual weights g, which the residual must stay under for the proof: each state's flux, raised to a floor.
//!
//! On a chain that drifts back from far away, an even floor takes as many iterations to drain as the way is long. So
//! the floor falls where the flux does, though more slowly: as its square root where that is known, and beyond as the
//! exponential of a distance. Both are Lyapunov functions, so the floor is nearly a supersolution itself.

use mchain_core::Generator;
use mchain_core::parallel::{self, tabulate};

use crate::bound::residual::Entries;
use crate::bound::scale::Scale;
use crate::driver::flux_weights;
use crate::operator::distances::distances_to;
use crate::operator::states::{Flux, greatest, rough_totals, sample};

/// A flux under this many times the greatest residual is not known well enough to shape the weights.
const NOISE: f64 = 10.0;
/// The floor is tapered if under this share of the states have a noticeable flux.
const CONCENTRATED: f64 = 0.1;
/// The floor's slope over the flux's. Near 1 it would sink under the iterate's noise.
const TAPER: f64 = 0.45;
/// The decades that a floor may span, so that single precision keeps its range.
const MOST_FLOOR_DECADES: f64 = 40.0;

/// The flux under `x`, a floor, and x's own `residual`, each scaled to about the same sum. With the residual in it,
/// the proof charges each state for what it has, and not for what the worst one has.
///
/// The floor is even, unless it `is_tapered`. Also returns the decades by which it then falls with each jump
/// from where the flux is known.
pub(super) fn for_one_norm(generator: &Generator, x: &[f64], residual: Entries, is_tapered: bool) -> (Vec<Scale>, f64) {
    let flux = Flux::of(generator, x);
    let noise = is_tapered.then(|| NOISE * greatest(x.len(), move |state| residual.bound(state)));
    let exit_rates = generator.exit_rates();
    let flux_of = move |state: usize| x[state].abs() * exit_rates[state];
    let noticeable = sample(x.len()).filter(|&state| flux_of(state) > 1e-9 * flux.total).count();
    let is_concentrated = (noticeable as f64) < CONCENTRATED * sample(x.len()).len() as f64;
    let (mut slope, mut fall, mut distances) = (0.0, Vec::new(), Vec::new());
    if let Some(noise) = noise.filter(|_| is_concentrated) {
        let (reach, beyond) = parallel::join(
            || reach(generator, flux, |state| Some(flux_of(state)).filter(|&flux| flux > noise)),
            || distances_to(generator, move |state| state == flux.heaviest || flux_of(state) > noise),
        );
        slope = TAPER * 7.0 / reach as f64;
        (fall, distances) = (falls(slope, farthest(&beyond) + 1), beyond);
    }
    let (fall, distances) = (&fall[..], &distances[..]);
    let floor = move |state: usize| {
        noise.map_or(1.0, |noise| {
            let known = if flux_of(state) > noise { flux_of(state) } else { noise };
            known.sqrt() * distances.get(state).map_or(1.0, |&jumps| fall[jumps as usize])
        })
    };
    let [floors, residuals] = rough_totals(x.len(), move |state| [floor(state), residual.bound(state)]);
    let [per_floor, per_residual] = [floors, residuals.max(1e-30 * flux.total)].map(|sum| flux.total / sum);
    let entry =
        move |state| Scale::near(flux_of(state) + per_floor * floor(state) + per_residual * residual.bound(state));
    (tabulate(x.len(), entry), slope)
}

/// The jumps from the heaviest state within which the `known` flux falls by seven decades.
fn reach(generator: &Generator, flux: Flux, known: impl Fn(usize) -> Option<f64>) -> usize {
    let distances = distances_to(generator, move |state| state == flux.heaviest);
    let mut shells = vec![0.0; farthest(&distances) + 1];
    for (state, distance) in distances.into_iter().enumerate() {
        shells[distance as usize] += known(state).unwrap_or(0.0);
    }
    let reach = shells.iter().rposition(|&shell| shell > 1e-7 * flux.total).unwrap_or(0) + 1;
    log::debug!("the flux reaches {reach} of {} jumps from the pin", shells.len());
    reach
}

/// Flux plus a `floor`, which falls by `slope` decades with each jump from where the flux is above it.
pub(super) fn for_tail(generator: &Generator, x: &[f64], floor: f64, slope: f64) -> Vec<Scale> {
    let exit_rates = generator.exit_rates();
    let flux = |state: usize| x[state].abs() * exit_rates[state];
    if slope == 0.0 || !(0..x.len()).any(|state| flux(state) >= floor) {
        return flux_weights(exit_rates, x, floor);
    }
    let distances = distances_to(generator, |state| flux(state) >= floor);
    let falls = falls(slope, farthest(&distances) + 1);
    tabulate(x.len(), |state| {
        Scale::near(flux(state) + (floor * falls[distances[state] as usize]).max(1e10 * f64::MIN_POSITIVE))
    })
}

fn farthest(distances: &[u32]) -> usize {
    distances.iter().fold(0, |farthest, &jumps| jumps.max(farthest)) as usize
}

/// What is left of a floor at each distance. It falls less steeply where single precision would lack the range.
fn falls(slope: f64, count: usize) -> Vec<f64> {
    let slope = slope.min(MOST_FLOOR_DECADES / count as f64);
    (0..count).map(|distance| 10_f64.powf(-slope * distance as f64)).collect()
}
