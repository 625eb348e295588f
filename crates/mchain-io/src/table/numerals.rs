//! Numbers in cells, where a comma or a point may mark decimals or thousands.

use std::collections::BTreeSet;

use mchain_core::{Error, Meaning, Result, Warning};

use super::cells::Delimiter;
use super::doubt;
use crate::number;

/// What people put in a cell for "no transition".
const DASHES: [&str; 5] = ["-", ".", "\u{2013}", "\u{2014}", "\u{2212}"];
/// What programs put where a number should be.
const NON_VALUES: [&str; 9] = ["NA", "NaN", "N/A", "<NA>", "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!"];
/// What marks thousands and never decimals.
const OTHER_GROUP_MARKS: [char; 5] = ['\'', '\u{2019}', '\u{a0}', '\u{2009}', '\u{202f}'];

/// Whether `cell` is meant as a number, be it a usable one or not.
pub(crate) fn is_number(cell: &str) -> bool {
    value_with(cell, '.').is_some() || is_dash(cell) || is_non_value(cell) || value_with(cell, ',').is_some()
}

pub(super) fn is_non_value(cell: &str) -> bool {
    NON_VALUES.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

pub(super) fn is_dash(cell: &str) -> bool {
    DASHES.contains(&cell)
}

/// What the commas and points of one cell tell.
#[derive(Clone, Copy)]
enum Marks {
    /// This one marks decimals: `0,5`, `1.234,5`, `1.234.567`.
    Decimal(char),
    /// This one marks either: `1,234`.
    Either(char),
}

impl Marks {
    fn of(cell: &str) -> Option<Self> {
        let digits =
            cell.trim_start_matches(|letter: char| !letter.is_alphanumeric() && letter != '.' && letter != ',');
        let (whole, fraction) = digits.split_at(digits.bytes().rposition(|byte| byte == b'.' || byte == b',')?);
        let (mark, fraction) = (char::from(fraction.as_bytes()[0]), &fraction[1..]);
        Some(if whole.contains(mark) {
            Self::Decimal(other_than(mark))
        } else if is_first_group(whole) && is_later_group(fraction) {
            Self::Either(mark)
        } else {
            Self::Decimal(mark)
        })
    }
}

fn other_than(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

fn is_first_group(digits: &str) -> bool {
    (1..=3).contains(&digits.len()) && !digits.starts_with('0') && digits.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_later_group(digits: &str) -> bool {
    digits.len() == 3 && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// The value of `cell` if `decimal` marks its decimals, and any other mark its thousands.
fn value_with(cell: &str, decimal: char) -> Option<f64> {
    if decimal == '.'
        && let Some(value) = number::value_of(cell)
    {
        return Some(value);
    }
    if cell.starts_with(char::is_alphabetic) {
        return None;
    }
    let is_group_mark = |letter: char| letter == other_than(decimal) || OTHER_GROUP_MARKS.contains(&letter);
    let (sign, digits) = cell.split_at(cell.find(|letter: char| letter.is_ascii_digit() || letter == decimal)?);
    let end = digits.find(|letter: char| !letter.is_ascii_digit() && !is_group_mark(letter)).unwrap_or(digits.len());
    let (whole, rest) = (digits[..end].trim_end(), &digits[end..]);
    let groups: Vec<_> = whole.split(is_group_mark).collect();
    let is_grouped_well =
        groups.len() == 1 || (is_first_group(groups[0]) && groups[1..].iter().all(|group| is_later_group(group)));
    if !is_grouped_well || rest == "," || rest.contains(other_than(decimal)) {
        return None;
    }
    number::value_of(&format!("{sign}{}{}", groups.concat(), rest.replace(decimal, ".")))
}

/// Reads the cells of one table, which between them may settle what `1,234` is.
pub(crate) struct Numerals {
    delimiter: Delimiter,
    are_counts: bool,
    /// Those that some cell shows to mark decimals.
    decimal_marks: BTreeSet<char>,
    /// The first reading that was likely, not certain.
    pub warning: Option<Warning>,
}

impl Numerals {
    pub fn new(delimiter: Delimiter, meaning: Meaning, cells: impl Iterator<Item = impl AsRef<str>>) -> Self {
        let decimal = |marks| if let Marks::Decimal(mark) = marks { Some(mark) } else { None };
        let decimal_marks = cells.filter_map(|cell| decimal(Marks::of(cell.as_ref())?)).collect();
        Self { delimiter, are_counts: meaning == Meaning::Counts, decimal_marks, warning: None }
    }

    /// The value of a cell. An empty one is 0.
    pub fn parse(&mut self, cell: &str) -> Result<f64> {
        if cell.is_empty() || cell == "0" || is_dash(cell) {
            return Ok(0.0);
        }
        let decimal = match Marks::of(cell) {
            Some(Marks::Either(mark)) => self.settle(cell, mark)?,
            Some(Marks::Decimal(mark)) => mark,
            None => '.',
        };
        number::check(cell, value_with(cell, decimal))
    }

    /// The decimal mark of a `cell` whose one `mark` could be either kind.
    fn settle(&mut self, cell: &str, mark: char) -> Result<char> {
        let is_elsewhere = |decimal| self.decimal_marks.contains(&decimal);
        // Spreadsheets part cells by semicolons just where the comma marks decimals.
        let is_customary = (mark == ',') == (self.delimiter == Delimiter::SEMICOLON);
        let is_decimal = match (is_elsewhere(mark), is_elsewhere(other_than(mark))) {
            (true, false) => return Ok(mark),
            (false, false) if is_customary => return Ok(mark),
            (false, true) => false,
            (false, false) if self.are_counts => false,
            (false, false) if mark == '.' => true,
            _ => {
                let error = Error::input(format!("the `{mark}` in `{cell}` could mark decimals or thousands"));
                let whole = cell.replace(mark, "");
                return Err(error.with_help(format!("write `{whole}` or `{cell}0`, and the other numbers likewise")));
            }
        };
        let marked = if is_decimal { "decimals" } else { "thousands" };
        self.warning.get_or_insert_with(|| doubt(format!("the `{mark}` in `{cell}` is taken to mark {marked}")));
        Ok(if is_decimal { mark } else { other_than(mark) })
    }
}
