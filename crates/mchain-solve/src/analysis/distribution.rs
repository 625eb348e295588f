//! The tail and the quantiles of a passage, by whichever of stepping and squaring is the cheaper.

use mchain_core::{Cause, Error, Result, text};

use super::squaring::Squaring;
use super::transient::Transient;
use super::uniformization::{Step, Uniformization};
use super::{Estimate, Split};
use crate::context::Context;
use crate::options::Certify;

/// How many multiplications of a dense product take as long as one of a step.
const DENSE_SPEED: f64 = 30.0;
/// Multiplications of steps that take no noticeable time, a few seconds, and hours.
const QUICK_WORK: f64 = 1e6;
const PATIENT_WORK: f64 = 1e10;
const ENDLESS_WORK: f64 = 1e13;
/// The relative width to which a quantile is bracketed.
const RESOLUTION: f64 = 1e-14;
/// A probability this close to p, relative to it, is p but for rounding.
const TIE: f64 = 1e-13;
/// The points of a curve, and the share of the tail that it may leave out.
const CURVE_POINTS: usize = 120;
const OFF_CURVE: f64 = 0.01;

pub(super) struct Distribution<'a> {
    transient: &'a Transient<'a>,
    step: &'a Step,
    stepping: Uniformization<'a>,
    squaring: Option<Squaring<'a>>,
    /// The relative error that the start brings.
    start_error: f64,
    context: &'a Context<'a>,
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
        let stepping = Uniformization::new(step, transient, accuracy, least);
        Self { transient, step, stepping, squaring: None, start_error, context }
    }

    /// Whether every error so far is a bound.
    pub(super) fn is_proved(&self) -> bool {
        self.squaring.is_none() || self.must_prove()
    }

    fn must_prove(&self) -> bool {
        self.context.settings.certify == Certify::Always
    }

    pub(super) fn at(&mut self, time: f64) -> Result<Split> {
        let (count, states, work) = (self.step.count_in(time), self.step.endings.len() as f64, self.step.work() as f64);
        let (products, size) = (Squaring::products(count), states + 2.0);
        let fits = self.context.budget.allows(8.0 * size * size * products);
        let dense_work = if fits { size.powi(3) * products / DENSE_SPEED } else { f64::INFINITY };
        // The steps may show the rest of the tail long before their end, so they get a trial even if they look too many.
        let most_steps = match count * work {
            _ if count <= 4.0 * states => f64::INFINITY,
            _ if self.squaring.is_some() => 0.0,
            all if all <= dense_work.clamp(QUICK_WORK, ENDLESS_WORK) => f64::INFINITY,
            _ if self.must_prove() => PATIENT_WORK / 100.0 / work,
            _ => (dense_work / 4.0).clamp(QUICK_WORK, PATIENT_WORK) / work,
        };
        let split = match self.stepping.at(time, most_steps, self.context)? {
            Some(split) => split,
            None if dense_work > ENDLESS_WORK => return Err(too_stiff(time, count, states)),
            None => {
                let is_proved = self.must_prove();
                let squaring = self.squaring.get_or_insert_with(|| Squaring::new(self.step, self.transient, is_proved));
                squaring.at(time, self.context)?
            }
        };
        if split.later.error.is_nan() || split.later.error > 1.0 {
            let message = format!("no bound could be proved for the tail at time {}", text::number(time));
            return Err(Cause::Unresolved.error(message).with_help("without a certificate it gets a close estimate"));
        }
        let blurred = |chance: Estimate| Estimate { value: chance.value.min(1.0), ..chance }.blurred(self.start_error);
        Ok(Split { later: blurred(split.later), by_then: blurred(split.by_then) })
    }

    /// P(T ≤ `time`), to a relative error however small it is.
    pub(super) fn by(&mut self, time: f64) -> Result<Estimate> {
        let rough = self.at(time)?.by_then;
        // Steps that were left out could only add to it, so the truth is no less.
        self.stepping.resolve_down_to(rough.value);
        Ok(self.at(time)?.by_then)
    }

    /// The least t with P(T ≤ t) ≥ `p`, or nothing if that is beyond any double.
    pub(super) fn quantile(&mut self, p: f64) -> Result<Option<Estimate>> {
        let is_discrete = self.step.rate.is_none();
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
            *(if self.is_reached(middle, p, is_discrete)? { &mut high } else { &mut low }) = middle;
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
        let Split { later, by_then } = self.at(time)?;
        Ok(if p <= 0.5 { (by_then.value - p, by_then.error) } else { (1.0 - p - later.value, later.error) })
    }

    /// Points (t, P(T > t)) up to `horizon` at least, and until little is left above the chance that T is `never`.
    pub(super) fn curve(&mut self, horizon: f64, never: f64) -> Result<Vec<(f64, f64)>> {
        let (left, mut end) = (never + OFF_CURVE * (self.at(0.0)?.later.value - never), self.shortest_time());
        while end < f64::MAX / 2.0 && self.at(end)?.later.value > left * (1.0 + 1e-6) {
            end *= 1.2;
        }
        let spacing = end.max(horizon) / CURVE_POINTS as f64;
        let spacing = if self.step.rate.is_none() { spacing.ceil() } else { spacing };
        let times = (0..=CURVE_POINTS).map(|point| point as f64 * spacing);
        let times = times.take_while(|&time| time < end.max(horizon) + spacing);
        times.map(|time| Ok((time, self.at(time)?.later.value))).collect()
    }

    /// The mean time that one step takes.
    fn shortest_time(&self) -> f64 {
        self.step.rate.filter(|_| !self.step.endings.is_empty()).map_or(1.0, f64::recip)
    }
}

fn too_stiff(time: f64, count: f64, states: f64) -> Error {
    let (time, states) = (text::number(time), text::count(states as u64));
    Cause::Unresolved.error(format!(
        "its tail at time {time} would take {count:.1e} steps through {states} states, and has not become exponential"
    ))
    .with_help("ask for a shorter time, or only for the mean; or merge the fastest states of the model")
}
