//! Models and results of format 1 still open whole. The first release wrote the results, and no file there may change.

use serde_json::Value;

use crate::sandbox::Sandbox;

const SAVED: &str = "crates/mchain-cli/tests/format-1";

/// Asserts that `now` has all that was `saved`. Times and errors need only be numbers.
fn assert_holds(saved: &Value, now: &Value, path: &str) {
    let may_move = ["seconds", "residual", "error"].iter().any(|field| path.contains(field));
    match (saved, now) {
        (Value::Object(saved), Value::Object(now)) => {
            for (key, saved) in saved {
                assert_holds(saved, now.get(key).unwrap_or(&Value::Null), &format!("{path}.{key}"));
            }
        }
        (Value::Array(saved), Value::Array(now)) if saved.len() == now.len() => {
            saved.iter().zip(now).for_each(|(saved, now)| assert_holds(saved, now, path));
        }
        (Value::Number(saved), Value::Number(now)) => {
            let [saved, now] = [saved, now].map(|number| number.as_f64().unwrap());
            assert!(may_move || (saved - now).abs() <= 1e-12 * saved.abs(), "{path} was {saved}, and is {now}");
        }
        _ => assert_eq!(saved, now, "{path}"),
    }
}

fn saved_report(sandbox: &Sandbox, kind: &str) -> Value {
    serde_json::from_str(&sandbox.read(&format!("models/{kind}.report.json"))).unwrap()
}

#[test]
fn a_model_of_each_kind_gives_the_report_that_it_gave() {
    let sandbox = Sandbox::with_models_from(SAVED);
    for kind in ["ctmc", "dtmc", "rules", "retrial", "overflow", "blocks"] {
        assert_holds(&saved_report(&sandbox, kind), &sandbox.report(&format!("solve models/{kind}.json")), kind);
    }
}

#[test]
fn saved_distributions_verify_and_exported_chains_solve_to_them() {
    let sandbox = Sandbox::with_models_from(SAVED);
    for kind in ["dtmc", "overflow"] {
        for vector in ["pi.csv", "pi.json", "pi.npy", "report.json"] {
            sandbox.succeed(&format!("verify models/{kind}.json models/{kind}.{vector} --entrywise --rtol 1e-10"));
        }
        for format in ["mtx", "tra"] {
            let report = sandbox.report(&format!("solve models/{kind}.{format}"));
            assert_holds(&saved_report(&sandbox, kind)["pi"], &report["pi"], format);
        }
    }
}
