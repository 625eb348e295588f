//! One pass down and up the levels, as a preconditioner.

use mchain_core::memory;
use rayon::prelude::*;

use super::{Coarsest, Hierarchy, Level};
use crate::iterative::krylov::System;
use crate::operator::triangles::Direction::{Down, Up};
use crate::operator::triangles::Side;
use crate::operator::vector::{self, pass};

/// A correction that is constant on aggregates falls short by up to half, so it is stretched. Below 2 this
/// keeps two visits to a level convergent.
const STRETCH: f64 = 1.55;

/// One side of the generator, preconditioned on the right by the hierarchy.
///
/// Neither side is pinned, since a pin's sharp dip in the times defeats the coarse levels. The hitting side
/// solves −Qv + c·1 = b for v and the number c instead, and drops c.
pub(crate) struct Cycle<'a> {
    hierarchy: &'a Hierarchy,
    side: Side,
    step: Vec<f64>,
    work: Vec<Work>,
    /// On the hitting side, a guess at the probability of each aggregate of the first level.
    masses: Vec<f32>,
}

/// A level's scratch, and the vectors of the level below it.
struct Work {
    scratch: Vec<f64>,
    residual: Vec<f64>,
    step: Vec<f64>,
    second_step: Vec<f64>,
    product: Vec<f64>,
}

impl<'a> Cycle<'a> {
    pub(crate) fn new(hierarchy: &'a Hierarchy, guess: &[f64], side: Side) -> Self {
        let sizes = hierarchy.levels.iter().map(|level| level.shares.len());
        let coarse_sizes = sizes.clone().skip(1).chain([hierarchy.coarsest.distribution.len()]);
        let work = |(size, coarse_size)| {
            let zeros = || memory::zeros(coarse_size);
            Work {
                scratch: memory::zeros(size),
                residual: zeros(),
                step: zeros(),
                second_step: zeros(),
                product: zeros(),
            }
        };
        let mut work: Vec<_> = sizes.zip(coarse_sizes).map(work).collect();
        let mut masses = Vec::new();
        if let (Some(level), Some(Work { residual, .. }), Side::Hitting) =
            (hierarchy.levels.first(), work.first_mut(), side)
        {
            level.restrict(Side::Balance, guess, residual);
            masses.extend(residual.iter().map(|&mass| mass as f32));
        }
        Self { hierarchy, side, step: memory::zeros(guess.len()), work, masses }
    }
}

impl System for Cycle<'_> {
    fn prepare(&mut self, _: &mut [f64]) {}

    fn apply(&mut self, vector: &mut [f64], product: &mut [f64]) {
        let Hierarchy { levels, coarsest } = self.hierarchy;
        if levels.is_empty() {
            coarsest.solve(self.side, vector, &mut self.step);
            product.copy_from_slice(vector);
        } else {
            let mass = |state: u32| f64::from(self.masses[levels[0].aggregates[state as usize] as usize]);
            let weighted =
                || pass([], [vector, &levels[0].shares], |state, [], [entry, share]| [mass(state) * share * entry])[0];
            let mean = if self.side == Side::Hitting { weighted() } else { 0.0 };
            let descent = Descent { levels, coarsest, side: self.side };
            descent.cycle(&mut self.work, (vector, mean), &mut self.step, product);
            descent.complete_product(&mut self.work, &self.step, product);
        }
    }

    fn last_step(&self) -> Option<&[f64]> {
        Some(&self.step)
    }

    fn finish(&mut self, _: &mut [f64]) {}
}

/// The levels from one on down.
#[derive(Clone, Copy)]
struct Descent<'a> {
    levels: &'a [Level],
    coarsest: &'a Coarsest,
    side: Side,
}

