//! The distribution of a chain as time goes on, and the time that it has spent in each state.
//!
//! With xₖ the distribution after k steps and N the number of steps in the time, the first is Σ P(N = k)·xₖ and the second
//! Σ P(N > k)·xₖ / rate. No term is negative, and no reward is looked at, so any number of measures cost the same.

use mchain_core::{Cause, Chain, Result, UNDERFLOW, text};

use super::estimate::{Masses, compounded};
use super::poisson;
use super::settling::Settling;
use super::squaring::Squaring;
use super::stencil::{SMALLEST, Stencil};
use super::step::{ROUNDING, Step};
use super::sums::Sums;
use crate::answer::Answer;
use crate::context::Context;

const STAGE: &str = "stepping through time";
/// The vectors over the states that are held at once.
const VECTORS: usize = 10;
/// The steps between two comparisons with the long run, beside a sixteenth of those that were taken.
const STEPS_BETWEEN_CHECKS: usize = 48;

/// The share of the negligible probability that may be dropped from single states.
const SHARE_BELOW_FLOOR: f64 = 0.25;

/// The probabilities that an evolution may leave out, in the order in which they are tried. A rarer result needs a later one.
pub(super) const NEGLIGIBLE_MASSES: [f64; 3] = [1e-24, 1e-80, 1e-300];

/// What is wanted of an evolution.
#[derive(Clone, Copy)]
pub(super) struct EvolutionGoal {
    /// The last time that will be asked for.
    pub(super) horizon: f64,
    /// The probability that may be left out.
    pub(super) negligible: f64,
    /// Whether [`Evolution::spent`] will be read. It is of no use otherwise.
    pub(super) has_totals: bool,
}

pub(super) struct Evolution<'a> {
    chain: &'a Chain,
    step: Step<'a>,
    /// The transpose of one step. It is built for the first.
    stencil: Option<Stencil>,
    squaring: Option<Squaring>,
    settling: Settling<'a>,
    has_settled: bool,
    goal: EvolutionGoal,
    /// The time that has been reached.
    time: f64,
    steps: usize,
    next_check: usize,
    /// The distribution at that time.
    pub(super) now: Masses,
    /// The time spent in each state up to then.
    pub(super) spent: Masses,
    context: &'a Context<'a>,
}

impl<'a> Evolution<'a> {
    /// The chain at time 0, with a `start` that is its own if it is to stop early. Its `long_run` is of use if it is known.
    pub(super) fn new(
        chain: &'a Chain,
        start: Masses,
        long_run: Option<&'a Answer>,
        goal: EvolutionGoal,
        context: &'a Context<'a>,
    ) -> Result<Self> {
        Ok(Self {
            chain,
            step: Step::new(chain.generator(), chain.self_loops(), 0..chain.states(), VECTORS, context)?,
            stencil: None,
            squaring: None,
            settling: Settling::new(chain, long_run),
            has_settled: false,
            goal,
            time: 0.0,
            steps: 0,
            next_check: STEPS_BETWEEN_CHECKS,
            now: start,
            spent: Masses::zeros(chain.states()),
            context,
        })
    }

    /// Whether the errors are bounds.
    pub(super) fn is_proved(&self) -> bool {
        self.squaring.as_ref().is_none_or(|squaring| squaring.is_proved)
            && (!self.has_settled || self.settling.is_proved())
    }

    /// Moves on to a `time` that is not in the past, and that is whole if the chain's time is discrete.
    pub(super) fn advance_to(&mut self, time: f64) -> Result<()> {
        let duration = time - self.time;
        if self.has_settled {
            self.spent.add(duration, &self.now);
        } else if duration > 0.0 {
            let count = self.step.count_in(duration);
            let most_steps = self.step.most_steps(count, self.squaring.is_some(), self.context);
            if most_steps == 0.0 || !self.take_steps(duration, most_steps)? {
                self.step.check_squaring(time, count, "the chain has not come close to its long run", self.context)?;
                self.square(duration)?;
            }
        }
        self.time = time;
        if self.now.relative < 1.0 {
            return Ok(());
        }
        Err(Cause::Unresolved
            .error(format!("no bound could be proved at time {}", text::number(time)))
            .with_help("without a certificate it gets a close estimate"))
    }

