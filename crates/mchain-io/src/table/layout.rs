//! Where in a table the square of numbers is, among titles, names and notes.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;

use mchain_core::{Error, Meaning, Result, text};

use super::names::loose_key;
use super::numerals::is_number;
use super::{Delimiter, Grid, Row};
use crate::number;

/// How far above the numbers a header is looked for.
const HEADER_DISTANCE: usize = 20;

/// One way to read a table.
pub(super) struct Layout<'g> {
    /// The row of each state.
    pub rows: Vec<&'g Row>,
    /// The cell that holds the transition to the first state.
    pub first_column: usize,
    /// The cells after the last state's that may be filled: one if there are totals.
    pub spare_columns: usize,
    pub names: Option<Vec<String>>,
    /// Another way to read the table. Sums can tell the two apart; where there are none, `doubt` is a warning.
    pub alternative: Option<Box<Layout<'g>>>,
    pub doubt: Option<String>,
}

impl<'g> Layout<'g> {
    pub fn new(rows: Vec<&'g Row>, first_column: usize) -> Self {
        Self { rows, first_column, spare_columns: 0, names: None, alternative: None, doubt: None }
    }

    pub fn named(self, names: &[Cow<'_, str>]) -> Self {
        // R prints the numbers of unnamed rows and columns as `[1,]` and `[,1]`.
        let tidy = |name: &str| if name.starts_with("[,") { loose_key(name).into() } else { name.to_owned() };
        Self { names: Some(names.iter().map(|name| tidy(name)).collect()), ..self }
    }

    pub fn find(grid: &'g Grid<'g>, meaning: Meaning) -> Result<Self> {
        let sheet = Sheet::new(grid, meaning)?;
        sheet.layout().map_err(|error| sheet.mistyped_cell().unwrap_or(error))
    }

    /// A short row is refused, not padded: the cell that it lacks could be any of them.
    pub fn check_row_lengths(&self) -> Result<()> {
        let end = self.first_column + self.rows.len();
        let is_ragged = |row: &&&Row| row.cells < end || row.width > end + self.spare_columns;
        match self.rows.iter().filter(is_ragged).min_by_key(|row| row.line) {
            Some(row) => {
                Err(ragged(row, row.cells.min(end).max(row.width).saturating_sub(self.first_column), self.rows.len()))
            }
            None => Ok(()),
        }
    }
}

pub(super) fn ragged(row: &Row, found: usize, expected: usize) -> Error {
    Error::input(format!("this row has {} values, but {} are expected", text::count(found), text::count(expected)))
        .with_help("give every row one value for each state, with 0 or an empty cell for no transition")
        .at_line(row.line)
}

/// A grid, and which of its rows hold numbers.
pub(super) struct Sheet<'g> {
    pub grid: &'g Grid<'g>,
    pub meaning: Meaning,
    /// From the first row of numbers to the last. The first may be a header whose names are numbers.
    pub span: Range<usize>,
    /// The rows in `span` that are neither empty nor comments.
    pub data: Vec<&'g Row>,
}

/// The first cells of some rows, which may be the names of states.
pub(super) struct Side<'g> {
    pub column: usize,
    pub labels: Vec<Cow<'g, str>>,
}

impl<'g> Side<'g> {
    pub fn of(grid: &Grid<'g>, rows: &[&Row]) -> Self {
        let firsts = rows.iter().map(|row| row.first);
        // A caption such as "From" may stand left of the names, in one row only.
        let is_labelled = rows.iter().all(|row| row.texts > 0);
        let column = if is_labelled { median(firsts) } else { firsts.min().unwrap_or(0) };
        Self { column, labels: rows.iter().map(|row| grid.cell(row, column)).collect() }
    }

    pub fn is_wordy(&self) -> bool {
        2 * self.labels.iter().filter(|label| !label.is_empty() && !is_number(label)).count() > self.labels.len()
    }

    /// Whether the labels could be names, by their looks alone.
    pub fn may_be_names(&self) -> bool {
        self.is_wordy()
            || self
                .labels
                .iter()
                .all(|label| number::whole(label).is_some() || (!label.is_empty() && !is_number(label)))
    }
}

pub(super) fn median(values: impl Iterator<Item = usize>) -> usize {
    let mut values: Vec<_> = values.collect();
    let middle = values.len() / 2;
    if values.is_empty() { 0 } else { *values.select_nth_unstable(middle).1 }
}

