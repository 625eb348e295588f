//! The two passes over the tree of fronts, on all threads: elimination upwards, then weights downwards.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use faer::prelude::ReborrowMut;
use faer::{MatMut, MatRef};
use mchain_core::{Progress, Result, Watch, memory};
use rayon::prelude::*;

use super::dense;
use super::front::Workspace;
use super::number::Number;
use super::strips::Strip;
use super::symbolic::Plan;

/// The work of a front besides its arithmetic, in multiply-adds.
const FRONT_OVERHEAD: f64 = 20_000.0;
/// Work between two reports to the observer, in multiply-adds.
const REPORT_WORK: f64 = 2e7;

/// The tree cut into subtrees that one thread takes whole, and the fronts above them.
pub(super) struct Tree<'a> {
    plan: &'a Plan,
    parents: Vec<u32>,
    subtrees: Vec<Range<usize>>,
    /// Where each front's numbers would start in the factor, if all were kept.
    offsets: Vec<usize>,
    work: f64,
}

/// What the back-substitution needs of every front.
pub(super) struct Factor<T> {
    /// A subtree's fronts follow each other closely, and the room that they leave is never touched.
    numbers: Vec<T>,
    /// Where each front's numbers start, and its strips.
    fronts: Vec<(usize, Vec<Strip>)>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> Tree<'a> {
    pub(super) fn new(plan: &'a Plan) -> Self {
        let root = plan.fronts() - 1;
        let (mut parents, mut offsets) = (vec![root as u32; root], vec![0]);
        let (mut firsts, mut work_before) = (Vec::new(), vec![0.0]);
        for front in 0..root {
            let children = plan.children.of(front);
            children.iter().for_each(|&child| parents[child as usize] = front as u32);
            firsts.push(children.first().map_or(front, |&child| firsts[child as usize]));
            work_before.push(work_before[front] + plan.shape(front).multiply_adds() + FRONT_OVERHEAD);
            offsets.push(offsets[front] + plan.shape(front).kept());
        }
        let work = work_before[root];
        let share = (work / (16 * rayon::current_num_threads()) as f64).max(50.0 * FRONT_OVERHEAD);
        let mut subtrees = Vec::new();
        let mut end = root;
        while end > 0 {
            let first = firsts[end - 1];
            if first == end - 1 || work_before[end] - work_before[first] <= share {
                subtrees.push(first..end);
                end = first;
            } else {
                end -= 1;
            }
        }
        subtrees.reverse();
        Self { plan, parents, subtrees, offsets, work }
    }

    /// Eliminates every front but the root's, and returns the factor. Row i is scaled by 2^`shifts[i]`.
    ///
    /// Threads take subtrees in postorder, and whoever finishes a front's last child goes on to that front.
    /// So there is no recursion, however deep the tree, and few blocks wait at a time.
    pub(super) fn eliminate<T: Number>(&self, shifts: &[i32], watch: &Watch) -> Result<Factor<T>> {
        let (plan, root) = (self.plan, self.parents.len());
        let mut numbers = memory::untouched(self.offsets[root]);
        // The first front of a subtree has the room of them all.
        let mut sizes = Vec::from_iter(self.offsets.windows(2).map(|ends| ends[1] - ends[0]));
        for subtree in &self.subtrees {
            sizes[subtree.clone()].fill(0);
            sizes[subtree.start] = self.offsets[subtree.end] - self.offsets[subtree.start];
        }
        let mut unclaimed = numbers.as_mut_slice();
        let rooms: Vec<_> = sizes.into_iter().map(|size| Mutex::new(unclaimed.split_off_mut(..size))).collect();
        let fronts: Vec<OnceLock<_>> = (0..root).map(|_| OnceLock::new()).collect();
        let passed: Vec<Mutex<Vec<T>>> = (0..root).map(|_| Mutex::default()).collect();
        let awaited: Vec<_> = (0..root).map(|front| AtomicU32::new(plan.children.of(front).len() as u32)).collect();
        let (next_subtree, done) = (AtomicUsize::new(0), AtomicU64::new(0));

        let worker = |_| -> Result<()> {
            let mut workspace = Workspace::new(plan);
            let mut unreported = 0.0;
            let mut eliminate = |together: Range<usize>| -> Result<()> {
                let mut room = lock(&rooms[together.start]).take().unwrap_or_default();
                for front in together.clone() {
                    let start = self.offsets[together.end] - room.len();
                    let take = |child: usize| std::mem::take(&mut *lock(&passed[child]));
                    let (strips, block) = workspace.eliminate(plan, shifts, front, &mut room, take);
                    fronts[front].get_or_init(|| (start, strips));
                    *lock(&passed[front]) = block;
                    unreported += plan.shape(front).multiply_adds() + FRONT_OVERHEAD;
                    if unreported >= REPORT_WORK {
                        let done = done.fetch_add(std::mem::take(&mut unreported) as u64, Relaxed);
                        let outcome =
                            watch.report(Progress::new("eliminating", 0, Some(done as f64 / self.work), None));
                        outcome.inspect_err(|_| next_subtree.store(self.subtrees.len(), Relaxed))?;
                    }
                }
                Ok(())
            };
            while let Some(subtree) = self.subtrees.get(next_subtree.fetch_add(1, Relaxed)) {
                eliminate(subtree.clone())?;
                let mut parent = self.parents[subtree.end - 1] as usize;
                while parent != root && awaited[parent].fetch_sub(1, AcqRel) == 1 {
                    eliminate(parent..parent + 1)?;
                    parent = self.parents[parent] as usize;
                }
            }
            Ok(())
        };
        let workers = rayon::current_num_threads().min(self.subtrees.len());
        (0..workers).into_par_iter().with_max_len(1).try_for_each(worker)?;
        drop(rooms);
        Ok(Factor { numbers, fronts: fronts.into_iter().filter_map(OnceLock::into_inner).collect() })
    }

