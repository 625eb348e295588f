//! Hitting times for a chain that drifts towards its pin from far away.
//!
//! Solving for the times there takes as many iterations as the way back is long. But the proof needs only
//! some v with −Qv > 0, and far from the pin the distance from it is nearly one: a few sweeps average out
//! what the phases do to it. Near the pin the same sweeps solve for the times. A sum of the two serves both.

use mchain_core::{Generator, memory};

use crate::certificate::{HittingTimes, descents};
use crate::distance::distances;
use crate::krylov::{System, copy};
use crate::vector::{self, pass};

/// The descent to reach everywhere, as a share of the 1 that the times themselves have.
const LEAST_DESCENT: f64 = 0.25;
/// A chain is worth trying if some state is this many jumps from the pin.
const FAR: u32 = 40;
/// The sweeps after which the two parts are tried together.
const TRIALS: [usize; 5] = [2, 4, 8, 14, 24];

/// The search, which goes on a sweep at a time so that it can run beside the iteration itself.
pub(crate) struct Drift {
    distance: Vec<f64>,
    /// The smoothing of the distance, and the solve for the times.
    parts: [Richardson; 2],
    product: Vec<f64>,
    sweeps: usize,
}

struct Richardson {
    steps: Vec<f64>,
    residual: Vec<f64>,
}

impl Drift {
    /// `system` is the hitting side, pinned at `pin` and preconditioned by a regular splitting.
    pub(crate) fn new(generator: &Generator, system: &mut dyn System, pin: usize) -> Option<Self> {
        let states = generator.states();
        let jumps = distances(states, pin, |state| [generator.row(state).0]);
        jumps.iter().any(|&jumps| jumps >= FAR).then_some(())?;
        let mut distance = memory::reserved(states);
        distance.extend(jumps.iter().map(|&jumps| f64::from(jumps)));
        let mut climb = descents(generator, pin, &distance).0;
        vector::scale(&mut climb, -1.0);
        let parts = [climb, memory::filled(1.0, states)].map(|mut residual| {
            residual[pin] = 0.0;
            system.prepare(&mut residual);
            Richardson { steps: copy(&residual), residual }
        });
        Some(Self { distance, parts, product: memory::zeros(states), sweeps: 1 })
    }

    pub(crate) fn is_exhausted(&self) -> bool {
        self.sweeps >= TRIALS[TRIALS.len() - 1]
    }

    /// Sweeps once more, and returns the times if they can now be proved.
    pub(crate) fn advance(
        &mut self,
        generator: &Generator,
        system: &mut dyn System,
        pin: usize,
    ) -> Option<HittingTimes> {
        for Richardson { steps, residual } in &mut self.parts {
            system.apply(residual, &mut self.product);
            pass([steps, residual], [&self.product], |_, [steps, residual], [product]| {
                *residual -= product;
                *steps += *residual;
                []
            });
        }
        self.sweeps += 1;
        TRIALS.contains(&self.sweeps).then_some(())?;

        let [mut far, mut near] = self.parts.each_ref().map(|part| {
            let mut v = copy(&part.steps);
            system.finish(&mut v);
            v
        });
        vector::add(&mut far, 1.0, &self.distance);
        let (far_descents, near_descents) = (descents(generator, pin, &far).0, descents(generator, pin, &near).0);
        let wanting = far_descents
            .iter()
            .zip(&near_descents)
            .enumerate()
            .filter(|&(state, (_, &near))| near < LEAST_DESCENT && state != pin);
        let needed = |(_, (&far, &near)): (usize, (&f64, &f64))| {
            if far > 0.0 { (LEAST_DESCENT - near) / far } else { f64::INFINITY }
        };
        let weight = wanting.map(needed).fold(0.0, f64::max);
        crate::trace!(
            "drift {} weight {weight:.2e} neg {}",
            self.sweeps,
            far_descents.iter().filter(|&&d| d < -1e-9).count()
        );
        weight.is_finite().then_some(())?;
        vector::add(&mut near, weight, &far);
        HittingTimes::prove(generator, pin, near)
    }
}
