//! What is known of an answer's error, and how it is proved. Nothing here trusts the method that found the answer.

pub(crate) mod accuracy;
pub(crate) mod balance;
pub mod certificate;
pub(crate) mod goal;
pub(crate) mod scale;
pub(crate) mod supersolution;
