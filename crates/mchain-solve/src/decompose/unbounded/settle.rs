//! Raising the cuts of an unbounded model until the distribution and every measure have settled.
//!
//! A cut is accepted when a lower one, which itself turns back next to nothing, gives the same results, and when
//! what is turned back has fallen between the two. The states beyond it must add next to nothing to any measure.
//! Where the rates do not give the shape of the tail, a far higher cut checks it too, if that costs little.

use mchain_core::sum::{self, Sum};
use mchain_core::unbounded::Axis;
use mchain_core::{Cause, MeasureValue, Result};

use super::beyond::{Sources, geometric_tail};
use super::cuts::{Cuts, LEAST_GROWTH, Trial, work};
use super::edge::Edge;
use super::{Guess, Listing, NEGLIGIBLE, Truncation, rtol};
use crate::answer::{Accuracy, Answer};
use crate::context::{Context, Settings};
use crate::options::Method;

/// The states and transitions of a cut that is solved only as a check.
const CHECK_WORK: f64 = 3e4;

/// The share of a measure's allowed error that the states beyond the cut may take.
const SHARE_BEYOND: f64 = 0.125;

/// Factors of e by which the next cut aims below the tolerance. Missing narrowly costs a whole solve more.
const SPARE_DECAY: f64 = 2.0;

pub(super) fn solve(cuts: &Cuts, guess: Guess) -> Result<Listing> {
    let tops = first_tops(cuts, guess);
    let cut = cuts.build_first(&tops)?;
    let (start, is_whole) = (guess.spread_over(&cut.chain), cut.turned_back.is_empty());
    let mut lower = cuts.solve(cut, tops, start.as_deref())?;
    if is_whole {
        return Ok(listing(cuts, lower, &Change::default(), &[]));
    }
    let mut tops = next_tops(cuts, None, &lower);
    let mut doubt = doubt_about(cuts, &lower, &Change::default());
    loop {
        let higher = cuts.build_above((&lower.chain, &lower.tops), &tops);
        let higher = higher.and_then(|cut| cuts.solve_after(&lower, cut, tops));
        let mut higher = higher.map_err(|error| cuts.explain(error, &lower.tops, &doubt))?;
        let mut change = Change::between(cuts, &lower, &higher);
        if change.is_settled {
            let beyond = Beyond::of(cuts, &lower, &higher);
            // Terms that are out of reach stay in the errors.
            if beyond.tops != higher.tops && cuts.is_within_reach((&higher.chain, &higher.tops), &beyond.tops) {
                (tops, doubt, lower) = (beyond.tops, "a measure has terms further out".into(), higher);
                continue;
            }
            let Some(far) = look_further(cuts, &higher)? else {
                return Ok(listing(cuts, higher, &change, &beyond.terms));
            };
            change = Change::between(cuts, &higher, &far);
            if change.is_settled {
                return Ok(listing(cuts, higher, &change, &beyond.terms));
            }
            (lower, higher) = (higher, far);
        }
        (tops, doubt) = (next_tops(cuts, Some(&lower), &higher), doubt_about(cuts, &higher, &change));
        lower = higher;
    }
}

