//! Interchangeable parts are found, no others are taken for them, and lumping them changes no result.

mod prism;
mod random;
mod timing;

use mchain::{Chain, Differentiator, Loader, Setting, Solution, Solver, Spec, Sweep, Symmetry};
use serde_json::{Value, json};

use crate::formulas::{assert_measure, birth_death, erlang_b, mean, model};

const SHORTEST_QUEUE: &str = include_str!("../../../models/shortest-queue.json");
const SERVER_FARM: &str = include_str!("../../../models/server-farm.json");

fn built(spec: &Spec, symmetry: Symmetry) -> Chain {
    Loader::new().symmetry(symmetry).build(spec).unwrap()
}

fn solved(spec: &Spec, symmetry: Symmetry) -> Solution {
    Solver::new().tolerance(1e-12).solve(&built(spec, symmetry)).unwrap()
}

/// The first variable of each part of each group, as in "q[0] q[1] | q[2] q[3]".
fn groups_of(chain: &Chain) -> String {
    let groups = chain.lumping().map_or(&[][..], |lumping| lumping.groups());
    let names = |parts: &Vec<Vec<String>>| Vec::from_iter(parts.iter().map(|part| part[0].as_str())).join(" ");
    Vec::from_iter(groups.iter().map(names)).join(" | ")
}

/// Solves `spec` lumped and in full, asserts that the two agree on everything, and returns the groups.
#[track_caller]
fn lumped_without_change(spec: &Spec) -> String {
    let [lumped, full] = [Symmetry::Always, Symmetry::Never].map(|symmetry| solved(spec, symmetry));
    let are_close = |found: f64, expected: f64| {
        (found - expected).abs() <= 1e-9 * expected.abs() || (found.is_nan() && expected.is_nan())
    };
    for (name, expected) in full.measures() {
        let found = lumped.measure(name).unwrap();
        assert!(are_close(found, expected), "{name} is {found:e}, not {expected:e}, in {spec:?}");
    }
    for name in full.chain().variable_names() {
        let [found, expected] = [&lumped, &full].map(|solution| solution.marginal(&name).unwrap());
        assert_eq!(found.values(), expected.values(), "{name}");
        let mut pairs = found.probabilities().iter().zip(expected.probabilities());
        assert!(pairs.all(|(&found, &expected)| are_close(found, expected)), "{name} in {spec:?}");
    }
    if let Some(lumping) = lumped.chain().lumping() {
        assert_eq!(lumping.full_states(), full.chain().states() as f64);
    }
    groups_of(lumped.chain())
}

/// Five queues that arrivals are spread over, with some fields set.
fn queues(changes: &[(&str, Value)]) -> Spec {
    let mut spec = model(
        r#"{"kind": "rules", "parameters": {"k": 5, "mu": [1, 1, 1, 1, 1]},
            "variables": [{"name": "q", "size": "k", "max": 2}],
            "transitions": [
              {"name": "arrive", "for": {"i": "k"}, "when": "q[i] < 2", "rate": "3 / (1 + sum(q))", "then": {"q[i]": "q[i] + 1"}},
              {"for": {"i": "k"}, "when": "q[i] > 0", "rate": "mu[i]", "then": {"q[i]": "q[i] - 1"}}],
            "measures": {"longest": "max(q)"}}"#,
        &[],
    );
    changes.iter().for_each(|(path, value)| spec.set(path, &value.to_string()).unwrap());
    spec
}

const ALL: &str = "q[0] q[1] q[2] q[3] q[4]";
const BUT_THE_FIRST: &str = "q[1] q[2] q[3] q[4]";

