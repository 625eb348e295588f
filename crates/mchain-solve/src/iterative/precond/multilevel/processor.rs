//! The levels on the processor's threads.

use std::marker::PhantomData;

use mchain_core::parallel::{self, STATES_PER_TASK};
use mchain_core::{Generator, Result, memory, text};

use super::{Backend, Coarsest, Hierarchy, Merging, System};
use crate::bound::scale::Scale;
use crate::iterative::aggregation::Groups;
use crate::iterative::precond::{Dilu, Operands, Preconditioned, Problem, Sample};
use crate::operator::vector::{Product, Totals, add_multiple, pass, sum};
use crate::operator::{Chunk, Factoring, LANES, Lanes, Packed, Real};

/// Each takes about four rows of the finer level, so this is the work of a task in a plain pass.
const GROUPS_PER_TASK: usize = STATES_PER_TASK / 4;

struct Threads<T>(PhantomData<T>);

struct Transfer<T> {
    /// Each row's row in the next level.
    groups: Groups,
    /// What each row gets of its group's entry.
    shares: Vec<Chunk<T>>,
    pin: usize,
}

impl<T: Real> Backend for Threads<T> {
    type Vector = [Chunk<T>];
    type Smoother = Dilu<T>;
    type Transfer = Transfer<T>;
    type Inverse = Coarsest;

    fn zeros(&mut self, rows: usize) -> Result<Box<[Chunk<T>]>> {
        Ok(memory::zeros(rows.div_ceil(LANES)).into())
    }

    fn smoother(&mut self, generator: &Generator, pin: usize) -> Result<Dilu<T>> {
        let smoother = Dilu::new(generator, Factoring::plain(pin));
        log::debug!("packed a level into {}", text::bytes(smoother.matrix().bytes() as f64));
        Ok(smoother)
    }

    fn places(smoother: &Dilu<T>) -> Vec<(u32, f64)> {
        smoother.matrix().places()
    }

    fn transfer(&mut self, smoother: &Dilu<T>, merging: Merging) -> Result<Transfer<T>> {
        let matrix = smoother.matrix();
        let (mut rows, mut shares) = (memory::zeros(matrix.chunks()), matrix.zeros());
        matrix.pack(&mut rows, move |state, _| merging.row_of(state));
        matrix.pack(&mut shares, move |state, diagonal| T::of(merging.share_of(state, diagonal)));
        Ok(Transfer { groups: Groups::new(rows.into_flattened(), merging.rows()), shares, pin: merging.pin() })
    }

    fn inverse(&mut self, coarsest: Coarsest) -> Result<Coarsest> {
        Ok(coarsest)
    }

    fn restrict(&mut self, transfer: &Transfer<T>, fine: &[Chunk<T>], coarse: &mut [Chunk<T>]) {
        let (fine, groups, pin) = (fine.as_flattened(), &transfer.groups, transfer.pin);
        let restrict = |(task, sums): (usize, &mut [T])| {
            let mut total = 0.0;
            for (group, sum) in (task * GROUPS_PER_TASK..).zip(sums).filter(|&(group, _)| group != pin) {
                *sum = groups.members(group).fold(T::default(), |sum, row| sum + fine[row]);
                total += sum.to_f64();
            }
            total
        };
        let sums = &mut coarse.as_flattened_mut()[..groups.count()];
        let totals = parallel::map(sums.chunks_mut(GROUPS_PER_TASK).enumerate(), restrict);
        sums[pin] = T::of(-totals.iter().sum::<f64>());
    }

    fn prolong(&mut self, transfer: &Transfer<T>, coarse: &[Chunk<T>], fine: &mut [Chunk<T>]) {
        let (coarse, groups, shares) = (coarse.as_flattened(), &transfer.groups.of[..], transfer.shares.as_flattened());
        parallel::update(fine.as_flattened_mut(), move |row, entry| {
            *entry = shares[row] * coarse[groups[row] as usize]
        });
    }

    fn relax(&mut self, smoother: &mut Dilu<T>, System { b, z, product }: System<[Chunk<T>]>, wanted: bool) {
        smoother.relax(b, z, product, wanted);
    }

    fn solve(&mut self, inverse: &mut Coarsest, residual: &[Chunk<T>], step: &mut [Chunk<T>]) {
        inverse.solve(residual.as_flattened(), step.as_flattened_mut());
    }

    fn subtract(&mut self, y: &mut [Chunk<T>], x: &[Chunk<T>]) {
        add_multiple(y, T::of(-1.0), x);
    }

    fn add_and_scale(&mut self, y: &mut [Chunk<T>], x: &[Chunk<T>], factor: f64) {
        let factor = T::of(factor);
        pass(
            [y],
            [x],
            #[inline(always)]
            move |[y], [x]| {
                *y = (*y + x) * factor;
                []
            },
        );
    }
}

/// A cycle as the preconditioner of BiCGStab.
pub(crate) struct Multilevel<T: Real> {
    step: Vec<Chunk<T>>,
    hierarchy: Hierarchy<Threads<T>>,
    /// The scale g of each row's residual. Empty until it is known.
    weights: Vec<Chunk<T>>,
    total_weight: f64,
}

impl<T: Real> Multilevel<T> {
    /// `flux` is the shape: about the flux out of each state.
    pub(crate) fn new(problem: Problem, flux: &[Scale]) -> Result<Self> {
        let hierarchy = Hierarchy::new(&mut Threads(PhantomData), problem, flux, problem.params.multilevel)?;
        Ok(Self { step: hierarchy.finest().matrix().zeros(), hierarchy, weights: Vec::new(), total_weight: 1.0 })
    }
}

impl<T: Real> Preconditioned<T> for Multilevel<T> {
    fn matrix(&self) -> &Packed<T> {
        self.hierarchy.finest().matrix()
    }

    fn set_weights(&mut self, weight: &(dyn Fn(usize) -> f64 + Sync)) {
        let mut weights = self.matrix().zeros();
        self.matrix().pack(&mut weights, |state, _| T::of(weight(state)));
        self.total_weight = sum(&weights);
        self.weights = weights;
    }

    fn release(&mut self) {
        self.step = memory::untouched(self.matrix().chunks());
        self.hierarchy.levels[0].smoother.release();
    }

    fn recover(&mut self, b: &[Chunk<T>], z: &mut [Chunk<T>]) {
        self.hierarchy.cycle(&mut Threads(PhantomData), System { b, z, product: &mut self.step }, false);
    }

    /// Where the shape is a little off, Â is as large as the ratio of the chain's time scales.
    fn last_step(&self) -> Option<&[Chunk<T>]> {
        Some(&self.step)
    }

    /// No step can balance a net inflow, and rounding leaves one. So the product gets the vector's own, spread like
    /// the weights, which moves the eigenvalue 0 to 1.
    fn apply<const WRITE: usize, const TERMS: usize>(
        &mut self,
        operands: Operands<T, WRITE>,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS> {
        let Self { step, hierarchy, weights, total_weight } = self;
        let multiply = |b: &[_], z: &mut [_], product: &mut [_]| {
            hierarchy.cycle(&mut Threads(PhantomData), System { b, z, product }, true);
            add_multiple(product, T::of(sum(b) / *total_weight), weights);
        };
        operands.around(update, step, multiply, terms)
    }
}
