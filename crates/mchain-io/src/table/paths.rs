//! States as they were observed, one after another, whose steps are counted.

use std::borrow::Cow;
use std::collections::HashSet;

use mchain_core::memory::Budget;
use mchain_core::{Error, Meaning, Result, Setting, WarningKind, message, text};

use super::cells::Delimiter;
use super::grid::{Grid, Row};
use super::headings::Role;
use super::numerals::is_number;
use super::states::States;
use super::weigh::{Proposal, Support, Table};
use crate::number;

/// States and their lines, in the order in which they were seen.
type Path<'a> = Vec<(Cow<'a, str>, u64)>;

pub(super) fn propose<'g>(grid: &'g Grid<'g>, meaning: Meaning, budget: Budget) -> Proposal<'g> {
    Proposal::new(Support::Likely, move || {
        for paths in [path_in_a_column, paths_in_rows, path_of_lines].iter().filter_map(|find| find(grid)) {
            if let Some(table) = count_steps(paths, meaning, budget)? {
                return Ok(vec![table]);
            }
        }
        Ok(Vec::new())
    })
}

fn rows<'g>(grid: &'g Grid<'_>) -> impl Iterator<Item = &'g Row> + Clone {
    grid.rows.iter().filter(|row| !row.is_comment && !row.is_empty())
}

/// One row, or several of words: pairs, most often.
fn paths_in_rows<'g>(grid: &Grid<'g>) -> Option<Vec<Path<'g>>> {
    let path_in = |row: &Row| grid.cells(row).take(row.width).skip(row.first).map(|name| (name, row.line)).collect();
    let are_paths = rows(grid).nth(1).is_none() || rows(grid).all(|row| row.numbers == 0 && row.filled() > 1);
    are_paths.then(|| rows(grid).map(path_in).collect())
}

/// A state a line. Without a delimiter, the words of a line may be one name.
fn path_of_lines<'g>(grid: &Grid<'g>) -> Option<Vec<Path<'g>>> {
    let is_name =
        |row: &Row| row.filled() == 1 || (grid.delimiter == Delimiter::Blanks && row.texts > 0 && row.numbers < 2);
    let name_in = |row: &Row| match row.filled() {
        1 => (grid.cell(row, row.first), row.line),
        _ => (grid.cells(row).collect::<Vec<_>>().join(" ").into(), row.line),
    };
    rows(grid).all(is_name).then(|| vec![rows(grid).map(name_in).collect()])
}

/// The column under a heading like `state`, if any other only numbers or dates the rows of one path.
fn path_in_a_column<'g>(grid: &Grid<'g>) -> Option<Vec<Path<'g>>> {
    let mut rows = rows(grid);
    let top = rows.next().filter(|top| top.width <= 3 && rows.clone().all(|row| row.width <= top.width))?;
    let headings: Vec<_> = grid.cells(top).take(top.width).collect();
    let column = headings.iter().position(|heading| Role::of(heading) == Role::State)?;
    let is_distinct = |column: usize| {
        let mut seen = HashSet::new();
        rows.clone().all(|row| seen.insert(grid.cell(row, column)))
    };
    let is_record = |(other, heading): (usize, &Cow<'_, str>)| {
        other == column || ((heading.is_empty() || Role::of(heading) == Role::Record) && is_distinct(other))
    };
    // `State A` is a name, not a heading, if it comes again.
    let comes_again = rows.clone().any(|row| grid.cell(row, column) == headings[column]);
    let is_path = headings.iter().enumerate().all(is_record) && !comes_again;
    is_path.then(|| vec![rows.map(|row| (grid.cell(row, column), row.line)).collect()])
}

/// The counts of the steps along `paths`, or nothing if their states do not recur as a chain's would.
fn count_steps(paths: Vec<Path<'_>>, meaning: Meaning, budget: Budget) -> Result<Option<Table>> {
    let names = || paths.iter().flatten().map(|(name, _)| name);
    let (seen, is_numeric) = (names().count(), names().all(|name| is_number(name)));
    if is_numeric
        && (meaning != Meaning::Counts || !names().all(|name| number::whole(name.trim_start_matches('-')).is_some()))
    {
        return Ok(None);
    }
    let has_numbers = names().any(|name| is_number(name));
    let row_count = paths.len();
    let listing = match row_count {
        1 => format!("a path of {} observed states", text::count(seen)),
        count => format!("{} observed paths", text::count(count)),
    };
    let mut states = States::default();
    let mut entered = HashSet::new();
    for path in paths {
        let mut last = None;
        for (name, line) in path {
            let state = states.index(name, line).map_err(|error| error.at_line(line))?;
            if let Some(source) = last.replace(state) {
                states.join(source, state, 1.0, line, budget)?;
                entered.insert(state);
            }
        }
    }
    let both_left_and_entered = (states.count_left() + entered.len()).saturating_sub(states.count());
    // Numbers could be many other things, so they must recur more.
    let fewest = if has_numbers { 2 * states.count() } else { states.count() + 1 };
    if seen < fewest || 2 * both_left_and_entered < states.count() {
        return Ok(None);
    }
    if meaning != Meaning::Counts {
        return Err(Error::input("this is a list of states, with no numbers").with_help(message![
            "if they were observed in this order, use ",
            Setting::Meaning.to("counts"),
            " to count the steps between them"
        ]));
    }
    let has_long_rows = row_count > 1 && seen > 2 * row_count;
    let warning = has_long_rows.then(|| {
        WarningKind::AmbiguousInput.warning("each row is read as a path of its own, with no step from one to the next")
    });
    states.into_table(listing, Meaning::Counts, Vec::from_iter(warning), budget).map(Some)
}
