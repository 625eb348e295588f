//! Parameters, arrays, loops, formulas and measures in JSON models.

use mchain_core::{MeasureValue, Names};
use mchain_models::Explorer;

use crate::*;

const RING: &str = r#"{"kind": "rules", "parameters": {"k": 3, "mu": [2, 3, 5]},
  "variables": [{"name": "q", "size": "k", "max": 1, "initial": [1, 0, 0]}],
  "formulas": {"next": "(at + 1) % k", "at": "sum(i * q[i] for i in k)"},
  "transitions": [{"name": "move", "rate": "mu[at]", "then": {"q[at]": 0, "q[next]": 1}}],
  "measures": {"place": "at"}}"#;

fn derived(chain: &Chain, given: &[(&str, f64, f64)]) -> (Vec<MeasureValue>, Vec<mchain_core::Warning>) {
    let measure = |&(name, value, error): &(&str, f64, f64)| MeasureValue::signed(name.into(), value, error);
    let mut measures = given.iter().map(measure).collect();
    let warnings = chain.queries().derived.as_ref().unwrap().extend(&mut measures, &Names::new());
    (measures.split_off(given.len()), warnings)
}

#[test]
fn any_number_may_be_an_expression() {
    for (json, changes) in [
        (CTMC, "parameters={\"up\": 4}; transitions.0.2=2 / up; block_size=up - 3; rewards.availability.0=up / 4"),
        (DTMC, "parameters={\"p\": [0.5, \"1/4\"]}; matrix.1=[\"p[1]\", \"1 - p[1]\"]; initial.0=p[0]; states=1 + 1"),
        (OVERFLOW, "parameters={\"n\": 1}; queues.0.servers=n; queues.1.service_rate=7 * n"),
        (
            BLOCKS,
            "parameters={\"unbounded\": 3}; levels=unbounded; blocks.4.from.0=unbounded - 1; blocks.4.step=\"-1\"",
        ),
        (RETRIAL, "parameters={\"c\": 2}; capacity=c; orbit.capacity=c + 1; service.on_failure.leave=1 / c"),
    ] {
        assert_eq!(build(json, changes).unwrap().generator(), build(json, "").unwrap().generator(), "{changes}");
    }
}

#[test]
fn two_variables_compare_in_every_way() {
    let tank = r#"{"kind": "rules", "variables": [{"name": "a", "min": 1, "max": 1}, {"name": "b", "max": 2}],
      "transitions": [{"rate": 1, "then": {"b": "(b + 1) % 3"}}]}"#;
    for (sign, truths) in
        [("<", [0, 0, 1]), ("<=", [0, 1, 1]), ("==", [0, 1, 0]), ("!=", [1, 0, 1]), (">=", [1, 1, 0]), (">", [1, 0, 0])]
    {
        let chain = build(tank, &format!("transitions.0.rate=1 + (a {sign} b)")).unwrap();
        assert_eq!(chain.generator().exit_rates(), truths.map(|truth| f64::from(1 + truth)), "{sign}");
    }
}

#[test]
fn a_scale_multiplies_every_arrival_rate() {
    let doubled = "arrivals.D=[[[-6, 2], [4, -6]], [[2, 0], [0, 2]], [[2, 0], [0, 0]]]";
    assert_eq!(build(RETRIAL, "arrivals.scale=2").unwrap().generator(), build(RETRIAL, doubled).unwrap().generator());
}

#[test]
fn a_bare_name_sets_a_parameter_unless_the_kind_has_that_key() {
    assert_eq!(build(RULES, "c=5").unwrap().states(), 6);
    assert_eq!(rates(&build(RING, "mu[2]=7; mu.1=4").unwrap()), [[0.0, 0.0, 7.0], [4.0, 0.0, 0.0], [0.0, 2.0, 0.0]]);
    assert_eq!(build(BLOCKS, "parameters={\"levels\": 9}; levels=4").unwrap().states(), 7);
    // The first change leaves half a server, which the second corrects.
    assert_eq!(build(OVERFLOW, "parameters={\"n\": 3}; queues.0.capacity=n / 2; n=4").unwrap().states(), 6);
}

#[test]
fn comments_trailing_commas_and_descriptions_are_passed_over() {
    let typed = r#"// A machine
      {"kind": "rules", /* "kind": "dtmc", */ "variables": [{"name": "q", "max": 1, "description": "up",},],
       "transitions": [{"name": "a//b\",]", "rate": 2, "then": {"q": "1 - q"} /* , */, }, // last
      ]}"#;
    assert_eq!(build(typed, "").unwrap().measure_names(), ["a//b\",].rate"]);
}

