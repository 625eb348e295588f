//! The values that models of every kind are made of. Each checks its own range as it is read.

use std::collections::HashMap;

use mchain_core::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;

/// The key that any object with fixed keys may have.
pub(crate) const DESCRIPTION: &str = "description";

/// The size of what has no top.
pub(crate) const UNBOUNDED: &str = "unbounded";

/// For the schema: a name has no ASCII but letters, digits and `_`, and does not start with a digit.
pub(crate) const NAME_PATTERN: &str =
    r"^[^\x00-\x40\x5b-\x5e\x60\x7b-\x7f][^\x00-\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f]*$";

/// Doubles hold every whole number up to this one.
const MAX_WHOLE: f64 = (1_u64 << 53) as f64;

/// A rate: finite and not negative.
#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(try_from = "f64")]
#[schemars(inline, extend("minimum" = 0))]
pub(crate) struct Rate(pub f64);

impl TryFrom<f64> for Rate {
    type Error = &'static str;

    fn try_from(rate: f64) -> Result<Self, Self::Error> {
        if rate >= 0.0 { Ok(Self(rate.abs())) } else { Err("a number that is not negative") }
    }
}

/// A probability, from 0 to 1.
#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(try_from = "f64")]
#[schemars(inline, extend("minimum" = 0, "maximum" = 1))]
pub(crate) struct Probability(pub f64);

impl TryFrom<f64> for Probability {
    type Error = &'static str;

    fn try_from(chance: f64) -> Result<Self, Self::Error> {
        if (0.0..=1.0).contains(&chance) { Ok(Self(chance.abs())) } else { Err("a probability, from 0 to 1") }
    }
}

/// A whole number that is not negative.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(try_from = "f64")]
#[schemars(inline, extend("type" = "integer", "minimum" = 0, "maximum" = MAX_WHOLE))]
pub(crate) struct Count(pub usize);

impl TryFrom<f64> for Count {
    type Error = &'static str;

    fn try_from(count: f64) -> Result<Self, Self::Error> {
        let fits = (0.0..=MAX_WHOLE).contains(&count) && count.fract() == 0.0;
        if fits { Ok(Self(count as usize)) } else { Err("a whole number, from 0 to 2^53") }
    }
}

/// A whole number.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(try_from = "f64")]
#[schemars(inline, extend("type" = "integer", "minimum" = -MAX_WHOLE, "maximum" = MAX_WHOLE))]
pub(crate) struct Integer(pub i64);

impl TryFrom<f64> for Integer {
    type Error = &'static str;

    fn try_from(number: f64) -> Result<Self, Self::Error> {
        Count::try_from(number.abs()).map(|_| Self(number as i64)).or(Err("a whole number, within ±2^53"))
    }
}

/// A whole number, or "unbounded".
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(expecting = "a whole number that is not negative, or \"unbounded\"")]
#[schemars(untagged)]
pub(crate) enum Extent {
    #[serde(rename = "number")]
    Finite(Count),
    #[serde(rename = "unbounded")]
    Unbounded(UnboundedWord),
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[schemars(inline)]
pub(crate) enum UnboundedWord {
    #[serde(rename = "unbounded")]
    Unbounded,
}

/// A matrix, as a list of rows.
pub(crate) type Rows = Vec<Vec<f64>>;

/// The numbers of rows and columns of a matrix that is neither empty nor ragged.
pub(crate) fn shape(path: &str, rows: &Rows) -> Result<(usize, usize)> {
    let Some(columns) = rows.first().map(Vec::len).filter(|&columns| columns > 0) else {
        return Err(Error::input(format!("{path} is empty")).with_help("write a list of rows, as in [[0, 1], [2, 0]]"));
    };
    match rows.iter().position(|row| row.len() != columns) {
        Some(row) => {
            Err(Error::input(format!("{path}.{row} has {} entries, but {path}.0 has {columns}", rows[row].len()))
                .with_help("make all rows the same length"))
        }
        None => Ok((rows.len(), columns)),
    }
}

/// The order of a square matrix.
pub(crate) fn order(path: &str, rows: &Rows) -> Result<usize> {
    match shape(path, rows)? {
        (rows, columns) if rows == columns => Ok(rows),
        (rows, columns) => Err(Error::input(format!("{path} is {rows}×{columns}")).with_help("make it square")),
    }
}

/// The rates above zero in each row of a matrix, as `(column, rate)`.
pub(crate) type SparseRows = Vec<Vec<(usize, f64)>>;

/// Whether the diagonal of a matrix holds rates like any other, or only balances its rows.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Diagonal {
    Rates,
    Ignored,
}

/// The rates in a matrix, none of which may be negative.
pub(crate) fn sparse_rates(path: &str, rows: &Rows, diagonal: Diagonal) -> Result<SparseRows> {
    let sparse_row = |(row, entries): (usize, &Vec<f64>)| {
        let counts = |&(column, rate): &(usize, f64)| rate != 0.0 && (column != row || diagonal == Diagonal::Rates);
        let rates: Vec<_> = entries.iter().copied().enumerate().filter(counts).collect();
        match rates.iter().find(|&&(_, rate)| rate < 0.0) {
            Some((column, rate)) => Err(Error::input(format!("{path}.{row}.{column} cannot be {rate:?}"))
                .with_help("it is a rate, so write a number that is not negative")),
            None => Ok(rates),
        }
    };
    rows.iter().enumerate().map(sparse_row).collect()
}

/// Refuses a list at `path` that does not have one entry for each of `expected` things.
pub(crate) fn check_length(path: &str, length: usize, expected: usize, thing: &str) -> Result<()> {
    if length == expected {
        return Ok(());
    }
    Err(Error::input(format!("{path} has {length} entries"))
        .with_help(format!("give {expected}: one for each {thing}")))
}

/// The position of each name in the list at `path`, which may not hold one twice.
pub(crate) fn index_names<'a>(path: &str, names: impl Iterator<Item = &'a str>) -> Result<HashMap<&'a str, usize>> {
    let mut positions = HashMap::new();
    for (position, name) in names.enumerate() {
        if let Some(first) = positions.insert(name, position) {
            return Err(Error::input(format!("{path}.{first} and {path}.{position} are both named `{name}`"))
                .with_help("rename one"));
        }
    }
    Ok(positions)
}
