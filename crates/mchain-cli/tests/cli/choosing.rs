//! The best point of a sweep, joint distributions, and derivatives by a list.

use serde_json::json;

use crate::sandbox::Sandbox;

/// One server with no room to wait, which loses the share load / (1 + load).
const LINE: &str = r#"{"kind": "overflow", "parameters": {"load": 1},
    "queues": [{"name": "line", "arrival_rate": "load", "service_rate": 1, "servers": 1, "capacity": 1}]}"#;

#[test]
fn the_best_point_is_in_the_report_or_on_standard_error() {
    let sandbox = Sandbox::new();
    sandbox.write("line.json", LINE);
    let sweep = "sweep line.json --vary load=1:9 --where load!=2 --maximize load --subject-to loss_probability<";
    let report = sandbox.report(&format!("{sweep}0.79"));
    assert_eq!((&report["best"]["values"], &report["best"]), (&json!({"load": 3}), &report["points"][1]));
    assert_eq!(sandbox.run(&format!("{sweep}0.79")).stderr, "best: load=3, where load is 3\n");
    let none = sandbox.run(&format!("{sweep}0.1"));
    assert!(none.code == Some(3) && none.stdout.lines().count() == 9, "{none:?}");
    assert!(none.stderr.starts_with("error: no point is best"), "{none:?}");
    sandbox.fail("sweep line.json --vary load=1:9 --subject-to load<2", 2, &["--subject-to", "--minimize"]);
    sandbox.fail("sweep line.json --vary load=1:9 --where lod<2", 2, &["--where", "`load`"]);
}

#[test]
fn a_joint_distribution_has_a_row_for_each_first_value() {
    let sandbox = Sandbox::new();
    sandbox.write("line.json", LINE);
    let report = sandbox.report("solve line.json --set load=3 --joint line 5-line --plot joint.svg");
    let joint = &report["joints"][0];
    assert_eq!((&joint["variables"], &joint["values"]), (&json!(["line", "5-line"]), &json!([[0, 1], [4, 5]])));
    assert_eq!(joint["probabilities"], json!([[0.0, 0.25], [0.75, 0.0]]));
    assert!(sandbox.read("joint.svg").contains("Joint distribution of line and 5-line"));
    sandbox.fail("solve line.json --marginal line/2", 2, &["0.5", "floor"]);
}

#[test]
fn a_matrix_file_with_variables_has_marginals_of_expressions() {
    let sandbox = Sandbox::new();
    sandbox.write("line.json", LINE);
    sandbox.succeed("export line.json --set load=3 --out line.tra");
    let report = sandbox.report("solve line.tra --marginal 1-line");
    assert_eq!(report["marginals"]["1-line"]["probabilities"], json!([0.75, 0.25]));
}

#[test]
fn the_entries_of_a_list_are_ranked_in_one_table() {
    let summary = Sandbox::new().succeed("solve models/buffer-allocation.json --derivative speeds");
    let entries = summary.lines().filter_map(|line| line.strip_prefix("finish.rate")?.split_whitespace().next());
    // The slowest machine matters most.
    assert_eq!(entries.skip(1).collect::<Vec<_>>(), ["speeds[2]", "speeds[1]", "speeds[0]", "speeds[3]"]);
}
