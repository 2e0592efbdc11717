//! Lines and planes in the smoothers.

use crate::support::*;

/// A box that is held at one end under a unit source, whose energy is its volume times a third of its length squared.
fn held_at_one_end(upper: &[f64], rest: &str) -> (String, f64) {
    let text = format!(
        "[mesh]\nshape = 'box'\nupper = {upper:?}\n{rest}\n[problem]\nsource = 1\n[[boundary]]\non = 'xmin'\ndirichlet = 0"
    );
    (text, upper.iter().product::<f64>() * upper[0] * upper[0] / 3.0)
}

#[test]
fn iterations_do_not_grow_with_the_stretch_wherever_the_pieces_are_cut() {
    for thin in [1e-1, 1e-2, 1e-3, 4e-4] {
        for (upper, refine) in [(&[1.0, thin][..], 5), (&[1.0, 1.0, thin], 3), (&[1.0, thin, thin], 3)] {
            let (text, energy) = held_at_one_end(upper, &format!("refine = {refine}"));
            for (pieces, degree) in [(1, 2), (8, 3), (13, 4)] {
                let size = [format!("solver.subdomains={pieces}"), format!("problem.degree={degree}")];
                let summary = solve_text(&text, &with(&size, &[MULTIGRID, "solver.rtol=1e-6"]));
                assert!(summary.iterations <= 12, "{upper:?} {size:?}: {summary:?}");
                assert_close(summary.energy, energy, 1e-4, (upper, size));
            }
        }
    }
}

#[test]
fn planes_that_pass_through_many_pieces_are_spread_over_them() {
    let (text, energy) = held_at_one_end(&[100.0, 1.0, 1.0], "refine = 5");
    let summary = solve_text(&text, &[MULTIGRID, "solver.subdomains=8"]);
    assert!(summary.iterations <= 12, "{summary:?}");
    assert_close(summary.energy, energy, 1e-7, "needle");
}

#[test]
fn subdomain_cycles_use_them_too() {
    // Each piece is one tree, so that no cut crosses the lines.
    let (text, energy) = held_at_one_end(&[3.0, 3.0, 0.01], "trees = [3, 3, 1]\nrefine = 3");
    let [exact, hybrid] =
        [EXACT, HYBRID].map(|local| solve_text(&text, &[local, "solver.subdomains=9", "solver.rtol=1e-6"]));
    assert!(hybrid.iterations as f64 <= 1.3 * exact.iterations as f64 + 2.0, "{} against {exact:?}", hybrid.iterations);
    assert_close(hybrid.energy, energy, 1e-6, "hybrid");
}

#[test]
fn a_piece_that_ends_inside_a_tree_cuts_its_stack_only_once() {
    let (text, _) = held_at_one_end(&[1.0, 0.01], "trees = [3, 3]\nrefine = 2");
    let summary = solve_text(&text, &[EXACT, "problem.degree=5", "solver.subdomains=2"]);
    assert!(summary.iterations <= 15, "{summary:?}");
}

#[test]
fn hanging_nodes_periodic_lines_and_ranks_change_nothing() {
    let folder = Folder::new();
    for (rest, most) in [
        ("refine = 3\n[[mesh.local]]\ncenter = 'x < 0.4 && y > 0.3'", 14),
        ("refine = 2\n[[mesh.local]]\ncenter = 'x < 0.4 && z < 0.01'\ntimes = 2", 14),
        ("refine = 3\nperiodic = ['y', 'z']", 12),
    ] {
        let (text, energy) = held_at_one_end(&[1.0, 1.0, 0.02], rest);
        let path = folder.write("case.toml", text);
        for degree in ["problem.degree=2", "problem.degree=4"] {
            let [alone, spread] =
                [1, 4].map(|ranks| solve_on(ranks, &path, &[MULTIGRID, degree, "solver.subdomains=9"]));
            assert!(alone.iterations <= most && alone.energy == spread.energy, "{rest}: {alone:?}");
            assert_close(alone.energy, energy, 1e-7, rest);
        }
    }
}

#[test]
fn a_laminate_takes_lines_unless_the_case_names_points() {
    let text = "[mesh]\nshape = 'box'\nupper = [1, 1, 0.2]\ntrees = [2, 2, 8]\nrefine = 1\n[problem]\n\
        equation = 'elasticity'\nyoung = 'if(sin(40*pi*z) > 0, 1, 0.05)'\npoisson = 0.3\nsource = [0, 0, -1]\n\
        [[boundary]]\non = 'xmin'\ndirichlet = [0, 0, 0]";
    let lines = solve_text(text, &[MULTIGRID]);
    let points = solve_text(text, &[MULTIGRID, "solver.multigrid.blocks=points"]);
    assert_eq!(lines.choice.as_ref().unwrap().settings, ["solver.multigrid.blocks=lines"]);
    assert!(points.choice.is_none() && 2 * lines.iterations < points.iterations, "{lines:?} {points:?}");
    assert_close(lines.energy, solve_text(text, &[DIRECT]).energy, 1e-8, "laminate");
}
