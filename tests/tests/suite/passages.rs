//! Passage times against closed forms, and against the laws that tie them to the long run.

use std::ops::ControlFlow;
use std::time::Duration;

use mchain::{Certify, Error, Method, Solution, Solver};
use proptest::prelude::*;
use serde_json::{Map, Value, json};

use crate::chains::{Edges, chain, dense_gth, line, product, random_chain, seeded};
use crate::formulas::{assert_measure, assert_resolved, erlang_b, model};

pub fn solve_by(solver: &Solver, document: &Value) -> mchain::Result<Solution> {
    solver.solve(&model(&document.to_string(), &[]).build()?)
}

pub fn solve(document: &Value) -> Solution {
    solve_by(&Solver::new(), document).unwrap()
}

/// M/M/c with services of rate 1, and the wait that arrivals see.
fn queue(arrivals: f64, servers: u32, places: Value) -> Value {
    let has_room = if places.is_string() { json!(true) } else { json!(format!("n < {places}")) };
    json!({"kind": "rules", "parameters": {"c": servers}, "variables": [{"name": "n", "max": places}],
        "transitions": [{"name": "arrive", "when": has_room, "rate": arrivals, "then": {"n": "n + 1"}},
                        {"name": "leave", "rate": "min(n, c)", "then": {"n": "n - 1"}}],
        "measures": {"waiting": "max(n - c, 0)"},
        "passages": {"wait": {"before": "arrive", "without": ["arrive"], "until": "n < c"}}})
}

/// The passage from state 0 to the last state.
fn written_out(kind: &str, edges: &Edges, asked: Value) -> Value {
    let states = chain(edges).states();
    let mut document =
        json!({"kind": kind, "states": states, "transitions": edges, "initial": 0, "passages": {"T": asked}});
    document["passages"]["T"]["until"] = json!([states - 1]);
    document
}

fn numbered(times: &[f64]) -> Value {
    json!({"over": times.iter().enumerate().map(|(index, &time)| (format!("t{index}"), json!(time))).collect::<Map<_, _>>()})
}

#[test]
fn the_wait_in_an_unbounded_queue_follows_erlangs_delay_formula() {
    let (load, servers) = (7.0, 9);
    let (blocked, spare) = (erlang_b(load, servers), f64::from(servers) - load);
    let delayed = blocked / (1.0 - load / f64::from(servers) * (1.0 - blocked));
    let mut document = queue(load, servers, json!("unbounded"));
    document["passages"]["wait"]["over"] = json!({"at_all": 0, "late": 1, "very_late": 60});
    document["passages"]["wait"]["quantiles"] = json!({"p10": 0.1, "p99": 0.99});
    let solution = solve(&document);
    assert_resolved(&solution, "wait.mean", delayed / spare);
    assert_resolved(&solution, "wait.at_all", delayed);
    assert_resolved(&solution, "wait.late", delayed * (-spare).exp());
    assert_resolved(&solution, "wait.very_late", delayed * (-60.0 * spare).exp());
    assert_resolved(&solution, "wait.p99", (delayed / 0.01).ln() / spare);
    assert_eq!((solution.measure("wait.p10"), solution.warnings()), (Some(0.0), &[][..]));
}

#[test]
fn a_set_beyond_the_first_cut_is_found() {
    let rising = json!({"kind": "blocks", "levels": "unbounded", "passages": {"fill": {"from": "level == 0", "until": "level >= 300"}},
        "blocks": [{"from": [0, null], "step": 1, "rates": [[1]]}, {"from": [1, null], "step": -1, "rates": [[2]]}]});
    // The step up from level k takes 2^(k + 1) − 1.
    assert_resolved(&solve(&rising), "fill.mean", 2_f64.powi(301) - 302.0);
}

#[test]
fn the_edge_of_a_cut_is_no_trap() {
    // While it is on, n can only climb, so the top of a cut has no way out.
    let burst = json!({"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}, {"name": "on", "max": 1, "initial": 1}],
        "transitions": [{"when": "on == 1", "rate": 1, "then": {"n": "n + 1"}},
                        {"when": "on == 1", "rate": 1, "then": {"n": "n + 1", "on": 0}},
                        {"when": "on == 0", "rate": 1, "then": {"n": 0}}],
        "passages": {"burst": {"until": "on == 0"}}});
    assert_resolved(&solve(&burst), "burst.mean", 1.0);
}

