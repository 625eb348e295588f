//! Each way to fail has its exit code and a message, and loses nothing.

use crate::sandbox::Sandbox;

#[test]
fn bad_usage_and_bad_input_exit_2() {
    let sandbox = Sandbox::new();
    sandbox.write("counts.csv", "2,8\n5,5\n");
    sandbox.write("apart.csv", "1,0\n0,1\n");
    let cases: [(&str, &[&str]); 14] = [
        ("solve missing.json", &["missing.json"]),
        ("solve counts.csv", &["counts.csv", "--as"]),
        ("solve counts.csv --as counts --set a=1", &["--set"]),
        ("solve counts.csv --as m-matrix", &["compare"]),
        ("solve apart.csv", &["apart.csv", "2 closed classes", "--initial"]),
        ("solve apart.csv --initial 7", &["`7`"]),
        ("solve models/retrial.json --set orbit.capcity=3", &["capcity", "capacity"]),
        ("solve models/retrial.json --method gauss", &["gauss", "gs"]),
        ("solve models/retrial.json --tol -1", &["positive"]),
        ("solve models/retrial.json --method gs --omega 0", &["omega", "positive"]),
        ("solve models/retrial.json --method gs --block-size 7", &["7", "960"]),
        ("solve models/retrial.json --marginal orbot", &["orbot", "orbit"]),
        ("solve models/retrial.json --out pi.xlsx", &["pi.xlsx", ".csv"]),
        ("solve models/retrial.json --out models/retrial.json", &["replace the input"]),
    ];
    cases.iter().for_each(|(arguments, words)| sandbox.fail(arguments, 2, words));
}

#[test]
fn a_limit_exits_3_and_leaves_an_existing_output_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("pi.csv", "precious");
    let solve = "solve models/retrial.json --json --out pi.csv";
    sandbox.fail(&format!("{solve} --method jacobi --max-iterations 9"), 3, &["9 iterations", "--max-iterations"]);
    sandbox.fail(&format!("{solve} --method jacobi --time-limit 1e-9"), 3, &["--time-limit"]);
    sandbox.fail(&format!("{solve} --set orbit.capacity=1000000 --max-memory 50MB"), 3, &["states", "--max-memory"]);
    assert_eq!(sandbox.read("pi.csv"), "precious");
}

#[test]
fn an_unwritable_output_exits_1() {
    Sandbox::new().fail("solve models/machine.json --out nowhere/pi.csv", 1, &["nowhere"]);
}

#[cfg(unix)]
#[test]
fn an_interrupt_ends_the_run_cleanly() {
    use std::io::Write;
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Command, Stdio};

    let sandbox = Sandbox::new();
    let mut child =
        sandbox.command("solve - --out pi.csv").stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // More than a pipe holds, so that once it is written the command is known to be running.
    let mut input = child.stdin.take().unwrap();
    input.write_all("0,1\n".repeat(1 << 19).as_bytes()).unwrap();
    // A background job inherits SIGINT as ignored, and passes that on. SIGTERM has the same handler.
    let is_ignored = Command::new("sh").args(["-c", "kill -INT $$"]).status().unwrap().success();
    let signal = format!("kill -{} {}", if is_ignored { "TERM" } else { "INT" }, child.id());
    assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.signal() == Some(if is_ignored { 15 } else { 2 }) && !sandbox.path("pi.csv").exists(),
        "{output:?}"
    );
}