    /// Advances by a `duration`, unless that would take more than `most_steps`.
    fn take_steps(&mut self, duration: f64, most_steps: f64) -> Result<bool> {
        let (step, context, states) = (&self.step, self.context, self.chain.states());
        let stencil = &*self.stencil.get_or_insert_with(|| transposed(self.chain, step));
        let (count, negligible) = (step.count_in(duration), self.goal.negligible);
        let earliest = if step.is_discrete() { count } else { poisson::earliest(count, negligible) };
        let [steps_before, steps_in_all] = [self.time, self.goal.horizon].map(|time| step.count_in(time));
        // Were every state to lose this much at every step, the distribution could still be seen to settle.
        let floor = (SHARE_BELOW_FLOOR * negligible / (states as f64 * (steps_in_all + 1.0))).max(SMALLEST);
        let mut sums = Sums::new(stencil, &self.now.values, floor);
        let in_totals = f64::from(self.goal.has_totals);
        let start = &self.now;
        let after = |steps: usize, mut values: Vec<f64>, dropped: f64| {
            values.truncate(states);
            let rounding = ((stencil.rounding() + ROUNDING) * (steps + 1) as f64).exp_m1();
            let lost = step.underflow(count, steps, &start.values) + dropped;
            Masses { values, relative: compounded(start.relative, rounding), absolute: start.absolute + lost }
        };
        let report = |steps: usize, taken: usize| match step.is_report_due(steps) {
            true => context.monitor.report(STAGE, steps, Some(((steps_before + taken as f64) / steps_in_all).min(1.0))),
            false => Ok(()),
        };
        let too_early = if earliest > 0.0 && !step.is_discrete() { negligible } else { 0.0 };

        // So few steps are all but impossible, so the distribution at the end owes nothing to these.
        let mut taken = 0;
        loop {
            if self.steps >= self.next_check {
                self.next_check = self.steps + STEPS_BETWEEN_CHECKS + self.steps / 16;
                let steps_left = steps_in_all - steps_before - taken as f64;
                let now = after(taken, sums.current.clone(), too_early + 2.0 * sums.dropped);
                let limit = match step.is_cheap(self.steps) {
                    true => self.settling.exact_limit(&now, negligible),
                    false => self.settling.limit(&now, negligible, steps_left, context)?,
                };
                if let Some(limit) = limit {
                    log::debug!("the distribution is the long run's after {} steps", text::count(self.steps));
                    let so_far =
                        in_time(after(taken, sums.spent, too_early + 2.0 * sums.dropped), taken as f64, step.rate);
                    self.spent.add(1.0, &so_far);
                    self.spent.add(duration - taken as f64 / step.rate, &limit);
                    (self.now, self.has_settled) = (limit, true);
                    return Ok(true);
                }
            }
            if taken as f64 >= earliest {
                break;
            }
            if taken as f64 >= most_steps {
                return Ok(false);
            }
            report(self.steps, taken)?;
            sums.step(0.0, in_totals);
            (taken, self.steps) = (taken + 1, self.steps + 1);
        }

        let counts = step.counts(count, taken, (negligible * count.min(1.0)).max(SMALLEST));
        let unlikely = std::iter::repeat_n((0.0, 1.0), counts.first - taken);
        for (exactly, beyond) in unlikely.chain(counts.weights.iter().copied().zip(counts.beyond())) {
            report(self.steps, taken)?;
            sums.step(exactly, in_totals * beyond);
            (taken, self.steps) = (taken + 1, self.steps + 1);
        }
        let mut spent = in_time(after(taken, sums.spent, 2.0 * (too_early + sums.dropped)), count, step.rate);
        // Each P(N > k) lacks the counts that were dropped, and those after the last lack all of it.
        spent.absolute += 2.0 * counts.dropped * (taken + 1) as f64 / step.rate;
        self.spent.add(1.0, &spent);
        self.now = after(taken, sums.end, 2.0 * (too_early + sums.dropped + counts.dropped));
        Ok(true)
    }

    fn square(&mut self, duration: f64) -> Result<()> {
        let (step, states, count) = (&self.step, self.chain.states(), self.step.count_in(duration));
        let squaring = self.squaring.get_or_insert_with(|| {
            let moves = (0..states).flat_map(|state| step.moves(state).map(move |(to, chance)| (state, to, chance)));
            Squaring::new(step, states, moves, self.context)
        });
        let stretch = squaring.follow(&self.now.values, count, STAGE, self.context)?;
        let [end, average] = [stretch.end, stretch.average].map(|values| {
            let least = values.iter().copied().filter(|&value| value > 0.0).fold(1.0, f64::min);
            let relative = compounded(self.now.relative, squaring.rounding(count, least));
            Masses { values, relative, absolute: self.now.absolute + UNDERFLOW }
        });
        self.spent.add(duration, &average);
        self.now = end;
        Ok(())
    }
}

/// A sum of `count` distributions, each with the errors of `sum`, as the time that it stands for at a `rate` of steps.
fn in_time(mut sum: Masses, count: f64, rate: f64) -> Masses {
    sum.values.iter_mut().for_each(|steps| *steps /= rate);
    Masses { absolute: sum.absolute * count / rate, ..sum }
}

/// The matrix whose product with a distribution is the next one.
fn transposed(chain: &Chain, step: &Step) -> Stencil {
    let (generator, (starts, sources)) = (chain.generator(), chain.generator().sources());
    Stencil::new(chain.states(), &|state, listed| {
        for &source in &sources[starts[state]..starts[state + 1]] {
            let (targets, rates) = generator.row(source as usize);
            let rate = rates[targets.partition_point(|&target| (target as usize) < state)];
            listed.push((source as usize, rate / step.rate));
        }
        listed.push((state, step.stays(state)));
    })
}
