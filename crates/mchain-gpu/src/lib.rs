//! The device, buffers and kernels with which mchain finds corrections on a GPU, through `wgpu`.
//!
//! A [`Gpu`] is an open device. A [`Session`] on it holds [`Array`]s, and its methods are the kernels. They only queue
//! their work, so the processor waits for the device when it reads an array, and at no other time.
//!
//! All arithmetic is in single precision. The methods that call the kernels are in `mchain-solve`, which trusts no result.

mod array;
mod device;
mod fault;
mod session;
mod shader;
mod sums;
mod sweeps;
mod transfer;
mod vectors;

pub use array::{Array, Element, Vector};
pub use device::{Gpu, Limits, adapters};
pub use fault::Fault;
pub use session::{Session, Traffic};
pub use shader::SLICE_ROWS;
pub use sums::{Multiple, Products, Slot};
pub use sweeps::{Entry, Operator, Slices};
pub use transfer::Transfer;
