//! ILU(0) in its diagonal form, applied by Eisenstat's trick at the price of one matrix product.
//!
//! With A = Δ − L − U the preconditioner is (D − L) D⁻¹ (D − U), where D makes its diagonal that of A.
//! Eisenstat, SIAM Journal on Scientific and Statistical Computing 2 (1981).

use mchain_core::{Generator, memory};

use super::System;
use crate::operator::triangles::Direction::{Down, Up};
use crate::operator::triangles::{Side, Triangles};
use crate::operator::vector;

/// The vectors have a 1-norm of 1 at first, so a flow below this is far under their rounding. Dropping it keeps
/// a far tail out of the slow arithmetic of subnormal numbers.
const NEGLIGIBLE: f64 = 1e-60;

#[inline(always)]
fn value_of(flow: f64, inverse_pivot: f64) -> f64 {
    if flow.abs() < NEGLIGIBLE { 0.0 } else { flow * inverse_pivot }
}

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
    /// The balance side and the hitting side, which share the pivots of [`Ilu::factor`].
    pub(crate) fn pair(
        generator: &'a Generator,
        triangles: &'a Triangles,
        pin: usize,
        inverse_pivots: Vec<f64>,
    ) -> (Self, Self) {
        let exit_rates = generator.exit_rates();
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
        guess[self.pin] = 1.0;
        self.prepare(&mut guess);
        self.finish(&mut guess);
        let total = vector::total(&guess);
        vector::scale(&mut guess, 1.0 / total);
        guess
    }

    /// Mixes into a caller's start as much of [`Ilu::first_guess`] as it is out of balance, for the same reason.
    pub(crate) fn steady(&mut self, start: &mut [f64]) {
        let mut imbalance = memory::zeros(start.len());
        self.triangles.multiply(self.side, self.exit_rates, &mut self.scratch, start, &mut imbalance);
        let [size] = vector::pass([], [&imbalance], |_, [], [entry]| [entry.abs()]);
        vector::add(start, (size / vector::dot(start, self.exit_rates)).min(1.0), &self.first_guess());
    }

    fn hold_pin(&self, vector: &mut [f64]) {
        if self.side == Side::Hitting {
            vector[self.pin] = 0.0;
        }
    }

    /// The pivots' inverses for the matrix without the pin, which is nonsingular. The pin's own is 0.
    pub(crate) fn factor(generator: &Generator, pin: usize) -> Vec<f64> {
        let mut inverses = memory::reserved(generator.states());
        // Each row's last target, in a table small enough to spare most look-ups in earlier rows.
        let mut reaches = memory::reserved(generator.states());
        for (state, &exit_rate) in generator.exit_rates().iter().enumerate() {
            let mut returning = 0.0;
            for (earlier, rate) in generator.entries(state).take_while(|&(target, _)| target < state) {
                if reaches[earlier] >= state as u32 {
                    let (targets, rates) = generator.row(earlier);
                    returning += targets
                        .binary_search(&(state as u32))
                        .map_or(0.0, |back| rate * (rates[back] * inverses[earlier]));
                }
            }
            reaches.push(generator.row(state).0.last().copied().unwrap_or(0));
            // Cancellation can eat a pivot whole; any positive one still gives a valid preconditioner.
            inverses.push(if state == pin { 0.0 } else { 1.0 / (exit_rate - returning).max(1e-8 * exit_rate) });
        }
        inverses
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
                value_of(*product, inverse)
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
                value_of(flow, inverse)
            },
        );
        self.saved.drain(..).rev().for_each(|(state, entry)| vector[state] = entry);
        self.hold_pin(product);
    }

    fn last_step(&self) -> Option<&[f64]> {
        None
    }

    fn suits_own_shadow(&self) -> bool {
        self.side == Side::Balance
    }

    fn finish(&mut self, steps: &mut [f64]) {
        self.triangles.sweep(
            (self.side, Down),
            &mut self.scratch,
            steps,
            [&self.inverse_pivots],
            |sum, entry, [inverse]| {
                *entry = value_of(*entry + sum, inverse);
                *entry
            },
        );
    }
}