impl<'g> Sheet<'g> {
    fn new(grid: &'g Grid<'g>, meaning: Meaning) -> Result<Self> {
        let rows = &grid.rows;
        let with_numbers = || rows.iter().filter(|row| row.numbers > 0 && !row.is_comment);
        let usual_cells = median(with_numbers().map(|row| row.cells));
        let is_labelled = 2 * with_numbers().filter(|row| row.texts > 0).count() > with_numbers().count();
        let is_surely_data =
            |row: &Row| !row.is_comment && row.numbers > row.texts && (row.cells > 1 || usual_cells == 1);
        // `Year,2024` is a title, and `sun,,1,` a row.
        let is_data = |row: &Row| {
            is_surely_data(row)
                || (!row.is_comment && is_labelled && row.cells == usual_cells && row.numbers == 1 && row.texts == 1)
        };
        let is_wordy = |row: &Row| !row.is_comment && row.texts >= 2 && row.texts > row.numbers;

        let last = rows.iter().rposition(|row| is_data(row) || (!row.is_comment && row.numbers > 0 && row.texts == 0));
        let last = last.ok_or_else(|| {
            let fault = match rows.iter().rfind(|row| !row.is_comment && !row.is_empty()) {
                Some(row) => Error::input("the input ends here without a row of numbers").at_line(row.line),
                None => Error::input("the input is empty but for comments or empty cells"),
            };
            fault.with_help("give a square table of numbers, or an edge list with a header like `from,to,rate`")
        })?;
        let surely_first = rows[..last].iter().position(is_surely_data).unwrap_or(last);
        let after_titles = rows[..surely_first].iter().rposition(is_wordy).map_or(0, |title| title + 1);
        let first = (after_titles..last).find(|&index| is_data(&rows[index])).unwrap_or(last);
        let data = rows[first..=last].iter().filter(|row| !row.is_comment && !row.is_empty()).collect();
        Ok(Self { grid, meaning, span: first..last + 1, data })
    }

    /// Tries the readings from the best supported to the least.
    fn layout(&self) -> Result<Layout<'g>> {
        let side = Side::of(self.grid, &self.data);
        let header = self.header_naming(&side);
        let mut mismatch = None;
        if let Some(index) = header.or_else(|| self.nearest_header()) {
            if side.may_be_names() || header.is_some() {
                match self.named_under(index, side.column) {
                    Ok(layout) => return Ok(layout),
                    Err(error) if header.is_some() || self.is_as_wide_as_a_header(index) => mismatch = Some(error),
                    Err(_) => {}
                }
            }
            if let Some(layout) = self.named_on_top(index)? {
                return Ok(layout);
            }
        }
        if let Some(error) = mismatch.take_if(|_| header.is_some() && side.is_wordy()) {
            return Err(error);
        }
        if let Some(layout) = self.named_by_numbers()? {
            return Ok(layout);
        }
        if side.is_wordy() {
            return mismatch.map_or_else(|| self.named_on_side(side), Err);
        }
        match (self.bare(), mismatch) {
            (Some(layout), _) => Ok(layout),
            // To pass over a header would be to guess at the order of the columns.
            (None, Some(error)) => Err(error),
            (None, None) => self.numbered_on_one_side(side),
        }
    }

    /// The rows above the numbers, nearest first.
    fn above(&self) -> impl Iterator<Item = (usize, &'g Row)> {
        self.grid.rows[..self.span.start]
            .iter()
            .enumerate()
            .rev()
            .filter(|(_, row)| !row.is_empty())
            .take(HEADER_DISTANCE)
    }

    /// The row above the numbers that repeats the most of the labels.
    fn header_naming(&self, side: &Side<'_>) -> Option<usize> {
        let labels: HashSet<_> = side.labels.iter().map(|label| loose_key(label)).collect();
        let repeated = |row: &Row| {
            self.grid.cells(row).filter(|cell| !cell.is_empty() && labels.contains(&loose_key(cell))).count()
        };
        let best = self.above().map(|(index, row)| (repeated(row), index)).max()?;
        (2 * best.0 > labels.len()).then_some(best.1)
    }

    /// The last row of several cells above the numbers. One of a single cell is a title or the name of the index.
    fn nearest_header(&self) -> Option<usize> {
        let is_in_columns = self.grid.delimiter != Delimiter::Blanks;
        let (index, row) = self.above().find(|(_, row)| row.filled() >= self.data.len().min(2))?;
        // Any sentence splits into words, so those must stand right above the numbers to be names.
        let is_adjacent = || self.grid.rows[index + 1].line == row.line + 1;
        (is_in_columns || (!row.is_comment && is_adjacent())).then_some(index)
    }

    fn is_as_wide_as_a_header(&self, index: usize) -> bool {
        let (row, states) = (&self.grid.rows[index], self.data.len());
        let most = if self.grid.delimiter == Delimiter::Blanks { states + 1 } else { usize::MAX };
        !row.is_comment && (states..=most).contains(&row.filled())
    }

    /// If the rows would be a square of numbers but for a few cells, the first of those.
    fn mistyped_cell(&self) -> Option<Error> {
        let rows: Vec<_> = self.grid.rows.iter().filter(|row| !row.is_comment && row.numbers > 0).collect();
        let texts: usize = rows.iter().map(|row| row.texts).sum();
        if texts >= rows.len() || rows.iter().any(|row| row.cells != rows.len()) {
            return None;
        }
        let row = rows.iter().find(|row| row.texts > 0)?;
        let (column, cell) = self.grid.cells(row).enumerate().find(|(_, cell)| !cell.is_empty() && !is_number(cell))?;
        // Text in the corner is what a table with names has.
        let is_corner =
            row.line == rows[0].line && column == 0 && !cell.contains(|letter: char| letter.is_ascii_digit());
        let error = number::check(&cell, None).err().filter(|_| !is_corner || rows.len() < 3)?;
        Some(error.in_context(format!("column {}", column + 1)).at_line(row.line))
    }
}
