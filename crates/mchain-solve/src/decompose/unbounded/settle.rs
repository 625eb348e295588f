//! Raising the cuts of an unbounded model until the distribution and every measure have settled.
//!
//! A cut is accepted when a lower one, which itself turns back next to nothing, gives the same results, and when
//! what is turned back has fallen between the two. A far higher cut then checks it, where that costs little.

use mchain_core::sum::{self, Sum};
use mchain_core::{Error, MeasureValue, Recut, Result};

use super::cuts::{Cuts, LEAST_GROWTH, Trial, height, work};
use super::{Guess, Listing, NEGLIGIBLE, Truncation, unseen_warning};
use crate::answer::{Accuracy, Answer};
use crate::context::{Context, Settings};
use crate::options::Method;

/// The states and transitions of a cut that is solved only as a check, and of one that looks for where a measure
/// stops being 0.
const CHECK_WORK: f64 = 3e4;
const SEARCH_WORK: f64 = 3e6;

/// Factors of e by which the next cut aims below the tolerance. Missing narrowly costs a whole solve more.
const SPARE_DECAY: f64 = 2.0;

pub(super) fn solve(cuts: &Cuts, guess: Guess) -> Result<Listing> {
    let tops = first_tops(cuts, guess);
    let cut = cuts.build(&tops)?;
    let (start, is_whole) = (guess.spread_over(&cut.chain), cut.turned_back.is_empty());
    let mut lower = cuts.solve(cut, tops, start.as_deref())?;
    if is_whole {
        return Ok(listing(cuts, lower, &Change::default()));
    }
    let mut growth = growth_after(cuts, None, &lower);
    let mut doubt = doubt_about(cuts, &lower, &Change::default());
    loop {
        let tops = cuts.raised(&lower.tops, |axis| growth[axis]);
        let higher = cuts.build_above((&lower.chain, &lower.tops), &tops);
        let higher = higher.and_then(|cut| cuts.solve_after(&lower, cut, tops));
        let mut higher = higher.map_err(|error| cuts.explain(error, &lower.tops, &doubt))?;
        let mut change = Change::between(cuts, &lower, &higher);
        if change.is_settled {
            let Some(far) = look_further(cuts, &higher)? else { return Ok(conclude(cuts, higher, &change, None)) };
            change = Change::between(cuts, &higher, &far);
            if change.is_settled {
                return Ok(conclude(cuts, higher, &change, Some(&far)));
            }
            (lower, higher) = (higher, far);
        }
        (growth, doubt) = (growth_after(cuts, Some(&lower), &higher), doubt_about(cuts, &higher, &change));
        lower = higher;
    }
}

