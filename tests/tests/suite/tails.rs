//! Every probability and measure is within its own bound, however small it is.

use mchain::{Certify, Chain, Error, Generator, Method, Solution, Solver, Splitting};
use proptest::prelude::*;

use crate::chains::*;

/// `chain` with three rewards: its rarest state, a mean, and a difference that cancels.
fn with_rewards(chain: Chain, pi: &[f64]) -> Chain {
    let rarest = (0..pi.len()).min_by(|&left, &right| pi[left].total_cmp(&pi[right])).unwrap();
    let table = |reward: &dyn Fn(usize) -> f64| (0..pi.len()).map(reward).collect();
    (chain.with_reward("rarest", table(&|state| f64::from(state == rarest))))
        .and_then(|chain| chain.with_reward("mean", table(&|state| state as f64)))
        .and_then(|chain| chain.with_reward("swing", table(&|state| (state % 3) as f64 - 1.0)))
        .unwrap()
}

#[track_caller]
fn assert_bounds_hold(solution: &Solution, exact: &Solution) {
    assert!(solution.is_proved() && exact.is_proved());
    for (state, (found, expected)) in solution.pi().iter().zip(exact.pi()).enumerate() {
        let (error, slack) = ((found - expected).abs(), exact.entry_error(state));
        assert!(error <= solution.entry_error(state) + slack, "state {state} of {solution:?}");
        assert!(error <= solution.relative_error() * expected + slack + 1e-290, "state {state} of {solution:?}");
    }
    for (name, expected) in exact.measures() {
        let bound = solution.measure_error(name).unwrap() + exact.measure_error(name).unwrap();
        assert!((solution.measure(name).unwrap() - expected).abs() <= bound, "{name} of {solution:?}");
    }
}

/// Holds every iterative method to elimination in wide numbers. Those that `must_answer` do so entry by entry.
fn check_against_elimination(edges: &Edges, must_answer: &[Method]) {
    let chain = with_rewards(chain(edges), &dense_gth(edges));
    let exact = Solver::new().method(Method::Gth).certify(Certify::Always).solve(&chain).unwrap();
    let assert_may_stall = |method: Method, error: Error| {
        assert!(matches!(error, Error::NotConverged(_)) && !must_answer.contains(&method), "{method}: {error}");
    };
    for method in
        [Method::Krylov, Method::Multilevel, Method::Power, Splitting::GaussSeidel.into(), Splitting::Stair1.into()]
    {
        let plain = Solver::new().method(method).max_iterations(1500);
        for solver in [plain.clone().relative_tolerance(None), plain.clone()] {
            match solver.solve(&chain) {
                Ok(solution) => assert_bounds_hold(&solution, &exact),
                Err(error) => assert_may_stall(method, error),
            }
        }
        match plain.entrywise().solve(&chain) {
            Ok(solution) => {
                assert_bounds_hold(&solution, &exact);
                assert!(solution.relative_error() <= 1e-6);
            }
            Err(error) => assert_may_stall(method, error),
        }
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn the_bounds_hold_on_stiff_chains(edges in random_chain(2..100_usize, 2, 10.0)) {
        check_against_elimination(&edges, &[Method::Multilevel]);
    }

    #[test]
    fn the_bounds_hold_on_drifting_chains(queues in prop::collection::vec((2..9_usize, -6.0..6.0), 1..4), link in 0.0..0.5) {
        let lines = Vec::from_iter(queues.iter().map(|&(size, decades)| line(size, |_| (10_f64.powf(decades), 1.0))));
        let mut edges = product(&lines);
        // One jump across the corners spoils the product form.
        edges.push((chain(&edges).states() - 1, 0, link));
        check_against_elimination(&edges, &[Method::Krylov, Method::Multilevel]);
    }
}

/// Three queues whose rarest state has a probability near 1e-62, and enough states for single precision.
fn light_queues() -> (Chain, Vec<f64>) {
    let loads = [0.2, 0.05, 0.5];
    let expected = outer_product(&loads.map(|load| geometric(28, load)));
    (with_rewards(chain(&product(&loads.map(|load| line(28, |_| (load, 1.0))))), &expected), expected)
}

#[test]
fn a_tiny_measure_gets_six_digits_with_no_settings() {
    let (chain, expected) = light_queues();
    for method in [Method::Krylov, Method::Multilevel] {
        let solution = Solver::new().method(method).solve(&chain).unwrap();
        let (exact, bound) = (expected[expected.len() - 1], solution.measure_error("rarest").unwrap());
        assert!((solution.measure("rarest").unwrap() - exact).abs() <= bound + 1e-14 * exact && bound <= 1e-6 * exact);
        assert!(solution.is_proved() && solution.warnings().is_empty(), "{solution:?}");
    }
}

#[test]
fn a_measure_out_of_reach_is_a_warning_unless_it_was_required() {
    let (chain, _) = light_queues();
    let solver = Solver::new().method(Method::Krylov);
    let enough = solver.clone().relative_tolerance(None).solve(&chain).unwrap().iterations();
    let solver = solver.max_iterations(enough + 3);
    let solution = solver.solve(&chain).unwrap();
    let [warning] = solution.warnings() else { panic!("{:?}", solution.warnings()) };
    assert!(warning.contains("rarest") && warning.contains("max_iterations") && !warning.contains("mean"), "{warning}");
    assert!(matches!(solver.clone().relative_tolerance(1e-6).solve(&chain), Err(Error::NotConverged(_))));
    assert!(solver.only_measures(["mean"]).solve(&chain).unwrap().warnings().is_empty());
}

#[test]
fn verifying_entrywise_sees_a_wrong_tail() {
    let (chain, mut vector) = light_queues();
    assert!(Solver::new().verify_entrywise(&chain, &vector).unwrap().relative_error() < 1e-7);
    *vector.last_mut().unwrap() *= 3.0;
    let verification = Solver::new().verify_entrywise(&chain, &vector).unwrap();
    assert!(verification.error() < 1e-9 && (2.0..2.001).contains(&verification.relative_error()));
    assert_eq!(verification.state(), vector.len() - 1);
}

#[test]
fn absorption_from_a_large_transient_class_is_proved_by_iteration() {
    // The first of three walks is a gambler's, who starts with 3 of 20 and loses 2 games in 3.
    let walks = product(&[line(21, |_| (1.0, 2.0)), line(20, |_| (1.0, 1.1)), line(20, |_| (0.9, 1.0))]);
    let ended = |state: usize| [0, 20].contains(&(state / 400));
    let edges = walks.into_iter().filter(|&(source, ..)| !ended(source));
    let gambler = Chain::new(Generator::from_transitions(8400, edges).unwrap()).with_initial([(3 * 400, 1.0)]).unwrap();
    let gambler = gambler.with_reward("wins", (0..8400).map(|state| f64::from(state >= 8000)).collect()).unwrap();
    for method in [Method::Krylov, Method::Multilevel] {
        let solution = Solver::new().method(method).max_memory(6 << 20).solve(&gambler).unwrap();
        let (exact, bound) = (7.0 / (2_f64.powi(20) - 1.0), solution.measure_error("wins").unwrap());
        assert!(
            (solution.measure("wins").unwrap() - exact).abs() <= bound && bound <= 1e-6 * exact && solution.is_proved()
        );
    }
}
