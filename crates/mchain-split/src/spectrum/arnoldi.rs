//! The dominant eigenvalue by Arnoldi's method with thick restarts (Morgan, Mathematics of Computation 65, 1996).
//!
//! It runs on a power of P. That spreads out the moduli, which are all that is wanted, and makes sweeps rather than
//! orthogonalising the main cost. The power grows when progress is slow, as it is for eigenvalues near a circle.

use mchain_core::Result;

use super::iteration_matrix::{IterationMatrix, Ritz};
use crate::linalg::{Eigen, Mode, combine, dot, norm, normalize, orthogonalize};

const BASIS: usize = 40;
const KEPT: usize = 16;
/// The most vectors that are held at once.
pub(super) const MOST_VECTORS: usize = BASIS + KEPT + 4;
const STEPS_PER_CHECK: usize = 8;
const RESTARTS_PER_POWER: usize = 25;
const WARM_UP_SWEEPS: usize = 32;
/// The residual of a converged Ritz pair, relative to its value.
const TOLERANCE: f64 = 1e-11;

/// The relation PV = VH + r·hᵀ, with V and r orthonormal.
struct Krylov {
    /// The columns of V, then r.
    basis: Vec<Vec<f64>>,
    /// The columns of H, each followed by its entry of h. Zeros at their ends are left out.
    columns: Vec<Vec<f64>>,
    /// How far restarts have left the relation from exact.
    drift: f64,
}

/// Iterates from `start` until it converges, or has taken about `sweeps`.
pub(super) fn dominant(matrix: &mut IterationMatrix, start: Vec<f64>, sweeps: usize) -> Result<Ritz> {
    let limit = matrix.sweeps() + sweeps;
    let mut ritz = warm_up(matrix, start)?;
    let mut power = 8;
    while !ritz.converged && ritz.modulus.is_normal() && matrix.sweeps() + STEPS_PER_CHECK * power <= limit {
        ritz = refine(matrix, ritz, power, limit)?;
        power *= 4;
    }
    Ok(ritz)
}

/// Plain sweeps, which give the size of the eigenvalue, so that its powers can be kept in range.
fn warm_up(matrix: &mut IterationMatrix, mut vector: Vec<f64>) -> Result<Ritz> {
    let mut logs = Vec::new();
    for _ in 0..WARM_UP_SWEEPS {
        matrix.apply(&mut vector, 1, 1.0)?;
        logs.push(normalize(&mut vector).ln());
    }
    let later = &logs[WARM_UP_SWEEPS / 2..];
    let modulus = (later.iter().sum::<f64>() / later.len() as f64).exp();
    Ok(Ritz { modulus, vector, converged: modulus == 0.0 })
}

/// Improves `ritz` with one power of P, until the sweeps reach `limit` at most.
fn refine(matrix: &mut IterationMatrix, mut ritz: Ritz, power: usize, limit: usize) -> Result<Ritz> {
    let unit = ritz.modulus;
    let mut krylov = Krylov { basis: vec![ritz.vector.clone()], columns: Vec::new(), drift: 0.0 };
    let mut restarts = 0;
    loop {
        let is_invariant = krylov.extend(|x| matrix.apply(x, power, unit))?;
        let (size, must_stop) = (krylov.columns.len(), is_invariant || matrix.sweeps() >= limit);
        if !must_stop && !size.is_multiple_of(STEPS_PER_CHECK) {
            continue;
        }
        let square: Vec<_> = (0..size * size).map(|at| krylov.entry(at % size, at / size)).collect();
        let Some(eigen) = Eigen::of(size, &square, true) else { return Ok(ritz) };
        let modes = eigen.modes();
        let allowed = TOLERANCE * modes[0].modulus;
        let residual = krylov.residual(&modes[0]);
        if must_stop || residual <= allowed || restarts == RESTARTS_PER_POWER {
            ritz.modulus = unit * modes[0].modulus.powf(1.0 / power as f64);
            ritz.vector = combine(&krylov.basis, &modes[0].vectors[..size]);
            ritz.converged = residual <= allowed && krylov.drift <= 100.0 * allowed;
            normalize(&mut ritz.vector);
            return Ok(ritz);
        }
        if size == BASIS {
            krylov.restart(&modes);
            restarts += 1;
        }
    }
}

impl Krylov {
    fn entry(&self, row: usize, column: usize) -> f64 {
        self.columns[column].get(row).copied().unwrap_or(0.0)
    }

    /// Adds a vector, and tells whether that was in the span of the others.
    fn extend(&mut self, apply: impl FnOnce(&mut [f64]) -> Result<()>) -> Result<bool> {
        let mut next = self.basis[self.columns.len()].clone();
        apply(&mut next)?;
        let mut column = orthogonalize(&mut next, &self.basis);
        let rest = normalize(&mut next);
        let is_new = rest > 1e-14 * norm(&column);
        column.push(rest);
        self.columns.push(column);
        self.basis.push(next);
        Ok(!is_new)
    }

    /// The norm of Pz − θz for a unit Ritz vector z.
    fn residual(&self, mode: &Mode) -> f64 {
        let size = self.columns.len();
        let last_row: Vec<_> = (0..size).map(|column| self.entry(size, column)).collect();
        let parts: Vec<_> = mode.vectors.chunks(size).map(|part| dot(&last_row, part)).collect();
        norm(&parts) / norm(mode.vectors)
    }

    /// Shrinks V to the span of the leading Ritz vectors.
    fn restart(&mut self, modes: &[Mode]) {
        let size = self.columns.len();
        let mut kept: Vec<Vec<f64>> = Vec::new();
        for mode in modes {
            let (before, length) = (kept.len(), norm(mode.vectors));
            // A vector that is nearly in the span of the others would spoil the relation.
            let is_independent = mode.vectors.chunks(size).all(|part| {
                let mut part = part.to_vec();
                orthogonalize(&mut part, &kept);
                let rest = normalize(&mut part);
                kept.push(part);
                rest > 1e-5 * length
            });
            if !is_independent {
                kept.truncate(before);
            }
            if kept.len() >= KEPT {
                break;
            }
        }
        self.columns.iter_mut().for_each(|column| column.resize(size + 1, 0.0));
        let project = |weights: &Vec<f64>| {
            let mut image = combine(&self.columns, weights);
            let mut column = orthogonalize(&mut image[..size], &kept);
            column.push(image[size]);
            self.drift += norm(&image[..size]);
            column
        };
        self.columns = kept.iter().map(project).collect();
        let residual = self.basis.pop();
        self.basis = kept.iter().map(|weights| combine(&self.basis, weights)).chain(residual).collect();
    }
}
