//! What a report says of a model's interchangeable parts.

use mchain::Lumping;
use mchain_core::text;
use serde::{Serialize, Serializer};
use serde_json::json;

/// A count below this is exact, and is written out.
const WRITTEN_OUT: f64 = 1e15;

#[derive(Debug)]
pub struct SymmetryReport(pub Lumping);

impl SymmetryReport {
    /// The groups and what became of them, if there are any.
    pub fn summary(&self) -> Option<String> {
        let (lumping, groups) = (&self.0, self.0.describe_groups());
        let full_states = match lumping.full_states() {
            count if count < WRITTEN_OUT => text::count(count as u64),
            count if count.is_finite() => format!("{count:.2e}"),
            _ => "over 1e308".to_owned(),
        };
        match lumping.is_applied {
            true => Some(format!("{groups}, so the states are orbits of {full_states} in all")),
            false => (!groups.is_empty()).then(|| format!("{groups}, not lumped")),
        }
    }
}

impl Serialize for SymmetryReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Lumping { groups, full_states, is_applied, differences } = &self.0;
        json!({"lumped": is_applied, "full_states": full_states, "groups": groups, "differences": differences})
            .serialize(serializer)
    }
}
