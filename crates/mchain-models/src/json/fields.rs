//! The values that models of every kind are made of. Each checks its own range as it is read.

use std::collections::{BTreeMap, HashMap};

use mchain_core::{Cause, Error, Result};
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
pub(crate) const MAX_WHOLE: f64 = (1_u64 << 53) as f64;

/// How many more rows or columns a sparse matrix may have than its entries could fill.
const MOST_EMPTY_LINES: usize = 1_000_000;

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

/// A matrix: a list of rows, or its shape and its entries.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(expecting = "a list of rows, in square brackets")]
#[schemars(untagged)]
pub(crate) enum Rows {
    #[serde(rename = "list")]
    Dense(Vec<Vec<f64>>),
    #[serde(rename = "object")]
    Sparse(Sparse),
}

/// A matrix of which most is 0.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sparse {
    /// The numbers of rows and columns.
    shape: (Count, Count),
    /// Triples of row, column and value, counted from 0. Repeats add up.
    #[schemars(length(min = 0))]
    entries: Vec<(Count, Count, f64)>,
}

impl Rows {
    pub(crate) fn of_one(value: f64) -> Self {
        Self::Dense(vec![vec![value]])
    }

    /// The entries that are not 0 in each row, as `(column, value)` in order.
    pub(crate) fn entries(&self, path: &str) -> Result<SparseRows> {
        let mut rows = vec![Vec::new(); shape(path, self)?.0];
        match self {
            Self::Dense(dense) => rows
                .iter_mut()
                .zip(dense)
                .for_each(|(row, values)| row.extend((0..).zip(values.iter().copied()).filter(|entry| entry.1 != 0.0))),
            Self::Sparse(sparse) => {
                let mut sums = BTreeMap::new();
                for &(Count(row), Count(column), value) in &sparse.entries {
                    *sums.entry((row, column)).or_insert(0.0) += value;
                }
                for ((row, column), value) in sums.into_iter().filter(|entry| entry.1 != 0.0) {
                    rows[row].push((column, value));
                }
            }
        }
        Ok(rows)
    }
}

/// The entry on the diagonal, among the `entries` of `row`.
pub(crate) fn diagonal(row: usize, entries: &[(usize, f64)]) -> f64 {
    entries.iter().find(|entry| entry.0 == row).map_or(0.0, |entry| entry.1)
}

/// The numbers of rows and columns of a matrix that is neither empty nor ragged.
pub(crate) fn shape(path: &str, matrix: &Rows) -> Result<(usize, usize)> {
    let (height, width) = match matrix {
        Rows::Dense(rows) => (rows.len(), rows.first().map_or(0, Vec::len)),
        Rows::Sparse(sparse) => (sparse.shape.0.0, sparse.shape.1.0),
    };
    if height == 0 || width == 0 {
        return Err(Error::input(format!("{path} is empty")).with_help("write a list of rows, as in [[0, 1], [2, 0]]"));
    }
    match matrix {
        Rows::Dense(rows) => {
            if let Some(row) = rows.iter().position(|row| row.len() != width) {
                let message = format!("{path}.{row} has {} entries, but {path}.0 has {width}", rows[row].len());
                return Err(Error::input(message).with_help("make all rows the same length"));
            }
        }
        Rows::Sparse(Sparse { entries, .. }) => {
            if let Some(at) = entries.iter().position(|(row, column, _)| row.0 >= height || column.0 >= width) {
                let message = format!("{path}.entries.{at} lies outside a matrix of {height}×{width}");
                return Err(Error::input(message).with_help("count rows and columns from 0"));
            }
            // Memory follows what the model holds, not what one number in it claims.
            if height.max(width) > MOST_EMPTY_LINES + 2 * entries.len() {
                let message = format!("{path} is {height}×{width}, but has only {} entries", entries.len());
                return Err(Cause::SizeLimit.error(message).with_help("number the rows and columns without gaps"));
            }
        }
    }
    Ok((height, width))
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
    let sparse_row = |(row, mut rates): (usize, Vec<(usize, f64)>)| {
        rates.retain(|&(column, _)| column != row || diagonal == Diagonal::Rates);
        match rates.iter().find(|&&(_, rate)| rate < 0.0) {
            Some((column, rate)) => Err(Error::input(format!("{path}.{row}.{column} cannot be {rate:?}"))
                .with_help("it is a rate, so write a number that is not negative")),
            None => Ok(rates),
        }
    };
    rows.entries(path)?.into_iter().enumerate().map(sparse_row).collect()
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
