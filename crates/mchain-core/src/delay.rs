//! What a report says of a time that is not exponential.

/// A delay of a model, and the phase-type distribution that it was given.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Delay {
    /// The name of its transition, with the indices of any loop.
    pub name: String,
    /// The number of its phases.
    pub phases: usize,
    /// Its mean time.
    pub mean: f64,
    /// Its standard deviation over its mean.
    pub cv: f64,
    /// Whether the phases were fitted to some moments. They then approximate the real time, which no error includes.
    pub is_fitted: bool,
}

impl Delay {
    #[doc(hidden)]
    pub fn new(name: String, phases: usize, mean: f64, cv: f64, is_fitted: bool) -> Self {
        Self { name, phases, mean, cv, is_fitted }
    }
}
