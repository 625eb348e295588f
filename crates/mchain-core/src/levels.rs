//! A partition of the states into consecutive blocks.

use std::ops::Range;

use crate::{Error, Result};

/// Consecutive runs of states: the levels of a queue, or the blocks of a splitting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Levels {
    starts: Vec<u32>,
}

impl Levels {
    /// Levels of the given sizes, none of them 0.
    pub fn from_sizes(sizes: impl IntoIterator<Item = usize>) -> Result<Self> {
        let mut starts = vec![0];
        let mut states = 0.0;
        for (level, size) in sizes.into_iter().enumerate() {
            if size == 0 {
                return Err(
                    Error::input(format!("block {level} is empty")).with_help("give every block at least one state")
                );
            }
            states += size as f64;
            starts.push(crate::check_state_count(states)? as u32);
        }
        crate::check_state_count(states)?;
        Ok(Self { starts })
    }

    /// Levels of `size` states each, which must divide `states`.
    pub fn uniform(states: usize, size: usize) -> Result<Self> {
        crate::check_state_count(states as f64)?;
        if size == 0 || !states.is_multiple_of(size) {
            return Err(Error::input(format!("blocks of {size} do not fit {states} states"))
                .with_help(format!("choose a block size that divides {states}")));
        }
        Self::from_sizes(std::iter::repeat_n(size, states / size))
    }

    /// The number of levels.
    #[inline]
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of states in all levels.
    #[inline]
    pub fn states(&self) -> usize {
        self.starts[self.count()] as usize
    }

    /// The states of one level.
    ///
    /// # Panics
    /// If there is no such level.
    #[inline]
    pub fn range(&self, level: usize) -> Range<usize> {
        self.starts[level] as usize..self.starts[level + 1] as usize
    }

    /// The states of each level in turn.
    pub fn ranges(&self) -> impl ExactSizeIterator<Item = Range<usize>> + DoubleEndedIterator + '_ {
        (0..self.count()).map(|level| self.range(level))
    }

    /// The level that holds `state`.
    #[inline]
    pub fn level_of(&self, state: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= state) - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_cover_the_states() {
        let levels = Levels::from_sizes([1, 3, 2]).unwrap();
        assert_eq!(levels.ranges().collect::<Vec<_>>(), [0..1, 1..4, 4..6]);
        assert_eq!([0, 1, 3, 4].map(|state| levels.level_of(state)), [0, 1, 1, 2]);
        assert!(Levels::uniform(10, 4).is_err() && Levels::from_sizes([2, 0]).is_err());
    }
}
