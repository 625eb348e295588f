//! The distribution of a passage's time, and its quantiles, by whichever of stepping and squaring is the cheaper.

use mchain_core::sum::sum;
use mchain_core::{Cause, Result, UNDERFLOW, text};

use super::estimate::Estimate;
use super::squaring::Squaring;
use super::step::Step;
use super::tail::{Progress, STAGE, Tail, VECTORS};
use super::transient::{ENDINGS, Transient};
use crate::context::Context;

/// The relative width to which a quantile is bracketed.
const RESOLUTION: f64 = 1e-14;
/// A probability this close to p, relative to it, is p but for rounding.
const TIE: f64 = 1e-13;
/// The points of a curve, and the share of the tail that it may leave out.
const CURVE_POINTS: usize = 120;
const OFF_CURVE: f64 = 0.01;

pub(super) struct Distribution<'a> {
    transient: &'a Transient<'a>,
    step: &'a Step<'a>,
    stepping: Tail<'a>,
    squaring: Option<Squaring>,
    /// The relative error that the start brings.
    start_error: f64,
    context: &'a Context<'a>,
}

/// The step out of the maybe states.
pub(super) fn step_of<'a>(transient: &'a Transient, context: &Context) -> Result<Step<'a>> {
    let states = transient.states.iter().map(|&state| state as usize);
    Step::new(&transient.generator, transient.self_loops.as_deref(), states, VECTORS, context)
}

impl<'a> Distribution<'a> {
    /// `least` is the least probability whose quantile will be asked for.
    pub(super) fn new(
        transient: &'a Transient,
        step: &'a Step,
        least: f64,
        start_error: f64,
        context: &'a Context,
    ) -> Self {
        let accuracy = context.rtol.unwrap_or(context.tolerance) / 100.0;
        let stepping = Tail::new(step, transient, accuracy, least);
        Self { transient, step, stepping, squaring: None, start_error, context }
    }

    /// Whether every error so far is a bound.
    pub(super) fn is_proved(&self) -> bool {
        self.squaring.as_ref().is_none_or(|squaring| squaring.is_proved)
    }

    /// Where the passage stands at `time`. The probabilities that fall with time keep their digits.
    pub(super) fn at(&mut self, time: f64) -> Result<Progress> {
        let count = self.step.count_in(time);
        let most_steps = self.step.most_steps(count, self.squaring.is_some(), self.context);
        let progress = match self.stepping.after(count, most_steps, self.context)? {
            Some(progress) => progress,
            None => {
                self.step.check_squaring(time, count, "the tail has not become exponential", self.context)?;
                self.squared(count)?
            }
        };
        if progress.later.error.is_nan() || progress.later.error > 1.0 {
            let message = format!("no bound could be proved for the tail at time {}", text::number(time));
            return Err(Cause::Unresolved.error(message).with_help("without a certificate it gets a close estimate"));
        }
        Ok(progress.map(|chance| Estimate { value: chance.value.min(1.0), ..chance }.blurred(self.start_error)))
    }

    /// The same, where a probability that is `rising` with time keeps its digits too.
    pub(super) fn resolved_at(&mut self, time: f64, rising: fn(&Progress) -> Estimate) -> Result<Progress> {
        // Steps that were left out could only add to it, so the truth is no less.
        let rough = rising(&self.at(time)?);
        self.stepping.resolve_down_to(rough.value);
        self.at(time)
    }

    /// Squares the matrix of the maybe states and of one state for each ending.
    fn squared(&mut self, count: f64) -> Result<Progress> {
        let (transient, step, inside) = (self.transient, self.step, self.transient.states.len());
        let squaring = self.squaring.get_or_insert_with(|| {
            let (places, size) = (&transient.places(), inside + ENDINGS.len());
            let moves = transient.states.iter().enumerate().flat_map(|(place, &state)| {
                step.moves(state as usize).map(move |(to, chance)| (place, places[to] as usize, chance))
            });
            Squaring::new(step, size, moves.chain((inside..size).map(|ending| (ending, ending, 1.0))), self.context)
        });
        let start = [&transient.entrances[..], &transient.ended].concat();
        let end = squaring.follow(&start, count, STAGE, self.context)?.end;
        let reaches = [end[inside], end[inside + 1], end[inside + 2], sum(end[..inside].iter().copied())];
        let estimate = |value: f64| Estimate { value, error: UNDERFLOW }.blurred(squaring.rounding(count, value));
        Ok(Progress::of(reaches.map(estimate)))
    }

