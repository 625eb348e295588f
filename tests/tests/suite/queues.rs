//! Finite queues against their closed forms, and the laws that any queue obeys.

use mchain::{Explorer, Solver};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::formulas::{assert_measure, birth_death, erlang_b, mean, model, solve};

fn queue(name: &str, arrival_rate: f64, servers: u32, capacity: u32, overflow_to: &[String]) -> Value {
    json!({"name": name, "arrival_rate": arrival_rate, "service_rate": 1, "servers": servers, "capacity": capacity,
           "overflow_to": overflow_to})
}

fn solve_json(document: &Value) -> mchain::Solution {
    solve(&model(&document.to_string(), &[]))
}

#[test]
fn a_tiny_erlang_loss_keeps_its_digits() {
    for (load, servers) in [(1.0, 1), (5.0, 100), (0.1, 90), (900.0, 1000)] {
        let solution = solve_json(&json!({"kind": "overflow", "queues": [queue("q", load, servers, servers, &[])]}));
        assert_measure(&solution, "loss_probability", erlang_b(load, servers), 1e-12);
    }
}

#[test]
fn trunks_hunted_in_order_lose_what_one_group_would() {
    let queues =
        [queue("a", 4.0, 5, 5, &["b".into(), "c".into()]), queue("b", 0.0, 3, 3, &[]), queue("c", 0.0, 9, 9, &[])];
    let solution = solve_json(&json!({"kind": "overflow", "queues": queues}));
    assert_measure(&solution, "loss_probability", erlang_b(4.0, 17), 1e-13);
    assert_measure(&solution, "b.throughput", 4.0 * (erlang_b(4.0, 5) - erlang_b(4.0, 8)), 1e-13);
}

#[test]
fn engset_calls_see_the_system_of_one_source_fewer() {
    let solution = solve_json(&json!({"kind": "rules", "variables": [{"name": "busy", "max": 8}], "transitions": [
        {"name": "call", "rate": "0.2 * (20 - busy)", "then": {"busy": "min(busy + 1, 8)"}},
        {"name": "lose", "when": "busy == 8", "rate": "0.2 * (20 - busy)", "then": {}},
        {"rate": "busy", "then": {"busy": "busy - 1"}}]}));
    let congestion = birth_death(8, |busy| 0.2 * (20.0 - busy) / busy)[8];
    assert_measure(&solution, "lose.rate", congestion * solution.measure("call.rate").unwrap(), 1e-13);
}

#[test]
fn queues_that_do_not_overflow_have_a_product_form() {
    let queues = [queue("a", 1.5, 2, 12, &[]), queue("b", 0.001, 1, 9, &[])];
    let solution = solve_json(&json!({"kind": "overflow", "queues": queues}));
    let (a, b) = (birth_death(12, |length| 1.5 / length.min(2.0)), birth_death(9, |_| 0.001));
    for (state, found) in solution.pi().iter().enumerate() {
        assert!((found / (a[state / 10] * b[state % 10]) - 1.0).abs() < 1e-13, "{state}");
    }
}

#[test]
fn a_closed_ring_of_queues_has_a_product_form() {
    let rates = [1.0_f64, 2.0, 5.0];
    let ring = Explorer::new([12, 0, 0], |lengths: &[i32; 3], jumps| {
        for station in (0..3).filter(|&station| lengths[station] > 0) {
            let mut next = *lengths;
            next[station] -= 1;
            next[(station + 1) % 3] += 1;
            jumps.push(next, rates[station]);
        }
    });
    let ring = ring.variable("first", |lengths| lengths[0].into()).build().unwrap();
    let weight = |lengths: &[i32; 3]| (0..3).map(|station| rates[station].powi(-lengths[station])).product::<f64>();
    let total: f64 = ring.states().iter().map(weight).sum();
    assert_eq!(ring.states().len(), 13 * 14 / 2);
    for (lengths, found) in ring.states().iter().zip(Solver::new().solve(ring.chain()).unwrap().pi()) {
        assert!((found * total / weight(lengths) - 1.0).abs() < 1e-13, "{lengths:?}");
    }
}

