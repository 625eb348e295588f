//! The matrix-analytic solution of a chain whose levels repeat.
//!
//! G closes the top of a low cut: each way up is led to the state in which the chain comes back down. That finite
//! chain is the infinite one, watched only while it is low, so its distribution is exact but for a factor. R then
//! gives the levels above, and with them the factor.

use mchain_core::unbounded::Repeating;
use mchain_core::wide::Wide;
use mchain_core::{Chain, Generator, Result, check_state_count, memory, sum, text};

use super::cuts::Cuts;
use super::geometric::Geometric;
use super::reduction::{Above, Tiers, WORKING_BLOCKS};
use super::sums::Infinite;
use super::{Guess, Listing, Truncation};
use crate::answer::{Accuracy, Answer};
use crate::bound::supersolution::residual_norm;
use crate::context::{Context, Hints};
use crate::decompose::classes;

/// Tiers this small are reduced in wide numbers at once.
const ALWAYS_WIDE_SIZE: usize = 16;
/// Tiers up to this size are, if doubles fall short.
const LARGEST_WIDE_SIZE: usize = 200;
/// Multiply-adds that take a few seconds. A reduction within them is always preferred to cuts.
const QUICK_WORK: f64 = 1e11;
/// What cuts cost in the same unit, for each transition below their safe top: they go far higher, several times.
const CUT_WORK: f64 = 1e5;

/// Solves the model exactly, unless its levels do not repeat, or are too large or too sensitive for dense blocks.
pub(super) fn solve(first: &Chain, cuts: &Cuts, guess: Guess) -> Result<Option<Listing>> {
    let (model, context) = (cuts.model, cuts.context);
    let start = first.initial().unwrap_or_default();
    let (Some(repeating), Some(levels)) = (model.repeating(start), first.levels()) else { return Ok(None) };
    let (tiers, axis) = (Tiers::of(repeating.moves()), &cuts.axes[0]);
    if !is_affordable(repeating, cuts.outlook.safe_tops[0], context) {
        return Ok(None);
    }
    let Some(Above { returns, powers, rounding }) = reduce(tiers, context)? else { return Ok(None) };

    let highest_start = start.iter().map(|&(state, _)| levels.level_of(state)).max().unwrap_or(0);
    let low_top = highest_start.max(repeating.first_level() + tiers.height - 1);
    let low =
        closed(&repeating.deferred_cut(low_top, context.budget)?.succeeding(first, &[]), tiers, &returns, context)?;
    let Some((mut answer, relative)) = solve_closed(&low, guess, context)? else { return Ok(None) };
    let tail = Geometric::new(tiers.size(), powers);
    count_in_the_tail(&low, &tail, &mut answer.pi);

    let highest_tier = &answer.pi[low.states() - tiers.size()..];
    let (more_tiers, left_out) = tail.tiers_until(highest_tier, context.tolerance / 8.0);
    let relative = 2.0 * relative + rounding + tail.rounding(more_tiers as usize);
    if !(..=context.tolerance).contains(&(relative + 2.0 * left_out)) {
        return Ok(None);
    }
    let top = low_top as f64 + more_tiers * tiers.height as f64;
    let states = listable(low.states() as f64 + more_tiers * tiers.size() as f64, top, context)?;

    let infinite = Infinite {
        model,
        axis,
        repeating,
        height: tiers.height,
        low_top,
        low: &answer.pi,
        tail: &tail,
        relative,
        complemented: first.complemented(),
    };
    let (measures, unsettled) = infinite.measures(model.own_measures(), context)?;
    let mut pi = memory::reserved(states);
    let listed = answer.pi.iter().copied().chain(tail.states_above(highest_tier));
    pi.extend(listed.take(states).map(|probability| probability / (1.0 - left_out)));

    let truncation = Truncation {
        tops: vec![(axis.name.clone(), top as i64)],
        stability: cuts.outlook.stability,
        pruned: None,
        top_level: Some(top as usize),
        residual: Some(residual_norm(low.generator(), &answer.pi)),
    };
    let chain = repeating.deferred_cut(top as usize, context.budget)?.succeeding(first, &[]);
    let accuracy = Accuracy { l1: relative + 2.0 * left_out, proved: false, relative: Some(relative + left_out) };
    let of_low_levels = answer.warnings.iter().map(|warning| warning.prefixed(format!("up to level {low_top}, ")));
    let warnings = of_low_levels.chain(unsettled).collect();
    Ok(Some(Listing {
        chain,
        answer: Answer { pi, accuracy, warnings, entry_errors: Vec::new(), ordering: None, ..answer },
        measures,
        truncation: Some(truncation),
    }))
}

