//! The chain of the merged states, if within each group the states are occupied in proportion to some weights.
//!
//! Repeated pairing is from Notay, Electronic Transactions on Numerical Analysis 37 (2010). That a later pairing is
//! judged by the finer level's rates is from Napov and Notay, SIAM Journal on Scientific Computing 34 (2012).

use std::ops::Range;

use mchain_core::{Generator, Result, memory, parallel};

use super::groups::Groups;
use super::pairing::pair;
use super::rates::{Rates, block_size, blocks, pieces, sweep_cost};
use crate::direct::DENSE_STATES;

/// The factor by which a level should be cheaper than the one before, so that it can be visited twice as often.
const COARSENING: f64 = 3.0;
/// The slot of a transition within a group. A longer row has no slots.
const INNER: u8 = u8::MAX;

/// How often the pairs are paired again between two levels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pairing {
    pub(crate) most_rounds: usize,
    /// A group is paired again only along a rate of this share of its members' own. A slower one marks another time scale,
    /// which a sweep over the members cannot follow, so the group must first be a state of a level itself.
    pub(crate) same_time_scale: f64,
}

impl Default for Pairing {
    fn default() -> Self {
        Self { most_rounds: 4, same_time_scale: 0.2 }
    }
}

/// The next level's chain.
pub(crate) struct Coarse {
    pub(crate) groups: Groups,
    /// The sum of the weights in each group.
    pub(crate) weights: Vec<f64>,
    starts: Vec<usize>,
    targets: Vec<u32>,
    rates: Vec<f64>,
    exit_rates: Vec<f64>,
    /// For each block of groups, where in its group's row each of the members' transitions goes. Empty until it is needed.
    slots: Vec<Vec<u8>>,
}

/// Decides which levels a cycle visits twice as often as the one before. Those keep the iterations flat as a chain grows.
pub(crate) struct Visits {
    /// Of the last such level.
    cost: f64,
    /// To the latest level, in one cycle.
    pub(crate) count: f64,
}

impl Visits {
    pub(crate) fn new(finest: Rates) -> Self {
        Self { cost: finest.sweep_cost(), count: 1.0 }
    }

    /// Takes each next level. It is visited twice as often if that keeps the work on the levels falling.
    pub(crate) fn doubles_at(&mut self, level: Rates) -> bool {
        // The pairing aims at `COARSENING` by a sample, so it may fall a little short.
        let doubles = level.sweep_cost() <= 1.1 * self.cost / COARSENING;
        if doubles {
            *self = Self { cost: level.sweep_cost(), count: 2.0 * self.count };
        }
        doubles
    }
}

impl Coarse {
    /// Pairs the states, and then the pairs, until the chain is cheap enough or the next pairs would mix time scales.
    pub(crate) fn merging(fine: Rates, weights: &[f64], pairing: Pairing) -> Self {
        let list = |state: usize, row: &mut Vec<_>| {
            row.extend(fine.entries(state).map(|(target, rate)| (target as u32, rate)));
            0.0
        };
        let (of, count) = pair(fine.states(), &list);
        let mut groups = Groups::new(of, count);
        for _ in 1..pairing.most_rounds {
            let quotient = Quotient { fine, weights, groups: &groups };
            if groups.count() <= DENSE_STATES || quotient.sweep_cost() <= fine.sweep_cost() / COARSENING {
                break;
            }
            let (pairs, count) =
                pair(groups.count(), &|group, row| pairing.same_time_scale * quotient.list(group, row));
            if count == groups.count() {
                break;
            }
            let (mut of, pairs) = (groups.of, &pairs[..]);
            parallel::update(&mut of, move |_, group| *group = pairs[*group as usize]);
            groups = Groups::new(of, count);
        }
        Self::of(fine, weights, groups)
    }

