//! Small points, solved side by side.
//!
//! A *lane* is one thread with a fixed allowance of memory. It takes a run of neighbouring points, and starts each from
//! the one before. The runs follow from the grid alone, so no result depends on the number of lanes or on their timing.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use mchain_core::memory::Budget;
use mchain_core::{Cause, Chain, Result, WarningKind, parallel};
use mchain_solve::{Solution, Solver};

use super::point::SweepPoint;
use crate::Loader;

/// A chain of more states has enough work for several threads by itself.
const SMALL_STATES: usize = 50_000;
/// The memory that a point may take in a lane. One that needs more is solved by itself.
const LANE_BYTES: u64 = 256 << 20;
/// Runs are short enough for there to be this many, which keeps a large machine busy.
const FEWEST_RUNS: usize = 64;
/// The most points in a run.
const LONGEST_RUN: usize = 16;

/// The points of a sweep, by index.
pub(super) trait Points: Sync {
    /// Tells the observer that a point begins.
    fn report(&self) -> Result<()>;
    fn chain_at(&self, index: usize, loader: &Loader) -> Result<Chain>;
    /// What is kept of an `outcome`. It fails only if the sweep is cancelled.
    fn point(&self, index: usize, outcome: Result<Solution>) -> Result<SweepPoint>;
}

pub(super) fn is_small(chain: &Chain) -> bool {
    chain.states() <= SMALL_STATES
}

/// Whether an outcome is that of a small point, which more memory would not have changed.
pub(super) fn suits(outcome: &Result<Solution>) -> bool {
    match outcome {
        Ok(solution) => {
            let falls_short = |kind| matches!(kind, WarningKind::Unresolved | WarningKind::Truncated);
            is_small(solution.chain()) && !solution.warnings().iter().any(|warning| falls_short(warning.kind()))
        }
        Err(error) => !matches!(error.cause(), Cause::Memory | Cause::Unsettled | Cause::Stalled | Cause::Unresolved),
    }
}

pub(super) struct Lanes {
    count: usize,
    bytes: u64,
    loader: Loader,
    /// A pool of one thread for each lane, started when it is first needed.
    pools: Vec<parallel::ThreadPool>,
}

impl Lanes {
    /// As many as the threads and the memory of `solver` and `loader` allow.
    pub(super) fn new(solver: &Solver, loader: &Loader) -> Self {
        let limit = solver.memory_limit().into_iter().chain(loader.memory_limit()).min();
        let bytes = limit.map_or(LANE_BYTES, |limit| limit.min(LANE_BYTES));
        let fitting = (Budget::new(limit).bytes() / LANE_BYTES).max(1) as usize;
        let count = solver.thread_count().min(fitting);
        Self { count, bytes, loader: loader.clone().max_memory(bytes), pools: Vec::new() }
    }

    /// Solves the points at `indices`, until one ends the sweep or is not small. That last kind is left out.
    pub(super) fn solve(
        &mut self,
        points: &dyn Points,
        indices: Range<usize>,
        solver: &Solver,
    ) -> Result<Vec<SweepPoint>> {
        let run_length = (indices.len() / FEWEST_RUNS).clamp(1, LONGEST_RUN);
        let lanes = self.count.min(indices.len().div_ceil(run_length));
        while self.pools.len() < lanes {
            self.pools.push(parallel::pool(1)?);
        }
        let batch = Batch {
            points,
            loader: &self.loader,
            solver: solver.clone().on_current_pool().max_memory(self.bytes),
            run_length,
            next: AtomicUsize::new(indices.start),
            end: AtomicUsize::new(indices.end),
        };
        let parts = std::thread::scope(|scope| {
            let batch = &batch;
            let lanes = self.pools[..lanes].iter().map(|pool| scope.spawn(move || pool.install(|| batch.work())));
            let joined = Vec::from_iter(lanes).into_iter().map(|lane| lane.join());
            joined.map(|part| part.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect::<Result<Vec<_>>>()
        })?;
        let end = batch.end.into_inner();
        let mut solved: Vec<_> = parts.into_iter().flatten().filter(|&(index, _)| index < end).collect();
        solved.sort_unstable_by_key(|&(index, _)| index);
        Ok(solved.into_iter().map(|(_, point)| point).collect())
    }
}

/// The work that the lanes share.
struct Batch<'a> {
    points: &'a dyn Points,
    loader: &'a Loader,
    solver: Solver,
    run_length: usize,
    /// The first point of the next run.
    next: AtomicUsize,
    /// The first point that is not wanted. It only falls, so every point before its last value is solved.
    end: AtomicUsize,
}

impl Batch<'_> {
    /// Takes runs until none is left, and returns their points, each after its index.
    fn work(&self) -> Result<Vec<(usize, SweepPoint)>> {
        let mut solved = Vec::new();
        loop {
            let first = self.next.fetch_add(self.run_length, Ordering::Relaxed);
            if first >= self.end.load(Ordering::Relaxed) {
                return Ok(solved);
            }
            self.solve_run(first, &mut solved).inspect_err(|_| self.end.store(0, Ordering::Relaxed))?;
        }
    }

    fn solve_run(&self, first: usize, solved: &mut Vec<(usize, SweepPoint)>) -> Result<()> {
        let mut solver = self.solver.clone();
        for index in (first..first + self.run_length).take_while(|&index| index < self.end.load(Ordering::Relaxed)) {
            self.points.report()?;
            let outcome = match self.points.chain_at(index, self.loader) {
                Ok(chain) if !is_small(&chain) => None,
                chain => Some(chain.and_then(|chain| solver.solve(&chain))).filter(suits),
            };
            let Some(outcome) = outcome else {
                self.end.fetch_min(index, Ordering::Relaxed);
                break;
            };
            if let Ok(solution) = &outcome {
                solver = solver.warm_start(solution);
            }
            let point = self.points.point(index, outcome)?;
            if point.ends_the_sweep() {
                self.end.fetch_min(index + 1, Ordering::Relaxed);
            }
            solved.push((index, point));
        }
        Ok(())
    }
}
