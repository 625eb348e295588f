//! Running the balance side and the hitting side together.

use mchain_core::{Generator, Progress, Result, memory};

use super::{Iteration, LEAST_PROOF_ITERATIONS, Patience, Reached};
use crate::iterative::hitting::{Hitting, Search};
use crate::iterative::krylov::{Fit, Iterate, System, Track};
use crate::{bound::certificate, operator::vector};

/// The digits by which the residual usually has to fall, for projecting how long a solve will take.
const BALANCE_DIGITS: f64 = 12.0;
/// The bound over the residual's 1-norm is usually about this share of the longest hitting time.
const TYPICAL_WEIGHT: f64 = 0.45;

impl Iteration<'_> {
    /// Advances the sides that are still open in lockstep, so that no decision depends on the threads' timing.
    pub(super) fn run(
        &mut self,
        balance: Option<Box<dyn System + '_>>,
        hitting: Option<Hitting>,
        patience: Patience,
    ) -> Reached {
        let (generator, pin) = (self.chain.generator(), self.pin);
        let (balance, hitting) = (balance.filter(|_| self.goal.is_some()), hitting.filter(|_| self.times.is_none()));
        let start = balance.as_ref().map(|_| self.x.take());
        let (mut balance, mut hitting) = rayon::join(
            || balance.zip(start).map(|(system, start)| balance_track(generator, system, start, pin)),
            || hitting.map(|hitting| hitting.search(generator, pin)),
        );
        let outcome = self.advance(&mut balance, &mut hitting, patience);
        drop(hitting);
        let Some(balance) = balance else { return outcome.map(|()| self.times.as_ref().map(|_| 0.0)) };
        let bound = balance.reached().zip(self.goal).map(|(excess, goal)| (excess * goal).next_up().min(goal));
        self.iterations += balance.iterations;
        let mut x = balance.into_vector();
        vector::make_distribution(&mut x);
        self.x = Some(x).filter(|x| vector::total(x).is_normal());
        outcome.map(|()| bound.filter(|_| self.x.is_some()))
    }

    fn advance(&mut self, balance: &mut Option<Track>, hitting: &mut Option<Search>, patience: Patience) -> Result<()> {
        let (generator, goal) = (self.chain.generator(), self.goal.unwrap_or(1.0));
        let (allowed, proof_allowed) =
            (self.most_iterations.saturating_sub(self.iterations), self.most_iterations.max(LEAST_PROOF_ITERATIONS));
        // A residual this small is rounding, so iterating on before the proof is in would be wasted.
        let floor = balance
            .as_ref()
            .map_or(0.0, |track| f64::EPSILON * 8.0 * vector::dot(track.base(), generator.exit_rates()));
        // A warm start has fewer digits to go.
        let digits = balance.as_ref().map_or(0.0, |track| (track.residual() / floor).log10().min(BALANCE_DIGITS));
        while let Some(search) = hitting {
            let ahead = balance
                .as_mut()
                .filter(|track| !track.is_spent() && track.iterations < allowed && track.residual() > floor);
            self.times = rayon::join(|| ahead.map(Track::iterate), || search.advance()).1;
            if self.times.is_some() {
                *hitting = None;
            } else if search.is_hopeless(patience, proof_allowed) {
                return Ok(());
            }
            if balance.as_ref().is_some_and(|track| !track.is_spent() && patience.is_exhausted_by(track, digits)) {
                return Ok(());
            }
            self.report(balance.as_ref())?;
        }

        let (Some(track), Some(times)) = (balance, &self.times) else { return Ok(()) };
        let fit = |x: &Iterate| {
            let (residual, bound) = times.bound(generator, &x.high, &x.low);
            Fit { residual, excess: bound / goal }
        };
        let total = track.total().abs();
        track.look_at(goal * total / (TYPICAL_WEIGHT * times.longest()));
        loop {
            let is_last = track.iterations >= allowed;
            if is_last {
                track.look_at(f64::INFINITY);
            }
            track.advance(fit);
            self.error = track.expected_excess().map(|excess| excess * goal).or(self.error);
            if is_last || !track.is_running() || patience.is_exhausted_by(track, digits) {
                return Ok(());
            }
            self.report(Some(track))?;
        }
    }

    fn report(&self, balance: Option<&Track>) -> Result<()> {
        self.context.watch.report(match balance {
            Some(track) => {
                let fraction = (track.pace().0 / BALANCE_DIGITS).clamp(0.0, 1.0);
                Progress::new("iterating", self.iterations + track.iterations, Some(fraction), self.error)
            }
            None => Progress::new("certifying", self.iterations, None, None),
        })
    }
}

fn balance_track<'s>(
    generator: &Generator,
    system: Box<dyn System + 's>,
    start: Option<Vec<f64>>,
    pin: usize,
) -> Track<'s> {
    let start = start.unwrap_or_else(|| {
        let mut start = memory::zeros(generator.states());
        start[pin] = 1.0;
        start
    });
    let (residual, _) = certificate::balance(generator, &start, &[]);
    Track::new(system, start, residual, 0.0)
}
