//! The report of a comparison of splittings.

use std::io::{self, Write};

use mchain::{Comparison, Convergence};
use mchain_core::text;
use serde::Serialize;

use super::summary::section;

#[derive(Serialize)]
pub struct ComparisonReport {
    pin: Option<usize>,
    shape: String,
    splittings: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: String,
    omega: f64,
    factor: f64,
    sweeps: Option<u64>,
    settled: bool,
}

impl ComparisonReport {
    pub fn of(comparison: &Comparison) -> Self {
        let row = |row: &Convergence| Row {
            name: row.splitting().to_string(),
            omega: row.omega(),
            factor: row.factor(),
            sweeps: row.sweeps(),
            settled: row.settled(),
        };
        let splittings = comparison.rows().iter().map(row).collect();
        Self { pin: comparison.pin(), shape: comparison.shape().to_string(), splittings }
    }

    pub fn summarize(&self, out: &mut dyn Write) -> io::Result<()> {
        let pin = self.pin.map_or("no state pinned".into(), |pin| format!("state {pin} pinned"));
        writeln!(out, "shape {}, {pin}", self.shape)?;
        let rows = self.splittings.iter().map(|Row { name, omega, factor, sweeps, settled }| {
            let doubt = if *settled { "" } else { " (not settled)" };
            [
                name.clone(),
                omega.to_string(),
                format!("{factor:.10}{doubt}"),
                sweeps.map_or("never".into(), text::count),
            ]
        });
        section(out, ["splitting", "omega", "factor", "sweeps for 100×"], rows)
    }
}
