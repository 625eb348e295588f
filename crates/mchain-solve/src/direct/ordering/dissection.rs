//! Nested dissection on the state variables, which needs no graph search.

mod diagonals;
mod separators;

use std::ops::Range;

use mchain_core::parallel::{self, STATES_PER_TASK};
use mchain_core::{Generator, Variables, memory};

use diagonals::diagonals;
use separators::{Separator, Span};

use crate::ordering::{Group, Ordering};

/// Regions this small are eliminated as one dense group.
const LEAF_STATES: usize = 16;
/// Regions this large are halved on separate threads.
const SHARED_STATES: usize = 8192;
/// Variables with this many values are also cut along diagonals.
const LONG_EXTENT: u32 = 24;

/// Each state's value on one axis, and the greatest of them.
type Coordinate = (Vec<u32>, u32);

/// Where a state lies on one axis, and the lowest and highest values that it or a neighbour has.
type Place = [u32; 3];

/// The directions along which the states can be cut apart.
pub(crate) struct Axes {
    places: Vec<Vec<Place>>,
    /// The greatest value on each axis.
    tops: Vec<u32>,
    states: usize,
}

impl Axes {
    /// The most memory that [`Axes::of`] takes.
    pub(crate) fn bytes_for(states: usize, variables: &dyn Variables) -> f64 {
        let count = variables.variable_names().len();
        // Three variables can have ten diagonals, of 16 bytes a state.
        (states * (24 * count + if count < 3 { 96 } else { 160 })) as f64
    }

    /// The variables as axes, and the diagonals of the long ones.
    pub(crate) fn of(generator: &Generator, variables: &dyn Variables) -> Self {
        let mut coordinates = coordinates(generator.states(), variables);
        let long: Vec<_> = coordinates.iter().filter(|(_, top)| (LONG_EXTENT..1 << 30).contains(top)).collect();
        coordinates.extend(diagonals(generator, &long));
        Self::along(generator, coordinates)
    }

    pub(crate) fn along(generator: &Generator, coordinates: Vec<Coordinate>) -> Self {
        let tops = coordinates.iter().map(|&(_, top)| top).collect();
        let places = parallel::map(coordinates, |(values, _)| places(generator, &values));
        Self { places, tops, states: generator.states() }
    }

    pub(crate) fn dissect(&self) -> Ordering {
        let (mut states, mut groups) = (parallel::tabulate(self.states, |state| state as u32), Vec::new());
        self.dissect_region(&mut states, self.spans(), &mut groups, &mut Vec::new());
        Ordering { states, groups, name: "nested dissection" }
    }

    fn dissect_region(
        &self,
        states: &mut [u32],
        mut spans: Vec<Span>,
        groups: &mut Vec<Group>,
        scratch: &mut Vec<u32>,
    ) {
        let separator =
            if states.len() > LEAF_STATES { self.best_separator(states, &mut spans, scratch) } else { None };
        let Some(separator) = separator else { return groups.push(Group { states: states.len() as u32, children: 0 }) };
        let shared = states.len() >= SHARED_STATES;
        let [below, above, _] = self.partition(states, separator, scratch);
        let (spans, spans_above) = separator.halve(spans);
        if shared {
            let mut groups_above = Vec::new();
            parallel::join(
                || self.dissect_region(below, spans, groups, scratch),
                || self.dissect_region(above, spans_above, &mut groups_above, &mut Vec::new()),
            );
            groups.extend(groups_above);
        } else {
            self.dissect_region(below, spans, groups, scratch);
            self.dissect_region(above, spans_above, groups, scratch);
        }
        groups.push(separator.group());
    }

    /// Rearranges the states as below, above, separator, each in its old order, and returns the three.
    fn partition<'a>(&self, states: &'a mut [u32], separator: Separator, scratch: &mut Vec<u32>) -> [&'a mut [u32]; 3] {
        let places = &self.places[separator.axis];
        let kept = states.len() - separator.size;
        scratch.clear();
        scratch.resize(states.len() + 2, 0);
        let (mut below, mut above, mut between) = (0, 0, kept + 1);
        for index in 0..states.len() {
            let state = states[index];
            let [value, lowest, highest] = places[state as usize];
            let (is_below, is_above) = match separator.from_below {
                true => (highest < separator.at, value >= separator.at),
                false => (value < separator.at, lowest >= separator.at),
            };
            // Writing to all three and advancing one avoids a branch that cannot be predicted.
            (states[below], scratch[above], scratch[between]) = (state, state, state);
            below += usize::from(is_below);
            above += usize::from(is_above);
            between += usize::from(!is_below & !is_above);
        }
        states[below..kept].copy_from_slice(&scratch[..above]);
        states[kept..].copy_from_slice(&scratch[kept + 1..between]);
        let (sides, between) = states.split_at_mut(kept);
        let (below, above) = sides.split_at_mut(below);
        [below, above, between]
    }
}

/// Each variable that varies, as values from 0 up to a top that is below the number of states.
fn coordinates(states: usize, variables: &dyn Variables) -> Vec<Coordinate> {
    let count = variables.variable_names().len();
    if count == 0 {
        return Vec::new();
    }
    let mut table = memory::zeros::<i64>(states * count);
    parallel::for_each(table.chunks_mut(count * STATES_PER_TASK).enumerate(), |(task, rows)| {
        let rows = (task * STATES_PER_TASK..).zip(rows.chunks_mut(count));
        rows.for_each(|(state, values)| variables.variable_values(state, values));
    });
    let coordinate = |variable: usize| {
        let table = &table[..];
        let value = move |state: usize| table[state * count + variable];
        let widen = |(low, high): (i64, i64), (least, greatest): (i64, i64)| (low.min(least), high.max(greatest));
        let extremes = |states: Range<usize>| states.map(|state| (value(state), value(state))).reduce(widen);
        let extremes = parallel::map(parallel::ranges(0..states, STATES_PER_TASK), extremes);
        let (least, greatest) = extremes.into_iter().flatten().reduce(widen).unwrap_or_default();
        if greatest.abs_diff(least) < states as u64 {
            return (parallel::tabulate(states, move |state| (value(state) - least) as u32), (greatest - least) as u32);
        }
        let mut distinct = Vec::from_iter((0..states).map(value));
        distinct.sort_unstable();
        distinct.dedup();
        let rank = |state: usize| distinct.partition_point(|&other| other < value(state)) as u32;
        (parallel::tabulate(states, rank), distinct.len() as u32 - 1)
    };
    parallel::map(0..count, coordinate).into_iter().filter(|&(_, top)| top > 0).collect()
}

fn places(generator: &Generator, values: &[u32]) -> Vec<Place> {
    let mut places = parallel::tabulate(values.len(), |state| [values[state]; 3]);
    generator.scatter(&mut places, |first, places, sources| {
        for state in sources {
            let value = values[state];
            let (mut lowest, mut highest) = (value, value);
            for target in generator.row(state).0.iter().map(|&target| target as usize) {
                (lowest, highest) = (lowest.min(values[target]), highest.max(values[target]));
                if let Some([_, its_lowest, its_highest]) = places.get_mut(target.wrapping_sub(first)) {
                    (*its_lowest, *its_highest) = (value.min(*its_lowest), value.max(*its_highest));
                }
            }
            if let Some([_, own_lowest, own_highest]) = places.get_mut(state.wrapping_sub(first)) {
                (*own_lowest, *own_highest) = (lowest.min(*own_lowest), highest.max(*own_highest));
            }
        }
    });
    places
}
