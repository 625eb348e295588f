//! Chains with no top level against their closed forms.

use mchain::{Chain, Error, Method, Solution, Solver};
use serde_json::{Value, json};

use crate::formulas::{assert_measure, mg1_mean, model, solve};

fn blocks(blocks: Value) -> Chain {
    model(&json!({"kind": "blocks", "levels": "unbounded", "blocks": blocks}).to_string(), &[]).build().unwrap()
}

/// A block that leads from level `first` and from every level above it.
fn from(first: u32, step: i32, rates: Value) -> Value {
    json!({"from": [first, null], "step": step, "rates": rates})
}

fn mm1(load: f64) -> Chain {
    blocks(json!([from(0, 1, json!([[load]])), from(1, -1, json!([[1]]))]))
}

fn within(tolerance: f64, chain: &Chain) -> Solution {
    Solver::new().tolerance(tolerance).solve(chain).unwrap()
}

/// The 1-norm distance from a geometric distribution, the levels that were cut off included.
fn distance_from_geometric(pi: &[f64], ratio: f64) -> f64 {
    let tail = |level: usize| ratio.powf(level as f64);
    let kept: f64 = pi.iter().enumerate().map(|(level, found)| (found - (1.0 - ratio) * tail(level)).abs()).sum();
    kept + tail(pi.len())
}

#[test]
fn the_estimate_covers_the_true_error_at_any_load() {
    for (load, tolerance) in [(1e-6, 1e-9), (0.5, 1e-3), (0.9, 1e-12), (0.999, 1e-2), (0.999, 1e-9), (0.99999, 1e-4)] {
        let solution = within(tolerance, &mm1(load));
        let (error, estimate) = (distance_from_geometric(solution.pi(), load), solution.error());
        assert!(error <= estimate && estimate <= tolerance, "load {load}: {error:e} against {estimate:e}");
        assert_measure(&solution, "mean_level", load / (1.0 - load), tolerance);
        assert_eq!(solution.measure("top_probability"), Some(0.0));
        assert_eq!(solution.truncated_at(), Some(solution.pi().len() - 1));
    }
}

#[test]
fn an_iterative_method_finds_a_cut_too() {
    for method in [Method::Krylov, Method::Multilevel] {
        let solution = Solver::new().method(method).tolerance(1e-8).solve(&mm1(0.95)).unwrap();
        assert!(distance_from_geometric(solution.pi(), 0.95) <= solution.error());
        assert!(solution.error() <= 1e-8);
    }
}

#[test]
fn hyperexponential_service_follows_pollaczek_and_khinchine() {
    // Nine services in ten have mean 0.5, and the others 5.5: a mean of 1 and a second moment of 6.5.
    let (fast, slow) = (2.0, 1.0 / 5.5);
    let queue = blocks(json!([
        {"from": 0, "step": 1, "rates": [[0.72, 0.08]]},
        {"from": 1, "step": -1, "rates": [[fast], [slow]]},
        from(1, 1, json!([[0.8, 0], [0, 0.8]])),
        from(2, -1, json!([[0.9 * fast, 0.1 * fast], [0.9 * slow, 0.1 * slow]])),
    ]));
    assert_measure(&within(1e-11, &queue), "mean_level", mg1_mean(0.8, 5.5), 1e-11);
}

#[test]
fn rare_huge_batches_count_towards_the_mean() {
    // The M^X/M/1 queue has a mean of λ E[X(X + 1)] / 2(μ − λ E[X]).
    let (rare, size) = (1e-13, 5000.0);
    let queue = blocks(json!([from(0, 1, json!([[0.5]])), from(0, 5000, json!([[rare]])), from(1, -1, json!([[1]]))]));
    let expected = (1.0 + rare * size * (size + 1.0)) / (2.0 * (0.5 - rare * size));
    assert_measure(&within(1e-9, &queue), "mean_level", expected, 1e-9);
}

#[test]
fn erlang_arrivals_give_the_geometric_tail_of_gi_m_1() {
    // With two stages of rate a, σ = (a / (a + 1 − σ))², whose root below 1 is this.
    let stage = 1.8_f64;
    let sigma = (2.0 * stage + 1.0 - (4.0 * stage + 1.0).sqrt()) / 2.0;
    let queue = blocks(json!([
        from(0, 0, json!([[0, stage], [0, 0]])),
        from(0, 1, json!([[0, 0], [stage, 0]])),
        from(1, -1, json!([[1, 0], [0, 1]])),
    ]));
    assert_measure(&within(1e-11, &queue), "mean_level", 0.9 / (1.0 - sigma), 1e-11);
}

#[test]
fn service_in_pairs_gives_a_geometric_distribution() {
    // The ratio r solves λ = μ(r + r²).
    let last_one = json!({"from": 1, "step": -1, "rates": [[1]]});
    let queue = blocks(json!([from(0, 1, json!([[0.9 + 0.81]])), last_one, from(2, -2, json!([[1]]))]));
    assert!(distance_from_geometric(within(1e-11, &queue).pi(), 0.9) < 1e-11);
}

#[test]
fn mass_far_from_level_zero_is_found() {
    // The probabilities halve for 200 levels, double for 1,200, and then halve for ever.
    let climb = json!({"from": [200, 1399], "step": 1, "rates": [[1.5]]});
    let valley = blocks(json!([from(0, 1, json!([[0.5]])), climb, from(1, -1, json!([[1]]))]));
    assert_measure(&within(1e-9, &valley), "mean_level", 1400.0, 1e-9);
}