    pub(crate) fn of(fine: Rates, weights: &[f64], groups: Groups) -> Self {
        let (quotient, count) = (Quotient { fine, weights, groups: &groups }, groups.count());
        let mut starts = memory::zeros::<usize>(count + 1);
        let mut exit_rates = memory::zeros::<f64>(count);
        let shares = starts[1..].chunks_mut(block_size(count)).zip(exit_rates.chunks_mut(block_size(count)));
        let listed = parallel::map(shares.zip(blocks(count)), |((ends, exit_rates), block)| {
            let (mut targets, mut rates, mut row) = (Vec::new(), Vec::new(), Vec::new());
            for (own, group) in block.enumerate() {
                row.clear();
                quotient.list(group, &mut row);
                targets.extend(row.iter().map(|&(target, _)| target));
                rates.extend(row.iter().map(|&(_, rate)| rate));
                ends[own] = targets.len();
                exit_rates[own] = row.iter().map(|&(_, rate)| rate).sum();
            }
            (targets, rates)
        });

        let lengths = Vec::from_iter(listed.iter().map(|(targets, _)| targets.len()));
        let transitions = lengths.iter().sum();
        let (mut targets, mut rates) = (memory::untouched(transitions), memory::untouched(transitions));
        let shares = pieces(&mut targets, lengths.iter().copied()).zip(pieces(&mut rates, lengths.iter().copied()));
        let tasks = listed.into_iter().zip(shares).zip(starts[1..].chunks_mut(block_size(count))).enumerate();
        parallel::for_each(tasks, |(task, ((listed, (targets, rates)), ends))| {
            targets.copy_from_slice(&listed.0);
            rates.copy_from_slice(&listed.1);
            let offset: usize = lengths[..task].iter().sum();
            ends.iter_mut().for_each(|end| *end += offset);
        });
        let weights = parallel::tabulate(count, |group| groups.sum(group, weights));
        Self { groups, weights, starts, targets, rates, exit_rates, slots: Vec::new() }
    }

    pub(crate) fn rates(&self) -> Rates<'_> {
        Rates { starts: &self.starts, targets: &self.targets, rates: &self.rates, exit_rates: &self.exit_rates }
    }

    /// Its groups, their weights and their chain.
    pub(crate) fn into_parts(self) -> Result<(Groups, Vec<f64>, Generator)> {
        Ok((self.groups, self.weights, Generator::from_sorted_csr(self.starts, self.targets, self.rates)?))
    }

    /// Takes the rates anew, for other `weights` in the same groups.
    pub(super) fn update_rates(&mut self, fine: Rates, weights: &[f64]) {
        let count = self.groups.count();
        if self.slots.is_empty() {
            self.slots = parallel::map(blocks(count), |block| self.slots_of(fine, block));
        }
        let Self { groups, starts, slots, .. } = self;
        let rates = pieces(&mut self.rates, blocks(count).map(|block| starts[block.end] - starts[block.start]));
        let sums = self.weights.chunks_mut(block_size(count)).zip(self.exit_rates.chunks_mut(block_size(count)));
        let tasks = blocks(count).zip(&*slots).zip(rates.zip(sums));
        parallel::for_each(tasks, |((block, slots), (mut rates, (totals, exit_rates)))| {
            let (mut slots, mut sums, mut long_row) = (slots.iter(), [0.0; 1 << u8::BITS], Vec::new());
            for (own, group) in block.enumerate() {
                let row = rates.split_off_mut(..starts[group + 1] - starts[group]).unwrap_or_default();
                totals[own] = groups.sum(group, weights);
                if row.len() > INNER.into() {
                    long_row.clear();
                    Quotient { fine, weights, groups }.list(group, &mut long_row);
                    row.iter_mut().zip(&long_row).for_each(|(rate, entry)| *rate = entry.1);
                } else {
                    for state in groups.members(group) {
                        let share = weights[state] / totals[own];
                        for (rate, &slot) in fine.row(state).1.iter().zip(&mut slots) {
                            sums[usize::from(slot)] += share * rate;
                        }
                    }
                    for (rate, sum) in row.iter_mut().zip(&mut sums) {
                        *rate = std::mem::take(sum).max(f64::MIN_POSITIVE);
                    }
                }
                exit_rates[own] = row.iter().sum();
            }
        });
    }

    fn slots_of(&self, fine: Rates, block: Range<usize>) -> Vec<u8> {
        let mut slots = Vec::new();
        for group in block {
            let row = self.rates().row(group).0;
            for state in self.groups.members(group).filter(|_| row.len() <= INNER.into()) {
                let slot =
                    |&target: &u32| row.binary_search(&self.groups.of[target as usize]).map_or(INNER, |at| at as u8);
                slots.extend(fine.row(state).0.iter().map(slot));
            }
        }
        slots
    }
}

