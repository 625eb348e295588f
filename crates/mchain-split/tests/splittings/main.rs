//! The splittings against their definitions, the theorems, and known factors.

mod dense;
mod factors;
mod m_matrix;
mod options;
mod paper;
mod sweeps;
mod theorems;
