//! Advice to the system on the pages of an array. Only Linux takes any.

use rayon::prelude::*;

const HUGE_PAGE: usize = 2 << 20;
/// Smaller arrays mostly get memory that has been used before.
const LEAST_POPULATED: usize = 1 << 18;

#[derive(Clone, Copy)]
enum Advice {
    PreferHuge,
    Populate,
}

/// Faulting in a large array 4 kB at a time can cost more than the arithmetic done on it.
pub(super) fn prefer_huge<T>(array: &Vec<T>) {
    let bytes = array.capacity() * size_of::<T>();
    if bytes >= HUGE_PAGE {
        advise(array.as_ptr().addr(), bytes, Advice::PreferHuge);
    }
}

/// Faults in the pages for writing, on all threads.
pub(super) fn populate<T>(array: &[T]) {
    populate_range(array.as_ptr().addr(), array.as_ptr_range().end.addr());
}

fn populate_range(start: usize, end: usize) {
    if end - start >= LEAST_POPULATED {
        // No two threads share a huge page, or both would clear one.
        (start / HUGE_PAGE..end.div_ceil(HUGE_PAGE)).into_par_iter().for_each(|page| {
            let first = start.max(page * HUGE_PAGE);
            advise(first, end.min((page + 1) * HUGE_PAGE) - first, Advice::Populate);
        });
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn advise(start: usize, bytes: usize, advice: Advice) {
    const PAGE: usize = 4096;
    let advice = match advice {
        Advice::PreferHuge => libc::MADV_HUGEPAGE,
        Advice::Populate => libc::MADV_POPULATE_WRITE,
    };
    // SAFETY: neither advice changes any contents, and the system checks the range. A refusal is harmless.
    unsafe { libc::madvise(std::ptr::without_provenance_mut(start - start % PAGE), bytes + start % PAGE, advice) };
}

#[cfg(not(target_os = "linux"))]
fn advise(_: usize, _: usize, _: Advice) {}
