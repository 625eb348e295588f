//! The mean of a passage, and its chance of never ending, from the chain that starts it again whenever it ends.

use std::sync::Arc;

use mchain_core::{Chain, Error, Names, Result, RewardTable};
use mchain_split::{Blocks, Pin};

use super::Estimate;
use super::placed::placed;
use super::transient::{Reach, Transient};
use crate::answer::Answer;
use crate::context::{Context, Hints, Settings};
use crate::decompose::classes;
use crate::operator::restart::restarted;
use crate::options::{Certify, Method};

/// What the start and the restarted chain's entrances lose to rounding.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// How a passage turns out.
pub(super) struct Outcome {
    /// The mean time spent in the maybe states.
    pub(super) time: Estimate,
    /// The probability that the set is never reached, and that it is.
    pub(super) never: Estimate,
    pub(super) ever: Estimate,
    pub(super) is_proved: bool,
}

/// Finds the outcome of a passage through a `whole` chain. If it `wants_proof`, elimination's result is proved too where that can be done.
pub(super) fn outcome(whole: &Chain, transient: &Transient, wants_proof: bool, context: &Context) -> Result<Outcome> {
    let [in_target, in_never] =
        [transient.in_target, transient.in_never].map(|share| Estimate::within(share, ROUNDING));
    let (count, in_maybe) = (transient.states.len(), transient.in_maybe());
    if count == 0 {
        return Ok(Outcome { time: Estimate::default(), never: in_never, ever: in_target, is_proved: true });
    }
    let entrances: Vec<_> = transient.entrances.iter().map(|share| share / in_maybe).collect();
    let generator = restarted(transient.generator, &transient.states, &entrances, context.budget)?;
    let reward = |name: &str, earned: &dyn Fn(usize) -> f64| {
        (
            name.to_owned(),
            (0..generator.states()).map(|place| if place < count { earned(place) } else { 0.0 }).collect(),
        )
    };
    let rewards = RewardTable(vec![
        reward("the time in the maybe states", &|_| 1.0),
        reward("the flow into the set", &|place| transient.rate_to(place, Reach::Target)),
        reward("the flow in_never", &|place| transient.rate_to(place, Reach::Never)),
    ]);
    let chain = placed(generator, whole, &transient.states).with_rewards(Arc::new(rewards));
    // Only the rewards are wanted, so the 1-norm need be no better than they are.
    let context =
        &Context { tolerance: context.rtol.unwrap_or(context.tolerance), entrywise: false, ..context.clone() };
    let answer = match solve(&chain, wants_proof, context) {
        Err(error) if wants_proof && error.is_numerical() => solve(&chain, false, context),
        answer => answer,
    }?;
    let measures = answer.measures(&chain);
    let [time, arrives, misses] = [0, 1, 2]
        .map(|reward| Estimate { value: measures[reward].value, error: measures[reward].error }.blurred(ROUNDING));
    let per_passage = |flow: Estimate| flow.over(arrives + misses) * in_maybe;
    Ok(Outcome {
        time: per_passage(time),
        never: in_never + per_passage(misses),
        ever: in_target + per_passage(arrives),
        is_proved: answer.accuracy.proved,
    })
}

/// Solves a restarted chain. It has no levels, so a splitting gives way to the default method.
pub(super) fn solve(chain: &Chain, wants_proof: bool, context: &Context) -> Result<Answer> {
    let own = context.settings;
    let method = if matches!(own.method, Method::Power | Method::Splitting(_)) { Method::Auto } else { own.method };
    let certify = if wants_proof { Certify::Always } else { own.certify };
    let settings = Settings { method, certify, blocks: Blocks::default(), pin: Pin::default(), ..own };
    let budget = context.budget.less(chain.generator().bytes() as f64);
    let context = Context { settings, budget, ignored: const { &Names::new() }, ..context.clone() };
    classes::solve(chain, &Hints::default(), &context).map_err(Error::without_last_iterate)
}