#[cfg(unix)]
#[test]
fn a_signal_that_is_ignored_at_the_start_stays_ignored() {
    use std::io::Write;
    use std::process::{Command, Stdio};

    let mut command = Command::new("sh");
    command.args(["-c", "trap '' HUP INT; exec \"$0\" solve -", env!("CARGO_BIN_EXE_mchain")]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all("\n".repeat(1 << 20).as_bytes()).unwrap();
    let signal = format!("kill -HUP {0}; kill -INT {0}", child.id());
    assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    input.write_all(b"0,1\n1,0\n").unwrap();
    drop(input);
    assert!(child.wait_with_output().unwrap().status.success());
}

#[test]
fn a_sweep_is_written_in_the_format_that_its_name_promises_or_not_at_all() {
    let (sandbox, sweep) = (Sandbox::new(), "sweep models/retrial.json --vary capacity=1,2");
    let report = sandbox.report(&format!("{sweep} --out table.json"));
    assert_eq!(serde_json::from_str::<serde_json::Value>(&sandbox.read("table.json")).unwrap(), report);
    sandbox.fail(&format!("{sweep} --out table.xlsx"), 2, &["table.xlsx", ".csv"]);
}

#[test]
fn no_vector_covers_an_unbounded_model() {
    let sandbox = Sandbox::new();
    sandbox.write("pi.txt", "0.5\n0.5\n");
    sandbox.fail("verify models/unbounded-queue.json pi.txt", 2, &["unbounded-queue.json", "no top level"]);
}

#[test]
fn a_program_can_tell_failures_and_warnings_apart_without_their_text() {
    let sandbox = Sandbox::new();
    sandbox.write("apart.csv", "1,0\n0,1\n");
    sandbox.write("rough.csv", "0.33,0.66\n0,1\n");
    let unstable = r#"{"kind": "retrial", "capacity": 1, "arrivals": {"rate": 2}, "service": {"rate": 1},
        "orbit": {"capacity": "unbounded", "retrial_rate": 1}}"#;
    sandbox.write("unstable.json", unstable);
    for (arguments, cause, setting) in [
        ("models/retrial.json --method jacobi --time-limit 1e-9", "time_limit", Some("time_limit")),
        ("models/retrial.json --method jacobi --max-iterations 9", "iteration_limit", Some("max_iterations")),
        ("models/retrial.json --method krylov --tol 1e-30", "stalled", Some("method")),
        ("models/retrial.json --set orbit.capacity=1000000 --max-memory 50MB", "memory", Some("max_memory")),
        ("apart.csv", "no_start", Some("initial")),
        ("unstable.json", "unstable", None),
        ("missing.json", "invalid", None),
    ] {
        let stderr = sandbox.run(&format!("solve {arguments} --json")).stderr;
        let failure: serde_json::Value = serde_json::from_str(stderr.lines().last().unwrap()).unwrap();
        assert_eq!((failure["cause"].as_str(), failure["settings"][0].as_str()), (Some(cause), setting), "{stderr}");
    }
    let report = sandbox.report("solve rough.csv --omega 1.5");
    assert_eq!(report["warning_kinds"], serde_json::json!(["rescaled", "transient_states", "unused_option"]));
    assert_eq!(report["warnings"][2], "the method auto has no use for --omega");
}

#[cfg(target_os = "linux")]
#[test]
fn a_limit_of_the_shell_is_an_error_that_leaves_no_file() {
    let sandbox = Sandbox::new();
    for (limit, flags, code) in [("-f 1", "", 1), ("-d 100000", "--set orbit.capacity=100000", 3)] {
        let script = format!("ulimit {limit}; exec \"$0\" solve models/retrial.json --threads 2 --out pi.csv {flags}");
        let mut shell = std::process::Command::new("sh");
        let output =
            shell.args(["-c", &script, env!("CARGO_BIN_EXE_mchain")]).current_dir(sandbox.path("")).output().unwrap();
        assert_eq!(
            (output.status.code(), std::fs::read_dir(sandbox.path("")).unwrap().count()),
            (Some(code), 1),
            "{output:?}"
        );
    }
}

#[cfg(unix)]
#[test]
fn a_writable_file_in_a_read_only_folder_is_written() {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;

    let sandbox = Sandbox::new();
    let allow = |name: &str, mode| fs::set_permissions(sandbox.path(name), Permissions::from_mode(mode)).unwrap();
    let mut command = sandbox.command("solve p.csv --out pi.csv");
    // No folder is read-only to root, and another user may not reach the binary where it was built.
    if fs::metadata(sandbox.path("")).unwrap().uid() == 0 {
        let copied = std::process::Command::new("cp").arg(command.get_program()).arg(sandbox.path("mchain")).status();
        assert!(copied.unwrap().success());
        command = std::process::Command::new(sandbox.path("mchain"));
        command.args(["solve", "p.csv", "--out", "pi.csv"]).current_dir(sandbox.path("")).uid(65534);
    }
    sandbox.write("p.csv", "0,1\n1,0\n");
    sandbox.write("pi.csv", &"old".repeat(100));
    allow("pi.csv", 0o666);
    allow("", 0o555);
    let output = command.output().unwrap();
    allow("", 0o755);
    assert_eq!(sandbox.read("pi.csv"), "state,probability\n0,0.5\n1,0.5\n", "{output:?}");
}

#[test]
fn every_command_that_builds_a_chain_takes_a_time_limit() {
    let sandbox = Sandbox::new();
    sandbox.succeed("info models/retrial.json --time-limit 60");
    sandbox.succeed("export models/retrial.json --time-limit 60 --out q.mtx");
}
