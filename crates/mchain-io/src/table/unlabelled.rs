//! Tables with names on one side at most, whose rows and columns go together by position.

use std::borrow::Cow;

use mchain_core::{Error, Result, text};

use super::layout::{Layout, Sheet, Side, median, ragged};
use super::names::{are_counting, first_repeat};
use super::numerals::is_number;
use super::{Delimiter, Row, is_checked};
use crate::number;
use crate::source::excerpt;

impl<'g> Sheet<'g> {
    /// Reads the row `header` as the names of the columns, if they fit the numbers under it.
    pub fn named_on_top(&self, header: usize) -> Result<Option<Layout<'g>>> {
        let top = &self.grid.rows[header];
        let states = top.width - top.first;
        let is_under_top = |row: &&Row| row.texts == 0 && row.first >= top.first && row.width <= top.width;
        let is_wide_enough = median(self.data.iter().map(|row| row.cells)) >= top.width;
        if top.filled() != states || !is_wide_enough || !self.data.iter().all(is_under_top) {
            return Ok(None);
        }
        let mut rows = self.data.clone();
        if rows.len() != states {
            // Empty rows stand for states that are never left.
            rows = self.grid.rows[header + 1..].iter().filter(|row| !row.is_comment).take(states).collect();
            let filled = rows.iter().filter(|row| !row.is_empty());
            if rows.len() != states || !filled.map(|row| row.line).eq(self.data.iter().map(|row| row.line)) {
                return Ok(None);
            }
        }
        let names: Vec<_> = self.grid.cells(top).skip(top.first).take(states).collect();
        check_distinct(&names, |_| top.line)?;
        Ok(Some(Layout::new(rows, top.first).named(&names)))
    }

    pub fn named_on_side(&self, mut side: Side<'g>) -> Result<Layout<'g>> {
        let mut rows = self.data.clone();
        let columns = self.width().saturating_sub(side.column + 1);
        // A name with nothing after it is a state that is never left, if the columns call for one.
        let is_bare_name = |row: &&Row| row.filled() == 1 && row.first == side.column && row.cells > columns;
        for row in
            self.grid.rows[self.span.end..].iter().take_while(is_bare_name).take(columns.saturating_sub(rows.len()))
        {
            rows.push(row);
            side.labels.push(self.grid.cell(row, side.column));
        }
        let room = median(rows.iter().map(|row| row.cells)).saturating_sub(side.column + 1);
        if room < rows.len() || median(rows.iter().map(|row| row.width)) > side.column + 1 + rows.len() {
            return Err(self.not_square(side.column + 1));
        }
        check_distinct(&side.labels, |state| rows[state].line)?;
        Ok(Layout::new(rows, side.column + 1).named(&side.labels))
    }

    /// A square of numbers alone, in which empty rows and columns are zeros or margins.
    pub fn bare(&self) -> Option<Layout<'g>> {
        let (states, first, width) = (self.data.len(), self.data.iter().map(|row| row.first).min()?, self.width());
        let cells = self.data.iter().map(|row| row.cells).min()?;
        let filled = if width - first == states {
            Some(Layout::new(self.data.clone(), first))
        } else {
            (width..=cells).contains(&states).then(|| Layout::new(self.data.clone(), 0))
        };
        let Some(mut whole) = self.with_empty_rows(first, width, cells) else { return filled };
        if filled.is_some() {
            whole.doubt = Some("an empty row is read as a state that is never left; delete it if it is none".into());
        }
        whole.alternative = filled.map(Box::new);
        Some(whole)
    }

    /// The square that includes empty rows, if there is one, less any margin that a row and its column share.
    fn with_empty_rows(&self, first: usize, width: usize, cells: usize) -> Option<Layout<'g>> {
        let all = &self.grid.rows;
        // After a title, an empty row is a spacer.
        let before = if all[..self.span.start].iter().all(Row::is_empty) { self.span.start } else { 0 };
        let after = all[self.span.end..].iter().take_while(|row| row.is_empty()).count();
        let rows: Vec<_> =
            all[self.span.start - before..self.span.end + after].iter().filter(|row| !row.is_comment).collect();
        if rows.len() != cells || width > cells {
            return None;
        }
        let (start, end) = (before.min(first), width.max(cells - after));
        (end - start > self.data.len()).then(|| Layout::new(rows[start..end].to_vec(), start))
    }

    /// With one row or one column too many for a square, reads that as names if it looks like them.
    pub fn numbered_on_one_side(&self, side: Side<'g>) -> Result<Layout<'g>> {
        let (top, columns) = (self.data[0], self.width() - side.column);
        let (names, mut layout, which) = if self.data.len() == columns + 1 {
            let names = self.grid.cells(top).skip(side.column).take(columns).collect();
            (names, Layout::new(self.data[1..].to_vec(), side.column), "row")
        } else if self.data.len() + 1 == columns {
            (side.labels, Layout::new(self.data.clone(), side.column + 1), "column")
        } else {
            return Err(self.not_square(side.column));
        };
        let numbers: Option<Vec<_>> =
            names.iter().filter(|name| is_number(name)).map(|name| number::whole(name)).collect();
        let has_words = numbers.as_ref().is_some_and(|numbers| numbers.len() < names.len());
        let is_ascending = numbers.is_some_and(|numbers| numbers.is_sorted_by(|left, right| left < right));
        let is_convincing = has_words || is_checked(self.meaning) || are_counting(&names);
        let is_complete = names.len() == layout.rows.len() && names.iter().all(|name| !name.is_empty());
        if !is_ascending || !is_convincing || !is_complete || names.len() < 2 || layout.check_row_lengths().is_err() {
            return Err(self.not_square(side.column));
        }
        check_distinct(&names, |_| top.line)?;
        layout.doubt =
            (!has_words).then(|| format!("the first {which} is read as the states' names, which leaves a square"));
        Ok(layout.named(&names))
    }

    fn width(&self) -> usize {
        self.data.iter().map(|row| row.width).max().unwrap_or(0)
    }

    fn not_square(&self, first_column: usize) -> Error {
        let values = |row: &Row| row.cells.min(self.width()).saturating_sub(first_column);
        let rows = self.data.len();
        let is_square_but_for_some = self.data.iter().any(|row| values(row) == rows);
        let columns = if is_square_but_for_some { rows } else { median(self.data.iter().map(|row| values(row))) };
        if let Some(row) = self.data.iter().find(|row| values(row) != columns) {
            return ragged(row, values(row), columns);
        }
        let help = if columns == 3 && rows > 3 {
            "if this is an edge list, head it `from,to,rate`, `from,to,probability` or `from,to,count`"
        } else if self.grid.delimiter == Delimiter::COMMA && columns == 2 * rows {
            "if the commas mark decimals too, part the cells with semicolons"
        } else {
            "give one row and one column for each state, and nothing else but their names"
        };
        let (rows, columns) = (text::count(rows), text::count(columns));
        Error::input(format!(
            "the table that starts here is not square: its numbers are {rows} rows by {columns} columns"
        ))
        .with_help(help)
        .at_line(self.data[0].line)
    }
}

fn check_distinct(names: &[Cow<'_, str>], line_of: impl Fn(usize) -> u64) -> Result<()> {
    if let Some(state) = names.iter().position(|name| name.is_empty()) {
        return Err(Error::input("this row has no name")
            .with_help("name every state, or none")
            .at_line(line_of(state)));
    }
    let Some(state) = first_repeat(names) else { return Ok(()) };
    Err(Error::input(format!("two states are named `{}`", excerpt(&names[state])))
        .with_help("give each state a name of its own")
        .at_line(line_of(state)))
}
