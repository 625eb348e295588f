//! Measures at a time, and passages that end in two ways, against closed forms and a dense matrix exponential.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use mchain::{Cause, Certify, Loader, Matrix, Solver, WarningKind};
use proptest::prelude::*;
use serde_json::{Map, Value, json};

use crate::chains::{Edges, chain, dense_gth, line, random_chain, seeded};
use crate::exponential::course;
use crate::formulas::{assert_measure, assert_resolved};
use crate::passages::{solve, solve_by};

/// A chain that starts in state 0, with the measure `sK` for being in each state K.
fn watched(kind: &str, edges: &Edges, times: Value) -> Value {
    let states = chain(edges).states();
    let indicator = |state| (format!("s{state}"), (0..states).map(|other| f64::from(other == state)).collect());
    let rewards: Map<_, _> = (0..states).map(indicator).collect();
    json!({"kind": kind, "states": states, "transitions": edges, "initial": 0, "rewards": rewards, "times": times})
}

/// Independent M/M/∞ queues that start empty, so that each holds a Poisson number of mean λ(1 − e^−t).
fn open_queues(count: usize, most: Value, times: Value) -> Value {
    let has_room = if most.is_string() { json!(true) } else { json!(format!("q[i] < {most}")) };
    json!({"kind": "rules", "variables": [{"name": "q", "size": count, "max": most}],
        "transitions": [{"for": {"i": count}, "when": has_room, "rate": "1 + i / 2", "then": {"q[i]": "q[i] + 1"}},
                        {"for": {"i": count}, "rate": "q[i]", "then": {"q[i]": "q[i] - 1"}}],
        "measures": {"first": "q[0]", "crowded": "q[0] == 15"}, "times": times})
}

fn poisson(mean: f64, count: i32) -> f64 {
    (1..=count).map(|factor| mean / f64::from(factor)).product::<f64>() * (-mean).exp()
}

/// A solver, and the most steps through time that it has reported.
fn counting() -> (Solver, Arc<AtomicUsize>) {
    let steps = Arc::new(AtomicUsize::new(0));
    let seen = steps.clone();
    let solver = Solver::new().observer(move |progress| {
        if progress.stage == "stepping through time" {
            seen.fetch_max(progress.iterations, Ordering::Relaxed);
        }
        ControlFlow::Continue(())
    });
    (solver, steps)
}

#[test]
fn a_unit_that_rarely_fails_keeps_the_digits_of_its_downtime_and_of_one_less_its_availability() {
    let (fails, mends) = (1e-18, 50.0_f64);
    let mut document =
        watched("ctmc", &vec![(0, 1, fails), (1, 0, mends)], json!({"start": 0, "soon": 1e-3, "year": 8760}));
    document["derived"] = json!({"down": "1 - s0.at.soon"});
    let (solution, share) = (solve(&document), fails / mends);
    assert_resolved(&solution, "s1.at.soon", share * -(-mends * 1e-3).exp_m1());
    assert_resolved(&solution, "down", share * -(-mends * 1e-3).exp_m1());
    assert_resolved(&solution, "s1.total.year", share * (8760.0 - 1.0 / mends));
    assert_eq!((solution.measure("s1.at.start"), solution.measure_error("s1.at.start")), (Some(0.0), Some(0.0)));
    assert!(solution.warnings().is_empty());
}

#[test]
fn a_late_time_stops_at_the_long_run_with_the_same_bits_on_any_threads() {
    let document = open_queues(3, json!(24), json!({"soon": 0.05, "late": 1e9}));
    let (solver, steps) = counting();
    let [one, three] = [1, 3]
        .map(|threads| solve_by(&solver.clone().threads(threads).method(mchain::Method::Gth), &document).unwrap());
    assert!(steps.load(Ordering::Relaxed) < 10_000);
    let mean = -(-0.05_f64).exp_m1();
    assert_resolved(&one, "crowded.at.soon", poisson(mean, 15));
    assert_resolved(&one, "first.total.soon", 0.05 - mean);
    assert_resolved(&one, "crowded.at.late", poisson(1.0, 15));
    assert_resolved(&one, "first.total.late", 1e9 - 1.0);
    assert_eq!(one.measure("crowded.at.soon"), three.measure("crowded.at.soon"));
}

