//! An iterative answer is within its bound, or there is no answer.

#[cfg(feature = "gpu")]
mod gpu;
mod networks;

use mchain::{Certify, Chain, Error, Method, Pin, Preconditioner, Solver, Splitting};
use proptest::prelude::*;

use crate::chains::*;

const ITERATIVE: [Method; 6] = [
    Method::Krylov,
    Method::Multilevel,
    Method::Power,
    Method::Splitting(Splitting::Jacobi),
    Method::Splitting(Splitting::GaussSeidel),
    Method::Splitting(Splitting::Stair2),
];

/// The error that the reference itself may have.
const REFERENCE_ERROR: f64 = 5e-15;

#[track_caller]
fn assert_proved(solver: &Solver, chain: &Chain, expected: &[f64]) -> usize {
    let solution = solver.solve(chain).unwrap();
    let error = distance(solution.pi(), expected);
    assert!(solution.is_proved() && error <= solution.error() + REFERENCE_ERROR, "{error:e} against {solution:?}");
    assert!(solution.pi().iter().all(|&probability| probability >= 0.0));
    solution.iterations()
}

/// Runs every method, and returns those that gave an answer. None may give a wrong one.
fn honest_methods(edges: &Edges, tolerance: f64) -> Vec<Method> {
    honest_among(&ITERATIVE, &Solver::new(), edges, tolerance)
}

fn honest_among(methods: &[Method], solver: &Solver, edges: &Edges, tolerance: f64) -> Vec<Method> {
    let solver = solver.clone().tolerance(tolerance).max_iterations(2000);
    let (chain, expected) = (chain(edges), dense_gth(edges));
    let answers = |&method: &Method| match solver.clone().method(method).solve(&chain) {
        Ok(solution) => {
            let error = distance(solution.pi(), &expected);
            assert!(solution.is_proved() && solution.error() <= tolerance && solution.method() == method);
            assert!(error <= solution.error() + REFERENCE_ERROR, "{error:e} against {solution:?}");
            true
        }
        Err(error) => {
            assert!(matches!(error, Error::NotConverged(_)), "{error}");
            false
        }
    };
    methods.iter().copied().filter(answers).collect()
}

fn queues(size: usize, loads: &[f64]) -> (Chain, Vec<f64>) {
    let lines: Vec<_> = loads.iter().map(|&load| line(size, |_| (load, 1.0))).collect();
    (chain(&product(&lines)), outer_product(&loads.iter().map(|&load| geometric(size, load)).collect::<Vec<_>>()))
}

fn weakly_coupled(first: &Edges, second: &Edges, weakness: i32) -> Edges {
    let (offset, coupling) = (chain(first).states(), 10_f64.powi(-weakness));
    let moved = second.iter().map(|&(source, target, rate)| (source + offset, target + offset, rate));
    first.iter().copied().chain(moved).chain([(1, offset, coupling), (offset + 1, 0, 3.0 * coupling)]).collect()
}

/// A line that drifts to both its ends.
fn wells(left: usize, right: usize, slope: f64) -> Edges {
    line(left + right, |state| if state < left { (1.0, slope) } else { (slope, 1.0) })
}

/// No correction in doubles crosses a barrier of more than a double's digits.
fn passable_wells(left: usize, right: usize, slope: f64) -> Edges {
    wells(left, right, 1e12_f64.powf(1.0 / left.max(right) as f64).min(slope))
}

