//! The ways to part a sheet into names and numbers: names on both sides, on top, on the side, or nowhere.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;
use std::rc::Rc;

use mchain_core::memory::Budget;
use mchain_core::{Error, Meaning, Result};

use super::cells::Delimiter;
use super::grid::{Grid, Row};
use super::headings::ends_in;
use super::margins::{Captions, Margins};
use super::names::{Overlap, are_counting, first_repeat, is_total, loose_key};
use super::numerals::{Numerals, is_dash, is_number};
use super::rectangle::Rectangle;
use super::sheet::{Sheet, Side, ragged, upper_median};
use super::weigh::{Proposal, Support, is_checked};
use crate::{entries, number};

/// Where one reading finds the numbers, and their names.
struct Framing<'g> {
    support: Support,
    rows: Vec<&'g Row>,
    columns: Range<usize>,
    margins: Margins,
    note: Option<&'static str>,
}

pub(super) fn propose<'g>(grid: &'g Grid<'g>, meaning: Meaning, budget: Budget) -> Vec<Proposal<'g>> {
    let sheet = match Sheet::new(grid) {
        Ok(sheet) => Rc::new(sheet),
        Err(error) => return vec![Proposal::new(Support::Faint, || Err(error))],
    };
    let side = Side::of(grid, &sheet.data);
    let header = sheet.header(&side);
    let on_top = header.and_then(|header| named_on_top(&sheet, header));
    let mut layouts = Vec::from_iter(under_first_row(&sheet));
    layouts.extend(header.and_then(|header| under_header(&sheet, header, &side)));
    if !header.is_some_and(|header| sheet.is_as_wide_as_a_header(header)) {
        layouts.extend(named_on_side(&sheet, &side, meaning));
        layouts.extend(numbered_on_top(&sheet, &side, meaning));
    }
    if on_top.is_none() && !side.is_wordy() {
        layouts.extend(unnamed(&sheet, &side));
    }
    let proposal = |layout: Framing<'g>| {
        let sheet = Rc::clone(&sheet);
        Proposal::new(layout.support, move || {
            let tables = layout.fill(grid, meaning, budget).and_then(|rectangle| rectangle.tables(meaning, budget));
            tables.map_err(|error| sheet.underlying_fault().unwrap_or(error))
        })
    };
    let mut proposals: Vec<_> = on_top.into_iter().chain(layouts).map(proposal).collect();
    let first_column = side.column + usize::from(side.is_wordy());
    let last_resort = move || Err(sheet.underlying_fault().unwrap_or_else(|| sheet.not_square(first_column)));
    proposals.push(Proposal::new(Support::Faint, last_resort));
    proposals
}

/// Names on both sides, with a header above the rows of numbers.
fn under_header<'g>(sheet: &Sheet<'g>, index: usize, side: &Side<'g>) -> Option<Framing<'g>> {
    let (grid, header) = (sheet.grid, &sheet.grid.rows[index]);
    let keys: HashSet<_> = grid.cells(header).map(|cell| loose_key(&cell).into_owned()).collect();
    // Beyond the rows with numbers are notes, and the states that are never left.
    let belongs = |&(index, row): &(usize, &Row)| {
        let is_named = || {
            let label = grid.cell(row, side.column);
            !label.is_empty() && keys.contains(&*loose_key(&label)) && (row.cells > 1 || index >= sheet.span.end)
        };
        let has_numbers = sheet.span.contains(&index) || (index < sheet.span.start && row.numbers > 0);
        !row.is_comment && !row.is_empty() && (has_numbers || is_named())
    };
    let rows = grid.rows.iter().enumerate().skip(index + 1).filter(belongs).map(|(_, row)| row).collect();
    let both = BothSides::new(grid, index, rows);
    let is_header = sheet.is_as_wide_as_a_header(index);
    // A title does not end where the numbers do, with a gap above the first column.
    let has_blank_corner = both.corner.as_deref() == Some("") && header.width == sheet.width() && header.filled() > 1;
    let is_label = |corner: &Cow<'_, str>| both.side.labels.iter().any(|label| loose_key(label) == loose_key(corner));
    let support = match both.overlap {
        Overlap::Whole => Support::Certain,
        Overlap::Most if side.is_wordy() => Support::Certain,
        _ if side.is_wordy() && is_header => Support::Certain,
        _ if has_blank_corner && may_be_names(&both.side.labels) => Support::Certain,
        Overlap::Most if !both.corner.as_ref().is_some_and(is_label) => Support::Likely,
        _ if is_header && are_counting(&both.side.labels) => Support::Likely,
        _ if is_header => Support::Faint,
        _ => return None,
    };
    Some(both.into_layout(support, None))
}