#[test]
fn a_front_that_moves_through_a_long_chain_keeps_the_digits_of_both_its_sides() {
    // A Poisson count, of which a few thousand values are likely at any one time.
    let counter = json!({"kind": "rules", "variables": [{"name": "n", "max": 14_000}], "times": {"t": 9000},
        "transitions": [{"when": "n < 14000", "rate": 1, "then": {"n": "n + 1"}}],
        "measures": {"count": "n", "behind": "n == 7500", "likeliest": "n == 9000", "ahead": "n == 12000"}});
    let solution = solve(&counter);
    let likeliest = solution.measure("likeliest.at.t").unwrap();
    assert_resolved(&solution, "count.total.t", 9000.0 * 4500.0);
    assert_measure(
        &solution,
        "likeliest.at.t",
        (1.0 - 1.0 / 108_000.0) / (18_000.0 * std::f64::consts::PI).sqrt(),
        1e-9,
    );
    assert_measure(
        &solution,
        "behind.at.t",
        likeliest * (7501..=9000).map(|n| f64::from(n) / 9000.0).product::<f64>(),
        1e-9,
    );
    assert_measure(
        &solution,
        "ahead.at.t",
        likeliest * (9001..=12_000).map(|n| 9000.0 / f64::from(n)).product::<f64>(),
        1e-9,
    );
    assert!(solution.warnings().iter().all(|warning| warning.kind() != WarningKind::Unresolved));
}

#[test]
fn a_small_stiff_chain_takes_few_steps() {
    // It flickers within each stage, and moves on at rate 1, so the stage at time t is a Poisson number.
    let stage = |at: usize| [(at, at + 1, 1e12), (at + 1, at, 1e12), (at, at + 2, 1.0), (at + 1, at + 2, 1.0)];
    let (solver, steps) = counting();
    let solution =
        solve_by(&solver, &watched("ctmc", &[0, 2, 4].map(stage).concat(), json!({"t": 2, "far": 300}))).unwrap();
    assert_resolved(&solution, "s2.at.t", poisson(2.0, 1) / 2.0);
    assert_resolved(&solution, "s4.at.far", poisson(300.0, 2) / 2.0);
    assert_resolved(&solution, "s0.total.t", -(-2_f64).exp_m1() / 2.0);
    assert!(steps.load(Ordering::Relaxed) < 1_000_000);
}

#[test]
fn in_discrete_time_a_total_sums_the_steps_before_the_last() {
    let solution =
        solve(&watched("dtmc", &vec![(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)], json!({"four": 4, "many": 3e12 + 1.0})));
    assert_eq!(
        ["s0.at.four", "s1.at.four", "s0.total.four", "s1.total.four"].map(|name| solution.measure(name).unwrap()),
        [0.0, 1.0, 2.0, 1.0]
    );
    assert_resolved(&solution, "s1.at.many", 1.0);
    assert_resolved(&solution, "s2.total.many", 1e12);
}

#[test]
fn an_unbounded_queue_has_times() {
    let mut document = open_queues(1, json!("unbounded"), json!({"t": 0.5}));
    document["measures"]["far"] = json!("q[0] == 90");
    let (solution, mean) = (solve(&document), -(-0.5_f64).exp_m1());
    assert_resolved(&solution, "first.at.t", mean);
    assert_resolved(&solution, "far.at.t", poisson(mean, 90));
}

#[test]
fn a_kinds_ratios_have_no_times_and_its_start_must_be_given() {
    let spec = crate::formulas::model(include_str!("../../../models/retrial.json"), &[("times.t", 1.0)]);
    assert_eq!(Solver::new().solve(&spec.build().unwrap()).unwrap_err().cause(), Cause::NoStart);
    let solution = Solver::new().solve(&Loader::new().initial(0).build(&spec).unwrap()).unwrap();
    assert!(solution.measure("mean_orbit.at.t").is_some() && solution.measure("loss_probability.at.t").is_none());
}

