//! More levels, rank groups, inexact solves, and the tools for choosing among them.

use crate::support::*;
use octoform::ErrorKind;

fn cube() -> std::path::PathBuf {
    project("benches/cases/cube.toml")
}

#[test]
fn iterations_stay_flat_with_more_subdomains_and_levels() {
    let run = |k: usize, levels: &str| {
        solve(&cube(), &with(&cubes(k, 2), &[HYBRID, &format!("solver.bddc.coarse_subdomains={levels}")]))
    };
    assert!(run(12, "[]").iterations <= run(5, "[]").iterations + 1);
    for (levels, sizes) in [("[8]", &[2863, 19][..]), ("[64, 8]", &[2863, 279, 19])] {
        let summary = run(8, levels);
        assert!(summary.coarse_unknowns == sizes && summary.iterations <= 14, "{summary:?}");
    }
    assert_eq!(
        solve(&cube(), &with(&cubes(11, 1), &[])).coarse_unknowns.len(),
        2,
        "more than 1024 subdomains get a third level"
    );
}

#[test]
fn dedicated_ranks_and_overlap_change_no_bit() {
    for (name, coarse) in
        [("scrambled", "solver.rtol=1e-8"), ("cantilever", "solver.rtol=1e-8"), ("fichera", "solver.bddc.coarse=1e-2")]
    {
        let levels = ["solver.subdomains=40", "solver.bddc.coarse_subdomains=[6, 2]", coarse];
        let alone = solve(&case(name), &levels);
        for overlap in ["solver.bddc.overlap=true", "solver.bddc.overlap=false"] {
            let spread =
                solve_on(7, &case(name), &[&levels[..], &["solver.bddc.coarse_ranks=[2, 1, 1]", overlap]].concat());
            assert_eq!((spread.energy, &spread.coarse_unknowns), (alone.energy, &alone.coarse_unknowns), "{name}");
        }
    }
    assert!(
        try_text(SQUARE, &["solver.bddc.coarse_ranks=[1]"]).unwrap_err().message().contains("none for the fine level")
    );
}

#[test]
fn every_inexact_variant_and_iteration_gives_the_same_solution() {
    for name in ["fichera", "elastic-cube"] {
        let base = ["solver.subdomains=20", if name == "fichera" { "mesh.refine=2" } else { "mesh.refine=3" }];
        let exact = solve(&case(name), &[base[0], base[1], EXACT]);
        for (settings, krylov) in [
            (&["bddc.basis=1e-1", "bddc.dirichlet=1e-4"][..], "FlexibleCg"),
            (&["bddc.basis=1e-1", "bddc.dirichlet=1e-2", "krylov=fgmres"], "Fgmres"),
            (&["bddc.neumann=1e-1"], "FlexibleCg"),
            (&["bddc.dirichlet=exact"], "Cg"),
            (&["bddc.neumann=exact"], "Cg"),
            (&["bddc.basis=exact"], "Cg"),
            (&["bddc.coarse=1e-2", "bddc.coarse_subdomains=[3]"], "FlexibleCg"),
            (&["bddc.coarse=exact", "bddc.coarse_subdomains=[3]"], "Cg"),
            (&["krylov=gmres", "restart=5"], "Gmres"),
            (&["krylov=pipelined-gmres"], "PipelinedGmres"),
            (&["krylov=pipelined-cg"], "PipelinedCg"),
        ] {
            let settings: Vec<String> = settings.iter().map(|setting| format!("solver.{setting}")).collect();
            let summary = solve(&case(name), &with(&settings, &base));
            assert_close(summary.energy, exact.energy, 1e-7, &settings);
            assert!(
                format!("{:?}", summary.krylov) == krylov
                    && summary.residual < 1.1e-8
                    && summary.iterations <= 2 * exact.iterations + 4,
                "{settings:?}: {summary:?}"
            );
        }
        let tight = solve(
            &case(name),
            &[&base[..], &["solver.bddc.dirichlet=1e-10", "solver.bddc.neumann=1e-10", "solver.bddc.basis=1e-10"]]
                .concat(),
        );
        assert_close(tight.condition.unwrap(), exact.condition.unwrap(), 0.02, "tight tolerances are exact solves");
    }
}

