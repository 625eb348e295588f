//! Rewards at a time, and their totals up to it, on a finite chain.

use mchain_core::{Chain, Complemented, MeasureValue, NEGLIGIBLE, Names, Result, RewardSums, Rewards};
use mchain_core::{TimedReward, complement_name};

use super::estimate::Masses;
use super::evolution::{Evolution, EvolutionGoal, NEGLIGIBLE_MASSES};
use super::findings::{Findings, Sketch, Subject};
use super::start;
use crate::answer::Answer;
use crate::context::Context;

/// The share of the relative tolerance that the probability which is left out may take.
const SHARE_LEFT_OUT: f64 = 1e-3;

/// The timed rewards that were asked for, in the order of reports.
pub(super) fn wanted<'a>(chain: &'a Chain, context: &Context) -> Vec<&'a TimedReward> {
    chain.queries().times.iter().filter(|timed| !context.ignored.contains(&timed.name)).collect()
}

/// Their measures, from one pass through the times.
pub(super) fn find(chain: &Chain, long_run: Option<&Answer>, context: &Context) -> Result<Findings> {
    let wanted = wanted(chain, context);
    let mut ascending = wanted.clone();
    ascending.sort_by(|left, right| left.time.total_cmp(&right.time));
    let horizon = ascending.last().map_or(0.0, |last| last.time);
    let mut findings = Findings::default();
    'passes: for (pass, negligible) in NEGLIGIBLE_MASSES.into_iter().enumerate() {
        let goal = EvolutionGoal { horizon, negligible, has_totals: wanted.iter().any(|timed| timed.is_total) };
        let mut evolution = Evolution::new(chain, start::initial(chain), long_run, goal, context)?;
        findings.measures.clear();
        for simultaneous in ascending.chunk_by(|left, right| left.time == right.time) {
            evolution.advance_to(simultaneous[0].time)?;
            let (totals, values): (Vec<_>, Vec<_>) = simultaneous.iter().copied().partition(|timed| timed.is_total);
            for (asked, masses) in [(values, &evolution.now), (totals, &evolution.spent)] {
                for Mean { measure, left_out } in means(chain, &asked, masses) {
                    let allowed = SHARE_LEFT_OUT * context.rtol.unwrap_or(context.tolerance) * measure.magnitude;
                    let is_too_rare = left_out > allowed.max(NEGLIGIBLE) && !context.ignored.contains(&measure.name);
                    if is_too_rare && pass + 1 < NEGLIGIBLE_MASSES.len() {
                        continue 'passes;
                    }
                    findings.measures.push(measure);
                }
            }
        }
        findings.is_proved = evolution.is_proved();
        break;
    }
    let places: foldhash::HashMap<_, _> = wanted.iter().map(|timed| &timed.name).zip(0_usize..).collect();
    findings.measures.sort_by_cached_key(|measure| places.get(&measure.name).copied());
    findings.sketch = context.settings.draws_curves.then(|| Sketch { chain: chain.clone(), subject: Subject::Times });
    Ok(findings)
}

/// A measure, and the part of its error that is due to the probability which was left out.
pub(super) struct Mean {
    pub(super) measure: MeasureValue,
    left_out: f64,
}

/// The measures that are `asked` of some `masses`, and the complements of those that the chain lists.
pub(super) fn means(chain: &Chain, asked: &[&TimedReward], masses: &Masses) -> Vec<Mean> {
    let (mut sought, mut complemented) = (Vec::new(), Names::new());
    for timed in asked {
        sought.push((timed.reward.clone(), timed.name.clone()));
        if !timed.is_total && chain.complemented().contains(&timed.name) {
            sought.push((complement_name(&timed.reward), complement_name(&timed.name)));
            complemented.insert(timed.reward.clone());
        }
    }
    let mut means = Vec::new();
    for rewards in chain.rewards() {
        let rewards = Complemented::new(rewards.as_ref(), &complemented);
        let (measures, mut sums) = (rewards.measures(), None);
        let by_name: foldhash::HashMap<_, _> = measures.iter().map(|measure| (&measure.name, measure)).collect();
        for (of_reward, name) in sought.iter().filter_map(|(reward, name)| Some((*by_name.get(reward)?, name))) {
            let sums = sums.get_or_insert_with(|| RewardSums::over(&rewards, 0..chain.states(), &masses.values));
            let (value, magnitude) = (sums.sums[of_reward.reward], sums.magnitudes[of_reward.reward]);
            let (least, greatest) = (sums.least[of_reward.reward], sums.greatest[of_reward.reward]);
            let left_out = masses.absolute * least.abs().max(greatest.abs());
            let error = (masses.relative + 4.0 * f64::EPSILON) * magnitude + left_out + sums.rounding(of_reward);
            let measure = MeasureValue {
                magnitude,
                least: if least < 0.0 { f64::NEG_INFINITY } else { 0.0 },
                ..MeasureValue::signed(name.clone(), value, error)
            };
            means.push(Mean { measure, left_out });
        }
    }
    means
}
