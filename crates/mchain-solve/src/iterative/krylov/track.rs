//! One system's way to its goal: when to look at the true residual, when to restart, and when to give up.

use mchain_core::memory;
use mchain_core::sum::two_sum;

use super::gmres::Gmres;
use super::{Recurrence, System, bicgstab};
use crate::operator::vector::{self, pass};

/// Below this share of its peak, a recurrence's residual no longer describes the iterate.
const TRUSTED_FALL: f64 = 1e-15;
/// The same where a strong preconditioner's steps are far larger than the residual, and so is their rounding.
const TRUSTED_FALL_OF_STEPS: f64 = 1e-7;
/// Below this share of its peak, rounding may already hold it up, and a fresh start is surer.
const NEAR_FLOOR: f64 = 1e-11;
/// The fewest iterations without progress that count as a stall.
const PATIENCE: usize = 60;
/// Setbacks after which BiCGStab gives way to GMRES for one run, and after which the track gives up.
const SETBACKS_TO_SWITCH: u32 = 2;
const SETBACKS_TO_STOP: u32 = 5;
/// The steps that GMRES keeps when it stands in for BiCGStab.
const FALLBACK_DEPTH: usize = 3;

pub(crate) fn copy(vector: &[f64]) -> Vec<f64> {
    let mut copy = memory::reserved(vector.len());
    copy.extend_from_slice(vector);
    copy
}

/// A vector as the exact sum of two, so that rounding it does not put a floor under its residual.
/// Either is empty where it is all zero.
pub(crate) struct Iterate {
    pub(crate) high: Vec<f64>,
    pub(crate) low: Vec<f64>,
}

impl From<Vec<f64>> for Iterate {
    fn from(high: Vec<f64>) -> Self {
        Self { high, low: Vec::new() }
    }
}

/// An iterate's true residual, and its error as a multiple of what is allowed.
pub(crate) struct Fit {
    pub(crate) residual: Vec<f64>,
    pub(crate) excess: f64,
}

pub(crate) struct Track<'a> {
    system: Box<dyn System + 'a>,
    recurrence: Option<Box<dyn Recurrence>>,
    /// Where the recurrence began, and the size of its right-hand side, which was scaled to 1.
    base: Iterate,
    length: usize,
    scale: f64,
    base_excess: f64,
    /// The residual norms of this recurrence: the latest, the greatest, and the one at which to look again.
    norm: f64,
    peak: f64,
    next_look: f64,
    /// The norm and the excess at the last look.
    last_look: Option<(f64, f64)>,
    /// The least norm that was a real gain, and the iteration that reached it.
    record: (f64, usize),
    setbacks: u32,
    pub(crate) iterations: usize,
    /// The logarithm of how far the residual has fallen over all restarts, after each iteration.
    history: Vec<f64>,
    first_scale: f64,
    outcome: Option<Outcome>,
}

enum Outcome {
    Reached(f64),
    Stalled,
}

/// How far the residual should fall before the next look.
fn fall_for(excess: f64) -> f64 {
    if excess.is_finite() { (0.7 / excess).clamp(1e-12, 0.5) } else { 0.03 }
}

impl<'a> Track<'a> {
    /// Starts from `start`, whose residual is `residual`, and first looks when that has fallen by `first_look`.
    pub(crate) fn new(system: Box<dyn System + 'a>, start: Vec<f64>, residual: Vec<f64>, first_look: f64) -> Self {
        let mut track = Self {
            system,
            recurrence: None,
            base: start.into(),
            length: residual.len(),
            scale: 0.0,
            base_excess: f64::INFINITY,
            norm: 1.0,
            peak: 1.0,
            next_look: first_look,
            last_look: None,
            record: (1.0, 0),
            setbacks: 0,
            iterations: 0,
            history: Vec::new(),
            first_scale: 0.0,
            outcome: None,
        };
        track.begin(residual);
        track.first_scale = track.scale;
        track
    }

    fn begin(&mut self, mut residual: Vec<f64>) {
        self.recurrence = None;
        self.system.prepare(&mut residual);
        [self.scale] = pass([], [&residual], |_, [], [entry]| [entry.abs()]);
        (self.norm, self.peak, self.record) = (0.0, 1.0, (1.0, self.iterations));
        if self.scale >= f64::MIN_POSITIVE && self.scale.is_finite() {
            vector::scale(&mut residual, 1.0 / self.scale);
            self.norm = 1.0;
            self.recurrence = Some(match self.setbacks {
                SETBACKS_TO_SWITCH => Box::new(Gmres::new(residual, FALLBACK_DEPTH)),
                _ if self.iterations == 0 && self.system.suits_own_shadow() => bicgstab::with_own_shadow(residual),
                _ => bicgstab::with_random_shadow(residual, self.iterations as u32),
            });
        }
    }

    /// Whether more iterations are of no use until the true residual has been looked at.
    pub(crate) fn is_spent(&self) -> bool {
        // Near the floor that rounding sets, a pause is more likely that floor than a plateau.
        let patience =
            if self.record.0 < NEAR_FLOOR * self.peak { 1 + self.record.1 / 8 } else { PATIENCE.max(self.record.1) };
        let stuck = self.iterations - self.record.1 > patience;
        !self.norm.is_finite() || self.has_run_its_course() || stuck
    }

    fn has_run_its_course(&self) -> bool {
        self.norm <= self.peak * if self.system.last_step().is_some() { TRUSTED_FALL_OF_STEPS } else { TRUSTED_FALL }
    }

