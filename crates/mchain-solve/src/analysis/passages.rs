//! The measures of one passage on a finite chain.

use mchain_core::passages::{Endpoints, Passage};
use mchain_core::{Chain, Error, MeasureValue, NEGLIGIBLE, Result, Warning, WarningKind};
use mchain_core::{complement_name, sum, text};

use super::distribution::Distribution;
use super::transient::Transient;
use super::uniformization::Step;
use super::{Estimate, mean};
use crate::answer::Answer;
use crate::context::{Context, DEFAULT_RTOL};

/// A start that is rarer than this is lost in the underflow of the long-run probabilities.
const RAREST_START: f64 = 1e-270;

/// What a passage is followed on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Domain {
    /// A finite chain whose long run an iteration has proved, so that the passage should be proved too.
    Proved,
    Finite,
    /// A cut of an unbounded model, whose edge may trap a passage that would end.
    Cut,
}

/// The results of one passage.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) measures: Vec<MeasureValue>,
    /// The probability that it never ends.
    pub(super) never: Estimate,
    pub(super) curve: Vec<(f64, f64)>,
    pub(super) warnings: Vec<Warning>,
    pub(super) is_proved: bool,
}

/// A 1-norm error would leave a passage with no digit, so this holds even where no relative error was asked for.
pub(super) fn entrywise<'a>(context: &Context<'a>) -> Context<'a> {
    Context { rtol: Some(context.rtol.unwrap_or(DEFAULT_RTOL) / 16.0), entrywise: true, ..context.clone() }
}

pub(super) fn endpoints_of<'a>(chain: &'a Chain, index: usize, context: &Context) -> Result<(&'a Passage, Endpoints)> {
    let passages = chain.queries().passages.as_deref().ok_or_else(|| Error::input("the model has no passages"))?;
    Ok((&passages.list()[index], passages.endpoints(index, chain, context.budget)?))
}

pub(super) fn no_start() -> Error {
    Error::input("its start has probability 0 in the long run, or less than 1e-300")
        .with_help("start it from states, or by a transition, that the chain keeps coming back to")
}

/// Where a passage starts.
pub(super) struct Start {
    /// One for each state.
    shares: Vec<f64>,
    /// The relative error of each.
    error: f64,
}

impl Start {
    /// The start, unless it has probability 0.
    pub(super) fn of(
        chain: &Chain,
        passage: &Passage,
        endpoints: &Endpoints,
        long_run: Option<&Answer>,
    ) -> Option<Self> {
        let (mut shares, mut error) = (vec![0.0; chain.states()], 0.0_f64);
        match long_run.filter(|_| passage.is_from_long_run) {
            None => chain.initial()?.iter().for_each(|&(state, share)| shares[state] += share),
            Some(long_run) => {
                let probability = sum::sum(endpoints.entries.iter().map(|entry| long_run.pi[entry.from]));
                for entry in &endpoints.entries {
                    let (own, doubt) = (long_run.pi[entry.from], long_run.entry_error(entry.from));
                    shares[entry.to] += own * entry.weight;
                    if doubt > NEGLIGIBLE || probability < RAREST_START {
                        error = error.max(doubt / (own - doubt).max(0.0));
                    }
                }
            }
        }
        let total = sum::sum(shares.iter().copied());
        shares.iter_mut().for_each(|share| *share /= total);
        // The error enters a share, and the total that divides it.
        (total > 0.0).then(|| Self { shares, error: 2.0 * error / (1.0 - error).max(0.0) + 16.0 * f64::EPSILON })
    }
}

