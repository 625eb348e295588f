//! Weighing the readings of a matrix: as rates or probabilities, by rows or by columns.

use super::choice::Meaning;
use super::fit::{Kind, Survey};
use super::reading::Reading;
use crate::SILENT_SLACK;
use crate::{Matrix, Result, Warning, text};

/// How a matrix is to be read.
pub(super) struct Verdict {
    /// Never [`Meaning::Detect`].
    pub meaning: Meaning,
    pub transposes: bool,
    pub warnings: Vec<Warning>,
}

impl Verdict {
    pub fn on(matrix: &Matrix, meaning: Meaning, reading: &Reading<'_>) -> Result<Self> {
        let rows = Survey::of_rows(matrix, reading);
        let negative = rows.negative_rate.or(match meaning {
            Meaning::Probabilities | Meaning::Counts => rows.negative_diagonal,
            Meaning::Detect | Meaning::Rates => None,
        });
        if let Some(row) = negative {
            return Err(reading.negative_entry(matrix, row, rows.negative_rate.is_none()));
        }
        let kind = match meaning {
            Meaning::Rates if reading.check_diagonal => Kind::Generator,
            Meaning::Rates | Meaning::Counts => return Ok(Self::whatever_the_sums(matrix, meaning, &rows, reading)),
            Meaning::Probabilities => Kind::Stochastic,
            Meaning::Detect if rows.negative_diagonal.is_some() || rows.generator.is_exact() => Kind::Generator,
            Meaning::Detect => Kind::Stochastic,
        };
        Self::by_the_sums(matrix, kind, &rows, reading)
    }

    /// The closer fit wins, unless the input says that rows are the sources.
    fn by_the_sums(matrix: &Matrix, kind: Kind, rows: &Survey, reading: &Reading<'_>) -> Result<Self> {
        let meaning = if kind == Kind::Generator { Meaning::Rates } else { Meaning::Probabilities };
        let by_rows = rows.fit(kind);
        if by_rows.is_conclusive() || (by_rows.is_exact() && reading.never_transpose) {
            return Ok(Self { meaning, transposes: false, warnings: Vec::new() });
        }
        let columns = Survey::of_columns(matrix);
        let by_columns = columns.fit(kind);
        let columns_are_closer = by_columns.is_tolerable() && by_columns.is_closer_than(&by_rows);
        let is_labelled_so = reading.sources.is_some() && by_rows.is_tolerable();
        let transposes = columns_are_closer && !reading.never_transpose && !is_labelled_so;
        let fit = if transposes { by_columns } else { by_rows };
        if !fit.is_tolerable() {
            return Err(reading.misfit(kind, rows, &columns, matrix.size()));
        }
        let columns_are_plausible = || by_columns.is_tolerable() && !by_rows.is_exact() && !reading.is_oriented();
        let orientation = if transposes {
            Some(reading.transposed(kind, by_rows.is_tolerable()))
        } else if columns_are_closer {
            Some(reading.perhaps_transposed(&format!("come closer to summing to {}", kind.target())))
        } else if columns_are_plausible() && *matrix != matrix.transposed() {
            Some(reading.perhaps_transposed(&format!("sum to about {} too", kind.target())))
        } else {
            None
        };
        let rounding = (!fit.is_exact()).then(|| reading.rounded(kind, &fit, transposes));
        Ok(Self { meaning, transposes, warnings: orientation.into_iter().chain(rounding).collect() })
    }

    /// Rates and counts are read by rows, but sums that single out the columns deserve a warning.
    fn whatever_the_sums(matrix: &Matrix, meaning: Meaning, rows: &Survey, reading: &Reading<'_>) -> Self {
        let is_generator = meaning == Meaning::Rates && rows.negative_diagonal.is_some();
        let evidence = || {
            let columns = Survey::of_columns(matrix);
            if is_generator {
                let is_closer = columns.generator.is_tolerable() && columns.generator.is_closer_than(&rows.generator);
                return is_closer.then(|| "come closer to summing to 0".to_owned());
            }
            let total = columns.sums.common_total(matrix.size())?;
            (rows.sums.width() > 2.0 * columns.sums.width() + SILENT_SLACK)
                .then(|| format!("all sum to {}", text::number(total)))
        };
        let is_settled = reading.is_oriented() || (is_generator && rows.generator.is_exact());
        let warning = (!is_settled).then(evidence).flatten().map(|evidence| reading.perhaps_transposed(&evidence));
        Self { meaning, transposes: false, warnings: Vec::from_iter(warning) }
    }
}
