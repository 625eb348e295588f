//! Which `int`s with no range the chain keeps bounded. The others become unbounded variables.

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Error, Monitor, Result};

use super::typing::INT_RANGE;
use crate::engine::{Effort, Program, Region, Space, StateBox, Verdict};

/// An int that never passes this is bounded. There is room to compute with it.
const CEILING: i64 = 1 << 30;

/// The regions that may be evaluated to show one bound.
const EFFORT: usize = 1000;

/// The memory of a search that only finds out whether the chain is finite. It holds about a million states.
const TRIAL_BYTES: u64 = 64 << 20;

/// `program`, in which each `int` that may grow without bound has lost its 32-bit range.
///
/// A finite chain keeps them all, and so gets a proved error and a full list of states.
pub(super) fn opened(mut program: Program, budget: Budget) -> Result<Program> {
    let is_int = |&index: &usize| {
        (program.variables[index].min, program.variables[index].max) == (Some(INT_RANGE.0), Some(INT_RANGE.1))
    };
    let ints: Vec<_> = (0..program.variables.len()).filter(is_int).collect();
    if ints.is_empty() {
        return Ok(program);
    }
    let mut ranges: Vec<_> =
        program.variables.iter().map(|variable| (variable.min.unwrap_or(0), variable.max.unwrap_or(0))).collect();
    for &int in &ints {
        ranges[int] = (program.start_of(int).min(0), program.start_of(int).max(CEILING));
    }
    let floors: Vec<_> = ranges.iter().map(|range| range.0).collect();

    // A floor may rest on the others, so those that fail are dropped until the rest hold together.
    let stays_above =
        |int: usize, ranges: &[(i64, i64)]| holds(&program, ranges, int, |low, _| low >= ranges[int].0 as f64);
    while let Some(&int) = ints.iter().find(|&&int| ranges[int].0 == floors[int] && !stays_above(int, &ranges)) {
        ranges[int].0 = floors[int].min(-CEILING) - 1;
    }
    let is_bounded = |&int: &usize| {
        let (floor, ceiling) = ranges[int];
        holds(&program, &ranges, int, |low, high| low >= floor as f64 && high <= ceiling as f64)
    };
    let open: Vec<_> = ints.iter().copied().filter(|int| !is_bounded(int)).collect();
    if open.is_empty() || (!open.iter().any(|&int| always_rises(&program, &ranges, int)) && is_small(&program, budget)?)
    {
        return Ok(program);
    }
    for int in open {
        program.variables[int].min = Some(floors[int]).filter(|&floor| floor == ranges[int].0);
        program.variables[int].max = None;
    }
    Ok(program)
}

/// Whether every new value that `int` can get within `ranges` has bounds that `fit`.
fn holds(program: &Program, ranges: &[(i64, i64)], int: usize, fit: impl Fn(f64, f64) -> bool) -> bool {
    let misses = |region: &Region| {
        let enabled = program.commands.iter().filter(|command| region.enclose(&command.guard).point() != Some(0.0));
        let branches = enabled.flat_map(|command| &command.branches);
        let taken = branches.filter(|branch| region.bounds(&region.enclose(&branch.weight)).1 > 0.0);
        let updates = taken.flat_map(|branch| &branch.updates).filter(|update| update.fixed_target() == Some(int));
        let mut bounds = updates.map(|update| region.bounds(&region.enclose(&update.value)));
        f64::from(bounds.any(|(low, high)| !fit(low, high)))
    };
    let monitor = Monitor::default();
    matches!(StateBox::within(ranges).search(program, &Effort::new(EFFORT, &monitor), misses), Ok(Verdict::Holds))
}

/// Whether some transition raises `int` in every state, as the arrivals at an open queue do.
fn always_rises(program: &Program, ranges: &[(i64, i64)], int: usize) -> bool {
    let region = Region::new(program, &StateBox::within(ranges));
    let mut certain = region.jumps(program).into_iter().filter(|jump| region.bounds(&jump.rate).0 > 0.0);
    certain.any(|jump| {
        let mut updates = jump.updates.iter().flatten();
        updates.any(|(variable, value)| *variable == int && region.bounds(&value.minus(region.variable(int))).0 > 0.0)
    })
}

/// Whether a short search comes to an end, as it does where the ints are bounded only by each other.
fn is_small(program: &Program, budget: Budget) -> Result<bool> {
    let budget = budget.at_most(TRIAL_BYTES);
    match Space::explore(Arc::new(program.clone()), &[], budget) {
        Err(Error::TooLarge(_)) => Ok(false),
        outcome => outcome.map(|_| true),
    }
}
