//! How the probabilities fall along one variable, from the walks at some far levels.
//!
//! The flow across a level falls by the factor exp(−θ) that the walk there gives. A level's probability is that flow
//! over the rate of its jumps, so it can be large where the rates are slow, however the drift points.

use mchain_core::Result;
use mchain_core::unbounded::Tail;

use super::FARTHEST;
use super::probe::{Class, Probe, Prober, Trend};
use super::survey::Survey;
use crate::engine::Effort;
use crate::unbounded::walk::{Fall, ZERO_DRIFT};

/// The multiply-adds of an elimination on the phases, where it is done once, and where it is done for many levels.
const MOST_WORK: f64 = 1e9;
const MOST_REPEATED_WORK: f64 = 1e6;

/// The factor between the heights of two samples.
const SAMPLE_GROWTH: f64 = 1.25;

/// The most samples of one tail. They reach the farthest level, with room for the ends of the stretches.
const MOST_SAMPLES: usize = 1000;

/// A flow that has fallen by this power of e leaves no probability, even where the rates fall by all that a double holds.
const VANISHED: f64 = 2200.0;

/// A drift below this share of the traffic is weak enough for a level's variance to decide the tail.
const WEAK_DRIFT: f64 = 1e-9;

/// Where the power of such a tail is measured. A drift like 1/level is still well above rounding there.
const POWER_LEVEL: i64 = 10_000_000_000;

/// A power that is within this of the least for a finite sum is taken to be on the wrong side of it.
const POWER_MARGIN: f64 = 1e-3;

/// h such that, in each phase that the chain passes through, level + h(phase) has at least this `fall`.
///
/// `fall` is at most what any class drifts down. All are 0 where the phases are too many to eliminate.
pub(super) fn offsets(prober: &Prober, probe: &Probe, fall: Fall) -> Vec<f64> {
    let mut is_fixed = probe.still.clone();
    for Class { phases, shares, .. } in &probe.classes {
        let likeliest = (0..phases.len()).max_by(|&left, &right| shares[left].total_cmp(&shares[right]));
        is_fixed[phases[likeliest.unwrap_or_default()]] = true;
    }
    let found =
        (probe.walk.work() <= MOST_WORK).then(|| probe.walk.offsets(&is_fixed, fall, prober.resources.budget).ok());
    found.flatten().unwrap_or_else(|| vec![0.0; is_fixed.len()])
}

fn probe_at(prober: &Prober, index: usize, survey: &Survey, level: i64, effort: &Effort) -> Result<Option<Probe>> {
    let Some(stretch) = survey.stretches.iter().rfind(|stretch| stretch.start <= level) else { return Ok(None) };
    prober.probe(&[(index, prober.aligned(level))], &stretch.seeds, effort)
}

/// Whether the probabilities along an axis that was surveyed to the farthest level have no finite sum.
pub(super) fn is_endless(prober: &Prober, index: usize, survey: &Survey, effort: &Effort) -> Result<bool> {
    let probe_at = |level| probe_at(prober, index, survey, level, effort);
    let Some(farthest) = probe_at(FARTHEST)? else { return Ok(false) };
    let Some(class) = farthest.worst() else { return Ok(false) };
    let is_weak = |class: &Class| class.drifts[0].abs() <= WEAK_DRIFT * class.traffic;
    if !is_weak(class) {
        return Ok(class.trend() == Trend::Outward);
    }
    // With drift μ and variance σ², a level n has a probability like exp(∫ 2μ/σ²) / σ².
    let diffusion = |probe: Probe| {
        let class = probe.worst().filter(|class| class.is_clear(ZERO_DRIFT * class.traffic))?;
        let offsets = offsets(prober, &probe, Fall { per_time: -class.drifts[0], per_move: 0.0 });
        let of_phase = |phase: usize| -> f64 {
            let moves = probe.walk.moves()[phase].iter();
            moves.map(|next| next.rate * (next.step as f64 + offsets[next.to] - offsets[phase]).powi(2)).sum()
        };
        let variance: f64 = class.phases.iter().zip(&class.shares).map(|(&phase, share)| share * of_phase(phase)).sum();
        Some((class.drifts[0], variance))
    };
    // A drift that stays inward to the end outweighs any variance.
    let level = if class.trend() == Trend::Inward { FARTHEST } else { POWER_LEVEL };
    let (Some((drift, variance)), Some((_, lower_variance))) =
        (probe_at(level)?.and_then(diffusion), probe_at(level / 2)?.and_then(diffusion))
    else {
        return Ok(false);
    };
    let outwardness = 2.0 * drift * level as f64 / variance;
    let power = (variance / lower_variance).log2() - outwardness;
    Ok(outwardness > 1.0 + POWER_MARGIN || power < 1.0 + POWER_MARGIN)
}

/// The shape of the distribution along an axis from the level `top` on, unless that would take long to find.
pub(super) fn profile(prober: &Prober, index: usize, survey: &Survey, top: i64) -> Result<Option<Tail>> {
    let (bottom, effort) = (prober.axes[index].bottom, Effort::new(0, &prober.resources.monitor));
    let (mut points, mut log_flow) = (Vec::new(), 0.0);
    let mut level = prober.aligned(top + 1);
    let mut last: Option<(i64, Probe, f64)> = None;
    while level < survey.end.min(FARTHEST) && log_flow > -VANISHED {
        let Some(probe) = probe_at(prober, index, survey, level, &effort)? else { return Ok(None) };
        if probe.walk.work() > MOST_REPEATED_WORK || points.len() > MOST_SAMPLES {
            return Ok(None);
        }
        let decay = match &last {
            Some((_, earlier, decay)) if earlier.walk == probe.walk => *decay,
            _ => {
                let is_moving: Vec<_> = probe.still.iter().map(|is_still| !is_still).collect();
                probe.walk.confined_to(&is_moving).decay(prober.resources.budget)?
            }
        };
        if let Some((lower, _, lower_decay)) = last {
            log_flow -= decay.min(lower_decay) * (level - lower) as f64;
        }
        let jump_rate = probe.classes.iter().map(|class| class.jump_rate).reduce(f64::min).unwrap_or(1.0);
        points.push((level as f64, log_flow - jump_rate.ln()));
        last = Some((level, probe, decay));

        // Both ends of each stretch are sampled, since the rates can jump between them.
        let next_start = survey.stretches.iter().map(|stretch| stretch.start).find(|&start| start > level);
        let further = prober.aligned(bottom + ((level - bottom) as f64 * SAMPLE_GROWTH) as i64);
        level = further.min(next_start.unwrap_or(survey.end) - prober.period).max(level + prober.period);
    }
    Ok((!points.is_empty()).then(|| Tail::through(points)))
}
