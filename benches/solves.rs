//! Whole solves away from the easiest case, to show any cliff. The parts are `variety`, `default`, `methods`,
//! `inexact`, `scaling`, `contrast`, `large` and `plan`.

mod support;

use support::{Run, is_wanted, least};

const VARIETY: [(&str, &str, &str); 19] = [
    ("cube Q2", "cube", "mesh.refine=6"),
    ("smooth coefficient", "cube", "mesh.refine=6 problem.coefficient=1+x*y+sin(3*z)^2"),
    ("rough coefficient", "cube", "mesh.refine=6 problem.coefficient=2+sin(90*x*y+70*z)"),
    (
        "one value for each cell",
        "cube",
        "mesh.refine=6 problem.coefficient=2+sin(floor(64*x)+7*floor(64*y)*floor(64*z))",
    ),
    ("formula as source", "cube", "mesh.refine=6 problem.source=sin(5*x)*cos(3*y)*exp(z)"),
    ("2D, Q3", "cube", "mesh.upper=[1,1] mesh.refine=9 problem.degree=3"),
    ("Q1", "cube", "mesh.refine=7 problem.degree=1"),
    ("Q3", "cube", "mesh.refine=5 problem.degree=3"),
    ("Q5", "cube", "mesh.refine=5 problem.degree=5"),
    ("Q7", "cube", "mesh.refine=4 problem.degree=7"),
    ("37 ragged subdomains", "cube", "mesh.refine=6 solver.subdomains=37"),
    ("annulus Q2", "annulus", "mesh.refine=5"),
    ("64,000 trees", "cube", "mesh.refine=0 mesh.trees=[40,40,40]"),
    ("steel angle Q3", "angle", "problem.degree=3"),
    ("elasticity Q2", "elastic-cube", "mesh.refine=5 problem.degree=2"),
    ("cube Q4", "cube", "mesh.refine=5 problem.degree=4"),
    ("cube Q4, discontinuous", "cube", "mesh.refine=4 problem.degree=4 problem.element=discontinuous"),
    ("skewed Q4", "skewed", "mesh.refine=5 problem.degree=4"),
    ("skewed Q4, discontinuous", "skewed", "mesh.refine=4 problem.degree=4 problem.element=discontinuous"),
];

fn variety() {
    println!(
        "| case | unknowns | product, million/s on one core | iterations | set-up, s | solve, \
         s | bytes/unknown |\n|{}",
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
        let product = least(2, || run("bench", 1).get("apply_seconds"));
        let solve = run("solve", 2);
        let [unknowns, iterations, setup, seconds, peak] =
            ["unknowns", "iterations", "setup_seconds", "solve_seconds", "peak_bytes"].map(|key| solve.get(key));
        let (millions, bytes) = (1e-6 * unknowns, peak / unknowns);
        println!(
            "| {name} | {millions:.1} M | {:.0} | {iterations} | {setup:.2} | {seconds:.2} | {bytes:.0} |",
            millions / product
        );
    }
}

/// A name, a case, its settings, and the fixed choices to hold the default against.
const HARD: [(&str, &str, &str, &[&str]); 12] = [
    ("cube Q1, 27 pieces", "cube", "mesh.refine=7 problem.degree=1 solver.subdomains=27", &[MULTIGRID]),
    ("cube Q2, 27 pieces", "cube", "mesh.refine=6 solver.subdomains=27", &[MULTIGRID]),
    ("cube Q4, 27 pieces", "cube", "mesh.refine=5 problem.degree=4 solver.subdomains=27", &[MULTIGRID]),
    ("annulus Q2, 27 pieces", "annulus", "mesh.refine=5 solver.subdomains=27", &[MULTIGRID]),
    ("aquifer, cells 100 × 100 × 1", "aquifer", "", &[MULTIGRID]),
    ("needles, cells 100 × 1 × 1", "aquifer", "mesh.upper=[1000,10,10] problem.degree=2", &[MULTIGRID]),
    ("sheet, 200 times its thickness", "sheet", "", &[MULTIGRID, DIRECT]),
    (
        "rod, 50 times its width",
        "sheet",
        "mesh.upper=[50,1,1] mesh.trees=[5,1,1] mesh.refine=2 boundary.0.on=xmin",
        &[MULTIGRID, DIRECT],
    ),
    ("rubber block in 2D", "rubber", "", &[DIRECT]),
    ("channels at 3e6", "../../examples/channels", "", &[DIRECT]),
    ("bars at 1e6 in 3D", "bars", "", &[MULTIGRID]),
    ("swept bracket, 4 cycles", "swept-bracket", "", &[MULTIGRID]),
];
const MULTIGRID: &str = "solver.method=multigrid";
const DIRECT: &str = "solver.method=direct";

