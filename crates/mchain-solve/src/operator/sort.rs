//! The counting sort that both orders of the states use.

/// Calls `place(item, rank)` for each of `items`, with its rank in a stable sort by a `key` under `keys`.
#[inline(always)]
pub(super) fn rank_by<I: Copy>(
    items: impl Iterator<Item = I> + Clone,
    keys: u32,
    key: impl Fn(I) -> u32,
    mut place: impl FnMut(I, usize),
) {
    let mut next = vec![0_u32; keys as usize];
    items.clone().for_each(|item| next[key(item) as usize] += 1);
    next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    for item in items {
        let next = &mut next[key(item) as usize];
        place(item, *next as usize);
        *next += 1;
    }
}
