//! The features in each other's company: random small models against the plainest solve, and pairs against closed forms.

use mchain::{Differentiator, Loader, Method, Simulator, Solution, Solver, Spec, Stability, Symmetry, WarningKind};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

/// A backlog that no model here has a chance of 1e-20 to reach.
const OUT_OF_REACH: i64 = 60;

fn spec(document: &Value) -> Spec {
    Spec::from_json(&document.to_string()).unwrap()
}

fn solve(loader: Loader, spec: &Spec) -> Solution {
    Solver::new().solve(&loader.build(spec).unwrap()).unwrap()
}

#[track_caller]
fn assert_covered(solution: &Solution, name: &str, expected: f64) {
    let (miss, error) = (solution.measure(name).unwrap() - expected, solution.measure_error(name).unwrap());
    let is_covered = miss.abs() <= error + 1e-12 * expected && error <= 1e-6 * expected + 1e-290;
    assert!(is_covered, "{name} is {miss:e} from {expected:e}, with an error of {error:e}");
}

#[derive(Clone, Copy, Debug)]
enum Timing {
    Exponential,
    Erlang,
    Bursty,
}

/// Jobs wait in a backlog for one of two servers, which may break down together.
#[derive(Clone, Debug)]
struct Shop {
    is_discrete: bool,
    places: u8,
    arrival_rate: f64,
    arrivals: Timing,
    service: Timing,
    is_dispatch_immediate: bool,
    are_servers_alike: bool,
    breaks_down: bool,
    passage: Value,
}

impl Shop {
    /// A `transition` that takes a time with this `mean`.
    fn timed(&self, mut transition: Value, timing: Timing, mean: &str) -> Value {
        match timing {
            _ if self.is_discrete => transition["probability"] = json!(format!("0.05 / ({mean})")),
            Timing::Exponential => transition["rate"] = json!(format!("1 / ({mean})")),
            Timing::Erlang => transition["delay"] = json!({"mean": mean, "erlang": 2}),
            Timing::Bursty => transition["delay"] = json!({"mean": mean, "cv": 1.2}),
        }
        transition
    }

    fn spec(&self, backlog: Value) -> Spec {
        let has_room = if backlog.is_number() { format!("n < {backlog}") } else { "true".into() };
        let arrive = json!({"name": "arrive", "when": has_room, "then": {"n": "n + 1"}});
        let mut dispatch = json!({"name": "dispatch", "for": {"i": 2}, "when": "n > 0 && q[i] < places",
                                  "then": {"n": "n - 1", "q[i]": "q[i] + 1"}});
        match self.is_dispatch_immediate {
            true => dispatch["weight"] = json!("1 + q[i]"),
            false => dispatch = self.timed(dispatch, Timing::Exponential, "0.3"),
        }
        let serve =
            json!({"name": "serve", "for": {"i": 2}, "when": "q[i] > 0 && !down", "then": {"q[i]": "q[i] - 1"}});
        let service_time = if self.are_servers_alike { "0.5" } else { "0.5 + i / 4" };
        let mut transitions = vec![
            self.timed(arrive, self.arrivals, "1 / arrival"),
            dispatch,
            self.timed(serve, self.service, service_time),
        ];
        if self.breaks_down {
            let switch = json!({"then": {"down": "1 - down"}});
            transitions.push(self.timed(switch, Timing::Exponential, "if(down, 0.4, 1000)"));
        }
        let mut passage = self.passage.clone();
        if self.is_discrete {
            passage.as_object_mut().unwrap().remove("unless_rate");
        }
        spec(&json!({
            "kind": "rules", "time": if self.is_discrete { "discrete" } else { "continuous" },
            "parameters": {"arrival": self.arrival_rate, "places": self.places},
            "variables": [{"name": "n", "max": backlog}, {"name": "q", "size": 2, "max": "places"}, {"name": "down", "max": 1}],
            "transitions": transitions,
            "measures": {"jobs": "n + sum(q)", "long": "n >= 3"},
            "derived": {"stay": "jobs / arrive.rate"},
            "times": {"soon": 8},
            "passages": {"trip": passage},
        }))
    }
}

fn passage() -> impl Strategy<Value = Value> {
    let starts = [json!({}), json!({"from": "n > 0"}), json!({"before": "arrive"}), json!({"after": "serve"})];
    let endings = [
        json!({"until": "n >= 2"}),
        json!({"until": "n >= 4", "unless": "down"}),
        json!({"until": "min(q) > 0", "unless_rate": "0.1 + n"}),
        json!({"until": "n + sum(q) == 0", "without": ["arrive"]}),
    ];
    (select(starts.to_vec()), select(endings.to_vec())).prop_map(|(start, ending)| {
        let asked = json!({"within": {"early": 6}, "over": {"late": 3}, "totals": {"work": "n + sum(q)"}});
        Value::Object([start, ending, asked].into_iter().flat_map(|part| part.as_object().unwrap().clone()).collect())
    })
}

