//! Whether a chain fits PETSc's indices and the ranks' memory, judged before anything large is allocated.

use mchain::{Cause, Model, Result, Setting};
use mchain_core::memory::Budget;
use mchain_core::{message, sampled_row_length, text};

use crate::petsc::{self, World};

/// The slab, PETSc's matrix and its ILU(0) factors each take 12 bytes for a transition.
const BYTES_PER_TRANSITION: f64 = 36.0;
/// Their diagonals and row starts, and the vectors of BiCGStab(2) and of the proof.
const BYTES_PER_STATE: f64 = 330.0;

const WIDER_INDICES: &str = "build against a PETSc with 64-bit indices (Debian's libpetsc64-real-dev, or one configured \
                             --with-64-bit-indices), as docs/mpi.md shows";

/// Refuses a chain that does not fit. Returns how many times over the first method fits on the tightest rank.
pub fn headroom(world: &World, model: &dyn Model, max_memory: Option<u64>) -> Result<f64> {
    Ok(world.least(world.agree(own_headroom(world, model, max_memory))?))
}

fn own_headroom(world: &World, model: &dyn Model, max_memory: Option<u64>) -> Result<f64> {
    let states = model.states();
    let rows = states.div_ceil(world.size()) as f64;
    let transitions = rows * sampled_row_length(states, &|state, row| model.transitions(state, row))?;
    check_index_width(states, rows + transitions, petsc::largest_index())?;

    let needed = BYTES_PER_STATE * rows + BYTES_PER_TRANSITION * transitions;
    let budget = Budget::among(world.size_of_node(), max_memory);
    budget.require(needed, || format!("each rank's share of {} states", text::count(states))).map_err(|error| {
        error.with_help(message!["use more ranks on more nodes, or raise any ", Setting::MaxMemory, " or `ulimit -v`"])
    })?;
    Ok(budget.bytes() as f64 / needed)
}

fn check_index_width(states: usize, entries_on_rank: f64, largest: u64) -> Result<()> {
    let limit = format!("this PETSc counts only to {}", text::count(largest));
    if states as u64 > largest {
        let message = format!("the chain has {} states, and {limit}", text::count(states));
        return Err(Cause::SizeLimit.error(message).with_help(WIDER_INDICES));
    }
    if entries_on_rank > largest as f64 {
        let message = format!("a rank would hold about {entries_on_rank:.1e} entries of the matrix, and {limit}");
        return Err(Cause::SizeLimit.error(message).with_help(format!("use more ranks, or {WIDER_INDICES}")));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::check_index_width;

    #[test]
    fn the_states_and_each_ranks_entries_must_fit_the_index() {
        let refusal = |states, entries| check_index_width(states, entries, 1000).unwrap_err().to_string();
        assert!(check_index_width(1000, 1000.0, 1000).is_ok());
        assert!(refusal(1001, 10.0).contains("--with-64-bit-indices"));
        assert!(refusal(10, 1001.0).contains("use more ranks"));
    }
}
