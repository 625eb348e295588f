//! Hitting times for a chain that drifts towards its pin from far away.
//!
//! Solving for the times there takes as many iterations as the way back is long. But the proof needs only
//! some v with −Qv > 0, and far from the pin a multiple of the distance from it is nearly one. So the sweeps
//! start from that: a few average out what the phases do to it, and solve for the times near the pin.

use mchain_core::{Generator, memory};

use crate::bound::certificate::{HittingTimes, descents};
use crate::iterative::krylov::{System, copy};
use crate::operator::distance::distances;
use crate::operator::vector::{self, pass};

/// The time that a jump of distance stands for, in mean stays of the slowest state. Too little fails to
/// descend, and too much loosens the bound.
const STAYS_PER_JUMP: f64 = 3.0;
/// A chain is worth trying if some state is this many jumps from the pin.
const FAR: u32 = 40;
/// The sweeps after which the vector is put to the proof.
const TRIALS: [usize; 7] = [6, 8, 11, 15, 20, 28, 40];

/// The search, which goes on two sweeps at a time so that it keeps pace with the iteration beside it.
pub(crate) struct Drift {
    start: Vec<f64>,
    steps: Vec<f64>,
    residual: Vec<f64>,
    product: Vec<f64>,
    sweeps: usize,
}

impl Drift {
    /// Each state's distance from `pin`, if some state is far from it.
    pub(crate) fn jumps_from(generator: &Generator, pin: usize) -> Option<Vec<u32>> {
        Some(distances(generator.states(), pin, |state| [generator.row(state).0]))
            .filter(|jumps| jumps.iter().any(|&jumps| jumps >= FAR))
    }

    /// `system` is the hitting side, pinned at `pin` and preconditioned by a regular splitting.
    pub(crate) fn new(generator: &Generator, system: &mut dyn System, pin: usize, jumps: &[u32]) -> Self {
        let states = generator.states();
        let time_per_jump = STAYS_PER_JUMP / generator.exit_rates().iter().copied().fold(f64::INFINITY, f64::min);
        let mut start = memory::reserved(states);
        start.extend(jumps.iter().map(|&jumps| f64::from(jumps) * time_per_jump));
        let mut residual = descents(generator, pin, &start).0;
        residual.iter_mut().for_each(|descent| *descent = 1.0 - *descent);
        residual[pin] = 0.0;
        system.prepare(&mut residual);
        Self { start, steps: copy(&residual), residual, product: memory::zeros(states), sweeps: 1 }
    }

    pub(crate) fn is_exhausted(&self) -> bool {
        self.sweeps >= TRIALS[TRIALS.len() - 1]
    }

    /// Sweeps on, and returns the times if they can now be proved.
    pub(crate) fn advance(
        &mut self,
        generator: &Generator,
        system: &mut dyn System,
        pin: usize,
    ) -> Option<HittingTimes> {
        for _ in 0..2 {
            system.apply(&mut self.residual, &mut self.product);
            pass([&mut self.steps, &mut self.residual], [&self.product], |_, [steps, residual], [product]| {
                *residual -= product;
                *steps += *residual;
                []
            });
            self.sweeps += 1;
            if TRIALS.contains(&self.sweeps) {
                let mut v = copy(&self.steps);
                system.finish(&mut v);
                vector::add(&mut v, 1.0, &self.start);
                return HittingTimes::prove(generator, pin, v);
            }
        }
        None
    }
}