#[test]
fn a_rare_long_overload_counts_towards_the_mean() {
    // Phase 1 is entered from an empty queue, climbs one level at a time to a geometric height X, and then drains.
    let (rare, ends) = (1e-14, 1e-3);
    let queue = blocks(json!([
        {"from": 0, "step": 1, "rates": [[0, rare], [0, 0]]},
        {"from": 0, "step": 0, "rates": [[0, 0], [1, 0]]},
        from(1, 1, json!([[0, 0], [0, 1.0 - ends]])),
        from(1, 0, json!([[0, 0], [ends, 0]])),
        from(1, -1, json!([[1, 0], [0, 0]])),
    ]));
    // Each level up to X is held for a unit of time on the way up and on the way down, and E[X(X + 1)] = 2 / ends².
    let expected = 2.0 / (ends * ends) / (1.0 / rare + 2.0 / ends);
    assert_measure(&within(1e-9, &queue), "mean_level", expected, 1e-9);
}

#[test]
fn a_cut_does_not_join_odd_and_even_levels() {
    let in_twos = blocks(json!([from(0, 2, json!([[0.5]])), from(2, -2, json!([[1]]))]));
    assert!(matches!(Solver::new().solve(&in_twos), Err(Error::Input(_))));
    for start in [0, 1] {
        let solution = within(1e-11, &in_twos.clone().with_initial([(start, 1.0)]).unwrap());
        assert_measure(&solution, "mean_level", 2.0 + start as f64, 1e-11);
    }
}

#[test]
fn an_overload_that_is_never_reached_does_no_harm() {
    let gap = blocks(json!([
        {"from": [0, 2], "step": 1, "rates": [[1]]},
        {"from": [1, 3], "step": -1, "rates": [[1]]},
        from(4, 1, json!([[1]])),
    ]));
    assert_measure(&within(1e-12, &gap), "mean_level", 1.5, 1e-14);
    let started_beyond = Solver::new().solve(&gap.with_initial([(5, 1.0)]).unwrap());
    assert!(matches!(started_beyond, Err(Error::NotConverged(_))), "{started_beyond:?}");
}

#[test]
fn a_cut_that_outgrows_memory_is_no_answer() {
    let outcome = Solver::new().max_memory(2 << 20).solve(&mm1(0.9999));
    assert!(matches!(outcome, Err(Error::TooLarge(_) | Error::NotConverged(_))), "{outcome:?}");
}

const MM1_RETRIAL: &str = r#"{"kind": "retrial", "arrivals": {"rate": 1}, "service": {"rate": 1}, "capacity": 1,
  "orbit": {"capacity": "unbounded", "retrial_rate": 1}}"#;

#[test]
fn the_classical_retrial_queue_has_its_known_mean() {
    for (load, retrial_rate) in [(0.9, 0.2), (0.99, 5.0), (0.5, 1e-4), (1e-5, 1.0)] {
        let spec = model(MM1_RETRIAL, &[("arrivals.rate", load), ("orbit.retrial_rate", retrial_rate)]);
        let solution = within(1e-10, &spec.build().unwrap());
        assert_measure(&solution, "mean_orbit", load * load * (1.0 + 1.0 / retrial_rate) / (1.0 - load), 1e-10);
        assert_measure(&solution, "idle_probability", 1.0 - load, 1e-9);
        assert_eq!([solution.measure("orbit_full_probability"), solution.measure("loss_probability")], [Some(0.0); 2]);
    }
}

#[test]
fn constant_retrials_give_a_geometric_orbit() {
    // While the server is busy, the orbit is geometric with ratio λ(λ + ν) / μν. An idle level takes λ / ν of the busy
    // level below it.
    let (load, retrials) = (0.6, 1.0);
    let changes = [("arrivals.rate", load), ("orbit.retrial_rate", 0.0), ("orbit.constant_retrial_rate", retrials)];
    let ratio = load * (load + retrials) / retrials;
    let expected = load * (ratio + load / retrials) / (1.0 - ratio);
    assert_measure(&solve(&model(MM1_RETRIAL, &changes)), "mean_orbit", expected, 1e-11);
}

#[test]
fn impatience_holds_an_overloaded_orbit_far_from_zero() {
    // The orbit never empties, so the server all but never idles, and impatience takes the other four in five.
    let changes = [("arrivals.rate", 5.0), ("orbit.impatience_rate", 0.001), ("capacity", 6.0)];
    let solution = within(1e-10, &model(MM1_RETRIAL, &changes).build().unwrap());
    assert_measure(&solution, "mean_orbit", 4000.0, 1e-10);
    assert_measure(&solution, "loss_probability.impatience", 0.8, 1e-10);
}

/// The file holds a reference distribution that was computed apart from this code.
#[test]
fn the_gallerys_retrial_queue_has_its_known_distribution() {
    let expected: Vec<f64> =
        include_str!("../../data/retrial-pi.txt").lines().map(|line| line.parse().unwrap()).collect();
    let solution = solve(&model(include_str!("../../../models/retrial.json"), &[]));
    assert_eq!(solution.pi().len(), expected.len());
    for (state, (found, expected)) in solution.pi().iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= 1e-12 * expected, "state {state}: {found:e}, not {expected:e}");
    }
}