    /// Two weights for each position: the first from the root's weight, and the second from a root of
    /// weight zero and an inflow of `probe` into every state.
    pub(super) fn weights<T: Number>(&self, factor: &Factor<T>, root_weight: T, probe: T) -> Vec<[T; 2]> {
        let plan = self.plan;
        let positions = |fronts: &Range<usize>| plan.pivots(fronts.start).start..plan.pivots(fronts.end - 1).end;
        let mut weights = memory::filled([T::default(); 2], plan.states.len());
        weights[plan.states.len() - 1][0] = root_weight;
        let (mut end, mut scratch) = (self.parents.len(), Vec::new());
        for subtree in self.subtrees.iter().rev() {
            (subtree.end..end)
                .rev()
                .for_each(|front| self.weigh(front, factor, probe, (0, &mut weights), &[], &mut scratch));
            end = subtree.start;
        }

        let above = weights.clone();
        let (mut unclaimed, mut claimed) = (weights.as_mut_slice(), 0);
        let mut parts = Vec::new();
        for subtree in &self.subtrees {
            let Range { start, end } = positions(subtree);
            let (part, rest) = unclaimed[start - claimed..].split_at_mut(end - start);
            parts.push((subtree.clone(), start, part));
            (unclaimed, claimed) = (rest, end);
        }
        parts.into_par_iter().for_each_init(Vec::new, |scratch, (fronts, start, part)| {
            fronts.rev().for_each(|front| self.weigh(front, factor, probe, (start, part), &above, scratch));
        });
        weights
    }

    /// Weighs one front's pivots. `own` holds the weights from a position on, and `above` all those after it.
    fn weigh<T: Number>(
        &self,
        front: usize,
        factor: &Factor<T>,
        probe: T,
        own: (usize, &mut [[T; 2]]),
        above: &[[T; 2]],
        scratch: &mut Vec<T>,
    ) {
        let (first, own) = own;
        let (pivots, sources) = (self.plan.pivots(front), self.plan.sources.of(front));
        let size = pivots.len();
        if size == 0 {
            return;
        }
        scratch.clear();
        for (kind, inflow) in [T::default(), probe].into_iter().enumerate() {
            scratch.extend(std::iter::repeat_n(inflow, size));
            let weight = |source: usize| own.get(source - first).unwrap_or_else(|| &above[source])[kind];
            scratch.extend(sources.iter().map(|&source| weight(source as usize)));
        }
        let (mut flows, known) =
            MatMut::from_row_major_slice_mut(scratch, 2, size + sources.len()).split_at_col_mut(size);
        let (start, strips) = &factor.fronts[front];
        let mut kept = &factor.numbers[*start..];
        let mut next = |height: usize, width: usize| {
            MatRef::from_row_major_slice(kept.split_off(..height * width).unwrap_or_default(), height, width)
        };
        let block = next(size, size);
        for strip in strips {
            let known = known.as_ref().subcols(strip.rows.start, strip.rows.len());
            let inflows = next(strip.rows.len(), strip.width(size));
            let Some(columns) = &strip.columns else {
                T::multiply_add(flows.rb_mut(), known, inflows);
                continue;
            };
            let mut own = vec![T::default(); 2 * columns.len()];
            T::multiply_add(MatMut::from_row_major_slice_mut(&mut own, 2, columns.len()), known, inflows);
            for (at, flow) in own.into_iter().enumerate() {
                flows[(at / columns.len(), columns[at % columns.len()] as usize)] += flow;
            }
        }
        dense::inflow_to_weights(block, flows.rb_mut());
        for (pivot, weights) in own[pivots.start - first..pivots.end - first].iter_mut().enumerate() {
            *weights = [flows[(0, pivot)], flows[(1, pivot)]];
        }
    }
}
