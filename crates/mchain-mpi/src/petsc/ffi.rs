//! The functions of `shim.c`. Those marked `safe` take no raw pointer.

use std::ffi::{c_char, c_int, c_void};

/// A PETSc object.
pub type Handle = *mut c_void;
/// A PETSc error code, or 0.
pub type Code = c_int;

unsafe extern "C" {
    pub safe fn shim_last_error() -> *const c_char;
    pub safe fn shim_is_size_error(code: Code) -> bool;
    pub safe fn shim_is_option_error(code: Code) -> bool;

    pub safe fn shim_start_mpi(rank: &mut c_int, size: &mut c_int, size_of_node: &mut c_int) -> Code;
    pub fn shim_start_petsc(count: c_int, arguments: *mut *mut c_char) -> Code;
    pub safe fn shim_finish() -> Code;
    pub safe fn shim_abort(exit_code: c_int);
    pub fn shim_gather(own: *const f64, count: c_int, all: *mut f64) -> Code;
    pub fn shim_broadcast(bytes: *mut u8, count: c_int, from: c_int) -> Code;
    pub fn shim_send(values: *const f64, count: c_int, to: c_int) -> Code;
    pub fn shim_receive(values: *mut f64, count: c_int, from: c_int) -> Code;
    pub safe fn shim_send_notice(to: c_int);
    pub safe fn shim_has_notice() -> bool;

    pub safe fn shim_largest_index() -> i64;
    pub safe fn shim_has_hypre() -> bool;
    pub fn shim_has_option(name: *const c_char, present: &mut bool) -> Code;
    pub fn shim_set_option(name: *const c_char, value: *const c_char) -> Code;
    pub fn shim_clear_option(name: *const c_char) -> Code;
    pub fn shim_unused_options(visit: unsafe extern "C" fn(*mut c_void, *const c_char), context: *mut c_void) -> Code;

    pub fn shim_halo_create(
        owned: i64,
        ghost_count: i64,
        ghosts: *const u32,
        halo: &mut Handle,
        arrivals: &mut i64,
    ) -> Code;
    pub fn shim_halo_fetch(halo: Handle, owned: *const f64, ghosts: *mut f64) -> Code;
    pub fn shim_halo_deliver(halo: Handle, ghosts: *const f64, arrivals: *mut f64) -> Code;
    pub fn shim_halo_destroy(halo: Handle) -> Code;

    pub fn shim_matrix_create(
        rows: i64,
        inner: *const u32,
        outer: *const u32,
        matrix: &mut Handle,
        first_row: &mut i64,
    ) -> Code;
    pub fn shim_matrix_set_row(matrix: Handle, row: i64, count: i64, columns: *const u32, values: *const f64) -> Code;
    pub fn shim_matrix_assemble(matrix: Handle) -> Code;
    pub fn shim_matrix_transpose(matrix: Handle, transpose: &mut Handle) -> Code;
    pub fn shim_matrix_destroy(matrix: Handle) -> Code;

    pub fn shim_krylov_create(
        matrix: Handle,
        krylov: &mut Handle,
        method: &mut *const c_char,
        preconditioner: &mut *const c_char,
    ) -> Code;
    pub fn shim_krylov_solve(
        krylov: Handle,
        rows: i64,
        right_side: *mut f64,
        solution: *mut f64,
        fall: f64,
        iterations: &mut i64,
        goes_on: unsafe extern "C" fn(*mut c_void, f64) -> bool,
        context: *mut c_void,
        converged: &mut bool,
    ) -> Code;
    pub fn shim_krylov_destroy(krylov: Handle) -> Code;
}
