//! Multilevel aggregation, for chains that mix slowly or nearly decompose.
//!
//! States are merged along their likeliest transitions into ever smaller chains, the *levels*. A cycle restricts the
//! residual to the next level, solves there, prolongs the correction, and relaxes. Visiting each coarse level twice
//! (a W-cycle) keeps the iterations nearly flat as the chain grows. A cycle costs about six ILU products.

mod aggregate;
mod coarsest;
mod hierarchy;

use mchain_core::memory;
use mchain_core::parallel::{self, STATES_PER_TASK};

use super::dilu::Dilu;
use super::splitting::BlockSolver;
use super::{Operands, Preconditioned, Sample};
use crate::operator::vector::{Product, Totals, add_multiple, pass, sum};
use crate::operator::{LANES, Lanes, Packed, Real, Slice, lanes};
use aggregate::Partition;
use coarsest::Coarsest;

/// A correction that is constant on aggregates falls short of a smooth error. Above 1.6, cycles on a drift diverge.
const OVER_CORRECTION: f64 = 1.35;

pub(crate) struct Multilevel<T> {
    step: Vec<Slice<T>>,
    /// The finest first.
    levels: Vec<Level<T>>,
    coarsest: Coarsest,
    /// The scale g of each row's residual, and the sum of them all. Empty until it is known.
    weights: (Vec<Slice<T>>, f64),
}

struct Level<T> {
    ilu: Dilu<T>,
    /// The smoother, where it is not ILU.
    blocks: Option<BlockSolver>,
    /// Each row's row in the next level.
    aggregates: Partition,
    /// What each row gets of its aggregate's entry.
    disaggregation: Vec<Slice<T>>,
    coarse: CoarseVectors<T>,
}

/// The vectors of the next level.
struct CoarseVectors<T> {
    residual: Vec<Slice<T>>,
    step: Vec<Slice<T>>,
    second_step: Vec<Slice<T>>,
    product: Vec<Slice<T>>,
}

impl<T: Real> Preconditioned<T> for Multilevel<T> {
    fn matrix(&self) -> &Packed<T> {
        self.levels[0].ilu.matrix()
    }

    fn set_weights(&mut self, weight: &(dyn Fn(usize) -> f64 + Sync)) {
        let mut weights = self.matrix().zeros();
        self.matrix().pack(&mut weights, |state, _| T::of(weight(state)));
        let total = sum(&weights);
        self.weights = (weights, total);
    }

    fn release(&mut self) {
        self.step = memory::untouched(self.matrix().slices());
        self.levels[0].ilu.release();
    }

    fn recover(&mut self, vector: &[Slice<T>], step: &mut [Slice<T>]) {
        cycle(&mut self.levels, &mut self.coarsest, vector, step, &mut self.step, false);
    }

    /// No step can balance a net inflow, and rounding leaves one. So the product gets the vector's own, spread like
    /// the weights, which moves the eigenvalue 0 to 1.
    fn apply<const WRITE: usize, const TERMS: usize>(
        &mut self,
        operands: Operands<T, WRITE>,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS> {
        let Self { step, levels, coarsest, weights: (weights, total) } = self;
        let multiply = |vector: &[_], step: &mut [_], product: &mut [_]| {
            cycle(levels, coarsest, vector, step, product, true);
            add_multiple(product, T::of(sum(vector) / *total), weights);
        };
        operands.around(update, step, multiply, terms)
    }

    /// The coarsest level's distribution, spread back over all states. It is right about the slow modes.
    fn first_guess(&mut self, _: Vec<Slice<T>>) -> Vec<Slice<T>> {
        self.levels.iter_mut().rev().fold(self.coarsest.flux(), |coarse, level| {
            let [none, mut guess, mut scratch] = [(); 3].map(|()| level.ilu.matrix().zeros());
            level.coarse.step = coarse;
            level.prolong(&mut guess);
            level.ilu.relax(&none, &mut guess, &mut scratch, false);
            guess
        })
    }
}

/// Sets `step` to a rough solution of A `step` = `residual` on the first of `levels`. See [`Dilu::relax`] for the rest.
fn cycle<T: Real>(
    levels: &mut [Level<T>],
    coarsest: &mut Coarsest,
    residual: &[Slice<T>],
    step: &mut [Slice<T>],
    product: &mut [Slice<T>],
    wanted: bool,
) {
    let (level, coarser) = levels.split_first_mut().expect("a cycle starts on a level");
    level.restrict(residual);
    solve(coarser, coarsest, &mut level.coarse);
    level.prolong(step);
    match &mut level.blocks {
        Some(blocks) => blocks.relax(level.ilu.matrix(), residual, step, product),
        None => level.ilu.relax(residual, step, product, wanted),
    }
}

/// Solves on the first of `levels` by two cycles, or exactly if only the coarsest is left.
fn solve<T: Real>(levels: &mut [Level<T>], coarsest: &mut Coarsest, vectors: &mut CoarseVectors<T>) {
    let CoarseVectors { residual, step, second_step, product } = vectors;
    if levels.is_empty() {
        return coarsest.solve(residual, step);
    }
    cycle(levels, coarsest, residual, step, product, true);
    add_multiple(residual, T::of(-1.0), product);
    cycle(levels, coarsest, residual, second_step, product, false);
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

impl<T: Real> Level<T> {
    /// Flows add up over an aggregate.
    fn restrict(&mut self, fine: &[Slice<T>]) {
        let (fine, aggregates) = (fine.as_flattened(), &self.aggregates);
        let restrict = |(task, sums): (usize, &mut [T])| {
            for (aggregate, sum) in (task * STATES_PER_TASK..).zip(sums) {
                *sum = aggregates.members(aggregate).fold(T::default(), |sum, row| sum + fine[row]);
            }
        };
        let sums = &mut self.coarse.residual.as_flattened_mut()[..aggregates.count()];
        parallel::for_each(sums.chunks_mut(STATES_PER_TASK).enumerate(), restrict);
    }

    fn prolong(&self, fine: &mut [Slice<T>]) {
        let coarse = self.coarse.step.as_flattened();
        self.ilu.matrix().for_each_part(
            [fine],
            #[inline(always)]
            |simd, part, [fine]| {
                let slices = self.aggregates.groups.as_chunks::<LANES>().0[part.slices.clone()]
                    .iter()
                    .zip(part.of(&self.disaggregation));
                for (fine, (aggregates, weights)) in fine.iter_mut().zip(slices) {
                    *fine = (simd.load(*weights) * simd.load(lanes(|lane| coarse[aggregates[lane] as usize]))).get();
                }
            },
        );
    }
}