/// The measures of a `passage` on a finite `chain`.
pub(super) fn find(
    chain: &Chain,
    passage: &Passage,
    endpoints: &Endpoints,
    start: &Start,
    domain: Domain,
    context: &Context,
) -> Result<Findings> {
    let generator = endpoints.generator.as_ref().unwrap_or(chain.generator());
    let what = || format!("following {} states", text::count(chain.states()));
    context.budget.require(2.0 * generator.bytes() as f64 + 80.0 * chain.states() as f64, what)?;
    let transient = Transient::new(generator, chain.self_loops(), &endpoints.until, &start.shares);
    let is_wanted = |name: &String| !context.ignored.contains(name);
    let (mut findings, mut ever) = (Findings { is_proved: true, ..Findings::default() }, None);
    let mut results = Vec::new();

    let mut may_miss = transient.may_miss();
    if may_miss || is_wanted(&passage.mean_name()) {
        let outcome = mean::outcome(chain, &transient, domain == Domain::Proved, &context.share(0.25))?;
        may_miss &= domain != Domain::Cut || outcome.never.value > NEGLIGIBLE;
        (findings.never, findings.is_proved) = (outcome.never.blurred(start.error), outcome.is_proved);
        ever = may_miss.then_some(outcome.ever.blurred(start.error));
        results.push((passage.mean_name(), (!may_miss).then_some(outcome.time.blurred(start.error))));
    }

    let [over, quantiles] = [&passage.over, &passage.quantiles]
        .map(|asked| Vec::from_iter(asked.iter().filter(|(name, _)| is_wanted(name))));
    if context.settings.draws_curves || !over.is_empty() || !quantiles.is_empty() {
        let (step, least) = (Step::of(&transient), quantiles.iter().map(|asked| asked.1).fold(1.0, f64::min));
        let mut distribution = Distribution::new(&transient, &step, least, start.error, context);
        for (name, time) in &over {
            results.push((name.clone(), Some(distribution.at(*time)?.later)));
            if chain.complemented().contains(name) {
                results.push((complement_name(name), Some(distribution.by(*time)?)));
            }
        }
        for (name, p) in quantiles {
            // A passage that arrives with just that probability has the quantile only if it cannot go round in circles.
            let longest = if chain.is_discrete() { transient.states.len() as f64 } else { 0.0 };
            let exists = match ever {
                Some(ever) if *p > ever.value + ever.error => false,
                Some(ever) if *p >= ever.value - ever.error => distribution.is_reached(longest, *p, true)?,
                _ => true,
            };
            results.push((name.clone(), if exists { distribution.quantile(*p)? } else { None }));
        }
        findings.is_proved &= distribution.is_proved();
        if context.settings.draws_curves {
            match distribution.curve(over.iter().map(|asked| asked.1).fold(0.0, f64::max), findings.never.value) {
                Err(error) if error.is_numerical() => {
                    let text =
                        format!("the passage `{}` cannot be drawn: {}", passage.name, error.diagnostic().message());
                    findings.warnings.push(WarningKind::LeftOut.warning(text));
                }
                curve => findings.curve = curve?,
            }
        }
    }

    findings.measures = results.into_iter().map(measure).collect();
    let is_mean_wanted = is_wanted(&passage.mean_name());
    findings.measures.retain(|measure| is_mean_wanted || measure.name != passage.mean_name());
    findings.warnings.extend(null_warning(passage, &findings, may_miss));
    Ok(findings)
}

fn measure((name, found): (String, Option<Estimate>)) -> MeasureValue {
    let Estimate { value, error } =
        found.filter(|found| found.value.is_finite()).unwrap_or(Estimate { value: f64::NAN, error: f64::NAN });
    MeasureValue::not_negative(name, value, error)
}

fn null_warning(passage: &Passage, findings: &Findings, may_miss: bool) -> Option<Warning> {
    let nulls = findings.measures.iter().filter(|measure| measure.value.is_nan());
    let nulls: Vec<_> = nulls.map(|measure| measure.name.as_str()).collect();
    let cause = match may_miss {
        true => format!("never ends with probability {}", text::number(rounded(findings.never.value))),
        false => "takes too long for a number to hold".to_owned(),
    };
    let verb = if nulls.len() == 1 { "is" } else { "are" };
    (!nulls.is_empty()).then(|| {
        WarningKind::NullMeasure.warning(format!(
            "the passage `{}` {cause}, so {} {verb} null",
            passage.name,
            nulls.join(" and ")
        ))
    })
}

/// To the six digits that the default tolerance vouches for.
fn rounded(probability: f64) -> f64 {
    format!("{probability:.5e}").parse().unwrap_or(probability)
}
