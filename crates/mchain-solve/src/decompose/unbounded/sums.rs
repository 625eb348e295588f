//! The measures of a matrix-geometric distribution, over all of its levels.

use mchain_core::sum::Sum;
use mchain_core::unbounded::{Axis, Repeating, Unbounded};
use mchain_core::{Chain, Complemented, Measure, MeasureValue, Names, Result, Warning, WarningKind};
use mchain_core::{RewardSums, Rewards, complement_name};

use super::beyond::{Frontier, Sources, geometric_tail};
use super::geometric::Geometric;
use super::{NEGLIGIBLE, rtol};
use crate::context::Context;

/// The states past which a sum is given up.
const MOST_STATES: usize = 400_000_000;
/// The probabilities that are held at once.
const STATES_PER_STEP: usize = 1 << 18;
/// The share of a measure's allowed error that may be left in the levels that were not summed.
const LEFT_OUT: f64 = 1e-4;
/// A reward that overflows only beyond this little mass is taken to have grown too large, not to have a pole.
const FAR_OUT: f64 = 1e-100;

/// A distribution on infinitely many levels.
pub(super) struct Infinite<'a> {
    pub(super) model: &'a dyn Unbounded,
    pub(super) axis: &'a Axis,
    pub(super) repeating: &'a dyn Repeating,
    /// The levels in a tier.
    pub(super) height: usize,
    pub(super) low_top: usize,
    /// The probabilities up to level `low_top`.
    pub(super) low: &'a [f64],
    pub(super) tail: &'a Geometric,
    /// The relative error of each probability.
    pub(super) relative: f64,
    /// The measures whose complements are found too.
    pub(super) complemented: &'a Names,
}

impl Infinite<'_> {
    /// Every measure of the rewards, and a warning for each that did not settle.
    ///
    /// The rewards of the first few, which are `linear` in the level, have a closed form.
    pub(super) fn measures(&self, linear: usize, context: &Context) -> Result<(Vec<MeasureValue>, Vec<Warning>)> {
        let cut = self.cut(1, context)?;
        let (mut measures, mut warnings) = (self.of_linear(&self.rewards_of(&cut)), Vec::new());
        let closed: Names = measures[..linear]
            .iter()
            .flat_map(|measure| [measure.name.clone(), complement_name(&measure.name)])
            .collect();
        let others = self.rewards_of(&cut).measures().into_iter().enumerate();
        let others = others.filter(|(_, measure)| !closed.contains(&measure.name));
        let mut series: Vec<_> = others.map(|(place, measure)| Series::new(place, measure)).collect();
        if !series.is_empty() {
            let is_mass_left = self.sum(&mut series, &cut, context)?;
            for series in series {
                let place = series.place;
                let (measure, warning) = series.conclude(self.relative, is_mass_left, context);
                warnings.extend(warning.filter(|_| !context.ignored.contains(&measure.name)));
                measures[place] = measure;
            }
        }
        Ok((measures, warnings))
    }

    fn cut(&self, more_tiers: usize, context: &Context) -> Result<Chain> {
        self.repeating.deferred_cut(self.low_top + more_tiers * self.height, context.budget)
    }

    /// A tower of levels has one set of rewards.
    fn rewards_of<'c>(&self, cut: &'c Chain) -> Complemented<'c> {
        Complemented::new(cut.rewards()[0].as_ref(), self.complemented)
    }

    fn highest_tier(&self) -> &[f64] {
        &self.low[self.low.len() - self.tail.size()..]
    }

    /// The measures of rewards that are linear in the level, in closed form.
    fn of_linear(&self, rewards: &dyn Rewards) -> Vec<MeasureValue> {
        let (masses, moments) = self.tail.moments_above(self.highest_tier());
        let mean_climb = |(moment, &mass): (&f64, &f64)| if mass > 0.0 { moment / mass } else { 1.0 };
        let climbs = moments.iter().zip(&masses).map(mean_climb).collect();
        let folded = Folded { rewards, low_states: self.low.len(), climbs };
        let pi = [self.low, &masses].concat();
        RewardSums::over(&folded, 0..pi.len(), &pi).measures(&folded, self.relative, Some(self.relative))
    }

    /// Sums the `series` over ever more levels. It says whether any probability is left beyond them.
    fn sum(&self, series: &mut [Series], cut: &Chain, context: &Context) -> Result<bool> {
        let size = self.tail.size();
        add_states(series, &self.rewards_of(cut), 0, self.low);
        let (mut probabilities, mut state) = (self.tail.states_above(self.highest_tier()), self.low.len());
        let (mut mass_before, mut mass_left) = (1.0, self.tail.mass_above(self.highest_tier()));
        let (mut tiers, mut highest) = (4, self.highest_tier().to_vec());
        let (mut top_before, mut top) = (0, self.low_top);
        let sources = Sources::of(self.model, cut, series.iter().map(|series| &series.measure.name));
        loop {
            series.iter_mut().for_each(|series| series.end_stretch(mass_before, mass_left));
            if mass_left < NEGLIGIBLE {
                return Ok(false);
            }
            let is_done = |series: &Series| {
                series.is_over || context.ignored.contains(&series.measure.name) || series.has_settled(context)
            };
            let is_last = state > MOST_STATES / 2;
            if top_before > 0 && (is_last || series.iter().all(is_done)) {
                let cut = self.repeating.deferred_cut(top, context.budget)?;
                let states = (state - size..)
                    .zip(&highest)
                    .map(|(state, &probability)| (cut.variable_values(state), probability));
                let tail = geometric_tail(top as i64, (mass_before / mass_left).ln() / (top - top_before) as f64);
                let frontier =
                    Frontier { axis: self.axis, top: top as i64, states: states.collect(), tail, others: Vec::new() };
                let terms =
                    frontier.terms(&sources, &Vec::from_iter(series.iter().map(|series| series.allowed(context))));
                series.iter_mut().enumerate().for_each(|(place, series)| series.beyond = terms.sum(place));
                if is_last || series.iter().all(is_done) {
                    return Ok(true);
                }
            }
            let cut = self.cut(tiers, context)?;
            mass_before = mass_left;
            while state < cut.states() {
                context.monitor.report_error("summing the levels", 0, None, Some(mass_left), None)?;
                let count = (cut.states() - state).min(STATES_PER_STEP.next_multiple_of(size));
                let pi: Vec<f64> = probabilities.by_ref().take(count).collect();
                add_states(series, &self.rewards_of(&cut), state, &pi);
                (state, mass_left) = (state + count, self.tail.mass_above(&pi[count - size..]));
                highest.copy_from_slice(&pi[count - size..]);
            }
            (top_before, top) = (top.max(1), self.low_top + tiers * self.height);
            tiers *= 2;
        }
    }
}

