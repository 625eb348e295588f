//! What lies beyond a cut: second modes, steps, traps and instability.

use mchain::{Chain, Error, Result, Solution, Solver, Spec, Stability};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::cuts::{assert_honest, birth_death, rules, solve};
use crate::formulas::model;

/// The mean of a birth-death chain by the product formula, in logarithms, over the levels up to `top`.
fn product_mean(birth: impl Fn(f64) -> f64, death: impl Fn(f64) -> f64, top: u32) -> f64 {
    let mut logarithms = vec![0.0];
    let (mut sum, mut lost) = (0.0_f64, 0.0);
    for level in (0..top).map(f64::from) {
        // Compensated, since a million terms of one sign would lose five digits.
        let term = (birth(level) / death(level + 1.0)).ln() - lost;
        lost = ((sum + term) - sum) - term;
        sum += term;
        logarithms.push(sum);
    }
    let peak = logarithms.iter().copied().fold(f64::MIN, f64::max);
    let weights = || logarithms.iter().map(|logarithm| (logarithm - peak).exp());
    weights().enumerate().map(|(level, weight)| level as f64 * weight).sum::<f64>() / weights().sum::<f64>()
}

#[track_caller]
fn assert_close(solution: &Solution, name: &str, expected: f64) {
    let found = solution.measure(name).unwrap();
    assert!((found - expected).abs() <= 1e-6 * expected, "{name} is {found}, not {expected}");
}

#[track_caller]
fn assert_refused(outcome: Result<Solution>, words: &[&str]) {
    let Err(Error::NotConverged(fault)) = outcome else { panic!("{outcome:?}") };
    assert!(words.iter().all(|word| fault.message().contains(word)), "{fault}");
}

fn mean() -> Value {
    json!({"mean": "n"})
}

fn unbounded(names: &[&str]) -> Vec<Value> {
    names.iter().map(|name| json!({"name": name, "max": "unbounded"})).collect()
}

fn with_phase(max: u32) -> Value {
    json!([{"name": "n", "max": "unbounded"}, {"name": "phase", "max": max}])
}

fn prism(text: &str) -> Chain {
    Spec::from_prism(&format!("ctmc module m {text}")).unwrap().build().unwrap()
}

#[test]
fn schloegls_reaction_has_its_far_mode_whatever_the_start() {
    let chain = |volume: f64| {
        let birth = format!("0.015 * n * (n - 1) / {volume} + 200 * {volume}");
        birth_death(&birth, &format!("1e-4 / 6 * n * (n - 1) * (n - 2) / {volume}^2 + 3.5 * n"), mean())
    };
    let birth = |n: f64| 0.015 * n * (n - 1.0) / 100.0 + 20_000.0;
    let expected = product_mean(birth, |n| 1e-4 / 6.0 * n * (n - 1.0) * (n - 2.0) / 1e4 + 3.5 * n, 100_000);
    for solver in [Solver::new(), Solver::new().warm_start(&solve(&chain(5.0)))] {
        let solution = solver.solve(&chain(100.0)).unwrap();
        assert_close(&solution, "mean", expected);
        assert_eq!(solution.stability(), Some(Stability::Proved));
    }
}

#[test]
fn an_unstable_queue_is_refused_with_the_level_from_which_it_drifts_away() {
    for (birth, death, place) in [
        ("1.01", "1", "n = 1 "),
        ("0.5", "1 / (1 + 0.0001 * n)", "n = 10,000 "),
        ("if(n < 3e12, 0.5, 2)", "1", "n = 3,000,000,000,000 "),
        ("0.1 * (1 - exp(-0.1 - 0.0001 * n))", "0.0001 * n * exp(-0.1 - 0.0001 * n)", "n = "),
        // These three are recurrent, but their probabilities have no finite sum.
        ("1", "1", "n = "),
        ("1", "1 + 1 / n", "n = "),
        ("n + 1", "n + 0.5", "n = "),
    ] {
        assert_refused(Solver::new().solve(&birth_death(birth, death, mean())), &["unstable", place]);
    }
}