fn is_affordable(repeating: &dyn Repeating, safe_top: i64, context: &Context) -> bool {
    let tiers = Tiers::of(repeating.moves());
    let (size, safe_top) = (tiers.size() as f64, safe_top as f64);
    let rounds = (safe_top / tiers.height as f64).log2().max(0.0) + 8.0;
    let transitions = safe_top * repeating.moves().iter().map(Vec::len).sum::<usize>() as f64;
    7.0 * rounds * size.powi(3) <= QUICK_WORK.max(CUT_WORK * transitions)
        && context.budget.allows(8.0 * (WORKING_BLOCKS + rounds) * size * size)
}

fn reduce(tiers: Tiers, context: &Context) -> Result<Option<Above>> {
    if tiers.size() > ALWAYS_WIDE_SIZE {
        let above = tiers.above::<f64>(&context.monitor)?;
        if tiers.size() > LARGEST_WIDE_SIZE
            || above.as_ref().is_some_and(|above| above.rounding <= context.goal().strictest() / 2.0)
        {
            return Ok(above);
        }
    }
    tiers.above::<Wide>(&context.monitor)
}

/// The `cut`, with each move up from its highest tier led to where the chain `returns`.
fn closed(cut: &Chain, tiers: Tiers, returns: &[f64], context: &Context) -> Result<Chain> {
    let (generator, size) = (cut.generator(), tiers.size());
    let highest = cut.states() - size;
    let closed = Generator::from_rows_within(cut.states(), context.budget, &|state, row| {
        let Some(place) = state.checked_sub(highest) else {
            return generator.entries(state).for_each(|(target, rate)| row.push(target, rate));
        };
        for (climb, target, rate) in tiers.moves_from(place).filter(|next| next.0 <= 0) {
            row.push(highest + target - climb.unsigned_abs() as usize * size, rate);
        }
        (highest..).zip(&returns[place * size..][..size]).for_each(|(target, &rate)| row.push(target, rate));
    })?;
    Ok(cut.with_generator(closed))
}

/// The distribution of the closed cut and the relative error of its entries, if the method can give one.
///
/// A 1-norm error would not do: a state of no weight here can lead to a tail that has most of it.
fn solve_closed(low: &Chain, guess: Guess, context: &Context) -> Result<Option<(Answer, f64)>> {
    let start = guess.spread_over(low);
    let tolerance = context.goal().strictest() / 8.0;
    let context = Context { tolerance, rtol: Some(tolerance), entrywise: true, ..context.clone() };
    match classes::solve(low, &Hints { start: start.as_deref(), ordering: None }, &context) {
        Ok(answer) => {
            let relative = answer.accuracy.relative.unwrap_or_else(|| answer.worst_entry().0);
            Ok(Some((answer, relative)))
        }
        Err(error) if error.is_numerical() => Ok(None),
        Err(error) => Err(error),
    }
}

/// Scales `pi` so that each closed class keeps its share once its states above the cut are counted.
fn count_in_the_tail(low: &Chain, tail: &Geometric, pi: &mut [f64]) {
    let highest = low.states() - tail.size();
    for class in low.classes().closed() {
        let states = || class.iter().map(|&state| state as usize);
        let share = sum::sum(states().map(|state| pi[state]));
        let above = states().filter(|&state| state >= highest).map(|state| pi[state] * tail.weights()[state - highest]);
        let factor = if share > 0.0 { share / (share + sum::sum(above)) } else { 0.0 };
        states().for_each(|state| pi[state] *= factor);
    }
}

/// Refuses a listing that would not fit.
fn listable(states: f64, top: f64, context: &Context) -> Result<usize> {
    let what = || format!("listing the distribution up to level {}", text::number(top));
    let fits = check_state_count(states).map_err(|error| error.in_context(what()));
    fits.and_then(|count| context.budget.require(8.0 * (states + top), what).map(|()| count)).map_err(|error| {
        error.with_help("a larger tolerance lists fewer levels; or allow more memory, or lower the load")
    })
}
