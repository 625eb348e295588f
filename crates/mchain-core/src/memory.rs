//! How much memory a step may take, so that it is refused before it allocates, and how large arrays get theirs.

use crate::{Error, Result, text};

/// What is assumed where the system does not say.
const ASSUMED_BYTES: u64 = 16 << 30;

/// The bytes that one step may allocate.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    bytes: u64,
    chosen_by_user: bool,
}

impl Budget {
    /// The user's `limit` or what is free now, whichever is less. This asks the system, so keep the result.
    pub fn new(limit: Option<u64>) -> Self {
        let free = available();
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

    pub fn bytes(self) -> u64 {
        self.bytes
    }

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
            (format!("the memory limit leaves {room}"), "raise --max-memory, or make the model smaller")
        } else {
            (format!("{room} of memory is available"), "make the model smaller, or use a machine with more memory")
        };
        Err(Error::too_large(format!("{} needs about {needed}, but {room}", what())).with_help(help))
    }
}

/// `vec![value; length]`, on huge pages where the system offers them.
pub fn filled<T: Clone>(value: T, length: usize) -> Vec<T> {
    let mut array = reserved(length);
    array.resize(length, value);
    array
}

/// An array of zeros whose pages are first touched by whichever thread writes them.
pub fn zeros<T: Clone + Default>(length: usize) -> Vec<T> {
    let array = vec![T::default(); length];
    prefer_huge_pages(&array);
    array
}

/// `Vec::with_capacity`, on huge pages where the system offers them.
pub fn reserved<T>(capacity: usize) -> Vec<T> {
    let array = Vec::with_capacity(capacity);
    prefer_huge_pages(&array);
    array
}

/// Faulting in a large array 4 kB at a time can cost more than the arithmetic done on it.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn prefer_huge_pages<T>(array: &Vec<T>) {
    const PAGE: usize = 4096;
    let bytes = array.capacity() * size_of::<T>();
    if bytes >= 2 << 20 {
        let start = array.as_ptr().cast::<libc::c_void>().cast_mut();
        // SAFETY: the range covers only pages of this live allocation, and the advice changes no contents.
        // A refusal is harmless, so the result is ignored.
        unsafe {
            libc::madvise(start.map_addr(|at| at & !(PAGE - 1)), bytes + start.addr() % PAGE, libc::MADV_HUGEPAGE)
        };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_: &Vec<T>) {}

/// Hands freed memory back to the system. Each thread's heap would otherwise keep what a finished phase used.
#[allow(unsafe_code)]
pub fn release_freed() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointer, is thread-safe, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The least of free memory, the container's allowance and the address-space limit.
fn available() -> u64 {
    let in_container = |limit, used, statistics| {
        let reclaimable = number_after(statistics, "inactive_file").unwrap_or(0);
        Some(number_after(limit, "")?.saturating_sub(number_after(used, "")?.saturating_sub(reclaimable)))
    };
    let address_space = || {
        let limit = number_after("/proc/self/limits", "Max address space")?;
        Some(limit.saturating_sub(number_after("/proc/self/status", "VmSize:")? * 1024))
    };
    [
        number_after("/proc/meminfo", "MemAvailable:").map(|kilobytes| kilobytes * 1024),
        in_container("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.current", "/sys/fs/cgroup/memory.stat"),
        in_container(
            "/sys/fs/cgroup/memory/memory.limit_in_bytes",
            "/sys/fs/cgroup/memory/memory.usage_in_bytes",
            "/sys/fs/cgroup/memory/memory.stat",
        ),
        address_space(),
    ]
    .into_iter()
    .flatten()
    .min()
    .unwrap_or(ASSUMED_BYTES)
}

fn number_after(file: &str, label: &str) -> Option<u64> {
    let content = std::fs::read_to_string(file).ok()?;
    content.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_names_both_sizes_and_the_flag() {
        let budget = Budget::beside(Some(3_000_000), 1_000_000);
        assert!(budget.require(2e6, String::new).is_ok());
        let message = budget.require(5e6, || "this".into()).unwrap_err().to_string();
        assert!(message.contains("5.0 MB") && message.contains("2.0 MB") && message.contains("--max-memory"));
    }
}
