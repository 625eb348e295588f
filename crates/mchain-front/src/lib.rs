//! What the front ends share: the `mchain` command, `mchain-mpi` and the Python module.
//!
//! It has no stable interface. To embed the solver, use `mchain-toolkit`.
//!
//! | Part | Holds |
//! |---|---|
//! | [`parse_values`], [`idle_flags`], [`warnings_of_finite`] | Reading options, and warning of how a call was made |
//! | `flags`, `report`, `output`, `signals`, with the feature `command` | What the two commands take and print |

mod values;
mod warnings;

#[cfg(feature = "command")]
#[allow(missing_docs, reason = "clap would show a comment on a group of flags as help")]
pub mod flags;
#[cfg(feature = "command")]
pub mod output;
#[cfg(feature = "command")]
#[allow(missing_docs, reason = "docs/cli.md describes each field of a report")]
pub mod report;
#[cfg(feature = "command")]
pub mod signals;

pub use values::parse_values;
pub use warnings::{idle_flags, warnings_of_finite};
