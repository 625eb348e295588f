//! Gradual underflow, which every error bound assumes.
//!
//! A library that was built with `-ffast-math` can make its host's threads take subnormal numbers for 0. A rate would
//! then vanish, and a rounding error pass its bound.

use std::marker::PhantomData;

/// Turns off flush-to-zero on this thread until it is dropped. It costs one instruction where that is off already.
pub struct Subnormals {
    hosts_mode: u64,
    stays_on_its_thread: PhantomData<*const ()>,
}

impl Subnormals {
    /// Keeps subnormal numbers from now on.
    #[must_use]
    pub fn keep() -> Self {
        let hosts_mode = mode();
        if hosts_mode & FLUSH_BITS != 0 {
            set_mode(hosts_mode & !FLUSH_BITS);
        }
        Self { hosts_mode, stays_on_its_thread: PhantomData }
    }

    /// Does to this thread what such a library does, for tests.
    #[doc(hidden)]
    pub fn flush() {
        set_mode(mode() | FLUSH_BITS);
    }
}

impl Drop for Subnormals {
    fn drop(&mut self) {
        if self.hosts_mode & FLUSH_BITS != 0 {
            set_mode(self.hosts_mode);
        }
    }
}

/// Flush-to-zero and denormals-are-zero in MXCSR, or flush-to-zero in FPCR.
const FLUSH_BITS: u64 = if cfg!(target_arch = "x86_64") { 1 << 15 | 1 << 6 } else { 1 << 24 };

#[allow(unsafe_code, unused_mut, unused_assignments)]
fn mode() -> u64 {
    let mut mode = 0_u64;
    // SAFETY: either instruction only copies the control register into `mode`.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut mode, options(nostack));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mrs {}, fpcr", out(reg) mode, options(nostack));
    }
    mode
}

#[allow(unsafe_code)]
fn set_mode(mode: u64) {
    // SAFETY: `mode` is what the register held, but for the bits of flushing. Rust's code assumes that those are clear.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const mode, options(nostack));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("msr fpcr, {}", in(reg) mode, options(nostack));
    }
}
