//! Unbounded variables, whose cuts grow until the results have settled.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use mchain::{Chain, Error, Method, Solution, Solver};
use serde_json::{Value, json};

use crate::formulas::{assert_measure, model};

pub fn rules(variables: Value, transitions: Value, measures: Value) -> Chain {
    let document = json!({"kind": "rules", "variables": variables, "transitions": transitions, "measures": measures});
    model(&document.to_string(), &[]).build().unwrap()
}

pub fn birth_death(birth: &str, death: &str, measures: Value) -> Chain {
    let transitions =
        json!([{"rate": birth, "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": death, "then": {"n": "n - 1"}}]);
    rules(json!([{"name": "n", "max": "unbounded"}]), transitions, measures)
}

pub fn solve(chain: &Chain) -> Solution {
    Solver::new().solve(chain).unwrap()
}

/// The measure is right within its stated error, which is within the default relative tolerance.
#[track_caller]
pub fn assert_honest(solution: &Solution, name: &str, expected: f64) {
    let (miss, error) = (solution.measure(name).unwrap() - expected, solution.measure_error(name).unwrap());
    assert!(miss.abs() <= error + 1e-14 * expected && error <= 1e-6 * expected, "{name}: {miss:e} against {error:e}");
}

#[test]
fn measures_far_out_in_the_tail_are_found() {
    let measures = json!({"mean": "n", "far": "n >= 300", "never": "n < 0"});
    let solution = solve(&birth_death("0.75", "1", measures));
    assert_honest(&solution, "mean", 3.0);
    assert_honest(&solution, "far", 0.75_f64.powi(300));
    assert_eq!((solution.measure("never"), solution.warnings()), (Some(0.0), &[][..]));
    assert_eq!(solution.cuts(), [("n".to_owned(), solution.pi().len() as i64 - 1)]);
    assert_honest(&solve(&birth_death("0.75", "1", json!({"steep": "1.3^n"}))), "steep", 0.25 / (1.0 - 0.975));
}

#[test]
fn a_term_that_is_out_of_reach_is_in_the_error_and_gets_a_warning() {
    // π(n) falls like n⁻⁷, and P(n ≥ k) = 6! k! / (k + 6)!.
    let solution = solve(&birth_death("n + 1", "n + 7", json!({"far": "n >= 1e12"})));
    assert!(solution.warnings()[0].contains("not resolved"), "{:?}", solution.warnings());
    assert!((7.2e-70..1e-50).contains(&solution.measure_error("far").unwrap()), "{:?}", solution.measure_error("far"));
}

#[test]
fn every_listed_probability_is_resolved_on_request() {
    // A cut that turns arrivals back has a wrong edge, since two can come at once: πₙ₊₁ = (πₙ + πₙ₋₁) / 6.
    let pairs = json!([{"rate": 1, "then": {"n": "n + 2"}}, {"when": "n > 0", "rate": 6, "then": {"n": "n - 1"}}]);
    let chain = rules(json!([{"name": "n", "max": "unbounded"}]), pairs, json!({}));
    for solver in [Solver::new(), Solver::new().method(mchain::Method::Krylov)] {
        let solution = solver.entrywise().solve(&chain).unwrap();
        let (mut below, mut expected, allowed) = (0.0, 2.0 / 3.0, solution.relative_error());
        for &found in solution.pi() {
            assert!((found - expected).abs() <= (allowed + 1e-13) * expected + 1e-290 && allowed <= 1e-6);
            (below, expected) = (expected, (expected + below) / 6.0);
        }
    }
}

#[test]
fn a_heavy_tail_settles() {
    // π(n) = 4·4! / ((n + 1)(n + 2)(n + 3)(n + 4)(n + 5)), a Yule–Simon distribution with mean 1/3.
    let solution = solve(&birth_death("n + 1", "n + 5", json!({"mean": "n", "empty": "n == 0"})));
    assert_honest(&solution, "mean", 1.0 / 3.0);
    assert_honest(&solution, "empty", 0.8);
}

#[test]
fn mass_beyond_a_deep_valley_is_found() {
    // The probabilities halve for 200 levels, double for 1,200, and then halve for ever.
    let solution = solve(&birth_death("if(n >= 200 && n < 1400, 2, 0.5)", "1", json!({"mean": "n"})));
    assert_honest(&solution, "mean", 1400.0);
}

