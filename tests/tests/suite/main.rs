//! One binary, since each would link the whole solver again.

mod formulas;
mod gallery;
mod queues;
mod unbounded;
