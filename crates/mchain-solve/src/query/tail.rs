//! The distribution of a passage by steps of the uniformized chain, which add only positive terms.
//!
//! The steps run backwards: uₖ holds, for each state, the chance of still being in a maybe state after k steps, and gₖ the
//! chance of ending at the next. Both obey the same recurrence. So once a·uₖ ≤ gₖ ≤ b·uₖ in every state, the chance
//! of ending at any later step lies between a and b, and the rest of the tail is known without taking the steps.

use mchain_core::sum::{Sum, sum};
use mchain_core::{Result, UNDERFLOW, text};

use super::estimate::Estimate;
use super::poisson;
use super::stencil::{ROWS_PER_BLOCK, SMALLEST, Stencil, share};
use super::step::{ROUNDING, Step};
use super::transient::{ENDINGS, Reach, Transient};
use crate::context::Context;

pub(super) const STAGE: &str = "following a passage";
/// The most vectors over the maybe states that are held at once.
pub(super) const VECTORS: usize = 8;
/// The place of u after the g of each ending.
const MAYBE: usize = Reach::Maybe as usize;
/// Up to this chance of ending at a step, the relative error of the tail's exponent is at most twice that of the chance.
const GREATEST_HAZARD: f64 = 0.49;

/// Where a passage stands at some time. Each probability is a sum of its own, since one minus another would lose a small one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    /// P(T > t) and P(T ≤ t).
    pub(super) later: Estimate,
    pub(super) ended: Estimate,
    /// The probability that it has reached its target, and that it has not.
    pub(super) reached: Estimate,
    pub(super) unreached: Estimate,
}

impl Progress {
    /// From the probability of being in a state of each [`Reach`].
    pub(super) fn of([target, failure, never, maybe]: [Estimate; 4]) -> Self {
        Self { later: maybe + never, ended: target + failure, reached: target, unreached: maybe + never + failure }
    }

    pub(super) fn map(self, change: impl Fn(Estimate) -> Estimate) -> Self {
        let [later, ended, reached, unreached] = [self.later, self.ended, self.reached, self.unreached].map(change);
        Self { later, ended, reached, unreached }
    }
}

/// The steps that have been taken so far.
pub(super) struct Tail<'a> {
    step: &'a Step<'a>,
    entrances: &'a [f64],
    stencil: Stencil,
    /// For each block of the stencil, the rows in which the passage can start.
    entered: Vec<Vec<u32>>,
    /// From each place: the chance of each ending at the next step, and that of being in a maybe state. One that is all 0 is empty.
    chances: [Vec<f64>; 4],
    spare: [Vec<f64>; 4],
    /// The same from the start.
    now: [f64; 4],
    ended: [Sum; 3],
    /// The probability of being in a state of each [`Reach`], for each number of steps.
    history: Vec<[f64; 4]>,
    /// Taken at steps that are ever further apart.
    checkpoints: Vec<Checkpoint>,
    /// The relative error that is good enough, and the share of the Poisson weights that may be dropped.
    accuracy: f64,
    negligible: f64,
}

/// Where the passage stood after some steps, from which the rest of its tail may follow.
struct Checkpoint {
    steps: usize,
    /// As [`Tail::now`] was.
    chances: [f64; 4],
    /// How far the chances of ending differ between the states, relative to their mean.
    spread: f64,
}

