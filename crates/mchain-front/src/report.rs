//! The report of a solve, as JSON or as a summary for a person.

mod comparison;
mod properties;
mod simulation;
mod summary;
mod symmetry;
mod variables;

use std::time::Instant;

use mchain::{Delay, Derivative, Derivatives, Marginal, Result, Solution, Stability, Warning};
use serde::{Serialize, Serializer};

use crate::output::{self, FORMAT};
pub use comparison::ComparisonReport;
use mchain_core::{MeasureValue, rounded_up};
pub use properties::print_properties;
pub use simulation::print_simulation;
pub use summary::listed_states;
pub use symmetry::SymmetryReport;
pub use variables::{Tally, VariableSummary};

/// A distribution's error, as every report writes it.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ErrorReport {
    pub l1: f64,
    pub kind: &'static str,
    /// The largest relative error of an entry, if it was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relative: Option<f64>,
    /// The state that has it, in a vector that is verified.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<usize>,
}

impl ErrorReport {
    pub fn new(l1: f64, proved: bool) -> Self {
        Self { l1, kind: if proved { "bound" } else { "estimate" }, relative: None, state: None }
    }

    /// Its lines in a summary.
    pub fn facts(self) -> impl Iterator<Item = (&'static str, String)> {
        let describe = move |error: f64| match self.kind {
            _ if error.is_infinite() => "no bound could be found".to_owned(),
            "bound" => format!("at most {} (proved)", rounded_up(error)),
            _ => format!("about {error:.0e} (estimate)"),
        };
        let relative = self.relative.map(|relative| ("each entry's relative error", describe(relative)));
        std::iter::once(("1-norm error", describe(self.l1))).chain(relative)
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Seconds {
    pub read: f64,
    pub solve: f64,
}

impl Seconds {
    /// Those of a run from `start` until now, whose solve began at `read`.
    pub fn since(start: Instant, read: Instant) -> Self {
        Self { read: (read - start).as_secs_f64(), solve: read.elapsed().as_secs_f64() }
    }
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symmetry: Option<SymmetryReport<'a>>,
    pub method: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preconditioner: Option<&'a str>,
    pub device: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub omega: Option<f64>,
    pub iterations: usize,
    pub residual: f64,
    pub error: ErrorReport,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truncated_at: Option<usize>,
    #[serde(skip_serializing_if = "<[_]>::is_empty", serialize_with = "cuts")]
    pub cuts: &'a [(String, i64)],
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "stability")]
    pub stability: Option<Stability>,
    #[serde(skip_serializing_if = "<[_]>::is_empty", serialize_with = "delays")]
    pub delays: &'a [Delay],
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub pruned: bool,
    pub seconds: Seconds,
    #[serde(flatten, serialize_with = "measures_and_errors")]
    pub measures: &'a [MeasureValue],
    #[serde(flatten, serialize_with = "derivatives_and_elasticities")]
    pub derivatives: &'a [Derivatives],
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "marginals")]
    pub marginals: Vec<MarginalReport<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub joints: Vec<JointReport<'a>>,
    #[serde(flatten, serialize_with = "output::serialize_warnings")]
    pub warnings: Vec<Warning>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub names: Option<&'a [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pi: Option<Pi>,
    /// The relative error that was aimed at. The summary shows a measure that misses it as a range.
    #[serde(skip)]
    pub rtol: Option<f64>,
    /// The variables that the summary lists.
    #[serde(skip)]
    pub variables: Vec<VariableSummary>,
    /// The states that the summary lists, each as its description and its probability.
    #[serde(skip)]
    pub listed: Vec<MeasureValue>,
}

/// The distribution of one variable, and the error of each probability.
#[derive(Debug)]
pub struct MarginalReport<'a> {
    name: &'a str,
    marginal: Marginal,
    errors: Vec<f64>,
}

impl<'a> MarginalReport<'a> {
    pub fn of(solution: &Solution, name: &'a str) -> Result<Self> {
        Ok(Self { name, marginal: solution.marginal(name)?, errors: solution.marginal_errors(name)? })
    }
}