/// Names on both sides, where the first row of numbers is the header.
fn under_first_row<'g>(sheet: &Sheet<'g>) -> Option<Framing<'g>> {
    let (grid, (header, rows)) = (sheet.grid, sheet.data.split_first().filter(|(_, rows)| !rows.is_empty())?);
    let both = BothSides::new(grid, sheet.span.start, rows.to_vec());
    let (top, labels) = (&both.top, &both.side.labels);
    if grid.delimiter != Delimiter::Blanks && grid.cells(header).take(both.side.column).any(|cell| is_number(&cell)) {
        return None;
    }
    let is_blank = |cell: &str| cell.is_empty() || is_dash(cell);
    let both_count = are_counting(top) && are_counting(labels);
    let is_in_order = both_count && both.overlap == Overlap::Whole && labels.len() > 1;
    let has_blank_diagonal = || rows.iter().zip(both.side.column + 1..).all(|(row, at)| is_blank(&grid.cell(row, at)));
    let support = match (both.corner.as_deref(), both.overlap) {
        // MATLAB has only numbers, so a table made there has one in its corner.
        (Some(corner), _) if is_number(corner) && !is_dash(corner) => {
            let is_filler = number::value_of(corner).is_none_or(|value| value == 0.0 || value.is_nan());
            (is_filler && is_in_order).then_some(Support::Possible)?
        }
        (Some(corner), _) if both.side.is_wordy() && !is_blank(corner) => {
            // It is the first state's row if it has a cell for every row.
            let is_row = header.texts == 1 && header.cells > both.side.column + sheet.data.len();
            (!is_row && top.len() > 1 && (are_counting(top) || both.overlap != Overlap::Little))
                .then_some(Support::Likely)?
        }
        (Some(_), _) if both.side.is_wordy() => Support::Certain,
        (Some(corner), overlap) if is_blank(corner) && has_blank_diagonal() => match overlap {
            _ if is_in_order => Support::Likely,
            Overlap::Whole | Overlap::Most => Support::Possible,
            Overlap::Little => return None,
        },
        (_, Overlap::Whole) if may_be_names(top) => Support::Certain,
        (Some(corner), overlap) if is_blank(corner) && may_be_names(top) && may_be_names(labels) => {
            (both_count || overlap == Overlap::Most).then_some(Support::Certain)?
        }
        (_, Overlap::Whole | Overlap::Most) => Support::Likely,
        _ if top.len() == rows.len() && (both.side.is_wordy() || both_count) => Support::Likely,
        _ => return None,
    };
    let note = (support < Support::Certain).then_some("the first row and column as names");
    Some(both.into_layout(support, note))
}

/// A header, and the rows under it with their labels.
struct BothSides<'g> {
    header: &'g Row,
    /// The cell above the labels, unless the header lacks it.
    corner: Option<Cow<'g, str>>,
    top: Vec<Cow<'g, str>>,
    rows: Vec<&'g Row>,
    side: Side<'g>,
    overlap: Overlap,
    captions: Captions,
}

impl<'g> BothSides<'g> {
    fn new(grid: &'g Grid<'g>, index: usize, rows: Vec<&'g Row>) -> Self {
        let (header, side) = (&grid.rows[index], Side::of(grid, &rows));
        let first_name = if grid.delimiter == Delimiter::Blanks {
            // The corner may be any number of words.
            header.width.saturating_sub(upper_median(rows.iter().map(|row| row.cells)).saturating_sub(1))
        } else {
            let is_overhung = rows.iter().all(|row| row.cells > header.cells)
                || (header.filled() == rows.len() && rows.iter().any(|row| row.width > header.width));
            side.column + usize::from(!(header.first == side.column && is_overhung))
        };
        let top: Vec<_> = grid.cells(header).take(header.width).skip(first_name).collect();
        let words = |row: &Row, end: usize| grid.cells(row).take(end).collect::<Vec<_>>().join(" ").trim().to_owned();
        let corner = (first_name > side.column).then(|| words(header, first_name).into());

        // A caption is a word or two, in a row of its own or left of the labels.
        let caption = |row: &Row| {
            let is_short = row.numbers == 0 && row.texts <= 1 + usize::from(grid.delimiter == Delimiter::Blanks);
            Some(words(row, row.width)).filter(|caption| is_short && caption.split(' ').count() <= 2)
        };
        let below = grid.rows.get(index + 1).filter(|row| rows.first().is_some_and(|first| first.line > row.line));
        let left = || rows.iter().find(|row| row.first < side.column).map(|row| words(row, side.column));
        // At the left edge it is a title, unless the corner answers it.
        let is_caption = |row: &&Row| row.first > side.column || !ends_in(&words(header, first_name)).is_empty();
        let above = grid.rows[..index].last().filter(|row| row.line + 1 == header.line).filter(is_caption);
        let captions = Captions {
            side: below.and_then(caption).or_else(left).unwrap_or_default(),
            top: above.and_then(caption).unwrap_or_default(),
            corner: words(header, first_name),
        };
        Self { header, corner, overlap: Overlap::of(&top, &side.labels), top, rows, side, captions }
    }

