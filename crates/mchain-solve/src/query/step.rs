//! One step of the uniformized chain, and how many of them are worth taking.

use mchain_core::sum::sum;
use mchain_core::{Cause, Error, Generator, NEGLIGIBLE, Result, UNDERFLOW, text};

use super::poisson::Counts;
use super::stencil::{BYTES_PER_ENTRY, SMALLEST};
use crate::context::Context;
use crate::options::Certify;

/// The uniform rate over the greatest exit rate. The excess makes the steps aperiodic.
const SPARE_RATE: f64 = 1.03125;
/// What a step loses beside the rounding of its product: in its weights, in those of its count, and in the sums that it enters.
pub(super) const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// The multiplications that take as long as a step's fixed costs.
const OVERHEAD: f64 = 200.0;
/// Multiplications between two reports to the observer.
const REPORT_WORK: f64 = 2e7;
/// How many multiplications of a dense product take as long as one of a step.
const DENSE_SPEED: f64 = 10.0;
/// The dense products that squaring takes before it first squares.
const FIRST_PRODUCTS: f64 = 22.0;
/// Multiplications of steps that take about a millisecond, ten, a hundred, some minutes, and hours.
const QUICK_WORK: f64 = 1e6;
const CHEAP_WORK: f64 = 1e7;
const BRIEF_WORK: f64 = 1e8;
const PATIENT_WORK: f64 = 3e11;
const ENDLESS_WORK: f64 = 2e13;

/// A chain that moves at one rate, whatever its state, and may stay where it is.
pub(super) struct Step<'a> {
    generator: &'a Generator,
    /// The diagonal of P, in discrete time.
    self_loops: Option<&'a [f64]>,
    /// Steps per unit time, or 1 in discrete time.
    pub(super) rate: f64,
    /// The number of states that are stepped, and of their moves.
    states: f64,
    moves: f64,
}

impl<'a> Step<'a> {
    /// The step out of some `states`, if it fits with this many `vectors` over them.
    pub(super) fn new(
        generator: &'a Generator,
        self_loops: Option<&'a [f64]>,
        states: impl Iterator<Item = usize>,
        vectors: usize,
        context: &Context,
    ) -> Result<Self> {
        let (mut count, mut moves, mut fastest) = (0_usize, 0, 0.0_f64);
        for state in states {
            count += 1;
            moves += generator.row(state).0.len() + 1;
            fastest = fastest.max(generator.exit_rates()[state]);
        }
        let bytes = BYTES_PER_ENTRY * moves as f64 + (size_of::<f64>() * vectors * count) as f64;
        context.budget.require(bytes, || format!("stepping through {} states", text::count(count)))?;
        let rate = if self_loops.is_some() || fastest == 0.0 { 1.0 } else { (SPARE_RATE * fastest).min(f64::MAX) };
        Ok(Self { generator, self_loops, rate, states: count as f64, moves: moves as f64 })
    }

    pub(super) fn is_discrete(&self) -> bool {
        self.self_loops.is_some()
    }

    /// The probability that a step leaves `state` as it is, to the last digit.
    pub(super) fn stays(&self, state: usize) -> f64 {
        match self.self_loops {
            Some(self_loops) if self.generator.exit_rates()[state] > 0.5 => self_loops[state],
            _ => sum(self.generator.row(state).1.iter().map(|rate| -rate).chain([self.rate])) / self.rate,
        }
    }

    /// Where a step from `state` can lead, and with what probability.
    pub(super) fn moves(&self, state: usize) -> impl Iterator<Item = (usize, f64)> {
        let onward = self.generator.entries(state).map(|(target, rate)| (target, rate / self.rate));
        onward.chain([(state, self.stays(state))])
    }

    /// The mean number of steps in a `time`.
    pub(super) fn count_in(&self, time: f64) -> f64 {
        match self.self_loops {
            _ if self.states == 0.0 => 0.0,
            Some(_) => time.floor(),
            None => (self.rate * time).min(f64::MAX),
        }
    }

    /// The distribution of a number of steps whose mean is `count`. The others are as in [`Counts::poisson`].
    pub(super) fn counts(&self, count: f64, earliest: usize, negligible: f64) -> Counts {
        if self.is_discrete() { Counts::exactly(count as usize) } else { Counts::poisson(count, earliest, negligible) }
    }

    /// The probability that this many `steps` from a `start` may lose to underflow.
    ///
    /// It is 0 where no path can be that unlikely, so that a result of 0 is then known to be exact.
    pub(super) fn underflow(&self, count: f64, steps: usize, start: &[f64]) -> f64 {
        let least = |chances: &[f64]| chances.iter().copied().filter(|&chance| chance > 0.0).fold(1.0, f64::min);
        let is_safe = match self.self_loops {
            Some(loops) => least(start) * least(self.generator.csr().2).min(least(loops)).powf(count) > NEGLIGIBLE,
            None => count == 0.0,
        };
        if is_safe { 0.0 } else { UNDERFLOW + SMALLEST * self.states * steps as f64 }
    }

    /// Whether the observer is due a report after this many `steps`.
    pub(super) fn is_report_due(&self, steps: usize) -> bool {
        steps.is_multiple_of((REPORT_WORK / self.work()).ceil() as usize)
    }

    /// Whether this many `steps` take so little time that more of them are worth a few more digits.
    pub(super) fn is_cheap(&self, steps: usize) -> bool {
        steps as f64 * self.work() < CHEAP_WORK
    }

    fn work(&self) -> f64 {
        self.moves + OVERHEAD
    }

    /// The dense products that squaring takes for a mean of `count` steps.
    pub(super) fn products(count: f64) -> f64 {
        count.log2().max(0.0) + FIRST_PRODUCTS
    }

    /// What squaring costs, in multiplications of steps.
    fn dense_work(&self, count: f64, context: &Context) -> f64 {
        let products = Self::products(count);
        let fits = context.budget.allows(8.0 * self.states.powi(2) * products);
        if fits { self.states.powi(3) * products / DENSE_SPEED } else { f64::INFINITY }
    }

    /// How many steps to take towards a mean of `count`, before turning to squaring.
    ///
    /// The steps may show the rest long before their end, so they get a trial even if they look too many.
    pub(super) fn most_steps(&self, count: f64, has_squared: bool, context: &Context) -> f64 {
        let dense_work = self.dense_work(count, context);
        // Squaring drops paths that are long for their time, so it needs a count in which every state can be reached at leisure.
        if count <= 4.0 * self.states {
            f64::INFINITY
        } else if has_squared {
            0.0
        } else if count * self.work() <= dense_work.clamp(QUICK_WORK, ENDLESS_WORK) {
            f64::INFINITY
        } else {
            let least = if context.settings.certify == Certify::Always { BRIEF_WORK } else { QUICK_WORK };
            (dense_work / 4.0).clamp(least, PATIENT_WORK) / self.work()
        }
    }

    /// Fails if squaring is out of reach too. `unmet` says which shortcut the steps did not find.
    pub(super) fn check_squaring(&self, time: f64, count: f64, unmet: &str, context: &Context) -> Result<(), Error> {
        if self.dense_work(count, context) <= ENDLESS_WORK {
            return Ok(());
        }
        let (time, states) = (text::number(time), text::count(self.states as u64));
        Err(Cause::Unresolved
            .error(format!("the time {time} would take {count:.1e} steps through {states} states, and {unmet}"))
            .with_help("ask for a shorter time, or only for a mean; or merge the fastest states of the model"))
    }
}
