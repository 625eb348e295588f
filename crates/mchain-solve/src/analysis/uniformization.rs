//! The distribution of a passage by steps of the uniformized chain, which add only positive terms.
//!
//! The steps run backwards: uₖ holds, for each state, the chance of still being in a maybe state after k steps, and gₖ the
//! chance of ending at the next. Both obey the same recurrence. So once a·uₖ ≤ gₖ ≤ b·uₖ in every state, the chance
//! of ending at any later step lies between a and b, and the rest of the tail is known without taking the steps.

use mchain_core::sum::{Sum, sum};
use mchain_core::{Result, UNDERFLOW, parallel, text};

use super::transient::{Reach, Transient};
use super::{Estimate, Split};
use crate::context::Context;

/// The uniform rate over the greatest exit rate. The excess keeps every diagonal entry well above its rounding.
const SPARE_RATE: f64 = 1.125;
/// Smaller probabilities are dropped, since arithmetic on subnormal numbers can be very slow.
const SMALLEST: f64 = 1e-305;
/// States that one task steps.
const STATES_PER_TASK: usize = 8192;
/// Transitions between two reports to the observer.
const REPORT_WORK: usize = 1 << 22;

/// One step of the chain among the maybe states.
pub(super) struct Step {
    /// Steps per unit time, or `None` in discrete time.
    pub(super) rate: Option<f64>,
    starts: Vec<usize>,
    /// The probability of each move, self-loops included, with the place that it leads to.
    moves: Vec<(u32, f64)>,
    /// The probabilities of arriving and of missing the target for good, from each place.
    pub(super) endings: Vec<[f64; 2]>,
    /// A bound on the relative error that a step adds.
    pub(super) rounding: f64,
}

impl Step {
    pub(super) fn of(transient: &Transient) -> Self {
        let Transient { generator, states, self_loops, .. } = transient;
        let exit_rate = |state: &u32| generator.exit_rates()[*state as usize];
        let rate =
            self_loops.is_none().then(|| SPARE_RATE * states.iter().map(exit_rate).fold(f64::MIN_POSITIVE, f64::max));
        let (scale, mut places) = (rate.unwrap_or(1.0), vec![0; generator.states()]);
        (0..).zip(states).for_each(|(place, &state)| places[state as usize] = place);
        let (mut starts, mut moves) = (vec![0], Vec::new());
        for (place, state) in (0..).zip(states) {
            let leaves = exit_rate(state) / scale;
            let stays = self_loops.filter(|_| leaves > 0.5).map_or(1.0 - leaves, |loops| loops[*state as usize]);
            let onward = generator.entries(*state as usize).filter(|&(to, _)| transient.reaches[to] == Reach::Maybe);
            moves.extend(onward.map(|(target, rate)| (places[target], rate / scale)).chain([(place, stays)]));
            starts.push(moves.len());
        }
        let endings = |place| [Reach::Target, Reach::Never].map(|reach| transient.rate_to(place, reach) / scale);
        let longest_row = states.iter().map(|&state| generator.row(state as usize).0.len()).max().unwrap_or(0);
        let rounding = 5.0 * (longest_row + 3) as f64 * f64::EPSILON;
        Self { rate, starts, moves, endings: (0..states.len()).map(endings).collect(), rounding }
    }

    pub(super) fn moves_from(&self, place: usize) -> &[(u32, f64)] {
        &self.moves[self.starts[place]..self.starts[place + 1]]
    }

    /// The multiplications in one step.
    pub(super) fn work(&self) -> usize {
        self.moves.len() + 16
    }

    /// The mean number of steps in a `time`.
    pub(super) fn count_in(&self, time: f64) -> f64 {
        self.rate.map_or(time.floor(), |rate| (rate * time).min(f64::MAX))
    }
}

/// The steps that have been taken so far.
pub(super) struct Uniformization<'a> {
    step: &'a Step,
    entrances: &'a [f64],
    /// From each place: the chance of being in a maybe state, and those of arriving and of missing the target for good at the next step.
    chances: Vec<[f64; 3]>,
    spare: Vec<[f64; 3]>,
    /// The same from the start.
    now: [f64; 3],
    in_target: Sum,
    in_never: Sum,
    /// P(T > k) and P(T ≤ k) for each number of steps k.
    history: Vec<[f64; 2]>,
    /// Taken at steps that are ever further apart.
    checkpoints: Vec<Checkpoint>,
    /// The relative error that is good enough, and the share of the Poisson weights that may be dropped.
    accuracy: f64,
    negligible: f64,
}

