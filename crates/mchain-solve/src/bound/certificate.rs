//! The arithmetic of the proof, entry by entry, so that threads and MPI ranks share it.
//!
//! Let A = −Qᵀ, let x be any vector with xₚ > 0 at a pin p, and let π̂ be the multiple of π with π̂ₚ = xₚ. Without
//! the pin's row and column A is a nonsingular M-matrix, whose inverse has no negative entry. So if
//!
//! ```text
//! |(Ax)ᵢ| ≤ ε (Aw)ᵢ  for every i ≠ p,    then    |x − π̂| ≤ ε (w + cπ̂),  where c = −wₚ/xₚ.
//! ```
//!
//! Such a w is a *supersolution*. Replacing π̂ by x on the right costs a factor of 1 / (1 − ε|c|). The diagonal of Q
//! is taken as the exact sum of its row, and every rounding is bounded here.

use mchain_core::NEGLIGIBLE;
use mchain_core::sum::two_sum;

/// What rounding an entry and scaling the vector to sum 1 can add to that entry's relative error.
pub const FINAL_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// Covers the rounding of a few products, and of sums of up to 2³² terms that are not negative.
pub const SUM_SLACK: f64 = 1.0 + 1e-5;

/// A state's inflow less its outflow, carried in two doubles, with a running bound on its rounding.
#[derive(Clone, Copy, Debug, Default)]
pub struct FlowSum {
    high: f64,
    low: f64,
    /// Times ε, this bounds the error so far.
    roundings: f64,
}

impl From<f64> for FlowSum {
    fn from(high: f64) -> Self {
        Self { high, ..Self::default() }
    }
}

impl FlowSum {
    /// Adds the inflow `(high + low) · rate`.
    #[inline(always)]
    pub fn add(&mut self, (high, low): (f64, f64), rate: f64) {
        // `lost` and `remainder` are exact, so only `small` and the three additions to `self.low` round.
        let product = high * rate;
        let (lost, small) = (high.mul_add(rate, -product), low * rate);
        let (sum, remainder) = two_sum(self.high, product);
        (self.high, self.low) = (sum, self.low + (remainder + (lost + small)));
        self.roundings += self.low.abs() + remainder.abs() + 2.0 * (lost.abs() + small.abs());
    }

    /// Takes away the outflow of a state of weight `high + low` that is left at these `rates`.
    #[inline(always)]
    pub fn subtract_outflow(&mut self, (high, low): (f64, f64), rates: &[f64]) {
        let (mut exit_rate, mut rest, mut roundings) = (0.0, 0.0_f64, 0.0);
        for &rate in rates {
            let remainder;
            (exit_rate, remainder) = two_sum(exit_rate, rate);
            rest += remainder;
            roundings += rest.abs();
        }
        self.add((-high, -low), exit_rate);
        self.add((-high, -low), rest);
        self.roundings += roundings * (high.abs() + low.abs());
    }

    /// The sum as plain numbers, to be sent to another rank.
    pub fn parts(self) -> [f64; 3] {
        [self.high, self.low, self.roundings]
    }

    /// Adds the [`FlowSum::parts`] of another sum.
    pub fn merge(&mut self, [high, low, roundings]: [f64; 3]) {
        self.add((high, low), 1.0);
        self.roundings += roundings;
    }

    /// The sum, rounded once.
    #[inline(always)]
    pub fn value(self) -> f64 {
        self.high + self.low
    }

    /// A bound on how far [`FlowSum::value`] is from the exact sum. The last term covers every underflow.
    #[inline(always)]
    pub fn error(self) -> f64 {
        f64::EPSILON * (self.roundings + self.value().abs()) + f64::MIN_POSITIVE
    }
}

/// The error of each entry of x as a multiple of π, from a supersolution w.
#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    /// ε / (1 − ε|c|)
    factor: f64,
    /// c
    shift: f64,
}

