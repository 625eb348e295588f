//! Sparse rows of magnitudes, and the kernels that every sweep is made of.

use mchain_core::memory::zeros;

/// Compressed sparse rows whose entries are in no particular order.
#[derive(Clone, Debug)]
pub(crate) struct Rows {
    starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Rows {
    pub const BYTES_PER_ROW: f64 = 8.0;
    pub const BYTES_PER_ENTRY: f64 = 12.0;

    /// No rows yet, to be built by [`Rows::push`] and [`Rows::end_row`].
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    pub fn end_row(&mut self) {
        self.starts.push(self.columns.len());
    }

    pub fn append(&mut self, more: &Self) {
        self.starts.extend(more.starts[1..].iter().map(|start| self.values.len() + start));
        self.columns.extend(&more.columns);
        self.values.extend(&more.values);
    }

    pub fn reverse_each_row(&mut self) {
        for ends in self.starts.windows(2) {
            self.columns[ends[0]..ends[1]].reverse();
            self.values[ends[0]..ends[1]].reverse();
        }
    }

    pub fn shrink_to_fit(&mut self) {
        self.columns.shrink_to_fit();
        self.values.shrink_to_fit();
    }

    pub fn entry_count(&self) -> usize {
        self.values.len()
    }

    /// The row starts and the columns.
    pub fn pattern(&self) -> (&[usize], &[u32]) {
        (&self.starts, &self.columns)
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + '_ {
        let entries = self.starts[row]..self.starts[row + 1];
        self.columns[entries.clone()]
            .iter()
            .zip(&self.values[entries])
            .map(|(&column, &value)| (column as usize, value))
    }

    /// `sum` plus the product of a row with `x`.
    #[inline(always)]
    pub fn gather(&self, row: usize, x: &[f64], sum: f64) -> f64 {
        self.row(row).fold(sum, |sum, (column, value)| sum + value * x[column])
    }

    /// Multiplies each entry of a row by the exponential of `exponent(column)`.
    pub fn rescale(&mut self, row: usize, exponent: impl Fn(usize) -> f64) {
        for entry in self.starts[row]..self.starts[row + 1] {
            self.values[entry] = times_exp(self.values[entry], exponent(self.columns[entry] as usize));
        }
    }
}

/// `value` times the exponential of `exponent`, even where that exponential alone is out of range.
pub(crate) fn times_exp(value: f64, exponent: f64) -> f64 {
    if exponent.abs() < 700.0 { value * exponent.exp() } else { (value.abs().ln() + exponent).exp().copysign(value) }
}

/// Rows of known lengths, filled in any order.
pub(crate) struct RowsBuilder(Rows);

impl RowsBuilder {
    pub fn new(lengths: &[u32]) -> Self {
        // Until it is full, the end of each row marks its next free slot.
        let mut starts = Vec::with_capacity(lengths.len() + 1);
        starts.push(0);
        let mut entries = 0;
        for &length in lengths {
            starts.push(entries);
            entries += length as usize;
        }
        Self(Rows { starts, columns: zeros(entries), values: zeros(entries) })
    }

    #[inline]
    pub fn insert(&mut self, row: usize, column: usize, value: f64) {
        let slot = &mut self.0.starts[row + 1];
        (self.0.columns[*slot], self.0.values[*slot]) = (column as u32, value);
        *slot += 1;
    }

    pub fn finish(self) -> Rows {
        self.0
    }
}
