//! The transitions from one thread's block of states into another's, in jagged diagonal form.
//!
//! The sender sums the flows into each target, since another core's cache is slow to gather from. Targets with the most
//! entries come first, and the k-th diagonal has the k-th entry of each, so no loop depends on one target's count.

use super::real::Real;
use super::sort::rank_by;

pub(super) struct OffBlock<T> {
    /// Each entry's column and its value, diagonal by diagonal.
    entries: Vec<(u32, T)>,
    /// Where each diagonal starts, and the end of the last.
    starts: Vec<usize>,
}

impl<T: Real> OffBlock<T> {
    /// From entries and the target of each. Also returns the targets of [`OffBlock::flows`].
    pub(super) fn new(listed: &[(u32, T)], targets: &[u32]) -> (Self, Vec<u32>) {
        let (Some(&least), Some(&greatest)) = (targets.iter().min(), targets.iter().max()) else {
            return (Self { entries: Vec::new(), starts: Vec::new() }, Vec::new());
        };
        let mut counts = vec![0_u32; (greatest - least) as usize + 1];
        targets.iter().for_each(|&target| counts[(target - least) as usize] += 1);
        let entered = Vec::from_iter((least..).zip(counts.iter().copied()).filter(|&(_, count)| count > 0));
        let most = entered.iter().fold(0, |most, &(_, count)| count.max(most));
        let (mut ranked, mut ranks) = (vec![(0, 0); entered.len()], counts);
        let place =
            |(target, count), rank| (ranked[rank], ranks[(target - least) as usize]) = ((target, count), rank as u32);
        rank_by(entered.into_iter(), most, |(_, count)| most - count, place);
        let mut starts = vec![0];
        for diagonal in 0..most {
            starts.push(starts[diagonal as usize] + ranked.partition_point(|&(_, count)| count > diagonal));
        }
        let mut entries = vec![(0, T::default()); listed.len()];
        for (&entry, &target) in listed.iter().zip(targets) {
            let rank = ranks[(target - least) as usize] as usize;
            ranked[rank].1 -= 1;
            entries[starts[ranked[rank].1 as usize] + rank] = entry;
        }
        (Self { entries, starts }, ranked.iter().map(|&(target, _)| target).collect())
    }

    /// The flow into each target, for this block's share `y` of a vector.
    pub(super) fn flows(&self, y: &[T]) -> Vec<T> {
        let mut diagonals = self.starts.windows(2).map(|ends| &self.entries[ends[0]..ends[1]]);
        let flow = |&(column, value): &(u32, T)| value * y[column as usize];
        let mut sums = Vec::from_iter(diagonals.next().unwrap_or_default().iter().map(flow));
        for diagonal in diagonals {
            sums.iter_mut().zip(diagonal).for_each(|(sum, entry)| *sum += flow(entry));
        }
        sums
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + size_of_val(&self.starts[..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_target_gets_the_sum_of_its_flows() {
        let (entries, targets) = OffBlock::new(&[(0, 1.0), (1, 2.0), (2, 4.0), (0, 8.0), (2, 0.5)], &[7, 9, 9, 12, 9]);
        assert_eq!((targets, entries.flows(&[1.0, 10.0, 100.0])), (vec![9, 7, 12], vec![470.0, 1.0, 8.0]));
    }
}
