//! The choice of method, and the means to watch, stop and resume a solve.

use std::ops::ControlFlow;
use std::time::Duration;

use mchain::{Chain, Error, Method, Solver, Splitting};

use crate::chains::*;

fn grid(sizes: &[usize]) -> (Chain, Vec<f64>) {
    let lines: Vec<_> = sizes.iter().map(|&size| line(size, |_| (0.95, 1.0))).collect();
    (chain(&product(&lines)), outer_product(&sizes.iter().map(|&size| geometric(size, 0.95)).collect::<Vec<_>>()))
}

#[test]
fn auto_does_what_its_forecast_says() {
    for (sizes, method) in [(&[4; 6][..], Method::Gth), (&[3000, 8], Method::Gth), (&[8; 5], Method::Krylov)] {
        let (chain, expected) = grid(sizes);
        let solution = Solver::new().solve(&chain).unwrap();
        assert_eq!(
            (Solver::new().forecast(&chain).unwrap().method(), solution.method()),
            (method, method),
            "{sizes:?}"
        );
        assert!(distance(solution.pi(), &expected) <= 1e-9);
    }
}

#[test]
fn auto_turns_to_multilevel_when_ilu_is_slow() {
    let mut lines = vec![line(12, |_| (0.95, 1.0)); 3];
    lines.insert(0, line(30, |_| (1e-5, 1e-5)));
    let factors = [geometric(30, 1.0), geometric(12, 0.95), geometric(12, 0.95), geometric(12, 0.95)];
    let solution = Solver::new().solve(&chain(&product(&lines))).unwrap();
    assert_eq!((solution.method(), solution.preconditioner()), (Method::Multilevel, Some("multilevel with ilu")));
    assert!(distance(solution.pi(), &outer_product(&factors)) <= solution.error() + 1e-14);
}

#[test]
fn a_star_of_half_a_million_states_is_solved() {
    let leaves = 500_000;
    let star: Edges = (1..=leaves).flat_map(|leaf| [(0, leaf, 1.0), (leaf, 0, 4.0)]).collect();
    for method in [Method::Auto, Method::Multilevel] {
        let hub = Solver::new().method(method).solve(&chain(&star)).unwrap().pi()[0];
        assert!((hub * (1.0 + leaves as f64 / 4.0) - 1.0).abs() < 1e-9, "{method}");
    }
}

#[test]
fn auto_iterates_where_elimination_would_not_fit() {
    let (chain, expected) = grid(&[4; 6]);
    let solution = Solver::new().max_memory(5 << 20).solve(&chain).unwrap();
    assert!(solution.method() == Method::Krylov && distance(solution.pi(), &expected) <= solution.error());
}

#[test]
fn auto_eliminates_where_no_iteration_can_be_proved() {
    let mut lines = vec![line(10, |_| (0.95, 1.0)); 4];
    lines.push(line(2, |_| (1e-30, 3e-30)));
    let mut factors = vec![geometric(10, 0.95); 4];
    factors.push(vec![0.75, 0.25]);
    let chain = chain(&product(&lines));
    assert_ne!(Solver::new().forecast(&chain).unwrap().method(), Method::Gth);
    assert_entries(&Solver::new().solve(&chain).unwrap(), &outer_product(&factors), 1e-12);
}

#[test]
fn an_observer_can_cancel_every_method() {
    let (chain, _) = grid(&[30, 30]);
    for method in
        [Method::Auto, Method::Gth, Method::Krylov, Method::Multilevel, Method::Power, Splitting::Stair1.into()]
    {
        let outcome = Solver::new().method(method).observer(|_| ControlFlow::Break(())).solve(&chain);
        assert!(matches!(outcome, Err(Error::Cancelled(_))), "{method}");
    }
}

#[test]
fn a_time_limit_ends_in_no_answer() {
    let error = Solver::new().method(Method::Power).time_limit(Duration::ZERO).solve(&grid(&[30, 30]).0).unwrap_err();
    assert!(matches!(error, Error::NotConverged(_)) && error.to_string().contains(".time_limit()"));
}

#[test]
fn a_solve_resumes_from_its_last_iterate_or_an_earlier_solution() {
    let (chain, _) = grid(&[12, 12, 12]);
    for method in [Method::Krylov, Method::Multilevel, Method::Power] {
        let solver = Solver::new().method(method);
        let cold = solver.solve(&chain).unwrap();
        let stopped = solver.clone().max_iterations(cold.iterations() * 3 / 4).solve(&chain).unwrap_err();
        let resumed = solver.clone().start_from(stopped.last_iterate().unwrap()).solve(&chain).unwrap();
        let warm = solver.tolerance(1e-8).warm_start(&cold).solve(&chain).unwrap();
        assert!(resumed.iterations().max(warm.iterations()) < cold.iterations(), "{method}");
    }
}

#[test]
fn a_useless_start_is_only_a_slow_one() {
    let (chain, expected) = grid(&[9, 9]);
    let point = |state| (0..81).map(|other| f64::from(other == state)).collect::<Vec<_>>();
    for start in [vec![0.0; 81], vec![f64::NAN; 81], vec![1.0; 3], point(0), point(80)] {
        for method in [Method::Krylov, Method::Multilevel, Splitting::GaussSeidel.into()] {
            assert!(
                distance(Solver::new().method(method).start_from(&start).solve(&chain).unwrap().pi(), &expected)
                    <= 1e-9
            );
        }
    }
}

#[test]
fn settings_out_of_range_are_refused() {
    let solvers = [
        Solver::new().tolerance(0.0),
        Solver::new().tolerance(f64::NAN),
        Solver::new().omega(-1.0),
        Solver::new().threads(0),
    ];
    assert!(solvers.iter().all(|solver| matches!(solver.solve(&grid(&[3]).0), Err(Error::Input(_)))));
    assert!(matches!(Solver::new().tolerance(1e-30).solve(&grid(&[3]).0), Err(Error::NotConverged(_))));
}