    fn into_layout(self, support: Support, note: Option<&'static str>) -> Framing<'g> {
        let columns = self.side.column + 1..self.side.column + 1 + self.top.len();
        let margins = Margins::default().with_top(&self.top, self.header.line).with_side(&self.side.labels);
        Framing { support, rows: self.rows, columns, margins: Margins { captions: self.captions, ..margins }, note }
    }
}

/// Names in the row `header` alone, if they stand over all the numbers.
fn named_on_top<'g>(sheet: &Sheet<'g>, header: usize) -> Option<Framing<'g>> {
    let (grid, top) = (sheet.grid, &sheet.grid.rows[header]);
    let states = top.width - top.first;
    let is_under_top = |row: &&Row| row.texts == 0 && row.first >= top.first && row.width <= top.width;
    let is_wide_enough = upper_median(sheet.data.iter().map(|row| row.cells)) >= top.width;
    if top.filled() != states || !is_wide_enough || !sheet.data.iter().all(is_under_top) {
        return None;
    }
    let rows = sheet.rows_under(header, states).unwrap_or_else(|| sheet.data.clone());
    let names: Vec<_> = grid.cells(top).skip(top.first).take(states).collect();
    let margins = Margins::default().with_top(&names, top.line);
    Framing { support: plain_support(sheet), rows, columns: top.first..top.width, margins, note: None }
        .if_nearly_square()
}

/// Names in the first column alone.
fn named_on_side<'g>(sheet: &Sheet<'g>, side: &Side<'g>, meaning: Meaning) -> Option<Framing<'g>> {
    let (mut rows, labels) = (sheet.data.clone(), &side.labels);
    let (first, width) = (side.column + 1, sheet.width());
    if !side.is_wordy() {
        let (support, columns) = (as_numbered(labels, meaning)?, first..first + rows.len());
        let (margins, note) = (Margins::default().with_side(labels), Some("the first column as names"));
        return Some(Framing { support, rows, columns, margins, note }).filter(Framing::is_even);
    }
    // A name with nothing after it is a state that is never left, if the columns call for one.
    let is_bare_name = |row: &&Row| row.filled() == 1 && row.first == side.column && row.cells >= width;
    let after = sheet.grid.rows[sheet.span.end..].iter().take_while(is_bare_name);
    let before = sheet.grid.rows[..sheet.span.start].iter().rev().take_while(is_bare_name);
    let states = rows.iter().filter(|row| !is_total(&sheet.grid.cell(row, side.column))).count();
    rows.extend(after.chain(before).take(width.saturating_sub(first + states)));
    rows.sort_by_key(|row| row.line);
    let labels: Vec<_> = rows.iter().map(|row| sheet.grid.cell(row, side.column)).collect();
    // Empty columns at the end are zeros, as far as the rows call for them.
    let room = upper_median(rows.iter().map(|row| row.cells));
    let end = upper_median(rows.iter().map(|row| row.width)).max(room.min(first + rows.len())).max(width.min(room));
    let margins = Margins::default().with_side(&labels);
    Framing { support: Support::Likely, rows, columns: first..end, margins, note: None }.if_nearly_square()
}

/// Names in the first row of numbers alone.
fn numbered_on_top<'g>(sheet: &Sheet<'g>, side: &Side<'g>, meaning: Meaning) -> Option<Framing<'g>> {
    let top = sheet.data[0];
    let names: Vec<_> = sheet.grid.cells(top).take(top.width).skip(side.column).collect();
    let support = as_numbered(&names, meaning).filter(|_| !side.is_wordy())?;
    let rows = sheet.rows_under(sheet.span.start, names.len())?;
    let (margins, note) = (Margins::default().with_top(&names, top.line), Some("the first row as names"));
    Some(Framing { support, rows, columns: side.column..top.width, margins, note }).filter(Framing::is_even)
}