fn tolerances() -> impl Strategy<Value = f64> {
    prop::sample::select(vec![1e-2, 1e-5, 1e-9, 1e-12])
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn every_method_solves_a_mild_chain(edges in random_chain(2..120_usize, 3, 0.5), tolerance in tolerances()) {
        let answered = honest_methods(&edges, tolerance);
        prop_assert!([Method::Krylov, Method::Multilevel, Method::Power].iter().all(|method| answered.contains(method)), "{answered:?}");
    }

    #[test]
    fn the_bound_holds_on_stiff_chains(edges in random_chain(2..120_usize, 2, 9.0), tolerance in tolerances()) {
        prop_assert!(honest_methods(&edges, tolerance).contains(&Method::Multilevel));
    }

    #[test]
    fn the_bound_holds_on_periodic_chains(ring in random_chain(2..90_usize, 0, 1.0), tolerance in tolerances()) {
        prop_assert!(honest_methods(&ring, tolerance).contains(&Method::Krylov));
    }

    #[test]
    fn the_bound_holds_on_weakly_coupled_chains(
        first in random_chain(2..70_usize, 2, 1.0), second in random_chain(2..70_usize, 2, 1.0), weakness in 3..20_i32, tolerance in tolerances()
    ) {
        let edges = weakly_coupled(&first, &second, weakness);
        let answered = honest_methods(&edges, tolerance);
        // A coupling near the rounding of its row's other rates is left to elimination.
        prop_assert!(weakness > 12 || answered.contains(&Method::Multilevel));
        assert_proved(&Solver::new().certify(Certify::Always).tolerance(tolerance), &chain(&edges), &dense_gth(&edges));
    }

    #[test]
    fn the_bound_holds_on_two_wells(left in 2..60_usize, right in 2..60_usize, slope in 1.1..6.0, tolerance in tolerances()) {
        prop_assert!(honest_methods(&passable_wells(left, right, slope), tolerance).contains(&Method::Multilevel));
    }

    #[test]
    fn wells_of_any_depth_get_a_true_bound_or_elimination(left in 2..60_usize, right in 2..60_usize, slope in 1.1..6.0, tolerance in tolerances()) {
        let wells = wells(left, right, slope);
        honest_methods(&wells, tolerance);
        assert_proved(&Solver::new().certify(Certify::Always).tolerance(tolerance), &chain(&wells), &dense_gth(&wells));
    }

    #[test]
    fn verify_is_never_below_the_true_error_and_not_far_above(edges in random_chain(2..60_usize, 2, 14.0), blend in 0.0..1.0_f64, scale in -200..200) {
        let expected = dense_gth(&edges);
        let blend = blend.powi(12);
        let vector: Vec<f64> = expected.iter().map(|entry| (1.0 - blend) * entry + blend / expected.len() as f64).collect();
        let error = distance(&vector, &expected);
        let bound = Solver::new().verify(&chain(&edges), &vector.iter().map(|entry| entry * 10_f64.powi(scale)).collect::<Vec<_>>()).unwrap();
        prop_assert!(error <= bound + REFERENCE_ERROR && bound <= 1.01 * error + 1e-13, "{error:e} against {bound:e}");
    }
}

#[test]
fn a_tiny_residual_fools_no_method_even_without_a_certificate() {
    let answering = |coupling: f64| {
        let halves = vec![(0, 1, 1.0), (1, 0, 1.0), (2, 3, 1.0), (3, 2, 1.0), (1, 2, coupling), (3, 0, 3.0 * coupling)];
        let answers = |&method: &Method| {
            let outcome =
                Solver::new().method(method).certify(Certify::Never).max_iterations(3000).solve(&chain(&halves));
            outcome
                .inspect(|solution| assert!(distance(solution.pi(), &[0.375, 0.375, 0.125, 0.125]) < 1e-9, "{method}"))
                .is_ok()
        };
        Vec::from_iter([Method::Auto].into_iter().chain(ITERATIVE).filter(answers))
    };
    assert!(answering(1e-12).contains(&Method::Multilevel) && answering(1e-17).contains(&Method::Auto));
}

#[test]
fn every_preconditioner_gives_the_product_form() {
    let (chain, expected) = queues(12, &[0.9, 0.5, 1.3]);
    let blocked = Solver::new().method(Method::Krylov).blocks(mchain::Blocks::Size(144));
    for preconditioner in Splitting::ALL.map(Preconditioner::Splitting).into_iter().chain([Preconditioner::Ilu]) {
        assert!(
            assert_proved(&blocked.clone().preconditioner(preconditioner), &chain, &expected) < 100,
            "{preconditioner}"
        );
    }
}

#[test]
fn multilevel_iterations_stay_nearly_flat_as_the_chain_grows() {
    let iterations = [20, 80, 320].map(|size| {
        let (chain, expected) = queues(size, &[1.0 - 1.0 / size as f64, 1.0]);
        assert_proved(&Solver::new().method(Method::Multilevel), &chain, &expected)
    });
    // The smallest has only two grids, of which the second is solved exactly.
    assert!(iterations[2] <= 2 * iterations[1] && iterations[2] < 25, "{iterations:?}");
}

