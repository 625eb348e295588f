//! The rows of a table, and which delimiter splits them.

use std::borrow::Cow;
use std::collections::HashSet;

use mchain_core::Result;
use mchain_core::memory::Budget;

use super::cells::{Cells, Delimiter, ROW_BREAK};
use super::numerals::is_number;

/// How much of a table is looked at to choose its delimiter.
const SAMPLE_BYTES: usize = 256 << 10;
const SAMPLE_ROWS: usize = 200;

/// What one row holds. Its cells are split again when they are needed, since keeping them would take
/// many times the memory of the text.
#[derive(Clone, Debug)]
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
    fn count_cells(&mut self, text: &str, delimiter: Delimiter) -> (usize, bool) {
        (self.cells, self.numbers, self.texts) = (0, 0, 0);
        let (mut cells, mut is_rule, mut is_prompt) = (Cells::new(&text[self.offset..], delimiter), true, false);
        for cell in cells.by_ref() {
            self.cells += 1;
            if !cell.is_empty() {
                self.first = if self.is_empty() { self.cells - 1 } else { self.first };
                self.width = self.cells;
                *(if is_number(&cell) { &mut self.numbers } else { &mut self.texts }) += 1;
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
}

impl<'a> Grid<'a> {
    pub fn new(text: &'a str, delimiter: Delimiter, budget: Budget) -> Result<Self> {
        let mut rows = Vec::new();
        for row in rows_of(text, delimiter) {
            rows.push(row);
            budget.require((text.len() + 2 * size_of_val(&rows[..])) as f64, || "the table".into())?;
        }
        Ok(Self { text, delimiter, rows }.with_marked_names().without_short_rule())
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
            if Cells::new(&self.text[start..], self.delimiter).next().is_some_and(|name| marked.contains(&name)) {
                (row.offset, row.is_comment) = (start, false);
                row.count_cells(self.text, self.delimiter);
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

    /// The first rows alone, after however many comments and blank lines.
    pub(super) fn sample(text: &'a str, delimiter: Delimiter) -> Self {
        let is_preamble = |line: &&str| line.trim_start().chars().next().is_none_or(|first| "#%/".contains(first));
        let preamble = text.split_inclusive('\n').take_while(is_preamble).map(str::len);
        // The last comment may be a header.
        let skipped = preamble.clone().count().saturating_sub(SAMPLE_ROWS / 4);
        let text = &text[preamble.take(skipped).sum()..];
        let text = &text[..text.floor_char_boundary(SAMPLE_BYTES)];
        Self { text, delimiter, rows: rows_of(text, delimiter).take(SAMPLE_ROWS).collect() }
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
        Cells::new(&self.text[row.offset..], self.delimiter)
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
    std::iter::from_fn(move || {
        while offset < text.len() {
            let (row, end) = scan_row(text, offset, line, delimiter);
            line += text[offset..end].bytes().filter(|&byte| byte == b'\n').count() as u64;
            offset = end;
            if row.is_some() {
                return row;
            }
        }
        None
    })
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
    let mut row =
        Row { line, offset, cells: 0, first: 0, width: 0, numbers: 0, texts: 0, is_comment: comment.is_some() };
    let (end, is_markup) = row.count_cells(text, delimiter);
    row.is_comment |= row.numbers == 0 && after_mark.len() < content.len();
    let is_skipped = is_markup || (row.is_empty() && (row.cells <= 1 || row.is_comment));
    (Some(row).filter(|_| !is_skipped), end)
}
