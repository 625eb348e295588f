//! The proof that a distribution has come so close to the long run that no more steps are needed.
//!
//! If x = π(1 ± δ) + e in every state, then so is every later distribution, with an e that is no larger in the 1-norm: a step
//! keeps π, and has no negative entry. So a rare measure is as close, relative to its size, as any other.

use std::borrow::Cow;

use mchain_core::{Chain, Error, NEGLIGIBLE, Result};

use super::auxiliary;
use super::estimate::Masses;
use crate::answer::Answer;
use crate::context::{Context, DEFAULT_RTOL, Hints};
use crate::operator::states::total;

/// About the steps that take as long as a solve for the long run.
const STEPS_OF_A_SOLVE: f64 = 4000.0;
/// A distribution that moves by less than this many δ between two checks, in the 1-norm, may be about to settle.
const SLOW_CHANGE: f64 = 16.0;
/// The share of the relative tolerance that δ takes.
const SHARE: f64 = 1.0 / 16.0;
/// How much greater δ must be than the errors of the two distributions, if they are ever to pass.
const OVER_ROUNDING: f64 = 4.0;

pub(super) struct Settling<'a> {
    chain: &'a Chain,
    long_run: Option<Cow<'a, Answer>>,
    /// Whether the long run has been solved for this purpose, or failed to be.
    has_solved: bool,
    /// The distribution at the last check.
    earlier: Vec<f64>,
}

impl<'a> Settling<'a> {
    /// The `long_run` need not be known, nor be accurate in every state. It is solved when that would pay.
    pub(super) fn new(chain: &'a Chain, long_run: Option<&'a Answer>) -> Self {
        Self { chain, long_run: long_run.map(Cow::Borrowed), has_solved: false, earlier: Vec::new() }
    }

    /// Whether the long run is a bound, if it is known.
    pub(super) fn is_proved(&self) -> bool {
        self.long_run.as_ref().is_none_or(|long_run| long_run.accuracy.proved)
    }

    /// Every distribution from `now` on, if they are the long run but for rounding and a `negligible` probability.
    pub(super) fn exact_limit(&self, now: &Masses, negligible: f64) -> Option<Masses> {
        self.compare(now, OVER_ROUNDING * now.relative, negligible)
    }

    /// The same, as closely as the relative tolerance asks.
    pub(super) fn limit(
        &mut self,
        now: &Masses,
        negligible: f64,
        steps_left: f64,
        context: &Context,
    ) -> Result<Option<Masses>> {
        let closeness = (SHARE * context.rtol.unwrap_or(context.tolerance)).max(OVER_ROUNDING * now.relative);
        let limit = self.compare(now, closeness, negligible);
        if limit.is_some()
            || self.has_solved
            || steps_left < STEPS_OF_A_SOLVE
            || !self.has_slowed(&now.values, closeness)
        {
            return Ok(limit);
        }
        self.has_solved = true;
        if self.long_run.as_ref().is_none_or(|long_run| long_run.worst_entry().0 > closeness / OVER_ROUNDING) {
            self.solve(closeness / OVER_ROUNDING, context)?;
        }
        Ok(self.compare(now, closeness, negligible))
    }

    fn has_slowed(&mut self, now: &[f64], closeness: f64) -> bool {
        let earlier = std::mem::replace(&mut self.earlier, now.to_vec());
        !earlier.is_empty() && total(now.len(), |state| (now[state] - earlier[state]).abs()) < SLOW_CHANGE * closeness
    }

    /// Solves the long run to a `relative` error in every state. If that fails, the steps go on without it.
    fn solve(&mut self, relative: f64, context: &Context) -> Result<()> {
        let context = Context { tolerance: relative, rtol: Some(relative), entrywise: true, ..context.clone() };
        let hints = match &self.long_run {
            Some(known) => Hints { start: Some(&known.pi), ordering: known.ordering.clone() },
            None => Hints::default(),
        };
        match auxiliary::solve(self.chain, &hints, false, &context) {
            Ok(answer) => self.long_run = Some(Cow::Owned(answer)),
            Err(error) if error.is_numerical() || matches!(error, Error::TooLarge(_)) => {
                log::debug!("the steps go on without the long run: {}", error.diagnostic().message());
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn compare(&self, now: &Masses, closeness: f64, negligible: f64) -> Option<Masses> {
        let long_run = self.long_run.as_deref()?;
        // A long run that is as good as it will get, but not as good as was asked, sets the closeness.
        let reached = if self.has_solved { long_run.worst_entry().0 } else { 0.0 };
        let closeness = if reached <= DEFAULT_RTOL { closeness.max(OVER_ROUNDING * reached) } else { closeness };
        let (pi, values, relative) = (&long_run.pi[..], &now.values[..], now.relative);
        // What |x − π| may exceed δπ by. It also covers what the error of π exceeds δπ by.
        let excess = move |state: usize| {
            let doubt = relative * values[state] + (1.0 + closeness) * long_run.entry_error(state);
            ((values[state] - pi[state]).abs() + doubt - closeness * pi[state]).max(0.0)
        };
        // No solve resolves a probability beyond NEGLIGIBLE, so to wait for that would be in vain.
        let resolvable = total(pi.len(), move |state| (excess(state) - 4.0 * NEGLIGIBLE).max(0.0));
        (resolvable <= negligible).then(|| Masses {
            values: pi.to_vec(),
            relative: 2.0 * closeness,
            absolute: now.absolute + 2.0 * total(pi.len(), excess),
        })
    }
}
