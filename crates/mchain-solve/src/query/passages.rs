//! The measures of one passage on a finite chain.

use mchain_core::passages::{Endpoints, Passage, Passages, Prospect, Statistic};
use mchain_core::{
    Chain, Error, Generator, MeasureValue, NEGLIGIBLE, Result, Warning, WarningKind, complement_name, text,
};

use super::distribution::{Distribution, step_of};
use super::estimate::Estimate;
use super::evolution::NEGLIGIBLE_MASSES;
use super::findings::{Findings, Sketch, Subject};
use super::mean::{self, Outcome, Wishes};
use super::start::Start;
use super::transient::{ENDINGS, Reach, Transient};
use crate::context::{Context, DEFAULT_RTOL};

/// The share of the relative tolerance that the probability which a lead time leaves out may take.
const SHARE_LEFT_OUT: f64 = 1e-3;

/// What a passage is followed on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Domain {
    /// A finite chain whose long run an iteration has proved, so that the passage should be proved too.
    Proved,
    Finite,
    /// A cut of an unbounded model, whose edge may trap a passage that would end. That explains this
    /// probability of never ending.
    Cut {
        caught: f64,
    },
}

/// One passage of a model, in the states of a finite chain.
pub(super) struct Route<'a> {
    chain: &'a Chain,
    passages: &'a dyn Passages,
    index: usize,
    pub(super) passage: &'a Passage,
    pub(super) endpoints: Endpoints,
}

/// A 1-norm error would leave a passage with no digit, so this holds even where no relative error was asked for.
pub(super) fn entrywise<'a>(context: &Context<'a>) -> Context<'a> {
    Context { rtol: Some(context.rtol.unwrap_or(DEFAULT_RTOL) / 16.0), entrywise: true, ..context.clone() }
}

impl<'a> Route<'a> {
    pub(super) fn new(chain: &'a Chain, index: usize, context: &Context) -> Result<Self> {
        let passages = chain.queries().passages.as_deref().ok_or_else(|| Error::input("the model has no passages"))?;
        let endpoints = passages.endpoints(index, chain, context.budget)?;
        let needed = 2.0 * chain.generator().bytes() as f64 + 96.0 * chain.states() as f64;
        context.budget.require(needed, || format!("following {} states", text::count(chain.states())))?;
        Ok(Self { chain, passages, index, passage: &passages.list()[index], endpoints })
    }

    /// The transitions meanwhile.
    pub(super) fn generator(&self) -> &Generator {
        self.endpoints.generator.as_ref().unwrap_or(self.chain.generator())
    }

    pub(super) fn fails_in(&self, state: usize) -> bool {
        self.endpoints.unless.as_ref().is_some_and(|unless| unless[state])
    }

    pub(super) fn ends_in(&self, state: usize) -> bool {
        self.endpoints.until[state] || self.fails_in(state)
    }

    pub(super) fn prospect(&self, ranges: &[(i64, i64)]) -> Prospect {
        self.passages.prospect(self.index, ranges)
    }

    /// Whether a measure that was asked for depends on when the passage fails.
    pub(super) fn times_failures(&self, context: &Context) -> bool {
        use Statistic::{Mean, Over, Quantile, Total};
        let mut wanted = self.passage.measures.iter().filter(|(name, _)| !context.ignored.contains(name));
        wanted.any(|(_, statistic)| matches!(statistic, Mean | Over(_) | Quantile(_) | Total(_)))
    }

    /// The measures that were asked for.
    pub(super) fn find(&self, start: Start, domain: Domain, context: &Context) -> Result<Findings> {
        if self.passage.lead_time == 0.0 {
            let findings = self.follow(&start, domain, context)?;
            let sketch = || Sketch { chain: self.chain.clone(), subject: Subject::Passage(self.index, start) };
            return Ok(Findings { sketch: context.settings.draws_curves.then(sketch), ..findings });
        }
        let mut findings = Findings::default();
        for negligible in NEGLIGIBLE_MASSES {
            let unless = self.endpoints.unless.as_deref();
            let start = start.delayed(self.chain, unless, self.passage.lead_time, negligible, &context.share(0.5))?;
            findings = self.follow(&start, domain, &context.share(0.5))?;
            findings.measures.iter_mut().for_each(|measure| measure.error += start.shares.absolute);
            let allowed =
                |measure: &MeasureValue| SHARE_LEFT_OUT * context.rtol.unwrap_or(context.tolerance) * measure.value;
            let mut wanted = findings.measures.iter().filter(|measure| !context.ignored.contains(&measure.name));
            if wanted.all(|measure| start.shares.absolute <= allowed(measure)) {
                break;
            }
        }
        Ok(findings)
    }

