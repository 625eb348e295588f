//! What the numbers of a bare matrix mean. Every input that is a matrix becomes a chain here.

mod fit;
mod wording;

use std::fmt;
use std::str::FromStr;

use crate::{Chain, Error, Generator, Matrix, Result, memory, sum};
pub use fit::{EXACT as SILENT_SLACK, TOLERABLE as TYPING_SLACK};
use fit::{Fit, Kind, Survey};

/// What the numbers of a matrix are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Meaning {
    /// Told from the sums: a generator if the rows sum to 0, a transition matrix if they sum to 1.
    /// If only the columns do, the matrix is transposed, with a warning.
    #[default]
    Detect,
    /// Rates in continuous time. The diagonal is ignored.
    Rates,
    /// The probabilities of one step.
    Probabilities,
    /// Counts or weights of steps. Each row is divided by its sum.
    Counts,
}

impl Meaning {
    const ALL: [Self; 4] = [Self::Detect, Self::Rates, Self::Probabilities, Self::Counts];

    fn name(self) -> &'static str {
        match self {
            Self::Detect => "detect",
            Self::Rates => "rates",
            Self::Probabilities => "probabilities",
            Self::Counts => "counts",
        }
    }
}

impl fmt::Display for Meaning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Meaning {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|meaning| meaning.name().eq_ignore_ascii_case(name.trim())).ok_or_else(|| {
            Error::input(format!("a matrix cannot hold `{name}`"))
                .with_help("choose `rates`, `probabilities`, `counts` or `detect`")
        })
    }
}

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

/// What the source of a matrix knows about it. The default knows nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading<'a> {
    /// How messages name a row or an entry.
    pub naming: Naming<'a>,
    /// The line of the file that holds each row, or nothing.
    pub lines: &'a [u64],
    /// Rows are the sources. A matrix that fits only by columns is refused, with the advice to transpose it.
    pub never_transpose: bool,
    /// The input says what its numbers are, so a refusal does not suggest `--as`.
    pub meaning_is_stated: bool,
    /// With [`Meaning::Rates`]: each diagonal entry must be minus the rest of its row, or 0.
    pub check_diagonal: bool,
    /// Among probabilities, an all-zero row is an absorbing state.
    pub empty_rows_absorb: bool,
}

impl Matrix {
    /// The chain that this matrix describes.
    ///
    /// A row's sum may be off by 1e-9 in silence, and by up to 0.015 with one of [`Chain::warnings`]; for a
    /// generator, both are relative to the row's exit rate. Probabilities and counts give a chain in discrete time.
    pub fn into_chain(self, meaning: Meaning) -> Result<Chain> {
        self.into_chain_with(meaning, &Reading::default())
    }

    #[doc(hidden)]
    pub fn into_chain_with(self, meaning: Meaning, reading: &Reading<'_>) -> Result<Chain> {
        let rows = Survey::of_rows(&self, reading);
        let negative = rows.negative_rate.or(match meaning {
            Meaning::Probabilities | Meaning::Counts => rows.negative_diagonal,
            Meaning::Detect | Meaning::Rates => None,
        });
        if let Some(row) = negative {
            return Err(reading.negative_entry(&self, row, rows.negative_rate.is_none()));
        }
        let kind = match meaning {
            Meaning::Counts => return self.in_steps(reading),
            Meaning::Rates if !reading.check_diagonal => return self.in_rates_whatever_the_diagonal(&rows, reading),
            Meaning::Rates => Kind::Generator,
            Meaning::Probabilities => Kind::Stochastic,
            Meaning::Detect if rows.negative_diagonal.is_some() || rows.generator.is_exact() => Kind::Generator,
            Meaning::Detect => Kind::Stochastic,
        };
        let by_rows = rows.fit(kind);
        if by_rows.is_exact() {
            return self.read_as(kind, reading);
        }
        let by_columns = Survey::of_columns(&self).fit(kind);
        let columns_win = by_columns.is_exact() || (by_columns.is_tolerable() && !by_rows.is_tolerable());
        if columns_win && !reading.never_transpose {
            let transposed = self.transposed();
            drop(self);
            let chain = transposed.read_as(kind, reading)?.with_warning(wording::transposed(kind));
            Ok(with_rounding_warning(chain, kind, &by_columns, |column| reading.column(column)))
        } else if by_rows.is_tolerable() {
            let chain = with_rounding_warning(self.read_as(kind, reading)?, kind, &by_rows, |row| reading.row(row));
            Ok(if columns_win { chain.with_warning(wording::perhaps_transposed(kind)) } else { chain })
        } else {
            Err(reading.misfit(kind, &rows, &by_columns))
        }
    }

    /// Whether every row that holds anything sums to 1, with no negative diagonal.
    #[doc(hidden)]
    pub fn is_stochastic(&self) -> bool {
        let rows = Survey::of_rows(self, &Reading { empty_rows_absorb: true, ..Reading::default() });
        rows.stochastic.is_exact()
    }

    fn read_as(self, kind: Kind, reading: &Reading<'_>) -> Result<Chain> {
        match kind {
            Kind::Generator => self.in_rates(),
            Kind::Stochastic => self.in_steps(reading),
        }
    }

    fn in_rates_whatever_the_diagonal(self, rows: &Survey, reading: &Reading<'_>) -> Result<Chain> {
        let looks_transposed = !reading.never_transpose
            && rows.negative_diagonal.is_some()
            && !rows.generator.is_exact()
            && Survey::of_columns(&self).generator.is_exact();
        let chain = self.in_rates()?;
        Ok(if looks_transposed { chain.with_warning(wording::perhaps_transposed(Kind::Generator)) } else { chain })
    }

    /// Drops the diagonal and the zeros, in place.
    fn in_rates(mut self) -> Result<Chain> {
        let mut kept = 0;
        for row in 0..self.size() {
            let span = self.span(row);
            self.starts[row] = kept;
            for entry in span {
                let (column, value) = (self.columns[entry], self.values[entry]);
                (self.columns[kept], self.values[kept]) = (column, value);
                kept += usize::from((column as usize != row) & (value != 0.0));
            }
        }
        self.truncate(kept);
        Generator::from_sorted_csr(self.starts, self.columns, self.values).map(Chain::new)
    }

    /// Divides each row by its sum. An empty row stays where it is.
    fn in_steps(mut self, reading: &Reading<'_>) -> Result<Chain> {
        let mut self_loops = memory::zeros::<f64>(self.size());
        for (row, self_loop) in self_loops.iter_mut().enumerate() {
            let span = self.span(row);
            let values = &mut self.values[span.clone()];
            let total = sum::sum(values.iter().copied());
            if total == 0.0 {
                *self_loop = 1.0;
                continue;
            }
            for (&column, value) in self.columns[span].iter().zip(values).filter(|(_, value)| **value != 0.0) {
                *value /= total;
                if *value == 0.0 {
                    return Err(reading.out_of_range(row));
                }
                if column as usize == row {
                    *self_loop = *value;
                }
            }
        }
        self.in_rates()?.in_discrete_time(self_loops)
    }
}

fn with_rounding_warning(chain: Chain, kind: Kind, fit: &Fit, name: impl Fn(usize) -> String) -> Chain {
    if fit.is_exact() { chain } else { chain.with_warning(wording::rounded(kind, &name(fit.worst), fit)) }
}

#[cfg(test)]
mod tests;
