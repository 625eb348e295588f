//! The splittings against their definitions, the theorems, and known factors.

mod dense;
mod sweeps;
