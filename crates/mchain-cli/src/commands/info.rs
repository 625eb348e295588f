//! `mchain info`

use std::io::{self, Write};

use mchain::{Blocks, Chain, Device, Forecast, Result, Shape};
use mchain_core::text;
use mchain_front::options::{Deadline, Partition};
use mchain_front::output;
use mchain_front::report::SymmetryReport;
use serde::Serialize;

use crate::flags::Input;

/// The most names in one line of the summary.
const LISTED_NAMES: usize = 16;

#[derive(clap::Args)]
pub struct Info {
    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    partition: Partition,

    #[command(flatten)]
    deadline: Deadline,
}

#[derive(Serialize)]
struct Description<'a> {
    states: usize,
    transitions: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    symmetry: Option<SymmetryReport<'a>>,
    time: &'static str,
    unbounded: bool,
    classes: usize,
    closed_classes: usize,
    transient_states: usize,
    /// The closed classes' common period, in discrete time.
    period: Option<u32>,
    /// Each period that some closed class has.
    periods: Vec<u32>,
    levels: Option<usize>,
    shape: String,
    best_splitting: Option<String>,
    variables: Vec<String>,
    measures: Vec<String>,
    method: String,
    reason: String,
    memory: u64,
    /// The names of the adapters.
    devices: Vec<String>,
}

impl Info {
    pub fn run(self) -> Result<()> {
        let json = self.input.common.json;
        let (chain, shape, forecast) = self.input.run(self.deadline.limit(), || {
            // It describes the chain that `solve` builds for the same kind of report.
            let chain = self.input.chain(|loader| if json { loader } else { loader.measures_only() })?;
            let shape = Shape::of_chain(&chain, self.partition.blocks())?;
            self.input.reading.solver().forecast(&chain).map(|forecast| (chain, shape, forecast))
        })?;
        let description = self.describe(&chain, shape, &forecast);
        output::print_report(json, &description, chain.warnings(), |out| description.summarize(out, &chain))
    }

    fn describe<'a>(&self, chain: &'a Chain, shape: Shape, forecast: &Forecast) -> Description<'a> {
        let classes = chain.classes();
        let mut periods = classes.periods().unwrap_or_default().to_vec();
        periods.sort_unstable();
        periods.dedup();
        Description {
            states: chain.states(),
            transitions: chain.generator().transitions(),
            symmetry: chain.symmetry_found().map(SymmetryReport::of),
            time: if chain.is_discrete() { "discrete" } else { "continuous" },
            unbounded: chain.is_unbounded(),
            classes: classes.count(),
            closed_classes: classes.closed().len(),
            transient_states: classes.transient_states(),
            period: periods.first().copied().filter(|_| periods.len() == 1),
            periods,
            levels: match self.partition.blocks() {
                Blocks::Size(size) => Some(chain.states() / size),
                Blocks::Points => None,
                _ => chain.levels().map(|levels| levels.count()),
            },
            shape: shape.to_string(),
            best_splitting: shape.best_splitting().map(|splitting| splitting.to_string()),
            variables: chain.variable_names(),
            measures: chain.measure_names(),
            method: forecast.method().to_string(),
            reason: forecast.reason().to_owned(),
            memory: forecast.memory(),
            devices: Device::adapters(),
        }
    }
}

impl Description<'_> {
    fn summarize(&self, out: &mut dyn Write, chain: &Chain) -> io::Result<()> {
        let list = |names: &[String]| {
            let more = if names.len() > LISTED_NAMES { ", …" } else { "" };
            (!names.is_empty()).then(|| names[..names.len().min(LISTED_NAMES)].join(", ") + more)
        };
        let cut = if self.unbounded { " in the first cut of an unbounded model" } else { "" };
        let classes = match (self.classes, self.closed_classes) {
            (1, _) => "1 (irreducible)".into(),
            (all, closed) => {
                format!(
                    "{}, of which {} closed; {} transient states",
                    text::count(all),
                    text::count(closed),
                    text::count(self.transient_states)
                )
            }
        };
        let blocks = if self.levels.is_some() { "block " } else { "" };
        let shape = format!("{blocks}{} (of −Qᵀ, the matrix that is split)", self.shape.replace("-h", " H"));
        let rows = [
            ("model", chain.title().map(str::to_owned)),
            ("read as", chain.interpretation().map(str::to_owned)),
            ("states", Some(format!("{}{cut}", text::count(self.states)))),
            ("transitions", Some(text::count(self.transitions))),
            ("symmetry", self.symmetry.as_ref().and_then(SymmetryReport::summary)),
            (
                "not lumped",
                self.symmetry.as_ref().map(|found| found.differences.join("; ")).filter(|text| !text.is_empty()),
            ),
            ("time", Some(self.time.into())),
            ("classes", Some(classes)),
            ("period", list(&self.periods.iter().map(u32::to_string).collect::<Vec<_>>())),
            ("levels", self.levels.map(text::count)),
            ("shape", Some(shape)),
            ("best splitting", self.best_splitting.clone()),
            ("variables", list(&self.variables)),
            ("measures", list(&self.measures)),
            ("method", Some(format!("{}: {}", self.method, self.reason))),
            ("memory", Some(format!("about {}", text::bytes(self.memory as f64)))),
            ("devices", (!self.devices.is_empty()).then(|| self.devices.join("; "))),
        ];
        output::facts(out, rows.into_iter().filter_map(|(name, value)| Some((name, value?))))
    }
}
