//! Convergence factors against closed forms, above all where the iteration matrix is far from normal.

use std::f64::consts::PI;
use std::ops::ControlFlow;
use std::time::Duration;

use mchain_core::{Chain, Error, Generator, Matrix};
use mchain_split::Splitting::{AntiGaussSeidel, GaussSeidel, Jacobi, Stair1};
use mchain_split::{Blocks, Compare, MMatrix, Pin, Relax, Scheme};

use crate::dense::{assert_close, factors, queues};

fn chain(states: usize, transitions: &[(usize, usize, f64)]) -> Chain {
    Generator::from_transitions(states, transitions.iter().copied()).unwrap().into()
}

/// Convection and diffusion on a grid: `below` and `above` are the magnitudes towards each side in each direction.
fn grid(lines: usize, length: usize, below: f64, above: f64, diagonal: f64) -> MMatrix {
    let mut entries = Vec::new();
    for point in 0..lines * length {
        entries.push((point, point, diagonal));
        for (has_next, next) in [(point % length + 1 < length, point + 1), (point / length + 1 < lines, point + length)]
        {
            if has_next {
                entries.extend([(next, point, -below), (point, next, -above)]);
            }
        }
    }
    MMatrix::new(&Matrix::from_triplets(lines * length, entries).unwrap()).unwrap()
}

fn cosine(points: usize) -> f64 {
    (PI / (points + 1) as f64).cos()
}

/// Young's factor of SOR, from Jacobi's.
fn young(jacobi: f64, omega: f64) -> f64 {
    let discriminant = (omega * jacobi).powi(2) - 4.0 * (omega - 1.0);
    if discriminant <= 0.0 { omega - 1.0 } else { ((omega * jacobi + discriminant.sqrt()) / 2.0).powi(2) }
}

fn all_five(jacobi: f64) -> [f64; 5] {
    [1, 2, 2, 2, 2].map(|power| jacobi.powi(power))
}

#[test]
fn line_relaxation_of_the_laplacian_has_its_textbook_factors() {
    let (laplacian, lines) = (grid(30, 30, 1.0, 1.0, 4.0), Compare::new().blocks(Blocks::Size(30)));
    let jacobi = cosine(30) / (2.0 - cosine(30));
    assert_close(&factors(lines.m_matrix(&laplacian)), &all_five(jacobi), 1e-10);
}

#[test]
fn relaxed_factors_follow_youngs_formula_whether_dense_or_matrix_free() {
    let omegas = [0.5, 1.2, 1.5, 1.9];
    for side in [6, 14] {
        let found = Compare::new().splittings([GaussSeidel, AntiGaussSeidel]).omegas(omegas);
        let expected = omegas.map(|omega| young(cosine(side), omega)).repeat(2);
        assert_close(&factors(found.m_matrix(&grid(side, side, 1.0, 1.0, 4.0))), &expected, 1e-8);
    }
}

#[test]
fn the_search_finds_the_best_hundredth() {
    let by_young = |hundredths: &u32| young(cosine(9), f64::from(*hundredths) / 100.0);
    let best = (1..200).min_by(|left, right| by_young(left).total_cmp(&by_young(right))).unwrap();
    let found =
        Compare::new().splittings([Jacobi, GaussSeidel]).best_omega().m_matrix(&grid(9, 9, 1.0, 1.0, 4.0)).unwrap();
    assert_eq!([found.rows()[0].omega(), found.rows()[1].omega()], [1.0, f64::from(best) / 100.0]);
}

#[test]
fn eigenvectors_that_span_hundreds_of_decades_give_no_false_eigenvalues() {
    // Unscaled, the pseudospectrum of each of these Jacobi matrices reaches 1.
    for (length, below) in [(90, 1e4), (400, 100.0)] {
        let line = grid(1, length, below, 1.0, below + 1.0);
        let jacobi = 2.0 * below.sqrt() / (below + 1.0) * cosine(length);
        assert_close(&factors(Compare::new().m_matrix(&line)), &all_five(jacobi), 1e-9);
    }
    let (plane, jacobi) = (grid(50, 50, 100.0, 1.0, 202.0), 20.0 / 101.0 * cosine(50));
    let classical = Compare::new().splittings([Jacobi, GaussSeidel, AntiGaussSeidel]);
    assert_close(&factors(classical.m_matrix(&plane)), &all_five(jacobi)[..3], 1e-9);
}

