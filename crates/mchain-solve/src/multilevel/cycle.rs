//! One pass down and up the levels, as a preconditioner.

use mchain_core::memory;

use super::{Coarsest, Hierarchy, Level};
use crate::krylov::System;
use crate::triangles::Direction::{Down, Up};
use crate::triangles::Side;
use crate::vector::{self, pass};

/// A coarse level is visited a second time unless the first visit shrinks its residual by this factor.
const ENOUGH: f64 = 0.2;

/// One side of the generator, preconditioned on the right by the hierarchy.
///
/// Neither side is pinned, since a pin's sharp dip in the times defeats the coarse levels. The hitting side
/// solves −Qv + c·1 = b for v and the number c instead, and drops c.
pub(crate) struct Cycle<'a> {
    hierarchy: &'a Hierarchy,
    side: Side,
    step: Vec<f64>,
    work: Vec<Work>,
    /// The hierarchy's guess at the distribution.
    guess: &'a [f64],
}

/// A level's scratch, and the vectors of the level below it.
struct Work {
    scratch: Vec<f64>,
    residual: Vec<f64>,
    steps: [Vec<f64>; 2],
    products: [Vec<f64>; 2],
}

impl<'a> Cycle<'a> {
    pub(crate) fn new(hierarchy: &'a Hierarchy, guess: &'a [f64], side: Side) -> Self {
        let sizes = hierarchy.levels.iter().map(|level| level.shares.len());
        let coarse_sizes = sizes.clone().skip(1).chain([hierarchy.coarsest.distribution.len()]);
        let work = |(size, coarse_size)| {
            let zeros = || memory::zeros(coarse_size);
            Work {
                scratch: memory::zeros(size),
                residual: zeros(),
                steps: [zeros(), zeros()],
                products: [zeros(), zeros()],
            }
        };
        let work = sizes.zip(coarse_sizes).map(work).collect();
        Self { hierarchy, side, step: memory::zeros(guess.len()), work, guess }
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
            let mean = if self.side == Side::Hitting { vector::dot(self.guess, vector) } else { 0.0 };
            Descent { levels, coarsest, side: self.side }.cycle(
                &mut self.work,
                (vector, mean),
                &mut self.step,
                product,
            );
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
    /// Sets `step` to an approximate solution for `residual` less `mean`, and `product` to `mean` plus the matrix times it.
    fn cycle(self, work: &mut [Work], (residual, mean): (&[f64], f64), step: &mut [f64], product: &mut [f64]) {
        let (level, side) = (&self.levels[0], self.side);
        let (own, deeper) = work.split_first_mut().expect("each level has its work space");
        let triangles = &level.triangles;
        let inverses = &level.inverse_exit_rates;
        let add_crossings = |sums: &mut [f64], sign: f64, step: &[f64]| {
            triangles.crossings(side).for_each(|(state, neighbour, rate)| sums[state] += sign * rate * step[neighbour]);
        };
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
        add_crossings(product, 1.0, step);
        level.restrict(side, product, &mut own.residual);
        Self { levels: &self.levels[1..], ..self }.solve(own, deeper);
        level.prolong(side, &own.steps[0], step);

        triangles.sweep((side, Up), &mut own.scratch, product, [residual, step], |sum, known, [residual, step]| {
            *known = residual + sum;
            step
        });
        add_crossings(product, 1.0, step);
        triangles.sweep((side, Down), &mut own.scratch, step, [product, inverses], substitute);
        triangles.sweep((side, Up), &mut own.scratch, product, [step], |sum, product, [step]| {
            *product -= sum;
            step
        });
        add_crossings(product, -1.0, step);
    }

    /// Solves for `above.residual` into `above.steps[0]`, by up to two minimal-residual steps.
    fn solve(self, above: &mut Work, work: &mut [Work]) {
        let Work { residual, steps: [first, second], products: [first_product, second_product], .. } = above;
        if self.levels.is_empty() {
            return self.coarsest.solve(self.side, residual, first);
        }
        self.cycle(work, (residual, 0.0), first, first_product);
        let [cross, square, before] = pass([], [residual, first_product], |_, [], [residual, product]| {
            [residual * product, product * product, residual * residual]
        });
        let length = cross / square;
        if crate::knob("WCYC", 0.0) > 0.0 {
            vector::add(residual, -1.0, first_product);
            self.cycle(work, (residual, 0.0), second, second_product);
            vector::add(first, 1.0, second);
            return vector::scale(first, crate::knob("WCYC", 0.0));
        }
        if !length.is_finite() {
            return;
        }
        if before - length * cross <= ENOUGH * ENOUGH * before {
            return vector::scale(first, length);
        }
        vector::add(residual, -length, first_product);
        self.cycle(work, (residual, 0.0), second, second_product);
        let [overlap, second_cross, second_square] =
            pass([], [residual, first_product, second_product], |_, [], [residual, first, second]| {
                [first * second, residual * second, second * second]
            });
        let fresh = second_square - overlap * (overlap / square);
        let second_length = if fresh > 1e-12 * second_square { second_cross / fresh } else { 0.0 };
        let length = length - second_length * overlap / square;
        pass([first], [second], |_, [first], [second]| {
            *first = length * *first + second_length * second;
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
        let entries = self.aggregates.iter().map(|&aggregate| coarse[aggregate as usize]).zip(fine);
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