#[test]
fn whatever_singles_out_a_part_takes_it_out_of_its_group_and_is_named() {
    for (path, value, groups, difference) in [
        ("mu", json!([1, 1, 1, 2, 2]), "q[0] q[1] q[2] | q[3] q[4]", "1 in transitions.1 for i=0 and 2 in"),
        ("mu", json!([2, 1, 2, 1, 3]), "q[0] q[2] | q[1] q[3]", "rate"),
        ("mu", json!([1.0000000000000002, 1, 1, 1, 1]), BUT_THE_FIRST, "1.0000000000000002"),
        ("transitions.0.rate", json!("3 / (1 + q[0])"), BUT_THE_FIRST, "the rate of transitions.0"),
        ("transitions.0.when", json!("q[i] < 2 - (i == 0)"), BUT_THE_FIRST, "the `when` of transitions.0"),
        ("transitions.1.then", json!({"q[i]": "if(i, q[i] - 1, 0)"}), BUT_THE_FIRST, "no counterpart"),
        ("variables.0.initial", json!([1, 0, 0, 0, 0]), BUT_THE_FIRST, "starts"),
        ("variables.0.max", json!([3, 2, 2, 2, 2]), BUT_THE_FIRST, "ranges"),
        ("measures.first", json!("q[0]"), BUT_THE_FIRST, "the measure `first`"),
        ("measures.lead", json!("q[0] > q[1]"), "q[2] q[3] q[4]", "the measure `lead`"),
        ("measures.pair", json!("q[0] * q[1]"), "q[0] q[1] | q[2] q[3] q[4]", "the measure `pair`"),
        ("measures.chosen", json!("q[q[4]]"), "", "the measure `chosen`"),
        ("passages.fill", json!({"until": "q[0] == 2"}), BUT_THE_FIRST, "passages.fill"),
        ("passages.drain", json!({"from": "q[0] == 2", "until": "sum(q) == 0"}), BUT_THE_FIRST, "passages.drain"),
        ("passages.race", json!({"until": "min(q) == 1", "unless": "q[0] == 2"}), BUT_THE_FIRST, "passages.race"),
        ("passages.quit", json!({"until": "min(q) == 1", "unless_rate": "q[0]"}), BUT_THE_FIRST, "passages.quit"),
        ("passages.work", json!({"until": "min(q) == 1", "totals": {"own": "q[0]"}}), BUT_THE_FIRST, "passages.work"),
    ] {
        let spec = queues(&[(path, value)]);
        assert_eq!(lumped_without_change(&spec), groups, "{path}");
        let said = built(&spec, Symmetry::Always).symmetry_found().unwrap().differences.join("; ");
        assert!(said.contains(difference), "{path}: {said}");
    }
}

#[test]
fn the_order_in_which_a_symmetric_expression_is_written_does_not_hide_it() {
    for (path, value) in [
        ("measures.cost", json!("sum(0.1 * q[j] + 0.7 * (q[j] == 0) for j in k)")),
        ("measures.spare", json!("10 - q[3] - q[0] + (1 - q[1]) - q[2] - q[4] >= 6")),
        ("measures.pairs", json!("sum(q[i] == q[j] for i in k for j in i)")),
        ("measures.product", json!("q[0] * q[3] * (q[1] * q[4]) * q[2] > 3")),
        ("transitions.0.when", json!("q[i] < 2 && sum(j != i && q[j] < q[i] for j in k) == 0")),
        ("transitions.0.when", json!("q[i] < 2 && sum(0.3 * (q[j] > 0) for j in k) < 1")),
        ("transitions.0.when", json!("q[i] < 2 && sum(q[j]^2 / 4 for j in k) < 3")),
        ("times.soon", json!(0.5)),
        (
            "passages.wait",
            json!({"after": "arrive", "without": ["arrive"], "until": "min(q) == 0", "over": {"long": 1}}),
        ),
    ] {
        assert_eq!(lumped_without_change(&queues(&[(path, value.clone())])), ALL, "{value}");
    }
}

#[test]
fn a_comparison_that_rounding_decides_is_no_symmetry() {
    // In doubles, (0.1 + 0.2) + 0.3 is above 0.6, and (0.3 + 0.2) + 0.1 is not.
    let spec = queues(&[
        ("k", json!(3)),
        ("variables.0.max", json!(3)),
        ("transitions.0.when", json!("q[i] < 3")),
        ("measures.light", json!("sum(q[j] / 10 for j in k) <= 0.6")),
    ]);
    assert_eq!(lumped_without_change(&spec), "");
}

