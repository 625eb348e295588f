//! Edge lists: a row for each transition, under a header like `from,to,rate` or under none.

use std::borrow::Cow;
use std::collections::HashSet;

use mchain_core::memory::Budget;
use mchain_core::{Error, Meaning, Result, Setting, message, text};

use super::cells::Delimiter;
use super::grid::{Grid, Row};
use super::headings::Role;
use super::names::is_total;
use super::numerals::{Numerals, is_number};
use super::states::States;
use super::weigh::{Legend, Proposal, Support, Table};
use super::{doubt, help_to_count, ignored};
use crate::number;
use crate::source::excerpt;

/// Which columns hold the ends of the transitions.
pub(super) struct Columns<'a> {
    source: usize,
    target: usize,
    /// The other columns that have a heading.
    others: Vec<(usize, Role, Cow<'a, str>)>,
    width: usize,
}

pub(super) fn propose<'g>(grid: &'g Grid<'g>, meaning: Meaning, budget: Budget) -> Vec<Proposal<'g>> {
    if let Some((index, columns, support)) = find_header(grid) {
        let read = move || {
            let value = columns.values(meaning).map_err(|error| error.at_line(grid.rows[index].line))?;
            Ok(vec![columns.read(grid, &edge_rows(grid, index + 1), value, meaning, budget)?])
        };
        return vec![Proposal::new(support, read)];
    }
    Vec::from_iter(without_header(grid, meaning, budget))
}

/// The delimiter under which `text` has the header of an edge list.
pub(super) fn delimiter_of(text: &str) -> Option<Delimiter> {
    Delimiter::USUAL.into_iter().find(|&delimiter| find_header(&Grid::sample(text, delimiter)).is_some())
}

fn find_header<'a>(grid: &Grid<'a>) -> Option<(usize, Columns<'a>, Support)> {
    let is_above_data = |row: &&Row| row.is_comment || row.numbers <= row.texts;
    let candidates = grid.rows.iter().take_while(is_above_data).take(100).enumerate();
    candidates.filter(|(_, row)| row.numbers == 0).find_map(|(index, row)| {
        let columns = Columns::headed(grid.cells(row).take(row.width))?;
        columns.support_under(grid, index).map(|support| (index, columns, support))
    })
}

/// Rows of two states and a number.
fn without_header<'g>(grid: &'g Grid<'g>, meaning: Meaning, budget: Budget) -> Option<Proposal<'g>> {
    let is_triple = |row: &Row| !row.is_comment && row.filled() == 3 && is_number(&grid.cell(row, row.first + 2));
    let start = grid.rows.iter().take(100).position(is_triple)?;
    let (first, rows) = (grid.rows[start].first, edge_rows(grid, start));
    if rows.len() < 2 || 2 * rows.iter().filter(|row| row.filled() == 3).count() <= rows.len() {
        return None;
    }
    let ends = |row: &Row| [first, first + 1].map(|column| grid.cell(row, column));
    let is_named = 2 * rows.iter().filter(|row| row.texts == 2).count() > rows.len();
    if !is_named && !may_be_numbered_edges(grid, &rows, first) {
        return None;
    }
    let above = grid.rows[..start].last().filter(|row| !row.is_comment && row.filled() > 1);
    // In a log, `machine,state,hours` is over such rows too.
    if above.is_some_and(|row| Role::of(&ends(row)[1]) == Role::State && Role::of(&ends(row)[0]) != Role::State) {
        return None;
    }
    // Words that are not understood may say that the list runs the other way.
    let warning = above.filter(|row| grid.delimiter != Delimiter::Blanks || row.filled() == 3).map(|row| {
        let [source, target] = ends(row).map(|heading| excerpt(&heading));
        let reading = format!("`{source}` is taken to head the states left, and `{target}` those entered");
        doubt(reading + "; `from` and `to` would say so")
    });
    let read = move || {
        let columns = Columns { source: first, target: first + 1, others: Vec::new(), width: first + 3 };
        let mut table = columns.read(grid, &rows, Some((first + 2, Meaning::Detect)), meaning, budget)?;
        table.legend.warnings.extend(warning);
        Ok(vec![table])
    };
    Some(Proposal::new(if is_named { Support::Certain } else { Support::Possible }, read))
}

