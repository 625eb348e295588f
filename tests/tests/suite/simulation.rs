//! Simulated intervals against closed forms and exact solutions, and the runs that must give none.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use mchain::{Cause, Error, Simulation, Simulator, Solver, Spec, WarningKind};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};

use crate::chains::{Edges, dense_gth, seeded};

fn rules(mut model: Value) -> Spec {
    model["kind"] = "rules".into();
    Spec::from_json(&model.to_string()).unwrap()
}

fn queue(load: f64, start: u32, measures: Value) -> Spec {
    rules(
        json!({"variables": [{"name": "n", "max": "unbounded", "initial": start}], "measures": measures, "transitions": [
        {"name": "arrive", "rate": load, "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}}]}),
    )
}

/// One that is not cut short on a busy machine.
fn patient() -> Simulator {
    Simulator::new().time_limit(Duration::from_secs(3600))
}

/// Asserts that each estimate is within one and a half half-widths, which a sound one misses once in 4,000 times.
#[track_caller]
fn assert_near<'a>(simulation: &Simulation, truths: impl IntoIterator<Item = (&'a str, f64)>) {
    for (name, truth) in truths {
        let (value, error) = (simulation.measure(name).unwrap(), simulation.measure_error(name).unwrap());
        assert!(
            (value - truth).abs() <= 1.5 * error && error <= 0.01 * value.abs(),
            "{name}: {value} ± {error}, not {truth}"
        );
    }
}

#[track_caller]
fn assert_as_solved(spec: &Spec) {
    assert_near(&patient().simulate(spec).unwrap(), Solver::new().solve(&spec.build().unwrap()).unwrap().measures());
}

/// Asserts that a model has no estimate after some millions of events, and returns what the time limit then says.
#[track_caller]
fn unresolved(spec: &Spec) -> String {
    let looks = AtomicUsize::new(0);
    let counted = patient().observer(move |_| match looks.fetch_add(1, Ordering::Relaxed) {
        ..5000 => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    });
    assert!(matches!(counted.simulate(spec), Err(Error::Cancelled(_))));
    // A busy machine may need longer for its first round.
    let said = (0..8).map(|doublings| Duration::from_millis(250 << doublings)).find_map(|limit| {
        let error = Simulator::new().time_limit(limit).simulate(spec).unwrap_err();
        assert_eq!(error.cause(), Cause::TimeLimit, "{error}");
        Some(error.to_string()).filter(|said| said.contains("events: "))
    });
    said.unwrap()
}

/// A ring of states with some chords, with rates over two decades, and a reward for each state.
fn small_chains() -> impl Strategy<Value = (Edges, Vec<f64>)> {
    (2..8_usize).prop_flat_map(|states| {
        let rate = || (-1.0..1.0).prop_map(|decades: f64| 10_f64.powf(decades));
        let chords = prop::collection::vec((0..states, 0..states, rate()), 0..8);
        (prop::collection::vec((rate(), 0.0..1.0), states), chords).prop_map(move |(ring, chords)| {
            let around = ring.iter().enumerate().map(|(state, &(rate, _))| (state, (state + 1) % states, rate));
            let edges = around.chain(chords.into_iter().filter(|(from, to, _)| from != to)).collect();
            (edges, ring.iter().map(|&(_, reward)| reward).collect())
        })
    })
}

#[test]
fn intervals_cover_the_truth_about_99_times_in_100() {
    const TRIALS: u32 = 300;
    let mut runner = TestRunner::new(seeded(TRIALS));
    let (mut misses, mut far) = (0, 0);
    for seed in 0..TRIALS {
        // Every fourth is a queue, whose memory is long and whose mean is skewed.
        let (spec, truth, rtol) = if seed % 4 == 0 {
            let load = 0.5 + 0.4 * f64::from(seed) / f64::from(TRIALS);
            (queue(load, 3 * seed, json!({"mean": "n"})), load / (1.0 - load), 0.1)
        } else {
            let (edges, rewards) = small_chains().new_tree(&mut runner).unwrap().current();
            let jump = |&(from, to, rate): &_| json!({"when": format!("s == {from}"), "rate": rate, "then": {"s": to}});
            let spec =
                rules(json!({"parameters": {"r": rewards}, "variables": [{"name": "s", "max": rewards.len() - 1}],
                "transitions": Vec::from_iter(edges.iter().map(jump)), "measures": {"mean": "r[s]"}}));
            (spec, dense_gth(&edges).iter().zip(&rewards).map(|(share, reward)| share * reward).sum(), 0.01)
        };
        let simulation = patient().seed(seed.into()).relative_tolerance(rtol).measure("mean").simulate(&spec).unwrap();
        let share = (simulation.measure("mean").unwrap() - truth).abs() / simulation.measure_error("mean").unwrap();
        misses += u32::from(share > 1.0);
        far += u32::from(share > 0.5);
    }
    println!("{misses} of {TRIALS} intervals miss, and {far} are off by over half");
    // At 99%, 3 are expected to miss, and 54 to be off by over half a half-width. Far fewer would mean waste.
    assert!(misses <= 7 && far >= 20, "{misses} miss, and {far} are off by over half");
}

#[test]
fn a_seed_has_the_same_numbers_on_any_number_of_threads() {
    let spec = queue(0.5, 0, json!({"mean": "n"}));
    let numbers = |seed: u64, threads: usize| {
        let simulation = patient().seed(seed).threads(threads).simulate(&spec).unwrap();
        (simulation.measure("mean"), simulation.measure_error("arrive.rate"), simulation.events())
    };
    assert!(numbers(3, 1) == numbers(3, 5) && numbers(3, 1) != numbers(4, 1));
}

#[test]
fn a_far_start_is_forgotten() {
    assert_near(
        &patient().simulate(&queue(0.5, 20_000, json!({"mean": "n"}))).unwrap(),
        [("mean", 1.0), ("arrive.rate", 0.5)],
    );
}

#[test]
fn a_line_too_long_to_list_has_jacksons_means() {
    let line = rules(json!({"variables": [{"name": "q", "size": 40, "max": "unbounded"}], "transitions": [
        {"name": "arrive", "rate": 1, "then": {"q[0]": "q[0] + 1"}},
        {"for": {"i": 39}, "when": "q[i] > 0", "rate": 3, "then": {"q[i]": "q[i] - 1", "q[i + 1]": "q[i + 1] + 1"}},
        {"when": "q[39] > 0", "rate": 3, "then": {"q[39]": "q[39] - 1"}}],
        "measures": {"jobs": "sum(q)", "cost": "sum(0.1 * (q[i] > 0) for i in 40)"}, "derived": {"stay": "jobs / arrive.rate"}}));
    assert_near(&patient().simulate(&line).unwrap(), [("jobs", 20.0), ("cost", 4.0 / 3.0), ("stay", 20.0)]);
}

#[test]
fn shared_sums_and_found_indices_follow_the_state() {
    assert_as_solved(&rules(json!({"variables": [{"name": "x", "size": 12, "max": 1}, {"name": "at", "max": 11}],
        "formulas": {"failed": "sum(x)"}, "measures": {"down": "failed", "here": "x[at]"}, "transitions": [
        {"for": {"i": 12}, "when": "!x[i] && sum(x) < 3", "rate": "0.1 + i / 50", "then": {"x[i]": 1}},
        {"name": "repair", "when": "x[at]", "rate": "1 + failed", "then": {"x[at]": 0}},
        {"when": "max(x) > x[at]", "rate": 9, "then": {"at": "(at + 1) % 12"}}]})));
}

#[test]
fn partners_multiply_their_rates_and_a_step_chooses_among_them_evenly() {
    for time in ["ctmc", "dtmc"] {
        assert_as_solved(
            &Spec::from_prism(&format!(
                "{time} module a x : [0..3]; [go] x < 3 -> 0.3 : (x'=x+1) + 0.7 : (x'=0); [] x > 0 -> 1 : (x'=x-1); endmodule
                 module b y : [0..2]; [go] y < 2 -> 0.5 : (y'=y+1) + 0.5 : true; [go] y > 0 & x < 2 -> 1 : (y'=0);
                   [] y = 2 -> 0.2 : (y'=1) + 0.8 : true; endmodule
                 label \"level\" = x = y; rewards \"paid\" [go] true : 1 + y; x > 0 : 2; true : y; endrewards"
            ))
            .unwrap(),
        );
    }
}

#[test]
fn a_periodic_chain_gets_an_interval_that_holds_its_share() {
    let clock =
        Spec::from_prism("dtmc module m t : [0..6]; [] true -> (t'=mod(t+1,7)); endmodule label \"rest\" = t = 6;");
    assert_near(&patient().simulate(&clock.unwrap()).unwrap(), [("rest", 1.0 / 7.0)]);
}

#[test]
fn discrete_time_counts_the_steps_that_stay() {
    // The weights fall by 0.1 / 0.3 from each level to the next.
    let slots =
        rules(json!({"time": "discrete", "variables": [{"name": "n", "max": "unbounded"}], "measures": {"mean": "n"},
        "transitions": [{"probability": 0.1, "then": {"n": "n + 1"}},
                        {"name": "leave", "when": "n > 0", "probability": 0.3, "then": {"n": "n - 1"}}]}));
    assert_near(&patient().simulate(&slots).unwrap(), [("mean", 0.5), ("leave.rate", 0.1)]);
}

#[test]
fn a_delay_gives_the_mean_of_pollaczek_and_khinchine() {
    for cv in [0.5, 1.5] {
        let spec =
            rules(json!({"variables": [{"name": "n", "max": "unbounded"}], "measures": {"mean": "n"}, "transitions": [
            {"rate": 0.4, "then": {"n": "n + 1"}},
            {"name": "serve", "when": "n > 0", "delay": {"mean": 1, "cv": cv}, "then": {"n": "n - 1"}}]}));
        let mean = 0.4 + 0.16 * (1.0 + cv * cv) / 1.2;
        assert_near(&patient().simulate(&spec).unwrap(), [("mean", mean), ("serve.rate", 0.4)]);
    }
}

#[test]
fn immediate_transitions_are_counted_and_take_no_time() {
    // Arrivals at rate 2 are routed 1 : 3 to two groups with ample servers, whose means do not depend on the shapes.
    let spec = rules(
        json!({"variables": [{"name": "new", "max": 1, "initial": 1}, {"name": "q", "size": 2, "max": "unbounded"}],
        "measures": {"first": "q[0] + 100 * new", "second": "q[1]"}, "transitions": [
        {"rate": 2, "then": {"new": 1}},
        {"name": "left", "when": "new", "weight": 1, "then": {"new": 0, "q[0]": "q[0] + 1"}},
        {"when": "new", "weight": 3, "then": {"new": 0, "q[1]": "q[1] + 1"}},
        {"for": {"i": 2}, "delay": {"mean": 2, "cv": 2}, "clocks": "q[i]", "then": {"q[i]": "q[i] - 1"}}]}),
    );
    assert_near(&patient().simulate(&spec).unwrap(), [("first", 1.0), ("second", 3.0), ("left.rate", 0.5)]);
}

#[test]
fn what_was_never_seen_or_never_settles_has_no_interval() {
    assert!(
        unresolved(&queue(0.1, 0, json!({"rare": "n >= 30"}))).contains("too few changes were seen to estimate rare")
    );
    assert!(unresolved(&queue(1.1, 0, json!({"mean": "n"}))).contains("still drift"));
}

#[test]
fn a_mode_or_a_class_that_no_plain_run_would_enter_shows_as_disagreement() {
    for back in [1e-12, 0.0] {
        let spec = rules(json!({"variables": [{"name": "mode", "max": 1}, {"name": "on", "max": 1}],
            "measures": {"level": "mode + on"}, "transitions": [
            {"rate": format!("if(mode, {back}, 1e-12)"), "then": {"mode": "1 - mode"}}, {"rate": 1, "then": {"on": "1 - on"}}]}));
        assert!(unresolved(&spec).contains("disagree"));
    }
}

#[test]
fn faults_and_dead_ends_name_their_states() {
    let refusal = |up: Value| {
        let transitions = json!([up, {"when": "n > 0 && n < 3", "rate": 1, "then": {"n": "n - 1"}}]);
        let spec = rules(
            json!({"variables": [{"name": "n", "max": 3}], "measures": {"mean": "n"}, "transitions": transitions}),
        );
        patient().simulate(&spec).unwrap_err().to_string()
    };
    assert!(refusal(json!({"rate": 1, "then": {"n": "n + 1"}})).contains("sets `n` to 4 in state (n=3)"));
    assert!(refusal(json!({"rate": "1.5 - n", "then": {"n": "n + 1"}})).contains("rate -0.5 in state (n=2)"));
    assert!(
        refusal(json!({"when": "n < 3", "rate": 1e-9, "then": {"n": "n + 1"}}))
            .contains("(n=3), which it never leaves")
    );
}

#[test]
fn passages_are_left_out_with_what_follows_from_them() {
    let mut spec = queue(0.5, 0, json!({"mean": "n"}));
    spec.set("passages.fill", r#"{"until": "n == 3"}"#).unwrap();
    spec.set("derived.twice", "2 * fill.mean").unwrap();
    let simulation = patient().simulate(&spec).unwrap();
    assert_eq!(Vec::from_iter(simulation.measures().map(|(name, _)| name)), ["mean", "arrive.rate"]);
    let [warning] = simulation.warnings() else { panic!("{simulation:?}") };
    assert!(warning.kind() == WarningKind::LeftOut && warning.contains("fill.mean, twice"));
    assert_eq!(patient().measure("twice").simulate(&spec).unwrap_err().cause(), Cause::Invalid);
}
