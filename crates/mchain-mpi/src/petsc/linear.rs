//! Distributed sparse matrices, and Krylov solvers for them. Every method is collective, dropping included.

use std::ffi::{CStr, c_void};
use std::ops::Range;
use std::ptr::{null, null_mut};

use super::failure::check;
use super::ffi;

/// A square matrix, of which each rank holds consecutive rows.
pub struct Matrix {
    handle: ffi::Handle,
    rows: usize,
}

impl Matrix {
    /// Builds this rank's `rows` from a function that lists a row's distinct columns with their values.
    pub fn from_rows<Entries>(rows: Range<usize>, entries: impl Fn(usize) -> Entries) -> Self
    where
        Entries: Iterator<Item = (usize, f64)>,
    {
        let (mut inner, mut outer) = (vec![0_u32; rows.len()], vec![0_u32; rows.len()]);
        for (place, row) in rows.clone().enumerate() {
            for (column, _) in entries(row) {
                if rows.contains(&column) { inner[place] += 1 } else { outer[place] += 1 }
            }
        }
        let (mut handle, mut first_row) = (null_mut(), 0);
        // SAFETY: both arrays hold one count for each row.
        check(unsafe {
            ffi::shim_matrix_create(rows.len() as i64, inner.as_ptr(), outer.as_ptr(), &mut handle, &mut first_row)
        });
        assert_eq!(first_row as usize, rows.start, "PETSc gives the ranks their rows in order");

        let mut row_arrays: (Vec<u32>, Vec<f64>) = Default::default();
        for row in rows.clone() {
            row_arrays.extend(entries(row).map(|(column, value)| (column as u32, value)));
            let (columns, values) = &mut row_arrays;
            // SAFETY: the handle is live, and the count is the length of both arrays.
            check(unsafe {
                ffi::shim_matrix_set_row(handle, row as i64, columns.len() as i64, columns.as_ptr(), values.as_ptr())
            });
            columns.clear();
            values.clear();
        }
        // SAFETY: the handle is live.
        check(unsafe { ffi::shim_matrix_assemble(handle) });
        Self { handle, rows: rows.len() }
    }

    /// A transpose that is stored as one suits every preconditioner, which applying one in reverse does not.
    pub fn transposed(self) -> Self {
        let mut handle = null_mut();
        // SAFETY: the handle is that of a live, assembled matrix.
        check(unsafe { ffi::shim_matrix_transpose(self.handle, &mut handle) });
        Self { handle, rows: self.rows }
    }
}

impl Drop for Matrix {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and is not used again. A solver holds a reference of its own.
        check(unsafe { ffi::shim_matrix_destroy(self.handle) });
    }
}

/// A Krylov method and its preconditioner, as the options in force at its creation choose them.
pub struct Krylov {
    handle: ffi::Handle,
    rows: usize,
    name: String,
}

/// Where a solve ended. After a breakdown the solution may hold anything, NaN included.
pub struct Attempt {
    pub solution: Vec<f64>,
    pub iterations: usize,
    pub converged: bool,
}

impl Krylov {
    pub fn new(matrix: &Matrix) -> Self {
        let (mut handle, mut method, mut preconditioner) = (null_mut(), null(), null());
        // SAFETY: the handle is that of a live, assembled matrix.
        check(unsafe { ffi::shim_krylov_create(matrix.handle, &mut handle, &mut method, &mut preconditioner) });
        // SAFETY: a solver that is set up has both types, whose names are terminated and live as long as it does.
        let names = [method, preconditioner].map(|name| unsafe { CStr::from_ptr(name) }.to_string_lossy());
        Self { handle, rows: matrix.rows, name: names.join("+") }
    }

    /// PETSc's names for the method and the preconditioner, such as `bcgs+bjacobi`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Iterates from zero until the residual has shrunk by the factor `fall`, or `goes_on` refuses its norm.
    pub fn solve<Test: FnMut(f64) -> bool>(
        &mut self,
        mut right_side: Vec<f64>,
        fall: f64,
        most_iterations: usize,
        mut goes_on: Test,
    ) -> Attempt {
        unsafe extern "C" fn ask<Test: FnMut(f64) -> bool>(test: *mut c_void, norm: f64) -> bool {
            // SAFETY: the shim passes back the closure below, while `solve` is still waiting.
            unsafe { (*test.cast::<Test>())(norm) }
        }
        assert_eq!(right_side.len(), self.rows);
        let mut solution = vec![0.0; self.rows];
        let (mut iterations, mut converged) = (most_iterations.try_into().unwrap_or(i64::MAX), false);
        // SAFETY: the handle is live, both arrays have a value for each row, and the context is what `ask` expects.
        // PETSc touches the arrays and the context only during this call.
        check(unsafe {
            ffi::shim_krylov_solve(
                self.handle,
                self.rows as i64,
                right_side.as_mut_ptr(),
                solution.as_mut_ptr(),
                fall,
                &mut iterations,
                ask::<Test>,
                (&raw mut goes_on).cast(),
                &mut converged,
            )
        });
        Attempt { solution, iterations: iterations as usize, converged }
    }
}

impl Drop for Krylov {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and is not used again.
        check(unsafe { ffi::shim_krylov_destroy(self.handle) });
    }
}
