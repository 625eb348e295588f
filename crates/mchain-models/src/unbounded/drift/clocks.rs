//! How many clocks run beyond a cut, and so how many combinations of their phases a level has.

use std::collections::BTreeSet;

use mchain_core::unbounded::{Axis, Cut};

use super::FARTHEST;
use crate::engine::{Binary, Clocks, Program, Region, StateBox};

/// The clocks of a program, seen from the edge of its first cut.
pub(super) struct RunningClocks<'a> {
    program: &'a Program,
    axes: &'a [Axis],
    /// The axes along which the cut turns something back, each with the model's own variables there.
    edge: BTreeSet<(usize, Vec<i64>)>,
    first_states: f64,
}

impl<'a> RunningClocks<'a> {
    pub(super) fn new(program: &'a Program, axes: &'a [Axis], first: &Cut) -> Self {
        let mut edge = BTreeSet::new();
        for blocked in &first.turned_back {
            let mut values = first.chain.variable_values(blocked.state);
            program.clocks.iter().for_each(|clocks| values[clocks.phases.clone()].fill(0));
            edge.insert((blocked.axis, values));
        }
        Self { program, axes, edge, first_states: first.chain.states() as f64 }
    }

    /// The lowest cut above which no number of clocks changes with a level, as `min(n, 300)` does below 300.
    ///
    /// Below it the phases are tied to the level, so they cannot settle while that is held.
    pub(super) fn steady_tops(&self) -> Option<Vec<i64>> {
        let mut tops = self.first_tops();
        for (index, values) in &self.edge {
            let axis = &self.axes[*index];
            let is_steady_from = |level: i64| {
                let mut corner = values.clone();
                corner[axis.variable] = axis.sign * level;
                let region = Region::new(self.program, &StateBox::at(corner).along(axis.variable, axis.sign, FARTHEST));
                self.program.clocks.iter().all(|clocks| region.enclose(&clocks.count).point().is_some())
            };
            if is_steady_from(tops[*index]) {
                continue;
            }
            let (mut low, mut high) = (tops[*index], Some(FARTHEST).filter(|&level| is_steady_from(level))?);
            while high - low > 1 {
                let middle = low.midpoint(high);
                if is_steady_from(middle) { high = middle } else { low = middle }
            }
            tops[*index] = high;
        }
        Some(tops)
    }

    /// The most combinations of the clocks' phases at the edge of the cut at `tops`.
    pub(super) fn combinations(&self, tops: &[i64]) -> f64 {
        let at_edge = |(index, values): &(usize, Vec<i64>)| {
            let (axis, mut state) = (&self.axes[*index], values.clone());
            state[axis.variable] = axis.sign * tops[*index];
            let region = Region::new(self.program, &StateBox::at(state));
            let ways = |Clocks { count, phases, .. }: &Clocks| {
                let (clocks, others) = (region.bounds(&region.enclose(count)).1, phases.len() as f64 - 1.0);
                Binary::Binomial.apply(clocks + others, || others)
            };
            self.program.clocks.iter().map(ways).product()
        };
        self.edge.iter().map(at_edge).fold(1.0, f64::max)
    }

    /// About how many states the cut at `tops` has.
    pub(super) fn states(&self, tops: &[i64]) -> f64 {
        let size = |tops: &[i64]| Axis::volume(self.axes, tops) * self.combinations(tops);
        self.first_states * size(tops) / size(&self.first_tops())
    }

    fn first_tops(&self) -> Vec<i64> {
        self.axes.iter().map(|axis| axis.first_top).collect()
    }
}
