//! "Converged" means that the answer is right, whatever the offsets and the scales of the rows.

use crate::support::*;
use octoform::Status;

fn between_walls(problem: &str, [low, high]: [f64; 2]) -> String {
    format!(
        "{SQUARE}{problem}\n[[boundary]]\non = 'xmin'\ndirichlet = {low:e}\n[[boundary]]\non = 'xmax'\ndirichlet = {high:e}\n"
    )
}

/// Every method, the default, pipelined CG and discontinuous elements.
fn variants() -> Vec<Vec<&'static str>> {
    let others = [vec![], vec!["solver.krylov=pipelined-cg"], vec![DISCONTINUOUS]];
    let all = METHODS.into_iter().map(|method| vec![method]).chain(others);
    all.map(|settings| [&settings[..], &["solver.subdomains=5"]].concat()).collect()
}

#[test]
fn a_small_signal_on_a_large_offset_keeps_its_energy_and_fluxes() {
    for [low, high] in [[293.15, 293.151], [1e5, 1e5 + 1e-3], [-1e9, -1e9 + 1.0]] {
        for settings in variants() {
            let summary = solve_text(&between_walls("", [low, high]), &settings);
            let difference = high - low;
            assert_close(summary.energy, difference * difference, 1e-6, (low, &settings));
            assert_close(summary.reactions[0].value[0], -difference, 1e-5, (low, &settings));
            assert_close(summary.reactions[1].value[0], difference, 1e-5, (low, &settings));
        }
    }
}

#[test]
fn an_insulator_beside_a_conductor_passes_its_own_flux() {
    for weak in [1e-4, 1e-10, 1e-16] {
        for settings in variants() {
            let text = between_walls(&format!("coefficient = 'if(x < 0.375, {weak:e}, 400)'"), [0.0, 1.0]);
            let summary = solve_text(&text, &settings);
            let flux = 1.0 / (0.375 / weak + 0.625 / 400.0);
            assert_close(summary.energy, flux, 1e-6, (weak, &settings));
            assert_close(summary.reactions[0].value[0], -flux, 1e-4, (weak, &settings));
            assert_close(summary.reactions[1].value[0], flux, 1e-4, (weak, &settings));
        }
    }
}

/// A strong strip carries the flux and dominates the load's norm. By symmetry the island's value is a half.
#[test]
fn an_island_that_floats_on_a_weak_material_finds_its_level() {
    let island = "abs(x - 0.5) < 0.125 && abs(y - 0.625) < 0.125";
    let text = between_walls(&format!("coefficient = 'if(y < 0.25 || ({island}), 1e9, 1)'"), [0.0, 1.0]);
    for method in [&[][..], &[MULTIGRID], &[EXACT], &[DIRECT]] {
        let summary = solve_text(&text, &[method, &["output.probes=[[0.5, 0.625]]", "solver.subdomains=4"]].concat());
        assert_close(summary.probes[0].value.as_ref().unwrap()[0], 0.5, 1e-6, method);
    }
}

#[test]
fn a_huge_robin_term_does_not_end_the_solve_early() {
    for robin in [1e3, 1e6, 1e12, 1e20] {
        let text = format!(
            "{SQUARE}source = 1\nexact = '1 + 1 / {robin:e} + x - x^2 / 2'\n\
             [[boundary]]\non = 'xmin'\nrobin = {robin:e}\nflux = {robin:e}"
        );
        // FETI has no coarse level for the subdomains that a Robin term holds.
        for settings in variants().into_iter().filter(|settings| settings[0] != FETI) {
            let error = solve_text(&text, &settings).l2_error.unwrap();
            assert!(error < 2e-7, "{robin:e} {settings:?}: {error:e}");
        }
    }
}

#[test]
fn a_coefficient_over_many_orders_leaves_no_error_where_it_is_small() {
    let text = format!(
        "{SQUARE}degree = 4\ncoefficient = 'exp(-60 * x)'\nsource = '(2 - 120 * x) * exp(-60 * x)'\nexact = '1 - x^2'\n\
         [[boundary]]\non = ['xmin', 'xmax']\ndirichlet = '1 - x^2'"
    );
    for method in [&[][..], &[MULTIGRID], &[EXACT], &[DIRECT]] {
        let error = solve_text(&text, &[method, &["mesh.refine=6"]].concat()).l2_error.unwrap();
        assert!(error < 1e-6, "{method:?}: {error:e}");
    }
}

#[test]
fn a_large_rigid_motion_hides_no_strain() {
    let motion = "dirichlet = ['1e3 - 10 * y + 1e-4 * x', '-2e3 + 10 * x']";
    let text = format!("{SQUARE}equation = 'elasticity'\nyoung = 1\npoisson = 0\n[[boundary]]\n{motion}");
    for settings in variants() {
        assert_close(solve_text(&text, &settings).energy, 1e-8, 1e-6, &settings);
    }
}

#[test]
fn a_constant_solution_converges() {
    for settings in variants() {
        let summary = solve_text(&between_walls("", [5.0, 5.0]), &settings);
        assert!((0.0..1e-24).contains(&summary.energy), "{settings:?}: {:e}", summary.energy);
    }
    let [constant, sloped] = [5.0, 0.0].map(|low| solve_text(&between_walls("", [low, 5.0]), &[MULTIGRID]).iterations);
    assert!(constant <= sloped, "{constant} against {sloped}");
}

