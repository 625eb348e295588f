//! The `mchain` command. To embed the solver, use `mchain-toolkit`.

mod axes;
mod commands;
mod progress;

use mchain_core::Interface;
use mchain_front::output;

fn main() -> std::process::ExitCode {
    Interface::Command.adopt();
    output::finish(<commands::Cli as clap::Parser>::parse().run()).into()
}
