//! Dense kernels, and all that this crate asks of faer, behind plain functions so that it is instantiated once.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{self, ComputeEigenvectors};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use faer::{ColMut, MatMut, MatRef, Par};

/// An approximate minimum degree order of a square pattern with sorted rows, and a bound on the entries that it puts
/// in one triangular factor. `None` if the pattern is too large to order.
pub(crate) fn minimum_degree(starts: &[usize], indices: &[u32]) -> Option<(Vec<u32>, f64)> {
    let size = starts.len() - 1;
    let starts: Vec<u32> =
        starts.iter().map(|&start| i32::try_from(start).ok().map(i32::cast_unsigned)).collect::<Option<_>>()?;
    let pattern = SymbolicSparseColMatRef::new_checked(size, size, &starts, None, indices);
    let (mut order, mut inverse) = (vec![0; size], vec![0; size]);
    let mut memory = MemBuffer::try_new(amd::order_scratch::<u32>(size, indices.len())).ok()?;
    // When faer compares two lists it reads past the shorter one, into memory that it may never have written.
    memory.fill(std::mem::MaybeUninit::new(0));
    let cost =
        amd::order(&mut order, &mut inverse, pattern, amd::Control::default(), MemStack::new(&mut memory)).ok()?;
    Some((order, cost.n_div))
}

/// The eigenvalues of a real matrix, and perhaps its eigenvectors.
pub(crate) struct Eigen {
    real: Vec<f64>,
    imaginary: Vec<f64>,
    vectors: Vec<f64>,
}

/// A real eigenvalue or a conjugate pair.
pub(crate) struct Mode<'a> {
    pub modulus: f64,
    /// The eigenvector, or its real and imaginary parts one after the other. Empty unless vectors were asked for.
    pub vectors: &'a [f64],
}

impl Eigen {
    /// Solves a square matrix given by columns. `None` if it is not finite, or the QR iteration fails.
    pub fn of(size: usize, columns: &[f64], with_vectors: bool) -> Option<Self> {
        let right = if with_vectors { ComputeEigenvectors::Yes } else { ComputeEigenvectors::No };
        let scratch = evd::evd_scratch::<f64>(size, ComputeEigenvectors::No, right, Par::Seq, Default::default());
        let (mut real, mut imaginary) = (vec![0.0; size], vec![0.0; size]);
        let mut vectors = vec![0.0; if with_vectors { size * size } else { 0 }];
        let magnitude = Some(norm(columns)).filter(|magnitude| magnitude.is_finite())?;
        evd::evd_real(
            MatRef::from_column_major_slice(columns, size, size),
            ColMut::from_slice_mut(&mut real).as_diagonal_mut(),
            ColMut::from_slice_mut(&mut imaginary).as_diagonal_mut(),
            None,
            with_vectors.then(|| MatMut::from_column_major_slice_mut(&mut vectors, size, size)),
            Par::Seq,
            MemStack::new(&mut MemBuffer::try_new(scratch).ok()?),
            Default::default(),
        )
        .ok()?;
        // faer does not report a QR iteration that gave up, but the eigenvalues then miss the trace.
        let trace: f64 = columns.iter().step_by(size + 1).sum();
        ((real.iter().sum::<f64>() - trace).abs() <= 1e-9 * magnitude).then_some(Self { real, imaginary, vectors })
    }

    /// The modes, largest modulus first.
    pub fn modes(&self) -> Vec<Mode<'_>> {
        let (size, mut modes, mut index) = (self.real.len(), Vec::new(), 0);
        while index < size {
            let end = index + if self.imaginary[index] == 0.0 { 1 } else { 2 };
            let vectors = self.vectors.get(index * size..end * size).unwrap_or_default();
            modes.push(Mode { modulus: self.real[index].hypot(self.imaginary[index]), vectors });
            index = end;
        }
        modes.sort_by(|left, right| right.modulus.total_cmp(&left.modulus));
        modes
    }
}

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    // Separate sums let the compiler use vector instructions.
    let mut sums = [0.0; 8];
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    for (left, right) in left.iter().zip(right) {
        (0..8).for_each(|lane| sums[lane] += left[lane] * right[lane]);
    }
    left_rest.iter().zip(right_rest).fold(sums.iter().sum(), |sum, (left, right)| sum + left * right)
}

pub(crate) fn norm(x: &[f64]) -> f64 {
    dot(x, x).sqrt()
}

/// The largest of `values`, or −∞ if there are none.
pub(crate) fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// Divides `x` by its norm unless that is 0, and returns the norm.
pub(crate) fn normalize(x: &mut [f64]) -> f64 {
    let length = norm(x);
    if length > 0.0 {
        x.iter_mut().for_each(|entry| *entry /= length);
    }
    length
}

/// The greatest of `values` less the least.
pub(crate) fn spread(values: &[f64]) -> f64 {
    largest(values.iter().copied()) + largest(values.iter().map(|value| -value))
}

/// y ← y + weight·x.
pub(crate) fn add_multiple(y: &mut [f64], weight: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += weight * x);
}

/// The sum of `vectors` times `weights`.
pub(crate) fn combine(vectors: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; vectors[0].len()];
    vectors.iter().zip(weights).for_each(|(vector, &weight)| add_multiple(&mut sum, weight, vector));
    sum
}

/// Takes from `x` its parts along an orthonormal `basis`, by Gram–Schmidt done twice, and returns their sizes.
pub(crate) fn orthogonalize(x: &mut [f64], basis: &[Vec<f64>]) -> Vec<f64> {
    let mut parts = vec![0.0; basis.len()];
    for _ in 0..2 {
        for (vector, total) in basis.iter().zip(&mut parts) {
            let part = dot(vector, x);
            add_multiple(x, -part, vector);
            *total += part;
        }
    }
    parts
}
