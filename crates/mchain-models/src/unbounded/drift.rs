//! What a program does beyond its cuts, found from its expressions with no state built.
//!
//! Two cuts that agree say nothing of a second mode beyond both, nor of a drift that turns outward further on.
//!
//! | File | Job |
//! |---|---|
//! | `probe` | Holds some variables at far values, lets the others settle, and finds the mean drift |
//! | `axis`, `survey` | Follows one variable outward: where its drift turns, and a Lyapunov function where it is inward |
//! | `tail` | How fast the probabilities fall along that variable, and whether their sum is finite |
//! | `weights` | A weighted sum of several variables that drifts down beyond a cut, or up |
//! | `descent` | Where there is no such sum, a search for far states in which several variables grow together |

mod axis;
mod descent;
mod probe;
mod survey;
mod tail;
mod weights;

use mchain_core::unbounded::{Axis, Cut, Outlook, Resources, Stability, Unbounded};
use mchain_core::{Cause, Error, Result, text};

use super::SPARE_LEVELS;
use crate::engine::Program;
use descent::Growth;
use probe::Prober;
use survey::Survey;

/// The highest level that is examined. Doubles count exactly well beyond it.
const FARTHEST: i64 = 1_000_000_000_000_000;

/// The states of a cut that is built only to complete a proof, or to confirm a finding. They take about a second.
const AFFORDABLE_STATES: f64 = 2e6;

/// How often the examination starts again from a higher cut.
const MOST_ROUNDS: usize = 4;

/// Rates can repeat with a period that the model does not name, as in `floor(n / 2) * 2 == n`. Most divide this.
const LIKELY_PERIOD: i64 = 60;

/// Examines `model` beyond its first cut, and refuses it if it is unstable.
pub(super) fn outlook(model: &dyn Unbounded, program: &Program, resources: &Resources) -> Result<Outlook> {
    let axes = model.axes();
    let mut tops: Vec<_> = axes.iter().map(|axis| axis.first_top).collect();
    let mut cut = model.cut_at(&tops, resources.budget)?;
    let mut prober = Prober::new(program, &axes, &cut, resources);
    let mut outlook = Outlook::new(Stability::Proved, tops.clone());
    if cut.turned_back.is_empty() {
        return Ok(outlook);
    }
    if prober.has_several_variables()
        && let Some(safe_tops) = weights::prove_stable(&prober, |higher| is_affordable(&cut, &axes, &tops, higher))?
    {
        return Ok(Outlook { safe_tops, ..outlook });
    }

    let (mut escapes, mut round) = (vec![None; axes.len()], 0);
    let surveys = loop {
        let mut surveys = survey_all(&prober, &cut, &tops)?;
        if surveys.iter().any(|survey| survey.is_erratic) && prober.widen(LIKELY_PERIOD) {
            surveys = survey_all(&prober, &cut, &tops)?;
        }
        // A survey can only guess which phases the chain has far out. A cut that reaches there knows.
        let mut higher = tops.clone();
        for (index, survey) in surveys.iter().enumerate() {
            escapes[index] = survey.escape.map(|from| escapes[index].map_or(from, |earlier: i64| earlier.min(from)));
            for level in survey.doubts().filter(|&level| level > tops[index]) {
                let mut trial = higher.clone();
                trial[index] = trial[index].max(level + SPARE_LEVELS as i64);
                if is_affordable(&cut, &axes, &tops, &trial) {
                    higher = trial;
                }
            }
            if let Some(landmark) = &survey.landmark {
                outlook.reason = Some(landmark.reason.clone());
            }
        }
        round += 1;
        if higher == tops || round == MOST_ROUNDS {
            break surveys;
        }
        cut = match model.cut_at(&higher, resources.budget) {
            Err(Error::TooLarge(_)) => break surveys,
            outcome => outcome?,
        };
        tops = higher;
    };

    for (index, survey) in surveys.iter().enumerate() {
        if let Some(from) = escapes[index] {
            return Err(unstable(&axes[index].name, &describe(&axes[index], from)));
        }
        let needed = survey.landmark.as_ref().map_or(i64::MIN, |landmark| landmark.level + SPARE_LEVELS as i64);
        outlook.safe_tops[index] = tops[index].max(needed);
        if survey.proved_from.is_none_or(|from| from > outlook.safe_tops[index] + 1) {
            outlook.stability = Stability::Assumed;
        }
        if !prober.has_several_variables() {
            outlook.tails[index] = tail::profile(&prober, index, survey, outlook.safe_tops[index])?;
        }
    }
    if prober.has_several_variables() && !cut.turned_back.is_empty() {
        outlook.stability = Stability::Assumed;
        let mut growth = descent::search(&prober, &cut, &outlook.safe_tops)?;
        if growth.is_none() {
            let endless = |tops: Vec<i64>| Growth { levels: tops.into_iter().enumerate().collect(), is_endless: true };
            growth = weights::prove_unstable(&prober)?.map(endless);
        }
        if let Some(Growth { levels, is_endless }) = growth {
            let names = levels.iter().map(|&(index, _)| axes[index].name.as_str()).collect::<Vec<_>>().join(" + ");
            let place =
                levels.iter().map(|&(index, level)| describe(&axes[index], level)).collect::<Vec<_>>().join(", ");
            if is_endless {
                return Err(unstable(&names, &place));
            }
            outlook.reason = Some(format!("{names} drifts outward until about {place}"));
            levels
                .into_iter()
                .for_each(|(index, level)| outlook.safe_tops[index] = outlook.safe_tops[index].max(level));
        }
    }
    Ok(outlook)
}

fn survey_all(prober: &Prober, cut: &Cut, tops: &[i64]) -> Result<Vec<Survey>> {
    (0..tops.len()).map(|index| axis::survey(prober, index, cut, tops[index])).collect()
}

/// Whether the cut at `higher` would be small, going by the `cut` at `tops`.
fn is_affordable(cut: &Cut, axes: &[Axis], tops: &[i64], higher: &[i64]) -> bool {
    let states = cut.chain.states() as f64;
    states * Axis::volume(axes, higher) / Axis::volume(axes, tops) <= AFFORDABLE_STATES.max(2.0 * states)
}

/// A level for a person, as in "n = 10,001".
fn describe(axis: &Axis, level: i64) -> String {
    format!("{} = {}{}", axis.name, if level < 0 { "-" } else { "" }, text::count(level.unsigned_abs()))
}

fn unstable(name: &str, place: &str) -> Error {
    Cause::Unstable
        .error(format!(
            "the model is unstable: {name} drifts away from {place} on, so there is no stationary distribution"
        ))
        .with_help(
            "lower the load, or give the variable a number as its `max`, as a system that is only metastable needs",
        )
}
