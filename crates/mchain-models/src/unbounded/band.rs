//! Elimination on the phases of a walk, within the band that their moves fill.

use std::ops::Range;

use mchain_core::memory::Budget;
use mchain_core::sum::sum;
use mchain_core::unbounded::Move;
use mchain_core::wide::{Wide, normalized};
use mchain_core::{Result, text};

/// A matrix with no negative entry off its diagonal.
///
/// It holds each row's sum in place of its diagonal, as Grassmann, Taksar and Heyman do, so that sums near 0 stay
/// accurate.
pub(super) struct Band {
    below: usize,
    above: usize,
    entries: Vec<f64>,
    row_sums: Vec<f64>,
}

impl Band {
    /// How far the moves reach below the diagonal, and above it.
    pub(super) fn widths(moves: &[Vec<Move>]) -> (usize, usize) {
        let below = pairs(moves).map(|(phase, next)| phase.saturating_sub(next.to)).max();
        let above = pairs(moves).map(|(phase, next)| next.to.saturating_sub(phase)).max();
        (below.unwrap_or(0), above.unwrap_or(0))
    }

    /// The generator of the phases, with each move's rate multiplied by exp(`tilt` × its step).
    pub(super) fn tilted(moves: &[Vec<Move>], tilt: f64, budget: Budget) -> Result<Self> {
        let (below, above) = Self::widths(moves);
        let width = below + 1 + above;
        budget.require(8.0 * width as f64 * moves.len() as f64, || {
            format!("the test of stability on {} phases", text::count(moves.len()))
        })?;
        let row_sum = |moves: &Vec<Move>| sum(moves.iter().map(|next| next.rate * (tilt * next.step as f64).exp_m1()));
        let row_sums = moves.iter().map(row_sum).collect();
        let mut band = Self { below, above, entries: vec![0.0; width * moves.len()], row_sums };
        for (phase, next) in pairs(moves) {
            let place = band.place(phase, next.to);
            band.entries[place] += next.rate * (tilt * next.step as f64).exp();
        }
        Ok(band)
    }

    /// Whether every eigenvalue has a negative real part, which is so exactly if every pivot is positive.
    pub(super) fn decays(mut self) -> bool {
        (0..self.row_sums.len()).all(|pivot| self.eliminate(pivot) > 0.0)
    }

    /// The stationary distribution of an irreducible generator.
    pub(super) fn stationary(mut self) -> Vec<f64> {
        let last = self.row_sums.len() - 1;
        for pivot in 0..last {
            self.eliminate(pivot);
        }
        let mut shares = vec![Wide::from(1.0); last + 1];
        for phase in (0..last).rev() {
            let inflow = |row: usize| shares[row] * Wide::from(self.entries[self.place(row, phase)]);
            shares[phase] = self.after(phase, self.below).map(inflow).sum();
        }
        normalized(&shares)
    }

    /// For a generator, how much the `sources` add up to from each phase until the chain is in one that `stops` it.
    pub(super) fn accumulated(mut self, mut sources: Vec<f64>, stops: &[bool]) -> Vec<f64> {
        let width = self.below + 1 + self.above;
        for phase in (0..stops.len()).filter(|&phase| stops[phase]) {
            self.entries[phase * width..][..width].fill(0.0);
            self.row_sums[phase] = -1.0;
        }
        let mut pivots = Vec::new();
        for phase in 0..stops.len() {
            pivots.push(self.eliminate(phase));
            for row in self.after(phase, self.below) {
                sources[row] += self.entries[self.place(row, phase)] * sources[phase];
            }
        }
        for phase in (0..stops.len()).rev() {
            let later =
                self.after(phase, self.above).map(|column| self.entries[self.place(phase, column)] * sources[column]);
            sources[phase] = (sources[phase] + sum(later)) / pivots[phase];
        }
        sources
    }

    /// Eliminates one phase, leaves the multipliers in its column, and returns its pivot.
    fn eliminate(&mut self, phase: usize) -> f64 {
        let length = self.after(phase, self.above).len();
        let pivot_row = self.entries[self.place(phase, phase) + 1..][..length].to_vec();
        let pivot = sum(pivot_row.iter().copied()) - self.row_sums[phase];
        for row in self.after(phase, self.below) {
            let place = self.place(row, phase);
            if self.entries[place] == 0.0 {
                continue;
            }
            let multiplier = self.entries[place] / pivot;
            self.entries[place] = multiplier;
            self.row_sums[row] += multiplier * self.row_sums[phase];
            for (entry, rate) in self.entries[place + 1..].iter_mut().zip(&pivot_row) {
                *entry += multiplier * rate;
            }
        }
        pivot
    }

    fn place(&self, row: usize, column: usize) -> usize {
        row * (self.below + self.above) + self.below + column
    }

    /// Up to `count` phases that follow `phase`.
    fn after(&self, phase: usize, count: usize) -> Range<usize> {
        phase + 1..(phase + 1 + count).min(self.row_sums.len())
    }
}

fn pairs(moves: &[Vec<Move>]) -> impl Iterator<Item = (usize, &Move)> {
    moves.iter().enumerate().flat_map(|(phase, moves)| moves.iter().map(move |next| (phase, next)))
}
