//! BiCGStab: two products an iteration, and five vectors however long it runs.
//!
//! Van der Vorst, SIAM Journal on Scientific and Statistical Computing 13 (1992).

use mchain_core::memory;

use super::{Recurrence, System};
use crate::vector::pass;

const LEAST_COSINE: f64 = 0.3;

pub(super) struct BiCgStab {
    steps: Vec<f64>,
    residual: Vec<f64>,
    search: Vec<f64>,
    search_product: Vec<f64>,
    residual_product: Vec<f64>,
    /// The residual's product with the shadow vector.
    rho: f64,
    seed: u32,
}

/// An entry of the shadow vector. A hash needs no memory, and unlike the first residual it is never sparse.
#[inline(always)]
fn shadow(index: u32, seed: u32) -> f64 {
    let mixed = index.wrapping_add(seed).wrapping_mul(0x9E37_79B1);
    f64::from((mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B) as i32 >> 1)
}

impl BiCgStab {
    pub(super) fn new(residual: Vec<f64>, seed: u32) -> Self {
        let zeros = || memory::zeros(residual.len());
        let mut search = zeros();
        let [rho] = pass([&mut search], [&residual], |index, [search], [residual]| {
            *search = residual;
            [residual * shadow(index, seed)]
        });
        Self { steps: zeros(), search, search_product: zeros(), residual_product: zeros(), rho, seed, residual }
    }
}

impl Recurrence for BiCgStab {
    fn step(&mut self, system: &mut dyn System) -> f64 {
        let Self { steps, residual, search, search_product, residual_product, rho, seed } = self;
        let seed = *seed;
        system.apply(search, search_product);
        let alpha = *rho / pass([], [search_product], |index, [], [product]| [product * shadow(index, seed)])[0];
        if !alpha.is_finite() {
            return f64::NAN;
        }
        let first_step = system.last_step().unwrap_or(search);
        let [halfway] =
            pass([steps, residual], [first_step, search_product], |_, [steps, residual], [step, product]| {
                *steps += alpha * step;
                *residual -= alpha * product;
                [*residual * *residual]
            });
        if halfway == 0.0 {
            return 0.0;
        }

        system.apply(residual, residual_product);
        let [cross, square, shadowed] = pass([], [residual, residual_product], |index, [], [residual, product]| {
            [residual * product, product * product, product * shadow(index, seed)]
        });
        // A step near zero would spoil the next coefficients (Sleijpen and van der Vorst, 1995).
        let omega = (cross.abs() / square).max(LEAST_COSINE * (halfway / square).sqrt()).copysign(cross);
        if !omega.is_finite() {
            return f64::NAN;
        }
        // The halfway residual is orthogonal to the shadow, so the next coefficient is known before the last pass.
        let beta = -shadowed / *rho * alpha;
        let update = |index, [steps, residual, search]: &mut [f64; 3], step: f64, product: f64, search_product: f64| {
            *steps += omega * step;
            *residual -= omega * product;
            *search = *residual + beta * (*search - omega * search_product);
            [residual.abs(), *residual * shadow(index, seed)]
        };
        let written = [&mut steps[..], residual, search];
        let [norm, next_rho] = match system.last_step() {
            Some(step) => {
                pass(written, [step, residual_product, search_product], |index, entries, [step, product, other]| {
                    update(index, entries, step, product, other)
                })
            }
            None => pass(written, [residual_product, search_product], |index, entries, [product, other]| {
                update(index, entries, entries[1], product, other)
            }),
        };
        *rho = next_rho;
        norm
    }

    fn steps(&self) -> Vec<f64> {
        super::track::copy(&self.steps)
    }
}
