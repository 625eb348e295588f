//! The queries of an unbounded model, on cuts that grow until the results have settled.

use std::sync::Arc;

use mchain_core::passages::Statistic;
use mchain_core::unbounded::{Cut, Unbounded};
use mchain_core::{Chain, Error, MeasureValue, NEGLIGIBLE, Names, Result, RewardTable, TimedReward, WarningKind};

use super::findings::Findings;
use super::passages::{Domain, Route, entrywise};
use super::start::{Start, no_start};
use super::times;
use crate::context::{Context, Settings};
use crate::decompose::unbounded::cuts::{Cuts, LEAST_GROWTH, work};
use crate::decompose::unbounded::unseen_warning;
use crate::listing::Truncation;
use crate::options::Certify;

/// The states and transitions past which a cut is not raised only because something may lie beyond it.
const SEARCH_WORK: f64 = 5e5;
/// The measure that counts the transitions which a cut turns back. No model would choose this name.
const TURNED_BACK: &str = "(turned back)";

/// A query on one cut.
struct Attempt {
    chain: Chain,
    tops: Vec<i64>,
    /// There are none if the cut lacks the start or the target.
    findings: Option<Findings>,
    /// Whether the edge is reached at all, so that a result of 0 may be due to the cut.
    is_open: bool,
    /// The measures that are rightly 0 even so.
    may_be_zero: Names,
    /// Whether agreement with a lower cut would show little, since both may lack something that counts.
    is_doubtful: bool,
}

/// Tries a query on a cut at some tops, which is the last if the flag says so.
type Try<'a> = &'a dyn Fn(&Cuts, Cut, Vec<i64>, bool) -> Result<Attempt>;

/// The context of one cut.
fn share_of<'a>(context: &Context<'a>) -> Context<'a> {
    Context { settings: Settings { certify: Certify::Auto, ..context.settings }, ..context.share(0.25) }
}

/// The passage at `index`.
pub(super) fn passage(
    first: &Chain,
    model: &dyn Unbounded,
    index: usize,
    long_run: &Truncation,
    context: &Context,
) -> Result<Findings> {
    let context = &share_of(context);
    let attempt = |cuts: &Cuts, cut: Cut, tops: Vec<i64>, is_last: bool| {
        let chain = cut.chain.clone();
        let route = Route::new(&chain, index, context)?;
        let (passage, endpoints, is_whole) = (route.passage, &route.endpoints, cut.turned_back.is_empty());
        let is_there = endpoints.until.contains(&true) && !(passage.is_from_long_run && endpoints.entries.is_empty());
        let (mut findings, mut is_open) = (None, false);
        if is_there || is_last || is_whole {
            let trial = passage.is_from_long_run.then(|| cuts.solve(cut, tops.clone(), None)).transpose()?;
            let start = Start::of(&chain, passage, endpoints, trial.as_ref().map(|trial| &trial.answer));
            is_open = trial.is_some_and(|trial| trial.has_mass_at_edge());
            findings = match start {
                Some(start) => Some(route.find(start, Domain::Cut, context)?),
                None if is_open && !is_last => None,
                None => return Err(no_start()),
            };
        }
        // A quantile is rightly 0 where most passages start in the target, but a mean or a tail only where all do.
        let quantiles = passage.measures.iter().filter(|(_, statistic)| matches!(statistic, Statistic::Quantile(_)));
        let may_be_zero = quantiles.map(|(name, _)| name.clone()).collect();
        let lacks_failure = endpoints.unless.as_ref().is_some_and(|unless| !unless.contains(&true))
            || endpoints
                .unless_rates
                .iter()
                .chain(&endpoints.totals)
                .any(|values| values.iter().all(|&value| value == 0.0));
        let is_doubtful = lacks_failure && !is_whole;
        Ok(Attempt { chain: chain.clone(), tops, findings, is_open, may_be_zero, is_doubtful })
    };
    settle(first, model, long_run, &attempt, context)
}

/// The rewards at all the times.
pub(super) fn times(
    first: &Chain,
    model: &dyn Unbounded,
    long_run: &Truncation,
    context: &Context,
) -> Result<Findings> {
    let context = &share_of(context);
    let attempt = |_: &Cuts, cut: Cut, tops: Vec<i64>, _: bool| {
        // The cut behaves as the whole model does until it first turns a transition back, so the count of those is watched.
        let wanted = times::wanted(&cut.chain, context);
        let time = wanted.iter().map(|timed| timed.time).fold(0.0, f64::max);
        let count = TimedReward { name: TURNED_BACK.into(), reward: TURNED_BACK.into(), time, is_total: true };
        let mut rates = vec![0.0; cut.chain.states()];
        cut.turned_back.iter().for_each(|blocked| rates[blocked.state] += blocked.rate);
        let mut watched = cut.chain.clone().with_rewards(Arc::new(RewardTable(vec![(TURNED_BACK.into(), rates)])));
        watched.queries_mut().times = wanted.iter().map(|&timed| timed.clone()).chain([count]).collect();
        let mut findings = times::find(&watched, None, context)?;
        let count = findings.measures.pop().map_or(0.0, |count| count.value + count.error);
        if let Some(sketch) = &mut findings.sketch {
            sketch.chain = cut.chain.clone();
        }
        let may_be_zero = wanted.iter().filter(|timed| timed.time == 0.0).map(|timed| timed.name.clone()).collect();
        let (is_open, is_doubtful) = (count >= NEGLIGIBLE, count > context.tolerance);
        Ok(Attempt { chain: cut.chain.clone(), tops, findings: Some(findings), is_open, may_be_zero, is_doubtful })
    };
    settle(first, model, long_run, &attempt, context)
}

/// A query on cuts from that of the long run upwards.
fn settle(
    first: &Chain,
    model: &dyn Unbounded,
    long_run: &Truncation,
    attempt: Try,
    context: &Context,
) -> Result<Findings> {
    let of_long_run = entrywise(context);
    let cuts = &Cuts::new(first, model, &of_long_run)?;
    let tops: Vec<_> =
        long_run.tops.iter().zip(&cuts.outlook.safe_tops).map(|((_, top), safe)| *top.max(safe)).collect();
    let mut lower = attempt(cuts, cuts.build(&tops)?, tops, false)?;
    let mut growth = LEAST_GROWTH;
    loop {
        let tops = cuts.raised(&lower.tops, |_| growth);
        let mut higher = match cuts.build_above((&lower.chain, &lower.tops), &tops) {
            Ok(cut) => attempt(cuts, cut, tops, false)?,
            Err(error) if lower.findings.is_none() && (error.is_numerical() || matches!(error, Error::TooLarge(_))) => {
                let reached = cuts.describe(&lower.tops);
                let mut findings =
                    attempt(cuts, cuts.build(&lower.tops)?, lower.tops, true)?.findings.unwrap_or_default();
                let text = format!("no state up to {reached} ends the passage, and higher ones were out of reach");
                findings.warnings.push(WarningKind::Truncated.warning(text));
                findings.measures.iter_mut().for_each(|measure| measure.error = f64::INFINITY);
                return Ok(findings);
            }
            Err(error) => return Err(cuts.explain(error, &lower.tops, "it has not settled")),
        };
        if let Some(findings) = settled(&lower, &mut higher, cuts) {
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
    let is_unseen = |measure: &MeasureValue| {
        higher.is_open && measure.magnitude < NEGLIGIBLE && !higher.may_be_zero.contains(&measure.name)
    };
    let may_lack = higher.is_doubtful || now.measures.iter().any(is_unseen);
    if !is_steady || (may_lack && work(&higher.chain) < SEARCH_WORK) {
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
