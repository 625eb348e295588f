//! What the results of a passage on a cut may owe to the states beyond it.
//!
//! The passage goes as in the whole model until it *leaks*: until the cut first turns back one of its transitions. The
//! chance of that bounds the error of any probability. A mean is off by about that chance times what is earned out there.

use mchain_core::passages::{Endpoints, Statistic};
use mchain_core::unbounded::Cut;
use mchain_core::{Chain, Generator, MeasureValue, NEGLIGIBLE, Result, complement_name};

use super::distribution::{Distribution, step_of};
use super::evolution::NEGLIGIBLE_MASSES;
use super::findings::Findings;
use super::mean::{self, Wishes};
use super::passages::Route;
use super::start::Start;
use super::transient::{Reach, Transient};
use crate::context::Context;
use crate::decompose::unbounded::cuts::Cuts;
use crate::decompose::unbounded::rtol;

/// The relative error that the chance of leaking is found to.
const ROUGH: f64 = 0.01;

/// A chain is at most this many times as likely to get somewhere in t steps as in a Poisson number of them with mean t.
const STEPS_OVER_POISSON: f64 = 2.0;

/// What the states beyond a cut may add to a `measure`. A null has no size to go by.
pub(super) fn allowance(measure: &MeasureValue, context: &Context) -> f64 {
    let size = if measure.magnitude.is_finite() { measure.magnitude } else { 0.0 };
    if context.ignored.contains(&measure.name) { f64::INFINITY } else { rtol(context) / 2.0 * size + NEGLIGIBLE }
}

pub(super) struct Leak<'a> {
    cuts: &'a Cuts<'a>,
    cut: &'a Cut,
    tops: &'a [i64],
    route: &'a Route<'a>,
    /// Where the passage is once its lead time is over, and the chance that it has leaked by then.
    start: Start,
    earlier: f64,
    /// The cut in continuous time, with one more state to which the leaks lead.
    leaky: Chain,
    /// The chance of leaking at any time.
    pub(super) chance: f64,
    /// Whether the passage may go on for good in the whole model too.
    pub(super) is_endless: bool,
    context: Context<'a>,
}

impl<'a> Leak<'a> {
    /// `unlisted` is the share of the start that lies beyond the `cut`, whose `tops` these are.
    pub(super) fn of(
        cuts: &'a Cuts<'a>,
        (cut, tops): (&'a Cut, &'a [i64]),
        route: &'a Route<'a>,
        start: &Start,
        unlisted: f64,
        context: &Context<'a>,
    ) -> Result<Self> {
        let context = Context { rtol: Some(ROUGH), ..context.clone() };
        let mut rates = cut.turned_back_rates();
        let leaky = with_leaks(route, &rates, &context)?;
        let (start, earlier) = (start.clone(), unlisted);
        let mut leak = Self { cuts, cut, tops, route, start, earlier, leaky, chance: 0.0, is_endless: false, context };

        let (lead_time, unless) = (route.passage.lead_time, route.endpoints.unless.as_deref());
        if lead_time > 0.0 {
            leak.earlier = leak.within(lead_time, &leak.until_leaking(|state| route.fails_in(state)))?;
            leak.start = leak.start.delayed(&cut.chain, unless, lead_time, NEGLIGIBLE_MASSES[2], &leak.context)?;
        }
        let idle = leak.idle_edge()?;
        if !idle.is_empty() {
            idle.into_iter().for_each(|state| rates[state] = 0.0);
            leak.leaky = with_leaks(route, &rates, &leak.context)?;
        }
        let endpoints = leak.until_leaking(|state| route.ends_in(state));
        let transient = Transient::new(&leak.leaky, &endpoints, &leak.start, true, &leak.context)?;
        let mut chance = leak.earlier;
        if !transient.may_end(Reach::Failure) && !transient.may_end(Reach::Never) {
            chance = 1.0;
        } else if transient.may_end(Reach::Target) {
            let endings = mean::outcome(&cut.chain, &transient, Wishes::default(), &leak.context)?.endings;
            chance += endings[Reach::Target as usize].value;
        }
        (leak.is_endless, leak.chance) = (transient.may_end(Reach::Never), chance.min(1.0));
        Ok(leak)
    }

