//! Hessenberg shape, and the sweep that the comparison theorems favour for it.

use mchain_core::{Generator, Levels, Process, Result};

use crate::system::block_of_each_state;
use crate::{Blocks, Splitting};

/// The block shape of the matrix that is split. For a chain that is A = −Qᵀ, the mirror image of Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Shape {
    /// `tridiagonal`: a chain moves at most one level either way.
    Tridiagonal,
    /// `lower-hessenberg`: nothing above the first superdiagonal. A chain falls at most one level at a time.
    LowerHessenberg,
    /// `upper-hessenberg`: nothing below the first subdiagonal. A chain climbs at most one level at a time.
    UpperHessenberg,
    /// `general`: none of these.
    General,
}

impl Shape {
    /// The shape of −Qᵀ in the given blocks, found in one pass over the transitions.
    pub fn of_chain(chain: &Process, blocks: Blocks) -> Result<Self> {
        Ok(Self::of(chain.generator(), &blocks.partition(chain.states(), chain.levels())?))
    }

    pub(crate) fn of(columns: &Generator, levels: &Levels) -> Self {
        let block_of = block_of_each_state(levels);
        let (mut far_above, mut far_below) = (false, false);
        for (column, &block) in block_of.iter().enumerate() {
            let rows = columns.row(column).0;
            far_above |= rows.first().is_some_and(|&row| block_of[row as usize] + 1 < block);
            far_below |= rows.last().is_some_and(|&row| block_of[row as usize] > block + 1);
        }
        match (far_above, far_below) {
            (false, false) => Self::Tridiagonal,
            (false, true) => Self::LowerHessenberg,
            (true, false) => Self::UpperHessenberg,
            (true, true) => Self::General,
        }
    }

    /// The unrelaxed splitting that no substitution order beats, where the theorems name one.
    ///
    /// On a tridiagonal matrix both sweeps and both staircases tie, so this is a staircase, which runs on all threads.
    ///
    /// Gemignani and Poloni, *Comparison theorems for splittings of M-matrices in (block) Hessenberg form*, §3 to §5.
    pub fn best_splitting(self) -> Option<Splitting> {
        match self {
            Self::Tridiagonal => Some(Splitting::Stair1),
            Self::LowerHessenberg => Some(Splitting::AntiGaussSeidel),
            Self::UpperHessenberg => Some(Splitting::GaussSeidel),
            Self::General => None,
        }
    }
}
