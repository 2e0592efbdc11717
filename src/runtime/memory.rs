//! How much memory there is, and how much is in use.

use crate::base::text;
use crate::comm::placement::{Placement, System};
use crate::{Communicator, Error, ErrorKind, Result};
use std::fmt;
use std::sync::OnceLock;

const STATUS: &str = "proc/self/status";
const MACHINE: &str = "proc/meminfo";

/// What sets a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    Options,
    Machine,
    ControlGroup,
    AddressSpace,
    DataSegment,
}

/// The bytes that a rank may have resident.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Limit {
    bytes: u64,
    source: Source,
}

/// A limit that holds for so many ranks together.
#[derive(Clone, Copy)]
struct Pool {
    limit: Limit,
    ranks: usize,
}

impl Limit {
    pub fn bytes(self) -> f64 {
        self.bytes as f64
    }

    /// The least of any rank. Collective.
    pub fn of_ranks(comm: &Communicator, wanted: Option<u64>) -> Self {
        use Source::*;
        let own = tightest(&own_pools(&comm.machine()), wanted);
        // One reduction finds the least limit of each source.
        let sources = [Options, Machine, ControlGroup, AddressSpace, DataSegment];
        let bytes = i64::try_from(own.bytes).unwrap_or(i64::MAX);
        let mut negated = sources.map(|source| if source == own.source { -bytes } else { -i64::MAX });
        comm.max_each(&mut negated);
        let limits =
            negated.into_iter().zip(sources).map(|(negated, source)| Self { bytes: negated.unsigned_abs(), source });
        limits.min().unwrap_or(own)
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let source = match self.source {
            Source::Options => "`solver.memory_limit`",
            Source::Machine => "its share of the machine",
            Source::ControlGroup => "its share of the control group",
            Source::AddressSpace => "what `ulimit -v` leaves",
            Source::DataSegment => "what `ulimit -d` leaves",
        };
        write!(f, "{} ({source})", text::bytes(self.bytes()))
    }
}

fn kibibytes(system: &System, path: &str, key: &str) -> Option<u64> {
    Some(1024 * system.entry(path, key)?.parse::<u64>().ok()?)
}

/// The most that this process has had resident; zero where the system does not tell.
pub fn peak() -> u64 {
    kibibytes(&System::real(), STATUS, "VmHWM:").unwrap_or(0)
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
    resident(&System::real())
}

fn resident(system: &System) -> u64 {
    kibibytes(system, STATUS, "VmRSS:").unwrap_or(0)
}

/// The limits of `ulimit`. They count all that is mapped, so libraries, stacks and arenas that are not resident come
/// off.
fn process_limits(system: &System) -> Vec<Limit> {
    let kinds =
        [("Max address space", "VmSize:", Source::AddressSpace), ("Max data size", "VmData:", Source::DataSegment)];
    let limit = |(name, counter, source)| {
        let most: u64 = system.entry("proc/self/limits", name)?.parse().ok()?;
        let unmapped = most.saturating_sub(kibibytes(system, STATUS, counter)?);
        Some(Limit { bytes: unmapped.saturating_add(resident(system)), source })
    };
    kinds.into_iter().filter_map(limit).collect()
}

/// The machine's memory and the limits of the control groups, each with the ranks that share it.
fn shared_pools(system: &System, machine: &[Placement]) -> Vec<Pool> {
    let total = kibibytes(system, MACHINE, "MemTotal:").unwrap_or(u64::MAX);
    let mut pools = vec![Pool { limit: Limit { bytes: total, source: Source::Machine }, ranks: machine.len() }];
    for group in system.control_groups("memory") {
        // Above `memory.high` a group is not killed, but slowed to a crawl.
        let limits =
            ["memory.max", "memory.high", "memory.limit_in_bytes"].into_iter().flat_map(|file| group.numbers(file));
        let pool = |bytes| Pool { limit: Limit { bytes, source: Source::ControlGroup }, ranks: group.members(machine) };
        pools.extend(limits.min().map(pool));
    }
    pools
}

fn own_pools(machine: &[Placement]) -> Vec<Pool> {
    // Later the heap has holes, which are mapped and not resident but can be used again.
    static AT_FIRST: OnceLock<Vec<Limit>> = OnceLock::new();
    let system = System::real();
    let unshared = AT_FIRST.get_or_init(|| process_limits(&system)).iter().map(|&limit| Pool { limit, ranks: 1 });
    shared_pools(&system, machine).into_iter().chain(unshared).collect()
}