#[test]
fn a_weak_robin_or_reaction_term_still_sets_the_level() {
    for weak in [1e-3, 1e-6, 1e-9] {
        let head = format!("{SQUARE}degree = 3\nexact = '300 + x^2 * (3 - 2 * x)'\n");
        let exact = format!("{weak:e} * (300 + x^2 * (3 - 2 * x))");
        let by_robin = format!("{head}source = '12 * x - 6'\n[[boundary]]\nrobin = {weak:e}\nflux = '{exact}'");
        let by_reaction = format!("{head}reaction = {weak:e}\nsource = '12 * x - 6 + {exact}'");
        for settings in variants().into_iter().filter(|settings| settings[0] != FETI) {
            for text in [&by_robin, &by_reaction] {
                let error = solve_text(text, &settings).l2_error.unwrap();
                assert!(error < 3e-6, "{text} {settings:?}: {error:e}");
            }
        }
    }
}

#[test]
fn a_huge_reaction_term_leaves_the_fluxes_right() {
    for reaction in [1e6, 1e9, 1e12] {
        let text = between_walls(&format!("reaction = {reaction:e}\nsource = '{reaction:e} * (1 + x)'"), [1.0, 2.0]);
        let summary = solve_text(&text, &[]);
        assert_close(summary.reactions[0].value[0], -1.0, 1e-4, reaction);
        assert_close(summary.reactions[1].value[0], 1.0, 1e-4, reaction);
    }
}

#[test]
fn a_pocket_of_air_in_copper_needs_no_refinement() {
    let text = between_walls("coefficient = 'if(x > 0.5 && y > 0.5, 0.03, 400)'", [0.0, 100.0]);
    let summary = solve_text(&text, &[MULTIGRID]);
    assert_eq!(summary.residuals.iter().position(|&residual| residual <= 1e-8), Some(summary.iterations));
}

#[test]
fn random_offsets_and_contrasts_give_the_right_flux_or_no_claim() {
    let mut random = fastrand::Rng::with_seed(14);
    let (variants, mut converged) = (variants(), 0);
    for _ in 0..40 {
        let layers = [(); 4].map(|()| 10f64.powi(random.i32(-7..=7)));
        let offset = 10f64.powi(random.i32(0..=10));
        let [a, b, c, d] = layers;
        let problem = format!("coefficient = 'if(x < 0.5, if(x < 0.25, {a:e}, {b:e}), if(x < 0.75, {c:e}, {d:e}))'");
        let local = "[[mesh.local]]\ncenter = 'x + y < 0.7'";
        let settings = &variants[random.usize(..variants.len())];
        let Ok(solution) = try_text(&(between_walls(&problem, [offset, offset + 1.0]) + local), settings) else {
            continue;
        };
        let flux = 1.0 / layers.iter().map(|k| 0.25 / k).sum::<f64>();
        if solution.is_converged() {
            converged += 1;
            for (reaction, sign) in solution.summary().reactions.iter().zip([-1.0, 1.0]) {
                assert_close(reaction.value[0], sign * flux, 1e-3, (layers, offset, settings));
            }
            assert_close(solution.summary().energy, flux, 1e-5, (layers, offset, settings));
        }
    }
    assert!(converged >= 34, "{converged}");
}

#[test]
fn refinement_gives_the_same_bits_on_any_ranks() {
    let folder = Folder::new();
    let path = folder.write("case.toml", between_walls("coefficient = 'if(x < 0.5, 1e-10, 400)'", [300.0, 301.0]));
    for element in ["problem.element=continuous", DISCONTINUOUS] {
        let [one, three] = [1, 3].map(|ranks| solve_on(ranks, &path, &[element, "solver.subdomains=6"]));
        assert_eq!((one.energy, &one.residuals), (three.energy, &three.residuals));
        assert_eq!(one.reactions[1].value, three.reactions[1].value);
    }
}

#[test]
fn a_solve_that_only_the_residual_would_pass_is_not_converged() {
    let text = between_walls("", [1e9, 1e9 + 1.0]);
    let usual = solve_text(&between_walls("", [1.0, 2.0]), &[MULTIGRID]).iterations;
    let solution = try_text(&text, &[MULTIGRID, &format!("solver.max_iterations={}", usual + 1)]).unwrap();
    let summary = solution.summary();
    assert!(summary.residual < 1e-8 && summary.status == Status::IterationLimit, "{summary:?}");
    assert!(summary.notes[0].contains("misleads"), "{summary:?}");
}

#[test]
fn bending_may_keep_a_residual_that_rounding_explains() {
    let text = "[mesh]\nshape = 'box'\nupper = [1000, 1]\ntrees = [250, 1]\n[problem]\nequation = 'elasticity'\ndegree = 3\n\
                young = 1\npoisson = 0\n[[boundary]]\non = 'xmin'\ndirichlet = [0, 0]\n\
                [[boundary]]\non = 'xmax'\ntraction = ['12 * (y - 0.5)', 0]";
    let summary = solve_text(text, &[DIRECT, "solver.rtol=1e-11"]);
    // Pure bending by a unit moment stores M² L / (E I).
    assert_close(summary.energy, 12_000.0, 1e-7, "energy");
    assert!(summary.residual > 1e-10 && summary.notes[0].contains("rounding"), "{summary:?}");
}

/// Degree 1 has no exact rotations on curved cells. The solution without rigid motion is still the same for all
/// methods.
#[test]
fn a_free_curved_body_converges_at_a_degree_below_its_order() {
    let text = format!(
        "[mesh]\nfile = '{}'\nrefine = 1\n[problem]\nequation = 'elasticity'\ndegree = 1\npoisson = 0.3\n\
         young = '1 + 9 * x * y + 5 * z * x'\n[[boundary]]\npressure = 1",
        project("tests/meshes/pipe-27.msh41").display()
    );
    let [cycle, direct] = [MULTIGRID, DIRECT].map(|method| solve_text(&text, &[method]));
    assert_close(cycle.energy, direct.energy, 1e-7, "energy");
    assert!(cycle.residual < 1.1e-8, "{cycle:?}");
}
