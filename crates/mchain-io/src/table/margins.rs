//! The names around a table's numbers: which state each row and column is, and which way the transitions run.

use std::collections::HashSet;

use mchain_core::{Axis, Error, Meaning, Result, text};

use super::doubt;
use super::headings::{Role, ends_in};
use super::names::{self, Overlap, are_counting, exact_key, first_repeat, is_total, loose_key};
use super::numerals::is_number;
use super::weigh::{Legend, is_checked};
use crate::source::excerpt;

const SAME_NAMES: &str = "give the rows and the columns the same names, each once";

#[derive(Clone, Debug, Default)]
pub(super) struct Margins {
    pub top: Option<Vec<String>>,
    pub side: Option<Vec<String>>,
    pub captions: Captions,
    /// The line of the header, and of each row, if the table is a file.
    pub header_line: Option<u64>,
    pub lines: Vec<u64>,
}

/// What is written of the columns as a whole, of the rows, and between the two. Any may be empty.
#[derive(Clone, Debug, Default)]
pub(super) struct Captions {
    pub top: String,
    pub side: String,
    pub corner: String,
}

/// The states' names and lines, and the state of each row. There is one for each column, then for each row without one.
type States = (Legend, Vec<usize>);

impl Margins {
    pub fn with_top(self, names: &[impl AsRef<str>], line: u64) -> Self {
        Self { top: Some(tidied(names)), header_line: Some(line), ..self }
    }

    pub fn with_side(self, names: &[impl AsRef<str>]) -> Self {
        Self { side: Some(tidied(names)), ..self }
    }

    pub fn without(&self, row: Option<usize>, column: Option<usize>) -> Self {
        fn remove<T>(items: Option<&mut Vec<T>>, index: Option<usize>) {
            if let (Some(items), Some(index)) = (items, index)
                && index < items.len()
            {
                items.remove(index);
            }
        }
        let mut rest = self.clone();
        remove(rest.top.as_mut(), column);
        remove(rest.side.as_mut(), row);
        remove(Some(&mut rest.lines), row);
        rest
    }

    /// Whether it is position, and no name, that says which row goes with which column.
    pub fn go_by_position(&self) -> bool {
        let (Some(top), Some(side)) = (&self.top, &self.side) else { return true };
        self.names_by_position().is_some() && Overlap::of(top, side) == Overlap::Little
    }

    /// Where one side merely counts, as a data frame's index does, the other side's words.
    fn names_by_position(&self) -> Option<&Vec<String>> {
        let (top, side) = self.top.as_ref().zip(self.side.as_ref())?;
        let has_words = |names: &[String]| names.iter().any(|name| !is_number(name) && !is_total(name));
        let names =
            [(top, side), (side, top)].into_iter().find(|(names, other)| are_counting(other) && has_words(names))?.0;
        // A name that is on both sides but not at the same place shows that position is not what is meant.
        let keys: HashSet<_> = top.iter().map(|name| exact_key(name)).collect();
        let is_in_place = |(column, label): (&String, &String)| column == label || !keys.contains(&exact_key(label));
        top.iter().zip(side).all(is_in_place).then_some(names)
    }

    /// The states of a table of this shape, or nothing if it is no square and its names cannot make one.
    pub fn states(&self, rows: usize, columns: usize) -> Result<Option<States>> {
        let (Some(top), Some(side)) = (&self.top, &self.side) else {
            if rows != columns {
                return Ok(None);
            }
            self.check_names()?;
            return Ok(Some(self.placed(self.top.as_ref().or(self.side.as_ref()).cloned(), (0..rows).collect())));
        };
        self.check_names()?;
        if let Some(places) = names::places(side, top) {
            return Ok(Some(self.placed(Some(top.clone()), places)));
        }
        if let Some(names) = self.names_by_position().filter(|_| rows == columns) {
            return Ok(Some(self.placed(Some(names.clone()), (0..rows).collect())));
        }
        self.crosstab(top, side).map(Some)
    }

    fn placed(&self, names: Option<Vec<String>>, of_rows: Vec<usize>) -> States {
        let count = names.as_ref().map_or(of_rows.len(), Vec::len);
        let mut lines = self.header_line.or(self.lines.first().copied()).map_or(Vec::new(), |line| vec![line; count]);
        self.lines.iter().zip(&of_rows).for_each(|(&line, &state)| lines[state] = line);
        (Legend { names, lines, ..Legend::default() }, of_rows)
    }

