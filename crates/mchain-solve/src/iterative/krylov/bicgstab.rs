//! BiCGStab: two products an iteration, and five vectors however long it runs.
//!
//! Van der Vorst, SIAM Journal on Scientific and Statistical Computing 13 (1992).

use mchain_core::memory;

use super::{Recurrence, System};
use crate::operator::vector::{self, pass};

const LEAST_COSINE: f64 = 0.3;

struct BiCgStab<S> {
    steps: Vec<f64>,
    residual: Vec<f64>,
    search: Vec<f64>,
    search_product: Vec<f64>,
    residual_product: Vec<f64>,
    /// The residual's product with the shadow vector.
    rho: f64,
    shadow: S,
}

/// BiCGStab with the first residual as its shadow vector. That weighs the likely states, and usually takes the
/// fewest iterations, but it breaks down where the residual is sparse.
pub(super) fn with_own_shadow(residual: Vec<f64>) -> Box<dyn Recurrence> {
    let mut shadow = memory::reserved(residual.len());
    shadow.extend(residual.iter().map(|&entry| entry as f32));
    Box::new(BiCgStab::new(residual, move |index| f64::from(shadow.get(index as usize).copied().unwrap_or(0.0))))
}

/// BiCGStab with a positive pseudo-random shadow vector, which needs no memory and is never sparse.
pub(super) fn with_random_shadow(residual: Vec<f64>, seed: u32) -> Box<dyn Recurrence> {
    Box::new(BiCgStab::new(residual, move |index: u32| {
        let mixed = index.wrapping_add(seed.wrapping_mul(0x6C07_8965)).wrapping_mul(0x9E37_79B1);
        f64::from(((mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B) >> 1) as i32)
    }))
}

impl<S: Fn(u32) -> f64 + Sync> BiCgStab<S> {
    fn new(residual: Vec<f64>, shadow: S) -> Self {
        let zeros = || memory::zeros(residual.len());
        let mut search = zeros();
        let [rho] = pass([&mut search], [&residual], |index, [search], [residual]| {
            *search = residual;
            [residual * shadow(index)]
        });
        Self { steps: zeros(), search, search_product: zeros(), residual_product: zeros(), rho, shadow, residual }
    }
}

impl<S: Fn(u32) -> f64 + Send + Sync> Recurrence for BiCgStab<S> {
    fn step(&mut self, system: &mut dyn System) -> f64 {
        let Self { steps, residual, search, search_product, residual_product, rho, shadow } = self;
        system.apply(search, search_product);
        let alpha = *rho / pass([], [search_product], |index, [], [product]| [product * shadow(index)])[0];
        if !alpha.is_finite() {
            return f64::NAN;
        }
        let [halfway] = pass([residual], [search_product], |_, [residual], [product]| {
            *residual -= alpha * product;
            [*residual * *residual]
        });
        // A step that is the search vector itself waits for the last pass, which reads that anyway.
        if halfway == 0.0 || system.last_step().is_some() {
            vector::add(steps, alpha, system.last_step().unwrap_or(search));
        }
        if halfway == 0.0 {
            return 0.0;
        }

        system.apply(residual, residual_product);
        let [cross, square, shadowed] = pass([], [residual, residual_product], |index, [], [residual, product]| {
            [residual * product, product * product, product * shadow(index)]
        });
        // A step near zero would spoil the next coefficients (Sleijpen and van der Vorst, 1995).
        let omega = (cross.abs() / square).max(LEAST_COSINE * (halfway / square).sqrt()).copysign(cross);
        if !omega.is_finite() {
            return f64::NAN;
        }
        // The halfway residual is orthogonal to the shadow, so the next coefficient is known before the last pass.
        let beta = -shadowed / *rho * alpha;
        let update = |index, [steps, residual, search]: &mut [f64; 3], step: f64, product: f64, search_product: f64| {
            *steps += step;
            *residual -= omega * product;
            *search = *residual + beta * (*search - omega * search_product);
            [residual.abs(), *residual * shadow(index)]
        };
        let written = [&mut steps[..], residual, search];
        let [norm, next_rho] = match system.last_step() {
            Some(step) => {
                pass(written, [step, residual_product, search_product], |index, entries, [step, product, other]| {
                    update(index, entries, omega * step, product, other)
                })
            }
            None => pass(written, [residual_product, search_product], |index, entries, [product, other]| {
                update(index, entries, alpha * entries[2] + omega * entries[1], product, other)
            }),
        };
        *rho = next_rho;
        norm
    }

    fn steps(&self) -> Vec<f64> {
        super::track::copy(&self.steps)
    }
}
