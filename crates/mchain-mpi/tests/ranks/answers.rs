//! The distribution, against closed forms and against elimination in one process.

use mchain::{Method, Solver, Spec};
use mchain_core::sum::sum;
use serde_json::{Value, json};

use crate::launch::{Job, RETRIAL, one_phase, pi, queue};

/// Checks that the report's bound is within `tolerance`, and covers the distance to a vector that is good to `slack`.
#[track_caller]
fn assert_bounded(report: &Value, tolerance: f64, expected: &[f64], slack: f64) {
    let (pi, bound) = (pi(report), report["error"]["l1"].as_f64().unwrap());
    assert_eq!((pi.len(), &report["error"]["kind"]), (expected.len(), &json!("bound")));
    assert!(pi.iter().all(|&probability| probability >= 0.0));
    let distance = sum(pi.iter().zip(expected).map(|(found, expected)| (found - expected).abs()));
    assert!(bound <= tolerance && distance <= bound + slack, "off by {distance:e}, with a bound of {bound:e}");
}

/// Checks everything in the report that does not depend on the method.
#[track_caller]
fn assert_agrees(model: &str, ranks: &[usize], flags: &str) -> Value {
    let spec = if model.contains("endmodule") { Spec::from_prism(model) } else { Spec::from_json(model) };
    let chain = spec.unwrap().build().unwrap();
    let reference = Solver::new().method(Method::Gth).solve(&chain).unwrap();
    let mut report = Value::Null;
    for &ranks in ranks {
        report = Job::new(model).solve(ranks, &format!("--json {flags}")).report();
        assert_bounded(&report, 1e-9, reference.pi(), reference.error());
        assert_eq!(report["transitions"], chain.generator().transitions());
        for (name, expected) in reference.measures() {
            let [found, error] = ["measures", "measure_errors"].map(|key| report[key][name].as_f64().unwrap());
            assert!((found - expected).abs() <= error + reference.measure_error(name).unwrap(), "{name}");
            assert!(error <= 1e-6 * expected.abs() + 1e-290, "{name} is {found:e} ± {error:e}");
        }
        assert!(
            reference.warnings().iter().all(|warning| warnings(&report).contains(&warning.to_string())),
            "{report}"
        );
    }
    report
}

fn warnings(report: &Value) -> Vec<String> {
    serde_json::from_value(report["warnings"].clone()).unwrap()
}

fn normalised(weights: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let total = sum(weights.clone());
    weights.map(|weight| weight / total).collect()
}

#[test]
fn each_kind_agrees_with_one_process() {
    assert_agrees(RETRIAL, &[1, 2, 3], "");
    assert_agrees(include_str!("../../../../models/overflow.json"), &[1, 2, 3], "");
    let erlang_service = json!({"kind": "blocks", "levels": 40, "blocks": [
        {"from": 0, "step": 1, "rates": [[1, 0]]},
        {"from": 1, "step": -1, "rates": [[0], [3]]},
        {"from": [1, null], "step": 0, "rates": [[0, 3], [0, 0]]},
        {"from": [1, null], "step": 1, "rates": [[1, 0], [0, 1]]},
        {"from": [2, null], "step": -1, "rates": [[0, 0], [3, 0]]}]});
    assert_agrees(&erlang_service.to_string(), &[1, 2, 3], "");
}

#[test]
fn rules_and_the_prism_language_agree_with_one_process() {
    assert_agrees(include_str!("../../../../models/shortest-queue.json"), &[1, 3], "");
    assert_agrees(include_str!("../../../../models/workshop.sm"), &[3], "");
}

#[test]
fn a_tiny_measure_is_proved_to_its_own_size() {
    // Two queues that do not meet: the first is full with a probability of 0.9 × 0.1⁶⁰ / (1 − 0.1⁶¹).
    let queue = |name, arrival_rate| json!({"name": name, "arrival_rate": arrival_rate, "service_rate": 1, "servers": 1, "capacity": 60});
    let job = Job::new(json!({"kind": "overflow", "queues": [queue("a", 0.1), queue("b", 0.9)]}));
    for (flags, rtol) in [("", 1e-6), ("--rtol 1e-11", 1e-11)] {
        let report = job.solve(3, &format!("--json {flags}")).report();
        let [loss, error] =
            ["measures", "measure_errors"].map(|key| report[key]["a.loss_probability"].as_f64().unwrap());
        assert!((loss / 9e-61 - 1.0).abs() <= error / loss + 1e-14 && error <= rtol * loss, "{loss:e} ± {error:e}");
        assert!(warnings(&report).is_empty());
    }
}

