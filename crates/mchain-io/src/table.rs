//! Tables as spreadsheets, scripts and people write them: a square of numbers, or a list of edges.

mod cells;
mod edges;
mod grid;
mod labelled;
mod layout;
mod literal;
pub(crate) mod names;
mod numerals;
mod unlabelled;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Matrix, Meaning, Naming, Reading, Result};

use crate::entries::Entries;
pub(crate) use cells::Delimiter;
pub(crate) use grid::{Grid, Row};
use layout::Layout;
pub(crate) use literal::unbracketed;
pub(crate) use numerals::{Numerals, is_number};

/// What a table holds.
pub(crate) struct Table {
    pub matrix: Matrix,
    names: Option<Vec<String>>,
    /// The line of each state's row.
    lines: Vec<u64>,
    /// What the header of an edge list says that the numbers are.
    stated: Meaning,
    is_edge_list: bool,
    warnings: Vec<String>,
}

impl Table {
    pub fn into_chain(self, meaning: Meaning) -> Result<Chain> {
        let reading = Reading {
            naming: self.names.as_deref().map_or(Naming::FromOne, Naming::States),
            lines: &self.lines,
            never_transpose: self.is_edge_list,
            ..Reading::default()
        };
        let chain =
            self.matrix.into_chain_with(if meaning == Meaning::Detect { self.stated } else { meaning }, &reading)?;
        let chain = self.warnings.into_iter().fold(chain, Chain::with_warning);
        match self.names {
            Some(names) => chain.with_names(names),
            None => Ok(chain),
        }
    }

    fn sums_fit(&self, meaning: Meaning) -> bool {
        self.matrix.clone().into_chain(meaning).is_ok()
    }
}

/// Whether the sums will be checked, so that a wrong guess at the layout cannot pass.
fn is_checked(meaning: Meaning) -> bool {
    matches!(meaning, Meaning::Detect | Meaning::Probabilities)
}

pub(crate) fn read(text: &str, meaning: Meaning, budget: Budget) -> Result<Table> {
    if text.trim().is_empty() {
        return Err(Error::input("the input is empty").with_help("give a matrix, an edge list or a JSON model"));
    }
    let text = unbracketed(text);
    if let Some(delimiter) = edges::delimiter_of(&text)
        && let Some(table) = edges::read(&Grid::new(&text, delimiter, budget)?, meaning, budget)?
    {
        return Ok(table);
    }
    Grid::read_with(&text, budget, |grid| read_square(grid, meaning, budget))
}

fn read_square(grid: &Grid<'_>, meaning: Meaning, budget: Budget) -> Result<Table> {
    let mut layout = Layout::find(grid, meaning)?;
    let alternative = layout.alternative.take().filter(|_| is_checked(meaning));
    let table = fill(grid, layout, meaning, budget);
    match alternative {
        Some(alternative) if !table.as_ref().is_ok_and(|table| table.sums_fit(meaning)) => {
            fill(grid, *alternative, meaning, budget).ok().filter(|other| other.sums_fit(meaning)).map_or(table, Ok)
        }
        _ => table,
    }
}

/// Reads the numbers from where `layout` says that they are.
fn fill(grid: &Grid<'_>, layout: Layout<'_>, meaning: Meaning, budget: Budget) -> Result<Table> {
    layout.check_row_lengths()?;
    let size = layout.rows.len();
    let values_of = |row| grid.cells(row).skip(layout.first_column).take(size);
    let mut numerals = Numerals::new(grid.delimiter, meaning, layout.rows.iter().flat_map(|row| values_of(row)));
    let mut entries = Entries::default();
    for (state, row) in layout.rows.iter().enumerate() {
        for (target, cell) in values_of(row).enumerate() {
            let in_cell = |error: Error| error.in_context(format!("column {}", layout.first_column + target + 1));
            entries.push(state, target, numerals.parse(&cell).map_err(|error| in_cell(error).at_line(row.line))?);
        }
        entries.check_fit(budget)?;
    }
    let doubts = layout.doubt.filter(|_| !is_checked(meaning));
    Ok(Table {
        matrix: entries.into_matrix(size, budget)?,
        names: layout.names,
        lines: layout.rows.iter().map(|row| row.line).collect(),
        stated: Meaning::Detect,
        is_edge_list: false,
        warnings: doubts.into_iter().chain(numerals.warning).collect(),
    })
}
