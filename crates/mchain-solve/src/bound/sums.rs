//! Combining the numbers of the processes that share a vector.

/// Sums and extremes over all processes. Each gets the same bits, so all take the same branch.
pub trait Sums {
    /// The sum of every process's `own`.
    fn sum(&self, own: f64) -> f64;

    /// The greatest of every process's `own`.
    fn greatest(&self, own: f64) -> f64;
}

/// A vector that is held whole.
pub(crate) struct OneProcess;

impl Sums for OneProcess {
    fn sum(&self, own: f64) -> f64 {
        own
    }

    fn greatest(&self, own: f64) -> f64 {
        own
    }
}
