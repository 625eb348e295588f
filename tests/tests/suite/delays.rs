//! Delays against closed forms, and against chains in which every clock has a phase of its own.

use mchain::{Cause, Differentiator, Explorer, Loader, Solution, Solver, Spec, Stability, Symmetry};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::formulas::{assert_measure, birth_death, erlang_b, mean, mg1_mean, model, solve};

const QUEUE: &str = r#"{"kind": "rules", "parameters": {"arrival": 0.35, "servers": 1, "time": 2},
  "variables": [{"name": "n", "max": "unbounded"}],
  "transitions": [
    {"name": "arrive", "rate": "arrival", "then": {"n": "n + 1"}},
    {"name": "serve", "delay": {"mean": "time", "cv": 0.6}, "clocks": "min(n, servers)", "then": {"n": "n - 1"}}],
  "measures": {"jobs": "n", "pairs": "n * (n - 1)", "idle": "n == 0"}}"#;

/// [`QUEUE`], with the fields of an object changed.
fn queue(changes: Value) -> Spec {
    let mut spec = model(QUEUE, &[]);
    changes.as_object().unwrap().iter().for_each(|(path, value)| spec.set(path, &value.to_string()).unwrap());
    spec
}

fn quickly(spec: &Spec) -> mchain::Result<Solution> {
    Solver::new().solve(&spec.build()?)
}

/// The first two factorial moments of the M/G/1 queue follow from three moments of the service, by Takács's recursion.
#[test]
fn a_single_server_has_the_moments_that_its_service_time_gives() {
    for (delay, phases, [m1, m2, m3]) in [
        (json!({"mean": 2, "erlang": 4}), 4, [2.0, 5.0, 15.0]),
        (json!({"mean": 2, "cv": 1}), 1, [2.0, 8.0, 48.0]),
        (json!({"mean": 2, "cv": 0.5, "shape": "gamma"}), 4, [2.0, 5.0, 15.0]),
        (json!({"mean": 2, "cv": 1, "shape": "lognormal"}), 3, [2.0, 8.0, 64.0]),
        (json!({"mean": 2, "cv": "sqrt(5)", "shape": "weibull"}), 2, [2.0, 24.0, 720.0]),
        (json!({"moments": [2, 10, 100]}), 2, [2.0, 10.0, 100.0]),
        (json!({"samples": [1, 1, 1, 1, 1, 1, 1, 1, 1, 11]}), 2, [2.0, 13.0, 134.0]),
        (
            json!({"initial": [1, 0, 0], "S": [[-1, 1, 0], [0.5, -4, 0], [0, 0, 0]]}),
            3,
            [10.0 / 7.0, 172.0 / 49.0, 4320.0 / 343.0],
        ),
    ] {
        let (solution, rate) = (solve(&queue(json!({"transitions.serve.delay": delay}))), 0.35);
        let load: f64 = rate * m1;
        let wait = rate * m2 / (2.0 * (1.0 - load));
        let wait_squared = 2.0 * wait * wait + rate * m3 / (3.0 * (1.0 - load));
        assert_measure(&solution, "jobs", rate * (wait + m1), 1e-9);
        assert_measure(&solution, "pairs", rate * rate * (wait_squared + 2.0 * wait * m1 + m2), 1e-9);
        assert_measure(&solution, "serve.rate", rate, 1e-9);
        let [reported] = solution.chain().delays() else { panic!("{delay}") };
        assert_eq!((reported.name.as_str(), reported.phases), ("serve", phases), "{delay}");
        assert!((reported.mean / m1 - 1.0).abs() < 1e-14 && (reported.cv.powi(2) + 1.0 - m2 / m1 / m1).abs() < 1e-14);
        assert_eq!(solution.stability(), Some(Stability::Proved));
    }
}

#[test]
fn a_tiny_loss_does_not_depend_on_the_shape_of_the_service_time() {
    let changes = json!({"servers": 30, "arrival": 0.5, "variables.n.max": 30, "transitions.arrive.when": "n < 30",
                         "measures": {"loss": "n == 30", "in_last_stage": "serve.phase[2]"}});
    let solution = solve(&queue(changes));
    assert_eq!(solution.chain().states(), 33 * 32 * 31 / 6);
    assert_measure(&solution, "loss", erlang_b(1.0, 30), 1e-11);
    // Of three stages, the last is skipped with this probability, and each has the mean 2 / (3 − skipped).
    let skipped = (3.0 * 0.36 - (3.0_f64 * 1.36 - 9.0 * 0.36).sqrt()) / 1.36;
    assert_measure(&solution, "in_last_stage", (1.0 - skipped) / (3.0 - skipped), 1e-12);
}