/// The chain of some groups, whose rows are computed as they are asked for.
#[derive(Clone, Copy)]
struct Quotient<'a> {
    fine: Rates<'a>,
    weights: &'a [f64],
    groups: &'a Groups,
}

impl Quotient<'_> {
    /// Fills an empty `row` with the rates out of a group, sorted by target. Returns the mean of its members' greatest rates.
    fn list(self, group: usize, row: &mut Vec<(u32, f64)>) -> f64 {
        let (weight, mut mean_greatest) = (self.groups.sum(group, self.weights), 0.0);
        for state in self.groups.members(group) {
            let (share, mut greatest) = (self.weights[state] / weight, 0.0);
            for (target, rate) in self.fine.entries(state) {
                let (target, rate) = (self.groups.of[target], (share * rate).max(f64::MIN_POSITIVE));
                greatest = rate.max(greatest);
                if target as usize == group {
                    continue;
                }
                // Most repeats are found here, which leaves little to sort.
                match row.iter_mut().take(24).find(|entry| entry.0 == target) {
                    Some(entry) => entry.1 += rate,
                    None => row.push((target, rate)),
                }
            }
            mean_greatest += greatest;
        }
        row.sort_unstable_by_key(|entry| entry.0);
        row.dedup_by(|next, kept| {
            let repeats = next.0 == kept.0;
            if repeats {
                kept.1 += next.1;
            }
            repeats
        });
        mean_greatest
    }

    /// Judged from a sample of the rows.
    fn sweep_cost(self) -> f64 {
        const SAMPLES: usize = 127;
        let (count, mut row) = (self.groups.count(), Vec::new());
        let length = |sample: usize| {
            row.clear();
            self.list((2 * sample + 1) * count / (2 * SAMPLES), &mut row);
            row.len()
        };
        sweep_cost(count, (0..SAMPLES).map(length).sum::<usize>() as f64 / SAMPLES as f64 * count as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lines of some `length`, each state weakly joined to its neighbour in the next line.
    fn weakly_joined(length: usize) -> Generator {
        let list = |state: usize, row: &mut mchain_core::Row| {
            row.push(if (state + 1).is_multiple_of(length) { state } else { state + 1 }, 1.0);
            row.push(if state.is_multiple_of(length) { state } else { state - 1 }, 2.0);
            row.push((state + length) % 3200, 1e-6);
        };
        Generator::from_rows(3200, list).unwrap()
    }

    #[test]
    fn no_group_spans_a_weak_transition_even_where_a_pair_has_no_other() {
        for (length, most_groups) in [(16, 3200 / 3), (2, 1600)] {
            let groups = Coarse::merging(Rates::of(&weakly_joined(length)), &[1.0; 3200], Pairing::default()).groups;
            let line_of_first = |state: usize| groups.members(groups.of[state] as usize).next().unwrap() / length;
            assert!(groups.count() <= most_groups && (0..3200).all(|state| line_of_first(state) == state / length));
        }
    }

    #[test]
    fn true_weights_are_stationary_for_the_groups() {
        let (generator, pi) = (weakly_joined(16), Vec::from_iter((0..3200).map(|state| 0.5_f64.powi(state % 16))));
        let mut updated = Coarse::merging(Rates::of(&generator), &[1.0; 3200], Pairing::default());
        updated.update_rates(Rates::of(&generator), &pi);
        for coarse in [Coarse::merging(Rates::of(&generator), &pi, Pairing::default()), updated] {
            let (_, weights, generator) = coarse.into_parts().unwrap();
            let residual = crate::bound::residual::Residual::of(&generator, &weights);
            assert!((0..weights.len()).all(|group| residual.entries().value(group).abs() <= 1e-14 * weights[group]));
        }
    }
}