    fn follow(&self, start: &Start, domain: Domain, context: &Context) -> Result<Findings> {
        use Statistic::{Mean, MeanIfReached, Over, Quantile, Reached, Total, Within};
        let wanted: Vec<_> = self.passage.measures.iter().filter(|(name, _)| !context.ignored.contains(name)).collect();
        let wants = |is_it: fn(&Statistic) -> bool| wanted.iter().any(|(_, statistic)| is_it(statistic));
        let times_failures = self.times_failures(context);
        let transient = Transient::new(self.chain, &self.endpoints, start, times_failures, context)?;
        let [may_arrive, may_fail, may_miss] = ENDINGS.map(|reach| transient.may_end(reach));
        let is_certain = [may_arrive, may_fail, may_miss].into_iter().filter(|&may| may).count() == 1;

        let wishes = Wishes {
            totals: if wants(|statistic| matches!(statistic, Total(_))) { &self.endpoints.totals } else { &[] },
            time_to_target: wants(|statistic| *statistic == MeanIfReached) && may_arrive && !is_certain,
            proof: domain == Domain::Proved,
        };
        // Where only one ending can happen, the graph alone gives its probability.
        let needs_solve = wants(|statistic| *statistic == MeanIfReached)
            || (wants(|statistic| matches!(statistic, Mean | Total(_))) && !(may_miss && is_certain))
            || (!is_certain && wants(|statistic| *statistic == Reached))
            || (!is_certain && may_miss && wants(|statistic| matches!(statistic, Quantile(_))));
        let mut outcome = match needs_solve {
            true => mean::outcome(self.chain, &transient, wishes, &context.share(0.25))?,
            false => Outcome { is_proved: true, ..Outcome::default() },
        };
        if !wishes.time_to_target {
            outcome.time_to_target = outcome.time;
        }
        let blurred = |estimate: Estimate| estimate.blurred(start.shares.relative);
        let [reached, failed, never] = match is_certain {
            true => [may_arrive, may_fail, may_miss].map(|happens| Estimate { value: f64::from(happens), error: 0.0 }),
            false => outcome.endings.map(|chance| blurred(Estimate { value: chance.value.min(1.0), ..chance })),
        };
        let is_due_to_cut = matches!(domain, Domain::Cut { caught } if never.value <= caught.max(NEGLIGIBLE));
        let is_endless = times_failures && may_miss && !is_due_to_cut;

        let is_timed = wants(|statistic| matches!(statistic, Over(_) | Within(_) | Quantile(_)));
        let step = is_timed.then(|| step_of(&transient, context)).transpose()?;
        let levels =
            wanted.iter().filter_map(|(_, statistic)| if let Quantile(p) = statistic { Some(*p) } else { None });
        let least = levels.fold(1.0, f64::min);
        let mut distribution =
            step.as_ref().map(|step| Distribution::new(&transient, step, least, start.shares.relative, context));

        let mut measures = Vec::new();
        for (name, statistic) in &wanted {
            let is_complemented = self.chain.complemented().contains(name);
            let (found, complement) = match (*statistic, &mut distribution) {
                (Mean | Total(_), _) if is_endless && self.passage.is_compared => {
                    measures.push(MeasureValue::not_negative(name.clone(), f64::INFINITY, 0.0));
                    continue;
                }
                (Mean | Total(_), _) if is_endless => (None, None),
                (Mean, _) => (Some(blurred(outcome.time)), None),
                (Reached, _) => (Some(reached), Some(failed + never)),
                (MeanIfReached, _) => (may_arrive.then(|| blurred(outcome.time_to_target).over(reached)), None),
                (Total(index), _) => {
                    let mean::Total { value, magnitude, is_signed } = outcome.totals[index];
                    let least = if is_signed { f64::NEG_INFINITY } else { 0.0 };
                    let of_size = measure(name.clone(), Some(blurred(magnitude)));
                    measures.push(if of_size.value.is_nan() {
                        of_size
                    } else {
                        MeasureValue { value, least, ..of_size }
                    });
                    continue;
                }
                (Over(time), Some(distribution)) => {
                    let split = match is_complemented {
                        true => distribution.resolved_at(time, |split| split.ended)?,
                        false => distribution.at(time)?,
                    };
                    (Some(split.later), Some(split.ended))
                }
                (Within(_), _) if !may_arrive => (Some(Estimate::default()), None),
                (Within(time), Some(distribution)) => {
                    let split = distribution.resolved_at(time, |split| split.reached)?;
                    (Some(split.reached), Some(split.unreached))
                }
                (Quantile(p), Some(distribution)) => {
                    let ever = is_endless.then_some(reached + failed);
                    (self.quantile(p, ever, &transient, distribution)?, None)
                }
                (Over(_) | Within(_) | Quantile(_), None) => {
                    unreachable!("a statistic about a time has a distribution")
                }
            };
            measures.push(measure(name.clone(), found));
            if is_complemented && complement.is_some() {
                measures.push(measure(complement_name(name), complement));
            }
        }
        let cause = |statistic: &Statistic| match statistic {
            MeanIfReached if !may_arrive => Null::Unreached,
            Mean | Total(_) | Quantile(_) if is_endless => Null::Endless,
            _ => Null::TooLong,
        };
        let is_null = |name: &String| measures.iter().any(|measure| measure.name == *name && measure.value.is_nan());
        let nulls: Vec<_> =
            wanted.iter().filter(|(name, _)| is_null(name)).map(|(name, of)| (name.as_str(), cause(of))).collect();
        Ok(Findings {
            warnings: self.null_warnings(&nulls, never.value),
            measures,
            never: if is_endless { never } else { Estimate::default() },
            is_proved: start.is_proved
                && outcome.is_proved
                && distribution.is_none_or(|distribution| distribution.is_proved()),
            sketch: None,
        })
    }

