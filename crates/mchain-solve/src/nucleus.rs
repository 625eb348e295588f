//! A start for a chain whose probability sits near its pin: the solution of that small part alone.

use mchain_core::{Generator, Row, memory};

use crate::certificate::balance;
use crate::krylov::{Ilu, Track};
use crate::triangles::Triangles;
use crate::vector;

/// The part holds at most one state in this many, so that solving it costs about one iteration on the whole.
const SHARE: usize = 48;
const MOST_ITERATIONS: usize = 30;
/// If more than this share of the flow leaves the part, its solution is a worse start than none: what is
/// wrong with it lies far out, where iterations mend it slowly.
const LEAK: f64 = 1e-16;

/// The distribution of the states nearest to `pin`, with every way out of them led back to it, and the
/// iterations that it took. `jumps` is each state's distance from the pin.
pub(crate) fn solve(generator: &Generator, pin: usize, jumps: &[u32], allowed: usize) -> Option<(Vec<f64>, usize)> {
    let mut within = vec![0; *jumps.iter().max()? as usize + 1];
    jumps.iter().for_each(|&jumps| within[jumps as usize] += 1);
    (1..within.len()).for_each(|radius| within[radius] += within[radius - 1]);
    let radius = within.partition_point(|&count| count <= generator.states() / SHARE);
    let is_inside = |state: usize| (jumps[state] as usize) < radius;
    let states: Vec<usize> = (0..jumps.len()).filter(|&state| is_inside(state)).collect();
    let own_pin = states.binary_search(&pin).ok().filter(|_| states.len() > 1)?;
    let mut places = memory::zeros(jumps.len());
    (0_u32..).zip(&states).for_each(|(place, &state)| places[state] = place);
    let place_of = |state: usize| if is_inside(state) { places[state] as usize } else { own_pin };
    let list = |place: usize, row: &mut Row| {
        generator.entries(states[place]).for_each(|(target, rate)| row.push(place_of(target), rate))
    };
    let part = Generator::from_rows(states.len(), list).ok()?;

    let triangles = Triangles::new(&part, 1);
    let (mut system, _) = Ilu::pair(&part, &triangles, own_pin, Ilu::factor(&part, own_pin));
    let start = system.first_guess();
    let (residual, _) = balance(&part, &start, &[]);
    let mut track = Track::new(Box::new(system), start, residual, 0.0);
    while !track.is_spent() && track.iterations < MOST_ITERATIONS.min(allowed) {
        track.iterate();
    }
    let iterations = track.iterations;
    let own = vector::distribution(&track.into_vector())?;
    let leaving = |state: usize| {
        generator.entries(state).filter(|&(target, _)| !is_inside(target)).map(|(_, rate)| rate).sum::<f64>()
    };
    let leak: f64 = states.iter().zip(&own).map(|(&state, probability)| probability * leaving(state)).sum();
    (leak <= LEAK * vector::dot(&own, part.exit_rates())).then_some(())?;
    let mut whole = memory::zeros(jumps.len());
    states.iter().zip(own).for_each(|(&state, probability)| whole[state] = probability);
    Some((whole, iterations))
}
