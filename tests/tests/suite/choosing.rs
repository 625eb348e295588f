//! The best point of a sweep, derivatives by a list, and distributions of expressions, against closed forms.

use mchain::plot::{Picture, Scales};
use mchain::{Cause, Derivatives, Differentiator, Loader, Solver, Spec, Sweep, SweepTable, WarningKind};

use crate::formulas::erlang_b;

/// Two loss systems that share a number of servers.
const GROUPS: &str = r#"{"kind": "overflow", "parameters": {"x": 5, "y": 5, "total": 30}, "queues": [
    {"name": "a", "arrival_rate": 6, "service_rate": 1, "servers": "x", "capacity": "x"},
    {"name": "b", "arrival_rate": 11, "service_rate": 1, "servers": "y", "capacity": "y"}]}"#;

/// Independent M/M/1/c queues, with loads 1 / mu[i].
const QUEUES: &str = r#"{"kind": "rules", "parameters": {"mu": [4, 2], "c": 60},
    "variables": [{"name": "q", "size": 2, "max": "c"}], "formulas": {"longest": "max(q)"},
    "transitions": [{"for": {"i": 2}, "when": "q[i] < c", "rate": 1, "then": {"q[i]": "q[i] + 1"}},
                    {"for": {"i": 2}, "when": "q[i] > 0", "rate": "mu[i]", "then": {"q[i]": "q[i] - 1"}}],
    "measures": {"jobs": "sum(q)", "room": "q[0] < c"}}"#;

const PRISM: &str = "ctmc const int n; const int m; formula total = x + y;
    module a x : [0..n - 1]; [] x < n - 1 -> 1 : (x'=x+1); [] x > 0 -> 1 : (x'=x-1); endmodule
    module b y : [0..m - 1]; [] y < m - 1 -> 1 : (y'=y+1); [] y > 0 -> 1 : (y'=y-1); endmodule
    label \"empty\" = x = 0 & y = 0;";

fn model(json: &str, changes: &[&str]) -> Spec {
    let mut spec = Spec::from_json(json).unwrap();
    changes.iter().filter_map(|change| change.split_once('=')).for_each(|(path, value)| spec.set(path, value).unwrap());
    spec
}

fn splits() -> Sweep {
    Sweep::new(model(GROUPS, &[])).vary("x", 0..=30).vary("y", 1..=30).only_where("x > 0 && x + y == total")
}

fn run(sweep: Sweep) -> SweepTable {
    sweep.run(&Solver::new()).unwrap()
}

fn kinds(table: &SweepTable) -> Vec<WarningKind> {
    table.warnings().iter().map(mchain::Warning::kind).collect()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, rtol: f64) {
    assert!((found - expected).abs() <= rtol * expected.abs(), "{found:e}, not {expected:e}");
}

#[test]
fn the_best_split_is_that_of_erlangs_formula() {
    let loss = |x: u32| (6.0 * erlang_b(6.0, x) + 11.0 * erlang_b(11.0, 30 - x)) / 17.0;
    let least =
        |allowed: &dyn Fn(&u32) -> bool| (1..30).filter(allowed).min_by(|&a, &b| loss(a).total_cmp(&loss(b))).unwrap();
    for (sweep, x) in [
        (splits(), least(&|_| true)),
        (splits().subject_to("a.loss_probability < 1e-3").subject_to("y > 2"), least(&|&x| erlang_b(6.0, x) < 1e-3)),
    ] {
        let table = run(sweep.measure("b.loss_probability").minimize("loss_probability"));
        assert_eq!((table.points().len(), kinds(&table)), (29, vec![]));
        let best = table.best().unwrap();
        assert_eq!(best.values(), [x.to_string(), (30 - x).to_string()]);
        assert_close(best.objective().unwrap(), loss(x), 1e-12);
        assert_eq!(table.measures(), ["b.loss_probability"]);
    }
}

