//! The convergence factors ρ and γ: the largest modulus among the eigenvalues of P = M⁻¹N, leaving out a chain's 1.
//!
//! P is far from normal when probabilities span many decades, and an eigensolver then returns points of its
//! pseudospectrum that look converged. So the matrix is first [balanced](balance) for the eigenvalue that is sought,
//! and an estimate counts as settled only if bounds prove it, or a second one with other rounding errors repeats it.

mod arnoldi;
mod balance;
mod best_omega;
mod iteration_matrix;
mod laplacian;

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, Watch, text};

use crate::linalg::largest;
use crate::system::System;
use crate::{Relax, Scheme};
use balance::Balance;
use iteration_matrix::IterationMatrix;

/// Up to this many columns of P that are not zero, all its eigenvalues are computed.
const ALWAYS_DENSE: usize = 100;
/// Up to this many, they are computed if Arnoldi's method does not converge soon.
const DENSE_IF_NEEDED: usize = 1500;
/// How close two estimates must be. Near the best ω an eigenvalue is double, and has only half its digits.
const AGREEMENT: f64 = 3e-8;
/// A scaling is good enough once a new estimate moves it by less than this, in logarithms.
const STEADY_SCALE: f64 = 5.0;
/// The most estimates that only serve to find the scaling, and the most in all.
const ROUGH_ROUNDS: usize = 4;
const ROUNDS: usize = 8;
const ROUGH_SWEEPS: usize = 300;
/// The multiplications that one matrix-free estimate may take.
const WORK_LIMIT: usize = 5_000_000_000;

/// One estimate of a convergence factor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub factor: f64,
    /// Whether the factor can be trusted.
    pub settled: bool,
    /// Collatz–Wielandt bounds, where P has no negative entry and the estimate was matrix-free.
    pub bounds: Option<(f64, f64)>,
}

impl Estimate {
    /// Why this estimate is not to be trusted, for a person.
    pub fn doubt(self) -> String {
        let known = |(lower, upper): (f64, f64)| format!(" (it lies between {lower:.8} and {:.8})", upper.min(1.0));
        format!("has not settled: {:.8} is only an estimate{}", self.factor, self.bounds.map(known).unwrap_or_default())
    }
}

/// The convergence factor of one splitting, as a function of ω.
pub(crate) struct Spectrum<'a> {
    matrix: IterationMatrix<'a>,
    balance: Balance,
    relax: Relax,
    is_singular: bool,
    watch: &'a Watch,
    noise: Noise,
}

/// The settled factor of one scheme, or an error.
pub(crate) fn settled_factor(system: System, scheme: &Scheme) -> Result<f64> {
    let (budget, watch) = (Budget::new(None), Watch::default());
    let estimate = Spectrum::new(&system.in_components(budget)?, scheme, budget, &watch)?.at(scheme.omega)?;
    if estimate.settled {
        return Ok(estimate.factor);
    }
    Err(Error::not_converged(format!("the convergence factor {}", estimate.doubt()))
        .with_help("try a smaller model, or an omega nearer to 1"))
}

impl<'a> Spectrum<'a> {
    /// About the most memory that a spectrum takes beside its sweeper.
    pub fn bytes(system: &System) -> f64 {
        let (states, entries) = (system.states() as f64, system.columns.transitions() as f64);
        let dense = 24.0 * states.min(DENSE_IF_NEEDED as f64).powi(2);
        Balance::bytes(states, entries) + dense.max(8.0 * arnoldi::MOST_VECTORS as f64 * states)
    }

    /// `system` should be [in components](System::in_components).
    pub fn new(system: &System, scheme: &Scheme, budget: Budget, watch: &'a Watch) -> Result<Self> {
        let bytes = Self::bytes(system);
        budget.require(bytes, || format!("a convergence factor for {} states", text::count(system.states())))?;
        let matrix = IterationMatrix::new(system, scheme, budget.less(bytes), watch)?;
        let balance = Balance::new(system, &scheme.order(system.levels.count())?);
        let is_singular = system.is_singular();
        let mut spectrum = Self { matrix, balance, relax: scheme.relax, is_singular, watch, noise: Noise(1) };
        spectrum.rebalance(1.0, 1.0)?;
        Ok(spectrum)
    }

