//! The report of a solve, as JSON or as a summary for a person.

use std::io::{self, Write};

use mchain::internal::{MeasureValue, text};
use mchain::{Marginal, Result, Solution};
use serde::{Serialize, Serializer};

use crate::output::{self, FORMAT, table};

/// A chain of up to this many states has all of them listed; a larger one, its most likely few.
const LISTED_STATES: usize = 20;
const LIKELY_STATES: usize = 5;
/// The most values of a marginal that the summary lists.
const LISTED_VALUES: usize = 50;

/// A distribution's error, as every report writes it.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ErrorReport {
    pub l1: f64,
    pub kind: &'static str,
}

impl ErrorReport {
    pub fn new(l1: f64, proved: bool) -> Self {
        Self { l1, kind: if proved { "bound" } else { "estimate" } }
    }

    pub fn describe(self) -> String {
        match self.kind {
            "bound" => format!("at most {} (proved)", rounded_up(self.l1)),
            _ => format!("about {:.0e} (estimate)", self.l1),
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Seconds {
    pub read: f64,
    pub solve: f64,
}

#[derive(Debug, Serialize)]
pub struct Report<'a, Pi = &'a [f64]> {
    pub format: u32,
    #[serde(skip)]
    pub title: Option<&'a str>,
    #[serde(skip)]
    pub interpretation: Option<&'a str>,
    pub states: usize,
    pub transitions: usize,
    pub method: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub omega: Option<f64>,
    pub iterations: usize,
    pub residual: f64,
    pub error: ErrorReport,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truncated_at: Option<usize>,
    #[serde(skip_serializing_if = "<[_]>::is_empty", serialize_with = "cuts")]
    pub cuts: &'a [(String, i64)],
    pub seconds: Seconds,
    #[serde(flatten, serialize_with = "measures_and_errors")]
    pub measures: &'a [MeasureValue],
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "marginals")]
    pub marginals: Vec<(&'a str, Marginal)>,
    pub warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub names: Option<&'a [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pi: Option<Pi>,
    /// The states that the summary lists, with their probabilities.
    #[serde(skip)]
    pub listed: Vec<(String, f64)>,
}

/// Pairs, written as a JSON object in their own order.
pub struct Object<I>(pub I);

impl<K: Serialize, V: Serialize, I: Iterator<Item = (K, V)> + Clone> Serialize for Object<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.clone())
    }
}

fn measures_and_errors<S: Serializer>(measures: &[MeasureValue], serializer: S) -> Result<S::Ok, S::Error> {
    let object = |of_errors: bool| {
        Object(
            measures.iter().map(move |measure| (&measure.name, if of_errors { measure.error } else { measure.value })),
        )
    };
    serializer.collect_map([("measures", object(false)), ("measure_errors", object(true))])
}