#[test]
fn a_ring_is_no_symmetry_but_racks_are() {
    let moves = |when: &str| {
        let hand_over = json!({"for": {"i": "k", "j": "k"}, "when": format!("q[i] > 0 && q[j] < 2 && {when}"), "rate": 2,
                               "then": {"q[i]": "q[i] - 1", "q[j]": "q[j] + 1"}});
        let arrive = json!({"for": {"i": "k"}, "when": "q[i] == 0", "rate": 1, "then": {"q[i]": 1}});
        let leave = json!({"for": {"i": "k"}, "when": "q[i] > 0", "rate": 1, "then": {"q[i]": 0}});
        lumped_without_change(&queues(&[("k", json!(6)), ("transitions", json!([hand_over, arrive, leave]))]))
    };
    assert_eq!(moves("j == (i + 1) % k"), "");
    assert_eq!(moves("i != j && floor(i / 3) == floor(j / 3)"), "q[0] q[1] q[2] | q[3] q[4] q[5]");
    assert_eq!(moves("i != j"), "q[0] q[1] q[2] q[3] q[4] q[5]");
}

#[test]
fn a_transition_that_fires_only_in_the_other_order_is_not_said_never_to_fire() {
    let spec = model(
        r#"{"kind": "rules", "variables": [{"name": "x", "size": 2, "max": 1}], "transitions": [
              {"for": {"i": 2}, "when": "x[i] == 0", "rate": 1, "then": {"x[i]": 1}},
              {"when": "x[0] > x[1]", "rate": 1, "then": {"x[0]": 0}},
              {"when": "x[1] > x[0]", "rate": 1, "then": {"x[1]": 0}},
              {"when": "sum(x) == 3", "rate": 1, "then": {"x[0]": 0, "x[1]": 0}}]}"#,
        &[],
    );
    let chain = built(&spec, Symmetry::Always);
    assert_eq!(chain.states(), 3);
    assert!(matches!(chain.warnings(), [only] if only.starts_with("transitions.3 never fires")));
}

#[test]
fn states_that_are_listed_are_lumped_only_if_they_are_too_many() {
    let sized = |queues: f64| model(SHORTEST_QUEUE, &[("queues", queues), ("places", 1.0)]);
    assert_eq!(sized(7.0).build().unwrap().states(), 128);
    assert_eq!(Loader::new().measures_only().build(&sized(7.0)).unwrap().states(), 8);
    assert_eq!(Loader::new().measures_only().initial(100).build(&sized(7.0)).unwrap().states(), 128);

    // With one place each, the queues are the servers of a loss system. Each state takes two words.
    let solution = solved(&sized(100.0), Symmetry::Auto);
    assert_measure(&solution, "loss_probability", erlang_b(80.0, 100), 1e-12);
    assert!((solution.chain().lumping().unwrap().full_states() / 2_f64.powi(100) - 1.0).abs() < 1e-12);
    let table = Sweep::new(sized(1.0)).vary("queues", [25]).run(&Solver::new()).unwrap();
    assert!((table.points()[0].measure("loss_probability").unwrap() / erlang_b(20.0, 25) - 1.0).abs() < 1e-12);

    // Wide ranges do not make a chain large.
    let roomy = queues(&[("variables.0.max", json!(1000))]).build().unwrap();
    assert_eq!((roomy.states(), roomy.lumping()), (243, None));
}

#[test]
fn a_distribution_that_tells_lumped_parts_apart_is_asked_for_in_advance_or_refused() {
    let spec = queues(&[]);
    let solve = |loader: Loader| Solver::new().solve(&loader.symmetry(Symmetry::Always).build(&spec).unwrap()).unwrap();
    let (lumped, warned) =
        (solve(Loader::new()), solve(Loader::new().for_marginal("q[0]").for_marginal("q[1] > q[2]")));
    assert_eq!(groups_of(warned.chain()), "q[3] q[4]");
    let full = solved(&spec, Symmetry::Never);
    for (solution, x, y) in
        [(&lumped, "sum(q)", "max(q)"), (&lumped, "sum(q)", "q[2]"), (&warned, "q[0]", "q[1] > q[2]")]
    {
        let [found, expected] =
            [solution, &full].map(|solution| solution.joint(x, y).unwrap().probabilities().concat());
        assert!(
            found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= 1e-12 * expected),
            "{x}, {y}"
        );
    }
    for refusal in [lumped.marginal("q[0] + 1").unwrap_err(), lumped.joint("q[0]", "q[1]").unwrap_err()] {
        assert_eq!(refusal.diagnostic().settings(), [Setting::Symmetry]);
    }
}

