//! `check`, `sweep --properties`, and the picture of measures against time.

use crate::sandbox::Sandbox;

const BULB: &str = "ctmc const double rate_of_failure = 2; module bulb lit : bool init true; \
                    [] lit -> rate_of_failure : (lit'=false); [] !lit -> 1 : (lit'=true); endmodule label \"dark\" = !lit;";

fn with_bulb() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("bulb.sm", BULB);
    sandbox.write("bulb.csl", "const double T;\n\"fails\": P=? [ F<=T \"dark\" ];\nS=? [ lit ]\n");
    sandbox
}

#[test]
fn check_reports_the_properties_and_no_other_measure() {
    let report = with_bulb().report("check bulb.sm bulb.csl --set T=0.5 --set rate_of_failure=3");
    let measures = report["measures"].as_object().unwrap();
    assert_eq!(Vec::from_iter(measures.keys()), ["fails", "property2"]);
    for (name, expected) in [("fails", -(-1.5_f64).exp_m1()), ("property2", 0.25)] {
        assert!(
            (measures[name].as_f64().unwrap() - expected).abs() <= report["measure_errors"][name].as_f64().unwrap()
        );
    }
}

#[test]
fn a_sweep_varies_the_constants_of_a_property_file() {
    let table =
        with_bulb().succeed("sweep bulb.sm --properties bulb.csl --vary T=1:9 --measure fails --until fails>0.99");
    assert!(
        table.starts_with("T,fails\n1,0.86466") && table.lines().last().unwrap().starts_with("3,0.99752"),
        "{table}"
    );
}

#[test]
fn a_file_in_the_wrong_place_is_refused_by_name() {
    let sandbox = with_bulb();
    sandbox.fail("solve bulb.csl", 2, &["bulb.csl", "property file", "check"]);
    sandbox.fail("check bulb.csl bulb.sm", 2, &["bulb.csl", "property file"]);
    sandbox.fail("check bulb.sm bulb.csl", 2, &["bulb.csl", "line 1", "--set T=VALUE"]);
    sandbox.fail("check bulb.sm missing.csl", 2, &["missing.csl"]);
    sandbox.fail("check models/buffer.json bulb.csl", 2, &["buffer.json", "PRISM"]);
}

#[test]
fn a_plot_has_each_measure_against_time() {
    let sandbox = with_bulb();
    sandbox.succeed("solve bulb.sm --set times.day=24 --plot bulb.svg");
    assert!(sandbox.read("bulb.svg").contains("dark against time"));
}
