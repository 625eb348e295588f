//! Random small models that are symmetric, or are so but for one flaw.

use mchain::Spec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::lumped_without_change;

/// Quantities that do not depend on the order of the parts, and ones of the part `i`.
const OF_ALL: &[&str] =
    &["sum(a)", "max(a)", "min(a[n] + b[n] for n in k)", "sum(a[n] * b[n] for n in k)", "shared", "busy", "1"];
const OF_ONE: &[&str] = &["a[i]", "b[i]", "a[i] - b[i] + 1", "sum(a[n] > a[i] for n in k)", "(a[i] == min(a))"];

/// What a transition does to the parts `i` and `j`, in any state.
const UPDATES: &[&str] = &[
    r#"{"a[i]": "min(a[i] + 1, 2)"}"#,
    r#"{"a[i]": 0, "b[i]": "1 - b[i]"}"#,
    r#"{"a[i]": "a[j]"}"#,
    r#"{"a[i]": "a[j]", "a[j]": "a[i]"}"#,
    r#"{"a[i]": "max(a[i] - 1, 0)", "a[j]": "min(a[j] + 1, 2)", "b[j]": "b[i]"}"#,
    r#"{"b[i]": 1, "shared": "1 - shared"}"#,
    r#"{"a[i]": "2 - max(a)", "b[j]": 0}"#,
];

#[derive(Clone, Copy, Debug)]
enum Flaw {
    Rate,
    Guard,
    Start,
    Measure,
    Passage,
}

fn transition() -> impl Strategy<Value = Value> {
    let sides = (select(OF_ONE), select(&["<", "<=", "==", "!=", ">="][..]), select(OF_ALL));
    (sides, select(OF_ONE), select(OF_ALL), 0.1..3.0, select(UPDATES)).prop_map(|(sides, own, all, scale, update)| {
        let (left, comparison, right) = sides;
        json!({"name": "random", "for": {"i": "k", "j": "k"}, "when": format!("i != j && {left} {comparison} {right}"),
               "rate": format!("{scale} * (1 + {own}) / (1 + {all})"), "then": update.parse::<Value>().unwrap()})
    })
}

/// A model of `parts` parts, of which a `flaw` singles out one.
fn model(parts: usize, mut transitions: Vec<Value>, measures: [&str; 2], flaw: Option<(Flaw, usize)>) -> Spec {
    transitions.push(json!({"for": {"i": "k"}, "when": "1", "rate": "0.2", "then": {"a[i]": "(a[i] + 1) % 3"}}));
    let mut model = json!({
        "kind": "rules", "parameters": {"k": parts},
        "variables": [{"name": "a", "size": "k", "max": 2}, {"name": "shared", "max": 1}, {"name": "b", "size": "k", "max": 1}],
        "formulas": {"busy": "sum(a[n] > 0 for n in k)"},
        "transitions": transitions,
        "measures": {"of_all": measures[0], "of_each": format!("sum({} * a[i] / 3 for i in k)", measures[1])},
        "passages": {"fill": {"until": "min(a) == 2"}},
    });
    let append = |text: &mut Value, more: String| *text = json!(format!("{}{more}", text.as_str().unwrap()));
    match flaw {
        None => {}
        Some((Flaw::Rate, odd)) => append(&mut model["transitions"][0]["rate"], format!(" * if(i == {odd}, 1.001, 1)")),
        Some((Flaw::Guard, odd)) => append(&mut model["transitions"][0]["when"], format!(" && a[{odd}] < 2")),
        Some((Flaw::Start, odd)) => model["variables"][0]["initial"] = (0..parts).map(|i| u8::from(i == odd)).collect(),
        Some((Flaw::Measure, odd)) => append(&mut model["measures"]["of_all"], format!(" + a[{odd}] * b[{odd}]")),
        Some((Flaw::Passage, odd)) => append(&mut model["passages"]["fill"]["until"], format!(" || a[{odd}] == 2")),
    }
    Spec::from_json(&model.to_string()).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(29), cases: 64, ..ProptestConfig::default() })]

    #[test]
    fn lumping_changes_no_measure_and_leaves_out_only_the_flawed_part(
        parts in 3..=4_usize,
        transitions in prop::collection::vec(transition(), 1..3),
        measures in (select(OF_ALL), select(OF_ONE)),
        flaw in prop::option::weighted(0.7, (select(&[Flaw::Rate, Flaw::Guard, Flaw::Start, Flaw::Measure, Flaw::Passage][..]), 0..3_usize)),
    ) {
        let groups = lumped_without_change(&model(parts, transitions, measures.into(), flaw));
        let alike = (0..parts).filter(|&part| flaw.is_none_or(|(_, odd)| part != odd));
        let expected = Vec::from_iter(alike.map(|part| format!("a[{part}]"))).join(" ");
        prop_assert!(groups.split(" | ").any(|group| group == expected), "{groups}");
    }
}
