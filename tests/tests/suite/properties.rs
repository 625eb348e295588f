//! PRISM's property files against closed forms.

use mchain::{Cause, Solution, Solver, Spec, Sweep, WarningKind};

use crate::formulas::assert_resolved;

/// It counts to 3 at rate 2, and is lost on the way at rate 1. The first state also has a self-loop.
const STAGES: &str = r#"ctmc
    module stages
      s : [0..3]; lost : bool;
      [step] s < 3 & !lost -> 2 : (s'=s+1);
      [] s < 3 & !lost -> 1 : (lost'=true);
      [] s = 0 & !lost -> 5 : true;
    endmodule
    label "done" = s = 3;
    rewards "cost" s = 0 & !lost : 6; [step] true : 10; endrewards
    rewards true : 1; endrewards"#;

/// A coin is tossed until it shows heads, which it does one time in four. Then it rests for a step, and ends.
const TOSSES: &str = "dtmc
    module coin
      s : [0..2];
      [toss] s = 0 -> 0.25 : (s'=1) + 0.75 : true;
      [] s > 0 -> (s'=2);
    endmodule
    rewards s = 0 : 1; [toss] true : 2; endrewards";

fn asked(model: &str, properties: &str) -> mchain::Result<Spec> {
    let mut spec = Spec::from_prism(model)?;
    spec.set_properties(properties).map(|()| spec)
}

fn check(model: &str, properties: &str) -> mchain::Result<Solution> {
    Solver::new().solve(&asked(model, properties)?.build()?)
}

#[track_caller]
fn assert_answers(model: &str, cases: &[(&str, f64)]) {
    let solution = check(model, &Vec::from_iter(cases.iter().map(|case| case.0)).join("\n")).unwrap();
    assert_eq!(solution.measures().len(), cases.len());
    for ((name, _), (query, expected)) in solution.measures().zip(cases) {
        println!("{query}");
        assert_resolved(&solution, name, *expected);
    }
}

#[test]
fn queries_in_continuous_time_have_prisms_meaning() {
    let stays = |time: f64| (-3.0 * time).exp();
    assert_answers(
        STAGES,
        &[
            (r#"S=? [ "done" ]"#, 8.0 / 27.0),
            (r#"P=? [ F "done" ]"#, 8.0 / 27.0),
            (r#"Pmax=? [ G !"done" ]"#, 19.0 / 27.0),
            (r#"P=? [ F "deadlock" ]"#, 1.0),
            ("P=? [ X s=1 ]", 0.25),
            (r#"P=? [ X "init" ]"#, 0.625),
            ("P=? [ F<=0.5 s=1 ]", (1.0 - stays(0.5)) * 2.0 / 3.0),
            ("P=? [ F<0 s=0 ]", 0.0),
            (r#"P=? [ G<=100 "init" ]"#, stays(100.0)),
            ("P=? [ F=2 (s=1 & !lost) ]", 4.0 * stays(2.0)),
            ("P=? [ F>=1 s=0 & !lost ]", stays(1.0)),
            ("P=? [ (s=0 U[1,2] s=1) ]", (stays(1.0) - stays(2.0)) * 2.0 / 3.0),
            ("P=? [ (s=0) U>30 (s=1) ]", stays(30.0) * 2.0 / 3.0),
            ("P=? [ G[1,2] !lost | s>0 ]", 1.0 - (1.0 - stays(2.0)) / 3.0),
            ("P=? [ s=0 W s=2 ]", 1.0 / 3.0),
            ("P=? [ s=1 R !lost ]", 2.0 / 3.0),
            (r#"R{"cost"}=? [ I=1 ]"#, 6.0 * stays(1.0)),
            ("R=? [ F s=1 | lost ]", 26.0 / 3.0),
            ("R{1}=? [ C<=1000 ]", 2.0 + 10.0 * 38.0 / 27.0),
            ("R{2}=? [ C<=7 ]", 7.0),
            ("R{2}min=? [ S ]", 1.0),
        ],
    );
}

#[test]
fn queries_in_discrete_time_count_steps() {
    let tails = |tosses| 0.75_f64.powi(tosses);
    assert_answers(
        TOSSES,
        &[
            ("P=? [ F<=2 s=1 ]", 1.0 - tails(2)),
            ("P=? [ F<2 s=1 ]", 0.25),
            ("P=? [ F=3 s=1 ]", tails(2) / 4.0),
            ("P=? [ F>2 s=1 ]", tails(2)),
            ("P=? [ s=0 U[2,3] s=1 ]", tails(1) - tails(3)),
            ("P=? [ s=0 U>=1 s=1 ]", 1.0),
            ("P=? [ s=0 U>=2 s=2 ]", 0.0),
            ("1 - P=? [ F<=900 s=1 ]", tails(900)),
            ("R=? [ I=2 ]", tails(2)),
            ("R=? [ C<=2 ]", 3.0 * 1.75),
            ("R=? [ F s=2 ]", 12.0),
        ],
    );
}

#[test]
fn a_threshold_is_decided_by_the_errors_or_is_null() {
    let truths = [
        ("P>=1 [ F s=2 ]", 1.0),
        ("P>=1 [ F<=900 s=2 ]", 0.0),
        ("P>0 [ F<=1 s=2 ]", 0.0),
        ("P<1 [ G<=0 s=0 ]", 0.0),
        ("R>1e9 [ F false ]", 1.0),
        ("R<=1e9 [ F false ]", 0.0),
        ("P>0.4 [ F<=2 s=1 ] & !(R>13 [ F s=2 ])", 1.0),
        (r#""init" => P=? [ X s=1 ] < P=? [ X s=0 ]"#, 1.0),
    ];
    assert_answers(TOSSES, &truths);
    let tie = check(STAGES, r#""tie": P>=2/3 [ F s=1 ]"#).unwrap();
    assert!(tie.measure("tie").unwrap().is_nan());
    assert!(tie.warnings().iter().any(|warning| warning.kind() == WarningKind::Undecided));
}

#[test]
fn properties_use_definitions_and_each_other_and_nothing_else_is_computed() {
    let file = r#"const double T; const double half = T / 2; const int unused; formula moved = s > 0; label "gone" = moved | lost;
        "twice": 2 * "gone"; "gone": P=? [ F<=half ("gone") ]; R{2}=? [ C<=T ]"#;
    let mut spec = asked(STAGES, file).unwrap();
    assert!(spec.build().unwrap_err().to_string().contains("`T` is undefined"));
    spec.set("T", "2").unwrap();
    let solution = Solver::new().solve(&spec.build().unwrap()).unwrap();
    assert_eq!(Vec::from_iter(solution.measures().map(|(name, _)| name)), ["twice", "gone", "property3"]);
    assert_resolved(&solution, "twice", -2.0 * (-3_f64).exp_m1());
    assert!(solution.pi().is_empty());
    let table = Sweep::new(spec).vary("T", [1, 4]).measure("property3").run(&Solver::new()).unwrap();
    assert!((table.points()[1].measure("property3").unwrap() - 4.0).abs() < 1e-12);
}

#[test]
fn what_is_not_supported_is_null_and_named_and_the_rest_is_answered() {
    for (query, words) in [
        ("filter(max, P=? [ F s=1 ], s=0)", "a filter"),
        (r#"P=? [ F s=1 {"init"}{max} ]"#, "a filter"),
        ("P=? [ F P>0.5 [ X s=1 ] ]", "a nested query"),
        (r#"P=? [ F "other" ]"#, "a nested query"),
        ("P=? [ G F s=1 ]", "LTL"),
        ("P=? [ (F s=1) & s=0 ]", "LTL"),
        ("P=? [ s=0 & F s=1 ]", "LTL"),
        ("P=? [ !(s=0 U s=1) ]", "LTL"),
        ("E [ F s=1 ]", "CTL"),
        ("R=? [ C ]", "no bound"),
        (r#"R=? [ F "done" ]"#, "infinite"),
        ("s=0 => P>0 [ F s=1 ]", "outside any query"),
    ] {
        let solution = check(STAGES, &format!("{query};\n\"other\": P=? [ X s=1 ];")).unwrap();
        assert!(solution.measure("property1").unwrap().is_nan(), "{query}");
        assert!(
            solution.warnings().iter().any(|warning| warning.contains(words)),
            "{query}: {:?}",
            solution.warnings()
        );
        assert_resolved(&solution, "other", 0.25);
    }
}

#[test]
fn a_fault_is_refused_with_its_line_in_the_property_file() {
    for (query, words) in [
        (r#"P=? [ F "don" ]"#, "no label"),
        ("P=? [ F s ]", "must be a bool"),
        ("P=? [ F<=s s=1 ]", "depends on the state"),
        ("P=? [ F<=1.5 s=1 ]", "whole number"),
        ("P=? [ F[3,2] s=1 ]", "ends before it starts"),
        ("P>=2 [ F s=1 ]", "threshold is 2"),
        ("R{2}=? [ S ]", "no reward number 2"),
        ("P=? [ F s=1", "`]`"),
        (r#""a": "a" + 1"#, "itself"),
        ("const int s = 1; 2", "already"),
        ("dtmc", "model first"),
    ] {
        let error = check(TOSSES, &format!("// A comment\n{query}")).unwrap_err();
        let (cause, fault) = (error.cause(), error.diagnostic());
        assert_eq!(
            (cause, fault.file(), fault.line()),
            (Cause::Invalid, Some("the properties"), Some(2)),
            "{query}: {error}"
        );
        assert!(error.to_string().contains(words), "{query}: {error}");
    }
}

#[test]
fn several_initial_states_decide_only_a_certainty() {
    let model = TOSSES.replace("rewards s = 0", "init s < 2 endinit rewards s = 0");
    let solution = check(&model, "P>=1 [ F s=2 ]; P>0.4 [ X s=2 ]; P=? [ X s=2 ]").unwrap();
    assert_eq!(solution.measure("property1"), Some(1.0));
    assert!(solution.measure("property2").unwrap().is_nan() && solution.warnings()[0].contains("2 initial states"));
    assert_resolved(&solution, "property3", 0.5);
}

#[test]
fn a_prism_model_can_be_given_passages_and_times() {
    let mut spec = Spec::from_prism(STAGES).unwrap();
    spec.set("passages.run", r#"{"unless": "lost", "totals": {"idle": "s=0"}}"#).unwrap();
    spec.set("passages.run.until", r#""done""#).unwrap();
    spec.set("times.long", "1000").unwrap();
    let solution = Solver::new().solve(&spec.build().unwrap()).unwrap();
    for (name, expected) in [
        ("run.reached", 8.0 / 27.0),
        ("run.mean_if_reached", 1.0),
        ("run.idle", 1.0 / 3.0),
        ("done.at.long", 8.0 / 27.0),
    ] {
        assert_resolved(&solution, name, expected);
    }
}
