//! Immediate transitions and discrete time, against closed forms and the limit of large rates.

use mchain::{Cause, Solver, Stability};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::formulas::{assert_measure, mg1_mean, model, solve};

#[test]
fn a_rare_way_out_of_a_loop_keeps_its_digits() {
    let looping = r#"{"kind": "rules", "variables": [{"name": "s", "max": 3}],
      "transitions": [{"name": "there", "when": "s == 0", "weight": 1, "then": {"s": 1}},
                      {"name": "back", "when": "s == 1", "weight": 1, "then": {"s": 0}},
                      {"when": "s == 1", "weight": 1e-30, "then": {"s": 2}},
                      {"when": "s == 1", "weight": 1e-70, "then": {"s": 3}},
                      {"when": "s >= 2", "rate": 1, "then": {"s": 0}}],
      "measures": {"rare": "s == 3"}}"#;
    let solution = solve(&model(looping, &[]));
    assert_eq!((solution.chain().states(), solution.warnings().len()), (2, 0));
    assert_measure(&solution, "rare", 1e-40, 1e-14);
    assert_measure(&solution, "there.rate", 1e30, 1e-14);
}

#[test]
fn a_vanishing_start_decides_between_closed_classes() {
    let fork = r#"{"kind": "rules", "variables": [{"name": "s", "max": 2}],
      "transitions": [{"for": {"i": 2}, "when": "s == 0", "weight": "1 + 2 * i", "then": {"s": "i + 1"}}],
      "measures": {"second": "s == 2"}}"#;
    let solution = solve(&model(fork, &[]));
    assert_measure(&solution, "second", 0.75, 1e-15);
    assert!(!solution.warnings().iter().any(|warning| warning.contains("never fires")));
}

#[test]
fn clocks_do_not_see_a_vanishing_state() {
    // Each arrival switches the server off and on again at once, which must not restart its job.
    let flicker = r#"{"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}, {"name": "off", "max": 1}],
      "transitions": [{"rate": 0.5, "then": {"off": 1}}, {"when": "off", "weight": 1, "then": {"off": 0, "n": "n + 1"}},
                      {"when": "n > 0 && !off", "delay": {"mean": 1, "erlang": 3}, "then": {"n": "n - 1"}}],
      "measures": {"jobs": "n"}}"#;
    let solution = solve(&model(flicker, &[]));
    assert_measure(&solution, "jobs", mg1_mean(0.5, 1.0 / 3.0), 1e-9);
    assert_eq!(solution.stability(), Some(Stability::Proved));
}

/// A batch grows by one for as long as a coin says so, so that one firing can lead to any level.
const BATCHES: &str = r#"{"kind": "rules", "parameters": {"arrival": 0.25},
  "variables": [{"name": "n", "max": "unbounded"}, {"name": "growing", "max": 1}],
  "transitions": [{"rate": "arrival", "then": {"growing": 1}},
                  {"name": "join", "for": {"more": 2}, "when": "growing", "weight": 1e-20, "then": {"n": "n + 1", "growing": "more"}},
                  {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}}],
  "measures": {"jobs": "n"}}"#;

#[test]
fn only_immediate_transitions_may_raise_the_level() {
    // The batches have the mean 2 and the mean square 6.
    let solution = solve(&model(BATCHES, &[]));
    assert_measure(&solution, "jobs", 0.25 * (2.0 + 6.0) / (2.0 * 0.5), 1e-9);
    assert_measure(&solution, "join.rate", 0.5, 1e-9);
    assert_eq!(solution.stability(), Some(Stability::Proved));
    let overloaded = model(BATCHES, &[("arrival", 0.51)]).build().unwrap();
    assert_eq!(Solver::new().solve(&overloaded).unwrap_err().cause(), Cause::Unstable);
}

#[test]
fn an_immediate_transition_beyond_the_first_cuts_is_counted() {
    let alarm = r#"{"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}, {"name": "new", "max": 1}],
      "transitions": [{"rate": 1, "then": {"n": "n + 1", "new": 1}}, {"when": "n > 0", "rate": 2, "then": {"n": "n - 1"}},
                      {"name": "alarm", "when": "new && n > 200", "weight": 1, "priority": 1, "then": {"new": 0}},
                      {"when": "new", "weight": 1, "then": {"new": 0}}]}"#;
    assert_measure(&solve(&model(alarm, &[])), "alarm.rate", 0.5_f64.powi(200), 1e-6);
}

/// Every slot brings a cell first, so that at the top of a cut the way down begins by passing it.
const SLOTS: &str = r#"{"kind": "rules", "time": "discrete", "parameters": {"down": 0.6},
  "variables": [{"name": "n", "max": "unbounded"}, {"name": "late", "max": 1}],
  "transitions": [{"name": "slot", "probability": 0.5, "then": {"n": "n + 1", "late": 1}},
                  {"name": "send", "when": "late", "weight": "down", "then": {"n": "max(n - 2, 0)", "late": 0}},
                  {"when": "late", "weight": "1 - down", "then": {"late": 0}}],
  "measures": {"cells": "n"}, "passages": {"rise": {"until": "n > 0", "over": {"late": 10}}}}"#;