/// The distribution of two variables or expressions together, and the error of each probability.
#[derive(Debug, Serialize)]
pub struct JointReport<'a> {
    variables: [&'a str; 2],
    values: [Vec<i64>; 2],
    probabilities: Vec<Vec<f64>>,
    errors: Vec<Vec<f64>>,
}

impl<'a> JointReport<'a> {
    pub fn of(solution: &Solution, x: &'a str, y: &'a str) -> Result<Self> {
        let joint = solution.joint(x, y)?;
        Ok(Self {
            variables: [x, y],
            values: joint.values().map(<[i64]>::to_vec),
            probabilities: joint.probabilities().to_vec(),
            errors: solution.joint_errors(x, y)?,
        })
    }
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

fn derivatives_and_elasticities<S: Serializer>(all: &[Derivatives], serializer: S) -> Result<S::Ok, S::Error> {
    let object = |of: fn(&Derivative) -> f64| {
        let by_measure = move |by| Object(Derivatives::iter(by).map(move |each| (&each.measure, of(each))));
        Object(all.iter().map(move |by| (by.path(), by_measure(by))))
    };
    let fields = [
        ("derivatives", object(|each| each.value)),
        ("derivative_errors", object(|each| each.error)),
        ("elasticities", object(|each| each.elasticity)),
    ];
    serializer.collect_map(fields.into_iter().filter(|_| !all.is_empty()))
}

fn cuts<S: Serializer>(cuts: &[(String, i64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(cuts.iter().cloned())
}

fn delays<S: Serializer>(delays: &[Delay], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(delays.iter().map(|Delay { name, phases, mean, cv, .. }| {
        (name, serde_json::json!({"phases": phases, "mean": mean, "cv": cv}))
    }))
}

fn stability<S: Serializer>(stability: &Option<Stability>, serializer: S) -> Result<S::Ok, S::Error> {
    stability.map(|stability| stability.to_string()).serialize(serializer)
}

fn marginals<S: Serializer>(marginals: &[MarginalReport], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(marginals.iter().map(|MarginalReport { name, marginal, errors }| {
        (name, serde_json::json!({"values": marginal.values(), "probabilities": marginal.probabilities(), "errors": errors}))
    }))
}

impl<'a> Report<'a> {
    /// The report of a solution, without what takes a pass over its chain: the residual, and the lists of a summary.
    pub fn of(solution: &'a Solution) -> Self {
        let chain = solution.chain();
        Self {
            format: FORMAT,
            title: chain.title(),
            interpretation: chain.interpretation(),
            states: chain.states(),
            transitions: chain.transitions(),
            symmetry: chain.lumping().map(SymmetryReport::of),
            method: solution.method().to_string(),
            preconditioner: solution.preconditioner(),
            device: solution.device(),
            omega: solution.omega(),
            iterations: solution.iterations(),
            residual: f64::NAN,
            error: ErrorReport::new(solution.error(), solution.is_proved()),
            truncated_at: solution.truncated_at(),
            cuts: solution.cuts(),
            pruned: solution.is_pruned(),
            stability: solution.stability(),
            delays: chain.delays(),
            seconds: Seconds::default(),
            measures: solution.measure_values(),
            derivatives: &[],
            marginals: Vec::new(),
            joints: Vec::new(),
            warnings: solution.warnings().to_vec(),
            names: chain.names(),
            pi: Some(solution.pi()),
            rtol: None,
            variables: Vec::new(),
            listed: Vec::new(),
        }
    }

    /// Adds the variables and the states that a summary lists.
    pub fn add_lists(&mut self, solution: &Solution) {
        let (chain, pi) = (solution.chain(), solution.pi());
        let listed =
            |state| MeasureValue::not_negative(chain.describe_state(state), pi[state], solution.entry_error(state));
        self.variables = variables::summarize(solution);
        self.listed = listed_states(pi.len(), pi).into_iter().map(listed).collect();
    }
}

impl<Pi: Serialize> Report<'_, Pi> {
    /// Sends the warnings to standard error, and the report to standard output.
    pub fn print(&self, json: bool) -> Result<()> {
        output::warn(&self.warnings);
        if json { output::print_json(self) } else { output::print(|out| self.summarize(out)) }
    }
}
