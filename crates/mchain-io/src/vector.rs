//! A vector that any tool computed, put in the order of a chain's states.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Meaning, Result, text};
use serde_json::Value;

use crate::source::{Source, excerpt};
use crate::table::{Delimiter, Grid, Numerals, Row, is_number, names, unbracketed};
use crate::write::{PROBABILITY_HEADING, defused, variables_of};
use crate::{npy, number};

/// What the column of values may be headed. Without one of these, it is the last.
const VALUE_HEADINGS: [&str; 4] = [PROBABILITY_HEADING, "pi", "prob", "stationary"];

/// Reads one finite number for each state of `chain`.
///
/// The input is a `.npy` vector; JSON with a list `pi`, or an object from names to numbers; or a table of one
/// row or of one row a state. Values that are labelled by name, index or state variables are put in the
/// chain's order, and labels that do not fit the chain are an error.
pub fn read_vector(source: Source, chain: &Chain, budget: Budget) -> Result<Vec<f64>> {
    let name = source.name().to_owned();
    let read = || {
        let values = if npy::is_npy(source.head()) {
            npy::read_vector(&source.into_bytes(budget)?)?
        } else if source.is_json() {
            from_json(&source.into_text(budget)?, chain, budget)?
        } else {
            from_table(&source.into_text(budget)?, chain, budget)?
        };
        check_length(values.len(), chain)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(state) => Err(Error::input(format!("the value of state {state} is {}", values[state]))
                .with_help("every probability is a finite number")),
            None => Ok(values),
        }
    };
    read().map_err(|error| error.in_file(name))
}

fn check_length(length: usize, chain: &Chain) -> Result<()> {
    if length == chain.states() {
        return Ok(());
    }
    let length = if length == 0 { "is empty".into() } else { format!("has {} values", text::count(length)) };
    Err(Error::input(format!("the vector {length}, but the chain has {} states", text::count(chain.states())))
        .with_help("give one value for each state"))
}

fn from_json(json: &str, chain: &Chain, budget: Budget) -> Result<Vec<f64>> {
    let items = memchr::memchr_iter(b',', json.as_bytes()).count();
    budget.require((json.len() + 2 * items * size_of::<Value>()) as f64, || "the vector".into())?;
    let unexpected = |what: String| Error::input(what).with_help("write the vector as `{\"pi\": [0.25, 0.75]}`");
    let document: Value =
        serde_json::from_str(json).map_err(|fault| unexpected(format!("this is not valid JSON: {fault}")))?;
    let (values, labels): (Vec<_>, Option<Vec<_>>) = match document.get("pi").unwrap_or(&document) {
        Value::Array(list) => {
            let label = |name: &Value| name.as_str().map_or_else(|| name.to_string(), Into::into).into();
            (list.iter().collect(), document["names"].as_array().map(|names| names.iter().map(label).collect()))
        }
        Value::Object(named) if named.values().all(Value::is_number) => {
            (named.values().collect(), Some(named.keys().map(Cow::from).collect()))
        }
        _ => return Err(unexpected("there is no list `pi`".into())),
    };
    let number = |(place, value): (usize, &Value)| {
        value
            .as_f64()
            .ok_or_else(|| unexpected(format!("entry {place} is `{}`, not a number", excerpt(&value.to_string()))))
    };
    let values = values.into_iter().enumerate().map(number).collect::<Result<Vec<_>>>()?;
    check_length(values.len(), chain)?;
    match labels {
        Some(labels) => Ok(pick(&values, &places_by_label(&labels, chain)?)),
        None => Ok(values),
    }
}

fn from_table(table: &str, chain: &Chain, budget: Budget) -> Result<Vec<f64>> {
    let unwrapped;
    // In a flat list in brackets, a new line is no new row.
    let table = match unbracketed(table) {
        Cow::Owned(rows) => {
            unwrapped = rows.split_whitespace().collect::<Vec<_>>().join("\n");
            &unwrapped
        }
        Cow::Borrowed(table) => table,
    };
    // In a single column, a comma can only mark decimals.
    let as_one_column = || from_grid(&Grid::new(table, Delimiter::SEMICOLON, budget)?, chain);
    Grid::read_with(table, budget, |grid| from_grid(grid, chain)).or_else(|error| as_one_column().map_err(|_| error))
}

fn from_grid(grid: &Grid<'_>, chain: &Chain) -> Result<Vec<f64>> {
    let states = chain.states();
    let all: Vec<_> = grid.rows.iter().filter(|row| !row.is_comment && !row.is_empty()).collect();
    match all[..] {
        [row] | [_, row] if states > 1 && row.numbers >= states && all.len() != states => {
            from_row(grid, &all, row, chain)
        }
        [top, row] if states == 2 && (top.numbers == 0 || is_counting_header(grid, top, row)) && row.numbers >= 2 => {
            from_row(grid, &all, row, chain)
        }
        [row] if states > 1 => check_length(row.numbers, chain).map(|()| Vec::new()),
        [top, ref rows @ ..] if top.numbers == 0 || (rows.len() == states && is_header(grid, top)) => {
            from_rows(grid, Some(top), rows, chain)
        }
        _ => from_rows(grid, None, &all, chain),
    }
}

/// pandas heads a column that has no name `0`.
fn is_header(grid: &Grid<'_>, row: &Row) -> bool {
    let last = grid.cell(row, row.width - 1);
    !is_number(&last) || (last == "0" && row.filled() == 1 && row.cells > 1)
}

