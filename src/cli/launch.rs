//! Ranks and threads.

use octoform::Communicator;

/// The variables in which launchers tell a process the number of ranks, and its own.
const LAUNCHERS: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
    ["PMI_SIZE", "PMI_RANK"],
    ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"],
];

/// This process's rank, if a launcher started several.
fn launched_rank() -> Option<usize> {
    let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
    let (size, rank) = LAUNCHERS.iter().find_map(|[size, rank]| Some((number(size)?, number(rank)?)))?;
    (size > 1).then_some(rank)
}

/// Runs `command` on all ranks. MPI is started only under a launcher, since that takes longer than a small solve.
#[cfg(feature = "mpi")]
pub fn with_ranks(command: impl FnOnce(&Communicator) -> u8) -> u8 {
    let is_launched = launched_rank().is_some() || std::env::var_os("PMIX_RANK").is_some();
    let Some((universe, _)) =
        is_launched.then(|| octoform::mpi::initialize_with_threading(octoform::mpi::Threading::Funneled)).flatten()
    else {
        return command(&Communicator::serial());
    };
    // A rank that unwound would wait for the others while they wait for it. Exiting makes the launcher end them all.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    command(&Communicator::from_mpi(&universe.world()))
}

/// Runs `command`, unless a launcher started several copies, which would all write the same file.
#[cfg(not(feature = "mpi"))]
pub fn with_ranks(command: impl FnOnce(&Communicator) -> u8) -> u8 {
    match launched_rank() {
        None => return command(&Communicator::serial()),
        Some(0) => {
            super::say("error: this octoform was built without MPI; run it alone, or build it with `--features mpi`")
        }
        // The launcher ends all copies when one fails, and must not do so before the first has spoken.
        Some(_) => std::thread::sleep(std::time::Duration::from_millis(500)),
    }
    super::BAD_INPUT
}

/// Makes this thread the first of the pool, so that it both computes and communicates.
pub fn start_threads(comm: &Communicator, wanted: Option<u16>) {
    let threads = wanted.map_or_else(|| comm.cores(), usize::from);
    if let Err(cause) = rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread().build_global() {
        super::say(&format!("error: cannot start {threads} threads: {cause}"));
        std::process::exit(super::NO_RESOURCES.into());
    }
}
