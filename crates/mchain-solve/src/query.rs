//! What a model asks beside the long run: passages, and rewards at a time. `plan` says which solves they take.

mod auxiliary;
pub(crate) mod curves;
mod distribution;
mod estimate;
mod evolution;
mod findings;
mod leak;
mod mean;
pub(crate) mod passage_times;
mod passages;
mod placed;
pub(crate) mod plan;
mod poisson;
pub(crate) mod properties;
mod settling;
mod squaring;
mod start;
mod stencil;
mod step;
mod sums;
mod tail;
mod times;
mod transient;
mod unbounded;
