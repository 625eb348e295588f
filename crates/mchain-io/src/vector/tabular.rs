//! A vector as a table: one row, or one row a state.

use std::borrow::Cow;
use std::collections::HashMap;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Meaning, Result};

use super::{check_length, pick, places_by_label};
use crate::number;
use crate::source::excerpt;
use crate::table::{Delimiter, Grid, Numerals, Row, is_number, names, unbracketed};
use crate::write::{PROBABILITY_HEADING, defused, variables_of};

/// What the column of values may be headed, the surest first. Without one of these, it is the last.
const VALUE_HEADINGS: [&str; 4] = [PROBABILITY_HEADING, "pi", "prob", "stationary"];

pub(super) fn read(table: &str, chain: &Chain, budget: Budget) -> Result<Vec<f64>> {
    // In a flat list in brackets, a new line is no new row.
    let unwrapped = unbracketed(table).map(|rows| rows.split_whitespace().collect::<Vec<_>>().join("\n"));
    let table = unwrapped.as_deref().unwrap_or(table);
    // In a single column, a comma can only mark decimals.
    let as_one_column = || from_grid(&Grid::new(table, Delimiter::SEMICOLON, budget)?, chain);
    Grid::read_with(table, budget, |grid| from_grid(grid, chain)).or_else(|error| as_one_column().map_err(|_| error))
}

fn from_grid(grid: &Grid<'_>, chain: &Chain) -> Result<Vec<f64>> {
    let states = chain.states();
    let all: Vec<_> = grid.rows.iter().filter(|row| !row.is_comment && !row.is_empty()).collect();
    match all[..] {
        [row] if states > 1 => from_row(grid, None, row, chain),
        [top, row] if states > 1 && row.numbers >= states && (states > 2 || heads_two_values(grid, top, row)) => {
            from_row(grid, Some(top), row, chain)
        }
        [top, ref rows @ ..] if top.numbers == 0 || (rows.len() == states && is_header(grid, top)) => {
            from_rows(grid, Some(top), rows, chain)
        }
        _ => from_rows(grid, None, &all, chain),
    }
}

fn is_header(grid: &Grid<'_>, row: &Row) -> bool {
    let last = grid.cell(row, row.width - 1);
    // pandas heads a column that has no name `0`.
    !is_number(&last) || (last == "0" && row.filled() == 1)
}

/// With two states, two rows may be names over values, or a label and a value each.
fn heads_two_values(grid: &Grid<'_>, top: &Row, row: &Row) -> bool {
    let starts_with_index = number::whole(&grid.cell(row, row.first)).is_some() && top.first == row.first;
    top.numbers == 0
        || (!starts_with_index && names::are_counting(&grid.cells(top).skip(top.first).collect::<Vec<_>>()))
}

/// All values in `row`, perhaps after a label, and perhaps under the states' names.
fn from_row(grid: &Grid<'_>, header: Option<&Row>, row: &Row, chain: &Chain) -> Result<Vec<f64>> {
    let states = chain.states();
    let last_cells =
        |row: &Row| grid.cells(row).take(row.width).skip(row.width.saturating_sub(states)).collect::<Vec<_>>();
    // A data frame's index is a number too, and its header has no name for it.
    let has_index = header.is_some_and(|top| top.filled() == states) && row.numbers == states + 1;
    check_length(row.numbers - usize::from(has_index), chain)?;
    let values = parse_all(grid, last_cells(row).into_iter().map(|cell| (cell, row.line)).collect())?;
    match header.filter(|top| top.filled() > 1) {
        Some(top) => {
            Ok(pick(&values, &places_by_label(&last_cells(top), chain).map_err(|error| error.at_line(top.line))?))
        }
        None => Ok(values),
    }
}

/// One row a state, with any labels in the other columns.
fn from_rows(grid: &Grid<'_>, header: Option<&Row>, rows: &[&Row], chain: &Chain) -> Result<Vec<f64>> {
    check_length(rows.len(), chain)?;
    let width = rows[0].width;
    if let Some(row) = rows.iter().find(|row| row.width != width) {
        return Err(Error::input(format!("this row has {} cells, but the first has {width}", row.width))
            .with_help("give each state one row, of its labels and its value")
            .at_line(row.line));
    }
    // R leaves out the heading of its row names, so headings are matched to columns from the right.
    let headings: Vec<_> = header.iter().flat_map(|top| grid.cells(top).take(top.width)).collect();
    let headed = || headings.iter().rev().zip((0..width).rev());
    let value_column =
        VALUE_HEADINGS.iter().find_map(|known| headed().find(|(heading, _)| heading.eq_ignore_ascii_case(known)));
    let value_column = value_column.map_or(width - 1, |(_, column)| column);
    let values = parse_all(grid, rows.iter().map(|row| (grid.cell(row, value_column), row.line)).collect())?;

    let variables = chain.variable_names();
    let column_of = |name: &String| {
        headed().find_map(|(heading, column)| (column != value_column && *heading == defused(name)).then_some(column))
    };
    let variable_columns: Vec<_> = variables.iter().filter_map(column_of).collect();
    if !variable_columns.is_empty() {
        if let Some(missing) = variables.iter().find(|name| column_of(name).is_none()) {
            return Err(Error::input(format!("there is no column for the variable `{missing}`"))
                .with_help("give a column for each state variable, or for none"));
        }
        if let Some(places) = places_by_variables(grid, rows, &variable_columns, chain)? {
            return Ok(pick(&values, &places));
        }
    }
    let label_columns =
        (rows[0].first..width).filter(|column| *column != value_column && !variable_columns.contains(column));
    let labels: Vec<Vec<_>> =
        label_columns.take(2).map(|column| rows.iter().map(|row| grid.cell(row, column)).collect()).collect();
    let places = match &labels[..] {
        [] => return Ok(values),
        // Where a data frame's index stands before the labels, it is the labels that count.
        [index, labels] if names::are_counting(index) => places_by_label(labels, chain),
        [labels, ..] => places_by_label(labels, chain),
    };
    Ok(pick(&values, &places?))
}

fn parse_all(grid: &Grid<'_>, cells: Vec<(Cow<'_, str>, u64)>) -> Result<Vec<f64>> {
    let mut numerals = Numerals::new(grid.delimiter, Meaning::Probabilities, cells.iter().map(|(cell, _)| cell));
    cells.iter().map(|(cell, line)| numerals.parse(cell).map_err(|error| error.at_line(*line))).collect()
}

/// For each state, the row that has its variables in `columns`; or nothing, if states share their variables.
fn places_by_variables(grid: &Grid<'_>, rows: &[&Row], columns: &[usize], chain: &Chain) -> Result<Option<Vec<usize>>> {
    let mut place_of = HashMap::new();
    for (place, row) in rows.iter().enumerate() {
        let cells: Vec<_> = grid.cells(row).collect();
        let value = |&column: &usize| {
            number::variable(&cells[column]).ok_or_else(|| {
                Error::input(format!("`{}` is no value of a state variable", excerpt(&cells[column])))
                    .with_help("variables are whole numbers, `true` or `false`")
                    .at_line(row.line)
            })
        };
        place_of.insert(columns.iter().map(value).collect::<Result<Vec<_>>>()?, place);
    }
    let place = |state| {
        place_of.get(&variables_of(chain.variables(), state, columns.len())).copied().ok_or_else(|| {
            Error::input(format!("no row has the variables of state {}", chain.describe_state(state)))
                .with_help("check that the vector is for this model")
        })
    };
    let places = (0..chain.states()).map(place).collect::<Result<Vec<_>>>()?;
    Ok(Some(places).filter(|_| place_of.len() == rows.len()))
}
