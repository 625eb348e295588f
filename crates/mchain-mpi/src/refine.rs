//! Iterative refinement: PETSc proposes corrections, and residuals from the model's own rows judge them.

use mchain::{Error, Setting};
use mchain_core::{Monitor, message};
use mchain_solve::certificate::SUM_SLACK;

use crate::equations::{Equations, Iterate};
use crate::fallbacks::{self, Fallback};
use crate::petsc::{Krylov, World};

/// The least and the greatest factor that one solve is asked to reduce its residual by. Rounding allows little less.
const REDUCTIONS: (f64, f64) = (1e-11, 0.1);
/// A correction that leaves more than this share of the residual shows that its solver has stagnated.
const STAGNATION: f64 = 0.9;
/// The share of the envelope by which a supersolution may miss it. That loosens the bound by up to 1 / (1 − this).
const PROOF_SLACK: f64 = 0.5;
/// A proof may take this many iterations, however few the solve itself is allowed.
const LEAST_PROOF_ITERATIONS: usize = 2000;

pub struct Limits {
    pub iterations: usize,
    /// How many times over the first solver fits in memory.
    pub headroom: f64,
    pub monitor: Monitor,
}

/// Why a refinement fell short. It is the same on every rank.
pub enum Stop {
    Stagnated,
    OutOfIterations,
    OutOfTime(Error),
}

/// By what factor an iterate misses its goal, given its greatest residual over the envelope. It may be collective.
pub type Excess<'a> = &'a mut dyn FnMut(&[f64], f64) -> f64;

/// Solves one set of equations, with the residual weighed by an envelope, by each solver in turn.
pub struct Refiner<'a> {
    equations: &'a Equations<'a>,
    limits: &'a Limits,
    /// The solvers that have not stagnated, the last first.
    fallbacks: Vec<Fallback>,
    /// Built when it is first needed.
    solver: Option<Krylov>,
    envelope: Vec<f64>,
    /// The iterations so far, leaving out those of proofs.
    pub iterations: usize,
    /// The last solver that was used, if any was needed.
    pub method: Option<String>,
}

/// A residual over the envelope.
struct Residual {
    entries: Vec<f64>,
    two_norm: f64,
    /// A bound on every exact entry on every rank. It is never NaN.
    greatest: f64,
}

impl<'a> Refiner<'a> {
    /// Starts with an envelope that is `level` everywhere.
    pub fn new(equations: &'a Equations<'a>, level: f64, limits: &'a Limits) -> Self {
        let slab = equations.classes.slab;
        let mut fallbacks = fallbacks::within(slab.states / slab.world.size(), limits.headroom);
        fallbacks.reverse();
        let envelope = vec![level; slab.owned.len()];
        Self { equations, limits, fallbacks, solver: None, envelope, iterations: 0, method: None }
    }

    /// Makes the envelope the flux of `x`, plus a `floor`.
    pub fn envelop(&mut self, x: &[f64], floor: f64) {
        self.solver = None;
        for (offset, (bound, x)) in self.envelope.iter_mut().zip(x).enumerate() {
            *bound = x.abs() * self.equations.diagonal(offset) + floor;
        }
    }

    /// Improves `x` until its `excess` is at most 1. `stage` is for the message when time runs out.
    pub fn refine(&mut self, stage: &'static str, x: &mut Iterate, excess: Excess) -> Result<(), Stop> {
        self.run(stage, x, false, excess)
    }

    /// A vector w that is 0 at the pins, and a margin m with w(σI − Q) ≥ m times the envelope on the free states.
    pub fn supersolution(&mut self) -> Result<(Vec<f64>, f64), Stop> {
        let (mut w, mut margin) = (Iterate::new(vec![0.0; self.envelope.len()]), 0.0);
        let outcome = self.run("proving", &mut w, true, &mut |_, greatest| {
            margin = 1.0 - SUM_SLACK * greatest.max(1e-3);
            greatest / PROOF_SLACK
        });
        match outcome {
            Err(Stop::OutOfIterations) => Err(Stop::Stagnated),
            outcome => outcome.map(|()| (w.high, margin)),
        }
    }

