//! `mchain check`

use std::path::PathBuf;
use std::time::Instant;

use mchain::{Result, Solution};
use mchain_front::options::{Input, Solving};
use mchain_front::report::{PropertyReport, Seconds};

use crate::progress;

#[derive(clap::Args)]
pub struct Check {
    #[command(flatten)]
    input: Input,

    /// A property file of PRISM's: .csl, .pctl or .props
    #[arg(value_name = "PROPERTIES")]
    properties: PathBuf,

    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    solving: Solving,
}

impl Check {
    pub fn run(self) -> Result<()> {
        let solved = progress::supervise(self.solving.stopping.time_limit, self.json, || self.solve());
        let (solution, seconds) = solved.map_err(|error| self.input.model.blame(error))?;
        let mut report = PropertyReport::of(&solution, seconds, self.solving.stopping.relative_tolerance());
        report.warnings.extend(self.solving.unused());
        report.print(self.json)
    }

    fn solve(&self) -> Result<(Solution, Seconds)> {
        let solver = self.solving.solver(&self.input.reading)?.observer(progress::observer());
        let start = Instant::now();
        self.input.reading.refuse_m_matrix()?;
        let loader = self.input.prepare(self.input.model.loader())?.properties(&self.properties).measures_only();
        let chain = loader.load(&self.input.model.path)?;
        let read = start.elapsed();
        let solution = solver.solve(&chain)?;
        Ok((solution, Seconds { read: read.as_secs_f64(), solve: (start.elapsed() - read).as_secs_f64() }))
    }
}
