//! The approach: from a first guess to a vector that is likely to be within the tolerance.

use mchain_core::{Generator, Result};

use super::{Iteration, Origin};
use crate::bound::residual::Residual;
use crate::iterative::Stagnation;
use crate::iterative::driver::MOST_OVERWEIGHT;
use crate::iterative::guess::{self, Neighbourhood};
use crate::iterative::outcome::Stop;
use crate::iterative::precond::{Kind, Problem};
use crate::iterative::refinement::{Refiner, Standing, Task};
use crate::operator::states::Flux;

/// The approach may miss its target by this factor, which its margin allows for.
const NEAR_ENOUGH_FOR_PROOF: f64 = 3.0;
/// What a proof is likely to multiply the residual by: so many jumps, and so many of the pin's return times. The first
/// is for visits that come in bursts. Both are on the high side, since a polish costs far more than a margin does.
const JUMPS_TO_PIN: (f64, f64) = (5000.0, 40.0);
/// The iterations a digit under which the first of those is scaled down, and under which it is scaled no further.
const QUICK_PACE: (f64, f64) = (4.0, 0.8);
/// The least relative residual that the approach aims at, which plain doubles can still reach.
const LEAST_APPROACH: f64 = 1e-14;
/// The digits that the proof and the polish add to an approach, for judging its rate.
const DIGITS_AFTER_APPROACH: f64 = 4.0;

impl Iteration<'_> {
    /// Starts from the distribution on the states near the pin, if the chain hardly leaves them.
    pub(super) fn start_near_pin(&mut self, problem: Problem) -> Result<(), Stop> {
        let near = Neighbourhood::around(self.chain.generator(), problem.pin, problem.budget)?;
        let mut own = Iteration { count: self.count, ..Iteration::new(&near.chain, None, self.context) };
        let mut refiner = Refiner::new(Kind::Ilu, Problem { chain: &near.chain, pin: near.pin, ..problem });
        match own.approach(&mut refiner, Stagnation::ILU) {
            Err(Stop::Failed(error)) => return Err(Stop::Failed(error)),
            _ => self.count = own.count,
        }
        if let Some(guess) = near.extend(&own.x.high, self.chain.states()) {
            (self.x, self.origin) = (guess.into(), Origin::Neighbourhood);
        }
        Ok(())
    }

    /// Returns the vector's residual.
    pub(super) fn approach(&mut self, refiner: &mut Refiner, stagnation: Stagnation) -> Result<Residual, Stop> {
        let generator = self.chain.generator();
        let origin = std::mem::replace(&mut self.origin, Origin::Iteration);
        if self.x.high.is_empty() {
            self.x = refiner.first_guess()?.into();
        } else if origin == Origin::Caller {
            guess::steady(generator, &mut self.x, refiner)?;
        }
        guess::rescale(generator, &mut self.x);
        let mut residual = None;
        if origin != Origin::Neighbourhood {
            // A looser vector would give the envelope a poor shape.
            let tolerance = self.context.goal().l1.min(1e-4);
            let is_ilu = matches!(refiner.kind, Kind::Ilu);
            let task = Task {
                stage: "iterating",
                weights: &[],
                sink: None,
                target: &|standing| target(generator, standing, is_ilu, tolerance),
                error: Some(tolerance),
                stagnation,
                digits_ahead: DIGITS_AFTER_APPROACH,
            };
            // A start with far too much flux sets a target under which the true flux is still noise.
            let mut is_overweight = true;
            while is_overweight {
                let flux = Flux::of(generator, &self.x.high).total;
                residual = refiner.approximate(&mut self.x, &task, &mut self.count, NEAR_ENOUGH_FOR_PROOF)?;
                is_overweight = flux > MOST_OVERWEIGHT * Flux::of(generator, &self.x.high).total;
                if guess::rescale(generator, &mut self.x) {
                    residual = None;
                }
            }
        }
        Ok(residual.unwrap_or_else(|| refiner.balance(&self.x, |_| 0.0)))
    }
}

/// The greatest residual at which the error is likely to be within the `tolerance`.
///
/// The proof multiplies the residual's share of the flux by about the jumps that it takes to reach the pin. ILU's
/// iterations grow like the square root of those jumps, so where it is quick they are few.
fn target(generator: &Generator, Standing { vector, peak, pace }: Standing, is_ilu: bool, tolerance: f64) -> f64 {
    let flux = Flux::of(generator, vector);
    let (slowest, quickest) = QUICK_PACE;
    let share = if is_ilu && pace < slowest { (pace.max(quickest) / slowest).powi(2) } else { 1.0 };
    let jumps = share * JUMPS_TO_PIN.0 + JUMPS_TO_PIN.1 * flux.total / flux.greatest;
    (peak * flux.total * tolerance / jumps).max(LEAST_APPROACH * flux.greatest)
}
