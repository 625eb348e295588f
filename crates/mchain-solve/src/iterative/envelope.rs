//! The envelope g, which the residual must stay under for the proof: each state's flux, raised to a floor.

use mchain_core::{Generator, memory};

use crate::operator::states::{tabulate, total};
use crate::tuning::knob;

/// Flux plus a `floor` that is the same everywhere.
pub(super) fn with_floor(generator: &Generator, x: &[f64], floor: f64) -> Vec<f64> {
    tabulate(x.len(), |state| x[state].abs() * generator.exit_rates()[state] + floor)
}

/// An envelope for the 1-norm, whose floor adds up to about as much as the flux does.
///
/// With `taper`, the floor falls off geometrically with the distance to `pin`, if the flux falls faster still. On a
/// chain that drifts back from far away, an even floor takes as many iterations as the way is long. A tapered one is
/// nearly a supersolution itself, as the exponential of a distance is a Lyapunov function.
pub(super) fn for_one_norm(generator: &Generator, x: &[f64], pin: usize, taper: bool) -> Vec<f64> {
    let flux = |state: usize| x[state].abs() * generator.exit_rates()[state];
    let all = total(x.len(), flux);
    let even = || with_floor(generator, x, knob("FLOOR", 1.0) * all / x.len() as f64);
    let is_concentrated =
        || total(x.len(), |state| f64::from(flux(state) > 1e-9 * all)) < knob("CONC", 0.1) * x.len() as f64;
    let Some(distances) = (taper && is_concentrated()).then(|| distances_to(generator, pin)).flatten() else {
        return even();
    };

    let farthest = distances.iter().copied().max().unwrap_or(0) as usize;
    let (mut shells, mut counts) = (vec![0.0; farthest + 1], vec![0.0; farthest + 1]);
    for (state, &distance) in distances.iter().enumerate() {
        shells[distance as usize] += flux(state);
        counts[distance as usize] += 1.0;
    }
    let reach = shells.iter().rposition(|&flux| flux > 1e-7 * all).unwrap_or(0) + 1;
    let decades_a_jump = (knob("TAPER", 0.4) * 7.0 / reach as f64).min(45.0 / farthest as f64);
    log::debug!(
        "the flux reaches {reach} of {farthest} jumps from the pin, so the floor falls {decades_a_jump:.3} decades a jump"
    );
    let floors: Vec<f64> = (0..=farthest).map(|distance| 10_f64.powf(-decades_a_jump * distance as f64)).collect();
    let scale = knob("FLOOR", 1.0) * all / floors.iter().zip(&counts).map(|(floor, count)| floor * count).sum::<f64>();
    tabulate(x.len(), |state| flux(state) + scale * floors[distances[state] as usize])
}

/// The jumps on a short way from each state to `pin`, if a few passes over the rows find one for all.
fn distances_to(generator: &Generator, pin: usize) -> Option<Vec<u32>> {
    const UNKNOWN: u32 = u32::MAX - 1;
    let states = generator.states();
    let mut distances = memory::filled(UNKNOWN, states);
    distances[pin] = 0;
    let upwards_first = pin < states / 2;
    for pass in 0..6 {
        let mut unknown = 0;
        for turn in 0..states {
            let state = if (pass % 2 == 0) == upwards_first { turn } else { states - 1 - turn };
            let through =
                generator.row(state).0.iter().fold(UNKNOWN, |least, &target| least.min(distances[target as usize]));
            distances[state] = distances[state].min(through + 1);
            unknown += usize::from(distances[state] == UNKNOWN);
        }
        if unknown == 0 {
            return Some(distances);
        }
    }
    None
}
