//! Follows one unbounded variable outward from a cut, in stretches of levels that have the same transitions.
//!
//! At the start of a stretch the phases settle at that level. If the mean drift is inward, V = level + h(phase) is
//! fitted there, with h such that every phase has a share of that drift. The stretch then runs for as long as QV can be
//! shown to stay below 0, which in most queues is all the way. Any other drift is sampled at levels that double.

use std::collections::{BTreeMap, BTreeSet};

use mchain_core::Result;
use mchain_core::unbounded::{Cut, Move};

use super::probe::{Class, Phase, Probe, Prober, Transition, Trend};
use super::survey::{Stretch, Survey};
use super::{FARTHEST, describe, tail};
use crate::engine::{Affine, Binary, Effort, Region, StateBox, Verdict};
use crate::unbounded::walk::{Fall, ZERO_DRIFT};

/// The regions that one survey may evaluate: a fixed number, and some more for each phase.
const EFFORT: usize = 20_000;
const EFFORT_PER_PHASE: usize = 200;

/// A stretch ends where its drift has fallen to this share, so that levels with much slower rates are noticed.
const LEAST_SHARE_OF_DRIFT: f64 = 0.25;

/// A last stretch that starts above this level is too short to stand for all higher levels.
const HIGHEST_LAST_STRETCH: i64 = 1_000_000_000;

/// A drift that has turned inward this often, and keeps turning, has a period that was not seen.
const MANY_TURNS: usize = 16;

/// What has to hold throughout a stretch, beside its having the same transitions.
enum Claim<'a> {
    Nothing,
    ConstantRates,
    /// QV is at most `-least`, for V = level + `offsets[phase]`.
    Drift {
        offsets: &'a [f64],
        least: f64,
    },
}

struct Surveyor<'a> {
    prober: &'a Prober<'a>,
    index: usize,
    effort: Effort<'a>,
    /// The phases that the chain climbs into, each with the highest level at which it does.
    arrivals: BTreeMap<Phase, i64>,
    survey: Survey,
}

/// Surveys the axis at `index` above its `top` in `cut`.
pub(super) fn survey(prober: &Prober, index: usize, cut: &Cut, top: i64) -> Result<Survey> {
    let arrivals = arrivals_above(prober, index, cut, top);
    let phases = cut.chain.states() / prober.axes[index].height(top) as usize * prober.period as usize;
    let effort = Effort::new(EFFORT + EFFORT_PER_PHASE * phases, &prober.resources.monitor);
    let mut surveyor = Surveyor { prober, index, effort, arrivals, survey: Survey::default() };
    surveyor.follow(prober.aligned(top + 1))?;
    Ok(surveyor.survey)
}

/// Where the transitions land that `cut` turns back along an axis.
fn arrivals_above(prober: &Prober, index: usize, cut: &Cut, top: i64) -> BTreeMap<Phase, i64> {
    let blocked = cut.turned_back.iter().filter(|blocked| blocked.axis == index);
    let mut found: BTreeSet<_> = blocked.map(|blocked| cut.chain.variable_values(blocked.state)).collect();
    let (mut pending, mut arrivals) = (Vec::from_iter(found.iter().cloned()), BTreeMap::new());
    let region_of = |values: &Vec<i64>| Region::new(prober.program, &StateBox::at(values.clone()));
    // The cut may be passed only by an immediate transition, some steps after the one that took time.
    let leads_on = |values: &Vec<i64>| {
        prober.is_vanishing.constant() != Some(0.0)
            && prober.axes.iter().all(|axis| axis.level(values) <= 2 * top.max(axis.first_top) - axis.bottom)
            && region_of(values).enclose(prober.is_vanishing).point() != Some(0.0)
    };
    while let Some(values) = pending.pop() {
        let region = region_of(&values);
        for updates in region.jumps(prober.program).into_iter().filter_map(|jump| jump.updates) {
            let mut target = values.clone();
            updates.iter().for_each(|(variable, value)| target[*variable] = region.bounds(value).0 as i64);
            let level = prober.axes[index].level(&target);
            if level > top {
                let highest = arrivals.entry(prober.phase_of(&target, &[(index, 0)])).or_insert(level);
                *highest = level.max(*highest);
            } else if leads_on(&target) && found.insert(target.clone()) {
                pending.push(target);
            }
        }
    }
    arrivals
}