/// The safe tops, or the cut that an earlier solve found high enough if that is higher.
fn first_tops(cuts: &Cuts, guess: Guess) -> Vec<i64> {
    let earlier = guess.cut.map(|(_, truncation)| truncation.tops.as_slice()).unwrap_or_default();
    let top = |(axis, &safe_top): (&Axis, &i64)| {
        let found = earlier.iter().find(|(name, _)| *name == axis.name);
        let checked = found.map(|&(_, top)| axis.bottom + (axis.height(top) / LEAST_GROWTH) as i64 - 1);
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

/// The rate at which the probabilities along an axis decay, going by two cuts. It is NaN if they do not differ in it.
fn decay_between(lower: &Trial, higher: &Trial, axis: usize, of: impl Fn(&Edge) -> f64) -> f64 {
    (of(&lower.edges[axis]) / of(&higher.edges[axis])).ln() / (higher.tops[axis] - lower.tops[axis]) as f64
}

/// The cut to try after `trial`, going by how its edges fell since a `lower` cut, or else by the rates.
fn next_tops(cuts: &Cuts, lower: Option<&Trial>, trial: &Trial) -> Vec<i64> {
    let excesses = excesses(cuts, trial);
    if excesses.iter().all(|&excess| excess <= 1.0) {
        // The cut looks high enough, so the next checks it. If that has been tried, something is still moving.
        let was_checked = lower.is_some_and(|lower| self::excesses(cuts, lower).iter().all(|&excess| excess <= 1.0));
        return cuts.raised(&trial.tops, |_| if was_checked { cuts.doubling() } else { LEAST_GROWTH });
    }
    cuts.raised(&trial.tops, |axis| {
        if excesses[axis] <= 1.0 {
            return 1.0;
        }
        let (top, fall) = (trial.tops[axis], excesses[axis].ln() + SPARE_DECAY);
        let decay = lower.map(|lower| decay_between(lower, trial, axis, |edge| edge.effect));
        let rise = match (decay, &cuts.outlook.tails[axis]) {
            (Some(decay), _) if decay > 0.0 && decay.is_finite() => fall / decay,
            (None, Some(tail)) => tail.fallen_by(fall, top as f64) - top as f64,
            _ => return 2.0,
        };
        (1.0 + rise / cuts.axes[axis].height(top)).clamp(1.1, 3.0)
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
        let has_fallen = |axis: usize| {
            let (before, now) = (lower.edges[axis].effect, higher.edges[axis].effect);
            now < NEGLIGIBLE || (now <= before / 2.0 && higher.tops[axis] > lower.tops[axis])
        };
        let is_settled = moving.is_empty()
            && l1.value() <= cuts.context.tolerance / 2.0
            && excesses(cuts, lower).iter().all(|&excess| excess <= 1.0)
            && (0..cuts.axes.len()).all(has_fallen);
        let moved = |(low, high): (&MeasureValue, &MeasureValue)| match cuts.agree(low, high) {
            true => (low.value - high.value).abs(),
            false => f64::INFINITY,
        };
        Self { l1: l1.value(), measures: pairs().map(moved).collect(), moving, is_settled }
    }
}

/// What the states beyond a cut may add to the measures.
struct Beyond {
    terms: Vec<f64>,
    /// The cut beyond which they would add little enough.
    tops: Vec<i64>,
}

impl Beyond {
    /// For a `trial` that agrees with a `lower` one.
    fn of(cuts: &Cuts, lower: &Trial, trial: &Trial) -> Self {
        let sources = Sources::of(cuts.model, &trial.chain, trial.measures.iter().map(|measure| &measure.name));
        let allowed_beside = |measure: &MeasureValue, terms: f64| match cuts.is_wanted(measure) {
            true => {
                (SHARE_BEYOND * rtol(cuts.context) * (measure.magnitude + terms) + NEGLIGIBLE / 8.0)
                    / cuts.axes.len() as f64
            }
            false => f64::INFINITY,
        };
        let allowed: Vec<_> = trial.measures.iter().map(|measure| allowed_beside(measure, 0.0)).collect();
        let open = (0..cuts.axes.len()).filter(|&axis| trial.edges[axis].mass > 0.0);
        let decays = open.map(|axis| (axis, decay_between(lower, trial, axis, |edge| edge.effect)));
        let decays: Vec<_> = decays.filter(|&(_, decay)| decay > 0.0 && decay.is_finite()).collect();

        let mut beyond = Self { terms: vec![0.0; allowed.len()], tops: trial.tops.clone() };
        let doubled = cuts.raised(&trial.tops, |_| cuts.doubling());
        for &(axis, decay) in &decays {
            let tail = cuts.outlook.tails[axis].clone().unwrap_or_else(|| geometric_tail(trial.tops[axis], decay));
            let mut frontier = cuts.frontier(trial, axis, tail);
            frontier.others = decays.iter().map(|&(other, decay)| (&cuts.axes[other], decay)).collect();
            let terms = frontier.terms(&sources, &allowed);
            for (place, measure) in trial.measures.iter().enumerate() {
                let sum = terms.sum(place);
                beyond.terms[place] += sum;
                if let Some(top) = terms.top_for(place, allowed_beside(measure, sum.min(f64::MAX))) {
                    beyond.tops[axis] = beyond.tops[axis].max(top).max(doubled[axis]);
                }
            }
        }
        if beyond.tops != trial.tops {
            // The next cut is accepted only if every edge has fallen.
            let least = cuts.raised(&trial.tops, |_| LEAST_GROWTH);
            beyond.tops.iter_mut().zip(least).for_each(|(top, least)| *top = least.max(*top));
        }
        beyond
    }
}

/// Solves a cut far above one that seems settled, if that is cheap. The model may be at fault there, or not fit.
fn look_further(cuts: &Cuts, trial: &Trial) -> Result<Option<Trial>> {
    let growth = (CHECK_WORK / work(&trial.chain)).powf(cuts.dimensions().recip());
    if growth < LEAST_GROWTH || cuts.outlook.tails.iter().any(Option::is_some) {
        return Ok(None);
    }
    // Only the verdict is used if the cut passes, so the quickest method gives it.
    let settings = Settings { method: Method::Auto, ..cuts.context.settings };
    let context = Context { settings, ..cuts.context.clone() };
    let (cuts, tops) = (cuts.within(&context), cuts.raised(&trial.tops, |_| growth));
    match cuts.build(&tops).and_then(|cut| cuts.solve_after(trial, cut, tops)) {
        Err(error) if matches!(error.cause(), Cause::Cancelled | Cause::TimeLimit) => Err(error),
        outcome => Ok(outcome.ok()),
    }
}

/// The listing of a settled `trial`, given its `change` from another cut and the terms `beyond` it.
fn listing(cuts: &Cuts, trial: Trial, change: &Change, beyond: &[f64]) -> Listing {
    let Trial { tops, chain, answer, mut measures, edges } = trial;
    let effect = edges.iter().map(|edge| edge.effect).sum::<f64>();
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
        truncation: Some(Truncation { tops, stability: cuts.outlook.stability, top_level, residual: None }),
    }
}
