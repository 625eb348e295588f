//! Edge lists: a row for each transition, under a header like `from,to,rate`.

use std::borrow::Cow;
use std::collections::HashMap;

use mchain_core::memory::Budget;
use mchain_core::{Error, Meaning, Result, check_state_count};

use super::names::{exact_key, is_total};
use super::{Delimiter, Grid, Numerals, Row, Table};
use crate::entries::Entries;
use crate::source::excerpt;

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Source,
    Target,
    /// Numbers of a stated kind, or of none.
    Value(Meaning),
    Unknown,
}

/// The words that give a heading its role. An earlier role wins: `start count` is a count.
const HEADINGS: [(Role, &[&str]); 6] = [
    (Role::Value(Meaning::Rates), &["rate", "rates", "intensity", "lambda"]),
    (Role::Value(Meaning::Probabilities), &["probability", "probabilities", "prob", "proba"]),
    (Role::Value(Meaning::Counts), &["count", "counts", "freq", "frequency"]),
    (Role::Target, &["to", "target", "dst", "dest", "destination", "end", "next", "j", "col", "column", "var2"]),
    (Role::Source, &["from", "source", "src", "origin", "start", "current", "i", "row", "var1"]),
    (Role::Value(Meaning::Detect), &["weight", "weights", "value", "values"]),
];

impl Role {
    fn of(heading: &str) -> Self {
        let mut spaced = String::new();
        for letter in heading.chars() {
            if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
                spaced.push(' ');
            }
            spaced.push(letter);
        }
        let spaced = spaced.to_lowercase();
        let words = || spaced.split(|letter: char| !letter.is_alphanumeric());
        let mut roles =
            HEADINGS.iter().filter(|(_, known)| words().any(|word| known.contains(&word))).map(|&(role, _)| role);
        match (roles.next(), roles.next()) {
            // `from/to` is the corner of a square table.
            (Some(Self::Target), Some(Self::Source)) | (None, _) => Self::Unknown,
            (Some(role), _) => role,
        }
    }
}

struct Header<'a> {
    index: usize,
    source: usize,
    target: usize,
    /// The other columns that have a heading.
    others: Vec<(usize, Role, Cow<'a, str>)>,
}

impl<'a> Header<'a> {
    fn find(grid: &Grid<'a>) -> Option<Self> {
        let is_above_data = |row: &&Row| row.is_comment || row.numbers <= row.texts;
        let mut candidates = grid.rows.iter().take_while(is_above_data).take(100).enumerate();
        candidates.find_map(|(index, row)| {
            let headings = grid.cells(row).enumerate().filter(|(_, heading)| row.numbers == 0 && !heading.is_empty());
            let mut others: Vec<_> = headings.map(|(column, heading)| (column, Role::of(&heading), heading)).collect();
            let mut take_only = |wanted| {
                let place = others.iter().position(|&(_, role, _)| role == wanted)?;
                let column = others.remove(place).0;
                others.iter().all(|&(_, role, _)| role != wanted).then_some(column)
            };
            let header = Self { index, source: take_only(Role::Source)?, target: take_only(Role::Target)?, others };
            header.fits(grid).then_some(header)
        })
    }

    /// Whether this is a header, rather than a title or a list of states that uses the same words.
    fn fits(&self, grid: &Grid<'_>) -> bool {
        let row = &grid.rows[self.index];
        let names_a_value = self.others.iter().any(|(_, role, _)| matches!(role, Role::Value(_)));
        let below: Vec<_> =
            grid.rows[self.index + 1..].iter().filter(|row| !row.is_comment && !row.is_empty()).take(5).collect();
        let Some(first) = below.iter().find(|row| row.numbers > 0) else {
            return names_a_value && self.others.len() == 1;
        };
        let is_as_wide = (row.width..=row.cells + 1).contains(&first.cells);
        // Three rows of three numbers under `source,target,sink` are a square table.
        let may_be_square =
            below.len() == 3 && below.iter().all(|row| row.texts == 0) && grid.cell(row, self.source) != "from";
        // A square table has a number under every name, and may have one under every word of its title.
        let heads_numbers = row.filled() > 3
            && first.numbers + 1 >= row.filled()
            && (first.texts == 1 || grid.delimiter == Delimiter::Blanks);
        let is_repeated_on_side = below.iter().any(|below| {
            let label = grid.cell(below, below.first);
            below.texts == 1 && grid.cells(row).skip(below.first + 1).any(|heading| heading == label)
        });
        is_as_wide
            && !heads_numbers
            && !is_repeated_on_side
            && (names_a_value || (self.others.len() == 1 && !may_be_square))
    }

    /// The column of the numbers, and what its heading says that they are.
    fn value_column(&self, meaning: Meaning) -> Result<(usize, Meaning)> {
        let named = |&(column, role, _): &(usize, Role, _)| {
            if let Role::Value(stated) = role { Some((column, stated)) } else { None }
        };
        let mut values: Vec<_> = self.others.iter().filter_map(named).collect();
        if values.len() > 1 {
            values
                .retain(|&(_, stated)| stated != Meaning::Detect && (meaning == Meaning::Detect || stated == meaning));
        }
        match (&values[..], &self.others[..]) {
            (&[value], _) => Ok(value),
            (_, &[(column, ..)]) => Ok((column, Meaning::Detect)),
            _ => Err(Error::input("several columns could hold the values of the transitions")
                .with_help("keep one, or pick it with `--as rates`, `--as probabilities` or `--as counts`")),
        }
    }
}

