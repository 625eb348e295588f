//! The whole distribution passing through rank 0, a piece at a time.

use crate::slab::{Slab, share};

/// The most probabilities of another rank that rank 0 holds at a time.
const PIECE: usize = 1 << 14;

/// Runs `consume` on rank 0 with the probabilities of all ranks, in order. The others get `None`.
pub fn on_leader<T>(
    slab: &Slab,
    pi: &[f64],
    consume: impl FnOnce(&mut dyn Iterator<Item = Vec<f64>>) -> T,
) -> Option<T> {
    let (world, states) = (slab.world, slab.states);
    if !world.is_leader() {
        pi.chunks(PIECE).for_each(|piece| world.send(0, piece));
        return None;
    }
    let others = (1..world.size()).flat_map(|rank| {
        let count = share(states, rank, world.size()).len();
        (0..count).step_by(PIECE).map(move |first| world.receive(rank, PIECE.min(count - first)))
    });
    let mut pieces = pi.chunks(PIECE).map(<[f64]>::to_vec).chain(others);
    let outcome = consume(&mut pieces);
    // A closed pipe or a full disk stops the consumer early, while the other ranks still wait to send.
    pieces.for_each(drop);
    Some(outcome)
}
