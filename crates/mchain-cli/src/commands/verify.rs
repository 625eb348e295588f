//! `mchain verify`

use std::path::PathBuf;

use mchain::{Cause, Chain, Result, Setting};
use mchain_core::message;
use mchain_front::options::{Input, Stopping};
use mchain_front::output;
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
        let (chain, error) = progress::supervise(self.stopping.time_limit, self.json, || {
            let chain = self.input.load()?;
            self.bound(&chain).map(|error| (chain, error))
        })
        .map_err(|error| self.input.model.blame(error))?;

        output::warn(chain.warnings());
        let worst = error.state.map(|state| chain.describe_state(state));
        if self.json {
            let (states, transitions) = (chain.states(), chain.transitions());
            let fields = json!({"states": states, "transitions": transitions, "error": error});
            output::print_json(&output::report(fields, chain.warnings()))?;
        } else {
            let facts = error.facts().chain(worst.clone().map(|state| ("the worst is in state", state)));
            output::print(|out| output::table(out, facts.map(|(name, value)| [name.to_owned(), value])))?;
        }
        let (what, bound, allowed, setting) = match (error.relative, self.stopping.relative_tolerance(), worst) {
            (Some(relative), Some(rtol), Some(state)) if relative > rtol => {
                (format!("the relative error in state {state}"), relative, rtol, Setting::RelativeTolerance)
            }
            _ if error.l1 > self.stopping.tol => {
                ("the vector's error".into(), error.l1, self.stopping.tol, Setting::Tolerance)
            }
            _ => return Ok(()),
        };
        let message = format!("{what} may be as large as {bound:.1e}, and the tolerance is {allowed:.1e}");
        let solve = if self.stopping.entrywise { "solve --entrywise" } else { "solve" };
        Err(Cause::Unresolved
            .error(message)
            .in_file(self.vector.display())
            .with_help(message![format!("`mchain {solve}` gives a better vector; or raise "), setting]))
    }

    fn bound(&self, chain: &Chain) -> Result<ErrorReport> {
        let solver = self.stopping.solver(&self.input.reading).observer(progress::observer());
        let vector = mchain::read_vector(&self.vector, chain)?;
        if !self.stopping.entrywise {
            return Ok(ErrorReport::new(solver.verify(chain, &vector)?, true));
        }
        let bounds = solver.verify_entrywise(chain, &vector)?;
        let (relative, state) = (Some(bounds.relative_error()), Some(bounds.state()));
        Ok(ErrorReport { relative, state, ..ErrorReport::new(bounds.error(), true) })
    }
}
