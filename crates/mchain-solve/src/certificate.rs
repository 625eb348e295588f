//! The proof of an error bound.
//!
//! For any x of sum s, and hᵢ the mean time from state i to a fixed state p,
//!
//! ```text
//! ‖x/s − π‖₁ ≤ (2/|s|) Σᵢ |(xQ)ᵢ| hᵢ.
//! ```
//!
//! Any v with vₚ = 0 and −(Qv)ᵢ ≥ c > 0 for all i ≠ p gives h ≤ v/c, so a loose solve is enough. The rounding
//! of both products is bounded here, and the diagonal of Q is taken as the exact sum of its row.

use mchain_core::sum::two_sum;
use mchain_core::{Generator, memory};
use rayon::prelude::*;

use crate::krylov::Fit;
use crate::vector::pass;

/// What rounding the result and scaling it to sum 1 can add to its 1-norm error.
pub const FINAL_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// Covers the rounding of the sums of non-negative terms in the bound, of up to 2³² terms each.
pub const SUM_SLACK: f64 = 1.0 + 1e-5;
/// How far −(Qv)ᵢ may stray from 1. It loosens the bound by up to (1 + this) / (1 − this).
const STRAY: f64 = 0.5;

/// −(Qv)ᵢ from the row's rates and the values of v at their targets, and a bound on its rounding error.
#[inline]
pub fn descent(own: f64, row: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    let (mut sum, mut size, mut terms) = (0.0, 0.0, 3.0);
    for (rate, other) in row {
        let term = rate * (own - other);
        (sum, size, terms) = (sum + term, size + term.abs(), terms + 1.0);
    }
    (sum, terms * (f64::EPSILON * size + f64::MIN_POSITIVE))
}

/// A sum of products, carried in two doubles.
#[derive(Clone, Copy, Debug, Default)]
pub struct FlowSum {
    high: f64,
    low: f64,
}

impl FlowSum {
    /// Adds `(high + low) · rate`, and returns a size whose product with ε bounds the error that this made.
    #[inline(always)]
    pub fn add(&mut self, (high, low): (f64, f64), rate: f64) -> f64 {
        let product = high * rate;
        let (lost, small) = (high.mul_add(rate, -product), low * rate);
        let (sum, remainder) = two_sum(self.high, product);
        *self = Self { high: sum, low: self.low + (remainder + (lost + small)) };
        self.low.abs() + remainder.abs() + 2.0 * (lost.abs() + small.abs())
    }

    /// The sum, rounded once.
    #[inline(always)]
    pub fn value(self) -> f64 {
        self.high + self.low
    }
}

/// xQ for x = `high` + `low` (which may be empty), and a bound on the sum of its entries' errors beyond one rounding each.
pub(crate) fn balance(generator: &Generator, high: &[f64], low: &[f64]) -> (Vec<f64>, f64) {
    let states = generator.states();
    let entry = |state: usize| (high[state], low.get(state).copied().unwrap_or(0.0));
    let mut sums = memory::filled(FlowSum::default(), states);
    let sizes = pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            let mut sizes = 0.0;
            for state in 0..states {
                let (high, low) = entry(state);
                if high == 0.0 {
                    continue;
                }
                let (mut outflow, mut size) = (sums[state], 0.0);
                for (target, rate) in generator.entries(state) {
                    size += sums[target].add((high, low), rate) + outflow.add((-high, -low), rate);
                }
                sums[state] = outflow;
                sizes += size;
            }
            sizes
        },
    );
    let mut residual = memory::reserved(states);
    residual.extend(sums.iter().map(|sum| sum.value()));
    (residual, f64::EPSILON * sizes + generator.transitions() as f64 * f64::MIN_POSITIVE)
}

/// Proved upper bounds on the mean times to reach one state.
pub(crate) struct HittingTimes {
    times: Vec<f64>,
    longest: f64,
}

impl HittingTimes {
    /// How well `v` solves −Qv = 1 away from `pin`. An excess up to 1 makes it a proof.
    pub(crate) fn fit(generator: &Generator, pin: usize, v: &[f64]) -> Fit {
        let mut residual = memory::zeros(v.len());
        let stray_at = |(state, residual): (usize, &mut f64)| {
            if state == pin {
                return if v[pin] == 0.0 { 0.0 } else { f64::INFINITY };
            }
            let (descent, rounding) =
                descent(v[state], generator.entries(state).map(|(target, rate)| (rate, v[target])));
            *residual = 1.0 - descent;
            let stray = residual.abs() + rounding;
            if stray.is_nan() { f64::INFINITY } else { stray }
        };
        let stray = residual.par_iter_mut().enumerate().with_min_len(1 << 14).map(stray_at).reduce(|| 0.0, f64::max);
        Fit { residual, excess: stray / STRAY }
    }

    /// From a `v` that [`HittingTimes::fit`] gave this `excess`, which is at most 1.
    pub(crate) fn new(mut v: Vec<f64>, excess: f64) -> Self {
        crate::vector::scale(&mut v, SUM_SLACK / (1.0 - excess * STRAY));
        Self { longest: v.iter().copied().fold(0.0, f64::max), times: v }
    }

    pub(crate) fn longest(&self) -> f64 {
        self.longest
    }

    /// xQ, and a bound on the 1-norm error of the distribution that x = `high` + `low` rounds to.
    pub(crate) fn bound(&self, generator: &Generator, high: &[f64], low: &[f64]) -> (Vec<f64>, f64) {
        let (residual, rounding) = balance(generator, high, low);
        let [weighted, sum, size] =
            pass([], [&residual, &self.times, high], |_, [], [residual, time, x]| [residual.abs() * time, x, x.abs()]);
        // Entries of the wrong sign could make the sum all rounding, and the final scaling inexact.
        let least_sum = sum.abs() - (SUM_SLACK - 1.0) * size;
        let bound =
            2.0 * SUM_SLACK * (weighted + rounding * self.longest) / least_sum + FINAL_ROUNDING * size / least_sum;
        (residual, if least_sum > 0.0 && bound >= 0.0 { bound } else { f64::INFINITY })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_is_sharp_on_two_states() {
        // π = (3/4, 1/4), and state 0 is reached from state 1 in a mean time of 1/3.
        let generator = Generator::from_transitions(2, [(0, 1, 1.0), (1, 0, 3.0)]).unwrap();
        let v = vec![0.0, 1.0 / 3.0];
        let excess = HittingTimes::fit(&generator, 0, &v).excess;
        let (residual, bound) = HittingTimes::new(v, excess).bound(&generator, &[0.5, 0.5], &[]);
        assert_eq!(residual, [1.0, -1.0]);
        assert!((2.0 / 3.0..0.667).contains(&bound));
    }

    #[test]
    fn times_that_are_too_short_prove_nothing() {
        let generator = Generator::from_transitions(2, [(0, 1, 1.0), (1, 0, 1e-14)]).unwrap();
        for v in [[0.0, 1.0], [0.0, f64::NAN], [1.0, 1e14]] {
            assert!(HittingTimes::fit(&generator, 0, &v).excess > 1.0);
        }
    }

    #[test]
    fn a_residual_below_the_rounding_of_the_flows_is_seen() {
        let generator = Generator::from_transitions(2, [(0, 1, 3.0), (1, 0, 1.0)]).unwrap();
        let third = 1.0_f64 / 3.0;
        assert_eq!(balance(&generator, &[third, 1.0], &[]).0[1], third.mul_add(3.0, -1.0));
    }
}
