//! What the states beyond a cut add to each measure.
//!
//! Two cuts can agree on `(n == 0) * 1e-22 + (n >= 60000)` and both lack its second term. So the states at the edge are
//! moved outward, shell by shell. Each shell has the probability that the tail gives it, and the greatest reward that the
//! model's expression allows in it.

use std::collections::HashMap;

use mchain_core::unbounded::{Axis, Tail, Unbounded};
use mchain_core::{Chain, complement_name};

/// A shell spans a fall in probability by one power of e, or by this share of the fall so far if that is more.
const SHELL_SHARE: f64 = 0.1;

/// A probability below e to the minus this is 0 in doubles.
const VANISHED: f64 = 750.0;

/// The states at the edge of a cut along one axis.
pub(super) struct Frontier<'a> {
    pub(super) axis: &'a Axis,
    pub(super) top: i64,
    /// The variables and the probability of each.
    pub(super) states: Vec<(Vec<i64>, f64)>,
    pub(super) tail: Tail,
    /// The other axes, each with the rate at which its probabilities decay. A term may need several to be far out.
    pub(super) others: Vec<(&'a Axis, f64)>,
}

/// Some levels beyond a cut.
struct Shell {
    levels: (i64, i64),
    /// The logarithm of their probability over that of the edge.
    log_mass: f64,
    /// The powers of e by which a level's probability has fallen at their end.
    fall: f64,
}

/// A bound on what each shell adds to each measure.
pub(super) struct FarTerms {
    tops: Vec<i64>,
    by_shell: Vec<Vec<f64>>,
}

/// A tail that falls by a constant factor, exp(−`decay`) for each level after `top`.
pub(super) fn geometric_tail(top: i64, decay: f64) -> Tail {
    Tail::through(vec![(top as f64, 0.0), (top as f64 + VANISHED / decay, -VANISHED)])
}

/// A probability, and the range of each variable in the states that have it.
pub(crate) type Surroundings = (f64, Vec<(i64, i64)>);

/// Where a `mass` beyond some states may lie, if each further stretch of that size is as unlikely again.
///
/// Each shell is `growth` times as wide as the last. `stretched` gives the ranges of the states, times some factors.
pub(super) fn surroundings(
    mass: f64,
    growth: f64,
    stretched: impl FnOnce(&[f64]) -> Vec<Vec<(i64, i64)>>,
) -> Vec<Surroundings> {
    let masses = std::iter::successors(Some(mass.min(0.5)), |mass| Some(mass.powf(growth)));
    let masses: Vec<_> = masses.take_while(|&mass| mass > 0.0).collect();
    let factors: Vec<_> = (1..=masses.len() as i32).map(|shell| growth.powi(shell)).collect();
    masses.into_iter().zip(stretched(&factors)).collect()
}

/// Where the bounds of each of some measures come from: a place in [`Unbounded::reward_bounds`], or its complement.
pub(crate) struct Sources<'a> {
    model: &'a dyn Unbounded,
    places: Vec<Option<(usize, bool)>>,
}

impl<'a> Sources<'a> {
    /// For the measures with these `names`, in any cut of `model`.
    pub(crate) fn of<'n>(model: &'a dyn Unbounded, cut: &Chain, names: impl Iterator<Item = &'n String>) -> Self {
        let mut known = HashMap::new();
        for (place, name) in cut.measure_names().into_iter().skip(model.own_measures()).enumerate() {
            known.extend([(complement_name(&name), (place, true)), (name, (place, false))]);
        }
        Self { model, places: names.map(|name| known.get(name).copied()).collect() }
    }

    /// What each measure may earn in some `shells`.
    pub(crate) fn terms(&self, shells: &[Surroundings]) -> Vec<f64> {
        let mut terms = vec![0.0; self.places.len()];
        for (mass, ranges) in shells {
            terms.iter_mut().zip(self.peaks(ranges)).for_each(|(term, peak)| *term += mass * peak);
        }
        terms
    }

    /// The greatest size of each measure's reward within `ranges`.
    fn peaks(&self, ranges: &[(i64, i64)]) -> Vec<f64> {
        let mut bounds = self.model.reward_bounds(ranges);
        if bounds.iter().any(|(low, high)| !(high - low).is_finite()) {
            // Intervals lose all hold on a quotient whose divisor changes sign, so one state has to stand for all.
            let corner = self.model.reward_bounds(&Vec::from_iter(ranges.iter().map(|&(low, _)| (low, low))));
            bounds
                .iter_mut()
                .zip(corner)
                .filter(|((low, high), _)| !(high - low).is_finite())
                .for_each(|(own, at_corner)| *own = at_corner);
        }
        let peak = |&(place, is_complement): &(usize, bool)| {
            let (&(low, high), shift) = (bounds.get(place)?, f64::from(is_complement));
            Some((low - shift).abs().max((high - shift).abs())).filter(|peak| peak.is_finite())
        };
        self.places.iter().map(|place| place.as_ref().and_then(peak).unwrap_or(0.0)).collect()
    }
}

