//! A small network of each kind that is hard to iterate on, against its product form, with its iterations pinned.

use std::collections::HashMap;

use mchain::{Cause, Chain, Method, Solver};

use crate::chains::*;

/// A chain and its distribution.
type Network = (Chain, Vec<f64>);

/// Queues of one `size` that do not meet, each at its own pace. `load(length)` is the ratio of arrivals to services.
fn independent(size: usize, paces: &[f64], load: impl Fn(usize) -> f64) -> Network {
    let lines = Vec::from_iter(paces.iter().map(|&pace| line(size, |length| (pace * load(length), pace))));
    let marginal = normalized((0..size).map(|length| (0..length).map(&load).product()).collect());
    (chain(&product(&lines)), outer_product(&vec![marginal; paces.len()]))
}

/// A queue's loads, if they rise with its length by this factor a step, which gives it a mode at each end.
fn two_modes(size: usize, bend: f64) -> impl Fn(usize) -> f64 {
    move |length| bend.powf(length as f64 - (size - 2) as f64 / 2.0)
}

/// A closed network of four stations, each with its servers and its visits, by Gordon and Newell's product form.
///
/// `routes` are (from, to, the rate of one server).
fn closed(jobs: usize, stations: [(usize, f64); 4], routes: &[(usize, usize, f64)]) -> Network {
    let mut states = Vec::new();
    for first in 0..=jobs {
        for second in 0..=jobs - first {
            let left = jobs - first - second;
            states.extend((0..=left).map(|third| [first, second, third, left - third]));
        }
    }
    let numbers: HashMap<_, _> = states.iter().copied().zip(0..).collect();
    let mut edges = Edges::new();
    for (source, &state) in states.iter().enumerate() {
        for &(from, to, rate) in routes.iter().filter(|route| state[route.0] > 0) {
            let mut next = state;
            next[from] -= 1;
            next[to] += 1;
            edges.push((source, numbers[&next], rate * state[from].min(stations[from].0) as f64));
        }
    }
    let factor = |station: usize, length: usize| {
        let (servers, visits) = stations[station];
        let rate: f64 = routes.iter().filter(|route| route.0 == station).map(|route| route.2).sum();
        (1..=length).map(|present| visits / rate / present.min(servers) as f64).product::<f64>()
    };
    let weights = states.iter().map(|state| (0..4).map(|station| factor(station, state[station])).product());
    (chain(&edges), normalized(weights.collect()))
}

/// Solves for the probability of the rarest state, with too little memory to eliminate.
#[track_caller]
fn assert_solved((chain, pi): Network, method: Method, pinned: usize) {
    let rarest = pi.iter().copied().fold(1.0, f64::min);
    let is_rarest = Vec::from_iter(pi.iter().map(|&probability| f64::from(probability == rarest)));
    let expected = rarest * is_rarest.iter().sum::<f64>();
    let solver = Solver::new().max_memory(1000 * pi.len() as u64);
    let solution = solver.solve(&chain.with_reward("rarest", is_rarest).unwrap()).unwrap();
    assert!(solution.method() == method && solution.warnings().is_empty(), "{solution:?}");
    assert!(distance(solution.pi(), &pi) <= solution.error() + 1e-14);
    assert!((solution.measure("rarest").unwrap() / expected - 1.0).abs() <= 1e-6);
    // The sums round differently where vector instructions differ, which moves a count a little.
    let iterations = solution.iterations();
    assert!(iterations.abs_diff(pinned) <= 3 + pinned / 4, "{iterations} iterations, and not about {pinned}");
}

#[test]
fn a_bottleneck_and_terminals() {
    let ring = [(0, 1, 0.1), (1, 2, 1.0), (2, 3, 1.0), (3, 0, 2.0)];
    assert_solved(closed(60, [(1, 1.0), (1, 1.0), (60, 1.0), (1, 1.0)], &ring), Method::Krylov, 26);
}

#[test]
fn a_rare_and_slow_repair() {
    let star = [(0, 1, 60.0), (0, 2, 40.0), (0, 3, 1e-6), (1, 0, 60.0), (2, 0, 40.0), (3, 0, 1e-6)];
    assert_solved(closed(50, [(1, 100.000_001), (1, 60.0), (1, 40.0), (1, 1e-6)], &star), Method::Multilevel, 91);
}

#[test]
fn one_slow_queue() {
    assert_solved(independent(12, &[1e-9, 1.0, 1.0, 1.0], |_| 0.8), Method::Multilevel, 56);
}

#[test]
fn six_time_scales() {
    assert_solved(independent(5, &[1.0, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10], |_| 0.8), Method::Multilevel, 55);
}

#[test]
fn sixteen_modes() {
    assert_solved(independent(12, &[1.0; 4], two_modes(12, 3.5)), Method::Multilevel, 56);
}

#[test]
fn modes_on_several_time_scales() {
    assert_solved(independent(30, &[1.0, 1e-2, 1e-4], two_modes(30, 1.12)), Method::Multilevel, 116);
}

#[test]
fn a_slow_queue_and_a_tail_of_a_hundred_decades() {
    assert_solved(
        independent(12, &[1e-7, 1.0, 1.0, 1.0], |length| if length < 3 { 1.0 } else { 1e-3 }),
        Method::Multilevel,
        70,
    );
}

#[test]
fn a_chain_that_nothing_can_prove_is_refused_with_the_reason() {
    let (chain, pi) = independent(12, &[1e-25, 1.0, 1.0, 1.0], |_| 0.8);
    let error = Solver::new().max_memory(1000 * pi.len() as u64).max_iterations(300).solve(&chain).unwrap_err();
    let message = error.to_string();
    assert_eq!(error.cause(), Cause::Stalled, "{message}");
    assert!(message.contains("passes on only about") && message.contains("elimination would need"), "{message}");
}
