//! Numbers with their margins, and the squares that they make with and without a line of totals.

use mchain_core::memory::Budget;
use mchain_core::{Meaning, Result, TYPING_SLACK, Warning};

use super::margins::Margins;
use super::names::{is_total, loose_key};
use super::weigh::Table;
use crate::entries::{self, Entries};

/// The indices of what comes in twos: one for the rows, and one for the columns.
const ROWS: usize = 0;
const COLUMNS: usize = 1;

pub(super) struct Rectangle {
    shape: [usize; 2],
    /// Those that are not 0.
    entries: Vec<([u32; 2], f64)>,
    margins: Margins,
    pub notes: Vec<&'static str>,
    pub warnings: Vec<Warning>,
}

/// A row or a column that may hold totals.
#[derive(Clone, Copy)]
struct Totals {
    index: usize,
    is_named_so: bool,
    adds_up: bool,
}

impl Rectangle {
    pub fn new(rows: usize, columns: usize, margins: Margins) -> Self {
        Self { shape: [rows, columns], entries: Vec::new(), margins, notes: Vec::new(), warnings: Vec::new() }
    }

    pub fn push(&mut self, row: usize, column: usize, value: f64) {
        if value != 0.0 {
            self.entries.push(([row as u32, column as u32], value));
        }
    }

    /// Refuses to go on if the entries so far, and a matrix made of them, have used up the budget.
    pub fn check_fit(&self, budget: Budget) -> Result<()> {
        entries::require_room(2 * self.entries.len() as u64, budget)
    }

    /// The readings as a square, the likeliest first.
    pub fn tables(&self, meaning: Meaning, budget: Budget) -> Result<Vec<Table>> {
        let mut fault = None;
        let mut tables = Vec::new();
        for dropped in self.ways_to_drop_totals() {
            match self.table_without(dropped, meaning, budget) {
                Ok(table) => tables.extend(table),
                Err(error) => fault = fault.or(Some(error)),
            }
        }
        fault.filter(|_| tables.is_empty()).map_or(Ok(tables), Err)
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
        let index =
            misses.iter().rposition(|&misses| misses == 0).filter(|&index| self.shape[axis] > 2 && is_filled(index))?;
        Some(Totals { index, is_named_so: false, adds_up: true })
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
        let Some(states) = margins.states(rows, columns)? else { return Ok(None) };
        let state_at = |axis: usize, index: usize| match dropped[axis] {
            Some(dropped) if index == dropped => None,
            Some(dropped) if index > dropped => Some(index - 1),
            _ => Some(index),
        };
        let mut entries = Entries::default();
        for &([row, column], value) in &self.entries {
            if let (Some(row), Some(column)) = (state_at(ROWS, row as usize), state_at(COLUMNS, column as usize)) {
                entries.push(states.of_rows[row], column, value);
            }
        }
        let totals = dropped.iter().any(Option::is_some).then_some("totals dropped");
        Ok(Some(Table {
            matrix: entries.into_matrix(states.count, budget)?,
            names: states.names,
            lines: states.lines,
            stated: Meaning::Detect,
            listing: None,
            sources: margins.sources(meaning)?,
            notes: self.notes.iter().copied().chain(totals).collect(),
            warnings: self.warnings.iter().cloned().chain(states.warnings).collect(),
        }))
    }
}
