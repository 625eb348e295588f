//! The matrix that is split, whether it comes from a chain or not.

use mchain_core::memory::Budget;
use mchain_core::{Chain, Generator, Levels, Process, Result, Row};

use crate::Scheme;
use crate::order::Order;

/// An M-matrix A, by columns, cut into blocks.
pub(crate) struct System<'a> {
    /// Row j lists the magnitudes off the diagonal in column j of A. For A = −Qᵀ that is the generator itself.
    pub columns: &'a Generator,
    /// The diagonal of A, unless it is implied by columns that sum to zero.
    pub diagonal: Option<&'a [f64]>,
    pub levels: Levels,
    /// The row that the L-transform replaces by that of the identity.
    pub pin: Option<usize>,
    /// A label for each state, or none. Entries between different labels count as zero.
    pub components: Vec<u32>,
}

/// Where an off-diagonal entry of A goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Term {
    DiagonalBlock,
    M,
    N,
}

impl<'a> System<'a> {
    pub fn of_chain(chain: &'a Process, scheme: &Scheme, pin: Option<usize>) -> Result<Self> {
        let levels = scheme.partition(chain.states(), chain.levels())?;
        Ok(Self { columns: chain.generator(), diagonal: None, levels, pin, components: Vec::new() })
    }

    /// Drops the entries between strong components. They are in no cycle, so no eigenvalue of any splitting depends on
    /// them, but they make Jordan blocks that rounding would turn into large false eigenvalues.
    pub fn in_components(mut self, budget: Budget) -> Result<Self> {
        let list = |column: usize, row: &mut Row| {
            let kept = self.columns.entries(column).filter(|&(target, _)| self.keeps(target, column));
            kept.for_each(|(target, magnitude)| row.push(target, magnitude));
        };
        let classes = Chain::new(Generator::from_rows_within(self.states(), budget, &list)?).classes();
        self.components = vec![0; self.states()];
        for (label, states) in (0..).zip(classes.in_flow_order()) {
            states.iter().for_each(|&state| self.components[state as usize] = label);
        }
        Ok(self)
    }

    pub fn states(&self) -> usize {
        self.columns.states()
    }

    /// Whether this is a chain's matrix with nothing pinned.
    pub fn is_singular(&self) -> bool {
        self.diagonal.is_none() && self.pin.is_none()
    }

    pub fn diagonal_entry(&self, state: usize) -> f64 {
        if self.pin == Some(state) { 1.0 } else { self.diagonal.unwrap_or(self.columns.exit_rates())[state] }
    }

    /// Whether an entry of A is still there after pinning and separating the components.
    #[inline]
    pub fn keeps(&self, row: usize, column: usize) -> bool {
        self.pin != Some(row) && self.components.get(row) == self.components.get(column)
    }

    /// Calls `visit(part, row, column, magnitude)` on each kept entry off the diagonal, column by column.
    #[inline]
    pub fn for_each_entry(&self, order: &Order, mut visit: impl FnMut(Term, usize, usize, f64)) {
        let block_of = block_of_each_state(&self.levels);
        for (column, &column_block) in block_of.iter().enumerate() {
            for (row, magnitude) in self.columns.entries(column).filter(|&(row, _)| self.keeps(row, column)) {
                let part = match block_of[row] {
                    // The pinned value never changes, so its column acts as the right-hand side.
                    _ if self.pin == Some(column) => Term::N,
                    block if block == column_block => Term::DiagonalBlock,
                    block if order.is_in_m(block as usize, column_block as usize) => Term::M,
                    _ => Term::N,
                };
                visit(part, row, column, magnitude);
            }
        }
    }
}

pub(crate) fn block_of_each_state(levels: &Levels) -> Vec<u32> {
    let mut block_of = Vec::with_capacity(levels.states());
    for (block, states) in (0..).zip(levels.ranges()) {
        block_of.resize(states.end, block);
    }
    block_of
}
