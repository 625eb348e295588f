//! All that this crate asks of faer, behind plain functions so that it is instantiated once.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

/// An approximate minimum degree order of a square pattern with sorted rows, and a bound on the entries that it puts
/// in one triangular factor. `None` if the pattern is too large to order.
pub(crate) fn minimum_degree(starts: &[usize], indices: &[u32]) -> Option<(Vec<u32>, f64)> {
    let size = starts.len() - 1;
    let starts: Vec<u32> =
        starts.iter().map(|&start| i32::try_from(start).ok().map(i32::cast_unsigned)).collect::<Option<_>>()?;
    let pattern = SymbolicSparseColMatRef::new_checked(size, size, &starts, None, indices);
    let (mut order, mut inverse) = (vec![0; size], vec![0; size]);
    let mut memory = MemBuffer::try_new(amd::order_scratch::<u32>(size, indices.len())).ok()?;
    let cost =
        amd::order(&mut order, &mut inverse, pattern, amd::Control::default(), MemStack::new(&mut memory)).ok()?;
    Some((order, cost.n_div))
}