/// The delimiter under which `text` has the header of an edge list.
pub(super) fn delimiter_of(text: &str) -> Option<Delimiter> {
    Delimiter::USUAL.into_iter().find(|&delimiter| Header::find(&Grid::sample(text, delimiter)).is_some())
}

/// The edge list in `grid`, if it is one.
pub(super) fn read(grid: &Grid<'_>, meaning: Meaning, budget: Budget) -> Result<Option<Table>> {
    let Some(header) = Header::find(grid) else { return Ok(None) };
    let top = &grid.rows[header.index];
    let (value_column, stated) = header.value_column(meaning).map_err(|error| error.at_line(top.line))?;
    let rows = edge_rows(grid, &header);
    // R numbers the rows in a first column that has no cell in the header.
    let is_numbered =
        |(row, count): (&&Row, usize)| row.width == top.width + 1 && grid.cell(row, 0).parse() == Ok(count);
    let is_quoted = |row: &&Row| grid.cells(row).rest().starts_with('"');
    let has_numbers = rows.iter().zip(1..).all(is_numbered);
    // Between commas, a cell too many may as well be the decimals of the value.
    let shift = usize::from(has_numbers && (grid.delimiter != Delimiter::COMMA || rows.iter().all(is_quoted)));
    let effective = if meaning == Meaning::Detect { stated } else { meaning };
    let mut numerals =
        Numerals::new(grid.delimiter, effective, rows.iter().map(|row| grid.cell(row, value_column + shift)));

    let (mut states, mut entries, mut cells) = (States::default(), Entries::default(), Vec::new());
    for row in rows {
        cells.clear();
        cells.extend(grid.cells(row).skip(shift));
        let mut read_edge = || {
            let needed = header.source.max(header.target).max(value_column) + 1;
            if cells.len() < needed || row.width > top.width + shift {
                return Err(Error::input(format!(
                    "this row has {} cells, but the header has {}",
                    cells.len(),
                    top.width
                ))
                .with_help("put quotes around a name or a number that holds the delimiter"));
            }
            let (source, target) =
                (states.index(&cells[header.source], row)?, states.index(&cells[header.target], row)?);
            let value = numerals.parse(&cells[value_column])?;
            if value < 0.0 && source != target {
                return Err(Error::input(format!("`{}` is negative", excerpt(&cells[value_column])))
                    .with_help("rates, probabilities and counts are not negative"));
            }
            states.note_row_of(source, row);
            entries.push(source, target, value);
            entries.check_fit(budget)
        };
        read_edge().map_err(|error| error.at_line(row.line))?;
    }
    let unused = header.others.iter().filter(|&&(column, ..)| column != value_column);
    let warnings = unused.map(|(.., heading)| format!("the column `{}` is ignored", excerpt(heading)));
    Ok(Some(Table {
        matrix: entries.into_matrix(states.names.len(), budget)?,
        names: Some(states.names),
        lines: states.lines,
        stated,
        is_edge_list: true,
        warnings: warnings.chain(numerals.warning).collect(),
    }))
}

/// The rows under the header, without a total or notes at the end.
fn edge_rows<'g>(grid: &'g Grid<'_>, header: &Header<'_>) -> Vec<&'g Row> {
    let mut rows: Vec<_> =
        grid.rows[header.index + 1..].iter().filter(|row| !row.is_comment && !row.is_empty()).collect();
    while let [.., above, last] = rows[..] {
        let first_cell = grid.cell(last, last.first);
        // A lone word right under the list may be an edge that was cut short.
        let is_note =
            last.numbers == 0 && last.texts == 1 && (last.line > above.line + 1 || first_cell.contains([' ', ':']));
        let is_sum = last.filled() == 2 && is_total(&first_cell) && last.numbers == 1;
        if !is_note && !is_sum {
            break;
        }
        rows.pop();
    }
    rows
}

/// The states, in the order of their first appearance.
#[derive(Default)]
struct States<'a> {
    names: Vec<String>,
    /// The line of each state's first edge out, or else of its first mention.
    lines: Vec<u64>,
    has_edge_out: Vec<bool>,
    index_of: HashMap<Cow<'a, str>, usize>,
}

impl<'a> States<'a> {
    #[allow(clippy::ptr_arg, reason = "a borrowed name is kept without a copy")]
    fn index(&mut self, name: &Cow<'a, str>, row: &Row) -> Result<usize> {
        if name.is_empty() {
            return Err(Error::input("a state's name is missing").with_help("name both ends of every transition"));
        }
        let key = match exact_key(name) {
            Cow::Owned(key) => Cow::Owned(key),
            Cow::Borrowed(_) => name.clone(),
        };
        let index = *self.index_of.entry(key).or_insert(self.names.len());
        if index == self.names.len() {
            check_state_count((index + 1) as f64)?;
            self.names.push(name.to_string());
            self.lines.push(row.line);
            self.has_edge_out.push(false);
        }
        Ok(index)
    }

    fn note_row_of(&mut self, source: usize, row: &Row) {
        if !std::mem::replace(&mut self.has_edge_out[source], true) {
            self.lines[source] = row.line;
        }
    }
}