impl Surveyor<'_> {
    fn follow(&mut self, first: i64) -> Result<()> {
        let mut level = first;
        let mut proved_from = first;
        // The levels at which the drift last stopped being inward, and at which it was last seen to be outward.
        let (mut not_inward_from, mut last_outward) = (None, None);
        let mut seen = SeenBelow::default();
        while level <= FARTHEST {
            self.arrivals.retain(|_, highest| *highest >= level);
            if self.arrivals.is_empty() {
                break;
            }
            let seeds: Vec<_> = self.arrivals.keys().cloned().collect();
            let Some(mut probe) = self.probe(level, &seeds)? else {
                proved_from = i64::MAX;
                break;
            };
            if let Some(outward) = last_outward.take_if(|_| probe.trend() == Trend::Inward) {
                level = self.turning_point(outward, level, &seeds, Trend::Inward)?;
                probe = self.probe(level, &seeds)?.unwrap_or(probe);
                self.pass_outward(not_inward_from.unwrap_or(outward), level);
                seen.turns += 1;
            }
            if seen.turns >= MANY_TURNS && (self.effort.is_spent() || level > HIGHEST_LAST_STRETCH) {
                self.survey = Survey { is_erratic: true, ..Survey::default() };
                return Ok(());
            }
            self.look_for_traps(&probe, level, first, &mut seen)?;

            let mut end = level;
            if probe.trend() == Trend::Inward {
                not_inward_from = None;
                end = self.end_of_proof(&probe, level)?;
            } else {
                not_inward_from.get_or_insert(level);
            }
            if end == level || probe.faulty.contains(&true) {
                end = end.max(self.end_of_sample(&probe, level)?);
                proved_from = end;
            }
            if probe.trend() == Trend::Outward {
                last_outward = Some(level);
            }
            log::trace!("from {} the drift is {:?}, up to {end}", self.describe(level), probe.trend());
            self.climb(&probe, end);
            self.survey.stretches.push(Stretch { start: level, seeds });
            level = end;
        }

        self.survey.end = level;
        let last_start = self.survey.stretches.last().map_or(first, |stretch| stretch.start);
        if level <= FARTHEST {
            if let (Some(from), Some(_)) = (not_inward_from, last_outward) {
                self.pass_outward(from, level);
            }
        } else if proved_from > last_start || last_start > HIGHEST_LAST_STRETCH {
            proved_from = i64::MAX;
            if tail::is_endless(self.prober, self.index, &self.survey, &self.effort)? {
                self.survey.escape =
                    Some(self.start_of_escape(not_inward_from.filter(|_| last_outward.is_some()), first)?);
            }
        }
        self.survey.proved_from = Some(proved_from).filter(|&from| from <= FARTHEST);
        Ok(())
    }

    fn probe(&self, level: i64, seeds: &[Phase]) -> Result<Option<Probe>> {
        self.prober.probe(&[(self.index, level)], seeds, &self.effort)
    }

    fn describe(&self, level: i64) -> String {
        describe(&self.prober.axes[self.index], level)
    }

    fn pass_outward(&mut self, from: i64, to: i64) {
        let (from, end) = (self.describe(from), self.describe(to));
        self.survey.must_pass(to, format!("the drift is outward from {from}, and turns inward at {end}"));
    }

    /// A level above `low` at which the drift turns to the `trend` that it has at `high`.
    fn turning_point(&self, mut low: i64, mut high: i64, seeds: &[Phase], trend: Trend) -> Result<i64> {
        while high - low > self.prober.period {
            let middle = self.prober.aligned(low.midpoint(high)).max(low + self.prober.period);
            let has_turned = self.probe(middle, seeds)?.is_some_and(|probe| probe.trend() == trend);
            if has_turned { high = middle } else { low = middle }
        }
        Ok(high)
    }

    /// Where the drift turns outward for good. If it was so at the `first` level, that lies within the cut.
    fn start_of_escape(&self, outward_from: Option<i64>, first: i64) -> Result<i64> {
        let Some(from) = outward_from else { return Ok(first) };
        let stretches = &self.survey.stretches;
        let place = stretches.partition_point(|stretch| stretch.start < from);
        let bottom = self.prober.aligned(self.prober.axes[self.index].bottom);
        let below = place.checked_sub(1).map_or(bottom, |before| stretches[before].start);
        self.turning_point(below, from, &stretches[place].seeds, Trend::Outward)
    }

    /// Notes phases that no lower level has, and phases in which the level stops. The long run may be spent in either.
    fn look_for_traps(&mut self, probe: &Probe, level: i64, first: i64, seen: &mut SeenBelow) -> Result<()> {
        let (place, is_sound) = (self.describe(level), |&phase: &usize| !probe.faulty[phase]);
        let still = (0..probe.phases.len()).filter(is_sound).filter(|&phase| probe.still[phase]);
        if still.clone().any(|phase| probe.walk.moves()[phase].iter().any(|next| next.step > 0)) {
            // The level follows from the phase, as where two variables have a fixed sum, so the chain is finite.
            let end = first + (probe.phases.len() * probe.walk.longest_rise()) as i64;
            if !self.prober.has_several_variables() {
                self.survey.must_pass(end, format!("the chain is finite, and may reach {}", self.describe(end)));
            }
        } else if still.clone().count() > seen.still && level > first {
            self.survey.must_pass(level, format!("the chain can come to rest at {place}"));
        }
        seen.still = still.count();

        let is_new = |phase: &&Phase| !self.prober.knows(phase) && seen.phases.insert(self.prober.bounded_part(phase));
        let new: Vec<_> = probe.phases.iter().filter(is_new).cloned().collect();
        if new.is_empty() || level == first {
            return Ok(());
        }
        let bottom = self.prober.aligned(self.prober.axes[self.index].bottom);
        for low in [first, bottom] {
            let Some(lower) = self.probe(low, &new)? else { continue };
            let is_known = |&phase: &usize| self.prober.knows(&lower.phases[phase]);
            let mut still = (0..lower.phases.len()).filter(|&phase| lower.still[phase]);
            if still.all(|phase| is_known(&phase))
                && lower.classes.iter().all(|class| class.phases.iter().any(is_known))
            {
                self.survey.passing_phase = Some(level);
                return Ok(());
            }
        }
        self.survey.must_pass(level, format!("at {place} the other variables take new values, which they may keep"));
        Ok(())
    }

    /// The first level from `level` on at which the Lyapunov function that is fitted there is not known to fall.
    fn end_of_proof(&self, probe: &Probe, level: i64) -> Result<i64> {
        let rates = probe.walk.moves().iter().flatten().map(|next| next.rate);
        let slowest = probe.classes.iter().map(|class| -class.drifts[0]).reduce(f64::min);
        // Each phase gets half of the mean drift, so that all have a margin.
        let fall = slowest.or_else(|| rates.reduce(f64::min)).unwrap_or(0.0) / 2.0;
        // A quarter more is shared out by the move, so that a rate that grows with the level only adds to the fall.
        let per_move = |class: &Class| {
            let exit_rate = |&phase: &usize| probe.walk.moves()[phase].iter().map(|next| next.rate).sum::<f64>();
            let moves: f64 =
                class.phases.iter().map(exit_rate).zip(&class.shares).map(|(rate, share)| rate * share).sum();
            -class.drifts[0] / moves / 4.0
        };
        let per_move = probe.classes.iter().map(per_move).reduce(f64::min).unwrap_or(0.0);
        let offsets = tail::offsets(self.prober, probe, Fall { per_time: fall, per_move });
        self.end_of(probe, level, FARTHEST, &Claim::Drift { offsets: &offsets, least: LEAST_SHARE_OF_DRIFT * fall })
    }

    /// The level up to which the sample at `level` is taken to hold.
    fn end_of_sample(&mut self, probe: &Probe, level: i64) -> Result<i64> {
        let bottom = self.prober.axes[self.index].bottom;
        let doubled = self.prober.aligned(level + (level - bottom).max(0)) + self.prober.period;
        let constant_until = self.end_of(probe, level, FARTHEST, &Claim::ConstantRates)?;
        let end = constant_until.max(self.end_of(probe, level, doubled - 1, &Claim::Nothing)?);
        if self.effort.is_spent() || end == level {
            return Ok(doubled);
        }
        if end != doubled && end <= FARTHEST {
            self.survey.last_change = Some(end);
        }
        Ok(end)
    }

    /// The first level from `level` to `last` at which `claim` is not known to hold, or else the one after `last`.
    fn end_of(&self, probe: &Probe, level: i64, last: i64, claim: &Claim) -> Result<i64> {
        let (prober, axis) = (self.prober, &self.prober.axes[self.index]);
        let mut end = prober.aligned(last) + prober.period;
        for (place, phase) in probe.phases.iter().enumerate().filter(|&(place, _)| !probe.faulty[place]) {
            let states = StateBox::at(prober.state_of(phase, &[(self.index, level)]));
            let states = states.along(axis.variable, axis.sign * prober.period, (end - level) / prober.period - 1);
            let excess = |region: &Region| self.excess(region, probe, place, claim).unwrap_or(f64::INFINITY);
            if let Verdict::FailsAt(state) | Verdict::UndecidedAt(state) =
                states.search(prober.program, &self.effort, excess)?
            {
                end = prober.aligned(axis.level(&state));
            }
            if end == level {
                break;
            }
        }
        Ok(end)
    }

    /// By how much one phase misses `claim` in `region`, if its transitions are those of the probe.
    fn excess(&self, region: &Region, probe: &Probe, phase: usize, claim: &Claim) -> Option<f64> {
        let jumps = region.jumps(self.prober.program).into_iter();
        let transition = |jump| self.prober.transition(region, jump, &probe.phases[phase], &[(self.index, 0)]);
        let mut transitions: Vec<_> = jumps.map(transition).collect::<Option<_>>()?;
        transitions.retain(|transition| transition.target.is_some());
        let moves = &probe.walk.moves()[phase];
        let pairs = || transitions.iter().zip(moves);
        let is_same = pairs().all(|(transition, next)| {
            let (low, high) = region.bounds(&transition.steps[0]);
            let climbs_alike = if next.step > 0 { low > 0.0 } else { high <= 0.0 };
            climbs_alike && transition.target.as_ref() == Some(&probe.phases[next.to])
        });
        if !is_same || transitions.len() != moves.len() {
            return None;
        }
        match *claim {
            Claim::ConstantRates => {
                let is_constant = |(own, next): (&Transition, &Move)| {
                    own.rate.point() == Some(next.rate) && own.steps[0].point() == Some(next.step as f64)
                };
                pairs().all(is_constant).then_some(0.0)
            }
            Claim::Drift { offsets, least } if !probe.still[phase] => {
                let mut drift = Affine::exactly(least);
                for (transition, next) in pairs() {
                    let change = transition.steps[0].plus(&Affine::exactly(offsets[next.to] - offsets[phase]));
                    let term = region.apply(&transition.rate, Binary::Multiply, &change);
                    // The second part covers the rounding of the sum.
                    drift =
                        drift.plus(&term).plus(&Affine::exactly(ZERO_DRIFT * region.bounds(&term).1.min(0.0).abs()));
                }
                Some(region.bounds(&drift).1)
            }
            _ => Some(0.0),
        }
    }

    /// Notes where the moves of a stretch that stops short of `end` can lead.
    fn climb(&mut self, probe: &Probe, end: i64) {
        let variable = self.prober.axes[self.index].variable;
        for (phase, moves) in probe.phases.iter().zip(probe.walk.moves()) {
            for next in moves.iter().filter(|next| next.step > 0) {
                let landing = (end - self.prober.period + phase[variable]).saturating_add(next.step);
                let highest = self.arrivals.entry(probe.phases[next.to].clone()).or_insert(landing);
                *highest = landing.max(*highest);
            }
        }
    }
}

/// What the lower stretches had.
#[derive(Default)]
struct SeenBelow {
    /// The combinations of the bounded variables that the first cut lacks.
    phases: std::collections::HashSet<Vec<i64>>,
    /// The number of still phases in the last.
    still: usize,
    /// How often the drift has turned inward.
    turns: usize,
}
