//! The sweep over one triangle.
//!
//! Both sides walk the rows of Q, one pushing values along them and one pulling, so no transpose is stored.

use super::packing::{Entries, Triangle};
use super::{Direction, Side};

pub(super) struct Vectors<'a, const READ: usize> {
    /// When pushing, the sums that have arrived so far; when pulling, the values.
    pub(super) scratch: &'a mut [f64],
    pub(super) written: &'a mut [f64],
    pub(super) read: [&'a [f64]; READ],
}

pub(super) trait Visit<const READ: usize>: Fn(f64, &mut f64, [f64; READ]) -> f64 {}

impl<const READ: usize, F: Fn(f64, &mut f64, [f64; READ]) -> f64> Visit<READ> for F {}

impl Triangle {
    pub(super) fn sweep<const READ: usize>(
        &self,
        side: Side,
        direction: Direction,
        vectors: Vectors<'_, READ>,
        visit: &impl Visit<READ>,
    ) {
        match &self.entries {
            Entries::Coded(entries, rates) => {
                let decode = |entry: u32| ((entry >> 8) as usize, rates[usize::from(entry as u8)]);
                self.run(side, direction, (entries, decode), vectors, visit);
            }
            Entries::Plain(entries) => {
                self.run(side, direction, (entries, |entry| (entry.0 as usize, entry.1)), vectors, visit)
            }
        }
    }

    fn run<const READ: usize, E: Copy>(
        &self,
        side: Side,
        direction: Direction,
        entries: (&[E], impl Fn(E) -> (usize, f64)),
        vectors: Vectors<'_, READ>,
        visit: &impl Visit<READ>,
    ) {
        match (side, direction) {
            (Side::Balance, Direction::Up) => vectors.by_rows::<true, true, E>(self, entries, visit),
            (Side::Balance, Direction::Down) => vectors.by_rows::<true, false, E>(self, entries, visit),
            (Side::Hitting, Direction::Up) => vectors.by_rows::<false, true, E>(self, entries, visit),
            (Side::Hitting, Direction::Down) => vectors.by_rows::<false, false, E>(self, entries, visit),
        }
    }
}

impl<const READ: usize> Vectors<'_, READ> {
    #[inline(never)]
    fn by_rows<const PUSH: bool, const UP: bool, E: Copy>(
        self,
        triangle: &Triangle,
        (mut entries, decode): (&[E], impl Fn(E) -> (usize, f64)),
        visit: &impl Visit<READ>,
    ) {
        let (lengths, mask, count) = (&triangle.lengths[..], triangle.ring_mask, triangle.lengths.len());
        let (scratch, written, read) =
            (&mut self.scratch[..count], &mut self.written[..count], self.read.map(|vector| &vector[..count]));
        for step in 0..count {
            let state = if UP { step } else { count - 1 - step };
            let length = lengths[state] as usize;
            let row;
            if UP {
                (row, entries) = entries.split_at(length);
            } else {
                (entries, row) = entries.split_at(entries.len() - length);
            }
            let (row, inputs) =
                (row.iter().map(|&entry| decode(entry)), std::array::from_fn(|which| read[which][state]));
            if PUSH {
                let value = visit(std::mem::take(&mut scratch[state & mask]), &mut written[state], inputs);
                row.for_each(|(target, rate)| scratch[target & mask] += rate * value);
            } else {
                // The nearest neighbour was computed last, so it is added last.
                let add = |sum, (target, rate): (usize, f64)| sum + rate * scratch[target & mask];
                let sum = if UP { row.fold(0.0, add) } else { row.rfold(0.0, add) };
                scratch[state & mask] = visit(sum, &mut written[state], inputs);
            }
        }
    }
}
