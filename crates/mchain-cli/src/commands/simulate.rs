//! `mchain simulate`

use std::time::Instant;

use mchain::{Loader, Result};
use mchain_front::options::{Input, Simulating};
use mchain_front::report::print_simulation;

use crate::progress;

#[derive(clap::Args)]
pub struct Simulate {
    /// The measures to estimate (repeatable) [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    measure: Vec<String>,

    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    simulating: Simulating,

    #[command(flatten)]
    input: Input,
}

impl Simulate {
    pub fn run(self) -> Result<()> {
        let (model, start) = (&self.input.model, Instant::now());
        self.input.reading.refuse_m_matrix()?;
        let loader = self.input.prepare(Loader::new())?;
        let spec = model.loader().load_spec(&model.path)?;
        let simulator = self.simulating.simulator(&self.measure).loader(loader).observer(progress::observer());
        // The simulator keeps to its limit by itself, and then says which measures fell short.
        let simulation = progress::supervise(None, self.json, || simulator.simulate(&spec));
        let simulation = simulation.map_err(|error| model.blame(error))?;
        print_simulation(&simulation, self.simulating.seed, start.elapsed().as_secs_f64(), self.json)
    }
}
