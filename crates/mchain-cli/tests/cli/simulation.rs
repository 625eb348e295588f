//! `simulate`.

use crate::sandbox::Sandbox;

#[test]
fn the_report_has_intervals_that_hold_the_solution() {
    let sandbox = Sandbox::new();
    let report = sandbox.report("simulate models/unreliable-line.json --rtol 0.02 --seed 3 --measure lead_time");
    let exact = sandbox.report("solve models/unreliable-line.json")["measures"]["lead_time"].as_f64().unwrap();
    let [value, error] = ["measures", "measure_errors"].map(|field| report[field]["lead_time"].as_f64().unwrap());
    assert!((value - exact).abs() <= error && error <= 0.02 * value, "{report}");
    assert!(report["error"]["kind"] == "confidence" && report["events"].as_u64().unwrap() > 0);
    assert_eq!(report["measures"].as_object().unwrap().len(), 1);
}

#[test]
fn what_cannot_be_simulated_is_refused_with_the_reason() {
    let sandbox = Sandbox::new();
    sandbox.fail("simulate models/retrial.json", 2, &["retrial.json", "`retrial`", "`rules`"]);
    sandbox.fail("simulate models/tandem.json --measure custmers", 2, &["`customers`"]);
    sandbox.fail("simulate models/tandem.json --initial 3", 2, &["--initial"]);
    sandbox.fail("simulate models/tandem.json --rtol 1e-9 --time-limit 0.2", 3, &["time limit", "--time-limit"]);
}
