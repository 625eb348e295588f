//! The commands, and their help.

mod check;
mod compare;
mod export;
mod info;
mod simulate;
mod solve;
mod sweep;
mod verify;

use clap::{CommandFactory, Parser, Subcommand};
use mchain::Result;
use mchain_front::{output, signals};

use crate::progress;

const EXAMPLE: &str = "Example:\n  mchain solve models/retrial.json";

/// The stationary distribution of a sparse Markov chain, with an error you can trust
#[derive(Parser)]
#[command(name = "mchain", version, after_help = format!("{EXAMPLE}\n\n{}", output::EXIT_CODES), max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Log the solver's decisions and its convergence on standard error; twice, every iteration
    #[arg(long, short, global = true, action = clap::ArgAction::Count, display_order = 900)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Find the stationary distribution and the model's measures
    #[command(
        after_help = "Examples:\n  mchain solve models/retrial.json\n  mchain solve models/retrial.json --set orbit.capacity=200 --json --out pi.npy"
    )]
    Solve(solve::Solve),
    /// Answer the queries of a PRISM property file
    #[command(after_help = "Example:\n  mchain check models/workshop.sm models/workshop.csl --set shift=12")]
    Check(check::Check),
    /// Check and describe a chain, and say how it would be solved
    #[command(after_help = "Example:\n  mchain info models/retrial.json")]
    Info(info::Info),
    /// Find the convergence factor of each splitting
    #[command(
        after_help = "Examples:\n  mchain compare models/retrial.json\n  mchain compare models/overflow.json --pin last --splitting gs --omega 1:1.9:0.1 --plot omega.svg"
    )]
    Compare(compare::Compare),
    /// Prove an error bound for a vector that any tool computed
    #[command(
        after_help = "Example:\n  mchain solve models/retrial.json --out pi.csv\n  mchain verify models/retrial.json pi.csv"
    )]
    Verify(verify::Verify),
    /// Tabulate measures against one or more parameters, as CSV
    #[command(
        after_help = "Example:\n  mchain sweep models/retrial.json --vary capacity=1:10:1 --measure loss_probability --plot loss.svg"
    )]
    Sweep(sweep::Sweep),
    /// Estimate the measures of a model that is too large to solve, with confidence intervals
    #[command(after_help = "Example:\n  mchain simulate models/unreliable-line.json --set machines=10 --rtol 0.05")]
    Simulate(simulate::Simulate),
    /// Write the generator as Matrix Market, or as PRISM's explicit files
    #[command(after_help = "Example:\n  mchain export models/retrial.json --out retrial.mtx")]
    Export(export::Export),
    /// Print the JSON Schema of model files
    #[command(after_help = "Example:\n  mchain schema > mchain.schema.json")]
    Schema,
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  mchain completions bash > mchain.bash")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Cli {
    pub fn run(self) -> Result<()> {
        // First, since a thread that starts earlier would get a heap of its own.
        mchain_core::memory::own_heap();
        signals::on_interrupt(progress::clean_up);
        progress::log_decisions(self.verbose);
        match self.command {
            Command::Solve(command) => command.run(),
            Command::Check(command) => command.run(),
            Command::Info(command) => command.run(),
            Command::Compare(command) => command.run(),
            Command::Verify(command) => command.run(),
            Command::Sweep(command) => command.run(),
            Command::Simulate(command) => command.run(),
            Command::Export(command) => command.run(),
            Command::Schema => output::print(|out| writeln!(out, "{}", mchain::schema().trim_end())),
            Command::Completions { shell } => {
                // The generator panics if its writer fails, so it does not get the pipe itself.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "mchain", &mut script);
                output::print(|out| out.write_all(&script))
            }
        }
    }
}
