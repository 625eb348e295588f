//! A report for a person: short, and with no digit that the errors do not support.

use std::io::{self, Write};

use mchain::{Delay, Derivative, Derivatives, Stability};

use super::{JointReport, MarginalReport, Report, SymmetryReport, VariableSummary};
use crate::output::{self, table};
use mchain_core::{MeasureValue, rounded_up, text};
use mchain_solve::DEFAULT_RTOL;

/// A chain of up to this many states has all of them listed; a larger one, its most likely few.
const LISTED_STATES: usize = 20;
const LIKELY_STATES: usize = 5;
/// The most values of a marginal that are listed.
const LISTED_VALUES: usize = 50;
/// The most pairs of a joint distribution that are listed.
const LISTED_PAIRS: usize = 20;

const ASSUMED: &str = "assumed: no proof was found, but no sampled state beyond those listed drifts outward";

pub(super) const FITTED: &str =
    "a fit matches only some moments of the real time: an approximation, which the errors do not include";

impl<Pi> Report<'_, Pi> {
    pub(super) fn summarize(&self, out: &mut dyn Write) -> io::Result<()> {
        if let Some(title) = self.title {
            writeln!(out, "{}", output::plain(title))?;
        }
        output::facts(out, self.facts())?;

        let rtol = self.shown_rtol();
        let measure = |measure: &MeasureValue| {
            let shown = measure.shown(rtol);
            let has_error = self.iterations > 0 && measure.excess(rtol) <= 1.0 && !shown.contains('±');
            let error = has_error.then(|| format!("± {}", rounded_up(measure.error)));
            [measure.name.clone(), shown, error.unwrap_or_default()]
        };
        section(out, ["measure", "value", ""], self.measures.iter().map(measure))?;
        list_all_derivatives(out, self.derivatives)?;
        let delay = |Delay { name, phases, mean, cv, is_fitted, .. }: &Delay| {
            let phases = format!("{phases}{}", if *is_fitted { ", fitted" } else { "" });
            [name.clone(), text::number(*mean), text::number(*cv), phases]
        };
        section(out, ["delay", "mean", "cv", "phases"], self.delays.iter().map(delay))?;
        let variable = |VariableSummary { mean, largest, at_largest }: &VariableSummary| {
            [mean.name.clone(), roughly(mean), largest.to_string(), roughly(at_largest)]
        };
        section(out, ["variable", "mean", "largest", "its probability"], self.variables.iter().map(variable))?;
        let listed = if self.symmetry.is_some() { "orbit" } else { "state" };
        let heading = &if self.states > LISTED_STATES { format!("most likely {listed}s") } else { listed.to_owned() };
        section(out, [heading, "probability"], self.listed.iter().map(|state| [state.name.clone(), roughly(state)]))?;
        self.marginals.iter().try_for_each(|marginal| list_marginal(out, marginal))?;
        self.joints.iter().try_for_each(|joint| list_joint(out, joint))
    }

    /// A measure that misses this relative error is shown as a range.
    pub(super) fn shown_rtol(&self) -> f64 {
        self.rtol.map_or(DEFAULT_RTOL, |rtol| rtol.max(DEFAULT_RTOL))
    }

    fn facts(&self) -> impl Iterator<Item = (&'static str, String)> {
        let cut: String = match self.truncated_at {
            Some(top) => format!(", cut at level {}", text::count(top)),
            None if self.pruned => ", pruned to the likeliest".to_owned(),
            None => self.cuts.iter().map(|(name, top)| format!(", {name} cut at {top}")).collect(),
        };
        let plural = if self.iterations == 1 { "" } else { "s" };
        let method = [
            Some(self.method.clone()),
            self.preconditioner.map(|name| format!("preconditioned by {name}")),
            (self.device != "cpu").then(|| format!("on {}", self.device)),
            self.omega.map(|omega| format!("omega {omega}")),
            (self.iterations > 0).then(|| format!("{} iteration{plural}", text::count(self.iterations))),
            Some(duration(self.seconds.solve)),
        ];
        let [states, transitions] = [self.states, self.transitions].map(text::count);
        let facts = [
            ("read as", self.interpretation.map(str::to_owned)),
            ("states", Some(format!("{states}, with {transitions} transitions{cut}"))),
            ("symmetry", self.symmetry.as_ref().and_then(SymmetryReport::summary)),
            ("stability", (self.stability == Some(Stability::Assumed)).then(|| ASSUMED.to_owned())),
            ("delays", self.delays.iter().any(|delay| delay.is_fitted).then(|| FITTED.to_owned())),
            ("method", Some(method.into_iter().flatten().collect::<Vec<_>>().join(", "))),
        ];
        facts.into_iter().filter_map(|(name, value)| Some((name, value?))).chain(self.error.facts())
    }
}

