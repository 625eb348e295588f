//! A data frame: a table whose names and numbers are already apart.

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Matrix, Meaning, Result};

use super::edges::Columns;
use super::margins::{Captions, Margins};
use super::names::Overlap;
use super::rectangle::Rectangle;
use super::weigh::{self, Proposal, Support, Table};

/// A table in memory, which is read like the same table in a file: it may lack a state, or have totals.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Frame {
    margins: Margins,
    values: Vec<f64>,
    width: usize,
}

impl Frame {
    /// A table of these `values`, row after row, with this many columns. Its rows and columns are only counted.
    pub fn new(values: Vec<f64>, width: usize) -> Self {
        Self { values, width, ..Self::default() }
    }

    /// Names the rows.
    pub fn row_names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { margins: Margins { side: Some(names.into_iter().map(Into::into).collect()), ..self.margins }, ..self }
    }

    /// Names the columns.
    pub fn column_names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { margins: Margins { top: Some(names.into_iter().map(Into::into).collect()), ..self.margins }, ..self }
    }

    /// Says what the rows are called as a whole, and the columns: `from` and `to`, say.
    pub fn captions(self, rows: impl Into<String>, columns: impl Into<String>) -> Self {
        let captions = Captions { side: rows.into(), top: columns.into(), corner: String::new() };
        Self { margins: Margins { captions, ..self.margins }, ..self }
    }

    /// The number of rows, if the values and the names agree on one.
    fn height(&self) -> Result<usize> {
        let (cells, width) = (self.values.len(), self.width);
        let height = cells.checked_div(width).or(self.margins.side.as_ref().map(Vec::len)).unwrap_or(0);
        if height * width != cells {
            let error = Error::input(format!("{cells} values do not fill rows of {width}"));
            return Err(error.with_help("give whole rows"));
        }
        for (names, count, what) in [(&self.margins.side, height, "rows"), (&self.margins.top, width, "columns")] {
            if let Some(named) = names.as_ref().map(Vec::len).filter(|&named| named != count) {
                return Err(Error::input(format!("the table has {count} {what}, but {named} names for them"))
                    .with_help("give one name for each"));
            }
        }
        Ok(height)
    }

    fn into_table(self, meaning: Meaning, budget: Budget) -> Result<Table> {
        let height = self.height()?;
        let Self { margins, values, width } = self;
        let mut rectangle = Rectangle { shape: [height, width], margins, ..Rectangle::default() };
        values.iter().enumerate().for_each(|(place, &value)| rectangle.push(place / width, place % width, value));
        let not_square = Error::input(format!("the table has {height} rows and {width} columns"))
            .with_help("give one row and one column for each state, or columns `from`, `to` and `rate`");
        let as_square = Proposal::new(Support::Likely, || rectangle.tables(meaning, budget));
        weigh::choose(vec![as_square, Proposal::new(Support::Faint, || Err(not_square))], meaning)
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Frame {
    /// Whether columns with these `headings` are an edge list, given the names of the rows.
    pub fn is_edge_list(headings: &[String], row_names: &[String]) -> bool {
        let is_square =
            headings.len() == row_names.len() && headings.iter().all(|name| !name.to_lowercase().starts_with("from"));
        let columns = Columns::headed(headings.iter().map(Into::into));
        columns.is_some_and(|columns| columns.name_a_value() || !is_square)
            && Overlap::of(headings, row_names) == Overlap::Little
    }

    /// The chain that this square table describes.
    pub fn into_chain(self, meaning: Meaning, budget: Budget) -> Result<Chain> {
        self.into_table(meaning, budget)?.into_chain(meaning)
    }

    /// Its numbers, with the rows in the order of the columns.
    pub fn into_matrix(self, budget: Budget) -> Result<Matrix> {
        Ok(self.into_table(Meaning::Rates, budget)?.matrix)
    }
}
