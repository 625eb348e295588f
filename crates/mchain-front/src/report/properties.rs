//! The report of a property file, which has its measures and no distribution.

use std::io::{self, Write};

use mchain::{Result, Solution, Warning};
use mchain_core::{MeasureValue, text};
use mchain_solve::DEFAULT_RTOL;
use serde::Serialize;

use super::{ErrorReport, Seconds, SymmetryReport, measures_and_errors};
use crate::output::{self, table};

#[derive(Serialize)]
pub struct PropertyReport<'a> {
    states: usize,
    transitions: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    symmetry: Option<SymmetryReport>,
    /// Those of the long run, if it was solved.
    iterations: usize,
    error: ErrorKind,
    seconds: Seconds,
    #[serde(flatten, serialize_with = "measures_and_errors")]
    measures: &'a [MeasureValue],
    #[serde(skip)]
    rtol: f64,
    #[serde(skip)]
    pub warnings: Vec<Warning>,
}

/// Whether the errors of the measures are bounds or estimates.
#[derive(Serialize)]
struct ErrorKind {
    kind: &'static str,
}

impl<'a> PropertyReport<'a> {
    /// `rtol` is the relative error that was aimed at. The summary shows a measure that misses it as a range.
    pub fn of(solution: &'a Solution, seconds: Seconds, rtol: Option<f64>) -> Self {
        Self {
            states: solution.chain().states(),
            transitions: solution.chain().transitions(),
            symmetry: solution.chain().lumping().cloned().map(SymmetryReport),
            iterations: solution.iterations(),
            error: ErrorKind { kind: ErrorReport::new(solution.error(), solution.is_proved()).kind },
            seconds,
            measures: solution.measure_values(),
            rtol: rtol.map_or(DEFAULT_RTOL, |rtol| rtol.max(DEFAULT_RTOL)),
            warnings: solution.warnings().to_vec(),
        }
    }

    /// Sends the warnings to standard error, and the report to standard output.
    pub fn print(&self, json: bool) -> Result<()> {
        output::warn(&self.warnings);
        if json {
            output::print_json(&output::report(self, &self.warnings))
        } else {
            output::print(|out| self.summarize(out))
        }
    }

    fn summarize(&self, out: &mut dyn Write) -> io::Result<()> {
        let [states, transitions] = [self.states, self.transitions].map(text::count);
        writeln!(out, "states  {states}, with {transitions} transitions")?;
        if let Some(found) = self.symmetry.as_ref().and_then(SymmetryReport::summary) {
            writeln!(out, "symmetry  {}", output::plain(&found))?;
        }
        writeln!(out)?;
        let rows = self.measures.iter().map(|measure| [measure.name.clone(), measure.shown(self.rtol)]);
        table(out, std::iter::once(["property", "value"].map(str::to_owned)).chain(rows))
    }
}
