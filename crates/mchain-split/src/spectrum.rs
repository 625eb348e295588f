//! The convergence factors ρ and γ: the largest modulus among the eigenvalues of P = M⁻¹N, leaving out a chain's 1.
//!
//! P is far from normal when probabilities span many decades, and an eigensolver then returns points of its
//! pseudospectrum that look converged. A diagonal scaling cures that. The first choice is to [balance] the matrix,
//! which is quick however long the chain. Where that fails, as it can far from reversibility, the scaling follows the
//! dominant eigenvector through plain sweeps, whose rounding errors no scaling affects.
//!
//! An estimate has settled only if Collatz–Wielandt bounds prove it, or one with other rounding errors repeats it.

mod arnoldi;
mod balance;
mod best_omega;
mod iteration_matrix;
mod laplacian;

use mchain_core::memory::Budget;
use mchain_core::{Cause, Chain, Monitor, Result, Setting, message, text};

use crate::linalg::spread;
use crate::system::System;
use crate::{Relax, Scheme, l_transform};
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
/// The most estimates that only serve to balance the matrix.
const ROUGH_ROUNDS: usize = 4;
const FOLLOWING_ROUNDS: usize = 8;
const ROUGH_SWEEPS: usize = 300;
/// The multiplications that one matrix-free estimate may take.
const WORK_LIMIT: usize = 4_000_000_000;

/// One estimate of a convergence factor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub factor: f64,
    /// Whether the factor can be trusted.
    pub settled: bool,
    /// Whether the eigensolver met its own test, which a false eigenvalue can pass.
    converged: bool,
    /// What is proved of the factor.
    bounds: (f64, f64),
}

impl Estimate {
    const UNKNOWN: Self = Self { factor: f64::NAN, settled: false, converged: false, bounds: (0.0, f64::INFINITY) };

    /// Why this estimate is not to be trusted, for a person.
    pub fn doubt(self) -> String {
        let known = match self.bounds {
            (lower, upper) if upper.is_finite() => format!(" (it lies between {lower:.8} and {:.8})", upper.min(1.0)),
            _ => String::new(),
        };
        format!("has not settled: {:.8} is only an estimate{known}", self.factor)
    }
}

/// The convergence factor of one splitting, as a function of ω.
pub(crate) struct Spectrum<'a> {
    matrix: IterationMatrix<'a>,
    balance: Balance,
    relax: Relax,
    is_singular: bool,
    /// Whether balancing has failed where following the eigenvector did not.
    must_follow: bool,
    monitor: &'a Monitor,
    noise: Noise,
}

impl Scheme {
    /// The convergence factor γ on a chain, as [`Compare`](crate::Compare) finds it. One that does not settle is an error.
    pub fn gamma(&self, chain: &Chain) -> Result<f64> {
        settled_factor(System::of_chain(chain, self, l_transform::checked_pin(chain, self.pin)?)?, self)
    }
}

