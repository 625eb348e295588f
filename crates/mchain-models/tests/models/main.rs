//! Models through the public interface, against generators worked out by hand.

mod explorer;
mod kinds;
mod language;
mod prism;
mod refusals;
mod robustness;
mod setting;
mod stability;
mod timing;

use mchain_core::{Chain, Result};
use mchain_models::Spec;

const RETRIAL: &str = r#"{"kind": "retrial",
  "arrivals": {"D": [[[-3, 1], [2, -3]], [[1, 0], [0, 1]], [[1, 0], [0, 0]]]},
  "service": {"initial": [1, 0], "S": [[-9, 3], [0, -8]], "failure_rates": [2, 0],
              "on_failure": {"leave": 0.5, "orbit": 0.5}},
  "capacity": 2, "orbit": {"capacity": 3, "retrial_rate": 0.5}}"#;

const OVERFLOW: &str = r#"{"kind": "overflow", "queues": [
  {"name": "first", "arrival_rate": 2, "service_rate": 3, "servers": 1, "capacity": 1, "overflow_to": ["second"]},
  {"name": "second", "arrival_rate": 5, "service_rate": 7, "servers": 1, "capacity": 1}]}"#;

const BLOCKS: &str = r#"{"kind": "blocks", "levels": 3, "blocks": [
  {"from": 0, "step": 1, "rates": [[1, 0]]},
  {"from": 1, "step": -1, "rates": [[0], [3]]},
  {"from": [1, null], "step": 0, "rates": [[-4, 3], [0, -4]]},
  {"from": [1, null], "step": 1, "rates": [[1, 0], [0, 1]]},
  {"from": [2, null], "step": -1, "rates": [[0, 0], [3, 0]]}]}"#;

const RULES: &str = r#"{"kind": "rules", "parameters": {"lambda": 1, "mu": 2, "c": 3},
  "variables": [{"name": "q", "max": "c"}],
  "transitions": [{"name": "arrive", "when": "q < c", "rate": "lambda", "then": {"q": "q + 1"}},
                  {"name": "serve", "when": "q > 0", "rate": "mu * min(q, 2)", "then": {"q": "q - 1"}}],
  "measures": {"customers": "q"}}"#;

const CTMC: &str = r#"{"kind": "ctmc", "states": ["up", "down"], "transitions": [["up", "down", 0.5], [1, 0, 2]],
  "initial": "down", "block_size": 1, "rewards": {"availability": [1, 0]}}"#;

const DTMC: &str = r#"{"kind": "dtmc", "matrix": [[0.5, 0.5], [0.25, 0.75]], "initial": [0.5, 0.5]}"#;

/// The model in `json`, after changes written `path=value` and parted by semicolons.
fn edited(json: &str, changes: &str) -> Result<Spec> {
    let mut spec = Spec::from_json(json)?;
    for (path, value) in changes.split(';').filter_map(|change| change.split_once('=')) {
        spec.set(path.trim(), value)?;
    }
    Ok(spec)
}

fn build(json: &str, changes: &str) -> Result<Chain> {
    edited(json, changes)?.build()
}

/// The off-diagonal rates, written out.
fn rates(chain: &Chain) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; chain.states()]; chain.states()];
    for (state, row) in rows.iter_mut().enumerate() {
        chain.generator().entries(state).for_each(|(target, rate)| row[target] = rate);
    }
    rows
}

/// A measure if the chain were always in `state`.
fn measure_in(chain: &Chain, state: usize, name: &str) -> f64 {
    let certainty: Vec<_> = (0..chain.states()).map(|other| f64::from(other == state)).collect();
    chain.measures(&certainty, 0.0, None, &[]).into_iter().find(|measure| measure.name == name).unwrap().value
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T>, words: &[&str]) {
    let message = outcome.expect_err(words[0]).to_string();
    assert!(message.contains("help: ") && words.iter().all(|word| message.contains(word)), "{words:?}: {message}");
}
