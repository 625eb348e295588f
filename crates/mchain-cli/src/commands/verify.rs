//! `mchain verify`

use std::path::PathBuf;

use mchain::{Error, Result};
use serde_json::json;

use crate::flags::{Input, Stopping};
use crate::output::{self, FORMAT};
use crate::progress;
use crate::report::ErrorReport;

#[derive(clap::Args)]
pub struct Verify {
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,

    /// The vector: .npy, .csv, .json, or one number a line. It is scaled to sum 1
    vector: PathBuf,

    #[command(flatten)]
    stopping: Stopping,
}

impl Verify {
    pub fn run(self) -> Result<()> {
        let solver = self.stopping.solver(&self.input).observer(progress::observer());
        let (chain, bound) = progress::supervise(self.stopping.time_limit, || {
            let chain = self.input.load()?;
            let bound = solver.verify(&chain, &mchain::read_vector(&self.vector, &chain)?);
            bound.map(|bound| (chain, bound))
        })
        .map_err(|error| self.input.model.blame(error))?;

        let error = ErrorReport::new(bound, true);
        output::warn(chain.warnings());
        if self.json {
            let (states, transitions) = (chain.states(), chain.generator().transitions());
            output::print_json(
                &json!({"format": FORMAT, "states": states, "transitions": transitions, "error": error, "warnings": chain.warnings()}),
            )?;
        } else {
            output::print(|out| writeln!(out, "1-norm error  {}", error.describe()))?;
        }
        if bound <= self.stopping.tol {
            return Ok(());
        }
        let message = format!(
            "the vector's error may be as large as {bound:.1e}, and the tolerance is {:.1e}",
            self.stopping.tol
        );
        Err(Error::not_converged(message)
            .in_file(self.vector.display())
            .with_help("`mchain solve` gives a better vector; or raise --tol"))
    }
}
