//! Iterative refinement: PETSc proposes corrections, and residuals from the model's own rows judge them.

use mchain::internal::Watch;
use mchain::internal::sum::two_sum;
use mchain::{Progress, Result};

use crate::ladder::{self, Rung};
use crate::petsc::{Krylov, Matrix, World};
use crate::slab::Slab;

/// The most and the least that one solve is asked to shrink its residual by. Rounding allows little more.
const FALLS: (f64, f64) = (1e-11, 0.1);
/// A correction that leaves more than this share of the residual shows that its solver has stalled.
const STALLED: f64 = 0.9;

#[derive(Clone)]
pub struct Limits {
    pub tolerance: f64,
    pub iterations: usize,
    /// How many times over the first solver fits in memory.
    pub headroom: f64,
    pub watch: Watch,
}

/// A vector over the owned states, carried in two doubles so that its residual can fall below one double's rounding.
pub struct Iterate {
    pub high: Vec<f64>,
    low: Vec<f64>,
}

impl Iterate {
    pub fn new(high: Vec<f64>) -> Self {
        Self { low: vec![0.0; high.len()], high }
    }

    pub fn entries(&self) -> impl Iterator<Item = (f64, f64)> {
        self.high.iter().copied().zip(self.low.iter().copied())
    }

    fn plus(&self, step: impl Iterator<Item = f64>) -> Self {
        let add = |((high, low), step)| {
            let (sum, remainder) = two_sum(high, step);
            two_sum(sum, low + remainder)
        };
        let (high, low) = self.entries().zip(step).map(add).unzip();
        Self { high, low }
    }
}

/// How good an iterate is. All but the residual is the same on every rank.
pub struct Fit {
    pub residual: Vec<f64>,
    /// The measure of its fault that decides, which is never NaN.
    pub error: f64,
}

/// The equations (σI − Q)v = b or x(σI − Q) = b, on the free states.
pub struct System<'a> {
    slab: &'a Slab<'a>,
    free: &'a [bool],
    matrix: Matrix,
    /// The rate that is 1 in `matrix`, so that PETSc's absolute thresholds do not depend on the unit of time.
    unit: f64,
}

/// What a refinement is after.
pub struct Goal<'a> {
    /// For the message when time runs out.
    pub stage: &'static str,
    pub error: f64,
    /// The factor by which to shrink the residual next, given the error and the residual's 2-norm.
    pub fall: &'a dyn Fn(f64, f64) -> f64,
    pub fit: &'a dyn Fn(&Iterate) -> Fit,
}

/// The best iterate so far.
pub struct Refined {
    pub x: Iterate,
    pub fit: Fit,
    norm: f64,
    pub iterations: usize,
    /// The last solver that was used, if any was needed.
    pub method: Option<String>,
}

impl<'a> System<'a> {
    /// (σI − Q)v = b, for σ = `leak`. A state that is not free has a row and a column of the identity.
    pub fn new(slab: &'a Slab<'a>, free: &'a [bool], leak: f64) -> Self {
        let unit = slab.fastest_rate();
        let mut is_unknown = vec![false; slab.generator.states()];
        is_unknown[slab.places()].copy_from_slice(free);
        let marks: Vec<f64> = free.iter().map(|&is_free| is_free.into()).collect();
        slab.fetch(&marks).for_each(|(ghost, mark)| is_unknown[ghost] = mark > 0.0);
        let is_unknown = &is_unknown;
        let matrix = Matrix::from_rows(slab.owned.clone(), |state| {
            let offset = state - slab.owned.start;
            let diagonal = if free[offset] { (slab.exit_rates()[offset] + leak) / unit } else { 1.0 };
            let row = slab.generator.entries(slab.places().start + offset);
            let kept = row.filter(move |&(target, _)| free[offset] && is_unknown[target]);
            kept.map(|(target, rate)| (slab.state_at(target), -rate / unit)).chain([(state, diagonal)])
        });
        Self { slab, free, matrix, unit }
    }

