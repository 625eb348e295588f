//! Multilevel aggregation, for chains that mix slowly or nearly decompose.
//!
//! States are merged along their likeliest transitions into ever smaller chains, the *grids*. A cycle restricts the
//! residual to the next grid, solves there, prolongs the correction, and relaxes. Visiting each coarse grid twice
//! (a W-cycle) keeps the iterations nearly flat as the chain grows. A cycle costs about three ILU products.

mod aggregate;
mod coarsest;
mod hierarchy;

use super::Preconditioned;
use super::dilu::Dilu;
use super::splitting::BlockSolver;
use crate::operator::vector::pass;
use crate::operator::{Packed, Real, Slice, lanes};
use crate::tuning::knob;
use coarsest::Coarsest;

pub(super) struct Multilevel<T> {
    /// The finest first.
    grids: Vec<Grid<T>>,
    coarsest: Coarsest,
    over_correction: T,
}

struct Grid<T> {
    ilu: Dilu<T>,
    /// The smoother, where it is not ILU.
    blocks: Option<BlockSolver>,
    /// Each row's row in the next grid.
    aggregates: Vec<Slice<u32>>,
    /// What each row gets of its aggregate's entry.
    disaggregation: Vec<Slice<T>>,
    coarse: CoarseVectors<T>,
}

/// The vectors of the next grid.
struct CoarseVectors<T> {
    residual: Vec<Slice<T>>,
    step: Vec<Slice<T>>,
    second_step: Vec<Slice<T>>,
    product: Vec<Slice<T>>,
}

impl<T: Real> Preconditioned<T> for Multilevel<T> {
    fn matrix(&self) -> &Packed<T> {
        self.grids[0].ilu.matrix()
    }

    fn apply(&mut self, vector: &[Slice<T>], step: &mut [Slice<T>], product: &mut [Slice<T>]) {
        let Self { grids, coarsest, over_correction } = self;
        Cycle { coarsest, over_correction: *over_correction }.run(grids, vector, step, product, true);
    }

    /// The coarsest grid's distribution, spread back over all states. It is right about the slow modes.
    fn first_guess(&mut self, _: Vec<Slice<T>>) -> Vec<Slice<T>> {
        self.grids.iter_mut().rev().fold(self.coarsest.flux(), |coarse, grid| {
            let [none, mut guess, mut scratch] = [(); 3].map(|()| grid.ilu.matrix().zeros());
            grid.coarse.step = coarse;
            grid.prolong(&mut guess);
            grid.ilu.relax(&none, &mut guess, &mut scratch, false);
            guess
        })
    }
}

struct Cycle<'a, T> {
    coarsest: &'a mut Coarsest,
    over_correction: T,
}

impl<T: Real> Cycle<'_, T> {
    /// Sets `step` to a rough solution of A `step` = `residual` on the first of `grids`. See [`Dilu::relax`] for the rest.
    fn run(
        &mut self,
        grids: &mut [Grid<T>],
        residual: &[Slice<T>],
        step: &mut [Slice<T>],
        product: &mut [Slice<T>],
        wanted: bool,
    ) {
        let (grid, coarser) = grids.split_first_mut().expect("a cycle starts on a grid");
        grid.restrict(residual);
        self.solve(coarser, &mut grid.coarse);
        grid.prolong(step);
        static EXTRA: std::sync::LazyLock<f64> = std::sync::LazyLock::new(|| knob("EXTRA", 0.0));
        if *EXTRA > 0.0 && (*EXTRA > 1.0 || !wanted || true) {
            grid.ilu.relax(residual, step, product, false);
        }
        match &mut grid.blocks {
            Some(blocks) => blocks.relax(grid.ilu.matrix(), residual, step, product),
            None => grid.ilu.relax(residual, step, product, wanted),
        }
    }

    /// Solves on the first of `grids` by two cycles, or exactly if only the coarsest is left.
    fn solve(
        &mut self,
        grids: &mut [Grid<T>],
        CoarseVectors { residual, step, second_step, product }: &mut CoarseVectors<T>,
    ) {
        if grids.is_empty() {
            return self.coarsest.solve(residual, step);
        }
        self.run(grids, residual, step, product, true);
        pass([residual], [product], |_, [residual], [product]| {
            *residual = *residual - product;
            []
        });
        self.run(grids, residual, second_step, product, false);
        let over_correction = self.over_correction;
        pass([step], [second_step], |_, [step], [second]| {
            *step = over_correction * (*step + second);
            []
        });
    }
}

impl<T: Real> Grid<T> {
    /// Flows add up over an aggregate.
    fn restrict(&mut self, fine: &[Slice<T>]) {
        let coarse = self.coarse.residual.as_flattened_mut();
        coarse.fill(T::default());
        for (&aggregate, &flow) in self.aggregates.as_flattened().iter().zip(fine.as_flattened()) {
            coarse[aggregate as usize] += flow;
        }
    }

    fn prolong(&self, fine: &mut [Slice<T>]) {
        let coarse = self.coarse.step.as_flattened();
        self.ilu.matrix().for_each_part(
            [fine],
            #[inline(always)]
            |part, [fine]| {
                let slices = self.aggregates[part.slices.clone()].iter().zip(part.of(&self.disaggregation));
                for (fine, (aggregates, weights)) in fine.iter_mut().zip(slices) {
                    *fine = lanes(|lane| weights[lane] * coarse[aggregates[lane] as usize]);
                }
            },
        );
    }
}
