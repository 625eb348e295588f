//! The command line: our flags, and PETSc's options among them.

use std::ffi::OsString;

use clap::{Args, Parser, Subcommand};
use mchain_front::options::values::{Bytes, word};
use mchain_front::options::{Common, Results, Stopping};
use mchain_front::output::EXIT_CODES;

const GUIDE: &str = "\
Examples:
  mpirun -n 4 mchain-mpi solve models/retrial.json --json --out pi.npy
  mpirun -n 2 mchain-mpi solve models/retrial.json -ksp_type gmres -pc_type asm

PETSc's options:
  A word with one dash, and the value after it, goes to PETSc. Put these after INPUT.
  They change how the answer is found, and never the proof of its error.";

/// The stationary distribution of a Markov chain too large for one machine, by PETSc over MPI
#[derive(Parser)]
#[command(name = "mchain-mpi", version, after_help = format!("{GUIDE}\n\n{EXIT_CODES}"), max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Find the stationary distribution and the model's measures, with a proved error bound
    #[command(after_help = GUIDE, mut_arg("path", |input| {
        input.help("A finite model in JSON or the PRISM language, or - for standard input")
    }))]
    Solve(Solve),
}

#[derive(Args)]
pub struct Solve {
    #[command(flatten)]
    pub results: Results,

    #[command(flatten)]
    pub common: Common,

    #[command(flatten)]
    pub stopping: Stopping,

    /// Refuse what would take more memory than this on a rank, such as 4GB [default: its share of what is available]
    #[arg(long, value_name = "SIZE", value_parser = word::<Bytes>, help_heading = "Resources")]
    pub max_memory: Option<Bytes>,
}

/// Divides the arguments into ours and PETSc's. Both lists start with the program's name.
pub fn divide(arguments: impl Iterator<Item = OsString>) -> (Vec<OsString>, Vec<OsString>) {
    let mut arguments = arguments.peekable();
    let mut ours = Vec::from_iter(arguments.next());
    let mut petsc = ours.clone();
    while let Some(word) = arguments.next() {
        if matches!(word.as_encoded_bytes(), [b'-', letter, _, ..] if letter.is_ascii_alphabetic()) {
            petsc.push(word);
            petsc.extend(arguments.next_if(is_value));
        } else {
            ours.push(word);
        }
    }
    (ours, petsc)
}

fn is_value(word: &OsString) -> bool {
    !matches!(word.as_encoded_bytes(), [b'-', next, ..] if *next == b'-' || next.is_ascii_alphabetic())
}

#[cfg(test)]
mod tests {
    #[test]
    fn petsc_gets_the_words_with_one_dash_and_their_values() {
        let line = "run solve - --tol -1e-3 -ksp_view --json -shift -0.5 -pc_type asm --out a -log_view -h";
        let (ours, petsc) = super::divide(line.split(' ').map(Into::into));
        assert_eq!(ours.join(" ".as_ref()), "run solve - --tol -1e-3 --json --out a -h");
        assert_eq!(petsc.join(" ".as_ref()), "run -ksp_view -shift -0.5 -pc_type asm -log_view");
    }
}