    /// A cross-tabulation has no row for a state that was never left, and no column for one that was never entered.
    fn crosstab(&self, top: &[String], side: &[String]) -> Result<States> {
        let places = names::partial_places(side, top);
        let taken: HashSet<_> = places.iter().flatten().collect();
        let no_row: Vec<_> =
            (0..top.len()).filter(|column| !taken.contains(column)).map(|column| &*top[column]).collect();
        let no_column: Vec<_> = (0..side.len()).filter(|&row| places[row].is_none()).collect();
        let near = |&row: &usize| text::nearest(&side[row], no_row.iter().copied()).filter(|near| near.len() > 2);
        let misspelt = no_column.iter().take(100).find(|row| near(row).is_some());
        let is_shifted = !no_row.is_empty() && are_counting(top) && are_counting(side);
        let is_unlike = is_shifted || Overlap::of(top, side) == Overlap::Little;
        if let Some(&row) = misspelt.or(no_column.first().filter(|_| is_unlike)) {
            let help = near(&row).map_or(SAME_NAMES.into(), |near| format!("did you mean `{near}`? Else {SAME_NAMES}"));
            let error = Error::input(format!("there is a row `{}`, but no such column", excerpt(&side[row])));
            return Err(self.in_row(row, error.with_help(help)));
        }
        let no_column: Vec<_> = no_column.into_iter().map(|row| &*side[row]).collect();
        let names = top.iter().map(String::as_str).chain(no_column.iter().copied()).map(String::from).collect();
        let mut added = top.len()..;
        let of_rows = places.iter().filter_map(|place| place.or_else(|| added.next())).collect();
        let (mut legend, of_rows) = self.placed(Some(names), of_rows);
        for (lacking, has, lacks) in [(no_row, "column", "row"), (no_column, "row", "column")] {
            if !lacking.is_empty() {
                let text = format!("there is a {has} but no {lacks} for {}", names::some(&lacking));
                legend.warnings.push(doubt(format!("{text}, so that {lacks} is read as zeros")));
            }
        }
        Ok((legend, of_rows))
    }

    fn check_names(&self) -> Result<()> {
        let fault = |names: &[String], what: &str| match names.iter().position(String::is_empty) {
            Some(place) => Some((place, format!("a {what} has no name"))),
            None if names.is_empty() => Some((0, format!("no {what} has a name"))),
            None => first_repeat(names).map(|at| (at, format!("two {what}s are named `{}`", excerpt(&names[at])))),
        };
        let refusal = |message| Error::input(message).with_help("give each state a name of its own, or name none");
        if let Some((_, message)) = self.top.as_deref().and_then(|top| fault(top, "column")) {
            return Err(refusal(message).at_line(self.header_line));
        }
        match self.side.as_deref().and_then(|side| fault(side, "row")) {
            Some((row, message)) => Err(self.in_row(row, refusal(message))),
            None => Ok(()),
        }
    }

    fn in_row(&self, row: usize, error: Error) -> Error {
        error.at_line(self.lines.get(row).copied())
    }

    /// Which lines hold the transitions out of a state, if the captions or the names say so.
    pub fn sources(&self, meaning: Meaning) -> Result<Option<Axis>> {
        let Captions { top, side, corner } = &self.captions;
        // Names like `from sun`, all along one side.
        let common = |names: &Option<Vec<String>>| {
            let mut starts =
                names.iter().flatten().map(|name| ends_in(name.split_once([' ', '_', '.', ':']).unwrap_or_default().0));
            starts.next().filter(|first| starts.all(|other| other == *first)).unwrap_or_default()
        };
        let end = |caption: &str, names| Some(ends_in(caption)).filter(|ends| ends.len() == 1).unwrap_or(common(names));
        Ok(match (&end(side, &self.side)[..], &ends_in(corner)[..], &end(top, &self.top)[..]) {
            ([side], _, [top]) if side == top => None,
            ([Role::Source], ..) | ([], [Role::Source, Role::Target], _) | ([], [] | [_], [Role::Target]) => {
                Some(Axis::Rows)
            }
            ([Role::Target], ..) | ([], [Role::Target, Role::Source], _) | ([], [] | [_], [Role::Source]) => {
                Some(Axis::Columns)
            }
            // pandas and R put the caption of the rows in the corner, and people often that of the columns.
            (_, [Role::Target], _) if !is_checked(meaning) => {
                let message = format!("`{}` in the corner could stand for the rows or the columns", excerpt(corner));
                let help = "write `from\\to` if rows are the states left, or `to\\from` if columns are";
                return Err(Error::input(message).with_help(help).at_line(self.header_line));
            }
            _ => None,
        })
    }
}

/// R prints the numbers of unnamed rows and columns as `[1,]` and `[,1]`.
fn tidied(names: &[impl AsRef<str>]) -> Vec<String> {
    let is_index = |name: &str| name.starts_with("[,") || (name.starts_with('[') && name.ends_with(",]"));
    let tidy = |name: &str| if is_index(name) { loose_key(name).into() } else { name.into() };
    names.iter().map(|name| tidy(name.as_ref())).collect()
}