fn default() {
    println!(
        "\n| case | unknowns | the default ends with | iterations | s | multigrid or direct: iterations | s |\n|{}",
        " --- |".repeat(7)
    );
    for (name, case, settings, fixed) in HARD {
        let fastest = |choices: &[&str]| {
            let runs = choices.iter().flat_map(|choice| [choice; 3]);
            let runs = runs.map(|choice| Run::ours("solve", case, &format!("{settings} {choice} --threads 2"), &[]));
            runs.min_by(|a, b| a.wall.total_cmp(&b.wall)).expect("there is a choice")
        };
        let (chosen, fixed) = (fastest(&[""]), fastest(fixed));
        let [unknowns, iterations] = ["unknowns", "iterations"].map(|key| chosen.get(key));
        println!(
            "| {name} | {:.2} M | {} | {iterations} | {:.2} | {} | {:.2} |",
            1e-6 * unknowns,
            choice_of(&chosen),
            chosen.wall,
            fixed.get("iterations"),
            fixed.wall
        );
    }
}

/// The values of the settings that the solver chose.
fn choice_of(run: &Run) -> String {
    let settings = run.report["choice"]["settings"].as_array().expect("the solver chose");
    let values: Vec<&str> = settings.iter().filter_map(|setting| setting.as_str()?.rsplit('.').next()).collect();
    format!("`{}`", values.join(" ").trim_start_matches("method="))
}

