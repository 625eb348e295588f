//! Whatever a solve starts from, it resolves what a solve from no start does.

use mchain::{Chain, Method, Solver};
use proptest::prelude::*;

use crate::chains::*;

const SIZE: usize = 4;
const GROUPS: usize = 7;

/// Independent groups whose parts fail at about this rate and are mended at rate 1, and their distribution.
fn groups(failure: f64) -> (Chain, Vec<f64>) {
    let rates = (0..GROUPS).map(|group| failure * (1.0 + group as f64 / 100.0));
    let lines: Vec<_> = rates.clone().map(|rate| line(SIZE, |_| (rate, 1.0))).collect();
    let pi = outer_product(&rates.map(|rate| geometric(SIZE, rate)).collect::<Vec<_>>());
    (chain(&product(&lines)), pi)
}

/// Solves from `start` for the probability that the last `lost` groups are down, and perhaps for every entry.
#[track_caller]
fn assert_resolved(failure: f64, lost: u32, start: &[f64], method: Method, entrywise: bool) -> usize {
    let (chain, pi) = groups(failure);
    let is_lost: Vec<_> = (1..=pi.len()).map(|place| f64::from(place % SIZE.pow(lost) == 0)).collect();
    let expected: f64 = pi.iter().zip(&is_lost).map(|(probability, is_lost)| probability * is_lost).sum();
    // The limit on memory rules out elimination, which takes no start.
    let solver = Solver::new().method(method).max_memory(40 << 20).start_from(start);
    let solver = if entrywise { solver.entrywise() } else { solver };
    let solution = solver.solve(&chain.with_reward("lost", is_lost).unwrap()).unwrap();
    assert!(solution.warnings().is_empty() && solution.method() != Method::Gth, "{solution:?}");
    let found = solution.measure("lost").unwrap();
    assert!((found / expected - 1.0).abs() <= 1e-6, "{found:e}, not {expected:e}");
    if entrywise {
        assert_entries(&solution, &pi, 1e-6);
    }
    solution.iterations()
}

#[test]
fn a_start_with_a_heavy_tail_is_mended_in_a_few_iterations() {
    for failure in [1e-12, 1e-40] {
        for method in [Method::Auto, Method::Krylov, Method::Multilevel] {
            let iterations = assert_resolved(failure, 1, &groups(1e-3).1, method, false);
            assert!(iterations < 100, "{iterations} iterations of {method} at {failure:e}");
        }
    }
}

/// The distribution at another rate of failure: as it is, mirrored, with its tail cut off, or as one state alone.
fn starts() -> impl Strategy<Value = Vec<f64>> {
    (-14.0..0.5, 0..4_u8, 0..SIZE.pow(GROUPS as u32)).prop_map(|(decades, shape, alone): (f64, u8, usize)| {
        let pi = groups(10_f64.powf(decades)).1;
        let entry = |state: usize| match shape {
            0 => pi[state],
            1 => pi[pi.len() - 1 - state],
            2 => pi[state] * f64::from(pi[state] > 1e-6),
            _ => f64::from(state == alone),
        };
        (0..pi.len()).map(entry).collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(36) })]

    #[test]
    fn no_start_loses_a_small_measure(
        start in starts(),
        decades in -13.0..-0.5,
        lost in 1..5_u32,
        method in prop::sample::select(vec![Method::Auto, Method::Krylov, Method::Multilevel]),
        entrywise: bool,
    ) {
        assert_resolved(10_f64.powf(decades), lost, &start, method, entrywise);
    }
}
