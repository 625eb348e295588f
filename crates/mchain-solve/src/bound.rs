//! What is known of an answer's error, and how it is proved. Nothing here trusts the method that found the answer.

pub(crate) mod accuracy;
mod balance;
pub mod certificate;
pub(crate) mod goal;
pub(crate) mod iterate;
pub(crate) mod residual;
pub(crate) mod scale;
pub(crate) mod sums;
pub(crate) mod supersolution;
