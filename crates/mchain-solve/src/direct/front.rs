//! One front: gathering its rates, and eliminating its pivots.

use std::sync::Arc;

use faer::prelude::ReborrowMut;
use faer::{MatMut, MatRef};
use mchain_core::{memory, parallel};

use super::arena::Arena;
use super::dense;
use super::number::Number;
use super::outcome::{Contribution, FactorBlock};
use super::repeats::Repeats;
use super::scatter::Scatter;
use super::strips::Strip;
use super::symbolic::{Plan, Shape};

/// Blocks shorter than this come quickly from the allocator.
const LEAST_SPARE: usize = 1 << 13;
/// The numbers that one task clears: those of a huge page, in doubles.
const NUMBERS_PER_TASK: usize = 1 << 18;
const MOST_SPARES: usize = 16;

/// What one thread reuses from front to front.
pub(super) struct Workspace<T> {
    worker: usize,
    /// For each position, its row and its column in the current front.
    places: Vec<(u32, u32)>,
    /// The pivots' rows, and then the later rows' rates into the pivots.
    panels: Vec<T>,
    /// The part of the pivots' rows that one strip needs.
    exits: Vec<T>,
    /// The blocks that the children passed.
    received: Vec<Contribution<T>>,
    /// Blocks that parents have used up. Fresh memory would have to be faulted in again.
    spare: Vec<Vec<T>>,
    scatter: Scatter,
    repeats: Repeats<T>,
}

impl<T: Number> Workspace<T> {
    pub(super) fn new(plan: &Plan, worker: usize) -> Self {
        Self {
            worker,
            places: memory::untouched(plan.states.len()),
            panels: Vec::new(),
            exits: Vec::new(),
            received: Vec::new(),
            spare: Vec::new(),
            scatter: Scatter::default(),
            repeats: Repeats::within(plan.for_repeats() as usize * size_of::<T>() / parallel::threads()),
        }
    }

    /// Eliminates a front's pivots, and takes from `arena` what it keeps. `take` gives up what a child passed.
    pub(super) fn eliminate(
        &mut self,
        plan: &Plan,
        shifts: &[i32],
        front: usize,
        arena: &Arena<T>,
        take: impl Fn(usize) -> Contribution<T>,
    ) -> (FactorBlock, Contribution<T>) {
        let (shape, children) = (plan.shape(front), plan.children.of(front));
        self.received.extend(children.iter().map(|&child| take(child as usize)));
        self.place(plan, front);
        if let Some(outcome) = self.repeats.find(plan, shifts, front, &self.places, &self.received) {
            self.received.clear();
            return outcome;
        }
        self.gather(plan, shifts, front);
        // The product comes first and overwrites, which saves a pass to clear the block.
        let mut rates = self.used_block(shape.passed());
        let kept = self.eliminate_pivots(shape, plan.is_leaf(front), arena, &mut rates);
        for (&child, received) in children.iter().zip(self.received.drain(..)) {
            self.scatter.locate(plan, child as usize, &self.places, shape.pivots);
            self.scatter.add_onward(&received.rates, shape, &mut rates);
            self.spare.extend(Arc::into_inner(received.rates).filter(|block| block.capacity() >= LEAST_SPARE));
        }
        let mut passed = Contribution { rates: rates.into(), original: None };
        self.repeats.offer(plan, front, &kept, &mut passed);
        (kept, passed)
    }

    /// Fills the panels with the front's own transitions and its children's rates.
    fn gather(&mut self, plan: &Plan, shifts: &[i32], front: usize) {
        let shape @ Shape { pivots, targets, .. } = plan.shape(front);
        let width = pivots + targets;
        if self.panels.capacity() < shape.panels() {
            self.panels = memory::reserved(2 * shape.panels());
        }
        self.panels.clear();
        extend_with_zeros(&mut self.panels, shape.panels());
        let (panel, inflows) = self.panels.split_at_mut(pivots * width);

        plan.entries(front).for_each(|entry| {
            let (row, column) =
                (self.places[entry.source as usize].0 as usize, self.places[entry.target as usize].1 as usize);
            let rate = T::from_rate(entry.rate, shifts[entry.source as usize]);
            match row.checked_sub(pivots) {
                None => panel[row * width + column] = rate,
                Some(source) => inflows[source * pivots + column] = rate,
            }
        });
        for (&child, received) in plan.children.of(front).iter().zip(&self.received) {
            self.scatter.locate(plan, child as usize, &self.places, pivots);
            self.scatter.add_to_panels(&received.rates, shape, panel, inflows);
        }
    }

