//! `mchain-mpi solve`, from the model file to the report.

use std::time::Instant;

use mchain::{Error, Result, Spec};
use mchain_core::Monitor;
use mchain_core::memory::Budget;
use mchain_front::options::Common;
use mchain_front::output;
use mchain_front::report::Seconds;
use mchain_io::{check_distribution_path, write_distribution_in_pieces};
use mchain_models::RowModel;

use crate::arguments::Solve;
use crate::classes::Classes;
use crate::corrector::Limits;
use crate::goal::Goal;
use crate::petsc::World;
use crate::slab::Slab;
use crate::{gather, report, sizing, solve};

/// Fails on every rank or on none.
pub fn solve(world: &World, flags: &Solve) -> Result<()> {
    let Solve { results, common: input, stopping, max_memory } = flags;
    let max_memory = max_memory.map(|bytes| bytes.0);
    // The ranks fill the cores, so the shared code's parallel loops stay on this thread.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global();
    world.agree(pool.map_err(|fault| Error::system(format!("the thread pool could not be set up: {fault}"))))?;
    let destination = results.out.as_ref().filter(|_| world.is_leader());
    world.agree(destination.map_or(Ok(()), |path| {
        output::check_destination(path, &input.path).and_then(|()| check_distribution_path(path))
    }))?;

    let (start, monitor) = (Instant::now(), Monitor::default().limited_to(stopping.deadline.limit()));
    let blame = |error| input.blame(error);
    let model = read(world, input, max_memory).map_err(blame)?;
    let rows = model.rows.as_ref();
    let headroom = sizing::headroom(world, rows, max_memory).map_err(blame)?;
    let slab = Slab::build(world, rows).map_err(blame)?;
    let read = Instant::now();
    let limits = Limits { iterations: stopping.max_iterations.0, headroom, monitor };
    let (relative, entrywise) = (stopping.relative_tolerance(), stopping.entrywise);
    let goal = Goal { l1: stopping.tol.0, relative, entrywise, is_required: entrywise || stopping.rtol.is_some() };
    let classes = Classes::find(&slab);
    let solution = solve::stationary(&classes, &model, goal, &limits).map_err(blame)?;
    let seconds = Seconds::since(start, read);

    if let Some(path) = &results.out {
        // One writer, since ranks that share a page of a file on NFS can undo each other's writes.
        let written = gather::on_leader(&slab, &solution.distribution.pi, |pieces| {
            write_distribution_in_pieces(path, slab.states, None, Some(rows), pieces)
        });
        world.agree(written.transpose())?;
    }
    report::print(&classes, &model, &solution, seconds, flags)
}

/// Rank 0 reads the model for all, so that they cannot differ on it, and standard input works.
fn read(world: &World, input: &Common, max_memory: Option<u64>) -> Result<RowModel> {
    let text = world.is_leader().then(|| input.loader().load_spec(&input.path).map(|spec| spec.to_bytes()));
    let text = world.broadcast(0, world.agree(text.transpose())?.unwrap_or_default());
    let budget = Budget::among(world.size_of_node(), max_memory);
    world.agree(Spec::from_bytes(&text).and_then(|spec| spec.row_model(budget)))
}