impl Frontier<'_> {
    fn shells(&self) -> Vec<Shell> {
        let (tail, mut shells) = (&self.tail, Vec::new());
        let (at_top, end) = (tail.at(self.top as f64), tail.end().min(i64::MAX as f64 / 4.0) as i64);
        let fall_at = |level: i64| at_top - tail.at(level as f64);
        let (mut first, mut width) = (self.top + 1, 1);
        while first <= end && tail.peak(first as f64, end as f64) - at_top > -VANISHED {
            let allowed = (SHELL_SHARE * fall_at(first)).max(1.0);
            width = (2 * width).min(end - first + 1).min(self.axis.height(first) as i64);
            while width > 1 && (fall_at(first + width - 1) - fall_at(first)).abs() > allowed {
                width /= 2;
            }
            let last = first + width - 1;
            let log_mass = tail.peak(first as f64, last as f64) - at_top + (width as f64).ln();
            shells.push(Shell { levels: (first, last), log_mass, fall: fall_at(last).max(0.0) });
            first = last + 1;
        }
        shells
    }

    /// The probability of all the states beyond.
    pub(super) fn mass(&self) -> f64 {
        let log_edge = self.states.iter().map(|(_, probability)| probability).sum::<f64>().ln();
        self.shells().iter().map(|shell| (log_edge + shell.log_mass).exp()).sum()
    }

    /// The terms of the measures of `sources`. Those that sum to more than is `allowed` are bounded state by state.
    pub(super) fn terms(&self, sources: &Sources, allowed: &[f64]) -> FarTerms {
        let shells = self.shells();
        let mut by_shell = vec![vec![0.0; allowed.len()]; shells.len()];
        let mut pending = if self.states.is_empty() { Vec::new() } else { vec![&self.states[..]] };
        while let Some(states) = pending.pop() {
            let own: Vec<_> = shells.iter().map(|shell| self.terms_of(states, shell, sources)).collect();
            let share = states.len() as f64 / self.states.len() as f64;
            let is_small =
                |measure: usize| own.iter().map(|terms| terms[measure]).sum::<f64>() <= share * allowed[measure];
            if states.len() > 1 && !(0..allowed.len()).all(is_small) {
                pending.extend(states.chunks(states.len().div_ceil(2)));
                continue;
            }
            for (sums, terms) in by_shell.iter_mut().zip(own) {
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
        }
        FarTerms { tops: shells.iter().map(|shell| shell.levels.1).collect(), by_shell }
    }

    /// What some `states` of the edge add to each measure when they are moved into `shell`.
    fn terms_of(&self, states: &[(Vec<i64>, f64)], shell: &Shell, sources: &Sources) -> Vec<f64> {
        let mut ranges = vec![(i64::MAX, i64::MIN); states[0].0.len()];
        for (values, _) in states {
            ranges.iter_mut().zip(values).for_each(|(range, &value)| *range = (range.0.min(value), range.1.max(value)));
        }
        for &(other, decay) in &self.others {
            let (range, reach) = (&mut ranges[other.variable], (shell.fall / decay).min(1e15) as i64);
            *(if other.sign > 0 { &mut range.1 } else { &mut range.0 }) += other.sign * reach;
        }
        let (first, last) = shell.levels;
        ranges[self.axis.variable] = if self.axis.sign > 0 { (first, last) } else { (-last, -first) };
        let log_mass = states.iter().map(|(_, probability)| probability).sum::<f64>().ln() + shell.log_mass;
        sources.peaks(&ranges).into_iter().map(|peak| (log_mass + peak.ln()).exp()).collect()
    }
}

impl FarTerms {
    pub(super) fn sum(&self, measure: usize) -> f64 {
        self.by_shell.iter().map(|terms| terms[measure]).sum()
    }

    /// The lowest top beyond which a measure's terms sum to what is `allowed`, unless they do so already.
    pub(super) fn top_for(&self, measure: usize, allowed: f64) -> Option<i64> {
        let mut rest = 0.0;
        let shell = self.by_shell.iter().rposition(|terms| {
            rest += terms[measure];
            rest > allowed
        });
        shell.map(|shell| self.tops[shell])
    }
}
