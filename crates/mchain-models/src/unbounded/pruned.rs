//! A program that is too large to list, as the solver's [`Unbounded`]: its cuts are sets of its likeliest states.

use std::sync::{Arc, OnceLock};

use mchain_core::memory::Budget;
use mchain_core::unbounded::{Axis, Cut, Outlook, Pruned, Resources, Stability, Unbounded};
use mchain_core::{Cause, Chain, Error, Lumping, Model, Monitor, Result, Variables};

use super::program::{OpenProgram, reward_bounds, turned_back};
use crate::engine::{Program, Space, Variable};
use crate::passages::{self, Timed};

/// The states of the first set.
const FIRST_STATES: i64 = 1 << 10;

/// How far an unbounded variable may get from its start.
const WIDE_RANGE: i64 = (1 << 31) - 1;

/// A variable with more values than this is examined as an unbounded one is, since no path would reach its end.
const LONG_RANGE: i64 = 1 << 16;

/// The most such variables that are examined, and the memory that this may take. Each multiplies its cost.
const MOST_EXAMINED: usize = 3;
const EXAMINATION_BYTES: u64 = 256 << 20;

pub(crate) struct PrunedProgram {
    /// The initial states alone.
    seed: Set,
}

/// What the drift of the long variables says that a set has to reach.
#[derive(Default)]
struct Landmarks {
    levels: Vec<(Axis, i64)>,
    reason: String,
    /// The variables that are proved to come back from beyond those levels.
    returning: Vec<usize>,
}

#[derive(Clone)]
struct Set {
    space: Arc<Space>,
    lumping: Lumping,
    passages: Option<Timed>,
    landmarks: Arc<OnceLock<Landmarks>>,
}

impl PrunedProgram {
    /// The first set of `program`, whose variables all have bounds. It has orbits if `lumping` is applied.
    pub(crate) fn first_cut(
        program: Arc<Program>,
        lumping: Lumping,
        passages: Option<Timed>,
        budget: Budget,
    ) -> Result<Chain> {
        let space = Space::of_starts(program, budget)?;
        let model = Self { seed: Set { space, lumping, passages, landmarks: Arc::default() } };
        Ok(model.cut_at(&[FIRST_STATES], budget)?.chain.with_unbounded(Arc::new(model)))
    }

    /// `program` with a range for each unbounded variable, so wide that no set which fits gets to its end.
    pub(crate) fn bounded(program: &Program) -> Program {
        let mut bounded = program.clone();
        for (index, variable) in bounded.variables.iter_mut().enumerate() {
            variable.min.get_or_insert(program.start_of(index) - WIDE_RANGE);
            variable.max.get_or_insert(program.start_of(index) + WIDE_RANGE);
        }
        bounded
    }

    /// It fails if the long variables show the model to be unstable.
    fn find_landmarks(&self, resources: &Resources) -> Result<Landmarks> {
        let mut program = Program::clone(self.seed.space.program());
        for index in 0..program.variables.len() {
            let (start, variable) = (program.start_of(index), &mut program.variables[index]);
            variable.min = variable.min.filter(|&min| start - min < WIDE_RANGE);
            variable.max = variable.max.filter(|max| variable.min.is_some_and(|min| max - min < LONG_RANGE));
        }
        let is_bounded = |&variable: &usize| program.variables[variable].max.is_some();
        program.interchangeable.groups.retain(|group| group.iter().flatten().all(is_bounded));
        let declared = self.seed.space.program();
        let had_bound =
            |(index, _): (usize, i64)| declared.variables[index].max != Some(declared.start_of(index) + WIDE_RANGE);
        let has_long_bounds = program.open_directions().any(had_bound);
        if !(1..=MOST_EXAMINED).contains(&program.variables.iter().filter(|variable| variable.max.is_none()).count()) {
            return Ok(Landmarks::default());
        }
        let budget = resources.budget.at_most(EXAMINATION_BYTES);
        let model = OpenProgram::new(Arc::new(program));
        match model.outlook(&Resources { budget, monitor: resources.monitor.clone(), ..*resources }) {
            Ok(Outlook { safe_tops, reason, stability, .. }) => {
                let mut levels: Vec<_> = model.axes().into_iter().zip(safe_tops).collect();
                let proved = levels.iter().filter(|_| stability == Stability::Proved);
                let returning = proved.map(|(axis, _)| axis.variable).collect();
                levels.retain(|(axis, top)| reason.is_some() && *top > axis.first_top);
                Ok(Landmarks { levels, reason: reason.unwrap_or_default(), returning })
            }
            Err(Error::TooLarge(_) | Error::Input(_)) => Ok(Landmarks::default()),
            Err(error) if error.cause() == Cause::Unstable && has_long_bounds => {
                let ends = model
                    .axes()
                    .into_iter()
                    .filter_map(|axis| Some((axis.clone(), declared.variables[axis.variable].max?)));
                Ok(Landmarks {
                    levels: ends.collect(),
                    reason: "a variable drifts towards its `max`".into(),
                    returning: Vec::new(),
                })
            }
            Err(error) => Err(error),
        }
    }
}

