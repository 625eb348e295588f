//! Symmetric blocks, factored as LDLᵀ by `sprs-ldl` in half the arithmetic.

use mchain_core::Result;
use sprs::errors::LinalgError;
use sprs::{Permutation, SymmetryCheck, TriMat};
use sprs_ldl::LdlNumeric;

use super::block::{Block, Diagonal};
use super::factors::Factors;

/// The diagonal of a block that `sprs-ldl` should take.
///
/// It panics on a single row, and on the least asymmetry. It also subtracts, which a chain's blocks must not.
pub(super) fn diagonal_if_suited(block: &Block) -> Option<&[f64]> {
    let Diagonal::Entries(diagonal) = &block.diagonal else { return None };
    // Rows are sorted, so reading them in turn meets the mirror images of each row's entries in turn.
    let mut mirrors: Vec<_> = (0..block.size()).map(|row| block.entries.row(row)).collect();
    let is_symmetric = (0..block.size())
        .all(|row| block.entries.row(row).all(|(column, value)| mirrors[column].next() == Some((row, value))));
    (block.size() > 1 && is_symmetric).then_some(diagonal)
}

/// Appends the factors of a symmetric `block`, in the order that `factors` holds for it.
pub(super) fn factor(block: &Block, diagonal: &[f64], factors: &mut Factors) -> Result<()> {
    let size = block.size();
    let steps = factors.next_steps(size);
    let states: Vec<_> = factors.order[factors.inverse_pivots.len()..][..size].iter().map(|&s| s as usize).collect();
    let mut ordered = TriMat::new((size, size));
    for (row, &step) in steps.iter().enumerate() {
        ordered.add_triplet(step, step, diagonal[row]);
        block.entries.row(row).for_each(|(column, magnitude)| ordered.add_triplet(step, steps[column], -magnitude));
    }
    let ordered = ordered.to_csc::<usize>();
    let ldl = match LdlNumeric::new_perm(ordered.view(), Permutation::identity(size), SymmetryCheck::DontCheckSymmetry)
    {
        Ok(ldl) => ldl,
        Err(LinalgError::SingularMatrix(zero)) => {
            return factors.push_pivot(0.0, block.first_state + states[zero.index]);
        }
        Err(_) => return factors.push_pivot(f64::NAN, block.first_state),
    };
    let (by_columns, pivots) = (ldl.l(), ldl.d());
    let by_rows = by_columns.to_csr();
    for (step, (row, column)) in by_rows.outer_iterator().zip(by_columns.outer_iterator()).enumerate() {
        factors.push_pivot(pivots[step], block.first_state + states[step])?;
        row.iter().for_each(|(earlier, value)| factors.lower.push(states[earlier], -value * pivots[earlier]));
        column.iter().for_each(|(later, value)| factors.upper.push(states[later], -value));
        factors.lower.end_row();
        factors.upper.end_row();
    }
    Ok(())
}
