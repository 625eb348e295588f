//! Symmetric blocks, factored as LDLᵀ by `sprs-ldl` in half the arithmetic.

use mchain_core::Result;
use sprs::{Permutation, SymmetryCheck, TriMat};
use sprs_ldl::LdlNumeric;

use super::block::{Block, Diagonal, steps_of};
use super::factors::{Eliminated, check_pivot, singular_block};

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

/// Eliminates a symmetric block.
pub(super) fn eliminate(block: &Block, diagonal: &[f64], order: &[u32]) -> Result<Eliminated> {
    let (size, steps) = (order.len(), steps_of(order));
    let mut ordered = TriMat::new((size, size));
    for (state, &step) in steps.iter().enumerate() {
        ordered.add_triplet(step, step, diagonal[state]);
        block.entries.row(state).for_each(|(row, magnitude)| ordered.add_triplet(steps[row], step, -magnitude));
    }
    let (ordered, unmoved) = (ordered.to_csc::<usize>(), Permutation::identity(size));
    let ldl = LdlNumeric::new_perm(ordered.view(), unmoved, SymmetryCheck::DontCheckSymmetry)
        .map_err(|_| singular_block(0.0, block.first_state))?;
    let (by_columns, pivots) = (ldl.l(), ldl.d());
    let by_rows = by_columns.to_csr();
    let mut factors = Eliminated::new(size);
    for (step, (row, column)) in by_rows.outer_iterator().zip(by_columns.outer_iterator()).enumerate() {
        factors.pivots.push(check_pivot(pivots[step], block.first_state + order[step] as usize)?);
        column.iter().for_each(|(later, value)| factors.lower.push(later, -value));
        row.iter().for_each(|(earlier, value)| factors.upper.push(earlier, -value * pivots[earlier]));
        factors.lower.end_row();
        factors.upper.end_row();
    }
    Ok(factors)
}
