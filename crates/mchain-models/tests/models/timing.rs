//! How delays, immediate transitions, discrete time and formulas with arguments are written, and refused.

use crate::*;

const DELAYED: &str = r#"{"kind": "rules", "parameters": {"times": [1, 2, 6]},
  "variables": [{"name": "n", "max": 3}],
  "transitions": [{"name": "arrive", "when": "n < 3", "rate": 1, "then": {"n": "n + 1"}},
                  {"name": "serve", "delay": {"mean": 2, "cv": 0.5}, "clocks": "min(n, 2)", "then": {"n": "n - 1"}}]}"#;

const SHIFTING: &str = r#"{"kind": "rules", "time": "discrete", "parameters": {"k": 3},
  "variables": [{"name": "x", "size": "k", "max": 1}],
  "formulas": {"before(j, first)": "if(j == 0, first, x[j - 1])"},
  "transitions": [{"for": {"bit": 2}, "probability": "0.125 * (1 + bit)", "then": {"x[j] for j in k": "before(j, bit)"}}]}"#;

#[test]
fn a_delay_that_is_no_distribution_is_refused() {
    for (delay, words) in [
        (r#"{"mean": 2}"#, &["transitions.1.delay has `mean`", "`erlang`"][..]),
        (r#"{"mean": 2, "cv": 1, "erlang": 2}"#, &["no distribution"]),
        (r#"{"mean": 0, "cv": 1}"#, &["delay.mean is 0", "`weight`"]),
        (r#"{"mean": 1e-310, "cv": 1}"#, &["range of a double"]),
        (r#"{"mean": "times", "cv": 1}"#, &["delay.mean is a list"]),
        (r#"{"mean": "1 + n", "cv": 1}"#, &["delay.mean", "cannot depend on the state"]),
        (r#"{"mean": 2, "cv": -1}"#, &["delay.cv is -1"]),
        (r#"{"mean": 2, "cv": 0}"#, &["fixed", "erlang"]),
        (r#"{"mean": 2, "cv": 0, "shape": "weibull"}"#, &["fixed", "erlang"]),
        (r#"{"mean": 2, "cv": 0.07}"#, &["over 200 phases", "erlang"]),
        (r#"{"mean": 2, "cv": 1, "shape": "lognorm"}"#, &["did you mean `lognormal`"]),
        (r#"{"mean": 2, "erlang": 2.5}"#, &["erlang is 2.5"]),
        (r#"{"mean": 2, "erlang": 1e9}"#, &["1 to 1,000"]),
        (r#"{"moments": [1, 2]}"#, &["has 2 entries"]),
        (r#"{"moments": [-1, 2, 6]}"#, &["m1 > 0"]),
        (r#"{"moments": [2, 3, 20]}"#, &["m2 > m1²", "m1² is 4"]),
        (r#"{"moments": [1, 2, 4]}"#, &["m1 × m3 > m2²"]),
        (r#"{"moments": [1, 2, 4.001]}"#, &["over 200 phases", "only `mean` and `cv`"]),
        (r#"{"samples": [3, 3, 3]}"#, &["fixed", "erlang"]),
        (r#"{"samples": [0, 0]}"#, &["all 0"]),
        (r#"{"samples": [1, -2]}"#, &["samples.1 is -2"]),
        (r#"{"samples": 4}"#, &["not a list"]),
        (r#"{"initial": [1], "S": "times"}"#, &["not a matrix"]),
        (r#"{"initial": [1], "S": [[-1, 1], [0, -1]]}"#, &["initial has 1 entries"]),
        (r#"{"initial": [0.5], "S": [[-1]]}"#, &["sums to 0.5"]),
        (r#"{"initial": [1, 0], "S": [[-1, 2], [0, -1]]}"#, &["S.0 sums to 1"]),
        (r#"{"initial": [1, 0], "S": [[-2, 1], [0, 0]]}"#, &["never ends"]),
    ] {
        assert_refused(build(DELAYED, &format!("transitions.serve.delay={delay}")), words);
    }
}

#[test]
fn keys_that_do_not_go_together_are_refused() {
    for (changes, words) in [
        ("transitions.serve.rate=1", &["both `rate` and `delay`"][..]),
        ("transitions.arrive.clocks=2", &["`clocks`, but no `delay`"]),
        ("transitions.serve.priority=2", &["`priority`, but no `weight`"]),
        ("transitions.arrive.rate=null; transitions.arrive.probability=1", &["time is continuous"]),
        ("time=discrete", &["transitions.0 has a `rate`, but time is discrete"]),
        ("time=slotted", &["\"continuous\" or \"discrete\""]),
        ("transitions.serve.clocks=n - 1", &["`serve`) has -1 clocks in state (n=0,"]),
        ("transitions.serve.clocks=n / 2", &["has 0.5 clocks in state (n=1,"]),
        ("transitions.serve.clocks=times[n] - 1", &["times[3] is out of range"]),
        ("transitions.serve.clocks=1", &["sets `n` to -1"]),
        ("transitions.arrive.rate=serve.phase[0]", &["only measures and passages"]),
    ] {
        assert_refused(build(DELAYED, changes), words);
    }
}

#[test]
fn a_fault_in_a_vanishing_state_names_that_state() {
    let with = |immediate: &str| {
        let arrive = r#"{"when": "n == 0", "rate": 1, "then": {"n": 2}}"#;
        build(DELAYED, &format!(r#"transitions=[{arrive}, {{"name": "leap", "when": "n > 1", {immediate}}}]"#))
    };
    assert_refused(with(r#""weight": "1 - n", "then": {}"#), &["has weight -1.0 in state (n=2)"]);
    assert_refused(with(r#""weight": 1, "then": {"n": "n + 1"}"#), &["sets `n` to 4 in state (n=3)"]);
    assert_refused(with(r#""weight": 1, "then": {"n": "5 - n"}"#), &["for ever", "`leap`", "state (n=3)"]);
    assert_refused(with(r#""weight": 1, "priority": 0.5, "then": {}"#), &["priority is 0.5"]);
    assert_refused(with(r#""weight": 1, "priority": "n", "then": {}"#), &["cannot depend on the state"]);
    assert_eq!(with(r#""weight": 0, "then": {}"#).unwrap().states(), 2);
}

#[test]
fn a_passage_cannot_be_without_an_immediate_transition() {
    let changes = r#"transitions.arrive.rate=null; transitions.arrive.weight=1;
                     passages.p={"until": "n == 0", "without": ["arrive"]}"#;
    assert_refused(build(DELAYED, changes), &["passages.p", "`arrive`", "immediate"]);
}

#[test]
fn delays_are_named_by_their_transitions() {
    let changes = r#"transitions=[
      {"name": "move", "for": {"i": 2}, "delay": {"mean": "times[i]", "erlang": "i + 1"}, "then": {}},
      {"delay": {"samples": "times"}, "when": false, "then": {}}];
      measures={"late": "`move[1].phase`[1] + `move[1].phase[1]`"}"#;
    let chain = build(DELAYED, changes).unwrap();
    let delays: Vec<_> =
        chain.delays().iter().map(|delay| (delay.name.as_str(), delay.mean, delay.is_fitted)).collect();
    assert_eq!(delays, [("move[0]", 1.0, false), ("move[1]", 2.0, false), ("transitions.1", 3.0, true)]);
    let names = ["n", "move[0].phase[0]", "move[1].phase[0]", "move[1].phase[1]", "transitions.1.phase[0]"];
    assert_eq!(chain.variable_names()[..5], names);
    assert_eq!([0, 1].map(|state| measure_in(&chain, state, "late")), [2.0, 0.0]);
}

#[test]
fn thousands_of_clocks_start_at_once() {
    let changes = r#"variables.n.max=1; transitions=[{"when": "n == 0", "rate": 1, "then": {"n": 1}},
      {"delay": {"initial": [0.5, 0.5], "S": [[-1, 0], [0, -2]]}, "clocks": "2000 * n", "paused": true, "then": {}}]"#;
    let chain = build(DELAYED, changes).unwrap();
    let rates: Vec<_> = chain.generator().entries(0).map(|(_, rate)| rate).collect();
    // binomial(2000, 1000) / 2^2000. The far tails are below the range of a double.
    let likeliest = rates.iter().copied().fold(0.0, f64::max);
    assert!((likeliest / 0.017_839_011_145_854_32 - 1.0).abs() < 1e-13 && rates.len() < 2001, "{likeliest}");
    assert!(rates.iter().any(|&rate| rate < 1e-305));
}

#[test]
fn a_step_updates_a_whole_array_and_otherwise_stays() {
    let chain = build(SHIFTING, "").unwrap();
    // State 6 is (1, 1, 0), which becomes (0, 1, 1) or (1, 1, 1).
    assert_eq!(rates(&chain)[6], [0.0, 0.0, 0.0, 0.125, 0.0, 0.0, 0.0, 0.25]);
    assert_eq!([0, 6, 7].map(|state| chain.self_loops().unwrap()[state]), [0.75, 0.625, 0.875]);
    assert_refused(build(SHIFTING, "transitions.0.probability=0.6"), &["sum to 1.2", "state (x[0]=0,"]);
    assert_refused(build(SHIFTING, "transitions.0.probability=0.500000001"), &["sum to 1.000000002"]);
    assert_eq!(
        build(SHIFTING, "transitions.0.probability=0.5000000001").unwrap().self_loops().unwrap()[..2],
        [0.5, 0.0]
    );
}

#[test]
fn formulas_take_numbers_and_lists() {
    let changes = r#"formulas={"before(j, first)": "if(j == 0, first, x[j - 1])", "total(list, k)": "k * sum(list)",
                               "twice(y)": "total(x, 2) + y", "y": "twice(twice(x[0]))"}; measures.m=y"#;
    assert_eq!(measure_in(&build(SHIFTING, changes).unwrap(), 6, "m"), 9.0);
    for (changes, words) in [
        ("measures.m=before(1)", &["wrong number of arguments", "before(j, first)"][..]),
        ("measures.m=before", &["before(j, first)"]),
        ("measures.m=befor(1, 1)", &["did you mean `before`"]),
        ("formulas.f(i)=f(i - 1)", &["formulas.f(i) depends on itself"]),
        ("formulas.f(i, i)=1", &["`i` twice"]),
        ("formulas.f()=1", &["no arguments"]),
        ("formulas.before=1", &["two named `before`"]),
        ("formulas.sqrt(i)=1", &["name of a function"]),
        (r#"transitions.0.then={"x[j] for j in k": 0, "x[0]": 1}"#, &["sets `x[0]` twice"]),
        (r#"transitions.0.then={"x[bit] for bit in k": 0}"#, &["a loop around it"]),
        (r#"transitions.0.then={"x[j] for j in k + 1": 0}"#, &["x[3] is out of range"]),
    ] {
        assert_refused(build(SHIFTING, changes), words);
    }
}

#[test]
fn formulas_that_grow_without_end_when_written_out_are_refused() {
    for (body, words) in [("f#(a) + f#(a)", "loops pass"), ("f#(a * a)", "loops pass"), ("-f#(a)", "nested more than")]
    {
        let formula = |level: usize| format!(r#""f{}(a)": "{}""#, level + 1, body.replace('#', &level.to_string()));
        let levels = if words == "loops pass" { 40 } else { 5000 };
        let formulas = (0..levels).map(formula).collect::<Vec<_>>().join(", ");
        let changes = format!(r#"formulas={{"f0(a)": "a", {formulas}}}; measures.m=f{levels}(n)"#);
        assert_refused(build(DELAYED, &changes), &[words]);
    }
}
