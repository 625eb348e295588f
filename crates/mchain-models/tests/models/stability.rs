//! Unbounded models on both sides of their known limits of stability.

use crate::*;

const MM1_RETRIAL: &str = r#"{"kind": "retrial", "arrivals": {"rate": 1}, "service": {"rate": 1}, "capacity": 1,
  "orbit": {"capacity": "unbounded", "retrial_rate": 1}}"#;

#[test]
fn a_retrial_queue_is_stable_just_below_its_limit() {
    for (changes, field, limit) in [
        ("", "arrivals.rate", 1.0),
        ("capacity=4; orbit.constant_retrial_rate=2", "arrivals.rate", 1.0),
        // With constant retrials at rate ν, the limit is λ(λ + ν) = μν.
        ("orbit.retrial_rate=0; orbit.constant_retrial_rate=0.5", "arrivals.rate", 0.5),
        // A quarter of all services fail, and their customers come back.
        (r#"service.failure_rates=[0.25]; service.on_failure={"orbit": 0.5, "resume": 0.5}"#, "arrivals.rate", 0.75),
        (r#"service.failure_rates=[0.25]; service.on_failure={"leave": 1}"#, "arrivals.rate", 1.0),
        // The mean service is 2, and its third phase, which never ends, is never entered.
        (
            r#"service={"initial": [0.5, 0.5, 0], "S": [[-1, 0, 0], [0, -0.3333333333333333, 0], [0, 0, 0]]}"#,
            "arrivals.rate",
            0.5,
        ),
    ] {
        let at = |factor: f64| build(MM1_RETRIAL, &format!("{changes}; {field}={}", limit * factor));
        assert!(at(0.99).unwrap().is_unbounded(), "{changes}");
        assert_refused(at(1.0), &["unstable", "drift of 0 "]);
        assert_refused(at(1.01), &["unstable"]);
    }
}

#[test]
fn batches_count_by_their_size() {
    let triples = r#"arrivals={"D": [[[-1]], [[0]], [[0]], [[1]]]}"#;
    assert!(build(MM1_RETRIAL, &format!("{triples}; service.rate=3.1")).is_ok());
    assert_refused(build(MM1_RETRIAL, &format!("{triples}; service.rate=2.5")), &["unstable", "drift of 0.5 "]);
}

#[test]
fn losses_that_grow_with_the_orbit_hold_any_load() {
    for changes in ["orbit.persistence=0.99", "orbit.impatience_rate=0.01"] {
        // The orbit settles near (λ − μ) / 0.01 = 400, and the first cut lies beyond that.
        let chain = build(MM1_RETRIAL, &format!("arrivals.rate=5; {changes}")).unwrap();
        assert!(chain.levels().unwrap().count() > 800);
    }
    let constant = "arrivals.rate=5; orbit.retrial_rate=0; orbit.constant_retrial_rate=2; orbit.persistence=0.5";
    assert_refused(build(MM1_RETRIAL, constant), &["unstable"]);
    assert_refused(build(MM1_RETRIAL, "arrivals.rate=0.1; orbit.retrial_rate=0"), &["unstable"]);
    assert!(build(MM1_RETRIAL, "arrivals.rate=0; orbit.retrial_rate=0").is_ok());
}

#[test]
fn a_drift_that_is_zero_but_for_rounding_is_unstable() {
    let json = r#"{"kind": "blocks", "levels": "unbounded", "blocks": [{"from": [0, null], "step": 1, "rates": [[0.3]]},
      {"from": [1, null], "step": -1, "rates": [[0.1]]}, {"from": [1, null], "step": -1, "rates": [[0.2]]}]}"#;
    assert_refused(build(json, ""), &["unstable", "drift of 0 "]);
}

#[test]
fn an_overloaded_phase_counts_only_if_it_can_be_reached() {
    let json = r#"{"kind": "blocks", "levels": "unbounded", "blocks": [
      {"from": 0, "step": 1, "rates": [[1, 0]]}, {"from": 1, "step": -1, "rates": [[2], [2]]},
      {"from": [1, null], "step": 1, "rates": [[1, 0], [0, 3]]},
      {"from": [2, null], "step": -1, "rates": [[2, 0], [0, 2]]}]}"#;
    assert!(build(json, "").unwrap().warnings()[0].contains("phase 1"));
    assert_refused(build(json, "blocks.0.rates.0.1=1e-30"), &["unstable", "phase 1", "drift of 1 "]);
    assert_refused(build(json, "blocks.3.rates.0.1=1e-30"), &["unstable", "phase 1"]);
}

#[test]
fn blocks_that_stop_give_a_finite_chain() {
    let changes = r#"levels=unbounded; blocks=[{"from": [0, 4], "step": 1, "rates": [[9]]},
                                               {"from": [1, 5], "step": -1, "rates": [[1]]}]"#;
    let chain = build(BLOCKS, changes).unwrap();
    assert_eq!((chain.states(), chain.is_unbounded(), chain.warnings().len()), (6, false, 1));
}
