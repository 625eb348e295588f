//! Tables with the states' names both across the top and down the side.

use std::borrow::Cow;
use std::collections::HashSet;

use mchain_core::{Error, Result, text};

use super::layout::{Layout, Sheet, Side, median};
use super::names::{self, are_counting, exact_key, is_total, loose_key};
use super::numerals::{Numerals, is_dash, is_number};
use super::{Delimiter, Row, is_checked};
use crate::source::excerpt;

/// A header and the rows under it, with their names.
struct Labelled<'g> {
    header: &'g Row,
    columns: Vec<Cow<'g, str>>,
    rows: Vec<&'g Row>,
    side: Side<'g>,
}

impl<'g> Sheet<'g> {
    /// Reads the row `header` as names, and matches to them the labels in the column `label_column`.
    pub fn named_under(&self, header: usize, label_column: usize) -> Result<Layout<'g>> {
        let keys: HashSet<_> =
            self.grid.cells(&self.grid.rows[header]).map(|cell| loose_key(&cell).into_owned()).collect();
        // Beyond the rows with numbers are notes, and the states that are never left.
        let belongs = |&(index, row): &(usize, &Row)| {
            let is_named = || {
                let label = self.grid.cell(row, label_column);
                !label.is_empty() && keys.contains(&*loose_key(&label)) && (row.cells > 1 || index >= self.span.end)
            };
            !row.is_comment
                && !row.is_empty()
                && (self.span.contains(&index) || (index < self.span.start && row.numbers > 0) || is_named())
        };
        let rows = self.grid.rows.iter().enumerate().skip(header + 1).filter(belongs).map(|(_, row)| row).collect();
        self.arrange(self.labelled(&self.grid.rows[header], rows))
    }

    /// Reads the first row of numbers as names, if the side bears that out.
    pub fn named_by_numbers(&self) -> Result<Option<Layout<'g>>> {
        let [header, rows @ ..] = &self.data[..] else { return Ok(None) };
        let table = self.labelled(header, rows.to_vec());
        let corner = self.grid.cell(header, table.side.column);
        let has_corner = header.width == table.side.column + 1 + table.columns.len();
        let is_blank_corner = has_corner && (corner.is_empty() || is_dash(&corner));
        // It is the first state's row if it starts with a number, or has a name and a cell for every row.
        let is_named_row =
            table.side.is_wordy() && header.texts == 1 && header.cells > table.side.column + self.data.len();
        if rows.is_empty() || (has_corner && !is_blank_corner && (is_number(&corner) || is_named_row)) {
            return Ok(None);
        }
        if is_blank_corner && !table.side.is_wordy() {
            return self.names_or_data(table);
        }
        let is_square = table.columns.len() == rows.len() && table.side.may_be_names();
        match self.arrange(table) {
            Err(error) if is_square || is_blank_corner => Err(error),
            layout => Ok(layout.ok()),
        }
    }

    /// With an empty corner and numbers everywhere else, the first row and column may be names, or data.
    fn names_or_data(&self, table: Labelled<'g>) -> Result<Option<Layout<'g>>> {
        let is_blank = |(row, column): (&&Row, usize)| {
            let cell = self.grid.cell(row, column);
            cell.is_empty() || is_dash(&cell)
        };
        let has_blank_diagonal = table.rows.iter().zip(table.side.column + 1..).all(is_blank);
        let columns_count = table.columns.len() > 1 && are_counting(&table.columns);
        let shared = table.side.labels.len() - strangers(&table.side.labels, &table.columns).count();
        let is_nearly_matched = table.side.may_be_names()
            && names::first_repeat(&table.side.labels).is_none()
            && (are_counting(&table.side.labels) || 2 * shared > table.side.labels.len());
        let (line, states) = (table.header.line, table.rows.len());
        let mut layout = match self.arrange(table) {
            Ok(layout) if states > 1 || !has_blank_diagonal => layout,
            Err(error) if columns_count && is_nearly_matched && !has_blank_diagonal => return Err(error),
            _ => return Ok(None),
        };
        if has_blank_diagonal && !columns_count && !is_checked(self.meaning) {
            return Err(Error::input("the first row and column are the same numbers, which could be names or data")
                .with_help("put a word in the empty corner if they are names, or 0 if they are data")
                .at_line(line));
        }
        if has_blank_diagonal {
            layout.doubt =
                Some("the first row and column are read as names; put 0 in the corner if they are data".into());
        }
        layout.alternative = self.bare().map(Box::new);
        Ok(Some(layout))
    }

    fn labelled(&self, header: &'g Row, rows: Vec<&'g Row>) -> Labelled<'g> {
        let side = Side::of(self.grid, &rows);
        let first_name = if self.grid.delimiter == Delimiter::Blanks {
            // The corner may be any number of words.
            header.width.saturating_sub(median(rows.iter().map(|row| row.cells)).saturating_sub(1))
        } else {
            let is_overhung = rows.iter().all(|row| row.cells > header.cells)
                || (header.filled() == rows.len() && rows.iter().any(|row| row.width > header.width));
            let lacks_corner = header.first == side.column && is_overhung;
            side.column + usize::from(!lacks_corner)
        };
        let columns = self.grid.cells(header).take(header.width).skip(first_name).collect();
        Labelled { header, columns, rows, side }
    }

    /// Puts the rows in the order of the columns.
    fn arrange(&self, mut table: Labelled<'g>) -> Result<Layout<'g>> {
        let last_is_total = |names: &[Cow<'_, str>]| names.len() > 1 && names.last().is_some_and(|name| is_total(name));
        let (mut total_column, mut total_row) = (last_is_total(&table.columns), last_is_total(&table.side.labels));
        let ends_in_sums = self.ends_in_sums(&table);
        if total_column && total_row && !ends_in_sums {
            (total_column, total_row) = (false, false);
        }
        table.columns.truncate(table.columns.len() - usize::from(total_column));
        table.rows.truncate(table.rows.len() - usize::from(total_row));
        table.side.labels.truncate(table.rows.len());

        let first_column = table.side.column + 1;
        let (columns, labels) = (&table.columns, &table.side.labels);
        let mut layout = match names::places(columns, labels) {
            _ if columns.is_empty() || columns.iter().chain(labels).any(|name| name.is_empty()) => {
                return Err(table.mismatch());
            }
            Some(places) => {
                Layout::new(places.iter().map(|&place| table.rows[place]).collect(), first_column).named(columns)
            }
            None => Layout::new(table.rows.clone(), first_column)
                .named(table.names_by_position().ok_or_else(|| table.mismatch())?),
        };
        layout.spare_columns = usize::from(total_column);
        if ends_in_sums && !total_column && columns.len() > 2 {
            let last = excerpt(&columns[columns.len() - 1]);
            layout.doubt = Some(format!("`{last}` is read as a state, though its column holds the sum of each row"));
        }
        Ok(layout)
    }

    /// Whether each row's last value is the sum of the others.
    fn ends_in_sums(&self, table: &Labelled<'g>) -> bool {
        table.rows.iter().all(|row| {
            let cells = self.grid.cells(row).skip(table.side.column + 1).take(table.columns.len());
            let mut numerals = Numerals::new(self.grid.delimiter, self.meaning, cells.clone());
            let values: Result<Vec<_>> = cells.map(|cell| numerals.parse(&cell)).collect();
            values.as_deref().ok().and_then(<[f64]>::split_last).is_some_and(|(last, rest)| {
                (rest.iter().sum::<f64>() - last).abs() <= 0.015 * rest.iter().map(|value| value.abs()).sum::<f64>()
            })
        })
    }
}

impl<'g> Labelled<'g> {
    /// Where one side merely counts, as a data frame's index does, the other side's names.
    fn names_by_position(&self) -> Option<&[Cow<'g, str>]> {
        let (columns, labels) = (&self.columns, &self.side.labels);
        let has_words = |names: &[Cow<'_, str>]| names.iter().any(|name| !is_number(name));
        let names = match (are_counting(labels) && has_words(columns), are_counting(columns) && has_words(labels)) {
            (true, _) => columns,
            (_, true) => labels,
            _ => return None,
        };
        // A name that is on both sides but not at the same place shows that position is not what is meant.
        let keys: HashSet<_> = columns.iter().map(|name| exact_key(name)).collect();
        let is_in_place =
            |(column, label): (&Cow<'_, str>, &Cow<'_, str>)| column == label || !keys.contains(&exact_key(label));
        let fits = columns.len() == labels.len() && columns.iter().zip(labels).all(is_in_place);
        (fits && names::first_repeat(names).is_none()).then_some(names)
    }

    fn mismatch(&self) -> Error {
        let (columns, labels) = (&self.columns, &self.side.labels);
        let same_names = "give the rows and the columns the same names, each once";
        let (message, line, help): (String, u64, String) = if let Some(row) =
            labels.iter().position(|label| label.is_empty())
        {
            ("this row has no name".into(), self.rows[row].line, same_names.into())
        } else if columns.is_empty() || columns.iter().any(|name| name.is_empty()) {
            ("a column has no name".into(), self.header.line, same_names.into())
        } else if let Some(column) = names::first_repeat(columns) {
            (format!("two columns are named `{}`", excerpt(&columns[column])), self.header.line, same_names.into())
        } else if let Some(row) = names::first_repeat(labels) {
            (format!("two rows are named `{}`", excerpt(&labels[row])), self.rows[row].line, same_names.into())
        } else if let Some(row) = strangers(labels, columns).next() {
            let near = text::nearest(&labels[row], strangers(columns, labels).map(|column| &*columns[column]));
            let help = near.map_or(same_names.into(), |near| format!("did you mean `{near}`? If not, {same_names}"));
            (format!("there is a row `{}`, but no such column", excerpt(&labels[row])), self.rows[row].line, help)
        } else {
            let column = excerpt(&columns[strangers(columns, labels).next().unwrap_or(0)]);
            (format!("there is a column `{column}`, but no such row"), self.header.line, same_names.into())
        };
        Error::input(message).with_help(help).at_line(line)
    }
}

/// The places of those of `names` that are not among `others`.
fn strangers<'a>(names: &'a [Cow<'_, str>], others: &'a [Cow<'_, str>]) -> impl Iterator<Item = usize> {
    let keys: HashSet<_> = others.iter().map(|name| loose_key(name)).collect();
    (0..names.len()).filter(move |&place| !keys.contains(&loose_key(&names[place])))
}