#[test]
fn a_tie_an_undecided_constraint_and_no_feasible_point_are_all_said() {
    let tie = run(splits().maximize("min(x, 3)"));
    assert_eq!((tie.best_index(), kinds(&tie)), (Some(2), vec![WarningKind::DoubtfulBest]));
    // One server loses exactly 6 calls in 7.
    let edge = run(splits().minimize("x").subject_to("a.loss_probability <= 6 / 7"));
    assert_eq!((edge.best_index(), kinds(&edge)), (Some(1), vec![WarningKind::DoubtfulBest]));
    let none = run(splits().minimize("x").subject_to("loss_probability < 1e-6"));
    assert!(none.best().is_none() && none.points().len() == 29);
    assert_eq!(none.infeasible().unwrap().cause(), Cause::Infeasible);
}

#[test]
fn probabilities_that_round_to_one_are_told_apart() {
    let table = run(Sweep::new(model(QUEUES, &[])).vary("c", [35, 45, 40]).maximize("room"));
    assert_eq!((table.best_index(), kinds(&table)), (Some(1), vec![]));
}

#[test]
fn a_varied_field_is_a_name_and_a_condition_can_rule_out_an_invalid_model() {
    let sweep = Sweep::new(model(GROUPS, &[])).vary("queues.0.arrival_rate", [-1, 1, 2, 3]);
    let table = run(sweep.only_where("queues.0.arrival_rate > 0").minimize("(queues.0.arrival_rate - 2)^2"));
    assert_eq!((table.points().len(), table.best_index()), (3, Some(1)));
    let prism = Sweep::new(Spec::from_prism(PRISM).unwrap()).loader(Loader::new().set("m", 3));
    let table = run(prism.vary("n", 0..=5).only_where("n >= m - 1").maximize("empty"));
    assert_close(table.best().unwrap().objective().unwrap(), 1.0 / 6.0, 1e-14);
}

