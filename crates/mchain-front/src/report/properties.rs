//! The report of a property file, which has its measures and no distribution.

use mchain::Result;
use mchain_core::text;
use serde_json::{Value, json};

use super::summary::section;
use super::{Report, SymmetryReport};
use crate::output;

/// The fields of a solve's report that a property file has too. The iterations are those of the long run, if it was solved.
const FIELDS: [&str; 8] =
    ["states", "transitions", "symmetry", "iterations", "error", "seconds", "measures", "measure_errors"];

/// Sends the warnings to standard error, and the report to standard output.
pub fn print_properties(mut report: Report, json: bool) -> Result<()> {
    report.pi = None;
    let mut all = json!(report);
    all["error"] = json!({"kind": report.error.kind});
    let fields: Value = FIELDS.into_iter().filter_map(|name| Some((name, all.get(name)?.clone()))).collect();
    output::print_report(json, fields, &report.warnings, |out| {
        let [states, transitions] = [report.states, report.transitions].map(text::count);
        writeln!(out, "states  {states}, with {transitions} transitions")?;
        if let Some(found) = report.symmetry.as_ref().and_then(SymmetryReport::summary) {
            writeln!(out, "symmetry  {}", output::plain(&found))?;
        }
        let rows = report.measures.iter().map(|measure| [measure.name.clone(), measure.shown(report.shown_rtol())]);
        section(out, ["property", "value"], rows)
    })
}