#[test]
fn each_probability_is_proved_to_its_own_size_if_that_is_asked() {
    let model = json!({"kind": "rules", "variables": [{"name": "q", "size": 2, "max": 40}], "transitions": [
        {"for": {"i": 2}, "when": "q[i] < 40", "rate": 1, "then": {"q[i]": "q[i] + 1"}},
        {"for": {"i": 2}, "when": "q[i] > 0", "rate": 256, "then": {"q[i]": "q[i] - 1"}}]});
    let report = Job::new(model).solve(3, "--json --entrywise").report();
    let (expected, bound) =
        (normalised((0..41 * 41).map(|state| 256_f64.powi(-(state / 41 + state % 41)))), &report["error"]);
    let worst =
        pi(&report).iter().zip(expected).map(|(found, expected)| (found / expected - 1.0).abs()).fold(0.0, f64::max);
    assert!((worst - 1e-15..=1e-6).contains(&bound["relative"].as_f64().unwrap()), "{worst:e}, {bound}");
}

#[test]
fn a_derived_measure_that_is_not_resolved_is_a_warning() {
    // The mean of a fair queue of two places is exactly 1, so no error is small enough to settle this.
    let (job, step) = (Job::new(queue(1.0, 2)), "--json --set derived.above=q.mean_customers>1");
    let warnings = warnings(&job.solve(2, step).report());
    assert!(warnings[0].starts_with("not resolved to a relative 1e-6: above"), "{warnings:?}");
    assert!(job.solve(2, &format!("{step} --rtol 1e-3")).report()["warnings"].to_string().contains("1e-3: above"));
    assert_eq!(job.solve(2, &format!("{step} --rtol none")).report()["warnings"], json!([]));
}

#[test]
fn one_minus_a_probability_keeps_its_digits() {
    let flags = "--json --set measures.low=q<100 --set derived.high=1-low";
    let report = Job::new(queue(0.5, 200)).solve(2, flags).report();
    assert!(
        (report["measures"]["high"].as_f64().unwrap() * 2_f64.powi(100) - 1.0).abs() < 1e-6,
        "{}",
        report["measures"]
    );
    assert_eq!(report["warnings"], json!([]));
}

