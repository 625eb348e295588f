//! The acyclic phase-type distribution with three given moments and the fewest phases.
//!
//! Bobbio, Horváth and Telek (Stochastic Models 21, 2005) show that two forms cover all that k + 1 phases can match: one
//! exponential phase and then perhaps k equal stages, or the stages and then perhaps the phase. In each, the mean and
//! the variance leave one unknown, the mean u of the optional part, and the third moment makes it a root of a polynomial.
//! Every candidate is checked against the moments, so rounding at the edge of a region cannot give a wrong fit.

use super::phase_type::{MOMENT_ROUNDING, MOST_FITTED_PHASES, PhaseType, Stages};

/// A phase that is shorter than this, beside a mean of 1, stands for a jump that rounding has let in.
const SHORTEST_STAGE: f64 = 1e-9;

/// The second and third raw moments of a time of mean 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moments {
    pub second: f64,
    pub third: f64,
}

/// Some stages, and with some chance some more.
struct Candidate {
    first: Stages,
    chance: f64,
    second: Stages,
}

impl Moments {
    pub(super) fn variance(self) -> f64 {
        self.second - 1.0
    }

    /// The third central moment.
    fn skew(self) -> f64 {
        self.third - 3.0 * self.second + 2.0
    }

    /// The fit, unless it needs too many phases.
    pub(super) fn fit(self) -> Option<PhaseType> {
        let erlang_order = PhaseType::erlang_order(self.variance());
        if let Some(count) = erlang_order {
            let stages = Stages { count, mean: (count as f64).recip() };
            if (Candidate { first: stages, chance: 0.0, second: stages }).has(self) {
                return Some(PhaseType::erlang(count));
            }
        }
        // A variance that is above an Erlang's only by rounding would let an endless, rare phase carry the third moment.
        let variance = erlang_order.map_or(self.variance(), |count| (count as f64).recip());
        let mut candidates = (1..MOST_FITTED_PHASES).flat_map(|stages| {
            phase_then_stages(stages, variance, self.skew()).chain(stages_then_phase(stages, variance, self.skew()))
        });
        let Candidate { first, chance, second } = candidates.find(|candidate| candidate.has(self))?;
        Some(PhaseType::in_series(first, chance, second))
    }
}

/// One phase of mean 1 − u, and then perhaps `count` stages.
fn phase_then_stages(count: usize, variance: f64, skew: f64) -> impl Iterator<Item = Candidate> {
    let (k, excess) = (count as f64, variance - 1.0);
    let ratio = (k + 2.0) / (k + 1.0);
    let polynomial = [ratio * excess * excess, 2.0 + 4.0 * ratio * excess - skew, 4.0 * ratio - 3.0 * (variance + 1.0)];
    sign_changes(&polynomial).into_iter().map(move |u| {
        let mean = (excess + 2.0 * u) / (u * (k + 1.0));
        let (first, second) = (Stages { count: 1, mean: 1.0 - u }, Stages { count, mean });
        Candidate { first, chance: (u / (k * mean)).min(1.0), second }
    })
}

/// `count` stages of mean 1 − u in all, and then perhaps one phase.
fn stages_then_phase(count: usize, variance: f64, skew: f64) -> impl Iterator<Item = Candidate> {
    let share = (count as f64).recip();
    let excess = variance - share;
    let polynomial = [
        3.0 * excess * excess,
        4.0 * share * (share + 3.0 * excess) - 2.0 * skew,
        -6.0 * excess * share,
        0.0,
        1.0 - share * share,
    ];
    sign_changes(&polynomial).into_iter().map(move |u| {
        let mean = (excess / u + (2.0 - u) * share + u) / 2.0;
        let (first, second) = (Stages { count, mean: (1.0 - u) * share }, Stages { count: 1, mean });
        Candidate { first, chance: (u / mean).min(1.0), second }
    })
}

impl Stages {
    /// The first three raw moments of their sum.
    fn moments(self) -> [f64; 3] {
        let [first, second, third] = [0.0, 1.0, 2.0].map(|more| (self.count as f64 + more) * self.mean);
        [first, first * second, first * second * third]
    }
}

impl Candidate {
    /// Whether it is a distribution, and has mean 1 and these `moments`.
    fn has(&self, moments: Moments) -> bool {
        let ([a1, a2, a3], [b1, b2, b3]) = (self.first.moments(), self.second.moments().map(|b| self.chance * b));
        let own = [a1 + b1, a2 + 2.0 * a1 * b1 + b2, a3 + 3.0 * (a2 * b1 + a1 * b2) + b3];
        // The variance may have been moved by its rounding already.
        let is_close = |(own, wanted): (&f64, f64)| (own / wanted - 1.0).abs() <= 4.0 * MOMENT_ROUNDING;
        self.first.mean.min(self.second.mean) >= SHORTEST_STAGE
            && own.iter().zip([1.0, moments.second, moments.third]).all(is_close)
    }
}

/// The points between 0 and 1 at which a polynomial or a derivative of it changes sign, its own first.
///
/// A double root changes no sign, but its derivative does. The coefficients start with the constant.
fn sign_changes(polynomial: &[f64]) -> Vec<f64> {
    if polynomial.len() < 2 {
        return Vec::new();
    }
    let derivative: Vec<_> = (1..).zip(&polynomial[1..]).map(|(power, factor)| f64::from(power) * factor).collect();
    let turns = sign_changes(&derivative);
    let mut ends = [&[f64::MIN_POSITIVE, 1.0], &turns[..]].concat();
    ends.sort_by(f64::total_cmp);
    let is_positive = |u: f64| polynomial.iter().rev().fold(0.0, |sum, factor| sum * u + factor) > 0.0;
    let crossed = ends.windows(2).filter(|ends| is_positive(ends[0]) != is_positive(ends[1]));
    crossed.map(|ends| first_where(ends[0], ends[1], |u| is_positive(u) == is_positive(ends[1]))).chain(turns).collect()
}

/// The least number above `low` from which `holds` is true up to `high`. Both are positive.
pub(super) fn first_where(low: f64, high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    // Positive doubles are ordered as their bits are, so halving those finds a tiny number to all its digits.
    let (mut low, mut high) = (low.to_bits(), high.to_bits());
    while high - low > 1 {
        let middle = low.midpoint(high);
        if holds(f64::from_bits(middle)) { high = middle } else { low = middle }
    }
    f64::from_bits(high)
}
