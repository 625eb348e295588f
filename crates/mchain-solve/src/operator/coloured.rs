//! The matrix A D⁻¹ = Δ − L − U as a GPU takes it: a staircase of single states.
//!
//! The states are coloured so that no transition joins two of one colour. A sweep takes the colours in turn, and all
//! the rows of one at once. D holds the pivots of the diagonal ILU, as in [`Packed`](super::Packed).

mod colours;
mod inflows;

use std::ops::Range;

use mchain_core::parallel::{self, Dependencies, STATES_PER_TASK, phases, tabulate};
use mchain_core::{Generator, memory};
use mchain_gpu::{Entry, SLICE_ROWS};

use super::pivots::{self, Factoring};
use colours::Colouring;
use inflows::{Inflows, running_totals};

/// The constants of the order and the layout.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Params {
    /// The colours that the wavefronts take in turn. A sweep carries a correction across so many, and costs so many
    /// dispatches.
    pub(crate) depth: u32,
    /// A row with more entries than this in L or U gets a workgroup to itself, and not a thread.
    pub(crate) longest_short_row: u8,
}

impl Default for Params {
    fn default() -> Self {
        Self { depth: 32, longest_short_row: 128 }
    }
}

/// The order of the rows: the short ones colour by colour, and then the long ones likewise.
pub(crate) struct Order {
    /// Each state's row.
    pub(crate) places: Vec<u32>,
    /// Each row's state.
    pub(crate) states: Vec<u32>,
    /// Each state's Δ.
    pub(crate) ratios: Vec<f32>,
    /// The rows that are swept at once, in the order of a forward sweep.
    pub(crate) steps: Vec<Range<usize>>,
    pub(crate) short_rows: usize,
}

pub(crate) struct Coloured {
    pub(crate) order: Order,
    /// Each state's entries, those of L first.
    inflows: Inflows,
    /// How many of them are in L.
    lower_lengths: Vec<u32>,
}

/// Rows of one kind share a step of a sweep.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RowKind {
    is_long: bool,
    colour: u32,
}

impl Coloured {
    pub(crate) fn new(generator: &Generator, factoring: Factoring, params: Params) -> Self {
        let _phase = phases::enter("packing");
        let (states, subdomains) = (generator.states(), factoring.subdomains(generator));
        let mut inflows = Inflows::of(generator);
        let number_of = |state: usize| factoring.numbering.map_or(state, |numbering| numbering.number_of(state));
        let run_length = subdomains.run_length();
        let colouring = Colouring { generator, inflows: &inflows, numbering: factoring.numbering, run_length };
        let mut colours = colouring.by_number(params.depth);

        let runs = subdomains.as_runs();
        let is_earlier =
            |run: usize, number: usize, other: usize| other >= run * run_length && colours[other] < colours[number];
        let mut ratios =
            pivots::ratios::<f32>(generator, factoring, runs, is_earlier, &Dependencies::new(runs.count(), []));
        if factoring.numbering.is_some() {
            ratios = tabulate(states, |state| ratios[number_of(state)]);
            colours = tabulate(states, |state| colours[number_of(state)]);
        }

        let is_lower = |state: usize, source: u32| colours[source as usize] < colours[state];
        let lower_lengths =
            tabulate(states, |state| inflows.sources(state).filter(|&source| is_lower(state, source)).count() as u32);
        let order = Order::new(ratios, |state| {
            let lower = lower_lengths[state] as usize;
            let lengths = [lower, inflows.row(state).len() - lower].map(|length| length.min(u8::MAX.into()) as u8);
            let is_long = lengths.iter().any(|&length| length > params.longest_short_row);
            (RowKind { is_long, colour: colours[state] }, lengths)
        });
        inflows.for_each_row(|state, row| {
            // Neighbouring rows then read neighbouring places in each column.
            row.sort_unstable_by_key(|&[source, _]| (!is_lower(state, source), source));
            for [source, value] in row {
                *value = (f32::from_bits(*value) * order.ratios[*source as usize]).to_bits();
                *source = order.places[*source as usize];
            }
        });
        Self { order, inflows, lower_lengths }
    }

    pub(crate) fn slices(&self) -> usize {
        self.order.short_rows.div_ceil(SLICE_ROWS) + self.order.states.len() - self.order.short_rows
    }