impl<'a> Tail<'a> {
    /// Probabilities get a relative error near `accuracy`, but those that grow with time only where they are above `least`.
    pub(super) fn new(step: &'a Step, transient: &'a Transient, accuracy: f64, least: f64) -> Self {
        let (count, places, entrances) = (transient.states.len(), transient.places(), &transient.entrances[..]);
        let stencil = Stencil::new(count, &|place, listed| {
            let moves = step.moves(transient.states[place] as usize).map(|(to, chance)| (places[to] as usize, chance));
            listed.extend(moves.filter(|&(to, _)| to < count));
        });
        let [arrives, fails, misses] = ENDINGS.map(|reach| {
            let chances: Vec<_> = (0..count).map(|place| transient.rate_to(place, reach) / step.rate).collect();
            if chances.iter().any(|&chance| chance > 0.0) { stencil.padded(chances) } else { Vec::new() }
        });
        let chances = [arrives, fails, misses, stencil.padded(vec![1.0; count])];
        let entered = |shares: &[f64]| (0..shares.len() as u32).filter(|&row| shares[row as usize] > 0.0).collect();
        let mut ended = [Sum::default(); 3];
        ended.iter_mut().zip(transient.ended).for_each(|(sum, share)| sum.add(share));
        let mut first = Self {
            step,
            entrances,
            entered: entrances.chunks(ROWS_PER_BLOCK).map(entered).collect(),
            stencil,
            now: chances
                .each_ref()
                .map(|chances| sum(entrances.iter().zip(chances).map(|(share, chance)| share * chance))),
            spare: chances.clone(),
            chances,
            ended,
            history: Vec::new(),
            checkpoints: Vec::new(),
            accuracy,
            negligible: negligible_beside(least),
        };
        first.record();
        first
    }

    /// From now on a probability that grows with time is accurate where it is above `least` too.
    pub(super) fn resolve_down_to(&mut self, least: f64) {
        self.negligible = self.negligible.min(negligible_beside(least));
    }

    fn steps(&self) -> usize {
        self.history.len() - 1
    }

    /// The distribution after a mean of `count` steps, unless that would take more than `most_steps` in all.
    pub(super) fn after(&mut self, count: f64, most_steps: f64, context: &Context) -> Result<Option<Progress>> {
        while (self.steps() as f64) < count {
            let known = self.checkpoints.iter().filter_map(|checkpoint| self.extrapolated(checkpoint, count));
            let best = known.min_by(|a, b| a.later.error.total_cmp(&b.later.error));
            if best.is_some() || self.steps() as f64 >= most_steps {
                return Ok(best);
            }
            self.advance_to(self.next_checkpoint().min(count.ceil() as usize), count, context)?;
        }
        // A small tail is made of early counts, so none of those is dropped.
        let counts = self.step.counts(count, 0, self.negligible);
        self.advance_to(counts.last(), count, context)?;
        let mixed = std::array::from_fn(|reach| {
            let terms =
                counts.weights.iter().zip(&self.history[counts.first..]).map(|(weight, then)| weight * then[reach]);
            Estimate::within(sum(terms), self.rounding(counts.last()) + counts.dropped)
        });
        let underflow = self.step.underflow(count, counts.last(), self.entrances);
        let Progress { later, ended, reached, unreached } = Progress::of(mixed).map(|chance| chance.widened(underflow));
        // What falls with time loses only a share of itself with the dropped counts.
        Ok(Some(Progress {
            later,
            ended: ended.widened(counts.dropped),
            reached: reached.widened(counts.dropped),
            unreached,
        }))
    }

    fn rounding(&self, steps: usize) -> f64 {
        ((self.stencil.rounding() + ROUNDING) * (steps + 2) as f64).exp_m1()
    }

    fn advance_to(&mut self, steps: usize, wanted: f64, context: &Context) -> Result<()> {
        if steps <= self.steps() {
            return Ok(());
        }
        let bytes = 2.0 * size_of::<[f64; 4]>() as f64 * steps as f64;
        context.budget.require(bytes, || format!("a transient solve of {} steps", text::count(steps)))?;
        while self.steps() < steps {
            if self.step.is_report_due(self.steps()) {
                context.monitor.report(STAGE, self.steps(), Some((self.steps() as f64 / wanted).min(1.0)))?;
            }
            self.advance();
            if self.steps() == self.next_checkpoint() {
                self.checkpoints.push(Checkpoint { steps: self.steps(), chances: self.now, spread: self.spread() });
                log::trace!("after {} steps the chances of ending differ by {:.1e}", self.steps(), self.spread());
            }
        }
        Ok(())
    }

    fn next_checkpoint(&self) -> usize {
        self.checkpoints.last().map_or(1, |last| last.steps + 16 + last.steps / 16)
    }