#[test]
fn an_unbounded_model_stays_as_it_is() {
    let spec = queues(&[
        ("k", json!(2)),
        ("variables.0.max", json!("unbounded")),
        ("transitions.0.when", json!(true)),
        ("transitions.0.rate", json!(0.25)),
        ("measures.jobs", json!("sum(q)")),
    ]);
    let solution = solved(&spec, Symmetry::Always);
    assert_measure(&solution, "jobs", 2.0 / 3.0, 1e-6);
    assert_eq!(solution.chain().lumping(), None);
}

#[test]
fn a_derivative_may_break_the_symmetry() {
    // The queues are independent, and each is busy with probability 1 / (1 + mu).
    let spec = queues(&[
        ("k", json!(40)),
        ("mu", json!(vec![3; 40])),
        ("transitions.0.when", json!("q[i] == 0")),
        ("transitions.0.rate", json!(1)),
        ("measures.jobs", json!("sum(q)")),
    ]);
    let solution = solved(&spec, Symmetry::Auto);
    let slopes = Differentiator::new(&spec, &Loader::new(), ["mu[7]"]).unwrap().run(&Solver::new(), &solution).unwrap();
    assert!((slopes[0].of("jobs").unwrap().value * 16.0 + 1.0).abs() < 1e-6);
}

#[test]
fn the_server_farm_breaks_down_as_machines_with_one_repairer_do() {
    let solution = solved(&model(SERVER_FARM, &[("places", 2.0)]), Symmetry::Auto);
    let broken = birth_death(20, |broken| (21.0 - broken) * 0.001 / 0.1);
    assert_measure(&solution, "mean_broken", mean(&broken, |count| count), 1e-9);
    // Twenty servers share four local states: down, or up with 0, 1 or 2 requests.
    assert_eq!(solution.chain().states(), 23 * 22 * 21 / 6);
    assert_eq!(solution.chain().lumping().unwrap().groups()[0][3], ["down[3]", "q[3]"]);
    assert_ne!(lumped_without_change(&model(SERVER_FARM, &[("servers", 3.0)])), "");
}

#[test]
fn a_refusal_says_what_would_help_before_more_memory() {
    let refusal = |spec: &Spec, loader: Loader| loader.max_memory(4_000_000).build(spec).unwrap_err();
    let graded = queues(&[("k", json!(40)), ("transitions.1.rate", json!("1 + i / 100"))]);
    let error = refusal(&graded, Loader::new());
    for words in ["only a lower bound", "`simulate`", "1 in transitions.1 for i=0 and 1.01 in transitions.1 for i=1"] {
        assert!(error.to_string().contains(words), "{error}");
    }
    assert_eq!(error.diagnostic().settings(), [Setting::Prune, Setting::MaxMemory]);

    let alike = queues(&[("k", json!(14)), ("transitions.1.rate", json!(1))]);
    assert_eq!(refusal(&alike, Loader::new()).diagnostic().settings()[0], Setting::Symmetry);
}

#[test]
fn a_search_that_dives_finds_every_state() {
    // The ranges allow far more states than fit, and 3^9 are reached.
    let spec = queues(&[("k", json!(9)), ("variables.0.max", json!(1000)), ("transitions.1.rate", json!("1 + i"))]);
    let [tight, roomy] =
        [Loader::new().max_memory(20_000_000), Loader::new()].map(|loader| loader.build(&spec).unwrap());
    assert_eq!(tight.states(), 19_683);
    assert!(tight.generator() == roomy.generator());
}
