//! What the numbers of a bare matrix mean. Every input that is a matrix becomes a chain here.

mod choice;
mod fit;
mod reading;
mod verdict;
mod wording;

use crate::parallel::Subnormals;
use crate::{Chain, Generator, Matrix, Result, memory, sum};
pub use choice::Meaning;
use fit::Survey;
pub use reading::{Axis, Naming, Reading};
use verdict::Verdict;

impl Matrix {
    /// The chain that this matrix describes.
    ///
    /// A row's sum may be off by 1e-9 in silence, and by up to 0.015 with one of [`Chain::warnings`]; for a
    /// generator, both are relative to the row's exit rate. Probabilities and counts give a chain in discrete time.
    pub fn into_chain(self, meaning: Meaning) -> Result<Chain> {
        self.into_chain_with(meaning, &Reading::default())
    }

    fn transposed_if(self, is_wanted: bool) -> Self {
        if is_wanted { self.transposed() } else { self }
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
            // The only negative entry that gets this far is a diagonal that rounding took below zero.
            values.iter_mut().for_each(|value| *value = value.max(0.0));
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
        Ok(self.in_rates()?.with_self_loops(self_loops))
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Matrix {
    /// [`Matrix::into_chain`], with what the input says of itself.
    pub fn into_chain_with(self, meaning: Meaning, reading: &Reading<'_>) -> Result<Chain> {
        let _subnormals = Subnormals::keep();
        let labelled = self.transposed_if(reading.sources == Some(Axis::Columns));
        let verdict = Verdict::on(&labelled, meaning, reading)?;
        let matrix = labelled.transposed_if(verdict.transposes);
        let interpretation = reading.interpretation(matrix.size(), verdict.meaning, verdict.transposes);
        let chain = if verdict.meaning == Meaning::Rates { matrix.in_rates()? } else { matrix.in_steps(reading)? };
        let chain = chain.with_warnings(verdict.warnings);
        Ok(if reading.meaning_is_stated { chain } else { chain.with_interpretation(interpretation) })
    }

    /// Whether the signs and sums are those that `meaning` calls for.
    pub fn fits(&self, meaning: Meaning, reading: &Reading<'_>) -> bool {
        let transposed = (reading.sources == Some(Axis::Columns)).then(|| self.transposed());
        Verdict::on(transposed.as_ref().unwrap_or(self), meaning, reading).is_ok()
    }

    /// Whether every row that holds anything sums to 1, with no negative diagonal.
    pub fn is_stochastic(&self) -> bool {
        let rows = Survey::of_rows(self, &Reading { empty_rows_absorb: true, ..Reading::default() });
        rows.stochastic.is_exact()
    }
}

#[cfg(test)]
mod tests;
