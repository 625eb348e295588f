//! Nested dissection on the state variables, which needs no graph search.

use mchain_core::{Generator, Variables, memory};
use rayon::prelude::*;

use super::{Group, Ordering};
use crate::operator::vectorized;

/// Regions this small are eliminated as one dense group.
const LEAF_STATES: usize = 16;
/// Regions this large are halved on separate threads.
const SHARED_STATES: usize = 8192;
/// A median is taken from at least so many of a region's states.
const SAMPLED_STATES: usize = 64;
/// Variables with this many values are also cut along their sums and differences.
const LONG_EXTENT: u32 = 24;

/// Where a state lies on one axis, and the lowest and highest values that it or a neighbour has.
type Place = [u32; 3];

/// The directions along which the states can be cut apart.
pub(crate) struct Axes {
    /// Each axis has a spare place at its end.
    places: Vec<Vec<Place>>,
    /// The greatest value on each axis; the least is 0.
    tops: Vec<u32>,
    states: usize,
}

/// A cut between the values `at − 1` and `at`. The separator is taken from one side of it.
#[derive(Clone, Copy)]
struct Cut {
    axis: usize,
    at: u32,
    from_below: bool,
    separator: usize,
    cost: f64,
}

impl Axes {
    /// The most memory that [`Axes::of`] takes.
    pub(crate) fn bytes_for(states: usize, variables: &dyn Variables) -> f64 {
        (states * (24 * variables.variable_names().len() + 96)) as f64
    }

    /// The variables as axes, and the sums and differences of two or three long ones.
    pub(crate) fn of(generator: &Generator, variables: &dyn Variables) -> Self {
        let mut coordinates = coordinates(generator.states(), variables);
        let long: Vec<_> = coordinates.iter().filter(|(_, top)| (LONG_EXTENT..1 << 30).contains(top)).collect();
        let mut extra = Vec::new();
        if long.len() <= 3 {
            for (index, (first, first_top)) in long.iter().enumerate() {
                for (second, second_top) in &long[..index] {
                    let combined = |join: &dyn Fn(u32, u32) -> u32| {
                        (first.iter().zip(second).map(|(&a, &b)| join(a, b)).collect(), first_top + second_top)
                    };
                    extra.extend([combined(&|a, b| a + b), combined(&|a, b| a + second_top - b)]);
                }
            }
        }
        coordinates.extend(extra);
        Self::along(generator, coordinates)
    }

    /// Axes from each state's value on them, and the greatest value of each.
    pub(super) fn along(generator: &Generator, coordinates: Vec<(Vec<u32>, u32)>) -> Self {
        let (places, tops) = coordinates.into_par_iter().map(|(values, top)| (places(generator, &values), top)).unzip();
        Self { places, tops, states: generator.states() }
    }

    pub(crate) fn dissect(&self) -> Ordering {
        let mut states: Vec<u32> = (0..self.states as u32).collect();
        let mut groups = Vec::new();
        self.dissect_region(&mut states, self.bounds(), &mut groups, &mut Vec::new());
        Ordering { states, groups, name: "nested dissection" }
    }

    fn bounds(&self) -> Vec<(u32, u32)> {
        self.tops.iter().map(|&top| (0, top)).collect()
    }

    fn dissect_region(
        &self,
        states: &mut [u32],
        mut bounds: Vec<(u32, u32)>,
        groups: &mut Vec<Group>,
        scratch: &mut Vec<u32>,
    ) {
        let cut = if states.len() > LEAF_STATES { self.best_cut(states, &mut bounds, scratch) } else { None };
        let Some(cut) = cut else { return groups.push(Group { states: states.len() as u32, children: 0 }) };
        let shared = states.len() >= SHARED_STATES;
        let (below, above) = self.partition(states, cut, scratch);
        let mut bounds_above = bounds.clone();
        (bounds[cut.axis].1, bounds_above[cut.axis].0) = (cut.at - 1, cut.at);
        if shared {
            let mut groups_above = Vec::new();
            rayon::join(
                || self.dissect_region(below, bounds, groups, scratch),
                || self.dissect_region(above, bounds_above, &mut groups_above, &mut Vec::new()),
            );
            groups.extend(groups_above);
        } else {
            self.dissect_region(below, bounds, groups, scratch);
            self.dissect_region(above, bounds_above, groups, scratch);
        }
        groups.push(Group { states: cut.separator as u32, children: 2 });
    }

    /// The cheapest of the axes' median cuts. It also tightens `bounds` to the values that are present.
    fn best_cut(&self, states: &[u32], bounds: &mut [(u32, u32)], counts: &mut Vec<u32>) -> Option<Cut> {
        let cuts =
            bounds.iter_mut().enumerate().filter_map(|(axis, bounds)| self.median_cut(states, axis, bounds, counts));
        cuts.min_by(|a, b| a.cost.total_cmp(&b.cost))
    }

