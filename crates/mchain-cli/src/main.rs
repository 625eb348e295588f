//! The `mchain` command. To embed the solver, use `mchain-toolkit`.

mod commands;
mod flags;
mod progress;

use clap::{CommandFactory, FromArgMatches};
use mchain_front::output;

use commands::Cli;

fn main() -> std::process::ExitCode {
    let matches = Cli::command().get_matches();
    let json = matches.subcommand().is_some_and(|(_, flags)| matches!(flags.try_get_one("json"), Ok(Some(&true))));
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|usage| usage.exit());
    let outcome = cli.run();
    progress::log_phases();
    output::finish(outcome, json).into()
}
