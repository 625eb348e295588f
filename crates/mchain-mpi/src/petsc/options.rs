//! PETSc's database of options.

use std::ffi::{CStr, c_char, c_void};

use super::failure::check;
use super::ffi;

/// An option's name, with its dash, and its value.
pub type Setting = (&'static CStr, &'static CStr);

pub fn is_set(name: &CStr) -> bool {
    let mut present = false;
    // SAFETY: `name` is a terminated string.
    check(unsafe { ffi::shim_has_option(name.as_ptr(), &mut present) });
    present
}

/// Runs `work` with those of `defaults` in force that the user has not set.
pub fn with_defaults<T>(defaults: impl Iterator<Item = Setting>, work: impl FnOnce() -> T) -> T {
    let added: Vec<_> = defaults.filter(|(name, _)| !is_set(name)).collect();
    for (name, value) in &added {
        // SAFETY: both are terminated strings, which PETSc copies.
        check(unsafe { ffi::shim_set_option(name.as_ptr(), value.as_ptr()) });
    }
    let outcome = work();
    for (name, _) in added {
        // SAFETY: `name` is a terminated string.
        check(unsafe { ffi::shim_clear_option(name.as_ptr()) });
    }
    outcome
}

/// The names, without their dashes, of the options that nothing has read.
pub fn unused() -> Vec<String> {
    unsafe extern "C" fn collect(names: *mut c_void, name: *const c_char) {
        // SAFETY: the shim passes back the list below, with a terminated string.
        unsafe { (*names.cast::<Vec<String>>()).push(CStr::from_ptr(name).to_string_lossy().into()) }
    }
    let mut names: Vec<String> = Vec::new();
    // SAFETY: the context is the list that `collect` expects, and it outlives the call.
    check(unsafe { ffi::shim_unused_options(collect, (&raw mut names).cast()) });
    // PETSc reads these only as it finishes.
    names.retain(|name| !["options_", "log_", "memory_", "malloc_"].iter().any(|family| name.starts_with(family)));
    names
}
