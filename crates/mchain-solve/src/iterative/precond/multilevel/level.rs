//! One level of the preconditioner, and the cycle over them.

use mchain_core::Result;

use super::{Backend, System};

pub(super) struct Level<B: Backend> {
    pub(super) smoother: B::Smoother,
    transfer: B::Transfer,
    /// If the next level gets two cycles, the factor on the sum of their steps.
    over_correction: Option<f64>,
    /// The next level's vectors.
    residual: Box<B::Vector>,
    step: Box<B::Vector>,
    second_step: Box<B::Vector>,
    product: Box<B::Vector>,
}

/// The chain of a level's groups.
#[derive(Clone, Copy)]
pub(super) struct Next<'a> {
    /// Each state's group.
    pub(super) groups: &'a [u32],
    pub(super) weights: &'a [f64],
    pub(super) exit_rates: &'a [f64],
    /// The group of the heaviest state.
    pub(super) pin: usize,
}

/// How the states of a level go into the rows of the next.
#[derive(Clone, Copy)]
pub(crate) struct Merging<'a> {
    pub(super) exit_rates: &'a [f64],
    pub(super) own_weights: &'a [f64],
    pub(super) next: Next<'a>,
    /// The next level's [`Backend::places`].
    pub(super) places: &'a [(u32, f64)],
}

impl Merging<'_> {
    /// The rows of the next level.
    pub(crate) fn rows(self) -> usize {
        self.places.len()
    }

    /// Its row for the heaviest state.
    pub(crate) fn pin(self) -> usize {
        self.places[self.next.pin].0 as usize
    }

    /// Its row for a `state`.
    #[inline]
    pub(crate) fn row_of(self, state: usize) -> u32 {
        self.places[self.next.groups[state] as usize].0
    }

    /// What a `state` gets of that row's entry, if a step of 1 means the flux `diagonal` out of it.
    #[inline]
    pub(crate) fn share_of(self, state: usize, diagonal: f64) -> f64 {
        let group = self.next.groups[state] as usize;
        let share = self.own_weights[state] / self.next.weights[group];
        let rates = self.exit_rates[state] / self.next.exit_rates[group];
        if rates.is_finite() { share * rates * self.places[group].1 / diagonal } else { share }
    }
}

impl<B: Backend> Level<B> {
    pub(super) fn new(
        backend: &mut B,
        smoother: B::Smoother,
        merging: Merging,
        over_correction: Option<f64>,
    ) -> Result<Self> {
        Ok(Self {
            transfer: backend.transfer(&smoother, merging)?,
            smoother,
            over_correction,
            residual: backend.zeros(merging.rows())?,
            step: backend.zeros(merging.rows())?,
            second_step: backend.zeros(merging.rows())?,
            product: backend.zeros(merging.rows())?,
        })
    }

    /// Solves on the next level, which is the first of the `coarser` ones or else the `coarsest`.
    fn solve_next(&mut self, backend: &mut B, coarser: &mut [Self], coarsest: &mut B::Inverse) {
        let Self { residual, step, second_step, product, over_correction, .. } = self;
        if coarser.is_empty() {
            return backend.solve(coarsest, residual, step);
        }
        cycle(backend, coarser, coarsest, System { b: residual, z: step, product }, over_correction.is_some());
        if let Some(factor) = *over_correction {
            backend.subtract(residual, product);
            cycle(backend, coarser, coarsest, System { b: residual, z: second_step, product }, false);
            backend.add_and_scale(step, second_step, factor);
        }
    }
}

/// Solves the `system` of the first of `levels` roughly.
pub(super) fn cycle<B: Backend>(
    backend: &mut B,
    levels: &mut [Level<B>],
    coarsest: &mut B::Inverse,
    system: System<B::Vector>,
    wanted: bool,
) {
    let (level, coarser) = levels.split_first_mut().expect("a cycle starts on a level");
    backend.restrict(&level.transfer, system.b, &mut level.residual);
    level.solve_next(backend, coarser, coarsest);
    backend.prolong(&level.transfer, &level.step, system.z);
    backend.relax(&mut level.smoother, system, wanted);
}
