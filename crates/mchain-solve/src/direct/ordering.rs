//! Orders that keep the fill of an elimination small.

mod amd;
mod dissection;
mod landmarks;

pub(super) use amd::minimum_degree;
pub(super) use dissection::Axes;

use crate::ordering::{Group, Ordering};