#[test]
fn a_passage_pauses_a_delay_that_it_is_without() {
    let regular = r#"{"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}],
      "transitions": [{"name": "arrive", "delay": {"mean": 2, "erlang": 2}, "then": {"n": "n + 1"}},
                      {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}}],
      "passages": {"wait": {"before": "arrive", "without": ["arrive"], "until": "n == 0", "over": {"late": 3}},
                   "stay": {"after": "arrive", "without": ["arrive"], "until": "n == 0 || arrive.phase[1]"}}}"#;
    // An arrival finds a geometric number, whose ratio solves σ = 1 / (2 − σ)².
    let (solution, ratio) = (solve(&model(regular, &[])), (3.0 - 5_f64.sqrt()) / 2.0);
    assert_measure(&solution, "wait.late", ratio * (-3.0 * (1.0 - ratio)).exp(), 1e-6);
    assert_measure(&solution, "stay.mean", 1.0 / (1.0 - ratio), 1e-6);
}

#[test]
fn clocks_that_run_at_the_start_are_spread_over_their_phases() {
    let burn_in = r#"{"kind": "rules", "variables": [{"name": "n", "max": 3, "initial": 3}],
      "transitions": [{"delay": {"initial": [0.25, 0.75], "S": [[-1, 0], [0, -4]]}, "clocks": "n", "then": {"n": "n - 1"}}],
      "passages": {"first": {"until": "n < 3", "over": {"late": 2}}}}"#;
    let survives = 0.25 * (-2_f64).exp() + 0.75 * (-8_f64).exp();
    assert_measure(&solve(&model(burn_in, &[])), "first.late", survives.powi(3), 1e-9);
}

#[test]
fn a_delay_can_be_differentiated() {
    let spec = queue(json!({}));
    let (solver, differentiator) = (Solver::new(), Differentiator::new(&spec, &Loader::new(), ["time"]).unwrap());
    let found = differentiator.run(&solver, &quickly(&spec).unwrap()).unwrap();
    let expected = 0.35 * (1.0 + 1.36 * 0.7 * (2.0 - 0.7) / (2.0 * 0.09));
    assert!((found[0].of("jobs").unwrap().value / expected - 1.0).abs() < 1e-5);
}

#[test]
fn stability_is_proved_up_to_its_limit_and_refused_beyond() {
    // A job that starts over when its server fails, at rate 1, takes 1.25 of working time on average, and not 1.
    let failing = json!({"variables": [{"name": "n", "max": "unbounded"}, {"name": "down", "max": 1}],
        "transitions": [{"rate": "arrival", "then": {"n": "n + 1"}}, {"rate": "if(down, 4, 1)", "then": {"down": "!down"}},
                        {"when": "n > 0 && !down", "delay": {"mean": 1, "erlang": 2}, "then": {"n": "n - 1"}}]});
    let in_nanoseconds = json!({"time": 2e-9, "servers": 2});
    for (changes, limit) in [(json!({"servers": 3}), 1.5), (failing, 0.64), (in_nanoseconds, 1e9)] {
        let at = |load: f64| {
            let mut spec = queue(changes.clone());
            spec.set("arrival", &(load * limit).to_string()).and_then(|()| quickly(&spec))
        };
        assert_eq!(at(0.97).unwrap().stability(), Some(Stability::Proved), "{changes}");
        assert_eq!(at(1.0).unwrap_err().cause(), Cause::Unstable, "{changes}");
        assert_eq!(at(1.03).unwrap_err().cause(), Cause::Unstable, "{changes}");
    }
}

