//! `mchain export`

use std::convert::identity;
use std::path::PathBuf;

use mchain::Result;
use mchain_core::text;
use mchain_front::options::Deadline;
use mchain_front::output;
use serde_json::json;

use crate::flags::Input;

#[derive(clap::Args)]
pub struct Export {
    /// The file to write: .mtx, or .tra with a .sta and a .lab beside it
    #[arg(long, value_name = "FILE")]
    out: PathBuf,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    deadline: Deadline,
}

impl Export {
    pub fn run(self) -> Result<()> {
        output::check_destination(&self.out, &self.input.common.path)?;
        let chain = self.input.run(self.deadline.limit(), || self.input.chain(identity))?;
        mchain::export(&self.out, &chain)?;
        let (states, transitions) = (chain.states(), chain.generator().transitions());
        let fields = json!({"states": states, "transitions": transitions});
        output::print_report(self.input.common.json, fields, &mchain_front::warnings_of_finite(&chain), |out| {
            let [states, transitions] = [states, transitions].map(text::count);
            writeln!(out, "wrote {states} states and {transitions} transitions to {}", self.out.display())
        })
    }
}
