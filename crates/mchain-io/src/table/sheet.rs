//! Where in a table the rows of numbers are, among titles, names and notes.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;

use mchain_core::{Error, Result, text};

use super::cells::Delimiter;
use super::grid::{Grid, Row};
use super::help_to_count;
use super::names::loose_key;
use super::numerals::is_number;
use crate::number;

/// How far above the numbers a header is looked for.
const HEADER_DISTANCE: usize = 20;

/// A grid, and which of its rows hold numbers.
pub(super) struct Sheet<'g> {
    pub grid: &'g Grid<'g>,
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
        let column = if is_labelled { upper_median(firsts) } else { firsts.min().unwrap_or(0) };
        Self { column, labels: rows.iter().map(|row| grid.cell(row, column)).collect() }
    }

    pub fn is_wordy(&self) -> bool {
        2 * self.labels.iter().filter(|label| !label.is_empty() && !is_number(label)).count() > self.labels.len()
    }
}

pub(super) fn upper_median(values: impl Iterator<Item = usize>) -> usize {
    let mut values: Vec<_> = values.collect();
    let middle = values.len() / 2;
    if values.is_empty() { 0 } else { *values.select_nth_unstable(middle).1 }
}

pub(super) fn ragged(row: &Row, found: usize, expected: usize) -> Error {
    Error::input(format!("this row has {} values, but {} are expected", text::count(found), text::count(expected)))
        .with_help("give every row one value for each state, with 0 or an empty cell for no transition")
        .at_line(row.line)
}

impl<'g> Sheet<'g> {
    pub fn new(grid: &'g Grid<'g>) -> Result<Self> {
        let rows = &grid.rows;
        let with_numbers = || rows.iter().filter(|row| row.numbers > 0 && !row.is_comment);
        let usual_cells = upper_median(with_numbers().map(|row| row.cells));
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
        let last = last.ok_or_else(|| no_numbers(rows))?;
        let surely_first = rows[..last].iter().position(is_surely_data).unwrap_or(last);
        let after_titles = rows[..surely_first].iter().rposition(is_wordy).map_or(0, |title| title + 1);
        let first = (after_titles..last).find(|&index| is_data(&rows[index])).unwrap_or(last);
        let data = rows[first..=last].iter().filter(|row| !row.is_comment && !row.is_empty()).collect();
        Ok(Self { grid, span: first..last + 1, data })
    }

    pub fn width(&self) -> usize {
        self.data.iter().map(|row| row.width).max().unwrap_or(0)
    }