#[test]
fn a_syntax_error_shows_its_line_and_fitting_advice() {
    for (line, advice) in [
        ("'name': 1", "double quotes"),
        ("name: 1", "key in double quotes"),
        ("\"name\" = 1", "`:`"),
        ("\"a\": 1 \"b\": 2", "comma before"),
        ("\"rate\": 1/3", "\"1/3\""),
        ("\"rate\": lambda", "expression in double quotes"),
        ("\"rate\": 50%", "0.5"),
        ("\"rate\": .5", "digit first"),
        ("\"rate\": 0,5", "decimal point"),
        ("\"when\": True", "lower case"),
        ("\"max\": Infinity", "unbounded"),
        ("\"a\": [1, 2}", "does not match"),
        ("\"a\": \"open", "close the string"),
        ("# note", "//"),
        ("```", "Markdown"),
        ("/* note", "*/"),
    ] {
        assert_refused(build(&format!("{{\"kind\": \"rules\",\n{line}\n}}"), ""), &["line 2", line, advice]);
    }
}

#[test]
fn an_index_may_depend_on_the_state() {
    let ring = build(RING, "").unwrap();
    assert_eq!(ring.variable_names(), ["q[0]", "q[1]", "q[2]"]);
    assert_eq!(rates(&ring), [[0.0, 0.0, 5.0], [3.0, 0.0, 0.0], [0.0, 2.0, 0.0]]);
    assert_eq!([measure_in(&ring, 0, "place"), measure_in(&ring, 0, "move.rate")], [2.0, 5.0]);
}

/// Its frontiers are wide enough for the threads, and its states take three words.
#[test]
fn a_large_network_equals_the_one_that_a_closure_explores() {
    let network = r#"{"kind": "rules", "parameters": {"k": 7, "top": [1e15, 12, 12, 1e15, 1e15, 12, 12]},
      "variables": [{"name": "q", "size": "k", "min": -1, "max": "top", "initial": [12, 0, 0, 0, 0, 0, 0]}],
      "transitions": [{"for": {"i": "k", "j": "k"}, "when": "i != j && q[i] > 0", "rate": "q[i] + j",
                       "then": {"q[i]": "q[i] - 1", "q[j]": "q[j] + 1"}}]}"#;
    let explorer = Explorer::new([12, 0, 0, 0, 0, 0, 0], |q: &[i64; 7], jumps| {
        for (i, j) in (0..49).map(|pair| (pair / 7, pair % 7)).filter(|&(i, j)| i != j && q[i] > 0) {
            let mut next = *q;
            (next[i], next[j]) = (q[i] - 1, q[j] + 1);
            jumps.push(next, (q[i] + j as i64) as f64);
        }
    });
    let expected =
        (0..7).fold(explorer, |explorer, i| explorer.variable(i.to_string(), move |q| q[i])).build().unwrap();
    assert_eq!(expected.states().len(), 18_564);
    // A state takes three words, two, and one.
    for changes in ["", "top=[1e15, 12, 12, 1e15, 12, 12, 12]", "top=12"] {
        assert!(build(network, changes).unwrap().generator() == expected.chain().generator(), "{changes}");
    }
}

