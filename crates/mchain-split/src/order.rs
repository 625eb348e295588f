//! Substitution orders: when each block is solved, and so which blocks of A belong to M.

use mchain_core::{Error, Result};

use crate::Splitting;
use crate::stages::Stages;

/// The order in which a sweep solves the blocks.
#[derive(Clone, Debug)]
pub(crate) enum Order {
    /// Two half-steps, each of independent blocks. The blocks of parity `late` wait for their two neighbours.
    Halves {
        late: Option<usize>,
    },
    Forward,
    Backward,
    /// The blocks in order, and the place of each block in that order.
    Listed {
        sequence: Vec<u32>,
        stages: Stages,
    },
}

impl Order {
    pub fn of(splitting: Splitting) -> Self {
        match splitting {
            Splitting::Jacobi => Self::Halves { late: None },
            Splitting::GaussSeidel => Self::Forward,
            Splitting::AntiGaussSeidel => Self::Backward,
            Splitting::Stair1 => Self::Halves { late: Some(1) },
            Splitting::Stair2 => Self::Halves { late: Some(0) },
        }
    }

    pub fn listed(sequence: &[usize], blocks: usize) -> Result<Self> {
        let refuse = |fault: String| {
            Error::input(format!("the substitution order {fault}"))
                .with_help(format!("list each block from 0 to {} once", blocks - 1))
        };
        if sequence.len() != blocks {
            return Err(refuse(format!("has {} entries, but there are {blocks} blocks", sequence.len())));
        }
        let mut is_listed = vec![false; blocks];
        for &block in sequence {
            match is_listed.get_mut(block) {
                Some(is_listed @ false) => *is_listed = true,
                Some(_) => return Err(refuse(format!("names block {block} twice"))),
                None => return Err(refuse(format!("names block {block}, which does not exist"))),
            }
        }
        Ok(Self::Listed {
            sequence: sequence.iter().map(|&block| block as u32).collect(),
            stages: Stages::of_sequence(sequence),
        })
    }

    /// Whether M holds the off-diagonal block in this block row and block column.
    #[inline]
    pub fn is_in_m(&self, row: usize, column: usize) -> bool {
        match self {
            Self::Halves { late } => *late == Some(row % 2) && row.abs_diff(column) == 1,
            Self::Forward => column < row,
            Self::Backward => column > row,
            Self::Listed { stages, .. } => stages.compare(column, row).is_lt(),
        }
    }
}
