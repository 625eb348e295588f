//! Raising the cuts of an unbounded or pruned model until the distribution and every measure have settled.
//!
//! A cut is accepted when a lower one, which itself turns back next to nothing, gives the same results, and when
//! what is turned back has fallen between the two. The states beyond it must add next to nothing to any measure.
//! Where the rates do not give the shape of the tail, a far higher cut checks it too, if that costs little.

use mchain_core::sum::{self, Sum};
use mchain_core::unbounded::{Axis, Stability};
use mchain_core::{Cause, Error, MeasureValue, Result, Setting, message, rounded_up, text};

use super::cuts::{Cuts, MOST_WORK, Trial, work};
use super::remainder::Remainder;
use super::{Guess, Listing, NEGLIGIBLE, Truncation};
use crate::answer::{Accuracy, Answer};
use crate::context::{Context, Settings};
use crate::options::Method;

/// The states and transitions of a cut that is solved only as a check.
const CHECK_WORK: f64 = 3e4;

/// Factors of e by which the next cut aims below the tolerance. Missing narrowly costs a whole solve more.
const SPARE_DECAY: f64 = 2.0;

/// The least and the greatest factor by which an axis is raised towards where its edge should be small enough.
const LEAST_STEP: f64 = 1.1;
const GREATEST_STEP: f64 = 3.0;

/// The factor by which the tolerances that a refusal names are above those that were just met.
const SPARE_TOLERANCE: f64 = 2.0;

/// How far the edges of the lower of two cuts may be over their allowance. The difference between the two is measured.
const LOWER_EXCESS: f64 = 16.0;

/// An edge with this share of its allowance is left where it is.
const IDLE_EXCESS: f64 = 1e-3;

pub(super) fn solve(cuts: &Cuts, guess: Guess) -> Result<Listing> {
    let tops = first_tops(cuts, guess);
    let cut = cuts.build_first(&tops)?;
    let start = guess.spread_over(&cut.chain);
    let mut trial = cuts.solve(cut, tops, start.as_deref())?;
    let mut lower: Option<Trial> = None;
    while !trial.is_whole {
        let change = lower.as_ref().map(|lower| Change::between(cuts, lower, &trial)).unwrap_or_default();
        let (mut tops, mut doubt) = (next_tops(cuts, lower.as_ref(), &trial), doubt_about(cuts, &trial, &change));
        let mut is_doubted = false;
        if let Some(agreeing) = lower.as_ref().filter(|_| change.is_settled) {
            let Remainder { terms, tops: needed } = Remainder::of(cuts, agreeing, &trial);
            // Terms that no cut along an axis can reach stay in the errors.
            let is_sought =
                |tops: &Vec<i64>| trial.pruned.is_some() || cuts.is_within_reach((&trial.chain, &trial.tops), tops);
            if let Some(needed) = needed.filter(is_sought) {
                (tops, doubt) = (needed, "a measure has terms further out".into());
            } else {
                match check(cuts, &trial)? {
                    Check::Passed(far) => return Ok(listing(cuts, trial, far.as_ref().unwrap_or(&change), &terms)),
                    Check::Differs(far) => {
                        (lower, trial) = (Some(trial), *far);
                        continue;
                    }
                    Check::Doubted(reason) => (doubt, is_doubted) = (reason, true),
                }
            }
        }
        let higher = cuts.raise(&trial, tops).map_err(|error| match (&error, &lower) {
            (Error::TooLarge(_), Some(lower)) if trial.pruned.is_some() && !is_doubted => {
                unmet(cuts, lower, &trial, &change, &error)
            }
            _ => cuts.explain(error, &trial.tops, &doubt),
        })?;
        lower = Some(std::mem::replace(&mut trial, higher));
    }
    Ok(listing(cuts, trial, &Change::default(), &[]))
}

/// The safe tops, or the cut that an earlier solve found high enough if that is higher.
fn first_tops(cuts: &Cuts, guess: Guess) -> Vec<i64> {
    let earlier = guess.cut.map(|(_, truncation)| truncation.tops.as_slice()).unwrap_or_default();
    let top = |(axis, &safe_top): (&Axis, &i64)| {
        let found = earlier.iter().find(|(name, _)| *name == axis.name);
        let checked = found.map(|&(_, top)| axis.bottom + (axis.height(top) / cuts.least_growth()) as i64 - 1);
        checked.map_or(safe_top, |top| top.max(safe_top))
    };
    cuts.axes.iter().zip(&cuts.outlook.safe_tops).map(top).collect()
}

/// Each edge's effect over what it may be.
fn excesses(cuts: &Cuts, trial: &Trial) -> Vec<f64> {
    let allowed = cuts.context.tolerance / (4 * cuts.axes.len()) as f64;
    // The mean level of a queue is held to the tolerance too, relative to itself.
    let levels = trial.chain.levels().filter(|_| cuts.model.is_stable_queue());
    let leverage = levels.map_or(1.0, |levels| {
        let masses = levels.ranges().map(|states| sum::sum(trial.answer.pi[states].iter().copied()));
        let mean = sum::sum(masses.enumerate().map(|(level, mass)| level as f64 * mass));
        if mean > 0.0 { levels.count() as f64 / mean } else { 1.0 }
    });
    trial
        .edges
        .iter()
        .map(|edge| if edge.effect < NEGLIGIBLE { 0.0 } else { edge.effect * leverage / allowed })
        .collect()
}

