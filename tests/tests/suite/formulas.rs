//! Solving a JSON model, and the textbook formulas that its measures are checked against.

use mchain::{Solution, Solver, Spec};

/// The model in `json`, with some fields changed.
pub fn model(json: &str, changes: &[(&str, f64)]) -> Spec {
    let mut spec = Spec::from_json(json).unwrap();
    changes.iter().for_each(|(path, value)| spec.set(path, &value.to_string()).unwrap());
    spec
}

pub fn solve(spec: &Spec) -> Solution {
    Solver::new().tolerance(1e-12).solve(&spec.build().unwrap()).unwrap()
}

#[track_caller]
pub fn assert_measure(solution: &Solution, name: &str, expected: f64, relative: f64) {
    let found = solution.measure(name).unwrap();
    assert!((found - expected).abs() <= relative * expected.abs(), "{name} is {found:e}, not {expected:e}");
}

/// Asserts that a measure's stated error holds its miss, and is within the default relative tolerance.
#[track_caller]
pub fn assert_resolved(solution: &Solution, name: &str, expected: f64) {
    let (miss, error) = ((solution.measure(name).unwrap() - expected).abs(), solution.measure_error(name).unwrap());
    assert!(
        miss <= error + 1e-13 * expected && error <= 1e-6 * expected + 1e-290,
        "{name}: {miss:e}, {error:e}, {expected:e}"
    );
}

/// The distribution of a birth-death chain on 0 to `top`, given each probability over the one below it.
pub fn birth_death(top: u32, ratio: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut weights = vec![1.0];
    for state in 1..=top {
        weights.push(weights[weights.len() - 1] * ratio(state.into()));
    }
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(|weight| weight / total).collect()
}

/// The mean of `reward` under a distribution on 0, 1, 2 and so on.
pub fn mean(distribution: &[f64], reward: impl Fn(f64) -> f64) -> f64 {
    distribution.iter().enumerate().map(|(state, probability)| probability * reward(state as f64)).sum()
}

/// Erlang's loss formula, by its recursion.
pub fn erlang_b(load: f64, servers: u32) -> f64 {
    (1..=servers).fold(1.0, |loss, count| load * loss / (f64::from(count) + load * loss))
}

/// The mean number in an M/G/1 queue, by Pollaczek and Khinchine. `variability` is the service's variance over its
/// squared mean.
pub fn mg1_mean(load: f64, variability: f64) -> f64 {
    load + load * load * (1.0 + variability) / (2.0 * (1.0 - load))
}
