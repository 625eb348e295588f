//! From a source to a chain, whatever its format.

use mchain_core::memory::Budget;
use mchain_core::{Chain, Matrix, Meaning, Naming, Reading, Result};

use crate::explicit::{self, ExplicitModel};
use crate::format::Format;
use crate::table::{self, Table};
use crate::{Source, matrix_market, npy};

/// Reads a chain from a matrix file, and from the files that go with it.
///
/// With [`Meaning::Detect`], the numbers are what the file says they are, or else what their sums show.
/// Any other `meaning` overrides the file.
pub fn read_chain(source: Source, meaning: Meaning, budget: Budget) -> Result<Chain> {
    let name = source.name().to_owned();
    let chain = Content::read(source, meaning, budget).and_then(|content| match content {
        Content::Bare(matrix, naming) => matrix.into_chain_with(meaning, &Reading { naming, ..Reading::default() }),
        Content::Table(table) => table.into_chain(meaning),
        Content::Explicit(model) => model.into_chain(meaning),
    });
    chain.map_err(|error| error.in_file(name))
}

/// Reads the numbers of a matrix file as they stand, with no rule on their signs or sums.
pub fn read_matrix(source: Source, budget: Budget) -> Result<Matrix> {
    let name = source.name().to_owned();
    // As with rates, no sum would show a table to be misread.
    Ok(match Content::read(source, Meaning::Rates, budget).map_err(|error| error.in_file(name))? {
        Content::Bare(matrix, _) => matrix,
        Content::Table(table) => table.matrix,
        Content::Explicit(model) => model.matrix,
    })
}

enum Content {
    Bare(Matrix, Naming<'static>),
    Table(Table),
    Explicit(Box<ExplicitModel>),
}

impl Content {
    fn read(source: Source, meaning: Meaning, budget: Budget) -> Result<Self> {
        Ok(match Format::of(&source)? {
            Format::MatrixMarket => Self::Bare(matrix_market::read(source.into_lines(), budget)?, Naming::FromOne),
            Format::Npy => Self::Bare(npy::read_matrix(&source.into_bytes(budget)?, budget)?, Naming::FromZero),
            Format::Transitions => Self::Explicit(explicit::read_transitions(source, budget)?.into()),
            Format::Drn => Self::Explicit(explicit::read_drn(source.into_lines(), budget)?.into()),
            Format::Umb => Self::Explicit(explicit::read_umb(source.into_reader(), budget)?.into()),
            Format::Table => Self::Table(table::read(&source.into_text(budget)?, meaning, budget)?),
        })
    }
}
