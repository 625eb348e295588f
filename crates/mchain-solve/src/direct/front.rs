//! One front: gathering its rates, and eliminating its pivots.

use faer::prelude::ReborrowMut;
use faer::{MatMut, MatRef};
use mchain_core::memory;

use super::dense;
use super::number::Number;
use super::scatter::Scatter;
use super::strips::Strip;
use super::symbolic::{Plan, Shape};

/// Blocks shorter than this come quickly from the allocator.
const LEAST_SPARE: usize = 1 << 13;
const MOST_SPARES: usize = 16;

/// What one thread reuses from front to front.
pub(super) struct Workspace<T> {
    /// For each position, its row and its column in the current front.
    places: Vec<(u32, u32)>,
    /// The pivots' rows, and then the later rows' rates into the pivots.
    panels: Vec<T>,
    /// The part of the pivots' rows that one strip needs.
    exits: Vec<T>,
    /// Blocks that parents have used up. Fresh memory would have to be faulted in again.
    spare: Vec<Vec<T>>,
    scatter: Scatter,
}

impl<T: Number> Workspace<T> {
    pub(super) fn new(plan: &Plan) -> Self {
        Self {
            places: memory::untouched(plan.states.len()),
            panels: Vec::new(),
            exits: Vec::new(),
            spare: Vec::new(),
            scatter: Scatter::default(),
        }
    }

    /// Takes from `room` what it fills with the reduced pivot block, and then with the strips of rates into that.
    /// Returns those strips, and the rates that the elimination adds among the later states. `take` gives up the
    /// rates that a child returned.
    pub(super) fn eliminate(
        &mut self,
        plan: &Plan,
        shifts: &[i32],
        front: usize,
        room: &mut &mut [T],
        take: impl Fn(usize) -> Vec<T>,
    ) -> (Vec<Strip>, Vec<T>) {
        let shape @ Shape { pivots, sources, targets } = plan.shape(front);
        let width = pivots + targets;
        self.place(plan, front);
        let mut passed = self.zeroed_block(shape.passed());
        if self.panels.capacity() < shape.panels() {
            self.panels = memory::reserved(2 * shape.panels());
        }
        self.panels.clear();
        self.panels.resize(shape.panels(), T::default());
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
        for child in plan.children.of(front).iter().map(|&child| child as usize) {
            let received = take(child);
            let rows = plan.sources.of(child).iter().map(|&source| self.places[source as usize].0);
            let columns = plan.targets.of(child).iter().map(|&target| self.places[target as usize].1);
            self.scatter.aim(rows, columns, pivots);
            self.scatter.add(&received, shape, [panel, inflows, &mut passed]);
            if received.capacity() >= LEAST_SPARE {
                self.spare.push(received);
            }
        }

        if pivots == 0 {
            return (Vec::new(), passed);
        }

        dense::reduce(MatMut::from_row_major_slice_mut(panel, pivots, width));
        let mut claim = |length: usize| room.split_off_mut(..length).expect("there is room for whole fronts");
        for (kept, row) in claim(pivots * pivots).chunks_exact_mut(pivots).zip(panel.chunks_exact(width)) {
            kept.copy_from_slice(&row[..pivots]);
        }
        let mut onward = MatMut::from_row_major_slice_mut(&mut passed, sources, targets);
        let strips = Strip::cut(inflows, pivots);
        for strip in &strips {
            let (height, used) = (strip.rows.len(), strip.width(pivots));
            let kept = claim(height * used);
            strip.keep(inflows, pivots, kept);
            let exits = match &strip.columns {
                None => MatRef::from_row_major_slice(panel, pivots, width).subcols(pivots, targets),
                Some(columns) => {
                    self.exits.clear();
                    columns
                        .iter()
                        .for_each(|&pivot| self.exits.extend(&panel[pivot as usize * width..][pivots..width]));
                    MatRef::from_row_major_slice(&self.exits, used, targets)
                }
            };
            let onward = onward.rb_mut().subrows_mut(strip.rows.start, height);
            dense::multiply_add(onward, MatRef::from_row_major_slice(kept, height, used), exits);
        }
        (strips, passed)
    }

    /// The smallest spare block that is large enough and not far too large, or else a new one.
    fn zeroed_block(&mut self, length: usize) -> Vec<T> {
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
        block.clear();
        block.resize(length, T::default());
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
