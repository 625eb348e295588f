//! The two passes over the tree of fronts, on all threads: elimination upwards, then weights downwards.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use faer::prelude::ReborrowMut;
use faer::{MatMut, MatRef};
use mchain_core::{Monitor, Result, memory, parallel};

use super::arena::Arena;
use super::dense;
use super::front::Workspace;
use super::number::Number;
use super::outcome::{Contribution, FactorBlock};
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
    work: f64,
}

/// What the back-substitution needs of every front.
pub(super) struct Factor<'a, T> {
    shifts: &'a [i32],
    numbers: Vec<T>,
    fronts: Vec<FactorBlock>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> Tree<'a> {
    pub(super) fn new(plan: &'a Plan) -> Self {
        let root = plan.fronts() - 1;
        let mut parents = vec![root as u32; root];
        let (mut firsts, mut work_before) = (Vec::new(), vec![0.0]);
        for front in 0..root {
            let children = plan.children.of(front);
            children.iter().for_each(|&child| parents[child as usize] = front as u32);
            firsts.push(children.first().map_or(front, |&child| firsts[child as usize]));
            work_before.push(work_before[front] + plan.shape(front).multiply_adds() + FRONT_OVERHEAD);
        }
        let work = work_before[root];
        let share = (work / (16 * parallel::threads()) as f64).max(50.0 * FRONT_OVERHEAD);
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
        Self { plan, parents, subtrees, work }
    }

    /// Eliminates every front but the root's, and returns the factor. Row i is scaled by 2^`shifts[i]`.
    ///
    /// Threads take subtrees in postorder, and whoever finishes a front's last child goes on to that front.
    /// So there is no recursion, however deep the tree. If a thread runs so far ahead that more blocks wait for their
    /// parents than the plan allows for, none takes another subtree until all have finished what they began.
    pub(super) fn eliminate<'s, T: Number>(&self, shifts: &'s [i32], monitor: &Monitor) -> Result<Factor<'s, T>> {
        let (plan, root) = (self.plan, self.parents.len());
        let mut numbers = memory::untouched(plan.kept as usize);
        let arena = Arena::new(&mut numbers);
        let fronts: Vec<OnceLock<_>> = (0..root).map(|_| OnceLock::new()).collect();
        let passed: Vec<Mutex<Option<Contribution<T>>>> = (0..root).map(|_| Mutex::default()).collect();
        let awaited: Vec<_> = (0..root).map(|front| AtomicU32::new(plan.children.of(front).len() as u32)).collect();
        let (next_subtree, done) = (AtomicUsize::new(0), AtomicU64::new(0));
        let (waiting, is_crowded) = (AtomicUsize::new(0), AtomicBool::new(false));

        let worker = |worker| -> Result<()> {
            let mut workspace = Workspace::new(plan, worker);
            let mut unreported = 0.0;
            let mut eliminate = |together: Range<usize>| -> Result<()> {
                for front in together {
                    let take = |child: usize| lock(&passed[child]).take().expect("children come first");
                    let (kept, block) = workspace.eliminate(plan, shifts, front, &arena, take);
                    fronts[front].get_or_init(|| kept);
                    *lock(&passed[front]) = Some(block);
                    unreported += plan.shape(front).multiply_adds() + FRONT_OVERHEAD;
                    if unreported >= REPORT_WORK {
                        let done = done.fetch_add(std::mem::take(&mut unreported) as u64, Relaxed);
                        let outcome = monitor.report("eliminating", 0, Some(done as f64 / self.work));
                        outcome.inspect_err(|_| next_subtree.store(self.subtrees.len(), Relaxed))?;
                    }
                }
                Ok(())
            };
            while let Some(subtree) = self.subtrees.get(next_subtree.fetch_add(1, Relaxed)) {
                eliminate(subtree.clone())?;
                waiting.fetch_add(plan.shape(subtree.end - 1).passed(), Relaxed);
                let mut parent = self.parents[subtree.end - 1] as usize;
                while parent != root && awaited[parent].fetch_sub(1, AcqRel) == 1 {
                    eliminate(parent..parent + 1)?;
                    waiting.fetch_add(plan.shape(parent).passed(), Relaxed);
                    waiting.fetch_sub(plan.received(parent), Relaxed);
                    parent = self.parents[parent] as usize;
                }
                let is_over = waiting.load(Relaxed) as f64 > plan.in_passing;
                if is_crowded.fetch_or(is_over, Relaxed) || is_over {
                    break;
                }
            }
            Ok(())
        };
        let workers = parallel::threads().min(self.subtrees.len());
        while next_subtree.load(Relaxed) < self.subtrees.len() {
            is_crowded.store(false, Relaxed);
            parallel::map(0..workers, worker).into_iter().collect::<Result<()>>()?;
        }
        Ok(Factor { shifts, numbers, fronts: fronts.into_iter().filter_map(OnceLock::into_inner).collect() })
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
                .for_each(|front| self.back_substitute(front, factor, probe, (0, &mut weights), &[], &mut scratch));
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
        parallel::for_each(parts, |(fronts, start, part)| {
            let scratch = &mut Vec::new();
            fronts.rev().for_each(|front| self.back_substitute(front, factor, probe, (start, part), &above, scratch));
        });
        weights
    }

    /// Finds the weights of one front's pivots. `own` holds the weights from a position on, and `above` all those after it.
    fn back_substitute<T: Number>(
        &self,
        front: usize,
        factor: &Factor<T>,
        probe: T,
        own: (usize, &mut [[T; 2]]),
        above: &[[T; 2]],
        scratch: &mut Vec<T>,
    ) {
        let (first, own) = own;
        let (pivots, is_leaf) = (self.plan.pivots(front), self.plan.is_leaf(front));
        let sources = if is_leaf { &[] } else { self.plan.sources.of(front) };
        let size = pivots.len();
        if size == 0 {
            return;
        }
        let weights_of = |source: u32| own.get(source as usize - first).unwrap_or_else(|| &above[source as usize]);
        scratch.clear();
        for (kind, inflow) in [T::default(), probe].into_iter().enumerate() {
            scratch.extend(std::iter::repeat_n(inflow, size));
            scratch.extend(sources.iter().map(|&source| weights_of(source)[kind]));
        }
        if is_leaf {
            self.plan.entries(front).filter(|entry| entry.source as usize >= pivots.end).for_each(|entry| {
                let rate = T::from_rate(entry.rate, factor.shifts[entry.source as usize]);
                for (kind, weight) in weights_of(entry.source).iter().enumerate() {
                    scratch[kind * size + entry.target as usize - pivots.start] += weight.product(rate);
                }
            });
        }
        let (mut flows, known) =
            MatMut::from_row_major_slice_mut(scratch, 2, size + sources.len()).split_at_col_mut(size);
        let FactorBlock { start, strips } = &factor.fronts[front];
        let mut kept = &factor.numbers[*start..];
        let mut next = |height: usize, width: usize| {
            MatRef::from_row_major_slice(kept.split_off(..height * width).unwrap_or_default(), height, width)
        };
        let block = next(size, size);
        for strip in strips.iter() {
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use mchain_core::Generator;
    use mchain_core::wide::{Wide, normalized};

    use super::*;
    use crate::direct::number::UNIT_EXPONENT;
    use crate::direct::ordering::Axes;

    #[test]
    fn elimination_goes_on_after_each_pause_for_room() {
        // Round a ring, a state's probability is as the time that is spent in it.
        let states = 5000;
        let ring = Generator::from_rows(states, |state, row| row.push((state + 1) % states, 1.0 / (state + 1) as f64));
        let ring = ring.unwrap();
        let mut plan = Plan::new(&ring, &Axes::from_landmarks(&ring).dissect(), 0);
        plan.in_passing = 0.0;
        let tree = Tree::new(&plan);
        assert!(tree.subtrees.len() > 8);
        let shifts = vec![0; states];
        let factor = tree.eliminate(&shifts, &Monitor::default()).unwrap();
        let weights =
            Vec::from_iter(tree.weights(&factor, Wide::from(1.0), Wide::default()).iter().map(|both| both[0]));
        for (&state, probability) in plan.states.iter().zip(normalized(&weights)) {
            let expected = f64::from(state + 1) / (states * (states + 1) / 2) as f64;
            assert!((probability / expected - 1.0).abs() < 1e-14, "state {state} has {probability}");
        }
    }

    #[test]
    fn most_fronts_of_an_even_sheet_share_their_numbers() {
        let side = 200;
        let torus = Generator::from_rows(side * side, |state, row| {
            for step in [1, side - 1] {
                row.push((state + step * side) % (side * side), 1.0);
                row.push(state / side * side + (state + step) % side, 1.0);
            }
        });
        let torus = torus.unwrap();
        let values = |value: &dyn Fn(usize) -> usize| (0..side * side).map(|state| value(state) as u32).collect();
        let coordinates =
            [values(&|state| state / side), values(&|state| state % side)].map(|axis| (axis, side as u32));
        let plan = Plan::new(&torus, &Axes::along(&torus, coordinates.into()).dissect(), 0);
        let shifts = vec![UNIT_EXPONENT - 3; side * side];
        let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let factor = one_thread.install(|| Tree::new(&plan).eliminate::<f64>(&shifts, &Monitor::default())).unwrap();
        let distinct = BTreeSet::from_iter(factor.fronts.iter().map(|kept| kept.start)).len();
        assert!(distinct < plan.fronts() / 2, "{distinct} of {} fronts were eliminated", plan.fronts());
    }
}
