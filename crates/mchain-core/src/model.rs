//! Chains that are computed a row at a time.

use crate::memory::Budget;
use crate::{Chain, Levels, Result, Rewards, Row, Variables};

/// A chain whose states are numbered by formula, so that any thread or MPI rank can build its own rows.
pub trait Model: Variables + Rewards {
    /// The number of states.
    fn states(&self) -> usize;

    /// Lists the transitions out of `state`.
    fn transitions(&self, state: usize, row: &mut Row);

    /// The levels, in which the generator is block Hessenberg or banded.
    fn levels(&self) -> Result<Levels>;
}

/// A chain with no top level, which is solved by cutting it off higher and higher.
pub trait Unbounded: Send + Sync {
    /// The finite chain of levels 0 to `top`.
    fn cut_at(&self, top: usize, budget: Budget) -> Result<Chain>;

    /// A number of levels over which the tail above `top` falls by a factor of e or more, and which no jump exceeds.
    ///
    /// It comes from the rates and not from a solution, in which a rare, slow tail could hide. A first cut reaches
    /// several such lengths past the last level that does not drift down.
    fn tail_length(&self, top: usize, budget: Budget) -> Result<f64>;
}