fn is_counting_header(grid: &Grid<'_>, top: &Row, row: &Row) -> bool {
    let is_index = number::whole(&grid.cell(row, row.first)).is_some() && top.first == row.first;
    !is_index && names::are_counting(&grid.cells(top).skip(top.first).collect::<Vec<_>>())
}

/// All values in `row`, perhaps after a label, and perhaps under the states' names.
fn from_row(grid: &Grid<'_>, all: &[&Row], row: &Row, chain: &Chain) -> Result<Vec<f64>> {
    let states = chain.states();
    let last_cells =
        |row: &Row| grid.cells(row).take(row.width).skip(row.width.saturating_sub(states)).collect::<Vec<_>>();
    let header = all.first().filter(|top| top.line != row.line);
    // A data frame's index is a number too, and its header has no name for it.
    let has_index = header.is_some_and(|top| top.filled() == states) && row.filled() == states + 1;
    check_length(row.numbers - usize::from(has_index && row.texts == 0), chain)?;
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
    let columns = || headings.iter().rev().zip((0..width).rev());
    let is_value = |heading: &str| VALUE_HEADINGS.iter().any(|known| known.eq_ignore_ascii_case(heading));
    let value_column = columns().find(|(heading, _)| is_value(heading)).map_or(width - 1, |(_, column)| column);
    let values = parse_all(grid, rows.iter().map(|row| (grid.cell(row, value_column), row.line)).collect())?;

    let column_of =
        |name: &String| columns().find(|&(heading, column)| column != value_column && *heading == defused(name));
    let variables: Option<Vec<_>> = chain.variable_names().iter().map(|name| Some(column_of(name)?.1)).collect();
    if let Some(variables) = variables.filter(|columns| !columns.is_empty() && chain.names().is_none())
        && let Some(places) = places_by_variables(grid, rows, &variables, chain)?
    {
        return Ok(pick(&values, &places));
    }
    let labels: Vec<Vec<_>> = (rows[0].first..width)
        .filter(|&column| column != value_column)
        .take(2)
        .map(|column| rows.iter().map(|row| grid.cell(row, column)).collect())
        .collect();
    // Where a data frame's index stands before the labels, it is the labels that count.
    let places = match &labels[..] {
        [] => return Ok(values),
        [index, labels] if names::are_counting(index) && (chain.names().is_some() || width == 3) => {
            places_by_label(labels, chain).or_else(|error| match chain.variables() {
                Some(_) => places_by_label(index, chain),
                None => Err(error),
            })
        }
        [labels, ..] => places_by_label(labels, chain),
    };
    Ok(pick(&values, &places?))
}

fn parse_all(grid: &Grid<'_>, cells: Vec<(Cow<'_, str>, u64)>) -> Result<Vec<f64>> {
    let mut numerals = Numerals::new(grid.delimiter, Meaning::Probabilities, cells.iter().map(|(cell, _)| cell));
    cells.iter().map(|(cell, line)| numerals.parse(cell).map_err(|error| error.at_line(*line))).collect()
}

fn pick(values: &[f64], places: &[usize]) -> Vec<f64> {
    places.iter().map(|&place| values[place]).collect()
}

/// For each state, the place of its name among `labels`, or else of its index from 0 or from 1.
fn places_by_label(labels: &[Cow<'_, str>], chain: &Chain) -> Result<Vec<usize>> {
    check_length(labels.len(), chain)?;
    let known = chain.names().unwrap_or_default();
    let as_written = || known.iter().map(|name| defused(name).trim().to_owned()).collect::<Vec<_>>();
    let by_index = |first: usize| {
        let mut places = vec![None; labels.len()];
        for (place, label) in labels.iter().enumerate() {
            let index = label.parse().or_else(|_| names::loose_key(label).parse::<usize>()).ok()?;
            *places.get_mut(index.checked_sub(first)?)? = Some(place);
        }
        places.into_iter().collect()
    };
    let by_name =
        || if labels == known { Some((0..known.len()).collect()) } else { names::places(&as_written(), labels) };
    by_name().or_else(|| names::places(known, labels)).or_else(|| by_index(0)).or_else(|| by_index(1)).ok_or_else(
        || {
            if let Some(place) = names::first_repeat(labels) {
                return Error::input(format!("`{}` labels two values", excerpt(&labels[place])))
                    .with_help("give each state one value");
            }
            let known: HashSet<_> = known.iter().map(String::as_str).collect();
            let is_state =
                |label: &str| known.contains(label) || label.parse().is_ok_and(|index: usize| index < labels.len());
            let stranger = labels.iter().find(|label| !is_state(label)).unwrap_or(&labels[0]);
            Error::input(format!("a value is labelled `{}`, which is no state of the chain", excerpt(stranger)))
                .with_help("label the values by the states' names or indices, or list them in order without labels")
        },
    )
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
        place_of.get(&variables_of(chain, state, columns.len())).copied().ok_or_else(|| {
            Error::input(format!("no row has the variables of state {}", chain.describe_state(state)))
                .with_help("check that the vector is for this model")
        })
    };
    let places = (0..chain.states()).map(place).collect::<Result<Vec<_>>>()?;
    Ok(Some(places).filter(|_| place_of.len() == rows.len()))
}
