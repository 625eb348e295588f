//! Changing one field of a model.

use crate::*;

#[test]
fn a_field_is_set_by_key_index_or_name() {
    assert_eq!(build(RULES, "parameters.c=9.0").unwrap().states(), 10);
    assert_eq!(build(OVERFLOW, "queues.0.capacity=2; queues.second.capacity=4").unwrap().states(), 15);
    assert!(build(RETRIAL, "orbit.impatience_rate=1; orbit.capacity=unbounded").unwrap().is_unbounded());
    assert_eq!(build(RULES, "measures.blocked=q == c").unwrap().measure_names()[..2], ["customers", "blocked"]);
}

#[test]
fn a_typo_is_refused_at_once_and_changes_nothing() {
    for (json, path, value, words) in [
        (RULES, "parameters.lamda", "2", &["parameters.lamda", "`lambda`"][..]),
        (RULES, "parameters.banana", "2", &["lambda, mu, c"]),
        (RULES, "paramters.c", "2", &["paramters", "`parameters`"]),
        (RULES, "lamda", "2", &["`lambda`"]),
        (CTMC, "measures.up", "1", &["`rewards`"]),
        (RETRIAL, "orbit.capacty", "2", &["orbit.capacty", "`capacity`"]),
        (RETRIAL, "orbit.capacity", "unbonded", &["\"unbounded\""]),
        (RETRIAL, "capacity.max", "2", &["capacity is 2"]),
        (RETRIAL, "orbit..capacity", "2", &["not the path"]),
        (RETRIAL, "service.initial", "[1, 0", &["not JSON"]),
        (RETRIAL, "format", "2", &["format is 2"]),
        (OVERFLOW, "queues.2.servers", "1", &["queues.2", "list of 2"]),
        (OVERFLOW, "queues.frist.servers", "1", &["`first`"]),
    ] {
        let mut spec = Spec::from_json(json).unwrap();
        assert_refused(spec.set(path, value), words);
        assert_eq!(spec.build().unwrap().generator(), build(json, "").unwrap().generator());
    }
}

#[test]
fn a_model_with_no_parameters_takes_none() {
    let json = r#"{"kind": "rules", "variables": [{"name": "q", "max": 1}], "transitions": []}"#;
    assert_refused(edited(json, "parameters.c=2"), &["no parameters"]);
}
