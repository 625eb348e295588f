//! Derivatives against closed forms.

use mchain::{Derivatives, Differentiator, Error, Loader, Method, Solver, Spec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::formulas::{erlang_b, model};

fn differentiate_by(solver: &Solver, spec: &Spec, path: &str) -> mchain::Result<Derivatives> {
    let differentiator = Differentiator::new(spec, &Loader::new(), [path])?;
    Ok(differentiator.run(solver, &solver.solve(&spec.build()?)?)?.remove(0))
}

fn differentiate(document: &Value, path: &str) -> mchain::Result<Derivatives> {
    differentiate_by(&Solver::new(), &model(&document.to_string(), &[]), path)
}

#[track_caller]
fn assert_elasticity(derivatives: &Derivatives, measure: &str, expected: f64) {
    let found = derivatives.of(measure).unwrap();
    let miss = (found.elasticity - expected).abs();
    assert!(
        miss <= 1e-5 * expected.abs().max(1.0) && miss <= found.elasticity_error + 1e-13,
        "{found:?}, not {expected}"
    );
    assert_eq!(derivatives.warnings(), [""; 0]);
}

fn single_server(arrivals: f64) -> Value {
    json!({"kind": "rules", "parameters": {"lambda": arrivals, "mu": [1], "threshold": 3},
        "variables": [{"name": "n", "max": "unbounded"}],
        "transitions": [{"name": "arrive", "rate": "lambda", "then": {"n": "n + 1"}},
                        {"when": "n > 0", "rate": "mu[0]", "then": {"n": "n - 1"}}],
        "measures": {"jobs": "n", "excess": "max(n - threshold, 0)", "never": "n < 0"},
        "passages": {"wait": {"before": "arrive", "without": ["arrive"], "until": "n == 0", "over": {"late": 10}}},
        "derived": {"stay": "jobs / arrive.rate"}})
}

#[test]
fn a_tiny_loss_has_its_elasticity_by_every_method() {
    let trunks = model(include_str!("../../../models/erlang-b.json"), &[("queues.0.arrival_rate", 20.0)]);
    for method in [Method::Auto, Method::Krylov, Method::Multilevel] {
        let derivatives = differentiate_by(&Solver::new().method(method), &trunks, "queues.0.arrival_rate").unwrap();
        assert_elasticity(&derivatives, "loss_probability", 100.0 - 20.0 * (1.0 - erlang_b(20.0, 100)));
    }
}

#[test]
fn passages_and_derived_measures_of_an_unbounded_model_have_theirs() {
    let by_arrivals = differentiate(&single_server(0.5), "lambda").unwrap();
    // L = λ / (μ − λ), the stay is 1 / (μ − λ), and P(wait > t) = λ/μ exp(−(μ − λ) t).
    for (measure, elasticity) in [("jobs", 2.0), ("stay", 1.0), ("wait.mean", 2.0), ("wait.late", 6.0)] {
        assert_elasticity(&by_arrivals, measure, elasticity);
    }
    let never = by_arrivals.of("never").unwrap();
    assert!(never.value == 0.0 && never.elasticity.is_nan());
    assert_elasticity(&differentiate(&single_server(0.5), "mu[0]").unwrap(), "wait.late", -11.0);
}

#[test]
fn a_steep_curve_next_to_instability_is_no_kink() {
    let load = 0.99999;
    let queue = json!({"kind": "blocks", "levels": "unbounded", "blocks": [
        {"from": [0, null], "step": 1, "rates": [[load]]}, {"from": [1, null], "step": -1, "rates": [[1]]}]});
    assert_elasticity(&differentiate(&queue, "blocks.0.rates.0.0").unwrap(), "mean_level", 1.0 / (1.0 - load));
}

#[test]
fn a_kink_is_named() {
    let derivatives = differentiate(&single_server(0.5), "threshold").unwrap();
    assert!(derivatives.warnings()[0].contains("for excess: there is a kink"), "{:?}", derivatives.warnings());
}

#[test]
fn a_number_at_the_end_of_its_range_has_a_one_sided_derivative() {
    // The first state holds 3 / (4 + x).
    let machine = json!({"kind": "ctmc", "transitions": [[0, 1, 1], [0, 1, 0], [1, 0, 3]], "rewards": {"up": [1, 0]}});
    let derivatives = differentiate(&machine, "transitions.1.2").unwrap();
    assert!((derivatives.of("up").unwrap().value + 3.0 / 16.0).abs() < 1e-8);
}

#[test]
fn a_default_and_a_prism_constant_can_be_varied() {
    let retrial = model(include_str!("../../../models/retrial.json"), &[]);
    assert_elasticity(&differentiate_by(&Solver::new(), &retrial, "arrivals.scale").unwrap(), "arrival_rate", 1.0);
    let flicker = "ctmc const double on = 1; module lamp lit : bool; [] !lit -> on : (lit'=true); [] lit -> 3 : (lit'=false); endmodule
                   rewards \"lit_share\" lit : 1; endrewards";
    assert_elasticity(
        &differentiate_by(&Solver::new(), &Spec::from_prism(flicker).unwrap(), "on").unwrap(),
        "lit_share",
        0.75,
    );
}

#[test]
fn what_is_no_real_number_is_refused() {
    let buffer = model(include_str!("../../../models/buffer.json"), &[]);
    for (path, words) in [("places", "sweep"), ("variables", "not one number"), ("arival_rate", "arrival_rate")] {
        let error = differentiate_by(&Solver::new(), &buffer, path).unwrap_err();
        assert!(matches!(error, Error::Input(_)) && error.to_string().contains(words), "{error}");
    }
}

/// Two units that fail at rate f each, or together at rate s, and are repaired one at a time at rate r.
fn pair(f: f64, s: f64, r: f64) -> Value {
    json!({"kind": "rules", "parameters": {"f": f, "s": s, "r": r}, "variables": [{"name": "down", "max": 2}],
        "transitions": [{"when": "down < 2", "rate": "(2 - down) * f", "then": {"down": "down + 1"}},
                        {"when": "down == 0", "rate": "s", "then": {"down": 2}},
                        {"when": "down > 0", "rate": "r", "then": {"down": "down - 1"}}],
        "measures": {"available": "down < 2", "working": "2 - down"},
        "passages": {"life": {"until": "down == 2"}}, "derived": {"percent": "100 * available"}})
}

/// The derivatives of the pair's availability, mean number working and mean life, by f or else by s.
fn slopes_of_pair(f: f64, s: f64, r: f64, is_by_f: bool) -> [f64; 3] {
    let (df, ds) = (f64::from(is_by_f), f64::from(!is_by_f));
    // The weights of one and of two units down, beside 1 for none.
    let (one, d_one) = ((2.0 * f + s) / r, (2.0 * df + ds) / r);
    let (two, d_two) = ((s + f * one) / r, (ds + df * one + f * d_one) / r);
    let total = (1.0 + one + two).powi(2);
    // The mean life is (3f + r) / (2f² + s(f + r)).
    let (flow, d_flow) = (2.0 * f * f + s * (f + r), df * (4.0 * f + s) + ds * (f + r));
    [
        (two * d_one - d_two * (1.0 + one)) / total,
        -(d_one * (1.0 - two) + d_two * (2.0 + one)) / total,
        (3.0 * df - (3.0 * f + r) * d_flow / flow) / flow,
    ]
}

#[test]
fn the_error_of_a_tiny_complement_does_not_underflow() {
    let (f, expected) = (1e-110, slopes_of_pair(1e-110, 0.0, 1.0, true)[0]);
    let found = differentiate(&pair(f, 0.0, 1.0), "f").unwrap().of("available").unwrap().clone();
    // A difference of doubles over a millionth cannot be better than about 1e-10.
    assert!((found.value - expected).abs() <= found.error && found.error > 1e-10 * expected.abs(), "{found:?}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(25), cases: 200, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn errors_cover_the_truth_at_every_scale(
        f in -20.0..0.5_f64,
        s in prop::option::of(-30.0..0.0_f64),
        unit in -8.0..8.0_f64,
        is_by_f: bool,
        method in prop::sample::select(&[Method::Auto, Method::Krylov][..]),
    ) {
        let r = 10_f64.powf(unit);
        let (f, s) = (r * 10_f64.powf(f), s.map_or(0.0, |s| r * 10_f64.powf(s)));
        let spec = model(&pair(f, s, r).to_string(), &[]);
        let found = differentiate_by(&Solver::new().method(method), &spec, if is_by_f { "f" } else { "s" }).unwrap();
        let [available, working, life] = slopes_of_pair(f, s, r, is_by_f);
        for (measure, expected) in [("available", available), ("percent", 100.0 * available), ("working", working), ("life.mean", life)] {
            let found = found.of(measure).unwrap();
            let miss = (found.value - expected).abs();
            prop_assert!(miss <= 2.0 * found.error + 1e-13 * expected.abs(), "{found:?}, not {expected:e}");
            // A mean hides a change below its last digit, and frequent shocks hide the single failures.
            let may_hide = measure == "working" || (is_by_f && s > f * f / r);
            let is_sized = is_by_f || s < 1e-3 || s > 1e-6 * r;
            prop_assert!(may_hide || !is_sized || found.error <= 2e-4 * expected.abs(), "{found:?}, not {expected:e}");
        }
        prop_assert_eq!(found.warnings(), [""; 0]);
    }
}
