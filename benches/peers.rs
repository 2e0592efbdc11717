//! Octoform beside NGSolve, deal.II and PETSc, on the same work and the same two cores. `make bench` builds the peers
//! and runs this. The parts are `part`, `products`, `multigrid`, `bddc` and `elasticity`.

mod support;

use support::{Run, is_wanted, least};

fn peer(name: &str, ranks: usize, arguments: &str) -> Run {
    let folder = std::env::var("PEERS").unwrap_or("target/peers".into());
    Run::of(format!("{folder}/{name}"), ranks, arguments, &[])
}

fn row(work: &str, [theirs, ours]: [f64; 2], unit: &str) {
    println!("| {work} | {theirs:.3} {unit} | {ours:.3} {unit} | {:.1} |", theirs / ours);
}

fn assert_same_energy(theirs: &Run, ours: &Run) {
    assert!((ours.get("energy") / theirs.get("energy") - 1.0).abs() < 1e-7, "the two sides solved different problems");
}

fn part() {
    for (degree, method, settings) in [(2, "bddc", ""), (3, "bddc", ""), (2, "direct", "solver.method=direct")] {
        let python = std::env::var("PYTHON").unwrap_or("python3".into());
        let theirs = Run::of(
            python,
            1,
            &format!("benches/peers/ngsolve_angle.py benches/cases/angle.msh {degree} {method}"),
            &[],
        );
        let runs = [(); 2]
            .map(|()| Run::ours("solve", "angle", &format!("problem.degree={degree} --threads 2 {settings}"), &[]));
        assert_same_energy(&theirs, &runs[0]);
        let work = format!(
            "steel angle Q{degree}: {}",
            if method == "bddc" { "NGSolve's BDDC against the default" } else { "direct solves" }
        );
        row(&work, [theirs.get("setup_seconds") + theirs.get("solve_seconds"), runs[0].wall.min(runs[1].wall)], "s");
        row(&format!("{work}, memory"), [&theirs, &runs[0]].map(|run| 1e-9 * run.get("peak_bytes")), "GB");
    }
}

fn products() {
    for (mesh, degree, refine) in [
        ("cube", 1, 7),
        ("cube", 2, 6),
        ("cube", 4, 5),
        ("cube", 6, 5),
        ("annulus", 2, 5),
        ("skewed", 2, 6),
        ("skewed", 4, 5),
    ] {
        let theirs =
            least(2, || peer("dealii_gmg", 1, &format!("apply {mesh} {degree} {refine}")).get("apply_seconds"));
        let ours = least(2, || {
            Run::ours("bench", mesh, &format!("problem.degree={degree} mesh.refine={refine} --threads 1"), &[])
                .get("apply_seconds")
        });
        row(&format!("product, {mesh} Q{degree}"), [1e3 * theirs, 1e3 * ours], "ms");
    }
}

fn multigrid() {
    for (mesh, degree, refine) in [("cube", 2, 6), ("cube", 4, 5), ("annulus", 2, 5), ("skewed", 4, 5)] {
        let theirs = [2, 3, 5].map(|steps| peer("dealii_gmg", 2, &format!("solve {mesh} {degree} {refine} {steps}")));
        let ours = |method: &str| {
            Run::ours("solve", mesh, &format!("problem.degree={degree} mesh.refine={refine} --threads 2 {method}"), &[])
        };
        let cycles = [(); 3].map(|()| ours("solver.method=multigrid"));
        assert_same_energy(&theirs[0], &cycles[0]);
        let best = |runs: &[Run], time: &dyn Fn(&Run) -> f64| runs.iter().map(time).fold(f64::INFINITY, f64::min);
        // Debian's deal.II has a scalar level transfer, whose time is not held against it.
        let iterations = |run: &Run| run.get("solve_seconds") - run.get("transfer_seconds");
        let whole = best(&theirs, &|run| run.get("setup_seconds") + iterations(run));
        let label = format!("{mesh} Q{degree}");
        row(
            &format!("multigrid iterations, {label}"),
            [best(&theirs, &iterations), best(&cycles, &|run| run.get("solve_seconds"))],
            "s",
        );
        row(&format!("multigrid, whole process, {label}"), [whole, best(&cycles, &|run| run.wall)], "s");
        row(
            &format!("multigrid memory, {label}"),
            [&theirs[0], &cycles[0]].map(|run| 1e-9 * run.get("peak_bytes")),
            "GB",
        );
        row(
            &format!("default on 27 subdomains, whole process, {label}"),
            [whole, least(2, || ours("solver.subdomains=27").wall)],
            "s",
        );
    }
}

fn against_petsc(work: &str, ranks: usize, theirs: &str, case: &str, ours: &str) {
    let theirs = peer("petsc_peer", ranks, theirs);
    let ours = Run::ours("solve", case, &format!("problem.degree=1 mesh.trees=[3,3,3] --threads 2 {ours}"), &[]);
    assert_same_energy(&theirs, &ours);
    row(work, [theirs.get("setup_seconds") + theirs.get("solve_seconds"), ours.wall], "s");
    row(&format!("{work}, memory"), [&theirs, &ours].map(|run| 1e-9 * run.get("peak_bytes")), "GB");
}

fn local_solvers(options: [&str; 2]) -> String {
    let each =
        ["dirichlet", "neumann"].map(|side| format!("-pc_bddc_{side}_{} -pc_bddc_{side}_{}", options[0], options[1]));
    format!("-pc_bddc_use_faces {}", each.join(" "))
}

const CHOLMOD: [&str; 2] = ["pc_type cholesky", "pc_factor_mat_solver_type cholmod"];

fn bddc() {
    let gamg = local_solvers(["pc_type gamg", "approximate"]);
    let ours = "mesh.refine=5 solver.subdomains=27";
    against_petsc(
        "inexact BDDC, 27 × 32³ Q1",
        27,
        &format!("-m 32 {gamg}"),
        "cube",
        &format!("{ours} solver.bddc.local=multigrid"),
    );
    against_petsc(
        "exact BDDC, 27 × 32³ Q1",
        27,
        &format!("-m 32 {}", local_solvers(CHOLMOD)),
        "cube",
        &format!("{ours} solver.bddc.local=exact"),
    );
}

fn elasticity() {
    let theirs = format!("-elastic -m 16 {}", local_solvers(CHOLMOD));
    against_petsc(
        "elasticity, 27 × 16³ Q1: exact BDDC against the hybrid",
        27,
        &theirs,
        "elastic-cube",
        "mesh.refine=4 solver.subdomains=27 solver.bddc.local=multigrid",
    );
    let theirs = "-elastic -assembled -n 48 -pc_type gamg";
    against_petsc(
        "elasticity, 48³ Q1: GAMG against multigrid",
        2,
        theirs,
        "elastic-cube",
        "mesh.refine=4 solver.method=multigrid",
    );
}

fn main() {
    println!("| work | peer | Octoform | ratio |\n| --- | --- | --- | --- |");
    let parts: [(&str, fn()); 5] =
        [("part", part), ("products", products), ("multigrid", multigrid), ("bddc", bddc), ("elasticity", elasticity)];
    parts.into_iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, part)| part());
}
