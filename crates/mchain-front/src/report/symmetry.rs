//! What a report says of a model's interchangeable parts.

use mchain::Lumping;
use mchain_core::text;
use serde::Serialize;

/// A count below this is exact, and is written out.
const WRITTEN_OUT: f64 = 1e15;

#[derive(Debug, Serialize)]
pub struct SymmetryReport<'a> {
    lumped: bool,
    full_states: f64,
    groups: &'a [Vec<Vec<String>>],
    pub differences: &'a [String],
    #[serde(skip)]
    described: String,
}

impl<'a> SymmetryReport<'a> {
    pub fn of(lumping: &'a Lumping) -> Self {
        let Lumping { groups, full_states, is_applied, differences } = lumping;
        Self {
            lumped: *is_applied,
            full_states: *full_states,
            groups,
            differences,
            described: lumping.describe_groups(),
        }
    }

    /// The groups and what became of them, if there are any.
    pub fn summary(&self) -> Option<String> {
        let groups = &self.described;
        let full_states = match self.full_states {
            count if count < WRITTEN_OUT => text::count(count as u64),
            count if count.is_finite() => format!("{count:.2e}"),
            _ => "over 1e308".to_owned(),
        };
        match self.lumped {
            true => Some(format!("{groups}, so the states are orbits of {full_states} in all")),
            false => (!groups.is_empty()).then(|| format!("{groups}, not lumped")),
        }
    }
}