/// Adds the states from `first` on to each of the `series`.
fn add_states(series: &mut [Series], rewards: &dyn Rewards, first: usize, pi: &[f64]) {
    let sums = RewardSums::over(rewards, first..first + pi.len(), pi);
    let parts = sums.measures(rewards, 0.0, None);
    for series in series {
        let (part, reward) = (&parts[series.place], series.measure.reward);
        series.rounding += sums.rounding(&series.measure);
        series.stretch.0.add(part.value);
        series.stretch.1 += part.magnitude;
        series.least = series.least.min(part.least);
        series.stretch.2 = series.stretch.2.max(sums.greatest[reward]).max(-sums.least[reward]);
    }
}

/// The low states, and then one for each state of a tier that stands for its like in all the higher tiers.
struct Folded<'a> {
    rewards: &'a dyn Rewards,
    low_states: usize,
    /// The mean number of tiers by which each of those lies above the low states.
    climbs: Vec<f64>,
}

impl Rewards for Folded<'_> {
    fn reward_count(&self) -> usize {
        self.rewards.reward_count()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        self.rewards.reward_values(state, earned);
        if let Some(place) = state.checked_sub(self.low_states) {
            let mut below = vec![0.0; earned.len()];
            self.rewards.reward_values(state - self.climbs.len(), &mut below);
            earned.iter_mut().zip(below).for_each(|(own, below)| *own = below + (*own - below) * self.climbs[place]);
        }
    }

    fn measures(&self) -> Vec<Measure> {
        self.rewards.measures()
    }
}

/// The mean of one reward, as a sum over stretches of levels that double in length.
struct Series {
    /// Its place among the measures.
    place: usize,
    measure: Measure,
    value: f64,
    magnitude: f64,
    least: f64,
    /// The sum of the current stretch, its magnitude, and the largest size of the reward so far.
    stretch: (Sum, f64, f64),
    last_magnitude: f64,
    rounding: f64,
    /// An estimate of what the higher levels add.
    left_out: f64,
    /// What they add if the reward is as large there as its expression allows.
    beyond: f64,
    /// The reward has stopped being finite, so no more is added.
    is_over: bool,
}

impl Series {
    fn new(place: usize, measure: Measure) -> Self {
        let stretch = Default::default();
        Self {
            place,
            rounding: 0.0,
            measure,
            value: 0.0,
            magnitude: 0.0,
            least: 0.0,
            stretch,
            last_magnitude: 0.0,
            left_out: 0.0,
            beyond: 0.0,
            is_over: false,
        }
    }

    fn end_stretch(&mut self, mass_before: f64, mass_left: f64) {
        let (sum, magnitude, largest) = self.stretch;
        self.stretch = (Sum::default(), 0.0, largest);
        self.beyond = 0.0;
        if self.is_over {
            return;
        }
        if !sum.value().is_finite() {
            self.is_over = true;
            self.left_out = if mass_before < FAR_OUT { self.left_out } else { f64::INFINITY };
            return;
        }
        // The stretches are taken to go on falling as the last two did.
        let fall = (self.last_magnitude - magnitude).max(0.0);
        self.left_out = mass_left * largest + if magnitude > NEGLIGIBLE { magnitude / fall * magnitude } else { 0.0 };
        (self.value, self.magnitude) = (self.value + sum.value(), self.magnitude + magnitude);
        self.last_magnitude = magnitude;
    }

    fn allowed(&self, context: &Context) -> f64 {
        LEFT_OUT * rtol(context) * self.magnitude + NEGLIGIBLE
    }

    fn has_settled(&self, context: &Context) -> bool {
        self.left_out.max(self.beyond) <= self.allowed(context)
    }

    /// The measure, and a warning if it has no mean.
    fn conclude(self, relative: f64, is_mass_left: bool, context: &Context) -> (MeasureValue, Option<Warning>) {
        let (name, magnitude) = (self.measure.name, self.magnitude);
        // With no mass left, a sum that was still rising ended only because its terms did.
        let left_out =
            if !is_mass_left && !self.is_over { self.left_out.min(NEGLIGIBLE * self.stretch.2) } else { self.left_out };
        let (value, error, warning) = if left_out > (rtol(context) * magnitude).max(magnitude) + NEGLIGIBLE {
            let warning = WarningKind::NullMeasure.warning(format!(
                "{name} has no finite mean that could be found: its sum over the levels does not settle"
            ));
            (f64::NAN, f64::INFINITY, Some(warning))
        } else {
            (self.value, relative * magnitude + left_out.max(self.beyond) + self.rounding, None)
        };
        (MeasureValue { magnitude, least: self.least, ..MeasureValue::signed(name, value, error) }, warning)
    }
}
