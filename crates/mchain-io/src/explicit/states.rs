//! PRISM's `.sta`: the variables of each state.

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, VariableTable, text};

use super::headings::next_line;
use crate::number;
use crate::source::{Line, Lines};

pub(super) fn read(lines: &mut Lines, states: usize, budget: Budget) -> Result<Option<VariableTable>> {
    let Some(header) = next_line(lines)? else { return Ok(None) };
    let names = tuple(header.text).ok_or_else(|| header.is_not("the names of the variables, like `(x,y)`"))?;
    let names: Vec<String> = names.map(Into::into).collect();
    budget.require(8.0 * states as f64 * names.len() as f64, || format!("a table of {} variables", names.len()))?;

    let (mut values, mut is_listed) = (vec![0; states * names.len()], vec![false; states]);
    while let Some(line) = next_line(lines)? {
        let malformed = || malformed(line, names.len());
        let (index, state_values) = line.text.split_once(':').ok_or_else(malformed)?;
        let state = number::index(index.trim(), "state", 0, states).map_err(|error| error.at_line(line.number))?;
        if std::mem::replace(&mut is_listed[state], true) {
            return Err(super::rewards::listed_twice(&format!("state {state}"), line));
        }
        let mut words = tuple(state_values).ok_or_else(malformed)?;
        for value in &mut values[state * names.len()..][..names.len()] {
            *value = words.next().and_then(number::variable).ok_or_else(malformed)?;
        }
        if words.next().is_some() {
            return Err(malformed());
        }
    }
    if let Some(state) = is_listed.iter().position(|&is_listed| !is_listed) {
        let message = format!("state {state} is missing; the transitions have {} states", text::count(states));
        return Err(Error::input(message).with_help(super::rewards::EXPORT_TOGETHER));
    }
    Ok(Some(VariableTable { names, values }).filter(|table| !table.names.is_empty()))
}

/// The items of `(a,b,c)`.
fn tuple(text: &str) -> Option<impl Iterator<Item = &str>> {
    Some(text.trim().strip_prefix('(')?.strip_suffix(')')?.split_terminator(',').map(str::trim))
}

fn malformed(line: Line<'_>, variables: usize) -> Error {
    line.is_not(&format!("a state and its {variables} variables, like `0:(1,true)`"))
        .with_help("each value is a whole number, `true` or `false`")
}