    /// The least t with P(T ≤ t) ≥ `p`, or nothing if that is beyond any double.
    pub(super) fn quantile(&mut self, p: f64) -> Result<Option<Estimate>> {
        let is_discrete = self.step.is_discrete();
        if self.is_reached(0.0, p, true)? {
            return Ok(Some(Estimate::default()));
        }
        let (mut low, mut high) = (0.0, self.shortest_time());
        while !self.is_reached(high, p, is_discrete)? {
            (low, high) = (high, 2.0 * high);
            if high.is_infinite() {
                return Ok(None);
            }
        }
        let least_width = |time: f64| (RESOLUTION * time).max(if is_discrete { 1.0 } else { f64::MIN_POSITIVE });
        while high - low > least_width(high) {
            let middle = low.midpoint(high);
            if self.is_reached(middle, p, is_discrete)? { high = middle } else { low = middle }
        }
        // The error is the least distance at which P(T ≤ t) is surely below p on one side, and not on the other.
        let mut error = if high - low == 1.0 && is_discrete { 0.0 } else { least_width(high) };
        let tie = if is_discrete { TIE * p.min(1.0 - p) } else { 0.0 };
        while error < high {
            let below = self.excess((high - error - f64::from(is_discrete)).max(0.0), p)?;
            let above = self.excess(high + error, p)?;
            if below.0 + below.1 < 0.0 && above.0 - above.1 >= -2.0 * tie {
                return Ok(Some(Estimate { value: high, error }));
            }
            error = (4.0 * error).max(least_width(high));
        }
        Ok(Some(Estimate { value: high, error: f64::INFINITY }))
    }

    /// Whether P(T ≤ `time`) ≥ `p`. At a jump of the distribution it may be p itself, but for rounding.
    pub(super) fn is_reached(&mut self, time: f64, p: f64, is_jump: bool) -> Result<bool> {
        Ok(self.excess(time, p)?.0 >= if is_jump { -TIE * p.min(1.0 - p) } else { 0.0 })
    }

    /// P(T ≤ `time`) − `p` and its error, from whichever side of the distribution is the smaller.
    fn excess(&mut self, time: f64, p: f64) -> Result<(f64, f64)> {
        let Progress { later, ended, .. } = self.at(time)?;
        Ok(if p <= 0.5 { (ended.value - p, ended.error) } else { (1.0 - p - later.value, later.error) })
    }

    /// Points (t, P(T > t)) up to `horizon` at least, and until little is left above the chance that T is `never`.
    pub(super) fn curve(&mut self, horizon: f64, never: f64) -> Result<Vec<(f64, f64)>> {
        let (left, mut end) = (never + OFF_CURVE * (self.at(0.0)?.later.value - never), self.shortest_time());
        while end < f64::MAX / 2.0 && self.at(end)?.later.value > left * (1.0 + 1e-6) {
            end *= 1.2;
        }
        let spacing = end.max(horizon) / CURVE_POINTS as f64;
        let spacing = if self.step.is_discrete() { spacing.ceil() } else { spacing };
        let times = (0..=CURVE_POINTS).map(|point| point as f64 * spacing);
        let times = times.take_while(|&time| time < end.max(horizon) + spacing);
        times.map(|time| Ok((time, self.at(time)?.later.value))).collect()
    }

    /// The mean time that one step takes.
    fn shortest_time(&self) -> f64 {
        self.step.rate.recip()
    }
}
