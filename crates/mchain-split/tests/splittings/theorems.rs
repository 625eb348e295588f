//! The paper's theorems, on random point and block matrices.

use mchain_split::{Blocks, Compare, Pin, Scheme, Shape, Splitting};
use proptest::prelude::*;

use crate::dense::{Dense, Sample, assert_close, factors, m_matrix, samples, seeded, tabulate, transposed};

const ROUNDING: f64 = 1e-10;
const FULL: usize = 9;

fn banded(below: usize, above: usize) -> impl Strategy<Value = Sample> {
    prop_oneof![samples(1, below, above), samples(4, below, above)]
}

fn turns() -> impl Strategy<Value = Vec<usize>> {
    Just((0..8).collect::<Vec<_>>()).prop_shuffle()
}

fn order_of(sample: &Sample, turns: Vec<usize>) -> Vec<usize> {
    turns.into_iter().filter(|&block| block < sample.levels.count()).collect()
}

/// Rows scaled at random, so that the matrix need not be diagonally dominant.
fn undominated(a: &Dense) -> Dense {
    tabulate(a.len(), |row, column| a[row][column] * (1.0 + (row as f64).sin().abs() * 9.0))
}

fn radii(sample: &Sample, a: &Dense) -> Vec<f64> {
    factors(Compare::new().levels(sample.levels.clone()).m_matrix(&m_matrix(a)))
}

#[track_caller]
fn assert_descending(jacobi: f64, worse: f64, stairs: &[f64], better: f64) {
    for &stair in stairs {
        let chain = [1.0, jacobi, worse, stair, better];
        assert!(chain.is_sorted_by(|left, right| left + ROUNDING >= *right), "{chain:?}");
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn on_lower_hessenberg_matrices_ags_beats_the_stairs_which_beat_gs(sample in banded(FULL, 1), excess in 0.001..1.0) {
        let rho = radii(&sample, &undominated(&sample.matrix(excess)));
        assert_descending(rho[0], rho[1], &rho[3..], rho[2]);
    }

    #[test]
    fn on_upper_hessenberg_matrices_gs_and_ags_change_places(sample in banded(FULL, 1), excess in 0.001..1.0) {
        let rho = radii(&sample, &transposed(&sample.matrix(excess)));
        assert_descending(rho[0], rho[2], &rho[3..], rho[1]);
    }

    #[test]
    fn the_order_holds_for_singular_matrices_under_any_pin(sample in banded(FULL, 1), pin in any::<prop::sample::Index>()) {
        for pin in [Pin::Last, Pin::State(pin.index(sample.levels.states()))] {
            let gamma = factors(Compare::new().pin(pin).chain(&sample.chain()));
            assert_descending(gamma[0], gamma[1], &gamma[3..], gamma[2]);
        }
    }

    #[test]
    fn gamma_under_the_l_transform_is_rho_of_what_remains(sample in samples(1, FULL, FULL)) {
        let a = sample.matrix(0.0);
        let leading = m_matrix(&tabulate(a.len() - 1, |row, column| a[row][column]));
        let gamma = factors(Compare::new().pin(Pin::Last).chain(&sample.chain()));
        assert_close(&gamma, &factors(Compare::new().m_matrix(&leading)), ROUNDING);
    }

    #[test]
    fn no_substitution_order_beats_the_best_sweep(
        sample in prop_oneof![banded(FULL, 1), banded(1, FULL)],
        turns in turns(),
    ) {
        let chain = sample.chain();
        let best = Shape::of_chain(&chain, Blocks::Levels).unwrap().best_splitting().unwrap();
        let [best, other] = [Scheme::new(best), Scheme::substitution(order_of(&sample, turns))]
            .map(|scheme| scheme.pin(Pin::Last).gamma(&chain).unwrap());
        prop_assert!(best <= other + ROUNDING, "{best} > {other}");
    }

    #[test]
    fn the_exchange_lemma_lets_two_groups_of_blocks_change_places(
        sample in banded(FULL, FULL),
        turns in turns(),
        cut in any::<prop::sample::Index>(),
    ) {
        let (a, order) = (m_matrix(&sample.matrix(0.1)), order_of(&sample, turns));
        let (first, second) = order.split_at(cut.index(order.len()));
        let [before, after] = [[first, second], [second, first]]
            .map(|groups| a.rho(&Scheme::substitution(groups.concat()).levels(sample.levels.clone())).unwrap());
        assert_close(&[before], &[after], ROUNDING);
    }

    #[test]
    fn on_tridiagonal_matrices_all_sweeps_equal_jacobi_squared(sample in banded(1, 1), excess in 0.001..1.0) {
        let rho = radii(&sample, &sample.matrix(excess));
        assert_close(&rho[1..], &[rho[0] * rho[0]; 4], ROUNDING);
    }
}

#[test]
fn the_shape_is_that_of_the_transposed_generator() {
    let with_jumps = |jumps: &[(usize, usize)]| {
        let mut magnitudes = tabulate(6, |row, column| f64::from(row.abs_diff(column) == 1));
        jumps.iter().for_each(|&(source, target)| magnitudes[target][source] = 1.0);
        Sample { levels: mchain_core::Levels::uniform(6, 2).unwrap(), magnitudes }.chain()
    };
    let shape = |jumps, blocks| Shape::of_chain(&with_jumps(jumps), blocks).unwrap();
    assert_eq!(shape(&[(0, 3)], Blocks::Levels), Shape::Tridiagonal);
    assert_eq!(shape(&[(0, 3)], Blocks::Points), Shape::LowerHessenberg);
    assert_eq!(shape(&[(4, 1)], Blocks::Levels).best_splitting(), Some(Splitting::GaussSeidel));
    assert_eq!(shape(&[(4, 1), (1, 4)], Blocks::Levels).best_splitting(), None);
}
