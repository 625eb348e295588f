//! Axes for a chain with no variables: the distances from a few states at its far ends.
//!
//! On a sheet of states they are as good as its own variables, at a fraction of minimum degree's cost.

use mchain_core::{Generator, memory, parallel};

use super::Axes;

impl Axes {
    pub(crate) fn from_landmarks(generator: &Generator) -> Self {
        let states = generator.states();
        let (starts, sources) = generator.sources();
        let from = |start: usize| {
            distances(states, start, |state| [generator.row(state).0, &sources[starts[state]..starts[state + 1]]])
        };
        let farthest = |distances: &[u32]| (0..states).max_by_key(|&state| distances[state]).unwrap_or(0);
        let reach = |distances: &[u32]| distances.iter().copied().max().unwrap_or(0);
        // The ends of the ring halfway from the first landmark to the far end are the other corners.
        let ring = |distances: &[u32]| {
            let halfway = reach(distances) / 2;
            Vec::from_iter((0..states).filter(|&state| distances[state] == halfway))
        };

        let mut first = from(0);
        let mut halfway = ring(&first);
        let (opposite, mut second) = parallel::join(|| from(farthest(&first)), || from(halfway[0]));
        // State 0 is usually at one end of the chain. If the state farthest from it reaches clearly farther, that is used.
        if reach(&opposite) - reach(&first) > reach(&first) / 16 {
            (halfway, first) = (ring(&opposite), opposite);
            second = from(halfway[0]);
        }
        let across = |distances: &[u32]| halfway.iter().copied().max_by_key(|&state| distances[state]).unwrap_or(0);
        let third = from(across(&second));
        // The ring's lowest state is usually at one of its ends, and is replaced in the same way if not.
        if third[across(&third)] > third[halfway[0]] {
            second = from(across(&third));
        }
        // Where jumps are slanted, the rings round a corner bend. The difference of two distances still cuts straight.
        let most = reach(&third);
        let between = second.iter().zip(&third).map(|(second, third)| second.saturating_add(most - third)).collect();
        let with_top = |distances: Vec<u32>| {
            let top = reach(&distances);
            (distances, top)
        };
        Self::along(generator, [first, between, second, third].map(with_top).into())
    }
}

/// The breadth-first distance of each state from `start`, along the lists that `neighbours` gives.
fn distances<'a, const LISTS: usize>(
    states: usize,
    start: usize,
    neighbours: impl Fn(usize) -> [&'a [u32]; LISTS],
) -> Vec<u32> {
    let mut distances = memory::filled(u32::MAX, states);
    // One spare place lets every neighbour be written, and kept only if it is new, with no branch.
    let mut queue = memory::zeros::<u32>(states + 1);
    (distances[start], queue[0]) = (0, start as u32);
    let (mut head, mut tail) = (0, 1);
    while head < tail {
        let state = queue[head] as usize;
        let next = distances[state] + 1;
        for list in neighbours(state) {
            for &neighbour in list {
                let known = distances[neighbour as usize];
                (queue[tail], distances[neighbour as usize]) = (neighbour, known.min(next));
                tail += usize::from(known == u32::MAX);
            }
        }
        head += 1;
    }
    distances
}
