//! ILU(0) in its diagonal form, applied by Eisenstat's trick at the price of one matrix product.
//!
//! With A = Δ − L − U the preconditioner is (D − L) D⁻¹ (D − U), where D makes its diagonal that of A.
//! Eisenstat, SIAM Journal on Scientific and Statistical Computing 2 (1981).

use std::ops::Range;

use mchain_core::{Generator, memory};
use rayon::prelude::*;

use super::System;
use crate::triangles::Direction::{Down, Up};
use crate::triangles::{Side, Triangles};

/// One side of the generator, preconditioned by the incomplete factors.
pub(crate) struct Ilu<'a> {
    triangles: &'a Triangles,
    exit_rates: &'a [f64],
    side: Side,
    pin: usize,
    inverse_pivots: Vec<f64>,
    scratch: Vec<f64>,
    saved: Vec<(usize, f64)>,
}

impl<'a> Ilu<'a> {
    /// The balance side and the hitting side, which share their pivots.
    pub(crate) fn pair(generator: &'a Generator, triangles: &'a Triangles, pin: usize) -> (Self, Self) {
        let exit_rates = generator.exit_rates();
        let mut inverse_pivots = memory::zeros(generator.states());
        let mut unclaimed = inverse_pivots.as_mut_slice();
        let parts: Vec<_> =
            triangles.parts().map(|part| (unclaimed.split_off_mut(..part.len()).unwrap_or_default(), part)).collect();
        parts.into_par_iter().for_each(|(inverses, part)| factor(generator, part, pin, inverses));
        let system = |side, inverse_pivots| Self {
            triangles,
            exit_rates,
            side,
            pin,
            inverse_pivots,
            scratch: memory::zeros(exit_rates.len()),
            saved: Vec::new(),
        };
        let mut unpinned = super::track::copy(&inverse_pivots);
        unpinned[pin] = 1.0 / exit_rates[pin];
        (system(Side::Balance, unpinned), system(Side::Hitting, inverse_pivots))
    }

    /// A start for the balance side. An iteration keeps 1ᵀMx, so a start where that is 0 would end at x = 0.
    pub(crate) fn first_guess(&mut self) -> Vec<f64> {
        let mut guess = memory::zeros(self.exit_rates.len());
        guess[self.pin] = self.exit_rates[self.pin];
        self.prepare(&mut guess);
        self.finish(&mut guess);
        guess
    }

    fn hold_pin(&self, vector: &mut [f64]) {
        if self.side == Side::Hitting {
            vector[self.pin] = 0.0;
        }
    }
}

/// The pivots' inverses for the matrix without the pin, which is nonsingular. The pin's own stays 0.
fn factor(generator: &Generator, part: Range<usize>, pin: usize, inverses: &mut [f64]) {
    for state in part.clone().filter(|&state| state != pin) {
        let exit_rate = generator.exit_rates()[state];
        let mut returning = 0.0;
        for (earlier, rate) in generator.entries(state).take_while(|&(target, _)| target < state) {
            let (targets, rates) = generator.row(earlier);
            if let (Some(offset), Ok(back)) = (earlier.checked_sub(part.start), targets.binary_search(&(state as u32)))
            {
                returning += rate * (rates[back] * inverses[offset]);
            }
        }
        // Cancellation can eat a pivot whole; any positive one still gives a valid preconditioner.
        inverses[state - part.start] = 1.0 / (exit_rate - returning).max(1e-8 * exit_rate);
    }
}

impl System for Ilu<'_> {
    fn prepare(&mut self, residual: &mut [f64]) {
        self.triangles.sweep(
            (self.side, Up),
            &mut self.scratch,
            residual,
            [&self.inverse_pivots],
            |sum, entry, [inverse]| {
                *entry += sum;
                *entry * inverse
            },
        );
        self.hold_pin(residual);
    }

    fn apply(&mut self, vector: &mut [f64], product: &mut [f64]) {
        let (triangles, inverses) = (self.triangles, &self.inverse_pivots[..]);
        triangles.sweep(
            (self.side, Down),
            &mut self.scratch,
            product,
            [vector, inverses],
            |sum, product, [entry, inverse]| {
                *product = entry + sum;
                *product * inverse
            },
        );
        for (state, neighbour, rate) in triangles.crossings(self.side) {
            self.saved.push((state, vector[state]));
            vector[state] -= rate * product[neighbour] * inverses[neighbour];
        }
        let read = [vector, inverses, self.exit_rates];
        triangles.sweep(
            (self.side, Up),
            &mut self.scratch,
            product,
            read,
            |sum, product, [entry, inverse, exit_rate]| {
                let flow = (entry + (exit_rate * inverse - 2.0) * *product) + sum;
                *product += flow;
                flow * inverse
            },
        );
        self.saved.drain(..).rev().for_each(|(state, entry)| vector[state] = entry);
        self.hold_pin(product);
    }

    fn last_step(&self) -> Option<&[f64]> {
        None
    }

    fn finish(&mut self, steps: &mut [f64]) {
        self.triangles.sweep(
            (self.side, Down),
            &mut self.scratch,
            steps,
            [&self.inverse_pivots],
            |sum, entry, [inverse]| {
                *entry = (*entry + sum) * inverse;
                *entry
            },
        );
    }
}
