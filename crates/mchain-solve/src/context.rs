//! What every method is given: the user's settings, this part's share of the goal, and what is left to spend.

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Monitor, Names};
use mchain_split::{Blocks, Pin, Relax, Scheme, Splitting};

use crate::bound::goal::Goal;
use crate::device::Accelerator;
use crate::options::{Certify, Method, Preconditioner};
use crate::ordering::Ordering;

/// The relative error that each measure is taken to, unless another is asked for.
pub const DEFAULT_RTOL: f64 = 1e-6;

/// The relative tolerance, and whether missing it is a failure or only a warning.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Relative {
    Off,
    Sought(f64),
    Required(f64),
}

impl Relative {
    pub(crate) fn tolerance(self) -> Option<f64> {
        match self {
            Self::Off => None,
            Self::Sought(rtol) | Self::Required(rtol) => Some(rtol),
        }
    }

    pub(crate) fn is_required(self) -> bool {
        matches!(self, Self::Required(_))
    }
}

/// The choices that reach the methods. The builder's methods of the same names describe them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) method: Method,
    pub(crate) tolerance: f64,
    pub(crate) relative: Relative,
    pub(crate) entrywise: bool,
    pub(crate) draws_curves: bool,
    pub(crate) certify: Certify,
    pub(crate) preconditioner: Preconditioner,
    /// `None` asks for the best.
    pub(crate) omega: Option<f64>,
    pub(crate) relax: Relax,
    pub(crate) blocks: Blocks,
    pub(crate) pin: Pin,
    pub(crate) max_iterations: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::default(),
            tolerance: 1e-9,
            relative: Relative::Sought(DEFAULT_RTOL),
            entrywise: false,
            draws_curves: false,
            certify: Certify::default(),
            preconditioner: Preconditioner::default(),
            omega: Some(1.0),
            relax: Relax::default(),
            blocks: Blocks::default(),
            pin: Pin::default(),
            max_iterations: 100_000,
        }
    }
}

impl Settings {
    pub(crate) fn scheme(&self, splitting: Splitting) -> Scheme {
        Scheme::new(splitting).omega(self.omega.unwrap_or(1.0)).relax(self.relax).blocks(self.blocks).pin(self.pin)
    }
}

#[derive(Clone)]
pub(crate) struct Context<'a> {
    pub(crate) settings: Settings,
    /// The error allowed here, which is less than the user's where this is one part of the whole.
    pub(crate) tolerance: f64,
    /// The relative error that each measure should have. A method that cannot reach it still answers.
    pub(crate) rtol: Option<f64>,
    /// Whether `rtol` is for each probability too.
    pub(crate) entrywise: bool,
    /// The measures that nobody asked for.
    pub(crate) ignored: &'a Names,
    pub(crate) budget: Budget,
    pub(crate) monitor: Monitor,
    /// Where corrections are found, unless that is the processor.
    pub(crate) device: Option<&'a Accelerator>,
}

impl<'a> Context<'a> {
    pub(crate) fn new(settings: Settings, ignored: &'a Names, budget: Budget, monitor: Monitor) -> Self {
        let Settings { tolerance, relative, entrywise, .. } = settings;
        Self { settings, tolerance, rtol: relative.tolerance(), entrywise, ignored, budget, monitor, device: None }
    }

    pub(crate) fn goal(&self) -> Goal<'a> {
        Goal { l1: self.tolerance, relative: self.rtol, entrywise: self.entrywise, ignored: self.ignored }
    }

    /// The context of a part that may make only this share of each error.
    pub(crate) fn share(&self, share: f64) -> Self {
        Self { tolerance: share * self.tolerance, rtol: self.rtol.map(|rtol| share * rtol), ..self.clone() }
    }
}

/// What an earlier solve of a similar chain left behind.
#[derive(Clone, Default)]
pub(crate) struct Hints<'a> {
    pub(crate) start: Option<&'a [f64]>,
    pub(crate) ordering: Option<Arc<Ordering>>,
}
