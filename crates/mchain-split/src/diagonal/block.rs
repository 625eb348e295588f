//! One diagonal block, taken out of the matrix.

use mchain_core::{Cause, Result, Setting, message, text};

use crate::linalg;
use crate::rows::Rows;
use crate::system::System;

/// Blocks up to this size are eliminated in their own order.
const TOO_SMALL_TO_ORDER: usize = 3;

/// A diagonal block of A, with its states counted from 0.
pub(super) struct Block {
    pub first_state: usize,
    /// The magnitudes off the diagonal, a column to each row.
    pub entries: Rows,
    pub diagonal: Diagonal,
}

/// How the diagonal of a block is known.
pub(super) enum Diagonal {
    Entries(Vec<f64>),
    /// By the column sums: the rates at which a chain leaves the block.
    Leaks(Vec<f64>),
}

impl Block {
    pub fn new(system: &System, index: usize) -> Self {
        let states = system.levels.range(index);
        let starts = system.columns.csr().0;
        let mut entries = Rows::with_capacity(states.len(), starts[states.end] - starts[states.start]);
        let mut leaks = vec![0.0; states.len()];
        for (column, leak) in states.clone().zip(&mut leaks) {
            if system.pin == Some(column) {
                *leak = system.diagonal_entry(column);
            } else {
                for (row, magnitude) in system.columns.entries(column) {
                    if states.contains(&row) && system.keeps(row, column) {
                        entries.push(row - states.start, magnitude);
                    } else {
                        *leak += magnitude;
                    }
                }
            }
            entries.end_row();
        }
        let given = |diagonal: &[f64]| Diagonal::Entries(diagonal[states.clone()].to_vec());
        Self { first_state: states.start, entries, diagonal: system.diagonal.map_or(Diagonal::Leaks(leaks), given) }
    }

    pub fn size(&self) -> usize {
        self.entries.pattern().0.len() - 1
    }

    /// An order that keeps the factors sparse, and the most entries that it can put in one of them.
    pub fn elimination_order(&self) -> Result<(Vec<u32>, f64)> {
        let size = self.size();
        if size <= TOO_SMALL_TO_ORDER {
            return Ok(((0..size as u32).collect(), (size * (size - 1) / 2) as f64));
        }
        let (starts, columns) = self.entries.pattern();
        linalg::minimum_degree(starts, columns).ok_or_else(|| {
            Cause::SizeLimit
                .error(format!("a block of {} states is too large to factor", text::count(size)))
                .with_help(message!["use ", Setting::Blocks.to("points"), ", or a smaller ", Setting::Blocks])
        })
    }
}

/// The step at which `order` eliminates each state.
pub(super) fn steps_of(order: &[u32]) -> Vec<usize> {
    let mut steps = vec![0; order.len()];
    order.iter().enumerate().for_each(|(step, &state)| steps[state as usize] = step);
    steps
}
