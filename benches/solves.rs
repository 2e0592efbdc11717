//! Whole solves away from the easiest case, to show any cliff. The parts are `variety` and `methods`.

mod support;

use support::{Run, is_wanted, least};

const VARIETY: [(&str, &str, &str); 13] = [
    ("cube Q2", "cube", "mesh.refine=6"),
    ("smooth coefficient", "cube", "mesh.refine=6 problem.coefficient=1+x*y+sin(3*z)^2"),
    ("rough coefficient", "cube", "mesh.refine=6 problem.coefficient=2+sin(90*x*y+70*z)"),
    ("formula as source", "cube", "mesh.refine=6 problem.source=sin(5*x)*cos(3*y)*exp(z)"),
    ("2D, Q3", "cube", "mesh.upper=[1,1] mesh.refine=9 problem.degree=3"),
    ("Q1", "cube", "mesh.refine=7 problem.degree=1"),
    ("Q3", "cube", "mesh.refine=5 problem.degree=3"),
    ("Q5", "cube", "mesh.refine=5 problem.degree=5"),
    ("Q7", "cube", "mesh.refine=4 problem.degree=7"),
    ("37 ragged subdomains", "cube", "mesh.refine=6 solver.subdomains=37"),
    ("annulus Q2", "annulus", "mesh.refine=5"),
    ("64,000 trees", "cube", "mesh.refine=0 mesh.trees=[40,40,40]"),
    ("elasticity Q2", "elastic-cube", "mesh.refine=5 problem.degree=2"),
];

fn variety() {
    println!(
        "| case | unknowns | product, million/s on one core | iterations | set-up, s | solve, s | bytes/unknown |\n|{}",
        " --- |".repeat(7)
    );
    let cases =
        VARIETY.map(|case| (case, "")).into_iter().chain([(("portable path", VARIETY[0].1, VARIETY[0].2), "portable")]);
    for ((name, case, settings), simd) in cases {
        let run = |verb: &str, threads: usize| {
            Run::ours(
                verb,
                case,
                &format!("{settings} solver.method=multigrid --threads {threads}"),
                &[("OCTOFORM_SIMD", simd)],
            )
        };
        let (product, solve) = (least(2, || run("bench", 1).get("apply_seconds")), run("solve", 2));
        let [unknowns, iterations, setup, seconds, peak] =
            ["unknowns", "iterations", "setup_seconds", "solve_seconds", "peak_bytes"].map(|key| solve.get(key));
        let (millions, bytes) = (1e-6 * unknowns, peak / unknowns);
        println!(
            "| {name} | {millions:.1} M | {:.0} | {iterations} | {setup:.2} | {seconds:.2} | {bytes:.0} |",
            millions / product
        );
    }
}

fn methods() {
    println!("\n| method | iterations | whole process, µs/unknown | bytes/unknown |\n|{}", " --- |".repeat(4));
    for (name, settings) in [
        ("multigrid", "solver.method=multigrid"),
        ("hybrid", ""),
        ("exact BDDC", "solver.bddc.local=exact"),
        ("adaptive BDDC", "solver.bddc.local=exact solver.bddc.adaptive_threshold=5"),
        ("GenEO Schwarz", "solver.method=schwarz"),
        ("Total FETI", "solver.method=feti"),
        ("lumped FETI", "solver.method=feti solver.feti.preconditioner=lumped"),
        ("hybrid FETI, 8 clusters", "solver.method=feti solver.feti.clusters=8"),
    ] {
        let run = Run::ours(
            "solve",
            "cube",
            &format!("mesh.trees=[6,6,6] mesh.refine=2 solver.subdomains=216 --threads 2 {settings}"),
            &[],
        );
        let unknowns = run.get("unknowns");
        println!(
            "| {name} | {} | {:.1} | {:.0} |",
            run.get("iterations"),
            1e6 * run.wall / unknowns,
            run.get("peak_bytes") / unknowns
        );
    }
}

fn main() {
    let parts: [(&str, fn()); 2] = [("variety", variety), ("methods", methods)];
    parts.into_iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, part)| part());
}