/// Where the passage stood after some steps, from which the rest of its tail may follow.
struct Checkpoint {
    steps: usize,
    /// The chance of being in a maybe state, and those of arriving and of missing the target for good at the next step.
    chances: [f64; 3],
    /// The chances of having arrived, and of having missed the target for good.
    ended: [f64; 2],
    /// How far the chances of ending differ between the states, relative to their mean.
    spread: f64,
}

impl<'a> Uniformization<'a> {
    /// Probabilities get a relative error near `accuracy`, but P(T ≤ t) only where it is above `least`.
    pub(super) fn new(step: &'a Step, transient: &'a Transient, accuracy: f64, least: f64) -> Self {
        let chances: Vec<_> = step.endings.iter().map(|&[arrives, misses]| [1.0, arrives, misses]).collect();
        let (mut in_target, mut in_never) = (Sum::default(), Sum::default());
        in_target.add(transient.in_target);
        in_never.add(transient.in_never);
        let (entrances, spare, negligible) = (&transient.entrances[..], chances.clone(), negligible_beside(least));
        let (now, history, checkpoints) = ([0.0; 3], Vec::new(), Vec::new());
        let mut first = Self {
            step,
            entrances,
            chances,
            spare,
            now,
            in_target,
            in_never,
            history,
            checkpoints,
            accuracy,
            negligible,
        };
        first.record();
        first
    }

    /// From now on P(T ≤ t) is accurate where it is above `least` too.
    pub(super) fn resolve_down_to(&mut self, least: f64) {
        self.negligible = self.negligible.min(negligible_beside(least));
    }

    fn steps(&self) -> usize {
        self.history.len() - 1
    }

    /// The distribution at `time`, unless that would take more than `most_steps` in all.
    pub(super) fn at(&mut self, time: f64, most_steps: f64, context: &Context) -> Result<Option<Split>> {
        let count = self.step.count_in(time);
        while (self.steps() as f64) < count {
            let known = self.checkpoints.iter().filter_map(|checkpoint| self.extrapolated(checkpoint, count));
            let best = known.min_by(|a, b| a.later.error.total_cmp(&b.later.error));
            if best.is_some() || self.steps() as f64 >= most_steps {
                return Ok(best);
            }
            self.advance_to(self.next_checkpoint().min(count.ceil() as usize), count, context)?;
        }
        let (first, weights, dropped) =
            if self.step.rate.is_some() { poisson(count, self.negligible) } else { (count as usize, vec![1.0], 0.0) };
        let last = first + weights.len() - 1;
        self.advance_to(last, count, context)?;
        let mixed = |side: usize| {
            let value = sum(weights.iter().zip(&self.history[first..]).map(|(weight, pair)| weight * pair[side]));
            Estimate { value, error: UNDERFLOW + SMALLEST * last as f64 }.blurred(self.rounding(last) + dropped)
        };
        Ok(Some(Split { later: mixed(0), by_then: mixed(1) + Estimate { value: 0.0, error: dropped } }))
    }

    fn rounding(&self, steps: usize) -> f64 {
        self.step.rounding * (steps + 1) as f64
    }

    fn advance_to(&mut self, steps: usize, wanted: f64, context: &Context) -> Result<()> {
        if steps <= self.steps() {
            return Ok(());
        }
        context.budget.require(32.0 * steps as f64, || format!("a transient solve of {} steps", text::count(steps)))?;
        while self.steps() < steps {
            if self.steps().is_multiple_of(REPORT_WORK.div_ceil(self.step.work())) {
                let fraction = (self.steps() as f64 / wanted).min(1.0);
                context.monitor.report("following a passage", self.steps(), Some(fraction))?;
            }
            self.advance();
            if self.steps() == self.next_checkpoint() {
                let ended = [self.in_target, self.in_never].map(Sum::value);
                self.checkpoints.push(Checkpoint {
                    steps: self.steps(),
                    chances: self.now,
                    ended,
                    spread: self.spread(),
                });
            }
        }
        Ok(())
    }

    fn next_checkpoint(&self) -> usize {
        self.checkpoints.last().map_or(1, |last| last.steps + 8 + last.steps / 8)
    }

    fn advance(&mut self) {
        let (step, chances) = (self.step, &self.chances);
        let fill = |(task, part): (usize, &mut [[f64; 3]])| {
            for (place, next) in (task * STATES_PER_TASK..).zip(part) {
                let add = |sums: [f64; 3], &(to, chance): &(u32, f64)| {
                    std::array::from_fn(|kind| sums[kind] + chance * chances[to as usize][kind])
                };
                *next =
                    step.moves_from(place).iter().fold([0.0; 3], add).map(|sum| if sum < SMALLEST { 0.0 } else { sum });
            }
        };
        match chances.len() {
            ..=STATES_PER_TASK => fill((0, &mut self.spare)),
            _ => parallel::for_each(self.spare.chunks_mut(STATES_PER_TASK).enumerate(), fill),
        }
        std::mem::swap(&mut self.chances, &mut self.spare);
        self.in_target.add(self.now[1]);
        self.in_never.add(self.now[2]);
        self.record();
    }

