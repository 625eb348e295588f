//! `sweep`, `compare` and the plots.

use crate::sandbox::Sandbox;

const LINE: &str = r#"{"kind": "overflow", "queues": [{"name": "line", "arrival_rate": 1, "service_rate": 1, "servers": 1, "capacity": 1}]}"#;

#[test]
fn a_grid_lists_every_combination_with_the_first_path_slowest() {
    let sandbox = Sandbox::new();
    sandbox.write("line.json", LINE);
    let table = sandbox.succeed("sweep line.json --vary queues.0.arrival_rate=1:3:2 --vary queues.0.service_rate=1,3 --measure loss_probability");
    assert_eq!(
        table,
        "queues.0.arrival_rate,queues.0.service_rate,loss_probability\n1,1,0.5\n1,3,0.25\n3,1,0.75\n3,3,0.5\n"
    );
}

#[test]
fn a_point_that_fails_is_named_and_the_others_are_kept() {
    let sandbox = Sandbox::new();
    sandbox.write("line.json", LINE);
    let outcome =
        sandbox.run("sweep line.json --vary queues.0.arrival_rate=1,-2,3 --measure loss_probability --out table.csv");
    assert!(outcome.code == Some(3) && outcome.stderr.contains("queues.0.arrival_rate=-2"), "{outcome:?}");
    assert_eq!(sandbox.read("table.csv"), "queues.0.arrival_rate,loss_probability\n1,0.5\n-2,\n3,0.75\n");
    sandbox.fail("sweep line.json --vary queues.0.arival_rate=1,2", 2, &["arival_rate", "arrival_rate"]);
    sandbox.fail(
        "sweep line.json --vary queues.0.capacity=1,2 --measure loss_probabilty",
        2,
        &["did you mean `loss_probability`"],
    );
}

#[test]
fn compare_finds_the_papers_omega() {
    let report = Sandbox::new().report("compare models/overflow.json --pin last --splitting gs --omega best");
    assert_eq!((report["pin"].as_u64(), report["splittings"][0]["omega"].as_f64()), (Some(440), Some(1.52)));
}

#[test]
fn plots_have_titles_and_keep_names_as_text() {
    let sandbox = Sandbox::new();
    sandbox.write("odd.csv", "from,to,rate\n<b>,a&b,1\na&b,<b>,2\n");
    sandbox.succeed("solve odd.csv --plot odd.svg");
    let picture = sandbox.read("odd.svg");
    assert!(picture.contains("&lt;b&gt;") && picture.contains("a&amp;b") && !picture.contains("<b>"));
    sandbox.succeed("compare models/overflow.json --plot factors.svg");
    assert!(
        ["Convergence factor by splitting", "stair2"].iter().all(|words| sandbox.read("factors.svg").contains(words))
    );
}

#[test]
fn a_sweep_ends_at_its_condition_or_fails_with_the_table_written() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "line.json",
        &LINE
            .replace("\"arrival_rate\": 1", "\"arrival_rate\": \"load\"")
            .replace("\"queues\"", "\"parameters\": {\"load\": 1}, \"queues\""),
    );
    let sweep = "sweep line.json --set derived.odds=1/loss_probability --measure odds --plot odds.svg --until loss_probability>0.4";
    assert_eq!(sandbox.succeed(&format!("{sweep} --vary load=0:9")), "load,odds\n0,\n1,2.0\n");
    let never = sandbox.run(&format!("{sweep} --vary load=0"));
    assert!(never.code == Some(3) && never.stdout == "load,odds\n0,\n" && never.stderr.contains("holds at no point"));
    let tie = sandbox.run("sweep line.json --measure loss_probability --vary load=1:5 --until loss_probability>=0.75");
    assert!(tie.code == Some(3) && tie.stdout.ends_with("3,0.75\n") && tie.stderr.starts_with("error: at load=3"));
    sandbox.fail("sweep line.json --vary load=1:2 --until loss<1", 2, &["until", "`loss`"]);
    sandbox.fail("sweep line.json --vary load=1:2 --vary parameters.load=3", 2, &["varied twice"]);
}