/// The support for reading a line that is mostly numbers as names, which must then rise.
fn as_numbered(names: &[Cow<'_, str>], meaning: Meaning) -> Option<Support> {
    let numbers: Vec<_> = names.iter().filter(|name| is_number(name)).map(|name| number::whole(name)).collect();
    if names.len() < 2 || !may_be_names(names) || !numbers.is_sorted() {
        return None;
    }
    // A word in the first place may be a corner.
    if names[1..].iter().any(|name| !is_number(name)) {
        return Some(Support::Likely);
    }
    (!is_number(&names[0]) || is_checked(meaning) || are_counting(names)).then_some(Support::Possible)
}

/// Whether these are distinct, and each a word or a whole number.
fn may_be_names(names: &[Cow<'_, str>]) -> bool {
    let is_name = |name: &Cow<'_, str>| number::whole(name).is_some() || (!name.is_empty() && !is_number(name));
    names.iter().all(is_name) && first_repeat(names).is_none()
}

/// Numbers alone, among which empty rows and columns are zeros or a border.
fn unnamed<'g>(sheet: &Sheet<'g>, side: &Side<'g>) -> Vec<Framing<'g>> {
    let (all, states, first, width) = (&sheet.grid.rows, sheet.data.len(), side.column, sheet.width());
    let cells = sheet.data.iter().map(|row| row.cells).min().unwrap_or(0);
    let layout = |support, rows, columns, note| {
        Framing { support, rows, columns, margins: Margins::default(), note }.if_nearly_square()
    };
    let columns = if width - first != states && (width..=cells).contains(&states) { 0..states } else { first..width };
    let support = if columns.len() == states { plain_support(sheet) } else { Support::Possible };
    let filled = layout(support, sheet.data.clone(), columns, None);

    // After a title, an empty row is a spacer.
    let above = all[..sheet.span.start].iter().filter(|row| !row.is_comment);
    let before = if above.clone().all(Row::is_empty) { above.count() } else { 0 };
    let after = all[sheet.span.end..].iter().take_while(|row| row.is_empty()).count();
    let rows: Vec<_> =
        all[sheet.span.start - before..sheet.span.end + after].iter().filter(|row| !row.is_comment).collect();
    // A border is empty in a row and in its column alike, as is a state that is neither left nor entered.
    let inner = before.min(first)..width.max(cells.saturating_sub(after));
    let with_empty_rows = |support, part: Range<usize>| {
        let is_more = rows.len() == cells && width <= cells && part.len() > states;
        is_more.then(|| layout(support, rows[part.clone()].to_vec(), part, Some("empty rows as states never left")))?
    };
    let readings = [with_empty_rows(Support::Likely, inner), filled, with_empty_rows(Support::Possible, 0..cells)];
    readings.into_iter().flatten().collect()
}

/// The support for reading all the rows as numbers. A corner that is the only empty cell may be that of a header.
fn plain_support(sheet: &Sheet<'_>) -> Support {
    let (filled, states) = (sheet.data.iter().map(|row| row.filled()).sum::<usize>(), sheet.data.len());
    let has_lone_gap =
        filled + 1 == states * states && sheet.data.last().is_some_and(|last| last.first < sheet.data[0].first);
    if has_lone_gap { Support::Possible } else { Support::Likely }
}

impl<'g> Framing<'g> {
    /// Without names on both sides, only a line of totals can make up for a difference.
    fn if_nearly_square(self) -> Option<Self> {
        let difference = self.rows.len().abs_diff(self.columns.len());
        (difference == 0 || (difference == 1 && self.is_even())).then_some(self)
    }

    fn is_even(&self) -> bool {
        self.ragged_row().is_none()
    }

    fn ragged_row(&self) -> Option<&'g Row> {
        self.rows.iter().copied().find(|row| row.cells < self.columns.end || row.width > self.columns.end)
    }

    fn fill(self, grid: &Grid<'_>, meaning: Meaning, budget: Budget) -> Result<Rectangle> {
        let (ragged_row, Self { rows, columns, mut margins, note, .. }) = (self.ragged_row(), self);
        // A short row is refused, not padded: the cell that it lacks could be any of them.
        if let Some(row) = ragged_row {
            let end = row.cells.min(columns.end).max(row.width);
            return Err(ragged(row, end.saturating_sub(columns.start), columns.len()));
        }
        let cells_of = |row| grid.cells(row).take(columns.end).skip(columns.start);
        let mut numerals = Numerals::new(grid.delimiter, meaning, rows.iter().flat_map(|row| cells_of(row)));
        margins.lines = rows.iter().map(|row| row.line).collect();
        let mut rectangle = Rectangle { shape: [rows.len(), columns.len()], margins, note, ..Rectangle::default() };
        for (index, row) in rows.iter().enumerate() {
            for (column, cell) in cells_of(row).enumerate() {
                let in_cell = |error: Error| error.in_context(format!("column {}", columns.start + column + 1));
                rectangle.push(index, column, numerals.parse(&cell).map_err(|error| in_cell(error).at_line(row.line))?);
            }
            entries::require_room(2 * rectangle.entries.len() as u64, budget)?;
        }
        Ok(Rectangle { warning: numerals.warning, ..rectangle })
    }
}
