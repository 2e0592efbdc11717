//! Ranks and threads.

use crate::Communicator;

/// The variables in which launchers tell a process the number of ranks, and its own. The first pair that is set counts.
/// Slurm's comes last, since an `mpirun` starts its daemons as a Slurm step, whose variables the ranks inherit.
const LAUNCHERS: [[&str; 2]; 5] = [
    ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
    ["MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"],
    ["PMI_SIZE", "PMI_RANK"],
    // With `-pmi-port`, MPICH's launcher tells only of the ranks on this machine.
    ["MPI_LOCALNRANKS", "MPI_LOCALRANKID"],
    ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"],
];

/// What a launcher says of this process.
struct Launch {
    /// There are at least so many processes.
    size: usize,
    /// Whether this is the first process that can tell that there are several.
    speaks: bool,
    variable: &'static str,
}

impl Launch {
    fn from_environment() -> Option<Self> {
        let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
        let told = |&[variable, rank]: &[&'static str; 2]| {
            Some(Self { size: number(variable)?, speaks: number(rank)? == 0, variable })
        };
        // PMIx tells only the rank.
        let implied = || {
            number("PMIX_RANK").map(|rank| Self {
                size: rank.saturating_add(1),
                speaks: rank == 1,
                variable: "PMIX_RANK",
            })
        };
        LAUNCHERS.iter().find_map(told).or_else(implied)
    }

    /// Ends processes that do not know of each other, and would each solve the case and write the same file.
    fn refuse(&self, cause: &str) -> u8 {
        let Self { size, speaks, variable } = self;
        if *speaks {
            super::say(&format!(
                "error: {variable} says that a launcher started {size} processes, but {cause}. \
                 If each is meant to run alone, unset {variable}"
            ));
        } else {
            // The launcher ends all processes when one fails, and must not do so before the first has spoken.
            std::thread::sleep(std::time::Duration::from_millis(500));
        }
        super::BAD_INPUT
    }
}

/// Runs `command` on all ranks. MPI is started only under a launcher, since that takes longer than a small solve.
#[cfg(feature = "mpi")]
pub fn with_ranks(command: impl FnOnce(&Communicator) -> u8) -> u8 {
    use crate::mpi::{Threading, initialize_with_threading};

    let several = Launch::from_environment().filter(|launch| launch.size > 1);
    // These launchers may have started more ranks than they tell.
    let is_launched =
        several.is_some() || ["PMIX_RANK", "PMI_PORT"].iter().any(|name| std::env::var_os(name).is_some());
    if is_launched {
        // A parallel HDF5 that starts after MPI ends with it, and then crashes on a file that it had failed to close.
        hdf5::sync::sync(|| {});
    }
    let Some((universe, _)) = is_launched.then(|| initialize_with_threading(Threading::Funneled)).flatten() else {
        return command(&Communicator::serial());
    };
    // A rank that unwound would wait for the others while they wait for it. Exiting makes the launcher end them all.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    let comm = Communicator::from_mpi(&universe.world());
    match several.filter(|launch| comm.size() < launch.size) {
        None => command(&comm),
        Some(launch) => launch.refuse(&format!(
            "MPI joined only {}. Use the `mpirun` of the MPI that octoform was built with, \
             or give `srun` an `--mpi` that it knows, such as pmix or pmi2",
            comm.size()
        )),
    }
}

/// Runs `command`, unless a launcher started several processes.
#[cfg(not(feature = "mpi"))]
pub fn with_ranks(command: impl FnOnce(&Communicator) -> u8) -> u8 {
    match Launch::from_environment().filter(|launch| launch.size > 1) {
        None => command(&Communicator::serial()),
        Some(launch) => launch.refuse("this octoform was built without MPI. Build it with `--features mpi`"),
    }
}

/// Starts the thread that waits for signals, and the pool. This thread becomes the pool's first, so that it both
/// computes and communicates.
pub fn start_threads(comm: &Communicator, wanted: Option<u16>) {
    let threads = wanted.map_or_else(|| comm.cores(), usize::from);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread();
    let started =
        super::signals::watch(comm.rank() == 0).and_then(|()| pool.build_global().map_err(std::io::Error::other));
    if let Err(cause) = started {
        super::say(&format!(
            "error: cannot start {threads} threads: {cause}; a limit on memory or on processes may be too low for them"
        ));
        std::process::exit(super::NO_RESOURCES.into());
    }
}
