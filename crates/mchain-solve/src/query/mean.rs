//! The means of a passage, and its chance of each ending, from the chain that starts it again whenever it ends.

use std::sync::Arc;

use mchain_core::sum::sum;
use mchain_core::{Chain, MeasureValue, NEGLIGIBLE, Result, RewardTable};

use super::auxiliary::solve;
use super::estimate::Estimate;
use super::placed::placed;
use super::transient::{ENDINGS, Reach, Transient};
use crate::answer::Answer;
use crate::context::{Context, Hints};
use crate::operator::restart::restarted;

/// What the start and the restarted chain's entrances lose to rounding.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// The share of the relative tolerance for each time in a state, where those times are the start of a second passage.
const SHARE_OF_ENTRIES: f64 = 1.0 / 16.0;

/// How a passage turns out.
#[derive(Default)]
pub(super) struct Outcome {
    /// The mean time spent in the maybe states.
    pub(super) time: Estimate,
    /// The same, where a passage that does not reach the target counts as 0.
    pub(super) time_to_target: Estimate,
    /// The probability of each of the [`ENDINGS`].
    pub(super) endings: [Estimate; 3],
    pub(super) totals: Vec<Total>,
    pub(super) is_proved: bool,
}

/// The expected integral of a reward.
#[derive(Clone, Copy, Default)]
pub(super) struct Total {
    pub(super) value: f64,
    /// That of its absolute value, with the error of both.
    pub(super) magnitude: Estimate,
    pub(super) is_signed: bool,
}

/// What is wanted beside the mean time and the endings.
#[derive(Clone, Copy, Default)]
pub(super) struct Wishes<'a> {
    /// What each state of the whole chain earns.
    pub(super) totals: &'a [Vec<f64>],
    pub(super) time_to_target: bool,
    /// Whether elimination's result is to be proved too, where that can be done.
    pub(super) proof: bool,
}

/// Finds the outcome of a passage through a `whole` chain.
pub(super) fn outcome(whole: &Chain, transient: &Transient, wishes: Wishes, context: &Context) -> Result<Outcome> {
    let at_once = transient.ended.map(|share| Estimate::within(share, ROUNDING));
    if transient.states.is_empty() {
        let totals = vec![Total::default(); wishes.totals.len()];
        return Ok(Outcome { endings: at_once, totals, is_proved: true, ..Outcome::default() });
    }
    let (mut outcome, answer) = restart(whole, transient, &transient.entrances, wishes, context)?;
    outcome.endings = std::array::from_fn(|ending| at_once[ending] + outcome.endings[ending]);
    if wishes.time_to_target {
        // Each moment in a state counts with the chance of reaching the target from there. So those moments start a second passage.
        let (spent, wishes) =
            (&answer.pi[..transient.states.len()], Wishes { proof: wishes.proof, ..Wishes::default() });
        let (again, _) = restart(whole, transient, spent, wishes, context)?;
        let underway = Estimate::within(sum(spent.iter().copied()), answer.worst_entry().0 + ROUNDING);
        let reached = again.endings[Reach::Target as usize].blurred(answer.worst_entry().0);
        let unresolved = (0..spent.len()).map(|place| answer.entry_error(place)).filter(|&error| error <= NEGLIGIBLE);
        outcome.time_to_target = outcome.time * reached.widened(sum(unresolved)).over(underway);
        outcome.is_proved &= again.is_proved;
    }
    Ok(outcome)
}

/// The outcome of the passages that start in the maybe states with these `entrances`, and the restarted chain's long run.
fn restart(
    whole: &Chain,
    transient: &Transient,
    entrances: &[f64],
    wishes: Wishes,
    context: &Context,
) -> Result<(Outcome, Answer)> {
    let (count, entering) = (transient.states.len(), sum(entrances.iter().copied()));
    let entrances: Vec<_> = entrances.iter().map(|share| share / entering).collect();
    let generator = restarted(&transient.generator, &transient.states, &entrances, context.budget)?;
    let reward = |name: String, earned: &dyn Fn(usize) -> f64| {
        (name, (0..generator.states()).map(|place| if place < count { earned(place) } else { 0.0 }).collect())
    };
    let mut rewards = vec![reward("the time in the maybe states".into(), &|_| 1.0)];
    for reach in ENDINGS {
        rewards.push(reward(format!("the flow to {reach:?}"), &|place| transient.rate_to(place, reach)));
    }
    for (index, earned) in wishes.totals.iter().enumerate() {
        rewards.push(reward(format!("total {index}"), &|place| earned[transient.states[place] as usize]));
    }
    let chain = placed(generator, whole, &transient.states).with_rewards(Arc::new(RewardTable(rewards)));
    // The 1-norm need be no better than the rewards are.
    let context = context.share(if wishes.time_to_target { SHARE_OF_ENTRIES } else { 1.0 });
    let tolerance = context.rtol.unwrap_or(context.tolerance);
    let rtol = if wishes.time_to_target { Some(tolerance) } else { context.rtol };
    let context = &Context { tolerance, rtol, entrywise: wishes.time_to_target, ..context };
    let answer = match solve(&chain, &Hints::default(), wishes.proof, context) {
        Err(error) if wishes.proof && error.is_numerical() => solve(&chain, &Hints::default(), false, context),
        answer => answer,
    }?;

    let measures = answer.own_measures(&chain);
    let size = |measure: &MeasureValue| Estimate { value: measure.magnitude, error: measure.error }.blurred(ROUNDING);
    let [time, arrives, fails, misses] =
        [0, 1, 2, 3].map(|reward| Estimate { value: measures[reward].value, ..size(&measures[reward]) });
    let passages = arrives + fails + misses;
    let per_passage = |flow: Estimate| flow.over(passages) * entering;
    let total = |measure: &MeasureValue| Total {
        value: measure.value / passages.value * entering,
        magnitude: per_passage(size(measure)),
        is_signed: measure.least < 0.0,
    };
    let outcome = Outcome {
        time: per_passage(time),
        time_to_target: Estimate::default(),
        endings: [arrives, fails, misses].map(per_passage),
        totals: measures[1 + ENDINGS.len()..].iter().map(total).collect(),
        is_proved: answer.accuracy.proved,
    };
    Ok((outcome, answer))
}
