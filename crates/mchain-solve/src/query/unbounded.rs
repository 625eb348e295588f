//! The queries of an unbounded or pruned model, on cuts that grow until the results have settled.
//!
//! Two cuts can agree and both lack what matters. So each result also has a *remainder*, which is what the paths that the
//! cut turns back may add to it.

use std::sync::Arc;

use mchain_core::sum::sum;
use mchain_core::unbounded::{Cut, Unbounded};
use mchain_core::{Chain, Error, MeasureValue, Result, RewardTable, TimedReward, WarningKind, complement_name};

use super::findings::Findings;
use super::leak::{Leak, allowance};
use super::passages::{Domain, Route, entrywise};
use super::start::{Start, no_start};
use super::times;
use crate::context::{Context, Settings};
use crate::decompose::unbounded::beyond::Sources;
use crate::decompose::unbounded::cuts::{Cuts, work};
use crate::listing::Truncation;
use crate::options::Certify;

/// The states and transitions past which a cut is raised for a remainder only if that is likely to resolve it.
const SEARCH_WORK: f64 = 5e5;
/// The reward that counts the transitions which a cut turns back. No model would choose this name.
const TURNED_BACK: &str = "(turned back)";

/// A query on one cut.
#[derive(Default)]
struct Attempt {
    /// There are none if the cut lacks the start.
    findings: Option<Findings>,
    /// One for each measure.
    remainders: Vec<f64>,
    /// The long run on the cut, if the query starts from it.
    pi: Vec<f64>,
    /// Whether the passage may never end, although the cut has some of its target. A higher cut seldom changes that.
    is_caught: bool,
}

/// Tries a query on a cut at some tops.
type Try<'a> = &'a dyn Fn(&Cuts, &Cut, &[i64]) -> Result<Attempt>;

/// The context of one cut.
fn share_of<'a>(context: &Context<'a>) -> Context<'a> {
    Context { settings: Settings { certify: Certify::Auto, ..context.settings }, ..context.share(0.25) }
}

/// The passage at `index`.
pub(super) fn passage(
    first: &Chain,
    model: &dyn Unbounded,
    index: usize,
    long_run: Option<&Truncation>,
    context: &Context,
) -> Result<Findings> {
    let context = &share_of(context);
    let attempt = |cuts: &Cuts, cut: &Cut, tops: &[i64]| {
        let route = Route::new(&cut.chain, index, context)?;
        let (passage, entries) = (route.passage, &route.endpoints.entries);
        if passage.is_from_long_run && entries.is_empty() {
            return Ok(Attempt::default());
        }
        let trial = passage.is_from_long_run.then(|| cuts.solve(cut.clone(), tops.to_vec(), None)).transpose()?;
        let Some(start) = Start::of(&cut.chain, passage, &route.endpoints, trial.as_ref().map(|trial| &trial.answer))
        else {
            let is_open = trial.is_some_and(|trial| trial.has_mass_at_edge());
            return if is_open { Ok(Attempt::default()) } else { Err(no_start()) };
        };
        let is_at_edge = |state: usize| cut.turned_back.binary_search_by_key(&state, |blocked| blocked.state).is_ok();
        let unlisted = match &trial {
            Some(trial) => trial.effect() / sum(entries.iter().map(|entry| trial.answer.pi[entry.from])),
            None => f64::from(entries.iter().any(|entry| is_at_edge(entry.from))),
        };
        let leak = Leak::of(cuts, (cut, tops), &route, &start, unlisted, context)?;
        let caught = if leak.is_endless { 0.0 } else { (2.0 * leak.chance).min(context.tolerance) };
        let findings = route.find(start, Domain::Cut { caught }, context)?;
        let pi = trial.map(|trial| trial.answer.pi).unwrap_or_default();
        let is_caught = findings.never.value > 0.0 && route.endpoints.until.contains(&true);
        Ok(Attempt { remainders: leak.remainders(&findings, context)?, findings: Some(findings), pi, is_caught })
    };
    settle(first, model, long_run, &attempt, context)
}

/// The rewards at all the times.
pub(super) fn times(
    first: &Chain,
    model: &dyn Unbounded,
    long_run: Option<&Truncation>,
    context: &Context,
) -> Result<Findings> {
    let context = &share_of(context);
    let attempt = |cuts: &Cuts, cut: &Cut, tops: &[i64]| {
        // The cut behaves as the whole model does until it first turns a transition back, so the count of those is watched.
        let wanted = times::wanted(&cut.chain, context);
        let mut counts = Vec::<TimedReward>::new();
        for &&TimedReward { time, .. } in &wanted {
            if counts.iter().all(|count| count.time != time) {
                let name = format!("{TURNED_BACK} {time}");
                counts.push(TimedReward { name, reward: TURNED_BACK.into(), time, is_total: true });
            }
        }
        let rates = RewardTable(vec![(TURNED_BACK.into(), cut.turned_back_rates())]);
        let mut watched = cut.chain.clone().with_rewards(Arc::new(rates));
        watched.queries_mut().times = wanted.iter().copied().chain(&counts).cloned().collect();
        let mut findings = times::find(&watched, None, context)?;
        let counted = findings.measures.split_off(findings.measures.len() - counts.len());
        if let Some(sketch) = &mut findings.sketch {
            sketch.chain = cut.chain.clone();
        }

        let mut asked = foldhash::HashMap::default();
        for timed in wanted {
            asked.insert(timed.name.clone(), (timed, timed.reward.clone()));
            asked.insert(complement_name(&timed.name), (timed, complement_name(&timed.reward)));
        }
        let asked: Vec<_> = findings.measures.iter().map(|measure| &asked[&measure.name]).collect();
        let sources = Sources::of(model, &cut.chain, asked.iter().map(|(_, reward)| reward));
        let mut remainders = vec![0.0; asked.len()];
        for (count, found) in counts.iter().zip(counted) {
            let terms = sources.terms(&cuts.shells(cut, tops, found.value));
            for (place, (timed, _)) in asked.iter().enumerate().filter(|(_, (timed, _))| timed.time == count.time) {
                let duration = if timed.is_total { timed.time } else { 1.0 };
                remainders[place] = duration * terms[place] + found.value.min(1.0) * findings.measures[place].magnitude;
            }
        }
        Ok(Attempt { findings: Some(findings), remainders, ..Attempt::default() })
    };
    settle(first, model, long_run, &attempt, context)
}