/// Whether the two columns from `first` on hold states that are numbered without gaps.
fn may_be_numbered_edges(grid: &Grid<'_>, rows: &[&Row], first: usize) -> bool {
    let pairs: HashSet<_> = rows.iter().map(|row| [first, first + 1].map(|column| grid.cell(row, column))).collect();
    let [sources, targets] = [0, 1].map(|end| pairs.iter().map(|pair| &pair[end]).collect::<HashSet<_>>());
    let states: Vec<_> = sources.union(&targets).collect();
    let is_state =
        |name: &str| !is_number(name) || number::whole(name).is_some_and(|index| index <= states.len() as u64);
    // Three rows are also a square, which is far more common: only a list with no repeat and no zero rivals it.
    let has_zero = || rows.iter().any(|row| number::value_of(&grid.cell(row, first + 2)) == Some(0.0));
    states.len() > 1
        && !sources.is_disjoint(&targets)
        && states.iter().all(|name| is_state(name))
        && (rows.len() != 3 || (pairs.len() == 3 && !has_zero()))
}

impl<'a> Columns<'a> {
    /// The columns under `headings`, if just one stands for each end of a transition.
    pub fn headed(headings: impl Iterator<Item = Cow<'a, str>>) -> Option<Self> {
        let mut others: Vec<_> =
            (0..).zip(headings).map(|(column, heading)| (column, Role::of(&heading), heading)).collect();
        let width = others.len();
        others.retain(|(.., heading)| !heading.is_empty());
        let has = |wanted| others.iter().any(|&(_, role, _)| role == wanted);
        let [source, target] = [Role::Source, Role::Target].map(|end| if has(end) { end } else { Role::State });
        let mut take_only = |wanted| {
            let place = others.iter().position(|&(_, role, _)| role == wanted)?;
            let column = others.remove(place).0;
            others.iter().all(|&(_, role, _)| role != wanted).then_some(column)
        };
        Some(Self { source: take_only(source)?, target: take_only(target)?, others, width })
    }

    pub fn name_a_value(&self) -> bool {
        self.others.iter().any(|(_, role, _)| matches!(role, Role::Value(_)))
    }

    /// The columns that may hold the values.
    fn candidates(&self) -> impl Iterator<Item = &(usize, Role, Cow<'a, str>)> {
        self.others.iter().filter(|(_, role, _)| *role != Role::Record)
    }

    /// The support for row `index` as a header, rather than a title or a list of states that uses the same words.
    fn support_under(&self, grid: &Grid<'_>, index: usize) -> Option<Support> {
        let row = &grid.rows[index];
        let below: Vec<_> =
            grid.rows[index + 1..].iter().filter(|row| !row.is_comment && !row.is_empty()).take(5).collect();
        let unexplained = self.candidates().count();
        let Some(first) = below.iter().find(|row| row.numbers > 0).or(below.first()) else {
            return (self.name_a_value() && unexplained == 1).then_some(Support::Certain);
        };
        let is_as_wide = (row.width..=row.cells + 1).contains(&first.cells);
        // Three rows of three numbers under `source,target,sink` may be a square table.
        let may_be_square = below.len() == row.filled()
            && below.iter().all(|row| row.texts == 0)
            && !grid.cell(row, self.source).to_lowercase().starts_with("from");
        // A square table has a number under every name, and may have one under every word of its title.
        let heads_numbers = row.filled() > 3
            && first.numbers + 1 >= row.filled()
            && (first.texts == 1 || grid.delimiter == Delimiter::Blanks);
        let is_repeated_on_side = below.iter().any(|below| {
            let label = grid.cell(below, below.first);
            below.texts == 1 && grid.cells(row).any(|heading| heading == label)
        });
        // An end of a transition is a name in both columns, or a number in both.
        let has_like_ends = |below: &&Row| {
            let shift = usize::from(below.cells > row.cells);
            is_number(&grid.cell(below, self.source + shift)) == is_number(&grid.cell(below, self.target + shift))
        };
        let has_whole_ends =
            |row: &&Row| [self.source, self.target].iter().all(|&end| number::whole(&grid.cell(row, end)).is_some());
        match (self.name_a_value(), may_be_square) {
            _ if !is_as_wide || heads_numbers || is_repeated_on_side => None,
            (true, _) => Some(Support::Certain),
            _ if unexplained > 1 || !below.iter().any(has_like_ends) => None,
            (_, true) => below.iter().all(has_whole_ends).then_some(Support::Likely),
            (_, false) => Some(Support::Certain),
        }
    }

