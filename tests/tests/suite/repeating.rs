//! The exact solution of repeating levels, against closed forms and far higher finite cuts.

use mchain::{Certify, Chain, Method, Solution, Solver, Spec};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::chains::seeded;
use crate::formulas::{assert_measure, mg1_mean, model};

fn solve(document: &Value) -> Solution {
    Solver::new().solve(&model(&document.to_string(), &[]).build().unwrap()).unwrap()
}

/// The same model with a top, by elimination.
fn cut(spec: &Spec, path: &str, top: usize) -> Solution {
    let mut spec = spec.clone();
    spec.set(path, &top.to_string()).unwrap();
    Solver::new().method(Method::Gth).solve(&spec.build().unwrap()).unwrap()
}

#[track_caller]
fn assert_same_entries(exact: &Solution, finite: &Solution) {
    for (state, (found, expected)) in exact.pi().iter().zip(finite.pi()).enumerate() {
        assert!((found - expected).abs() <= exact.error() * expected, "state {state}: {found:e}, not {expected:e}");
    }
    let left_out: f64 = finite.pi()[exact.pi().len()..].iter().sum();
    assert!(2.0 * left_out <= exact.error() && exact.error() <= 1e-9, "{left_out:e} against {:e}", exact.error());
}

fn mm1(load: f64, measures: Value) -> Value {
    json!({"kind": "blocks", "levels": "unbounded", "measures": measures, "blocks": [
        {"from": [0, null], "step": 1, "rates": [[load]]}, {"from": [1, null], "step": -1, "rates": [[1]]}]})
}

/// The M/Eₖ/1 queue with a mean service of 1. The phase is the stage of service.
fn erlang_service(load: f64, stages: usize) -> Value {
    let block = |rows: usize, columns: usize, rate: &dyn Fn(usize, usize) -> f64| -> Vec<Vec<f64>> {
        (0..rows).map(|from| (0..columns).map(|to| rate(from, to)).collect()).collect()
    };
    let ends = |from: usize, to: usize| f64::from(from == stages - 1 && to == 0) * stages as f64;
    json!({"kind": "blocks", "levels": "unbounded", "blocks": [
        {"from": 0, "step": 1, "rates": block(1, stages, &|_, to| f64::from(to == 0) * load)},
        {"from": 1, "step": -1, "rates": block(stages, 1, &ends)},
        {"from": [1, null], "step": 0, "rates": block(stages, stages, &|from, to| f64::from(to == from + 1) * stages as f64)},
        {"from": [1, null], "step": 1, "rates": block(stages, stages, &|from, to| f64::from(to == from) * load)},
        {"from": [2, null], "step": -1, "rates": block(stages, stages, &ends)}]})
}

#[test]
fn erlang_service_has_its_mean_within_the_stated_error_at_any_load() {
    // Up to 16 phases are reduced in wide numbers, and more in doubles.
    for (load, stages) in [(0.99999, 2), (1e-9, 2), (0.999, 40), (0.3, 40), (0.9, 220)] {
        let solution = solve(&erlang_service(load, stages));
        for (name, expected) in [("mean_level", mg1_mean(load, 1.0 / stages as f64)), ("empty_probability", 1.0 - load)]
        {
            let (miss, error) = (solution.measure(name).unwrap() - expected, solution.measure_error(name).unwrap());
            assert!(miss.abs() <= error && error <= 1e-9 * expected, "{load}, {stages}: {miss:e} against {error:e}");
        }
    }
}

#[test]
fn an_iteration_closes_the_low_cut_exactly_too() {
    let chain = model(&erlang_service(0.9999, 3).to_string(), &[]).build().unwrap();
    for method in [Method::Krylov, Method::Multilevel] {
        // Growing cuts would need more memory than this.
        let solution = Solver::new().method(method).max_memory(20_000_000).solve(&chain).unwrap();
        assert_measure(&solution, "mean_level", mg1_mean(0.9999, 1.0 / 3.0), 1e-9);
        assert_eq!(solution.method(), method);
    }
}

