//! `mchain export`

use std::path::PathBuf;

use mchain::Result;
use mchain_core::text;
use mchain_front::options::{Deadline, Input};
use mchain_front::output;
use serde_json::json;

use crate::progress;

#[derive(clap::Args)]
pub struct Export {
    /// The file to write: .mtx, or .tra with a .sta and a .lab beside it
    #[arg(long, value_name = "FILE")]
    out: PathBuf,

    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    deadline: Deadline,
}

impl Export {
    pub fn run(self) -> Result<()> {
        output::check_destination(&self.out, &self.input.model.path)?;
        let chain = progress::supervise(self.deadline.time_limit, self.json, || self.input.load())?;
        mchain::export(&self.out, &chain)?;
        let (states, transitions, warnings) =
            (chain.states(), chain.generator().transitions(), mchain_front::warnings_of_finite(&chain));
        output::warn(&warnings);
        if self.json {
            return output::print_json(&output::report(
                json!({"states": states, "transitions": transitions}),
                &warnings,
            ));
        }
        output::print(|out| {
            writeln!(
                out,
                "wrote {} states and {} transitions to {}",
                text::count(states),
                text::count(transitions),
                self.out.display()
            )
        })
    }
}
