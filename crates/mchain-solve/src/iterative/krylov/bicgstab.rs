//! BiCGStab, in the inner product ⟨a, b⟩ = Σ aᵢbᵢ / gᵢ² for weights g.
//!
//! An iteration costs two preconditioned products, and all else is done in the same sweeps. The shadow vector is
//! random: the usual choice, the first residual, lives on a few states and soon breaks down.
//!
//! Van der Vorst, SIAM Journal on Scientific and Statistical Computing 13 (1992). The limit on ω is from Sleijpen and
//! van der Vorst, Numerical Algorithms 10 (1995).

use mchain_core::memory;

use crate::iterative::precond::{Operands, Preconditioned, Sample};
use crate::operator::vector::{add_multiple, pass, repeating};
use crate::operator::{Chunk, Real};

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

/// The end of an iteration, which waits for the next sweep.
#[derive(Clone, Copy, Default)]
struct Pending<T> {
    alpha: T,
    omega: T,
    beta: T,
}

impl<T: Real> Pending<T> {
    /// The multiples of p and s that x still lacks.
    fn added_to_x(self, system: &impl Preconditioned<T>) -> [T; 2] {
        if system.last_step().is_some() { [T::default(); 2] } else { [self.alpha, self.omega] }
    }
}

pub(super) struct Bicgstab<T> {
    /// The solution of Âx = r, or M₂⁻¹ of that if the system has a [`Preconditioned::last_step`].
    x: Vec<Chunk<T>>,
    /// r, and then s.
    r: Vec<Chunk<T>>,
    p: Vec<Chunk<T>>,
    /// Â p
    v: Vec<Chunk<T>>,
    /// Â s
    t: Vec<Chunk<T>>,
    shadow: Vec<Chunk<T>>,
    pending: Pending<T>,
    /// ⟨shadow, r⟩
    rho: f64,
    /// The greatest norm that r or a step has had.
    peak: f64,
    least_cosine: f64,
}

impl<T: Real> Bicgstab<T> {
    /// Room for a right-hand side of so many chunks. The other vectors wait until the true residual has been freed.
    pub(super) fn new(chunks: usize) -> Self {
        let (r, [x, p, v, t], pending) = (memory::zeros(chunks), Default::default(), Pending::default());
        Self { x, r, p, v, t, shadow: Vec::new(), pending, rho: 0.0, peak: 0.0, least_cosine: 0.0 }
    }

    /// Where the right-hand side goes before [`Bicgstab::start`].
    pub(super) fn residual_mut(&mut self) -> &mut [Chunk<T>] {
        &mut self.r
    }

    /// Starts from x = 0: afresh with `random` numbers, and without them in the direction that the last run had.
    pub(super) fn start(&mut self, inverse_weights: &[Chunk<T>], least_cosine: f64, random: Option<&mut u64>) -> Norms {
        if self.x.is_empty() {
            [self.x, self.p, self.v, self.t] = [(); 4].map(|()| memory::zeros(self.r.len()));
        }
        let (Self { x, r, shadow, .. }, is_resumed) = (&mut *self, random.is_none());
        if let Some(random) = random {
            *shadow = repeating(r.len(), || {
                *random = random.wrapping_mul(0x2545_F491_4F6C_DD1D).wrapping_add(1);
                T::of(*random as i64 as f64 / i64::MAX as f64)
            });
        }
        let totals = pass(
            [x],
            [r, inverse_weights, shadow],
            #[inline(always)]
            |[x], [r, inverse, shadow]| {
                *x = x.zeroed();
                let r = r * inverse;
                [(shadow, r), (r, r)]
            },
        );
        // β is in proportion to ρ, in whatever unit the new residual has.
        let [rho, rr] = totals.sums;
        let beta = finite(rho / self.rho).filter(|_| is_resumed).unwrap_or_default();
        (self.pending, self.rho) = (Pending { beta, ..Pending::default() }, rho);
        (self.peak, self.least_cosine) = (rr.sqrt(), least_cosine);
        Norms { euclidean: rr.sqrt(), greatest: totals.greatest, rounding: T::EPSILON * self.peak }
    }

