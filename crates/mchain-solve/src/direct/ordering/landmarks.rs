//! Axes for a chain with no variables: the distances from a few states at its far ends.
//!
//! On a sheet of states they are as good as its own variables, at a fraction of minimum degree's cost.

use mchain_core::{Generator, memory};

use super::Axes;

impl Axes {
    pub(crate) fn from_landmarks(generator: &Generator) -> Self {
        let states = generator.states();
        let (starts, sources) = generator.sources();
        let from = |start: usize| {
            distances(states, start, |state| [generator.row(state).0, &sources[starts[state]..starts[state + 1]]])
        };
        let farthest = |distances: &[u32]| (0..states).max_by_key(|&state| distances[state]).unwrap_or(0);

        let first = from(farthest(&from(0)));
        let end = farthest(&first);
        // The ends of the ring halfway between the first two landmarks are the other corners.
        let ring = || (0..states).filter(|&state| first[state] == first[end] / 2);
        let across = |distances: &[u32]| ring().max_by_key(|&state| distances[state]).unwrap_or(0);
        let lowest = ring().next().unwrap_or(0);
        let (second, mut third) = rayon::join(|| from(end), || from(lowest));
        let fourth = from(across(&third));
        // The lowest state is mostly an end itself.
        if fourth[across(&fourth)] > fourth[lowest] {
            third = from(across(&fourth));
        }
        let with_top = |distances: Vec<u32>| {
            let top = distances[farthest(&distances)];
            (distances, top)
        };
        Self::along(generator, [first, second, third, fourth].map(with_top).into())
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
