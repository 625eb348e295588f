//! `mchain verify`

use std::convert::identity;
use std::path::PathBuf;

use mchain::{Cause, Chain, Result, Setting};
use mchain_core::message;
use mchain_front::options::Stopping;
use mchain_front::output;
use mchain_front::report::ErrorReport;
use serde_json::json;

use crate::flags::Input;
use crate::progress;

#[derive(clap::Args)]
pub struct Verify {
    #[command(flatten)]
    input: Input,

    /// The vector: .npy, .csv, .json, or one number a line. It is scaled to sum 1
    vector: PathBuf,

    #[command(flatten)]
    stopping: Stopping,
}

impl Verify {
    pub fn run(self) -> Result<()> {
        let (chain, error) = self.input.run(self.stopping.deadline.limit(), || {
            let chain = self.input.chain(identity)?;
            self.bound(&chain).map(|error| (chain, error))
        })?;
        let worst = error.state.map(|state| chain.describe_state(state));
        let fields = json!({"states": chain.states(), "transitions": chain.transitions(), "error": error});
        let facts = error.facts().chain(worst.clone().map(|state| ("the worst is in state", state)));
        output::print_report(self.input.common.json, fields, chain.warnings(), |out| output::facts(out, facts))?;

        let (what, bound, allowed, setting) = match (error.relative, self.stopping.relative_tolerance(), worst) {
            (Some(relative), Some(rtol), Some(state)) if relative > rtol => {
                (format!("the relative error in state {state}"), relative, rtol, Setting::RelativeTolerance)
            }
            _ if error.l1 > self.stopping.tol.0 => {
                ("the vector's error".into(), error.l1, self.stopping.tol.0, Setting::Tolerance)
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
