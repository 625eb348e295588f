//! `mchain-mpi`: the stationary distribution of a chain too large for one machine, by PETSc over MPI.
//!
//! ```text
//! mpirun -n 4 mchain-mpi solve models/retrial.json --json --out pi.npy
//! ```
//!
//! Each rank builds a [`slab`] of rows, and together they find the closed [`classes`] and their [`pins`]. To [`solve`]
//! is to give the certified driver the [`equations`] and PETSc as its [`corrector`], until the [`distribution`] meets the [`goal`].

mod arguments;
mod classes;
mod command;
mod corrector;
mod distribution;
mod equations;
mod fallbacks;
mod gather;
mod goal;
mod petsc;
mod pins;
mod report;
mod sizing;
mod slab;
mod solve;

use std::process::ExitCode;

use clap::Parser;
use mchain_front::output;

use crate::arguments::{Cli, Command};
use crate::petsc::World;

fn main() -> ExitCode {
    let (ours, petsc) = arguments::divide(std::env::args_os());
    let world = World::start(petsc);
    let code = run(&world, Cli::try_parse_from(ours));
    world.finish();
    code.into()
}

/// Returns the same exit code on every rank, of which only one speaks.
fn run(world: &World, parsed: clap::error::Result<Cli>) -> u8 {
    let speaker = world.first(parsed.is_err());
    match parsed {
        Ok(Cli { command: Command::Solve(solve) }) if speaker.is_none() => match command::solve(world, &solve) {
            Err(error) if !world.is_leader() => output::exit_code(&error),
            outcome => output::finish(outcome, solve.common.json),
        },
        parsed => {
            let code = parsed.err().filter(|_| speaker == Some(world.rank())).map_or(0, |usage| {
                // With the output gone there is no one left to tell.
                let _ = usage.print();
                usage.exit_code()
            });
            world.greatest(code.into()) as u8
        }
    }
}
