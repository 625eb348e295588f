//! A square sparse matrix, before anything is known of what its numbers mean.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::memory::{self, Budget};
use crate::parallel::Subnormals;
use crate::parallel::{self, STATES_PER_TASK, ranges};
use crate::{Error, Generator, Result, check_state_count, text};

/// A square sparse matrix of finite numbers, diagonal included.
///
/// Every constructor adds up repeated entries. [`Matrix::into_chain`] decides what the numbers mean.
///
/// ```
/// use mchain_core::{Matrix, Meaning};
///
/// let weather = Matrix::from_dense(&[[0.7, 0.3], [0.2, 0.8]])?.into_chain(Meaning::Detect)?;
/// assert!(weather.is_discrete());
/// # Ok::<(), mchain_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub(crate) starts: Vec<usize>,
    pub(crate) columns: Vec<u32>,
    pub(crate) values: Vec<f64>,
}

impl Matrix {
    /// Builds a matrix from `(row, column, value)` triples in any order, counted from 0.
    pub fn from_triplets(size: usize, triplets: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<Self> {
        let _subnormals = Subnormals::keep();
        check_state_count(size as f64)?;
        let mut listed = Triplets::default();
        for (row, column, value) in triplets {
            if row.max(column) >= size {
                return Err(outside(row, column, size));
            }
            listed.push(row as u32, column as u32, value);
        }
        listed.into_matrix(size, Budget::new(None))
    }

    /// Builds a matrix from its rows written out in full.
    pub fn from_dense(rows: &[impl AsRef<[f64]>]) -> Result<Self> {
        let _subnormals = Subnormals::keep();
        let size = check_state_count(rows.len() as f64)?;
        let mut starts = vec![0];
        for (index, row) in rows.iter().map(AsRef::as_ref).enumerate() {
            if row.len() != size {
                return Err(Error::input(format!("row {index} has {} entries, but there are {size} rows", row.len()))
                    .with_help("the matrix of a chain is square"));
            }
            starts.push(starts[index] + row.iter().filter(|&&value| value != 0.0).count());
        }
        let (mut columns, mut values) = (memory::zeros(starts[size]), memory::zeros(starts[size]));
        let mut slots = columns.iter_mut().zip(&mut values);
        for row in rows {
            for (entry, slot) in (0..).zip(row.as_ref()).filter(|&(_, &value)| value != 0.0).zip(&mut slots) {
                (*slot.0, *slot.1) = (entry.0, *entry.1);
            }
        }
        Self { starts, columns, values }.tidied()
    }

    /// Builds a matrix from compressed sparse rows: SciPy's `indptr`, `indices` and `data`.
    ///
    /// The indices may be of any integer type, and a row's entries may come in any order.
    pub fn from_csr<I, J>(starts: &[I], columns: &[J], values: &[f64]) -> Result<Self>
    where
        I: TryInto<usize> + Copy + Sync,
        J: TryInto<usize> + Copy + Sync,
    {
        let _subnormals = Subnormals::keep();
        let size = check_state_count(starts.len().saturating_sub(1) as f64)?;
        if columns.len() != values.len() {
            return Err(Error::input(format!(
                "there are {} column indices, but {} values",
                columns.len(),
                values.len()
            ))
            .with_help("give one index for each value"));
        }
        let starts = converted(starts, |start| start.try_into().unwrap_or(usize::MAX));
        if starts[0] != 0 || starts[size] != values.len() || !starts.is_sorted() {
            return Err(Error::input(format!("the row starts do not rise from 0 to {}", values.len()))
                .with_help("give the place of each row's first entry, and then the number of entries"));
        }
        // No matrix has a column u32::MAX, so an index that does not fit is refused with those that are too large.
        let narrow = |column: J| column.try_into().map_or(u32::MAX, |column| column.min(u32::MAX as usize) as u32);
        Self { starts, columns: converted(columns, narrow), values: converted(values, |value| value) }.tidied()
    }

    /// Builds a matrix from one of the `sprs` crate, stored by rows or by columns.
    pub fn from_sprs<I: sprs::SpIndex, P: sprs::SpIndex>(matrix: sprs::CsMatViewI<'_, f64, I, P>) -> Result<Self> {
        let (rows, columns) = matrix.shape();
        if rows != columns {
            return Err(Error::input(format!("the matrix has {rows} rows and {columns} columns"))
                .with_help("the matrix of a chain is square"));
        }
        Self::from_triplets(rows, matrix.iter().map(|(&value, (row, column))| (row.index(), column.index(), value)))
    }

    /// The number of rows, which is that of columns.
    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// The row starts, the columns (ascending in each row) and the values, some of which may be 0.
    pub fn csr(&self) -> (&[usize], &[u32], &[f64]) {
        (&self.starts, &self.columns, &self.values)
    }

    /// The `(column, value)` pairs of one row.
    #[inline]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let span = self.span(row);
        self.columns[span.clone()].iter().zip(&self.values[span]).map(|(&column, &value)| (column as usize, value))
    }

