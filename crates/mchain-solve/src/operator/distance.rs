//! Distances in the transition graph, counted in jumps.

use mchain_core::memory;

/// The breadth-first distance of each state from `start`, along the lists that `neighbours` gives.
pub(crate) fn distances<'a, const LISTS: usize>(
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
