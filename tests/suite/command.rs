//! The binary: its output and its exit status.

use crate::support::*;

#[test]
fn solve_writes_a_file_and_a_summary() {
    let folder = Folder::new();
    let text = stdout(folder.octoform(1).arg("solve").arg(case("sine-3d")));
    assert!(
        ["5,527 unknowns", "converged in", "3.632043", "sine-3d.vtkhdf"].iter().all(|part| text.contains(part)),
        "{text}"
    );
    assert_eq!(folder.names(), ["sine-3d.vtkhdf"]);
}

#[test]
fn the_json_has_every_key_and_each_cycle() {
    let summary = json(Folder::new().octoform(1).arg("solve").arg(case("sine-3d")).args([
        "--threads",
        "3",
        "--set",
        "adapt.cycles=2",
    ]));
    let keys = "status method krylov iterations cells unknowns subdomains ranks threads simd residual condition energy l2_error h1_error \
        estimate coarse_unknowns setup_seconds solve_seconds coarse_wait_seconds peak_bytes";
    assert!(
        keys.split_whitespace().all(|key| !summary[key].is_null() && summary[key] == summary["cycles"][1][key]),
        "{summary}"
    );
    assert_eq!((summary["status"].as_str(), summary["threads"].as_u64()), (Some("converged"), Some(3)));
}

#[test]
fn every_instruction_set_can_be_chosen() {
    for simd in octoform_kernels::Simd::available().into_iter().map(|simd| simd.name()) {
        let summary = json(
            Folder::new()
                .octoform(1)
                .env("OCTOFORM_SIMD", simd)
                .arg("solve")
                .arg(case("scrambled"))
                .args(["--set", "solver.rtol=1e-10"]),
        );
        assert_eq!(summary["simd"], simd);
        assert_close(summary["energy"].as_f64().unwrap(), 0.858663730144, 1e-9, simd);
    }
}

/// Each row is a setting, the exit status, and a part of the message.
pub const FAILURES: [(&str, i32, &str); 5] = [
    ("solver.max_iterations=1", 1, "did not converge"),
    ("problem.degre=3", 2, "`degree`"),
    ("problem.coefficient=0.9 - x", 2, "must be positive"),
    ("mesh.refine=20", 3, "memory"),
    ("output.file=missing/u.vtkhdf", 3, "missing/u.vtkhdf"),
];

pub fn assert_failures(ranks: usize) {
    for (setting, status, part) in FAILURES {
        let folder = Folder::new();
        let output =
            folder.octoform(ranks).arg("solve").arg(case("fichera")).args(["--set", setting]).output().unwrap();
        assert!(
            output.status.code() == Some(status) && stderr(&output).matches(part).count() == 1,
            "{setting}: {}",
            stderr(&output)
        );
        assert!(folder.names().is_empty());
    }
}

#[test]
fn failures_have_their_exit_status() {
    assert_failures(1);
    let folder = Folder::new();
    let output =
        folder.octoform(1).arg("solve").arg(folder.write("case.toml", format!("{SQUARE}degree = 0"))).output().unwrap();
    assert!(stderr(&output).contains("case.toml, line 6") && stderr(&output).contains("6 | degree = 0"));
}

#[test]
fn a_process_that_is_alone_among_several_is_refused() {
    let launches: [&[(&str, &str)]; 3] = [
        &[("PMI_SIZE", "4"), ("PMI_RANK", "0")],
        &[("MV2_COMM_WORLD_SIZE", "4"), ("MV2_COMM_WORLD_RANK", "0")],
        &[("SLURM_STEP_NUM_TASKS", "4"), ("SLURM_PROCID", "0")],
    ];
    let cause = if cfg!(feature = "mpi") { "MPI joined only 1" } else { "without MPI" };
    for variables in launches {
        let folder = Folder::new();
        let output =
            folder.octoform(1).envs(variables.iter().copied()).arg("solve").arg(case("fichera")).output().unwrap();
        let is_named = [variables[0].0, "4 processes", cause].iter().all(|part| stderr(&output).contains(part));
        assert!(output.status.code() == Some(2) && is_named && folder.names().is_empty(), "{output:?}");
    }
}

#[test]
fn bench_and_mesh_report_their_facts() {
    let folder = Folder::new();
    let bench = json(folder.octoform(1).arg("bench").arg(case("fichera")));
    assert!(bench["unknowns"] == 9493 && bench["apply_seconds"].as_f64().unwrap() > 0.0);
    let mesh = json(folder.octoform(1).arg("mesh").arg(project("tests/meshes/pipe-64.msh41")));
    assert_eq!([&mesh["dimension"], &mesh["trees"], &mesh["order"], &mesh["groups"][0]["size"]], [3, 4, 3, 4]);
    assert!(stdout(folder.octoform(1).arg("mesh").arg(project("meshes/bracket.msh"))).contains("\"bronze\""));
}

#[test]
fn the_partition_examples_have_plausible_efficiencies() {
    for (name, least, most) in
        [("uniform", 0.99, 1.0), ("circle", 0.4, 1.0), ("quadrant", 0.5, 1.0), ("sine-curve", 0.2, 0.9)]
    {
        let model = json(Folder::new().octoform(1).current_dir(project("")).args([
            "partition",
            &format!("examples/partition/{name}.toml"),
            "--parts",
            "1024",
        ]));
        assert!((least..=most).contains(&model["efficiency"].as_f64().unwrap()), "{name}: {model}");
    }
}
