//! What every method returns.

use std::sync::Arc;

use mchain_core::parallel::tabulate;
use mchain_core::{MeasureValue, Process, UNDERFLOW, Warning};

pub(crate) use crate::bound::accuracy::Accuracy;
use crate::bound::certificate::{SUM_SLACK, relative_error};
use crate::bound::goal::Goal;
use crate::operator::states::{greatest, total};
use crate::options::Method;
use crate::ordering::Ordering;

#[derive(Clone, Debug)]
pub(crate) struct Answer {
    pub(crate) pi: Vec<f64>,
    pub(crate) method: Method,
    pub(crate) iterations: usize,
    pub(crate) accuracy: Accuracy,
    /// The error of each probability, where a proof gave it. Otherwise empty.
    pub(crate) entry_errors: Vec<f64>,
    /// The [`Answer::measures`] of the chain that was solved, where a proof has summed them already.
    pub(crate) proved_measures: Option<Vec<MeasureValue>>,
    pub(crate) ordering: Option<Arc<Ordering>>,
    pub(crate) preconditioner: Option<String>,
    /// The relaxation parameter, where it was searched for.
    pub(crate) omega: Option<f64>,
    pub(crate) warnings: Vec<Warning>,
}

impl Answer {
    pub(crate) fn new(pi: Vec<f64>, method: Method, iterations: usize, accuracy: Accuracy) -> Self {
        let (entry_errors, warnings) = (Vec::new(), Vec::new());
        Self {
            pi,
            method,
            iterations,
            accuracy,
            entry_errors,
            proved_measures: None,
            ordering: None,
            preconditioner: None,
            omega: None,
            warnings,
        }
    }

    /// The error of one probability.
    pub(crate) fn entry_error(&self, state: usize) -> f64 {
        let in_proportion =
            self.accuracy.relative.map_or(f64::INFINITY, |relative| relative * self.pi[state] + UNDERFLOW);
        self.entry_errors.get(state).map_or(self.accuracy.l1, |&error| error).min(in_proportion)
    }

    /// The greatest error of a probability over its true value, and its state. Negligible errors are left out.
    pub(crate) fn worst_entry(&self) -> (f64, usize) {
        let relative = |state: usize| relative_error(self.pi[state], self.entry_error(state));
        let worst = greatest(self.pi.len(), relative);
        (worst, (0..self.pi.len()).position(|state| relative(state) == worst).unwrap_or(0))
    }

    /// The means of the rewards of `chain`, with their errors.
    pub(crate) fn measures(&self, chain: &Process) -> Vec<MeasureValue> {
        chain.measures(&self.pi, self.accuracy.l1, self.accuracy.relative, &self.entry_errors)
    }

    /// [`Answer::measures`] of the very chain that was solved, which spares a second pass over its rewards.
    pub(crate) fn own_measures(&self, chain: &Process) -> Vec<MeasureValue> {
        let Some(measures) = self.proved_measures.clone() else { return self.measures(chain) };
        debug_assert_eq!(format!("{measures:?}"), format!("{:?}", self.measures(chain)));
        measures
    }

    /// The greatest factor by which this misses any part of `goal`.
    pub(crate) fn excess(&self, chain: &Process, goal: Goal) -> f64 {
        let of_l1 = self.accuracy.l1 / goal.l1;
        let Some(relative) = goal.relative else { return of_l1 };
        let of_entries = if goal.entrywise { self.worst_entry().0 / relative } else { 0.0 };
        self.own_measures(chain).iter().map(|measure| goal.excess_of(measure)).fold(of_l1.max(of_entries), f64::max)
    }

    /// Bounds the error of this answer by its distance to `reference`, which is proved.
    pub(crate) fn prove_by(&mut self, reference: &Self) {
        let distance = |state: usize| SUM_SLACK * (self.pi[state] - reference.pi[state]).abs();
        self.entry_errors = tabulate(self.pi.len(), |state| distance(state) + SUM_SLACK * reference.entry_error(state));
        self.proved_measures = None;
        self.accuracy = Accuracy::bound(total(self.pi.len(), distance) + SUM_SLACK * reference.accuracy.l1);
    }
}
