//! What the source of a matrix knows about it, beside its numbers.

/// How messages name a row or an entry: as the input does.
#[derive(Clone, Copy, Debug, Default)]
pub enum Naming<'a> {
    /// `row 0`, `row 0, column 1`.
    #[default]
    FromZero,
    /// `row 1`, `row 1, column 2`.
    FromOne,
    /// By the states' names, one for each row.
    States(&'a [String]),
    /// `matrix.0`, `matrix.0.1`, given `matrix`.
    JsonPath(&'a str),
}

/// Rows or columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// The lines that run across.
    Rows,
    /// The lines that run down.
    Columns,
}

/// What the source of a matrix knows about it. The default knows nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading<'a> {
    /// How messages name a row or an entry.
    pub naming: Naming<'a>,
    /// The line of the file that holds each row, or nothing.
    pub lines: &'a [u64],
    /// Which lines hold the transitions out of a state, if labels such as `to\from` say so.
    pub sources: Option<Axis>,
    /// What the input is if it is no square, such as "an edge list".
    pub listing: Option<&'a str>,
    /// Rows are the sources. A matrix that fits only by columns is refused, with the advice to transpose it.
    pub never_transpose: bool,
    /// The input says what its numbers are, so a refusal does not suggest another meaning.
    pub meaning_is_stated: bool,
    /// With [`Meaning::Rates`](super::Meaning::Rates): each diagonal entry must be minus the rest of its row, or 0.
    pub check_diagonal: bool,
    /// Among probabilities, an all-zero row is an absorbing state.
    pub empty_rows_absorb: bool,
}

impl Reading<'_> {
    /// Whether the input says which way its transitions run.
    pub(super) fn is_oriented(&self) -> bool {
        self.never_transpose || self.sources.is_some()
    }
}
