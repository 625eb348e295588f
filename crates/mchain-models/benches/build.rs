//! How long models take to become chains, and their measures to be summed.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput};
use mchain_models::Spec;

const TANDEM: &str = r#"{"kind": "rules", "parameters": {"c": 1023},
  "variables": [{"name": "first", "max": "c"}, {"name": "phase", "max": 1}, {"name": "second", "max": "c"}],
  "transitions": [
    {"name": "arrive", "when": "first < c", "rate": "4 * c", "then": {"first": "first + 1"}},
    {"name": "prolong", "when": "first > 0 && phase == 0", "rate": 0.2, "then": {"phase": 1}},
    {"name": "pass", "when": "first > 0 && second < c", "rate": "if(phase == 0, 1.8, 2)",
     "then": {"first": "first - 1", "phase": 0, "second": "second + 1"}},
    {"name": "depart", "when": "second > 0", "rate": 4, "then": {"second": "second - 1"}}],
  "measures": {"customers": "first + second"}}"#;

const RETRIAL: &str = r#"{"kind": "retrial",
  "arrivals": {"D": [[[-2.4, 0.1, 0.05], [0.08, -1.1, 0.02], [0.03, 0.07, -0.4]],
                     [[1.2, 0.05, 0], [0.04, 0.6, 0.01], [0, 0.02, 0.2]],
                     [[0.7, 0, 0], [0, 0.25, 0], [0, 0, 0.06]], [[0.3, 0, 0], [0, 0.1, 0], [0, 0, 0.02]]]},
  "service": {"initial": [0.7, 0.3, 0], "S": [[-6, 4, 0.5], [0, -5, 3], [0.5, 0, -8]], "failure_rates": [0.2, 0.3, 0.4],
              "on_failure": {"leave": 0.1, "orbit": 0.2, "restart": 0.3, "resume": 0.4}},
  "capacity": 5, "orbit": {"capacity": 19, "retrial_rate": 0.5, "persistence": 0.9}}"#;

/// A hundred servers with three stages each, and a hundred places to wait.
const DELAY: &str = r#"{"kind": "rules", "variables": [{"name": "n", "max": 200}],
  "transitions": [
    {"when": "n < 200", "rate": 95, "then": {"n": "n + 1"}},
    {"name": "serve", "delay": {"mean": 1, "erlang": 3}, "clocks": "min(n, 100)", "then": {"n": "n - 1"}}]}"#;

/// The same chain.
const DELAY_WRITTEN_OUT: &str = r#"{"kind": "rules",
  "variables": [{"name": "n", "max": 200}, {"name": "stage", "size": 3, "max": 100}],
  "transitions": [
    {"when": "n < 100", "rate": 95, "then": {"n": "n + 1", "stage[0]": "stage[0] + 1"}},
    {"when": "n >= 100 && n < 200", "rate": 95, "then": {"n": "n + 1"}},
    {"for": {"i": 2}, "rate": "3 * stage[i]", "then": {"stage[i]": "stage[i] - 1", "stage[i + 1]": "stage[i + 1] + 1"}},
    {"name": "serve", "when": "n <= 100", "rate": "3 * stage[2]", "then": {"n": "n - 1", "stage[2]": "stage[2] - 1"}},
    {"name": "serve", "when": "n > 100", "rate": "3 * stage[2]",
     "then": {"n": "n - 1", "stage[2]": "stage[2] - 1", "stage[0]": "stage[0] + 1"}}]}"#;

fn main() -> mchain_core::Result<()> {
    let retrial = Spec::from_json(RETRIAL)?;
    let mut large_retrial = retrial.clone();
    large_retrial.set("capacity", "100")?;
    large_retrial.set("orbit.capacity", "999")?;
    let mut workshop = Spec::from_prism(include_str!("../../../models/workshop.sm"))?;
    workshop.set("machines", "500")?;

    let (warm_up, measurement) = (Duration::from_millis(300), Duration::from_secs(2));
    let criterion = Criterion::default().sample_size(10).warm_up_time(warm_up).measurement_time(measurement);
    let mut criterion = criterion.configure_from_args();
    for (name, spec) in [
        ("tandem", Spec::from_json(TANDEM)?),
        ("shortest_queue", Spec::from_json(include_str!("shortest-queue.json"))?),
        ("workshop", workshop),
        ("delay", Spec::from_json(DELAY)?),
        ("delay_written_out", Spec::from_json(DELAY_WRITTEN_OUT)?),
        ("retrial", retrial),
        ("large_retrial", large_retrial),
    ] {
        let chain = spec.build()?;
        let uniform = vec![1.0 / chain.states() as f64; chain.states()];
        let mut group = criterion.benchmark_group(name);
        group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(chain.states() as u64));
        group.bench_function("build", |bencher| bencher.iter(|| spec.build()));
        group.bench_function("measures", |bencher| bencher.iter(|| chain.measures(&uniform, 0.0, None, &[])));
    }
    criterion.final_summary();
    Ok(())
}
