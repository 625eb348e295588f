//! What following one variable outward has found.

use super::probe::Phase;

#[derive(Default)]
pub(super) struct Survey {
    /// The drift turns so often that samples say nothing, so there are no findings.
    pub is_erratic: bool,
    /// The highest level that a cut has to pass.
    pub landmark: Option<Landmark>,
    /// The level from which the variable drifts away for good.
    pub escape: Option<i64>,
    /// The level from which the drift is proved to be inward.
    pub proved_from: Option<i64>,
    pub stretches: Vec<Stretch>,
    /// The level above the highest that the chain can reach.
    pub end: i64,
    /// The highest level at which a new phase appears that the chain soon leaves again.
    pub passing_phase: Option<i64>,
    /// The highest level at which the transitions change.
    pub last_change: Option<i64>,
}

pub(super) struct Landmark {
    pub level: i64,
    /// What happens there, as a clause.
    pub reason: String,
}

/// Levels from `start` on, and the phases in which the chain climbs into them.
pub(super) struct Stretch {
    pub start: i64,
    pub seeds: Vec<Phase>,
}

impl Survey {
    /// The levels past which a cut would settle what this survey could only infer.
    pub(super) fn doubts(&self) -> impl Iterator<Item = i64> {
        let landmark = self.landmark.as_ref().map(|landmark| landmark.level);
        let last_change = self.last_change.filter(|_| self.escape.is_some());
        let below_proof = self.proved_from.map(|from| from - 1);
        [landmark, self.escape.map(|from| from - 1), last_change, self.passing_phase, below_proof].into_iter().flatten()
    }

    pub(super) fn must_pass(&mut self, level: i64, reason: String) {
        if self.landmark.as_ref().is_none_or(|landmark| landmark.level < level) {
            self.landmark = Some(Landmark { level, reason });
        }
    }
}
