//! Pairing each state with one that it is likely to move to.
//!
//! A weak transition is never merged along, so the parts of a nearly decomposable chain stay apart.

use mchain_core::{memory, parallel};

use super::rates::{block_size, blocks};

/// A transition is strong if it has at least this share of its row's greatest rate. At 0.3 cycles can double.
const STRONG: f64 = 0.7;
/// Of two rates that differ by less than this factor the first is taken, which keeps the groups of a lattice regular.
const TIE: f64 = 1.01;

const FREE: u32 = u32::MAX;

/// Fills an empty list with a state's targets, ascending, and rates. Returns the least rate to merge along.
pub(super) type ListRow<'a> = dyn Fn(usize, &mut Vec<(u32, f64)>) -> f64 + Sync + 'a;

/// The strong targets that a state would pair with, the likeliest first, and then [`FREE`].
type Candidates = [u32; 4];

/// Each state's group, and the number of groups. A state whose candidates are all taken joins the first one's group.
///
/// The rows are read on all threads. The choice among the candidates takes little time, and is made in the states' order.
pub(super) fn pair(states: usize, list: &ListRow) -> (Vec<u32>, usize) {
    let candidates = parallel::map(blocks(states), |block| {
        let mut row = Vec::new();
        Vec::from_iter(block.map(|state| {
            row.clear();
            let least = list(state, &mut row);
            candidates(state as u32, &row, least)
        }))
    });
    // A group is known by its leader, the state that began it.
    let mut leaders = memory::filled(FREE, states);
    for (state, candidates) in (0..).zip(candidates.iter().flatten()) {
        if leaders[state as usize] == FREE
            && let Some(&partner) = candidates.iter().find(|&&other| leaders.get(other as usize) == Some(&FREE))
        {
            leaders[state as usize] = state;
            leaders[partner as usize] = state;
        }
    }
    let (paired, mut joined) = (&leaders[..], memory::untouched(states));
    let tasks = joined.chunks_mut(block_size(states)).zip(blocks(states)).zip(candidates);
    parallel::for_each(tasks, |((joined, block), candidates)| {
        for ((leader, state), [first, ..]) in joined.iter_mut().zip(block).zip(candidates) {
            *leader = match paired[state] {
                FREE if first == FREE => state as u32,
                FREE => paired[first as usize],
                leader => leader,
            };
        }
    });
    numbered(joined)
}

fn candidates(state: u32, row: &[(u32, f64)], least: f64) -> Candidates {
    let strong =
        row.iter().fold(least, |strong, &(_, rate)| if STRONG * rate > strong { STRONG * rate } else { strong });
    let (earlier, later) = row.split_at(row.iter().take_while(|&&(target, _)| target < state).count());
    // Earlier states are mostly taken, so only one of them is listed.
    let mut best = [(FREE, 0.0); 4];
    for &(target, rate) in earlier {
        if rate >= strong && rate > TIE * best[0].1 {
            best[0] = (target, rate);
        }
    }
    for &(target, rate) in later.iter().filter(|&&(_, rate)| rate >= strong) {
        let mut entry = (target, rate);
        let mut has_moved = false;
        for place in &mut best {
            has_moved |= rate > TIE * place.1;
            if has_moved {
                std::mem::swap(place, &mut entry);
            }
        }
    }
    best.map(|(target, _)| target)
}

/// Numbers the groups in the order of their leaders.
fn numbered(mut leaders: Vec<u32>) -> (Vec<u32>, usize) {
    let states = leaders.len();
    let leads = |state: usize| u32::from(leaders[state] as usize == state);
    let counts = parallel::map(blocks(states), |block| block.map(leads).sum::<u32>());
    let mut numbers = memory::zeros::<u32>(states);
    let tasks = numbers.chunks_mut(block_size(states)).zip(blocks(states)).enumerate();
    parallel::for_each(tasks, |(task, (numbers, block))| {
        let mut next: u32 = counts[..task].iter().sum();
        for (number, state) in numbers.iter_mut().zip(block) {
            *number = next;
            next += leads(state);
        }
    });
    let numbers = &numbers[..];
    parallel::update(&mut leaders, move |_, leader| *leader = numbers[*leader as usize]);
    (leaders, counts.iter().sum::<u32>() as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fast_transitions_are_paired_along_even_where_they_all_leave_their_blocks() {
        const STRIDE: usize = 3000;
        let list = |state: usize, row: &mut Vec<(u32, f64)>| {
            row.extend([((state ^ 1) as u32, 0.1), (((state + STRIDE) % (8 * STRIDE)) as u32, 1.0)]);
            row.sort_by_key(|&(target, _)| target);
            0.0
        };
        let (groups, count) = pair(8 * STRIDE, &list);
        assert_eq!(count, 4 * STRIDE);
        assert!((0..8 * STRIDE).all(|state| groups[state] as usize == state / (2 * STRIDE) * STRIDE + state % STRIDE));
    }
}
