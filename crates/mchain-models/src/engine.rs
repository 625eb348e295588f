//! Expressions, and the search for the states that guarded transitions reach.

pub(crate) mod expression;
pub(crate) mod gauge;
