//! What the system says of its memory.

use std::path::Path;

/// The files in which one version of Linux's control groups gives a group's memory.
struct Hierarchy {
    mount: &'static str,
    /// Its name in `/proc/self/cgroup`.
    controller: &'static str,
    /// Past `memory.high` a process is not ended, but it is slowed to a crawl.
    limits: &'static [&'static str],
    usage: &'static str,
    /// The lines of `memory.stat` that count page cache, which is used but is given up on demand.
    cache: [&'static str; 2],
}

const HIERARCHIES: [Hierarchy; 2] = [
    Hierarchy {
        mount: "sys/fs/cgroup",
        controller: "",
        limits: &["memory.max", "memory.high"],
        usage: "memory.current",
        cache: ["active_file ", "inactive_file "],
    },
    Hierarchy {
        mount: "sys/fs/cgroup/memory",
        controller: "memory",
        limits: &["memory.limit_in_bytes"],
        usage: "memory.usage_in_bytes",
        cache: ["total_active_file ", "total_inactive_file "],
    },
];

/// The bytes that this process and its neighbours can still take between them.
pub(super) fn available() -> Option<u64> {
    available_under(Path::new("/")).or_else(available_off_linux)
}

/// What `ulimit -v` and `ulimit -d` leave to this process.
pub(super) fn address_space() -> Option<u64> {
    let room = |(limit, usage)| {
        let limit = number_after(Path::new("/proc/self/limits"), limit)?;
        Some(limit.saturating_sub(number_after(Path::new("/proc/self/status"), usage)? * 1024))
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(room).min()
}

#[cfg(target_os = "linux")]
fn available_off_linux() -> Option<u64> {
    None
}

#[cfg(not(target_os = "linux"))]
fn available_off_linux() -> Option<u64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    Some(system.available_memory()).filter(|&bytes| bytes > 0)
}

/// The least of free memory and the room in each control group that holds this process.
fn available_under(root: &Path) -> Option<u64> {
    let memberships = std::fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let in_groups = HIERARCHIES.iter().filter_map(|hierarchy| hierarchy.room(root, &memberships));
    let free = number_after(&root.join("proc/meminfo"), "MemAvailable:").map(|kilobytes| kilobytes * 1024);
    in_groups.chain(free).min()
}

impl Hierarchy {
    /// Slurm and systemd set their limits on a group somewhere between the process's own and the root.
    fn room(&self, root: &Path, memberships: &str) -> Option<u64> {
        let own = memberships.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|name| name == self.controller).then_some(group)
        });
        let room_in = |group: &Path| {
            let folder = root.join(self.mount).join(group);
            let limit = self.limits.iter().filter_map(|limit| number_after(&folder.join(limit), "")).min()?;
            let cache = self.cache.iter().filter_map(|line| number_after(&folder.join("memory.stat"), line)).sum();
            Some(limit.saturating_sub(number_after(&folder.join(self.usage), "")?.saturating_sub(cache)))
        };
        Path::new(own.unwrap_or_default().trim_start_matches('/')).ancestors().filter_map(room_in).min()
    }
}

fn number_after(file: &Path, label: &str) -> Option<u64> {
    let content = std::fs::read_to_string(file).ok()?;
    content.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use std::fs;

    fn available_with(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, content) in [("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n")].iter().chain(files) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        super::available_under(root.path())
    }

    #[test]
    fn a_limit_on_any_group_above_the_process_counts_and_page_cache_does_not() {
        assert_eq!(available_with(&[]), Some(8_192_000));
        let unified = [
            ("proc/self/cgroup", "0::/job/step\n"),
            ("sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/job/step/memory.current", "100\n"),
            ("sys/fs/cgroup/job/memory.max", "5000\n"),
            ("sys/fs/cgroup/job/memory.current", "4000\n"),
            ("sys/fs/cgroup/job/memory.stat", "anon 1000\nfile 3000\ninactive_file 500\nactive_file 2500\n"),
        ];
        assert_eq!(available_with(&unified), Some(4000));
        let legacy = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/slurm/job\n"),
            ("sys/fs/cgroup/memory/slurm/memory.limit_in_bytes", "5000\n"),
            ("sys/fs/cgroup/memory/slurm/memory.usage_in_bytes", "4000\n"),
            ("sys/fs/cgroup/memory/slurm/memory.stat", "active_file 1\ntotal_active_file 700\n"),
        ];
        assert_eq!(available_with(&legacy), Some(1700));
    }

    #[test]
    fn a_container_that_sees_only_its_own_group_is_limited_by_it() {
        let files = [
            ("proc/self/cgroup", "0::/hidden/by/the/mount\n"),
            ("sys/fs/cgroup/memory.max", "3000\n"),
            ("sys/fs/cgroup/memory.current", "1000\n"),
        ];
        assert_eq!(available_with(&files), Some(2000));
        assert_eq!(available_with(&[&files[..], &[("sys/fs/cgroup/memory.high", "1500\n")]].concat()), Some(500));
    }
}