#[test]
fn clocks_that_grow_with_the_level_need_no_higher_cut() {
    let bursty = json!({"mean": 2, "cv": 1.5});
    for clocks in ["n", "min(n, 5000)"] {
        let changes = json!({"arrival": 2, "transitions.serve.delay": bursty, "transitions.serve.clocks": clocks});
        let solution = quickly(&queue(changes)).unwrap();
        assert_measure(&solution, "idle", (-4_f64).exp(), 1e-6);
        assert!(solution.stability() == Some(Stability::Proved) && solution.cuts()[0].1 < 100, "{clocks}");
    }
    let overloaded = queue(json!({"arrival": 2501, "servers": 5000, "transitions.serve.delay": bursty}));
    assert_eq!(quickly(&overloaded).unwrap_err().cause(), Cause::Unstable);
}

#[test]
fn a_far_mode_is_found_where_the_clocks_are_tied_to_the_level() {
    // With a server for each job the distribution does not depend on the shape. Most of it lies beyond a deep valley.
    let arrival = |jobs: f64| if jobs < 40.0 { 2.0 } else { 50.0 };
    let changes = json!({"transitions.arrive.rate": "if(n < 40, 2, 50)", "transitions.serve.clocks": "n",
                         "transitions.serve.delay": {"mean": 2, "erlang": 2}});
    let expected = birth_death(300, |jobs| arrival(jobs - 1.0) * 2.0 / jobs);
    let mut spec = queue(changes);
    spec.set("measures", r#"{"far": "n > 60"}"#).unwrap();
    assert_measure(&quickly(&spec).unwrap(), "far", mean(&expected, |jobs| f64::from(jobs > 60.0)), 1e-6);
}

#[test]
fn a_delay_that_is_one_phase_is_a_rate() {
    let solution = quickly(&queue(json!({"transitions.serve.delay.cv": 1}))).unwrap();
    assert_measure(&solution, "jobs", mg1_mean(0.7, 1.0), 1e-6);
}

#[test]
fn machines_with_the_same_delays_are_lumped() {
    let plant = r#"{"kind": "rules", "parameters": {"k": 4, "cv": [0.8, 0.8, 0.8, 0.8], "rank": [0, 0, 0, 0]},
      "variables": [{"name": "m", "size": "k", "max": 2, "initial": 1}],
      "transitions": [
        {"for": {"i": "k"}, "when": "m[i] == 0", "delay": {"mean": 5, "cv": 1.5}, "then": {"m[i]": 1}},
        {"name": "take", "for": {"i": "k"}, "when": "m[i] == 1 && max(m) < 2", "weight": 1, "priority": "rank[i]", "then": {"m[i]": 2}},
        {"for": {"i": "k"}, "when": "m[i] == 2", "delay": {"mean": 1, "cv": "cv[i]"}, "then": {"m[i]": 0}}],
      "measures": {"stopped": "min(m) > 0"}, "passages": {"recovery": {"until": "max(m) == 0"}}}"#;
    for (changes, alike) in [(&[][..], 4), (&[("cv[0]", 0.9)], 3), (&[("rank[3]", 1.0)], 3)] {
        let [full, lumped] = [Symmetry::Never, Symmetry::Always].map(|symmetry| {
            Solver::new().solve(&Loader::new().symmetry(symmetry).build(&model(plant, changes)).unwrap()).unwrap()
        });
        assert_eq!(lumped.chain().lumping().unwrap().groups()[0].len(), alike);
        for name in ["stopped", "take.rate", "recovery.mean"] {
            assert_measure(&lumped, name, full.measure(name).unwrap(), 1e-12);
        }
    }
}

/// A station with batch arrivals, whose mode decides how many clocks run and whether they are paused.
#[derive(Debug)]
struct Station {
    start: Vec<f64>,
    /// The rates between the phases, with those of ending on the diagonal.
    rates: Vec<Vec<f64>>,
    servers: [usize; 3],
    paused: [bool; 3],
    batch: usize,
}

const PLACES: usize = 5;

/// The jobs, the mode, and the phase of each clock.
type Labelled = (usize, usize, Vec<usize>);

