//! `mchain solve`

use std::path::PathBuf;
use std::time::Instant;

use mchain::Result;

use crate::flags::{self, Input, Results, Solving};
use crate::report::{MarginalReport, Report, Seconds};
use crate::{charts, output, progress};

#[derive(clap::Args)]
pub struct Solve {
    #[command(flatten)]
    results: Results,

    /// Report the distribution of a state variable (repeatable)
    #[arg(long, value_name = "NAME")]
    marginal: Vec<String>,

    /// Plot the marginal distributions: those named by --marginal, or else all
    #[arg(long, value_name = "FILE.svg", value_parser = flags::svg)]
    plot: Option<PathBuf>,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    solving: Solving,
}

impl Solve {
    pub fn run(self) -> Result<()> {
        let (model, Results { json, out }) = (&self.input.model, &self.results);
        out.iter().try_for_each(|path| mchain::internal::check_distribution_path(path))?;
        out.iter().chain(&self.plot).try_for_each(|path| output::check_destination(path, &model.path))?;
        let solver = self.solving.solver(&self.input)?.observer(progress::observer());

        let solved = progress::supervise(self.solving.stopping.time_limit, || {
            let start = Instant::now();
            let chain = self.input.load()?;
            self.marginal.iter().try_for_each(|name| chain.find_variable(name).map(drop))?;
            let read = start.elapsed();
            let solution = solver.solve(&chain)?;
            Ok((solution, Seconds { read: read.as_secs_f64(), solve: (start.elapsed() - read).as_secs_f64() }))
        });
        let (solution, seconds) = solved.map_err(|error| model.blame(error))?;

        let mut report = Report::of(&solution, seconds, !json);
        report.rtol = self.solving.stopping.relative_tolerance();
        report.error.relative = self.solving.stopping.entrywise.then(|| solution.relative_error());
        report.warnings.extend(self.solving.idle_flags());
        report.marginals =
            self.marginal.iter().map(|name| MarginalReport::of(&solution, name)).collect::<Result<_>>()?;
        if let Some(path) = &self.plot {
            let variables =
                if self.marginal.is_empty() { solution.chain().variable_names() } else { self.marginal.clone() };
            mchain::plot::write(path, &charts::marginals(&solution, &variables)?)?;
        }
        if let Some(path) = out {
            mchain::write_distribution(path, solution.chain(), solution.pi())?;
            report.pi = None;
        }
        report.print(*json)
    }
}
