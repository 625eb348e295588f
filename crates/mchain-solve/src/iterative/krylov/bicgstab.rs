//! BiCGStab, in the inner product ⟨a, b⟩ = Σ aᵢbᵢ / gᵢ² for weights g.
//!
//! An iteration costs two preconditioned products. The shadow vector is random: the usual choice, the first residual,
//! lives on a few states and soon breaks down. The vectors are wherever the [`Kernels`] keep them.
//!
//! Van der Vorst, SIAM Journal on Scientific and Statistical Computing 13 (1992). The limit on ω is from Sleijpen and
//! van der Vorst, Numerical Algorithms 10 (1995).

use mchain_core::{Generator, Result, memory};

use super::{KrylovSolver, Weights};
use crate::bound::residual::Entries;
use crate::operator::Real;
use crate::operator::vector::Totals;

/// A run ends this far above the level of its rounding. Nearer to it, iterations gain less than a restart costs.
pub(crate) const ROUNDING_MARGIN: f64 = 10.0;

/// The size of a weighted residual.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Norms {
    pub(crate) euclidean: f64,
    /// It is judged from the residual of half a step before.
    pub(crate) greatest: f64,
    /// About the Euclidean norm of what rounding has added. Below it, the residual means nothing.
    pub(crate) rounding: f64,
}

/// The end of an iteration, which waits for the next pass over the vectors.
#[derive(Clone, Copy, Default)]
pub(crate) struct Update<T> {
    /// The multiples of p and s that x still lacks.
    pub(crate) to_x: [T; 2],
    pub(crate) omega: T,
    pub(crate) beta: T,
}

/// All that an iteration learns from its vectors.
pub(crate) struct Products<T> {
    pub(crate) alpha: T,
    pub(crate) shadow_v: f64,
    pub(crate) shadow_s: f64,
    pub(crate) shadow_t: f64,
    pub(crate) ts: f64,
    pub(crate) tt: f64,
    pub(crate) ss: f64,
    /// The squared norms of M₂⁻¹p and M₂⁻¹s.
    pub(crate) steps: [f64; 2],
    /// The greatest weighted entry of s.
    pub(crate) greatest: f64,
}

/// The vectors of the recurrence and the passes over them, for Â = M₁⁻¹ A M₂⁻¹. One vector holds r, and then s.
///
/// An iteration needs no number from them before [`Kernels::second_product`], so a device is waited for only once.
pub(crate) trait Kernels: Send {
    type Real: Real;
    /// A number that may be known only where the vectors are.
    type Scalar: Copy + From<Self::Real>;

    /// Whether x is summed from the steps M₂⁻¹p and M₂⁻¹s. Otherwise it solves Âx = r, and M₂⁻¹ comes at the end.
    /// That is cheaper, but magnifies the rounding of x by the norm of Â.
    fn sums_steps(&self) -> bool;

    /// Adds to `x` M⁻¹ of a unit flow into the `pin`.
    fn add_first_guess(&mut self, generator: &Generator, pin: usize, x: &mut [f64]);

    fn set_weights(&mut self, weights: &Weights);

    /// r ← M₁⁻¹ `residual` / `unit`
    fn load(&mut self, residual: Entries, unit: f64);

    /// x ← 0, with a new shadow vector if there are `random` numbers for one. Returns ⟨shadow, r⟩ and ⟨r, r⟩.
    fn start(&mut self, random: Option<&mut Random>) -> Totals<2>;

    /// x += αp + ωs,  r = s − ωt,  p = r + β(p − ωv),  v = Âp.  Returns the next α = ρ / ⟨shadow, v⟩.
    ///
    /// If that is not finite, this or the second product gives `None`, and x and r are left as they are.
    fn first_product(&mut self, update: Update<Self::Real>, rho: f64) -> Option<Self::Scalar>;

    /// s = r − αv,  t = Âs
    fn second_product(&mut self, alpha: Self::Scalar) -> Option<Products<Self::Real>>;

    /// Adds to x a `multiple` of the latest product's step, if it [`Kernels::sums_steps`].
    fn add_step(&mut self, multiple: Self::Scalar);

    /// x += αp + ωs,  p = β(p − ωv).  Then adds the correction, times the `unit`, to the `solution`.
    fn finish(&mut self, update: Update<Self::Real>, unit: f64, generator: &Generator, solution: &mut [f64]);

    /// Ends a run, which may have left numbers that are not finite if it `is_broken`. Returns whether p is kept.
    fn end(&mut self, is_broken: bool) -> bool;

    /// See [`KrylovSolver::check`].
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

/// The same numbers in every solve.
pub(crate) struct Random(u64);

impl Random {
    pub(crate) fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_mul(0x2545_F491_4F6C_DD1D).wrapping_add(1);
        self.0
    }
}

pub(crate) struct Bicgstab<K: Kernels> {
    kernels: K,
    pending: Update<K::Real>,
    /// ⟨shadow, r⟩
    rho: f64,
    /// The greatest norm that r or a step has had.
    peak: f64,
    least_cosine: f64,
    /// Whether the next run keeps the search direction of the last.
    goes_on: bool,
    is_broken: bool,
    middle_weight: f64,
    /// What r must be multiplied by to give the true residual. Its greatest weighted entry starts near 1.
    unit: f64,
    random: Random,
}

