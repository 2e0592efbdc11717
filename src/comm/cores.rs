//! How many threads a rank may start.

use super::Communicator;

impl Communicator {
    /// The cores that this rank has to itself: those it may run on, or its share of the machine's if that is less.
    pub fn cores(&self) -> usize {
        let allowed = std::thread::available_parallelism().map_or(1, usize::from);
        let listing = std::fs::read_to_string("/proc/stat").unwrap_or_default();
        let on_machine =
            listing.lines().filter(|line| line.starts_with("cpu") && !line.starts_with("cpu ")).count().max(allowed);
        allowed.min(on_machine / self.ranks_on_machine()).max(1)
    }
}
