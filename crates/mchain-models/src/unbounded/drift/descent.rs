//! A search for far states in which several variables grow together, which no survey of one alone would see.
//!
//! All start at the farthest level, and each that does not drift outward is lowered, until they reach the cut or stop.
//! Variables can also grow by turns, as two queues do when the shorter gets the arrivals. So the last few samples are
//! judged together: they are outward if no weighted sum of the variables falls in all of them.

use mchain_core::Result;
use mchain_core::unbounded::Cut;

use super::FARTHEST;
use super::probe::{Held, Phase, Prober};
use super::weights::{Constraint, LEAST_MARGIN, fit};
use crate::engine::Effort;

/// The regions that the search may evaluate before its steps grow long, and the most samples.
const EFFORT: usize = 20_000;
const MOST_SAMPLES: usize = 2000;

/// The factor by which a variable is lowered while the effort lasts, and after.
const SHORT_STEP: f64 = 1.25;
const LONG_STEP: f64 = 2.0;

/// The samples in which outward variables are left to find their own levels.
const SETTLING_SAMPLES: usize = 40;

/// A variable within this factor of the farthest level has not come down from it.
const STILL_FARTHEST: i64 = 1000;

/// Far states with an outward drift.
pub(super) struct JointGrowth {
    /// Where it ends, or where it begins if it is endless.
    pub levels: Vec<Held>,
    pub is_endless: bool,
}

struct Descent<'a> {
    prober: &'a Prober<'a>,
    effort: Effort<'a>,
    /// States on the edge of the cut, whose other variables start the phases.
    edge: Vec<Vec<i64>>,
    /// The drifts of the last samples, which have the same variables.
    recent: Vec<Constraint>,
}

/// Searches beyond `tops` along the axes that reach the edge of `cut`.
pub(super) fn search(prober: &Prober, cut: &Cut, tops: &[i64]) -> Result<Option<JointGrowth>> {
    let (mut held, mut edge) = (Vec::<Held>::new(), Vec::new());
    for blocked in &cut.turned_back {
        let values = cut.chain.variable_values(blocked.state);
        for (index, axis) in prober.axes.iter().enumerate() {
            let is_at_edge = index == blocked.axis || axis.level(&values) >= axis.first_top;
            if is_at_edge && held.iter().all(|&(other, _)| prober.axes[other].variable != axis.variable) {
                held.push((index, prober.aligned(FARTHEST)));
                edge.push(values.clone());
            }
        }
    }
    held.sort_unstable();
    let mut descent =
        Descent { prober, effort: Effort::new(EFFORT, &prober.resources.monitor), edge, recent: Vec::new() };
    for _ in 0..MOST_SAMPLES {
        held.retain(|&(index, level)| level > prober.axes[index].first_top);
        if held.len() < 2 || held.iter().all(|&(index, level)| level <= tops[index]) {
            break;
        }
        let drifts = descent.sample(&held)?;
        descent.keep_last(held.len() + 1);
        if descent.is_outward() {
            let settled = descent.settled(held.clone())?;
            let has_stayed = held.iter().zip(&settled).all(|(before, after)| 2 * after.1 >= before.1);
            let is_endless = settled.iter().any(|&(_, level)| level > FARTHEST / STILL_FARTHEST);
            if has_stayed && !is_endless {
                return Ok(Some(JointGrowth { levels: settled, is_endless }));
            }
            if has_stayed && descent.is_outward() {
                return Ok(Some(JointGrowth { levels: descent.start_of_growth(settled)?, is_endless }));
            }
        }
        let step = if descent.effort.is_spent() { LONG_STEP } else { SHORT_STEP };
        let is_rising = |place: usize| drifts.as_ref().is_some_and(|drifts| drifts[place] > 0.0);
        let all_rise = (0..held.len()).all(is_rising);
        for (_, level) in held.iter_mut().enumerate().filter(|&(place, _)| all_rise || !is_rising(place)) {
            *level = descent.scaled(*level, step.recip());
        }
    }
    Ok(None)
}

impl Descent<'_> {
    fn scaled(&self, (index, level): Held, factor: f64) -> Held {
        let axis = &self.prober.axes[index];
        (index, self.prober.aligned((axis.bottom + (axis.height(level) * factor) as i64 - 1).min(FARTHEST)))
    }

    /// The drift of each `held` variable over their traffic, if the other variables let it be known.
    fn sample(&mut self, held: &[Held]) -> Result<Option<Vec<f64>>> {
        let seeds: Vec<Phase> = self.edge.iter().map(|state| self.prober.phase_of(state, held)).collect();
        let probe = self.prober.probe(held, &seeds, &self.effort)?;
        let class = probe.as_ref().and_then(|probe| probe.worst());
        let drifts = class.map(|class| Vec::from_iter(class.drifts.iter().map(|drift| drift / class.traffic)));
        let is_clear = class.is_some_and(|class| class.is_clear(class.drifts.iter().map(|drift| drift.abs()).sum()));
        self.recent.retain(|earlier| is_clear && earlier.drifts.len() == held.len());
        if let Some(drifts) = drifts.clone().filter(|_| is_clear) {
            self.recent.push(Constraint { drifts, flows: Vec::new() });
        }
        Ok(drifts)
    }

    fn keep_last(&mut self, samples: usize) {
        self.recent.drain(..self.recent.len().saturating_sub(samples));
    }

    fn is_outward(&self) -> bool {
        let Some(variables) = self.recent.first().map(|sample| sample.drifts.len()) else { return false };
        let each_rises = (0..variables).all(|place| self.recent.iter().any(|sample| sample.drifts[place] > 0.0));
        each_rises && fit(self.recent.iter(), variables, 0).is_some_and(|fit| fit.margin < -LEAST_MARGIN)
    }

    /// Moves each variable along its drift, in steps that shrink when it turns. A coarse step may have misled.
    fn settled(&mut self, mut held: Vec<Held>) -> Result<Vec<Held>> {
        let mut factors = vec![SHORT_STEP; held.len()];
        for _ in 0..SETTLING_SAMPLES {
            let Some(drifts) = self.sample(&held)? else { break };
            for ((level, factor), drift) in held.iter_mut().zip(&mut factors).zip(drifts) {
                if (drift > 0.0) != (*factor > 1.0) {
                    *factor = factor.sqrt().recip();
                }
                *level = self.scaled(*level, *factor);
            }
        }
        self.keep_last(SETTLING_SAMPLES / 2);
        Ok(held)
    }

    /// Lowers the farthest variables for as long as the drift stays outward.
    fn start_of_growth(&mut self, mut held: Vec<Held>) -> Result<Vec<Held>> {
        let far: Vec<_> = held.iter().map(|&(_, level)| level > FARTHEST / STILL_FARTHEST).collect();
        loop {
            let lower = held.iter().zip(&far).map(|(&own, &is_far)| if is_far { self.scaled(own, 0.5) } else { own });
            let lower: Vec<_> = lower.collect();
            if lower
                .iter()
                .zip(&far)
                .any(|(&(index, level), &is_far)| is_far && level <= self.prober.axes[index].first_top)
            {
                return Ok(held);
            }
            self.settled(lower.clone())?;
            if !self.is_outward() {
                return Ok(held);
            }
            held = lower;
        }
    }
}
