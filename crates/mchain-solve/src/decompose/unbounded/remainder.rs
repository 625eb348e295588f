//! What the states beyond a cut that seems settled may add to the measures, and how far to raise it for them.

use mchain_core::unbounded::Pruned;
use mchain_core::{MeasureValue, NEGLIGIBLE};

use super::beyond::{Sources, geometric_tail, surroundings};
use super::cuts::{Cuts, Trial};
use super::rtol;

/// The share of a measure's allowed error that the states beyond the cut may take.
const SHARE_BEYOND: f64 = 0.125;

pub(super) struct Remainder {
    /// A bound for each measure.
    pub(super) terms: Vec<f64>,
    /// The cut beyond which they would add little enough, unless this one is.
    pub(super) tops: Option<Vec<i64>>,
}

/// What the states beyond one axis may add to `measure`, if they add these `terms`.
fn allowed(cuts: &Cuts, measure: &MeasureValue, terms: f64) -> f64 {
    let allowed = SHARE_BEYOND * (rtol(cuts.context) * (measure.magnitude + terms.min(f64::MAX)) + NEGLIGIBLE);
    if cuts.is_wanted(measure) { allowed / cuts.axes.len() as f64 } else { f64::INFINITY }
}

impl Remainder {
    /// For a `trial` that agrees with a `lower` one.
    pub(super) fn of(cuts: &Cuts, lower: &Trial, trial: &Trial) -> Self {
        let sources = Sources::of(cuts.model, &trial.chain, trial.measures.iter().map(|measure| &measure.name));
        match &trial.pruned {
            Some(set) => Self::of_pruned(cuts, set.as_ref(), trial, &sources),
            None => Self::along_axes(cuts, lower, trial, &sources),
        }
    }

    fn along_axes(cuts: &Cuts, lower: &Trial, trial: &Trial, sources: &Sources) -> Self {
        let allowances: Vec<_> = trial.measures.iter().map(|measure| allowed(cuts, measure, 0.0)).collect();
        let open = (0..cuts.axes.len()).filter(|&axis| trial.edges[axis].mass > 0.0);
        let decay = |axis: usize| match trial.tops[axis] > lower.tops[axis] {
            true => trial.decay_since(lower, axis),
            false => trial.mean_decay(axis, &cuts.axes[axis]),
        };
        let decays = open.map(|axis| (axis, decay(axis)));
        let decays: Vec<_> = decays.filter(|&(_, decay)| decay > 0.0 && decay.is_finite()).collect();

        let mut remainder = Self { terms: vec![0.0; allowances.len()], tops: None };
        let doubled = cuts.raised(&trial.tops, |_| cuts.doubling());
        for &(axis, decay) in &decays {
            let tail = cuts.outlook.tails[axis].clone().unwrap_or_else(|| geometric_tail(trial.tops[axis], decay));
            let mut frontier = cuts.frontier(trial, axis, tail);
            frontier.others = decays.iter().map(|&(other, decay)| (&cuts.axes[other], decay)).collect();
            let terms = frontier.terms(sources, &allowances);
            for (place, measure) in trial.measures.iter().enumerate() {
                remainder.terms[place] += terms.sum(place);
                if let Some(top) = terms.top_for(place, allowed(cuts, measure, terms.sum(place))) {
                    // The next cut is accepted only if every edge has fallen.
                    let tops = remainder.tops.get_or_insert_with(|| cuts.raised(&trial.tops, |_| cuts.least_growth()));
                    tops[axis] = tops[axis].max(top).max(doubled[axis]);
                }
            }
        }
        remainder
    }

    fn of_pruned(cuts: &Cuts, set: &dyn Pruned, trial: &Trial, sources: &Sources) -> Self {
        let terms = sources.terms(&surroundings(trial.effect(), cuts.least_growth(), |factors| set.ranges(factors)));
        let is_small = trial.measures.iter().zip(&terms).all(|(measure, &term)| term <= allowed(cuts, measure, 0.0));
        Self { terms, tops: (!is_small).then(|| cuts.raised(&trial.tops, |_| cuts.doubling())) }
    }
}
