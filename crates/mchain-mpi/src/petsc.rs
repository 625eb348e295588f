//! A thin binding to PETSc and MPI, and the only module with foreign calls.
//!
//! Nothing here returns PETSc's errors. One can strike a single rank inside a collective call, where the others cannot
//! be told, so each ends the whole run through [`failure`].

#![allow(unsafe_code)]

mod failure;
mod ffi;
mod halo;
mod linear;
pub mod options;
mod world;

pub use halo::Halo;
pub use linear::{Krylov, Matrix};
pub use world::World;

/// The most rows of a matrix, and the most entries on one rank, that this PETSc can count.
pub fn largest_index() -> u64 {
    ffi::shim_largest_index().unsigned_abs()
}

pub fn has_hypre() -> bool {
    ffi::shim_has_hypre()
}
