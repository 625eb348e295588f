//! Whether the chain comes back to a pruned set from far away.
//!
//! A set that little flows out of can still lack the long run: a second mode, a cascade of failures or an absorbing
//! state may lie behind a valley. So paths are led outward whatever their rates, and the chain is then run from their ends.

use mchain_core::{Model, Monitor, Result, parallel};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use super::Space;
use crate::engine::fire::Step;

/// The most paths that each push one variable, and the paths that push all of them by random weights.
const SINGLE_PATHS: usize = 24;
const MIXED_PATHS: usize = 8;

/// The variables that all the outward paths together may read. A single queue is followed to about a million.
const OUTWARD_EFFORT: usize = 20_000_000;

/// The steps for each variable after which a path that gets no further out is ended.
const OUTWARD_PATIENCE: usize = 32;

/// The jumps after which a run that gets no nearer is taken not to come back.
const RETURN_PATIENCE: usize = 100_000;

/// The states of one task in the search for those that the likeliest leads to.
const STATES_PER_TASK: usize = 1024;

/// A probability below this is lost in the rounding of the others.
const INSIGNIFICANT: f64 = f64::EPSILON;

struct Excursion<'a> {
    space: &'a Space,
    /// The variables of the likeliest state.
    centre: &'a [i64],
    random: Xoshiro256PlusPlus,
}

impl Space {
    /// A state from which the chain was not seen to come back to the `likeliest` one's part of this set, if any is found.
    ///
    /// No path is led along the variables that are `known` to come back.
    pub(crate) fn point_of_no_return(
        &self,
        pi: &[f64],
        likeliest: usize,
        known: &[usize],
        monitor: &Monitor,
    ) -> Result<Option<String>> {
        let is_home = self.reached_from(likeliest);
        let variables = self.machine.layout.slots.len();
        let centre: Vec<_> = self.machine.layout.slots.iter().map(|slot| slot.read(self.packed(likeliest))).collect();
        let singles = variables.min(SINGLE_PATHS);
        let paths = singles + MIXED_PATHS.min(2 * variables - 1);
        let far_end = |path: usize| {
            monitor.report("looking beyond the states kept", 0, None)?;
            let mut excursion =
                Excursion { space: self, centre: &centre, random: Xoshiro256PlusPlus::seed_from_u64(path as u64) };
            let weight = |variable| {
                if path < singles { f64::from(variable == path * variables / singles) } else { excursion.uniform() }
            };
            let mut weights: Vec<_> = (0..variables).map(weight).collect();
            known.iter().for_each(|&variable| weights[variable] = 0.0);
            // Another closed class can only be reached from the start.
            let from = if path.is_multiple_of(2) { likeliest } else { self.initial[path / 2 % self.initial.len()].0 };
            Ok(Step::with(|step| {
                let far = excursion.outward(self.packed(from).to_vec(), &weights, OUTWARD_EFFORT / paths, step);
                excursion.stranded(far, &is_home, step)
            }))
        };
        let ends = parallel::map(0..paths, far_end).into_iter().collect::<Result<Vec<_>>>()?;
        let apart = (0..self.states()).find(|&state| !is_home[state] && pi[state] > INSIGNIFICANT);
        let state = ends.into_iter().flatten().next().or(apart.map(|state| self.packed(state).to_vec()));
        Ok(state.map(|state| self.program().describe(&Vec::from_iter(self.machine.layout.unpack(&state)))))
    }

    /// The states that `first` leads to by the model's own transitions, within this set.
    fn reached_from(&self, first: usize) -> Vec<bool> {
        let (mut is_reached, mut frontier) = (vec![false; self.states()], vec![first]);
        is_reached[first] = true;
        while !frontier.is_empty() {
            let targets = parallel::map(frontier.chunks(STATES_PER_TASK), |states| {
                let mut targets = Vec::new();
                for &state in states {
                    self.firings(state, |firing| {
                        targets.extend(firing.target.ok().filter(|&target| !is_reached[target]))
                    });
                }
                targets
            });
            frontier = targets.concat();
            frontier.retain(|&target| !std::mem::replace(&mut is_reached[target], true));
        }
        is_reached
    }
}

impl Excursion<'_> {
    fn uniform(&mut self) -> f64 {
        (self.random.next_u64() >> 11) as f64 / (1_u64 << 53) as f64
    }

    fn distance(&self, state: &[u64], weight: impl Fn(usize) -> f64) -> f64 {
        let slots = &self.space.machine.layout.slots;
        let offsets = slots.iter().zip(self.centre).map(|(slot, &centre)| slot.read(state).abs_diff(centre));
        offsets.enumerate().map(|(variable, offset)| weight(variable) * offset as f64).sum()
    }

    /// The rate and the target of each move out of `state`. There are none if the model has a fault there.
    fn moves<'s>(
        &self,
        state: &[u64],
        step: &'s mut Step,
    ) -> Option<impl Iterator<Item = (f64, &'s [u64])> + Clone + use<'s>> {
        self.space.orbits.fire(&self.space.machine, state, usize::MAX, step).ok()?;
        let outcomes = step.outcomes.iter().zip(step.targets.chunks(state.len()));
        Some(
            outcomes
                .filter(|(outcome, _)| outcome.obstacle.is_none())
                .map(|(outcome, target)| (outcome.weight, target)),
        )
    }

    /// The farthest state by these `weights` that a greedy path from `state` finds, or one that it cannot leave.
    fn outward(&mut self, mut state: Vec<u64>, weights: &[f64], mut effort: usize, step: &mut Step) -> Vec<u64> {
        let (mut farthest, mut record, mut idle) = (state.clone(), 0.0, 0);
        while effort > 0 && idle < OUTWARD_PATIENCE * weights.len() {
            let Some(moves) = self.moves(&state, step) else { break };
            let here = self.distance(&state, |variable| weights[variable]);
            if here > record {
                farthest.clone_from(&state);
                (record, idle) = (here, 0);
            }
            let mut best: Option<(f64, &[u64])> = None;
            for (_, target) in moves.filter(|(_, target)| **target != *state) {
                // Where no move gains, chance finds the phase in which one does.
                let gain = (self.distance(target, |variable| weights[variable]) - here).max(0.0);
                let score = if gain > 0.0 { 1.0 + gain * (1.0 + self.uniform()) } else { self.uniform() };
                best = best.filter(|best| best.0 >= score).or(Some((score, target)));
                effort = effort.saturating_sub(weights.len());
            }
            let Some((_, target)) = best else { return state };
            state.copy_from_slice(target);
            idle += 1;
        }
        farthest
    }

    /// Runs the chain from `state` until it is home. If it stops getting nearer, this is where it was then.
    fn stranded(&mut self, mut state: Vec<u64>, is_home: &[bool], step: &mut Step) -> Option<Vec<u64>> {
        let (mut nearest, mut idle) = (f64::INFINITY, 0);
        while !self.space.reached.place(&state).is_some_and(|place| is_home[place]) {
            let distance = self.distance(&state, |_| 1.0);
            idle = if distance < nearest { 0 } else { idle + 1 };
            nearest = nearest.min(distance);
            // A fault this far out is no concern of the set.
            let moves = self.moves(&state, step)?.filter(|(_, target)| **target != *state);
            let mut rest = self.uniform() * moves.clone().map(|(rate, _)| rate).sum::<f64>();
            let chosen = moves.clone().find(|(rate, _)| {
                rest -= rate;
                rest < 0.0
            });
            match chosen.or(moves.last()) {
                Some((_, target)) if idle < RETURN_PATIENCE => state.copy_from_slice(target),
                _ => return Some(state),
            }
        }
        None
    }
}
