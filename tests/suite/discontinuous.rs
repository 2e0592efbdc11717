use crate::support::*;

const BROKEN: &str = "problem.element=discontinuous";

#[test]
fn errors_fall_at_the_optimal_rate_in_few_iterations() {
    let text = format!(
        "{SQUARE}exact = 'sin(3*x) * exp(y)'\nsource = '8 * sin(3*x) * exp(y)'\n[[mesh.local]]\ncenter = 'x < 0.5 && y < 0.5'\n\
         [[boundary]]\ndirichlet = 'sin(3*x) * exp(y)'\n[[boundary]]\non = 'ymax'\nrobin = 2\nflux = '3 * sin(3*x) * exp(y)'"
    );
    for degree in 1..=5 {
        let run = |refine: usize| {
            solve_text(
                &text,
                &[
                    BROKEN,
                    MULTIGRID,
                    "solver.rtol=1e-13",
                    &format!("problem.degree={degree}"),
                    &format!("mesh.refine={refine}"),
                ],
            )
        };
        let (coarse, fine) = (run(2), run(3));
        let order = (coarse.l2_error.unwrap() / fine.l2_error.unwrap()).log2();
        assert!(
            order > degree as f64 + 0.7 && fine.iterations <= 25,
            "degree {degree}: order {order}, {} iterations",
            fine.iterations
        );
    }
}

#[test]
fn iterations_depend_on_neither_mesh_nor_degree() {
    for (degree, refine) in [(1, 3), (1, 7), (2, 6), (4, 5), (8, 4)] {
        let summary = solve_text(
            &format!("{SQUARE}source = 1{WALLS}"),
            &[BROKEN, MULTIGRID, &format!("problem.degree={degree}"), &format!("mesh.refine={refine}")],
        );
        assert!(
            summary.iterations <= 15 && summary.unknowns == summary.cells * (degree + 1) * (degree + 1),
            "{summary:?}"
        );
    }
}

#[test]
fn every_sound_method_gives_the_same_solution_near_the_continuous_one() {
    for name in ["scrambled", "cantilever"] {
        let continuous = solve(&case(name), &[EXACT]);
        let runs = [HYBRID, EXACT, MULTIGRID, DIRECT, SCHWARZ]
            .map(|method| solve(&case(name), &[BROKEN, method, "solver.subdomains=5", "solver.rtol=1e-7"]));
        assert_close(runs[0].energy, continuous.energy, 0.05, name);
        runs.iter().for_each(|run| assert_close(run.energy, runs[0].energy, 1e-5, (name, run.method)));
        let total = |summary: &octoform::Summary| {
            summary.reactions.iter().map(|reaction| reaction.value[reaction.value.len() - 1]).sum::<f64>()
        };
        assert_close(total(&runs[0]), total(&continuous), 1e-2, "reactions");
    }
}

#[test]
fn the_adaptive_loop_has_the_same_bits_on_any_ranks() {
    let settings = [BROKEN, "problem.degree=2", "adapt.cycles=3", "solver.subdomains=7"];
    let [one, three] = [1, 3].map(|ranks| solve_on(ranks, &case("scrambled"), &settings));
    assert_eq!((one.energy, one.estimate, one.iterations), (three.energy, three.estimate, three.iterations));
    assert!(one.estimate < solve(&case("scrambled"), &[BROKEN, "problem.degree=2", "adapt.cycles=1"]).estimate);
}

#[test]
fn periodic_and_curved_meshes_solve() {
    let text = format!(
        "{SQUARE}degree = 4\nexact = 'sin(2*pi*x + 1) * cos(2*pi*y)'\n\
         source = '8*pi^2 * sin(2*pi*x + 1) * cos(2*pi*y)'\n[[mesh.local]]\ncenter = 'x < 0.2'"
    );
    assert!(solve_text(&text, &[BROKEN, "mesh.periodic=['x', 'y']"]).l2_error.unwrap() < 1e-6);
    let ring = crate::elasticity::lame_cylinder("ring-16.msh41", false);
    assert_close(
        solve_text(&ring, &[BROKEN, "mesh.refine=2"]).energy,
        solve_text(&ring, &["mesh.refine=2"]).energy,
        1e-3,
        "ring",
    );
}

#[test]
fn unsound_choices_are_refused_with_the_reason() {
    let refusal =
        |settings: &[&str]| try_text(&format!("{SQUARE}source = 1{WALLS}"), settings).unwrap_err().to_string();
    assert!(refusal(&[BROKEN, FETI]).contains("continuous"));
    assert!(refusal(&[BROKEN, "problem.penalty=0.05"]).contains("too small"));
    assert!(refusal(&["problem.penalty=2"]).contains("discontinuous"));
    assert!(
        solve_text(&format!("{SQUARE}source = 1{WALLS}"), &[BROKEN, "problem.penalty=0.5"]).notes[0]
            .contains("penalty")
    );
}
