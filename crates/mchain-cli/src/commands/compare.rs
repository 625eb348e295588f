//! `mchain compare`

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use mchain::plot::Picture;
use mchain::{Comparison, Result};
use mchain_core::text;
use mchain_front::flags::{self, Input, Omega};
use mchain_front::output::{self, FORMAT};
use serde_json::json;

use crate::axes::Axes;
use crate::progress;

#[derive(clap::Args)]
pub struct Compare {
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,

    /// Plot the factors by splitting, or against omega
    #[arg(long, value_name = "FILE.svg", value_parser = flags::svg)]
    plot: Option<PathBuf>,

    /// The splittings to compare, from jacobi, gs, ags, stair1, stair2 [default: all]
    #[arg(long = "splitting", value_name = "LIST", value_delimiter = ',', value_parser = flags::named::<mchain::Splitting>)]
    splittings: Vec<mchain::Splitting>,

    #[command(flatten)]
    input: Input,

    /// Give up after this long [default: no limit]
    #[arg(long, value_name = "SECONDS", value_parser = flags::seconds, help_heading = "Resources")]
    time_limit: Option<Duration>,

    #[command(flatten)]
    scheme: flags::Splitting,

    #[command(flatten)]
    axes: Axes,
}

impl Compare {
    pub fn run(self) -> Result<()> {
        let model = &self.input.model;
        self.plot.iter().try_for_each(|path| output::check_destination(path, &model.path))?;
        let (comparison, title, mut warnings) =
            progress::supervise(self.time_limit, || self.compare()).map_err(|error| model.blame(error))?;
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
        output::print_json(
            &json!({"format": FORMAT, "pin": comparison.pin(), "shape": shape, "splittings": rows, "warnings": warnings}),
        )
    }

    /// The comparison, and the input's title and warnings.
    fn compare(&self) -> Result<(Comparison, Option<String>, Vec<String>)> {
        let flags::Splitting { omega, relax, pin, partition } = &self.scheme;
        let compare = mchain::Compare::new()
            .relax(relax.unwrap_or_default())
            .pin(pin.unwrap_or_default())
            .blocks(partition.blocks());
        let compare =
            if self.splittings.is_empty() { compare } else { compare.splittings(self.splittings.iter().copied()) };
        let compare = match omega {
            None => compare,
            Some(Omega::Best) => compare.best_omega(),
            Some(Omega::Values(values)) => compare.omegas(values.iter().copied()),
        };
        let compare =
            self.time_limit.into_iter().fold(compare.observer(progress::observer()), mchain::Compare::time_limit);
        let compare = self.input.max_memory.into_iter().fold(compare, mchain::Compare::max_memory);
        if self.input.is_m_matrix() {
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
