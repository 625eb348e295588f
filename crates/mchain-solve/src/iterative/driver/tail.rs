//! Resolving the tail, for measures and entries that are too small for the proof of the 1-norm.

use mchain_core::Result;

use super::Iteration;
use crate::iterative::Stagnation;
use crate::iterative::driver::MOST_OVERWEIGHT;
use crate::iterative::envelope;
use crate::iterative::outcome::Stop;
use crate::iterative::refinement::{Refiner, Task};
use crate::operator::states::{self, Flux, greatest, total};

/// A round on the tail may miss its target by this factor, since the vector will be refined again.
const NEAR_ENOUGH_FOR_TAIL: f64 = 30.0;
/// What each round on the tail multiplies the floor by: a round's passes cost as much as ten iterations.
const TAIL_STEP: f64 = 1e-8;
/// The floor's flow may be this many times a measure's, since most of it drains without meeting that measure's states.
const TAIL_ALLOWANCE: f64 = 100.0;

impl Iteration<'_> {
    /// Proves ever lower envelopes, until the best answer meets the goal.
    pub(super) fn resolve_tail(&mut self, refiner: &mut Refiner, stagnation: Stagnation) -> Result<(), Stop> {
        let (generator, mut spare) = (self.chain.generator(), 1.0);
        while self.best.as_ref().is_some_and(|&(_, excess)| excess > 1.0) {
            if spare < 1e-20 {
                return Err(Stop::TooSlow);
            }
            self.supersolution = None;
            refiner.turn_to_tail();
            let floor = self.lower_floor(refiner, spare, stagnation)?;
            let envelope = envelope::for_tail(generator, &self.x.high, floor, self.slope);
            self.find_supersolution(refiner, envelope, Flux::of(generator, &self.x.high).heaviest, stagnation)?;
            self.polish(refiner, None, stagnation)?;
            spare *= 1e-8;
        }
        Ok(())
    }

    /// Brings the tail into view, a few decades at a time, and returns the floor that the goal calls for.
    ///
    /// Each round weighs the residual by the flux down to a lower floor. `spare` lowers the last one further.
    /// A round takes only so many decades off a tail that is too heavy, so they go on until the flux stays put.
    fn lower_floor(&mut self, refiner: &mut Refiner, spare: f64, stagnation: Stagnation) -> Result<f64, Stop> {
        let (generator, goal) = (self.chain.generator(), self.context.goal());
        let (states, exit_rates) = (generator.states(), generator.exit_rates());
        let least_rate = -greatest(states, |state| -exit_rates[state]);
        // A round must lower the noise as far as it lowers the floor, however loose the tolerance is.
        let epsilon = self.epsilon.min(TAIL_STEP / NEAR_ENOUGH_FOR_TAIL);
        let mut is_settled = false;
        let mut floor = Flux::of(generator, &self.x.high).total / states as f64;
        loop {
            let x = &self.x.high;
            // The floor's flow, over all states, must add less to any measure than its error may be.
            let pi = states::distribution(x).ok_or(Stop::TooSlow)?;
            let least = goal.least_probability(self.chain, &pi) * total(states, |state| x[state].abs());
            let slack = goal.relative.unwrap_or(1.0) / goal.strictest() * TAIL_ALLOWANCE;
            let least_flux = -greatest(states, |state| -x[state] * exit_rates[state]);
            let wanted =
                (spare * (least * least_rate / states as f64 * slack).max(least_flux)).max(1e30 * f64::MIN_POSITIVE);
            drop(pi);
            if is_settled && floor <= 10.0 * wanted {
                return Ok(floor.min(wanted));
            }
            floor = wanted.max(floor * TAIL_STEP).min(floor);
            let weights = envelope::even(generator, x, floor);
            let task = Task {
                stage: "resolving the tail",
                weights: &weights,
                sink: None,
                target: &|_| epsilon,
                error: None,
                stagnation,
                digits_ahead: 0.0,
            };
            refiner.approximate(&mut self.x, &task, &mut self.count, NEAR_ENOUGH_FOR_TAIL)?;
            let (x, weights) = (&self.x.high[..], &weights[..]);
            let overweight = move |state: usize| weights[state].get() / (x[state].abs() * exit_rates[state] + floor);
            is_settled = greatest(states, overweight) <= MOST_OVERWEIGHT;
        }
    }
}
