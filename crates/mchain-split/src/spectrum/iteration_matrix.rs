//! The iteration matrix P = M⁻¹N, known only by its sweeps.

use mchain_core::memory::Budget;
use mchain_core::{Monitor, Result};

use crate::linalg::{Eigen, add_multiple, dot, largest, normalize};
use crate::system::{System, Term};
use crate::{Relax, Scheme, Sweeper};

/// An approximate dominant eigenvalue, with the real part of its vector.
pub(super) struct Ritz {
    pub modulus: f64,
    pub vector: Vec<f64>,
    pub converged: bool,
}

/// S⁻¹PS for a diagonal S, on the states whose columns are not zero, with a chain's eigenvalue 1 moved to 0.
pub(super) struct IterationMatrix<'a> {
    unscaled: Sweeper,
    sweeper: Sweeper,
    relax: Relax,
    omega: f64,
    /// The sums of each column of E and of F, before scaling.
    column_sums: Vec<(f64, f64)>,
    is_singular: bool,
    /// The logarithms of S, which itself may be far out of range.
    logs: Vec<f64>,
    /// The states whose columns of N are not zero. The others add only eigenvalues of 0.
    active: Vec<usize>,
    /// The unit left eigenvector of the eigenvalue 1, or nothing if the system is not singular.
    left_of_one: Vec<f64>,
    full: Vec<f64>,
    sweeps: usize,
    monitor: &'a Monitor,
}

impl<'a> IterationMatrix<'a> {
    pub fn new(system: &System, scheme: &Scheme, budget: Budget, monitor: &'a Monitor) -> Result<Self> {
        let sweeper = Sweeper::new(system, scheme, budget.less(0.5 * budget.bytes() as f64), monitor)?;
        let states = system.states();
        let mut column_sums = vec![(0.0, 0.0); states];
        system.for_each_entry(&scheme.order(system.levels.count())?, |part, _, column, magnitude| match part {
            Term::M => column_sums[column].0 += magnitude,
            Term::N => column_sums[column].1 += magnitude,
            Term::DiagonalBlock => {}
        });
        Ok(Self {
            unscaled: sweeper.clone(),
            sweeper,
            relax: scheme.relax,
            omega: scheme.omega,
            column_sums,
            is_singular: system.is_singular(),
            logs: vec![0.0; states],
            active: Vec::new(),
            left_of_one: Vec::new(),
            full: vec![0.0; states],
            sweeps: 0,
            monitor,
        })
    }

    pub fn size(&self) -> usize {
        self.active.len()
    }

    /// About how many multiplications one product takes.
    pub fn cost(&self) -> usize {
        self.sweeper.cost()
    }

    /// The products so far.
    pub fn sweeps(&self) -> usize {
        self.sweeps
    }

    pub fn set_omega(&mut self, omega: f64) {
        self.omega = omega;
        self.sweeper.set_omega(omega);
        let is_active = |&state: &usize| {
            let (in_m, in_n) = self.column_sums[state];
            let is_relaxed = omega != 1.0 && (self.relax == Relax::Diagonal || in_m > 0.0);
            self.sweeper.pin() != Some(state) && (in_n > 0.0 || is_relaxed)
        };
        self.active = (0..self.full.len()).filter(is_active).collect();
        self.find_left_of_one();
    }

    /// The logarithms of S.
    pub fn logs(&self) -> &[f64] {
        &self.logs
    }

    pub fn scale_to(&mut self, logs: Vec<f64>) {
        // Starting afresh brings back any entry that the last scaling put out of range.
        self.sweeper.clone_from(&self.unscaled);
        self.sweeper.set_omega(self.omega);
        self.sweeper.rescale(&logs);
        self.logs = logs;
        self.find_left_of_one();
    }

