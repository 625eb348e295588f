//! Bad models are refused with the place, the value and the help.

use mchain_core::Error;
use mchain_core::memory::Budget;

use crate::*;

#[test]
fn faulty_documents() {
    for (json, words) in [
        ("{\"kind\": \"ctmc\",\n\"matrix\": [[0,,]]}", &["line 2", "column 15", "[[0,,]]"][..]),
        ("{\"kind\": \"ctmc\",\n\n", &["line 3", "ends too soon"]),
        (r#"{"kind": "dtmc", "matrix": [[1]], "matrix": [[1]]}"#, &["`matrix` appears twice"]),
        (&"[".repeat(100_000), &["nested"]),
        ("[[1]]", &["not an object"]),
        (r#"{"kind": "ctcm"}"#, &["ctcm", "`ctmc`"]),
        (r#"{"matrix": [[1]]}"#, &["kind is missing", "retrial"]),
        (r#"{"format": 2, "kind": "new"}"#, &["format is 2"]),
        (r#"{"kind": "dtmc", "matrix": [[1]], "descripton": ""}"#, &["descripton", "`description`"]),
        (r#"{"kind": "overflow", "queues": [{"name": "q"}]}"#, &["queues.0.arrival_rate is missing"]),
        (r#"{"kind": "ctmc", "transitions": [["a", 1, 1]]}"#, &["transitions.0", "by name and by index"]),
    ] {
        assert_refused(build(json, ""), words);
    }
}

#[test]
fn faulty_fields() {
    for (json, changes, words) in [
        (CTMC, "transitions.0.2=-0.5", &["transitions.0.2", "-0.5"][..]),
        (CTMC, "transitions.0=[0, 1, 1, 1]", &["transitions.0", "3 items"]),
        (CTMC, "transitions.0.1=dwon", &["transitions.0.1", "`down`"]),
        (CTMC, "transitions.1.0=2", &["transitions.1.0 is 2"]),
        (CTMC, "states.1=up", &["states.0 and states.1"]),
        (CTMC, "matrix=[[0]]", &["exactly one"]),
        (CTMC, "rewards.availability=[1]", &["rewards.availability has 1"]),
        (CTMC, "block_size=3", &["block_size", "divides 2"]),
        (DTMC, "matrix=[[0.5, 0.25], [0.5, 0.75]]", &["transpose"]),
        (DTMC, "matrix.1=[1]", &["matrix.1 has 1"]),
        (DTMC, "initial=[0.5, 0.2]", &["initial sums to 0.7"]),
        (OVERFLOW, "queues.0.servers=1.5", &["queues.0.servers", "1.5", "whole"]),
        (OVERFLOW, "queues.0.capacity=5 / 2", &["queues.0.capacity", "which is 2.5", "whole"]),
        (OVERFLOW, "queues.0.overflow_to.0=secnod", &["queues.0.overflow_to.0", "`second`"]),
        (OVERFLOW, "queues.1.name=first", &["both named `first`"]),
        (RETRIAL, "capacity=0", &["capacity cannot be 0"]),
        (RETRIAL, "orbit=[3, 0.5]", &["orbit cannot be [3,0.5]"]),
        (RETRIAL, "orbit.persistence=1.5", &["orbit.persistence", "1.5"]),
        (RETRIAL, "orbit.retrial_rate=null", &["orbit.retrial_rate is missing"]),
        (RETRIAL, "arrivals.rate=1", &["exactly one of `rate` and `D`"]),
        (RETRIAL, "arrivals.D.1.0.0=2", &["arrivals.D", "sums to 1", "arrivals.D.0.0.0 to -4"]),
        (RETRIAL, "arrivals.D.1.1.1=-1", &["arrivals.D.1.1.1"]),
        (RETRIAL, "arrivals.D.2=[[1]]", &["arrivals.D.2 has 1"]),
        (RETRIAL, "service.S.0.1=10", &["service.S.0 sums to 1"]),
        (RETRIAL, "service.failure_rates.0=7", &["service.failure_rates.0 is 7", "rate 6"]),
        (RETRIAL, "service.on_failure=null", &["service.on_failure is missing"]),
        (RETRIAL, "service.on_failure.leave=0.4", &["service.on_failure sums to 0.9"]),
        (BLOCKS, "blocks.1.step=-2", &["blocks.1.step", "below level 0"]),
        (BLOCKS, "blocks.2.from=[2, 1]", &["blocks.2.from"]),
        (BLOCKS, "blocks.1.rates=[[3]]", &["level 1", "blocks.0.rates", "blocks.1.rates"]),
        (BLOCKS, "blocks.3.rates.0.0=-1", &["blocks.3.rates.0.0"]),
        (BLOCKS, r#"blocks=[{"from": 0, "step": 2, "rates": [[1]]}]"#, &["level 1", "size"]),
        (RULES, "parameters.mu=c / lambda; parameters.lambda=mu", &["depends on itself"]),
        (RULES, "parameters.mu=1/0", &["parameters.mu is inf"]),
        (RULES, "parameters.c=2.5", &["variables.0.max is 2.5"]),
        (RULES, "variables.0.initial=4", &["variables.0.initial is 4"]),
        (RULES, "variables.0.name=mu", &["as a parameter is"]),
        (RULES, "variables.0.name=q-1", &["`q-1`"]),
        (RULES, "transitions.0.rate=2 * lamda", &["transitions.0.rate", "character 5", "`lambda`"]),
        (RULES, "transitions.0.then.p=1", &["transitions.0.then.p", "variables are q"]),
        (RULES, "transitions.0.when=true", &["`arrive`", "`q` to 4", "(q=3)"]),
        (RULES, "transitions.0.when=q/q", &["`arrive`", "NaN", "(q=0)"]),
        (RULES, "transitions.1.then.q=q/2", &["`serve`", "0.5", "(q=1)"]),
        (RULES, "transitions.1.rate=1.5-q", &["`serve`", "-0.5", "(q=2)"]),
        (RULES, "measures.customers=1/(q-2)", &["measures.customers is inf", "(q=2)"]),
        (RULES, r#"measures={"serve.rate": 1}"#, &["transitions.1", "`serve.rate`"]),
    ] {
        assert_refused(build(json, changes), words);
    }
}

#[test]
fn errors_name_the_file() {
    assert_refused(edited(RETRIAL, "capacity=0").unwrap().with_file("queue.json").build(), &["queue.json: capacity"]);
}

#[test]
fn what_would_not_fit_is_refused_as_too_large() {
    for (json, changes, word) in [
        (OVERFLOW, "queues.0.capacity=1e15; queues.1.capacity=1e15", "1.0e30 states"),
        (OVERFLOW, "queues.0.capacity=1e9", "2,000,000,002 states"),
        (RETRIAL, "capacity=1e8; orbit.capacity=unbounded", "states"),
        (RETRIAL, "capacity=1e6; orbit.capacity=unbounded", "needs about"),
        (BLOCKS, "levels=1e9", "1,999,999,999 states"),
        (BLOCKS, "levels=unbounded; blocks.3.step=1e15", "states"),
        (RULES, "parameters.c=1e15", "states found so far"),
        (r#"{"kind": "ctmc"}"#, "transitions=[[0, 4e9, 1]]", "4,000,000,001"),
    ] {
        let outcome = edited(json, changes).unwrap().build_within(Budget::new(Some(1 << 20)));
        assert!(matches!(outcome, Err(Error::TooLarge(_))), "{changes}: {outcome:?}");
        assert_refused(outcome, &[word]);
    }
}