/// A number that nobody asked to have resolved, so that any right digit will do.
fn roughly(number: &MeasureValue) -> String {
    number.shown(1.0)
}

/// A table for each number, and one for all the entries of each list.
fn list_all_derivatives(out: &mut dyn Write, all: &[Derivatives]) -> io::Result<()> {
    let mut listed = Vec::new();
    for derivatives in all {
        match derivatives.list() {
            None => list_derivatives(out, derivatives)?,
            Some(list) if listed.contains(&list) => {}
            Some(list) => {
                rank_derivatives(out, list, &Vec::from_iter(all.iter().filter(|entry| entry.list() == Some(list))))?;
                listed.push(list);
            }
        }
    }
    Ok(())
}

fn list_derivatives(out: &mut dyn Write, derivatives: &Derivatives) -> io::Result<()> {
    let row = |each: &Derivative| {
        let [elasticity, value] = shown(each);
        [each.measure.clone(), elasticity, value]
    };
    section(out, [&format!("by {}", derivatives.path()), "elasticity", "derivative"], derivatives.iter().map(row))
}

/// For each measure in turn, the `entries` of a `list` from the one that moves it most.
fn rank_derivatives(out: &mut dyn Write, list: &str, entries: &[&Derivatives]) -> io::Result<()> {
    let ranked = entries[0].iter().flat_map(|first| Derivatives::ranked(entries.iter().copied(), &first.measure));
    let rows = ranked.map(|(path, each)| {
        let [elasticity, value] = shown(each);
        [each.measure.clone(), path.to_owned(), elasticity, value]
    });
    section(out, [&format!("by {list}"), "entry", "elasticity", "derivative"], rows)
}

/// The elasticity and the derivative, to their right digits.
fn shown(derivative: &Derivative) -> [String; 2] {
    [(derivative.elasticity, derivative.elasticity_error), (derivative.value, derivative.error)]
        .map(|(value, error)| roughly(&MeasureValue::signed(String::new(), value, error)))
}

fn list_marginal(out: &mut dyn Write, MarginalReport { name, marginal, errors }: &MarginalReport) -> io::Result<()> {
    let rows = marginal.values().iter().zip(marginal.probabilities()).zip(errors).take(LISTED_VALUES);
    let rows = rows.map(|((value, &probability), &error)| {
        [value.to_string(), roughly(&MeasureValue::not_negative(String::new(), probability, error))]
    });
    let more = (marginal.values().len() > LISTED_VALUES).then(|| ["…".into(), "--json lists the rest".into()]);
    section(out, [name, "probability"], rows.chain(more))
}

/// The most likely pairs come first.
fn list_joint(out: &mut dyn Write, joint: &JointReport) -> io::Result<()> {
    let JointReport { variables: [x, y], values: [xs, ys], probabilities, errors } = joint;
    let mut pairs: Vec<_> = (0..xs.len()).flat_map(|row| (0..ys.len()).map(move |column| (row, column))).collect();
    pairs.retain(|&(row, column)| probabilities[row][column] > 0.0);
    pairs.sort_by(|one, other| probabilities[other.0][other.1].total_cmp(&probabilities[one.0][one.1]));
    let rows = pairs.iter().take(LISTED_PAIRS).map(|&(row, column)| {
        let probability = MeasureValue::not_negative(String::new(), probabilities[row][column], errors[row][column]);
        [xs[row].to_string(), ys[column].to_string(), roughly(&probability)]
    });
    let more = (pairs.len() > LISTED_PAIRS).then(|| ["…".into(), "…".into(), "--json lists the rest".into()]);
    section(out, [x, y, "probability"], rows.chain(more))
}

pub(super) fn section<const COLUMNS: usize>(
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

pub(super) fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}
