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

use crate::operator::vector::pass;

/// What rounding the result and scaling it to sum 1 can add to its 1-norm error.
pub const FINAL_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// Covers the rounding of the sums of non-negative terms in the bound, of up to 2³² terms each.
pub const SUM_SLACK: f64 = 1.0 + 1e-5;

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

/// The bound, given Σ|xQ|·h with its rounding, Σx and Σ|x|. It is infinite if they prove nothing.
pub fn bound_from(weighted_residual: f64, sum: f64, size: f64) -> f64 {
    // Entries of the wrong sign could make the sum all rounding, and the final scaling inexact.
    let least_sum = sum.abs() - (SUM_SLACK - 1.0) * size;
    let bound = (2.0 * SUM_SLACK * weighted_residual + FINAL_ROUNDING * size) / least_sum;
    if least_sum > 0.0 && bound >= 0.0 { bound } else { f64::INFINITY }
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

/// −Qv, and away from `pin` a number that none of its exact entries is below.
pub(crate) fn descents(generator: &Generator, pin: usize, v: &[f64]) -> (Vec<f64>, f64) {
    let mut descents = memory::zeros(v.len());
    let least_at = |(state, slot): (usize, &mut f64)| {
        let rounding;
        (*slot, rounding) = descent(v[state], generator.entries(state).map(|(target, rate)| (rate, v[target])));
        match *slot - rounding {
            _ if state == pin => f64::INFINITY,
            least if least.is_finite() => least,
            _ => f64::NEG_INFINITY,
        }
    };
    let least =
        descents.par_iter_mut().enumerate().with_min_len(1 << 14).map(least_at).reduce(|| f64::INFINITY, f64::min);
    (descents, least)
}

/// Proved upper bounds on the mean times to reach one state.
pub(crate) struct HittingTimes {
    times: Vec<f64>,
    longest: f64,
}

impl HittingTimes {
    /// The bounds that `v` proves, if −Qv is positive away from `pin`.
    pub(crate) fn prove(generator: &Generator, pin: usize, mut v: Vec<f64>) -> Option<Self> {
        let least = Some(descents(generator, pin, &v).1).filter(|least| least.is_normal() && *least > 0.0)?;
        let (origin, factor) = (v[pin], SUM_SLACK / least);
        pass([&mut v], [], |_, [entry], []| {
            *entry = (*entry - origin) * factor;
            []
        });
        Some(Self { longest: v.iter().copied().fold(0.0, f64::max), times: v })
    }

    pub(crate) fn longest(&self) -> f64 {
        self.longest
    }

    /// xQ, and a bound on the 1-norm error of the distribution that x = `high` + `low` rounds to.
    pub(crate) fn bound(&self, generator: &Generator, high: &[f64], low: &[f64]) -> (Vec<f64>, f64) {
        let (residual, rounding) = balance(generator, high, low);
        let [weighted, sum, size] =
            pass([], [&residual, &self.times, high], |_, [], [residual, time, x]| [residual.abs() * time, x, x.abs()]);
        (residual, bound_from(weighted + rounding * self.longest, sum, size))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_is_sharp_on_two_states() {
        // π = (3/4, 1/4), and state 0 is reached from state 1 in a mean time of 1/3.
        let generator = Generator::from_transitions(2, [(0, 1, 1.0), (1, 0, 3.0)]).unwrap();
        let (residual, bound) =
            HittingTimes::prove(&generator, 0, vec![5.0, 7.0]).unwrap().bound(&generator, &[0.5, 0.5], &[]);
        assert_eq!(residual, [1.0, -1.0]);
        assert!((2.0 / 3.0..0.667).contains(&bound));
    }

    #[test]
    fn a_vector_that_does_not_descend_proves_nothing() {
        let generator = Generator::from_transitions(3, [(0, 1, 1.0), (1, 0, 1e-14), (1, 2, 1.0), (2, 1, 1.0)]).unwrap();
        for v in [[0.0, 1.0, 2.0], [0.0, 1.0, 1.0], [0.0, 2e14, f64::NAN], [0.0, 2e14, f64::INFINITY]] {
            assert!(HittingTimes::prove(&generator, 0, v.to_vec()).is_none());
        }
        assert!(HittingTimes::prove(&generator, 0, vec![0.0, 2e14, 2e14 + 1.0]).unwrap().longest() >= 2e14);
    }

    #[test]
    fn a_residual_below_the_rounding_of_the_flows_is_seen() {
        let generator = Generator::from_transitions(2, [(0, 1, 3.0), (1, 0, 1.0)]).unwrap();
        let third = 1.0_f64 / 3.0;
        assert_eq!(balance(&generator, &[third, 1.0], &[]).0[1], third.mul_add(3.0, -1.0));
    }
}
