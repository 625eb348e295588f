//! The residual weights g, which the residual must stay under for the proof: each state's flux, raised to a floor.
//!
//! On a chain that drifts back from far away, an even floor takes as many iterations to drain as the way is long. So
//! the floor falls where the flux does, though more slowly: as its square root where that is known, and beyond as the
//! exponential of a distance. Both are Lyapunov functions, so the floor is nearly a supersolution itself.

use mchain_core::Generator;
use mchain_core::parallel::{self, tabulate};

use crate::bound::residual::Entries;
use crate::bound::scale::Scale;
use crate::operator::distances::distances_to;
use crate::operator::states::{Flux, greatest, rough_totals, sample};

/// How the floor falls beyond the states whose flux is known.
#[derive(Clone, Copy, Debug)]
pub(super) struct Params {
    /// It falls only if under this share of the states have a noticeable flux.
    pub(super) concentrated: f64,
    /// Its slope over the flux's. Near 1 it would sink under the iterate's noise.
    pub(super) taper: f64,
    /// The decades that it may fall, so that single precision keeps its range.
    pub(super) most_decades: f64,
    /// The same under compensated pivots, which do not converge in weights that span more.
    pub(super) most_decades_if_compensated: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { concentrated: 0.1, taper: 0.45, most_decades: 40.0, most_decades_if_compensated: 6.0 }
    }
}

/// The floor under the weights of the first proof.
#[derive(Clone, Copy)]
pub(super) enum Floor {
    /// With the same sum as the flux, and falling where that does.
    Tapered { is_compensated: bool },
    /// The mean flux, in every state.
    Mean,
    /// This flux, in every state.
    At(f64),
}

/// The flux under `x`, a `floor`, and x's own `residual`, scaled to the flux's sum. With the residual in them, the proof
/// charges each state for what it has, and not for what the worst one has.
pub(super) fn for_first_proof(
    generator: &Generator,
    x: &[f64],
    residual: Entries,
    floor: Floor,
    params: Params,
) -> Vec<Scale> {
    let (flux, exit_rates) = (Flux::of(generator, x), generator.exit_rates());
    let flux_of = move |state: usize| x[state].abs() * exit_rates[state];
    let (noise, (distances, falls)) = match floor {
        Floor::Mean | Floor::At(_) => (0.0, Default::default()),
        Floor::Tapered { is_compensated } => {
            // A flux under the greatest residual is not known well enough to shape the weights.
            let noise = greatest(x.len(), move |state| residual.bound(state));
            let most_decades = if is_compensated { params.most_decades_if_compensated } else { params.most_decades };
            (noise, falls_beyond(generator, flux, flux_of, noise, Params { most_decades, ..params }))
        }
    };
    let (distances, falls) = (&distances[..], &falls[..]);
    let tapered = move |state: usize| {
        let known = if flux_of(state) > noise { flux_of(state) } else { noise };
        known.sqrt() * distances.get(state).map_or(1.0, |&jumps| falls[jumps as usize])
    };
    let [tapers, residuals] = rough_totals(x.len(), move |state| [tapered(state), residual.bound(state)]);
    let (even, per_taper) = match floor {
        Floor::Tapered { .. } => (0.0, flux.total / tapers),
        Floor::Mean => (flux.total / x.len() as f64, 0.0),
        Floor::At(floor) => (floor, 0.0),
    };
    let per_residual = flux.total / residuals.max(1e-30 * flux.total);
    tabulate(x.len(), move |state| {
        Scale::near(flux_of(state) + even + per_taper * tapered(state) + per_residual * residual.bound(state))
    })
}

/// Each state's distance from those whose flux is above the `noise`, and what is left of the floor at each distance.
///
/// Both are empty if the flux is not concentrated.
fn falls_beyond(
    generator: &Generator,
    flux: Flux,
    flux_of: impl Fn(usize) -> f64 + Sync + Copy,
    noise: f64,
    params: Params,
) -> (Vec<u32>, Vec<f64>) {
    let sample = sample(generator.states());
    let noticeable = sample.clone().filter(|&state| flux_of(state) > 1e-9 * flux.total).count();
    if noticeable as f64 >= params.concentrated * sample.len() as f64 {
        return Default::default();
    }
    let (reach, distances) = parallel::join(
        || reach(generator, flux, |state| Some(flux_of(state)).filter(|&flux| flux > noise)),
        || distances_to(generator, move |state| state == flux.heaviest || flux_of(state) > noise),
    );
    let count = farthest(&distances) + 1;
    let slope = (params.taper * 7.0 / reach as f64).min(params.most_decades / count as f64);
    (distances, (0..count).map(|distance| 10_f64.powf(-slope * distance as f64)).collect())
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

fn farthest(distances: &[u32]) -> usize {
    distances.iter().fold(0, |farthest, &jumps| jumps.max(farthest)) as usize
}
