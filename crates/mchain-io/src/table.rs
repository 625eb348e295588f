//! Tables as spreadsheets, scripts and people write them: a square of numbers, a list of edges, or observed states.
//!
//! A table seldom says what it is. So `edges`, `paths` and `square` each propose every reading that the rows allow,
//! with the support that the table gives it, and `weigh` chooses among them all.

mod cells;
mod edges;
mod frame;
mod grid;
mod headings;
mod margins;
pub(crate) mod names;
mod numerals;
mod paths;
mod printed;
mod rectangle;
mod sheet;
mod square;
mod states;
mod weigh;

use mchain_core::memory::Budget;
use mchain_core::{Error, Meaning, Result};

pub(crate) use cells::Delimiter;
pub use frame::Frame;
pub(crate) use grid::{Grid, Row};
pub(crate) use numerals::{Numerals, is_number};
pub(crate) use printed::unbracketed;
use weigh::Proposal;
pub(crate) use weigh::Table;

pub(crate) fn read(text: &str, meaning: Meaning, budget: Budget) -> Result<Table> {
    if text.trim().is_empty() {
        return Err(Error::input("the input is empty").with_help("give a matrix, an edge list or a JSON model"));
    }
    let text = printed::plain(text)?;
    let read = |grid: &Grid<'_>| {
        let mut proposals = edges::propose(grid, meaning, budget);
        // A long edge list need not be searched for a square.
        if !proposals.iter().any(Proposal::is_certain) {
            proposals.push(paths::propose(grid, meaning, budget));
            proposals.extend(square::propose(grid, meaning, budget));
        }
        weigh::choose(proposals, meaning)
    };
    match edges::delimiter_of(&text) {
        Some(delimiter) => read(&Grid::new(&text, delimiter, budget)?),
        None => Grid::read_with(&text, budget, read),
    }
}
