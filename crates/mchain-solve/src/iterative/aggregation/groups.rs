//! A partition of items into groups, which can be read both ways.

use std::ops::Range;

use mchain_core::{memory, parallel};

use super::rates::{block_size, blocks, pieces};

pub(crate) struct Groups {
    /// Each item's group.
    pub(crate) of: Vec<u32>,
    starts: Vec<u32>,
    members: Vec<u32>,
}

impl Groups {
    /// A counting sort, in which each task takes a block of the groups.
    pub(crate) fn new(of: Vec<u32>, count: usize) -> Self {
        let span = |items: Range<usize>| {
            let (least, greatest) = of[items.clone()]
                .iter()
                .fold((u32::MAX, 0), |(least, greatest), &group| (least.min(group), greatest.max(group)));
            (items, least as usize..=greatest as usize)
        };
        let spans = parallel::map(blocks(of.len()), span);
        // Groups are mostly in the order of their items, so a task has few blocks of items to look through.
        let for_items_in = |groups: &Range<usize>, visit: &mut dyn FnMut(Range<usize>)| {
            let overlapping =
                spans.iter().filter(|(_, span)| *span.start() < groups.end && *span.end() >= groups.start);
            overlapping.for_each(|(items, _)| visit(items.clone()));
        };

        let mut starts = memory::zeros::<u32>(count + 1);
        let totals =
            parallel::map(starts[..count].chunks_mut(block_size(count)).zip(blocks(count)), |(sizes, groups)| {
                for_items_in(&groups, &mut |items| {
                    for &group in &of[items] {
                        if let Some(size) = sizes.get_mut((group as usize).wrapping_sub(groups.start)) {
                            *size += 1;
                        }
                    }
                });
                sizes.iter().sum::<u32>() as usize
            });

        let mut members = memory::zeros::<u32>(of.len());
        let shares = starts[..count].chunks_mut(block_size(count)).zip(pieces(&mut members, totals.iter().copied()));
        parallel::for_each(shares.zip(blocks(count)).enumerate(), |(task, ((starts, members), groups))| {
            let (offset, mut filled) = (totals[..task].iter().sum::<usize>() as u32, 0);
            let mut cursors = Vec::with_capacity(starts.len());
            for start in starts {
                cursors.push(filled);
                filled += std::mem::replace(start, offset + filled);
            }
            for_items_in(&groups, &mut |items| {
                for (item, &group) in items.clone().zip(&of[items]) {
                    if let Some(cursor) = cursors.get_mut((group as usize).wrapping_sub(groups.start)) {
                        members[*cursor as usize] = item as u32;
                        *cursor += 1;
                    }
                }
            });
        });
        starts[count] = of.len() as u32;
        Self { of, starts, members }
    }

    pub(crate) fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where each group starts among the members, and those.
    #[cfg(feature = "gpu")]
    pub(crate) fn csr(&self) -> (&[u32], &[u32]) {
        (&self.starts, &self.members)
    }

    /// They ascend.
    #[inline(always)]
    pub(crate) fn members(&self, group: usize) -> impl Iterator<Item = usize> + Clone {
        self.members[self.starts[group] as usize..self.starts[group + 1] as usize].iter().map(|&item| item as usize)
    }

    /// The sum of `values` over a group.
    #[inline(always)]
    pub(super) fn sum(&self, group: usize, values: &[f64]) -> f64 {
        self.members(group).map(|item| values[item]).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_listed_in_its_group_however_they_are_spread() {
        let groups = Groups::new((0..15_000).map(|item| item % 5000).collect(), 5000);
        assert!((0..5000).all(|group| groups.members(group).eq([group, group + 5000, group + 10_000])));
        let groups = Groups::new((0..15_000).map(|item| item / 3).collect(), 5000);
        assert!((0..5000).all(|group| groups.members(group).eq(3 * group..3 * group + 3)));
    }
}
