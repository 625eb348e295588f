//! Merging states along their strongest transitions, and the chain of the merged states.
//!
//! Repeated pairing is from Notay, Electronic Transactions on Numerical Analysis 37 (2010).

use std::ops::Range;

use mchain_core::parallel;
use mchain_core::{Generator, Result, memory};

use super::coarsest::COARSEST_STATES;
use crate::operator::blocks_of;

/// A transition is strong if it has at least this share of its row's greatest rate. At 0.3 cycles can double.
const STRONG: f64 = 0.7;
/// The least factor by which a level is cheaper than the one before. It is visited twice as often.
const LEAST_COARSENING: f64 = 3.0;
/// The most rounds of pairing between two levels.
const MOST_PAIRINGS: usize = 4;

const NONE: u32 = u32::MAX;

/// A partition of some items into groups.
pub(super) struct Partition {
    /// Each item's group.
    pub(super) groups: Vec<u32>,
    starts: Vec<u32>,
    members: Vec<u32>,
}

impl Partition {
    pub(super) fn new(groups: Vec<u32>, count: usize) -> Self {
        let (mut starts, mut members) = (memory::zeros::<u32>(count + 1), memory::zeros::<u32>(groups.len()));
        groups.iter().for_each(|&group| starts[group as usize] += 1);
        (0..count).for_each(|group| starts[group + 1] += starts[group]);
        for (item, &group) in groups.iter().enumerate().rev() {
            starts[group as usize] -= 1;
            members[starts[group as usize] as usize] = item as u32;
        }
        Self { groups, starts, members }
    }

    pub(super) fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub(super) fn members(&self, group: usize) -> impl Iterator<Item = usize> + Clone {
        self.members[self.starts[group] as usize..self.starts[group + 1] as usize].iter().map(|&item| item as usize)
    }
}

pub(super) struct Merged {
    pub(super) aggregates: Vec<u32>,
    pub(super) generator: Generator,
    pub(super) weights: Vec<f64>,
}

impl Merged {
    /// Each state as an aggregate of its own.
    pub(super) fn singly(generator: &Generator, weights: &[f64]) -> Self {
        Self {
            aggregates: (0..weights.len() as u32).collect(),
            generator: generator.clone(),
            weights: weights.to_vec(),
        }
    }
}

/// Pairs the states, and then the pairs, until the chain is small enough to be visited twice a cycle.
pub(super) fn merge(generator: &Generator, weights: &[f64]) -> Result<Merged> {
    let states = generator.states();
    let (pairs, count) =
        pair(states, |state, row| row.extend(generator.entries(state).map(|(target, rate)| (target as u32, rate))));
    let mut quotient = Quotient { generator, weights, partition: Partition::new(pairs, count) };
    let allowed = work(states, generator.transitions() as f64) / LEAST_COARSENING;
    for _ in 1..MOST_PAIRINGS {
        if quotient.partition.count() <= COARSEST_STATES.0 || quotient.work() <= allowed {
            break;
        }
        let (pairs, count) = pair(quotient.partition.count(), |aggregate, row| quotient.row(aggregate, row));
        let mut aggregates = quotient.partition.groups;
        parallel::update(&mut aggregates, |_, aggregate| *aggregate = pairs[*aggregate as usize]);
        quotient.partition = Partition::new(aggregates, count);
    }
    quotient.build()
}

/// What a sweep costs, in transitions.
fn work(states: usize, transitions: f64) -> f64 {
    transitions + 4.0 * states as f64
}

/// Pairs each state with the free state that it most likely moves to. Weak transitions are never merged along, so
/// the parts of a nearly decomposable chain stay apart until each is a single state.
///
/// Returns each state's aggregate, and the number of aggregates.
fn pair(states: usize, list: impl Fn(usize, &mut Vec<(u32, f64)>) + Sync) -> (Vec<u32>, usize) {
    let (mut aggregates, blocks) = (memory::filled(NONE, states), blocks_of(states));
    let within = |(aggregates, block): (&mut [u32], &Range<usize>)| {
        let (mut count, mut lonely, mut row) = (0, Vec::new(), Vec::new());
        for own in 0..aggregates.len() {
            if aggregates[own] != NONE {
                continue;
            }
            row.clear();
            list(block.start + own, &mut row);
            let (mut free, mut taken) = ((0.0, block.start + own), (0.0, 0));
            for &(target, rate) in &row {
                let is_free = aggregates.get((target as usize).wrapping_sub(block.start)) == Some(&NONE);
                let best = if is_free { &mut free } else { &mut taken };
                // The margin settles near-ties the same way everywhere, which keeps aggregates regular.
                if rate > 1.01 * best.0 {
                    *best = (rate, target as usize);
                }
            }
            if free.0 / STRONG >= taken.0 {
                (aggregates[own], aggregates[free.1 - block.start]) = (count, count);
                count += 1;
            } else {
                lonely.push((block.start + own, taken.1));
            }
        }
        (count, lonely)
    };
    let outcomes = parallel::map(aggregates.chunks_mut(blocks[0].len()).zip(&blocks), within);
    let mut count = 0;
    for (block, (own, _)) in blocks.into_iter().zip(&outcomes) {
        aggregates[block].iter_mut().for_each(|aggregate| *aggregate = aggregate.saturating_add(count));
        count += own;
    }
    for &(state, neighbour) in outcomes.iter().flat_map(|(_, lonely)| lonely) {
        if aggregates[state] == NONE {
            // Only a neighbour in another block can still be free.
            if aggregates[neighbour] == NONE {
                (aggregates[neighbour], count) = (count, count + 1);
            }
            aggregates[state] = aggregates[neighbour];
        }
    }
    (aggregates, count as usize)
}