#[test]
fn multilevel_solves_many_weakly_coupled_blocks() {
    let edges = product(&[line(40, |_| (1e-7, 2e-7)), line(15, |_| (1.0, 1.5)), line(15, |_| (2.0, 1.0))]);
    let expected = outer_product(&[geometric(40, 0.5), geometric(15, 1.0 / 1.5), geometric(15, 2.0)]);
    assert!(assert_proved(&Solver::new().method(Method::Multilevel), &chain(&edges), &expected) < 60);
}

#[test]
fn a_long_drift_is_proved_without_walking_it() {
    let (chain, expected) = queues(250, &[0.3, 0.2]);
    assert!(assert_proved(&Solver::new().method(Method::Krylov), &chain, &expected) < 20);
}

#[test]
fn a_tolerance_near_rounding_is_met_where_the_times_are_long() {
    let (chain, expected) = queues(40, &[1.0, 1.0]);
    for method in [Method::Krylov, Method::Multilevel] {
        assert_proved(&Solver::new().method(method).tolerance(1e-14), &chain, &expected);
    }
}

#[test]
fn sweeps_with_no_pin_do_not_cycle_on_a_ring() {
    let ring: Edges = (0..7).map(|state| (state, (state + 1) % 7, 1.0 + state as f64)).collect();
    for splitting in Splitting::ALL {
        let expected = normalized((1..=7).map(|rate| 1.0 / f64::from(rate)).collect());
        assert_proved(&Solver::new().method(splitting).pin(Pin::None), &chain(&ring), &expected);
    }
}

#[test]
fn too_much_relaxation_is_reported_as_divergence() {
    let error = Solver::new().method(Splitting::GaussSeidel).omega(2.6).solve(&queues(10, &[0.9, 0.8]).0).unwrap_err();
    assert!(matches!(error, Error::NotConverged(_)) && error.to_string().contains("diverged"), "{error}");
}

#[test]
fn the_best_omega_beats_none() {
    let (chain, expected) = queues(12, &[0.9, 0.8]);
    let plain = Solver::new().method(Splitting::GaussSeidel);
    assert!(
        3 * assert_proved(&plain.clone().best_omega(), &chain, &expected) < assert_proved(&plain, &chain, &expected)
    );
}

#[track_caller]
fn assert_same_on_any_threads(solver: Solver, chain: &Chain, expected: &[f64]) {
    let alone = solver.clone().threads(1).solve(chain).unwrap();
    assert!(distance(alone.pi(), expected) <= alone.error() + 1e-14, "{alone:?}");
    for threads in [2, 3, 16, 64] {
        let shared = solver.clone().threads(threads).solve(chain).unwrap();
        assert!(shared.pi() == alone.pi() && shared.error() == alone.error(), "{threads} threads give {shared:?}");
    }
}

#[test]
fn every_method_gives_the_same_bits_on_any_number_of_threads() {
    let (cube, expected) = queues(42, &[0.9, 0.7, 0.8]);
    for method in [Method::Auto, Method::Krylov, Method::Multilevel] {
        assert_same_on_any_threads(Solver::new().method(method), &cube, &expected);
    }
    let (sheet, expected) = queues(300, &[0.95, 0.9]);
    assert_same_on_any_threads(Solver::new().method(Method::Gth), &sheet, &expected);
    let (light, expected) = queues(33, &[0.1, 0.2, 0.15]);
    for method in [Method::Gth, Method::Power, Splitting::GaussSeidel.into(), Splitting::Stair1.into()] {
        assert_same_on_any_threads(Solver::new().method(method), &light, &expected);
    }
}

#[test]
fn a_chain_that_ilu_solves_in_half_a_step_is_no_breakdown() {
    for (states, rate) in (5..160).step_by(7).flat_map(|states| [0.3, 1.0, 7.0].map(|rate| (states, rate))) {
        let deaths = (1..states).map(|state| (state, state - 1, rate + state as f64));
        let restarts = (0..states).map(|state| (states, state, 0.8_f64.powi(state as i32)));
        let edges = deaths.chain(restarts).chain([(0, states, rate)]).collect();
        assert_proved(&Solver::new().method(Method::Krylov), &chain(&edges), &dense_gth(&edges));
    }
}