    fn run(&mut self, stage: &'static str, x: &mut Iterate, is_proof: bool, excess: Excess) -> Result<(), Stop> {
        let (world, limits) = (self.equations.classes.slab.world, self.limits);
        let mut allowed =
            if is_proof { limits.iterations.max(LEAST_PROOF_ITERATIONS) } else { limits.iterations - self.iterations };
        let mut residual = self.residual(x, is_proof);
        let mut missed = excess(&x.high, residual.greatest);
        while missed > 1.0 {
            let in_time = limits.monitor.report(stage, self.iterations, None);
            (world.agree(in_time)).map_err(|error| {
                Stop::OutOfTime(error.with_help(message!["raise ", Setting::TimeLimit, ", or use more ranks"]))
            })?;
            if allowed == 0 {
                return Err(Stop::OutOfIterations);
            }
            let (corrected, iterations, is_slow) = self.correct(x, &residual, missed, allowed)?;
            allowed -= iterations;
            self.iterations += if is_proof { 0 } else { iterations };

            let new = self.residual(&corrected, is_proof);
            if is_slow || new.two_norm >= STAGNATION * residual.two_norm {
                self.solver = None;
                self.fallbacks.pop();
            }
            if new.two_norm < residual.two_norm {
                (*x, residual) = (corrected, new);
                missed = excess(&x.high, residual.greatest);
            }
        }
        Ok(())
    }

    /// `x` with one correction, the iterations that it took, and whether the solver ran out of patience.
    fn correct(
        &mut self,
        x: &Iterate,
        residual: &Residual,
        missed: f64,
        allowed: usize,
    ) -> Result<(Iterate, usize, bool), Stop> {
        let Self { equations, limits, envelope, .. } = self;
        let world = equations.classes.slab.world;
        let fallback = self.fallbacks.last().filter(|_| residual.two_norm.is_normal()).ok_or(Stop::Stagnated)?;
        let solver = self.solver.get_or_insert_with(|| fallback.solver(&equations.matrix(envelope)));
        self.method = Some(solver.name().into());

        let right_side = residual.entries.iter().map(|entry| entry / residual.two_norm).collect();
        let reduction = (0.8 * residual.greatest / missed / residual.two_norm).clamp(REDUCTIONS.0, REDUCTIONS.1);
        let (mut mark, mut waited) = (f64::INFINITY, 0);
        let attempt = solver.solve(right_side, reduction, allowed, |norm| {
            (mark, waited) = if norm <= mark / 10.0 { (norm, 0) } else { (mark, waited + 1) };
            world.first(waited >= fallback.patience || limits.monitor.is_out_of_time()).is_none()
        });
        let is_slow = !attempt.converged && world.first(waited >= fallback.patience).is_some();
        let step = |(offset, step): (usize, f64)| match equations.free[offset] {
            true => step * residual.two_norm * envelope[offset] / equations.diagonal(offset),
            false => 0.0,
        };
        Ok((x.plus(attempt.solution.into_iter().enumerate().map(step)), attempt.iterations.clamp(1, allowed), is_slow))
    }

    fn residual(&self, x: &Iterate, is_proof: bool) -> Residual {
        let world = self.equations.classes.slab.world;
        let sums = self.equations.residual(x, is_proof.then_some(&self.envelope));
        let (mut entries, mut greatest) = (vec![0.0; sums.len()], 0.0_f64);
        for (offset, sum) in sums.into_iter().enumerate().filter(|&(offset, _)| self.equations.free[offset]) {
            let bound = self.envelope[offset];
            let size = (sum.value().abs() + sum.error()) / bound;
            entries[offset] = sum.value() / bound;
            greatest = greatest.max(if size.is_nan() || !bound.is_normal() { f64::INFINITY } else { size });
        }
        let greatest = world.greatest(greatest) + f64::MIN_POSITIVE;
        Residual { two_norm: two_norm(world, &entries, greatest), entries, greatest }
    }
}

/// Scaled by a bound on the entries, so that no square overflows or underflows.
fn two_norm(world: &World, own: &[f64], bound: f64) -> f64 {
    let squares = world.sum(own.iter().map(|entry| (entry / bound).powi(2)).sum());
    if bound.is_finite() { bound * squares.sqrt() } else { bound }
}
