//! When to leave a preconditioner for a better one.

use crate::iterative::krylov::Track;

/// A limit on the iterations that a track's own pace projects.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    /// The iterations before the pace is judged.
    trial: usize,
    /// The most iterations that may still seem to be needed.
    remaining: f64,
}

impl Patience {
    pub(crate) const ENDLESS: Self = Self { trial: usize::MAX, remaining: f64::INFINITY };
    /// An ILU iteration that is this slow costs more than setting up levels.
    pub(crate) const ILU: Self = Self { trial: 40, remaining: 120.0 };
    /// Levels that converge this slowly are worth rebuilding.
    pub(super) const MULTILEVEL: Self = Self { trial: 20, remaining: 100.0 };
    /// ILU that is this slow costs more than factoring a chain's levels.
    pub(super) const BEFORE_BLOCKS: Self = Self { trial: 100, remaining: 1000.0 };
    /// Levels that stay this slow are given up.
    pub(crate) const SLOW: Self = Self { trial: 30, remaining: 1000.0 };

    pub(crate) fn is_exhausted_by(self, track: &Track, digits: f64) -> bool {
        let (gained, pace) = track.pace();
        track.iterations >= self.trial
            && (digits - gained).max(1.0) > pace * self.remaining.max(track.iterations as f64 / 2.0)
    }
}