#[test]
fn every_command_takes_the_prism_language_whatever_the_file_is_called() {
    let sandbox = Sandbox::new();
    sandbox.write("model.txt", &sandbox.read("models/workshop.sm"));
    assert_eq!(sandbox.report("info model.txt --set machines=1")["states"], 8);
    sandbox.succeed("solve model.txt --out pi.csv");
    for command in [
        "verify model.txt pi.csv",
        "compare model.txt",
        "export model.txt --out q.tra",
        "sweep model.txt --vary machines=1:3",
    ] {
        sandbox.succeed(command);
    }
    assert_eq!(sandbox.report("solve q.tra")["pi"], sandbox.report("solve model.txt")["pi"]);
}

#[test]
fn a_sweep_carries_its_errors_and_warns_only_of_the_measures_asked_for() {
    let sandbox = Sandbox::new();
    sandbox.write("line.json", LINE);
    let sweep =
        "sweep line.json --vary queues.0.arrival_rate=2 --method krylov --set derived.endless=1/(0*loss_probability)";
    assert!(sandbox.run(sweep).stderr.contains("endless"));
    let outcome = sandbox.run(&format!("{sweep} --measure loss_probability --errors"));
    let (headings, row) = outcome.stdout.trim().split_once('\n').unwrap();
    assert_eq!(
        (headings, outcome.stderr.as_str()),
        ("queues.0.arrival_rate,loss_probability,loss_probability.error", "")
    );
    let row: Vec<f64> = row.split(',').map(|cell| cell.parse().unwrap()).collect();
    assert!((row[1] - 2.0 / 3.0).abs() <= row[2] && row[2] < 1e-6, "{row:?}");
    assert_eq!(
        sandbox.report(&format!("{sweep} --measure loss_probability"))["points"][0]["measure_errors"]["loss_probability"],
        row[2]
    );
}

#[test]
fn derivatives_are_in_the_report_and_elasticities_in_the_summary() {
    let sandbox = Sandbox::new();
    sandbox.write("line.json", LINE);
    let solve = "solve line.json --set queues.0.arrival_rate=3 --derivative queues.0.arrival_rate";
    let report = sandbox.report(solve);
    for (field, expected) in [("derivatives", 1.0 / 16.0), ("elasticities", 0.25)] {
        assert!((report[field]["queues.0.arrival_rate"]["loss_probability"].as_f64().unwrap() - expected).abs() < 1e-8);
    }
    let [value, error] = ["derivatives", "derivative_errors"]
        .map(|field| report[field]["queues.0.arrival_rate"]["loss_probability"].as_f64().unwrap());
    assert!((value - 1.0 / 16.0).abs() <= error && error < 1e-6);
    let summary = sandbox.succeed(solve);
    assert!(
        summary.lines().any(|line| line.split_whitespace().eq(["loss_probability", "0.25", "0.0625"])),
        "{summary}"
    );
    sandbox.fail("solve line.json --derivative queues.0.capacity", 2, &["line.json", "sweep"]);
}

#[test]
fn a_plot_has_the_models_name_its_passages_and_the_scales_asked_for() {
    let sandbox = Sandbox::new();
    sandbox.succeed("solve models/call-centre.json --plot linear.svg");
    sandbox.succeed("solve models/call-centre.json --plot log.svg --y-scale log");
    let (linear, logarithmic) = (sandbox.read("linear.svg"), sandbox.read("log.svg"));
    assert!(linear.contains("Call centre with abandonment") && linear.contains("Tail of wait"));
    assert!(!linear.contains("1e-") && logarithmic.contains("1e-10"));
    sandbox.fail("solve models/call-centre.json --y-scale log", 2, &["--plot"]);
}
