//! The cost model: cheap predictions of what eliminating and iterating would take.
//!
//! Costs are in seconds of a nominal machine. Only their ratios matter, and no clock is read, so a choice
//! repeats from run to run.

use mchain_core::{Generator, Process, Variables, parallel};

use crate::direct::Elimination;

const PER_MULTIPLY_ADD: f64 = 1.0 / 4e10;

pub(super) struct Costs {
    /// The states in a separator that halves the chain.
    pub(super) width: usize,
    /// Of elimination apart from its arithmetic.
    overhead: f64,
    /// Of elimination, guessed from the width.
    pub(super) elimination: f64,
    /// Of a Krylov solve that goes well.
    pub(super) iteration: f64,
}

impl Costs {
    pub(super) fn of(chain: &Process) -> Self {
        let generator = chain.generator();
        let (states, transitions) = (generator.states() as f64, generator.transitions() as f64);
        let variables = chain.variables();
        let overhead = 4e-7 * states + if variables.is_some() { 2e-8 } else { 1.5e-7 } * transitions;
        let width = middle_separator(generator)
            .min(variables.map_or(usize::MAX, |variables| thinnest_slice(chain.states(), variables)));
        // Dissecting a sheet costs about 8·width multiply-adds a state, and the last front about width³.
        // More than four transitions a state mean that the sheet is thick.
        let thickness = (transitions / states / 4.0).clamp(1.0, 4.0);
        let multiply_adds =
            width as f64 * (8.0 * states * thickness.powi(3)).min(states * width as f64) + (width as f64).powi(3);
        let elimination = overhead + PER_MULTIPLY_ADD * multiply_adds;
        Self { width, overhead, elimination, iteration: 5e-8 * (transitions + 2.0 * states) }
    }

    pub(super) fn of_plan(&self, elimination: &Elimination) -> f64 {
        self.overhead + PER_MULTIPLY_ADD * elimination.plan.multiply_adds
    }
}

/// The states for each value of the variable that has the most, judged from a sample.
fn thinnest_slice(states: usize, variables: &dyn Variables) -> usize {
    const SAMPLES: usize = 4093;
    let mut values = vec![0; variables.variable_names().len()];
    let mut seen = vec![std::collections::HashSet::new(); values.len()];
    for sample in 0..SAMPLES.min(states / 64) as u64 {
        variables.variable_values((sample.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as usize % states, &mut values);
        seen.iter_mut().zip(&values).for_each(|(seen, &value)| seen.extend([value]));
    }
    states / seen.iter().map(|seen| seen.len()).max().unwrap_or(0).max(1)
}

/// The size of a separator between the first half of the states and the second, as they are numbered.
fn middle_separator(generator: &Generator) -> usize {
    let middle = generator.states() / 2;
    // The transitions that cross one way are cut by their sources or by their targets, whichever are fewer.
    let cover = |sources: std::ops::Range<usize>, upward: bool| {
        let mut is_target = vec![false; generator.states()];
        let mut crossing_sources = 0;
        for row in sources.map(|state| generator.row(state).0) {
            let crosses = |&&target: &&u32| (target as usize >= middle) == upward;
            if if upward { row.last() } else { row.first() }.filter(crosses).is_some() {
                crossing_sources += 1;
                row.iter().filter(crosses).for_each(|&target| is_target[target as usize] = true);
            }
        }
        is_target.iter().filter(|&&is_target| is_target).count().min(crossing_sources)
    };
    let (upward, downward) = parallel::join(|| cover(0..middle, true), || cover(middle..generator.states(), false));
    upward.max(downward)
}
