//! States as they were observed, one after another, whose steps are counted.

use std::borrow::Cow;
use std::collections::HashSet;

use mchain_core::memory::Budget;
use mchain_core::{Error, Meaning, Result, Warning, text};

use super::cells::Delimiter;
use super::grid::{Grid, Row};
use super::headings::Role;
use super::names::first_repeat;
use super::numerals::{is_non_value, is_number};
use super::states::States;
use super::weigh::{Legend, Table};
use super::{doubt, help_to_count, ignored};
use crate::number;
use crate::source::excerpt;

const TO_RATES: &str = "for a share of time and not of steps, turn the log into rates as the manual's recipes show";
/// Parts of dates and times, with 0 for any digit.
const TIMESTAMPS: [&str; 4] = ["0000-00-00", "0/0000", ".00.0000", "0:00:00"];

/// States and their lines, in the order in which they were seen.
type Path<'a> = Vec<(Cow<'a, str>, u64)>;

/// The counts of the steps, if the states stand under a heading like `state`, or along rows, or one a line.
pub(super) fn read(grid: &Grid<'_>, meaning: Meaning, budget: Budget) -> Result<Vec<Table>> {
    let rows: Vec<_> = grid.rows.iter().filter(|row| !row.is_comment).skip_while(|row| row.is_empty()).collect();
    let filled = || rows.iter().filter(|row| !row.is_empty());
    let words = |row: &Row| grid.cells(row).take(row.width).skip(row.first);
    let mut table = None;
    let is_title = |row: &&&Row| grid.delimiter != Delimiter::Blanks && row.numbers == 0 && row.filled() < 2;
    let titles = rows.iter().position(|row| !is_title(&row)).unwrap_or(0);
    if let [top, below @ ..] = &rows[titles..]
        && let Some((column, heading)) = grid.cells(top).enumerate().find(|(_, cell)| Role::of(cell) == Role::State)
        // `State A` is a name, not a heading, if it comes again.
        && below.iter().all(|row| row.width <= top.width && grid.cell(row, column) != heading)
        && let path = below.iter().map(|row| (grid.cell(row, column), row.line)).collect()
        && let Some(mut found) = count_steps(vec![path], meaning, budget)?
    {
        for other in (0..top.width).filter(|&other| other != column) {
            let cells = Vec::from_iter(filled().skip_while(is_title).map(|row| grid.cell(row, other)));
            let warning = check_beside_states(&cells[0], &cells[1..]).map_err(|error| error.at_line(top.line))?;
            found.legend.warnings.extend(warning);
        }
        table = Some(found);
    }
    if table.is_none() && (filled().count() == 1 || filled().all(|row| row.numbers == 0 && row.filled() > 1)) {
        let paths = filled().map(|row| words(row).map(|name| (name, row.line)).collect());
        table = count_steps(paths.collect(), meaning, budget)?;
    }
    // Without a delimiter, the words of a line may be one name.
    let is_name =
        |row: &&Row| row.filled() == 1 || (grid.delimiter == Delimiter::Blanks && row.texts > 0 && row.numbers < 2);
    if table.is_none() && filled().all(is_name) {
        let path = rows.iter().map(|row| (words(row).collect::<Vec<_>>().join(" ").into(), row.line));
        table = count_steps(vec![path.collect()], meaning, budget)?;
    }
    if table.is_some() && meaning != Meaning::Counts {
        let error = Error::input("this is a list of states, with no numbers");
        return Err(error.with_help(help_to_count("they may have been observed in this order")));
    }
    Ok(Vec::from_iter(table))
}

/// Refuses a column that does not just number or date the rows of one path, and warns if it may do so unevenly.
fn check_beside_states(heading: &str, cells: &[Cow<'_, str>]) -> Result<Option<Warning>> {
    if ["remark", "note", "comment"].iter().any(|word| heading.to_lowercase().starts_with(word)) {
        return Ok(Some(ignored(heading, "")));
    }
    if !(heading.is_empty() || Role::of(heading) == Role::Record) || first_repeat(cells).is_some() {
        let message = format!("this is a log whose column `{}` would be lost in counting steps", excerpt(heading));
        return Err(Error::input(message).with_help(format!("list the steps as `from,to`; {TO_RATES}")));
    }
    let step = |pair: &[Cow<'_, str>]| number::whole(&pair[1])?.checked_sub(number::whole(&pair[0])?);
    let is_even = cells.windows(2).all(|pair| step(pair).is_some() && step(pair) == step(cells));
    let has_digits = cells.iter().any(|cell| cell.contains(|letter: char| letter.is_ascii_digit()));
    Ok((has_digits && !is_even).then(|| ignored(heading, &format!(", so each row is one step; {TO_RATES}"))))
}

/// The counts of the steps along `paths`, or nothing if their states do not recur as a chain's would.
fn count_steps(paths: Vec<Path<'_>>, meaning: Meaning, budget: Budget) -> Result<Option<Table>> {
    let is_missing = |name: &str| name.is_empty() || is_non_value(name);
    let names = || paths.iter().flatten().map(|(name, _)| name).filter(|name| !is_missing(name));
    let is_whole = |name: &Cow<'_, str>| number::whole(name.trim_start_matches('-')).is_some();
    if names().all(|name| is_number(name)) && (meaning != Meaning::Counts || !names().all(is_whole)) {
        return Ok(None);
    }
    let masked = |name: &str| name.replace(|letter: char| letter.is_ascii_digit(), "0");
    if let Some(time) = names().take(100).find(|name| TIMESTAMPS.iter().any(|form| masked(name).contains(form))) {
        return Err(Error::input(format!("this is a log, with times such as `{}`", excerpt(time))).with_help(TO_RATES));
    }
    let (seen, has_numbers, mut warnings) = (names().count(), names().any(|name| is_number(name)), Vec::new());
    let listing = match paths.len() {
        1 => format!("a path of {} observed states", text::count(seen)),
        count => format!("{} observed paths", text::count(count)),
    };
    if paths.len() > 1 && seen > 2 * paths.len() {
        warnings.push(doubt("each row is read as a path of its own, with no step from one to the next".into()));
    }
    let (mut states, mut entered, mut first_gap) = (States::default(), HashSet::new(), None);
    for pair in paths.iter().flat_map(|path| path.windows(2)).filter(|pair| !is_missing(&pair[1].0)) {
        let [(from, from_line), (to, line)] = [pair[0].clone(), pair[1].clone()];
        if is_missing(&from) {
            first_gap.get_or_insert(from_line);
            continue;
        }
        let (source, target) = (states.index(from, from_line)?, states.index(to, line)?);
        states.join(source, target, 1.0, line, budget)?;
        entered.insert(target);
    }
    let (count, both_left_and_entered) = (states.is_left.len(), entered.iter().filter(|&&state| states.is_left[state]));
    // Numbers could be many other things, so they must recur more.
    let fewest = if has_numbers { 2 * count } else { count + 1 };
    if count == 0 || seen < fewest || 2 * both_left_and_entered.count() < count {
        return Ok(None);
    }
    warnings.extend(first_gap.map(|line| doubt(format!("line {line} has no state; no step is counted across a gap"))));
    let legend = Legend { listing: Some(listing), stated: Meaning::Counts, warnings, ..Legend::default() };
    states.into_table(legend, budget).map(Some)
}
