//! Whether a store of some capacity fits in this machine, and that it takes no more.

use std::fs;
use std::path::Path;

use crate::config::Capacity;
use crate::input::units::format_bytes;

/// The C library keeps what a thread has freed for that thread. As the capacity passes from one
/// shard to another, each worker would come to hold all of it.
#[derive(Default)]
pub(super) struct Trimmer {
    /// The most that the shard has held since the last trim.
    peak: u64,
}

impl Trimmer {
    /// Returning this much takes about a millisecond.
    const STEP: u64 = 16 << 20;

    #[inline]
    #[allow(unsafe_code)]
    pub fn observe(&mut self, held: u64) {
        if self.peak.saturating_sub(held) > Self::STEP.max(held / 16) {
            // SAFETY: it only returns pages that are free.
            #[cfg(target_env = "gnu")]
            unsafe {
                libc::malloc_trim(0)
            };
            self.peak = 0;
        }
        self.peak = self.peak.max(held);
    }
}

/// What to tell an operator whose store would outgrow the memory that this process may use.
pub(crate) fn shortage(capacity: Capacity) -> Option<String> {
    compare(capacity, available(Path::new("/"))?)
}

fn compare(capacity: Capacity, memory: u64) -> Option<String> {
    let needed = capacity.bytes();
    let size = match capacity {
        Capacity::Bytes(_) => capacity.to_string(),
        Capacity::Packets(_) => format!("{capacity}, or {} of files", format_bytes(needed)),
    };
    (needed > memory).then(|| {
        format!(
            "cache.capacity is {size}, but there are only {} of memory; \
             the system will end the router when it fills, so lower the capacity, and use [disk] for more",
            format_bytes(memory)
        )
    })
}

/// The machine's memory, or less where a container or a service has a limit.
fn available(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
    let facts = read("proc/meminfo".as_ref());
    let total = facts.lines().find_map(|line| line.strip_prefix("MemTotal:")?.strip_suffix("kB"));
    let total = total.and_then(|kib| kib.trim().parse::<u64>().ok()?.checked_mul(1024));
    let groups = read("proc/self/cgroup".as_ref());
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default();
    let limits = Path::new(own).ancestors().filter_map(|group| {
        read(&Path::new("sys/fs/cgroup").join(group).join("memory.max")).trim().parse().ok()
    });
    limits.chain(total).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts_for_bytes_and_for_packets() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("proc/meminfo", "MemTotal:  4194304 kB\n"),
            ("proc/self/cgroup", "0::/slice/unit\n"),
            ("sys/fs/cgroup/slice/memory.max", "1073741824\n"),
            ("sys/fs/cgroup/slice/unit/memory.max", "max\n"),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let memory = available(root.path()).unwrap();
        assert_eq!(memory, 1 << 30);
        let warns = |capacity| compare(capacity, memory).is_some();
        assert!(warns(Capacity::Bytes(2 << 30)) && warns(Capacity::Packets(1_000_000)));
        assert!(!warns(Capacity::Bytes(1 << 29)) && !warns(Capacity::default()));
    }
}