#[test]
fn immediate_transitions_divide_a_slot_into_stages() {
    let solution = solve(&model(SLOTS, &[]));
    assert_measure(&solution, "cells", 2.0, 1e-9);
    assert_measure(&solution, "send.rate", 0.3, 1e-9);
    assert_measure(&solution, "rise.mean", 5.0, 1e-9);
    assert_measure(&solution, "rise.late", 0.8_f64.powi(10), 1e-9);
    assert_eq!(solution.stability(), Some(Stability::Proved));
    for down in [0.5, 0.45] {
        let chain = model(SLOTS, &[("down", down)]).build().unwrap();
        assert_eq!(Solver::new().solve(&chain).unwrap_err().cause(), Cause::Unstable);
    }
}

#[test]
fn a_step_that_is_switched_off_is_spent_in_place() {
    let walk = r#"{"kind": "rules", "time": "discrete", "variables": [{"name": "s", "max": 2, "initial": 1}],
      "transitions": [{"name": "down", "when": "s > 0", "probability": 0.3, "then": {"s": "s - 1"}},
                      {"when": "s < 2", "probability": 0.6, "then": {"s": "s + 1"}}],
      "passages": {"top": {"until": "s == 2", "without": ["down"], "over": {"late": 20}}}}"#;
    assert_measure(&solve(&model(walk, &[])), "top.late", 0.4_f64.powi(20), 1e-12);
}

const PLACES: usize = 8;

/// A transition between two values of one variable. With a priority it is immediate.
#[derive(Clone, Debug)]
struct Edge {
    from: usize,
    to: usize,
    weight: f64,
    priority: Option<i32>,
}

/// The net of these `edges`, either as it is or with the immediate transitions that can fire made `faster`.
fn net(edges: &[Edge], faster: Option<f64>) -> Value {
    let top_priority = |place| edges.iter().filter(|edge| edge.from == place).filter_map(|edge| edge.priority).max();
    let mut transitions = Vec::new();
    for (index, &Edge { from, to, weight, priority }) in edges.iter().enumerate() {
        let mut transition =
            json!({"name": format!("t{}", index % 3), "when": format!("s == {from}"), "then": {"s": to}});
        match (priority, faster) {
            (Some(priority), None) => (transition["weight"], transition["priority"]) = (json!(weight), json!(priority)),
            (_, Some(_)) if priority != top_priority(from) => transition["rate"] = json!(0),
            _ => transition["rate"] = json!(weight * priority.and(faster).unwrap_or(1.0)),
        }
        transitions.push(transition);
    }
    // A ring of transitions that are never outranked leaves no trap.
    for place in 0..PLACES {
        let mut transition = json!({"when": format!("s == {place}"), "then": {"s": (place + 1) % PLACES}});
        match (top_priority(place), faster) {
            (Some(priority), None) => (transition["weight"], transition["priority"]) = (json!(0.3), json!(priority)),
            (priority, _) => transition["rate"] = json!(0.3 * priority.and(faster).unwrap_or(1.0)),
        }
        transitions.push(transition);
    }
    json!({"kind": "rules", "variables": [{"name": "s", "max": PLACES - 1, "initial": 3}], "transitions": transitions,
           "measures": {"place": "s + 1", "home": "s == 0"},
           "passages": {"first": {"until": "s == 0"}, "next": {"after": "t0", "until": "s == 0"}}})
}

fn edges() -> impl Strategy<Value = Vec<Edge>> {
    let edge = (1..PLACES, 0..PLACES, -6.0..3.0_f64, prop::option::of(-1..=1));
    let edge = edge.prop_map(|(from, to, logarithm, priority)| Edge { from, to, weight: logarithm.exp(), priority });
    // Time passes in state 0, from which the passage's transition can fire.
    let first = Edge { from: 0, to: 4, weight: 1.0, priority: None };
    prop::collection::vec(edge, 2..14).prop_map(move |others| [vec![first.clone()], others].concat())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(31), cases: 300, ..ProptestConfig::default() })]

    #[test]
    fn immediate_transitions_are_the_limit_of_large_rates(edges in edges()) {
        let [exact, limit] = [None, Some(1e60)].map(|faster| solve(&model(&net(&edges, faster).to_string(), &[])));
        for name in ["place", "home", "t0.rate", "t1.rate", "t2.rate", "first.mean", "next.mean"] {
            let (found, expected) = (exact.measure(name).unwrap(), limit.measure(name).unwrap());
            prop_assert!((found - expected).abs() <= 1e-11 * expected + 1e-30, "{name} is {found}, not {expected}");
        }
    }
}