/// The safe tops, or the cut that an earlier solve found high enough.
fn first_tops(cuts: &Cuts, guess: Guess) -> Vec<i64> {
    let earlier = guess.cut.map(|(_, truncation)| truncation.tops.as_slice()).unwrap_or_default();
    let top = |axis: &mchain_core::unbounded::Axis| {
        let found = earlier.iter().find(|(name, _)| *name == axis.name);
        let checked = found.map(|&(_, top)| axis.bottom + (height(axis, top) / LEAST_GROWTH) as i64 - 1);
        checked.map_or(axis.safe_top, |top| top.max(axis.safe_top))
    };
    cuts.axes.iter().map(top).collect()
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

/// The factor by which to raise each axis of `trial`, going by how its edges fell since a `lower` cut.
fn growth_after(cuts: &Cuts, lower: Option<&Trial>, trial: &Trial) -> Vec<f64> {
    let excesses = excesses(cuts, trial);
    if excesses.iter().all(|&excess| excess <= 1.0) {
        // The cut looks high enough, so the next checks it. If that has been tried, something is still moving.
        let was_checked = lower.is_some_and(|lower| self::excesses(cuts, lower).iter().all(|&excess| excess <= 1.0));
        return vec![if was_checked { cuts.doubling() } else { LEAST_GROWTH }; excesses.len()];
    }
    let growth = |(index, &excess): (usize, &f64)| {
        let own = height(&cuts.axes[index], trial.tops[index]);
        let decay = lower.map_or(0.0, |lower| {
            (lower.edges[index].effect / trial.edges[index].effect).ln()
                / (trial.tops[index] - lower.tops[index]) as f64
        });
        match excess > 1.0 {
            true if decay > 0.0 && decay.is_finite() => {
                (1.0 + (excess.ln() + SPARE_DECAY) / decay / own).clamp(1.1, 3.0)
            }
            true => 2.0,
            false => 1.0,
        }
    };
    excesses.iter().enumerate().map(growth).collect()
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

/// The user's measures that are 0 throughout `trial`, though its edge has mass.
fn unseen<'a>(cuts: &Cuts, trial: &'a Trial) -> impl Iterator<Item = (usize, &'a MeasureValue)> {
    let own = cuts.model.own_measures();
    let is_open = trial.has_mass_at_edge();
    trial.measures.iter().enumerate().skip(own).filter(move |(_, measure)| is_open && measure.magnitude == 0.0)
}

/// Solves a cut far above one that seems settled, if that is cheap. The model may be at fault there, or not fit.
fn look_further(cuts: &Cuts, trial: &Trial) -> Result<Option<Trial>> {
    let reach = |allowed: f64| (allowed / work(&trial.chain)).powf(1.0 / cuts.axes.len() as f64);
    let is_searching = unseen(cuts, trial).any(|(_, measure)| cuts.is_wanted(measure));
    let growth = |axis: usize| {
        let to_nothing = 1.2 * NEGLIGIBLE.ln() / trial.edges[axis].mass.min(0.5).ln();
        reach(CHECK_WORK).max(if is_searching { to_nothing.max(LEAST_GROWTH).min(reach(SEARCH_WORK)) } else { 0.0 })
    };
    if (0..cuts.axes.len()).any(|axis| growth(axis) < LEAST_GROWTH) {
        return Ok(None);
    }
    // Only the verdict is used if the cut passes, so the quickest method gives it.
    let settings = Settings { method: Method::Auto, ..cuts.context.settings };
    let context = Context { settings, ..cuts.context.clone() };
    let (cuts, tops) = (cuts.within(&context), cuts.raised(&trial.tops, growth));
    match cuts.build(&tops).and_then(|cut| cuts.solve_after(trial, cut, tops)) {
        Err(error) if matches!(error, Error::Cancelled(_)) || context.watch.is_out_of_time() => Err(error),
        outcome => Ok(outcome.ok()),
    }
}

/// The listing of a settled `trial`, which was checked against a `far` cut or else a lower one.
fn conclude(cuts: &Cuts, trial: Trial, change: &Change, far: Option<&Trial>) -> Listing {
    let highest = far.unwrap_or(&trial);
    let (unseen, place): (Vec<_>, _) =
        (unseen(cuts, highest).map(|(index, _)| index).collect(), cuts.describe(&highest.tops));
    let mut listing = listing(cuts, trial, change);
    for index in unseen {
        let measure = &mut listing.measures[index];
        measure.error = f64::INFINITY;
        listing.answer.warnings.extend(cuts.is_wanted(measure).then(|| unseen_warning(&measure.name, &place)));
    }
    listing
}

fn listing(cuts: &Cuts, trial: Trial, change: &Change) -> Listing {
    let Trial { tops, chain, answer, mut measures, edges } = trial;
    let effect = edges.iter().map(|edge| edge.effect).sum::<f64>();
    for (measure, moved) in measures.iter_mut().zip(&change.measures) {
        // A check against a higher cut measures this one's error, but for the little that it leaves itself.
        measure.error += 2.0 * moved + effect * measure.magnitude;
    }
    let accuracy = answer.accuracy.and(Accuracy { l1: change.l1 + effect, proved: false, relative: None });
    let top_level = cuts.model.is_stable_queue().then_some(tops[0] as usize);
    let tops = cuts.axes.iter().map(|axis| axis.name.clone()).zip(tops).collect();
    Listing {
        chain,
        answer: Answer { accuracy, entry_errors: Vec::new(), ..answer },
        measures,
        truncation: Some(Truncation { tops, top_level, residual: None }),
        curves: Vec::new(),
    }
}