fn cuts<S: Serializer>(cuts: &[(String, i64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(cuts.iter().cloned())
}

fn marginals<S: Serializer>(marginals: &[(&str, Marginal)], serializer: S) -> Result<S::Ok, S::Error> {
    let columns = |marginal: &Marginal| serde_json::json!({"values": marginal.values(), "probabilities": marginal.probabilities()});
    serializer.collect_map(marginals.iter().map(|(name, marginal)| (name, columns(marginal))))
}

impl<'a> Report<'a> {
    pub fn of(solution: &'a Solution, seconds: Seconds) -> Self {
        let chain = solution.chain();
        Self {
            format: FORMAT,
            title: chain.title(),
            interpretation: chain.interpretation(),
            states: chain.states(),
            transitions: chain.transitions(),
            method: solution.method().to_string(),
            omega: solution.omega(),
            iterations: solution.iterations(),
            residual: solution.residual(),
            error: ErrorReport::new(solution.error(), solution.is_proved()),
            truncated_at: solution.truncated_at(),
            cuts: solution.cuts(),
            seconds,
            measures: solution.measure_values(),
            marginals: Vec::new(),
            warnings: solution.warnings().to_vec(),
            names: chain.names(),
            pi: Some(solution.pi()),
            listed: listed_states(chain.states(), solution.pi())
                .into_iter()
                .map(|state| (chain.describe_state(state), solution.pi()[state]))
                .collect(),
        }
    }
}

impl<Pi: Serialize> Report<'_, Pi> {
    /// Sends the warnings to standard error, and the report to standard output.
    pub fn print(&self, json: bool) -> Result<()> {
        output::warn(&self.warnings);
        if json { output::print_json(self) } else { output::print(|out| self.summarize(out)) }
    }

    fn summarize(&self, out: &mut dyn Write) -> io::Result<()> {
        if let Some(title) = self.title {
            writeln!(out, "{}", output::plain(title))?;
        }
        let cut: String = match self.truncated_at {
            Some(top) => format!(", cut at level {}", text::count(top)),
            None => self.cuts.iter().map(|(name, top)| format!(", {name} cut at {top}")).collect(),
        };
        let omega = self.omega.map(|omega| format!(", omega {omega}")).unwrap_or_default();
        let iterations = if self.iterations > 0 {
            format!(", {} iteration{}", text::count(self.iterations), if self.iterations == 1 { "" } else { "s" })
        } else {
            String::new()
        };
        let rows = [
            (
                "states",
                format!("{}, with {} transitions{cut}", text::count(self.states), text::count(self.transitions)),
            ),
            ("method", format!("{}{omega}{iterations}, {}", self.method, duration(self.seconds.solve))),
            ("1-norm error", self.error.describe()),
        ];
        let read_as = self.interpretation.map(|interpretation| ("read as", interpretation.to_owned()));
        table(out, read_as.into_iter().chain(rows).map(|(name, value)| [name.to_owned(), value]))?;

        let is_iterative = self.method != "gth";
        let measure_row = |MeasureValue { name, value, error, .. }: &MeasureValue| {
            [
                name.clone(),
                text::number(*value),
                if is_iterative { format!("± {}", rounded_up(*error)) } else { String::new() },
            ]
        };
        section(out, ["measure", "value", ""], self.measures.iter().map(measure_row))?;
        let heading = if self.states > LISTED_STATES { "most likely states" } else { "state" };
        section(
            out,
            [heading, "probability"],
            self.listed.iter().map(|(state, probability)| [state.clone(), text::number(*probability)]),
        )?;
        for (name, marginal) in &self.marginals {
            let rows = marginal.values().iter().zip(marginal.probabilities());
            let more = marginal
                .values()
                .len()
                .checked_sub(LISTED_VALUES + 1)
                .map(|_| ["…".into(), "--json lists the rest".into()]);
            let rows =
                rows.take(LISTED_VALUES).map(|(value, probability)| [value.to_string(), text::number(*probability)]);
            section(out, [name, "probability"], rows.chain(more))?;
        }
        Ok(())
    }
}

fn section<const COLUMNS: usize>(
    out: &mut dyn Write,
    heading: [&str; COLUMNS],
    rows: impl Iterator<Item = [String; COLUMNS]>,
) -> io::Result<()> {
    let mut rows = rows.peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    writeln!(out)?;
    table(out, std::iter::once(heading.map(str::to_owned)).chain(rows))
}

/// The places in `pi` that the summary lists. `pi` may cover only some of the chain's `states`.
pub fn listed_states(states: usize, pi: &[f64]) -> Vec<usize> {
    if states <= LISTED_STATES {
        return (0..pi.len()).collect();
    }
    let mut likely: Vec<usize> = Vec::new();
    for (state, &probability) in pi.iter().enumerate() {
        if likely.get(LIKELY_STATES - 1).is_none_or(|&last| probability > pi[last]) {
            likely.insert(likely.partition_point(|&other| pi[other] >= probability), state);
            likely.truncate(LIKELY_STATES);
        }
    }
    likely
}

/// A bound to two digits, never below itself.
fn rounded_up(bound: f64) -> String {
    if bound == 0.0 {
        return "0".into();
    }
    let nearest = format!("{bound:.1e}");
    if nearest.parse().is_ok_and(|shown: f64| shown >= bound) {
        return nearest;
    }
    format!("{:.1e}", bound + 0.05 * 10_f64.powf(bound.log10().floor()))
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}

#[cfg(test)]
mod tests {
    use super::rounded_up;

    #[test]
    fn a_bound_is_never_shown_smaller_than_it_is() {
        assert_eq!([1.21e-10, 1.29e-10, 9.91e-3, 2.0].map(rounded_up), ["1.3e-10", "1.3e-10", "1.0e-2", "2.0e0"]);
    }
}