    /// x(σI − Q) = b.
    pub fn transposed(self) -> Self {
        Self { matrix: self.matrix.transposed(), ..self }
    }

    /// Improves `start` until it meets the goal, or no solver helps. Only the time limit makes it fail.
    pub fn refine(&self, start: Vec<f64>, goal: &Goal, limits: &Limits) -> Result<Refined> {
        let x = Iterate::new(start);
        let (fit, norm) = self.judge(&x, goal);
        let mut best = Refined { x, fit, norm, iterations: 0, method: None };
        let is_over = |best: &Refined| {
            best.fit.error <= goal.error || best.iterations >= limits.iterations || !best.norm.is_normal()
        };
        for rung in ladder::rungs(self.slab.states / self.slab.world.size(), limits.headroom) {
            if is_over(&best) {
                break;
            }
            let mut solver = rung.solver(&self.matrix);
            best.method = Some(solver.name().into());
            while !is_over(&best) && self.correct(&mut best, (&mut solver, &rung), goal, limits) {
                self.check_time(&best, goal, limits)?;
            }
            self.check_time(&best, goal, limits)?;
        }
        Ok(best)
    }

    /// Solves for one correction, keeps it if it helps, and says whether this solver deserves another turn.
    fn correct(&self, best: &mut Refined, (solver, rung): (&mut Krylov, &Rung), goal: &Goal, limits: &Limits) -> bool {
        let right_side = best.fit.residual.iter().map(|entry| entry / best.norm).collect();
        let fall = (goal.fall)(best.fit.error, best.norm).clamp(FALLS.0, FALLS.1);
        let (mut mark, mut waited) = (f64::INFINITY, 0);
        let attempt = solver.solve(right_side, fall, limits.iterations - best.iterations, |norm| {
            (mark, waited) = if norm <= mark / 10.0 { (norm, 0) } else { (mark, waited + 1) };
            self.slab.world.first(waited >= rung.patience || limits.watch.is_out_of_time()).is_none()
        });
        best.iterations += attempt.iterations.max(1);
        let is_slow = !attempt.converged && self.slab.world.first(waited >= rung.patience).is_some();

        let scale = best.norm / self.unit;
        let steps = attempt.solution.into_iter().zip(self.free);
        let x = best.x.plus(steps.map(|(step, &is_free)| if is_free { step * scale } else { 0.0 }));
        let (fit, norm) = self.judge(&x, goal);
        let has_gained = norm < STALLED * best.norm;
        if norm < best.norm || fit.error <= goal.error {
            (best.x, best.fit, best.norm) = (x, fit, norm);
        }
        has_gained && !is_slow
    }

    fn judge(&self, x: &Iterate, goal: &Goal) -> (Fit, f64) {
        let mut fit = (goal.fit)(x);
        fit.residual.iter_mut().zip(self.free).filter(|(_, is_free)| !**is_free).for_each(|(entry, _)| *entry = 0.0);
        let norm = two_norm(self.slab.world, &fit.residual);
        (fit, norm)
    }

    fn check_time(&self, best: &Refined, goal: &Goal, limits: &Limits) -> Result<()> {
        let error = Some(best.fit.error).filter(|_| goal.stage == ITERATING && best.fit.error < 2.0);
        let in_time = limits.watch.report(Progress::new(goal.stage, best.iterations, None, error));
        self.slab.world.agree(in_time).map_err(|error| error.with_help("raise --time-limit, or use more ranks"))
    }
}

/// The stage whose error is that of the distribution.
pub const ITERATING: &str = "iterating";

/// Scaled first, so that no square overflows or underflows. It is NaN if any entry is not finite.
pub fn two_norm(world: &World, own: &[f64]) -> f64 {
    let largest = world.greatest(own.iter().fold(f64::MIN_POSITIVE, |largest, entry| entry.abs().max(largest)));
    largest * world.sum(own.iter().map(|entry| (entry / largest).powi(2)).sum()).sqrt()
}
