//! Schwarz, FETI and adaptive BDDC.

use crate::support::*;

const ADAPTIVE: [&str; 3] = ["solver.method=bddc", EXACT, "solver.bddc.adaptive_threshold=5"];

fn channels(contrast: &str, settings: &[&str]) -> octoform::Solution {
    let text = std::fs::read_to_string(case("channels")).unwrap().replace("3e6, 1)", &format!("{contrast}, 1)"));
    try_text(&text, &[&["mesh.refine=6", "solver.max_iterations=150", "solver.rtol=1e-4"], settings].concat()).unwrap()
}

#[test]
fn geneo_and_adaptive_bddc_hardly_notice_the_contrast() {
    let energy = channels("3e6", &[DIRECT]).summary().energy;
    for pieces in ["solver.subdomains=16", "solver.subdomains=50"] {
        for method in [&[SCHWARZ][..], &ADAPTIVE] {
            let [mild, hard] =
                ["1", "3e6"].map(|contrast| channels(contrast, &[method, &[pieces]].concat()).summary().clone());
            assert!(
                hard.iterations <= 2 * mild.iterations + 4 && hard.iterations <= 30,
                "{method:?} {pieces}: {} and {}",
                mild.iterations,
                hard.iterations
            );
            assert_close(hard.energy, energy, 1e-4, method);
        }
    }
    let [mild, hard] = ["1", "3e6"]
        .map(|contrast| channels(contrast, &[SCHWARZ, "solver.subdomains=16", "solver.schwarz.coarse=none"]));
    assert!(hard.summary().iterations > 3 * mild.summary().iterations);
}

#[test]
fn a_stalled_solve_suggests_the_method_that_suits() {
    let stalled = channels("3e6", &[HYBRID, "solver.max_iterations=10"]);
    assert!(!stalled.is_converged() && stalled.summary().notes[0].contains("adaptive_threshold"));
}

#[test]
fn channels_in_3d_and_rubber_in_steel_converge() {
    let bars = solve(&project("examples/channels-3d.toml"), &[]);
    assert!(bars.condition.unwrap() < 10.0, "{bars:?}");
    let expected = solve(&case("cantilever"), &["problem.degree=1", DIRECT]).energy;
    for more in [&[][..], &[HYBRID], &["solver.bddc.coarse_subdomains=[3]"]] {
        let summary =
            solve(&case("cantilever"), &[&ADAPTIVE[..], &["problem.degree=1", "solver.subdomains=11"], more].concat());
        assert_close(summary.energy, expected, 1e-7, more);
        assert!(summary.iterations < 35, "{more:?}: {summary:?}");
    }
}

#[test]
fn deluxe_scaling_follows_jumps_along_an_interface() {
    let text = format!(
        "{SQUARE}source = 1\ncoefficient = 'if(abs(y - 0.5) < 0.0625 && y > 0.5, 1, if(y > 0.5, 1e-4, 0.5))'{WALLS}"
    );
    let [stiffness, deluxe] = ["stiffness", "deluxe"]
        .map(|scaling| solve_text(&text, &[EXACT, "solver.subdomains=16", &format!("solver.bddc.scaling={scaling}")]));
    assert_close(deluxe.energy, stiffness.energy, 1e-8, "energy");
    assert!(deluxe.condition < stiffness.condition, "{:?} and {:?}", deluxe.condition, stiffness.condition);
}

#[test]
fn every_schwarz_option_has_its_effect() {
    let run = |ranks: usize, settings: &[&str]| {
        let settings: Vec<String> = settings.iter().map(|setting| format!("solver.schwarz.{setting}")).collect();
        let summary = solve_on(
            ranks,
            &case("l-shape"),
            &with(&settings, &[SCHWARZ, "solver.subdomains=24", "problem.degree=2", "mesh.refine=4"]),
        );
        assert!(summary.residual <= 1e-8);
        summary
    };
    let iterations = ["overlap=0", "overlap=1", "overlap=3", "overlap=9"]
        .map(|overlap| run(3, &[overlap, "coarse=none"]).iterations);
    assert!(iterations.is_sorted_by(|a, b| a > b), "{iterations:?}");
    let kernel = run(1, &["coarse=kernel"]);
    let counted = run(1, &["vectors=5"]);
    assert!(counted.iterations < kernel.iterations && kernel.iterations < iterations[1]);
    assert_eq!(counted.coarse_unknowns, [5 * kernel.coarse_unknowns[0]]);
    assert!(run(1, &["threshold=0.05"]).coarse_unknowns < run(1, &["threshold=0.4"]).coarse_unknowns);
    let spread = run(4, &["vectors=5", "masters=3"]);
    assert_eq!((spread.iterations, spread.energy), (counted.iterations, run(1, &["vectors=5", "masters=3"]).energy));
}

#[test]
fn feti_scales_and_clusters_shrink_its_coarse_problem() {
    let run =
        |k: usize, more: &[&str]| solve_on(2, &case("elastic-cube"), &with(&cubes(k, 1), &[&[FETI], more].concat()));
    let (few, many) = (run(4, &[]), run(8, &[]));
    assert!(
        many.iterations as f64 <= 1.4 * few.iterations as f64 && many.coarse_unknowns == [6 * 512],
        "{few:?} {many:?}"
    );
    for more in [
        &["solver.feti.clusters=8"][..],
        &["solver.feti.clusters=8", "solver.krylov=pipelined-cg"],
        &["solver.feti.preconditioner=lumped"],
    ] {
        let summary = run(8, more);
        assert_close(summary.energy, many.energy, 1e-7, more);
        assert!(
            summary.residual <= 1e-8
                && summary.coarse_unknowns.last() == Some(if more[0].contains("clusters") { &48 } else { &3072 }),
            "{summary:?}"
        );
    }
}

#[test]
fn feti_ignores_jumps_between_subdomains() {
    let text =
        format!("{CUBE}source = 1\ncoefficient = 'if(sin(3*pi*x) * sin(3*pi*y) * sin(3*pi*z) > 0, 1e4, 1)'{WALLS}");
    let [even, jumping] = ["problem.coefficient=1", "problem.reaction=0"]
        .map(|setting| solve_text(&text, &with(&cubes(3, 2), &[FETI, setting])).iterations);
    assert!(jumping <= even + 5, "{even} and {jumping}");
}

#[test]
fn feti_keeps_its_coarse_space_under_any_reaction() {
    let text = format!("{CUBE}source = 1{WALLS}");
    let run =
        |settings: &[&str]| solve_text(&text, &[&["solver.subdomains=12", "problem.degree=2"], settings].concat());
    let without = run(&[FETI]).iterations;
    for reaction in ["1e-14", "1e-10", "1e-6", "1e-2", "1", "30", "1e6", "if(x < 0.3, 1e-3, 0)"] {
        let reaction = format!("problem.reaction={reaction}");
        let summary = run(&[FETI, &reaction]);
        assert_close(summary.energy, run(&[DIRECT, &reaction]).energy, 1e-8, &reaction);
        assert!(summary.iterations <= without + 6, "{reaction}: {} against {without}", summary.iterations);
    }
}
