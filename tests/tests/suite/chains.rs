//! Families of test chains, and ways to their distributions that share no code with the solver.

use mchain::{Chain, Generator, Solution};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

pub type Edges = Vec<(usize, usize, f64)>;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1985), failure_persistence: None, ..Config::default() }
}

pub fn chain(edges: &Edges) -> Chain {
    let states = edges.iter().map(|&(source, target, _)| source.max(target) + 1).max().unwrap();
    Generator::from_transitions(states, edges.iter().copied()).unwrap().into()
}

/// A line of states, given the rates up from and back down to each but the last.
pub fn line(states: usize, rates: impl Fn(usize) -> (f64, f64)) -> Edges {
    (0..states - 1).flat_map(|state| [(state, state + 1, rates(state).0), (state + 1, state, rates(state).1)]).collect()
}

/// Independent lines side by side, the first varying slowest. Its distribution is the product of theirs.
pub fn product(lines: &[Edges]) -> Edges {
    let size = |edges: &Edges| chain(edges).states();
    lines[1..].iter().fold(lines[0].clone(), |outer, inner| {
        let (outer_size, inner_size) = (size(&outer), size(inner));
        let slow = outer.iter().flat_map(|&(from, to, rate)| {
            (0..inner_size).map(move |at| (from * inner_size + at, to * inner_size + at, rate))
        });
        let fast = inner.iter().flat_map(|&(from, to, rate)| {
            (0..outer_size).map(move |at| (at * inner_size + from, at * inner_size + to, rate))
        });
        slow.chain(fast).collect()
    })
}

pub fn outer_product(factors: &[Vec<f64>]) -> Vec<f64> {
    factors.iter().fold(vec![1.0], |outer, inner| outer.iter().flat_map(|a| inner.iter().map(move |b| a * b)).collect())
}

/// The distribution whose entries are in proportion to 2 to the given powers, which may be far out of range.
pub fn from_powers_of_two(exponents: impl Iterator<Item = i32> + Clone) -> Vec<f64> {
    let top = exponents.clone().max().unwrap();
    normalized(exponents.map(|exponent| 2_f64.powi((exponent - top).max(-1022))).collect())
}

pub fn geometric(states: usize, ratio: f64) -> Vec<f64> {
    normalized((0..states).map(|state| ratio.powi(state as i32)).collect())
}

pub fn normalized(weights: Vec<f64>) -> Vec<f64> {
    let mut ascending = weights.clone();
    ascending.sort_by(f64::total_cmp);
    let total: f64 = ascending.chunks(256).map(|chunk| chunk.iter().sum::<f64>()).sum();
    weights.into_iter().map(|weight| weight / total).collect()
}

/// The textbook dense algorithm of Grassmann, Taksar and Heyman.
pub fn dense_gth(edges: &Edges) -> Vec<f64> {
    let states = chain(edges).states();
    let mut rates = vec![vec![0.0; states]; states];
    edges.iter().for_each(|&(source, target, rate)| rates[source][target] += rate);
    for last in (1..states).rev() {
        let (rest, pivot_row) = rates.split_at_mut(last);
        let pivot: f64 = pivot_row[0][..last].iter().sum();
        for row in rest.iter_mut().filter(|row| row[last] > 0.0) {
            row[last] /= pivot;
            let share = row[last];
            row.iter_mut().zip(&pivot_row[0][..last]).for_each(|(rate, onward)| *rate += share * onward);
        }
    }
    let mut weights = vec![1.0];
    for state in 1..states {
        weights.push(weights.iter().zip(&rates).map(|(weight, row)| weight * row[state]).sum());
    }
    normalized(weights)
}

/// A ring, which makes the chain irreducible, and `chords` random transitions a state, with rates over `decades`.
pub fn random_chain(states: impl Strategy<Value = usize>, chords: usize, decades: f64) -> impl Strategy<Value = Edges> {
    states.prop_flat_map(move |states| {
        let rate = (-decades..=0.0).prop_map(|exponent| 10_f64.powf(exponent));
        let chords = prop::collection::vec((0..states, 0..states, rate.clone()), chords * states);
        (prop::collection::vec(rate, states), chords).prop_map(move |(ring, chords)| {
            ring.into_iter()
                .enumerate()
                .map(|(state, rate)| (state, (state + 1) % states, rate))
                .chain(chords)
                .collect()
        })
    })
}

pub fn distance(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    left.iter().zip(right).map(|(left, right)| (left - right).abs()).sum()
}

#[track_caller]
pub fn assert_entries(solution: &Solution, expected: &[f64], relative: f64) {
    assert_eq!(solution.pi().len(), expected.len());
    for (state, (found, expected)) in solution.pi().iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= relative * expected + 1e-300,
            "state {state} has {found:e}, not {expected:e}"
        );
    }
}
