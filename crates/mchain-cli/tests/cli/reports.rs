//! What `solve`, `info`, `verify` and `export` report and write.

use std::io::Write;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::sandbox::Sandbox;

const TWO_STATES: &str =
    r#"{"kind": "ctmc", "transitions": [["up", "down", 1], ["down", "up", 3]], "rewards": {"working": [1, 0]}}"#;

#[test]
fn the_report_has_its_promised_fields() {
    let sandbox = Sandbox::new();
    sandbox.write("two.json", TWO_STATES);
    let report = sandbox.report("solve two.json");
    let expected = json!({
        "format": 1, "states": 2, "transitions": 2, "method": "gth", "iterations": 0, "residual": 0.0,
        "measures": {"working": 0.75}, "warnings": [], "names": ["up", "down"], "pi": [0.75, 0.25],
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&report[field], value, "{field}");
    }
    assert_eq!(report["error"]["kind"], "estimate");
    assert!(
        ["/error/l1", "/seconds/read", "/seconds/solve", "/measure_errors/working"]
            .iter()
            .all(|path| report.pointer(path).unwrap().is_f64())
    );
    assert_eq!(sandbox.report("solve two.json --certify always")["error"]["kind"], "bound");
    assert_eq!(sandbox.report("solve two.json --method krylov --certify never")["error"]["kind"], "estimate");
}

#[test]
fn a_summary_is_short_and_shows_the_bounds() {
    let summary =
        Sandbox::new().succeed("solve models/retrial.json --set orbit.capacity=99 --method krylov --marginal orbit");
    assert!(summary.lines().count() < 100 && summary.contains("(proved)") && summary.contains('±'), "{summary}");
}

#[test]
fn warnings_go_to_both_standard_error_and_the_report() {
    let sandbox = Sandbox::new();
    sandbox.write("columns.csv", "0.5,0.25\n0.5,0.75\n");
    let outcome = sandbox.run("solve columns.csv --json --omega 1.5");
    let report: Value = serde_json::from_str(&outcome.stdout).unwrap();
    let warnings: Vec<_> =
        report["warnings"].as_array().unwrap().iter().map(|warning| warning.as_str().unwrap()).collect();
    assert!(warnings[0].contains("column") && warnings[1].contains("--omega"));
    assert!(warnings.iter().all(|warning| outcome.stderr.contains(warning)));
}

#[test]
fn every_output_format_verifies_and_a_wrong_vector_does_not() {
    let sandbox = Sandbox::new();
    for file in ["pi.csv", "pi.npy", "pi.json"] {
        assert!(sandbox.report(&format!("solve models/retrial.json --out {file}")).get("pi").is_none());
        assert!(sandbox.report(&format!("verify models/retrial.json {file}"))["error"]["l1"].as_f64().unwrap() < 1e-13);
    }
    sandbox.write("two.json", TWO_STATES);
    sandbox.write("even.txt", "2\n2\n");
    let outcome = sandbox.run("verify two.json even.txt --json");
    let bound = serde_json::from_str::<Value>(&outcome.stdout).unwrap()["error"]["l1"].as_f64().unwrap();
    assert!(outcome.code == Some(3) && (0.5..0.501).contains(&bound));
}

#[test]
fn an_exported_generator_gives_the_same_distribution() {
    let sandbox = Sandbox::new();
    let numbers = |report: Value| {
        report["pi"].as_array().unwrap().iter().map(|entry| entry.as_f64().unwrap()).collect::<Vec<_>>()
    };
    let original = numbers(sandbox.report("solve models/overflow.json"));
    for file in ["q.mtx", "q.tra"] {
        sandbox.succeed(&format!("export models/overflow.json --out {file}"));
        let again = numbers(sandbox.report(&format!("solve {file}")));
        assert!(
            again.len() == 441
                && again.iter().zip(&original).all(|(again, original)| (again - original).abs() <= 1e-13 * original)
        );
    }
}

#[test]
fn info_gives_the_classes_the_period_and_the_best_sweep() {
    let sandbox = Sandbox::new();
    let retrial = sandbox.report("info models/retrial.json");
    assert_eq!(
        ["levels", "shape", "best_splitting", "method"].map(|field| &retrial[field]),
        [&json!(20), &json!("lower-hessenberg"), &json!("ags"), &json!("gth")]
    );
    sandbox.write("swap.csv", "0,1,0\n0,0,1\n0,1,0\n");
    let swap = sandbox.report("info swap.csv");
    assert_eq!(["period", "closed_classes", "transient_states"].map(|field| swap[field].as_u64().unwrap()), [2, 1, 1]);
}

