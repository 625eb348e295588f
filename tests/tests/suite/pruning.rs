//! Pruned sets against product forms and whole chains.

use mchain::{Cause, Chain, Loader, Solution, Solver, Spec, Symmetry};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

fn spec(document: &Value) -> Spec {
    Spec::from_json(&document.to_string()).unwrap()
}

fn pruned(document: &Value) -> Chain {
    Loader::new().prune().build(&spec(document)).unwrap()
}

#[track_caller]
fn assert_covered(solution: &Solution, name: &str, expected: f64) {
    let (miss, error) = (solution.measure(name).unwrap() - expected, solution.measure_error(name).unwrap());
    assert!(miss.abs() <= error + 1e-13 * expected && error <= 1e-6 * expected, "{name}: {miss:e} against {error:e}");
}

fn components(count: usize, failure: &str, measures: Value) -> Value {
    json!({"kind": "rules", "variables": [{"name": "x", "size": count, "max": 1}], "measures": measures, "transitions": [
        {"for": {"i": count}, "when": "!x[i]", "rate": failure, "then": {"x[i]": 1}},
        {"for": {"i": count}, "when": "x[i]", "rate": 1, "then": {"x[i]": 0}}]})
}

fn tandem(rates: &[f64], max: Value) -> Value {
    let last = rates.len() - 1;
    json!({"kind": "rules", "parameters": {"mu": rates}, "variables": [{"name": "q", "size": rates.len(), "max": max}],
        "measures": {"jobs": "sum(q)", "long": format!("q[{last}] >= 6")}, "transitions": [
        {"when": "q[0] < 1000", "rate": 1, "then": {"q[0]": "q[0] + 1"}},
        {"for": {"i": last}, "when": "q[i] > 0 && q[i + 1] < 1000", "rate": "mu[i]", "then": {"q[i]": "q[i] - 1", "q[i + 1]": "q[i + 1] + 1"}},
        {"when": format!("q[{last}] > 0"), "rate": rates[last], "then": {format!("q[{last}]"): format!("q[{last}] - 1")}}]})
}

#[test]
fn the_gallerys_fault_tree_has_the_unavailability_of_its_independent_components() {
    let chain = Loader::new().prune().load(concat!(env!("CARGO_MANIFEST_DIR"), "/../models/fault-tree.json")).unwrap();
    let solution = Solver::new().solve(&chain).unwrap();
    let down = |i: i32| 1.0 / (1.0 + 0.1 / (1e-6 * (1.0 + f64::from(i) / 10.0)));
    let two_of_three = |[a, b, c]: [f64; 3]| a * b + a * c + b * c - 2.0 * a * b * c;
    let log_up: f64 = (0..10).map(|s| (-two_of_three([0, 1, 2].map(|k| down(3 * s + k)))).ln_1p()).sum();
    assert_covered(&solution, "unavailability", -log_up.exp_m1());
    assert!(solution.is_pruned() && !solution.is_proved() && solution.cuts().is_empty());
    assert!(solution.pi().len() < 500_000, "{}", solution.pi().len());
}

#[test]
fn pruning_combines_with_symmetry() {
    let farm = json!({"kind": "rules", "variables": [{"name": "q", "size": 12, "max": "unbounded"}], "measures": {"jobs": "sum(q)"},
        "transitions": [
            {"for": {"i": 12}, "rate": 0.1, "then": {"q[i]": "q[i] + 1"}},
            {"for": {"i": 12}, "when": "q[i] > 0", "rate": 1, "then": {"q[i]": "q[i] - 1"}}]});
    let solution = Solver::new().solve(&pruned(&farm)).unwrap();
    assert_covered(&solution, "jobs", 12.0 / 9.0);
    assert!(solution.chain().lumping().is_some() && solution.pi().len() < 50_000);
}