#[test]
fn a_heavy_tail_is_not_called_unstable() {
    for (birth, death) in [("n + 1", "n + 1.5"), ("1", "1 + 1.5 / n"), ("(n + 1)^2", "(n + 1)^2")] {
        let outcome = Solver::new().max_memory(8 << 20).solve(&birth_death(birth, death, mean()));
        assert!(
            matches!(&outcome, Err(Error::NotConverged(fault)) if !fault.message().contains("unstable")),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_mode_that_does_not_fit_is_refused_with_its_place() {
    let chain = birth_death("if(n >= 1e10 && n < 5e10, 2, 0.5)", "1", mean());
    assert_refused(Solver::new().solve(&chain), &["n = 10,000,000,000", "n = 50,000,000,000"]);
}

#[test]
fn a_narrow_surge_and_a_slow_stretch_are_found() {
    let surge = |n: f64| if (3000.0..3020.0).contains(&n) { 1e50 } else { 0.5 };
    let chain = birth_death("if(n >= 3000 && n < 3020, 1e50, 0.5)", "1", mean());
    assert_close(&solve(&chain), "mean", product_mean(surge, |_| 1.0, 5000));

    // The drift is inward everywhere, and yet the chain spends its time at 300.
    let speed = |n: f64| if n < 300.0 { 1.0 } else { 1e-100 };
    let chain = birth_death("if(n < 300, 0.5, 0.5e-100)", "if(n < 300, 1, 1e-100)", mean());
    assert_close(&solve(&chain), "mean", product_mean(|n| 0.5 * speed(n), speed, 1000));
}

#[test]
fn what_lies_behind_a_barrier_does_not_count() {
    let finite_source = product_mean(|n| (1000.0 - n) / 1e3, |_| 1.0, 1000);
    let cases = [
        ("if(n < 5000, 0.5, 2) * (n != 4000)", 1.0),
        ("(1000 - n) / 1e3", finite_source),
        ("if(n % 2 == 0, 2, 0.125)", 4.0 / 3.0),
    ];
    for (birth, expected) in cases {
        let solution = solve(&birth_death(birth, "1", mean()));
        assert_close(&solution, "mean", expected);
        assert_eq!(solution.stability(), Some(Stability::Proved), "{birth}");
    }
    assert_honest(&solve(&birth_death("if(floor(n / 2) * 2 == n, 2, 0.125)", "1", mean())), "mean", 4.0 / 3.0);
}

#[test]
fn a_change_that_is_never_undone_decides_the_long_run() {
    let queue = |more: Value| {
        let serve = json!({"when": "n > 0", "rate": "if(phase, 4, 2)", "then": {"n": "n - 1"}});
        rules(with_phase(1), json!([{"rate": 1, "then": {"n": "n + 1"}}, serve, more]), mean())
    };
    assert_close(&solve(&queue(json!({"when": "n == 500", "rate": 1, "then": {"phase": 1}}))), "mean", 1.0 / 3.0);
    assert_close(&solve(&birth_death("0.5 * (n != 700)", "n != 700", mean())), "mean", 700.0);
    // One that is undone at once need not be reached.
    assert_close(&solve(&queue(json!({"rate": 1, "then": {"phase": "n > 1e12"}}))), "mean", 1.0);
}

#[test]
fn a_phase_that_follows_a_threshold_is_not_carried_past_it() {
    let transitions = json!([
        {"rate": 1, "then": {"n": "n + 1", "phase": "if(n == 199, 1, phase)"}},
        {"when": "n > 0", "rate": "if(phase, 2, 0.5)", "then": {"n": "n - 1", "phase": "if(n == 200, 0, phase)"}}]);
    let expected = product_mean(|_| 1.0, |n| if n < 200.0 { 0.5 } else { 2.0 }, 400);
    assert_close(&solve(&rules(with_phase(1), transitions, mean())), "mean", expected);
}

#[test]
fn a_variable_that_another_one_bounds_is_listed_whole() {
    let variables = json!([{"name": "n", "max": "unbounded"}, {"name": "free", "max": 900, "initial": 900}]);
    let transitions = json!([
        {"when": "free > 0", "rate": "if(n < 200, 0.5, 2)", "then": {"n": "n + 1", "free": "free - 1"}},
        {"when": "n > 0", "rate": 1, "then": {"n": "n - 1", "free": "free + 1"}}]);
    assert_close(&solve(&rules(variables, transitions, mean())), "mean", 899.0);
}

#[test]
fn a_term_beyond_the_cut_counts() {
    let cost = "(n == 0) * 1e-22 + (n >= 60000)";
    assert_honest(&solve(&birth_death("0.999", "1", json!({"cost": cost}))), "cost", 1e-25 + 0.999_f64.powi(60_000));

    let blocks =
        json!([{"from": [0, null], "step": 1, "rates": [[0.9999]]}, {"from": [1, null], "step": -1, "rates": [[1]]}]);
    let cost = "(level == 0) * 1e-22 + (level >= 600000)";
    let document = json!({"kind": "blocks", "levels": "unbounded", "blocks": blocks, "measures": {"cost": cost}});
    assert_close(&solve(&model(&document.to_string(), &[]).build().unwrap()), "cost", 1e-26 + 0.9999_f64.powi(600_000));

    let corner = json!({"cost": "(x + y == 0) * 1e-130 + (x >= 200 && y >= 100)"});
    assert_close(&solve(&tandem("2", "4", corner)), "cost", 0.375e-130 + 0.5_f64.powi(400));
}

fn tandem(first: &str, second: &str, measures: Value) -> Chain {
    let transitions = json!([
        {"rate": 1, "then": {"x": "x + 1"}},
        {"when": "x > 0", "rate": first, "then": {"x": "x - 1", "y": "y + 1"}},
        {"when": "y > 0", "rate": second, "then": {"y": "y - 1"}}]);
    rules(unbounded(&["x", "y"]).into(), transitions, measures)
}

fn shortest_queue(arrivals: &str) -> Chain {
    let transitions = json!([
        {"when": "x <= y", "rate": arrivals, "then": {"x": "x + 1"}},
        {"when": "x > y", "rate": arrivals, "then": {"y": "y + 1"}},
        {"when": "x > 0", "rate": 1, "then": {"x": "x - 1"}},
        {"when": "y > 0", "rate": 1, "then": {"y": "y - 1"}}]);
    rules(unbounded(&["x", "y"]).into(), transitions, json!({"busy": "(x > 0) + (y > 0)"}))
}

#[test]
fn an_unstable_network_is_refused() {
    for (first, second, name) in
        [("0.9", "2", "x "), ("2", "0.9", "y "), ("0.9", "0.8", "x "), ("2", "3 / (1 + y / 1e5)", "y ")]
    {
        assert_refused(Solver::new().solve(&tandem(first, second, json!({}))), &["is unstable", name]);
    }
    // The server empties one queue before it turns to the other, so neither grows by itself.
    let polling = json!([
        {"for": {"i": 2}, "rate": 0.51, "then": {"q[i]": "q[i] + 1"}},
        {"when": "q[at] > 0", "rate": 1, "then": {"q[at]": "q[at] - 1"}},
        {"when": "q[at] == 0", "rate": 5, "then": {"at": "1 - at"}}]);
    let variables = json!([{"name": "q", "size": 2, "max": "unbounded"}, {"name": "at", "max": 1}]);
    assert_refused(Solver::new().solve(&rules(variables, polling, json!({}))), &["is unstable", "q[0] + q[1]"]);
    for arrivals in ["2.1", "if(x + y < 1e5, 1, 3)"] {
        assert_refused(Solver::new().solve(&shortest_queue(arrivals)), &["is unstable", "x + y"]);
    }
}

#[test]
fn a_stable_network_with_no_linear_lyapunov_function_is_assumed_to_be_so() {
    for (chain, name, expected) in
        [(tandem("1.5", "1.25", json!({"y": "y"})), "y", 4.0), (shortest_queue("1.6"), "busy", 1.6)]
    {
        let solution = solve(&chain);
        assert_honest(&solution, name, expected);
        assert_eq!(solution.stability(), Some(Stability::Assumed));
    }
}

#[test]
fn priorities_without_preemption_are_proved_stable() {
    let variables = [unbounded(&["high", "low"]), vec![json!({"name": "serving", "max": 2})]].concat();
    let transitions = json!([
        {"rate": 0.4, "then": {"high": "high + (serving > 0)", "serving": "if(serving, serving, 1)"}},
        {"rate": 1, "then": {"low": "low + (serving > 0)", "serving": "if(serving, serving, 2)"}},
        {"when": "serving", "rate": "if(serving == 1, 1, 2.5)", "then": {
            "serving": "if(high > 0, 1, 2 * (low > 0))", "high": "max(high - 1, 0)", "low": "low - (high == 0 && low > 0)"}}]);
    let solution = solve(&rules(variables.into(), transitions, json!({"low": "low"})));
    // Cobham's formula.
    assert_honest(&solution, "low", (0.4 + 1.0 / 6.25) / (0.6 * 0.2));
    assert_eq!(solution.stability(), Some(Stability::Proved));
}

#[test]
fn genes_that_activate_each_other_have_their_far_mode() {
    let transitions = |top: &str| {
        json!([
            {"when": format!("x < {top}"), "rate": "0.5 + 150 * y^4 / (y^4 + 50^4)", "then": {"x": "x + 1"}},
            {"when": format!("y < {top}"), "rate": "0.5 + 150 * x^4 / (x^4 + 50^4)", "then": {"y": "y + 1"}},
            {"rate": "x", "then": {"x": "x - 1"}},
            {"rate": "y", "then": {"y": "y - 1"}}])
    };
    let finite =
        rules(json!([{"name": "x", "max": 300}, {"name": "y", "max": 300}]), transitions("300"), json!({"x": "x"}));
    let solution = solve(&rules(unbounded(&["x", "y"]).into(), transitions("1e300"), json!({"x": "x"})));
    assert_close(&solution, "x", solve(&finite).measure("x").unwrap());
    assert!(solution.cuts().iter().all(|&(_, top)| top > 150) && solution.stability() == Some(Stability::Proved));
}

#[test]
fn a_prism_int_is_unbounded_in_the_directions_that_the_chain_leaves_open() {
    // The probabilities halve with each step from −20, either way.
    let walk = prism(
        "x : int; [] true -> (x < -20 ? 2 : 1) : (x'=x+1); [] true -> (x > -20 ? 2 : 1) : (x'=x-1); endmodule
                      rewards \"square\" true : (x + 20) * (x + 20); endrewards",
    );
    let solution = solve(&walk);
    assert_honest(&solution, "square", 4.0);
    assert_eq!((solution.cuts()[1].0.as_str(), solution.stability()), ("-x", Some(Stability::Proved)));

    // The product would overflow 32 bits long before the drift turns.
    let late = prism("n : int; [] true -> 1 + n * n / 1e14 : (n'=n+1); [] n > 0 -> 2 : (n'=n-1); endmodule");
    assert_refused(Solver::new().solve(&late), &["unstable", "n = 10,000,000"]);

    for bounded in [
        "x : int; [] x < 3000 -> (x'=x+1); [] x > -5 -> 2 : (x'=x-1);",
        "x : int init 3005; y : int; [] x > 0 -> (x'=x-1) & (y'=y+1); [] y > 0 -> 2 : (x'=x+1) & (y'=y-1);",
    ] {
        let chain = prism(&format!("{bounded} endmodule"));
        assert_eq!((chain.is_unbounded(), chain.states()), (false, 3006));
    }
}

#[test]
fn every_unbounded_model_of_the_gallery_is_proved_stable() {
    let gallery = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../models")).unwrap();
    let chains: Vec<_> = gallery
        .map(|file| file.unwrap().path())
        .filter(|path| std::fs::read_to_string(path).unwrap().contains("\"unbounded\""))
        .map(|path| mchain::load(path).unwrap())
        .filter(Chain::is_unbounded)
        .collect();
    assert!(chains.len() >= 5);
    for chain in chains {
        assert_eq!(solve(&chain).stability(), Some(Stability::Proved), "{:?}", chain.title());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(25), cases: 24, ..ProptestConfig::default() })]

    /// The load is `near` up to a first step, `middle` up to a second, and `far` from there on.
    #[test]
    fn a_queue_with_far_steps_is_right_or_refused_as_unstable(
        near in 0.3..0.97_f64,
        middle in prop_oneof![0.3..0.99_f64, 1.01..4.0_f64],
        far in prop_oneof![3 => 0.2..0.95_f64, 1 => 1.001..2.0_f64],
        digits in 1.0..6.0_f64,
        share in 0.05..0.9_f64,
        swing in prop_oneof![Just(0.0), 0.1..0.9_f64],
    ) {
        let second = 10_f64.powf(digits).round();
        let first = (share * second).round();
        let load = |n: f64| if n < first { near } else if n < second { middle } else { far };
        let arrivals = format!("if(n < {first}, {near}, if(n < {second}, {middle}, {far})) * (1 + {swing} * (2 * phase - 1))");
        let transitions = |top: f64| json!([
            {"when": format!("n < {top}"), "rate": arrivals, "then": {"n": "n + 1"}},
            {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}},
            {"when": swing > 0.0, "rate": 0.5, "then": {"phase": "1 - phase"}}]);
        let outcome = Solver::new().solve(&rules(with_phase(1), transitions(1e18), mean()));
        if far > 1.0 {
            assert_refused(outcome, &["is unstable"]);
            return Ok(());
        }
        let top = second + 5000.0;
        let expected = if swing == 0.0 {
            product_mean(load, |_| 1.0, top as u32)
        } else {
            let variables = json!([{"name": "n", "max": top}, {"name": "phase", "max": 1}]);
            solve(&rules(variables, transitions(top), mean())).measure("mean").unwrap()
        };
        let solution = outcome.unwrap();
        assert_close(&solution, "mean", expected);
        prop_assert_eq!(solution.stability(), Some(Stability::Proved));
    }
}
