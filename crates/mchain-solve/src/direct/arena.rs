//! The memory of the factor, which fronts take as they need it. What they leave is never touched.

use std::sync::{Mutex, PoisonError};

/// The numbers that are still free, and where they start.
pub(super) struct Room<'a, T>(Mutex<(usize, &'a mut [T])>);

impl<'a, T> Room<'a, T> {
    pub(super) fn new(numbers: &'a mut [T]) -> Self {
        Self(Mutex::new((0, numbers)))
    }

    /// So many numbers for a `worker`, and where they start. Workers take from both ends, so that fewer wait for one fresh page.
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