#[test]
fn slips_in_what_is_chosen_are_refused() {
    for (sweep, words) in [
        (splits().only_where("x < totl"), "`total`"),
        (splits().only_where("x > 99"), "no point"),
        (splits().only_where("(x - 1) / (x - 1) > 0"), "x=1"),
        (splits().minimize("los_probability"), "`loss_probability`"),
        (splits().subject_to("x > 1"), ".minimize()"),
    ] {
        let error = sweep.run(&Solver::new()).unwrap_err();
        assert!(error.cause() == Cause::Invalid && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_sweep_has_the_same_bits_on_any_number_of_threads() {
    let sweep = Sweep::new(model(QUEUES, &["c=9"])).vary("mu[0]", (0..300).map(|step| 1.0 + f64::from(step) / 50.0));
    let bits = |threads: usize| {
        let solver = Solver::new().method(mchain::Method::Krylov).threads(threads);
        let table = sweep.clone().until("jobs < 1.2").run(&solver).unwrap();
        assert!(table.has_met_condition());
        Vec::from_iter(table.points().iter().map(|point| point.measure("jobs").unwrap().to_bits()))
    };
    let alone = bits(1);
    assert!(alone.len() > 200 && alone == bits(2) && alone == bits(7));
}

#[test]
fn large_points_among_small_ones_keep_their_places() {
    let sizes = [1, 2, 230, 3, 225, 4];
    let table = run(Sweep::new(model(QUEUES, &["mu=[1, 1.0]"])).vary("c", sizes));
    assert_eq!(table.points().len(), sizes.len());
    for (point, size) in table.points().iter().zip(sizes) {
        assert_close(point.measure("jobs").unwrap(), f64::from(size), 1e-6);
    }
}

#[test]
fn an_entry_of_a_list_may_use_the_others() {
    let spec = model(QUEUES, &[r#"mu=["2 * mu[1]", "mu[2] - 1", 3]"#]);
    assert_eq!([spec.number("mu[0]").unwrap(), spec.number("mu[1]").unwrap()], [4.0, 2.0]);
    for (list, words) in
        [(r#"["mu[1]", "mu[0]"]"#, "depends on itself"), (r#"[1, "sum(mu)"]"#, "mu.1"), (r#"[1, "mu[2]"]"#, "range")]
    {
        let error = model(QUEUES, &[&format!("mu={list}")]).build().unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_list_has_a_derivative_for_each_entry() {
    let (spec, solver) = (model(QUEUES, &[]), Solver::new());
    let solution = solver.solve(&spec.build().unwrap()).unwrap();
    let all = Differentiator::new(&spec, &Loader::new(), ["mu"]).unwrap().run(&solver, &solution).unwrap();
    let ranked = Derivatives::ranked(&all, "jobs");
    assert_eq!((ranked[0].0, ranked[1].0, all[0].list()), ("mu[1]", "mu[0]", Some("mu")));
    // The mean of an M/M/1 queue is 1 / (mu − 1).
    assert_close(ranked[0].1.value, -1.0, 1e-6);
    assert_close(ranked[1].1.value, -1.0 / 9.0, 1e-6);
}

#[test]
fn expressions_and_pairs_have_the_distributions_of_the_product_form() {
    let solution = Solver::new().solve(&model(QUEUES, &[]).build().unwrap()).unwrap();
    let both = |a: i32, b: i32| 0.75 * 0.25_f64.powi(a) * 0.5 * 0.5_f64.powi(b);
    let (total, errors) = (solution.marginal("sum(q)").unwrap(), solution.marginal_errors("sum(q)").unwrap());
    assert_eq!(total.values(), Vec::from_iter(0..=120));
    for jobs in [0, 3, 60] {
        let expected: f64 = (0..=jobs).map(|first| both(first, jobs - first)).sum();
        assert!((total.probabilities()[jobs as usize] - expected).abs() <= errors[jobs as usize]);
        assert!(errors[jobs as usize] < 1e-10 * expected);
    }
    assert_close(solution.marginal("longest").unwrap().probabilities()[1], both(0, 1) + both(1, 0) + both(1, 1), 1e-13);
    let joint = solution.joint("q[0]", "q[0] - q[1]").unwrap();
    assert_eq!((joint.values()[1][0], joint.probabilities()[0][61]), (-60, 0.0));
    assert_close(joint.probabilities()[50][60 + 43], both(50, 7), 1e-12);
    assert!(solution.marginal("q[0] / 2").unwrap_err().to_string().contains("0.5 in state"));
}

#[test]
fn expressions_work_in_every_kind_and_on_a_cut() {
    let prism = Loader::new().set("n", 2).set("m", 3).build(&Spec::from_prism(PRISM).unwrap()).unwrap();
    let prism = Solver::new().solve(&prism).unwrap();
    assert_close(prism.marginal("total").unwrap().probabilities()[1], 1.0 / 3.0, 1e-14);
    assert_close(prism.marginal("\"empty\"").unwrap().probabilities()[1], 1.0 / 6.0, 1e-14);
    let groups = Solver::new().solve(&model(GROUPS, &[]).build().unwrap()).unwrap();
    assert_close(groups.marginal("a == x").unwrap().probabilities()[1], erlang_b(6.0, 5), 1e-13);
    let open = model(QUEUES, &["variables.0.max=unbounded", "transitions.0.when=true"]);
    let open = Solver::new().solve(&open.build().unwrap()).unwrap();
    let (odd, errors) = (open.marginal("q[1] % 2").unwrap(), open.marginal_errors("q[1] % 2").unwrap());
    assert!((odd.probabilities()[1] - 1.0 / 3.0).abs() <= errors[1]);
}

#[test]
fn two_long_ranges_are_a_heat_map_and_a_split_is_one_line() {
    let svg =
        |sweep: Sweep| Picture::of_sweep(&run(sweep.minimize("loss_probability")), Scales::default()).to_svg().unwrap();
    let map = svg(Sweep::new(model(GROUPS, &[])).vary("x", 1..=8).vary("y", 1..=9));
    assert!(map.contains("loss_probability against x and y") && map.contains("best"));
    let line = svg(splits());
    assert!(line.contains("best") && !line.contains("y = ") && !line.contains("x and y"));
}
