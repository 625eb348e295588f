//! A data frame: a table whose names and numbers are already apart.

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Matrix, Meaning, Result};

use super::edges::Columns;
use super::margins::{Captions, Margins};
use super::names::Overlap;
use super::rectangle::Rectangle;
use super::weigh::{self, Proposal, Support, Table};

/// A table in memory, which is read like the same table in a file.
#[derive(Clone, Debug, Default)]
pub struct Frame {
    /// The names of the rows, unless they are only counted.
    pub row_names: Option<Vec<String>>,
    /// The names of the columns, unless they are only counted.
    pub column_names: Option<Vec<String>>,
    /// What the rows are called as a whole, and the columns: `from` and `to`, say.
    pub captions: [String; 2],
    /// The numbers, row after row.
    pub values: Vec<f64>,
    /// The number of columns.
    pub width: usize,
}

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

    fn into_table(self, meaning: Meaning, budget: Budget) -> Result<Table> {
        let Self { row_names, column_names, captions: [side, top], values, width } = self;
        let captions = Captions { top, side, corner: String::new() };
        let margins = Margins { top: column_names, side: row_names, captions, ..Margins::default() };
        let height = values.len().checked_div(width).unwrap_or(0);
        let mut rectangle = Rectangle::new(height, width, margins);
        values.iter().enumerate().for_each(|(place, &value)| rectangle.push(place / width, place % width, value));
        let not_square = Error::input(format!("the table has {height} rows and {width} columns"))
            .with_help("give one row and one column for each state, or columns `from`, `to` and `rate`");
        let as_square = Proposal::new(Support::Likely, || rectangle.tables(meaning, budget));
        weigh::choose(vec![as_square, Proposal::refusal(Support::Faint, not_square)], meaning)
    }
}
