//! What every method is given, and what it returns.

use std::sync::Arc;

use mchain_core::Watch;
use mchain_core::memory::Budget;

use crate::direct::Ordering;
use crate::{Method, Solver};

/// One solve's settings, and what it has left to spend.
#[derive(Clone)]
pub(crate) struct Context<'a> {
    pub(crate) solver: &'a Solver,
    /// The error allowed here, which is less than the user's where this is one part of the whole.
    pub(crate) tolerance: f64,
    pub(crate) budget: Budget,
    pub(crate) watch: Watch,
}

/// What an earlier solve of a similar chain left behind.
#[derive(Clone, Default)]
pub(crate) struct Hints<'a> {
    pub(crate) start: Option<&'a [f64]>,
    pub(crate) ordering: Option<Arc<Ordering>>,
}

/// A distribution's 1-norm error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accuracy {
    pub(crate) l1: f64,
    pub(crate) proved: bool,
    /// The error of each entry relative to its own size, where there is such a thing.
    pub(crate) relative: Option<f64>,
}

impl Accuracy {
    pub(crate) fn bound(l1: f64) -> Self {
        Self { l1, proved: true, relative: None }
    }

    pub(crate) fn entrywise(relative: f64, proved: bool) -> Self {
        Self { l1: relative, proved, relative: Some(relative) }
    }

    /// The accuracy of a mixture of two distributions.
    pub(crate) fn worse(self, other: Self) -> Self {
        let relative = self.relative.zip(other.relative).map(|(own, other)| own.max(other));
        Self { l1: self.l1.max(other.l1), proved: self.proved && other.proved, relative }
    }

    /// The accuracy of a result that has both errors.
    pub(crate) fn and(self, other: Self) -> Self {
        let relative = self.relative.zip(other.relative).map(|(own, other)| own + other);
        Self { l1: self.l1 + other.l1, proved: self.proved && other.proved, relative }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Answer {
    pub(crate) pi: Vec<f64>,
    pub(crate) method: Method,
    pub(crate) iterations: usize,
    pub(crate) accuracy: Accuracy,
    pub(crate) ordering: Option<Arc<Ordering>>,
    /// The relaxation parameter, where it was searched for.
    pub(crate) omega: Option<f64>,
    pub(crate) warnings: Vec<String>,
}

impl Answer {
    pub(crate) fn new(pi: Vec<f64>, method: Method, iterations: usize, accuracy: Accuracy) -> Self {
        Self { pi, method, iterations, accuracy, ordering: None, omega: None, warnings: Vec::new() }
    }
}
