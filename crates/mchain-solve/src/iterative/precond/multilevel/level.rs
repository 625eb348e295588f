//! One level of the preconditioner, and the cycle over them.

use mchain_core::parallel::{self, STATES_PER_TASK};
use mchain_core::{Generator, memory};

use super::coarsest::Coarsest;
use crate::iterative::aggregation::Groups;
use crate::iterative::precond::Preconditioned;
use crate::iterative::precond::dilu::Dilu;
use crate::operator::vector::{add_multiple, pass};
use crate::operator::{Chunk, LANES, Real};

/// A correction that is constant on groups falls short of a smooth error. Above 1.6, cycles on a drift diverge.
const OVER_CORRECTION: f64 = 1.35;

pub(super) struct Level<T> {
    pub(super) ilu: Dilu<T>,
    /// Each row's row in the next level.
    groups: Groups,
    /// What each row gets of its group's entry.
    disaggregation: Vec<Chunk<T>>,
    /// The next level's row for the heaviest state.
    pin: usize,
    /// Whether the next level gets two cycles.
    doubles: bool,
    /// The next level's vectors.
    residual: Vec<Chunk<T>>,
    step: Vec<Chunk<T>>,
    second_step: Vec<Chunk<T>>,
    product: Vec<Chunk<T>>,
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

impl<T: Real> Level<T> {
    /// `places` has each group's place in the next level's vectors, and the flux that a step of 1 there means.
    pub(super) fn new(
        ilu: Dilu<T>,
        generator: &Generator,
        weights: &[f64],
        next: Next,
        places: &[(u32, f64)],
        doubles: bool,
    ) -> Self {
        let disaggregation_of = |state: usize, diagonal: f64| {
            let group = next.groups[state] as usize;
            let share = weights[state] / next.weights[group];
            let rates = generator.exit_rates()[state] / next.exit_rates[group];
            if rates.is_finite() { T::of(share * rates * places[group].1 / diagonal) } else { T::of(share) }
        };
        let (mut rows, mut disaggregation) = (memory::zeros(ilu.matrix().chunks()), ilu.matrix().zeros());
        ilu.matrix().pack(&mut rows, |state, _| places[next.groups[state] as usize].0);
        ilu.matrix().pack(&mut disaggregation, disaggregation_of);
        let [residual, step, second_step, product] = [(); 4].map(|()| memory::zeros(places.len().div_ceil(LANES)));
        let (groups, pin) = (Groups::new(rows.into_flattened(), places.len()), places[next.pin].0 as usize);
        Self { ilu, groups, disaggregation, pin, doubles, residual, step, second_step, product }
    }

    /// Flows add up over a group. The heaviest state's group gets what balances the others instead: hardly any flow
    /// may leave it, and the rounding of its own sum would then swamp the tail.
    fn restrict(&mut self, fine: &[Chunk<T>]) {
        let (fine, groups, pin) = (fine.as_flattened(), &self.groups, self.pin);
        let restrict = |(task, sums): (usize, &mut [T])| {
            let mut total = 0.0;
            for (group, sum) in (task * STATES_PER_TASK..).zip(sums).filter(|&(group, _)| group != pin) {
                *sum = groups.members(group).fold(T::default(), |sum, row| sum + fine[row]);
                total += sum.to_f64();
            }
            total
        };
        let sums = &mut self.residual.as_flattened_mut()[..groups.count()];
        let totals = parallel::map(sums.chunks_mut(STATES_PER_TASK).enumerate(), restrict);
        sums[pin] = T::of(-totals.iter().sum::<f64>());
    }

    fn prolong(&self, fine: &mut [Chunk<T>]) {
        let (coarse, groups, shares) =
            (self.step.as_flattened(), &self.groups.of[..], self.disaggregation.as_flattened());
        parallel::update(fine.as_flattened_mut(), move |row, entry| {
            *entry = shares[row] * coarse[groups[row] as usize]
        });
    }

    /// Solves on the next level, which is the first of the `coarser` ones or else the `coarsest`.
    fn solve_next(&mut self, coarser: &mut [Self], coarsest: &mut Coarsest) {
        let Self { residual, step, second_step, product, doubles, .. } = self;
        if coarser.is_empty() {
            return coarsest.solve(residual, step);
        }
        cycle(coarser, coarsest, residual, step, product, *doubles);
        if !*doubles {
            return;
        }
        add_multiple(residual, T::of(-1.0), product);
        cycle(coarser, coarsest, residual, second_step, product, false);
        pass(
            [step],
            [second_step],
            #[inline(always)]
            |[step], [second]| {
                *step = (*step + second) * T::of(OVER_CORRECTION);
                []
            },
        );
    }
}

/// Sets `step` to a rough solution of A `step` = `residual` on the first of `levels`. See [`Dilu::relax`] for the rest.
pub(super) fn cycle<T: Real>(
    levels: &mut [Level<T>],
    coarsest: &mut Coarsest,
    residual: &[Chunk<T>],
    step: &mut [Chunk<T>],
    product: &mut [Chunk<T>],
    wanted: bool,
) {
    let (level, coarser) = levels.split_first_mut().expect("a cycle starts on a level");
    level.restrict(residual);
    level.solve_next(coarser, coarsest);
    level.prolong(step);
    level.ilu.relax(residual, step, product, wanted);
}