#[test]
fn closed_classes_are_weighed_from_the_start() {
    // A gambler starts with 1 of 60, loses twice as often as he wins, and then switches between two moods for ever.
    let ruin = "dtmc module gambler mood : [0..1]; purse : [0..60] init 1;
          [] purse > 0 & purse < 60 -> 1/3 : (purse'=purse+1) + 2/3 : (purse'=purse-1);
          [] purse = 0 | purse = 60 -> 1/(2+2*mood) : (mood'=1-mood) + 1 - 1/(2+2*mood) : true;
        endmodule label \"rich\" = purse = 60; label \"rich_and_sad\" = purse = 60 & mood = 0;";
    let measures = &assert_agrees(ruin, &[1, 2, 3], "")["measures"];
    for (name, expected) in [("rich", 1.0), ("rich_and_sad", 1.0 / 3.0)] {
        assert!((measures[name].as_f64().unwrap() * (2_f64.powi(60) - 1.0) / expected - 1.0).abs() < 1e-6);
    }
    let many_starts = "ctmc module ring x : [0..3]; y : [0..9];
          [] y > 4 -> 1 + x : (y'=y-5) + 1 : (y'=9 - mod(y, 3));
          [] y < 3 -> 1 + y * x : (x'=mod(x + 1, 4));
        endmodule init y != 4 & x < 2 endinit";
    assert_agrees(many_starts, &[1, 3], "");
}

#[test]
fn ranks_may_outnumber_the_states() {
    for flags in ["", "-pc_type hypre", "-pc_type asm"] {
        let report = Job::new(queue(0.5, 2)).solve(5, &format!("--json {flags}")).report();
        assert_bounded(&report, 1e-9, &[4.0 / 7.0, 2.0 / 7.0, 1.0 / 7.0], f64::EPSILON);
    }
    for ranks in [1, 3] {
        assert_eq!(pi(&Job::new(queue(0.5, 0)).solve(ranks, "--json").report()), [1.0]);
    }
}

#[test]
fn the_mass_may_sit_at_either_end_of_a_range_beyond_doubles() {
    let top = 50_000;
    let mut expected = normalised((0..=top).map(|length| 0.5_f64.powi(length as i32)));
    assert_bounded(&Job::new(queue(0.5, top)).solve(3, "--json").report(), 1e-9, &expected, f64::EPSILON);
    expected.reverse();
    assert_bounded(&Job::new(queue(2.0, top)).solve(3, "--json").report(), 1e-9, &expected, f64::EPSILON);
}

#[test]
fn the_bound_holds_when_loose_and_near_rounding() {
    let expected = normalised((0..=32).map(|length| 0.75_f64.powi(length)));
    for tolerance in [1e-2, 2e-15] {
        let report = Job::new(queue(0.75, 32)).solve(3, &format!("--json --tol {tolerance} -pc_type jacobi")).report();
        assert_bounded(&report, tolerance, &expected, f64::EPSILON);
    }
}

#[test]
fn the_unit_of_time_does_not_matter() {
    for unit in [1e-200, 1e200] {
        let model = one_phase(3, &[(0, 1, 1, unit), (1, 2, -1, 2.0 * unit)]);
        assert_bounded(&Job::new(model).solve(2, "--json").report(), 1e-9, &[4.0 / 7.0, 2.0 / 7.0, 1.0 / 7.0], 1e-15);
    }
}

#[test]
fn transient_states_get_exactly_zero() {
    // Levels 0 and 1 hold a walk for ever, in practice, and still lose everything to levels 2 and 3.
    let moves = [(0, 0, 1, 1.0), (1, 1, -1, 1.0), (1, 1, 1, 1e-30), (2, 2, 1, 1.0), (3, 6, -1, 3.0)];
    let report = assert_agrees(&one_phase(7, &moves).to_string(), &[1, 2, 3], "");
    assert_eq!(pi(&report).iter().filter(|&&probability| probability == 0.0).count(), 5);
    let absorbed = assert_agrees(&one_phase(5, &[(0, 3, 1, 1.0)]).to_string(), &[2], "");
    assert_eq!(pi(&absorbed), [0.0, 0.0, 0.0, 0.0, 1.0]);
}

#[test]
fn a_pin_in_the_lesser_of_two_metastable_sets_is_moved() {
    // The walk stays behind a barrier of 1e8, and the way back over it from the other set is one of 1e40.
    let moves = [(0, 7, 1, 0.1), (1, 8, -1, 1.0), (8, 47, 1, 1.0), (9, 48, -1, 0.1)];
    assert_agrees(&one_phase(49, &moves).to_string(), &[1, 3], "");
}

#[test]
fn a_solver_that_gets_nowhere_is_replaced() {
    // This option cripples the blocks of the first solver, and BoomerAMG has no use for it.
    let report = assert_agrees(&queue(1.0, 3000).to_string(), &[2], "-sub_pc_type none");
    assert_eq!(report["method"], "gmres+hypre");
}

#[test]
fn petsc_options_choose_the_solver_and_cannot_weaken_the_proof() {
    assert_eq!(assert_agrees(RETRIAL, &[2], "-ksp_type gmres -pc_type asm")["method"], "gmres+asm");
    assert_agrees(RETRIAL, &[2], "-ksp_rtol 0.5");
    // With this option PETSc reports convergence without taking a step.
    Job::new(RETRIAL).solve(2, "--json -ksp_atol 1e9").assert_fails(3, "no error bound could be proved");
}

#[test]
fn warnings_are_given_once() {
    let model = RETRIAL.replacen("0.7, 0.3", "0.7, 0.2999999", 1);
    let run = Job::new(model).solve(2, "--json -ksp_tyep gmres");
    let warnings = warnings(&run.report());
    assert!(warnings[0].contains("rescaled") && warnings[1].contains("-ksp_tyep"), "{warnings:?}");
    assert_eq!(run.stderr, format!("warning: {}\nwarning: {}\n", warnings[0], warnings[1]));
}
