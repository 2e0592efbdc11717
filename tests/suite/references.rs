//! Against values from deal.II 9.4 and PETSc 3.18, and against the theory's convergence rates.

use crate::support::*;

/// Case, degree, unknowns and energy, from deal.II with assembled matrices.
const DEAL_II: [(&str, usize, u64, f64); 11] = [
    ("sine-3d", 1, 259, 31.6877796479),
    ("sine-3d", 2, 1733, 36.2801426571),
    ("sine-3d", 3, 5527, 36.3204369555),
    ("sine-3d", 6, 41869, 36.3205201706),
    ("l-shape", 1, 121, 1.66827055475),
    ("l-shape", 4, 1921, 1.69915435798),
    ("l-shape", 8, 7681, 1.6993046411),
    ("fichera", 2, 9493, 0.0453569002052),
    ("scrambled", 3, 17908, 0.858663730144),
    ("cantilever", 2, 10851, 13495.7521445),
    ("elastic-cube", 1, 14739, 0.154249952162),
];

#[test]
fn every_method_gives_the_energies_of_deal_ii() {
    for (name, degree, unknowns, energy) in DEAL_II {
        for method in METHODS.into_iter().filter(|&method| degree != 6 || method == HYBRID || method == MULTIGRID) {
            let summary = solve(
                &case(name),
                &[method, &format!("problem.degree={degree}"), "solver.subdomains=7", "solver.rtol=1e-10"],
            );
            assert_eq!(summary.unknowns, unknowns, "{name}");
            assert_close(summary.energy, energy, 1e-7, (name, degree, method));
        }
    }
    assert_close(solve(&case("sine-3d"), &[]).l2_error.unwrap(), 2.22905113e-4, 1e-3, "L2 error");
}

#[test]
fn exact_bddc_has_the_condition_numbers_of_petsc() {
    for (k, constraints, condition) in [(3, "ce", 2.0119), (4, "c", 27.2128), (4, "ce", 2.1449), (4, "cef", 1.4682)] {
        let settings = cubes(k, 3);
        let summary = solve_text(
            &format!("{CUBE}source = 1{WALLS}"),
            &with(&settings, &[EXACT, &format!("solver.bddc.constraints={constraints}")]),
        );
        assert_close(summary.condition.unwrap(), condition, 0.01, (k, constraints));
    }
    let summary = solve(&case("elastic-cube"), &with(&cubes(3, 3), &[EXACT, "solver.bddc.constraints=ce"]));
    assert!(summary.condition.unwrap() < 1.05 * 3.48);
}

#[test]
fn errors_fall_at_the_optimal_rate() {
    let u = "sin(3*x) * exp(y)";
    let text = format!(
        "{SQUARE}coefficient = '1 + x'\nreaction = 2\nexact = '{u}'\nsource = '(8*(1 + x) + 2) * {u} - 3*cos(3*x)*exp(y)'
         [[mesh.local]]\ncenter = 'x < 0.5 && y < 0.5'\n[[boundary]]\ndirichlet = '{u}'
         [[boundary]]\non = 'xmax'\nflux = '6*cos(3)*exp(y)'\n[[boundary]]\non = 'ymax'\nrobin = 4\nflux = '(5 + x) * {u}'"
    );
    for degree in 1..=8 {
        let coarsest = if degree < 6 { 2 } else { 1 };
        let [coarse, fine] = [coarsest, coarsest + 1].map(|refine| {
            solve_text(
                &text,
                &[&format!("problem.degree={degree}"), &format!("mesh.refine={refine}"), "solver.rtol=1e-14"],
            )
        });
        let l2 = coarse.l2_error.unwrap() / fine.l2_error.unwrap();
        let h1 = coarse.h1_error.unwrap() / fine.h1_error.unwrap();
        assert!(l2.log2() > degree as f64 + 0.7 && h1.log2() > degree as f64 - 0.3, "degree {degree}: {l2}, {h1}");
    }
}

#[test]
fn fluxes_through_the_walls_balance_the_source() {
    let text =
        format!("{CUBE}source = 3\n[[boundary]]\non = 'xmin'\ndirichlet = 0\n[[boundary]]\non = 'xmax'\ndirichlet = 2");
    let summary = solve_text(&text, &["solver.rtol=1e-12"]);
    // The solution is 2x + 1.5 x (1 - x).
    for (reaction, (name, flux)) in summary.reactions.iter().zip([("xmin", -3.5), ("xmax", 0.5)]) {
        assert_eq!(reaction.on, name);
        assert_close(reaction.value[0], flux, 1e-9, name);
    }
}

#[test]
fn the_partition_model_gives_the_published_table() {
    let case = octoform::Case::read(project("examples/partition/annulus.toml"), &[] as &[&str]).unwrap();
    let models =
        octoform::Communicator::in_process(2, |comm| case.forest(comm).unwrap().partition_model(1024).unwrap());
    let cells: Vec<u64> = models[0].levels.iter().map(|level| level.cells).collect();
    assert_eq!(cells, [125, 1000, 8000, 64000, 512000, 357760, 809984, 2977280]);
    assert_close(models[0].efficiency, 0.30838, 0.02, "efficiency");
    assert_close(
        models[0].levels.iter().map(|level| level.ghost_children as f64).sum(),
        12177.0,
        0.05,
        "ghost children",
    );
}