impl Certificate {
    /// From ε and the pin's entries of x and w. `None` if they prove nothing.
    pub fn new(epsilon: f64, x_at_pin: f64, w_at_pin: f64) -> Option<Self> {
        let (epsilon, shift) = (SUM_SLACK * epsilon, -w_at_pin / x_at_pin);
        let feedback = epsilon * shift.abs();
        (x_at_pin > 0.0 && epsilon >= 0.0 && feedback < 0.5)
            .then(|| Self { factor: SUM_SLACK * epsilon / (1.0 - feedback), shift })
    }

    /// A bound on |xᵢ − π̂ᵢ|, given xᵢ and wᵢ to a double's precision. It holds for max(xᵢ, 0) too.
    #[inline(always)]
    pub fn entry_error(self, x: f64, w: f64) -> f64 {
        let shifted = self.shift * x;
        self.factor * ((w + shifted).abs() + FINAL_ROUNDING * (w.abs() + shifted.abs())) + f64::MIN_POSITIVE
    }
}

/// Turns errors against π̂ into errors against π: |xᵢ/s − πᵢ| ≤ (eᵢ + E xᵢ/s) / (s − E), with s = Σx and E = Σe.
#[derive(Clone, Copy, Debug)]
pub struct Normalization {
    sum: f64,
    total_error: f64,
}

impl Normalization {
    /// From the sum of max(xᵢ, 0), good to a rounding or two, and the sum of the errors. `None` if they prove nothing.
    pub fn new(sum: f64, total_error: f64) -> Option<Self> {
        (sum.is_normal() && total_error < sum / 2.0).then_some(Self { sum, total_error: SUM_SLACK * total_error })
    }

    /// A state's probability, and a bound on its error, from its xᵢ and eᵢ.
    #[inline(always)]
    pub fn probability(self, x: f64, error: f64) -> (f64, f64) {
        let probability = x.max(0.0) / self.sum;
        let error = SUM_SLACK * (error + probability * self.total_error) / (self.sum - self.total_error);
        (probability, error + FINAL_ROUNDING * probability + f64::MIN_POSITIVE)
    }

    /// A bound on the 1-norm error of those probabilities.
    pub fn l1(self) -> f64 {
        2.0 * SUM_SLACK * self.total_error / (self.sum - self.total_error) + FINAL_ROUNDING
    }
}

/// The `error` of a probability over the least that its true value can be, or 0 if that error is negligible.
#[inline(always)]
pub fn relative_error(probability: f64, error: f64) -> f64 {
    if error <= NEGLIGIBLE { 0.0 } else { SUM_SLACK * error / (probability - error).max(0.0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_residual_below_the_rounding_of_the_flows_is_seen() {
        let (third, mut balance) = (1.0_f64 / 3.0, FlowSum::default());
        balance.add((third, 0.0), 3.0);
        balance.subtract_outflow((1.0, 0.0), &[0.75, 0.25, 1e-40]);
        assert!((balance.value() + 2_f64.powi(-54)).abs() <= balance.error() && balance.error() < 1e-30);
    }

    #[test]
    fn the_bound_is_sharp_on_two_states() {
        // With rates 1 and 3 and the pin at state 0, x = (3, 1.3) has (Ax)₁ = 0.9 and w = (0, 1) has (Aw)₁ = 3.
        let error = Certificate::new(0.3, 3.0, 0.0).unwrap().entry_error(1.3, 1.0);
        assert!((0.3..0.30001).contains(&error));
        let (probability, bound) = Normalization::new(4.3, error).unwrap().probability(1.3, error);
        assert!(probability - 0.25 <= bound && bound < 0.1);
    }

    #[test]
    fn a_large_or_undefined_residual_proves_nothing() {
        for (epsilon, x, w) in
            [(0.1, 1.0, -9.0), (f64::NAN, 1.0, 0.0), (f64::INFINITY, 1.0, 0.0), (1e-9, 0.0, 1.0), (1e-9, -1.0, 1.0)]
        {
            assert!(Certificate::new(epsilon, x, w).is_none());
        }
        assert!(Normalization::new(1.0, f64::NAN).is_none() && Normalization::new(1.0, 0.6).is_none());
    }
}
