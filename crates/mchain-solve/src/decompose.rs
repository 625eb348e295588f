//! Chains that are solved in parts: closed classes, absorption and unbounded levels.

pub(crate) mod absorption;
pub(crate) mod classes;
pub(crate) mod unbounded;
