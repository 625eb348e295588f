//! The envelope g, which the residual must stay under for the proof: each state's flux, raised to a floor.
//!
//! On a chain that drifts back from far away, an even floor takes as many iterations to drain as the way is long. So
//! where the flux falls off geometrically, the floor does too, though more slowly. It is then nearly a supersolution
//! itself, as the exponential of a distance is a Lyapunov function.

use mchain_core::{Generator, memory};

use crate::operator::states::{greatest, tabulate, total};
use crate::tuning::knob;

const UNKNOWN: u32 = u32::MAX - 1;

/// Flux plus a `floor` that is the same everywhere.
pub(super) fn even(generator: &Generator, x: &[f64], floor: f64) -> Vec<f64> {
    let exit_rates = generator.exit_rates();
    tabulate(x.len(), |state| x[state].abs() * exit_rates[state] + floor)
}

/// An envelope for the 1-norm, whose floor adds up to about as much as the flux does, and the decades by which that
/// floor falls with each jump from `pin`.
pub(super) fn for_one_norm(generator: &Generator, x: &[f64], pin: usize, may_taper: bool) -> (Vec<f64>, f64) {
    let exit_rates = generator.exit_rates();
    let flux = |state: usize| x[state].abs() * exit_rates[state];
    let all = total(x.len(), flux);
    let is_concentrated = || total(x.len(), |state| f64::from(flux(state) > 1e-9 * all)) < knob("CONC", 0.1) * x.len() as f64;
    let Some(distances) = (may_taper && is_concentrated()).then(|| distances_to(generator, |state| state == pin)).flatten() else {
        return (even(generator, x, all / x.len() as f64), 0.0);
    };
    let mut shells = vec![(0.0, 0.0); farthest(&distances) + 1];
    for (state, &distance) in distances.iter().enumerate() {
        let (own_flux, count) = &mut shells[distance as usize];
        (*own_flux, *count) = (*own_flux + flux(state), *count + 1.0);
    }
    let reach = shells.iter().rposition(|&(flux, _)| flux > 1e-7 * all).unwrap_or(0) + 1;
    let slope = knob("TAPER", 0.4) * 7.0 / reach as f64;
    log::debug!("the flux reaches {reach} of {} jumps from the pin", shells.len());
    let floors = floors(slope, shells.len());
    let scale = all / floors.iter().zip(&shells).map(|(floor, (_, count))| floor * count).sum::<f64>();
    (tabulate(x.len(), |state| flux(state) + scale * floors[distances[state] as usize]), slope)
}

/// Flux plus a `floor`, which falls by `slope` decades with each jump from where the flux is above it.
pub(super) fn for_tail(generator: &Generator, x: &[f64], floor: f64, slope: f64) -> Vec<f64> {
    let exit_rates = generator.exit_rates();
    let flux = |state: usize| x[state].abs() * exit_rates[state];
    let Some(distances) = (slope > 0.0).then(|| distances_to(generator, |state| flux(state) >= floor)).flatten() else {
        return even(generator, x, floor);
    };
    let floors = floors(slope, farthest(&distances) + 1);
    tabulate(x.len(), |state| flux(state) + (floor * floors[distances[state] as usize]).max(1e10 * f64::MIN_POSITIVE))
}

fn farthest(distances: &[u32]) -> usize {
    greatest(distances.len(), |state| distances[state].into()) as usize
}

/// The floor at each distance. It falls less steeply where single precision would lack the range.
fn floors(slope: f64, count: usize) -> Vec<f64> {
    let slope = slope.min(knob("DECADES", 45.0) / count as f64);
    (0..count).map(|distance| 10_f64.powf(-slope * distance as f64)).collect()
}

/// The jumps on a short way from each state to a goal, if a few passes over the rows find one for all.
///
/// Where the ways back zigzag through the numbering, jumps are counted in either direction, which settles sooner.
fn distances_to(generator: &Generator, is_goal: impl Fn(usize) -> bool) -> Option<Vec<u32>> {
    let (states, (starts, targets, _)) = (generator.states(), generator.csr());
    let mut distances = memory::reserved(states);
    let first_goal = (0..states).position(&is_goal)?;
    for (either_way, passes) in [(false, knob("PASSES", 3.0) as usize), (true, 4)] {
        distances.clear();
        distances.extend((0..states).map(|state| if is_goal(state) { 0 } else { UNKNOWN }));
        let mut visit = |state: usize| {
            let targets = || targets[starts[state]..starts[state + 1]].iter().map(|&target| target as usize);
            let own = targets().fold(distances[state], |least, target| least.min(distances[target] + 1));
            distances[state] = own;
            if either_way {
                targets().for_each(|target| distances[target] = distances[target].min(own + 1));
            }
            usize::from(own == UNKNOWN)
        };
        for pass in 0..passes {
            // Outwards from the goal at first, and then to and fro.
            let turn = [first_goal, 0, states][if pass == 0 { 0 } else { 1 + pass % 2 }];
            let unknown = (turn..states).map(&mut visit).sum::<usize>() + (0..turn).rev().map(&mut visit).sum::<usize>();
            log::trace!("distances {either_way} {pass} {unknown}");
            if unknown == 0 {
                return Some(distances);
            }
            if unknown > states - states / 64 {
                break;
            }
        }
    }
    None
}