    /// The quantile of `p`, if there is one. A passage that may go on for good ends with the probability `ever`.
    fn quantile(
        &self,
        p: f64,
        ever: Option<Estimate>,
        transient: &Transient,
        distribution: &mut Distribution,
    ) -> Result<Option<Estimate>> {
        // A passage that ends with just that probability has the quantile only if it cannot go round in circles.
        let longest = if self.chain.is_discrete() { transient.states.len() as f64 } else { 0.0 };
        let exists = match ever {
            Some(ever) if p > ever.value + ever.error => false,
            Some(ever) if p >= ever.value - ever.error => distribution.is_reached(longest, p, true)?,
            _ => true,
        };
        if exists { distribution.quantile(p) } else { Ok(None) }
    }

    /// Points (t, P(T > t)), as far as the latest time that a measure asks about at least.
    pub(super) fn curve(&self, start: &Start, context: &Context) -> Result<Vec<(f64, f64)>> {
        let transient = Transient::new(self.chain, &self.endpoints, start, true, context)?;
        let never = match transient.may_end(Reach::Never) {
            true => {
                mean::outcome(self.chain, &transient, Wishes::default(), context)?.endings[Reach::Never as usize].value
            }
            false => 0.0,
        };
        let times = self.passage.measures.iter().filter_map(|(_, statistic)| match statistic {
            Statistic::Over(time) | Statistic::Within(time) => Some(*time),
            _ => None,
        });
        let step = step_of(&transient, context)?;
        Distribution::new(&transient, &step, 1.0, start.shares.relative, context)
            .curve(times.fold(0.0, f64::max), never)
    }

    /// One warning for each cause among the `nulls`.
    fn null_warnings(&self, nulls: &[(&str, Null)], never: f64) -> Vec<Warning> {
        let warning = |cause: Null| {
            let names: Vec<_> = nulls.iter().filter(|null| null.1 == cause).map(|null| null.0).collect();
            let (fact, verdict) = match cause {
                Null::Endless => (
                    format!("never ends with probability {}", text::number(rounded(never))),
                    "infinite, and given as null",
                ),
                Null::Unreached => ("cannot reach its target".to_owned(), "null"),
                Null::TooLong => ("takes too long for a number to hold".to_owned(), "null"),
            };
            let verb = if names.len() == 1 { "is" } else { "are" };
            let text = format!("{} {fact}, so {} {verb} {verdict}", self.passage.origin, names.join(" and "));
            (!names.is_empty()).then(|| WarningKind::NullMeasure.warning(text))
        };
        [Null::Endless, Null::Unreached, Null::TooLong].into_iter().filter_map(warning).collect()
    }
}

/// Why a measure has no value.
#[derive(Clone, Copy, PartialEq)]
enum Null {
    Endless,
    Unreached,
    TooLong,
}

fn measure(name: String, found: Option<Estimate>) -> MeasureValue {
    let Estimate { value, error } =
        found.filter(|found| found.value.is_finite()).unwrap_or(Estimate { value: f64::NAN, error: f64::NAN });
    MeasureValue::not_negative(name, value, error)
}

/// To the six digits that the default tolerance vouches for.
fn rounded(probability: f64) -> f64 {
    format!("{probability:.5e}").parse().unwrap_or(probability)
}
