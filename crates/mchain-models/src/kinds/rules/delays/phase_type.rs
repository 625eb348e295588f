//! Phase-type distributions, and those that the mean and the variation alone choose.

use mchain_core::Result;
use mchain_core::memory::Budget;
use mchain_core::sum::sum;

use crate::json::fields::SparseRows;
use crate::unbounded::{Move, Walk};

/// The most phases of a fit.
pub(super) const MOST_FITTED_PHASES: usize = 200;

/// Moments of a time of mean 1 that differ by less than this are taken to be equal, but for rounding.
pub(super) const MOMENT_ROUNDING: f64 = 1e-12;

/// The time until a small chain of phases is left.
#[derive(Clone, Debug)]
pub(crate) struct PhaseType {
    /// The probability of starting in each phase.
    pub start: Vec<f64>,
    /// The rates from each phase to the others.
    pub moves: SparseRows,
    /// The rate at which each phase ends the time.
    pub exits: Vec<f64>,
}

/// Phases in a row, each of which has the same `mean` time.
#[derive(Clone, Copy)]
pub(super) struct Stages {
    pub count: usize,
    pub mean: f64,
}

impl PhaseType {
    /// The `first` stages, and then with some `chance` the `second`.
    ///
    /// A fit has one phase to start in, where it can, so that starting a clock does not multiply the transitions.
    pub(super) fn in_series(first: Stages, chance: f64, second: Stages) -> Self {
        let phases = first.count + second.count;
        let mut series = Self { start: vec![0.0; phases], moves: Vec::new(), exits: Vec::new() };
        series.start[0] = 1.0;
        for next in 1..=phases {
            let rate = if next <= first.count { first.mean } else { second.mean }.recip();
            let goes_on = match next {
                _ if next == phases => 0.0,
                _ if next == first.count => chance,
                _ => 1.0,
            };
            series.moves.push(if goes_on > 0.0 { vec![(next, goes_on * rate)] } else { Vec::new() });
            series.exits.push((1.0 - goes_on) * rate);
        }
        series
    }

    /// Equal stages, of mean 1 in all.
    pub(super) fn erlang(count: usize) -> Self {
        let stages = Stages { count, mean: (count as f64).recip() };
        Self::in_series(stages, 0.0, Stages { count: 0, ..stages })
    }

    /// The number of equal stages that have this `variance` at mean 1, if there is one.
    pub(super) fn erlang_order(variance: f64) -> Option<usize> {
        let stages = variance.recip().round();
        let is_fitted = (1.0..=MOST_FITTED_PHASES as f64).contains(&stages);
        (is_fitted && (variance - stages.recip()).abs() <= MOMENT_ROUNDING).then_some(stages as usize)
    }

    /// One of mean 1 and this `variance`, unless it needs too many phases.
    pub(super) fn with_variance(variance: f64) -> Option<Self> {
        if let Some(stages) = Self::erlang_order(variance) {
            return Some(Self::erlang(stages));
        }
        if variance > 1.0 {
            // Two exponentials, each of which accounts for half of the mean. The rare one is found without subtraction.
            let root = ((variance - 1.0) / (variance + 1.0)).sqrt();
            let start = vec![(1.0 + root) / 2.0, ((variance + 1.0) * (1.0 + root)).recip()];
            let exits = start.iter().map(|chance| 2.0 * chance).collect();
            return Some(Self { start, moves: vec![Vec::new(); 2], exits });
        }
        let stages = Some(variance.recip().ceil()).filter(|&stages| stages <= MOST_FITTED_PHASES as f64)?;
        let root = (stages * (1.0 - (stages - 1.0) * variance)).sqrt();
        let skips_last = (stages * variance - root) / (1.0 + variance);
        let mean = (stages - skips_last).recip();
        Some(Self::in_series(Stages { count: stages as usize - 1, mean }, 1.0 - skips_last, Stages { count: 1, mean }))
    }

    /// The same, with every time multiplied by `factor`.
    pub(super) fn stretched(mut self, factor: f64) -> Self {
        self.moves.iter_mut().flatten().map(|(_, rate)| rate).chain(&mut self.exits).for_each(|rate| *rate /= factor);
        self
    }

    /// The rate of each way out of each phase.
    pub(crate) fn rates(&self) -> impl Iterator<Item = f64> {
        self.moves.iter().flatten().map(|&(_, rate)| rate).chain(self.exits.iter().copied().filter(|&rate| rate != 0.0))
    }

    pub(crate) fn phases(&self) -> usize {
        self.start.len()
    }

    /// The first raw moments. They are not finite if the time may never end.
    pub(super) fn moments<const COUNT: usize>(&self) -> Result<[f64; COUNT]> {
        let end = self.phases();
        let walk = Walk::new(end + 1, |phase, moves| {
            if phase < end {
                let all = self.moves[phase].iter().copied().chain([(end, self.exits[phase])]);
                moves.extend(all.map(|(to, rate)| Move { to, step: 0, rate }));
            }
        });
        let mut is_reached = vec![false; end + 1];
        walk.spread((0..end).filter(|&phase| self.start[phase] > 0.0), &mut is_reached);
        let stops: Vec<_> = (0..=end).map(|phase| phase == end || !is_reached[phase]).collect();
        // From each phase, moment k is what k times moment k − 1 adds up to over the time.
        let mut from_phase: Vec<_> = stops.iter().map(|&stops| f64::from(!stops)).collect();
        let mut moments = [0.0; COUNT];
        for (order, moment) in (1..).zip(&mut moments) {
            let sources = from_phase.iter().map(|lower| f64::from(order) * lower).collect();
            from_phase = walk.accumulated(sources, &stops, Budget::new(None))?;
            *moment = sum(self.start.iter().zip(&from_phase).map(|(chance, moment)| chance * moment));
        }
        Ok(moments)
    }
}
