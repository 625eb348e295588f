//! When a run is too slow to go on with, judged by its own rate of convergence.

/// How much slowness is borne before another preconditioner is tried.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    /// The iterations before the rate is judged.
    pub(crate) trial: usize,
    /// The most iterations that may still seem to be needed. It is double at the end of the trial, and falls from there.
    pub(crate) allowance: f64,
    /// The iterations, those of proofs too, after which another method is cheaper whatever the rate.
    pub(crate) limit: usize,
}

impl Patience {
    pub(crate) const NEVER: Self = Self { trial: usize::MAX, allowance: f64::INFINITY, limit: usize::MAX };
    /// ILU that needs more than this costs more than building levels and cycling on them.
    pub(crate) const ILU: Self = Self { trial: 36, allowance: 330.0, ..Self::NEVER };
    /// Levels that need more than this have missed the chain's slow modes.
    pub(crate) const MULTILEVEL: Self = Self { trial: 100, allowance: 300.0, ..Self::NEVER };
    /// ILU that needs more than this costs more than factoring a chain's levels.
    pub(crate) const BEFORE_BLOCKS: Self = Self { trial: 100, allowance: 2000.0, ..Self::NEVER };
    /// For a last attempt at something that is not the user's own choice.
    pub(crate) const LAST: Self = Self { trial: 300, allowance: 5000.0, ..Self::NEVER };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Converging,
    /// At this rate the goal is further off than the policy allows.
    Slow,
    /// The residual has not been lower for many iterations.
    Stagnant,
}

/// The record of one solve, across its restarts.
pub(super) struct Convergence {
    patience: Patience,
    /// The digits that its finished runs have gained.
    pub(super) digits: f64,
    /// The most digits gained by each iteration.
    best: Vec<f64>,
    /// The last iteration that gained something, or restarted.
    last_gain: usize,
    /// The iterations without a gain that count as stagnation.
    window: usize,
    /// The digits that later solves will need, which count when the rate is judged.
    digits_ahead: f64,
}

impl Convergence {
    pub(super) fn new(patience: Patience, window: usize, digits_ahead: f64) -> Self {
        Self { patience, digits: 0.0, best: vec![0.0], last_gain: 0, window, digits_ahead }
    }

    fn iterations(&self) -> usize {
        self.best.len() - 1
    }

    /// Gives a restarted run its own chance.
    pub(super) fn restart(&mut self) {
        self.last_gain = self.iterations();
    }

    /// Records an iteration after which `gained` digits have been won in all, of `needed`.
    pub(super) fn record(&mut self, gained: f64, needed: f64) -> Status {
        let best = self.best[self.iterations()].max(gained);
        self.best.push(best);
        let iterations = self.iterations();
        if best > self.best[self.last_gain] + 0.1 {
            self.last_gain = iterations;
        }
        // The early iterations only remove what is rough, so the rate is that of the later half.
        let rate = (best - self.best[iterations / 2]) / iterations.div_ceil(2) as f64;
        // An early plateau often ends, and a wrong switch costs far more than a late one. So the allowance starts double.
        let Patience { trial, allowance, limit } = self.patience;
        let allowance = allowance * (2.0 * trial as f64 / iterations as f64).max(1.0);
        let is_far = needed + self.digits_ahead - best > rate * allowance.max(iterations as f64);
        if iterations >= limit || (iterations >= trial && is_far) {
            Status::Slow
        } else if iterations - self.last_gain > self.window.max(self.last_gain / 2) {
            Status::Stagnant
        } else {
            Status::Converging
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_verdict(patience: Patience, gained: impl Fn(f64) -> f64) -> Option<(u32, Status)> {
        let mut convergence = Convergence::new(patience, 30, 0.0);
        (1..=100)
            .map(|step| (step, convergence.record(gained(step.into()), 12.0)))
            .find(|(_, status)| *status != Status::Converging)
    }

    #[test]
    fn a_run_is_judged_by_its_later_rate() {
        let patience = Patience { trial: 20, allowance: 100.0, ..Patience::NEVER };
        assert_eq!(first_verdict(patience, |step| 0.2 * step), None);
        assert_eq!(first_verdict(patience, |step| 3.0 + 0.05 * step), Some((26, Status::Slow)));
        assert_eq!(first_verdict(patience, |step| 3.0 + 0.01 * step), Some((20, Status::Slow)));
        assert_eq!(first_verdict(Patience::NEVER, |step| step.min(5.0)), Some((36, Status::Stagnant)));
    }
}
