//! A passage of an unbounded model, on cuts that grow until it has settled.

use mchain_core::unbounded::{Cut, Unbounded};
use mchain_core::{Chain, Error, MeasureValue, NEGLIGIBLE, Result, WarningKind};

use super::passages::{Domain, Findings, Start, endpoints_of, entrywise, find, no_start};
use crate::context::{Context, Settings};
use crate::decompose::unbounded::cuts::{Cuts, LEAST_GROWTH, work};
use crate::decompose::unbounded::unseen_warning;
use crate::listing::Truncation;
use crate::options::Certify;

/// The states and transitions past which a cut is not raised only because a result is 0.
const SEARCH_WORK: f64 = 5e5;

/// A passage on one cut.
struct Attempt {
    chain: Chain,
    tops: Vec<i64>,
    /// There are none if the cut lacks the start or the set.
    findings: Option<Findings>,
    /// Whether the start has mass at the edge, so that a result of 0 may be due to the cut.
    is_open: bool,
}

/// The passage at `index`, on cuts from that of the long run upwards.
pub(super) fn settle(
    first: &Chain,
    model: &dyn Unbounded,
    index: usize,
    long_run: &Truncation,
    context: &Context,
) -> Result<Findings> {
    let settings = Settings { certify: Certify::Auto, ..context.settings };
    let context = &Context { settings, ..context.share(0.25) };
    let of_long_run = entrywise(context);
    let cuts = Cuts::new(first, model, &of_long_run)?;
    let attempt = |cut: Cut, tops: Vec<i64>, is_last: bool| {
        let chain = cut.chain.clone();
        let (passage, endpoints) = endpoints_of(&chain, index, context)?;
        let is_there = endpoints.until.contains(&true) && !(passage.is_from_long_run && endpoints.entries.is_empty());
        let (mut findings, mut is_open) = (None, false);
        if is_there || is_last || cut.turned_back.is_empty() {
            let trial = passage.is_from_long_run.then(|| cuts.solve(cut, tops.clone(), None)).transpose()?;
            let start = Start::of(&chain, passage, &endpoints, trial.as_ref().map(|trial| &trial.answer));
            is_open = trial.is_some_and(|trial| trial.has_mass_at_edge());
            findings = match start {
                Some(start) => Some(find(&chain, passage, &endpoints, &start, Domain::Cut, context)?),
                None if is_open && !is_last => None,
                None => return Err(no_start()),
            };
        }
        Ok(Attempt { chain, tops, findings, is_open })
    };

    let tops: Vec<_> =
        long_run.tops.iter().zip(&cuts.outlook.safe_tops).map(|((_, top), safe)| *top.max(safe)).collect();
    let mut lower = attempt(cuts.build(&tops)?, tops, false)?;
    let mut growth = LEAST_GROWTH;
    loop {
        let tops = cuts.raised(&lower.tops, |_| growth);
        let mut higher = match cuts.build_above((&lower.chain, &lower.tops), &tops) {
            Ok(cut) => attempt(cut, tops, false)?,
            Err(error) if lower.findings.is_none() && (error.is_numerical() || matches!(error, Error::TooLarge(_))) => {
                let reached = cuts.describe(&lower.tops);
                let mut findings = attempt(cuts.build(&lower.tops)?, lower.tops, true)?.findings.unwrap_or_default();
                findings.warnings.push(
                    WarningKind::Truncated.warning(format!(
                        "no state up to {reached} ends the passage, and higher ones were out of reach"
                    )),
                );
                findings.measures.iter_mut().for_each(|measure| measure.error = f64::INFINITY);
                return Ok(findings);
            }
            Err(error) => return Err(cuts.explain(error, &lower.tops, "it has not settled")),
        };
        if let Some(findings) = settled(&lower, &mut higher, &cuts) {
            return Ok(findings);
        }
        (lower, growth) = (higher, cuts.doubling());
    }
}

/// The findings of the `higher` attempt, with the change since the `lower` in their errors, if that is small enough.
fn settled(lower: &Attempt, higher: &mut Attempt, cuts: &Cuts) -> Option<Findings> {
    let (before, now) = (lower.findings.as_ref()?, higher.findings.as_ref()?);
    let never = |Findings { never, .. }: &Findings| MeasureValue::not_negative(String::new(), never.value, never.error);
    let is_steady = before.measures.len() == now.measures.len()
        && cuts.agree(&never(before), &never(now))
        && before.measures.iter().zip(&now.measures).all(|(low, high)| cuts.agree(low, high));
    // A quantile is rightly 0 where most passages start in the set, but a mean or a tail only where all do.
    let quantiles = higher.chain.queries().passages.as_deref()?.list().iter().flat_map(|passage| &passage.quantiles);
    let is_unseen = |measure: &MeasureValue| {
        higher.is_open && measure.value < NEGLIGIBLE && quantiles.clone().all(|(name, _)| *name != measure.name)
    };
    if !is_steady || (now.measures.iter().any(is_unseen) && work(&higher.chain) < SEARCH_WORK) {
        return None;
    }
    let mut findings = higher.findings.take()?;
    for (measure, low) in findings.measures.iter_mut().zip(&before.measures) {
        measure.error += 2.0 * (measure.value - low.value).abs();
        if is_unseen(measure) {
            measure.error = f64::INFINITY;
            findings.warnings.push(unseen_warning(&measure.name, &cuts.describe(&higher.tops)));
        }
    }
    Some(findings)
}