    /// One entry, which is 0 if it is not stored.
    pub fn get(&self, row: usize, column: usize) -> f64 {
        let span = self.span(row);
        let place = self.columns[span.clone()].binary_search_by_key(&column, |&stored| stored as usize);
        place.map_or(0.0, |place| self.values[span][place])
    }

    #[inline]
    pub(crate) fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    pub(crate) fn transposed(&self) -> Self {
        let by_column = (0..self.size())
            .flat_map(|row| self.entries(row).map(move |(column, value)| (column as u32, row as u32, value)));
        Self::scattered(row_starts(self.size(), &self.columns), by_column)
    }

    /// Puts each triplet in the next free place of its row.
    fn scattered(mut starts: Vec<usize>, triplets: impl Iterator<Item = (u32, u32, f64)>) -> Self {
        let length = starts[starts.len() - 1];
        let (mut columns, mut values) = (memory::zeros(length), memory::zeros(length));
        triplets.for_each(|(row, column, value)| {
            let place = &mut starts[row as usize];
            (columns[*place], values[*place]) = (column, value);
            *place += 1;
        });
        // Each start has moved on to that of the next row.
        starts.rotate_right(1);
        starts[0] = 0;
        Self { starts, columns, values }
    }

    /// Sorts and merges the rows if any needs it, and checks every column and value.
    fn tidied(mut self) -> Result<Self> {
        let size = self.size();
        let unsorted = AtomicBool::new(false);
        let is_faulty = |&(column, value): &(usize, f64)| column >= size || !value.is_finite();
        let fault_in = |row| {
            if !self.columns[self.span(row)].is_sorted_by(|left, right| left < right) {
                unsorted.store(true, Ordering::Relaxed);
            }
            self.entries(row).find(is_faulty).map(|(column, value)| (row, column, value))
        };
        let faults = parallel::map(ranges(0..size, STATES_PER_TASK), |mut rows| rows.find_map(fault_in));
        match faults.into_iter().flatten().next() {
            Some((row, column, _)) if column >= size => {
                Err(Error::input(format!("row {row} has a column index that is not between 0 and {}", size - 1))
                    .with_help("the matrix of a chain is square, and its columns are counted from 0"))
            }
            Some((row, column, value)) => {
                Err(Error::input(format!("row {row}, column {column} (counted from 0) is {value}"))
                    .with_help("every entry is a finite number"))
            }
            None if unsorted.into_inner() => {
                self.sort_and_merge();
                // A sum of repeats may have overflowed.
                self.tidied()
            }
            None => Ok(self),
        }
    }

    fn sort_and_merge(&mut self) {
        let (mut row, mut kept) = (Vec::new(), 0);
        for index in 0..self.size() {
            row.clear();
            row.extend(self.entries(index));
            row.sort_by_key(|&(column, _)| column);
            self.starts[index] = kept;
            for repeats in row.chunk_by(|left, right| left.0 == right.0) {
                self.columns[kept] = repeats[0].0 as u32;
                self.values[kept] = crate::sum::sum(repeats.iter().map(|&(_, value)| value));
                kept += 1;
            }
        }
        self.truncate(kept);
    }

    /// Ends the last row after `length` entries in all, and frees the rest.
    pub(crate) fn truncate(&mut self, length: usize) {
        let size = self.size();
        self.starts[size] = length;
        self.columns.truncate(length);
        self.values.truncate(length);
        self.columns.shrink_to_fit();
        self.values.shrink_to_fit();
    }
}

