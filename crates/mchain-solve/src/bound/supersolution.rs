//! The prover: it checks a supersolution, and with it bounds the error of any vector.

use mchain_core::Generator;
use mchain_core::parallel::{tabulate, update};

use super::certificate::{Certificate, Normalization, SUM_SLACK};
use super::residual::{Entries, Residual};
use super::scale::Scale;
use crate::operator::states::{greatest, rough_totals, total};

/// A vector w with Aw ≥ `margin` · g > 0 away from the pin. It bounds the error of any x with |Ax| ≤ εg.
pub(crate) struct Supersolution {
    pin: usize,
    w: Vec<f64>,
    /// g
    pub(crate) envelope: Vec<Scale>,
    margin: f64,
}

/// A distribution, with proved bounds on its error.
pub(crate) struct Proved {
    pub(crate) pi: Vec<f64>,
    pub(crate) entry_errors: Vec<f64>,
    pub(crate) l1: f64,
}

impl Supersolution {
    /// Checks `w` against a positive `envelope` g, given the `residual` g − Aw.
    pub(crate) fn check(pin: usize, w: Vec<f64>, residual: Entries, envelope: Vec<Scale>) -> Option<Self> {
        let floors = &envelope[..];
        let deficit = move |state: usize| {
            let deficit = (residual.value(state) + residual.error(state)) / floors[state].get();
            if state == pin { f64::NEG_INFINITY } else { deficit }
        };
        let margin = 1.0 - SUM_SLACK * greatest(w.len(), deficit).max(1e-3);
        (margin > 1e-3).then_some(Self { pin, w, envelope, margin })
    }

    /// About the 1-norm error that [`Supersolution::prove`] gives for each unit of the greatest |Ax|/g.
    pub(crate) fn amplification(&self, x: &[f64]) -> f64 {
        let (shift, w) = (-self.w[self.pin] / x[self.pin], &self.w[..]);
        let [error, sum] = rough_totals(x.len(), move |state| [(w[state] + shift * x[state]).abs(), x[state].abs()]);
        2.0 * error / sum / self.margin
    }

    /// The [`greatest_share`] that a residual takes of this envelope.
    pub(crate) fn share_of(&self, residual: Residual) -> f64 {
        greatest_share(residual.entries(), &self.envelope, self.pin)
    }

    /// The distribution that `x` stands for, given the [`greatest_share`] of the residual of a vector that rounds to `x`.
    pub(crate) fn prove(&self, x: &[f64], share: f64) -> Option<Proved> {
        let epsilon = (share + f64::MIN_POSITIVE) / self.margin;
        let certificate = Certificate::new(epsilon, x[self.pin], self.w[self.pin])?;
        let w = &self.w[..];
        let mut entry_errors = tabulate(x.len(), move |state| certificate.entry_error(x[state], w[state]));
        let errors = &entry_errors[..];
        let normalization = Normalization::new(
            total(x.len(), move |state| x[state].max(0.0)),
            total(x.len(), move |state| errors[state]),
        )?;
        let pi = tabulate(x.len(), move |state| normalization.probability(x[state], 0.0).0);
        update(&mut entry_errors, move |state, error| *error = normalization.probability(x[state], *error).1);
        Some(Proved { pi, entry_errors, l1: normalization.l1() })
    }
}

/// A bound on |rᵢ|/gᵢ away from the `pin`, but for a few roundings.
pub(crate) fn greatest_share(residual: Entries, envelope: &[Scale], pin: usize) -> f64 {
    greatest(envelope.len(), move |state| {
        let share = residual.bound(state) / envelope[state].get();
        if state == pin { 0.0 } else { share }
    })
}

/// ‖xQ‖₁
pub(crate) fn residual_norm(generator: &Generator, x: &[f64]) -> f64 {
    let balance = Residual::of(generator, x);
    total(x.len(), |state| balance.entries().value(state).abs())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bound::iterate::Iterate;

    #[test]
    fn a_vector_that_does_not_drain_a_weak_coupling_proves_nothing() {
        let generator = Generator::from_transitions(3, [(0, 1, 1.0), (1, 0, 1e-14), (1, 2, 1.0), (2, 1, 1.0)]).unwrap();
        let check = |w: [f64; 3]| {
            Supersolution::check(
                0,
                w.to_vec(),
                Iterate::from(w.to_vec()).balance(&generator, |_| 1.0).entries(),
                vec![Scale::near(1.0); 3],
            )
        };
        for w in [[0.0, 1.0, 2.0], [0.0, 1.0, 1.0], [0.0, 2e14, f64::NAN], [0.0, 2e14, f64::INFINITY]] {
            assert!(check(w).is_none());
        }
        // π is in proportion to (1e-14, 1, 1).
        let x = [1e-14, 1.001, 1.001];
        let supersolution = check([0.0, 2e14, 2e14 + 1.0]).unwrap();
        let proved = supersolution.prove(&x, supersolution.share_of(Residual::of(&generator, &x))).unwrap();
        assert!((proved.pi[0] - 5e-15).abs() <= proved.entry_errors[0] && proved.l1 < 0.01);
    }
}