/// A rank has an even share of each pool. A `wanted` limit may be above that, for ranks that need unequal amounts, but
/// not above a whole pool.
fn tightest(pools: &[Pool], wanted: Option<u64>) -> Limit {
    let allowed = |&Pool { limit, ranks }: &Pool| match wanted {
        Some(_) => limit,
        None => Limit { bytes: limit.bytes / ranks as u64, ..limit },
    };
    pools.iter().map(allowed).fold(Limit { bytes: wanted.unwrap_or(u64::MAX), source: Source::Options }, Limit::min)
}

/// Refuses `what`, on all ranks, if it needs more on some rank than that has. Collective.
pub fn require(comm: &Communicator, bytes_per_rank: f64, what: impl fmt::Display) -> Result<()> {
    let available = tightest(&own_pools(&comm.machine()), None);
    comm.agree(if bytes_per_rank <= available.bytes() {
        Ok(())
    } else {
        let needed = text::bytes(bytes_per_rank);
        let message = format!(
            "{what} needs about {needed} of memory on each rank, which has {available}; refine less, \
             or use more machines"
        );
        Err(Error::new(ErrorKind::Memory, message))
    })
}

/// Whether the system can still give this process that much. Zeroed pages are promised freely, and kill when touched.
pub fn is_available(bytes: f64) -> bool {
    let system = System::real();
    let fits = || {
        let most = tightest(&own_pools(&[system.placement()]), None).bytes.saturating_sub(resident(&system));
        bytes < most.min(kibibytes(&system, MACHINE, "MemAvailable:").unwrap_or(u64::MAX)) as f64
    };
    // Small requests come too often for the files to be read each time.
    if bytes < 1e8 || fits() {
        return true;
    }
    release();
    fits()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::comm::placement::MockMachine;

    const GIB: u64 = 1 << 30;

    /// The first rank's limit, if the ranks are in these control groups on a machine of 64 GiB.
    fn limit_of(groups: &[&str], wanted: Option<u64>) -> (u64, Source) {
        let mock = MockMachine::new(&[
            ("fs/cgroup/free/memory.max", "max\n"),
            ("fs/cgroup/job/memory.max", "17179869184\n"),
            ("fs/cgroup/job/memory.high", "12884901888\n"),
            ("fs/cgroup/job/task_0/memory.max", "2147483648\n"),
            ("fs/cgroup/job/task_1/memory.max", "2147483648\n"),
            ("fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("fs/cgroup/memory/old/memory.limit_in_bytes", "8589934592\n"),
        ]);
        let process = |group: &&str| mock.process(&[("meminfo", "MemTotal:  67108864 kB\n"), ("self/cgroup", group)]);
        let systems: Vec<System> = groups.iter().map(process).collect();
        let machine: Vec<Placement> = systems.iter().map(System::placement).collect();
        let Limit { bytes, source } = tightest(&shared_pools(&systems[0], &machine), wanted);
        (bytes, source)
    }

    #[test]
    fn a_limit_is_split_among_the_ranks_that_are_under_it() {
        assert_eq!(limit_of(&["0::/free"; 4], None), (16 * GIB, Source::Machine));
        assert_eq!(limit_of(&["0::/job"; 4], None), (3 * GIB, Source::ControlGroup));
        assert_eq!(limit_of(&["0::/job/task_0", "0::/job/task_1"], None), (2 * GIB, Source::ControlGroup));
        assert_eq!(limit_of(&["0::/job/task_0"; 2], None), (GIB, Source::ControlGroup));
        assert_eq!(limit_of(&["4:memory:/old/hidden\n3:cpuset:/job"; 2], None), (4 * GIB, Source::ControlGroup));
    }

    #[test]
    fn a_wanted_limit_may_pass_the_even_share_but_not_the_whole() {
        assert_eq!(limit_of(&["0::/job"; 4], Some(5 * GIB)), (5 * GIB, Source::Options));
        assert_eq!(limit_of(&["0::/job"; 4], Some(100 * GIB)), (12 * GIB, Source::ControlGroup));
    }

    #[test]
    fn what_is_mapped_and_not_resident_comes_off_a_ulimit() {
        let limits = |data: &str, space: &str| {
            let limits = format!(
                "Max data size   {data}   unlimited   bytes\nMax address space   {space}   unlimited   bytes\n"
            );
            let status = "VmSize:\t 300 kB\nVmRSS:\t 20 kB\nVmData:\t 50 kB\n";
            let mock = MockMachine::new(&[]);
            let limits = process_limits(&mock.process(&[("self/limits", &limits), ("self/status", status)]));
            Vec::from_iter(limits.iter().map(|limit| (limit.bytes / 1024, limit.source)))
        };
        assert_eq!(limits("unlimited", "unlimited"), []);
        assert_eq!(limits("unlimited", "1024000"), [(720, Source::AddressSpace)]);
        assert_eq!(limits("1024000", "1024"), [(20, Source::AddressSpace), (970, Source::DataSegment)]);
    }
}
