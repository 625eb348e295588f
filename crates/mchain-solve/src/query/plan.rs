//! The solves that a model's queries need: of the long run that they may rest on, and then of each.

use mchain_core::passages::{Passage, Statistic};
use mchain_core::{Cause, Chain, Result, Setting, message};

use super::findings::{Findings, Sketch};
use super::passages::{Domain, Route, entrywise};
use super::start::{Start, no_start};
use super::{times, unbounded};
use crate::answer::{Accuracy, Answer};
use crate::context::Context;
use crate::listing::Listing;
use crate::options::{Certify, Method};

/// The passages that have a measure which was asked for, with their indices.
fn wanted<'a>(chain: &'a Chain, context: &'a Context) -> impl Iterator<Item = (usize, &'a Passage)> {
    let all = chain.queries().passages.as_deref().into_iter().flat_map(|passages| passages.list().iter().enumerate());
    all.filter(|(_, passage)| passage.measure_names().any(|name| !context.ignored.contains(&name)))
}

/// What the long run is solved to, once the queries are known to have a start. There is nothing if no property needs it.
///
/// A passage that starts from the long run can rest on any of its probabilities, however small.
pub(crate) fn context_for_long_run<'a>(chain: &Chain, context: &Context<'a>) -> Result<Option<Context<'a>>> {
    if chain.initial().is_none() {
        if let Some((_, passage)) = wanted(chain, context).find(|(_, passage)| !passage.is_from_long_run) {
            return Err(Cause::NoStart
                .error(format!("{} has no start, and the model has no initial state", passage.origin))
                .with_help(message![
                    "give the passage a `from`, or give an initial state, as with ",
                    Setting::Initial
                ]));
        }
        if !times::wanted(chain, context).is_empty() {
            return Err(Cause::NoStart.error("`times` are counted from a start, and the model has no initial state"));
        }
    }
    // A mean can rest on a rare excursion that lasts very long, and only the long run's cuts look for those.
    let is_mean = |(_, statistic): &(_, Statistic)| matches!(statistic, Statistic::Mean | Statistic::Total(_));
    let needs_cuts = |(_, passage): (_, &Passage)| passage.is_from_long_run || passage.measures.iter().any(is_mean);
    if chain.is_unbounded() || (chain.is_pruned() && wanted(chain, context).any(needs_cuts)) {
        return Ok(Some(context.clone()));
    }
    if wanted(chain, context).any(|(_, passage)| passage.is_from_long_run) {
        return Ok(Some(entrywise(context)));
    }
    let mut means = chain.rewards().iter().flat_map(|rewards| rewards.measures());
    let is_needed = chain.queries().properties.is_none() || means.any(|mean| !context.ignored.contains(&mean.name));
    Ok(is_needed.then(|| context.clone()))
}

/// The listing of a chain whose long run is not needed. It has no states.
pub(crate) fn without_long_run(chain: &Chain) -> Listing {
    let answer = Answer::new(Vec::new(), Method::Gth, 0, Accuracy::entrywise(0.0, true));
    Listing { measures: Vec::new(), ..Listing::whole(chain.clone(), answer) }
}

/// Adds the results of the queries to the long run, and returns what their curves can be drawn from.
pub(crate) fn append(chain: &Chain, listing: &mut Listing, context: &Context) -> Result<Vec<Sketch>> {
    let long_run = Some(&listing.answer).filter(|answer| !answer.pi.is_empty());
    let truncation = listing.truncation.as_ref();
    let mut all = Vec::new();
    if !times::wanted(chain, context).is_empty() {
        let findings = match chain.unbounded() {
            Some(model) => unbounded::times(chain, model, truncation, context),
            None => times::find(chain, long_run, context),
        };
        all.push(findings.map_err(|error| error.in_context("times"))?);
    }
    for (index, passage) in wanted(chain, context) {
        let findings = match chain.unbounded() {
            Some(model) => unbounded::passage(chain, model, index, truncation, context),
            None => on_finite_chain(chain, index, long_run, context),
        };
        all.push(findings.map_err(|error| error.in_context(passage.origin.clone()))?);
    }
    let mut sketches = Vec::new();
    for findings in all {
        listing.measures.extend(findings.measures);
        listing.answer.warnings.extend(findings.warnings);
        listing.answer.accuracy.proved &= findings.is_proved;
        sketches.extend(findings.sketch);
    }
    Ok(sketches)
}

fn on_finite_chain(chain: &Chain, index: usize, long_run: Option<&Answer>, context: &Context) -> Result<Findings> {
    let route = Route::new(chain, index, context)?;
    let start = Start::of(chain, route.passage, &route.endpoints, long_run).ok_or_else(no_start)?;
    let was_proved = long_run.is_some_and(|long_run| long_run.accuracy.proved && long_run.method != Method::Gth);
    let is_proved = was_proved && context.settings.certify == Certify::Auto;
    route.find(start, if is_proved { Domain::Proved } else { Domain::Finite }, context)
}