#[test]
fn stsor2_has_its_closed_form_under_a_strong_drift() {
    // On a tridiagonal matrix, λ² = μ²(λω + 1 − ω) for each eigenvalue μ of Jacobi's.
    let (line, squared) = (grid(1, 90, 9.0, 1.0, 10.0), (0.6 * cosine(90)).powi(2));
    let found = Compare::new().splittings([GaussSeidel, Stair1]).relax(Relax::Coupling).omegas([2.5]);
    assert_close(&factors(found.m_matrix(&line)), &[(squared * 1.5).sqrt(); 2], 1e-9);
}

#[test]
fn an_unpinned_queue_leaves_out_its_eigenvalue_of_one() {
    // Its jump chain has the eigenvalues ±1 and 2√(pq)·cos(kπ/n), over n links.
    let found = Compare::new().pin(Pin::None).chain(&queues(&[301], 1.0, 9.0)).unwrap();
    assert_eq!((found.pin(), found.rows()[0].sweeps()), (None, None));
    let sweeps = (0.6 * cosine(299)).powi(2);
    assert_close(&factors(Ok(found)), &[1.0, sweeps, sweeps, sweeps, sweeps], 1e-9);
}

#[test]
fn an_estimate_that_cannot_settle_says_so() {
    // Past the best ω, every eigenvalue lies on the circle of radius ω − 1, so none stands out.
    let found = Compare::new().splittings([GaussSeidel]).omegas([1.9]).m_matrix(&grid(1, 1600, 1.0, 1.0, 3.0)).unwrap();
    assert!(!found.rows()[0].settled() && found.warnings()[0].contains("gs at omega 1.9 has not settled"));
    assert_close(&[found.rows()[0].factor()], &[0.9], 1e-2);
}

#[test]
fn a_pinned_ring_converges_in_finitely_many_sweeps() {
    let ring: Vec<_> = (0..500).map(|state| (state, (state + 1) % 500, 1.0 + state as f64)).collect();
    let found = Compare::new().chain(&chain(500, &ring)).unwrap();
    assert!(found.rows().iter().all(|row| row.settled() && row.factor() == 0.0));
}

#[test]
fn a_rare_pin_stalls_and_says_so() {
    let found = Compare::new().splittings([AntiGaussSeidel]).pin(Pin::Last).chain(&queues(&[60], 1.0, 9.0)).unwrap();
    assert_eq!(found.rows()[0].sweeps(), None);
    assert!(found.warnings()[0].contains("pinned state 59"), "{found:?}");
}

#[test]
fn small_and_reducible_chains_get_an_answer_or_the_reason() {
    assert_eq!(factors(Compare::new().chain(&chain(1, &[]))), [0.0; 5]);
    let draining = chain(3, &[(1, 2, 1.0), (2, 1, 1.0), (1, 0, 3.0)]);
    assert_close(&factors(Compare::new().chain(&draining)), &all_five(0.5), 1e-12);
    let refusal = |chain: &Chain, pin| Compare::new().pin(pin).chain(chain).unwrap_err().to_string();
    assert!(refusal(&draining, Pin::Last).contains("state 2 is transient"));
    assert!(refusal(&draining, Pin::None).contains("needs a pin"));
    assert!(refusal(&chain(3, &[(1, 0, 1.0), (1, 2, 1.0)]), Pin::Heaviest).contains("2 closed classes"));
}

#[test]
fn limits_and_bad_options_stop_a_comparison() {
    let queue = queues(&[20, 20], 1.0, 2.0);
    let cancel = Compare::new().observer(|progress| match progress.iterations {
        0 => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    });
    assert!(matches!(cancel.chain(&queue), Err(Error::Cancelled(_))));
    assert!(matches!(Compare::new().max_memory(100_000).chain(&queue), Err(Error::TooLarge(_))));
    let late = Compare::new().time_limit(Duration::ZERO).chain(&queue);
    assert!(matches!(late, Err(Error::NotConverged(fault)) if fault.help() == Some("raise .time_limit()")));
    assert!(matches!(Compare::new().omegas([1.0, -1.0]).chain(&queue), Err(Error::Input(_))));
    assert!(matches!(Compare::new().omegas([]).chain(&queue), Err(Error::Input(_))));
    assert!(matches!(Scheme::new(GaussSeidel).omega(1e300).gamma(&queue), Err(Error::NotConverged(_))));
}
