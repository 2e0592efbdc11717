//! Where a rank runs: the processors and the control groups that Linux gives it, and which other ranks have them too.

use super::Communicator;
use bytemuck::{Pod, Zeroable};
use std::borrow::Cow;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Processors beyond this number count as those below it, which can only lower a rank's share.
const MOST_PROCESSORS: usize = 4096;
/// Enough for two controllers at twice the depth of Slurm's groups. Any more count as shared by all ranks.
const MOST_GROUPS: usize = 32;

/// The files in which Linux describes this process. Tests put them in another folder.
pub struct System {
    root: PathBuf,
}

/// One of a process's control groups, or a group above it. Its limits hold for all processes below it together.
pub struct ControlGroup {
    folder: PathBuf,
}

/// What other ranks need to know of one, to see what they share with it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Placement {
    /// A bit for each processor that it may run on.
    processors: [u64; MOST_PROCESSORS / 64],
    /// The identities of its control groups, and then zeros.
    groups: [[u64; 2]; MOST_GROUPS],
}

/// The numbers in a list such as `0-3,8`.
fn numbers_in(list: &str) -> Option<Vec<usize>> {
    let mut numbers = Vec::new();
    for range in list.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        numbers.extend(first.parse::<usize>().ok()?..=last.parse().ok()?);
    }
    Some(numbers)
}

impl System {
    pub fn real() -> Self {
        Self { root: "/".into() }
    }

    pub fn read(&self, path: &str) -> Option<String> {
        std::fs::read_to_string(self.root.join(path)).ok()
    }

    /// The first word after `key`, in the line that starts with it.
    pub fn entry(&self, path: &str, key: &str) -> Option<String> {
        let content = self.read(path)?;
        Some(content.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.into())
    }

    /// The groups that may limit the `memory` or the `cpu`, in either version of cgroups.
    pub fn control_groups(&self, controller: &str) -> Vec<ControlGroup> {
        let mut groups = Vec::new();
        for line in self.read("proc/self/cgroup").unwrap_or_default().lines() {
            let [_, controllers, path] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
            // Version 2 names no controllers, and version 1 has a folder for each list of them.
            if controllers.is_empty() || controllers.split(',').any(|name| name == controller) {
                let top = self.root.join("sys/fs/cgroup").join(controllers);
                let folders = Path::new(path.trim_start_matches('/')).ancestors().map(|group| top.join(group));
                // A container sees only its own group, as the top one.
                groups.extend(folders.filter(|folder| folder.is_dir()).map(|folder| ControlGroup { folder }));
            }
        }
        groups
    }

    /// Those that this process may run on. Its mask may name some that are not there.
    fn processors(&self) -> Option<Vec<usize>> {
        let mut allowed = numbers_in(&self.entry("proc/self/status", "Cpus_allowed_list:")?)?;
        if let Some(online) = self.read("sys/devices/system/cpu/online").and_then(|list| numbers_in(&list)) {
            allowed.retain(|processor| online.binary_search(processor).is_ok());
        }
        Some(allowed)
    }

    pub fn placement(&self) -> Placement {
        let mut placement = Placement::zeroed();
        let all = || (0..std::thread::available_parallelism().map_or(1, usize::from)).collect();
        for processor in self.processors().unwrap_or_else(all) {
            placement.processors[processor % MOST_PROCESSORS / 64] |= 1 << (processor % 64);
        }
        let groups = ["memory", "cpu"].into_iter().flat_map(|controller| self.control_groups(controller));
        placement.groups.iter_mut().zip(groups).for_each(|(identity, group)| *identity = group.identity());
        placement
    }
}

impl ControlGroup {
    /// The numbers at the start of one of its files. None if that is missing, or says `max` or `-1` for no limit.
    pub fn numbers(&self, file: &str) -> Vec<u64> {
        let content = std::fs::read_to_string(self.folder.join(file)).unwrap_or_default();
        content.split_whitespace().map_while(|word| word.parse().ok()).collect()
    }

    /// Its folder's device and inode. Unlike its path, they tell two containers' groups apart.
    fn identity(&self) -> [u64; 2] {
        self.folder.metadata().map_or([0; 2], |data| [data.dev(), data.ino()])
    }

    /// How many of a machine's ranks are in it.
    pub fn members(&self, machine: &[Placement]) -> usize {
        let identity = self.identity();
        match machine.iter().filter(|rank| rank.groups.contains(&identity)).count() {
            0 => machine.len(),
            members => members,
        }
    }
}

impl Placement {
    pub fn runs_on(&self, processor: usize) -> bool {
        self.processors[processor / 64] >> (processor % 64) & 1 == 1
    }

    pub fn processors(&self) -> impl Iterator<Item = usize> {
        (0..MOST_PROCESSORS).filter(|&processor| self.runs_on(processor))
    }
}

impl Communicator {
    /// Of the ranks on this rank's machine, itself included.
    pub(crate) fn machine(&self) -> Cow<'_, [Placement]> {
        match &self.transport {
            Some(transport) => transport.machine().into(),
            None => vec![System::real().placement()].into(),
        }
    }
}

/// The processes of a mock machine. They share `/sys`, and each has a `/proc` of its own.
#[cfg(test)]
pub struct MockMachine(tempfile::TempDir);

#[cfg(test)]
impl MockMachine {
    /// From the path below `/sys` and the content of each file.
    pub fn new(files: &[(&str, &str)]) -> Self {
        let machine = Self(tempfile::tempdir().unwrap());
        Self::write(&machine.0.path().join("sys"), files);
        machine
    }

    /// From the path below `/proc` and the content of each file.
    pub fn process(&self, files: &[(&str, &str)]) -> System {
        let root = tempfile::tempdir_in(self.0.path()).unwrap().keep();
        Self::write(&root.join("proc"), files);
        std::os::unix::fs::symlink("../sys", root.join("sys")).unwrap();
        System { root }
    }

    fn write(folder: &Path, files: &[(&str, &str)]) {
        for (path, content) in files {
            std::fs::create_dir_all(folder.join(path).parent().unwrap()).unwrap();
            std::fs::write(folder.join(path), content).unwrap();
        }
    }
}