/// A query on cuts from that of the long run upwards, or from the first if no long run was needed.
fn settle(
    first: &Chain,
    model: &dyn Unbounded,
    long_run: Option<&Truncation>,
    attempt: Try,
    context: &Context,
) -> Result<Findings> {
    let of_long_run = entrywise(context);
    let cuts = &Cuts::new(first, model, &of_long_run)?;
    let (mut tops, mut set) = (cuts.outlook.safe_tops.clone(), None);
    if let Some(long_run) = long_run {
        tops.iter_mut().zip(&long_run.tops).for_each(|(top, (_, solved))| *top = (*top).max(*solved));
        set = long_run.pruned.as_deref();
    }
    let mut cut = cuts.build_around(set, &[], &tops, context.budget)?;
    let mut lower = attempt(cuts, &cut, &tops)?;
    let mut growth = cuts.least_growth();
    // How far each measure moved from the cut before, if they all agree.
    let mut changes: Option<Vec<f64>> = None;
    while !cut.turned_back.is_empty() {
        let higher_tops = cuts.raised(&tops, |_| growth);
        cut = match cuts.build_above(&cut.chain, cut.pruned.as_deref(), &lower.pi, [&tops, &higher_tops]) {
            Ok(higher) => higher,
            Err(Error::TooLarge(_)) if changes.is_some() || lower.findings.is_none() => break,
            Err(error) => return Err(cuts.explain(error, &tops, "it has not settled")),
        };
        let higher = attempt(cuts, &cut, &higher_tops)?;
        changes = higher.changes_since(&lower, cuts);
        let (before, now) = (lower.excess(context), higher.excess(context));
        let is_hopeless = || {
            // The steps like the last that it would take, if the remainders go on falling as they did.
            let steps = now.ln() / (before / now).ln();
            let needed = cuts.raised(&higher_tops, |_| 1.0 + steps * (1.0 - growth.recip()));
            higher.is_caught || (steps > 1.0 && !cuts.is_within_reach((&cut.chain, &higher_tops), &needed))
        };
        let is_over = changes.is_some() && (now <= 1.0 || (work(&cut.chain) > SEARCH_WORK && is_hopeless()));
        (lower, tops, growth) = (higher, higher_tops, cuts.doubling());
        if is_over {
            break;
        }
    }
    lower.conclude(&changes.unwrap_or_default(), &cuts.describe(&tops), context)
}

impl Attempt {
    /// The greatest remainder, over what it may be.
    fn excess(&self, context: &Context) -> f64 {
        let measures = self.findings.iter().flat_map(|findings| &findings.measures);
        measures.zip(&self.remainders).map(|(measure, rest)| rest / allowance(measure, context)).fold(0.0, f64::max)
    }

    /// How far each measure is from that of a `lower` attempt, if all are close enough.
    fn changes_since(&self, lower: &Self, cuts: &Cuts) -> Option<Vec<f64>> {
        let (before, now) = (lower.findings.as_ref()?, self.findings.as_ref()?);
        let never =
            |Findings { never, .. }: &Findings| MeasureValue::not_negative(String::new(), never.value, never.error);
        let pairs = || before.measures.iter().zip(&now.measures);
        let is_steady = before.measures.len() == now.measures.len()
            && cuts.agree(&never(before), &never(now))
            && pairs().all(|(low, high)| low.value == high.value || cuts.agree(low, high));
        let change = |(low, high): (&MeasureValue, &MeasureValue)| (high.value - low.value).abs().max(0.0);
        is_steady.then(|| pairs().map(change).collect())
    }

    /// Its findings, with the remainders and the `changes` in their errors. `cut` describes where it was made.
    fn conclude(self, changes: &[f64], cut: &str, context: &Context) -> Result<Findings> {
        let mut findings = Findings { is_proved: false, ..self.findings.ok_or_else(no_start)? };
        findings.measures.iter_mut().zip(changes).for_each(|(measure, change)| measure.error += 2.0 * change);
        let mut unresolved = Vec::new();
        for (measure, remainder) in findings.measures.iter_mut().zip(self.remainders) {
            measure.error = if remainder.is_finite() { measure.error + remainder } else { remainder };
            if remainder > allowance(measure, context).max(measure.magnitude) {
                unresolved.push(measure.name.as_str());
            }
        }
        if !unresolved.is_empty() {
            let text = format!("{} may rest on states beyond {cut}, which were out of reach", unresolved.join(", "));
            findings.warnings.push(WarningKind::Truncated.warning(text));
        }
        Ok(findings)
    }
}
