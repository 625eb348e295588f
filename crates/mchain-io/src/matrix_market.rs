//! Matrix Market files.

use mchain_core::memory::Budget;
use mchain_core::{Error, Matrix, Result, check_state_count};

use crate::entries::{self, Entries, Fields, LineFormat};
use crate::number;
use crate::source::{Line, Lines, excerpt};

pub(crate) const BANNER: &str = "%%MatrixMarket matrix coordinate real general";

struct Banner {
    is_array: bool,
    fields: Fields,
    is_symmetric: bool,
}

/// What follows `%%MatrixMarket` in `line`, if it starts so.
pub(crate) fn after_banner_mark(line: &str) -> Option<&str> {
    const MARK: &str = "MatrixMarket";
    let (mark, rest) = line.strip_prefix('%')?.trim_start_matches(['%', ' ']).split_at_checked(MARK.len())?;
    mark.eq_ignore_ascii_case(MARK).then_some(rest)
}

pub(crate) fn read(mut lines: Lines, budget: Budget) -> Result<Matrix> {
    let cut_short = || {
        Error::input("the file ends before the line that gives its size")
            .with_help("after the banner comes `rows columns entries`, and then the entries")
    };
    lines.skip_while(|text| after_banner_mark(text).is_none())?;
    let banner = Banner::parse(lines.next()?.ok_or_else(cut_short)?)?;
    lines.skip_while(|text| text.starts_with(['%', '#']))?;
    let header = lines.next()?.ok_or_else(cut_short)?;
    let header_line = header.number;
    let (size, declared) = banner.parse_size(header, budget).map_err(|error| error.at_line(header_line))?;
    let entries = if banner.is_array {
        read_array(&mut lines, size, banner.is_symmetric, budget)?
    } else {
        LineFormat { fields: banner.fields, size }.read(&mut lines, declared, |_| false, budget)?
    };
    entries::check_count("entries", declared, entries.listed, header_line)?;
    let matrix = entries.into_matrix(size, budget)?;
    if banner.is_symmetric { mirrored(matrix, budget) } else { Ok(matrix) }
}

impl Banner {
    fn parse(line: Line<'_>) -> Result<Self> {
        let qualifiers = after_banner_mark(line.text).unwrap_or_default().to_lowercase();
        let (object, storage, field, symmetry) = match qualifiers.split_whitespace().collect::<Vec<_>>()[..] {
            [object, storage, field] => (object, storage, field, "general"),
            [object, storage, field, symmetry] => (object, storage, field, symmetry),
            _ => return Err(line.is_not("a banner of five words").with_help(format!("start with `{BANNER}`"))),
        };
        let unsupported = |word: &str, choices: &str| {
            Err(Error::input(format!("a chain cannot be read from a file whose banner says `{}`", excerpt(word)))
                .with_help(format!("that word must be {choices}"))
                .at_line(line.number))
        };
        if object != "matrix" {
            return unsupported(object, "`matrix`");
        }
        let is_array = match storage {
            "coordinate" => false,
            "array" => true,
            _ => return unsupported(storage, "`coordinate` or `array`"),
        };
        let fields = match field {
            "real" | "double" | "integer" | "unsigned-integer" => Fields::Values,
            "pattern" if !is_array => Fields::Pattern,
            _ => return unsupported(field, "`real`, `integer` or, with `coordinate`, `pattern`"),
        };
        let is_symmetric = match symmetry {
            "general" => false,
            "symmetric" | "hermitian" => true,
            _ => return unsupported(symmetry, "`general` or `symmetric`"),
        };
        Ok(Self { is_array, fields, is_symmetric })
    }

    /// The number of rows, and that of the entries to follow.
    fn parse_size(&self, line: Line<'_>, budget: Budget) -> Result<(usize, u64)> {
        let (rows, columns, declared) = match (self.is_array, number::all_whole(line.text).as_deref()) {
            (false, Some(&[rows, columns, declared])) => (rows, columns, Some(declared)),
            (true, Some(&[rows, columns])) => (rows, columns, None),
            _ => {
                return Err(line.is_not("the size of the matrix").with_help(
                    "a `coordinate` file gives `rows columns entries`, and an `array` file `rows columns`",
                ));
            }
        };
        if rows != columns {
            return Err(Error::input(format!("the matrix has {rows} rows and {columns} columns"))
                .with_help("the matrix of a chain is square"));
        }
        let size = check_state_count(rows as f64)?;
        entries::require_room(declared.unwrap_or(0), budget)?;
        Ok((size, declared.unwrap_or(if self.is_symmetric { rows * (rows + 1) / 2 } else { rows * rows })))
    }
}

/// Reads values column by column; for a symmetric matrix, each column from its diagonal down.
fn read_array(lines: &mut Lines, size: usize, is_symmetric: bool, budget: Budget) -> Result<Entries> {
    let (mut entries, mut row, mut column) = (Entries::default(), 0, 0);
    while let Some(line) = lines.next()? {
        if line.text.starts_with(['%', '#']) {
            continue;
        }
        // Several values on a line look like a row, and reading them as a column would transpose the matrix.
        if line.text.contains(char::is_whitespace) {
            return Err(line.is_not("one value").with_help("an `array` file has one value a line, column by column"));
        }
        entries.push(row, column, number::parse(line.text).map_err(|error| error.at_line(line.number))?);
        entries.check_fit(budget)?;
        row += 1;
        if row >= size {
            column += 1;
            row = if is_symmetric { column } else { 0 };
        }
    }
    Ok(entries)
}

/// The symmetric matrix of which `half` holds one entry of each pair.
fn mirrored(half: Matrix, budget: Budget) -> Result<Matrix> {
    let (size, mut entries) = (half.size(), Entries::default());
    entries::require_room(2 * half.csr().2.len() as u64, budget)?;
    for row in 0..size {
        for (column, value) in half.entries(row) {
            if column > row && half.get(column, row) != 0.0 {
                let (row, column) = (row + 1, column + 1);
                return Err(Error::input(format!(
                    "the banner says `symmetric`, but row {row}, column {column} and row {column}, column {row} are both listed"
                ))
                .with_help("list the lower triangle only, or write `general` in the banner"));
            }
            entries.push(row, column, value);
            if column != row {
                entries.push(column, row, value);
            }
        }
    }
    drop(half);
    entries.into_matrix(size, budget)
}
