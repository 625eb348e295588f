//! The `.lab` files of PRISM and of Storm.

use std::collections::HashMap;

use mchain_core::{Error, Result};

use super::headings::{is_declaration, next_line};
use super::measures::Measures;
use crate::number;
use crate::source::{Lines, excerpt};

pub(super) fn read(lines: &mut Lines, measures: &mut Measures) -> Result<()> {
    let is_storm = lines.peek()?.is_some_and(|line| is_declaration(line.text));
    let declared = if is_storm { read_storm_names(lines)? } else { read_prism_names(lines)? };
    let mut label_of = HashMap::new();
    for (key, name) in declared {
        if label_of.insert(key.clone(), measures.label(&name)?).is_some_and(|_| !is_storm) {
            return Err(Error::input(format!("two labels have the number {key}")).with_help("number them 0, 1, 2…"));
        }
    }
    while let Some(line) = next_line(lines)? {
        let is_separator = |letter: char| letter.is_whitespace() || (letter == ':' && !is_storm);
        let (state, keys) = line.text.split_once(is_separator).unwrap_or((line.text, ""));
        let state = number::index(state, "state", 0, measures.states).map_err(|error| error.at_line(line.number))?;
        for key in words(keys.trim_start_matches(is_separator)) {
            let label = label_of.get(key).ok_or_else(|| {
                Error::input(format!("the label `{}` is not declared", excerpt(key)))
                    .with_help("declare it at the top of the file")
                    .at_line(line.number)
            })?;
            measures.mark(*label, state);
        }
    }
    Ok(())
}

/// The words of `text`, where one in double quotes may hold spaces.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split('"').enumerate().flat_map(|(part, text)| {
        text.split(move |letter: char| part % 2 == 0 && letter.is_whitespace()).filter(|word| !word.is_empty())
    })
}

/// Reads `0="init" 1="deadlock"` into what the lines below call each label, and its name.
fn read_prism_names(lines: &mut Lines) -> Result<Vec<(String, String)>> {
    let Some(header) = next_line(lines)? else { return Ok(Vec::new()) };
    let parts: Vec<_> = header.text.split_terminator('"').collect();
    let declaration = |pair: &[&str]| {
        let number = number::whole(pair[0].trim().strip_suffix('=')?.trim())?;
        Some((number.to_string(), pair.get(1)?.to_string()))
    };
    parts.chunks(2).map(declaration).collect::<Option<_>>().ok_or_else(|| {
        header
            .is_not("the names of the labels")
            .with_help("start with `0=\"init\" 1=\"deadlock\"`, or with `#DECLARATION`")
    })
}

/// The same for Storm, whose lines call a label by its name.
fn read_storm_names(lines: &mut Lines) -> Result<Vec<(String, String)>> {
    let mut names = Vec::new();
    while let Some(line) = lines.next()? {
        if line.text.eq_ignore_ascii_case("#END") {
            return Ok(names);
        }
        if !is_declaration(line.text) {
            names.extend(words(line.text).map(|name| (name.into(), name.into())));
        }
    }
    Err(Error::input("the list of labels has no end").with_help("put `#END` on the line after the names"))
}
