//! The solves that a model's passages need: of the long run that they start from, and then of each.

use mchain_core::passages::Passage;
use mchain_core::{Chain, Error, Result, Setting, message};

use super::passages::{Domain, Findings, Start, endpoints_of, entrywise, find, no_start};
use super::unbounded;
use crate::answer::Answer;
use crate::context::Context;
use crate::listing::Listing;
use crate::options::{Certify, Method};

/// The passages that have a measure which was asked for, with their indices.
fn wanted<'a>(chain: &'a Chain, context: &'a Context) -> impl Iterator<Item = (usize, &'a Passage)> {
    let all = chain.queries().passages.as_deref().into_iter().flat_map(|passages| passages.list().iter().enumerate());
    all.filter(|(_, passage)| passage.measure_names().any(|name| !context.ignored.contains(&name)))
}

/// What the long run of a finite `chain` is solved to, once its passages are known to have a start.
///
/// A passage that starts from the long run can rest on any of its probabilities, however small.
pub(crate) fn context_for_long_run<'a>(chain: &Chain, context: &Context<'a>) -> Result<Context<'a>> {
    let lacks_start = |(_, passage): &(usize, &Passage)| !passage.is_from_long_run && chain.initial().is_none();
    if let Some((_, passage)) = wanted(chain, context).find(lacks_start) {
        return Err(Error::input(format!(
            "passages.{} has no start, and the model has no initial state",
            passage.name
        ))
        .with_help(message!["give the passage a `from`, or give an initial state, as with ", Setting::Initial]));
    }
    let starts_there = !chain.is_unbounded() && wanted(chain, context).any(|(_, passage)| passage.is_from_long_run);
    Ok(if starts_there { entrywise(context) } else { context.clone() })
}

/// Adds the passages of `chain` to its long run.
pub(crate) fn append(chain: &Chain, listing: &mut Listing, context: &Context) -> Result<()> {
    for (index, passage) in wanted(chain, context) {
        let findings = match (chain.unbounded(), &listing.truncation) {
            (Some(model), Some(truncation)) => unbounded::settle(chain, model, index, truncation, context),
            _ => on_finite_chain(chain, index, &listing.answer, context),
        };
        let findings = findings.map_err(|error| error.in_context(format_args!("passages.{}", passage.name)))?;
        listing.measures.extend(findings.measures);
        listing.answer.warnings.extend(findings.warnings);
        listing.answer.accuracy.proved &= findings.is_proved;
        listing.curves.extend((!findings.curve.is_empty()).then(|| (passage.name.clone(), findings.curve)));
    }
    Ok(())
}

fn on_finite_chain(chain: &Chain, index: usize, long_run: &Answer, context: &Context) -> Result<Findings> {
    let (passage, endpoints) = endpoints_of(chain, index, context)?;
    let start = Start::of(chain, passage, &endpoints, Some(long_run)).ok_or_else(no_start)?;
    let is_proved =
        long_run.accuracy.proved && long_run.method != Method::Gth && context.settings.certify == Certify::Auto;
    find(chain, passage, &endpoints, &start, if is_proved { Domain::Proved } else { Domain::Finite }, context)
}