#[test]
fn the_shipped_variants_converge() {
    for name in ["dirichlet-1e-4", "dirichlet-1e-2", "basis-1e-1", "one-cycle", "amg"] {
        assert!(
            solve(&project(&format!("examples/inexact/{name}.toml")), &["mesh.refine=3"]).iterations <= 11,
            "{name}"
        );
    }
}

#[test]
fn the_trace_has_every_rank_and_the_papers_order() {
    let folder = Folder::new();
    let settings = ["output.file=", "solver.subdomains=9", "solver.bddc.coarse_ranks=[1]"];
    let traced = octoform::Case::read(case("fichera"), &settings).unwrap().with_trace(folder.path("trace.json"));
    octoform::Communicator::in_process(3, |comm| traced.solve(comm, |_| {}).map(drop).unwrap());
    let trace: serde_json::Value = serde_json::from_slice(&std::fs::read(folder.path("trace.json")).unwrap()).unwrap();
    let names = |rank: u64| {
        let spans =
            trace["traceEvents"].as_array().unwrap().iter().filter(|event| event["pid"] == rank && event["ph"] == "X");
        spans.map(|event| event["name"].as_str().unwrap()).filter(|&name| name != "waiting").collect::<Vec<_>>()
    };
    let fine = [
        "multigrid set-up",
        "constraints and weights",
        "Neumann set-up and coarse basis",
        "Dirichlet set-up",
        "global smoothing",
        "Dirichlet solves",
        "Neumann solves",
        "Dirichlet solves",
        "global smoothing",
    ];
    let coarse = ["coarse symbolic set-up", "coarse set-up", "coarse solve"];
    assert!(names(0)[1..10] == fine && names(1)[1..10] == fine && names(2)[1..4] == coarse);
}

#[test]
fn compare_goes_on_past_a_method_that_does_not_fit() {
    let methods = "bddc-multigrid,direct,schwarz:memory_limit=2GiB,bddc-exact:memory_limit=2GiB:bddc.coarse_subdomains=[4,2],multigrid";
    let folder = Folder::new();
    let settings = ["solver.memory_limit=60MiB", "solver.subdomains=16"];
    let runs = json(folder.octoform(1).arg("compare").arg(cube()).args(flags(&settings)).args(["--methods", methods]))
        ["runs"]
        .clone();
    assert!(runs[1]["name"] == "direct" && runs[1]["status"] == "does not fit", "{runs}");
    assert!(
        [0, 2, 3, 4]
            .iter()
            .all(|&run| runs[run]["status"] == "converged" && runs[run]["difference"].as_f64().unwrap() < 1e-6),
        "{runs}"
    );
    assert!(
        runs[4]["peak_bytes"].as_f64() < runs[3]["peak_bytes"].as_f64().map(|bytes| 0.7 * bytes),
        "each run has its own peak: {runs}"
    );
    let table = stdout(folder.octoform(1).arg("compare").arg(case("l-shape")));
    assert!(table.lines().count() == 5 && table.contains("bddc-exact") && table.contains("default"), "{table}");
}