fn shop() -> impl Strategy<Value = Shop> {
    let timing = || select(&[Timing::Exponential, Timing::Erlang, Timing::Bursty][..]);
    let switches = (prop::bool::weighted(0.25), any::<bool>(), prop::bool::weighted(0.75), any::<bool>());
    (switches, 1..=2_u8, select(&[0.02, 0.3][..]), timing(), timing(), passage()).prop_map(
        |(switches, places, arrival_rate, arrivals, service, passage)| {
            let (is_discrete, is_dispatch_immediate, are_servers_alike, breaks_down) = switches;
            Shop {
                is_discrete,
                places,
                arrival_rate,
                arrivals,
                service,
                is_dispatch_immediate,
                are_servers_alike,
                breaks_down,
                passage,
            }
        },
    )
}

/// Every state of a finite model, by elimination.
fn plainly(loader: Loader, spec: &Spec) -> Solution {
    let chain = loader.symmetry(Symmetry::Never).build(spec).unwrap();
    Solver::new().method(Method::Gth).seek_relative_tolerance(1e-11).solve(&chain).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(34), cases: 32, ..ProptestConfig::default() })]

    #[test]
    fn lumped_cut_and_pruned_solves_are_within_their_errors_of_the_plainest(shop in shop(), is_bounded in any::<bool>()) {
        let finite = shop.spec(json!(OUT_OF_REACH));
        let plain = plainly(Loader::new(), &finite);
        let asked = if is_bounded { finite } else { shop.spec(json!("unbounded")) };
        for loader in [Loader::new(), Loader::new().prune()] {
            let solution = solve(loader.measures_only(), &asked);
            prop_assert_eq!(solution.chain().lumping().is_some(), shop.are_servers_alike);
            prop_assert_eq!(solution.measures().len(), plain.measures().len());
            for (name, expected) in plain.measures() {
                let (value, error) = (solution.measure(name).unwrap(), solution.measure_error(name).unwrap());
                let allowed = error + plain.measure_error(name).unwrap() + 1e-12 * expected;
                let is_right = (value - expected).abs() <= allowed && error <= 1e-6 * expected + 1e-290;
                prop_assert!(is_right || (value.is_nan() && expected.is_nan()), "{name}: {value:e} ± {error:e}, not {expected:e}");
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(34), cases: 6, ..ProptestConfig::default() })]

    #[test]
    fn derivatives_and_simulations_are_within_their_errors_of_the_plainest(shop in shop()) {
        let (finite, unbounded) = (shop.spec(json!(OUT_OF_REACH)), shop.spec(json!("unbounded")));
        let step = 1e-4 * shop.arrival_rate;
        let [below, plain, above] =
            [-step, 0.0, step].map(|change| plainly(Loader::new().set("arrival", shop.arrival_rate + change), &finite));

        let loader = Loader::new().measures_only();
        let differentiator = Differentiator::new(&unbounded, &loader, ["arrival"]).unwrap();
        let derivatives = differentiator.run(&Solver::new(), &solve(loader, &unbounded)).unwrap();
        for slope in derivatives[0].iter().filter(|slope| !slope.value.is_nan()) {
            let name = &slope.measure;
            let expected = (above.measure(name).unwrap() - below.measure(name).unwrap()) / (2.0 * step);
            let scale = expected.abs() + plain.measure(name).unwrap() / shop.arrival_rate;
            prop_assert!((slope.value - expected).abs() <= slope.error + 1e-6 * scale, "{slope:?}, not {expected:e}");
        }

        let simulation = Simulator::new().relative_tolerance(0.1).measure("stay").simulate(&unbounded).unwrap();
        let miss = simulation.measure("stay").unwrap() - plain.measure("stay").unwrap();
        prop_assert!(miss.abs() <= simulation.measure_error("stay").unwrap(), "{miss}");
    }
}

