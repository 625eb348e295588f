//! `mchain compare`

use std::io::{self, Write};
use std::path::PathBuf;

use mchain::plot::Picture;
use mchain::{Comparison, Result, Warning};
use mchain_core::text;
use mchain_front::options::{self, Comparing, Input};
use mchain_front::output;
use serde_json::json;

use crate::axes::Axes;
use crate::progress;

#[derive(clap::Args)]
pub struct Compare {
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,

    /// Plot the factors by splitting, or against omega
    #[arg(long, value_name = "FILE.svg", value_parser = options::svg)]
    plot: Option<PathBuf>,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    comparing: Comparing,

    #[command(flatten)]
    axes: Axes,
}

impl Compare {
    pub fn run(self) -> Result<()> {
        let model = &self.input.model;
        self.plot.iter().try_for_each(|path| output::check_destination(path, &model.path))?;
        let (comparison, title, mut warnings) =
            progress::supervise(self.comparing.deadline.time_limit, self.json, || self.compare())
                .map_err(|error| model.blame(error))?;
        warnings.extend_from_slice(comparison.warnings());
        if let Some(path) = &self.plot {
            Picture::of_comparison(&comparison, self.axes.scales()).titled(title.as_deref()).write(path)?;
        }
        output::warn(&warnings);
        if !self.json {
            return output::print(|out| summarize(out, &comparison));
        }
        let row = |row: &mchain::Convergence| {
            let name = row.splitting().to_string();
            json!({"name": name, "omega": row.omega(), "factor": row.factor(), "sweeps": row.sweeps(), "settled": row.settled()})
        };
        let rows: Vec<_> = comparison.rows().iter().map(row).collect();
        let shape = comparison.shape().to_string();
        output::print_json(&output::report(
            json!({"pin": comparison.pin(), "shape": shape, "splittings": rows}),
            &warnings,
        ))
    }

    /// The comparison, and the input's title and warnings.
    fn compare(&self) -> Result<(Comparison, Option<String>, Vec<Warning>)> {
        let compare = self.comparing.comparer(&self.input.reading).observer(progress::observer());
        if self.input.reading.is_m_matrix() {
            let matrix = self.input.prepare(self.input.model.loader())?.load_m_matrix(&self.input.model.path)?;
            return Ok((compare.m_matrix(&matrix)?, None, Vec::new()));
        }
        let chain = self.input.load()?;
        Ok((compare.chain(&chain)?, chain.title().map(str::to_owned), mchain_front::warnings_of_finite(&chain)))
    }
}

fn summarize(out: &mut dyn Write, comparison: &Comparison) -> io::Result<()> {
    let pin = comparison.pin().map_or("no state pinned".into(), |pin| format!("state {pin} pinned"));
    writeln!(out, "shape {}, {pin}\n", comparison.shape())?;
    let rows = comparison.rows().iter().map(|row| {
        let doubt = if row.settled() { "" } else { " (not settled)" };
        [
            row.splitting().to_string(),
            row.omega().to_string(),
            format!("{:.10}{doubt}", row.factor()),
            row.sweeps().map_or("never".into(), text::count),
        ]
    });
    output::table(
        out,
        std::iter::once(["splitting", "omega", "factor", "sweeps for 100×"].map(str::to_owned)).chain(rows),
    )
}
