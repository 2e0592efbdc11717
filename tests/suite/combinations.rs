//! Random problems under random options, against the direct solver.

use crate::support::*;
use fastrand::Rng;

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// A plane problem whose load is in balance, so that it needs no support.
fn random_case(random: &mut Rng) -> String {
    let periodic = pick(random, &["[]", "['x']", "['x', 'y']"]);
    let trees = [(); 2].map(|()| random.usize(1..=3));
    let mut text =
        format!("[mesh]\nshape = 'box'\ntrees = {trees:?}\nperiodic = {periodic}\nrefine = {}\n", random.usize(2..=3));
    text += &format!("[[mesh.local]]\nvertex = 'x + y < 0.1'\ntimes = {}\n", random.usize(..3));
    text += &format!("[problem]\ndegree = {}\n", random.usize(1..=4));
    let (material, wall) = pick(
        random,
        &[
            ("coefficient = '2 + x'\nsource = 'sin(2*pi*x) + sin(2*pi*y)'\n", "1"),
            (
                "equation = 'elasticity'\nyoung = '2 + x'\npoisson = 0.3\nsource = ['sin(2*pi*x)', 'sin(2*pi*y)']\n",
                "[0, 0.01]",
            ),
        ],
    );
    text += material;
    if !periodic.contains('y') && random.bool() {
        text += &format!("[[boundary]]\non = 'ymin'\ndirichlet = {wall}\n");
    }
    text
}

fn random_settings(random: &mut Rng) -> Vec<String> {
    let bddc = [
        "bddc.constraints=ce",
        "bddc.local=exact",
        "bddc.dirichlet=exact",
        "bddc.coarse=exact",
        "bddc.scaling=deluxe",
        "bddc.coarse_subdomains=[3, 2]",
        "krylov=pipelined-cg",
        "bddc.entry=linear",
        "bddc.entry=1",
        "multigrid.blocks=lines",
    ];
    let (method, options): (_, &[&str]) = match random.usize(..6) {
        0 => ("multigrid", &["multigrid.coarse=bddc", "multigrid.smoother=jacobi", "krylov=pipelined-cg"]),
        1 => ("schwarz", &["schwarz.coarse=kernel", "schwarz.masters=2", "krylov=pipelined-gmres"]),
        2 => ("feti", &["feti.preconditioner=lumped", "feti.clusters=1"]),
        _ => ("bddc", &bddc),
    };
    let mut settings = vec![format!("method={method}"), format!("subdomains={}", pick(random, &[1, 2, 3, 4, 8, 17]))];
    settings.extend(options.iter().filter(|_| random.usize(..3) == 0).map(|option| option.to_string()));
    settings.iter().map(|setting| format!("solver.{setting}")).collect()
}

#[test]
fn free_held_and_periodic_bodies_solve_under_any_options() {
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let text = random_case(&mut random);
        let expected = solve_text(&text, &[DIRECT]).energy;
        for _ in 0..4 {
            let settings = random_settings(&mut random);
            assert_close(solve_text(&text, &with(&settings, &[])).energy, expected, 1e-6, (seed, &settings));
        }
    }
}

#[test]
fn geneo_and_deluxe_weights_cope_with_a_free_body() {
    let text = format!(
        "{SQUARE}equation = 'elasticity'\nyoung = 1\npoisson = 0.499\nsource = ['sin(2*pi*x) * (1 + cos(2*pi*y))', 0]"
    );
    let expected = solve_text(&text, &[DIRECT]).energy;
    for (settings, most) in [
        (&[SCHWARZ, "solver.subdomains=8"][..], 40),
        (&[SCHWARZ, "solver.subdomains=8", "solver.schwarz.vectors=30"], 40),
        (&[EXACT, "solver.subdomains=2", "solver.bddc.scaling=deluxe"], 4),
    ] {
        let summary = solve_text(&text, settings);
        assert!(summary.iterations <= most, "{settings:?}: {summary:?}");
        assert_close(summary.energy, expected, 1e-6, settings);
    }
}

#[test]
fn a_coarse_subdomain_may_be_nothing_but_its_kernel() {
    let hanging_chain = format!("{SQUARE}source = 1\n[[boundary]]\non = 'ymin'\ndirichlet = 0");
    let summary = solve_text(&hanging_chain, &["solver.subdomains=2", "solver.bddc.coarse_subdomains=[2]"]);
    assert_close(summary.energy, 1.0 / 3.0, 1e-9, "a parabola");
}

#[test]
fn pipelined_cg_converges_on_fine_meshes() {
    for method in [HYBRID, MULTIGRID] {
        let summary =
            solve_text(&format!("{SQUARE}source = 1{WALLS}"), &[method, "mesh.refine=7", "solver.krylov=pipelined-cg"]);
        assert!(summary.iterations < 16 && summary.residual < 2e-8, "{summary:?}");
    }
}

#[test]
fn a_periodic_cell_of_elastic_material_needs_few_iterations() {
    let text = format!("{SQUARE}equation = 'elasticity'\nmu = 1\nlambda = 1\nsource = [0, 'sin(2*pi*x)']");
    for (pieces, levels) in [(2, "[]"), (4, "[]"), (64, "[4]")] {
        let owned = [format!("solver.subdomains={pieces}"), format!("solver.bddc.coarse_subdomains={levels}")];
        let summary = solve_text(&text, &with(&owned, &["mesh.periodic=['x', 'y']", "mesh.refine=5"]));
        assert!(summary.iterations < 25, "{summary:?}");
        assert_close(summary.energy, 0.125 / std::f64::consts::PI.powi(2), 1e-5, pieces);
    }
}
