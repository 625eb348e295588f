//! BiCGStab, in the inner product ⟨a, b⟩ = Σ aᵢbᵢ / gᵢ² for weights g.
//!
//! An iteration costs two preconditioned products and four passes over the vectors. The shadow vector is random: the
//! usual choice, the first residual, lives on a few states and soon breaks down.
//!
//! Van der Vorst, SIAM Journal on Scientific and Statistical Computing 13 (1992). The limit on ω is from Sleijpen and
//! van der Vorst, Numerical Algorithms 10 (1995).

use mchain_core::memory;

use crate::iterative::precond::Preconditioned;
use crate::operator::vector::{Totals, pass, repeating};
use crate::operator::{Real, Slice};
use crate::tuning::ROUNDING_MARGIN;

/// The size of a weighted residual.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Norms {
    pub(crate) euclidean: f64,
    pub(crate) greatest: f64,
    /// About the Euclidean norm of what rounding has added. Below it, the residual means nothing.
    pub(crate) rounding: f64,
}

pub(super) struct Bicgstab<T> {
    x: Vec<Slice<T>>,
    r: Vec<Slice<T>>,
    p: Vec<Slice<T>>,
    /// Â p
    v: Vec<Slice<T>>,
    /// Â s
    t: Vec<Slice<T>>,
    step: Vec<Slice<T>>,
    shadow: Vec<Slice<T>>,
    /// ⟨shadow, r⟩
    rho: f64,
    /// The greatest norm that x or r has had.
    peak: f64,
    least_cosine: f64,
}

impl<T: Real> Bicgstab<T> {
    /// Room for vectors of so many slices. Pages are not touched until they are used.
    pub(super) fn new(slices: usize) -> Self {
        let [x, r, p, v, t, step] = [(); 6].map(|()| memory::zeros(slices));
        Self { x, r, p, v, t, step, shadow: Vec::new(), rho: 0.0, peak: 0.0, least_cosine: 0.0 }
    }

    /// Where the right-hand side goes before [`Bicgstab::start`].
    pub(super) fn residual_mut(&mut self) -> &mut [Slice<T>] {
        &mut self.r
    }

    pub(super) fn start(&mut self, inverse_weights: &[Slice<T>], least_cosine: f64, random: &mut u64) -> Norms {
        let Self { x, r, p, shadow, .. } = self;
        *shadow = repeating(r.len(), || {
            *random = random.wrapping_mul(0x2545_F491_4F6C_DD1D).wrapping_add(1);
            T::of(*random as i64 as f64 / i64::MAX as f64)
        });
        let totals = pass([x, p], [r, inverse_weights, shadow], |[x, p], [r, inverse, shadow]| {
            (*x, *p) = (T::default(), r);
            let r = r * inverse;
            [shadow * r, T::default(), r * r]
        });
        (self.peak, self.least_cosine) = (0.0, least_cosine);
        self.record(&totals)
    }

    pub(super) fn solution(&self) -> &[Slice<T>] {
        &self.x
    }

    /// `None` if a coefficient is not finite. The solution is then as it was, or half a step on.
    pub(super) fn iterate(
        &mut self,
        system: &mut dyn Preconditioned<T>,
        inverse_weights: &[Slice<T>],
    ) -> Option<Norms> {
        let Self { x, r, p, v, t, step, shadow, .. } = self;
        let finite = |value: f64| Some(T::of(value)).filter(|value| value.to_f64().is_finite());

        // v = Âp,  α = ρ / ⟨shadow, v⟩,  s = r − αv
        system.apply(p, step, v);
        let [sigma] = pass([], [v, inverse_weights, shadow], |[], [v, inverse, shadow]| [shadow * (v * inverse)]).sums;
        let alpha = finite(self.rho / sigma)?;
        pass([x, r], [step, v], move |[x, r], [step, v]| {
            (*x, *r) = (*x + alpha * step, *r - alpha * v);
            []
        });

        // t = Âs,  ω = ⟨t, s⟩ / ⟨t, t⟩
        system.apply(r, step, t);
        let [ts, tt, ss, shadow_s, shadow_t] =
            pass([], [t, r, inverse_weights, shadow], |[], [t, s, inverse, shadow]| {
                let (t, s) = (t * inverse, s * inverse);
                [t * s, t * t, s * s, shadow * s, shadow * t]
            })
            .sums;
        // Where half a step leaves only rounding, t can vanish, and ω would mean nothing.
        if ss.sqrt() <= ROUNDING_MARGIN * T::EPSILON * self.peak {
            return Some(Norms { euclidean: ss.sqrt(), greatest: ss.sqrt(), rounding: ss.sqrt() / 2.0 });
        }
        // Where t is nearly orthogonal to s the best ω is tiny, and would spoil the next coefficients.
        let cosine = ts / (tt.sqrt() * ss.sqrt());
        let omega = finite(cosine.abs().max(self.least_cosine).copysign(cosine) * (ss / tt).sqrt())?;

        // r = s − ωt,  β = (ρ′ / ρ)(α / ω),  p = r + β(p − ωv)
        let beta = finite((shadow_s - omega.to_f64() * shadow_t) / sigma / omega.to_f64())?;
        let totals =
            pass([x, r, p], [step, t, v, inverse_weights, shadow], move |[x, r, p], [step, t, v, inverse, shadow]| {
                (*x, *r) = (*x + omega * step, (*r - omega * t).flushed());
                *p = (*r + beta * (*p - omega * v)).flushed();
                let (x, r) = (*x * inverse, *r * inverse);
                [shadow * r, x * x, r * r]
            });
        Some(self.record(&totals)).filter(|norms| norms.euclidean.is_finite())
    }

    fn record(&mut self, &Totals { sums: [rho, xx, rr], greatest }: &Totals<3>) -> Norms {
        (self.rho, self.peak) = (rho, self.peak.max(xx.max(rr).sqrt()));
        Norms { euclidean: rr.sqrt(), greatest: greatest.sqrt(), rounding: T::EPSILON * self.peak }
    }
}