#[test]
fn a_stiff_chain_takes_few_steps_however_long_the_time() {
    // Two units fail at rate λ each and are mended at rate μ. The tail is a sum of two exponentials.
    let (fails, mends) = (1e-4, 1e5_f64);
    let sum = 3.0 * fails + mends;
    let fast = (sum + (sum * sum - 8.0 * fails * fails).sqrt()) / 2.0;
    let slow = 2.0 * fails * fails / fast;
    let asked = json!({"over": {"long": 1e13, "longer": 2e15}, "quantiles": {"early": 1e-9}});
    let document = written_out("ctmc", &vec![(0, 1, 2.0 * fails), (1, 0, mends), (1, 2, fails)], asked);
    let few_steps = Solver::new().observer(|progress| {
        if progress.iterations < 1_000_000 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    for solver in [few_steps.clone(), few_steps.certify(Certify::Always)] {
        let solution = solve_by(&solver, &document).unwrap();
        assert_resolved(&solution, "T.mean", sum / (2.0 * fails * fails));
        assert_resolved(&solution, "T.long", (-slow * 1e13).exp());
        assert_resolved(&solution, "T.longer", (-slow * 2e15).exp());
        assert_resolved(&solution, "T.early", -(-1e-9_f64).ln_1p() / slow + 1.0 / fast);
    }
}

#[test]
fn a_stiff_chain_with_several_slow_stages_is_squared() {
    // Each of three stages flickers between two states, and ends at rate 1 from either: the time is Erlang's.
    let stage = |at: usize| [(at, at + 1, 1e12), (at + 1, at, 3e12), (at, at + 2, 1.0), (at + 1, at + 2, 1.0)];
    let solution = solve(&written_out("ctmc", &[0, 2, 4].map(stage).concat(), numbered(&[2.0, 400.0])));
    let tail = |time: f64| (-time).exp() * (1.0 + time + time * time / 2.0);
    assert_resolved(&solution, "T.t0", tail(2.0));
    assert_resolved(&solution, "T.t1", tail(400.0));
}

#[test]
fn in_discrete_time_a_passage_counts_steps() {
    let asked = json!({"over": {"two": 2.5, "many": 2000}, "quantiles": {"exact": 0.4375, "p90": 0.9}});
    let solution = solve(&written_out("dtmc", &vec![(0, 0, 0.75), (0, 1, 0.25), (1, 0, 1.0)], asked));
    assert_resolved(&solution, "T.mean", 4.0);
    assert_resolved(&solution, "T.two", 0.5625);
    assert_resolved(&solution, "T.many", 0.75_f64.powi(2000));
    assert_eq!(["T.exact", "T.p90"].map(|name| solution.measure(name)), [Some(2.0), Some(9.0)]);
}

#[test]
fn a_set_that_may_be_missed_gives_nulls_and_says_how_often() {
    let asked = json!({"over": {"late": 1}, "quantiles": {"p50": 0.5, "p90": 0.9}});
    let solution = solve(&written_out("ctmc", &vec![(0, 1, 1.0), (0, 2, 3.0)], asked));
    assert!(["T.mean", "T.p90"].iter().all(|name| solution.measure(name).unwrap().is_nan()));
    assert_resolved(&solution, "T.late", 0.25 + 0.75 * (-4_f64).exp());
    assert_resolved(&solution, "T.p50", 3_f64.ln() / 4.0);
    assert!(solution.warnings().iter().any(|warning| warning.contains("never ends with probability 0.25")));
}

#[test]
fn an_iteration_proves_a_rare_overflow_in_three_dimensions() {
    // The queues are independent, so the first one's time to fill is that of a line: 4 + 20 + 84 + … units.
    let queue = |name: &str, capacity: u32| json!({"name": name, "arrival_rate": 0.25, "service_rate": 1, "servers": 1, "capacity": capacity});
    let network = json!({"kind": "overflow", "queues": [queue("a", 25), queue("b", 6), queue("c", 6)],
        "passages": {"fill": {"from": "a == 0", "until": "a == 25"}}});
    let solution = solve_by(&Solver::new().method(Method::Krylov), &network).unwrap();
    assert_resolved(&solution, "fill.mean", (1..=25).map(|level| 4.0 * (4_f64.powi(level) - 1.0) / 3.0).sum());
    assert!(solution.is_proved());
}

#[test]
fn a_passage_that_makes_no_sense_is_refused() {
    for (passage, words) in [
        (json!({"until": "n == 0", "from": "n > 9"}), "probability 0"),
        (json!({"until": "n == 0", "from": "n > 1", "after": "leave"}), "more than one"),
        (json!({"until": "n == 0", "before": "arive"}), "did you mean `arrive`"),
        (json!({"until": "n == 0", "over": {"mean": 1}}), "twice"),
        (json!({"until": "n == 0", "over": {"a": 1}, "quantiles": {"a": 0.5}}), "twice"),
        (json!({"until": "n == 0", "over": {"a": -1}}), "over.a is -1"),
        (json!({"until": "n == 0", "quantiles": {"a": 95}}), "quantiles.a is 95"),
        (json!({"until": [0]}), "is a list"),
    ] {
        let mut document = queue(1.0, 1, json!(5));
        document["passages"]["wait"] = passage;
        let error = solve_by(&Solver::new(), &document).unwrap_err();
        assert!(matches!(error, Error::Input(_)) && error.to_string().contains(words), "{error}");
    }
    let mut startless = written_out("ctmc", &line(3, |_| (1.0, 1.0)), json!({}));
    startless["initial"] = Value::Null;
    assert!(solve_by(&Solver::new(), &startless).unwrap_err().to_string().contains("no initial state"));
}

#[test]
fn a_long_transient_solve_reports_and_can_be_stopped() {
    let document = written_out("ctmc", &line(20_000, |_| (1.0, 1.0)), numbered(&[1e7]));
    let stops = |progress: &mchain::Progress| match progress.stage {
        "following a passage" if progress.iterations > 0 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    assert!(matches!(solve_by(&Solver::new().observer(stops), &document), Err(Error::Cancelled(_))));
    let limited = Solver::new().time_limit(Duration::from_millis(200));
    assert!(matches!(solve_by(&limited, &document), Err(Error::NotConverged(_))));
}

#[test]
fn the_times_from_every_state_keep_their_digits() {
    let drifting = line(20, |_| (1.0, 10.0));
    let climb = |level: usize| (10_f64.powi(level as i32 + 1) - 1.0) / 9.0;
    let grid = chain(&product(&[drifting, line(5, |_| (1.0, 2.0))]));
    for method in [Method::Auto, Method::Krylov] {
        let times = Solver::new().method(method).passage_times(&grid, &Vec::from_iter(95..100)).unwrap();
        for (state, time) in times.into_iter().enumerate() {
            let expected: f64 = (state / 5..19).map(climb).sum();
            assert!((time - expected).abs() <= 1e-6 * expected, "{method}, state {state}: {time:e}, not {expected:e}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn the_mean_wait_follows_littles_law(servers in 1..12_u32, spare in 1..60_u32, load in 0.01..2.0) {
        for method in [Method::Auto, Method::Krylov] {
            let document = queue(load * f64::from(servers), servers, json!(servers + spare));
            let solution = solve_by(&Solver::new().method(method), &document).unwrap();
            let [waiting, rate] = ["waiting", "arrive.rate"].map(|name| solution.measure(name).unwrap());
            assert_measure(&solution, "wait.mean", waiting / rate, if method == Method::Auto { 1e-12 } else { 3e-6 });
        }
    }

    #[test]
    fn the_integral_of_the_tail_is_the_mean(edges in random_chain(2..14_usize, 1, 9.0)) {
        // The trapezoidal rule in log t converges exponentially. The slowest state's mean bounds the tail's decay.
        let last = chain(&edges).states() - 1;
        let means = Solver::new().passage_times(&chain(&edges), &[last]).unwrap();
        let (first, end, width) = (1e-10 * means[0], 60.0 * means.iter().copied().fold(0.0, f64::max), 0.2);
        let times: Vec<_> = (0..).map(|step| first * (width * f64::from(step)).exp()).take_while(|&time| time < end).collect();
        let solution = solve(&written_out("ctmc", &edges, numbered(&times)));
        let area = |(index, time): (usize, &f64)| width * time * solution.measure(&format!("T.t{index}")).unwrap();
        assert_measure(&solution, "T.mean", times.iter().enumerate().map(area).sum(), 1e-7);
        assert_measure(&solution, "T.mean", means[0], 1e-11);
    }

    #[test]
    fn one_over_the_mean_return_time_is_the_rate(edges in random_chain(2..90_usize, 2, 12.0)) {
        let times = Solver::new().passage_times(&chain(&edges), &[0]).unwrap();
        let exits = || edges.iter().filter(|edge| edge.0 == 0 && edge.1 != 0);
        let exit_rate: f64 = exits().map(|edge| edge.2).sum();
        let cycle = (1.0 + exits().map(|edge| edge.2 * times[edge.1]).sum::<f64>()) / exit_rate;
        prop_assert!((cycle * dense_gth(&edges)[0] * exit_rate - 1.0).abs() < 1e-11);
    }

    #[test]
    fn a_busy_and_an_idle_period_make_one_cycle(load in 0.05..3.0, places in 1..40_u32) {
        let queue = json!({"kind": "rules", "variables": [{"name": "n", "max": places}],
            "transitions": [{"name": "start", "when": "n == 0", "rate": load, "then": {"n": 1}},
                            {"when": format!("n > 0 && n < {places}"), "rate": load, "then": {"n": "n + 1"}},
                            {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}}],
            "passages": {"busy": {"after": "start", "until": "n == 0"}, "idle": {"from": "n == 0", "until": "n > 0"}},
            "derived": {"cycles": "1 / (busy.mean + idle.mean)"}});
        let solution = solve(&queue);
        assert_measure(&solution, "cycles", solution.measure("start.rate").unwrap(), 1e-12);
    }
}