    /// Sweeps `x`, and scales so that its entries stay near ±1. S thus tends to the size of the dominant eigenvector.
    ///
    /// Returns false, with the scaling as it last was, if `x` leaves the range of floating point.
    pub fn follow(&mut self, x: &mut [f64], sweeps: usize) -> Result<bool> {
        const SWEEPS_PER_SCALING: usize = 64;
        // Entries that swing are measured by their largest size over some sweeps.
        const MEASURED: usize = 8;
        let mut growth = 1.0;
        for _ in 0..sweeps.div_ceil(SWEEPS_PER_SCALING) {
            let mut sizes = vec![0.0_f64; self.full.len()];
            for sweep in 0..SWEEPS_PER_SCALING {
                self.apply(x, 1, 1.0)?;
                growth = normalize(x);
                if !growth.is_normal() {
                    return Ok(false);
                }
                if sweep + MEASURED >= SWEEPS_PER_SCALING {
                    sizes.iter_mut().zip(&self.full).for_each(|(size, entry)| *size = size.max(entry.abs() / growth));
                }
            }
            // One sweep of the sizes fills in the places where an eigenvector passes through zero.
            self.full.copy_from_slice(&sizes);
            self.sweeper.sweep(&mut self.full);
            for (size, entry) in sizes.iter_mut().zip(&self.full) {
                *size = size.max(0.1 * entry.abs() / growth.max(1.0)).max(1e-100);
            }
            self.active.iter().zip(&mut *x).for_each(|(&state, entry)| *entry /= sizes[state]);
            self.scale_to(self.logs.iter().zip(sizes).map(|(log, size)| log + size.ln()).collect());
        }
        Ok(true)
    }

    /// The columns of A sum to zero, so those of M and of N have the same sums, and P leaves these alone.
    fn find_left_of_one(&mut self) {
        if !self.is_singular {
            return;
        }
        let sum = |state: usize| self.column_sums[state].1 + (1.0 - self.omega) * self.column_sums[state].0;
        let log = |state: usize| sum(state).abs().ln() + self.logs[state];
        let top = largest(self.active.iter().map(|&state| log(state)));
        self.left_of_one = self.active.iter().map(|&state| (log(state) - top).exp().copysign(sum(state))).collect();
        normalize(&mut self.left_of_one);
    }

    /// x ← (P / `unit`)^`power` x.
    pub fn apply(&mut self, x: &mut [f64], power: usize, unit: f64) -> Result<()> {
        self.monitor.report("finding convergence factors", self.sweeps, None)?;
        let shrink = unit.recip();
        for _ in 0..power {
            self.full.fill(0.0);
            self.active.iter().zip(&*x).for_each(|(&state, value)| self.full[state] = shrink * value);
            self.sweeper.sweep(&mut self.full);
            self.active.iter().zip(&mut *x).for_each(|(&state, value)| *value = self.full[state]);
            if self.is_singular {
                add_multiple(x, -dot(&self.left_of_one, x), &self.left_of_one);
            }
        }
        self.sweeps += power;
        Ok(())
    }

    /// The largest modulus among all the eigenvalues, unless the QR iteration fails.
    pub fn dense_radius(&mut self) -> Result<Option<f64>> {
        let size = self.size();
        if size == 0 {
            return Ok(Some(0.0));
        }
        let mut columns = vec![0.0; size * size];
        for (index, column) in columns.chunks_mut(size).enumerate() {
            column[index] = 1.0;
            self.apply(column, 1, 1.0)?;
        }
        Ok(Eigen::of(size, &columns, false).map(|eigen| eigen.modes()[0].modulus))
    }

    /// Bounds on ρ for P ≥ 0: the least and the greatest growth of any entry of a positive vector.
    pub fn collatz_wielandt(&mut self, ritz: &Ritz) -> Result<(f64, f64)> {
        // An even power, so that the eigenvalue −ρ of a Jacobi matrix does not widen the bounds.
        const POWER: usize = 8;
        if !ritz.modulus.is_normal() {
            return Ok((0.0, f64::INFINITY));
        }
        let mut before: Vec<_> = ritz.vector.iter().map(|entry| entry.abs() + 1e-30).collect();
        // Sweeps repair the small entries, which a Ritz vector gets right only beside its large ones.
        self.apply(&mut before, 4 * POWER, ritz.modulus)?;
        let mut after = before.clone();
        self.apply(&mut after, POWER, ritz.modulus)?;
        let growth = || after.iter().zip(&before).filter(|&(&new, &old)| new + old != 0.0).map(|(new, old)| new / old);
        if growth().next().is_none() || growth().any(f64::is_nan) {
            return Ok((0.0, f64::INFINITY));
        }
        let per_sweep = |growth: f64| ritz.modulus * growth.powf(1.0 / POWER as f64);
        Ok((per_sweep(growth().fold(f64::INFINITY, f64::min)), per_sweep(largest(growth()))))
    }
}
