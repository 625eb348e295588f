//! Any text as an expression, in each place where a `rules` model evaluates one.

#![no_main]

use std::sync::LazyLock;

use mchain_core::memory::Budget;
use mchain_models::Spec;

static BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Some(1 << 18)));

libfuzzer_sys::fuzz_target!(|input: (u8, &str)| {
    let (place, text) = input;
    let mut formulas = ["2", "3", "q < 3", "c", "q + 1", "q"];
    formulas[usize::from(place) % formulas.len()] = text;
    let [c, max, when, rate, next, measure] = formulas;
    let model = serde_json::json!({
        "kind": "rules", "parameters": {"c": c, "mu": 0.5}, "variables": [{"name": "q", "max": max}],
        "transitions": [{"when": when, "rate": rate, "then": {"q": next}}], "measures": {"m": measure},
    });
    let spec = Spec::from_json(&model.to_string()).expect("the JSON is well formed");
    if let Err(error) = spec.build_within(*BUDGET) {
        assert!(error.diagnostic().help().is_some(), "{error}");
    }
});
