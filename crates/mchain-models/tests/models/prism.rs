//! The PRISM language, against chains worked out by hand.

use mchain_core::memory::Budget;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::*;

fn built(text: &str, settings: &[(&str, &str)]) -> Result<Chain> {
    let mut spec = Spec::from_prism(text)?;
    settings.iter().try_for_each(|(path, value)| spec.set(path, value))?;
    spec.build_within(Budget::new(Some(1 << 26)))
}

/// The value of `expression` where x is 3, z is 0 and b is true.
fn value_of(expression: &str) -> Result<f64> {
    let model = "ctmc const double h = 1/2; formula f = x + 1; module m x : int init 3; z : [0..1]; b : bool init true; endmodule";
    built(model, &[("measures.e", expression)]).map(|chain| measure_in(&chain, 0, "e"))
}

/// Three switches, which go on together under `a` unless `system` says otherwise.
fn switches(system: &str) -> Result<Chain> {
    let modules = "ctmc module A x : bool; [a] !x -> 2 : (x'=true); endmodule
                   module B y : bool; [a] !y -> 3 : (y'=true); endmodule
                   module C z : bool; [a] !z -> 5 : (z'=true); endmodule";
    built(&format!("{modules} {system}"), &[])
}

#[test]
fn expressions_follow_prism() {
    for (expression, expected) in [
        ("-2^2 + 2^x^2", 516.0),
        ("7/2 - 10 - x - h", -10.0),
        ("2 * f", 8.0),
        ("!x=1 & 1<2 = b", 1.0),
        ("b | b & !b", 1.0),
        ("b | !b <=> !b", 0.0),
        ("!b => !b => !b", 1.0),
        ("b => b => !b", 0.0),
        ("x=1 ? 10 : x>2 ? 20 : x>1 ? 30 : 40", 20.0),
        ("round(-1.5) + round(x - h) + round(0.49999999999999994) + floor(-h) + ceil(h)", 2.0),
        ("mod(-x, 3) + mod(-1, x) + pow(-2, 2) + pow(4, -h)", 6.5),
        ("min(x) + func(max, 1, x, h) + log(8, 2) + .5e1", 14.0),
        ("z=0 | mod(1, z) > 0", 1.0),
        ("z>0 ? pow(2, z-1) : 9", 9.0),
        ("min(1, x/z) + min(1, x/(z * -x))", 2.0),
        ("z/z > 1 | z/z = z/z", 0.0),
        ("z/z != 1", 1.0),
        ("log(x, 1) > 0 | log(x, z) = 0 | log(x, 1/z) = 0", 0.0),
        ("\"init\" & \"deadlock\"", 1.0),
    ] {
        assert_eq!(value_of(expression).unwrap(), expected, "{expression}");
    }
}

#[test]
fn faulty_expressions() {
    for (expression, words) in [
        ("x + b", "is a bool, but must be a number"),
        ("x & b", "is an int, but must be a bool"),
        ("mod(x/1, 2)", "is a double, but must be an int"),
        ("b ? b : 1", "one branch"),
        ("x = b", "`=`"),
        ("x * 2147483647", "6442450941 overflows"),
        ("floor(x * 1e10) > 0", "overflows"),
        ("2147483648", "overflows"),
        ("pow(2, z-1)", "pow(2, -1)"),
        ("mod(x, z) / 2 > 1", "mod(3, 0)"),
        ("x/z", "is inf"),
        ("x % 2", "mod(i, n)"),
        ("x == 2", "write `=`"),
        ("b && b", "write `&`"),
        ("5. + x", "5.0"),
        ("flor(h)", "`floor`"),
        ("log(x)", "log(x, 2)"),
        ("\"none\"", "no label"),
        ("e + 1", "`derived`"),
    ] {
        assert_refused(value_of(expression), &["measures.e", words]);
    }
}

#[test]
fn length_is_free_and_depth_is_limited() {
    assert_eq!(value_of(&["x"; 50_000].join("+")).unwrap(), 150_000.0);
    assert_eq!(value_of(&("z=1 ? 0 : ".repeat(50_000) + "x")).unwrap(), 3.0);
    assert_eq!(value_of(&["b"; 50_000].join(" => ")).unwrap(), 1.0);
    for (opener, closer, times) in [("(", ")", 499), ("max(1, ", ")", 499), ("z + (", ")", 249), ("b ? ", " : 0", 499)]
    {
        assert_eq!(value_of(&(opener.repeat(times) + "x" + &closer.repeat(times))).unwrap(), 3.0);
    }
    for opener in ["(", "-", "!", "x^", "min(", "b ? "] {
        assert_refused(value_of(&opener.repeat(100_000)), &["500 deep"]);
    }
    assert_refused(switches(&format!("system {} A", "(".repeat(100_000))), &["500 deep"]);
    assert!(switches(&format!("system {}A{} || B || C endsystem", "(".repeat(240), "/{a})".repeat(240))).is_ok());
    // Written out, the last formula would have 2^1000 terms.
    let doubling: String = (0..1000).map(|n| format!("formula f{} = max(f{n}, f{n});", n + 1)).collect();
    let model = format!("ctmc formula f0 = x + y; {doubling} module m x : [2..2]; y : [3..3]; endmodule");
    assert_eq!(measure_in(&built(&model, &[("measures.e", "f1000")]).unwrap(), 0, "e"), 5.0);
}

#[test]
fn partners_multiply_their_weights_and_a_zero_is_no_outcome() {
    let model = "ctmc
        module one x : [0..2]; [go] x=0 -> 2 : (x'=1) + 3 : (x'=2); [go] x=0 -> 5 : true; [no] true -> (x'=9); endmodule
        module two y : [0..1]; [go] y=0 -> 7 : (y'=1) + 11 : true + 0 : (y'=5); [no] true -> 0 : true; endmodule
        rewards \"go\" [go] true : 2; x=0 : -1; [] true : 1000; endrewards";
    let chain = built(model, &[]).unwrap();
    assert_eq!(rates(&chain)[0], [0.0, 35.0, 22.0, 14.0, 33.0, 21.0]);
    assert_eq!(measure_in(&chain, 0, "go"), 2.0 * 10.0 * 18.0 - 1.0);
    assert!(chain.warnings()[0].contains("5 states are deadlocks"), "{:?}", chain.warnings());
}

#[test]
fn the_choices_of_a_dtmc_are_equally_likely() {
    let model = "dtmc
        module one x : [0..1]; [] x=0 -> 0.25 : (x'=1) + 0.75 : true; [a] x=0 -> (x'=1); [a] x=0 -> (x'=1); endmodule
        module two y : bool; [a] true -> 0.5 : (y'=true) + 0.5 : true; [] !y & x=0 -> true; endmodule
        rewards [a] true : 1; endrewards";
    let chain = built(model, &[]).unwrap();
    assert_eq!(rates(&chain)[0], [0.0, 0.3125, 0.25]);
    assert_eq!((chain.self_loops().unwrap(), measure_in(&chain, 0, "reward")), (&[0.4375, 1.0, 1.0][..], 0.5));

    let thirds =
        built("dtmc module m x : [0..2]; [] true -> .33 : (x'=0) + .33 : (x'=1) + .33 : (x'=2); endmodule", &[])
            .unwrap();
    assert!((rates(&thirds)[0][1] - 1.0 / 3.0).abs() < 1e-15 && thirds.warnings()[0].contains("0.99"));
}

#[test]
fn a_system_says_who_moves_together() {
    // Each target of the start, as the bits x, y and z, and its rate.
    for (system, expected) in [
        ("", &[(0b111, 30.0)][..]),
        ("system A ||| B ||| C endsystem", &[(0b001, 5.0), (0b010, 3.0), (0b100, 2.0)]),
        ("system (A ||| B) || C endsystem", &[(0b011, 15.0), (0b101, 10.0)]),
        ("system A || (B ||| C) endsystem", &[(0b101, 10.0), (0b110, 6.0)]),
        ("system (A || B) / {a} || C endsystem", &[(0b001, 5.0), (0b110, 6.0)]),
        ("system (A {a<-b} |[b]| B) || C {a<-b} {b<-c, a<-b} endsystem", &[(0b001, 5.0), (0b010, 3.0)]),
        ("system (A |[a]| B {a<-b}) || C endsystem", &[(0b010, 3.0)]),
        ("system \"all\" \"two\" ||| A endsystem system \"two\" B || C endsystem", &[(0b011, 15.0), (0b100, 2.0)]),
    ] {
        let chain = switches(system).unwrap();
        let bits = |state| chain.variable_values(state).into_iter().fold(0, |bits, value| 2 * bits + value);
        assert_eq!(
            chain.generator().entries(0).map(|(target, rate)| (bits(target), rate)).collect::<Vec<_>>(),
            expected,
            "{system}"
        );
    }
    for (system, words) in [
        ("system A || B endsystem", "leaves out the module `C`"),
        ("system A || B || C || A endsystem", "`A` is repeated"),
        ("system A || B ||| C endsystem", "brackets"),
        ("system (A |[b]| B) || C endsystem", "no action `b`"),
        ("system \"s\" \"s\" endsystem", "holds itself"),
    ] {
        assert_refused(switches(system), &[words]);
    }
}

#[test]
fn a_copy_renames_within_formulas_all_at_once() {
    let model = "ctmc const N = 1; const M = 2; formula speed = max(x, y) + 10 * N;
        module second = first [x=y, y=x, N=M, max=min] endmodule
        module third = second [y=z, M=N] endmodule
        module first x : [N..3] init N + 1; [] x = N + 1 -> speed : (x'=N); endmodule
        global g : bool;";
    let chain = built(model, &[]).unwrap();
    assert_eq!(chain.variable_names(), ["g", "y", "z", "x"]);
    assert_eq!(chain.variable_values(7), [0, 3, 2, 2]);
    assert_eq!(rates(&chain)[7], [0.0, 0.0, 0.0, 22.0, 0.0, 12.0, 13.0, 0.0]);
}

#[test]
fn a_set_constant_carries_into_those_defined_from_it() {
    let model = "ctmc const a; const b = 2 * a; rate r = 1; const bool on; module m x : [0..b]; [] on & x < b -> r : (x'=x+1); endmodule";
    let chain =
        built(model, &[("a", "2"), ("r", "1/4"), ("on", "true"), ("measures.L", "x"), ("derived.W", "L / r")]).unwrap();
    assert_eq!((chain.states(), rates(&chain)[0][1], chain.measure_names()), (5, 0.25, vec!["L".into(), "W".into()]));
    assert_refused(built(model, &[]), &["`a`, `on`", r#".set("a", VALUE) .set("on", VALUE)"#]);
    for (path, value, words) in
        [("a", "1.5", "whole"), ("on", "1", "true or false"), ("r", "inf", "finite"), ("x", "1", "a, b, r, on")]
    {
        assert_refused(built(model, &[(path, value)]), &[words]);
    }
}

#[test]
fn initial_states_are_found_without_trying_every_valuation() {
    let variables: String = (0..40).map(|n| format!("x{n} : [0..1000];")).collect();
    let total = (0..40).map(|n| format!("x{n}")).collect::<Vec<_>>().join("+");
    let chain =
        built(&format!("dtmc module m {variables} endmodule formula total = {total}; init total = 1 endinit"), &[])
            .unwrap();
    assert_eq!(chain.initial().unwrap(), (0..40).map(|state| (state, 0.025)).collect::<Vec<_>>());
}

#[test]
fn measures_are_named_apart() {
    let model = "ctmc module m x : bool; endmodule label \"up\" = x; label \"up_label\" = x; label \"reward\" = x;
                 rewards endrewards rewards \"up\" endrewards rewards endrewards";
    assert_eq!(
        built(model, &[]).unwrap().measure_names(),
        ["up_label_label", "up_label", "reward_label", "reward", "up", "reward1"]
    );
}

#[test]
fn a_fault_gives_its_line() {
    let module = |body: &str| {
        format!("ctmc global g : bool; module m x : [0..3];\n{body}\nendmodule module n y : bool; endmodule")
    };
    let item = |item: &str| format!("dtmc module m x : [0..3]; [a] true -> true; endmodule\n{item}\n");
    for (text, words) in [
        (module("[] x<3 -> (x'=x+1)"), "`;` is missing"),
        (module("[] x -> true;"), "guard is an int"),
        (module("[] true -> (x'=x/1);"), "new value of `x` is a double"),
        (module("[] true -> (x'=x+1);"), "`x` to 4 in state (g=0, x=3, y=0)"),
        (module("[] true -> x-1 : true;"), "rate -1.0"),
        (module("[] true -> 1/x : true;"), "rate inf"),
        (module("[] true -> (y'=true);"), "another module"),
        (module("[a] true -> (g'=true);"), "global `g`"),
        (module("[] true -> (x'=1) & (x'=2);"), "twice"),
        (module("[] true -> 1 : x'=1;"), "own brackets"),
        (module("[] true -> (x'=1) + (x'=2);"), "no weight"),
        (module("[] true -> [0.1,0.2] : true;"), "interval"),
        (module("[] \"up\" -> true;"), "cannot use the label"),
        (module("[] xx>0 -> true;"), "`xx` is not a known name"),
        (module("c : clock;"), "timed automaton"),
        (module("z : [2..1];"), "empty"),
        (module("z : [0..1] init 2;"), "starts at 2"),
        (module("z : [0..x];"), "`x` is a variable"),
        (module("rate : bool;"), "reserved"),
        (module("x : bool;"), "`x` is repeated"),
        (item("mdp"), "MDP"),
        (item("ctmc"), "second time"),
        (item("const int k = 4/2;"), "`k` is a double"),
        (item("const k = f; formula f = k;"), "itself"),
        (item("formula unused = x + true;"), "bool"),
        (item("formula f = mod(1, 0); const k = f;"), "mod(1, 0)"),
        (item("label \"init\" = true;"), "built in"),
        (item("module n = m [a=b] endmodule"), "does not rename the variable `x`"),
        (item("module n = m [x=y, x=z] endmodule"), "renamed twice"),
        (item("formula f = 1; module n = m [x=y, f=g] endmodule"), "formula `f`"),
        (item("module o = n [y=z] endmodule module n = m [x=y] endmodule"), "does not come before"),
        (item("module n [] true -> 0.5 : true; endmodule"), "sum to 0.5"),
        (item("rewards [b] true : 1; endrewards"), "no action `b`"),
        (item("rewards true : x/x; endrewards"), "NaN"),
        (item("init x > 3 endinit"), "no initial state"),
        (item("init true endinit global g : int;"), "no range"),
        (item("init true endinit global g : bool init true;"), "own `init`"),
    ] {
        assert_refused(built(&text, &[]), &["line 2: ", words]);
    }
    assert_refused(built("module m x : bool; endmodule", &[]), &["`ctmc`", "`dtmc`"]);
    assert_refused(built("ctmc module m endmodule", &[]), &["no variable"]);
    assert_refused(
        built("ctmc module m x : [0..2000000000]; [] true -> (x'=x+1); endmodule", &[]),
        &["states found so far"],
    );
}

#[test]
fn a_model_travels_with_its_settings() {
    let mut spec = Spec::from_prism(WORKSHOP).unwrap();
    spec.set("machines", "2").unwrap();
    assert_eq!(
        Spec::from_bytes(&spec.to_bytes())
            .unwrap()
            .row_model(mchain_core::memory::Budget::new(None))
            .unwrap()
            .rows
            .states(),
        21
    );
}

const WORKSHOP: &str = include_str!("../../../../models/workshop.sm");

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), cases: 1500, ..ProptestConfig::default() })]

    #[test]
    fn a_changed_model_builds_or_is_refused_with_a_mend(
        changes in prop::collection::vec((any::<Index>(), select(&["", "0", "-1", "0.5", "true", "busy", "lathes", "working", "(", ";", "é", "\"", "init", "dtmc"][..])), 1..3),
    ) {
        let mut words: Vec<_> = WORKSHOP.split(' ').collect();
        changes.iter().for_each(|(place, word)| *place.get_mut(&mut words) = word);
        prop_assert!(built(&words.join(" "), &[]).err().is_none_or(|error| error.diagnostic().help().is_some()));
    }
}