#[test]
fn faults_of_arrays_formulas_and_measures() {
    for (json, changes, words) in [
        (RING, "mu=[2, 3]", &["`move`", "mu[2] is out of range", "q[2]=1"][..]),
        (RING, "formulas.next=at + 1", &["q[3] is out of range"]),
        (RING, "formulas.far=mu[at + 1]; transitions.0.when=at <= far", &["mu[3] is out of range"]),
        (RING, "formulas.next=at", &["sets `q[0]` twice"]),
        (RING, r#"transitions.0.for={"i": 2}; transitions.0.then={"q[i]": 1, "q[1]": 0}"#, &["i=1", "`q[1]` twice"]),
        (RING, "formulas.at=next", &["formulas.", "depends on itself"]),
        (RING, "formulas.k=1", &["formulas.k", "parameter"]),
        (RING, "k=4", &["variables.0.initial has 3 entries"]),
        (RING, "variables.0.size=null", &["variables.0.initial", "`size`"]),
        (RING, "variables.0.max=q[0]", &["variables.0.max", "cannot depend"]),
        (RING, r#"transitions.0.then={"q": 1}"#, &["then.q", "q[i]"]),
        (RING, r#"transitions.0.then={"q'": 1}"#, &["the variable is the key"]),
        (RING, r#"transitions.0.for={"k": 2}"#, &["for.k", "rename"]),
        (RING, "transitions.0.update={}", &["transitions.0.update", "`then`"]),
        (RING, "mu=[1, [2]]", &["parameters.mu.1", "nested"]),
        (RING, "measures.W=place / move.rate", &["measures.W", "`place` is a measure", "`derived`"]),
        (RING, "derived.W=q[0]", &["derived.W", "`q`"]),
        (RING, "derived.a=b; derived.b=a + place", &["depends on itself"]),
        (RING, "derived.a=place < b; derived.b=a + place", &["depends on itself"]),
        (RING, "derived.place=1", &["derived.place", "name of a measure"]),
        (RING, "derived.x=place * mu[3]", &["derived.x", "mu[3]"]),
        (RING, "measures.k=at; derived.x=k", &["`k` is both a measure and a parameter"]),
        (BLOCKS, "measures.x=mean_level", &["`mean_level` is a measure", "`derived`"]),
        (BLOCKS, "measures.mean_level=level", &["measures.mean_level", "rename"]),
        (BLOCKS, "measures.x=1 / level", &["measures.x is inf", "level=0"]),
        (BLOCKS, "derived.x=level", &["`level` is a state variable", "`measures`"]),
        (BLOCKS, "parameters={\"level\": 1}; measures.x=level", &["both a state variable and a parameter"]),
    ] {
        assert_refused(build(json, changes), words);
    }
}

#[test]
fn slips_that_solve_get_a_warning() {
    for (json, changes, words) in [
        (RULES, "transitions.1.when=q > c", "transitions.1 (`serve`) never fires"),
        (RULES, "transitions.1.rate=0", "transitions.1 (`serve`) never fires"),
        (RULES, "transitions.0.then.q=+1", "write \"q + 1\""),
    ] {
        let chain = build(json, changes).unwrap();
        assert!(chain.warnings().len() == 1 && chain.warnings()[0].contains(words), "{:?}", chain.warnings());
    }
    let one_index_fires = r#"transitions.1.for={"i": 3}; transitions.1.when=q > 0 && i == 2"#;
    assert_eq!(build(RULES, one_index_fires).unwrap().warnings(), [""; 0]);
}

#[test]
fn a_kind_takes_measures_of_its_variables() {
    let network = build(OVERFLOW, "queues.0.name=front desk; measures.both.busy=`front desk` + 2 * second").unwrap();
    assert_eq!([0, 1, 2, 3].map(|state| measure_in(&network, state, "both.busy")), [0.0, 2.0, 1.0, 3.0]);
}

#[test]
fn a_derived_error_covers_its_inputs_and_is_measured_against_its_terms() {
    let chain = build(RULES, "derived.wait=stay - 1 / mu; derived.stay=customers / arrive.rate").unwrap();
    let (found, _) = derived(&chain, &[("customers", 1.0, 0.1), ("arrive.rate", 2.0, 0.4)]);
    assert_eq!((found[0].name.as_str(), found[0].value, found[0].magnitude), ("wait", 0.0, 1.0));
    let worst = 1.1 / 1.6 - 0.5;
    assert!(found.iter().all(|measure| (worst..worst + 1e-14).contains(&measure.error)), "{found:?}");
    assert_eq!(derived(&chain, &[("customers", 1.0, 0.0), ("arrive.rate", 2.0, 3.0)]).0[1].error, f64::INFINITY);
    assert_eq!(
        chain.queries().derived.as_ref().unwrap().needs(&["wait".into()].into()),
        ["stay", "customers", "arrive.rate"].map(String::from).into()
    );
    assert!(derived(&chain, &[("customers", 1.0, 0.0)]).0.is_empty());
}

#[test]
fn what_is_not_finite_is_null_and_so_is_what_follows() {
    let chain =
        build(RULES, "derived.a=1 / customers; derived.b=min(a, 1); derived.c=if(customers > 0, a, 7)").unwrap();
    let (found, warnings) = derived(&chain, &[("customers", 0.0, 0.0)]);
    assert!(found[0].value.is_nan() && found[1].value.is_nan() && (found[2].value, found[2].error) == (7.0, 0.0));
    assert!(warnings.len() == 2 && warnings[0].contains("`customers` at 0") && warnings[1].contains("`a` is null"));
}
