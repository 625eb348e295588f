//! Where a passage starts.

use mchain_core::passages::{Endpoints, Passage};
use mchain_core::sum::sum;
use mchain_core::{Chain, Error, Generator, NEGLIGIBLE, Result};

use super::estimate::Masses;
use super::evolution::{Evolution, EvolutionGoal};
use crate::answer::Answer;
use crate::context::Context;

/// A start that is rarer than this is lost in the underflow of the long-run probabilities.
const RAREST_START: f64 = 1e-270;
/// What the shares of a start lose to rounding.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

#[derive(Clone)]
pub(super) struct Start {
    pub(super) shares: Masses,
    /// The probability that the passage has failed already, which has the same errors.
    pub(super) failed: f64,
    pub(super) is_proved: bool,
}

/// The chain's own start.
pub(super) fn initial(chain: &Chain) -> Masses {
    let mut shares = Masses { relative: ROUNDING, ..Masses::zeros(chain.states()) };
    chain.initial().unwrap_or_default().iter().for_each(|&(state, share)| shares.values[state] += share);
    shares
}

pub(super) fn no_start() -> Error {
    Error::input("its start has probability 0 in the long run, or less than 1e-300")
        .with_help("start it from states, or by a transition, that the chain keeps coming back to")
}

impl Start {
    /// The start, unless it has probability 0. That of a passage with a lead time is the one before it.
    pub(super) fn of(
        chain: &Chain,
        passage: &Passage,
        endpoints: &Endpoints,
        long_run: Option<&Answer>,
    ) -> Option<Self> {
        let (mut shares, mut error) = (vec![0.0; chain.states()], 0.0_f64);
        match long_run.filter(|_| passage.is_from_long_run) {
            None if endpoints.entries.is_empty() => shares = initial(chain).values,
            None => {
                let initial = initial(chain).values;
                endpoints.entries.iter().for_each(|entry| shares[entry.to] += initial[entry.from] * entry.weight);
            }
            Some(long_run) => {
                let probability = sum(endpoints.entries.iter().map(|entry| long_run.pi[entry.from]));
                for entry in &endpoints.entries {
                    let (own, doubt) = (long_run.pi[entry.from], long_run.entry_error(entry.from));
                    shares[entry.to] += own * entry.weight;
                    if doubt > NEGLIGIBLE || probability < RAREST_START {
                        error = error.max(doubt / (own - doubt).max(0.0));
                    }
                }
            }
        }
        let total = sum(shares.iter().copied());
        shares.iter_mut().for_each(|share| *share /= total);
        // The error enters a share, and the total that divides it.
        let relative = 2.0 * error / (1.0 - error).max(0.0) + ROUNDING;
        let shares = Masses { values: shares, relative, absolute: 0.0 };
        (total > 0.0).then_some(Self { shares, failed: 0.0, is_proved: true })
    }

    /// The start after a lead `time`, before which the states of `unless` end the passage and no others do.
    pub(super) fn delayed(
        &self,
        chain: &Chain,
        unless: Option<&[bool]>,
        time: f64,
        negligible: f64,
        context: &Context,
    ) -> Result<Self> {
        let evolve = |chain: &Chain, start: Masses, time: f64| {
            let goal = EvolutionGoal { horizon: time, negligible, has_totals: false };
            let mut evolution = Evolution::new(chain, start, None, goal, context)?;
            evolution.advance_to(time).map(|()| (evolution.is_proved(), evolution.now))
        };
        let Some(unless) = unless else {
            let (is_proved, shares) = evolve(chain, self.shares.clone(), time)?;
            return Ok(Self { shares, failed: 0.0, is_proved });
        };
        // In discrete time the last step leads to a state that may be in the target instead.
        let last_step = f64::from(chain.is_discrete());
        let (is_proved, mut shares) = evolve(&stopped(chain, unless, context)?, self.shares.clone(), time - last_step)?;
        let stopped = shares.values.iter_mut().zip(unless).filter(|(_, fails)| **fails);
        let failed = sum(stopped.map(|(share, _)| std::mem::take(share)));
        Ok(Self { shares: evolve(chain, shares, last_step)?.1, failed, is_proved })
    }
}

/// `chain` with no way out of the states of `unless`.
fn stopped(chain: &Chain, unless: &[bool], context: &Context) -> Result<Chain> {
    let generator = Generator::from_rows_within(chain.states(), context.budget, &|state, row| {
        chain.generator().entries(state).filter(|_| !unless[state]).for_each(|(target, rate)| row.push(target, rate));
    })?;
    let stopped = chain.with_generator(generator);
    let Some(self_loops) = chain.self_loops() else { return Ok(stopped) };
    Ok(stopped.with_self_loops(
        self_loops.iter().zip(unless).map(|(&stays, &fails)| if fails { 1.0 } else { stays }).collect(),
    ))
}
