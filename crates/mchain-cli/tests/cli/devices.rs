//! `--device`. With the feature `gpu` these need Mesa's software Vulkan driver.

use crate::sandbox::Sandbox;

/// Two queues that do not meet, of which the first is full with probability 2⁻ᶜ / (2 − 2⁻ᶜ).
fn with_queues() -> Sandbox {
    let sandbox = Sandbox::new();
    let model = r#"{"kind": "rules", "parameters": {"c": 20},
        "variables": [{"name": "x", "max": "c"}, {"name": "y", "max": "c"}],
        "transitions": [
            {"when": "x < c", "rate": 1, "then": {"x": "x + 1"}}, {"when": "x > 0", "rate": 2, "then": {"x": "x - 1"}},
            {"when": "y < c", "rate": 3, "then": {"y": "y + 1"}}, {"when": "y > 0", "rate": 4, "then": {"y": "y - 1"}}],
        "measures": {"full": "x == c"}}"#;
    sandbox.write("queues.json", model);
    sandbox
}

#[test]
fn the_processor_is_the_default() {
    for flag in ["", "--device cpu"] {
        assert_eq!(with_queues().report(&format!("solve queues.json --method krylov {flag}"))["device"], "cpu");
    }
}

#[test]
#[cfg(not(feature = "gpu"))]
fn a_plain_build_says_how_to_get_a_gpu() {
    let sandbox = with_queues();
    sandbox.fail("solve queues.json --device gpu", 1, &["--features gpu", "--device cpu"]);
    assert_eq!(sandbox.report("info queues.json")["devices"], serde_json::json!([]));
}

#[cfg(feature = "gpu")]
mod on_software {
    use super::*;

    const SOLVE: &str = "solve queues.json --method krylov --device llvmpipe";

    fn assert_right(report: &serde_json::Value, capacity: i32) {
        let expected = 0.5_f64.powi(capacity) / (2.0 - 0.5_f64.powi(capacity));
        assert!((report["measures"]["full"].as_f64().unwrap() / expected - 1.0).abs() <= 1e-6, "{report}");
    }

    #[test]
    fn the_report_names_an_adapter_that_info_lists() {
        let sandbox = with_queues();
        let report = sandbox.report(SOLVE);
        assert_right(&report, 20);
        assert!(report["device"].as_str().unwrap().starts_with("llvmpipe"));
        assert!(sandbox.report("info queues.json")["devices"].as_array().unwrap().contains(&report["device"]));
    }

    #[test]
    fn an_iteration_takes_one_round_trip_and_the_processor_is_not_needed() {
        for method in ["krylov", "multilevel"] {
            let log = with_queues().run(&format!("solve queues.json --method {method} --device llvmpipe -v")).stderr;
            let runs = Vec::from_iter(log.lines().filter(|line| line.contains("iterations on the device")));
            assert!(!runs.is_empty() && runs.iter().all(|line| line.contains(" 1.0 round trips")), "{log}");
            assert!(log.contains("proving") && !log.contains("double precision"), "{log}");
        }
    }

    #[test]
    fn the_processor_finishes_what_single_precision_cannot() {
        let outcome = with_queues().run(&format!("{SOLVE} --set c=190 --json --out pi.npy -v"));
        assert_right(&serde_json::from_str(&outcome.stdout).unwrap(), 190);
        assert!(outcome.stderr.contains("cannot finish, so the processor goes on"), "{}", outcome.stderr);
    }

    #[test]
    fn a_missing_adapter_is_an_error_even_where_nothing_would_iterate() {
        with_queues().fail("solve queues.json --device abacus", 1, &["`abacus`", "llvmpipe", "--device cpu"]);
        with_queues().fail("sweep queues.json --vary c=2:4:1 --device abacus", 1, &["`abacus`"]);
    }

    #[test]
    fn software_is_never_taken_for_a_gpu() {
        let outcome = with_queues().run("solve queues.json --method krylov --device gpu");
        let is_refused = outcome.code == Some(1) && outcome.stderr.contains("only by name");
        assert!(is_refused || (outcome.code == Some(0) && !outcome.stdout.contains("llvmpipe")), "{outcome:?}");
    }

    #[test]
    fn a_machine_with_no_driver_is_told_so() {
        let sandbox = with_queues();
        sandbox.write("none.json", "");
        let output = sandbox.command(SOLVE).env("VK_ICD_FILENAMES", "none.json").output().unwrap();
        assert!(output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("install"));
    }

    /// A software adapter's memory is the processor's, so the limit is for both.
    #[test]
    fn too_little_memory_on_the_device_is_an_error() {
        let (sandbox, limited) = (with_queues(), "solve queues.json --method krylov --set c=300 --max-memory 24MB");
        sandbox.fail(&format!("{limited} --device llvmpipe"), 1, &["too little memory", "--device cpu"]);
    }
}
