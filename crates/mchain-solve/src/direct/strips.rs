//! The rates into a front's pivots, without their blocks of zeros.
//!
//! Batches make a separator several states thick, and from one side only its first layer can be entered. Leaving
//! the other columns out of those rows saves both memory and arithmetic.

use std::ops::Range;

use super::number::Number;
use crate::operator::vectorized;

/// Rows are looked at in groups of this many. A front with fewer than two groups' pivots is kept whole.
const GROUP: usize = 16;

/// Consecutive sources, and the pivots that they lead into.
pub(super) struct Strip {
    pub(super) rows: Range<usize>,
    /// `None` for all.
    pub(super) columns: Option<Vec<u32>>,
}

impl Strip {
    /// Cuts up row-major `inflows` to so many `pivots`, which are not 0.
    pub(super) fn cut<T: Number>(inflows: &[T], pivots: usize) -> Vec<Self> {
        if pivots < 2 * GROUP {
            return vec![Self { rows: 0..inflows.len() / pivots, columns: None }];
        }
        let count = |is_used: &[bool]| is_used.iter().filter(|&&is_used| is_used).count();
        let mut strips: Vec<(Range<usize>, Vec<bool>)> = Vec::new();
        for (first, group) in (0..).step_by(GROUP).zip(inflows.chunks(GROUP * pivots)) {
            let (own, end) = (used_columns(group, pivots), first + group.len() / pivots);
            if let Some((rows, is_used)) = strips.last_mut() {
                let both = Vec::from_iter(own.iter().zip(&*is_used).map(|(own, other)| own | other));
                // A few zeros cost less than another product does.
                if 4 * count(&both) <= 5 * count(&own).min(count(is_used)) + GROUP {
                    (rows.end, *is_used) = (end, both);
                    continue;
                }
            }
            strips.push((first..end, own));
        }
        let strip = |(rows, is_used): (Range<usize>, Vec<bool>)| {
            let columns = || (0..).zip(&is_used).filter(|column| *column.1).map(|column| column.0).collect();
            Self { rows, columns: (8 * count(&is_used) < 7 * pivots).then(columns) }
        };
        strips.into_iter().map(strip).collect()
    }

    pub(super) fn width(&self, pivots: usize) -> usize {
        self.columns.as_ref().map_or(pivots, Vec::len)
    }

    /// Copies its part of `inflows` to `kept`, row by row.
    pub(super) fn keep<T: Number>(&self, inflows: &[T], pivots: usize, kept: &mut [T]) {
        let rows = &inflows[self.rows.start * pivots..self.rows.end * pivots];
        let Some(columns) = &self.columns else { return kept.copy_from_slice(rows) };
        for (kept, row) in kept.chunks_exact_mut(columns.len().max(1)).zip(rows.chunks_exact(pivots)) {
            kept.iter_mut().zip(columns).for_each(|(kept, &column)| *kept = row[column as usize]);
        }
    }
}

fn used_columns<T: Number>(rows: &[T], width: usize) -> Vec<bool> {
    let mut is_used = vec![false; width];
    vectorized(
        #[inline(always)]
        |_| {
            for row in rows.chunks_exact(width) {
                is_used.iter_mut().zip(row).for_each(|(is_used, rate)| *is_used |= !rate.is_zero());
            }
        },
    );
    is_used
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_keep_only_the_columns_that_they_use() {
        let rate = |row: usize, column: usize| match row {
            ..32 => 1.0,
            32..64 => f64::from(column % 20 == 3) * column as f64,
            _ => 0.0,
        };
        let inflows = Vec::from_iter((0..70 * 140).map(|at| rate(at / 140, at % 140)));
        let strips = Strip::cut(&inflows, 140);
        let shapes = Vec::from_iter(strips.iter().map(|strip| (strip.rows.clone(), strip.width(140))));
        assert_eq!(shapes, [(0..32, 140), (32..64, 7), (64..70, 0)]);
        let mut kept = vec![0.0; 32 * 7];
        strips[1].keep(&inflows, 140, &mut kept);
        assert_eq!(kept, [3.0, 23.0, 43.0, 63.0, 83.0, 103.0, 123.0].repeat(32));
    }
}
