//! `mchain simulate`

use std::time::Instant;

use mchain::Result;
use mchain_front::options::Simulating;
use mchain_front::report::print_simulation;

use crate::flags::Input;
use crate::progress;

#[derive(clap::Args)]
pub struct Simulate {
    #[command(flatten)]
    simulating: Simulating,

    #[command(flatten)]
    input: Input,
}

impl Simulate {
    pub fn run(self) -> Result<()> {
        let start = Instant::now();
        // The simulator keeps to its limit by itself, and then says which measures fell short.
        let simulation = self.input.run(None, || {
            let (spec, loader) = self.input.spec(None)?;
            self.simulating.simulator().loader(loader).observer(progress::observer()).simulate(&spec)
        })?;
        print_simulation(&simulation, self.simulating.seed.0, start.elapsed().as_secs_f64(), self.input.common.json)
    }
}