impl Unbounded for PrunedProgram {
    fn axes(&self) -> Vec<Axis> {
        vec![Axis { name: "the likeliest states".into(), variable: 0, sign: 1, bottom: 1, first_top: FIRST_STATES }]
    }

    fn cut_at(&self, tops: &[i64], budget: Budget) -> Result<Cut> {
        self.seed.grown(&[], tops[0] as usize, budget, &Monitor::default())
    }

    fn outlook(&self, resources: &Resources) -> Result<Outlook> {
        if self.seed.landmarks.get().is_none() {
            let found = self.find_landmarks(resources)?;
            self.seed.landmarks.get_or_init(|| found);
        }
        Ok(Outlook::new(Stability::Assumed, vec![FIRST_STATES.max(self.seed.space.states() as i64)]))
    }

    fn reward_bounds(&self, ranges: &[(i64, i64)]) -> Vec<(f64, f64)> {
        reward_bounds(self.seed.space.program(), ranges)
    }

    fn is_pruned(&self) -> bool {
        true
    }
}

impl Set {
    /// The least and the greatest value of each variable.
    fn hull(&self) -> Vec<(i64, i64)> {
        self.space.ranges(&mut (0..self.space.states()))
    }
}

fn likeliest(pi: &[f64]) -> usize {
    (0..pi.len()).max_by(|&left, &right| pi[left].total_cmp(&pi[right])).unwrap_or_default()
}

impl Pruned for Set {
    fn grown(&self, pi: &[f64], states: usize, budget: Budget, monitor: &Monitor) -> Result<Cut> {
        let space = self.space.grown(pi, states, budget, monitor)?;
        let chain =
            passages::attach(self.passages.as_ref(), space.noted_chain(&self.lumping, budget)?, Some(space.clone()))?;
        Ok(Cut { chain, turned_back: turned_back(&space), pruned: Some(Arc::new(Self { space, ..self.clone() })) })
    }

    fn doubt(&self, pi: &[f64], monitor: &Monitor) -> Result<Option<String>> {
        if let Some(Landmarks { levels, reason, .. }) = self.landmarks.get().filter(|found| !found.levels.is_empty()) {
            let (lowest, highest): (Vec<_>, Vec<_>) = self.hull().into_iter().unzip();
            if levels.iter().any(|(axis, level)| axis.level(&lowest).max(axis.level(&highest)) < *level) {
                return Ok(Some(reason.clone()));
            }
        }
        let returning = self.landmarks.get().map_or(&[][..], |found| &found.returning);
        let stranded = self.space.point_of_no_return(pi, likeliest(pi), returning, monitor)?;
        Ok(stranded.map(|state| format!("the chain was not seen to come back from {state}")))
    }

    fn ranges(&self, factors: &[f64]) -> Vec<Vec<(i64, i64)>> {
        let (hull, variables) = (self.hull(), &self.space.program().variables);
        let stretched = |factor: f64| {
            let stretch = |(&(low, high), declared): (&(i64, i64), &Variable)| {
                let more = ((high - low + 1) as f64 * (factor - 1.0)).min(WIDE_RANGE as f64) as i64;
                (
                    (low - more).max(declared.min.unwrap_or(i64::MIN)),
                    (high + more).min(declared.max.unwrap_or(i64::MAX)),
                )
            };
            hull.iter().zip(variables).map(stretch).collect()
        };
        factors.iter().copied().map(stretched).collect()
    }
}
