//! Numbers with their margins, and the squares that they make with and without a line of totals.

use mchain_core::memory::Budget;
use mchain_core::{Meaning, Result, TYPING_SLACK, Warning};

use super::margins::Margins;
use super::names::{is_total, loose_key};
use super::weigh::Table;
use crate::entries::Entries;

/// The indices of what comes in twos: one for the rows, and one for the columns.
const ROWS: usize = 0;
const COLUMNS: usize = 1;

#[derive(Default)]
pub(super) struct Rectangle {
    pub shape: [usize; 2],
    /// Those that are not 0.
    pub entries: Vec<([u32; 2], f64)>,
    pub margins: Margins,
    pub note: Option<&'static str>,
    pub warning: Option<Warning>,
}

/// A row or a column that may hold totals.
#[derive(Clone, Copy)]
struct Totals {
    index: usize,
    is_named_so: bool,
    adds_up: bool,
}

impl Rectangle {
    pub fn push(&mut self, row: usize, column: usize, value: f64) {
        if value != 0.0 {
            self.entries.push(([row as u32, column as u32], value));
        }
    }

    /// The readings as a square, the likeliest first.
    pub fn tables(&self, meaning: Meaning, budget: Budget) -> Result<Vec<Table>> {
        let readings = self.ways_to_drop_totals().into_iter().map(|lines| self.table_without(lines, meaning, budget));
        let (tables, faults): (Vec<_>, Vec<_>) = readings.filter_map(Result::transpose).partition(Result::is_ok);
        Result::from_iter(if tables.is_empty() { faults } else { tables })
    }

    /// The row and the column to leave out, in each reading that the names and the sums allow.
    fn ways_to_drop_totals(&self) -> Vec<[Option<usize>; 2]> {
        const NONE: [Option<usize>; 2] = [None; 2];
        let found = [ROWS, COLUMNS].map(|axis| self.totals_among(axis));
        // A line goes only together with the one across it that stands for the same state.
        let with_twin = |axis: usize, totals: Totals| {
            let mut lines = NONE;
            (lines[axis], lines[1 - axis]) = (Some(totals.index), self.twin(axis, totals.index));
            lines
        };
        if let [Some(row), Some(column)] = found {
            let both = [Some(row.index), Some(column.index)];
            let is_pair = |axis: usize| {
                self.twin(axis, [row, column][axis].index).is_none_or(|twin| Some(twin) == both[1 - axis])
            };
            if is_pair(ROWS) && is_pair(COLUMNS) {
                return match (row.is_named_so || column.is_named_so, row.adds_up || column.adds_up) {
                    (true, true) => vec![both],
                    (false, _) => vec![both, NONE],
                    (true, false) => vec![NONE, both],
                };
            }
        }
        let strongest = [COLUMNS, ROWS].into_iter().filter_map(|axis| Some((axis, found[axis]?)));
        let Some((axis, totals)) = strongest.max_by_key(|(_, totals)| totals.is_named_so) else { return vec![NONE] };
        let lines = with_twin(axis, totals);
        match (totals.is_named_so, lines[1 - axis]) {
            (true, None) => vec![lines],
            (true, Some(_)) if totals.adds_up => vec![lines],
            (false, None) => vec![lines, NONE],
            (_, Some(_)) => vec![NONE, lines],
        }
    }

    /// The line that is named as totals, or else the one that is the sum of the others.
    fn totals_among(&self, axis: usize) -> Option<Totals> {
        let across = 1 - axis;
        let mut sums = vec![(0.0, 0.0); self.shape[across]];
        for &(at, value) in &self.entries {
            let (sum, size) = &mut sums[at[across] as usize];
            (*sum, *size) = (*sum + value, *size + f64::abs(value));
        }
        // A value that is the sum of the others is half the sum of all. Totals are rounded like any other number.
        let is_half = |value: f64, (sum, size): (f64, f64)| (2.0 * value - sum).abs() <= TYPING_SLACK * size / 2.0;
        let mut misses = vec![sums.iter().filter(|&&line| !is_half(0.0, line)).count(); self.shape[axis]];
        for &(at, value) in &self.entries {
            let (line, misses) = (sums[at[across] as usize], &mut misses[at[axis] as usize]);
            *misses = *misses + usize::from(!is_half(value, line)) - usize::from(!is_half(0.0, line));
        }
        let names = self.names(axis).filter(|names| names.len() > 1);
        if let Some(index) = names.and_then(|names| names.iter().rposition(|name| is_total(name))) {
            // The grand total may be left out.
            let adds_up = misses[index] <= usize::from(self.shape[axis] > 2);
            return Some(Totals { index, is_named_so: true, adds_up });
        }
        // The sum of one line is only a copy of it, and an empty line is no evidence.
        let is_filled = |index: usize| self.entries.iter().any(|(at, _)| at[axis] as usize == index);
        let index = misses.iter().rposition(|&misses| misses == 0)?;
        (self.shape[axis] > 2 && is_filled(index)).then_some(Totals { index, is_named_so: false, adds_up: true })
    }

    fn names(&self, axis: usize) -> Option<&[String]> {
        [&self.margins.side, &self.margins.top][axis].as_deref()
    }

    /// The line across that stands for the same state as line `index` of `axis`.
    fn twin(&self, axis: usize, index: usize) -> Option<usize> {
        match (self.names(axis), self.names(1 - axis)) {
            (Some(own), Some(other)) if !self.margins.go_by_position() => {
                other.iter().position(|name| loose_key(name) == loose_key(&own[index]))
            }
            _ => (self.shape[ROWS] == self.shape[COLUMNS]).then_some(index),
        }
    }

    fn table_without(&self, dropped: [Option<usize>; 2], meaning: Meaning, budget: Budget) -> Result<Option<Table>> {
        let margins = self.margins.without(dropped[ROWS], dropped[COLUMNS]);
        let [rows, columns] = [ROWS, COLUMNS].map(|axis| self.shape[axis] - usize::from(dropped[axis].is_some()));
        let Some((mut legend, of_rows)) = margins.states(rows, columns)? else { return Ok(None) };
        let state_at = |axis: usize, index: usize| {
            (dropped[axis] != Some(index)).then(|| index - usize::from(dropped[axis].is_some_and(|line| line < index)))
        };
        let mut entries = Entries::default();
        for &([row, column], value) in &self.entries {
            if let (Some(row), Some(column)) = (state_at(ROWS, row as usize), state_at(COLUMNS, column as usize)) {
                entries.push(of_rows[row], column, value);
            }
        }
        legend.sources = margins.sources(meaning)?;
        legend
            .notes
            .extend(self.note.into_iter().chain(dropped.iter().any(Option::is_some).then_some("totals dropped")));
        legend.warnings.splice(..0, self.warning.clone());
        let matrix = entries.into_matrix(legend.names.as_ref().map_or(rows, Vec::len), budget)?;
        Ok(Some(Table { matrix, legend }))
    }
}