#[test]
fn a_quick_excursion_is_followed_to_its_end() {
    // A rare burst climbs to 5,000 at once. It then holds each level on the way down for a unit of time.
    let (rare, height) = (1e-13, 5000.0);
    let burst = rules(
        json!([{"name": "n", "max": "unbounded"}, {"name": "rising", "max": 1}]),
        json!([
            {"when": "n == 0", "rate": rare, "then": {"n": 1, "rising": 1}},
            {"when": "rising", "rate": 1e20, "then": {"n": "n + 1", "rising": "n + 1 < 5000"}},
            {"when": "rising", "rate": 1e3, "then": {"rising": 0}},
            {"when": "!rising && n > 0", "rate": 1, "then": {"n": "n - 1"}}]),
        json!({"mean": "n"}),
    );
    assert_measure(&solve(&burst), "mean", height * (height + 1.0) / 2.0 / (1.0 / rare + height), 1e-9);
}

#[test]
fn a_walk_that_may_escape_is_not_taken_to_be_absorbed() {
    let walk = |up: f64| {
        let transitions = json!([{"when": "n > 0", "rate": up, "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}}]);
        rules(json!([{"name": "n", "max": "unbounded", "initial": 3}]), transitions, json!({"ruined": "n == 0"}))
    };
    assert_honest(&solve(&walk(0.9)), "ruined", 1.0);
    let Err(Error::NotConverged(fault)) = Solver::new().max_memory(8 << 20).solve(&walk(1.1)) else { panic!() };
    assert!(fault.message().contains("unstable: n drifts away from n = 1 on"), "{fault}");
}

#[test]
fn a_variable_that_never_reaches_its_cut_needs_no_other() {
    let solution = solve(&birth_death("n < 3", "1", json!({"mean": "n"})));
    assert_eq!(solution.pi().len(), 4);
    assert_measure(&solution, "mean", 1.5, 1e-15);
}

fn tandem(first_load: f64) -> Chain {
    rules(
        json!([{"name": "x", "max": "unbounded"}, {"name": "y", "max": "unbounded"}]),
        json!([
            {"rate": 1, "then": {"x": "x + 1"}},
            {"when": "x > 0", "rate": 1.0 / first_load, "then": {"x": "x - 1", "y": "y + 1"}},
            {"when": "y > 0", "rate": 4, "then": {"y": "y - 1"}}]),
        json!({"first": "x", "second": "y"}),
    )
}

#[test]
fn an_open_tandem_has_jacksons_product_form() {
    for method in [Method::Auto, Method::Krylov] {
        let solution = Solver::new().method(method).solve(&tandem(0.8)).unwrap();
        assert_honest(&solution, "first", 4.0);
        assert_honest(&solution, "second", 1.0 / 3.0);
        let expected = |state| {
            let [x, y] = solution.chain().variable_values(state)[..] else { panic!() };
            0.2 * 0.8_f64.powi(x as i32) * 0.75 * 0.25_f64.powi(y as i32)
        };
        let distance: f64 =
            solution.pi().iter().enumerate().map(|(state, found)| (found - expected(state)).abs()).sum();
        assert!(distance <= solution.error() && solution.error() <= 1e-9, "{distance:e}");
        assert!(solution.cuts()[0].1 > 2 * solution.cuts()[1].1);
    }
}

#[test]
fn a_warm_start_skips_the_low_cuts() {
    let cuts_built = |solver: Solver| {
        let count = Arc::new(AtomicUsize::new(0));
        let counter = count.clone();
        let observer = move |progress: &mchain::Progress| {
            counter.fetch_add(usize::from(progress.stage == "raising the cut"), Ordering::Relaxed);
            ControlFlow::Continue(())
        };
        assert_honest(&solver.observer(observer).solve(&tandem(0.9)).unwrap(), "first", 9.0);
        count.load(Ordering::Relaxed)
    };
    let earlier = solve(&tandem(0.901));
    assert!(cuts_built(Solver::new().warm_start(&earlier)) + 2 <= cuts_built(Solver::new()));
}
