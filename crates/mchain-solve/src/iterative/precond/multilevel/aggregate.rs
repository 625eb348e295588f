//! Merging states along their strongest transitions, and the chain of the merged states.

use mchain_core::{Generator, Result, memory};
use rayon::prelude::*;

use crate::tuning::{COARSEST_STATES, MOST_PAIRINGS, STRONG, knob};

const NONE: u32 = u32::MAX;
const ROWS_PER_TASK: usize = 1 << 14;

/// Each state's aggregate, and the number of aggregates.
struct Pairs(Vec<u32>, usize);

pub(super) struct Merged {
    pub(super) aggregates: Vec<u32>,
    pub(super) generator: Generator,
    pub(super) weights: Vec<f64>,
}

/// Pairs the states, and then the pairs, until the chain is small enough to be visited twice a cycle.
pub(super) fn merge(generator: &Generator, weights: &[f64]) -> Result<Merged> {
    let size = |generator: &Generator| (generator.transitions() + 4 * generator.states()) as f64;
    let states = generator.states();
    let pairs = if states > COARSEST_STATES { pair(generator) } else { Pairs((0..states as u32).collect(), states) };
    let mut merged = coarsen(generator, pairs, weights)?;
    for _ in 1..MOST_PAIRINGS {
        if knob("SHRINK", 3.5) * size(&merged.generator) <= size(generator)
            || merged.generator.states() <= COARSEST_STATES
        {
            break;
        }
        let next = coarsen(&merged.generator, pair(&merged.generator), &merged.weights)?;
        merged.aggregates.iter_mut().for_each(|aggregate| *aggregate = next.aggregates[*aggregate as usize]);
        (merged.generator, merged.weights) = (next.generator, next.weights);
    }
    Ok(merged)
}

/// Pairs each state with the free state that it most likely moves to. Weak transitions are never merged
/// along, so the parts of a nearly decomposable chain stay apart until each is a single state.
fn pair(generator: &Generator) -> Pairs {
    let mut aggregates = memory::filled(NONE, generator.states());
    let (mut count, mut lonely) = (0, Vec::new());
    for state in 0..aggregates.len() {
        if aggregates[state] != NONE {
            continue;
        }
        let (mut free, mut taken) = ((0.0, state), (0.0, state));
        for (target, rate) in generator.entries(state) {
            let best = if aggregates[target] == NONE { &mut free } else { &mut taken };
            // The margin settles near-ties the same way everywhere, which keeps aggregates regular.
            if rate > 1.01 * best.0 {
                *best = (rate, target);
            }
        }
        if free.0 / STRONG >= taken.0 {
            (aggregates[state], aggregates[free.1]) = (count, count);
            count += 1;
        } else {
            lonely.push((state, taken.1));
        }
    }
    for (state, neighbour) in lonely {
        if aggregates[state] == NONE {
            aggregates[state] = aggregates[neighbour];
        }
    }
    Pairs(aggregates, count as usize)
}

/// The chain of the aggregates, if within each the states are occupied in proportion to `weights`.
fn coarsen(generator: &Generator, Pairs(aggregates, count): Pairs, weights: &[f64]) -> Result<Merged> {
    let (mut coarse_weights, mut member_starts) = (memory::zeros::<f64>(count), memory::zeros::<u32>(count + 1));
    for (&aggregate, weight) in aggregates.iter().zip(weights) {
        coarse_weights[aggregate as usize] += weight;
        member_starts[aggregate as usize] += 1;
    }
    (0..count).for_each(|aggregate| member_starts[aggregate + 1] += member_starts[aggregate]);
    let mut members = memory::zeros::<u32>(aggregates.len());
    for (state, &aggregate) in aggregates.iter().enumerate().rev() {
        member_starts[aggregate as usize] -= 1;
        members[member_starts[aggregate as usize] as usize] = state as u32;
    }

    let rows_from = |first: usize| {
        let (mut ends, mut entries) = (Vec::new(), Vec::<(u32, f64)>::new());
        let mut row = Vec::new();
        for aggregate in first..count.min(first + ROWS_PER_TASK) {
            for &state in &members[member_starts[aggregate] as usize..member_starts[aggregate + 1] as usize] {
                let share = weights[state as usize] / coarse_weights[aggregate];
                row.extend(generator.entries(state as usize).map(|(target, rate)| (aggregates[target], share * rate)));
            }
            row.retain(|&(target, _)| target as usize != aggregate);
            row.sort_by_key(|&(target, _)| target);
            for run in row.chunk_by(|a, b| a.0 == b.0) {
                entries.push((run[0].0, run.iter().map(|(_, rate)| rate).sum::<f64>().max(f64::MIN_POSITIVE)));
            }
            row.clear();
            ends.push(entries.len());
        }
        (ends, entries)
    };
    let (mut starts, mut targets, mut rates) = (
        memory::reserved(count + 1),
        memory::reserved(generator.transitions()),
        memory::reserved(generator.transitions()),
    );
    starts.push(0);
    // A few tasks at a time, so that the rows are never held twice.
    let firsts: Vec<usize> = (0..count).step_by(ROWS_PER_TASK).collect();
    for batch in firsts.chunks(4 * rayon::current_num_threads()) {
        for (ends, entries) in batch.par_iter().map(|&first| rows_from(first)).collect::<Vec<_>>() {
            starts.extend(ends.iter().map(|end| targets.len() + end));
            targets.extend(entries.iter().map(|&(target, _)| target));
            rates.extend(entries.iter().map(|&(_, rate)| rate));
        }
    }
    Ok(Merged { aggregates, generator: Generator::from_sorted_csr(starts, targets, rates)?, weights: coarse_weights })
}