    pub(crate) fn iterate(&mut self) {
        let Some(recurrence) = &mut self.recurrence else { return };
        self.norm = recurrence.step(self.system.as_mut());
        self.iterations += 1;
        self.peak = self.peak.max(self.norm);
        if self.norm < 0.7 * self.record.0 {
            self.record = (self.norm, self.iterations);
        }
        let fall = -(self.norm * self.scale / self.first_scale).log10();
        self.history.push(fall.max(self.history.last().copied().unwrap_or(0.0)));
    }

    /// The digits gained so far, and those gained per iteration over the later half of the run.
    pub(crate) fn pace(&self) -> (f64, f64) {
        let later = &self.history[self.history.len().saturating_sub(1) / 2..];
        match (later.first(), later.last()) {
            (Some(first), Some(last)) => (*last, (last - first) / (later.len() - 1).max(1) as f64),
            _ => (0.0, 0.0),
        }
    }

    /// The excess that the recurrence's residual now suggests, once there has been a look to compare with.
    pub(crate) fn expected_excess(&self) -> Option<f64> {
        self.last_look.map(|(norm, excess)| excess * self.norm / norm).filter(|excess| excess.is_finite())
    }

    pub(crate) fn is_running(&self) -> bool {
        self.outcome.is_none()
    }

    /// The excess at which the goal was reached, if it was.
    pub(crate) fn reached(&self) -> Option<f64> {
        match self.outcome {
            Some(Outcome::Reached(excess)) => Some(excess),
            _ => None,
        }
    }

    /// The 1-norm of the preconditioned residual.
    pub(crate) fn residual(&self) -> f64 {
        self.norm * self.scale
    }

    /// Where the current recurrence began.
    pub(crate) fn base(&self) -> &[f64] {
        &self.base.high
    }

    /// The sum of the current iterate.
    pub(crate) fn total(&mut self) -> f64 {
        vector::total(&self.base.high) + self.scale * vector::total(&self.correction())
    }

    /// Makes the next [`Track::advance`] look once the residual, unscaled, is down to `norm`.
    pub(crate) fn look_at(&mut self, norm: f64) {
        self.next_look = norm / self.scale;
    }

    /// Does one iteration, or looks at the true residual by `fit` if it is time to.
    pub(crate) fn advance(&mut self, fit: impl Fn(&Iterate) -> Fit) {
        if self.norm > self.next_look && !self.is_spent() {
            return self.iterate();
        }
        // Beside a strong preconditioner memory is tight, and what a look takes and frees is a good part of it.
        let release = if self.system.last_step().is_some() { memory::release_freed } else { || () };
        release();
        self.look(fit);
        release();
    }

    fn look(&mut self, fit: impl Fn(&Iterate) -> Fit) {
        let candidate = self.candidate();
        let Fit { residual, excess } = fit(&candidate);
        if excess <= 1.0 {
            (self.base, self.recurrence, self.outcome) = (candidate, None, Some(Outcome::Reached(excess)));
            return;
        }
        let has_drifted = self
            .last_look
            .is_some_and(|(norm, before)| excess.is_finite() && self.norm < 0.01 * norm && excess > 0.5 * before);
        if self.is_spent() || has_drifted {
            self.restart(candidate, residual, excess, fit);
        } else {
            self.last_look = Some((self.norm, excess));
            self.next_look = self.norm * fall_for(excess);
        }
    }

    fn restart(&mut self, candidate: Iterate, mut residual: Vec<f64>, mut excess: f64, fit: impl Fn(&Iterate) -> Fit) {
        self.base.high.resize(self.length, 0.0);
        // The first start's excess is not known, and is not worth finding out after a clear fall.
        if self.base_excess.is_infinite() && !(self.norm < 1e-3 && excess.is_finite()) {
            self.base_excess = fit(&self.base).excess;
        }
        let gained = excess < 0.5 * self.base_excess;
        self.setbacks += u32::from(!gained);
        // After a large peak the iterate is off by that peak's rounding, which one more run removes.
        if excess < self.base_excess || (excess.is_finite() && self.has_run_its_course()) {
            self.base = candidate;
        } else {
            Fit { residual, excess } = fit(&self.base);
        }
        self.base_excess = excess;
        if self.setbacks >= SETBACKS_TO_STOP {
            (self.recurrence, self.outcome) = (None, Some(Outcome::Stalled));
            return;
        }
        self.begin(residual);
        self.last_look = Some((1.0, excess));
        self.next_look = fall_for(excess);
    }

    fn correction(&mut self) -> Vec<f64> {
        let mut steps =
            self.recurrence.as_ref().map_or_else(|| memory::zeros(self.length), |recurrence| recurrence.steps());
        self.system.finish(&mut steps);
        steps
    }

    fn candidate(&mut self) -> Iterate {
        let mut high = self.correction();
        if self.base.high.is_empty() {
            vector::scale(&mut high, self.scale);
            return high.into();
        }
        let mut low = if self.base.low.is_empty() { memory::zeros(self.length) } else { copy(&self.base.low) };
        let scale = self.scale;
        pass([&mut high, &mut low], [&self.base.high], |_, [high, low], [base]| {
            (*high, *low) = two_sum(base, *low + scale * *high);
            []
        });
        Iterate { high, low }
    }

    /// The iterate that reached the goal, or else the latest one that is finite.
    pub(crate) fn into_vector(mut self) -> Vec<f64> {
        let latest = self.recurrence.is_some().then(|| self.candidate().high);
        latest.filter(|latest| vector::total(latest).is_normal()).unwrap_or(self.base.high)
    }
}
