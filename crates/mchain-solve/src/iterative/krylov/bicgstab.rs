//! BiCGStab, in the inner product ⟨a, b⟩ = Σ aᵢbᵢ / gᵢ² for weights g.
//!
//! An iteration costs two preconditioned products and four passes over the vectors.
//!
//! Van der Vorst, SIAM Journal on Scientific and Statistical Computing 13 (1992).

use mchain_core::memory;

use crate::iterative::precond::Preconditioned;
use crate::operator::vector::{Totals, pass};
use crate::operator::{Real, Slice};
use crate::tuning::knob;

/// The size of a weighted residual.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Norms {
    pub(crate) euclidean: f64,
    pub(crate) greatest: f64,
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
    inverse_weights: Vec<Slice<T>>,
    shadow: Vec<Slice<T>>,
    /// ⟨shadow, r⟩
    rho: f64,
    least_cosine: f64,
}

impl<T: Real> Bicgstab<T> {
    pub(super) fn new(r: Vec<Slice<T>>, inverse_weights: Vec<Slice<T>>, seed: u32) -> (Self, Norms) {
        let [x, mut p, v, t, step, mut shadow] = [(); 6].map(|()| memory::zeros(r.len()));
        let kind = knob("SHADOW", 0.0);
        let totals = pass([&mut p, &mut shadow], [&r, &inverse_weights], |index, [p, shadow], [r, inverse]| {
            let random = index.wrapping_add(seed.wrapping_mul(0x85EB_CA6B)).wrapping_mul(0x9E37_79B9);
            let random = (random ^ random >> 15).wrapping_mul(0x2C1B_3C6D);
            let random = T::of(f64::from(random as i32) / 2e9);
            (*p, *shadow) = (
                r,
                if kind == 0.0 {
                    r * inverse
                } else if kind == 1.0 {
                    random
                } else {
                    random * r * inverse
                },
            );
            let r = r * inverse;
            [*shadow * r, r * r]
        });
        (
            Self { x, r, p, v, t, step, inverse_weights, shadow, rho: totals.sums[0], least_cosine: knob("COS", 0.0) },
            norms(&totals),
        )
    }

    pub(super) fn solution(&self) -> &[Slice<T>] {
        &self.x
    }

    /// `None` if a coefficient is not finite. The solution is then as it was, or half a step on.
    pub(super) fn iterate(&mut self, system: &mut dyn Preconditioned<T>) -> Option<Norms> {
        let Self { x, r, p, v, t, step, inverse_weights, shadow, .. } = self;
        let finite = |value: f64| Some(T::of(value)).filter(|value| value.to_f64().is_finite());

        // v = Âp,  α = ρ / ⟨shadow, v⟩,  s = r − αv
        system.apply(p, step, v);
        let sigma =
            pass([], [v, inverse_weights, shadow], |_, [], [v, inverse, shadow]| [shadow * (v * inverse)]).sums[0];
        let alpha = finite(self.rho / sigma)?;
        pass([x, r], [step, v], |_, [x, r], [step, v]| {
            (*x, *r) = (*x + alpha * step, *r - alpha * v);
            []
        });

        // t = Âs,  ω = ⟨t, s⟩ / ⟨t, t⟩
        system.apply(r, step, t);
        let [ts, tt, ss, shadow_s, shadow_t] =
            pass([], [t, r, inverse_weights, shadow], |_, [], [t, s, inverse, shadow]| {
                let (t, s) = (t * inverse, s * inverse);
                [t * s, t * t, s * s, shadow * s, shadow * t]
            })
            .sums;
        if ss == 0.0 {
            return Some(Norms { euclidean: 0.0, greatest: 0.0 });
        }
        // Where t is nearly orthogonal to s the best ω is tiny, and would spoil the next coefficients.
        let cosine = ts / (tt.sqrt() * ss.sqrt());
        let omega = finite(cosine.abs().max(self.least_cosine).copysign(cosine) * (ss / tt).sqrt())?;

        // r = s − ωt,  β = (ρ′ / ρ)(α / ω),  p = r + β(p − ωv)
        let beta = finite((shadow_s - omega.to_f64() * shadow_t) / sigma / omega.to_f64())?;
        let totals =
            pass([x, r, p], [step, t, v, inverse_weights, shadow], |_, [x, r, p], [step, t, v, inverse, shadow]| {
                (*x, *r) = (*x + omega * step, (*r - omega * t).flushed());
                *p = (*r + beta * (*p - omega * v)).flushed();
                let r = *r * inverse;
                [shadow * r, r * r]
            });
        self.rho = totals.sums[0];
        Some(norms(&totals)).filter(|norms| norms.euclidean.is_finite())
    }
}

fn norms(totals: &Totals<2>) -> Norms {
    Norms { euclidean: totals.sums[1].sqrt(), greatest: totals.greatest.sqrt() }
}