    /// The factor at `omega`, confirmed if it can be.
    pub fn at(&mut self, omega: f64) -> Result<Estimate> {
        self.matrix.set_omega(omega);
        // An M-matrix has a regular splitting up to ω = 1: P has no negative entry, and no eigenvalue beyond 1.
        let is_regular = omega <= 1.0;
        let mut estimate = Estimate { factor: f64::NAN, settled: false, bounds: None };
        let (mut to_confirm, mut thorough, mut dense) = (f64::NAN, false, self.matrix.size() <= ALWAYS_DENSE);
        for round in 1..=ROUNDS {
            let mut converged = false;
            if !dense {
                let sweeps = if thorough { self.sweeps_allowed() } else { ROUGH_SWEEPS };
                let ritz = arnoldi::dominant(&mut self.matrix, &mut self.noise, sweeps)?;
                let has_bounds = is_regular && !self.is_singular;
                let bounds = has_bounds.then(|| self.matrix.collatz_wielandt(&ritz)).transpose()?;
                let (lower, upper) = bounds.unwrap_or((0.0, f64::INFINITY));
                let factor = ritz.modulus.max(lower).min(upper);
                estimate = Estimate { factor, settled: upper - lower <= 0.01 * AGREEMENT, bounds };
                converged = estimate.settled || (ritz.converged && agree(factor, ritz.modulus));
                dense = thorough && !converged && self.matrix.size() <= DENSE_IF_NEEDED;
            }
            if dense && let Some(factor) = self.matrix.dense_radius()? {
                (estimate, converged) = (Estimate { factor, settled: false, bounds: None }, true);
            }
            estimate.settled |= converged && agree(estimate.factor, to_confirm);
            if estimate.settled || !estimate.factor.is_finite() {
                break;
            }
            let is_steady = self.rebalance(omega, estimate.factor)? < STEADY_SCALE;
            if thorough && !converged && (is_steady || round > ROUGH_ROUNDS) {
                break;
            }
            to_confirm = if converged { estimate.factor } else { f64::NAN };
            thorough |= is_steady || round >= ROUGH_ROUNDS;
        }
        if !estimate.factor.is_finite() {
            let omega = text::number(omega);
            return Err(Error::not_converged(format!(
                "at omega {omega}, the sweeps leave the range of floating point"
            ))
            .with_help("try an omega nearer to 1, or another --pin"));
        }
        Ok(Estimate { factor: if is_regular { estimate.factor.min(1.0) } else { estimate.factor }, ..estimate })
    }

    /// The factor at `omega`, unconfirmed but good enough to rank it among others. It is infinite if sweeps overflow.
    fn roughly_at(&mut self, omega: f64) -> Result<f64> {
        self.matrix.set_omega(omega);
        let mut factor = f64::NAN;
        for _ in 0..ROUGH_ROUNDS {
            factor = if self.matrix.size() <= ALWAYS_DENSE {
                self.matrix.dense_radius()?.unwrap_or(f64::NAN)
            } else {
                arnoldi::dominant(&mut self.matrix, &mut self.noise, 3 * ROUGH_SWEEPS)?.modulus
            };
            if !factor.is_finite() || self.rebalance(omega, factor)? < 2.0 * STEADY_SCALE {
                break;
            }
        }
        Ok(if factor.is_nan() { f64::INFINITY } else { factor })
    }

    fn sweeps_allowed(&self) -> usize {
        let size = self.matrix.size();
        let work = if size <= DENSE_IF_NEEDED { size.pow(3) / 2 } else { WORK_LIMIT };
        (work / self.matrix.cost()).clamp(1000, 200_000)
    }

    /// Scales the matrix to suit an eigenvalue of this modulus, and returns how far the scaling moved.
    fn rebalance(&mut self, omega: f64, modulus: f64) -> Result<f64> {
        let modulus = modulus.clamp(1e-6, 1e6);
        // λM − N holds E times this. Under STSOR2 that is |λω + 1 − ω|, which stays at ω − 1 once λ turns complex.
        let coupling = match self.relax {
            Relax::Diagonal => modulus,
            Relax::Coupling => (modulus * omega + 1.0 - omega).max(omega - 1.0),
        };
        let logs = self.balance.solve(coupling / modulus, 1.0 / modulus, self.watch)?;
        // The jitter gives each estimate rounding errors of its own.
        let logs: Vec<_> = logs.iter().map(|log| log + 0.01 * self.noise.draw()).collect();
        let change = self.matrix.scale_to(logs);
        Ok(spread(&change))
    }
}

fn agree(factor: f64, other: f64) -> bool {
    (factor - other).abs() <= AGREEMENT * factor.max(1.0)
}

fn spread(values: &[f64]) -> f64 {
    largest(values.iter().copied()) + largest(values.iter().map(|value| -value))
}

/// Numbers between −1 and 1 from a fixed seed, by Marsaglia's xorshift.
struct Noise(u64);

impl Noise {
    fn draw(&mut self) -> f64 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0.wrapping_mul(0x2545_F491_4F6C_DD1D).cast_signed() as f64 / i64::MAX as f64
    }
}