impl<K: Kernels + 'static> Bicgstab<K> {
    pub(in crate::iterative) fn boxed(kernels: K) -> Box<dyn KrylovSolver> {
        Box::new(Self {
            kernels,
            pending: Update::default(),
            rho: 0.0,
            peak: 0.0,
            least_cosine: 0.0,
            goes_on: false,
            is_broken: false,
            middle_weight: 1.0,
            unit: 1.0,
            random: Random(1),
        })
    }

    fn update(&self, alpha: K::Real, omega: K::Real, beta: K::Real) -> Update<K::Real> {
        Update { to_x: if self.kernels.sums_steps() { Default::default() } else { [alpha, omega] }, omega, beta }
    }

    /// `None` if a coefficient is not finite. The solution is then as it was, or half a step on.
    fn step(&mut self) -> Option<Norms> {
        let (epsilon, zero) = (K::Real::EPSILON, K::Real::default());
        let alpha = self.kernels.first_product(std::mem::take(&mut self.pending), self.rho)?;
        self.kernels.add_step(alpha);
        let Products { alpha, shadow_v, shadow_s, shadow_t, ts, tt, ss, steps, greatest } =
            self.kernels.second_product(alpha)?;
        self.pending = self.update(alpha, zero, zero);
        self.peak = self.peak.max(ss.sqrt()).max(alpha.to_f64().abs() * steps[0].sqrt());
        // Where half a step leaves only rounding, t can vanish, and ω would mean nothing.
        if ss.sqrt() <= ROUNDING_MARGIN * epsilon * self.peak {
            return Some(Norms { euclidean: ss.sqrt(), greatest, rounding: ss.sqrt() / 2.0 });
        }

        // ω = ⟨t, s⟩ / ⟨t, t⟩. Where t is nearly orthogonal to s that is tiny, and would spoil the next coefficients.
        let cosine = ts / (tt.sqrt() * ss.sqrt());
        let stretch = cosine.abs().max(self.least_cosine).copysign(cosine);
        let omega: K::Real = finite(stretch * (ss / tt).sqrt())?;
        // β = (ρ′ / ρ)(α / ω)
        self.rho = shadow_s - omega.to_f64() * shadow_t;
        self.pending = self.update(alpha, omega, finite(self.rho / shadow_v / omega.to_f64())?);
        self.kernels.add_step(omega.into());
        self.peak = self.peak.max(omega.to_f64().abs() * steps[1].sqrt());
        // ‖r‖ / ‖s‖, as far as the sums can tell.
        let ratio = (1.0 - 2.0 * stretch * cosine + stretch * stretch).max(100.0 * epsilon).sqrt();
        Some(Norms { euclidean: ratio * ss.sqrt(), greatest: ratio * greatest, rounding: epsilon * self.peak })
    }
}

impl<K: Kernels + 'static> KrylovSolver for Bicgstab<K> {
    fn first_guess(&mut self, generator: &Generator, pin: usize) -> Vec<f64> {
        let mut x = memory::zeros(generator.states());
        self.kernels.add_first_guess(generator, pin, &mut x);
        x
    }

    fn set_weights(&mut self, weights: &Weights) {
        self.middle_weight = weights.middle();
        self.goes_on = false;
        self.kernels.set_weights(weights);
    }

    fn load(&mut self, residual: Entries, size: f64) {
        self.unit = (self.middle_weight * size).max(f64::MIN_POSITIVE);
        self.kernels.load(residual, self.unit);
    }

    fn start(&mut self, least_cosine: f64) -> Norms {
        let Totals { sums: [rho, rr], greatest } = self.kernels.start((!self.goes_on).then_some(&mut self.random));
        // β is in proportion to ρ, in whatever unit the new residual has.
        let beta = finite(rho / self.rho).filter(|_| self.goes_on).unwrap_or_default();
        self.pending = Update { beta, ..Update::default() };
        self.rho = rho;
        self.peak = rr.sqrt();
        self.least_cosine = least_cosine;
        Norms { euclidean: rr.sqrt(), greatest, rounding: K::Real::EPSILON * self.peak }
    }

    fn iterate(&mut self) -> Option<Norms> {
        let norms = self.step();
        self.is_broken = norms.is_none();
        norms
    }

    fn add_correction(&mut self, generator: &Generator, x: &mut [f64]) {
        self.kernels.finish(std::mem::take(&mut self.pending), self.unit, generator, x);
    }

    fn end(&mut self, goes_on: bool) {
        let is_kept = self.kernels.end(self.is_broken);
        self.goes_on = goes_on && is_kept;
    }

    fn check(&self) -> Result<()> {
        self.kernels.check()
    }
}

pub(super) fn finite<T: Real>(value: f64) -> Option<T> {
    Some(T::of(value)).filter(|value| value.to_f64().is_finite())
}
