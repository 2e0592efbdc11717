//! Under a real `mpirun`.

use crate::library::{WARMED_CENTER, example, last_number};
use crate::support::*;

#[test]
fn results_have_the_same_bits_on_any_ranks() {
    for method in [HYBRID, MULTIGRID] {
        let run = |ranks: usize| {
            let folder = Folder::new();
            let settings = [method, "solver.subdomains=10", "problem.degree=2", "adapt.cycles=2"];
            let summary = json(folder.octoform(ranks).arg("solve").arg(case("scrambled")).args(flags(&settings)));
            assert_eq!(summary["ranks"], ranks);
            let file = hdf5::File::open(folder.path("scrambled.vtkhdf")).unwrap();
            let values = file.dataset("VTKHDF/PointData/solution").unwrap().read_raw::<f64>().unwrap();
            (["energy", "estimate", "iterations"].map(|key| summary[key].clone()), values)
        };
        let serial = run(1);
        assert!(run(2) == serial && run(5) == serial, "{method}");
    }
}

#[test]
fn rank_groups_and_pipelined_methods_have_the_same_bits() {
    let levels = ["solver.bddc.coarse_subdomains=[6, 2]", "solver.bddc.coarse_ranks=[2, 1, 1]"];
    let pipelined = [[SCHWARZ, "solver.krylov=pipelined-gmres"], [FETI, "solver.krylov=pipelined-cg"]];
    for (settings, ranks) in [(levels, 7), (pipelined[0], 3), (pipelined[1], 3)] {
        let energy = |ranks: usize, settings: &[&str]| {
            json(
                Folder::new()
                    .octoform(ranks)
                    .arg("solve")
                    .arg(case("fichera"))
                    .args(flags(settings))
                    .args(["--set", "solver.subdomains=40"]),
            )["energy"]
                .clone()
        };
        assert_eq!(energy(ranks, &settings), energy(1, &settings[..if ranks == 7 { 1 } else { 2 }]), "{settings:?}");
    }
}

#[test]
fn ranks_without_cells_and_with_several_chunks_write_one_file() {
    let folder = Folder::new();
    let path = folder.write("case.toml", format!("{CUBE}source = 1{WALLS}"));
    let read = |ranks: usize| {
        json(folder.octoform(ranks).arg("solve").arg(&path).args(flags(&[
            "mesh.refine=5",
            "solver.subdomains=2",
            MULTIGRID,
        ])));
        let file = hdf5::File::open(folder.path("case.vtkhdf")).unwrap();
        ["Points", "Connectivity", "Offsets", "PointData/solution"]
            .map(|name| file.dataset(&format!("VTKHDF/{name}")).unwrap().read_raw::<f64>().unwrap())
    };
    assert!(read(3) == read(1));
}

#[test]
fn a_failure_ends_all_ranks_with_one_message() {
    crate::command::assert_failures(3);
}

#[test]
fn a_program_brings_its_own_communicator() {
    assert_close(
        last_number(&stdout(&mut launcher(&example("heat"), 3, &project(""))), ": "),
        WARMED_CENTER,
        1e-5,
        "heat",
    );
}

/// The limit on a file's size makes that rank's writes fail as a full disk does.
#[test]
fn a_full_disk_under_one_rank_ends_all_and_leaves_the_old_file() {
    let folder = Folder::new();
    folder.write("case.toml", format!("{CUBE}source = 1{WALLS}"));
    folder.write("case.vtkhdf", "old");
    // MPI makes large files of its own, so the limit is set only once the rank waits for its case.
    let script = r#"mkfifo pipe
        "$0" solve pipe --set output.file=case.vtkhdf &
        exec 3>pipe
        prlimit --pid $! --fsize=20000
        cat case.toml >&3; exec 3>&-; rm pipe
        wait $!"#;
    let limited = ["-n", "1", "sh", "-c", script, env!("CARGO_BIN_EXE_octoform")];
    let free = ["-n", "2", env!("CARGO_BIN_EXE_octoform"), "solve", "case.toml"];
    let groups: [&[&str]; 3] =
        if cfg!(feature = "mpio") { [&free, &[":"], &limited] } else { [&limited, &[":"], &free] };
    let output = mpirun(&folder.path("")).args(groups.concat()).output().unwrap();
    assert!(
        output.status.code() == Some(3) && stderr(&output).matches("cannot write case.vtkhdf").count() == 1,
        "{output:?}"
    );
    assert_eq!((folder.names().len(), std::fs::read(folder.path("case.vtkhdf")).unwrap()), (2, b"old".into()));
}

/// Its ranks inherit the variables of the step that started its daemons, one for each node.
#[test]
fn a_launcher_inside_a_slurm_step_is_not_refused() {
    for ranks in [1, 2] {
        let folder = Folder::new();
        let mut command = mpirun(&folder.path(""));
        command.args(["-n", &ranks.to_string(), "env", "SLURM_STEP_NUM_TASKS=16", "SLURM_PROCID=3"]);
        let summary = json(command.arg(env!("CARGO_BIN_EXE_octoform")).arg("solve").arg(case("sine-3d")));
        assert_eq!(summary["ranks"], ranks);
    }
}

/// `make test-mpich` names a launcher that does not belong to the build.
#[test]
#[ignore = "needs a second MPI"]
fn another_mpis_launcher_is_refused() {
    let folder = Folder::new();
    let mut command = mpirun_named(&std::env::var("OTHER_MPIRUN").unwrap(), &folder.path(""));
    let output =
        command.args(["-n", "3", env!("CARGO_BIN_EXE_octoform"), "solve"]).arg(case("fichera")).output().unwrap();
    assert!(output.status.code() == Some(2) && stderr(&output).matches("MPI joined only 1").count() == 1, "{output:?}");
    assert!(folder.names().is_empty());
}

/// Nothing binds the ranks, as on a cluster that leaves it to the job to keep to its part of a node.
#[test]
fn a_rank_starts_no_more_threads_than_slurm_granted() {
    for (ranks, variable) in [(1, "SLURM_CPUS_PER_TASK=1"), (2, "SLURM_CPUS_ON_NODE=2")] {
        let folder = Folder::new();
        let mut command = mpirun(&folder.path(""));
        command.args(["--bind-to", "none", "-n", &ranks.to_string(), "env", variable, env!("CARGO_BIN_EXE_octoform")]);
        assert_eq!(json(command.arg("solve").arg(case("sine-3d")))["threads"], 1, "{variable}");
    }
}

#[test]
fn a_coarse_rank_has_its_memory_predicted_and_keeps_to_the_limit() {
    let settings = [HYBRID, "solver.bddc.coarse_subdomains=[]", "solver.bddc.coarse_ranks=[1]", "output.file="];
    let command = |folder: &Folder, limit: &str| {
        let mut command = folder.octoform(5);
        command.arg("solve").arg(case("elastic-cube")).args(flags(&with(&cubes(10, 1), &settings)));
        command.args(["--threads", "1", "--set", &format!("solver.memory_limit={limit}")]);
        command
    };
    let folder = Folder::new();
    let summary = json(&mut command(&folder, "1GiB"));
    let [predicted, peak] = ["predicted_bytes", "peak_bytes"].map(|key| summary[key].as_f64().unwrap());
    assert_close(predicted, peak, 0.25, "the coarse rank");
    let refused = command(&folder, "130MiB").output().unwrap();
    assert!(refused.status.code() == Some(3) && stderr(&refused).contains("memory"), "{}", stderr(&refused));
}
