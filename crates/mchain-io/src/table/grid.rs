//! The rows of a table, and which delimiter splits them.

use std::borrow::Cow;
use std::collections::HashSet;

use mchain_core::memory::Budget;
use mchain_core::{Error, Result};

use super::cells::{Cells, Delimiter, ROW_BREAK};
use super::headings::is_unit;
use super::numerals::is_number;
use crate::number;

/// How much of a table is looked at to choose its delimiter.
const SAMPLE_BYTES: usize = 256 << 10;
const SAMPLE_ROWS: usize = 200;

/// What one row holds. Its cells are split again when they are needed, since keeping them would take
/// many times the memory of the text.
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub line: u64,
    offset: usize,
    /// The number of cells, empty ones included.
    pub cells: usize,
    /// The first cell that is not empty, and one past the last. Both are 0 if there is none.
    pub first: usize,
    pub width: usize,
    pub numbers: usize,
    pub texts: usize,
    pub is_comment: bool,
}

impl Row {
    pub fn filled(&self) -> usize {
        self.numbers + self.texts
    }

    pub fn is_empty(&self) -> bool {
        self.filled() == 0
    }

    /// Fills in what the cells hold. Returns where the next row starts, and whether this one is only markup or a prompt.
    fn count_cells(&mut self, text: &str, delimiter: Delimiter, columns: usize) -> (usize, bool) {
        (self.cells, self.first, self.width, self.numbers, self.texts) = (0, 0, 0, 0, 0);
        let mut cells = Cells::new(&text[self.offset..], delimiter, columns);
        let (mut is_rule, mut is_prompt) = (true, false);
        for cell in cells.by_ref() {
            self.cells += 1;
            if !cell.is_empty() {
                self.first = if self.is_empty() { self.cells - 1 } else { self.first };
                self.width = self.cells;
                if is_number(&cell) {
                    self.numbers += 1;
                } else {
                    self.texts += 1;
                }
                is_rule = is_rule && is_markup(&cell);
                // MATLAB's `P =`, and Excel's `sep=`.
                is_prompt = cell.ends_with('=');
            }
        }
        // A rule may have a single hyphen among longer ones.
        (text.len() - cells.rest().len(), self.texts > 0 && (is_rule || (is_prompt && self.numbers == 0)))
    }
}

/// A table's rows, but for blank lines and rules.
pub(crate) struct Grid<'a> {
    text: &'a str,
    pub delimiter: Delimiter,
    pub rows: Vec<Row>,
    /// Cells beyond this many are remarks.
    columns: usize,
}

impl<'a> Grid<'a> {
    pub fn new(text: &'a str, delimiter: Delimiter, budget: Budget) -> Result<Self> {
        let mut rows = Vec::new();
        for row in rows_of(text, delimiter) {
            rows.push(row);
            budget.require((text.len() + 2 * size_of_val(&rows[..])) as f64, || "the table".into())?;
        }
        Self { text, delimiter, rows, columns: usize::MAX }.with_marked_names().without_short_rule().without_units()
    }

    /// `% busy,idle,3` is no comment if `% busy` is a name in a row that is none.
    fn with_marked_names(mut self) -> Self {
        if !self.rows.iter().any(|row| row.is_comment && row.cells > 1) || self.delimiter == Delimiter::Blanks {
            return self;
        }
        let cells = self.rows.iter().filter(|row| !row.is_comment && row.texts > 0).flat_map(|row| self.cells(row));
        let marked: HashSet<_> = cells.filter(|cell| cell.starts_with(['#', '%', '/'])).collect();
        for row in self.rows.iter_mut().filter(|row| row.is_comment) {
            let start = self.text[..row.offset].rfind(['\n', ROW_BREAK]).map_or(0, |end| end + 1);
            if Cells::new(&self.text[start..], self.delimiter, 1).next().is_some_and(|name| marked.contains(&name)) {
                (row.offset, row.is_comment) = (start, false);
                row.count_cells(self.text, self.delimiter, self.columns);
            }
        }
        self
    }

