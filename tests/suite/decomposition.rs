//! Iteration counts, and independence of ranks, threads and partitions.

use crate::support::*;

#[test]
fn the_hybrid_iterates_like_exact_bddc() {
    let cube = project("benches/cases/cube.toml");
    for (path, settings) in [
        (&cube, ["solver.subdomains=37", "mesh.refine=4"]),
        (&case("fichera"), ["solver.subdomains=11", "problem.degree=1"]),
        (&case("sine-3d"), ["solver.subdomains=5", "problem.degree=4"]),
        (&case("scrambled"), ["solver.subdomains=9", "problem.degree=3"]),
        (&case("l-shape"), ["solver.subdomains=6", "problem.degree=3"]),
        (&case("l-shape"), ["solver.subdomains=6", "problem.degree=4"]),
        (&case("l-shape"), ["solver.subdomains=13", "problem.degree=8"]),
    ] {
        let [exact, hybrid] =
            [EXACT, HYBRID].map(|local| solve(path, &[&settings[..], &[local]].concat()).iterations as f64);
        assert!(hybrid <= 1.3 * exact + 2.0, "{path:?} {settings:?}: {hybrid} against {exact}");
    }
}

#[test]
fn multigrid_takes_few_iterations_at_every_degree() {
    for degree in 1..=8 {
        for (name, refine) in [("l-shape", 5), ("sine-3d", if degree < 3 { 4 } else { 2 }), ("fichera", 1)] {
            let settings = [
                MULTIGRID,
                &format!("problem.degree={degree}"),
                &format!("mesh.refine={refine}"),
                "solver.subdomains=6",
            ];
            let iterations = solve(&case(name), &settings).iterations;
            assert!(iterations <= 12, "{name} {settings:?}: {iterations}");
        }
    }
}

#[test]
fn every_multigrid_option_solves() {
    let reference = solve(&case("scrambled"), &[MULTIGRID]);
    for option in ["smoother=jacobi", "steps=1", "steps=7", "precision=double", "coarse=bddc"] {
        let summary = solve(&case("scrambled"), &[MULTIGRID, &format!("solver.multigrid.{option}")]);
        assert_close(summary.energy, reference.energy, 1e-7, option);
        assert_ne!(summary.residual, reference.residual, "{option} changes nothing");
    }
}

#[test]
fn many_trees_do_not_slow_multigrid() {
    let text = format!("{CUBE}source = 1{WALLS}");
    let [direct, bddc] = ["direct", "bddc"].map(|coarse| {
        solve_text(
            &text,
            &[
                MULTIGRID,
                "mesh.trees=[16, 16, 16]",
                "mesh.refine=0",
                "solver.subdomains=9",
                &format!("solver.multigrid.coarse={coarse}"),
            ],
        )
    });
    assert_close(bddc.energy, direct.energy, 1e-9, "energy");
    assert!(direct.iterations <= 8 && bddc.iterations <= 12, "{} and {}", direct.iterations, bddc.iterations);
}

#[test]
fn results_have_the_same_bits_on_any_ranks_and_threads() {
    for (name, method) in METHODS.into_iter().flat_map(|method| [("scrambled", method), ("cantilever", method)]) {
        let path = case(name);
        let settings = [method, "solver.subdomains=10", "problem.degree=2"];
        let bits =
            |summary: octoform::Summary| (summary.energy.to_bits(), summary.residual.to_bits(), summary.iterations);
        let serial = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
            bits(try_solve_on(&octoform::Communicator::serial(), &path, &settings).unwrap().0.summary().clone())
        });
        for ranks in [1, 3, 12] {
            assert_eq!(bits(solve_on(ranks, &path, &settings)), serial, "{name} {method} on {ranks} ranks");
        }
    }
}

/// Cuts through hanging faces, split parents, slivers and disconnected parts all turn up among these.
#[test]
fn random_partitions_give_the_direct_solution() {
    let mut random = fastrand::Rng::with_seed(7);
    for round in 0..24 {
        let (solid, elastic) = (round % 2 == 1, round % 4 >= 2);
        let degree = 1 + round / 4 % 2 * random.usize(1..=if solid { 2 - usize::from(elastic) } else { 7 });
        let [a, b, c] = [(); 3].map(|()| random.f64());
        let list = |value: &str| format!("[{}]", vec![value; 2 + usize::from(solid)].join(", "));
        let physics = if elastic {
            format!(
                "equation = 'elasticity'\nyoung = 1\npoisson = 0.3\nsource = {}\n[[boundary]]\non = 'xmin'\n\
             dirichlet = {}",
                list("'y'"),
                list("0")
            )
        } else {
            "source = 'y'\ncoefficient = '1 + 9*x*y'\n[[boundary]]\non = 'xmin'\ndirichlet = 'y'".into()
        };
        let text = format!(
            "[mesh]\nshape = 'box'\ntrees = {}\nrefine = {}\n[[mesh.local]]\ncenter = 'sin(9*x + {a}*20*y) * cos({b}*20*z + {c}*9*y) > 0.8'\ntimes = 2
             [problem]\ndegree = {degree}\n{physics}",
            list("2"),
            if solid { 1 } else { 2 }
        );
        let expected = solve_text(&text, &[DIRECT]).energy;
        let pieces = format!("solver.subdomains={}", random.usize(2..40));
        let constraints = format!("solver.bddc.constraints={}", ["c", "ce", "cef"][round % 3]);
        for method in [HYBRID, EXACT, MULTIGRID, SCHWARZ, FETI] {
            let summary = solve_text(
                &text,
                &[
                    method,
                    &pieces,
                    &constraints,
                    &format!("solver.feti.clusters={}", 1 + round % 5),
                    "solver.rtol=1e-10",
                ],
            );
            assert_close(summary.energy, expected, 1e-7, (round, method));
            assert!(
                summary.iterations < if method == MULTIGRID { 20 } else { 150 },
                "{round} {method}: {}",
                summary.iterations
            );
        }
    }
}

#[test]
fn stiffness_scaling_ignores_jumps_between_subdomains() {
    let text =
        format!("{CUBE}source = 1\ncoefficient = 'if(sin(3*pi*x) * sin(3*pi*y) * sin(3*pi*z) > 0, 1e4, 1)'{WALLS}");
    let settings = cubes(3, 2);
    let [stiffness, multiplicity] = ["stiffness", "multiplicity"].map(|scaling| {
        solve_text(&text, &with(&settings, &[&format!("solver.bddc.scaling={scaling}")])).condition.unwrap()
    });
    assert!(stiffness < 2.0 && multiplicity > 100.0, "{stiffness} and {multiplicity}");
}
