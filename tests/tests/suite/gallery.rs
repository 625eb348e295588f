//! Each file in `models/` against a closed form or a published value, and against the schema.

use std::path::PathBuf;

use mchain::{Solution, Spec};
use serde_json::{Value, json};

use crate::formulas::{assert_measure, birth_death, erlang_b, mean, mg1_mean, model, solve};

fn project_file(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn text_of(name: &str) -> String {
    std::fs::read_to_string(project_file(&format!("models/{name}.json"))).unwrap()
}

fn solved(name: &str) -> Solution {
    solve(&model(&text_of(name), &[]))
}

fn schema_check() -> impl Fn(&Value) -> bool {
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.add_resource("urn:mchain", serde_json::from_str(&mchain::schema()).unwrap()).unwrap();
    let schema = compiler.compile("urn:mchain", &mut schemas).unwrap();
    move |document| schemas.validate(document, schema).is_ok()
}

#[test]
fn every_file_fits_the_schema_and_describes_itself() {
    let fits = schema_check();
    let files: Vec<_> = std::fs::read_dir(project_file("models")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() >= 10);
    for file in files {
        let document: Value = serde_json::from_str(&std::fs::read_to_string(&file).unwrap()).unwrap();
        assert!(fits(&document) && document["description"].is_string(), "{file:?}");
        assert_eq!(mchain::load(&file).unwrap().title(), document["name"].as_str());
    }
}

#[test]
fn the_schema_rejects_what_the_reader_does() {
    let fits = schema_check();
    for (name, parent, key, value) in [
        ("machine", "", "kind", json!("mdp")),
        ("machine", "", "format", json!(2)),
        ("machine", "", "matrix", json!([[0, 1], [1, 0]])),
        ("machine", "", "transitions", json!([["up", "down"]])),
        ("weather", "", "levels", json!(3)),
        ("retrial", "", "capacity", json!(0)),
        ("retrial", "/orbit", "persistance", json!(1)),
        ("retrial", "/orbit", "persistence", json!(1.5)),
        ("retrial", "/orbit", "capacity", json!(-1)),
        ("retrial", "/arrivals", "rate", json!(1)),
        ("overflow", "/queues/0", "servers", json!(2.5)),
        ("overflow", "/queues/0", "arrival_rate", json!(-1)),
        ("map-ph-1", "/blocks/0", "from", json!([1, 2, 3])),
        ("tandem", "/transitions/0", "rate", json!([1])),
    ] {
        let mut document: Value = serde_json::from_str(&text_of(name)).unwrap();
        document.pointer_mut(parent).unwrap()[key] = value;
        assert!(!fits(&document), "{name}: {key}");
        assert!(Spec::from_json(&document.to_string()).and_then(|spec| spec.build()).is_err(), "{name}: {key}");
    }
}

#[test]
fn the_examples_in_the_reference_work() {
    let (page, fits) = (std::fs::read_to_string(project_file("docs/models.md")).unwrap(), schema_check());
    let examples: Vec<_> = page.split("```json").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert_eq!(examples.len(), 6);
    for example in examples {
        assert!(fits(&serde_json::from_str(example).unwrap()), "{example}");
        assert_eq!(solve(&model(example, &[])).warnings(), [""; 0]);
    }
    for (name, change) in [
        ("retrial", "orbit.capacity=unbounded"),
        ("overflow", "queues.0.arrival_rate=0.4"),
        ("overflow", "queues.second.servers=6"),
        ("tandem", "parameters.c=63"),
        ("tandem", "measures.blocked=first==c"),
    ] {
        let (mut spec, (path, value)) = (model(&text_of(name), &[]), change.split_once('=').unwrap());
        assert!(page.contains(change) && spec.set(path, value).and_then(|()| spec.build()).is_ok(), "{change}");
    }
}

#[test]
fn buffer() {
    let text = text_of("buffer");
    assert!(std::fs::read_to_string(project_file("docs/tutorial.md")).unwrap().contains(&text));
    for places in [20, 57, 58] {
        let expected = birth_death(places, |jobs| 4.0 / jobs.min(5.0))[places as usize];
        assert_measure(
            &solve(&model(&text, &[("parameters.places", places.into())])),
            "loss_probability",
            expected,
            1e-13,
        );
        assert_eq!(expected < 1e-6, places == 58);
    }
}

#[test]
fn machine() {
    assert_measure(&solved("machine"), "availability", 20.0 / 21.0, 1e-15);
}

#[test]
fn weather() {
    assert_measure(&solved("weather"), "wet", 0.8, 1e-15);
}

#[test]
fn erlang_loss() {
    assert_measure(&solved("erlang-b"), "trunks.loss_probability", erlang_b(50.0, 100), 1e-13);
}

#[test]
fn overflow() {
    // Nothing overflows into the first queue, so it is a plain M/M/5/20.
    let (solution, first) = (solved("overflow"), birth_death(20, |length| 9.0 / length.min(5.0)));
    assert_measure(&solution, "first.mean_customers", mean(&first, |length| length), 1e-13);
    assert_measure(&solution, "first.utilization", 1.8 * (1.0 - first[20]), 1e-13);
    let measure = |name| solution.measure(name).unwrap();
    let accepted = 0.9 * (1.0 - measure("second.full_probability")) + first[20] - measure("first.loss_probability");
    assert_measure(&solution, "second.throughput", accepted, 1e-13);
}

#[test]
fn retrial() {
    // The arrival phases change at these rates, and each is weighted by the spanning trees that lead to it.
    let [[_, r01, r02], [r10, _, r12], [r20, r21, _]] = [[0.0, 0.15, 0.05], [0.12, 0.0, 0.03], [0.03, 0.09, 0.0]];
    let trees =
        [r10 * r20 + r12 * r20 + r21 * r10, r01 * r21 + r02 * r21 + r20 * r01, r02 * r12 + r01 * r12 + r10 * r02];
    let offered = (3.55 * trees[0] + 1.45 * trees[1] + 0.4 * trees[2]) / trees.iter().sum::<f64>();
    let solution = solved("retrial");
    assert_measure(&solution, "arrival_rate", offered, 1e-13);
    assert_measure(&solution, "throughput", offered * (1.0 - solution.measure("loss_probability").unwrap()), 1e-13);
}

/// The values are from the Quantitative Verification Benchmark Set (Hartmanns and others, TACAS 2019).
#[test]
fn tandem() {
    assert_measure(&solved("tandem"), "customers", 31.815_003_885_151_28, 1e-13);
    let small = solve(&model(&text_of("tandem"), &[("parameters.c", 5.0)]));
    assert_measure(&small, "customers", 5.679_249_959_967_679, 1e-13);
}

#[test]
fn call_centre() {
    let waiting = |calls: f64| (calls - 42.0).max(0.0);
    let calls = birth_death(60, |calls| 10.0 / (calls.min(42.0) / 4.0 + waiting(calls) / 2.0));
    let solution = solved("call-centre");
    assert_measure(&solution, "blocking_probability", calls[60], 1e-13);
    assert_measure(&solution, "waiting_probability", calls[42..60].iter().sum(), 1e-13);
    assert_measure(&solution, "abandonment_probability", mean(&calls, waiting) / 20.0, 1e-13);
    assert_measure(&solution, "finish.rate", 10.0 * (1.0 - calls[60]) - mean(&calls, waiting) / 2.0, 1e-13);
}

#[test]
fn repairable_system() {
    let servers = birth_death(5, |down| (6.0 - down) * 0.001 / 0.25);
    let switches = birth_death(2, |down| (3.0 - down) * 0.0002 / 0.5);
    let too_few_servers: f64 = servers[3..].iter().sum();
    let solution = solved("repairable-system");
    assert_measure(&solution, "unavailability", too_few_servers + (1.0 - too_few_servers) * switches[2], 1e-13);
    let repairs = 0.25 * servers[1..].iter().sum::<f64>() + 0.5 * switches[1..].iter().sum::<f64>();
    assert_measure(&solution, "failure.rate", repairs, 1e-13);
}

#[test]
fn unbounded_queue() {
    let solution = solved("unbounded-queue");
    assert_measure(&solution, "mean_level", mg1_mean(0.9, 0.5), 1e-12);
    assert_measure(&solution, "empty_probability", 0.1, 1e-12);
}

/// The mean of the MMPP/G/1 queue, from the phases' distribution while it is idle.
#[test]
fn map_ph_1() {
    let (rates, switching, shares) = ([2.0, 0.25], [0.5, 0.25], [1.0 / 3.0, 2.0 / 3.0]);
    let (service, second_moment) = (2.0 / 3.0, 2.0 / 3.0);
    let rate = shares[0] * rates[0] + shares[1] * rates[1];
    let load = rate * service;
    // The chance that a busy period ends in the other arrival phase solves G = (I − (Q − Λ + ΛG) / 3)⁻².
    let mut crossing = [0.0_f64; 2];
    for _ in 0..200 {
        let away = [0, 1].map(|phase| switching[phase] + rates[phase] * crossing[phase]);
        let total = away[0] + away[1];
        crossing = away.map(|away| away / total * (1.0 - (1.0 + total / 3.0).powi(-2)));
    }
    let idle = [crossing[1], crossing[0]].map(|weight| (1.0 - load) * weight / (crossing[0] + crossing[1]));
    let excess = |phase: usize| (idle[phase] + service * shares[phase] * rates[phase]) * (rates[phase] - rate);
    let burstiness = (excess(0) + excess(1)) / (switching[0] + switching[1]);
    let workload = (rate * second_moment + 2.0 * service * burstiness) / (2.0 * (1.0 - load));
    let wait = (workload - rate * second_moment / 2.0) / load;

    let solution = solved("map-ph-1");
    assert_measure(&solution, "empty_probability", 1.0 - load, 1e-12);
    assert_measure(&solution, "mean_level", rate * (wait + service), 1e-12);
}
