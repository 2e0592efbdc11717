//! How much memory there is, and how much is in use.

use crate::base::text;
use crate::{Communicator, Error, ErrorKind, Result};

fn kibibytes(path: &str, key: &str) -> Option<u64> {
    let content = std::fs::read_to_string(path).ok()?;
    let value = content.lines().find_map(|line| line.strip_prefix(key))?;
    Some(1024 * value.split_whitespace().next()?.parse::<u64>().ok()?)
}

/// The most that this process has had resident; zero where the system does not tell.
pub fn peak() -> u64 {
    kibibytes("/proc/self/status", "VmHWM:").unwrap_or(0)
}

/// Gives freed memory back to the system.
pub fn release() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `malloc_trim` only releases pages that hold no allocation.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Does that, and starts a new [`peak`] from what is left, which is returned.
pub fn reset_peak() -> u64 {
    release();
    // Where the system refuses this, peaks stay those of the whole process.
    std::fs::write("/proc/self/clear_refs", "5").ok();
    kibibytes("/proc/self/status", "VmRSS:").unwrap_or(0)
}

/// The tightest limit of this process's control group and those above it.
fn control_group_limit() -> Option<u64> {
    let membership = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let groups = membership.lines().filter_map(|line| line.splitn(3, ':').nth(2));
    let ancestors = groups.flat_map(|group| std::path::Path::new(group).ancestors());
    let files = ancestors.map(|group| group.display()).flat_map(|group| {
        [format!("/sys/fs/cgroup{group}/memory.max"), format!("/sys/fs/cgroup/memory{group}/memory.limit_in_bytes")]
    });
    files.filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok()).min()
}

/// This rank's share of what the machine or the control group has.
pub fn share_of_machine(comm: &Communicator) -> u64 {
    let limits = [kibibytes("/proc/meminfo", "MemTotal:"), control_group_limit()];
    limits.into_iter().flatten().min().map_or(u64::MAX, |total| total / comm.machine().len() as u64)
}

/// Refuses `what`, on all ranks, if it needs more on some rank than that has. Collective.
pub fn require(comm: &Communicator, bytes_per_rank: f64, what: impl std::fmt::Display) -> Result<()> {
    let available = share_of_machine(comm) as f64;
    comm.agree(if bytes_per_rank <= available {
        Ok(())
    } else {
        let needed = text::bytes(bytes_per_rank);
        let available = text::bytes(available);
        let message = format!(
            "{what} needs about {needed} of memory on each rank, which has {available}; refine less, \
             or use more machines"
        );
        Err(Error::new(ErrorKind::Memory, message))
    })
}

/// Whether the system can still give this process that much. Zeroed pages are promised freely, and kill when touched.
pub fn is_available(bytes: f64) -> bool {
    bytes < 1e8 || kibibytes("/proc/meminfo", "MemAvailable:").is_none_or(|available| bytes < available as f64)
}
