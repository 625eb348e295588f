//! How many jumps each state is from a goal, in one pass and without the transpose.

use std::collections::VecDeque;

use mchain_core::Generator;
use mchain_core::parallel::{self, tabulate};

/// Marks a distance that is not known yet. The other bits link to the first state that waits for it, or are 0.
const UNKNOWN: u32 = 1 << 31;

/// The jumps on a short way from each state of an irreducible chain to a goal, of which there is at least one.
pub(crate) fn distances_to(generator: &Generator, is_goal: impl Fn(usize) -> bool + Sync + Copy) -> Vec<u32> {
    let mut distances = tabulate(generator.states(), move |state| if is_goal(state) { 0 } else { UNKNOWN });
    let first_goal = distances.iter().position(|&distance| distance == 0).unwrap_or(0);
    propagate(generator, 0, &mut distances, first_goal);
    distances
}

/// The jumps within each block of so many states: to the `pin`, or out of the block on the pin's side.
pub(super) fn distances_in_blocks(generator: &Generator, size: usize, pin: usize) -> Vec<u32> {
    let mut distances = tabulate(generator.states(), move |state| if state == pin { 0 } else { UNKNOWN });
    parallel::for_each(distances.chunks_mut(size).enumerate(), |(block, distances)| {
        propagate(generator, block * size, distances, pin);
        // The way from some states may lead through a farther block.
        let known = distances.iter().map(|&distance| if distance < UNKNOWN { distance } else { 0 });
        let farthest = known.max().unwrap_or(0);
        distances.iter_mut().for_each(|distance| *distance = (*distance).min(farthest + 1));
    });
    distances
}

/// Finds the unknown `distances` of the states from `first` on. Other states are goals if they are on the side of `centre`.
///
/// The pass goes outwards from there. A state none of whose targets is known yet waits for the first that is.
fn propagate(generator: &Generator, first: usize, distances: &mut [u32], centre: usize) {
    let (states, (starts, targets, _)) = (distances.len(), generator.csr());
    let (starts, middle) = (&starts[first..=first + states], centre.saturating_sub(first).min(states));
    let outside = |target: u32| match (target as usize) < first {
        true if centre < first => 0,
        false if centre >= first + states => 0,
        _ => UNKNOWN,
    };
    let (mut waiting, mut found) = (Lists { links: vec![(0, 0)], free: 0 }, VecDeque::new());
    for step in 0..states {
        let state = if middle + step < states { middle + step } else { states - 1 - step };
        if distances[state] < UNKNOWN {
            continue;
        }
        let (targets, own) =
            (&targets[starts[state]..starts[state + 1]], |target: u32| (target as usize).wrapping_sub(first));
        let distance_of = |&target: &u32| distances.get(own(target)).map_or_else(|| outside(target), |&known| known);
        let nearest = targets.iter().map(distance_of).fold(UNKNOWN, u32::min);
        if nearest == UNKNOWN && waiting.has_room_for(targets.len()) {
            for &target in targets {
                if let Some(list) = distances.get_mut(own(target)) {
                    *list = UNKNOWN | waiting.push(state as u32, *list ^ UNKNOWN);
                }
            }
            continue;
        }
        // Distances only steer the iteration, so one that cannot be had may be anything.
        let distance = (nearest + 1) % UNKNOWN;
        let mut next = Some((distance, std::mem::replace(&mut distances[state], distance) ^ UNKNOWN));
        while let Some((distance, mut list)) = next {
            while let Some(state) = waiting.pop(&mut list) {
                if distances[state] >= UNKNOWN {
                    let distance = (distance + 1) % UNKNOWN;
                    found.push_back((distance, std::mem::replace(&mut distances[state], distance) ^ UNKNOWN));
                }
            }
            next = found.pop_front();
        }
    }
}

/// Linked lists of states. A list is the place of its first link, and 0 is the empty one.
struct Lists {
    /// A state, and the rest of its list.
    links: Vec<(u32, u32)>,
    /// The links that can be used again, which keeps them all in the cache.
    free: u32,
}

impl Lists {
    fn has_room_for(&self, links: usize) -> bool {
        self.links.len() + links < UNKNOWN as usize
    }

    fn push(&mut self, state: u32, list: u32) -> u32 {
        if self.free == 0 {
            self.free = self.links.len() as u32;
            self.links.push((0, 0));
        }
        let link = self.free;
        (_, self.free) = std::mem::replace(&mut self.links[link as usize], (state, list));
        link
    }

    fn pop(&mut self, list: &mut u32) -> Option<usize> {
        let link = Some(*list).filter(|&link| link != 0)?;
        let (state, rest) = std::mem::replace(&mut self.links[link as usize], (0, self.free));
        (self.free, *list) = (link, rest);
        Some(state as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_way_back_is_found_however_the_states_are_numbered() {
        let line = Generator::from_rows(999, |state, row| {
            row.push((state + 2).min(998), 1.0);
            row.push(state.saturating_sub(1), 1.0);
        });
        let line = line.unwrap();
        assert_eq!(distances_to(&line, |state| state == 0), Vec::from_iter(0..999));
        let in_blocks = distances_in_blocks(&line, 333, 400);
        assert_eq!([0, 332, 398, 400, 665, 666, 998].map(|state| in_blocks[state]), [167, 1, 1, 0, 265, 1, 333]);
        for goal in [0, 500] {
            let ring = (0..999).map(|step| ((step + 1) * 386 % 999, step * 386 % 999, 1.0));
            let distances =
                distances_to(&Generator::from_transitions(999, ring).unwrap(), |state| state == goal * 386 % 999);
            assert!((0..999).all(|step| distances[(goal + step) * 386 % 999] == step as u32));
        }
    }
}
