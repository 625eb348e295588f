//! Chains that are computed a row at a time.

use crate::{Levels, Result, Rewards, Row, Variables};

/// A chain whose states are numbered by formula, so that any thread or MPI rank can build its own rows.
pub trait Model: Variables + Rewards {
    /// The number of states.
    fn states(&self) -> usize;

    /// Lists the transitions out of `state`.
    fn transitions(&self, state: usize, row: &mut Row);

    /// The levels, in which the generator is block Hessenberg or banded.
    fn levels(&self) -> Result<Levels>;
}