    /// The states at the edge from which the passage can end neither within the cut nor, by its expressions, beyond it.
    fn idle_edge(&self) -> Result<Vec<usize>> {
        let (route, times_failures) = (self.route, self.route.times_failures(&self.context));
        let transient = Transient::new(&self.cut.chain, &route.endpoints, &self.start, times_failures, &self.context)?;
        let mut caught: Vec<_> = self.cut.turned_back.iter().map(|blocked| blocked.state).collect();
        caught.retain(|&state| transient.reaches[state] == Reach::Never && !route.ends_in(state));
        if caught.is_empty() {
            return Ok(caught);
        }
        let beyond = self.cuts.stretched(self.cut, self.tops, &mut caught.iter().copied(), &[f64::INFINITY]);
        let prospect = route.prospect(&beyond[0]);
        Ok(if prospect.may_arrive || (times_failures && prospect.may_fail) { Vec::new() } else { caught })
    }

    /// The passage in `leaky` that succeeds by leaking, and fails where the true one `stops`.
    fn until_leaking(&self, stops: impl Fn(usize) -> bool) -> Endpoints {
        let states = self.cut.chain.states();
        Endpoints {
            until: (0..=states).map(|state| state == states).collect(),
            unless: Some((0..=states).map(|state| state < states && stops(state)).collect()),
            unless_rates: self.route.endpoints.unless_rates.as_ref().map(|rates| [rates, &[0.0][..]].concat()),
            totals: Vec::new(),
            entries: Vec::new(),
            generator: None,
        }
    }

    /// The chance of leaking by a `time`.
    fn within(&self, time: f64, endpoints: &Endpoints) -> Result<f64> {
        let transient = Transient::new(&self.leaky, endpoints, &self.start, false, &self.context)?;
        if !transient.may_end(Reach::Target) {
            return Ok(self.earlier);
        }
        let step = step_of(&transient, &self.context)?;
        let mut distribution = Distribution::new(&transient, &step, 1.0, 0.0, &self.context);
        let factor = if self.cut.chain.is_discrete() { STEPS_OVER_POISSON } else { 1.0 };
        Ok(self.earlier + factor * distribution.resolved_at(time, |split| split.reached)?.reached.value)
    }

    /// What may be missing from each measure of the `findings`. It is infinite for one that may be null only on this cut.
    pub(super) fn remainders(&self, findings: &Findings, context: &Context) -> Result<Vec<f64>> {
        if self.chance < NEGLIGIBLE {
            return Ok(vec![0.0; findings.measures.len()]);
        }
        let asked = &self.route.passage.measures;
        let statistic_of = |measure: &MeasureValue| {
            let found = asked.iter().find(|(name, _)| *name == measure.name || complement_name(name) == measure.name);
            found.expect("each measure was asked for").1
        };
        let value_of = |statistic: Statistic| {
            let found = findings.measures.iter().find(|measure| statistic_of(measure) == statistic);
            found.map(|measure| measure.value).filter(|value| value.is_finite())
        };
        // After a leak the passage goes on for as long as any does, or as it takes to cross the cut.
        let duration = self.cuts.crossing_time(self.cut, self.tops).max(value_of(Statistic::Mean).unwrap_or(0.0));
        let shells = self.cuts.shells(self.cut, self.tops, self.chance);
        let remainder = |measure: &MeasureValue| {
            Ok(match statistic_of(measure) {
                Statistic::MeanIfReached if measure.value.is_nan() => f64::INFINITY,
                _ if !measure.value.is_finite() => match findings.never.value > 0.0 && !self.is_endless {
                    true => f64::INFINITY,
                    false => 0.0,
                },
                Statistic::Mean => self.chance * duration,
                Statistic::MeanIfReached => {
                    self.chance * duration.max(measure.value) / value_of(Statistic::Reached).unwrap_or(1.0)
                }
                Statistic::Quantile(p) => self.chance * measure.value / (1.0 - p),
                Statistic::Total(total) => {
                    let terms = shells.iter().map(|(mass, ranges)| mass * self.route.prospect(ranges).totals[total]);
                    duration * terms.sum::<f64>()
                }
                Statistic::Within(time) | Statistic::Over(time) if self.chance > allowance(measure, context) => {
                    self.within(time, &self.until_leaking(|state| self.route.ends_in(state)))?.min(self.chance)
                }
                Statistic::Reached | Statistic::Within(_) | Statistic::Over(_) => self.chance,
            })
        };
        findings.measures.iter().map(remainder).collect()
    }
}

/// The transitions of a passage, and one at each state's entry of `rates` to a further state.
fn with_leaks(route: &Route, rates: &[f64], context: &Context) -> Result<Chain> {
    let generator = Generator::from_rows_within(rates.len() + 1, context.budget, &|state, row| {
        if let Some(&rate) = rates.get(state) {
            route.generator().entries(state).for_each(|(target, rate)| row.push(target, rate));
            row.push(rates.len(), rate);
        }
    });
    generator.map(Chain::new)
}
