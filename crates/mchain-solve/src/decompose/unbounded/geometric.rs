//! The tiers above a given one, where πₖ₊₁ = πₖR. Sums over all of them take one product for each power of R.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use mchain_core::sum::sum;

/// The probabilities that one product computes, when tiers are listed.
const STATES_PER_PRODUCT: usize = 1 << 15;

pub(super) struct Geometric {
    size: usize,
    /// R, R², R⁴ and so on, row-major.
    powers: Vec<Vec<f64>>,
    /// The mass of all higher tiers that a unit in each state gives rise to: (R + R² + …)1.
    weights: Vec<f64>,
}

impl Geometric {
    pub(super) fn new(size: usize, powers: Vec<Vec<f64>>) -> Self {
        let applied = |power: &[f64], column: &[f64]| power.chunks(size).map(|row| dot(row, column)).collect();
        let mut weights: Vec<f64> = applied(&powers[0], &vec![1.0; size]);
        for power in &powers {
            weights = added(applied(power, &weights), &weights);
        }
        Self { size, powers, weights }
    }

    /// The number of states in a tier.
    pub(super) fn size(&self) -> usize {
        self.size
    }

    /// An estimate of the relative error that these sums and products add, up to `tiers` tiers on.
    pub(super) fn rounding(&self, tiers: usize) -> f64 {
        f64::EPSILON * (2 * self.powers.len() + (tiers >> self.doublings())) as f64
    }

    pub(super) fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The mass of all tiers above `tier`.
    pub(super) fn mass_above(&self, tier: &[f64]) -> f64 {
        dot(tier, &self.weights)
    }

    /// Σ πₖ and Σ k πₖ over the tiers k = 1, 2, … above `tier`.
    pub(super) fn moments_above(&self, tier: &[f64]) -> (Vec<f64>, Vec<f64>) {
        // I + R + R² + … = (I + R)(I + R²)(I + R⁴)…
        let summed = |row: Vec<f64>| (0..self.powers.len()).fold(row, |row, k| added(self.advanced(&row, k), &row));
        let masses = summed(self.advanced(tier, 0));
        (masses.clone(), summed(masses))
    }

    /// The fewest tiers after `tier` above which at most `mass` is left, and what is left there.
    pub(super) fn tiers_until(&self, tier: &[f64], mass: f64) -> (f64, f64) {
        if self.mass_above(tier) <= mass {
            return (0.0, self.mass_above(tier));
        }
        let (mut last_too_low, mut tiers) = (tier.to_vec(), 1.0);
        for doublings in (0..self.powers.len()).rev() {
            let higher = self.advanced(&last_too_low, doublings);
            if self.mass_above(&higher) > mass {
                (last_too_low, tiers) = (higher, tiers + 2_f64.powi(doublings as i32));
            }
        }
        (tiers, self.mass_above(&self.advanced(&last_too_low, 0)))
    }

    /// The probabilities of the states above `tier`, in order and without end.
    pub(super) fn states_above(&self, tier: &[f64]) -> impl Iterator<Item = f64> + '_ {
        let mut run = self.advanced(tier, 0);
        for doublings in 0..self.doublings() {
            run.extend(self.advanced(&run, doublings));
        }
        std::iter::successors(Some(run), |run| Some(self.advanced(run, self.doublings()))).flatten()
    }

    /// Tiers are listed in runs of two to this power.
    fn doublings(&self) -> usize {
        ((STATES_PER_PRODUCT / self.size).max(1).ilog2() as usize).min(self.powers.len() - 1)
    }

    /// Each of some `tiers`, moved up by two to the power of `doublings`.
    fn advanced(&self, tiers: &[f64], doublings: usize) -> Vec<f64> {
        let (size, count) = (self.size, tiers.len() / self.size);
        let mut higher = vec![0.0; tiers.len()];
        matmul(
            MatMut::from_column_major_slice_mut(&mut higher, size, count),
            Accum::Replace,
            MatRef::from_column_major_slice(&self.powers[doublings], size, size),
            MatRef::from_column_major_slice(tiers, size, count),
            1.0,
            Par::Seq,
        );
        higher
    }
}

fn dot(row: &[f64], column: &[f64]) -> f64 {
    sum(row.iter().zip(column).map(|(left, right)| left * right))
}

fn added(mut sums: Vec<f64>, terms: &[f64]) -> Vec<f64> {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    sums
}