/// An M/M/1 queue with a load of 1/2, and one more field.
fn queue(key: &str, value: Value) -> Spec {
    spec(&json!({"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}], key: value, "transitions": [
        {"rate": 0.5, "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}}]}))
}

#[test]
fn a_passage_counts_what_lies_beyond_two_cuts_that_agree() {
    let passages = json!({
        "busy": {"from": "n == 1", "until": "n == 0", "totals": {"high": "1e-30 + (n >= 90)"}},
        "mixed": {"from": "n == 1 || n == 200", "until": "n == 0", "unless": "n == 150"},
    });
    for loader in [Loader::new(), Loader::new().prune()] {
        let solution = solve(loader.set("derived.lost", "1 - mixed.reached"), &queue("passages", passages.clone()));
        // A cycle of mean 4 has one busy period, and the share of time at 90 or above is 2⁻⁹⁰.
        assert_covered(&solution, "busy.high", 2e-30 + 4.0 * 0.5_f64.powi(90));
        // The gambler's ruin from 1, and the starts at 200, which all fail.
        assert_covered(&solution, "lost", 1.0 / (2_f64.powi(150) - 1.0) + 0.5_f64.powi(199));
    }
}

/// Arrivals in a mode that ends for good at rate 1, and services ever after.
fn surge(fields: Value) -> Spec {
    let mut document = json!({"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}, {"name": "over", "max": 1}],
        "transitions": [
            {"when": "!over", "rate": 1, "then": {"n": "n + 1"}},
            {"when": "!over", "rate": 1, "then": {"over": 1}},
            {"when": "over && n > 0", "rate": 1, "then": {"n": "n - 1"}}]});
    document.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    spec(&document)
}

#[test]
fn a_measure_at_a_time_counts_far_terms_that_the_long_run_has_no_need_of() {
    let model = surge(json!({"measures": {"high": "1e-60 + (n == 150 && !over)"}, "times": {"late": 75}}));
    let log_factorial: f64 = (1..=150).map(|count| f64::from(count).ln()).sum();
    let expected = 1e-60 + (150.0 * 75_f64.ln() - 150.0 - log_factorial).exp();
    assert_covered(&solve(Loader::new(), &model), "high.at.late", expected);
}

#[test]
fn a_passage_is_endless_only_if_it_cannot_end_beyond_the_cut_either() {
    // One way ends it at once, and the other leads to an M/M/1 queue.
    let fork = |until: &str| {
        let model = json!({"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}, {"name": "way", "max": 2}],
            "passages": {"trip": {"until": until}}, "transitions": [
                {"for": {"k": 2}, "when": "way == 0", "rate": 1, "then": {"way": "k + 1"}},
                {"when": "way == 2", "rate": 0.5, "then": {"n": "n + 1"}},
                {"when": "way == 2 && n > 0", "rate": 1, "then": {"n": "n - 1"}}]});
        solve(Loader::new(), &spec(&model))
    };
    // The mean time from k to k + 1 is 2 (2ᵏ⁺¹ − 1).
    let climb: f64 = (0..100).map(|level| 2.0 * (2_f64.powi(level + 1) - 1.0)).sum();
    assert_covered(&fork("way == 1 || n >= 100"), "trip.mean", 0.5 + climb / 2.0);
    let endless = fork("way == 1");
    assert!(endless.measure("trip.mean").unwrap().is_nan());
    assert!(endless.warnings().iter().all(|warning| warning.kind() != WarningKind::Truncated));
}

#[test]
fn a_pruned_set_does_not_fill_the_memory_to_find_out_whether_a_passage_ends() {
    let model = json!({"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}, {"name": "down", "max": 1}],
        "passages": {"trip": {"until": "n == 1 && !down", "without": ["mend"]}}, "transitions": [
            {"rate": 0.5, "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}},
            {"when": "!down", "rate": 1, "then": {"down": 1}}, {"name": "mend", "when": "down", "rate": 1, "then": {"down": 0}}]});
    let solution = solve(Loader::new().prune(), &spec(&model));
    assert!(solution.measure("trip.mean").unwrap().is_nan());
    assert!(solution.warnings().iter().any(|warning| warning.kind() == WarningKind::Truncated));
}

#[test]
fn a_pruned_model_has_its_life_and_its_first_year() {
    // Each of 24 units fails at its own rate and is mended at rate 1.
    let failure_rates: Vec<_> = (0..24).map(|unit| 1e-6 * (1.0 + f64::from(unit) / 7.0)).collect();
    let units = json!({"kind": "rules", "parameters": {"failure": failure_rates},
        "variables": [{"name": "down", "size": 24, "max": 1}],
        "measures": {"pair": "down[0] && down[23]"}, "times": {"hour": 1},
        "passages": {"life": {"until": "down[0] && down[23]"}},
        "transitions": [
            {"for": {"i": 24}, "when": "!down[i]", "rate": "failure[i]", "then": {"down[i]": 1}},
            {"for": {"i": 24}, "when": "down[i]", "rate": 1, "then": {"down[i]": 0}}]});
    let solution =
        Solver::new().relative_tolerance(1e-3).solve(&Loader::new().prune().build(&spec(&units)).unwrap()).unwrap();
    let [a, b] = [failure_rates[0], failure_rates[23]];
    let is_down = |rate: f64| rate / (1.0 + rate) * -(-1.0 - rate).exp_m1();
    let life = (1.0 + a / (1.0 + b) + b / (1.0 + a)) / (a * b * (1.0 / (1.0 + a) + 1.0 / (1.0 + b)));
    for (name, expected) in [("pair.at.hour", is_down(a) * is_down(b)), ("life.mean", life)] {
        let (miss, error) = (solution.measure(name).unwrap() - expected, solution.measure_error(name).unwrap());
        assert!(miss.abs() <= error && error <= 1e-3 * expected, "{name}: {miss:e} against {error:e}");
    }
    assert!(solution.is_pruned() && solution.pi().len() < 100_000);
}

#[test]
fn the_properties_of_a_pruned_model_may_be_about_paths() {
    let text = "ctmc module queue n : [0..2000000];
                [] n < 2000000 -> 0.5 : (n'=n+1); [] n > 0 -> 1 : (n'=n-1); endmodule rewards true : 1; endrewards";
    let mut model = Spec::from_prism(text).unwrap();
    model.set_properties(r#""climb": R=? [ F n=3 ]; "first": P=? [ F<=2 n=1 ]; "then": P=? [ F=400 n=0 ]"#).unwrap();
    let solution = solve(Loader::new().prune(), &model);
    assert_covered(&solution, "climb", 2.0 + 6.0 + 14.0);
    assert_covered(&solution, "first", -(-1_f64).exp_m1());
    assert_covered(&solution, "then", 0.5);
}

#[test]
fn a_pruned_system_that_is_never_repaired_has_the_reliability_of_its_mission() {
    // Its long run lies behind all 2³⁰ states.
    let rates: Vec<_> = (0..30).map(|unit| 1e-6 * f64::from(unit + 10)).collect();
    let unit = |(index, rate)| {
        format!("module m{index} x{index} : bool; [] !x{index} -> {rate} : (x{index}'=true); endmodule ")
    };
    let mut model =
        Spec::from_prism(&format!("ctmc {}", String::from_iter(rates.iter().enumerate().map(unit)))).unwrap();
    model.set_properties(r#""lost": P=? [ F<=1 x0 & x29 ]"#).unwrap();
    let solution = solve(Loader::new().prune(), &model);
    assert_covered(&solution, "lost", (-rates[0]).exp_m1() * (-rates[29]).exp_m1());
    assert!(solution.is_pruned() && !solution.is_proved());
}

#[test]
fn the_bounded_parts_of_an_unbounded_model_are_lumped() {
    // The chain has 2³⁰ states in each level. Its queue is M/M/1, and its lamps are independent of it.
    let model = json!({"kind": "rules", "parameters": {"arrival": 0.5},
        "variables": [{"name": "n", "max": "unbounded"}, {"name": "lit", "size": 30, "max": 1}],
        "measures": {"both": "n * sum(lit)"}, "transitions": [
            {"rate": "arrival", "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}},
            {"for": {"i": 30}, "rate": "if(lit[i], 2, 1)", "then": {"lit[i]": "1 - lit[i]"}}]});
    let solution = solve(Loader::new(), &spec(&model));
    assert_covered(&solution, "both", 10.0);
    assert_eq!(solution.stability(), Some(Stability::Proved));
    assert!((solution.marginal("lit[7]").unwrap().probabilities()[1] - 1.0 / 3.0).abs() < 1e-9);
    assert!(solution.marginal("lit[0] + 2 * lit[1]").is_err());

    let overloaded = Loader::new().set("arrival", 1.1).build(&spec(&model)).unwrap();
    assert_eq!(Solver::new().solve(&overloaded).unwrap_err().cause(), mchain::Cause::Unstable);
}

#[test]
fn a_sum_that_a_loop_repeats_is_written_out_once() {
    // One crew is shared among the failed units. Written out for each of them, the sum would pass the limit on loops.
    let crew = json!({"kind": "rules", "variables": [{"name": "down", "size": 1500, "max": 1}],
        "measures": {"idle": "sum(down) == 0"}, "transitions": [
            {"for": {"i": 1500}, "when": "!down[i] && sum(down[j] for j in 1500) < 2", "rate": 0.001, "then": {"down[i]": 1}},
            {"for": {"i": 1500}, "when": "down[i]", "rate": "1 / sum(down)", "then": {"down[i]": 0}}]});
    assert_covered(&solve(Loader::new().measures_only(), &spec(&crew)), "idle", 1.0 / (1.0 + 1.5 + 1.5 * 1.499));
}