    fn record(&mut self) {
        let mut sums = [Sum::default(); 3];
        for (share, chances) in self.entrances.iter().zip(&self.chances).filter(|(share, _)| **share > 0.0) {
            sums.iter_mut().zip(chances).for_each(|(sum, chance)| sum.add(share * chance));
        }
        self.now = sums.map(Sum::value);
        self.history.push([self.now[0] + self.in_never.value(), self.in_target.value()]);
    }

    fn spread(&self) -> f64 {
        let of_state = |chances: &[f64; 3]| {
            let gap = |kind: usize| match (chances[kind] / chances[0], self.now[kind] / self.now[0]) {
                (own, mean) if own == mean => 0.0,
                (own, mean) => (own / mean - 1.0).abs(),
            };
            gap(1).max(gap(2))
        };
        self.chances.iter().filter(|chances| chances[0] > 0.0).map(of_state).fold(0.0, f64::max)
    }

    /// The distribution after a mean of `count` steps, if it follows from a checkpoint.
    fn extrapolated(&self, checkpoint: &Checkpoint, count: f64) -> Option<Split> {
        let &Checkpoint { chances: [in_maybe, arrives, misses], ended, spread, .. } = checkpoint;
        let steps = checkpoint.steps as f64;
        // In continuous time the count is a mean, and must be so large that the checkpoint is surely past.
        if count < if self.step.rate.is_some() { 4.0 * steps + 4000.0 } else { steps } {
            return None;
        }
        let (rounding, ends) = (self.rounding(checkpoint.steps), arrives + misses);
        let [in_target, in_never] =
            ended.map(|value| Estimate { value, error: UNDERFLOW + SMALLEST * steps }.blurred(rounding));
        if in_maybe <= UNDERFLOW + f64::EPSILON * in_target.value.min(in_never.value) {
            let undecided = Estimate { value: 0.0, error: 2.0 * in_maybe };
            return Some(Split { later: in_never + undecided, by_then: in_target + undecided });
        }
        let hazard = ends / in_maybe;
        let exponent = match self.step.rate {
            Some(_) => hazard * count + steps * (-hazard).ln_1p(),
            None => (steps - count) * (-hazard).ln_1p(),
        };
        // Up to a hazard of a half, the exponent's relative error is at most twice the hazard's.
        let (doubt, reach) = (4.0 * (spread + 4.0 * rounding), exponent.clamp(1.0, 750.0));
        let is_known = spread <= rounding || 4.0 * spread * reach <= self.accuracy;
        (is_known && hazard > 0.0 && hazard < 0.49).then(|| {
            let left = Estimate::within(in_maybe * (-exponent).exp(), (doubt * reach).exp_m1());
            let ending = |share: f64| Estimate::within(in_maybe * -(-exponent).exp_m1() * (share / ends), 2.0 * doubt);
            Split { later: left + in_never + ending(misses), by_then: in_target + ending(arrives) }
        })
    }
}

/// The share of the Poisson weights that may be dropped, where a `probability` is to keep its digits.
fn negligible_beside(probability: f64) -> f64 {
    (1e-20 * probability).max(SMALLEST)
}

/// Poisson probabilities: the first count, their values from there, and a bound on those dropped after the last.
///
/// Those dropped before the first are below any double. A small tail is made of early counts, so they must be.
pub(super) fn poisson(mean: f64, negligible: f64) -> (usize, Vec<f64>, f64) {
    let mode = mean as usize;
    let mut weights = vec![1.0];
    while weights.len() <= mode && weights[weights.len() - 1] > SMALLEST {
        weights.push(weights[weights.len() - 1] * (mode + 1 - weights.len()) as f64 / mean);
    }
    weights.reverse();
    let first = mode + 1 - weights.len();
    let dropped = loop {
        let count = (first + weights.len()) as f64;
        let next = weights[weights.len() - 1] * mean / count;
        if next < negligible {
            break next * count / (count - mean);
        }
        weights.push(next);
    };
    let total = sum(weights.iter().copied());
    weights.iter_mut().for_each(|weight| *weight /= total);
    (first, weights, dropped / total)
}