/// The cut to try after `trial`, going by how its edges fell since a `lower` cut, or else by the rates.
fn next_tops(cuts: &Cuts, lower: Option<&Trial>, trial: &Trial) -> Vec<i64> {
    if trial.pruned.is_some() {
        // The sets are the same whatever the tolerances, so a refusal can say which would be met.
        return cuts.raised(&trial.tops, |_| cuts.doubling());
    }
    let excesses = excesses(cuts, trial);
    if excesses.iter().all(|&excess| excess <= 1.0) {
        // The cut looks high enough, so the next checks it. If that has been tried, something is still moving.
        let was_checked = lower.is_some_and(|lower| self::excesses(cuts, lower).iter().all(|&excess| excess <= 1.0));
        return cuts.raised(&trial.tops, |_| if was_checked { cuts.doubling() } else { cuts.least_growth() });
    }
    cuts.raised(&trial.tops, |axis| {
        if excesses[axis] <= 1.0 {
            return 1.0;
        }
        let (top, fall) = (trial.tops[axis], excesses[axis].ln() + SPARE_DECAY);
        let decay = lower.filter(|lower| lower.tops[axis] < top).map(|lower| trial.decay_since(lower, axis));
        let rise = match (decay, &cuts.outlook.tails[axis]) {
            (Some(decay), _) if decay > 0.0 && decay.is_finite() => fall / decay,
            (None, Some(tail)) => tail.fallen_by(fall, top as f64) - top as f64,
            (None, None) => {
                let along = &cuts.axes[axis];
                (fall / trial.mean_decay(axis, along).max(trial.last_decay(axis, along))).abs().min(along.height(top))
            }
            _ => return 2.0,
        };
        (1.0 + rise / cuts.axes[axis].height(top)).clamp(LEAST_STEP, GREATEST_STEP)
    })
}

/// What has not settled in `trial`, for an error message.
fn doubt_about(cuts: &Cuts, trial: &Trial, change: &Change) -> String {
    let excesses = excesses(cuts, trial);
    let crowded = cuts.axes.iter().zip(excesses).filter(|(_, excess)| *excess > 1.0);
    let crowded: Vec<_> = crowded.map(|(axis, _)| axis.name.as_str()).collect();
    match &change.moving[..] {
        _ if !crowded.is_empty() => format!("{} still runs into it", crowded.join(" or ")),
        [] => "the distribution has not settled".into(),
        moving => format!("{} has not settled", moving.join(" or ")),
    }
}

/// How the results differ between two cuts.
#[derive(Default)]
struct Change {
    l1: f64,
    measures: Vec<f64>,
    /// The measures that differ by too much.
    moving: Vec<String>,
    is_settled: bool,
}

impl Change {
    fn between(cuts: &Cuts, lower: &Trial, higher: &Trial) -> Self {
        let (mut l1, mut unshared) = (Sum::default(), higher.answer.pi.clone());
        higher.chain.for_shared_states(&lower.chain, |state, own| unshared[state] -= lower.answer.pi[own]);
        unshared.into_iter().for_each(|difference| l1.add(difference.abs()));
        let pairs = || lower.measures.iter().zip(&higher.measures);
        let moving = pairs().filter(|(low, high)| !cuts.agree(low, high) && cuts.is_wanted(high));
        let moving: Vec<_> = moving.map(|(_, high)| high.name.clone()).collect();
        let (lower_excesses, higher_excesses) = (excesses(cuts, lower), excesses(cuts, higher));
        let is_proved = cuts.outlook.stability == Stability::Proved && cuts.dimensions() > 1.0;
        let has_fallen = |axis: usize| {
            // Beyond a proved cut the drift is inward, so an edge that is far too small to matter need not be moved.
            if is_proved && higher_excesses[axis] <= IDLE_EXCESS {
                return true;
            }
            let (before, now) = (lower.edges[axis].effect, higher.edges[axis].effect);
            // Doubling a pruned set can take in less than half of a layer of equally likely states.
            let share = if higher.pruned.is_some() { 1.0 } else { 0.5 };
            now < NEGLIGIBLE || (now <= share * before && higher.tops[axis] > lower.tops[axis])
        };
        let is_settled = moving.is_empty()
            && l1.value() <= cuts.context.tolerance / 2.0
            && lower_excesses.iter().all(|&excess| excess <= LOWER_EXCESS)
            && higher_excesses.iter().all(|&excess| excess <= 1.0)
            && (0..cuts.axes.len()).all(has_fallen);
        let moved = |(low, high): (&MeasureValue, &MeasureValue)| match cuts.agree(low, high) {
            true => (low.value - high.value).abs(),
            false => f64::INFINITY,
        };
        Self { l1: l1.value(), measures: pairs().map(moved).collect(), moving, is_settled }
    }
}

