//! `mchain check`

use std::path::PathBuf;
use std::time::Instant;

use mchain::Result;
use mchain_front::options::Solving;
use mchain_front::report::{Report, Seconds, print_properties};

use crate::flags::Input;
use crate::progress;

#[derive(clap::Args)]
pub struct Check {
    #[command(flatten)]
    input: Input,

    /// A property file of PRISM's: .csl, .pctl or .props
    #[arg(value_name = "PROPERTIES")]
    properties: PathBuf,

    #[command(flatten)]
    solving: Solving,
}

impl Check {
    pub fn run(self) -> Result<()> {
        let (solution, seconds) = self.input.run(self.solving.stopping.deadline.limit(), || {
            let solver = self.solving.solver(&self.input.reading)?.observer(progress::observer());
            let start = Instant::now();
            let chain = self.input.chain(|loader| loader.properties(&self.properties).measures_only())?;
            let read = Instant::now();
            Ok((solver.solve(&chain)?, Seconds::since(start, read)))
        })?;
        let mut report = Report { seconds, rtol: self.solving.stopping.relative_tolerance(), ..Report::of(&solution) };
        report.warnings.extend(self.solving.unused());
        print_properties(report, self.input.common.json)
    }
}
