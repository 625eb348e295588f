//! A sparse matrix in: SciPy's three CSR arrays, or a matrix of the `sprs` crate.

use mchain::{Matrix, Meaning, Result, Solver};

/// A generator: its rows sum to 0.
fn from_scipy() -> Result<Matrix> {
    let (indptr, indices) = ([0_i32, 3, 5, 7], [0_i32, 1, 2, 1, 2, 0, 2]);
    Matrix::from_csr(&indptr, &indices, &[-3.0, 2.0, 1.0, -4.0, 4.0, 1.0, -1.0])
}

/// A transition matrix: its rows sum to 1.
fn from_sprs() -> Result<Matrix> {
    let entries = sprs::TriMat::from_triplets((2, 2), vec![0, 0, 1, 1], vec![0, 1, 0, 1], vec![0.7, 0.3, 0.2, 0.8]);
    Matrix::from_sprs(entries.to_csc::<usize>().view())
}

fn stationary(matrix: Matrix) -> Result<Vec<f64>> {
    Ok(Solver::new().solve(&matrix.into_chain(Meaning::Detect)?)?.into_pi())
}

fn main() -> Result<()> {
    println!("{:.6?}\n{:.6?}", stationary(from_scipy()?)?, stationary(from_sprs()?)?);
    Ok(())
}

#[test]
fn both_solve_their_balance_equations() -> Result<()> {
    for (matrix, expected) in [(from_scipy()?, &[2.0 / 9.0, 1.0 / 9.0, 6.0 / 9.0][..]), (from_sprs()?, &[0.4, 0.6])] {
        let pi = stationary(matrix)?;
        assert_eq!(pi.len(), expected.len());
        assert!(pi.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-15), "{pi:?}");
    }
    main()
}
