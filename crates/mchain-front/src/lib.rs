//! What the front ends share: the `mchain` command, `mchain-mpi` and the Python module.
//!
//! It has no stable interface. To embed the solver, use `mchain-toolkit`.
//!
//! | Part | Holds |
//! |---|---|
//! | [`options`] | The one set of options. `clap` reads them from flags, and `serde` from Python's keywords |
//! | [`spelling`] | How each front end writes a setting that a message names |
//! | [`report`] | The results, as a summary or as named fields |
//! | [`output`], [`signals`] | How the two commands print and end |

#[allow(missing_docs, reason = "clap would show a comment on a group of flags as help")]
pub mod options;
pub mod output;
#[allow(missing_docs, reason = "docs/cli.md describes each field of a report")]
pub mod report;
pub mod signals;
pub mod spelling;

use mchain::{Chain, Setting, Warning, WarningKind};
use mchain_core::message;

/// The warnings of a chain that is used as it stands, where `solve` would go on to cut an unbounded one higher.
pub fn warnings_of_finite(chain: &Chain) -> Vec<Warning> {
    let mut warnings = chain.warnings().to_vec();
    if chain.is_pruned() {
        let text =
            format!("the model is pruned, and these are only its first {} states; `solve` adds more", chain.states());
        warnings.push(WarningKind::Truncated.warning(text));
    } else if let Some(model) = chain.unbounded() {
        let tops = model.axes().into_iter().map(|axis| match model.is_stable_queue() {
            true => format!("level {}", axis.first_top),
            false => format!("{} = {}", axis.name, axis.first_top),
        });
        let tops = tops.collect::<Vec<_>>().join(", ");
        let text =
            message!["the model is unbounded, and is cut here at ", tops, "; choose another with ", Setting::Field];
        warnings.push(WarningKind::Truncated.warning(text));
    }
    warnings
}