#[test]
fn the_peak_is_predicted_to_within_a_quarter() {
    for (name, settings) in [
        ("cube", &["mesh.refine=6", "solver.max_iterations=2"][..]),
        ("cube", &["mesh.refine=6", "solver.max_iterations=2", MULTIGRID, "problem.coefficient=1 + x*y"]),
        ("cube", &["mesh.refine=5", "solver.max_iterations=2", HYBRID, "problem.degree=4"]),
        ("cube", &["mesh.refine=7", "solver.max_iterations=2", "problem.degree=1", "solver.bddc.entry=linear"]),
        ("cube", &["mesh.refine=5", "solver.max_iterations=2", "problem.degree=3", "mesh.upper=[100, 100, 1]"]),
        ("sheet", &["mesh.refine=0", DIRECT]),
        ("angle", &["solver.max_iterations=2", HYBRID]),
        ("cube", &["mesh.refine=0", "mesh.trees=[40, 40, 40]", "problem.degree=1", "solver.max_iterations=2"]),
        (
            "cube",
            &["mesh.refine=5", "problem.degree=1", "solver.max_iterations=2", SCHWARZ, "solver.schwarz.coarse=kernel"],
        ),
        ("cube", &["mesh.refine=5", "solver.max_iterations=2", "solver.subdomains=64", FETI]),
        ("annulus", &["mesh.refine=4", "problem.degree=3", "solver.max_iterations=2"]),
        ("cube", &["mesh.refine=6", "problem.degree=1", "solver.max_iterations=2", "solver.subdomains=64", EXACT]),
        ("cube", &["mesh.refine=8", "mesh.upper=[1, 1]", "solver.max_iterations=2", EXACT]),
    ] {
        let mut command = Folder::new().octoform(1);
        command.current_dir(project("benches/cases")).args([
            "solve",
            &format!("{name}.toml"),
            "--json",
            "--threads",
            "2",
            "--set",
            "output.file=",
        ]);
        let summary: serde_json::Value =
            serde_json::from_slice(&command.args(flags(settings)).output().unwrap().stdout).unwrap();
        assert_close(
            summary["predicted_bytes"].as_f64().unwrap(),
            summary["peak_bytes"].as_f64().unwrap(),
            0.25,
            settings,
        );
    }
}

#[test]
fn a_run_over_the_limit_says_what_would_fit() {
    let error = try_text(
        &format!("{CUBE}{WALLS}"),
        &["mesh.refine=6", "solver.subdomains=64", "solver.memory_limit=1GiB", EXACT],
    )
    .unwrap_err();
    assert!(
        error.kind() == ErrorKind::Memory
            && ["the hybrid", "ranks"].iter().all(|remedy| error.message().contains(remedy)),
        "{error}"
    );
}

#[test]
fn an_adaptive_run_stops_at_the_limit_and_keeps_its_solution() {
    let folder = Folder::new();
    let settings = ["adapt.accuracy=1e-6", "solver.memory_limit=30MiB", "problem.degree=2"];
    let summary = json(folder.octoform(1).arg("solve").arg(project("examples/fichera.toml")).args(flags(&settings)));
    assert!(
        summary["cycles"].as_array().unwrap().len() < 20
            && summary["notes"][0].as_str().unwrap().contains("refinement stopped")
    );
    let cells = hdf5::File::open(folder.path("fichera.vtkhdf")).unwrap().dataset("VTKHDF/Types").unwrap().size();
    assert_eq!(summary["cells"], cells);
}

#[test]
fn a_plan_uses_all_cores_and_matches_a_real_run() {
    let plan = |cores: &str, settings: &[&str]| {
        json(
            Folder::new()
                .octoform(1)
                .current_dir(project(""))
                .arg("plan")
                .arg(cube())
                .args(["--cores", cores])
                .args(flags(settings)),
        )
    };
    let large = plan("1000000", &["mesh.refine=12"]);
    let levels = large["levels"].as_array().unwrap();
    assert!(
        levels.len() >= 3 && levels.iter().map(|level| level["ranks"].as_u64().unwrap()).sum::<u64>() == 1_000_000,
        "{large}"
    );
    let settings = cubes(5, 3);
    for entry in ["solver.rtol=1e-8", "solver.bddc.entry=fine", "solver.bddc.entry=linear", "solver.bddc.entry=1"] {
        let small = plan("1", &with(&settings, &[entry]));
        let real = solve(&cube(), &with(&settings, &[entry, "solver.method=bddc"]));
        assert_eq!(small["entry"], serde_json::json!(real.entry.as_ref().unwrap().level));
        assert_eq!(small["levels"][1]["unknowns"].as_f64(), Some(real.coarse_unknowns[0] as f64));
        assert!(
            small["predicted_iterations"].as_u64().unwrap().abs_diff(real.iterations as u64) <= 2,
            "{small} {real:?}"
        );
    }
}