#[test]
fn a_quick_excursion_that_leaves_no_mass_at_a_cut_still_counts() {
    let storm = model(include_str!("../../data/storm.json"), &[]);
    let exact = Solver::new().solve(&storm.build().unwrap()).unwrap();
    assert_same_entries(&exact, &cut(&storm, "levels", 3000));
    assert_measure(&exact, "mean_level", 0.865_326_138_135_811_2, 1e-12);
}

#[test]
fn a_transient_walk_is_absorbed_as_if_it_had_no_top() {
    // A fair walk that is stopped at rate κ comes down a level with the probability g for which g² − (2 + κ)g + 1 = 0.
    let stop = 1e-4_f64;
    let comes_down = 1.0 + stop / 2.0 - (stop + stop * stop / 4.0).sqrt();
    let ruin = model(include_str!("../../data/ruin.json"), &[]).build().unwrap().with_initial([(0, 1.0)]).unwrap();
    assert_measure(&Solver::new().solve(&ruin).unwrap(), "empty_probability", comes_down, 1e-13);
}

#[test]
fn each_closed_class_keeps_its_share_whatever_its_tail() {
    // From the third state of level 0, one chance in four leads to a queue of load 0.9, and the rest to one of 0.5.
    let queues = json!({"kind": "blocks", "levels": "unbounded", "blocks": [
        {"from": 0, "step": 0, "rates": [[0, 0, 0], [0, 0, 0], [1, 3, 0]]},
        {"from": 0, "step": 1, "rates": [[0.9, 0], [0, 0.5], [0, 0]]},
        {"from": 1, "step": -1, "rates": [[1, 0, 0], [0, 1, 0]]},
        {"from": [1, null], "step": 1, "rates": [[0.9, 0], [0, 0.5]]},
        {"from": [2, null], "step": -1, "rates": [[1, 0], [0, 1]]}]});
    let chain = model(&queues.to_string(), &[]).build().unwrap().with_initial([(2, 1.0)]).unwrap();
    assert_measure(&Solver::new().solve(&chain).unwrap(), "mean_level", 0.25 * 9.0 + 0.75, 1e-13);
}

#[test]
fn a_tail_too_long_to_list_still_counts_towards_the_mean() {
    // As in `a_rare_long_overload_counts_towards_the_mean`, but the climb is of a million million levels.
    let (rare, ends) = (1e-24, 1e-12);
    let queue = json!({"kind": "blocks", "levels": "unbounded", "blocks": [
        {"from": 0, "step": 1, "rates": [[0, rare]]},
        {"from": 1, "step": -1, "rates": [[1], [0]]},
        {"from": [1, null], "step": 1, "rates": [[0, 0], [0, 1.0 - ends]]},
        {"from": [1, null], "step": 0, "rates": [[0, 0], [ends, 0]]},
        {"from": [2, null], "step": -1, "rates": [[1, 0], [0, 0]]}]});
    assert_measure(&solve(&queue), "mean_level", 2.0 / (ends * ends) / (1.0 / rare + 2.0 / ends), 1e-12);
}

#[test]
fn a_users_measure_is_summed_past_the_listed_levels() {
    let measures = json!({"square": "level^2", "far": "level >= 2000", "steep": "1.2^level", "never": "level < 0",
                          "hidden": "(level == 0) + 1e30 * (level >= 300)"});
    let solution = solve(&mm1(0.8, measures));
    assert!(solution.truncated_at() < Some(200) && solution.warnings().is_empty(), "{:?}", solution.warnings());
    assert_measure(&solution, "square", 36.0, 1e-12);
    assert_measure(&solution, "far", 0.8_f64.powi(2000), 1e-11);
    assert_measure(&solution, "steep", 0.2 / (1.0 - 0.96), 1e-12);
    assert_measure(&solution, "hidden", 0.2 + 1e30 * 0.8_f64.powi(300), 1e-11);
    assert_eq!(solution.measure("never"), Some(0.0));
}

#[test]
fn a_measure_with_no_mean_gets_a_warning_and_a_distant_one_is_followed() {
    let diverging = solve(&mm1(0.8, json!({"doubling": "2^level"})));
    assert!(diverging.measure("doubling").unwrap().is_nan() && diverging.warnings()[0].contains("doubling"));
    let distant = solve(&mm1(0.9999, json!({"far": "level >= 5e6"})));
    assert_measure(&distant, "far", 0.9999_f64.powi(5_000_000), 1e-8);
}