#[test]
fn a_mode_behind_a_valley_is_found_or_the_solve_is_refused() {
    let queue = json!({"kind": "rules", "variables": [{"name": "n", "max": 30_000}], "measures": {"mean": "n"}, "transitions": [
        {"when": "n < 30000", "rate": "if(n < 9000, 0.5, 2)", "then": {"n": "n + 1"}},
        {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}}]});
    assert_covered(&Solver::new().solve(&pruned(&queue)).unwrap(), "mean", 29_999.0);

    // Once twelve have failed, the others follow.
    let cascade = components(40, "if(sum(x) < 12, 1e-7 * (1 + i / 50), 1e9)", json!({"failed": "sum(x)"}));
    let refusal = Solver::new().max_memory(100 << 20).solve(&pruned(&cascade)).unwrap_err();
    assert!(refusal.cause() == Cause::Unsettled && refusal.to_string().contains("come back"), "{refusal}");

    let mut overloaded = queue;
    overloaded["variables"][0]["max"] = json!("unbounded");
    overloaded["transitions"][0]["when"] = json!(true);
    assert_eq!(Solver::new().solve(&pruned(&overloaded)).unwrap_err().cause(), Cause::Unstable);
}

#[test]
fn a_set_that_does_not_fit_names_tolerances_that_can_be_met() {
    let chain = pruned(&components(24, "2e-3 * (1 + i / 50)", json!({"two": "sum(x) >= 2"})));
    let solver = Solver::new().max_memory(40 << 20);
    let refusal = solver.solve(&chain).unwrap_err().to_string();
    let number_after = |call: &str| -> f64 {
        let rest = refusal.split_once(call).unwrap_or_else(|| panic!("{refusal}")).1;
        rest.split(')').next().unwrap().trim_matches('"').parse().unwrap()
    };
    let (tol, rtol) = (number_after(" .tolerance("), number_after(".relative_tolerance("));
    assert!(solver.tolerance(tol).relative_tolerance(rtol).solve(&chain).unwrap().error() <= tol);
}

#[test]
fn what_needs_every_state_is_refused() {
    let document = components(20, "1e-5 * (1 + i)", json!({"down": "sum(x)"}));
    assert_eq!(Solver::new().entrywise().solve(&pruned(&document)).unwrap_err().cause(), Cause::Invalid);
    let matrix = json!({"kind": "dtmc", "matrix": [[0.7, 0.3], [0.2, 0.8]]});
    assert_eq!(Loader::new().prune().build(&spec(&matrix)).unwrap_err().cause(), Cause::Invalid);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(29), cases: 8, ..ProptestConfig::default() })]

    #[test]
    fn the_errors_of_a_pruned_line_cover_jacksons_product_form(
        rates in prop::collection::vec(6.0..40.0_f64, 3..5),
        is_bounded in any::<bool>(),
    ) {
        let solution = Solver::new().solve(&pruned(&tandem(&rates, if is_bounded { json!(1000) } else { json!("unbounded") }))).unwrap();
        assert_covered(&solution, "jobs", rates.iter().map(|rate| 1.0 / (rate - 1.0)).sum());
        assert_covered(&solution, "long", rates[rates.len() - 1].powi(-6));
        let exact = |state| -> f64 {
            let lengths = solution.chain().variable_values(state).into_iter();
            lengths.zip(&rates).map(|(length, rate)| (1.0 - 1.0 / rate) * rate.powi(-length as i32)).product()
        };
        let states = || 0..solution.pi().len();
        let left_out = (1.0 - states().map(exact).sum::<f64>()).abs();
        let distance: f64 = states().map(|state| (solution.pi()[state] - exact(state)).abs()).sum();
        prop_assert!(distance + left_out <= solution.error() + 1e-13, "{distance:e} + {left_out:e}");
    }

    #[test]
    fn the_errors_of_pruned_components_cover_the_whole_chain(scale in -4.5..-2.5_f64, coupling in 0.0..3.0_f64, count in 2..5_u32) {
        let failure = format!("10^({scale}) * (1 + i / 3) * (1 + {coupling} * x[(i + 1) % 14])");
        let document = components(14, &failure, json!({"many": format!("sum(x) >= {count}"), "pair": "x[0] && x[7]"}));
        let whole = Loader::new().symmetry(Symmetry::Never).build(&spec(&document)).unwrap();
        let whole = Solver::new().relative_tolerance(1e-12).solve(&whole).unwrap();
        let solution = Solver::new().solve(&pruned(&document)).unwrap();
        for (name, expected) in whole.measures() {
            let miss = (solution.measure(name).unwrap() - expected).abs();
            prop_assert!(miss <= solution.measure_error(name).unwrap() + 1e-12 * expected && miss <= 1e-6 * expected, "{name}");
        }
    }
}
