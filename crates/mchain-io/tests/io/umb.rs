//! UMB archives, laid out here from the format's specification.

use mchain_core::{Chain, Result};
use serde_json::{Value, json};

use crate::{assert_refused, assert_transitions, gzip, read, tar};

/// A machine that fails at rate 1 in two ways, is inspected at rate 4 with no change, and is repaired at rate 3.
const MACHINE: [[f64; 2]; 2] = [[0.0, 1.0], [3.0, 0.0]];

#[derive(Clone)]
struct Model {
    index: Value,
    members: Vec<(&'static str, Vec<u8>)>,
}

fn whole(numbers: &[i64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

fn doubles(numbers: &[f64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

fn machine() -> Model {
    let (double, rational) = (json!({"type": "double", "size": 64}), json!({"type": "rational", "size": 128}));
    let variables = json!([
        {"name": "up", "type": {"type": "bool", "size": 1}},
        {"padding": 5},
        {"name": "heat", "type": {"type": "int", "size": 4}},
        {"name": "spares", "type": {"type": "uint", "size": 6}, "offset": -1},
    ]);
    let index = json!({
        "format-version": 1,
        "transition-system": {
            "time": "stochastic", "#players": 0, "#states": 2, "#choices": 2, "#branches": 4,
            "branch-probability-type": rational, "exit-rate-type": double,
        },
        "annotations": {
            "aps": {"a": {"alias": "up"}, "deadlock": {}, "never": {}},
            "rewards": {"r": {"alias": "cost", "applies-to": ["states", "choices", "branches"], "type": double}},
        },
        "valuations": {"states": {"classes": [{"variables": variables}]}},
    });
    let members = vec![
        ("choice-to-branches.bin", whole(&[0, 3, 4])),
        ("branch-to-target.bin", whole(&[1, 0, 1, 0])),
        ("branch-to-probability.bin", whole(&[1, 20, 4, 5, 3, 20, 1, 1])),
        ("state-to-exit-rate.bin", doubles(&[5.0, 3.0])),
        ("state-is-initial.bin", whole(&[0b10])),
        ("annotations/aps/a/states/values.bin", whole(&[0b01])),
        ("annotations/rewards/r/states/values.bin", doubles(&[0.0, 8.0])),
        ("annotations/rewards/r/choices/values.bin", doubles(&[1.0, 0.0])),
        ("annotations/rewards/r/branches/values.bin", doubles(&[16.0, 0.0, -4.0, 0.0])),
        ("valuations/states/valuations.bin", vec![0b0100_0001, 0b0010_0011, 0b1100_0000, 0b0000_0001]),
        ("notes.txt", b"anything".into()),
    ];
    Model { index, members }
}

impl Model {
    fn with(mut self, name: &'static str, bytes: Vec<u8>) -> Self {
        self.members.retain(|(other, _)| *other != name);
        self.members.push((name, bytes));
        self
    }

    fn with_system(mut self, key: &str, value: Value) -> Self {
        self.index["transition-system"][key] = value;
        self
    }

    fn bytes(&self, index_comes_first: bool) -> Vec<u8> {
        let mut members = self.members.clone();
        members
            .insert(if index_comes_first { 0 } else { members.len() }, ("index.json", self.index.to_string().into()));
        tar(&members)
    }

    fn read(&self) -> Result<Chain> {
        read("model.umb", self.bytes(true))
    }
}

#[test]
fn a_model_is_read_with_its_start_variables_and_measures_in_any_order() {
    for archive in [machine().bytes(true), gzip(machine().bytes(false))] {
        let chain = assert_transitions(read("model", archive), MACHINE, "the machine");
        // While up, 1 for each of 5 jumps, 16 at rate 1/4 and −4 at rate 3/4; while down, 8.
        let measures =
            chain.measures(&[0.75, 0.25], 0.0, None, &[]).into_iter().map(|measure| (measure.name, measure.value));
        assert_eq!(measures.collect::<Vec<_>>(), [("up".into(), 0.75), ("never".into(), 0.0), ("cost".into(), 6.5)]);
        assert_eq!([0, 1].map(|state| chain.variable_values(state)), [[1, -3, 7], [0, 7, -1]]);
        assert_eq!((chain.initial(), chain.warnings()), (Some(&[(1, 1.0)][..]), &[][..]));
    }
}

#[test]
fn in_discrete_time_a_state_with_no_choice_absorbs() {
    let mut model = machine()
        .with_system("time", json!("discrete"))
        .with_system("#choices", json!(1))
        .with_system("#branches", json!(1));
    model.index["transition-system"]["branch-probability-type"]["size"] = json!(256);
    model.members = vec![
        ("state-to-choices.bin", whole(&[0, 0, 1])),
        ("branch-to-target.bin", whole(&[0])),
        ("branch-to-probability.bin", whole(&[0, 99, 0, 100])),
    ];
    let chain = assert_transitions(model.read(), [[0.0, 0.0], [1.0, 0.0]], "a fall");
    assert!(chain.is_discrete() && chain.initial().is_none() && chain.warnings()[0].contains("sum to 0.99,"));
}

#[test]
fn other_models_are_refused_by_name() {
    for (key, value, name) in [
        ("#players", json!(1), "MDP"),
        ("#players", json!(2), "game"),
        ("#observations", json!(3), "observations"),
        ("time", json!("urgent-stochastic"), "urgent"),
        ("branch-probability-type", json!({"type": "double-interval", "size": 128}), "interval"),
        ("branch-probability-type", Value::Null, "no probabilities"),
    ] {
        assert_refused(machine().with_system(key, value).read(), &["model.umb", name]);
    }
    assert_refused(machine().with("state-to-choices.bin", whole(&[0, 2, 2])).read(), &["state 0 has a second choice"]);
    assert_refused(Model { index: json!({"format-version": 2}), ..machine() }.read(), &["format-version is 2"]);
}

#[test]
fn damage_is_named_by_its_member() {
    for (name, bytes, fault) in [
        ("branch-to-target.bin", whole(&[1, 0, 1]), "24 bytes"),
        ("branch-to-target.bin", whole(&[1, 0, 1 << 32, 0]), "state 4294967296"),
        ("choice-to-branches.bin", whole(&[0, 5, 4]), "do not rise"),
        ("branch-to-probability.bin", whole(&[1, 0, 4, 5, 3, 20, 1, 1]), "denominator"),
        ("branch-to-probability.bin", whole(&[-1, 20, 4, 5, 5, 20, 1, 1]), "negative: -0.05"),
        ("branch-to-probability.bin", whole(&[1, 20, 4, 5, 3, 20, 1, 2]), "state 1 sum to 0.5"),
        ("state-to-exit-rate.bin", doubles(&[5.0, f64::NAN]), "finite"),
    ] {
        let model = machine().with(name, bytes);
        [true, false]
            .into_iter()
            .for_each(|first| assert_refused(read("model.umb", model.bytes(first)), &[name, fault]));
    }
    assert_refused(machine().with_system("#branches", json!(1_u64 << 60)).read(), &["the counts in index.json"]);
}

#[test]
fn a_variable_that_is_also_padding_is_refused() {
    let mut model = machine();
    model.index["valuations"]["states"]["classes"][0]["variables"][3]["padding"] = json!(1);
    assert_refused(model.read(), &["entry 3", "both a padding and a type"]);
}

#[test]
fn an_archive_that_is_cut_short_is_never_read_without_its_last_members() {
    let whole = machine().bytes(true);
    for length in (512..whole.len() - 1024).step_by(256) {
        assert!(read("model.umb", &whole[..length]).is_err(), "{length}");
    }
}

#[test]
fn a_reward_that_prism_may_have_merged_is_left_out() {
    let mut model = machine();
    model.index["file-data"] = json!({"tool": "PRISM"});
    assert!(model.read().unwrap().measure_names().contains(&"cost".into()));
    let merged =
        model.with("annotations/rewards/r/branches/values.bin", doubles(&[1.0, 0.0, 0.0, 0.0])).read().unwrap();
    assert_eq!(merged.measure_names(), ["up", "never"]);
    assert!(merged.warnings()[0].contains("prism -explicit"));
}

#[test]
fn numbered_rewards_have_no_name_and_a_wide_truth_value_is_1() {
    let mut model = machine().with("valuations/states/valuations.bin", vec![255, 0]);
    model.index["annotations"] = json!({"rewards": {"1": {}, "cost": {}, "3": {}}});
    model.index["valuations"]["states"]["classes"][0]["variables"] =
        json!([{"name": "up", "type": {"type": "bool", "size": 8}}]);
    let chain = model.read().unwrap();
    assert_eq!(chain.measure_names(), ["reward", "cost", "reward1"]);
    assert_eq!([0, 1].map(|state| chain.variable_values(state)), [[1], [0]]);
}
