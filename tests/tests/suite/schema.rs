//! The schema accepts what the reader does.

use mchain::Spec;
use serde_json::{Value, json};

pub fn schema_check() -> impl Fn(&Value) -> bool {
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.add_resource("urn:mchain", serde_json::from_str(&mchain::schema()).unwrap()).unwrap();
    let schema = compiler.compile("urn:mchain", &mut schemas).unwrap();
    move |document| schemas.validate(document, schema).is_ok()
}

/// Between them they have every key.
fn models() -> [Value; 9] {
    [
        json!({"kind": "ctmc", "format": 1, "$schema": "", "name": "", "description": "", "states": ["a", "b"], "matrix": null,
               "transitions": [["a", 1, 2]], "initial": "a", "block_size": 1, "rewards": {"r": [1, 2]}}),
        json!({"kind": "ctmc", "transitions": [[0, 1, 2]], "parameters": {"p": [[1]]}, "derived": {"d": 1}}),
        json!({"kind": "dtmc", "states": 1, "matrix": [[1]], "transitions": null, "initial": [1]}),
        json!({"kind": "retrial", "arrivals": {"D": [[[-1]], [[1]]], "rate": null, "scale": 1, "description": ""}, "capacity": 1,
               "service": {"initial": [1], "S": [[-2]], "rate": null, "failure_rates": [0], "on_failure": {"leave": 1}},
               "orbit": {"capacity": 1, "retrial_rate": 1, "constant_retrial_rate": null, "persistence": 1, "impatience_rate": 0}}),
        json!({"kind": "overflow", "measures": {"m": 1}, "queues": [{"name": "q", "arrival_rate": 1, "service_rate": 1,
               "servers": 1, "capacity": 1, "overflow_to": [], "overflow_rate": 1}]}),
        json!({"kind": "blocks", "levels": 2, "blocks": [{"from": [0, null], "step": 1, "rates": [[1]]}, {"from": 1, "step": -1, "rates": [[2]]}]}),
        json!({"kind": "rules", "formulas": {"f": 1},
               "variables": [{"name": "q", "size": 1, "min": [0], "max": 1, "initial": 0}, {"name": "r", "max": 1}],
               "transitions": [{"name": "t", "for": {"i": 1}, "when": true, "rate": 1, "then": {"r": 1}}],
               "passages": {"p": {"until": "r", "from": null, "before": "t", "after": null, "without": ["t"],
                                  "over": {"late": 1}, "quantiles": {"half": 0.5}}}}),
        json!({"kind": "rules", "variables": [{"name": "q", "max": 1}], "transitions": [
               {"delay": {"mean": 1, "cv": 1, "shape": "gamma", "description": ""}, "clocks": 1, "paused": false, "then": {}},
               {"delay": {"mean": 1, "erlang": 2}, "then": {}}, {"delay": {"moments": [1, 2, 6]}, "then": {}},
               {"delay": {"samples": [1, 9, 1]}, "when": false, "then": {}}, {"delay": {"initial": [1], "S": [[-1]]}, "then": {}}]}),
        json!({"kind": "rules", "time": "discrete", "variables": [{"name": "q", "max": 1}], "formulas": {"f(i, j)": 1},
               "transitions": [{"probability": 1, "then": {}}, {"when": "q", "weight": 1, "priority": 1, "then": {"q": 0}}]}),
    ]
}

/// Copies of `value` in which one part is left out, or replaced by one of `others`.
fn variants(value: &Value, others: &[Value]) -> Vec<Value> {
    let mut found = others.to_vec();
    let with = |part: &dyn Fn(&mut Value) -> &mut Value, inner: &Value| -> Vec<Value> {
        let replaced = |variant| {
            let mut whole = value.clone();
            *part(&mut whole) = variant;
            whole
        };
        variants(inner, others).into_iter().map(replaced).collect()
    };
    for (key, inner) in value.as_object().into_iter().flatten() {
        found.extend(with(&|whole| &mut whole[key], inner));
        found.push(
            value
                .as_object()
                .into_iter()
                .flatten()
                .filter(|(other, _)| *other != key)
                .map(|(key, inner)| (key, inner.clone()))
                .collect(),
        );
    }
    for (index, inner) in value.as_array().into_iter().flatten().enumerate() {
        found.extend(with(&|whole| &mut whole[index], inner));
    }
    found
}

/// Refusals that turn on what a name or an expression means, or on how two fields agree. No schema can see those.
const BEYOND_SHAPE: [&str; 39] = [
    "are impossible",
    "make the time fixed",
    "need over 200 phases",
    "not a list of numbers",
    "not a matrix",
    "never ends",
    "time is continuous",
    "fire for ever",
    "no transition has",
    "more than one of `from`",
    "until is a list",
    "a time is finite",
    "above 0 and below 1",
    "loops pass",
    "known name",
    "no state",
    "no queue",
    "not a variable",
    "sums to",
    "entries",
    "but there are",
    "both by name",
    "is 1×",
    "size of level",
    "size is not known",
    "below level 0",
    "runs from",
    "below the `min`",
    "in state (",
    "whole number within",
    "the count is",
    "nested alike",
    "blocks of",
    "ends a service",
    "blocks.0.rates.0.0",
    "blocks.1.rates.0.0",
    "arrivals.D.1.0.0",
    "matrix.0.0",
    "cannot be \"1\"",
];

#[test]
fn the_schema_and_the_reader_agree_on_every_change_of_one_part() {
    let fits = schema_check();
    let others = json!([null, true, 0, 1, 2, -1, 0.5, 1e16, "1", "x", [], [[]], [1], [[1]], {}, {"x": 1}]);
    let mut disagreements = Vec::new();
    for model in models() {
        assert!(fits(&model), "{model}");
        for variant in variants(&model, others.as_array().unwrap()) {
            let refusal = Spec::from_json(&variant.to_string())
                .and_then(|spec| spec.build())
                .err()
                .map(|error| error.to_string());
            let agrees = match &refusal {
                Some(refusal) => !fits(&variant) || BEYOND_SHAPE.iter().any(|words| refusal.contains(words)),
                None => fits(&variant),
            };
            disagreements.extend((!agrees).then(|| format!("{variant}: {refusal:?}")));
        }
    }
    assert!(disagreements.is_empty(), "{}", disagreements.join("\n"));
}
