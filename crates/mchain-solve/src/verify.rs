//! Bounds for a vector that any tool computed: its distance to a solution that is itself proved.

use mchain_core::{Chain, Error, NEGLIGIBLE, Result, sum, wide};

use crate::bound::certificate::{FINAL_ROUNDING, SUM_SLACK};
use crate::context::{DEFAULT_RTOL, Relative};
use crate::operator::states::{greatest, total};
use crate::options::Certify;
use crate::solution::Solution;
use crate::solver::Solver;

/// Proved bounds on the error of a vector, once it is scaled to sum 1.
#[derive(Clone, Copy, Debug)]
pub struct Verification {
    l1: f64,
    relative: f64,
    state: usize,
}

impl Verification {
    /// The bound on the 1-norm error.
    pub fn error(&self) -> f64 {
        self.l1
    }

    /// The bound on the largest error of an entry over the true probability. Errors below 1e-290 do not count.
    pub fn relative_error(&self) -> f64 {
        self.relative
    }

    /// The state that has [`Verification::relative_error`].
    pub fn state(&self) -> usize {
        self.state
    }
}

impl Solver {
    /// A proved bound on the 1-norm error of `vector`, scaled to sum 1, whoever computed it.
    ///
    /// The bound is the distance to a solution that is itself proved, so it is close to the true error.
    pub fn verify(&self, chain: &Chain, vector: &[f64]) -> Result<f64> {
        self.compare(chain, vector, Relative::Off).map(|verification| verification.l1)
    }

    /// [`Solver::verify`], and a bound on the relative error of every entry, however small.
    ///
    /// That bound is close to the true error wherever this is above a hundredth of [`Solver::relative_tolerance`].
    pub fn verify_entrywise(&self, chain: &Chain, vector: &[f64]) -> Result<Verification> {
        let rtol = self.settings.relative.tolerance().unwrap_or(DEFAULT_RTOL).min(DEFAULT_RTOL);
        self.compare(chain, vector, Relative::Sought(rtol / 100.0))
    }

    fn compare(&self, chain: &Chain, vector: &[f64], relative: Relative) -> Result<Verification> {
        chain.require_whole("no vector can cover it")?;
        let scaled = scaled_to_sum_one(vector, chain.states())?;
        let mut prover = self.clone().certify(Certify::Always).start_from(&scaled).only_measures([""; 0]);
        (prover.settings.relative, prover.settings.entrywise) = (relative, relative != Relative::Off);
        let reference: Solution = match prover.clone().tolerance(self.settings.tolerance.min(1e-9) / 8.0).solve(chain) {
            Err(Error::NotConverged(_)) if self.time_limit.is_none() => {
                prover.tolerance(self.settings.tolerance.max(1e-7)).solve(chain)
            }
            outcome => outcome,
        }?;
        let (pi, states) = (reference.pi(), scaled.len());
        // Scaling rounded each entry, and cancellation in the sum can make more of that.
        let size = total(states, |state| scaled[state].abs());
        let distance =
            |state: usize| SUM_SLACK * (scaled[state] - pi[state]).abs() + FINAL_ROUNDING * size * scaled[state].abs();
        let relative_at = |state: usize| match (distance(state), reference.entry_error(state)) {
            (distance, error) if distance + error <= NEGLIGIBLE => 0.0,
            (distance, error) => SUM_SLACK * (distance + error) / (pi[state] - error).max(0.0),
        };
        let relative = greatest(states, relative_at);
        let state = (0..states).position(|state| relative_at(state) == relative).unwrap_or(0);
        Ok(Verification { l1: total(states, distance) + SUM_SLACK * reference.error(), relative, state })
    }
}

fn scaled_to_sum_one(vector: &[f64], states: usize) -> Result<Vec<f64>> {
    if vector.len() != states {
        return Err(Error::input(format!(
            "the vector has {} entries, but the chain has {states} states",
            vector.len()
        ))
        .with_help("give one probability for each state, in the chain's order"));
    }
    if let Some(state) = vector.iter().position(|entry| !entry.is_finite()) {
        return Err(
            Error::input(format!("entry {state} of the vector is {}", vector[state])).with_help("give finite numbers")
        );
    }
    let shift = -vector.iter().map(|&entry| wide::exponent_of(entry)).max().unwrap_or(0);
    let entries = || vector.iter().map(|&entry| wide::shifted(entry, shift));
    let total = sum::sum(entries());
    if total.abs() < 1e-6 {
        return Err(
            Error::input("the vector sums to about 0, so it cannot be scaled to sum 1").with_help("give probabilities")
        );
    }
    Ok(entries().map(|entry| entry / total).collect())
}
