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
//! | `instants` | Lets immediate transitions, and the starting of clocks, take time, so that the others see plain commands |
//! | `clocks`, `exponential` | How many phases the clocks of delays have far out, and a stand-in where they are too many |

mod axis;
mod clocks;
mod descent;
mod exponential;
mod instants;
mod probe;
mod survey;
mod tail;
mod weights;

use mchain_core::unbounded::{Axis, Cut, Outlook, Resources, Stability, Unbounded};
use mchain_core::{Cause, Error, Result, text};

use super::SPARE_LEVELS;
use crate::engine::Program;
use clocks::RunningClocks;
use descent::JointGrowth;
use exponential::StandIn;
use instants::Slowed;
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

/// The most combinations of the clocks' phases in a level that are followed one by one.
const MOST_COMBINATIONS: f64 = 5000.0;

/// The states of a cut that costs too little to notice.
const CHEAP_STATES: f64 = 5e4;

/// Gives another program's cuts.
pub(super) type Opener<'a> = &'a dyn Fn(Program) -> Box<dyn Unbounded>;

/// Examines `model` beyond its first cut, and refuses it if it is unstable.
pub(super) fn outlook(
    model: &dyn Unbounded,
    program: &Program,
    open: Opener,
    resources: &Resources,
) -> Result<Outlook> {
    let axes = model.axes();
    let first_tops: Vec<_> = axes.iter().map(|axis| axis.first_top).collect();
    let first = model.cut_at(&first_tops, resources.budget)?;
    if program.clocks.is_empty() {
        return examine(model, program, first, first_tops, resources);
    }
    let clocks = RunningClocks::new(program, &axes, &first);
    let steady_tops = clocks.steady_tops().filter(|tops| clocks.combinations(tops) <= MOST_COMBINATIONS);
    if steady_tops.as_ref() == Some(&first_tops) {
        return examine(model, program, first, first_tops, resources);
    }

    let stand_in = StandIn::new(program);
    let is_faithful = stand_in.is_faithful(&resources.monitor)?;
    let rough = outlook(&*open(stand_in.program.clone()), &stand_in.program, open, resources);
    // The true phases give the shape of the tail too, which is worth a cut that is little above the one that is needed.
    let affordable_states = match &rough {
        Ok(rough) if is_faithful => 2.0 * clocks.states(&rough.safe_tops),
        Ok(rough) => CHEAP_STATES.max(4.0 * clocks.states(&rough.safe_tops)),
        Err(error) if error.cause() == Cause::Unstable && !is_faithful => AFFORDABLE_STATES,
        Err(_) => return rough,
    };
    if let Some(tops) = steady_tops.filter(|tops| clocks.states(tops) <= affordable_states) {
        return examine(model, program, model.cut_at(&tops, resources.budget)?, tops, resources);
    }
    let rough =
        rough.map_err(|error| error.in_context("with each delay taken to be exponential, as its clocks are many"))?;
    let stability = if is_faithful { rough.stability } else { Stability::Assumed };
    Ok(Outlook { stability, tails: vec![None; axes.len()], ..rough })
}

/// Examines `model` beyond its `cut` at `tops`, phase by phase.
fn examine(
    model: &dyn Unbounded,
    program: &Program,
    mut cut: Cut,
    mut tops: Vec<i64>,
    resources: &Resources,
) -> Result<Outlook> {
    let axes = model.axes().into_iter().zip(&tops).map(|(axis, &first_top)| Axis { first_top, ..axis });
    let axes: Vec<_> = axes.collect();
    // A rate like the model's own keeps rounding from hiding the drift, in any unit of time.
    let slowed = Slowed::new(program, fastest_rate_at_edge(&cut));
    let mut prober = Prober::new(&slowed, &axes, &cut, resources);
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
        allow_for_joint_growth(&prober, &cut, &mut outlook)?;
    }
    Ok(outlook)
}

/// Raises the safe tops past any states in which several variables grow together, or refuses a growth that never ends.
fn allow_for_joint_growth(prober: &Prober, cut: &Cut, outlook: &mut Outlook) -> Result<()> {
    let mut growth = descent::search(prober, cut, &outlook.safe_tops)?;
    if growth.is_none() {
        let endless = |tops: Vec<i64>| JointGrowth { levels: tops.into_iter().enumerate().collect(), is_endless: true };
        growth = weights::prove_unstable(prober)?.map(endless);
    }
    let Some(JointGrowth { levels, is_endless }) = growth else { return Ok(()) };
    let axes = prober.axes;
    let names = levels.iter().map(|&(index, _)| axes[index].name.as_str()).collect::<Vec<_>>().join(" + ");
    let place = levels.iter().map(|&(index, level)| describe(&axes[index], level)).collect::<Vec<_>>().join(", ");
    if is_endless {
        return Err(unstable(&names, &place));
    }
    outlook.reason = Some(format!("{names} drifts outward until about {place}"));
    for (index, level) in levels {
        outlook.safe_tops[index] = outlook.safe_tops[index].max(level);
    }
    Ok(())
}

fn fastest_rate_at_edge(cut: &Cut) -> f64 {
    let exit_rates = cut.chain.generator().exit_rates();
    cut.turned_back.iter().map(|blocked| blocked.rate + exit_rates[blocked.state]).fold(0.0, f64::max)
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