    /// In Markdown, `|-|-|` under the header is a rule, unless the table needs it as a row of zeros.
    fn without_short_rule(mut self) -> Self {
        let is_hyphens = |row: &Row| !row.is_empty() && self.cells(row).all(|cell| cell.is_empty() || cell == "-");
        let place = self.rows.iter().position(|row| row.filled() > 1).filter(|_| self.delimiter == Delimiter::BAR);
        if let Some((place, [header, rule, rows @ ..])) = place.map(|place| (place, &self.rows[place..])) {
            let rows = rows.iter().take_while(|row| row.cells == rule.cells);
            let is_needed = header.numbers == 0
                && header.filled() == rule.filled()
                && rows.clone().all(|row| row.texts == 0)
                && rows.count() + 1 == rule.filled();
            if is_hyphens(rule) && !is_needed && (header.texts > 0 || header.filled() < rule.filled()) {
                self.rows.remove(place + 1);
            }
        }
        self
    }

    /// A row of units under the header says nothing of the chain, unless they differ.
    fn without_units(mut self) -> Result<Self> {
        let has_units = |[header, row, next]: &[Row; 3]| {
            // Dashes are no units if the next row has no name either: they are then zeros.
            let lacks_name = next.texts > 0 || (header.first > 0 && next.first < row.first);
            let is_header = header.filled() >= row.filled().max(2) && (header.numbers == 0 || header.first > 0);
            is_header
                && self.cells(row).all(|cell| number::value_of(&cell).is_none())
                && self.cells(row).any(|cell| is_unit(&cell) || (cell == "-" && row.texts == 0 && lacks_name))
        };
        if let Some(place) = self.rows.array_windows().take(SAMPLE_ROWS).position(has_units) {
            let row = self.rows.remove(place + 1);
            if self.cells(&row).filter(|cell| is_unit(cell)).collect::<HashSet<_>>().len() > 1 {
                return Err(Error::input("these units differ").with_help("convert to one unit").at_line(row.line));
            }
        }
        Ok(self)
    }

    /// The grid without the words to the right of its last column of numbers, and the first of those.
    pub(super) fn without_remarks(&self) -> Option<(Self, Cow<'a, str>)> {
        // A title may hold numbers too, but with words between them.
        let is_data = |row: &&Row| {
            let cells = self.cells(row).filter(|cell| !cell.is_empty()).map(|cell| is_number(&cell));
            !row.is_comment && row.numbers > 0 && cells.skip_while(|&is| !is).take(row.numbers).all(|is| is)
        };
        let ends_in_words = |row: &&Row| row.numbers > 0 && row.texts > 0 && !is_number(&self.cell(row, row.width - 1));
        self.rows.iter().filter(ends_in_words).find(is_data)?;
        let data = || self.rows.iter().filter(is_data);
        let cells = || data().flat_map(|row| self.cells(row).enumerate()).filter(|(_, cell)| !cell.is_empty());
        let end = cells().filter(|(_, cell)| is_number(cell)).map(|(column, _)| column).max()?;
        let (columns, remark) = cells().filter(|&(column, _)| column > end).min_by_key(|&(column, _)| column)?;
        // Under a state's name they are mistyped numbers, and if the header has them they are names.
        let labels: HashSet<_> = data().map(|row| self.cell(row, row.first)).collect();
        let mut rows = self.rows.clone();
        rows.iter_mut().for_each(|row| _ = row.count_cells(self.text, self.delimiter, columns));
        let names = |row| labels.contains(&self.cell(row, columns)) || self.cells(row).any(|name| name == remark);
        let is_state = self.rows.iter().any(|row| row.numbers == 0 && names(row));
        (!is_state).then_some((Self { rows, columns, ..*self }, remark))
    }

