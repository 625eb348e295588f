//! Checking M-matrices, and solving with them.

use mchain_core::{Error, Matrix};
use mchain_split::{Blocks, MMatrix, Scheme, Splitting};
use proptest::prelude::*;

use crate::dense::{Dense, assert_close, m_matrix, samples, seeded, tabulate, times};

fn line(size: usize) -> Dense {
    tabulate(size, |row, column| [2.0, -1.0, 0.0][row.abs_diff(column).min(2)])
}

/// The same eigenvalues, but dominant neither by rows nor by columns.
fn disguised(a: &Dense) -> Dense {
    tabulate(a.len(), |row, column| a[row][column] * 7.0_f64.powi(row as i32 % 3 - column as i32 % 3))
}

fn refusal(a: &Dense) -> String {
    let error = MMatrix::new(&Matrix::from_dense(a).unwrap()).unwrap_err();
    assert!(matches!(error, Error::Input(_)), "{error}");
    error.to_string()
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_solution_is_within_its_bound(mut sample in samples(5, 9, 9), symmetric in any::<bool>(), omega in 0.7..1.0) {
        // Whole numbers make b exact, and so x the true solution.
        let drawn = |row: usize, column: usize| (8.0 * sample.magnitudes[row][column]).ceil();
        sample.magnitudes =
            tabulate(sample.levels.states(), |i, j| if symmetric { drawn(i.min(j), i.max(j)) } else { drawn(i, j) });
        let a = sample.matrix(2.0);
        let x: Vec<_> = (0..a.len()).map(|row| (row % 5) as f64 - 2.0).collect();
        for splitting in Splitting::ALL {
            let scheme = Scheme::new(splitting).omega(omega).levels(sample.levels.clone());
            let solution = m_matrix(&a).solve(&times(&a, &x), &scheme, 1e-9, 100_000).unwrap();
            prop_assert!(solution.error() <= 2.1e-9);
            assert_close(solution.x(), &x, solution.error());
        }
    }

    #[test]
    fn the_check_tells_nonsingular_from_singular_and_worse(sample in samples(3, 9, 9)) {
        prop_assert_eq!(m_matrix(&disguised(&sample.matrix(1e-6))).size(), sample.levels.states());
        prop_assert!(refusal(&sample.matrix(0.0)).contains("singular to working precision"));
        prop_assert!(refusal(&disguised(&sample.matrix(0.0))).contains("singular"));
        prop_assert!(refusal(&disguised(&sample.matrix(-1e-6))).contains("principal minor"));
    }
}

#[test]
fn a_wrong_sign_is_named() {
    assert!(refusal(&vec![vec![1.0, 0.5], vec![0.0, 1.0]]).contains("row 0, column 1 (counted from 0) is 0.5"));
    assert!(refusal(&vec![vec![1.0, 0.0], vec![-1.0, 0.0]]).contains("row 1, column 1 (counted from 0) is 0"));
}

#[test]
fn one_block_solves_in_one_sweep() {
    let scheme = Scheme::new(Splitting::Jacobi).blocks(Blocks::Size(9));
    let solution = m_matrix(&line(9)).solve(&[2.0; 9], &scheme, 1e-12, 10).unwrap();
    assert_eq!(solution.sweeps(), 1);
    assert_close(solution.x(), &[9.0, 16.0, 21.0, 24.0, 25.0, 24.0, 21.0, 16.0, 9.0], 1e-13);
}

#[test]
fn a_solve_that_falls_short_says_why() {
    let (a, gs) = (m_matrix(&line(9)), Scheme::new(Splitting::GaussSeidel));
    let failure = |b: &[f64], scheme: &Scheme, tolerance, sweeps| a.solve(b, scheme, tolerance, sweeps).unwrap_err();
    assert!(failure(&[1.0; 9], &gs, 1e-9, 30).last_iterate().is_some());
    assert!(failure(&[1.0; 9], &gs.clone().omega(2.5), 1e-9, 100_000).to_string().contains("overflowed"));
    assert!(failure(&[1.0; 9], &gs, 1e-18, usize::MAX).to_string().contains("raise the tolerance"));
    assert!(failure(&[1.0; 8], &gs, 1e-9, 30).to_string().contains("b has 8 entries"));
    assert!(failure(&[f64::NAN; 9], &gs, 1e-9, 30).to_string().contains("entry 0 of b is NaN"));
    assert!(failure(&[1.0; 9], &gs, 0.0, 30).to_string().contains("the tolerance is 0"));
}
