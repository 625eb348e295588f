//! Derived measures whose terms cancel, and conditions on them, against closed forms.

use mchain::{Method, Solver, Spec, Sweep};
use serde_json::{Value, json};

use crate::formulas::{assert_measure, model, solve};

/// One server at a load of a half, for which P(n ≥ k) = 2⁻ᵏ as long as k is far below `top`.
fn queue(top: Value, derived: Value) -> Spec {
    let document = json!({"kind": "rules", "parameters": {"k": 70, "tiny": 1e-30},
        "variables": [{"name": "n", "max": top}],
        "transitions": [{"when": "n < 5000", "rate": 1, "then": {"n": "n + 1"}, "name": "arrive"},
                        {"when": "n > 0", "rate": 2, "then": {"n": "n - 1"}, "name": "leave"}],
        "measures": {"low": "n < k", "lower": "n < k - 1", "idle": "n == 0", "blurred": "1 - 1e-13 * n"},
        "derived": derived});
    let text = document.to_string();
    model(&if top.is_string() { text.replace("n < 5000", "true") } else { text.replace("5000", &top.to_string()) }, &[])
}

#[test]
fn one_minus_a_probability_keeps_its_digits_in_any_form_and_by_any_method() {
    let tail = 0.5_f64.powi(70);
    let forms = [
        ("1 - low", tail),
        ("1 - renamed", tail),
        ("(1 - low) * 525600", 525_600.0 * tail),
        ("99.9 - 99.9 * low", 99.9 * tail),
        ("low - 1", -tail),
        ("low - lower", tail),
        ("1 - low * lower", 3.0 * tail),
        ("1 - low^1000", 1000.0 * tail),
        ("1 / low - 1", tail),
        ("-log(low)", tail),
        ("1 - exp(log(low) * 3)", 3.0 * tail),
        ("1 - min(low, lower)", 2.0 * tail),
        ("1 - (low + lower) / 2", 1.5 * tail),
        ("1 - if(idle > 0.4, low, 0)", tail),
        ("1 - (1 - tiny)^3", 3e-30),
        ("low > 0.999999999999999999999", 1.0),
        ("low > 0.9999999999999999999992", 0.0),
        ("low < 1 - 1e-22", 1.0),
    ];
    let mut derived: Value = forms.iter().map(|&(form, _)| (form, form)).collect();
    derived["renamed"] = "low".into();
    for (top, method) in [
        (json!(200), Method::Gth),
        (json!(200), Method::Krylov),
        (json!(200), Method::Multilevel),
        (json!("unbounded"), Method::Auto),
    ] {
        let solution = Solver::new().method(method).solve(&queue(top, derived.clone()).build().unwrap()).unwrap();
        for (form, expected) in forms {
            let (value, error) = (solution.measure(form).unwrap(), solution.measure_error(form).unwrap());
            let is_right = (value - expected).abs() <= error + 1e-14 * expected.abs() && error <= 1e-6 * expected.abs();
            assert!(is_right, "{method}: {form} is {value:e} ± {error:e}, not {expected:e}");
        }
        assert_eq!(solution.warnings(), [""; 0]);
        assert!(solution.measures().map(|(name, _)| name).eq(solution.chain().measure_names()));
    }
}

#[test]
fn every_kind_of_probability_has_its_complement() {
    let line = json!({"kind": "overflow", "derived": {"rest": "1 - loss_probability"}, "queues": [
        {"name": "line", "arrival_rate": 1e20, "service_rate": 1, "servers": 1, "capacity": 1}]});
    let table = json!({"kind": "ctmc", "transitions": [[0, 1, 1e-20], [1, 0, 1], [2, 0, 1]],
        "rewards": {"up": [1, 0, 0]}, "derived": {"rest": "1 - up"}});
    let blocks = |derived: &str| {
        json!({"kind": "blocks", "levels": "unbounded", "measures": {"few": "level < 2"}, "derived": {"rest": derived},
            "blocks": [{"from": [0, null], "step": 1, "rates": [[1e-20]]}, {"from": [1, null], "step": -1, "rates": [[1]]}]})
    };
    let passage = json!({"kind": "ctmc", "transitions": [[0, 1, 1e-10], [1, 2, 2e-10], [2, 0, 1]], "derived": {"rest": "1 - life.survives"},
        "initial": 0, "passages": {"life": {"until": [2], "over": {"survives": 1}}}});
    for document in [line, table, blocks("1 - empty_probability"), blocks("(1 - few) * 1e20"), passage] {
        assert_measure(&solve(&model(&document.to_string(), &[])), "rest", 1e-20, 1e-9);
    }
    let lamp = "ctmc module lamp out : bool; [] !out -> 1e-20 : (out'=true); [] out -> 1 : (out'=false); endmodule label \"lit\" = !out;";
    let mut lamp = Spec::from_prism(lamp).unwrap();
    lamp.set("derived.rest", "1 - lit").unwrap();
    assert_measure(&solve(&lamp), "rest", 1e-20, 1e-9);
}

#[test]
fn what_else_cancels_is_refined_or_named_and_fails_no_tolerance() {
    let derived = json!({"close": "idle - 0.49999", "balance": "arrive.rate - leave.rate", "rounded": "1 - blurred"});
    let chain = queue(json!(200), derived).build().unwrap();
    for method in [Method::Gth, Method::Krylov] {
        let solution = Solver::new().method(method).relative_tolerance(1e-6).solve(&chain).unwrap();
        assert_measure(&solution, "close", 0.5 - 0.49999, 1e-6);
        assert!((solution.measure("rounded").unwrap() - 1e-13).abs() <= solution.measure_error("rounded").unwrap());
        let [warning] = solution.warnings() else { panic!("{:?}", solution.warnings()) };
        assert!(
            warning.contains("balance (-") && warning.contains("rounded") && !warning.contains("close"),
            "{warning}"
        );
    }
}

#[test]
fn a_sweep_stops_only_where_the_errors_decide() {
    for solver in [Solver::new(), Solver::new().method(Method::Krylov).relative_tolerance(None)] {
        let sweep = |condition| {
            let sweep = Sweep::new(queue(json!(200), json!({}))).vary("k", 68..72).measure("idle");
            sweep.until(condition).run(&solver).unwrap()
        };
        for condition in ["1 - low < 1e-21", "low >= 0.999999999999999999999"] {
            let table = sweep(condition);
            assert!(table.has_met_condition() && table.points().len() == 3 && table.warnings().is_empty(), "{table:?}");
        }
        let tie = sweep("1 - low <= 2^-69");
        assert!(!tie.has_met_condition() && tie.points().len() == 2);
        assert!(tie.undecided().unwrap().to_string().contains("k=69") && tie.warnings()[0].contains("k=69"));
    }
}
