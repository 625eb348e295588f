//! Axes for a chain with no variables: the distances from a few states at its far ends.
//!
//! On a sheet of states they are as good as its own variables, at a fraction of minimum degree's cost.

use mchain_core::Generator;

use super::Axes;
use crate::operator::distance::distances;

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
        let (second, across) = rayon::join(|| from(end), || from(ring().next().unwrap_or(0)));
        let third = from(ring().max_by_key(|&state| across[state]).unwrap_or(0));
        let fourth = from(ring().max_by_key(|&state| third[state]).unwrap_or(0));
        let with_top = |distances: Vec<u32>| {
            let top = distances[farthest(&distances)];
            (distances, top)
        };
        Self::along(generator, [first, second, third, fourth].map(with_top).into())
    }
}