#[test]
fn the_final_cut_is_a_chain_like_any_other() {
    let solution = solve(&erlang_service(0.9, 3));
    let chain = solution.chain();
    assert_eq!((chain.states(), chain.transitions()), (solution.pi().len(), chain.generator().transitions()));
    assert!(Solver::new().tolerance(1e-7).verify(chain, solution.pi()).unwrap() < 1e-9);
}

#[test]
fn a_proof_that_is_asked_for_gives_an_estimate_and_says_why() {
    let chain: Chain = model(&mm1(0.5, json!({})).to_string(), &[]).build().unwrap();
    let solution = Solver::new().certify(Certify::Always).solve(&chain).unwrap();
    assert!(!solution.is_proved() && solution.warnings()[0].contains("the model is unbounded"));
}

#[test]
fn constant_retrials_with_batches_and_failures_match_a_far_higher_cut() {
    let changes = [("orbit.retrial_rate", 0.0), ("orbit.constant_retrial_rate", 6.0)];
    let mut spec = model(include_str!("../../../models/retrial.json"), &changes);
    spec.set("orbit.capacity", "unbounded").unwrap();
    let exact = Solver::new().solve(&spec.build().unwrap()).unwrap();
    let finite = cut(&spec, "orbit.capacity", 3 * exact.truncated_at().unwrap());
    assert_same_entries(&exact, &finite);
    for name in ["mean_orbit", "mean_time_in_system", "loss_probability.nonpersistence", "throughput"] {
        assert_measure(&exact, name, finite.measure(name).unwrap(), 1e-11);
    }
}

/// Random blocks with steps from −`down` to `up`. Phase 0 is common and slow, and the others rare and ever faster.
///
/// Each phase drifts down, but only just, so the fast ones make long excursions that hold next to no probability.
fn random_blocks(phases: usize, (down, up): (i32, i32), rarity: f64, draws: &[f64]) -> Value {
    let mut draws = draws.iter().copied().cycle();
    let mut blocks = Vec::new();
    for step in -down..=up {
        let mut rate = |from: usize, to: usize| {
            let (speed, draw) = (1e3_f64.powi((from % 4) as i32), draws.next().unwrap());
            let turns = if draw < 0.4 { 0.0 } else { 0.02 * draw / (phases as f64 * f64::from(up * up)) };
            match step {
                _ if to > from => speed * rarity * if to == from + 1 { 1.0 } else { turns },
                _ if to < from => speed * turns,
                1.. => speed * (0.5 + 0.4 * draw) / f64::from(step * up),
                _ => speed / f64::from(step.abs().max(1) * down),
            }
        };
        let rates: Vec<Vec<f64>> = (0..phases).map(|from| (0..phases).map(|to| rate(from, to)).collect()).collect();
        blocks.push(json!({"from": [(-step).max(0), null], "step": step, "rates": rates}));
    }
    let resets: Vec<Vec<f64>> = (0..phases).map(|_| (0..phases).map(|to| f64::from(to == 0)).collect()).collect();
    blocks.push(json!({"from": 0, "step": 0, "rates": resets}));
    json!({"kind": "blocks", "levels": "unbounded", "blocks": blocks})
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn random_blocks_agree_with_a_far_higher_cut(
        phases in 1..9_usize,
        steps in (1..4, 1..4),
        rarity in -12..-2,
        draws in prop::collection::vec(0.0..1.0, 97),
    ) {
        let spec = model(&random_blocks(phases, steps, 10_f64.powi(rarity), &draws).to_string(), &[]);
        let exact = Solver::new().solve(&spec.build().unwrap()).unwrap();
        let finite = cut(&spec, "levels", 3000 + 2 * exact.truncated_at().unwrap());
        assert_same_entries(&exact, &finite);
        assert_measure(&exact, "mean_level", finite.measure("mean_level").unwrap(), 1e-11);
    }
}