impl Descent<'_> {
    /// Sets `step` to an approximate solution for `residual` less `mean`.
    fn cycle(self, work: &mut [Work], (residual, mean): (&[f64], f64), step: &mut [f64], product: &mut [f64]) {
        let (level, side) = (&self.levels[0], self.side);
        let (own, deeper) = work.split_first_mut().expect("each level has its work space");
        let triangles = &level.triangles;
        let inverses = &level.inverse_exit_rates;
        let substitute = |sum: f64, step: &mut f64, [known, inverse]: [f64; 2]| {
            *step = ((known - mean) + sum) * inverse;
            *step
        };

        // After a sweep from zero, what is left of the residual is the other triangle's product.
        triangles.sweep((side, Up), &mut own.scratch, step, [residual, inverses], substitute);
        triangles.sweep((side, Down), &mut own.scratch, product, [step], |sum, left, [step]| {
            *left = sum;
            step
        });
        triangles.add_crossings(side, product, 1.0, step);
        level.restrict(side, product, &mut own.residual);
        Self { levels: &self.levels[1..], ..self }.solve(own, deeper);
        level.prolong(side, &own.step, step);

        triangles.sweep((side, Up), &mut own.scratch, product, [residual, step], |sum, known, [residual, step]| {
            *known = residual + sum;
            step
        });
        triangles.add_crossings(side, product, 1.0, step);
        triangles.sweep((side, Down), &mut own.scratch, step, [product, inverses], substitute);
    }

    /// Makes of what [`Self::cycle`] left in `product` the matrix times `step`, plus the mean.
    fn complete_product(self, work: &mut [Work], step: &[f64], product: &mut [f64]) {
        let triangles = &self.levels[0].triangles;
        triangles.sweep((self.side, Up), &mut work[0].scratch, product, [step], |sum, product, [step]| {
            *product -= sum;
            step
        });
        triangles.add_crossings(self.side, product, -1.0, step);
    }

    /// Solves for `above.residual` into `above.step`, by two cycles.
    fn solve(self, above: &mut Work, work: &mut [Work]) {
        let Work { residual, step, second_step, product, .. } = above;
        if self.levels.is_empty() {
            return self.coarsest.solve(self.side, residual, step);
        }
        self.cycle(work, (residual, 0.0), step, product);
        self.complete_product(work, step, product);
        vector::add(residual, -1.0, product);
        self.cycle(work, (residual, 0.0), second_step, product);
        pass([step], [second_step], |_, [step], [second]| {
            *step = STRETCH * (*step + second);
            []
        });
    }
}

impl Level {
    /// Flows add up over an aggregate; the hitting side, being the transpose, averages.
    fn restrict(&self, side: Side, fine: &[f64], coarse: &mut [f64]) {
        coarse.fill(0.0);
        let entries = self.aggregates.iter().map(|&aggregate| aggregate as usize).zip(fine);
        match side {
            Side::Balance => entries.for_each(|(aggregate, entry)| coarse[aggregate] += entry),
            Side::Hitting => {
                entries.zip(&self.shares).for_each(|((aggregate, entry), share)| coarse[aggregate] += share * entry);
            }
        }
    }

    fn prolong(&self, side: Side, coarse: &[f64], fine: &mut [f64]) {
        let aggregates = self.aggregates.par_iter().with_min_len(1 << 14);
        let entries = aggregates.map(|&aggregate| coarse[aggregate as usize]).zip(fine);
        match side {
            Side::Balance => entries.zip(&self.shares).for_each(|((change, entry), share)| *entry += share * change),
            Side::Hitting => entries.for_each(|(change, entry)| *entry += change),
        }
    }
}

impl Coarsest {
    fn solve(&self, side: Side, residual: &[f64], step: &mut [f64]) {
        let rows = self.times.chunks_exact(residual.len());
        match side {
            Side::Balance => {
                step.fill(0.0);
                rows.zip(residual).for_each(|(times, &inflow)| vector::add(step, inflow, times));
                // Of all solutions, the one that moves probability and makes none.
                vector::add(step, -vector::total(step), &self.distribution);
            }
            Side::Hitting => {
                let mean = vector::dot(&self.distribution, residual);
                rows.zip(&mut *step).for_each(|(times, step)| {
                    *step = times.iter().zip(residual).map(|(time, entry)| time * (entry - mean)).sum()
                });
                let middle = vector::dot(&self.distribution, step);
                step.iter_mut().for_each(|step| *step -= middle);
            }
        }
    }
}