    /// The lines of the text from `row` on.
    pub(super) fn lines_from(&self, row: &Row) -> std::str::Lines<'a> {
        self.text[row.offset..].lines()
    }

    /// The first rows alone, after however many comments and blank lines.
    pub(super) fn sample(text: &'a str, delimiter: Delimiter) -> Self {
        let is_preamble = |line: &&str| line.trim_start().chars().next().is_none_or(|first| "#%/".contains(first));
        let preamble = text.split_inclusive('\n').take_while(is_preamble).map(str::len);
        // The last comment may be a header.
        let skipped = preamble.clone().count().saturating_sub(SAMPLE_ROWS / 4);
        let text = &text[preamble.take(skipped).sum()..];
        let text = &text[..text.floor_char_boundary(SAMPLE_BYTES)];
        Self { text, delimiter, rows: rows_of(text, delimiter).take(SAMPLE_ROWS).collect(), columns: usize::MAX }
    }

    /// Runs `read` on `text`, split by the delimiter that makes the most sense of it.
    pub fn read_with<T>(text: &str, budget: Budget, read: impl Fn(&Grid<'_>) -> Result<T>) -> Result<T> {
        let read_by = |delimiter| read(&Grid::new(text, delimiter, budget)?);
        if let Some(delimiter) = declared_delimiter(text) {
            return read_by(delimiter);
        }
        let score = |delimiter| Grid::sample(text, delimiter).score();
        let best = Delimiter::USUAL.into_iter().rev().max_by_key(|&delimiter| score(delimiter));
        match best.unwrap_or(Delimiter::Blanks) {
            // Tabs either part cells, which may be empty or hold spaces, or merely align them.
            Delimiter::TAB | Delimiter::Blanks if score(Delimiter::TAB) > (0, 0, 0) => {
                read_by(Delimiter::TAB).or_else(|error| read_by(Delimiter::Blanks).map_err(|_| error))
            }
            Delimiter::TAB => read_by(Delimiter::Blanks),
            delimiter => read_by(delimiter),
        }
    }

    pub fn cells(&self, row: &Row) -> Cells<'a> {
        Cells::new(&self.text[row.offset..], self.delimiter, self.columns)
    }

    /// One cell, which is empty if the row is too short for it.
    pub fn cell(&self, row: &Row, column: usize) -> Cow<'a, str> {
        self.cells(row).nth(column).unwrap_or_default()
    }

    /// The digits in the numbers that end each row, and in all numbers. A wrong delimiter cuts through
    /// numbers and glues them to one another, and so loses digits. Where there are none, the rows that it splits.
    fn score(&self) -> (usize, usize, usize) {
        let (mut at_ends, mut in_all, mut split) = (0, 0, 0);
        for row in self.rows.iter().filter(|row| row.cells > 1 && !row.is_comment) {
            let mut run = 0;
            for cell in self.cells(row).filter(|cell| !cell.is_empty()) {
                let digits = is_number(&cell).then(|| cell.bytes().filter(u8::is_ascii_digit).count());
                run = digits.map_or(0, |digits| run + digits);
                in_all += digits.unwrap_or(0);
            }
            at_ends += run;
            split += usize::from(self.delimiter != Delimiter::Blanks);
        }
        (at_ends, in_all, if in_all == 0 { split } else { 0 })
    }
}

/// The delimiter of Excel's `sep=;` line.
fn declared_delimiter(text: &str) -> Option<Delimiter> {
    let (key, rest) = text.trim_start().trim_start_matches('"').split_at_checked("sep=".len())?;
    match rest.bytes().next().filter(|_| key.eq_ignore_ascii_case("sep="))? {
        b' ' => Some(Delimiter::Blanks),
        byte if byte == b'\t' || byte.is_ascii_punctuation() => Some(Delimiter::Byte(byte)),
        _ => None,
    }
}

fn rows_of(text: &str, delimiter: Delimiter) -> impl Iterator<Item = Row> {
    let (mut offset, mut line) = (0, 1);
    let next = move || {
        let (row, end) = (offset < text.len()).then(|| scan_row(text, offset, line, delimiter))?;
        line += text[offset..end].bytes().filter(|&byte| byte == b'\n').count() as u64;
        offset = end;
        Some(row)
    };
    std::iter::from_fn(next).flatten()
}

/// Whether `cell` is a part of a drawn line, or of the fence around a block in Markdown.
fn is_markup(cell: &str) -> bool {
    cell.starts_with("```") || cell == "-" || (cell.len() > 1 && cell.bytes().all(|byte| b"-=:+|".contains(&byte)))
}

/// The row at `start` unless it is blank or a rule, and where the next one starts.
fn scan_row(text: &str, start: usize, line: u64, delimiter: Delimiter) -> (Option<Row>, usize) {
    let content = text[start..].trim_start_matches(' ');
    let after_mark = content.trim_start_matches(['#', '%']);
    // `#3` and `%up` are names. A comment is split too, since NumPy writes a header as one.
    let comment = (content.strip_prefix("//"))
        .or(Some(after_mark).filter(|rest| rest.len() < content.len() && rest.starts_with(char::is_whitespace)));
    let offset = text.len() - comment.unwrap_or(content).len();
    let mut row = Row { line, offset, is_comment: comment.is_some(), ..Row::default() };
    let (end, is_markup) = row.count_cells(text, delimiter, usize::MAX);
    row.is_comment |= row.numbers == 0 && after_mark.len() < content.len();
    // In a single column, `""` is an empty cell and no blank line.
    let is_skipped = is_markup || (row.is_empty() && (row.cells <= 1 || row.is_comment) && !content.starts_with('"'));
    (Some(row).filter(|_| !is_skipped), end)
}