/// The settled factor of one scheme, or an error.
pub(crate) fn settled_factor(system: System, scheme: &Scheme) -> Result<f64> {
    let (budget, monitor) = (Budget::new(None), Monitor::default());
    let estimate = Spectrum::new(&system.in_components(budget)?, scheme, budget, &monitor)?.at(scheme.omega)?;
    if estimate.settled {
        return Ok(estimate.factor);
    }
    Err(Cause::Unresolved
        .error(format!("the convergence factor {}", estimate.doubt()))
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
    pub fn new(system: &System, scheme: &Scheme, budget: Budget, monitor: &'a Monitor) -> Result<Self> {
        let bytes = Self::bytes(system);
        budget.require(bytes, || format!("a convergence factor for {} states", text::count(system.states())))?;
        let matrix = IterationMatrix::new(system, scheme, budget.less(bytes), monitor)?;
        let balance = Balance::new(system, &scheme.order(system.levels.count())?);
        let is_singular = system.is_singular();
        let mut spectrum =
            Self { matrix, balance, relax: scheme.relax, is_singular, must_follow: false, monitor, noise: Noise(1) };
        spectrum.rebalance(1.0, 1.0)?;
        Ok(spectrum)
    }

    /// The factor at `omega`, confirmed if it can be.
    pub fn at(&mut self, omega: f64) -> Result<Estimate> {
        self.matrix.set_omega(omega);
        let mut estimate = if self.must_follow { Estimate::UNKNOWN } else { self.by_balancing(omega)? };
        if !estimate.settled {
            estimate = self.by_following(omega, estimate)?;
            self.must_follow = estimate.settled;
        }
        // An M-matrix has a regular splitting up to ω = 1, and so no eigenvalue beyond 1.
        match estimate.factor {
            factor if factor.is_finite() && omega <= 1.0 => Ok(Estimate { factor: factor.min(1.0), ..estimate }),
            factor if factor.is_finite() => Ok(estimate),
            _ => Err(Cause::Diverged
                .error(format!("at omega {}, the sweeps overflow", text::number(omega)))
                .with_help(message!["try an omega nearer to 1, another ", Setting::Pin, ", or a smaller model"])),
        }
    }

    /// Estimates and balances in turn, roughly until the scaling stops moving.
    fn by_balancing(&mut self, omega: f64) -> Result<Estimate> {
        let (mut estimate, mut thorough, mut fair_tries) = (Estimate::UNKNOWN, false, 0);
        for round in 1.. {
            let start = self.random_start();
            estimate = self.estimate(omega, start, if thorough { self.sweeps_allowed() } else { 0 }, estimate)?;
            if estimate.settled || !estimate.factor.is_finite() {
                break;
            }
            let is_steady = self.rebalance(omega, estimate.factor)? < STEADY_SCALE || round >= ROUGH_ROUNDS;
            fair_tries += usize::from(is_steady && (thorough || estimate.converged));
            if fair_tries > usize::from(estimate.converged) {
                break;
            }
            thorough |= is_steady;
        }
        Ok(estimate)
    }

    /// Follows the dominant eigenvector for longer and longer, and estimates from where it has got to.
    fn by_following(&mut self, omega: f64, mut estimate: Estimate) -> Result<Estimate> {
        let (mut sweeps, limit) = (ROUGH_SWEEPS, self.matrix.sweeps() + self.sweeps_within(WORK_LIMIT));
        for _ in 0..FOLLOWING_ROUNDS {
            let mut start = self.random_start();
            if !self.matrix.follow(&mut start, sweeps)? {
                self.rebalance(1.0, 1.0)?;
                break;
            }
            estimate = self.estimate(omega, start, sweeps, estimate)?;
            if estimate.settled || (self.matrix.sweeps() + 2 * sweeps > limit && !estimate.converged) {
                break;
            }
            sweeps *= if estimate.converged { 1 } else { 2 };
        }
        Ok(estimate)
    }

    /// One estimate under the present scaling, which may confirm the `last`. With no `sweeps` to spare it is rough.
    fn estimate(&mut self, omega: f64, start: Vec<f64>, sweeps: usize, last: Estimate) -> Result<Estimate> {
        let mut estimate = Estimate { bounds: last.bounds, ..Estimate::UNKNOWN };
        let size = self.matrix.size();
        if size > ALWAYS_DENSE {
            let ritz = arnoldi::dominant(&mut self.matrix, start, sweeps.max(ROUGH_SWEEPS))?;
            if omega <= 1.0 && !self.is_singular {
                let (lower, upper) = self.matrix.collatz_wielandt(&ritz)?;
                estimate.bounds = (lower.max(last.bounds.0), upper.min(last.bounds.1));
            }
            let (lower, upper) = estimate.bounds;
            estimate.factor = if ritz.modulus.is_nan() { f64::NAN } else { ritz.modulus.max(lower).min(upper) };
            estimate.converged = ritz.converged && agree(estimate.factor, ritz.modulus);
            estimate.settled = (upper - lower).abs() <= 0.01 * AGREEMENT;
        }
        let has_failed = !estimate.converged && !estimate.settled && sweeps >= self.sweeps_allowed();
        if (size <= ALWAYS_DENSE || (size <= DENSE_IF_NEEDED && has_failed))
            && let Some(factor) = self.matrix.dense_radius()?
        {
            (estimate.factor, estimate.converged) = (factor, true);
        }
        estimate.settled |= estimate.converged && last.converged && agree(estimate.factor, last.factor);
        Ok(estimate)
    }

    /// The factor at `omega`, unconfirmed but good enough to rank it among others. It is infinite if sweeps overflow.
    fn roughly_at(&mut self, omega: f64) -> Result<f64> {
        self.matrix.set_omega(omega);
        let mut factor = f64::NAN;
        for _ in 0..ROUGH_ROUNDS {
            let mut start = self.random_start();
            if self.must_follow && !self.matrix.follow(&mut start, 2 * ROUGH_SWEEPS)? {
                return Ok(f64::INFINITY);
            }
            factor = self.estimate(omega, start, 2 * ROUGH_SWEEPS, Estimate::UNKNOWN)?.factor;
            if self.must_follow || !factor.is_finite() || self.rebalance(omega, factor)? < 2.0 * STEADY_SCALE {
                break;
            }
        }
        Ok(if factor.is_nan() { f64::INFINITY } else { factor })
    }

    /// Mostly positive, as a Perron vector is, but with a part along every other eigenvector.
    fn random_start(&mut self) -> Vec<f64> {
        (0..self.matrix.size()).map(|_| 1.0 + self.noise.draw()).collect()
    }

    /// The sweeps of a thorough estimate: no more than dense eigenvalues would cost, where those are an option.
    fn sweeps_allowed(&self) -> usize {
        let size = self.matrix.size();
        self.sweeps_within(if size <= DENSE_IF_NEEDED { size.pow(3) / 2 } else { WORK_LIMIT })
    }

    fn sweeps_within(&self, work: usize) -> usize {
        (work / self.matrix.cost()).clamp(1000, 30_000)
    }

    /// Scales the matrix to suit an eigenvalue of this modulus, and returns how far the scaling moved.
    fn rebalance(&mut self, omega: f64, modulus: f64) -> Result<f64> {
        let modulus = modulus.clamp(1e-6, 1e6);
        // λM − N holds E times this. Under STSOR2 that is |λω + 1 − ω|, which stays at ω − 1 once λ turns complex.
        let coupling = match self.relax {
            Relax::Diagonal => modulus,
            Relax::Coupling => (modulus * omega + 1.0 - omega).max(omega - 1.0),
        };
        let logs = self.balance.solve(coupling / modulus, 1.0 / modulus, self.monitor)?;
        // The jitter gives each estimate rounding errors of its own.
        let logs: Vec<_> = logs.iter().map(|log| log + 0.01 * self.noise.draw()).collect();
        let change: Vec<_> = logs.iter().zip(self.matrix.logs()).map(|(new, old)| new - old).collect();
        self.matrix.scale_to(logs);
        Ok(spread(&change))
    }
}

fn agree(factor: f64, other: f64) -> bool {
    (factor - other).abs() <= AGREEMENT * factor.max(1.0)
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
