//! The search for a vector that proves the hitting times.

use mchain_core::{Generator, memory};

use crate::bound::certificate::{HittingTimes, descents};
use crate::iterative::drift::Drift;
use crate::iterative::iteration::Patience;
use crate::iterative::krylov::{Fit, Iterate, System, Track};
use crate::operator::vector::{self, pass};

/// How far −Qv may fall below its mean. That loosens the bound by up to 1 / (1 − this).
const STRAY: f64 = 0.6;
/// How far the residual of the pinned system usually has to fall.
const PINNED_FALL: f64 = 4e-2;

/// The hitting side, preconditioned.
pub(crate) struct Hitting<'a> {
    system: Box<dyn System + 'a>,
    /// Each state's distance from the pin, for a chain that may drift towards it.
    jumps: Option<&'a [u32]>,
    /// For a system that solves −Qv + c·1 = −eₚ, a guess at −c, which is the pin's probability.
    unpinned: Option<f64>,
}

pub(crate) struct Search<'a> {
    generator: &'a Generator,
    pin: usize,
    unpinned: Option<f64>,
    /// The system, until the track takes it over.
    waiting: Option<(Box<dyn System + 'a>, Option<Drift>)>,
    track: Option<Track<'a>>,
}

impl<'a> Hitting<'a> {
    /// A system that solves −Qv = 1 with v held at 0 at the pin.
    pub(crate) fn pinned(system: Box<dyn System + 'a>, jumps: Option<&'a [u32]>) -> Self {
        Self { system, jumps, unpinned: None }
    }

    pub(crate) fn unpinned(system: Box<dyn System + 'a>, pin_probability: f64) -> Self {
        Self { system, jumps: None, unpinned: Some(pin_probability) }
    }

    pub(crate) fn search(mut self, generator: &'a Generator, pin: usize) -> Search<'a> {
        let drift = self.jumps.map(|jumps| Drift::new(generator, self.system.as_mut(), pin, jumps));
        Search { generator, pin, unpinned: self.unpinned, waiting: Some((self.system, drift)), track: None }
    }
}

impl Search<'_> {
    /// Does about one iteration's work, and returns the times if that proved them.
    pub(crate) fn advance(&mut self) -> Option<HittingTimes> {
        let Self { generator, pin, unpinned, .. } = *self;
        if let Some((system, Some(drift))) = &mut self.waiting
            && !drift.is_exhausted()
        {
            return drift.advance(generator, system.as_mut(), pin);
        }
        if let Some((system, _)) = self.waiting.take() {
            let mut residual = memory::filled(if unpinned.is_some() { 0.0 } else { 1.0 }, generator.states());
            residual[pin] = if unpinned.is_some() { -1.0 } else { 0.0 };
            self.track = Some(Track::new(system, Vec::new(), residual, self.expected_fall()));
        }
        let track = self.track.as_mut()?;
        track.advance(|v| fit(generator, pin, unpinned.is_some(), v));
        track.reached()?;
        HittingTimes::prove(generator, pin, self.track.take()?.into_vector())
    }

    pub(crate) fn is_hopeless(&self, patience: Patience, most_iterations: usize) -> bool {
        let digits = 1.0 - self.expected_fall().log10();
        let is_failing = |track: &Track| {
            !track.is_running() || track.iterations >= most_iterations || patience.is_exhausted_by(track, digits)
        };
        self.waiting.is_none() && self.track.as_ref().is_none_or(is_failing)
    }

    fn expected_fall(&self) -> f64 {
        self.unpinned
            .map_or(PINNED_FALL, |probability| (0.03 * probability * self.generator.states() as f64).clamp(1e-6, 0.9))
    }
}

/// The residual of `v`, and how far −Qv is from being even enough to give a tight bound.
fn fit(generator: &Generator, pin: usize, is_unpinned: bool, v: &Iterate) -> Fit {
    let (mut residual, least) = descents(generator, pin, &v.high);
    let at_pin = std::mem::take(&mut residual[pin]);
    let mean = vector::total(&residual) / (residual.len() - 1) as f64;
    let wanted = if is_unpinned { mean } else { 1.0 };
    pass([&mut residual], [], |_, [entry], []| {
        *entry = wanted - *entry;
        []
    });
    residual[pin] = if is_unpinned { mean - 1.0 - at_pin } else { 0.0 };
    let excess = (wanted - least) / (STRAY * wanted);
    Fit { residual, excess: if wanted > 0.0 && !excess.is_nan() { excess } else { f64::INFINITY } }
}