/// The chain of the aggregates, if within each the states are occupied in proportion to `weights`.
struct Quotient<'a> {
    generator: &'a Generator,
    weights: &'a [f64],
    partition: Partition,
}

impl Quotient<'_> {
    fn weight(&self, aggregate: usize) -> f64 {
        self.partition.members(aggregate).map(|state| self.weights[state]).sum()
    }

    /// Fills an empty `row` with the rates out of an aggregate, sorted by target.
    fn row(&self, aggregate: usize, row: &mut Vec<(u32, f64)>) {
        let (weight, aggregates) = (self.weight(aggregate), &self.partition.groups[..]);
        for state in self.partition.members(aggregate) {
            let share = self.weights[state] / weight;
            for (target, rate) in self.generator.entries(state) {
                let (target, rate) = (aggregates[target], (share * rate).max(f64::MIN_POSITIVE));
                if target as usize == aggregate {
                    continue;
                }
                // Most repeats are found here, which leaves little to sort.
                match row.iter_mut().take(24).find(|entry| entry.0 == target) {
                    Some(entry) => entry.1 += rate,
                    None => row.push((target, rate)),
                }
            }
        }
        row.sort_unstable_by_key(|entry| entry.0);
        row.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1 += next.1).is_some());
    }

    /// [`work`], judged from a sample of the rows.
    fn work(&self) -> f64 {
        const SAMPLES: usize = 127;
        let (count, mut row) = (self.partition.count(), Vec::new());
        let length = |sample: usize| {
            row.clear();
            self.row((2 * sample + 1) * count / (2 * SAMPLES), &mut row);
            row.len()
        };
        work(count, (0..SAMPLES).map(length).sum::<usize>() as f64 / SAMPLES as f64 * count as f64)
    }

    fn build(self) -> Result<Merged> {
        const ROWS_PER_TASK: usize = 1 << 12;
        let count = self.partition.count();
        let rows_from = |first: usize| {
            let (mut ends, mut entries, mut row) = (Vec::new(), Vec::new(), Vec::new());
            for aggregate in first..count.min(first + ROWS_PER_TASK) {
                self.row(aggregate, &mut row);
                entries.append(&mut row);
                ends.push(entries.len());
            }
            (ends, entries)
        };
        let room = self.generator.transitions() / 2;
        let (mut starts, mut targets, mut rates) =
            (memory::reserved(count + 1), memory::reserved(room), memory::reserved(room));
        starts.push(0);
        // A few tasks at a time, so that the rows are never held twice.
        let firsts: Vec<usize> = (0..count).step_by(ROWS_PER_TASK).collect();
        for batch in firsts.chunks(4 * parallel::threads()) {
            for (ends, entries) in parallel::map(batch, |&first| rows_from(first)) {
                starts.extend(ends.iter().map(|end| targets.len() + end));
                targets.extend(entries.iter().map(|&(target, _)| target));
                rates.extend(entries.iter().map(|&(_, rate)| rate));
            }
        }
        let weights = parallel::tabulate(count, |aggregate| self.weight(aggregate));
        Ok(Merged {
            aggregates: self.partition.groups,
            generator: Generator::from_sorted_csr(starts, targets, rates)?,
            weights,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lines of 16 states, each state weakly joined to its neighbours in the lines beside it.
    fn weakly_joined(lines: usize) -> Generator {
        let list = |state: usize, row: &mut mchain_core::Row| {
            row.push(if state % 16 < 15 { state + 1 } else { state }, 1.0);
            row.push(if state.is_multiple_of(16) { state } else { state - 1 }, 2.0);
            row.push((state + 16) % (16 * lines), 1e-6);
        };
        Generator::from_rows(16 * lines, list).unwrap()
    }

    #[test]
    fn no_aggregate_spans_a_weak_transition() {
        let merged = merge(&weakly_joined(200), &[1.0; 3200]).unwrap();
        assert!(merged.generator.states() <= 3200 / 3);
        assert!((1..200).all(|line| {
            merged.aggregates[16 * line..][..16].iter().all(|own| !merged.aggregates[..16 * line].contains(own))
        }));
    }

    #[test]
    fn true_weights_are_stationary_for_the_aggregates() {
        let pi = Vec::from_iter((0..3200).map(|state| 0.5_f64.powi(state % 16)));
        let Merged { generator, weights, .. } = merge(&weakly_joined(200), &pi).unwrap();
        let residual = crate::bound::residual::Residual::of(&generator, &weights);
        assert!(
            (0..weights.len()).all(|aggregate| residual.entries().value(aggregate).abs() <= 1e-14 * weights[aggregate])
        );
    }
}
