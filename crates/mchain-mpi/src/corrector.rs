//! PETSc as the driver's corrector, with each solver in turn.

use mchain_core::sum::two_sum;
use mchain_core::{Monitor, Setting, message};
use mchain_solve::driver::{
    Correction, Corrector, Ending, Entries, Equations, Iterate, Request, Scale, Stage, Stop, Tally, Task,
};

use crate::equations::PinnedEquations;
use crate::fallbacks::{self, Fallback};
use crate::petsc::Krylov;

/// The least share of its residual that one solve is asked to leave. Rounding allows little less.
const LEAST_REMAINDER: f64 = 1e-11;
/// The greatest such share.
const GREATEST_REMAINDER: f64 = 0.1;
/// A correction that leaves more than this share of the residual shows that its solver has stagnated.
const STAGNATION: f64 = 0.9;

pub struct Limits {
    pub iterations: usize,
    /// How many times over the first solver fits in memory.
    pub headroom: f64,
    pub monitor: Monitor,
}

pub struct PetscCorrector<'a> {
    equations: &'a PinnedEquations<'a>,
    monitor: &'a Monitor,
    /// The solvers that have not stagnated, the last first.
    fallbacks: Vec<Fallback>,
    /// Built for each new set of weights, when it is first needed.
    solver: Option<Krylov>,
    /// The weighted residual over its 2-norm, and then the correction for that.
    vector: Vec<f64>,
    two_norm: f64,
    /// The weighted residual's greatest entry.
    size: f64,
    /// Whether the last solve ran out of patience.
    was_slow: bool,
    /// The last solver that was used, if any was needed.
    pub method: Option<String>,
}

impl<'a> PetscCorrector<'a> {
    pub fn new(equations: &'a PinnedEquations<'a>, limits: &'a Limits) -> Self {
        let slab = equations.classes.slab;
        let mut fallbacks = fallbacks::within(slab.states / slab.world.size(), limits.headroom);
        fallbacks.reverse();
        Self {
            equations,
            monitor: &limits.monitor,
            fallbacks,
            solver: None,
            vector: Vec::new(),
            two_norm: 0.0,
            size: 0.0,
            was_slow: false,
            method: None,
        }
    }

    /// Of a weighted residual. Entries are scaled by the size of the loaded one, so that no square overflows or underflows.
    fn two_norm_of(&self, residual: Entries, weights: &[Scale]) -> f64 {
        let square = |(offset, weight): (usize, &Scale)| (residual.value(offset) / weight.get() / self.size).powi(2);
        self.size * self.equations.classes.slab.world.sum(weights.iter().enumerate().map(square).sum()).sqrt()
    }
}

impl Corrector for PetscCorrector<'_> {
    fn begin(&mut self, task: &Task) {
        if task.stage != Stage::Refinement {
            self.solver = None;
        }
    }

    fn load(&mut self, task: &Task, residual: Entries, size: f64) -> Result<(), Stop> {
        self.size = size;
        self.two_norm = self.two_norm_of(residual, task.weights);
        let scaled = |(offset, weight): (usize, &Scale)| residual.value(offset) / weight.get() / self.two_norm;
        self.vector = task.weights.iter().enumerate().map(scaled).collect();
        if self.two_norm.is_normal() { Ok(()) } else { Err(Stop::Stalled) }
    }

    fn solve(&mut self, task: &Task, request: Request, tally: &mut Tally) -> Result<Correction, Stop> {
        let Self { equations, monitor, .. } = *self;
        let world = equations.classes.slab.world;
        let in_time = world.agree(monitor.report(task.stage.name(), tally.iterations, None));
        in_time.map_err(|error| error.with_help(message!["raise ", Setting::TimeLimit, ", or use more ranks"]))?;
        let fallback = self.fallbacks.last().ok_or(Stop::Stalled)?;
        let solver = self.solver.get_or_insert_with(|| fallback.solver(&equations.matrix(task.weights)));
        self.method = Some(solver.name().into());

        let remainder = (0.8 * self.size / request.excess / self.two_norm).clamp(LEAST_REMAINDER, GREATEST_REMAINDER);
        let (mut last_tenfold, mut waited) = (f64::INFINITY, 0);
        let attempt = solver.solve(std::mem::take(&mut self.vector), remainder, tally.left(), |norm| {
            (last_tenfold, waited) = if norm <= last_tenfold / 10.0 { (norm, 0) } else { (last_tenfold, waited + 1) };
            world.first(waited >= fallback.patience || monitor.is_out_of_time()).is_none()
        });
        self.was_slow = !attempt.converged && world.first(waited >= fallback.patience).is_some();
        self.vector = attempt.solution;
        tally.iterations += attempt.iterations.clamp(1, tally.left());
        // The user's options can make PETSc report anything, so it promises nothing.
        Ok(Correction { remainder: 1.0, ending: Ending::Uncertain })
    }

    /// After a breakdown PETSc's vector may hold anything, so it is tried on a copy.
    fn add_to(&mut self, task: &Task, x: &mut Iterate) {
        let mut corrected = x.clone();
        corrected.widen();
        for (offset, step) in std::mem::take(&mut self.vector).into_iter().enumerate() {
            if self.equations.free[offset] {
                let step = step * self.two_norm * task.weights[offset].get() / self.equations.diagonal(offset);
                let (sum, remainder) = two_sum(corrected.high[offset], step);
                (corrected.high[offset], corrected.low[offset]) = two_sum(sum, corrected.low[offset] + remainder);
            }
        }
        let residual = self.equations.residual(&corrected, task.source);
        let left = self.two_norm_of(residual.entries(), task.weights) / self.two_norm;
        if self.was_slow || left.is_nan() || left >= STAGNATION {
            self.solver = None;
            self.fallbacks.pop();
        }
        if left < 1.0 {
            *x = corrected;
        }
    }

    /// A solver that stagnates has been replaced already.
    fn strengthen(&mut self, _: &Task, _: &Iterate) -> Result<bool, Stop> {
        Ok(true)
    }
}
