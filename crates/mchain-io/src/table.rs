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
use mchain_core::{Error, Meaning, Message, Result, Setting, Warning, WarningKind, message};

pub(crate) use cells::Delimiter;
pub use frame::Frame;
pub(crate) use grid::{Grid, Row};
pub(crate) use numerals::{Numerals, is_number};
pub(crate) use printed::unbracketed;
pub(crate) use weigh::Table;
use weigh::{Proposal, Support};

use crate::source::excerpt;

pub(crate) fn read(text: &str, meaning: Meaning, budget: Budget) -> Result<Table> {
    if text.trim().is_empty() {
        return Err(Error::input("the input is empty").with_help("give a matrix, an edge list or a JSON model"));
    }
    let text = printed::plain(text)?;
    let read = |grid: &Grid<'_>| {
        let trimmed = grid.without_remarks();
        let mut proposals = edges::propose(grid, meaning, budget);
        // A long edge list need not be searched for a square.
        if !proposals.iter().any(|proposal| proposal.support == Support::Certain) {
            proposals.push(Proposal::new(Support::Likely, || paths::read(grid, meaning, budget)));
            proposals.extend(square::propose(trimmed.as_ref().map_or(grid, |(grid, _)| grid), meaning, budget));
        }
        let mut table = weigh::choose(proposals, meaning)?;
        if let Some((_, remark)) = trimmed.filter(|_| table.legend.listing.is_none()) {
            table
                .legend
                .warnings
                .push(WarningKind::LeftOut.warning(format!("remarks such as `{}` are ignored", excerpt(&remark))));
        }
        Ok(table)
    };
    match edges::delimiter_of(&text) {
        Some(delimiter) => read(&Grid::new(&text, delimiter, budget)?),
        None => Grid::read_with(&text, budget, read),
    }
}

/// A warning that the table could be read in another way.
fn doubt(text: String) -> Warning {
    WarningKind::AmbiguousInput.warning(text)
}

fn ignored(column: &str, consequence: &str) -> Warning {
    WarningKind::LeftOut.warning(format!("the column `{}` is ignored{consequence}", excerpt(column)))
}

fn help_to_count(condition: &str) -> Message {
    message![condition, "; count the steps with ", Setting::Meaning.to(Meaning::Counts)]
}