/// Entries as a reader finds them. Where they come row by row, the matrix takes over their memory.
#[derive(Clone, Debug, Default)]
pub struct Triplets {
    rows: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Triplets {
    /// The memory that one entry takes.
    pub const BYTES_EACH: f64 = 16.0;

    /// No entries, and room for this many.
    pub fn with_capacity(entries: usize) -> Self {
        Self { rows: memory::reserved(entries), columns: memory::reserved(entries), values: memory::reserved(entries) }
    }

    /// Adds an entry, unless it is 0.
    #[inline]
    pub fn push(&mut self, row: u32, column: u32, value: f64) {
        if value != 0.0 {
            self.rows.push(row);
            self.columns.push(column);
            self.values.push(value);
        }
    }

    /// Adds the entries of `more` after these.
    pub fn extend(&mut self, more: &Self) {
        self.rows.extend_from_slice(&more.rows);
        self.columns.extend_from_slice(&more.columns);
        self.values.extend_from_slice(&more.values);
    }

    /// The place and the value of each entry, in the order of their coming.
    pub fn iter(&self) -> impl Iterator<Item = ((u32, u32), f64)> {
        self.rows.iter().copied().zip(self.columns.iter().copied()).zip(self.values.iter().copied())
    }

    /// The number of entries, repeats included.
    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// The matrix of `size` rows that holds these entries.
    pub fn into_matrix(self, size: usize, budget: Budget) -> Result<Matrix> {
        check_state_count(size as f64)?;
        let is_by_rows = self.rows.is_sorted();
        let copied = if is_by_rows { 0 } else { self.count() };
        let peak = Self::BYTES_EACH * self.count() as f64 + Generator::bytes_for(size as f64, copied as f64);
        budget.require(peak, || format!("a matrix of {} rows", text::count(size)))?;
        let Self { rows, columns, values } = self;
        if let Some(entry) = rows.iter().position(|&row| row as usize >= size) {
            return Err(outside(rows[entry] as usize, columns[entry] as usize, size));
        }
        let starts = row_starts(size, &rows);
        if is_by_rows {
            drop(rows);
            return Matrix { starts, columns, values }.tidied();
        }
        let triplets = rows.into_iter().zip(columns).zip(values).map(|((row, column), value)| (row, column, value));
        Matrix::scattered(starts, triplets).tidied()
    }
}

/// A copy made on all threads, since touching its fresh pages is most of the cost.
fn converted<T: Copy + Sync, U: Send>(items: &[T], convert: impl Fn(T) -> U + Sync) -> Vec<U> {
    let convert = &convert;
    parallel::tabulate(items.len(), move |index| convert(items[index]))
}

/// Where each row begins, given the row of every entry.
fn row_starts(size: usize, rows: &[u32]) -> Vec<usize> {
    let mut starts = vec![0; size + 1];
    for &row in rows {
        starts[row as usize + 1] += 1;
    }
    for row in 0..size {
        starts[row + 1] += starts[row];
    }
    starts
}

fn outside(row: usize, column: usize, size: usize) -> Error {
    Error::input(format!("row {row}, column {column} is outside a matrix of {size} rows"))
        .with_help("rows and columns are counted from 0")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_constructor_sorts_and_adds_up() {
        let by_columns = sprs::CsMat::new_csc((2, 2), vec![0, 2, 3], vec![0, 1, 0], vec![1.0, 4.0, 5.0]);
        for matrix in [
            Matrix::from_dense(&[[1.0, 5.0], [4.0, 0.0]]),
            Matrix::from_triplets(2, [(1, 0, 4.0), (0, 1, 2.0), (0, 0, 1.0), (0, 1, 3.0)]),
            Matrix::from_csr(&[0_i64, 3, 4], &[1_i32, 0, 1, 0], &[2.0, 1.0, 3.0, 4.0]),
            Matrix::from_sprs(by_columns.view()),
        ] {
            let matrix = matrix.unwrap();
            assert_eq!(matrix.csr(), (&[0, 2, 3][..], &[0, 1, 0][..], &[1.0, 5.0, 4.0][..]));
        }
    }

    #[test]
    fn malformed_input_is_refused_with_its_fault() {
        for (matrix, expected) in [
            (Matrix::from_csr(&[0, 2, 1], &[0], &[1.0]), "row starts"),
            (Matrix::from_csr(&[0, -1, 1], &[0], &[1.0]), "row starts"),
            (Matrix::from_csr(&[0, 1, 1], &[-1], &[1.0]), "row 0 has a column index"),
            (Matrix::from_csr(&[0, 0, 1], &[1_u64 << 32], &[1.0]), "row 1 has a column index"),
            (Matrix::from_csr(&[0, 1, 1], &[0, 1], &[1.0]), "2 column indices"),
            (Matrix::from_dense(&[vec![1.0, 0.0], vec![1.0]]), "row 1 has 1 entries"),
            (Matrix::from_dense(&[[f64::NAN]]), "NaN"),
            (Matrix::from_triplets(2, [(0, 2, 1.0)]), "column 2 is outside"),
            (Matrix::from_triplets(2, [(0, 1, 1e308), (0, 1, 1e308)]), "inf"),
            (Matrix::from_triplets(0, []), "no states"),
        ] {
            let message = matrix.unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