    /// Ends the run. Returns the correction M₂⁻¹x.
    pub(super) fn finish(&mut self, system: &mut impl Preconditioned<T>) -> &[Chunk<T>] {
        let pending = std::mem::take(&mut self.pending);
        let (Pending { omega, beta, .. }, [of_p, of_s]) = (pending, pending.added_to_x(system));
        pass(
            [&mut self.x, &mut self.p],
            [&self.r, &self.v],
            #[inline(always)]
            move |[x, p], [s, v]| {
                (*x, *p) = (x.plus(of_p, *p).plus(of_s, s), p.plus(-omega, v) * beta);
                []
            },
        );
        if system.last_step().is_some() {
            return &self.x;
        }
        system.recover(&self.x, &mut self.r);
        &self.r
    }

    /// `None` if a coefficient is not finite. The solution is then as it was, or half a step on.
    pub(super) fn iterate(
        &mut self,
        system: &mut impl Preconditioned<T>,
        inverse_weights: &[Chunk<T>],
    ) -> Option<Norms> {
        let Self { x, r, p, v, t, shadow, pending, .. } = self;
        let [of_p, of_s] = pending.added_to_x(system);
        let Pending { omega, beta, .. } = std::mem::take(pending);

        // x += αp + ωs,  r = s − ωt,  p = r + β(p − ωv),  v = Âp
        let totals = system.apply(
            Operands { written: [p, x, r], read: t, product: v, inverse_weights, shadow },
            #[inline(always)]
            move |[p, x, s], [t, v]| {
                (*x, *s) = (x.plus(of_p, *p).plus(of_s, *s), s.plus(-omega, t).flushed());
                *p = s.plus(beta, p.plus(-omega, v)).flushed();
            },
            #[inline(always)]
            |Sample { step, product: v, shadow, .. }| [(shadow, v), (step, step)],
        );
        let [sigma, first_step] = totals.sums;

        // α = ρ / ⟨shadow, v⟩,  s = r − αv,  t = Âs
        let alpha = finite(self.rho / sigma)?;
        pending.alpha = alpha;
        if let Some(step) = system.last_step() {
            add_multiple(x, alpha, step);
        }
        let totals = system.apply(
            Operands { written: [r], read: v, product: t, inverse_weights, shadow },
            #[inline(always)]
            move |[r], [v, _]| *r = r.plus(-alpha, v),
            #[inline(always)]
            |Sample { vector: s, step, product: t, shadow }| {
                [(t, s), (t, t), (shadow, s), (shadow, t), (step, step), (s, s)]
            },
        );
        let [ts, tt, shadow_s, shadow_t, second_step, ss] = totals.sums;
        self.peak = self.peak.max(ss.sqrt()).max(alpha.to_f64().abs() * first_step.sqrt());
        // Where half a step leaves only rounding, t can vanish, and ω would mean nothing.
        if ss.sqrt() <= ROUNDING_MARGIN * T::EPSILON * self.peak {
            return Some(Norms { euclidean: ss.sqrt(), greatest: totals.greatest, rounding: ss.sqrt() / 2.0 });
        }

        // ω = ⟨t, s⟩ / ⟨t, t⟩. Where t is nearly orthogonal to s that is tiny, and would spoil the next coefficients.
        let cosine = ts / (tt.sqrt() * ss.sqrt());
        let stretch = cosine.abs().max(self.least_cosine).copysign(cosine);
        let omega: T = finite(stretch * (ss / tt).sqrt())?;
        // β = (ρ′ / ρ)(α / ω)
        self.rho = shadow_s - omega.to_f64() * shadow_t;
        *pending = Pending { alpha, omega, beta: finite(self.rho / sigma / omega.to_f64())? };
        if let Some(step) = system.last_step() {
            add_multiple(x, omega, step);
        }
        self.peak = self.peak.max(omega.to_f64().abs() * second_step.sqrt());
        // ‖r‖ / ‖s‖, as far as the sums can tell.
        let ratio = (1.0 - 2.0 * stretch * cosine + stretch * stretch).max(100.0 * T::EPSILON).sqrt();
        let (euclidean, greatest) = (ratio * ss.sqrt(), ratio * totals.greatest);
        Some(Norms { euclidean, greatest, rounding: T::EPSILON * self.peak })
    }
}

fn finite<T: Real>(value: f64) -> Option<T> {
    Some(T::of(value)).filter(|value| value.to_f64().is_finite())
}