    fn advance(&mut self) {
        let (stencil, chances, entrances, entered) = (&self.stencil, &self.chances, self.entrances, &self.entered);
        let mut blocks_of = self.spare.each_mut().map(|spare| spare.chunks_mut(ROWS_PER_BLOCK));
        let tasks = (0..stencil.blocks.len()).map(|block| (block, blocks_of.each_mut().map(Iterator::next)));
        let from_start = share(tasks, |(block, products)| {
            let (shares, mut from_start) = (&entrances[block * ROWS_PER_BLOCK..], [0.0; 4]);
            for (kind, product) in products.into_iter().enumerate() {
                if let Some(product) = product {
                    stencil.blocks[block].multiply(&chances[kind], product, SMALLEST);
                    from_start[kind] =
                        sum(entered[block].iter().map(|&row| shares[row as usize] * product[row as usize]));
                }
            }
            from_start
        });
        std::mem::swap(&mut self.chances, &mut self.spare);
        self.ended.iter_mut().zip(self.now).for_each(|(sum, chance)| sum.add(chance));
        self.now = std::array::from_fn(|kind| sum(from_start.iter().map(|of_block| of_block[kind])));
        self.record();
    }

    fn record(&mut self) {
        let [target, failure, never] = self.ended.map(Sum::value);
        self.history.push([target, failure, never, self.now[MAYBE]]);
    }

    fn spread(&self) -> f64 {
        let of_ending = |(chances, from_start): (&Vec<f64>, f64)| {
            let mean = from_start / self.now[MAYBE];
            let gap = |(chance, maybe): (&f64, &f64)| match chance / maybe {
                own if *maybe == 0.0 || own == mean => 0.0,
                own => (own / mean - 1.0).abs(),
            };
            chances.iter().zip(&self.chances[MAYBE]).map(gap).fold(0.0, f64::max)
        };
        self.chances[..MAYBE].iter().zip(self.now).map(of_ending).fold(0.0, f64::max)
    }

    /// The distribution after a mean of `count` steps, if it follows from a checkpoint.
    fn extrapolated(&self, checkpoint: &Checkpoint, count: f64) -> Option<Progress> {
        let &Checkpoint { chances: [arrives, fails, misses, maybe], spread, .. } = checkpoint;
        let (steps, rounding) = (checkpoint.steps as f64, self.rounding(checkpoint.steps));
        // In continuous time the count is a mean, and the checkpoint must surely be past, also for the paths that last.
        let is_past = |hazard: f64| match self.step.is_discrete() {
            true => steps <= count,
            false => steps <= poisson::earliest(count * (1.0 - hazard), UNDERFLOW),
        };
        let lost = UNDERFLOW + SMALLEST * steps;
        let [target, failure, never, _] = self.history[checkpoint.steps].map(|value| Estimate::within(value, rounding));
        if maybe <= UNDERFLOW + f64::EPSILON * target.value.min(never.value) {
            let progress = Progress::of([target, failure, never, Estimate::default()]);
            let undecided =
                if maybe == 0.0 { self.step.underflow(steps, checkpoint.steps, self.entrances) } else { lost };
            return is_past(0.0).then(|| progress.map(|chance| chance.widened(2.0 * maybe + undecided)));
        }
        let ends = arrives + fails + misses;
        let hazard = ends / maybe;
        let exponent = match self.step.is_discrete() {
            true => (steps - count) * (-hazard).ln_1p(),
            false => hazard * count + steps * (-hazard).ln_1p(),
        };
        let (doubt, reach) = (4.0 * (spread + 4.0 * rounding), exponent.clamp(1.0, 750.0));
        let is_known = spread <= rounding || 4.0 * spread * reach <= self.accuracy;
        (is_known && hazard > 0.0 && hazard < GREATEST_HAZARD && is_past(hazard) && exponent >= 0.0).then(|| {
            let left = Estimate::within(maybe * (-exponent).exp(), (doubt * reach).exp_m1());
            let ending = |share: f64| Estimate::within(maybe * -(-exponent).exp_m1() * (share / ends), 2.0 * doubt);
            let reaches = [target + ending(arrives), failure + ending(fails), never + ending(misses), left];
            Progress::of(reaches).map(|chance| chance.widened(2.0 * lost))
        })
    }
}

/// The share of the Poisson weights that may be dropped, where a `probability` is to keep its digits.
fn negligible_beside(probability: f64) -> f64 {
    (1e-20 * probability).max(SMALLEST)
}
