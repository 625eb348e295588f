//! When the commands lump a model, and what they say of one that does not fit.

use serde_json::json;

use crate::sandbox::Sandbox;

/// Three queues that are each empty or full.
const QUEUES: &str = "models/shortest-queue.json --set places=1";

#[test]
fn a_small_chain_is_lumped_only_where_no_states_are_listed() {
    let sandbox = Sandbox::new();
    let listed = sandbox.report(&format!("solve {QUEUES}"));
    assert_eq!((&listed["states"], listed.get("symmetry")), (&json!(8), None));
    let summary = sandbox.succeed(&format!("solve {QUEUES}"));
    // The mean number of busy servers in Erlang's loss system is 2.4 (1 − 2.304 / 8.584), and a third of it is 0.585…
    let line = summary.lines().find(|line| line.starts_with("q[0] and 2 like it")).unwrap();
    assert!(summary.contains("orbits of 8 in all") && line.contains("0.58527"), "{summary}");
    sandbox.succeed(&format!("solve {QUEUES} --plot q.svg"));
    assert!(sandbox.read("q.svg").contains("q[0]") && !sandbox.read("q.svg").contains("q[1]"));
    assert!(!sandbox.succeed(&format!("solve {QUEUES} --symmetry never")).contains("orbit"));
    assert!(!sandbox.succeed(&format!("solve {QUEUES} --out pi.csv")).contains("orbit"));

    let lumped = sandbox.report(&format!("solve {QUEUES} --symmetry always --joint q[1] sum(q)"));
    assert_eq!((&lumped["states"], &lumped["symmetry"]["full_states"]), (&json!(6), &json!(8.0)));
    assert_eq!(lumped["symmetry"]["groups"], json!([[["q[0]"], ["q[2]"]]]));
    assert_eq!(sandbox.report(&format!("info {QUEUES}"))["symmetry"]["lumped"], false);
}

#[test]
fn a_property_file_keeps_apart_only_the_copies_that_it_names() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "lamps.sm",
        "ctmc module a x : bool; [] !x -> 1 : (x'=true); [] x -> 3 : (x'=false); endmodule
         module b = a [x=y] endmodule module c = a [x=z] endmodule label \"unread\" = y;",
    );
    sandbox.write("lamps.csl", "\"lit\": S=? [ x & (y | z) ]; \"next\": P=? [ X x ];");
    let report = sandbox.report("check lamps.sm lamps.csl");
    assert_eq!(report["symmetry"]["groups"], json!([[["y"], ["z"]]]));
    for (name, expected) in [("lit", 0.25 * 7.0 / 16.0), ("next", 1.0 / 3.0)] {
        assert!((report["measures"][name].as_f64().unwrap() - expected).abs() < 1e-12, "{name}");
    }
}

#[test]
fn a_refusal_names_the_rate_that_stands_in_the_way_and_the_other_ways() {
    let graded = "solve models/shortest-queue.json --set queues=20 --set transitions.1.rate=1+i/100 --max-memory 5MB";
    Sandbox::new().fail(graded, 3, &["lower bound", "1.01 in transitions.1 for i=1", "--prune", "`simulate`"]);
}
