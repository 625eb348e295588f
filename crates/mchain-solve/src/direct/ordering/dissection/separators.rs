//! Choosing the separator of a region: the one with the fewest states for each pair of states that it parts.

use mchain_core::parallel;

use super::{Axes, Place, SHARED_STATES};
use crate::ordering::Group;

/// An axis is not tried while its handicap is above this. That saves a third of the tries, and hardly costs any fill.
const MOST_HANDICAP: f64 = 1.1;

/// What is known of a region on one axis.
#[derive(Clone, Copy)]
pub(super) struct Span {
    /// No state lies outside these values.
    least: u32,
    greatest: u32,
    /// The least that a separator on this axis can be expected to cost, over the cost of the best one.
    handicap: f64,
}

/// The states on one side of the gap between the values `at − 1` and `at` that have a neighbour across it.
#[derive(Clone, Copy)]
pub(super) struct Separator {
    pub(super) axis: usize,
    pub(super) at: u32,
    pub(super) from_below: bool,
    pub(super) size: usize,
    pub(super) cost: f64,
}

impl Separator {
    /// The spans of the two halves. A separator on another axis is now half as large, at best.
    pub(super) fn halve(self, mut spans: Vec<Span>) -> (Vec<Span>, Vec<Span>) {
        spans.iter_mut().for_each(|span| span.handicap /= 2.0);
        let mut above = spans.clone();
        (spans[self.axis].greatest, above[self.axis].least) = (self.at - 1, self.at);
        (spans, above)
    }

    pub(super) fn group(self) -> Group {
        Group { states: self.size as u32, children: 2 }
    }
}

impl Axes {
    pub(super) fn spans(&self) -> Vec<Span> {
        self.tops.iter().map(|&greatest| Span { least: 0, greatest, handicap: 0.0 }).collect()
    }

    /// The cheapest separator on the axes that stand a chance, or else on any.
    pub(super) fn best_separator(
        &self,
        states: &[u32],
        spans: &mut [Span],
        scratch: &mut Vec<u32>,
    ) -> Option<Separator> {
        [MOST_HANDICAP, f64::INFINITY].into_iter().find_map(|most| {
            let tried = || spans.iter().enumerate().filter(|(_, span)| span.handicap <= most);
            let separators: Vec<_> = match states.len() >= SHARED_STATES.max(self.states / parallel::threads()) {
                true => parallel::map(tried(), |(axis, &span)| {
                    (axis, self.separator_on(axis, states, span, &mut Vec::new()))
                }),
                false => tried().map(|(axis, &span)| (axis, self.separator_on(axis, states, span, scratch))).collect(),
            };
            let best = separators
                .iter()
                .filter_map(|(_, (_, separator))| *separator)
                .min_by(|a, b| a.cost.total_cmp(&b.cost))?;
            for (axis, (span, separator)) in separators {
                spans[axis] = Span { handicap: separator.map_or(0.0, |separator| separator.cost / best.cost), ..span };
            }
            Some(best)
        })
    }

    /// The values that are present on one axis, and the cheapest separator with a quarter of the states on each side.
    fn separator_on(
        &self,
        axis: usize,
        states: &[u32],
        span: Span,
        scratch: &mut Vec<u32>,
    ) -> (Span, Option<Separator>) {
        let Span { least, greatest, .. } = span;
        if least == greatest {
            return (span, None);
        }
        let length = 3 * ((greatest - least) as usize + 1);
        scratch.clear();
        scratch.resize(length, 0);
        let places = &self.places[axis];
        // A region that most threads are waiting for is counted in parts, each large beside its counters.
        let part = (self.states / parallel::cores()).max(SHARED_STATES).max(16 * length);
        if states.len() <= part {
            count_values(places, states, span, scratch);
        } else {
            let count_part = |states| {
                let mut counts = vec![0; length];
                count_values(places, states, span, &mut counts);
                counts
            };
            for counts in parallel::map(states.chunks(part), count_part) {
                scratch.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
            }
        }
        let counts = scratch.as_chunks::<3>().0;
        let is_present = |counts: &[u32; 3]| counts[0] > 0;
        let (first, last) =
            counts.iter().position(is_present).zip(counts.iter().rposition(is_present)).unwrap_or_default();

        let (all, least_side) = (states.len() as u32, states.len() as u32 / 4);
        let (mut below, mut best) = ([0; 3], None::<Separator>);
        for (value, own) in counts[..last].iter().enumerate() {
            below = std::array::from_fn(|part| below[part] + own[part]);
            let [below, reaching_below, wholly_below] = below;
            // The separators next to a value that many states share count, however far out they lie.
            if below + counts[value + 1][0] <= least_side {
                continue;
            }
            for (from_below, start, end) in [(true, wholly_below, below), (false, below, reaching_below)] {
                let cost = (f64::from(end - start) + 0.5) / (f64::from(start) * f64::from(all - end));
                if cost < best.map_or(f64::INFINITY, |best| best.cost) {
                    let (at, size) = (least + value as u32 + 1, (end - start) as usize);
                    best = Some(Separator { axis, at, from_below, size, cost });
                }
            }
            if below >= all - least_side {
                break;
            }
        }
        (Span { least: least + first as u32, greatest: least + last as u32, ..span }, best)
    }
}

/// Adds three `counts` for each value of a `span`: the states that have it, and those whose lowest and highest it is.
fn count_values(places: &[Place], states: &[u32], span: Span, counts: &mut [u32]) {
    let (Span { least, greatest, .. }, counts) = (span, counts.as_chunks_mut::<3>().0);
    // Gathering apart from counting keeps the slow reads from waiting for the writes.
    let mut gathered = [[0; 3]; 32];
    for states in states.chunks(gathered.len()) {
        gathered.iter_mut().zip(states).for_each(|(place, &state)| *place = places[state as usize]);
        for &[value, lowest, highest] in &gathered[..states.len()] {
            counts[(value - least) as usize][0] += 1;
            counts[lowest.saturating_sub(least) as usize][1] += 1;
            counts[(highest.min(greatest) - least) as usize][2] += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use mchain_core::Generator;

    use super::*;

    #[test]
    fn a_separator_leaves_the_middle_for_a_narrow_place_but_not_for_one_near_an_end() {
        let size_with_neck_at = |neck: u32| {
            let layers = Vec::from_iter((0..100).flat_map(|layer| vec![layer; if layer == neck { 1 } else { 20 }]));
            let chain = Generator::from_rows(layers.len(), |state, row| {
                let near = (0..layers.len()).filter(|&other| layers[other].abs_diff(layers[state]) == 1);
                near.for_each(|other| row.push(other, 1.0));
            });
            let states = Vec::from_iter(0..layers.len() as u32);
            let axes = Axes::along(&chain.unwrap(), vec![(layers, 99)]);
            axes.best_separator(&states, &mut axes.spans(), &mut Vec::new()).unwrap().size
        };
        assert_eq!([30, 70, 10, 90].map(size_with_neck_at), [1, 1, 20, 20]);
    }
}
