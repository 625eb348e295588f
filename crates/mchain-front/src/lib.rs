//! What the front ends share: the `mchain` command, `mchain-mpi` and the Python module.
//!
//! It has no stable interface. To embed the solver, use `mchain-toolkit`.
//!
//! | Part | Holds |
//! |---|---|
//! | [`parse_values`], [`idle_flags`], [`warnings_of_finite`] | Reading options, and warning of how a call was made |
//! | `flags`, `report`, `output`, `signals`, with the feature `command` | What the two commands take and print |
//! | The rest | Parts of the inner crates that a front end needs and a user does not |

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

pub use mchain_core::memory::{Budget, own_heap};
pub use mchain_core::{
    ChainInternals, Complemented, GeneratorInternals, Interface, MeasureValue, NEGLIGIBLE, Names, RewardSums, Watch,
    absorb_complements, complement_name, list_row, rounded_up, sampled_row_length, sum, text, walk,
};
pub use mchain_io::{
    FrameInternals, Source, check_distribution_path, csv_text, discard_unfinished_files, extension_of, read_vector,
    write_atomically, write_distribution_in_pieces,
};
pub use mchain_models::{RowModel, SpecInternals};
pub use mchain_solve::{
    DEFAULT_RTOL, SolutionInternals, cancellation_warning, certificate, transient_warning, unresolved_entry,
    unresolved_warning,
};
pub use values::parse_values;
pub use warnings::{idle_flags, warnings_of_finite};
