//! `mchain verify`

use std::path::PathBuf;

use mchain::{Chain, Error, Result};
use mchain_front::flags::{Input, Stopping};
use mchain_front::output::{self, FORMAT};
use mchain_front::report::ErrorReport;
use serde_json::json;

use crate::progress;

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
        let (chain, error) = progress::supervise(self.stopping.time_limit, || {
            let chain = self.input.load()?;
            self.bound(&chain).map(|error| (chain, error))
        })
        .map_err(|error| self.input.model.blame(error))?;

        output::warn(chain.warnings());
        let worst = error.state.map(|state| chain.describe_state(state));
        if self.json {
            let (states, transitions) = (chain.states(), chain.transitions());
            output::print_json(
                &json!({"format": FORMAT, "states": states, "transitions": transitions, "error": error, "warnings": chain.warnings()}),
            )?;
        } else {
            let facts = error.facts().chain(worst.clone().map(|state| ("the worst is in state", state)));
            output::print(|out| output::table(out, facts.map(|(name, value)| [name.to_owned(), value])))?;
        }
        let (what, bound, allowed, flag) = match (error.relative, self.stopping.relative_tolerance(), worst) {
            (Some(relative), Some(rtol), Some(state)) if relative > rtol => {
                (format!("the relative error in state {state}"), relative, rtol, "--rtol")
            }
            _ if error.l1 > self.stopping.tol => ("the vector's error".into(), error.l1, self.stopping.tol, "--tol"),
            _ => return Ok(()),
        };
        let message = format!("{what} may be as large as {bound:.1e}, and the tolerance is {allowed:.1e}");
        let solve = if self.stopping.entrywise { "solve --entrywise" } else { "solve" };
        Err(Error::not_converged(message)
            .in_file(self.vector.display())
            .with_help(format!("`mchain {solve}` gives a better vector; or raise {flag}")))
    }

    fn bound(&self, chain: &Chain) -> Result<ErrorReport> {
        let solver = self.stopping.solver(&self.input).observer(progress::observer());
        let vector = mchain::read_vector(&self.vector, chain)?;
        if !self.stopping.entrywise {
            return Ok(ErrorReport::new(solver.verify(chain, &vector)?, true));
        }
        let bounds = solver.verify_entrywise(chain, &vector)?;
        let (relative, state) = (Some(bounds.relative_error()), Some(bounds.state()));
        Ok(ErrorReport { relative, state, ..ErrorReport::new(bounds.error(), true) })
    }
}
