//! Transitions between named states, gathered one at a time.

use std::borrow::Cow;
use std::collections::HashMap;

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, check_state_count};

use super::names::exact_key;
use super::weigh::{Legend, Table};
use crate::entries::Entries;

/// The states, in the order of their first appearance, and the transitions so far.
#[derive(Default)]
pub(super) struct States<'a> {
    names: Vec<String>,
    /// The line of each state's first transition out, or else of its first mention.
    lines: Vec<u64>,
    pub is_left: Vec<bool>,
    index_of: HashMap<Cow<'a, str>, usize>,
    entries: Entries,
}

impl<'a> States<'a> {
    pub fn index(&mut self, name: Cow<'a, str>, line: u64) -> Result<usize> {
        if name.is_empty() {
            return Err(Error::input("a state's name is missing").with_help("name both ends of every transition"));
        }
        let key = if let Cow::Owned(key) = exact_key(&name) { key.into() } else { name.clone() };
        let index = *self.index_of.entry(key).or_insert(self.names.len());
        if index == self.names.len() {
            check_state_count((index + 1) as f64)?;
            self.names.push(name.into_owned());
            self.lines.push(line);
            self.is_left.push(false);
        }
        Ok(index)
    }

    pub fn join(&mut self, source: usize, target: usize, value: f64, line: u64, budget: Budget) -> Result<()> {
        if !std::mem::replace(&mut self.is_left[source], true) {
            self.lines[source] = line;
        }
        self.entries.push(source, target, value);
        self.entries.check_fit(budget)
    }

    pub fn into_table(self, legend: Legend, budget: Budget) -> Result<Table> {
        let matrix = self.entries.into_matrix(self.names.len(), budget)?;
        Ok(Table { matrix, legend: Legend { names: Some(self.names), lines: self.lines, ..legend } })
    }
}