#[test]
fn a_marginal_sums_over_the_other_variables() {
    let report = Sandbox::new().report("solve models/retrial.json --marginal orbit");
    let (empty, expected) =
        (&report["marginals"]["orbit"]["probabilities"][0], &report["measures"]["orbit_empty_probability"]);
    assert!((empty.as_f64().unwrap() - expected.as_f64().unwrap()).abs() < 1e-15);
    assert_eq!(report["marginals"]["orbit"]["values"], json!((0..20).collect::<Vec<_>>()));
}

#[test]
fn standard_input_is_read_and_a_closed_pipe_is_no_error() {
    let sandbox = Sandbox::new();
    let mut child = sandbox
        .command("solve - --json")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    child.stdin.take().unwrap().write_all(TWO_STATES.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn the_summary_says_how_a_table_was_read() {
    let sandbox = Sandbox::new();
    sandbox.write("moves.csv", ",a,b,All\na,1,3,4\nb,2,2,4\nAll,3,5,8\n");
    for command in ["solve", "info"] {
        let summary = sandbox.succeed(&format!("{command} moves.csv --as counts"));
        assert!(summary.lines().next().unwrap().ends_with("2 × 2 counts, rows are the states left, totals dropped"));
    }
}

/// M/M/1/60 at load 1/10, whose loss probability is 9e-61.
const LIGHT: &str = r#"{"kind": "overflow", "queues": [{"name": "line", "arrival_rate": 1, "service_rate": 10, "servers": 1, "capacity": 60}]}"#;

fn cell<'a>(summary: &'a str, row: &str) -> &'a str {
    let line = summary.lines().find_map(|line| line.strip_prefix(row)?.strip_prefix("  ")).unwrap();
    line.trim_start().split("  ").next().unwrap()
}

#[test]
fn an_iteration_reports_its_preconditioner_and_each_entrys_error() {
    let sandbox = Sandbox::new();
    sandbox.write("light.json", LIGHT);
    let solve = "solve light.json --method krylov --preconditioner ilu";
    assert!(sandbox.report(solve)["error"].get("relative").is_none());
    let report = sandbox.report(&format!("{solve} --entrywise"));
    let relative = report["error"]["relative"].as_f64().unwrap();
    assert!(relative <= 1e-6 && report["preconditioner"] == "ilu", "{report}");
    assert!((report["pi"][60].as_f64().unwrap() / 9e-61 - 1.0).abs() <= relative + 1e-14);
}

#[test]
fn the_summary_shows_right_digits_or_a_range() {
    let sandbox = Sandbox::new();
    sandbox.write("light.json", LIGHT);
    let exact = sandbox.succeed("solve light.json");
    assert_eq!([cell(&exact, "loss_probability"), cell(&exact, "line")], ["9e-61", "0.1111111111"]);
    assert!(exact.contains("60       9e-61"), "{exact}");
    let rough = sandbox.succeed("solve light.json --method power --rtol none --tol 1e-4");
    let (low, high) = cell(&rough, "loss_probability").split_once(" to ").unwrap();
    assert!(low == "0" && (9e-61..1e-4).contains(&high.parse().unwrap()), "{rough}");
    assert!("0.9000000".starts_with(cell(&rough, "0 (line=0)")), "{rough}");
}

#[test]
fn verifying_entrywise_finds_a_wrong_tail() {
    let sandbox = Sandbox::new();
    sandbox.write("light.json", LIGHT);
    let write = |last: u32| {
        sandbox
            .write("pi.txt", &((0..60).map(|jobs| format!("1e-{jobs}\n")).collect::<String>() + &format!("{last}e-60")))
    };
    write(1);
    assert!(sandbox.report("verify light.json pi.txt --entrywise")["error"]["relative"].as_f64().unwrap() < 1e-12);
    write(3);
    sandbox.succeed("verify light.json pi.txt");
    let outcome = sandbox.run("verify light.json pi.txt --entrywise --json");
    let error = &serde_json::from_str::<Value>(&outcome.stdout).unwrap()["error"];
    assert!(outcome.code == Some(3) && outcome.stderr.contains("line=60") && error["state"] == 60, "{outcome:?}");
    assert!((2.0..2.001).contains(&error["relative"].as_f64().unwrap()));
}