    /// A slice's rows, and the entries that each of its columns has room for.
    fn rows_of(&self, slice: usize) -> (Range<usize>, usize) {
        let short_rows = self.order.short_rows;
        match slice.checked_sub(short_rows.div_ceil(SLICE_ROWS)) {
            None => (slice * SLICE_ROWS..short_rows.min((slice + 1) * SLICE_ROWS), SLICE_ROWS),
            Some(long) => (short_rows + long..short_rows + long + 1, 1),
        }
    }

    /// A row's entries of L and of U.
    fn sides(&self, row: usize) -> [&[Entry]; 2] {
        let state = self.order.states[row] as usize;
        self.inflows.row(state).split_at(self.lower_lengths[state] as usize).into()
    }

    /// For L and for U, each slice's first entry and the end of the last.
    pub(crate) fn starts(&self) -> [Vec<usize>; 2] {
        let sizes = tabulate(self.slices(), |slice| {
            let (rows, height) = self.rows_of(slice);
            let longest = |[a, b]: [usize; 2], [lower, upper]: [&[Entry]; 2]| [a.max(lower.len()), b.max(upper.len())];
            rows.map(|row| self.sides(row)).fold([0; 2], longest).map(|length| length * height)
        });
        [0, 1].map(|side| running_totals(sizes.len(), |slice| sizes[slice][side]))
    }

    /// The entries of L and of U in some `slices`, given their [`Coloured::starts`].
    pub(crate) fn entries(&self, slices: Range<usize>, starts: &[Vec<usize>; 2]) -> [Vec<Entry>; 2] {
        let mut entries = starts.each_ref().map(|starts| vec![[0; 2]; starts[slices.end] - starts[slices.start]]);
        for slice in slices.clone() {
            let (rows, height) = self.rows_of(slice);
            for (lane, row) in rows.enumerate() {
                for ((entries, starts), own) in entries.iter_mut().zip(starts).zip(self.sides(row)) {
                    let first = starts[slice] - starts[slices.start] + lane;
                    own.iter().enumerate().for_each(|(column, &entry)| entries[first + column * height] = entry);
                }
            }
        }
        entries
    }
}

impl Order {
    /// Sorts the states by their kind. Within each task's share it sorts them by their rows' lengths too, which saves
    /// padding and still keeps what a slice reads close together.
    fn new(ratios: Vec<f32>, describe: impl Fn(usize) -> (RowKind, [u8; 2]) + Sync) -> Self {
        let sorted = parallel::map(parallel::ranges(0..ratios.len(), STATES_PER_TASK), |states| {
            let mut keys = Vec::from_iter(states.map(|state| (describe(state), state as u32)));
            keys.sort_unstable();
            let kinds = keys.chunk_by(|((a, _), _), ((b, _), _)| a == b);
            Vec::from_iter(kinds.map(|keys| (keys[0].0.0, Vec::from_iter(keys.iter().map(|&(_, state)| state)))))
        });
        let mut parts = Vec::new();
        for (task, kinds) in sorted.iter().enumerate() {
            parts.extend(kinds.iter().map(|(kind, states)| (*kind, task, &states[..])));
        }
        parts.sort_by_key(|&(kind, ..)| kind);

        let (mut steps, mut of_tasks, mut end) = (Vec::new(), vec![Vec::new(); sorted.len()], 0);
        for parts in parts.chunk_by(|a, b| a.0 == b.0) {
            let first = end;
            for &(_, task, states) in parts {
                of_tasks[task].push((end as u32, states));
                end += states.len();
            }
            steps.push((parts[0].0, first..end));
        }
        let short_rows = steps.iter().find(|(kind, _)| kind.is_long).map_or(end, |(_, rows)| rows.start);
        steps.sort_by_key(|(kind, _)| kind.colour);

        let (mut states, mut places) = (memory::reserved(end), memory::zeros::<u32>(end));
        parallel::append(&mut states, &Vec::from_iter(parts.iter().map(|&(.., states)| states)), |_, state| state);
        parallel::for_each(places.chunks_mut(STATES_PER_TASK).zip(of_tasks), |(places, parts)| {
            for (first, states) in parts {
                (first..).zip(states).for_each(|(place, &state)| places[state as usize % STATES_PER_TASK] = place);
            }
        });
        Self { places, states, ratios, steps: steps.into_iter().map(|(_, rows)| rows).collect(), short_rows }
    }
}
