//! The prover: it checks a supersolution, and with it bounds the error of any vector.

use mchain_core::Generator;
use mchain_core::parallel::tabulate;

use super::certificate::{Certificate, SUM_SLACK};
use super::residual::{Entries, Residual};
use super::scale::Scale;
use super::sums::Sums;
use crate::operator::states::{greatest, rough_totals, total};

/// A margin is at least this, and at least this far below 1, so that its own rounding is covered by [`SUM_SLACK`].
const LEAST_MARGIN: f64 = 1e-3;

/// A vector w with Aw ≥ `margin` · g > 0 away from the pins. It bounds the error of any x with |Ax| ≤ εg.
pub(crate) struct Supersolution {
    /// `None` where the equations hold their pins fixed, so that w and the residual are 0 there.
    pin: Option<usize>,
    w: Vec<f64>,
    /// g
    pub(crate) weights: Vec<Scale>,
    margin: f64,
}

impl Supersolution {
    /// Checks `w` against positive `weights` g, given the `residual` g − Aw.
    pub(crate) fn check(
        pin: Option<usize>,
        w: Vec<f64>,
        residual: Entries,
        weights: Vec<Scale>,
        sums: &dyn Sums,
    ) -> Option<Self> {
        let g = &weights[..];
        let deficit = move |state: usize| {
            let deficit = (residual.value(state) + residual.error(state)) / g[state].get();
            if Some(state) == pin { f64::NEG_INFINITY } else { deficit }
        };
        let margin = 1.0 - SUM_SLACK * sums.greatest(greatest(w.len(), deficit)).max(LEAST_MARGIN);
        (margin > LEAST_MARGIN).then_some(Self { pin, w, weights, margin })
    }

    /// The entries of x and w at the pin. Only their ratio counts.
    fn at_pin(&self, x: &[f64]) -> (f64, f64) {
        self.pin.map_or((1.0, 0.0), |pin| (x[pin], self.w[pin]))
    }

    /// About the 1-norm error that is proved for each unit of the greatest |Ax|/g.
    pub(crate) fn amplification(&self, x: &[f64], sums: &dyn Sums) -> f64 {
        let (x_at_pin, w_at_pin) = self.at_pin(x);
        let (shift, w) = (-w_at_pin / x_at_pin, &self.w[..]);
        let [error, sum] = rough_totals(x.len(), move |state| [(w[state] + shift * x[state]).abs(), x[state].abs()]);
        2.0 * sums.sum(error) / sums.sum(sum) / self.margin
    }

    /// The [`greatest_share`] that a residual takes of these weights.
    pub(crate) fn share_of(&self, residual: Residual, sums: &dyn Sums) -> f64 {
        greatest_share(residual.entries(), &self.weights, self.pin, sums)
    }

    /// A bound on the error of each entry of `x`, given the [`greatest_share`] of a vector that rounds to `x`.
    pub(crate) fn entry_errors(&self, x: &[f64], share: f64) -> Option<Vec<f64>> {
        let (x_at_pin, w_at_pin) = self.at_pin(x);
        let certificate = Certificate::new((share + f64::MIN_POSITIVE) / self.margin, x_at_pin, w_at_pin)?;
        let w = &self.w[..];
        Some(tabulate(x.len(), move |state| certificate.entry_error(x[state], w[state])))
    }
}

/// A bound on |rᵢ|/gᵢ away from the `pin`, but for a few roundings.
pub(crate) fn greatest_share(residual: Entries, weights: &[Scale], pin: Option<usize>, sums: &dyn Sums) -> f64 {
    sums.greatest(greatest(weights.len(), move |state| {
        let share = residual.bound(state) / weights[state].get();
        if Some(state) == pin { 0.0 } else { share }
    }))
}

/// ‖xQ‖₁
pub(crate) fn residual_norm(generator: &Generator, x: &[f64]) -> f64 {
    let residual = Residual::of(generator, x);
    total(x.len(), |state| residual.entries().value(state).abs())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bound::iterate::Iterate;
    use crate::bound::sums::OneProcess;

    #[test]
    fn a_vector_that_does_not_drain_a_weak_coupling_proves_nothing() {
        let generator = Generator::from_transitions(3, [(0, 1, 1.0), (1, 0, 1e-14), (1, 2, 1.0), (2, 1, 1.0)]).unwrap();
        let check = |w: [f64; 3]| {
            let residual = Iterate::from(w.to_vec()).balance(&generator, |_| 1.0);
            Supersolution::check(Some(0), w.to_vec(), residual.entries(), vec![Scale::near(1.0); 3], &OneProcess)
        };
        for w in [[0.0, 1.0, 2.0], [0.0, 1.0, 1.0], [0.0, 2e14, f64::NAN], [0.0, 2e14, f64::INFINITY]] {
            assert!(check(w).is_none());
        }
        // The solution that agrees with x at the pin is (1e-14, 1, 1).
        let x = [1e-14, 1.001, 1.001];
        let supersolution = check([0.0, 2e14, 2e14 + 1.0]).unwrap();
        let share = supersolution.share_of(Residual::of(&generator, &x), &OneProcess);
        let errors = supersolution.entry_errors(&x, share).unwrap();
        assert!(errors[1..].iter().all(|error| (0.001..0.005).contains(error)), "{errors:?}");
    }
}