    /// Reduces the panels, and sets `passed` to the rates among the later states by way of the pivots.
    fn eliminate_pivots(&mut self, shape: Shape, is_leaf: bool, arena: &Arena<T>, passed: &mut [T]) -> FactorBlock {
        let Shape { pivots, sources, targets } = shape;
        if pivots == 0 {
            passed.fill(T::default());
            return FactorBlock::default();
        }
        let width = pivots + targets;
        let (panel, inflows) = self.panels.split_at_mut(pivots * width);
        dense::reduce(MatMut::from_row_major_slice_mut(panel, pivots, width));
        let strips = if is_leaf { Vec::new() } else { Strip::cut(inflows, pivots) };
        let in_strips: usize = strips.iter().map(|strip| strip.rows.len() * strip.width(pivots)).sum();
        let (start, mut numbers) = arena.claim(self.worker, pivots * pivots + in_strips);
        let mut claim = |length: usize| numbers.split_off_mut(..length).expect("they were counted");
        for (kept, row) in claim(pivots * pivots).chunks_exact_mut(pivots).zip(panel.chunks_exact(width)) {
            kept.copy_from_slice(&row[..pivots]);
        }
        let mut onward = MatMut::from_row_major_slice_mut(passed, sources, targets);
        let all_exits = MatRef::from_row_major_slice(panel, pivots, width).subcols(pivots, targets);
        if is_leaf {
            dense::multiply(onward.rb_mut(), MatRef::from_row_major_slice(inflows, sources, pivots), all_exits);
        }
        for strip in &strips {
            let (height, used) = (strip.rows.len(), strip.width(pivots));
            let kept = claim(height * used);
            strip.keep(inflows, pivots, kept);
            let exits = match &strip.columns {
                None => all_exits,
                Some(columns) => {
                    self.exits.clear();
                    columns
                        .iter()
                        .for_each(|&pivot| self.exits.extend(&panel[pivot as usize * width..][pivots..width]));
                    MatRef::from_row_major_slice(&self.exits, used, targets)
                }
            };
            let onward = onward.rb_mut().subrows_mut(strip.rows.start, height);
            dense::multiply(onward, MatRef::from_row_major_slice(kept, height, used), exits);
        }
        FactorBlock { start, strips: strips.into() }
    }

    /// The smallest spare block that is large enough and not far too large, or else a new one. It may hold anything.
    fn used_block(&mut self, length: usize) -> Vec<T> {
        let fitting = self
            .spare
            .iter()
            .map(Vec::capacity)
            .enumerate()
            .filter(|(_, capacity)| (length..3 * length).contains(capacity));
        let mut block = match fitting.min_by_key(|&(_, capacity)| capacity) {
            Some((index, _)) => self.spare.remove(index),
            None => memory::reserved(length + length / 4),
        };
        self.spare.drain(..self.spare.len().saturating_sub(MOST_SPARES));
        block.truncate(length);
        extend_with_zeros(&mut block, length);
        block
    }

    fn place(&mut self, plan: &Plan, front: usize) {
        let pivots = plan.pivots(front);
        let first = pivots.len() as u32;
        (0..).zip(pivots).for_each(|(place, pivot)| self.places[pivot] = (place, place));
        (first..).zip(plan.sources.of(front)).for_each(|(row, &source)| self.places[source as usize].0 = row);
        (first..).zip(plan.targets.of(front)).for_each(|(column, &target)| self.places[target as usize].1 = column);
    }
}

/// Brings `block` to this `length`. Near the root that is mostly page faults, for which the other threads would wait.
fn extend_with_zeros<T: Number>(block: &mut Vec<T>, length: usize) {
    let missing = length - block.len();
    if missing < NUMBERS_PER_TASK {
        return block.resize(length, T::default());
    }
    let parts = Vec::from_iter(
        parallel::ranges(0..missing, NUMBERS_PER_TASK).map(|part| &[(); NUMBERS_PER_TASK][..part.len()]),
    );
    parallel::append(block, &parts, |_, ()| T::default());
}