/// What a last look further out says of a cut that seems settled.
enum Check {
    /// With the change to a far higher cut, if one was solved.
    Passed(Option<Change>),
    /// This far higher cut has other results.
    Differs(Box<Trial>),
    /// A pruned set has to grow, for this reason.
    Doubted(String),
}

fn check(cuts: &Cuts, trial: &Trial) -> Result<Check> {
    if let Some(set) = &trial.pruned {
        return match set.doubt(&trial.answer.pi, &cuts.context.monitor)? {
            None => Ok(Check::Passed(None)),
            Some(reason) if work(&trial.chain) < MOST_WORK / 2.0 => Ok(Check::Doubted(reason)),
            Some(reason) => Err(Cause::Unsettled
                .error(format!(
                    "{reason}, so the long run may lie outside the {} likeliest states",
                    text::count(trial.chain.states())
                ))
                .with_help(message!["pruning suits a chain with one mode; solve it without ", Setting::Prune])),
        };
    }
    let growth = (CHECK_WORK / work(&trial.chain)).powf(cuts.dimensions().recip());
    if growth < cuts.least_growth() || cuts.outlook.tails.iter().any(Option::is_some) {
        return Ok(Check::Passed(None));
    }
    // Only the verdict is used if the cut passes, so the quickest method gives it.
    let settings = Settings { method: Method::Auto, ..cuts.context.settings };
    let context = Context { settings, ..cuts.context.clone() };
    match cuts.within(&context).raise(trial, cuts.raised(&trial.tops, |_| growth)) {
        Ok(far) => {
            let change = Change::between(cuts, trial, &far);
            Ok(if change.is_settled { Check::Passed(Some(change)) } else { Check::Differs(Box::new(far)) })
        }
        Err(error) if matches!(error.cause(), Cause::Cancelled | Cause::TimeLimit) => Err(error),
        // The model may be at fault out there, or not fit.
        Err(_) => Ok(Check::Passed(None)),
    }
}

/// Says which tolerances the pruned `trial` would have met, now that a larger set was refused with `error`.
fn unmet(cuts: &Cuts, lower: &Trial, trial: &Trial, change: &Change, error: &Error) -> Error {
    // A cut is held to these shares of the tolerances, and to half of `rtol` again for the derived measures.
    let tol =
        (SPARE_TOLERANCE * (2.0 * change.l1).max(4.0 * lower.edges[0].effect)).max(cuts.context.settings.tolerance);
    let terms = Remainder::of(cuts, lower, trial).terms;
    let relative = |((low, high), term): ((&MeasureValue, &MeasureValue), f64)| {
        let missed = (4.0 * (low.value - high.value).abs()).max(16.0 * term);
        if cuts.is_wanted(high) && missed > NEGLIGIBLE { missed / high.magnitude } else { 0.0 }
    };
    let rtol =
        lower.measures.iter().zip(&trial.measures).zip(terms).map(relative).fold(4.0 * trial.edges[0].effect, f64::max)
            * SPARE_TOLERANCE;
    let states = text::count(trial.chain.states());
    let reached = match (tol < 1.0 && trial.edges[0].effect <= lower.edges[0].effect, rtol < 1.0) {
        (true, true) => {
            message![Setting::Tolerance.to(rounded_up(tol)), " and ", Setting::RelativeTolerance.to(rounded_up(rtol))]
        }
        (true, false) => {
            message![Setting::Tolerance.to(rounded_up(tol)), ", but no ", Setting::RelativeTolerance, " below 1"]
        }
        _ => message!["no ", Setting::Tolerance, " or ", Setting::RelativeTolerance, " below 1"],
    };
    let refusal = error.diagnostic().message();
    Cause::Unsettled
        .error(message![
            format!("the {states} likeliest states would meet "),
            reached,
            format!(", and a larger set does not fit: {refusal}")
        ])
        .with_help("allow those errors or more memory, or use `simulate` if too many states matter")
}

/// The listing of a settled `trial`, given its `change` from another cut and the terms `beyond` it.
fn listing(cuts: &Cuts, trial: Trial, change: &Change, beyond: &[f64]) -> Listing {
    let effect = trial.effect();
    let Trial { tops, chain, answer, mut measures, is_whole, pruned, .. } = trial;
    let stability = if is_whole { Stability::Proved } else { cuts.outlook.stability };
    for ((measure, moved), beyond) in measures.iter_mut().zip(&change.measures).zip(beyond) {
        // A check against a higher cut measures this one's error, but for the little that it leaves itself.
        measure.error += 2.0 * moved + effect * measure.magnitude + beyond;
    }
    let accuracy = answer.accuracy.and(Accuracy { l1: change.l1 + effect, proved: false, relative: None });
    let top_level = cuts.model.is_stable_queue().then_some(tops[0] as usize);
    let tops = cuts.axes.iter().map(|axis| axis.name.clone()).zip(tops).collect();
    Listing {
        chain,
        answer: Answer { accuracy, entry_errors: Vec::new(), ..answer },
        measures,
        truncation: Some(Truncation { tops, stability, pruned, top_level, residual: None }),
    }
}
