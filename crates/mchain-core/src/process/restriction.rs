//! A closed class as a chain of its own.

use std::sync::Arc;

use super::{Process, Rates};
use crate::{Generator, Levels, Measure, Result, Rewards, Variables};

/// Some states of a whole, numbered from 0.
pub(super) struct Restricted<T: ?Sized> {
    pub(super) whole: Arc<T>,
    pub(super) states: Arc<[u32]>,
}

impl Process {
    pub(crate) fn restriction(&self, states: &[u32]) -> Result<Self> {
        let (mut starts, mut targets, mut rates) = (vec![0], Vec::new(), Vec::new());
        // A table of places repays its size only for a large class.
        let mut places = vec![0; if states.len() > self.states() / 16 { self.states() } else { 0 }];
        if !places.is_empty() {
            (0..).zip(states).for_each(|(place, &state)| places[state as usize] = place);
        }
        let place_of = |target: &u32| {
            places
                .get(*target as usize)
                .copied()
                .unwrap_or_else(|| states.partition_point(|state| state < target) as u32)
        };
        for (row_targets, row_rates) in states.iter().map(|&state| self.generator().row(state as usize)) {
            targets.extend(row_targets.iter().map(place_of));
            rates.extend_from_slice(row_rates);
            starts.push(targets.len());
        }
        let level_sizes = |levels: &Levels| {
            let runs = states.chunk_by(|&a, &b| levels.level_of(a as usize) == levels.level_of(b as usize));
            Levels::from_sizes(runs.map(<[u32]>::len)).map(Arc::new)
        };
        let shared: Arc<[u32]> = states.into();
        Ok(Self {
            self_loops: self.self_loops.as_deref().map(|self_loops| pick(self_loops, states)),
            names: self.names.as_deref().map(|names| pick(names, states)),
            variables: self.variables.clone().map(|whole| Arc::new(Restricted { whole, states: shared.clone() }) as _),
            levels: self.levels().map(level_sizes).transpose()?,
            rewards: self
                .rewards
                .iter()
                .map(|whole| Arc::new(Restricted { whole: whole.clone(), states: shared.clone() }) as _)
                .collect(),
            complemented: self.complemented.clone(),
            ..Self::new(Rates::of(Generator::from_sorted_csr(starts, targets, rates)?))
        })
    }
}

fn pick<T: Clone>(all: &[T], states: &[u32]) -> Arc<[T]> {
    states.iter().map(|&state| all[state as usize].clone()).collect()
}

impl Variables for Restricted<dyn Variables> {
    fn variable_names(&self) -> Vec<String> {
        self.whole.variable_names()
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        self.whole.variable_values(self.states[state] as usize, values);
    }

    fn peers(&self, variable: usize) -> Vec<usize> {
        self.whole.peers(variable)
    }
}

impl Rewards for Restricted<dyn Rewards> {
    fn reward_count(&self) -> usize {
        self.whole.reward_count()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        self.whole.reward_values(self.states[state] as usize, earned);
    }

    fn measures(&self) -> Vec<Measure> {
        self.whole.measures()
    }
}
