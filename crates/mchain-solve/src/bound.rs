//! What is known of an error.

pub mod certificate;