#[test]
fn a_matrix_can_be_given_passages_and_derived_measures() {
    let loader = Loader::new().initial(0).set("passages.up", r#"{"until": [2], "unless": [1], "within": {"once": 1}}"#);
    let matrix = Matrix::from_dense(&[[0.5, 0.375, 0.125], [1.0, 0.0, 0.0], [1.0, 0.0, 0.0]]).unwrap();
    let solution =
        Solver::new().solve(&loader.set("derived.down", "1 - up.reached").interpret(matrix).unwrap()).unwrap();
    for (name, expected) in [("up.mean", 2.0), ("up.mean_if_reached", 2.0), ("up.once", 0.125), ("down", 0.75)] {
        assert_resolved(&solution, name, expected);
    }
}

#[test]
fn a_rare_overflow_before_the_queue_empties_is_a_gamblers_ruin() {
    let cycle = json!({"kind": "rules", "variables": [{"name": "n", "max": "unbounded", "initial": 1}],
        "transitions": [{"rate": 1, "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": 2, "then": {"n": "n - 1"}}],
        "passages": {"fill": {"until": "n == 200", "unless": "n == 0", "totals": {"area": "n"}},
                     "empty": {"until": "n == 0", "unless": "n == 200", "within": {"ever": 1e6}}},
        "derived": {"fails": "1 - empty.reached", "late": "1 - empty.ever"}});
    let (solution, ruin) = (solve(&cycle), 0.5_f64.powi(200));
    for (name, expected) in
        [("fill.reached", ruin), ("fails", ruin), ("late", ruin), ("fill.mean", 1.0), ("fill.area", 2.0)]
    {
        assert_resolved(&solution, name, expected);
    }
    // Given that it fills, the walk climbs as if its rates were swapped, but for its first few steps.
    assert_resolved(&solution, "fill.mean_if_reached", 197.0);
}

#[test]
fn a_caller_who_may_hang_up_is_answered_as_the_race_of_two_clocks_says() {
    let call = json!({"kind": "ctmc", "transitions": [[0, 1, 3], [1, 0, 1]], "initial": 0, "rewards": {"cost": [-2, 5]},
        "passages": {"wait": {"until": [1], "unless_rate": 1, "within": {"soon": 0.5}, "over": {"long": 0.5},
                              "quantiles": {"median": 0.5}, "totals": {"paid": "cost"}}}});
    let solution = solve(&call);
    assert_resolved(&solution, "wait.reached", 0.75);
    assert_resolved(&solution, "wait.mean_if_reached", 0.25);
    assert_resolved(&solution, "wait.soon", 0.75 * -(-2_f64).exp_m1());
    assert_resolved(&solution, "wait.long", (-2_f64).exp());
    assert_resolved(&solution, "wait.median", 2_f64.ln() / 4.0);
    assert_measure(&solution, "wait.paid", -0.5, 1e-14);
}

#[test]
fn a_target_that_cannot_be_reached_has_no_mean_if_reached() {
    let blocked = json!({"kind": "ctmc", "transitions": line(3, |_| (1.0, 1.0)), "initial": 0, "passages": {"T": {"until": [2], "unless": [1]}}});
    let solution = solve(&blocked);
    assert_eq!((solution.measure("T.reached"), solution.measure_error("T.reached")), (Some(0.0), Some(0.0)));
    assert!(solution.measure("T.mean_if_reached").unwrap().is_nan());
    assert_eq!(solution.warnings()[0].kind(), WarningKind::NullMeasure);
}

#[test]
fn times_and_endings_that_make_no_sense_are_refused() {
    let flip = vec![(0, 1, 1.0), (1, 0, 1.0)];
    for (kind, key, value, words) in [
        ("ctmc", "times", json!({"t": -1}), "times.t is -1"),
        ("dtmc", "times", json!({"t": 1.5}), "time is discrete"),
        ("ctmc", "rewards", json!({}), "no measure"),
        ("dtmc", "passages", json!({"T": {"until": [1], "unless_rate": 1}}), "time is discrete"),
        ("ctmc", "passages", json!({"T": {"until": [1], "unless_rate": -1}}), "unless_rate is -1"),
        ("ctmc", "passages", json!({"T": {"until": [1], "unless": [0], "within": {"reached": 1}}}), "twice"),
        ("ctmc", "passages", json!({"T": {"until": [1], "totals": {"x": "s9"}}}), "`s9` is no reward"),
    ] {
        let mut document = watched(kind, &flip, json!({"t": 1}));
        document[key] = value;
        let error = solve_by(&Solver::new(), &document).unwrap_err();
        assert!(error.cause() == Cause::Invalid && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_long_pass_can_be_stopped_and_a_picture_never_costs_a_result() {
    let walk = json!({"kind": "rules", "variables": [{"name": "n", "max": 20_000}], "measures": {"place": "n"},
        "transitions": [{"when": "n < 20000", "rate": 1, "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}}]});
    let (mut timed, mut drawn) = (walk.clone(), walk);
    timed["times"] = json!({"t": 1e7});
    let stops = |progress: &mchain::Progress| match progress.stage {
        "stepping through time" if progress.iterations > 0 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    assert_eq!(solve_by(&Solver::new().observer(stops), &timed).unwrap_err().cause(), Cause::Cancelled);

    // The mean is one solve, and the tail would take a billion steps.
    drawn["passages"] = json!({"cross": {"until": "n == 20000"}});
    let solution = solve_by(&Solver::new().passage_curves().time_limit(Duration::from_secs(6)), &drawn).unwrap();
    assert_resolved(&solution, "cross.mean", 20_000.0 * 20_001.0 / 2.0);
    assert_eq!((solution.passage_curves().count(), solution.warnings()[0].kind()), (0, WarningKind::LeftOut));
}

#[test]
fn a_curve_follows_its_measure() {
    let solution = solve_by(&Solver::new().passage_curves(), &open_queues(1, json!(30), json!({"t": 40}))).unwrap();
    let (name, points) = solution.time_curves().next().unwrap();
    assert_eq!((name, points[0], points[points.len() - 1].0), ("first", (0.0, 0.0), 40.0));
    assert!(points.iter().all(|(time, value)| (value + (-time).exp_m1()).abs() < 1e-6));
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn every_probability_at_a_time_is_the_exponentials(edges in random_chain(2..12_usize, 1, 9.0), decades in [-6.0..1.0, 1.0..11.0]) {
        let (times, states) = (decades.map(|decade: f64| 10_f64.powf(decade)), chain(&edges).states());
        let solution = solve(&watched("ctmc", &edges, json!({"t0": times[0], "t1": times[1], "late": 1e14})));
        for (index, time) in times.into_iter().enumerate() {
            let expected = course(&edges, states, time);
            for state in 0..states {
                assert_resolved(&solution, &format!("s{state}.at.t{index}"), expected.at[state]);
                assert_resolved(&solution, &format!("s{state}.total.t{index}"), expected.spent[state]);
            }
        }
        dense_gth(&edges).into_iter().enumerate().for_each(|(state, share)| assert_resolved(&solution, &format!("s{state}.at.late"), share));
    }

    #[test]
    fn a_proved_bound_holds_at_a_time(edges in random_chain(2..40_usize, 2, 2.0), time in 0.1..1e5) {
        let solution = solve_by(&Solver::new().certify(Certify::Always), &watched("ctmc", &edges, json!({"t": time}))).unwrap();
        let states = chain(&edges).states();
        prop_assert!(solution.is_proved());
        if states < 14 {
            assert_resolved(&solution, "s1.total.t", course(&edges, states, time).spent[1]);
        }
        let whole: f64 = (0..states).map(|state| solution.measure(&format!("s{state}.total.t")).unwrap()).sum();
        prop_assert!((whole / time - 1.0).abs() < 1e-9);
    }

    #[test]
    fn both_endings_are_the_exponentials_and_sum_to_one(edges in random_chain(4..11_usize, 2, 6.0), decade in -3.0..7.0) {
        let (states, time) = (chain(&edges).states(), 10_f64.powf(decade));
        let (target, failure) = (states - 2, states - 1);
        let asked = |until, unless| json!({"until": [until], "unless": [unless], "within": {"by": time}, "over": {"late": time}, "totals": {"home": [0]}});
        let solution = solve(&json!({"kind": "ctmc", "states": states, "transitions": edges, "initial": 0,
            "passages": {"T": asked(target, failure), "other": asked(failure, target)}}));
        let stopped: Edges = edges.iter().copied().filter(|edge| edge.0 < target).collect();
        let (then, at_last) = (course(&stopped, states, time), course(&stopped, states, 1e30));
        let (found, later) = (|name: &str| solution.measure(name).unwrap(), then.at[..target].iter().sum::<f64>());
        assert_resolved(&solution, "T.by", then.at[target]);
        assert_resolved(&solution, "other.by", then.at[failure]);
        assert_resolved(&solution, "T.late", later);
        assert_resolved(&solution, "T.reached", at_last.at[target]);
        assert_resolved(&solution, "T.home", at_last.spent[0]);
        assert_resolved(&solution, "T.mean", at_last.spent[..target].iter().sum());
        prop_assert!((found("T.reached") + found("other.reached") - 1.0).abs() < 1e-12);

        // A passage that is reached from the second copy of the chain has been clocked on the way, at a rate that hardly counts.
        let clock = 1e-60;
        let copy = stopped.iter().map(|&(source, target, rate)| (source + states, target + states, rate));
        let clocked: Edges = stopped.iter().copied().chain(copy).chain((0..target).map(|state| (state, state + states, clock))).collect();
        assert_resolved(&solution, "T.mean_if_reached", course(&clocked, 2 * states, 1e30).at[target + states] / clock / at_last.at[target]);
    }
}