    fn median_cut(&self, states: &[u32], axis: usize, bounds: &mut (u32, u32), counts: &mut Vec<u32>) -> Option<Cut> {
        let (places, least) = (&self.places[axis], bounds.0);
        if least == bounds.1 {
            return None;
        }
        let mut median = |step: usize| {
            counts.clear();
            counts.resize((bounds.1 - least) as usize + 1, 0);
            states
                .iter()
                .skip(step / 2)
                .step_by(step)
                .for_each(|&state| counts[(places[state as usize][0] - least) as usize] += 1);
            median_of(counts).map(|median| least + median)
        };
        let Some(at) = median((states.len() / SAMPLED_STATES) | 1).or_else(|| median(1)) else {
            *bounds = (places[states[0] as usize][0], places[states[0] as usize][0]);
            return None;
        };
        let ([below, lowest_below, highest_below], present) = count_sides(places, states, at);
        *bounds = present;
        let (above, reaching_up, reaching_down) = (states.len() - below, below - highest_below, lowest_below - below);
        let cut = |from_below, separator: usize, below: usize, above: usize| {
            let cost = (separator as f64 + 0.5) / (below as f64 * above as f64).sqrt();
            Cut { axis, at, from_below, separator, cost }
        };
        let options = [
            cut(true, reaching_up, below - reaching_up, above),
            cut(false, reaching_down, below, above - reaching_down),
        ];
        options.into_iter().filter(|cut| cut.cost.is_finite()).min_by(|a, b| a.cost.total_cmp(&b.cost))
    }

    /// Rearranges the states as below, above, separator, each in its old order, and returns the first two.
    fn partition<'a>(&self, states: &'a mut [u32], cut: Cut, scratch: &mut Vec<u32>) -> (&'a mut [u32], &'a mut [u32]) {
        let places = &self.places[cut.axis];
        let kept = states.len() - cut.separator;
        scratch.clear();
        scratch.resize(states.len() + 2, 0);
        let (mut below, mut above, mut separator) = (0, 0, kept + 1);
        for index in 0..states.len() {
            let state = states[index];
            let [value, lowest, highest] = places[state as usize];
            let (is_below, is_above) = match cut.from_below {
                true => (highest < cut.at, value >= cut.at),
                false => (value < cut.at, lowest >= cut.at),
            };
            // Writing to all three and advancing one avoids a branch that cannot be predicted.
            (states[below], scratch[above], scratch[separator]) = (state, state, state);
            below += usize::from(is_below);
            above += usize::from(is_above);
            separator += usize::from(!is_below & !is_above);
        }
        states[below..kept].copy_from_slice(&scratch[..above]);
        states[kept..].copy_from_slice(&scratch[kept + 1..separator]);
        states[..kept].split_at_mut(below)
    }
}

/// How many of `states` have each part of their place below `at`, and their least and greatest values.
fn count_sides(places: &[Place], states: &[u32], at: u32) -> ([usize; 3], (u32, u32)) {
    vectorized(
        #[inline(always)]
        |_| {
            let (mut counts, mut least, mut greatest) = ([0_u32; 4], u32::MAX, 0);
            for &state in states {
                // A fourth number, from the next place, fills a vector register.
                let place = &places.as_flattened()[3 * state as usize..][..4];
                counts = std::array::from_fn(|part| counts[part] + u32::from(place[part] < at));
                (least, greatest) = (least.min(place[0]), greatest.max(place[0]));
            }
            let counts = std::hint::black_box(counts);
            (std::array::from_fn(|part| counts[part] as usize), (least, greatest))
        },
    )
}

/// The value that most evenly parts those below it from the others, given how many there are of each. `None` if all are equal.
fn median_of(counts: &[u32]) -> Option<u32> {
    let (first, last) = (counts.iter().position(|&count| count > 0)?, counts.iter().rposition(|&count| count > 0)?);
    let all: usize = counts[first..=last].iter().map(|&count| count as usize).sum();
    let (mut below, mut next) = (counts[first] as usize, first + 1);
    while next < last && 2 * below + counts[next] as usize <= all {
        below += counts[next] as usize;
        next += 1;
    }
    (first < last).then_some(next as u32)
}

/// Each variable that varies, as values from 0 up to a top that is below the number of states.
fn coordinates(states: usize, variables: &dyn Variables) -> Vec<(Vec<u32>, u32)> {
    let count = variables.variable_names().len();
    if count == 0 {
        return Vec::new();
    }
    let mut table = memory::zeros::<i64>(states * count);
    let rows = table.par_chunks_mut(count).with_min_len(SHARED_STATES).enumerate();
    rows.for_each(|(state, values)| variables.variable_values(state, values));
    let coordinate = |variable: usize| {
        let values = || table.chunks_exact(count).map(|values| values[variable]);
        let (least, greatest) =
            values().fold((i64::MAX, i64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        if greatest.abs_diff(least) < states as u64 {
            return (values().map(|value| (value - least) as u32).collect(), (greatest - least) as u32);
        }
        let mut distinct: Vec<i64> = values().collect();
        distinct.sort_unstable();
        distinct.dedup();
        (
            values().map(|value| distinct.partition_point(|&other| other < value) as u32).collect(),
            distinct.len() as u32 - 1,
        )
    };
    (0..count).into_par_iter().map(coordinate).filter(|&(_, top)| top > 0).collect()
}

fn places(generator: &Generator, values: &[u32]) -> Vec<Place> {
    let mut places = memory::reserved(values.len() + 1);
    places.extend(values.iter().chain([&0]).map(|&value| [value; 3]));
    for (state, &value) in values.iter().enumerate() {
        let (mut lowest, mut highest) = (value, value);
        for &target in generator.row(state).0 {
            let [other, its_lowest, its_highest]: &mut Place = &mut places[target as usize];
            (*its_lowest, *its_highest) = (value.min(*its_lowest), value.max(*its_highest));
            (lowest, highest) = (lowest.min(*other), highest.max(*other));
        }
        places[state] = [value, lowest.min(places[state][1]), highest.max(places[state][2])];
    }
    places
}