    /// The `count` rows under row `header`, if they hold all the numbers below it. Empty ones are states never left.
    pub fn rows_under(&self, header: usize, count: usize) -> Option<Vec<&'g Row>> {
        let below = || self.grid.rows.iter().zip(0..).skip(header + 1).filter(|(row, _)| !row.is_comment);
        let filled: Vec<_> = below().filter(|(row, index)| self.span.contains(index) && !row.is_empty()).collect();
        let rows: Vec<_> = if filled.len() == count { filled.clone() } else { below().take(count).collect() };
        let kept = rows.iter().filter(|(row, _)| !row.is_empty()).map(|(_, index)| index);
        let is_all = rows.len() == count && kept.eq(filled.iter().map(|(_, index)| index));
        is_all.then(|| rows.into_iter().map(|(row, _)| row).collect())
    }

    /// The row above the numbers that repeats the most of the labels, or else the nearest that could be a header.
    pub fn header(&self, side: &Side<'_>) -> Option<usize> {
        let above = self.grid.rows[..self.span.start].iter().enumerate().rev();
        let mut above = above.filter(|(_, row)| !row.is_empty()).take(HEADER_DISTANCE);
        let labels: HashSet<_> =
            side.labels.iter().filter(|name| !name.is_empty()).map(|name| loose_key(name)).collect();
        let repeated = |row: &Row| {
            let keys: HashSet<_> = self.grid.cells(row).map(|cell| loose_key(&cell).into_owned()).collect();
            keys.iter().filter(|key| labels.contains(key.as_str())).count()
        };
        let best = above.clone().map(|(index, row)| (repeated(row), index)).max();
        if let Some((_, index)) = best.filter(|best| 2 * best.0 > side.labels.len()) {
            return Some(index);
        }
        // A row of a single cell is a title, or the name of the index.
        let (index, row) = above.find(|(_, row)| row.filled() > usize::from(self.data.len() > 1 || row.is_comment))?;
        (!self.is_title(row)).then_some(index)
    }

    /// Whether `row` is a sentence, which may split into as many cells as a header has.
    fn is_title(&self, row: &Row) -> bool {
        let line = |row: &Row, below: usize| self.grid.lines_from(row).nth(below).unwrap_or("…").trim();
        let is_apart = |row: &Row| line(row, 1).trim_matches([',', ';']).is_empty();
        let (text, is_print) = (line(row, 0).to_lowercase(), self.grid.delimiter == Delimiter::Blanks);
        let signs = [
            is_apart(row) && !is_apart(self.data[0]),
            is_print || self.grid.cells(row).any(|cell| cell.contains(' ')),
            (is_print && row.is_comment) || (text.contains(", ") && !line(self.data[0], 0).contains(", ")),
        ];
        let is_caption = text.ends_with(':') || ["matrix", "probabilities"].iter().any(|word| text.contains(word));
        row.first == 0 && (is_caption || signs.into_iter().filter(|&sign| sign).count() >= 2)
    }

    /// Whether row `index` is too like a header to pass over, which would be to guess at the order of the columns.
    pub fn is_as_wide_as_a_header(&self, index: usize) -> bool {
        let (row, states) = (&self.grid.rows[index], self.data.len());
        let most = if self.grid.delimiter == Delimiter::Blanks { states + 1 } else { usize::MAX };
        !row.is_comment && (states..=most).contains(&row.filled())
    }

    /// What is the likely cause of any other fault: a mistyped number, or a print that does not split into columns.
    pub fn underlying_fault(&self) -> Option<Error> {
        self.mistyped_cell().or_else(|| self.misprint().filter(|_| self.grid.delimiter == Delimiter::Blanks))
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

    fn misprint(&self) -> Option<Error> {
        let rows = || self.grid.rows[self.span.start..].iter().filter(|row| !row.is_comment && row.numbers > 0);
        let labels: Vec<_> = rows().map(|row| self.grid.cell(row, 0)).collect();
        let is_named = |row: &&Row| row.texts == 1 && !is_number(&self.grid.cell(row, 0));
        let again = rows().zip(&labels).skip(1).find(|(row, label)| **label == labels[0] && is_named(row));
        let has_one_first_word = again.is_some() && labels.iter().all(|label| *label == labels[0]);
        if let Some((row, _)) = again.filter(|_| !has_one_first_word && labels.get(1) != labels.first()) {
            let error = Error::input("the rows start again here, so this print is wrapped in blocks of columns");
            return Some(error.with_help("save the matrix as CSV, or print it wider").at_line(row.line));
        }
        let starts_with_words =
            |row: &&Row| row.numbers > 1 && self.grid.cells(row).take(2).all(|cell| !is_number(&cell));
        let mut data = self.grid.rows.iter().filter(|row| !row.is_comment && row.numbers >= row.texts);
        let row = data.find(starts_with_words).or(rows().next().filter(|_| has_one_first_word))?;
        let error = Error::input("this name seems to hold a space, which is also what parts the cells");
        Some(error.with_help("put quotes around the names, or save the matrix as CSV").at_line(row.line))
    }

    pub fn not_square(&self, first_column: usize) -> Error {
        let width = self.width();
        let values = |row: &Row| row.cells.min(width).saturating_sub(first_column);
        let rows = self.data.len();
        let is_square_but_for_some = self.data.iter().any(|row| values(row) == rows);
        let columns = if is_square_but_for_some { rows } else { upper_median(self.data.iter().map(|row| values(row))) };
        if let Some(row) = self.data.iter().find(|row| values(row) != columns) {
            return ragged(row, values(row), columns);
        }
        let help = if columns == 3 && rows > 3 {
            "if this is an edge list, head it `from,to,rate`, `from,to,probability` or `from,to,count`".into()
        } else if self.grid.delimiter == Delimiter::COMMA && columns == 2 * rows {
            "if the commas mark decimals too, part the cells with semicolons".into()
        } else if columns == 2 && rows > 3 {
            help_to_count("if each row is an observed step, head the columns `from,to`")
        } else {
            "give one row and one column for each state, and nothing else but their names".into()
        };
        let (rows, columns) = (text::count(rows), text::count(columns));
        let message =
            format!("the table that starts here is not square: its numbers are {rows} rows by {columns} columns");
        Error::input(message).with_help(help).at_line(self.data[0].line)
    }
}

fn no_numbers(rows: &[Row]) -> Error {
    if let Some(row) = rows.iter().find(|row| row.is_comment && row.numbers > row.texts.max(1)) {
        let help = "remove the `#`, `##`, `#>` or `%` before them, and any code around them";
        return Error::input("the only rows of numbers are comments").with_help(help).at_line(row.line);
    }
    let fault = match rows.iter().rfind(|row| !row.is_comment && !row.is_empty()) {
        Some(row) => Error::input("the input ends here without a row of numbers").at_line(row.line),
        None => Error::input("the input is empty but for comments or empty cells"),
    };
    fault.with_help("give a square table of numbers, or an edge list with a header like `from,to,rate`")
}