    /// The column of the numbers, and what its heading says that they are. With none, each row is one observed step.
    fn values(&self, meaning: Meaning) -> Result<Option<(usize, Meaning)>> {
        let named = self.others.iter().filter_map(|&(column, role, _)| match role {
            Role::Value(stated) => Some((column, stated)),
            _ => None,
        });
        let mut values: Vec<_> = named.collect();
        if values.len() > 1 {
            values.retain(|&(_, stated)| stated != Meaning::Detect && [Meaning::Detect, stated].contains(&meaning));
        }
        match (&values[..], &self.candidates().collect::<Vec<_>>()[..]) {
            (&[value], _) => Ok(Some(value)),
            (_, &[&(column, ..)]) => Ok(Some((column, Meaning::Detect))),
            (_, []) if meaning == Meaning::Counts => Ok(None),
            (_, []) => Err(Error::input("no column holds the values of the transitions")
                .with_help(help_to_count("head one `rate`, `probability` or `count`, unless each row is one step"))),
            _ => Err(Error::input("several columns could hold the values of the transitions")
                .with_help(message!["keep one, or pick it as with ", Setting::Meaning.to(Meaning::Rates)])),
        }
    }

    fn read(
        &self,
        grid: &Grid<'a>,
        rows: &[&Row],
        value: Option<(usize, Meaning)>,
        meaning: Meaning,
        budget: Budget,
    ) -> Result<Table> {
        let (value_column, stated) = value.unzip();
        let stated = stated.unwrap_or(Meaning::Counts);
        let shift = usize::from(self.lack_row_numbers(grid, rows));
        let values = value_column.iter().flat_map(|column| rows.iter().map(move |row| grid.cell(row, column + shift)));
        let mut numerals =
            Numerals::new(grid.delimiter, if meaning == Meaning::Detect { stated } else { meaning }, values);
        let needed = self.source.max(self.target).max(value_column.unwrap_or(0)) + 1;

        let (mut states, mut cells, mut blanks) = (States::default(), Vec::new(), Vec::new());
        for row in rows {
            cells.clear();
            cells.extend(grid.cells(row).skip(shift));
            let mut read_edge = || {
                if cells.len() < needed || row.width > self.width + shift {
                    let error =
                        Error::input(format!("this row has {} cells, but the list has {}", cells.len(), self.width));
                    return Err(error.with_help("put quotes around a name or a number that holds the delimiter"));
                }
                let source = states.index(std::mem::take(&mut cells[self.source]), row.line)?;
                let target = states.index(std::mem::take(&mut cells[self.target]), row.line)?;
                let cell = value_column.map_or("1", |column| &cells[column]);
                blanks.extend(cell.is_empty().then_some(row.line));
                let value = numerals.parse(cell)?;
                if value < 0.0 && source != target {
                    return Err(Error::input(format!("`{}` is negative", excerpt(cell)))
                        .with_help("rates, probabilities and counts are not negative"));
                }
                states.join(source, target, value, row.line, budget)
            };
            read_edge().map_err(|error| error.at_line(row.line))?;
        }
        let unused = self.others.iter().filter(|&&(column, ..)| Some(column) != value_column);
        let mut warnings: Vec<_> = unused.map(|(.., heading)| ignored(heading, "")).collect();
        if let Some(line) = blanks.first() {
            let more =
                if blanks.len() > 1 { format!(", like {} more", text::count(blanks.len() - 1)) } else { "".into() };
            warnings.push(doubt(format!("line {line} has no value{more}, and is read as no transition")));
        }
        warnings.extend(numerals.warning);
        let listing = Some(if value.is_some() { "an edge list" } else { "a list of observed steps" }.into());
        states.into_table(Legend { listing, stated, warnings, ..Legend::default() }, budget)
    }

    /// R numbers the rows in a first column that has no cell in the header.
    fn lack_row_numbers(&self, grid: &Grid<'_>, rows: &[&Row]) -> bool {
        let is_numbered =
            |(row, count): (&&Row, usize)| row.width == self.width + 1 && grid.cell(row, 0).parse() == Ok(count);
        let is_quoted = |row: &&Row| grid.cells(row).rest().starts_with('"');
        // Between commas, a cell too many may as well be the decimals of the value.
        rows.iter().zip(1..).all(is_numbered) && (grid.delimiter != Delimiter::COMMA || rows.iter().all(is_quoted))
    }
}

/// The rows from `start` on, without a total or notes at the end.
fn edge_rows<'g>(grid: &'g Grid<'_>, start: usize) -> Vec<&'g Row> {
    let mut rows: Vec<_> = grid.rows[start..].iter().filter(|row| !row.is_comment && !row.is_empty()).collect();
    while let [.., above, last] = rows[..] {
        let first_cell = grid.cell(last, last.first);
        // A lone word right under the list may be an edge that was cut short.
        let is_note =
            last.numbers == 0 && last.texts == 1 && (last.line > above.line + 1 || first_cell.contains([' ', ':']));
        let is_sum = last.filled() == 2 && above.filled() > 2 && is_total(&first_cell) && last.numbers == 1;
        if !is_note && !is_sum {
            break;
        }
        rows.pop();
    }
    rows
}
