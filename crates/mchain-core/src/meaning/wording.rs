//! What is said of a matrix that fits roughly, by columns, or not at all.

use super::choice::Meaning;
use super::fit::{Fit, Kind, Survey};
use super::reading::{Axis, Naming, Reading};
use crate::{Error, Matrix, Setting, Warning, WarningKind, message, text};

impl Kind {
    pub fn target(self) -> u8 {
        match self {
            Self::Generator => 0,
            Self::Stochastic => 1,
        }
    }
}

impl Reading<'_> {
    /// What the input calls the matrix's rows, and its columns. A matrix labelled by columns has been transposed.
    fn axes(&self) -> (&'static str, &'static str) {
        if self.sources == Some(Axis::Columns) { ("column", "row") } else { ("row", "column") }
    }

    pub(super) fn interpretation(&self, size: usize, meaning: Meaning, is_transposed: bool) -> String {
        let (size, (row, column)) = (text::count(size), self.axes());
        match self.listing {
            Some(listing) => format!("{listing}, with {meaning} between {size} states"),
            None => {
                format!("{size} × {size} {meaning}, {}s are the states left", if is_transposed { column } else { row })
            }
        }
    }

    pub(super) fn transposed(&self, kind: Kind, rows_are_near: bool) -> Warning {
        let ((row, column), target) = (self.axes(), kind.target());
        let rows =
            if rows_are_near { format!("more closely than the {row}s") } else { format!("and the {row}s do not") };
        WarningKind::Transposed.warning(format!(
            "the {column}s sum to {target} {rows}, so each {column} is read as the transitions out of a state"
        ))
    }

    pub(super) fn perhaps_transposed(&self, evidence: &str) -> Warning {
        let (row, column) = self.axes();
        WarningKind::AmbiguousInput.warning(format!(
            "each {row} is read as the transitions out of a state, but the {column}s {evidence}; \
             if each {column} is meant, transpose the matrix"
        ))
    }

    pub(super) fn rounded(&self, kind: Kind, fit: &Fit, is_transposed: bool) -> Warning {
        let worst = if is_transposed { self.column(fit.worst) } else { self.row(fit.worst) };
        let others = match fit.inexact - 1 {
            0 => String::new(),
            1 => " (and 1 more is off, by no more)".into(),
            more => format!(" (and {} more are off, by no more)", text::count(more)),
        };
        let remedy = match kind {
            Kind::Generator => "the diagonal is recomputed from the rates",
            Kind::Stochastic => "the probabilities are rescaled",
        };
        WarningKind::Rescaled.warning(format!(
            "{worst} sums to {}, not {}{others}; {remedy}",
            text::number(fit.worst_sum),
            kind.target()
        ))
    }

    fn label(&self, index: usize) -> String {
        match self.naming {
            Naming::States(names) if index < names.len() => format!("`{}`", names[index]),
            Naming::FromOne => (index + 1).to_string(),
            _ => index.to_string(),
        }
    }

    fn row(&self, row: usize) -> String {
        match self.naming {
            Naming::JsonPath(path) => format!("row {path}.{row}"),
            _ => format!("{} {}", self.axes().0, self.label(row)),
        }
    }

    fn column(&self, column: usize) -> String {
        format!("{} {}", self.axes().1, self.label(column))
    }

    fn entry(&self, row: usize, column: usize) -> String {
        match self.naming {
            Naming::JsonPath(path) => format!("{path}.{row}.{column}"),
            _ => format!("{}, {}", self.row(row), self.column(column)),
        }
    }

    fn error_in(&self, row: usize, message: String) -> Error {
        Error::input(message).at_line(self.lines.get(row).filter(|_| self.sources != Some(Axis::Columns)).copied())
    }

    pub(super) fn negative_entry(&self, matrix: &Matrix, row: usize, on_diagonal: bool) -> Error {
        let is_at_fault = |&(column, value): &(usize, f64)| value < 0.0 && (column == row) == on_diagonal;
        let (column, value) = matrix.entries(row).find(is_at_fault).unwrap_or_default();
        let help = match (on_diagonal, self.meaning_is_stated) {
            (true, true) => "probabilities and counts are not negative".into(),
            (true, false) => message![
                "probabilities and counts are not negative; if this is a generator, use ",
                Setting::Meaning.to(Meaning::Rates)
            ],
            (false, _) => "rates, probabilities and counts are not negative; only a generator's diagonal is".into(),
        };
        self.error_in(row, format!("{} is negative: {}", self.entry(row, column), text::number(value))).with_help(help)
    }

    pub(super) fn out_of_range(&self, row: usize) -> Error {
        self.error_in(row, format!("{} is too large to be divided by its sum", self.row(row)))
            .with_help("keep a row's sum below 1e308, and its entries within a factor of 1e308 of one another")
    }

    pub(super) fn misfit(&self, kind: Kind, rows: &Survey, columns: &Survey, size: usize) -> Error {
        let (by_rows, by_columns, target) = (rows.fit(kind), columns.fit(kind), kind.target());
        let (row, column) = self.axes();
        let mut message =
            format!("{} sums to {}, not {target}", self.row(by_rows.worst), text::number(by_rows.worst_sum));
        if by_rows.intolerable > 1 {
            message += &format!(" (the worst of {} such {row}s)", text::count(by_rows.intolerable));
        }
        if by_columns.is_tolerable() {
            let help = format!(
                "the {column}s sum to {target}: transpose it, so that a {row} holds the transitions out of a state"
            );
            return self.error_in(by_rows.worst, message).with_help(help);
        }
        let total = columns.sums.common_total(size).filter(|_| rows.sums.common_total(size).is_none());
        if let Some(total) = total.filter(|_| kind == Kind::Stochastic && !self.is_oriented()) {
            let total = text::number(total);
            let advice = "if each holds the transitions out of a state, transpose the matrix; then use ";
            let help =
                message![format!("the columns all sum to {total}: "), advice, Setting::Meaning.to(Meaning::Counts)];
            return self.error_in(by_rows.worst, message).with_help(help);
        }
        if 2 * by_columns.intolerable < by_rows.intolerable {
            let (worst, sum) = (self.column(by_columns.worst), text::number(by_columns.worst_sum));
            message += &format!("; the {column}s come closer, but {worst} sums to {sum}");
        }
        let help = match kind {
            Kind::Generator => "make each diagonal entry minus the sum of the rest of its row",
            Kind::Stochastic if by_rows.worst_sum == 0.0 => "give an absorbing state a 1 on the diagonal",
            Kind::Stochastic => "make each row sum to 1",
        };
        let as_rates = message![", or use ", Setting::Meaning.to(Meaning::Rates)];
        let as_counts = message![", or use ", Setting::Meaning.to(Meaning::Counts), " to divide each row by its sum"];
        let otherwise = match kind {
            Kind::Generator if self.check_diagonal => ", or 0".into(),
            _ if self.meaning_is_stated => "".into(),
            Kind::Generator => as_rates + " to ignore the diagonal",
            Kind::Stochastic if rows.has_positive_diagonal => as_counts,
            Kind::Stochastic => as_rates + " if these are rates" + as_counts,
        };
        self.error_in(by_rows.worst, message).with_help(message![help, otherwise])
    }
}
