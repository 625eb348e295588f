//! The memory of the factor, which fronts take as they need it. What they leave is never touched.

use std::sync::{Mutex, PoisonError};

/// The numbers that are still free, and where they start.
pub(super) struct Arena<'a, T>(Mutex<(usize, &'a mut [T])>);

impl<'a, T> Arena<'a, T> {
    pub(super) fn new(numbers: &'a mut [T]) -> Self {
        Self(Mutex::new((0, numbers)))
    }

    /// So many numbers for a `worker`, and where they start.
    ///
    /// Odd and even workers take from opposite ends, so that fewer of them wait for the same page fault.
    pub(super) fn claim(&self, worker: usize, length: usize) -> (usize, &'a mut [T]) {
        let (start, free) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (at, claimed) = if worker.is_multiple_of(2) {
            (std::mem::replace(start, *start + length), free.split_off_mut(..length))
        } else {
            let left = free.len() - length;
            (*start + left, free.split_off_mut(left..))
        };
        (at, claimed.expect("there is room for whole fronts"))
    }
}
