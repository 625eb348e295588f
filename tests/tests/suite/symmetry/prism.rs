//! Copies of a module, however they synchronise.

use mchain::Spec;

use super::lumped_without_change;

/// A module `m1` of these `commands`, its copies with 2 and 3 for the 1 in the `renamed` names, and the `rest`.
fn copies(header: &str, commands: &str, renamed: &[&str], rest: &str) -> Spec {
    let copy = |index: usize| {
        let pairs = renamed.iter().map(|name| format!(", {name}1={name}{index}")).collect::<String>();
        format!("module m{index} = m1 [x1=x{index}, x{index}=x1{pairs}] endmodule")
    };
    let text = format!(
        "{header} formula total = x1 + x2 + x3;
         module m1 x1 : [0..2]; {commands} endmodule {} {}
         rewards \"squares\" true : x1*x1; true : x2*x2; true : x3*x3; endrewards {rest}",
        copy(2),
        copy(3)
    );
    Spec::from_prism(&text).unwrap()
}

const WEAR: &str = "[] x1<2 -> 0.3 + total/7 : (x1'=x1+1);";

#[test]
fn copies_that_all_move_together_are_interchangeable() {
    let commands = format!("{WEAR} [reset] x1>0 -> 2 : (x1'=0) + 1 : (x1'=1); [reset] x1=0 -> true;");
    assert_eq!(lumped_without_change(&copies("ctmc", &commands, &[], "")), "x1 x2 x3");
    // Here the third does not wait for the others.
    let apart = "system (m1 || m2) ||| m3 endsystem";
    assert_eq!(lumped_without_change(&copies("ctmc", &commands, &[], apart)), "x1 x2");
}

#[test]
fn actions_change_places_with_their_modules() {
    let commands = format!("{WEAR} [mend1] x1=2 -> (x1'=0);");
    let with_crew = |rates: [f64; 3], rewarded: &str| {
        let mends = (1..=3).map(|index| format!("[mend{index}] !tired -> {} : (tired'=true);", rates[index - 1]));
        let rest = format!(
            "module crew tired : bool; {} [] tired -> 4 : (tired'=false); endmodule rewards \"mends\" {rewarded} endrewards",
            mends.collect::<String>()
        );
        lumped_without_change(&copies("ctmc", &commands, &["mend"], &rest))
    };
    let all = "[mend1] true : 1; [mend2] true : 1; [mend3] true : 1;";
    assert_eq!(with_crew([2.0; 3], all), "x1 x2 x3");
    assert_eq!(with_crew([2.0, 3.0, 2.0], all), "x1 x3");
    assert_eq!(with_crew([2.0; 3], "[mend1] true : 1;"), "x2 x3");
}

#[test]
fn in_discrete_time_a_step_within_an_orbit_stays_there() {
    let commands = "[] x1=0 -> 0.25 : (x1'=1) + 0.75 : true; [] x1>0 -> (x1'=0);
                    [tick] true -> 0.5 : (x1'=mod(x1+1, 3)) + 0.5 : (x1'=2-x1);";
    assert_eq!(lumped_without_change(&copies("dtmc", commands, &[], "")), "x1 x2 x3");
}

#[test]
fn each_initial_state_counts_however_many_share_an_orbit() {
    let commands = "[] x1=1 -> 1 : (x1'=0) + total : (x1'=2);";
    let from = |start: &str| {
        let mut spec = copies("ctmc", commands, &[], &format!("init {start} endinit"));
        spec.set("measures.stuck", "\"deadlock\" & total > 3").unwrap();
        lumped_without_change(&spec)
    };
    assert_eq!(from("total >= 2 & total <= 3"), "x1 x2 x3");
    assert_eq!(from("total >= 2 & x2 = 1"), "x1 x3");
}

#[test]
fn a_measure_of_deadlocks_can_single_out_a_copy() {
    let mut spec = copies("ctmc", "[] x1=0 -> 1 : (x1'=1) + 2 : (x1'=2);", &[], "");
    spec.set("measures.stuck", "\"deadlock\" & x1 = 2").unwrap();
    assert_eq!(lumped_without_change(&spec), "x2 x3");
}

#[test]
fn copies_of_two_modules_are_interchangeable_apart_or_in_pairs() {
    let with_alarms = |guard: &str| {
        let rest = format!(
            "module a1 y1 : bool; [] {guard} -> 2 : (y1'=true); [] y1 -> 3 : (y1'=false); endmodule
             module a2 = a1 [y1=y2, x1=x2, x2=x1] endmodule module a3 = a1 [y1=y3, x1=x3, x3=x1] endmodule"
        );
        copies("ctmc", &format!("{WEAR} [] x1=2 -> (x1'=0);"), &[], &rest)
    };
    assert_eq!(lumped_without_change(&with_alarms("total > 2")), "x1 x2 x3 | y1 y2 y3");
    assert_eq!(lumped_without_change(&with_alarms("x1 = 2")), "x1 x2 x3");
}
