//! The long run of a chain that a query has made for itself.

use mchain_core::{Chain, Error, Names, Result};
use mchain_split::{Blocks, Pin};

use crate::answer::Answer;
use crate::context::{Context, Hints, Settings};
use crate::decompose::classes;
use crate::options::{Certify, Method};

/// Solves `chain`. It may have no levels, so a splitting gives way to the default method.
pub(super) fn solve(chain: &Chain, hints: &Hints, wants_proof: bool, context: &Context) -> Result<Answer> {
    let own = context.settings;
    let method = if matches!(own.method, Method::Power | Method::Splitting(_)) { Method::Auto } else { own.method };
    let certify = if wants_proof { Certify::Always } else { own.certify };
    let settings = Settings { method, certify, blocks: Blocks::default(), pin: Pin::default(), ..own };
    let budget = context.budget.less(chain.generator().bytes() as f64);
    let context = Context { settings, budget, ignored: const { &Names::new() }, ..context.clone() };
    classes::solve(chain, hints, &context).map_err(Error::without_last_iterate)
}
