//! How many threads a rank may start.

use super::Communicator;
use super::placement::{ControlGroup, Placement, System};

impl Communicator {
    /// The cores that this rank has to itself: its share of those that it may run on, within the quotas of its control
    /// groups and what Slurm has granted it. At least one.
    pub fn cores(&self) -> usize {
        cores(&System::real(), &self.machine(), |name| std::env::var(name).ok()?.parse().ok())
    }
}

/// The processors' worth of time that a group may use.
fn quota(group: &ControlGroup) -> Option<f64> {
    let version_1 = [group.numbers("cpu.cfs_quota_us"), group.numbers("cpu.cfs_period_us")].concat();
    match (&group.numbers("cpu.max")[..], &version_1[..]) {
        (&[time, period], _) | (_, &[time, period]) => Some(time as f64 / period as f64),
        _ => None,
    }
}

fn cores(system: &System, machine: &[Placement], variable: impl Fn(&str) -> Option<u32>) -> usize {
    // Each processor is split among the ranks that may run on it.
    let sharers = |processor: usize| machine.iter().filter(|rank| rank.runs_on(processor)).count().max(1);
    let of_mask: f64 = system.placement().processors().map(|processor| 1.0 / sharers(processor) as f64).sum();
    let groups = system.control_groups("cpu");
    let of_groups = groups.iter().filter_map(|group| Some(quota(group)? / group.members(machine) as f64));
    // A cluster may leave it to the job to keep to what it was granted.
    let of_node = || Some(f64::from(variable("SLURM_CPUS_ON_NODE")?) / machine.len() as f64);
    let granted = variable("SLURM_CPUS_PER_TASK").map(f64::from).or_else(of_node);
    // Six sixths may add up to just under one.
    const ROUNDING: f64 = 1e-9;
    ((of_groups.chain(granted).fold(of_mask, f64::min) + ROUNDING) as usize).max(1)
}

#[cfg(test)]
mod tests {
    use super::super::placement::MockMachine;
    use super::*;

    /// The cores of ranks with these masks and control groups, on a machine of 64.
    fn cores_of(ranks: &[(&str, &str)], variables: &[(&str, u32)]) -> Vec<usize> {
        let mock = MockMachine::new(&[
            ("devices/system/cpu/online", "0-63\n"),
            ("fs/cgroup/free/cpu.max", "max 100000\n"),
            ("fs/cgroup/job/cpu.max", "1200000 100000\n"),
            ("fs/cgroup/job/small/cpu.max", "250000 100000\n"),
            ("fs/cgroup/job/large/cpu.max", "max 100000\n"),
            ("fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n"),
            ("fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n"),
            ("fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us", "400000\n"),
            ("fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us", "50000\n"),
        ]);
        let process = |&(mask, group): &(&str, &str)| {
            mock.process(&[("self/status", &format!("Cpus_allowed_list:\t{mask}\n")), ("self/cgroup", group)])
        };
        let systems: Vec<System> = ranks.iter().map(process).collect();
        let machine: Vec<Placement> = systems.iter().map(System::placement).collect();
        let variable = |name: &str| Some(variables.iter().find(|variable| variable.0 == name)?.1);
        systems.iter().map(|system| cores(system, &machine, variable)).collect()
    }

    #[test]
    fn ranks_split_the_processors_that_their_masks_share() {
        let with_masks = |masks: &[&str]| cores_of(&Vec::from_iter(masks.iter().map(|&mask| (mask, "0::/free"))), &[]);
        assert_eq!(with_masks(&["0-255"]), [64]);
        assert_eq!(with_masks(&["8-15"; 4]), [2; 4]);
        assert_eq!(with_masks(&["0-11"; 6]), [2; 6]);
        assert_eq!(with_masks(&["0-47", "48-51,60", "52"]), [48, 5, 1]);
        assert_eq!(with_masks(&["0-7", "0-7", "32-39"]), [4, 4, 8]);
        assert_eq!(with_masks(&["3"; 2]), [1; 2]);
    }

    #[test]
    fn ranks_split_the_quotas_of_the_groups_that_they_share() {
        assert_eq!(cores_of(&[("0-63", "0::/job/large"); 3], &[]), [4; 3]);
        assert_eq!(cores_of(&[("0-63", "0::/job/small"), ("0-63", "0::/job/large")], &[]), [2, 6]);
        assert_eq!(cores_of(&[("0-63", "5:memory:/other\n4:cpu,cpuacct:/job/hidden"); 2], &[]), [4; 2]);
    }

    #[test]
    fn ranks_keep_to_what_slurm_granted() {
        let ranks = [("0-63", "0::/free"); 2];
        assert_eq!(cores_of(&ranks, &[("SLURM_CPUS_PER_TASK", 3), ("SLURM_CPUS_ON_NODE", 1)]), [3; 2]);
        assert_eq!(cores_of(&ranks, &[("SLURM_CPUS_ON_NODE", 10)]), [5; 2]);
        assert_eq!(cores_of(&ranks, &[("SLURM_CPUS_PER_TASK", 100)]), [32; 2]);
    }
}
