//! The envelope g, which the residual must stay under for the proof: each state's flux, raised to a floor.
//!
//! On a chain that drifts back from far away, an even floor takes as many iterations to drain as the way is long. So
//! where the flux falls off geometrically, the floor does too, though more slowly. It is then nearly a supersolution
//! itself, as the exponential of a distance is a Lyapunov function.

use std::collections::VecDeque;
use std::ops::Range;

use mchain_core::{Generator, memory};
use rayon::prelude::*;

use crate::operator::states::{greatest, tabulate, total};
use crate::tuning::{CONCENTRATED, MOST_FLOOR_DECADES, STATES_PER_TASK, TAPER};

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
    if !may_taper || total(x.len(), |state| f64::from(flux(state) > 1e-9 * all)) >= CONCENTRATED * x.len() as f64 {
        return (even(generator, x, all / x.len() as f64), 0.0);
    }
    let distances = distances_to(generator, |state| state == pin);
    let mut shells = vec![(0.0, 0.0); farthest(&distances) + 1];
    for (state, &distance) in distances.iter().enumerate() {
        let (own_flux, count) = &mut shells[distance as usize];
        (*own_flux, *count) = (*own_flux + flux(state), *count + 1.0);
    }
    let reach = shells.iter().rposition(|&(flux, _)| flux > 1e-7 * all).unwrap_or(0) + 1;
    let slope = TAPER * 7.0 / reach as f64;
    log::debug!("the flux reaches {reach} of {} jumps from the pin", shells.len());
    let floors = floors(slope, shells.len());
    let scale = all / floors.iter().zip(&shells).map(|(floor, (_, count))| floor * count).sum::<f64>();
    (tabulate(x.len(), |state| flux(state) + scale * floors[distances[state] as usize]), slope)
}

/// Flux plus a `floor`, which falls by `slope` decades with each jump from where the flux is above it.
pub(super) fn for_tail(generator: &Generator, x: &[f64], floor: f64, slope: f64) -> Vec<f64> {
    let exit_rates = generator.exit_rates();
    let flux = |state: usize| x[state].abs() * exit_rates[state];
    if slope == 0.0 || !(0..x.len()).any(|state| flux(state) >= floor) {
        return even(generator, x, floor);
    }
    let distances = distances_to(generator, |state| flux(state) >= floor);
    let floors = floors(slope, farthest(&distances) + 1);
    tabulate(x.len(), |state| flux(state) + (floor * floors[distances[state] as usize]).max(1e10 * f64::MIN_POSITIVE))
}

fn farthest(distances: &[u32]) -> usize {
    greatest(distances.len(), |state| distances[state].into()) as usize
}

/// The floor at each distance. It falls less steeply where single precision would lack the range.
fn floors(slope: f64, count: usize) -> Vec<f64> {
    let slope = slope.min(MOST_FLOOR_DECADES / count as f64);
    (0..count).map(|distance| 10_f64.powf(-slope * distance as f64)).collect()
}

/// The jumps on a short way from each state to a goal, of which there is at least one.
///
/// Where the ways back zigzag through the numbering, jumps are counted in either direction, which settles sooner.
fn distances_to(generator: &Generator, is_goal: impl Fn(usize) -> bool + Sync) -> Vec<u32> {
    let states = generator.states();
    let first_goal = (0..states).position(&is_goal).unwrap_or(0);
    let mut distances = memory::reserved(states);
    distances.par_extend(
        (0..states).into_par_iter().with_min_len(STATES_PER_TASK).map(|state| if is_goal(state) { 0 } else { UNKNOWN }),
    );
    // The first pass goes outwards from the goal, and a short stretch of it shows whether the ways back are straight.
    let stretch = first_goal.saturating_sub(states / 128)..states.min(first_goal + states / 128 + 1);
    let zigzags = 2 * shorten::<false>(generator, &mut distances, stretch.clone(), first_goal) > stretch.len();
    let mut turns = [first_goal, states, 0, states, 0].into_iter().enumerate();
    let is_settled = turns.any(|(pass, turn)| match zigzags || pass > 2 {
        true => shorten::<true>(generator, &mut distances, 0..states, turn) == 0,
        false => shorten::<false>(generator, &mut distances, 0..states, turn) == 0,
    });
    if is_settled { distances } else { search_backwards(generator, is_goal) }
}

/// The exact distances, for a numbering that has no order to it. It needs the transpose, so it is the last resort.
fn search_backwards(generator: &Generator, is_goal: impl Fn(usize) -> bool) -> Vec<u32> {
    let ((starts, sources), mut distances) = (generator.sources(), memory::filled(UNKNOWN, generator.states()));
    let mut open: VecDeque<usize> = (0..distances.len()).filter(|&state| is_goal(state)).collect();
    open.iter().for_each(|&goal| distances[goal] = 0);
    while let Some(state) = open.pop_front() {
        for source in sources[starts[state]..starts[state + 1]].iter().map(|&source| source as usize) {
            if distances[source] == UNKNOWN {
                distances[source] = distances[state] + 1;
                open.push_back(source);
            }
        }
    }
    distances
}

/// One pass over some `states`: upwards from `turn`, and then downwards. Returns how many it leaves unknown.
fn shorten<const EITHER_WAY: bool>(
    generator: &Generator,
    distances: &mut [u32],
    states: Range<usize>,
    turn: usize,
) -> usize {
    let ((starts, targets, _), mut unknown) = (generator.csr(), 0);
    for step in 0..states.len() {
        let state = if turn + step < states.end { turn + step } else { states.end - 1 - step };
        let targets = || targets[starts[state]..starts[state + 1]].iter().map(|&target| target as usize);
        let own = targets().fold(distances[state], |least, target| least.min(distances[target] + 1));
        distances[state] = own;
        if EITHER_WAY {
            targets().for_each(|target| distances[target] = distances[target].min(own + 1));
        }
        unknown += usize::from(own == UNKNOWN);
    }
    unknown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_lead_back_or_else_go_either_way() {
        let line = Generator::from_rows(999, |state, row| {
            row.push((state + 2).min(998), 1.0);
            row.push(state.saturating_sub(1), 1.0);
        });
        assert_eq!(distances_to(&line.unwrap(), |state| state == 0), Vec::from_iter(0..999));
        // The way back from an odd state is one up and then three down.
        let zigzag = Generator::from_rows(999, |state, row| {
            row.push((state + 1).min(998), 1.0);
            row.push(if state % 2 == 0 { state.saturating_sub(3) } else { state }, 1.0);
        });
        let distances = distances_to(&zigzag.unwrap(), |state| state == 0);
        assert!(distances[998] > 300 && distances.windows(2).all(|pair| pair[0].abs_diff(pair[1]) <= 2));
        let shuffled =
            Generator::from_transitions(999, (0..999).map(|step| ((step + 1) * 386 % 999, step * 386 % 999, 1.0)));
        let distances = distances_to(&shuffled.unwrap(), |state| state == 0);
        assert!((0..400).all(|step| distances[step * 386 % 999] == step as u32));
    }
}