fn methods() {
    println!("\n| method | iterations | whole process, µs/unknown | bytes/unknown |\n|{}", " --- |".repeat(4));
    for (name, settings) in [
        ("multigrid", "solver.method=multigrid"),
        ("hybrid", ""),
        ("classical hybrid", "solver.bddc.entry=fine"),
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

fn cubes(across: usize, refine: usize) -> String {
    format!(
        "problem.degree=1 mesh.trees=[{across},{across},{across}] mesh.refine={refine} solver.subdomains={} \
         --threads 2",
        across.pow(3)
    )
}

fn inexact() {
    println!("\n| solves | iterations | condition | set-up, s | solve, s | peak, MB |\n|{}", " --- |".repeat(6));
    for slots in [
        "local=exact",
        "dirichlet=exact",
        "neumann=exact",
        "basis=1e-1 dirichlet=1e-4",
        "basis=1e-1 dirichlet=1e-2",
        "basis=1e-1",
        "local=multigrid",
        "local=multigrid coarse=amg",
    ] {
        let settings: String = slots.split(' ').map(|slot| format!(" solver.bddc.{slot}")).collect();
        let run = Run::ours("solve", "cube", &(cubes(4, 4) + &settings), &[]);
        let [iterations, condition, setup, solve, peak] =
            ["iterations", "condition", "setup_seconds", "solve_seconds", "peak_bytes"].map(|key| run.get(key));
        println!("| `{slots}` | {iterations} | {condition:.2} | {setup:.2} | {solve:.2} | {:.0} |", 1e-6 * peak);
    }
}

fn scaling() {
    println!(
        "\n| subdomains | exact, 2 levels | hybrid, 2 levels | hybrid with AMG | hybrid, 3 levels | hybrid, 3 levels, `ce` | \
         default |\n|{}",
        " --- |".repeat(7)
    );
    for across in [4usize, 8, 16] {
        let three = format!("solver.bddc.coarse_subdomains=[{}]", (across / 4).pow(3));
        let two = "solver.bddc.coarse_subdomains=[]";
        let classical = "solver.bddc.local=multigrid";
        let variants = [
            format!("{two} solver.bddc.local=exact"),
            format!("{two} {classical}"),
            format!("{two} {classical} solver.bddc.coarse=amg"),
            format!("{three} {classical}"),
            format!("{three} {classical} solver.bddc.constraints=ce"),
            String::new(),
        ];
        let iterations = |variant: String| {
            Run::ours("solve", "cube", &format!("{} solver.rtol=1e-6 {variant}", cubes(across, 3)), &[])
                .get("iterations")
                .to_string()
        };
        println!("| {} | {} |", across.pow(3), variants.map(iterations).join(" | "));
    }
}

fn contrast() {
    println!("\n| method | 1 | 1e2 | 1e4 | 3e6 |\n|{}", " --- |".repeat(5));
    let formula = include_str!("../examples/channels.toml")
        .split('"')
        .find(|text| text.contains("3e6, 1"))
        .expect("the coefficient")
        .replace(' ', "");
    let adaptive = |slot: &str| format!("solver.method=bddc solver.bddc.adaptive_threshold=5 solver.bddc.{slot}");
    for (name, settings) in [
        ("GenEO Schwarz", "solver.method=schwarz".into()),
        ("adaptive BDDC, exact", adaptive("local=exact")),
        ("the same, only Dirichlet exact", adaptive("dirichlet=exact")),
        ("the same, hybrid", adaptive("local=multigrid")),
    ] {
        let cell = |contrast: &str| {
            let coefficient = formula.replace("3e6", contrast);
            let run = Run::ours(
                "solve",
                "../../examples/channels",
                &format!(
                    "solver.subdomains=50 solver.rtol=1e-4 --threads 2 problem.coefficient={coefficient} {settings}"
                ),
                &[],
            );
            format!("{} in {:.1} s", run.get("iterations"), run.wall)
        };
        // At the highest contrast the hybrid does not converge.
        let last = if name.ends_with("hybrid") { "-".into() } else { cell("3e6") };
        println!("| {name} | {} | {last} |", ["1", "1e2", "1e4"].map(cell).join(" | "));
    }
}

fn on_two_ranks(settings: &str) -> Run {
    Run::of(
        env!("CARGO_BIN_EXE_octoform"),
        2,
        &format!("solve benches/cases/cube.toml --json --threads 1 {settings}"),
        &[],
    )
}

fn large() {
    let run = on_two_ranks("--set mesh.refine=7 --set output.file=target/large.vtkhdf");
    std::fs::remove_file("target/large.vtkhdf").expect("the run wrote it");
    println!(
        "\n{} unknowns on two ranks, with output: {:.1} s, and {:.2} GiB on each",
        run.get("unknowns"),
        run.wall,
        run.get("peak_bytes") / 2f64.powi(30)
    );
}

fn plan() {
    println!("\n| unknowns | iterations | set-up, s | solve, s | peak, MB |\n|{}", " --- |".repeat(5));
    for refine in [5, 6, 7] {
        let plan = Run::ours("plan", "cube", &format!("mesh.refine={refine} --cores 2"), &[]);
        let run = on_two_ranks(&format!("--set mesh.refine={refine} --set output.file="));
        let pair = |key: &str, unit: f64, digits: usize| {
            format!("{:.digits$} / {:.digits$}", unit * plan.get(&format!("predicted_{key}")), unit * run.get(key))
        };
        let pairs = [
            pair("iterations", 1.0, 0),
            pair("setup_seconds", 1.0, 2),
            pair("solve_seconds", 1.0, 2),
            pair("peak_bytes", 1e-6, 0),
        ];
        println!("| {:.1} M | {} |", 1e-6 * run.get("unknowns"), pairs.join(" | "));
    }
}

fn main() {
    let parts: [(&str, fn()); 8] = [
        ("variety", variety),
        ("default", default),
        ("methods", methods),
        ("inexact", inexact),
        ("scaling", scaling),
        ("contrast", contrast),
        ("large", large),
        ("plan", plan),
    ];
    parts.into_iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, part)| part());
}