impl Station {
    fn as_rules(&self) -> Spec {
        let mut matrix = self.rates.clone();
        matrix.iter_mut().enumerate().for_each(|(phase, row)| row[phase] = -row.iter().sum::<f64>());
        let rules = json!({"kind": "rules", "parameters": {"servers": self.servers, "rests": self.paused},
          "variables": [{"name": "n", "max": PLACES}, {"name": "mode", "max": 2}],
          "formulas": {"busy": "min(n, servers[mode])"},
          "transitions": [
            {"rate": 0.7, "then": {"n": format!("min(n + {}, {PLACES})", self.batch)}},
            {"rate": 0.4, "then": {"mode": "(mode + 1) % 3"}},
            {"name": "serve", "delay": {"initial": self.start, "S": matrix}, "clocks": "busy", "paused": "rests[mode]",
             "then": {"n": "n - 1"}}],
          "measures": {"jobs": "n", "empty": "n == 0", "first_squared": "serve.phase[0]^2"}});
        model(&rules.to_string(), &[])
    }

    /// Starts or drops one clock after another.
    fn settle(&self, (jobs, mode, clocks): Labelled, rate: f64, jump: &mut dyn FnMut(Labelled, f64)) {
        let wanted = jobs.min(self.servers[mode]);
        if clocks.len() < wanted {
            for (phase, chance) in self.start.iter().enumerate() {
                self.settle((jobs, mode, [&clocks[..], &[phase]].concat()), rate * chance, jump);
            }
        } else if clocks.len() > wanted {
            for dropped in 0..clocks.len() {
                let rest = [&clocks[..dropped], &clocks[dropped + 1..]].concat();
                self.settle((jobs, mode, rest), rate / clocks.len() as f64, jump);
            }
        } else {
            jump((jobs, mode, clocks), rate);
        }
    }

    fn written_out(&self) -> Solution {
        let running = |(_, mode, clocks): &Labelled| if self.paused[*mode] { Vec::new() } else { clocks.clone() };
        let explorer = Explorer::new((0, 0, Vec::new()), |state @ (jobs, mode, clocks): &Labelled, jumps| {
            let mut jump = |next, rate| self.settle(next, rate, &mut |next, rate| jumps.push(next, rate));
            jump(((jobs + self.batch).min(PLACES), *mode, clocks.clone()), 0.7);
            jump((*jobs, (mode + 1) % 3, clocks.clone()), 0.4);
            for (clock, phase) in running(state).into_iter().enumerate() {
                for (next, &rate) in self.rates[phase].iter().enumerate() {
                    let mut after = clocks.clone();
                    after[clock] = next;
                    if next == phase {
                        after.remove(clock);
                    }
                    jump((jobs - usize::from(next == phase), *mode, after), rate);
                }
            }
        });
        let space = explorer
            .measure("jobs", |(jobs, ..)| *jobs as f64)
            .measure("empty", |(jobs, ..)| f64::from(*jobs == 0))
            .measure("first_squared", |(.., clocks)| clocks.iter().filter(|&&phase| phase == 0).count().pow(2) as f64)
            .measure("serve.rate", |state| running(state).into_iter().map(|phase| self.rates[phase][phase]).sum());
        Solver::new().tolerance(1e-12).solve(space.build().unwrap().chain()).unwrap()
    }
}

fn stations() -> impl Strategy<Value = Station> {
    let numbers = |count| prop::collection::vec(prop_oneof![1 => Just(0.0), 3 => 0.1..3.0], count);
    let phases =
        (1..=3_usize).prop_flat_map(move |count| (numbers(count), prop::collection::vec(numbers(count), count)));
    (phases, [1..=4_usize, 0..=4, 0..=4], any::<[bool; 2]>(), 1..=4_usize).prop_map(
        |((mut start, mut rates), servers, paused, batch): ((Vec<f64>, Vec<Vec<f64>>), _, _, _)| {
            start[0] += 0.1;
            let total: f64 = start.iter().sum();
            start.iter_mut().for_each(|chance| *chance /= total);
            // Every phase leads to the last, which can end.
            rates.iter_mut().for_each(|row| row[start.len() - 1] += 0.2);
            Station { start, rates, servers, paused: [false, paused[0], paused[1]], batch }
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(31), cases: 60, ..ProptestConfig::default() })]

    #[test]
    fn a_delay_agrees_with_its_clocks_written_out(station in stations()) {
        let (counted, labelled) = (solve(&station.as_rules()), station.written_out());
        for name in ["jobs", "empty", "first_squared", "serve.rate"] {
            assert_measure(&counted, name, labelled.measure(name).unwrap(), 1e-11);
        }
    }
}