#[test]
fn a_retrial_queue_with_no_orbit_is_a_loss_system() {
    // With one place, the loss depends on the service only through its mean.
    let service = json!({"initial": [0.25, 0, 0.75], "S": [[-1, 0, 0], [0, -9, 0], [0, 0, -3]]});
    let mut document = json!({"kind": "retrial", "arrivals": {"rate": 3}, "service": service, "capacity": 1,
                              "orbit": {"capacity": 0, "retrial_rate": 1}});
    assert_measure(&solve_json(&document), "loss_probability", erlang_b(1.5, 1), 1e-14);

    (document["service"], document["capacity"]) = (json!({"rate": 300}), json!(40));
    let (solution, lengths) = (solve_json(&document), birth_death(40, |_| 0.01));
    assert_measure(&solution, "loss_probability.orbit_full", lengths[40], 1e-13);
    assert_measure(&solution, "mean_time_in_system", mean(&lengths, |length| length) / 3.0, 1e-13);
}

fn rate() -> impl Strategy<Value = f64> + Clone {
    0.05..3.0
}

fn rate_or_zero() -> impl Strategy<Value = f64> + Clone {
    prop_oneof![Just(0.0), rate()]
}

fn scaled_to_one(weights: &[f64]) -> Vec<f64> {
    weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
}

prop_compose! {
    fn arrivals()(phases in 1..4_usize)(mut matrices in vec(vec(vec(rate(), phases), phases), 2..5)) -> Value {
        for phase in 0..matrices[0].len() {
            matrices[0][phase][phase] -= matrices.iter().flat_map(|matrix| &matrix[phase]).sum::<f64>();
        }
        json!({"D": matrices})
    }
}

prop_compose! {
    fn service()(phases in 1..4_usize)(
        mut moves in vec(vec(rate_or_zero(), phases), phases),
        successes in vec(rate(), phases),
        failures in vec(rate_or_zero(), phases),
        initial in vec(rate(), phases),
        fates in vec(rate(), 4),
    ) -> Value {
        for (phase, row) in moves.iter_mut().enumerate() {
            row[phase] -= row.iter().sum::<f64>() + successes[phase] + failures[phase];
        }
        let fates = scaled_to_one(&fates);
        json!({"initial": scaled_to_one(&initial), "S": moves, "failure_rates": failures,
               "on_failure": {"leave": fates[0], "orbit": fates[1], "restart": fates[2], "resume": fates[3]}})
    }
}

prop_compose! {
    fn orbit()(
        capacity in 0..7, retrial_rate in rate(), constant in rate_or_zero(), impatience in rate_or_zero(),
        persistence in prop_oneof![Just(1.0), 0.0..1.0],
    ) -> Value {
        json!({"capacity": capacity, "retrial_rate": retrial_rate, "constant_retrial_rate": constant,
               "impatience_rate": impatience, "persistence": persistence})
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), cases: 64, ..ProptestConfig::default() })]

    #[test]
    fn a_retrial_queue_serves_or_loses_all_that_it_is_offered(
        arrivals in arrivals(), service in service(), capacity in 1..5, orbit in orbit(),
    ) {
        let solution = solve_json(
            &json!({"kind": "retrial", "arrivals": arrivals, "service": service, "capacity": capacity, "orbit": orbit}),
        );
        let measure = |name: &str| solution.measure(name).unwrap();
        let ways = ["orbit_full", "nonpersistence", "impatience", "failure"];
        let lost: f64 = ways.iter().map(|way| measure(&format!("loss_probability.{way}"))).sum();
        assert_measure(&solution, "loss_probability", lost, 1e-13);
        assert_measure(&solution, "arrival_rate", measure("throughput") + lost * measure("arrival_rate"), 1e-12);
    }

    #[test]
    fn an_overflow_network_serves_or_loses_all_that_it_is_offered(
        drawn in vec((rate(), 1..4_u32, 0..5_u32, vec(0..12_usize, 0..4)), 1..5),
    ) {
        let name = |index: usize| format!("q{}", index % drawn.len());
        let queues = drawn.iter().enumerate().map(|(index, (rate, servers, capacity, others))| {
            queue(&name(index), *rate, *servers, *capacity, &others.iter().copied().map(name).collect::<Vec<_>>())
        });
        let solution = solve_json(&json!({"kind": "overflow", "queues": queues.collect::<Vec<_>>()}));
        let offered: f64 = drawn.iter().map(|queue| queue.0).sum();
        let served: f64 = (0..drawn.len()).map(|index| solution.measure(&(name(index) + ".throughput")).unwrap()).sum();
        prop_assert!((served / offered + solution.measure("loss_probability").unwrap() - 1.0).abs() < 1e-12);
    }
}
