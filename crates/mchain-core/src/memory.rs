//! How much memory a step may take, so that it is refused before it allocates, and how large arrays get theirs.

mod pages;
mod system;

use std::sync::atomic::{AtomicBool, Ordering};

use crate::{Cause, Result, Setting, message, text};

/// Whether [`release_freed`] does anything.
static OWNS_HEAP: AtomicBool = AtomicBool::new(false);

/// The bytes that one step may allocate.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    bytes: u64,
    chosen_by_user: bool,
}

impl Budget {
    /// The user's `limit` or what is free now, whichever is less. This asks the system, so keep the result.
    pub fn new(limit: Option<u64>) -> Self {
        Self::among(1, limit)
    }

    /// The same for each of several `processes` on one machine. They share its memory, but not an address space.
    pub fn among(processes: usize, limit: Option<u64>) -> Self {
        let shared = system::available().map(|bytes| bytes / processes as u64);
        // Only Linux says what can really be had. Elsewhere memory is compressed or paged, and the user knows best.
        let shared = shared.filter(|_| limit.is_none() || cfg!(target_os = "linux"));
        let free = shared.into_iter().chain(system::address_space()).min().unwrap_or(u64::MAX);
        Self {
            bytes: limit.map_or(free, |limit| limit.min(free)),
            chosen_by_user: limit.is_some_and(|limit| limit < free),
        }
    }

    /// Like [`Budget::new`] while `held` bytes are in use: they count against a limit, but are not free anyway.
    pub fn beside(limit: Option<u64>, held: u64) -> Self {
        Self::new(limit.map(|limit| limit.saturating_sub(held)))
    }

    /// What is left once `bytes` are set aside.
    pub fn less(self, bytes: f64) -> Self {
        Self { bytes: self.bytes.saturating_sub(bytes as u64), ..self }
    }

    /// The same, but no more than `bytes`.
    pub fn at_most(self, bytes: u64) -> Self {
        Self { bytes: self.bytes.min(bytes), ..self }
    }

    /// The bytes that may be allocated.
    pub fn bytes(self) -> u64 {
        self.bytes
    }

    /// Whether `needed` bytes fit.
    pub fn allows(self, needed: f64) -> bool {
        needed <= self.bytes as f64
    }

    /// Refuses `needed` bytes that do not fit. `what` is the subject of "… needs about 3 GB".
    pub fn require(self, needed: f64, what: impl FnOnce() -> String) -> Result<()> {
        if self.allows(needed) {
            return Ok(());
        }
        let (needed, room) = (text::bytes(needed), text::bytes(self.bytes as f64));
        let (room, help) = if self.chosen_by_user {
            (
                format!("the memory limit leaves {room}"),
                message!["raise ", Setting::MaxMemory, ", or make the model smaller"],
            )
        } else {
            (
                format!("{room} of memory is available"),
                "make the model smaller, or use a machine with more memory".into(),
            )
        };
        Err(Cause::Memory.error(format!("{} needs about {needed}, but {room}", what())).with_help(help))
    }
}

/// `vec![value; length]`, on huge pages where the system offers them, which all threads fault in together.
pub fn filled<T: Clone>(value: T, length: usize) -> Vec<T> {
    let mut array = reserved(length);
    pages::populate(array.spare_capacity_mut());
    array.resize(length, value);
    array
}

/// An array of zeros, whose pages all threads fault in together.
///
/// A fresh page that is read first faults again when it is written, and that fault interrupts every other core.
pub fn zeros<T: Clone + Default>(length: usize) -> Vec<T> {
    let array = untouched(length);
    pages::populate(&array);
    array
}

/// An array of zeros that takes no memory until it is used.
pub fn untouched<T: Clone + Default>(length: usize) -> Vec<T> {
    let array = vec![T::default(); length];
    pages::prefer_huge(&array);
    array
}

/// `Vec::with_capacity`, on huge pages where the system offers them.
pub fn reserved<T>(capacity: usize) -> Vec<T> {
    let array = Vec::with_capacity(capacity);
    pages::prefer_huge(&array);
    array
}

/// Tunes the heap, and lets [`release_freed`] trim it. It is for a binary to call: a library's host has its own use for the heap.
#[allow(unsafe_code)]
pub fn own_heap() {
    OWNS_HEAP.store(true, Ordering::Relaxed);
    // A solve frees and takes vectors of a few megabytes many times. Faulting them in afresh costs a tenth of its time.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the calls take only numbers, and change only where later allocations come from.
    unsafe {
        // What one thread frees is of no use to a thread with another heap, so two threads share each.
        let heaps = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 256 << 20);
        libc::mallopt(libc::M_ARENA_MAX, heaps as libc::c_int);
    }
}

/// Hands freed memory back to the system. Each thread's heap would otherwise keep what a finished phase used.
#[allow(unsafe_code)]
pub fn release_freed() {
    if OWNS_HEAP.load(Ordering::Relaxed) {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: it takes no pointer, is thread-safe, and touches only memory that is free.
        unsafe {
            libc::malloc_trim(0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_names_both_sizes_and_the_flag() {
        let budget = Budget::beside(Some(3_000_000), 1_000_000);
        assert!(budget.require(2e6, String::new).is_ok());
        let message = budget.require(5e6, || "this".into()).unwrap_err().to_string();
        assert!(message.contains("5.0 MB") && message.contains("2.0 MB") && message.contains(".max_memory()"));
    }
}
